"""Prediction intervals, marginal effects, residuals, influence and plots."""

import functools
import itertools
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


@pytest.mark.parametrize(("kernel", "mixing"), samples.studies_except(samples.KERNELS, samples.GEGA))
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


@pytest.mark.parametrize(("kernel", "mixing"), samples.studies_except(samples.FAMILIES, *samples.KERNELS))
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


@functools.cache
def at_limit(name, engine):
    """The fit to one of `samples.AT_LIMITS`. The engine is that in force, and is passed to keep the fits apart."""
    formula, mixing = next(case[1:] for case in samples.AT_LIMITS if case[0] == name)
    return samples.fit(mixreg.GeGaModel.from_formula(formula, samples.real(name), mixing=mixing))


@functools.cache
def small_fit(kernel, mixing):
    return fitted(kernel, mixing, size=150)[0]


COVARIATE = {"engel": "income", "strikes": "iprod", "ggplot2/msleep": "sleep_total"}
limits = pytest.mark.parametrize("name", COVARIATE)
plots = pytest.mark.parametrize("plot", ["qq", "density", "latent_scale", "effect", "profile", "diagnostics"])


@limits
def test_quantiles_have_finite_intervals_at_a_limit(name, engine):
    assert np.isfinite(at_limit(name, engine).get_prediction(which="quantile", q=0.5).summary_frame()).all(axis=None)


@limits
def test_prediction_intervals_are_finite_at_a_limit(name, engine):
    assert np.isfinite(at_limit(name, engine).get_prediction(which="quantile", q=0.5).conf_int(obs=True)).all()


@limits
def test_effects_on_the_median_have_finite_errors_at_a_limit(name, engine):
    assert np.isfinite(at_limit(name, engine).get_margeff(which="quantile", q=0.5).margeff_se).all()


@limits
def test_influence_is_finite_at_a_limit(name, engine):
    assert np.isfinite(at_limit(name, engine).get_influence().summary_frame().iloc[:, -3:]).all(axis=None)


def test_effects_on_an_infinite_mean_point_to_quantiles(engine):
    fit = at_limit("ggplot2/msleep", engine)
    with pytest.warns(mixreg.MeanWarning):
        assert np.isinf(fit.fittedvalues).any()
    with pytest.raises(ValueError, match="quantile"):
        fit.get_margeff()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def assert_draws(fit, plot, covariate):
    if plot == "diagnostics":
        assert len(fit.plot_diagnostics().axes) == 4
        return
    arguments = {"effect": [covariate], "profile": [fit.shapes.index[-1]]}.get(plot, [])
    figure, ax = plt.subplots()
    assert getattr(fit, f"plot_{plot}")(*arguments, ax=ax) is figure
    assert ax.lines
    figure.canvas.draw()


@plots
@pytest.mark.parametrize(("kernel", "mixing"), samples.studies_except(samples.KERNELS, samples.PIG, samples.POISSON))
def test_each_plot_draws(kernel, mixing, plot):
    assert_draws(small_fit(kernel, mixing), plot, "g" if mixing else "x")


@plots
@pytest.mark.parametrize(
    ("name", "engine"),
    samples.studies_except(itertools.product(COVARIATE, ["patsy", "formulaic"]), ("engel", "formulaic")),
    indirect=["engine"],
)
def test_each_plot_draws_at_a_limit(name, engine, plot):
    assert_draws(at_limit(name, engine), plot, COVARIATE[name])


@pytest.fixture(scope="module")
def with_an_outlier():
    frame = samples.simulated("gega", "invgamma").rename(index="row {}".format)
    frame.loc["row 7", "y"] *= 1000
    return mixreg.GeGaModel(frame["y"], sm.add_constant(frame["x"])).fit()


def test_the_plot_of_latent_scales_labels_the_outlier(with_an_outlier):
    assert "row 7" in [text.get_text() for text in with_an_outlier.plot_latent_scale(labels=1).axes[0].texts]


def test_the_plotted_density_holds_nearly_all_the_mass(with_an_outlier):
    x, height = with_an_outlier.plot_density().axes[0].lines[0].get_data()
    assert 0.97 < np.trapezoid(height, x) <= 1


def test_the_plotted_effect_is_the_predicted_mean(with_an_outlier):
    x, mean = with_an_outlier.plot_effect("x").axes[0].lines[-1].get_data()
    assert_allclose(mean, with_an_outlier.predict(pd.DataFrame({"const": 1.0, "x": x})))


def test_plots_name_the_extra_if_matplotlib_is_absent(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"mixreg\[plot\]"):
        fitted("pig", None)[0].plot_qq()
