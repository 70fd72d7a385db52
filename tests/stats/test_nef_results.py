"""Cumulants, characteristic functions, random sums and the method of moments."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mixreg import distributions
from mixreg.stats import (
    mixed_poisson_stable_cf,
    mixed_poisson_stable_rvs,
    nef_cf,
    nef_cumulants,
    nef_method_of_moments,
    random_sums,
)

laws = pytest.mark.parametrize(
    ("mixing", "law"), [("invgauss", distributions.nig), ("gamma", distributions.normal_gamma)]
)


@laws
def test_cumulants_and_characteristic_function_are_those_of_the_density(mixing, law):
    y = np.arange(-40, 150, 0.005)
    mass = 0.005 * law.pdf(y, 3, 4, 2.5, loc=1)
    second, third, fourth = (mass @ (y - mass @ y) ** k for k in (2, 3, 4))
    assert_allclose(nef_cumulants(3, 4, 2.5, mixing, 1), [mass @ y, second, third, fourth - 3 * second**2], rtol=1e-7)
    t = np.array([-0.7, 0.0, 0.2, 1.5])
    assert_allclose(nef_cf(t, 3, 4, 2.5, mixing, 1), np.exp(1j * np.outer(t, y)) @ mass, atol=1e-9)


@laws
def test_the_method_of_moments_matches_three_moments(mixing, law):
    x = law.rvs(3, 4, 2, size=2000, random_state=0)
    found = nef_method_of_moments(x, mixing)
    assert_allclose(nef_cumulants(*found, mixing)[:3], [x.mean(), x.var(), stats.moment(x, 3)], rtol=1e-10)
    with pytest.raises(ValueError, match="no admissible root"):
        nef_method_of_moments(20 - x, mixing)


@laws
def test_random_sums_converge(mixing, law):
    far, near = (
        stats.kstest(random_sums(stats.expon(), rate, 2, 4000, mixing, rng=1), law(1, 1, 2).cdf) for rate in (2, 1000)
    )
    assert far.pvalue < 1e-6
    assert near.pvalue > 0.01


@pytest.mark.parametrize("mixing", ["invgauss", "gamma"])
@pytest.mark.parametrize(("index", "skew"), [(0.7, 0.5), (1, -0.8), (1.5, 1), (2, 0)])
def test_mixed_poisson_stable_draws_have_their_characteristic_function(mixing, index, skew):
    x, t = mixed_poisson_stable_rvs(index, skew, 1.5, 40_000, mixing, 0.4, 1.7, rng=2), np.array([-0.9, 0.1, 0.4])
    expected = mixed_poisson_stable_cf(t, index, skew, 1.5, mixing, 0.4, 1.7)
    assert_allclose(np.exp(1j * np.outer(t, x)).mean(axis=1), expected, atol=0.015)


def test_stable_index_two_is_the_nef_law():
    t = np.linspace(-2, 2, 7)
    assert_allclose(mixed_poisson_stable_cf(t, 2, 0, 1.5, loc=0.4, scale=1.1), nef_cf(t, 0.4, 2 * 1.1**2, 1.5))
