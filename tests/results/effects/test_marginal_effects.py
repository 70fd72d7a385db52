"""Marginal effects."""

import numpy as np
import pytest
import samples
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from plain_fits import at_limit, fitted, limits

import mixreg


@pytest.mark.parametrize(("kernel", "mixing"), samples.KERNELS)
def test_marginal_effects_are_differences_of_predict(kernel, mixing, engine):
    options = {"submodels": {"drift": "~ x"}} if kernel == "nef" else {}
    fit, frame = fitted(kernel, mixing, freq_weights="w", **options)

    def change(before, after):
        return np.average(fit.predict(frame.assign(**after)) - fit.predict(frame.assign(**before)), weights=frame["w"])

    effects = fit.get_margeff(dummy=True).summary_frame()["dy/dx"]
    assert_allclose(effects["x"], change({"x": frame["x"] - 1e-5}, {"x": frame["x"] + 1e-5}) / 2e-5, rtol=1e-6)
    assert_allclose(effects["g[T.c]"], change({"g": "a"}, {"g": "c"}), rtol=1e-9)


@pytest.mark.parametrize(("kernel", "mixing"), samples.KERNELS)
def test_the_marginal_effect_of_a_variable_runs_through_all_its_terms(kernel, mixing, engine):
    curved, frame = fitted(kernel, mixing, "y ~ x * g + I(x ** 2)")
    slope = (
        curved.predict(frame.assign(x=frame["x"] + 1e-5)) - curved.predict(frame.assign(x=frame["x"] - 1e-5))
    ) / 2e-5
    assert_allclose(curved.get_margeff(by="variable").summary_frame().loc["x", "dy/dx"], slope.mean(), rtol=1e-6)


@pytest.fixture(scope="module")
def negative_binomials():
    frame = samples.simulated("poisson", "gamma").assign(d=lambda f: 1.0 * (f["z"] > 0))
    ours = samples.model("poisson", "gamma", "y ~ x + d + w", frame).fit()
    return ours, smf.negativebinomial("y ~ x + d + w", frame).fit(disp=0, method="newton")


@pytest.mark.parametrize(
    ("at", "options"),
    [(at, {"method": method}) for at in ("overall", "mean", "median", "zero") for method in ("dydx", "eydx", "eyex")]
    + [(at, {kind: True}) for at in ("overall", "mean") for kind in ("dummy", "count")],
)
def test_marginal_effects_of_the_negative_binomial_are_statsmodels(negative_binomials, at, options):
    ours, theirs = (fit.get_margeff(at, **options) for fit in negative_binomials)
    assert_allclose(ours.margeff, theirs.margeff, rtol=1e-5, atol=1e-9)
    assert_allclose(ours.margeff_se, theirs.margeff_se, rtol=1e-4, atol=1e-9)
    assert "std err" in str(ours.summary())


@limits
def test_effects_on_the_median_have_finite_errors_at_a_limit(name, engine):
    assert np.isfinite(at_limit(name, engine).get_margeff(which="quantile", q=0.5).margeff_se).all()


def test_effects_on_an_infinite_mean_point_to_quantiles(engine):
    fit = at_limit("ggplot2/msleep", engine)
    with pytest.warns(mixreg.MeanWarning):
        assert np.isinf(fit.fittedvalues).any()
    with pytest.raises(ValueError, match="quantile"):
        fit.get_margeff()
