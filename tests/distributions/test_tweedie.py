"""The Tweedie laws, against mpmath, their own integrals, and draws from NumPy."""

import itertools

import amounts
import numpy as np
import pytest
import samples
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

from mixreg.distributions import iga_tweedie, igau_ga, igau_tweedie, scales, tweedie
from mixreg.distributions.tweedie import Tweedie
from mixreg.special.jet import Jet

LAWS = [
    tweedie(2, 1.5, 1.3),
    tweedie(1, 1, 1.02),
    iga_tweedie(3, 4, 1.7, 3.5),
    igau_tweedie(0.5, 0.02, 1.5, 0.8),
    igau_tweedie(1, 1, 1.02, 5),
]
each_law = pytest.mark.parametrize("law", LAWS, ids=["plain", "teeth", "invgamma", "invgauss", "blurred teeth"])


def _assert_logs_close(found, expected, tolerance=1e-11):
    assert np.all(np.abs(found - np.array(expected)) <= tolerance * np.maximum(1, np.abs(expected)))


@pytest.mark.parametrize("power", samples.studies_except([1.01, 1.1, 1.5, 1.8, 1.99], 1.01, 1.99))
@pytest.mark.parametrize("lam", [None, 1.2])
def test_the_density_is_mpmaths_over_the_whole_range(power, lam):
    phi, y = np.transpose(list(itertools.product([1e-3, 1, 1e3], [1e-6, 1, 1e6])))
    prior = None if lam is None else (-lam, 0, 2 * (lam - 1))
    found = tweedie.logpdf(y, 1, phi, power) if lam is None else iga_tweedie.logpdf(y, 1, phi, power, lam)
    _assert_logs_close(found, [amounts.log_density(*row, power, prior) for row in zip(y, np.ones(9), phi, strict=True)])


@pytest.mark.parametrize("y", [1e-5, 40.0, 3e3])
def test_the_inverse_gaussian_mixture_is_mpmaths(y):
    expected = amounts.log_density(y, 30, 9, 1.3, (-0.5, 0.3, 0.3))
    _assert_logs_close(igau_tweedie.logpdf(y, 30, 9, 1.3, 0.3), expected)


def test_terms_with_two_peaks_are_all_summed():
    """A tiny amount can come of few events, or of a tiny τ. Here the two are about as likely."""
    with np.errstate(all="ignore"):
        found = Tweedie(0.0, np.log(0.04), 1.0, scales.gamma_scale(4.0)).logpdf(np.array([1e-7]))
    _assert_logs_close(found, amounts.log_density_of_all_terms(1e-7, 1, 0.04, 1.5, (4, 8, 0), 130))


@each_law
def test_the_mass_and_the_mean_integrate_to_one_and_mu(law):
    x = np.linspace(-45, 14, 5_901)
    density = law.pdf(np.exp(x)) * np.exp(x)
    mass, mean = (integrate.trapezoid(density * np.exp(order * x), x) for order in (0, 1))
    assert_allclose([law.pdf(0) + mass, mean], [1, law.args[0]], rtol=2e-9)


@each_law
def test_the_tails_are_integrals_of_the_density(law):
    cuts = law.args[0] * np.array([0.6, 4.0])
    between = integrate.fixed_quad(law.pdf, *cuts, n=400)[0]
    assert_allclose([np.diff(law.cdf(cuts))[0], -np.diff(law.sf(cuts))[0]], between, rtol=1e-10)
    assert_allclose([law.cdf(0), law.sf(0), law.cdf(-1e-300)], [law.pdf(0), 1 - law.pdf(0), 0], rtol=1e-13)


@each_law
def test_quantiles_invert_the_tails(law):
    levels = np.array([0.3, 1e-3, 1e-40])
    assert_allclose(law.sf(law.isf(levels)), levels, rtol=1e-8)
    assert law.ppf(law.cdf(0)) == law.ppf(law.cdf(0) / 2) == 0


@each_law
def test_draws_and_moments_follow_the_law(law):
    sample, cuts = law.rvs(40_000, random_state=0), np.r_[0, law.isf([0.3, 0.1, 0.01])]
    chances = law.cdf(cuts)
    assert np.all(np.abs((sample[:, None] <= cuts).mean(axis=0) - chances) <= 4.5 * np.sqrt(chances / 40_000))
    assert_allclose([law.moment(3), law.var()], [law.expect(lambda y: y**3), law.moment(2) - law.mean() ** 2])


def test_the_law_is_that_of_numpys_compound_draws():
    sample = amounts.draws(np.random.default_rng(0), np.full(3000, 2.0), 1.5, 1.3)
    law = LAWS[0]
    assert stats.kstest((law.cdf(sample[sample > 0]) - law.cdf(0)) / law.sf(0), "uniform").pvalue > 0.01


def test_a_power_near_two_gives_ge_ga():
    y = np.array([0.1, 1, 9])
    assert_allclose(igau_tweedie.logpdf(y, 2, 0.5, 2 - 1e-8, 3), igau_ga.logpdf(y, 2, 2, 3), atol=1e-6)


@given(st.floats(1.01, 1.99), st.floats(-6, 6), st.floats(-10, 10), st.floats(-20, 20))
def test_a_change_of_unit_only_moves_phi(power, log_phi, log_y, log_unit):
    y, phi, unit = np.exp([log_y, log_phi, log_unit])
    moved = igau_tweedie.logpdf(y * unit, unit, phi * unit ** (2 - power), power, 2.0) + log_unit
    _assert_logs_close(moved, igau_tweedie.logpdf(y, 1, phi, power, 2.0), 1e-9)


@pytest.mark.parametrize("tau", [None, scales.invgauss_scale, scales.gamma_scale])
def test_many_rows_get_the_values_and_derivatives_of_a_few(tau):
    rng = np.random.default_rng(0)
    y, eta = rng.lognormal(size=3000), rng.normal(0, 0.3, 3000)

    def terms(rows):
        mixing = None if tau is None else tau(Jet.variable(1.5, 3))
        law = Tweedie(Jet.variable(eta[rows], 0), Jet.variable(0.4, 1), Jet.variable(2.0, 2), mixing)
        with np.errstate(all="ignore"):
            found = law.logpdf(y[rows])
        parts = found.value, *map(found.grad.get, sorted(found.grad)), *map(found.hess.get, sorted(found.hess))
        return np.array(parts)[:, :50]

    _assert_logs_close(terms(slice(None)), terms(slice(50)), 1e-9)


def test_derivatives_stay_right_among_billions_of_events():
    """The law is then a gamma of shape 1/φ, whose curvature in log φ does not depend on the events."""
    y = np.array([0.5, 2.0])
    with np.errstate(all="ignore"):
        near, far = (Tweedie(0.0, Jet.variable(0.0, 0), k).logpdf(y).hess[0, 0] for k in (1e-5, 3e-10))
    assert_allclose(far, near, rtol=1e-3)


def test_the_fit_of_a_sample_finds_its_shapes():
    sample = amounts.draws(np.random.default_rng(1), np.full(500, 2.0), 1.5, 1.3)
    mu, *others = tweedie.fit(sample)
    assert_allclose(mu, sample.mean(), rtol=1e-4)
    assert_allclose(others, [1.5, 1.3, 0, 1], rtol=0.1)


def test_a_power_outside_its_range_gives_nan():
    assert np.isnan(tweedie.logpdf(1, 1, 1, [1, 2, 0.5])).all()
