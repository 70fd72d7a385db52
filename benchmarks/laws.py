"""The GIG distribution beside scipy's geninvgauss."""

from functools import partial

import numpy as np
from case import Case, Jobs
from scipy import stats

from mixreg.distributions import gig


def same_law(ours: np.ndarray, theirs: np.ndarray) -> None:
    assert stats.ks_2samp(ours, theirs).pvalue > 1e-4


def draws(rows: int, varying: bool) -> Jobs:
    rng = np.random.default_rng(0)
    p, z = (rng.uniform(-3, 3, rows), rng.uniform(0.5, 3, rows)) if varying else (2.3, 1.5)
    options = {"size": rows, "random_state": rng}
    return partial(gig.rvs, p, z, z, **options), partial(stats.geninvgauss.rvs, p, z, **options), same_law


def function(name: str) -> Jobs:
    x = np.linspace(0.001, 0.999, 10_000) * (12 if name == "cdf" else 1)
    ours, theirs = partial(getattr(gig, name), x, 2.3, 1.5, 1.5), partial(getattr(stats.geninvgauss, name), x, 2.3, 1.5)
    return ours, theirs, partial(np.testing.assert_allclose, rtol=1e-6, atol=1e-9)


CASES = [
    Case("gig draws, 10,000, parameters by row", "scipy geninvgauss", 0.01, partial(draws, 10_000, True)),
    Case("gig draws, 1,000,000, fixed parameters", "scipy geninvgauss", 1.2, partial(draws, 10**6, False)),
    Case("gig cdf, 10,000 points", "scipy geninvgauss", 0.1, partial(function, "cdf")),
    Case("gig ppf, 10,000 points", "scipy geninvgauss", 0.1, partial(function, "ppf")),
]
