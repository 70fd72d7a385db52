"""Errors and intervals of predictions."""

import numpy as np
import pytest
import samples
from numpy.testing import assert_allclose
from plain_fits import at_limit, fitted, limits
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime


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


@limits
def test_quantiles_have_finite_intervals_at_a_limit(name, engine):
    assert np.isfinite(at_limit(name, engine).get_prediction(which="quantile", q=0.5).summary_frame()).all(axis=None)


@limits
def test_prediction_intervals_are_finite_at_a_limit(name, engine):
    assert np.isfinite(at_limit(name, engine).get_prediction(which="quantile", q=0.5).conf_int(obs=True)).all()
