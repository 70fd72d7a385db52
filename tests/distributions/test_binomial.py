"""The binomial and beta-binomial laws, against scipy and mpmath."""

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from mixreg.distributions.binomial import BetaBinomial, Binomial
from mixreg.special.jet import Jet

CASES = [(0.3, 1, None), (0.3, 17, None), (0.97, 60, None), (0.3, 17, 4.0), (0.05, 40, 0.3), (0.8, 25, 900.0)]


def ours_and_scipys(chance, trials, phi):
    if phi is None:
        return Binomial(special.logit(chance), float(trials)), stats.binom(trials, chance)
    ours = BetaBinomial(special.logit(chance), float(trials), np.log(phi))
    return ours, stats.betabinom(trials, chance * phi, (1 - chance) * phi)


def exact_log_chance(y, trials, logit, log_phi=None):
    chance, rest = 1 / (1 + mpmath.exp(-logit)), 1 / (1 + mpmath.exp(logit))
    ways = mpmath.log(mpmath.binomial(trials, y))
    if log_phi is None:
        return ways + y * mpmath.log(chance) + (trials - y) * mpmath.log(rest)
    a, b = chance * mpmath.exp(log_phi), rest * mpmath.exp(log_phi)
    return ways + mpmath.log(mpmath.beta(a + y, b + trials - y) / mpmath.beta(a, b))


@pytest.mark.parametrize("case", CASES)
def test_the_probabilities_and_both_tails_are_scipys(case):
    law, peer = ours_and_scipys(*case)
    y = np.arange(case[1] + 1.0)
    chances = peer.pmf(y)
    assert_allclose(np.exp(law.logpdf(y)), chances, rtol=1e-10)
    below, above = np.exp(law.log_tails(y))
    assert_allclose(below, np.cumsum(chances), rtol=1e-9)
    assert_allclose(above, np.r_[np.cumsum(chances[:0:-1])[::-1], 0], rtol=1e-9)


@pytest.mark.parametrize("case", CASES)
def test_the_moments_and_quantiles_are_scipys(case):
    law, peer = ours_and_scipys(*case)
    assert_allclose([law.mean(), law.var(), law.moment(3)], [peer.mean(), peer.var(), peer.moment(3)], rtol=1e-9)
    levels = np.array([1e-6, 0.04, 0.5, 0.93, 1 - 1e-6, 1])
    assert_array_equal(law.quantile(levels), peer.ppf(levels))


@pytest.mark.parametrize("case", CASES)
def test_the_draws_follow_the_law(case):
    law, peer = ours_and_scipys(*case)
    draws, y = law.draw(np.random.default_rng(0), 20_000), np.arange(case[1] + 1)
    assert np.abs((draws[:, None] <= y).mean(axis=0) - peer.cdf(y)).max() < 1.63 / np.sqrt(draws.size)


@pytest.mark.parametrize(
    ("y", "trials", "logit", "log_phi"),
    [
        (3e11, 1e12, special.logit(0.3), None),
        (0, 1e9, -30.0, None),
        (5, 5, 700.0, None),
        (1, 5, -700.0, None),
        (3e8, 1e9, -0.8, 12.0),
        (7, 20, -0.5, 35.0),
        (20, 20, -3.0, -25.0),
    ],
)
def test_a_far_out_probability_is_mpmaths(y, trials, logit, log_phi):
    law = Binomial(logit, float(trials)) if log_phi is None else BetaBinomial(logit, float(trials), log_phi)
    with mpmath.workdps(60):
        expected = float(exact_log_chance(*(x if x is None else mpmath.mpf(x) for x in (y, trials, logit, log_phi))))
    # Terms as large as n·log n are rounded before they cancel.
    rounding = 0 if log_phi is None else 2.3e-16 * trials * np.log(trials)
    with np.errstate(all="ignore"):
        assert_allclose(law.logpdf(np.array([float(y)])), expected, rtol=1e-12, atol=1e-13 + rounding)


def test_the_beta_binomials_derivatives_are_mpmaths():
    point = -0.4, 1.7
    found = BetaBinomial(Jet.variable(point[0], 0), 14.0, Jet.variable(point[1], 1)).logpdf(np.array([3.0]))
    with mpmath.workdps(30):
        orders = (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)
        expected = [float(mpmath.diff(lambda *x: exact_log_chance(3, 14, *x), point, order)) for order in orders]
    ours = [found.grad[0], found.grad[1], found.hess[0, 0], found.hess[0, 1], found.hess[1, 1]]
    assert_allclose(np.ravel(ours), expected, rtol=1e-10)


@given(st.floats(-8, 8), st.integers(1, 200), st.floats(-6, 30))
def test_the_probabilities_add_to_one_and_failures_mirror_successes(logit, trials, log_phi):
    y = np.arange(trials + 1.0)
    found = BetaBinomial(logit, float(trials), log_phi).logpdf(y)
    assert_allclose(special.logsumexp(found), 0, atol=1e-11)
    assert_allclose(BetaBinomial(-logit, float(trials), log_phi).logpdf(trials - y), found, rtol=1e-11, atol=1e-11)


def test_a_count_above_its_trials_has_no_chance():
    assert Binomial(0.3, 4.0).logpdf(np.array([5.0])) == -np.inf
    assert BetaBinomial(0.3, 4.0, 1.0).logpdf(np.array([5.0])) == -np.inf
