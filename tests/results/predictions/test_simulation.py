"""Draws, densities and quantiles of a fit describe one law, for every family and at the limits."""

import numpy as np
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose
from scipy import stats

CASES = {f"{kernel}-{mixing}": (kernel, mixing, "y ~ x", None) for kernel, mixing in samples.FAMILIES}
CASES |= {name: ("gega", mixing, formula, name) for name, formula, mixing in samples.AT_LIMITS}
QUICK = [name for name, case in CASES.items() if case[:2] in samples.QUICK_FAMILIES]


@pytest.fixture(scope="module", params=samples.studies_except(CASES, *QUICK))
def result(request):
    kernel, mixing, formula, name = CASES[request.param]
    frame = samples.real(name) if name else samples.simulated(kernel, mixing, 200)
    return samples.fit(samples.model(kernel, mixing, formula, frame))


def test_one_draw_is_the_first_of_many(result):
    pd.testing.assert_series_equal(result.simulate(rng=0), result.simulate(size=20, rng=0)[0], check_names=False)


def test_draws_follow_the_fitted_law(result):
    law, draws = result.get_distribution(), result.simulate(size=20, rng=0)
    upper = law.cdf(draws.T)
    lower = law.cdf(draws.T - 1) if hasattr(law, "pmf") else upper
    assert stats.kstest(np.random.default_rng(0).uniform(lower, upper).ravel(), "uniform").pvalue > 1e-3


def test_the_fitted_law_gives_the_log_likelihood(result):
    law = result.get_distribution()
    assert_allclose((law.logpmf if hasattr(law, "pmf") else law.logpdf)(result.model.endog).sum(), result.llf)


def test_predicted_quantiles_are_the_fitted_laws(result):
    assert_allclose(result.predict(which="quantile", q=0.9), result.get_distribution().ppf(0.9), rtol=1e-9)
