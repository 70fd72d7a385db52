import mpmath as mp
import numpy as np
import oracle
import pytest
import samples
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special

from mixreg.special import jet, stirling
from mixreg.special.gig import GIG
from mixreg.special.gig_integral import integral_moments, log_integral
from mixreg.special.roots import gamma_shape, upper_crossing_step
from mixreg.special.table import Table

CASES = [(2.3, 1.5, 1.5), (0, 1e-8, 1e-8), (-0.3, 1e-12, 4), (200, 1, 1), (-5e4, 3, 2e5), (1, 1e9, 1e9), (3.5, 2, 0)]
CASES += [(-4.5, 0, 2), (0.01, 1e-30, 1e-30), (-1.5, 1e-9, 3)]


@pytest.mark.parametrize(("p", "a", "b"), CASES)
def test_log_z_and_expectations(p, a, b):
    law = GIG.from_natural(*np.array([[p], [a], [b]], dtype=float))
    base = oracle.log_z(p, a, b)
    assert_allclose(law.log_z(), float(base), rtol=1e-13, atol=1e-13)
    moment = {k: mp.exp(oracle.log_z(p + mp.mpf(k), a, b) - base) for k in (-1, 1, 2)}
    step = mp.mpf(10) ** -12
    slope = (oracle.log_z(p + step, a, b) - oracle.log_z(p - step, a, b)) / (2 * step)
    log_mean, mean, inverse_mean = law.expectations()
    assert_allclose(log_mean, float(slope), rtol=1e-11, atol=1e-13)
    assert_allclose([mean[0], inverse_mean[0]], [float(moment[1]), float(moment[-1])], rtol=1e-11)
    assert_allclose(law.variance(), float(moment[2] - moment[1] ** 2), rtol=1e-10)


@pytest.mark.parametrize(
    ("up", "down"),
    samples.studies_except([(1.0, 2.0), (0.02, 0.001), (300.0, 1e-3), (4.0, 0.0), (0.0, 2.5)], (1.0, 2.0), (4.0, 0.0)),
)
@pytest.mark.slow
def test_covariance_is_the_hessian_of_the_log_integral(up, down):
    def exact(slope, up, down):
        return oracle.log_z(up - down + slope, 2 * up, 2 * down) + up + down

    def moment(i, j):
        def integrand(d):
            stats = [d, mp.expm1(d) - d, mp.expm1(-d) + d, 1]
            return stats[i] * stats[j] * mp.exp(-up * stats[1] - down * stats[2] - norm)

        return mp.quad(integrand, [-100 if not down else -14, -8, -1, -0.2, 0, 0.2, 1, 4, 100 if not up else 10])

    norm = exact(0, mp.mpf(up), mp.mpf(down))
    with mp.workdps(20):
        mean = [moment(i, 3) for i in range(3)]
        cov = [[float(moment(i, j) - mean[i] * mean[j]) for j in range(3)] for i in range(3)]
    found = integral_moments(np.float64(up), np.float64(down))
    assert_allclose(found.mean, np.array(mean, dtype=float), rtol=1e-11)
    assert_allclose(found.cov, cov, rtol=1e-10)


def test_a_row_does_not_depend_on_its_neighbours():
    up, down = 10 ** np.random.default_rng(0).uniform(-40, 12, (2, 3000))
    alone = [log_integral(a, b) for a, b in zip(up[::30], down[::30], strict=True)]
    assert_allclose(log_integral(up, down)[::30], alone, rtol=1e-13, atol=1e-13)


@given(st.floats(-1e4, 1e4), st.floats(-60, 20), st.floats(-60, 20))
def test_bessel_recurrence_and_reflection(p, log_a, log_b):
    a, b = np.exp([log_a, log_b])
    law = GIG.from_natural(p, a, b)
    _, mean, inverse_mean = law.expectations()
    assert_allclose(a * mean - b * inverse_mean, 2 * p, atol=1e-10 * (a * mean + b * inverse_mean))
    assert_allclose(law.log_z(), GIG.from_natural(-p, b, a).log_z(), rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("x", [1e-6, 0.3, 11.9, 12.1, 1e3, 1e12])
def test_stirling_remainders(x):
    big = mp.mpf(x)
    exact = [mp.loggamma(big) + big - big * mp.log(big), mp.log(big) - mp.digamma(big), mp.psi(1, big) - 1 / big]
    found = [f(x) for f in (stirling.log_gamma_excess, stirling.digamma_deficit, stirling.trigamma_excess)]
    assert_allclose(found, np.array(exact, dtype=float), rtol=2e-13)


def test_jets_differentiate_exactly():
    def formula(x, y, m):
        return m.log(x * y + 2) / m.sqrt(x) - m.exp(-y) * (m.exp(x / 3) - 1) + m.log1p(y * y)

    found = formula(jet.Jet.variable(0.7, 0), jet.Jet.variable(-1.3, 1), jet)
    for orders, value in {(1, 0): found.grad[0], (1, 1): found.hess[0, 1], (0, 2): found.hess[1, 1]}.items():
        assert_allclose(value, float(mp.diff(lambda x, y: formula(x, y, mp), (0.7, -1.3), orders)), rtol=1e-13)


@given(st.floats(-12, 12), st.floats(-12, 12))
def test_gamma_shape_inverts_its_equation(log_root, log_guess):
    root = mp.exp(log_root)
    assert_allclose(gamma_shape(float(mp.log(root) - mp.digamma(root)), np.exp(log_guess)), float(root), rtol=1e-11)


@pytest.mark.parametrize("start", [2.2, 9.0])
def test_upper_crossing_steps_approach_the_root_from_one_side(start):
    def g(s):
        return 1 / (s - 1) + np.log(s - 1) - special.digamma(s) - 0.27

    root, path = optimize.brentq(g, 2, 10), [start]
    for _ in range(2000):
        path.append(upper_crossing_step(path[-1], g(path[-1])))
    assert np.all((np.array(path) - root) * (start - root) > -1e-11)
    assert_allclose(path[-1], root, rtol=1e-9)


def test_table_falls_back_where_it_is_inaccurate():
    asked = []

    def function(x):
        asked.append(x.size)
        return np.array([np.sin(x), np.sqrt(np.abs(x - 0.3))])

    table = Table(function, -2, 2, 1000, np.ones(2))
    x = np.r_[np.random.default_rng(0).uniform(-2, 2, 5000), 0.3001, -50, 1e9]
    found = table(x)
    assert 3 < asked[-1] < 1000
    assert_allclose(found, function(x), atol=3e-10, rtol=0)
