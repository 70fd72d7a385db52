"""Quadrature over two or three effects of one grouping, and its taking over from Laplace's approximation."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
import samples
from grouped_fits import count_model, grouped
from net.oracle import integrals
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import mixreg
from mixreg.fitting.objectives.choice import objective_of

SLEEP = "Reaction ~ Days + (Days | Subject)"


@functools.cache
def sleep_fit(model):
    return model.from_formula(SLEEP, samples.real("lme4/sleepstudy")).fit()


def test_the_normal_has_the_likelihood_of_lme4_at_any_nodes():
    """`lmer(Reaction ~ Days + (Days | Subject), sleepstudy, REML = FALSE)` has a deviance of 1751.94."""
    model = mixreg.NEFModel.from_formula(SLEEP, samples.real("lme4/sleepstudy"), mixing="none")
    fit, laplace = model.fit(nodes=5), model.fit()
    assert_allclose(-2 * fit.llf, 1751.94, atol=0.005)
    assert_allclose(fit.bse, laplace.bse, rtol=1e-3)
    assert_allclose(fit.random_effects["Subject"], laplace.random_effects["Subject"], atol=1e-4)
    assert_allclose(fit.random_effects_se["Subject"], laplace.random_effects_se["Subject"], rtol=1e-3)


@pytest.mark.parametrize("model", [mixreg.SkewTModel, mixreg.NEFModel])
@pytest.mark.slow
def test_quadrature_takes_over_where_laplace_has_no_maximum_and_says_so(model):
    fit = sleep_fit(model)
    assert fit.converged
    assert np.isfinite(fit.bse).all()
    assert "so the effects were integrated by quadrature" in " ".join(str(fit.summary()).split())


@pytest.mark.slow
def test_its_likelihood_is_that_of_a_fine_grid():
    fit, rows = sleep_fit(mixreg.SkewTModel), samples.real("lme4/sleepstudy")
    sigma, slant, nu = fit.shapes["estimate"]
    first, second, correlation = fit.variance_components["estimate"]
    root = np.linalg.cholesky([[first**2, correlation * first * second], [correlation * first * second, second**2]])
    residuals = (rows["Reaction"] - fit.params["Intercept"] - fit.params["Days"] * rows["Days"]).to_numpy()

    def log_densities(shifts, which):
        z = (residuals[which] - shifts) / sigma
        skewing = stats.t.logcdf(slant * z * np.sqrt((nu + 1) / (nu + z**2)), nu + 1)
        return np.log(2 / sigma) + stats.t.logpdf(z, nu) + skewing

    loadings = np.c_[np.ones(len(rows)), rows["Days"]] @ root
    assert_allclose(
        fit.llf, integrals.in_the_plane(log_densities, pd.factorize(rows["Subject"])[0], loadings), atol=1e-3
    )


def test_such_a_fit_is_saved_and_tested_with_its_own_integral():
    fit, rows = sleep_fit(mixreg.SkewTModel), samples.real("lme4/sleepstudy")
    smaller = mixreg.SkewTModel.from_formula("Reaction ~ Days + (1 | Subject)", rows).fit()
    assert_allclose(pickle.loads(pickle.dumps(fit)).compare_lr_test(smaller)[0], 2 * (fit.llf - smaller.llf))


@pytest.mark.slow
def test_laplace_that_was_asked_for_is_not_replaced():
    model = mixreg.SkewTModel.from_formula(SLEEP, samples.real("lme4/sleepstudy"))
    with pytest.warns(ConvergenceWarning, match="Leave nodes out"):
        assert not model.fit(nodes=1).converged


@pytest.mark.parametrize(
    ("terms", "submodels"),
    [("x + (x | g)", {}), ("x + (x + z | g)", {}), ("x + (1 | g)", {"hurdle": "~ z + (1 | g)", "lam": "~ z"})],
)
def test_the_score_and_hessian_are_those_of_the_likelihood(terms, submodels):
    problem = count_model(terms, grouped(groups=6, slope_sd=0.4), submodels=submodels).specification.problem
    objective, rng = objective_of(problem.with_nodes(12)), np.random.default_rng(0)
    theta, move = 0.4 + 0.1 * rng.normal(size=problem.size), 1e-4 * rng.normal(size=problem.size)
    here, above, below = (objective.evaluate(theta + side * move, exact=True) for side in (0, 1, -1))
    assert_allclose(here.score @ move, (above.llf - below.llf) / 2, rtol=1e-4)
    assert_allclose(here.hessian @ move, (above.score - below.score) / 2, rtol=1e-3, atol=1e-7)


def test_a_hurdle_with_an_effect_in_each_part_is_the_sum_of_its_parts():
    rows = grouped(groups=20, size=8, sd=1.0)
    whole = samples.fit(count_model("x + (1 | g)", rows, submodels={"hurdle": "~ (1 | g)"}), nodes=15)
    zeros = samples.fit(mixreg.BinomialModel.from_formula("I(y == 0) ~ (1 | g)", rows))
    positives = samples.fit(count_model("x + (1 | g)", rows[rows["y"] > 0], truncation=(1, None)))
    assert_allclose(whole.llf, zeros.llf + positives.llf, atol=1e-4)


@pytest.mark.slow
def test_at_a_cusp_the_errors_are_near_those_of_a_smooth_law():
    """Without the curvature that lies between the nodes, that of the intercept is a sixth of this."""
    rng, g = np.random.default_rng(3), np.repeat(np.arange(15), 8)
    rows = pd.DataFrame({"x": rng.normal(size=120), "g": g})
    rows["y"] = rng.normal(size=15)[g] + (1 + 0.5 * rng.normal(size=15)[g]) * rows["x"] + rng.laplace(0, 0.7, 120)
    errors = []
    for mixing, constraints in [("gamma", "lam_Intercept = 0.1, drift_Intercept = 0"), ("none", None)]:
        model = mixreg.NEFModel.from_formula("y ~ x + (x | g)", rows, mixing=mixing)
        errors.append(samples.fit(model, nodes=15, constraints=constraints).bse[:2])
    assert_allclose(*errors, rtol=0.2)


@pytest.mark.parametrize("mixing", ["none", "invgauss", "gamma"])
def test_huge_counts_have_the_errors_of_large_ones(mixing):
    rng, g = np.random.default_rng(0), np.repeat(np.arange(25), 8)
    x = rng.normal(size=200)
    mean = np.exp(0.5 * rng.normal(size=25)[g] + (0.3 + 0.2 * rng.normal(size=25)[g]) * x)
    mean *= 1.0 if mixing == "none" else rng.gamma(10, 0.1, 200)
    large, huge = (
        samples.model("poisson", mixing, "y ~ x + (x | g)", {"y": rng.poisson(size * mean), "x": x, "g": g}).fit()
        for size in (1e6, 1e11)
    )
    assert_allclose(huge.bse, large.bse, rtol=5e-3)
