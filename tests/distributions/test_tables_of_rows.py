"""Tables for many rows, against the same rows computed one by one."""

import numpy as np
import pytest
import samples
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from mixreg.distributions import bulk, partial_means, poisson_ig, scales
from mixreg.distributions.classical import Beta
from mixreg.distributions.gig_law import ScaledGIG, ShiftedGIG
from mixreg.distributions.inflated import Inflated
from mixreg.distributions.kernels import Gamma, Normal, Poisson
from mixreg.distributions.mixture import Mixture
from mixreg.distributions.pig_law import PIG
from mixreg.distributions.skew_t_law import SkewT
from mixreg.distributions.supports import Support
from mixreg.distributions.zero_truncated import ZeroTruncated
from mixreg.special.patches import patched

ROWS, EXTREME = 4000, 10
TAUS = [
    scales.gamma_scale,
    scales.invgamma_scale,
    scales.invgauss_scale,
    scales.recipinvgauss_scale,
    lambda lam: scales.gig_scale(lam, -1.7),
]
LAWS = {
    "gega": lambda eta, a, tau: Mixture(Gamma(eta, a), tau),
    "nef": lambda eta, a, tau: Mixture(Normal(eta, np.log(a), 0.3), tau),
    "poisson": lambda eta, a, tau: Mixture(Poisson(eta + np.log(a) / 2), tau),
    "pig": lambda eta, a, tau: PIG(eta, np.log(a)),
    "skew-t": lambda eta, a, tau: SkewT(eta, 0.2, np.log(a), 0.7 + tau.up + tau.down),
    "half-t": lambda eta, a, tau: SkewT(0 * eta[:1], 0.2, np.inf, 0.7 + a),
    "beta": lambda eta, a, tau: Beta(eta, np.log(a)),
    "scaled": lambda eta, a, tau: ScaledGIG(eta, tau),
    "shifted": lambda eta, a, tau: ShiftedGIG(eta, -a, tau),
    "plain poisson": lambda eta, a, tau: Poisson(eta + 2 * np.log(a)),
    "hurdle": lambda eta, a, tau: Inflated(ZeroTruncated(Mixture(Poisson(eta), tau)), -eta[::-1], -np.inf),
    "inflated pig": lambda eta, a, tau: Inflated(PIG(eta, np.log(a)), eta[::-1] - 2, -2.0),
}
shapes = st.floats(-2, 4).map(lambda x: 10.0**x)
cases = st.tuples(shapes, shapes, st.sampled_from(TAUS), st.sampled_from([0.05, 0.5, 2.0]), st.integers(0, 1000))
mild = st.floats(2, 20)
mild_cases = st.tuples(mild, mild, st.sampled_from(TAUS), st.just(0.3), st.integers(0, 1000))


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def assert_same_logs(found, expected):
    """Within 1e-9 down to a probability of 1e-100, and within a share of the log beyond."""
    assert_allclose(found, expected, rtol=2e-12, atol=5e-10)


def check_against_single_rows(name, case, rows):
    a, lam, tau, spread, seed = case
    rng = np.random.default_rng(seed)
    eta = spread * rng.normal(size=rows)
    eta[:EXTREME] = rng.uniform(-15, 15, EXTREME)
    law, picked = LAWS[name](eta, a, tau(lam)), np.r_[: 2 * EXTREME, rng.integers(rows, size=40)]
    few = law.take(picked)

    q, upper = rng.random(rows) if seed % 3 else np.full(rows, 10.0 ** -rng.uniform(0.1, 12)), bool(seed % 2)
    q[EXTREME : 2 * EXTREME] = 10.0 ** -rng.uniform(1, 100, EXTREME)
    y, expected = law.quantile(q, upper), few.quantile(q[picked], upper)
    if law.support.is_discrete:
        assert_allclose(y[picked], expected, rtol=1e-12)  # so equal, wherever a double can tell two tails apart
    else:
        assert_allclose(y[picked], expected, rtol=1e-9, atol=1e-12 * (name in ("nef", "skew-t", "shifted")))

    y[2 * EXTREME :] = law.draw(rng, rows)[2 * EXTREME :]
    assert_same_logs(np.array(law.log_tails(y))[:, picked], few.log_tails(y[picked]))
    if not law.support.is_discrete:
        assert_allclose(
            partial_means.limited_mean(law, y)[picked], partial_means.limited_mean(few, y[picked]), 1e-9, 1e-10
        )
        found, expected = partial_means.tail_mean(law, y, upper), partial_means.tail_mean(few, y[picked], upper)
        assert_allclose(found[picked], expected, 1e-9, 1e-10 * (law.support is Support.REAL))


@pytest.mark.parametrize("name", ["gega", "nef", "poisson", "pig", "skew-t"])
@settings(max_examples=2)
@given(mild_cases)
def test_many_rows_get_the_answers_of_single_rows(name, case):
    check_against_single_rows(name, case, ROWS)


def test_a_tail_mean_keeps_its_digits_on_the_short_side_of_a_skewed_law():
    law = SkewT(0.0, 0.2, 7.0, 100.0)
    mass, moment = (
        integrate.quad(lambda y, k: y**k * np.exp(law.logpdf(np.array([y]))[0]), -5, -1.1, (k,), epsabs=0, epsrel=1e-12)
        for k in (0, 1)
    )
    assert_allclose(partial_means.tail_mean(law, np.array([-1.1]), upper=False), moment[0] / mass[0], rtol=1e-11)


@pytest.mark.study
@pytest.mark.parametrize("name", LAWS)
@settings(max_examples=6)
@given(cases)
def test_many_rows_get_the_answers_of_single_rows_for_every_law(name, case):
    check_against_single_rows(name, case, 2 * ROWS)


@pytest.mark.parametrize("name", samples.studies_except(LAWS, "gega", "poisson", "pig", "hurdle"))
def test_ordinary_rows_are_not_computed_one_by_one(name, monkeypatch):
    rng, rows, seen = np.random.default_rng(0), 40_000, []
    law = LAWS[name](0.3 * rng.normal(size=rows), 5.0, scales.invgauss_scale(3.0))
    y, inner = law.draw(rng, rows), law
    while isinstance(inner, Inflated | ZeroTruncated):
        inner = inner.law
    log_tail = type(inner).log_tail
    monkeypatch.setattr(type(inner), "log_tail", lambda *given: seen.append(given[1].size) or log_tail(*given))
    law.log_tails(y)
    law.quantile(np.full(rows, 0.9))
    assert 0 < sum(seen) < rows


@pytest.mark.parametrize("level", samples.studies_except([0, 7], 0))
def test_negative_binomial_tails_and_quantiles_are_scipys(level):
    rng = np.random.default_rng(level)
    eta, q = level + 0.4 * rng.normal(size=20_000), rng.random(20_000)
    law, peer = Mixture(Poisson(eta), scales.gamma_scale(2.5)), stats.nbinom(2.5, special.expit(np.log(2.5) - eta))
    k = law.quantile(q)
    assert_array_equal(k, peer.ppf(q))
    assert_same_logs(law.log_tails(k), [peer.logcdf(k), peer.logsf(k)])


def test_count_quantiles_invert_the_cdf_of_many_rows():
    rng = np.random.default_rng(0)
    law = poisson_ig(np.exp(0.5 * rng.normal(size=2 * bulk.MANY_ROWS)), 2.0)
    k = law.rvs(random_state=rng)
    assert_array_equal(law.ppf(law.cdf(k)), k)
    assert_array_equal(law.isf(law.sf(k)), k)


def test_shapes_that_differ_between_rows_have_no_table():
    values = np.linspace(1, 2, 5)
    assert PIG(values, 1.0).pencil() is not None
    assert PIG(values, values).pencil() is None
    assert PIG(0.0, values).pencil() is None


@pytest.mark.parametrize("function", [np.abs, np.sign, np.sqrt, lambda x: np.abs(x - 0.3) ** 2.5, np.reciprocal])
def test_patches_leave_out_what_is_not_smooth(function):
    x = np.r_[np.nan, np.inf, np.random.default_rng(0).uniform(-1, 3, 20_000)]
    found = patched(lambda x: (function(x), 1e-11), [x])
    is_done = ~np.isnan(found)
    assert not is_done[:2].any()
    assert is_done.mean() > 0.7
    assert_allclose(found[is_done], function(x[is_done]), rtol=0, atol=1e-10)


def test_patches_give_up_on_noise_at_a_bounded_cost():
    rng, nodes = np.random.default_rng(0), []
    found = patched(lambda x, y: (nodes.append(x.size) or rng.random(x.size), 1e-11), rng.random((2, 20_000)))
    assert np.isnan(found).all()
    assert sum(nodes) <= 10_000
