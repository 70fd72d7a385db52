"""The exact half-integer sampler, and the effective size of a chain."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

from mixreg.bayes import effective_sample_size, gig_gibbs, gig_half_integer


def assert_gig(draws, p, a, b):
    cuts = np.quantile(draws, [0.1, 0.5, 0.9])
    assert_allclose(stats.geninvgauss.cdf(cuts, p, np.sqrt(a * b), scale=np.sqrt(b / a)), [0.1, 0.5, 0.9], atol=0.012)


@pytest.mark.parametrize("p", [-20.5, -1.5, -0.5, 0.5, 7.5])
def test_half_integer_draws_have_scipys_law(p):
    assert_gig(gig_half_integer(p, 1.5, 6.0, 20_000, rng=0), p, 1.5, 6.0)


def test_half_integer_parameters_broadcast():
    orders, rates = [-4.5, 0.5, 9.5], [0.3, 8.0]
    draws = gig_half_integer(orders, np.c_[rates], 2.0, 20_000, rng=0)
    for i, j in np.ndindex(2, 3):
        assert_gig(draws[:, i, j], orders[j], rates[i], 2.0)


@pytest.mark.parametrize(("shapes", "words"), [((2, 1, 1), "half-integer"), ((2.5, 1, 0), "must be positive")])
def test_the_half_integer_sampler_refuses_other_laws(shapes, words):
    with pytest.raises(ValueError, match=words):
        gig_half_integer(*shapes, 5)


@pytest.mark.parametrize("rho", [0.0, 0.8])
def test_the_effective_size_of_an_autoregression_is_the_known_one(rho):
    chain = signal.lfilter([1], [1, -rho], np.random.default_rng(0).normal(size=50_000))
    assert_allclose(effective_sample_size(chain), 50_000 * (1 - rho) / (1 + rho), rtol=0.1)


def test_each_column_of_a_gibbs_chain_has_its_own_effective_size():
    # Draws are independent at p = -1/2. At large p each is near the root of the last, so log x has correlation 1/2.
    assert_allclose(effective_sample_size(gig_gibbs([-0.5, 40], 1, 1, 10_000, rng=0)), [10_000, 10_000 / 3], rtol=0.15)


@pytest.mark.parametrize(("chain", "words"), [(np.ones((4, 100)), "first axis"), (np.full(50, np.nan), "finite")])
def test_the_effective_size_refuses_what_is_no_chain(chain, words):
    with pytest.raises(ValueError, match=words):
        effective_sample_size(chain)
