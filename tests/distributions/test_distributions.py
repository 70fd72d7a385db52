import pickle
import tracemalloc

import accuracy
import mpmath as mp
import numpy as np
import oracle
import pytest
import samples
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from mixreg import distributions
from mixreg.distributions import gig, iga_ga, igau_ga, nig, normal_gamma, pig, poisson_ig, skew_t
from mixreg.special import log_bessel_k

TYPICAL = samples.NAMED_LAWS
each = pytest.mark.parametrize("name", TYPICAL)


def test_values_that_scipy_gets_wrong():
    assert nig.cdf(100, 0, 1, 1) == gig.cdf(1e5, 2.3, 1.5, 1.5) == 1
    found = [nig.sf(100, 0, 1, 1), nig.logpdf(1000, 0, 1, 1), gig.sf(60, 2.3, 1.5, 1.5), gig.logpdf(400, 200, 1, 1)]
    assert_allclose(found, [3.96985685628e-47, -1010.280697389076, 5.018792951908e-18, -4.261654785936476], rtol=1e-11)
    assert_allclose(iga_ga.isf(1e-20, 2, 1, 3), 7368061.747280756, rtol=1e-12)
    assert_allclose(gig.rvs(1.5, 1e-8, 1e-8, size=20_000, random_state=0).mean(), 3e8, rtol=0.03)


def test_log_bessel_k():
    orders = np.array([0, 1e-9, 0.01, 0.5, 1, 7.3, 200, 1e4, 1e5])
    for z in (1e-300, 1e-100, 1e-7, 0.6, 1, 133.0, 6625.0, 66269.0, 1e6, 1e10):
        expected = np.array([float(oracle.log_bessel_k(p, z)) for p in orders])
        assert np.all(np.abs(log_bessel_k(-orders, z) - expected) <= 1e-12 * np.maximum(1, np.abs(expected)))
    np.testing.assert_equal(log_bessel_k([1, 1, 1, np.nan], [0, np.inf, -1, 1]), [np.inf, -np.inf, np.nan, np.nan])


@each
@pytest.mark.parametrize("count", samples.studies_except([2, 4], 2))
def test_tails_and_quantiles_at_random_shapes(name, count):
    rng = np.random.default_rng(1)
    assert sum(accuracy.check(name, accuracy.random_shapes(name, rng)) for _ in range(count)) >= 3 * count


@pytest.mark.parametrize(
    ("law", "y", "prior", "kernel_cdf"),
    [
        (igau_ga(0.01, 1, 0.01), 1e-200, ("invgauss", 0.01), lambda y, t: mp.gammainc(0.01, 0, y / t / 100, True)),
        (normal_gamma(3, 0.01, 0.01), 1e-5, ("gamma", 0.01), lambda y, t: mp.ncdf((y - 3 * t) / mp.sqrt(t / 100))),
        (nig(1, 2, 0.01), -900, ("invgauss", 0.01), lambda y, t: mp.ncdf((y - t) / mp.sqrt(2 * t))),
    ],
)
def test_cdf_against_mpmath_at_the_smallest_shapes(law, y, prior, kernel_cdf):
    p, a, b = oracle.mixing_law(*prior)
    unit = round(law.logcdf(y))  # mpmath controls the absolute error, so give it an integral near 1
    norm = oracle.log_z(p, a, b) + unit
    points = [
        *([-4000, -1000, -300, -100] if b == 0 else []),
        *np.arange(-40 if b == 0 else -10, 6),
        *np.arange(6, 10, 0.1),
    ]

    def integrand(u):
        t = mp.exp(u)
        weight = mp.exp(p * u - (a * t + b / t) / 2 - norm)
        return weight if u < -40 else kernel_cdf(mp.mpf(y), t) * weight

    with mp.workdps(20):
        expected = unit + mp.log(mp.quad(integrand, points, method="gauss-legendre"))
    assert_allclose(law.logcdf(y), float(expected), atol=1e-9, rtol=0)


@each
def test_logs_stay_finite_and_ordered_beyond_underflow(name):
    law = getattr(distributions, name)(*TYPICAL[name])
    far = 1 - np.array([1e-8, 1e-12, 1e-15]) if name == "pig" else np.array([1e5, 1e12, 1e40, 1e100])
    tails = [law.logsf(far)] + (
        []
        if name == "poisson_ig"
        else [law.logcdf(-far if law.a < 0 else 1e-200 / np.sort(np.abs(np.log1p(far)) * far))]
    )
    for values in tails:
        assert np.isfinite(values).all()
        assert np.all(np.diff(values) < 0)


def scipys_nig(drift, sigma2, lam, loc):
    delta, beta = np.sqrt(sigma2 * lam), drift / sigma2
    return stats.norminvgauss(delta * np.sqrt(lam / sigma2 + beta**2), delta * beta, loc, delta)


IN_SCIPY = {
    "geninvgauss": (gig(2.5, 3, 2), stats.geninvgauss(2.5, np.sqrt(6), scale=np.sqrt(2 / 3))),
    "invgauss": (gig(-0.5, 3, 2), stats.invgauss(np.sqrt(2 / 3) / 2, scale=2)),
    "gamma": (gig(2.5, 3, 0), stats.gamma(2.5, scale=2 / 3)),
    "invgamma": (gig(-4.5, 0, 3), stats.invgamma(4.5, scale=1.5)),
    "betaprime": (iga_ga(2, 3, 5), stats.betaprime(2, 5, scale=6)),
    "norminvgauss": (nig(*TYPICAL["nig"], loc=1), scipys_nig(*TYPICAL["nig"], loc=1)),
    "t": (skew_t(0, 5, scale=2), stats.t(5, scale=2)),
    "skewnorm": (skew_t(-2, 1e12), stats.skewnorm(-2)),
}


@pytest.mark.parametrize(("ours", "theirs"), IN_SCIPY.values(), ids=IN_SCIPY)
def test_agreement_with_scipy_in_the_bulk(ours, theirs):
    x = np.array([0.2, 1.0, 3.0])
    assert_allclose([ours.pdf(x), ours.cdf(x)], [theirs.pdf(x), theirs.cdf(x)], rtol=1e-7)
    assert_allclose(ours.stats("mvsk"), theirs.stats("mvsk"), rtol=1e-7, atol=1e-12)


@each
def test_moments_are_integrals_of_the_density(name):
    law = getattr(distributions, name)(*TYPICAL[name])
    if name == "poisson_ig":
        x = np.arange(500)
        mass = law.pmf(x)
    else:
        t, step = np.linspace(-9, 9, 6000, retstep=True)
        x = {"pig": 1 / (1 + np.exp(-t))}.get(name, np.exp(4 * t) if law.a == 0 else np.sinh(t))
        mass = law.pdf(x) * step * (x * (1 - x) if name == "pig" else 4 * x if law.a == 0 else np.cosh(t))
    assert_allclose([mass @ x**k for k in range(5)], [law.moment(k) for k in range(5)], rtol=1e-8)
    assert_allclose(law.var(), mass @ (x - law.mean()) ** 2, rtol=1e-8)


def test_moments_that_do_not_exist():
    assert iga_ga.var(2, 1, 1.5) == gig.mean(-0.5, 0, 1) == skew_t.var(1, 1.5) == np.inf
    assert np.isnan(skew_t.mean(1, 0.9))


def test_the_normal_gamma_density_at_its_peak():
    assert normal_gamma.pdf(0, 1, 1, 0.4) == np.inf
    assert_allclose(normal_gamma.pdf(0, 0, 2, 1), stats.laplace.pdf(0))


@each
@pytest.mark.parametrize("rows", samples.studies_except([500, 8000], 500))
def test_draws_with_parameters_that_vary_by_row(name, rows):
    rng, family = np.random.default_rng(2), getattr(distributions, name)
    shapes = np.array([accuracy.random_shapes(name, rng) for _ in range(rows)]).T
    x = family.rvs(*shapes, random_state=rng)
    upper = family.cdf(x, *shapes)
    lower = family.cdf(x - 1, *shapes) if name == "poisson_ig" else upper
    assert stats.kstest(lower + rng.random(x.size) * (upper - lower), "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    "p",
    samples.studies_except([-300, -3.5, -1.5, -0.5, 0, 1e-3, 0.5, 1, 2.5, 3.5, 40.5, 1e5], -300, -1.5, 0, 0.5, 1, 40.5),
)
def test_gig_draws_on_a_grid_with_the_extremes(p):
    for seed, (a, b) in enumerate([(1, 1), (1e-40, 1e-40), (1e-9, 1e5), (1e12, 1e12), (2, 0) if p > 0.1 else (0, 2)]):
        if a > 0 or p < 0:
            law = gig(p, a, b)
            assert stats.kstest(law.rvs(10_000, random_state=seed), law.cdf).pvalue > 1e-4


@given(st.integers(-150, 150), st.floats(-6, 6), st.floats(-6, 6), st.floats(1e-12, 1 - 1e-12))
def test_the_half_integer_recurrence_meets_the_general_case(whole, log_a, log_b, level):
    half, near = (gig(whole + 0.5 + nudge, np.exp(log_a), np.exp(log_b)) for nudge in (0, 1e-11))
    x = near.ppf(level)
    assert_allclose([half.cdf(x), half.sf(x)], [near.cdf(x), near.sf(x)], rtol=1e-8)


def unpickled(name):
    """A frozen law that has been through pickle."""
    return pickle.loads(pickle.dumps(getattr(distributions, name)(*TYPICAL[name])))


@each
def test_shapes_broadcast(name):
    family, (*first, last) = getattr(distributions, name), TYPICAL[name]
    last = last * np.array([1, 2, 3])
    grid = family.ppf([[0.2], [0.9]], *first, last, loc=1)
    assert_allclose(grid[1, 2], 1 + family.ppf(0.9, *first, last[2]))
    assert family.rvs(*first, last, size=(4, 3), random_state=0).shape == (4, 3)


@each
def test_one_draw_is_a_scalar(name):
    assert np.ndim(unpickled(name).rvs(random_state=0)) == 0


@each
def test_the_cdf_of_no_values_is_empty(name):
    assert unpickled(name).cdf([]).size == 0


@each
def test_the_cdf_of_values_that_are_not_finite(name):
    np.testing.assert_equal(unpickled(name).cdf([-np.inf, np.inf, np.nan]), [0, 1, np.nan])


@each
def test_scipys_probplot_takes_the_law(name):
    law = unpickled(name)
    assert stats.probplot(law.rvs(200, random_state=0), dist=law)[1][2] > 0.95


@each
@pytest.mark.parametrize("bad", [-1, np.nan, np.inf])
def test_a_bad_shape_gives_nan_on_its_own_row(name, bad):
    family, (*first, last) = getattr(distributions, name), TYPICAL[name]
    for method in (family.cdf, family.logsf, family.ppf):
        assert np.isnan(method(0.5, *first, [bad, last])).tolist() == [True, False]


def test_count_quantiles_invert_the_cdf():
    k, law = np.arange(60), poisson_ig(4, 0.8)
    np.testing.assert_equal([law.ppf(law.cdf(k)), law.isf(law.sf(k))], [k, k])


@pytest.mark.parametrize(
    "law",
    [igau_ga(2, 1, 0.5), pytest.param(normal_gamma(1, 1, 0.3), marks=pytest.mark.study), gig(0.3, 1, 2), pig(0.2, 1)],
)
def test_many_rows_take_little_memory_and_keep_their_accuracy(law):
    x = law.rvs(200_000, random_state=0)
    tracemalloc.start()
    found = law.logsf(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert_allclose(found[::200], law.logsf(x[::200]), rtol=1e-9)
