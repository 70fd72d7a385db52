"""Random shapes from 0.01 to 10,000 for each distribution, and a check of one of them far into its tails."""

import numpy as np
import oracle
from numpy.testing import assert_allclose
from scipy import special

from mixreg import distributions

# The laws of variational messages have checks of their own, and so have the Tweedies, with their mass at 0.
_OTHERS = {"inverse_sqrt_nadarajah", "moon_rock", "sea_sponge", "tweedie", "iga_tweedie", "igau_tweedie"}
NAMES = sorted(set(distributions.__all__) - _OTHERS)
_NODES, _WEIGHTS = special.roots_legendre(12)
_EDGES = np.r_[0, np.geomspace(1e-13, 1400, 500)]
_STEPS = (_EDGES[:-1, None] + np.diff(_EDGES)[:, None] * (_NODES + 1) / 2).ravel()
_LOG_WEIGHTS = np.log(np.diff(_EDGES)[:, None] * _WEIGHTS / 2).ravel()


def random_shapes(name, rng):
    def size():
        return 10 ** rng.uniform(-2, 4)

    def signed():
        return size() * rng.choice([-1, 1])

    return {
        "gig": (rng.choice([signed(), np.floor(signed() / 50) + 0.5]), size(), size()),
        "iga_ga": (size(), size(), 1 + size()),
        "igau_ga": (size(), size(), size()),
        "rigau_ga": (size(), size(), 1 + size()),
        "pig": (special.expit(rng.uniform(-6, 6)), size()),
        "nig": (signed(), size(), size()),
        "normal_gamma": (signed(), size(), size()),
        "poisson_ig": (size(), size()),
        "skew_t": (signed(), size()),
    }[name]


def summed_tail(name, law, y, side):
    """The log of the density's integral outwards from y, by brute force; None if doubles cannot span it.

    The package never integrates a mixture's density, and the density is checked against mpmath.
    """
    if name == "poisson_ig":
        counts = np.arange(y + 1, y + 30_000) if side > 0 else np.arange(y, max(-1, y - 30_000), -1)
        terms = law.logpmf(counts)
        return special.logsumexp(terms) if counts[-1] == 0 or terms[-1] < terms.max() - 40 else None
    if name == "pig":  # by symmetry, so that no point rounds to 1
        law, y = (law, y) if side < 0 else (distributions.pig(1 - law.args[0], law.args[1]), 1 - y)
        side = -1
    if name == "skew_t" and y * side < 0:  # a large slant puts a cliff at 0, so sum towards it from both sides
        inward = np.log(abs(y)) - _STEPS + _LOG_WEIGHTS
        parts = [special.logsumexp(law.logpdf(end * np.exp(-_STEPS)) + inward) for end in (y, -y)]
        beyond = summed_tail(name, law, -y, side)
        return None if beyond is None else special.logsumexp([*parts, beyond])
    with np.errstate(over="ignore", under="ignore"):
        if law.support()[0] == 0:
            points = y * np.exp(side * _STEPS)
            log_slope = np.log(y) + side * _STEPS
        elif y * side <= 0 and (name != "nig" or law.args[2] < 100) and law.logpdf(side * 1e-300) > law.logpdf(y) - 200:
            return None  # the path crosses a possible spike at 0
        else:
            points = y + side * abs(y) * np.expm1(_STEPS)
            log_slope = np.log(abs(y)) + _STEPS
    usable = (np.abs(points) > 1e-300) & (np.abs(points) < 1e140)
    terms = law.logpdf(points[usable]) + log_slope[usable]
    total = special.logsumexp(terms + _LOG_WEIGHTS[usable])
    return total if terms[-1] < total - 30 else None


def check(name, shapes, levels=(0.3, 1e-3, 1e-12, 1e-100)):
    """Density, tails and quantiles at each level on both sides. Returns how many tails could be checked."""
    law, checked = getattr(distributions, name)(*shapes), 0
    for side, inverse, log_tail in ((-1, law.ppf, law.logcdf), (1, law.isf, law.logsf)):
        for level, y in zip(levels, inverse(levels), strict=True):
            where = f"{name}{shapes} at {y!r}, side {side}, level {level}"
            assert not np.isnan(y), where
            if name == "poisson_ig":
                assert side * log_tail(y) <= side * np.log(level) < side * log_tail(y - 1) or y == 0, where
            elif not 1e-140 < abs(y) < 1e140 or (name == "pig" and y > 1 - 1e-13):
                continue
            else:
                around = log_tail(y * (1 + np.array([-1e-14, 1e-14])))
                assert around.min() - 1e-8 < np.log(level) < around.max() + 1e-8, where
            density = law.logpmf(y) if name == "poisson_ig" else law.logpdf(y)
            assert_allclose(density, float(oracle.log_density(name, y, shapes)), atol=1e-10, rtol=0, err_msg=where)
            if (expected := summed_tail(name, law, y, side)) is not None:
                assert_allclose(log_tail(y), expected, atol=1e-8, rtol=0, err_msg=where)
                checked += 1
    return checked
