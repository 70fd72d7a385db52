"""The models, each with a maker of its responses."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy import stats
from statsmodels.genmod import families
from statsmodels.genmod.families import links

import mixreg


@dataclass(frozen=True)
class Model:
    name: str
    cls: type
    #: The words by which `refusals.toml` can name it, besides its name. "discrete" also tells the identities so.
    kinds: str
    #: The rows with a response `y`, and any column that `keywords` name. They come with `mu`, uniforms `u1` to `u3`,
    #: and `times`, which multiplies the shape.
    draw: Callable
    #: The mean, or location, of a typical row.
    centre: float
    link: links.Link
    other_link: links.Link
    #: The shape that gets a submodel.
    shape: str
    #: The family of statsmodels' GLM that `balance="glm"` agrees with.
    glm: Callable | None = None
    #: Whether the response can be measured in another unit.
    has_unit: bool = False
    keywords: dict = field(default_factory=dict)
    #: The expected draw of each row, over its predicted mean.
    draws_per_mean: Callable = lambda rows: 1.0


def _inverse_gaussian(u, mean, shape):
    return stats.invgauss.ppf(u, mean / shape, scale=shape)


def _gega(rows):
    tau = stats.invgamma.ppf(rows.u1, 6, scale=5)
    return rows.assign(y=rows.mu * tau * stats.gamma.ppf(rows.u2, 4 * rows.times) / (4 * rows.times))


def _pig(rows):
    first, second = 4 * rows.times * rows.mu, 4 * rows.times * (1 - rows.mu)
    first, second = _inverse_gaussian(rows.u1, first, first**2), _inverse_gaussian(rows.u2, second, second**2)
    return rows.assign(y=first / (first + second))


def _nef(rows):
    tau = _inverse_gaussian(rows.u1, 1, 1.5)
    return rows.assign(y=rows.mu + 0.15 * tau + 0.5 * np.sqrt(tau * rows.times) * stats.norm.ppf(rows.u2))


def _skew_t(rows):
    tau = stats.invgamma.ppf(rows.u1, 2.5, scale=2.5)
    skew_normal = 0.7 * stats.halfnorm.ppf(rows.u3) + 0.7 * stats.norm.ppf(rows.u2)
    return rows.assign(y=rows.mu + 0.6 * np.sqrt(tau * rows.times) * skew_normal)


def _counts(rows):
    return rows.assign(y=stats.poisson.ppf(rows.u2, rows.mu * _inverse_gaussian(rows.u1, 1, 3 * rows.times)))


def _gamma(rows):
    return rows.assign(y=rows.mu * stats.gamma.ppf(rows.u2, 4 * rows.times) / (4 * rows.times))


def _normal(rows):
    return rows.assign(y=rows.mu + 0.5 * np.sqrt(rows.times) * stats.norm.ppf(rows.u2))


def _poisson(rows):
    return rows.assign(y=stats.poisson.ppf(rows.u2, rows.mu))


def _binomial(rows):
    return rows.assign(y=stats.binom.ppf(rows.u2, rows.n, rows.mu))


def _beta_binomial(rows):
    chance = stats.beta.ppf(rows.u1, 12 * rows.times * rows.mu, 12 * rows.times * (1 - rows.mu))
    return rows.assign(y=stats.binom.ppf(rows.u2, rows.n, chance))


def _tweedie(rows):
    """At a power of 1.4, with about a tenth of zeros."""
    phi = 2.6 / np.sqrt(rows.times)
    events = stats.poisson.ppf(rows.u3, rows.mu**0.6 / (0.6 * phi))
    return rows.assign(
        y=(events > 0) * stats.gamma.ppf(rows.u2, 1.5 * np.maximum(events, 1)) * 0.4 * phi * rows.mu**0.4
    )


def _mixed_tweedie(rows):
    return rows.assign(y=_tweedie(rows).y * _inverse_gaussian(rows.u1, 1, 2.5))


def _amounts(glm_power, **keywords):
    return {"glm": partial(families.Tweedie, var_power=glm_power), "has_unit": True, "keywords": keywords}


def _of_trials(mixing):
    keywords = {"mixing": mixing, "trials": "n"}
    return {"glm": families.Binomial, "keywords": keywords, "draws_per_mean": lambda rows: rows.n}


LOG, SQRT, IDENTITY, LOGIT, CLOGLOG = links.Log(), links.Sqrt(), links.Identity(), links.Logit(), links.CLogLog()
_COSTS, _COUNTS = {"glm": families.Gamma, "has_unit": True}, {"glm": families.Poisson}
_PLAIN = {"keywords": {"mixing": "none"}}
_SUCCESSES = "successes discrete"
MODELS = [
    Model("gega", mixreg.GeGaModel, "positive", _gega, 9, LOG, SQRT, "alpha", **_COSTS),
    Model("pig", mixreg.PIGModel, "proportion", _pig, 0.45, LOGIT, CLOGLOG, "phi", families.Binomial),
    Model("nef", mixreg.NEFModel, "real location", _nef, 2, IDENTITY, LOG, "sigma2", has_unit=True),
    Model("skewt", mixreg.SkewTModel, "real location", _skew_t, 2, IDENTITY, LOG, "sigma", has_unit=True),
    Model("mixedcounts", mixreg.MixedPoissonModel, "count discrete", _counts, 7, LOG, SQRT, "lam", **_COUNTS),
    Model("beta", mixreg.BinomialModel, _SUCCESSES, _beta_binomial, 0.4, LOGIT, CLOGLOG, "phi", **_of_trials("beta")),
    Model("tweedie", mixreg.TweedieModel, "amount", _mixed_tweedie, 9, LOG, SQRT, "phi", **_amounts(1.5)),
    # The kernels alone. The last two have no shape, and are asked for that of their mixtures.
    Model(
        "compound",
        mixreg.TweedieModel,
        "amount kernel",
        _tweedie,
        9,
        LOG,
        SQRT,
        "phi",
        **_amounts(1.4, mixing="none", power=1.4),
    ),
    Model("gamma", mixreg.GeGaModel, "positive kernel", _gamma, 9, LOG, SQRT, "alpha", **_COSTS, **_PLAIN),
    Model(
        "normal", mixreg.NEFModel, "real kernel", _normal, 2, IDENTITY, LOG, "sigma2", families.Gaussian, True, **_PLAIN
    ),
    Model(
        "poisson", mixreg.MixedPoissonModel, "count discrete kernel", _poisson, 7, LOG, SQRT, "lam", **_COUNTS, **_PLAIN
    ),
    Model(
        "binomial",
        mixreg.BinomialModel,
        f"{_SUCCESSES} kernel",
        _binomial,
        0.4,
        LOGIT,
        CLOGLOG,
        "phi",
        **_of_trials("none"),
    ),
]
