"""The Sea Sponge, Moon Rock and inverse square root Nadarajah laws."""

import itertools
import pickle

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from mixreg.distributions import inverse_sqrt_nadarajah, moon_rock, sea_sponge

EXPONENTS = {
    sea_sponge: lambda x, a, b, c, d: a * mp.log1p(x * x) + b * x * x + c * x * mp.sqrt(1 + x * x) + d * x,
    moon_rock: lambda x, a, b, c: a * (x * mp.log(x) - mp.loggamma(x)) + b * x + c * mp.log(x),
    inverse_sqrt_nadarajah: lambda x, a, b, c: a * mp.log(x) + b / mp.sqrt(x) + c / x,
}
#: As from fits to a million rows.
LARGE = [
    (sea_sponge, (5e5, -1.5e6, 1.47e6, 0.02)),
    (moon_rock, (1e6, -1.27e6, 1.0)),
    (inverse_sqrt_nadarajah, (-5e5, 3e7, -2.5e7)),
]
SMALL = [(sea_sponge, (4, -3, 1, 0.5)), (moon_rock, (2, -3, 0.5)), (inverse_sqrt_nadarajah, (-7, -2, -1.5))]


@pytest.mark.parametrize(("family", "natural"), LARGE)
def test_narrow_laws_match_mpmath(family, natural):
    law = family(*natural)
    mean, sd = law.mean(), law.std()
    with mp.workdps(25):
        peak = EXPONENTS[family](mp.mpf(mean), *natural)

        def integral(steps, power=0):
            lift = min(z * z for z in steps) / 2  # mpmath's tolerance is absolute

            def integrand(z):
                return z**power * mp.exp(EXPONENTS[family](mean + sd * z, *natural) - peak + lift)

            return float(mp.quad(integrand, steps, method="gauss-legendre", maxdegree=3) * mp.exp(-lift))

        whole = range(-12, 13, 4)
        total = integral(whole)
        assert_allclose([integral(whole, k) / total for k in (1, 2, 3)], [0, 1, law.stats("s")], atol=1e-7)
        assert_allclose(law.pdf(mean), 1 / (total * sd), rtol=1e-7)
        assert_allclose(law.cdf(mean - sd), integral([-12, -8, -4, -1]) / total, rtol=1e-7)
        assert_allclose(law.sf(mean + 20 * sd), integral([20, 20.3, 21, 23]) / total, rtol=1e-7)


@pytest.mark.parametrize(("family", "natural"), SMALL)
def test_wide_laws_match_mpmath(family, natural):
    def integral(steps, power=0):
        return mp.fp.quad(lambda x: x**power * float(mp.exp(EXPONENTS[family](mp.mpf(x), *natural))), steps)

    law, below, above = family(*natural), [-9, -2, 0.7] if family is sea_sponge else [1e-9, 0.1, 0.7], [3, 30, 3000]
    total = integral(below + above)
    assert_allclose(law.cdf(0.7), integral(below) / total, rtol=1e-9)
    assert_allclose(law.moment(2), integral(below + above, 2) / total, rtol=1e-9)


@settings(max_examples=6)
@given(st.floats(-2, 6), st.floats(-12, 12))
def test_special_cases_are_scipys_laws(log_shape, log_scale):
    k, scale, levels = 10**log_shape, 10**log_scale, np.array([0.02, 0.5, 0.98])
    for law, known in [
        (inverse_sqrt_nadarajah(-k - 1, 0, -scale), stats.invgamma(k, scale=scale)),
        (moon_rock(0, -1 / scale, k - 1), stats.gamma(k, scale=scale)),
        (sea_sponge(0, -k / 2, 0, 3 * k), stats.norm(3, k**-0.5)),
    ]:
        assert_allclose(law.cdf(known.ppf(levels)), levels, rtol=1e-7)
        assert_allclose(law.stats(), known.stats(), rtol=1e-7)


def test_two_sharp_modes_both_count():
    law = sea_sponge(1e6, -1e5, 0, 0)  # modes at ±3
    assert_allclose([law.cdf(-1), law.sf(1), law.expect(lambda x: x > 0)], 0.5, rtol=1e-8)
    assert_allclose(law.var(), 9, rtol=1e-5)


@pytest.mark.parametrize(("family", "natural"), SMALL + LARGE)
def test_quantiles_invert_both_tails(family, natural):
    law, levels = family(*natural), np.array([1e-30, 1e-3, 0.4])
    assert_allclose([law.cdf(law.ppf(levels)), law.sf(law.isf(levels))], [levels, levels], rtol=1e-6)


@pytest.mark.parametrize(("family", "natural"), SMALL + LARGE)
def test_draws_follow_the_law(family, natural):
    law = family(*natural)
    assert stats.kstest(law.rvs(200, random_state=1), law.cdf).pvalue > 0.01


@pytest.mark.parametrize("family", EXPONENTS)
def test_shapes_broadcast_and_improper_ones_give_nan(family):
    rows = [natural for one, natural in itertools.chain(SMALL, LARGE) if one is family]
    law = family(*np.transpose([*rows, np.ones(len(rows[0]))]))
    for answer in (lambda x: x.median(), lambda x: x.var(), lambda x: x.entropy()):
        assert_allclose(answer(law), [*(answer(family(*row)) for row in rows), np.nan], rtol=1e-7)


def test_a_frozen_law_can_be_pickled():
    law = moon_rock(2, -3, 0.5, scale=2)
    assert pickle.loads(pickle.dumps(law)).mean() == law.mean()


def test_fit_says_that_it_is_not_offered():
    with pytest.raises(NotImplementedError, match=r"scipy\.stats\.fit"):
        moon_rock.fit([1.0, 2.0])
