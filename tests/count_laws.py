"""Mixed Poisson probabilities by quadrature over scipy's densities, and counts with a hurdle."""

import numpy as np
import samples
from scipy import special, stats

import mixreg

HURDLE = {"hurdle": "~ z"}
_STEP = 0.1
_TAU = np.exp(np.arange(-25, 12, _STEP))


def mixing_law(mixing, shapes):
    """The law of τ, from the coefficients of its shapes."""
    lam = np.exp(shapes[0])
    if mixing == "gamma":
        return stats.gamma(lam, scale=1 / lam)
    if mixing == "invgamma":
        return stats.invgamma(lam + 1, scale=lam)
    if mixing == "invgauss":
        return stats.invgauss(1 / lam, scale=lam)
    if mixing == "recipinvgauss":
        return stats.geninvgauss(0.5, 1 / lam, scale=1 / (lam + 1))
    return stats.geninvgauss(shapes[1], lam, scale=special.kv(shapes[1], lam) / special.kv(shapes[1] + 1, lam))


def averaged(mixing, shapes, mean, function):
    """E function(mean·τ) for each mean. `function` gets a line of rates for each."""
    weights = mixing_law(mixing, shapes).pdf(_TAU) * _TAU * _STEP
    return function(np.multiply.outer(np.asarray(mean), _TAU)) @ weights


def chance_between(mixing, shapes, mean, low, high):
    """P(low ≤ Y ≤ high) for each mean, where the ends are whole numbers or `high` is infinite."""
    low, high = (np.broadcast_to(end, np.shape(mean))[..., None] for end in (low, high))

    def given(rate):
        if np.all(low == high):
            return np.exp(low * np.log(rate) - rate - special.gammaln(low + 1))
        at_least = np.where(low > 0, special.gammainc(np.maximum(low, 1), rate), 1.0)
        return at_least - np.where(np.isinf(high), 0.0, special.gammainc(high + 1, rate))

    return averaged(mixing, shapes, mean, given)


def with_hurdle(size=400):
    """Positive counts with the predictor 0.5 + 0.4 x before truncation, and zeros with log-odds z - 0.5."""
    frame = samples.simulated("poisson", "invgamma", 2 * size).query("y > 0")[:size].reset_index(drop=True)
    is_zero = np.random.default_rng(5).random(size) < special.expit(frame["z"] - 0.5)
    return frame.assign(y=frame["y"].mask(is_zero, 0))


def model(frame, mixing="gamma", formula="y ~ x", **options):
    return mixreg.MixedPoissonModel.from_formula(formula, frame, mixing=mixing, **options)


def hurdle(frame, mixing="gamma", formula="y ~ x", **options):
    return model(frame, mixing, formula, **{"submodels": HURDLE} | options)
