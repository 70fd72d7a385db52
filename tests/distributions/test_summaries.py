"""Moments, entropy and expectations, against closed forms and plain sums of the density."""

import functools
import math
from dataclasses import replace

import mpmath
import numpy as np
import pytest
import samples
import scipy
from numpy.testing import assert_allclose
from scipy import special, stats

from mixreg import distributions
from mixreg.distributions import gig, iga_ga, nig, normal_gamma, pig, poisson_ig, skew_t
from mixreg.results.predictions.frozen import frozen

SHAPES = samples.NAMED_LAWS
POWERS = {"gig": (0, -1, 1), "nig": (1, 2, 0), "normal_gamma": (1, 2, 0)}
POWERS |= dict.fromkeys(["iga_ga", "igau_ga", "rigau_ga"], (0, 1, 0))


def grid(law, origin=None):
    """Points, their probabilities by the trapezoid rule, and their log-densities. A cliff may lie at `origin`."""
    low, high = np.ravel(law.support())
    if hasattr(law.dist, "pmf"):
        x = low + np.arange(min(30_000.0, 100 + 50 * np.sum(law.isf(1e-6) - low)))
        return x, law.pmf(x), law.logpmf(x)
    t, step = np.linspace(-1, 1, 8000, retstep=True)
    if np.isinf(low) and origin is not None:
        gap = np.exp(35 * t + 10)
        x, slope = origin + np.r_[-gap, gap], 35 * np.r_[gap, gap]
    elif np.isinf(low):
        first, centre, last = law.ppf([0.25, 0.5, 0.75])
        x, slope = centre + (last - first) * np.sinh(16 * t), 16 * (last - first) * np.cosh(16 * t)
    elif np.isinf(high):
        slope = 45 * (gap := (law.isf(0.01) - low) * np.exp(45 * t))
        x = low + gap
    else:
        logit = 50 * t - 14
        x, slope = low + (high - low) * special.expit(logit), (high - low) * 12.5 / np.cosh(logit / 2) ** 2
    masses = [end for end in (0.0, 1.0) if np.nextafter(end, end * 4 - 1) in (low, high)]
    x, width = np.r_[x, masses], np.r_[slope * step, np.ones(len(masses))]
    return x, law.pdf(x) * width, law.logpdf(x)


def check(law, origin=None, rtol=1e-6):
    points = grid(law, origin)
    x, mass, log_density = (values[points[1] > 0] for values in points)
    mean = mass @ x / mass.sum()
    sd = np.sqrt(mass @ (x - mean) ** 2)
    z = (x - mean) / sd
    assert_allclose(np.ravel([law.moment(k) for k in range(5)]), [mass @ x**k for k in range(5)], rtol=rtol)
    assert_allclose(np.ravel(law.stats("mv")), [mean, sd**2], rtol=10 * rtol)
    assert_allclose(np.ravel(law.stats("sk")), [mass @ z**3, mass @ z**4 - 3], rtol=10 * rtol, atol=1e-9)  # 0 if normal
    assert_allclose(law.entropy(), -mass @ log_density, rtol=rtol)
    assert_allclose([law.expect(), law.expect(lambda y: y)], mean, rtol=rtol)
    assert_allclose(law.expect(lambda y: math.atan((y - mean) / sd + 1)), mass @ np.arctan(z + 1), rtol=rtol)
    assert_allclose(law.expect(lambda y: y > mean), law.sf(mean), rtol=rtol)
    assert_allclose(law.expect(np.ones_like, ub=mean), law.cdf(mean), rtol=rtol)


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(
    ("loc", "scale"), samples.studies_except([(0, 1), (50, 0.1), (-3e9, 1e8), (0, 1e-9)], (50, 0.1))
)
def test_the_named_laws_at_any_loc_and_scale(name, loc, scale):
    place = {"loc": loc // 1000 + 50} if name == "poisson_ig" else {"loc": loc, "scale": scale}
    check(getattr(distributions, name)(*SHAPES[name], **place))


@pytest.mark.parametrize("name", POWERS)
@pytest.mark.parametrize("unit", samples.studies_except([1e-12, 1e12], 1e-12))
def test_the_named_laws_with_the_scale_in_their_shapes(name, unit):
    check(getattr(distributions, name)(*(SHAPES[name] * unit ** np.array(POWERS[name]))))


@functools.cache
def fitted(kernel, mixing, unit=1.0, masses=()):
    frame = samples.simulated(kernel, mixing)
    if kernel in ("nef", "skewt", "gega"):
        frame["y"] = unit * (frame["y"] + (0 if kernel == "gega" else 5000))
    if masses:
        frame.loc[::7, "y"] = 0
    if "one" in masses:
        frame.loc[::11, "y"] = 1
    return samples.fit(samples.model(kernel, mixing, "y ~ x", frame, submodels=dict.fromkeys(masses, "~ 1")))


@pytest.mark.parametrize(("kernel", "mixing"), samples.studies_except(samples.FAMILIES, *samples.KERNELS))
@pytest.mark.parametrize("unit", samples.studies_except([1e-6, 1e6], 1e6))
def test_fitted_laws(kernel, mixing, unit):
    law = fitted(kernel, mixing, unit).get_distribution({"x": [0.7]})
    if not np.isfinite(law.moment(6)):  # the grid cannot reach such a tail, so thin it
        law = law.dist(*law.args[:-1], law.args[-1] + 1.5)
    check(law)


WITH_MASSES = [
    ("gega", "invgauss", ("zero",)),
    ("pig", None, ("zero", "one")),
    ("poisson", "gamma", ("zero",)),
    ("poisson", "gamma", ("hurdle",)),
    ("poisson", "invgauss", ("zero",)),
    ("poisson", "invgauss", ("hurdle",)),
    ("gega", "invgamma", ("zero",)),
]
FAR = {"gega": [-30, 30], "pig": [-5, 1], "nef": [1e3], "skewt": [-1e3], "poisson": [-12, 5]}


@pytest.mark.parametrize(("kernel", "mixing", "masses"), samples.studies_except(WITH_MASSES[:-1], *WITH_MASSES[:4]))
def test_fitted_laws_with_point_masses(kernel, mixing, masses):
    law = fitted(kernel, mixing, 1e6, masses).get_distribution({"x": [0.7]})
    check(law)
    assert_allclose(law.expect(lambda y: y == 0), law.cdf(0))
    assert_allclose(law.expect(lb=1e-300, conditional=True), law.mean() / law.sf(0))


def at_limits(family, first, *limits):
    """The family's law at these limits, with a `first` predictor, and tails light enough for the grid."""
    others = {"zero": -1.0, "one": -2.0, "hurdle": -1.0, "nu": 2.7, "lam": 2.5}
    others["p"] = {"invgamma": -9.0, "no mean": -0.7}.get(limits[0].key if limits else None, 0.7)
    predictors = [first, *(others.get(parameter.name, 0.7) for parameter in family.parameters[1:])]
    return frozen(replace(family, reached=limits), [np.array([float(x)]) for x in predictors])


def family_of(kernel, mixing, masses):
    return replace(fitted(kernel, mixing, 1e6, masses).get_distribution({"x": [0]}).dist.family, reached=())


@pytest.mark.parametrize(
    ("kernel", "mixing", "masses"),
    samples.studies_except([*((*family, ()) for family in samples.FAMILIES), *WITH_MASSES], WITH_MASSES[3]),
)
def test_every_limit_of_every_family_far_from_0_and_1(kernel, mixing, masses):
    family = family_of(kernel, mixing, masses)
    for first in FAR[kernel]:
        for limits in [(), *((limit,) for limit in family.limits())]:
            law = at_limits(family, first, *limits)
            assert_allclose(law.expect(np.ones_like), 1, rtol=1e-8)
            if np.isfinite(law.moment(6)):
                check(law, origin=first)
            elif kernel != "poisson":
                _, mass, log_density = grid(law, origin=first)
                assert_allclose(law.entropy(), -mass[mass > 0] @ log_density[mass > 0], rtol=1e-6)


@pytest.mark.parametrize("mean", [1e-17, 1e-12, 1e-4, 3])
def test_zero_truncated_counts_that_are_nearly_all_1(mean):
    family = family_of("poisson", "gamma", ("hurdle",))
    law = at_limits(family, np.log(mean), *family.limits())  # no mixing and no zeros
    with mpmath.workdps(60):
        k = np.arange(1, 50).astype(object)
        mass = np.array([mpmath.mpf(mean) ** one / mpmath.factorial(one) / mpmath.expm1(mean) for one in k])
        second, third, fourth = (mass @ (k - mass @ k) ** order for order in (2, 3, 4))
        wanted = np.array([mass @ k, second, third / second**1.5, fourth / second**2 - 3], dtype=float)
    assert_allclose(np.ravel(law.stats("mvsk")), wanted, rtol=1e-7)


@pytest.mark.parametrize("phi", [1e-9, 0.5, 100])
def test_proportions_near_1_mirror_those_near_0(phi):  # the grid cannot come close enough to 1
    high, low = pig(0.995, phi), pig(0.005, phi)
    assert_allclose([high.entropy(), -high.stats("s")], [low.entropy(), low.stats("s")], rtol=1e-6)


def test_the_support_of_a_hurdle_for_counts_begins_at_0():
    assert fitted("poisson", "gamma", 1e6, ("hurdle",)).get_distribution({"x": [0]}).support()[0] == 0


def test_predictors_that_give_no_law_give_no_expectation():
    family = family_of("poisson", "gig", ())
    edge = next(limit for limit in family.limits() if limit.key == "invgamma")
    with pytest.warns(RuntimeWarning, match="NaN for 1 of 2"):
        found = frozen(replace(family, reached=(edge,)), [0.0, 0.0, np.array([-3.0, 1.0])]).expect(np.ones_like)
    assert_allclose(found, [1, np.nan])


@pytest.mark.parametrize(("kernel", "mixing"), samples.KERNELS)
def test_many_rows_with_one_missing(kernel, mixing):
    x = np.r_[np.nan, np.linspace(-2, 2, 40)]
    laws, last = (fitted(kernel, mixing, 1e6).get_distribution({"x": rows}) for rows in (x, x[-1:]))
    assert_allclose(laws.expect(lambda y: y), laws.mean(), rtol=1e-8)
    for ask in (lambda law: law.entropy(), lambda law: law.stats("s"), lambda law: law.moment(3)):
        assert_allclose(ask(laws)[[0, -1]], [np.nan, *ask(last)], rtol=1e-8)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (gig(0.003, 2e-9, 0), stats.gamma(0.003, scale=1e9)),
        (gig(1e9, 2, 0), stats.gamma(1e9)),
        (gig(-400.0, 0, 2e30), stats.invgamma(400, scale=1e30)),
        (normal_gamma(0, 2e-180, 1), stats.laplace(scale=1e-90)),
        (skew_t(0, 4.5, 1e9, 1e-3), stats.t(4.5, 1e9, 1e-3)),
    ],
)
def test_closed_forms_at_extreme_shapes(ours, theirs):
    assert_allclose(ours.entropy(), theirs.entropy(), rtol=1e-8)
    assert_allclose(ours.stats("sk"), theirs.stats("sk"), rtol=1e-7, atol=1e-9)


def test_laws_with_spikes_and_the_heaviest_tails():
    assert_allclose(skew_t.entropy(0, 0.02), stats.t.entropy(0.02), rtol=1e-8)
    assert_allclose(nig.entropy(0, 1e-8, 3), nig.entropy(0, 1, 3) + np.log(1e-4))
    assert_allclose(gig(0.003, 2, 0).expect(np.log), special.digamma(0.003), rtol=1e-8)
    for law in (normal_gamma(1, 1, 0.01), pig(0.9, 1e-9), nig(1e4, 1e-4, 1e6)):
        assert_allclose(law.expect(lambda y: y * y), law.moment(2), rtol=1e-8)


@pytest.mark.parametrize(("mu", "lam"), [(1e-6, 1), (300, 0.05), (2e4, 1e3), (1e9, 2)])
def test_sums_over_counts_of_any_size(mu, lam):
    law = poisson_ig(mu, lam)
    assert_allclose(law.expect(lambda y: (y - mu) ** 2), mu + mu**2 / lam, rtol=1e-7)
    assert_allclose(law.expect(np.ones_like, lb=round(mu), ub=round(mu)), law.pmf(round(mu)))
    assert_allclose(law.stats("s"), (mu + 3 * mu**2 / lam + 3 * mu**3 / lam**2) / law.var() ** 1.5, rtol=1e-7)


def test_a_function_that_is_rough_on_the_counts():
    assert_allclose(poisson_ig(2000, 50).expect(lambda y: y % 2 == 0), 0.5)


def test_options_of_expect():
    law = normal_gamma(0, 2, 1, loc=7)  # Laplace
    assert_allclose(law.expect(lb=207, conditional=True), 208)
    assert_allclose(law.expect(lambda y: max(y - 8, 0), epsabs=1e-3), np.exp(-1) / 2)
    assert_allclose(law.expect(lambda y: np.exp(1j * y), complex_func=True), np.exp(7j) / 2)
    assert_allclose(law.expect(lambda y: abs(y - 8.3) < 1e-4, points=[8.3]), np.exp(-1.3) * 1e-4, rtol=1e-6)
    assert_allclose(law.expect(np.ones_like, lb=7, ub=40, weight="cos", wvar=0), 0.5)
    with pytest.raises(ValueError, match="lb must be at most ub"):
        law.expect(lb=2, ub=1)


@pytest.mark.parametrize(
    ("law", "power"), [(skew_t(1, 1), 1), (skew_t(1, 3), 4), (iga_ga(2, 1, 3), 3), (gig(1, 1, 0), -1)]
)
def test_an_expectation_that_does_not_exist(law, power):
    with pytest.warns(RuntimeWarning, match="does not exist"):
        assert np.isnan(law.expect(lambda y: y**power))


def test_infinite_moments_stay_infinite_at_any_location():
    assert iga_ga.moment(3, 2, 1, 1.5, loc=-4) == skew_t.moment(4, 1, 3, loc=5) == skew_t.stats(1, 3.5, moments="k")
    assert iga_ga.moment(3, 2, 1, 1.5) == np.inf


@pytest.mark.parametrize("name", SHAPES)
def test_make_distribution(name):
    if name == "poisson_ig" and scipy.__version__.startswith("1.15."):
        pytest.skip("make_distribution takes counts from scipy 1.16")
    family, (*first, last) = getattr(distributions, name), SHAPES[name]
    shapes = (*first, np.array([last, 2 * last, -1]))
    old = family(*shapes)
    new = stats.make_distribution(family)(**dict(zip(family.shapes.split(", "), shapes, strict=True)))
    x = np.array([[0.0], [1.0], [0.5 if name == "pig" else 3.0]])
    density = "pmf" if name == "poisson_ig" else "pdf"
    assert_allclose(getattr(new, density)(x), getattr(old, density)(x))
    assert_allclose([new.cdf(x), new.logccdf(x)], [old.cdf(x), old.logsf(x)])
    assert_allclose([new.icdf(0.3), new.iccdf(0.01), new.entropy()], [old.ppf(0.3), old.isf(0.01), old.entropy()])
    assert_allclose([new.mean(), new.variance(), new.skewness(), new.kurtosis() - 3], old.stats("mvsk"))
    assert_allclose(new.sample(20_000, rng=0).mean(axis=0), old.mean(), rtol=0.1)
