"""Prediction intervals, marginal effects, residuals, influence and plots."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import samples
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime

import mixreg


def fitted(kernel, mixing, formula="y ~ x + g", size=400, **options):
    frame = samples.simulated(kernel, mixing, size)
    return samples.fit(samples.model(kernel, mixing, formula, frame, **options)), frame


def test_confidence_intervals_are_the_links_and_keep_every_row(engine):
    fit, frame = fitted("pig", None, "y ~ x", offset="z")
    new = frame.head(4).assign(x=[0.5, np.nan, -1, 2]).set_axis(list("abcd"))
    table = fit.get_prediction(new).summary_frame(0.1)
    design = np.c_[np.ones(4), new["x"], np.zeros(4)]
    eta, error = design @ fit.params + new["z"], np.sqrt(np.sum(design @ fit.cov_params().to_numpy() * design, axis=1))
    assert_allclose(table["mean_ci_upper"], special.expit(eta + stats.norm.ppf(0.95) * error), rtol=1e-7)
    assert table.isna().all(axis=1).to_dict() == {"a": False, "b": True, "c": False, "d": False}


@pytest.mark.parametrize(("which", "q"), [("mean", None), ("variance", None), ("quantile", 0.9), ("lam", None)])
def test_standard_errors_of_predictions_by_the_delta_method(which, q):
    fit, _ = fitted("nef", "invgauss", "y ~ x")
    design = np.array([[1, -1.0], [1, 2.0]])
    slopes = approx_fprime(fit.params.to_numpy(), lambda p: fit.model.predict(p, design, which, q=q), centered=True)
    expected = np.sqrt(np.diag(slopes @ fit.cov_params().to_numpy() @ slopes.T))
    assert_allclose(fit.get_prediction({"x": design[:, 1]}, which=which, q=q).se, expected, rtol=1e-5)


@pytest.mark.parametrize(("kernel", "mixing"), samples.KERNELS)
def test_prediction_intervals_cover_fresh_rows(kernel, mixing):
    fit, _ = fitted(kernel, mixing, "y ~ x", 3000)
    fresh = samples.simulated(kernel, mixing, 5000, seed=1)
    lower, upper = fit.get_prediction(fresh).conf_int(0.1, obs=True).T
    closed, inner = fresh["y"].between(lower, upper).mean(), fresh["y"].between(lower, upper, "neither").mean()
    assert inner <= 0.92  # the two differ for counts alone
    assert closed >= 0.88


@pytest.mark.parametrize(("kernel", "mixing"), samples.KERNELS)
def test_marginal_effects_are_differences_of_predict(kernel, mixing, engine):
    options = {"submodels": {"drift": "~ x"}} if kernel == "nef" else {}
    fit, frame = fitted(kernel, mixing, freq_weights="w", **options)

    def change(before, after):
        return np.average(fit.predict(frame.assign(**after)) - fit.predict(frame.assign(**before)), weights=frame["w"])

    effects = fit.get_margeff(dummy=True).summary_frame()["dy/dx"]
    assert_allclose(effects["x"], change({"x": frame["x"] - 1e-5}, {"x": frame["x"] + 1e-5}) / 2e-5, rtol=1e-6)
    assert_allclose(effects["g[T.c]"], change({"g": "a"}, {"g": "c"}), rtol=1e-9)
    curved = samples.fit(samples.model(kernel, mixing, "y ~ x * g + I(x ** 2)", frame))
    slope = (
        curved.predict(frame.assign(x=frame["x"] + 1e-5)) - curved.predict(frame.assign(x=frame["x"] - 1e-5))
    ) / 2e-5
    assert_allclose(curved.get_margeff(by="variable").summary_frame().loc["x", "dy/dx"], slope.mean(), rtol=1e-6)


@pytest.mark.parametrize(
    ("at", "options"),
    [(at, {"method": method}) for at in ("overall", "mean", "median", "zero") for method in ("dydx", "eydx", "eyex")]
    + [(at, {kind: True}) for at in ("overall", "mean") for kind in ("dummy", "count")],
)
def test_marginal_effects_of_the_negative_binomial_are_statsmodels(at, options):
    frame = samples.simulated("poisson", "gamma").assign(d=lambda f: 1.0 * (f["z"] > 0))
    ours = samples.model("poisson", "gamma", "y ~ x + d + w", frame).fit().get_margeff(at, **options)
    theirs = smf.negativebinomial("y ~ x + d + w", frame).fit(disp=0, method="newton").get_margeff(at, **options)
    assert_allclose(ours.margeff, theirs.margeff, rtol=1e-5, atol=1e-9)
    assert_allclose(ours.margeff_se, theirs.margeff_se, rtol=1e-4, atol=1e-9)
    assert "std err" in str(ours.summary())


@pytest.mark.parametrize(("kernel", "mixing"), samples.FAMILIES)
def test_quantile_residuals_are_normal(kernel, mixing):
    fit, frame = fitted(kernel, mixing, "y ~ x", 1500)
    assert stats.kstest(fit.resid_quantile, "norm").pvalue > 0.02
    assert fit.resid_quantile.index.equals(frame.index)


def test_quantile_residuals_of_counts_lie_within_their_step():
    fit, frame = fitted("poisson", "gamma", "y ~ x")
    lam = fit.shapes.loc["lam", "estimate"]
    law, levels = stats.nbinom(lam, lam / (lam + fit.fittedvalues)), special.ndtr(fit.get_resid_quantile(rng=1))
    assert np.all((law.cdf(frame["y"] - 1) <= levels) & (levels <= law.cdf(frame["y"])))
    assert not np.allclose(fit.get_resid_quantile(rng=2), fit.get_resid_quantile(rng=1))


def test_influence_tracks_leaving_each_row_out():
    fit, frame = fitted("pig", None, "y ~ x", 60)
    influence = fit.get_influence()
    changes = np.array(
        [fit.params - samples.model("pig", None, "y ~ x", frame.drop(i)).fit().params for i in frame.index]
    )
    distance = np.sum(changes @ np.linalg.inv(fit.cov_params()) * changes, axis=1) / 3
    assert np.corrcoef(distance, influence.cooks_distance[0])[0, 1] > 0.98
    assert np.abs(changes - influence.d_params).max() < 0.2 * np.abs(changes).max()
    assert_allclose(influence.summary_frame()["hat_diag"].sum(), 2)


def test_leverage_without_mixing_is_the_gamma_glms():
    frame = samples.real("strikes")
    glm = smf.glm("duration ~ iprod", frame, family=sm.families.Gamma(sm.families.links.Log())).fit(tol=1e-12)
    fit = samples.fit(mixreg.GeGaModel.from_formula("duration ~ iprod", frame))
    assert_allclose(fit.get_influence().hat_matrix_diag, glm.get_hat_matrix_diag(observed=True), rtol=1e-5)


def draw_everything(fit, covariate):
    for method, arguments in [
        (fit.plot_qq, ()),
        (fit.plot_density, ()),
        (fit.plot_latent_scale, ()),
        (fit.plot_effect, (covariate,)),
        (fit.plot_profile, (fit.shapes.index[-1],)),
    ]:
        figure, ax = plt.subplots()
        assert method(*arguments, ax=ax) is figure
        assert ax.lines
        figure.canvas.draw()
        plt.close(figure)
    assert len(fit.plot_diagnostics().axes) == 4
    plt.close("all")


@pytest.mark.parametrize(("kernel", "mixing"), samples.KERNELS)
def test_plots(kernel, mixing):
    draw_everything(fitted(kernel, mixing, size=150)[0], "g" if mixing else "x")


@pytest.mark.parametrize(("name", "formula", "mixing"), samples.AT_LIMITS)
def test_everything_works_at_a_limit(name, formula, mixing, engine):
    frame = samples.real(name)
    fit = samples.fit(mixreg.GeGaModel.from_formula(formula, frame, mixing=mixing))
    draw_everything(fit, formula.split()[-1].removeprefix("np.log(").rstrip(")"))
    assert np.isfinite(fit.get_prediction(which="quantile", q=0.5).summary_frame()).all(axis=None)
    assert np.isfinite(fit.get_prediction().conf_int(obs=True)).all()
    assert np.isfinite(fit.get_margeff(which="quantile", q=0.5).margeff_se).all()
    assert np.isfinite(fit.get_influence().summary_frame().iloc[:, -3:]).all(axis=None)
    if np.isinf(fit.fittedvalues).any():
        with pytest.raises(ValueError, match="quantile"):
            fit.get_margeff()


def test_plots_show_the_fit():
    frame = samples.simulated("gega", "invgamma").rename(index="row {}".format)
    frame.loc["row 7", "y"] *= 1000
    fit = mixreg.GeGaModel(frame["y"], sm.add_constant(frame["x"])).fit()
    assert "row 7" in [text.get_text() for text in fit.plot_latent_scale(labels=1).axes[0].texts]
    x, height = fit.plot_density().axes[0].lines[0].get_data()
    assert 0.97 < np.trapezoid(height, x) <= 1
    x, mean = fit.plot_effect("x").axes[0].lines[-1].get_data()
    assert_allclose(mean, fit.predict(pd.DataFrame({"const": 1.0, "x": x})))
    plt.close("all")


def test_plots_name_the_extra_if_matplotlib_is_absent(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"mixreg\[plot\]"):
        fitted("pig", None)[0].plot_qq()
