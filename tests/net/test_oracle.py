"""The net's oracle is right, and is independent of the package."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import oracle
import pandas as pd
import pytest
import samples
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from net import stress
from net.cases import Case
from net.oracle import densities, integrals
from net.oracle.likelihood import Likelihood
from net.oracle.search import best_found


@pytest.mark.slow
def test_the_oracle_runs_without_the_package():
    code = "import sys; sys.modules['mixreg'] = None; import net.oracle.search, net.oracle.reported"
    tests = str(Path(__file__).parent.parent)
    assert subprocess.run([sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": tests}).returncode == 0


@pytest.mark.parametrize(
    ("order", "z"), [(0.3, 2.0), (0.0, 51.0), (-40.0, 31.0), (45.0, 1e-9), (900.0, 3.0), (1.5, 1e11)]
)
def test_the_bessel_function_against_mpmath(order, z):
    assert_allclose(densities.log_kve(order, z), float(oracle.log_bessel_k(order, z) + z), atol=2e-9, rtol=0)


@pytest.mark.parametrize(("kernel", "mixing"), samples.FAMILIES)
def test_each_density_against_mpmath(kernel, mixing):
    frame = samples.simulated(kernel, mixing, 4)
    likelihood = Likelihood(Case("", "", kernel, mixing, frame, [], {}))
    levels = [0.4, 0.9, -0.3, 0.6, -1.4][: len(likelihood.designs)]
    found = likelihood.rows({name: np.array([level]) for name, level in zip(likelihood.designs, levels, strict=True)})
    assert_allclose(found, [float(oracle.row_loglike(kernel, mixing, y, levels)) for y in frame["y"]], atol=1e-11)


@pytest.mark.parametrize("mass", ["zero", "hurdle"])
def test_counts_with_a_mass_against_scipy(mass):
    y = np.arange(5.0)
    counts = stats.nbinom.pmf(y, 2, 2 / (2 + 3))
    if mass == "hurdle":
        counts = np.where(y > 0, counts / (1 - counts[0]), 0)
    eta = {"mean": np.log([3.0]), "lam": np.log([2.0]), mass: np.log([0.25])}
    assert_allclose(np.exp(densities.log_density("poisson", "gamma", y, eta)), 0.2 * (y == 0) + 0.8 * counts)


@pytest.mark.parametrize("method", ["quadrature", "laplace"])
def test_an_integral_of_normal_rows_is_the_multivariate_normal(method):
    y = np.random.default_rng(0).normal(size=12)
    levels = np.arange(12) % 3
    loadings = 0.7 * (levels[:, None] == np.arange(3))

    def rows(shifts, which):
        return stats.norm.logpdf(y[which], shifts, 0.2)

    if method == "quadrature":
        found = integrals.by_quadrature(rows, levels, 0.7)
    else:
        found = integrals.by_laplace(rows, loadings, np.zeros(3), 1e-3)[0]
    assert_allclose(found, stats.multivariate_normal.logpdf(y, cov=0.04 * np.eye(12) + loadings @ loadings.T))


def test_the_search_reaches_statsmodels_negative_binomial():
    frame = samples.simulated("poisson", "gamma")
    peer = sm.NegativeBinomial.from_formula("y ~ x", frame).fit(disp=0)
    assert_allclose(best_found(Case("", "", "poisson", "gamma", frame, ["x"], {})), peer.llf, atol=1e-5, rtol=0)


def test_the_search_with_a_random_intercept_reaches_the_true_parameters_likelihood():
    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(12), 6)
    frame = pd.DataFrame({"g": g, "y": samples.response(rng, "pig", None, rng.normal(size=12)[g])})
    case = Case("", "", "pig", None, frame, [], {}, stress.STRUCTURES[0])
    truth = Likelihood(case).shifted_rows({"mean": np.zeros(1), "phi": np.log([6.0])})
    assert 0 < best_found(case) - integrals.by_quadrature(truth, g, 1.0) < 5


@pytest.mark.parametrize(
    ("sigma2", "lam", "is_spike"), [(1.0, 2.0, False), (1.0, 0.6, False), (1.0, 0.4, True), (1e-12, 2.0, True)]
)
def test_the_rule_for_a_spike(sigma2, lam, is_spike):
    frame = pd.DataFrame({"y": [-2.0, -1.0, 1e-7, 1.0, 3.0]})
    eta = {"mean": np.zeros(1), "drift": np.zeros(1), "sigma2": np.log([sigma2]), "lam": np.log([lam])}
    with np.errstate(all="ignore"):
        assert Likelihood(Case("", "", "nef", "gamma", frame, [], {})).is_spike(eta) == is_spike
