"""Posteriors, as ArviZ reads them."""

import functools
import pickle
import sys

import arviz
import numpy as np
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.tools.sm_exceptions import ModelWarning

import mixreg

RAW = "ignore:These draws are the raw"
SHORT = "ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning"


def data(size=120):
    frame = samples.simulated("skewt", None, size)
    return frame.assign(y=frame["y"] + frame["g"].map({"a": -1, "b": 0, "c": 1}))


def model(formula="y ~ x", frame=None, **options):
    return mixreg.SkewTModel.from_formula(formula, data() if frame is None else frame, **options)


def raw(made, **options):
    return made.fit_vmp(refine=False, draws=200, tol=1e-4, rng=0, **options)


@functools.cache
def short_chains():
    made = model("y ~ x + offset(2 * z) + (1 + x || g)", offset=data()["w"])
    return made.fit_mcmc(draws=10, burn=10, chains=2, rng=0)


def log_density(y, location, draws):
    """Azzalini and Capitanio's, from scipy's t law."""
    sigma, slant, nu = (draws[name].to_numpy()[..., None] for name in ("sigma", "slant", "nu"))
    z = (np.asarray(y) - location) / sigma
    tilt = stats.t.logcdf(slant * z * np.sqrt((nu + 1) / (nu + z**2)), nu + 1)
    return np.log(2 / sigma) + stats.t.logpdf(z, nu) + tilt


def elpd(posterior):
    found = arviz.loo(posterior.to_arviz())
    return found.elpd_loo if arviz.__version__.startswith("0.") else found.elpd


@pytest.mark.filterwarnings(SHORT)
@pytest.mark.slow
def test_the_log_likelihood_has_offsets_and_each_draws_own_random_effects():
    frame, exported = data(), short_chains().to_arviz()
    draws, x = exported.posterior, frame["x"].to_numpy()
    level = draws["Intercept"] + draws["effect_g"].sel(g_level=frame["g"].tolist())
    slope = draws["x"] + draws["effect_x|g"].sel({"x|g_level": frame["g"].tolist()})
    location = level.to_numpy() + slope.to_numpy() * x + (2 * frame["z"] + frame["w"]).to_numpy()
    assert_allclose(exported.log_likelihood["y"], log_density(frame["y"], location, draws), rtol=1e-8)


@pytest.mark.filterwarnings(RAW)
@pytest.mark.parametrize(
    ("formula", "terms"), [("y ~ s(x, k=6) + (1 | g)", {}), ("y ~ z", {"splines": {"x": 4}, "random_intercepts": "g"})]
)
def test_the_log_likelihood_is_at_the_predicted_location_with_splines(formula, terms):
    posterior = raw(model(formula), **terms)
    posterior._flat[["sigma", "slant", "nu"]] = 1.0, 0.0, 1.0
    exported = posterior.to_arviz().log_likelihood["y"].to_numpy()[0]
    distance = np.sqrt(np.exp(-exported) / np.pi - 1)  # inverts Cauchy's density
    band = posterior.predict(data(), which="linear", alpha=1e-12)
    above = data()["y"] > band["upper"]
    assert above.sum() > 10
    assert_allclose(np.median(distance, axis=0)[above], (data()["y"] - band["estimate"])[above], rtol=1e-6)


@pytest.mark.filterwarnings(RAW)
def test_a_row_is_repeated_as_often_as_its_frequency():
    frame = data().assign(w=lambda x: x["w"] - 1)
    exported, rows = raw(model(frame=frame, freq_weights="w")).to_arviz(), frame.loc[frame.index.repeat(frame["w"])]
    draws = exported.posterior
    location = draws["Intercept"].to_numpy()[..., None] + draws["x"].to_numpy()[..., None] * rows["x"].to_numpy()
    assert_allclose(exported.log_likelihood["y"], log_density(rows["y"], location, draws), rtol=1e-8)
    assert_array_equal(exported.observed_data["y"], rows["y"])
    assert_array_equal(exported.constant_data["row"], rows.index)


@pytest.mark.filterwarnings(RAW)
@pytest.mark.parametrize(("weight", "message"), [(1.5, "not whole numbers"), (100_000, "GB")])
def test_frequencies_that_cannot_be_repeated_are_refused_with_a_way_out(weight, message):
    posterior = raw(model(freq_weights=np.full(120, weight)))
    with pytest.raises(ValueError, match=f"{message}.*log_likelihood=False"):
        posterior.to_arviz()
    assert_array_equal(posterior.to_arviz(log_likelihood=False).constant_data["freq_weights"], weight)


def test_observations_keep_the_labels_of_the_complete_rows():
    frame = data().rename(index="r{}".format)
    frame.loc["r3", "x"] = np.nan
    observed = raw(model(frame=frame)).to_arviz(log_likelihood=False).observed_data["y"].to_series()
    assert observed.to_dict() == frame["y"].drop("r3").to_dict()


@pytest.mark.parametrize(
    "index",
    [
        pd.MultiIndex.from_product([range(60), ["a", "b"]]),
        pd.Index([0, 1] * 60),
        pd.period_range("2000", periods=120, freq="M"),
        pd.date_range("2000", periods=120, tz="UTC"),
    ],
)
def test_any_index_gives_one_coordinate_for_each_observation(index):
    observed = raw(model(frame=data().set_axis(index))).to_arviz(log_likelihood=False).observed_data
    assert len(set(observed["obs"].to_numpy())) == 120


def test_names_that_xarray_reserves_are_changed():
    frame = data().rename(columns={"z": "draw", "y": "obs"})
    exported = raw(model("obs ~ I(x / 2) + draw", frame)).to_arviz(log_likelihood=False)
    assert list(exported.posterior.data_vars)[:3] == ["Intercept", "I(x ÷ 2)", "draw_"]
    assert list(exported.observed_data.data_vars) == ["obs_"]


@pytest.mark.filterwarnings(RAW)
def test_a_model_of_arrays_exports_as_its_formula_does():
    frame = data()
    arrays = mixreg.SkewTModel(frame["y"].to_numpy(), np.c_[np.ones(120), frame["x"]])
    assert_allclose(raw(arrays).to_arviz().log_likelihood["y"], raw(model()).to_arviz().log_likelihood["y"], 1e-6)


@pytest.mark.filterwarnings(SHORT)
def test_a_pickled_posterior_exports_alike():
    loaded = pickle.loads(pickle.dumps(short_chains()))
    assert_allclose(loaded.to_arviz().log_likelihood["y"], short_chains().to_arviz().log_likelihood["y"])


def test_editing_the_export_leaves_the_posterior_alone():
    posterior = raw(model("y ~ x + (1 | g)"))
    for group, name in [("posterior", "x"), ("posterior", "effect_g"), ("observed_data", "y")]:
        posterior.to_arviz(log_likelihood=False)[group][name].to_numpy()[:] = 0
        assert posterior.to_arviz(log_likelihood=False)[group][name].all()


def test_the_raw_approximation_warns_against_leave_one_out():
    with pytest.warns(ModelWarning, match="raw mean-field"):
        raw(model()).to_arviz()


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.slow
def test_leave_one_out_agrees_between_mcmc_and_the_refinement():
    made = model(frame=data(200))
    assert elpd(made.fit_vmp(draws=1000, rng=0)) == pytest.approx(
        elpd(made.fit_mcmc(draws=250, burn=100, chains=2, rng=0)), abs=1
    )


@pytest.mark.study
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_leave_one_out_with_frequencies_is_that_of_the_repeated_rows():
    frame = data()
    weighted, repeated = model(frame=frame, freq_weights="w"), model(frame=frame.loc[frame.index.repeat(frame["w"])])
    assert elpd(weighted.fit_mcmc(rng=0)) == pytest.approx(elpd(repeated.fit_mcmc(rng=1)), abs=0.5)


def test_a_samplers_posterior_keeps_its_chains():
    posterior = mixreg.bayes.normal_gig_regression(data()["y"], variance_prior=(1, 1, 1), draws=200, burn=20, rng=0)
    assert_array_equal(posterior.to_arviz().posterior["sigma2"], posterior.draws["sigma2"])


def test_without_arviz_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match=r"mixreg\[arviz\]"):
        raw(model()).to_arviz(log_likelihood=False)
