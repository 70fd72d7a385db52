"""What every statsmodels result has: names, labels, degrees of freedom and errors."""

import numpy as np
import pytest
import samples
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.base.model import LikelihoodModel

import mixreg


def test_the_model_is_a_statsmodels_likelihood_model(result):
    assert isinstance(result.model, LikelihoodModel)


def test_every_table_of_coefficients_has_their_names(result):
    names = ["Intercept", "g[T.b]", "g[T.c]", "x", "alpha_Intercept", "alpha_z", "lam_Intercept"]
    assert list(result.params.index) == list(result.cov_params().columns) == list(result.conf_int().index) == names


def test_shapes_lists_only_the_constant_ones(result):
    assert list(result.shapes.index) == ["lam"]


def test_residuals_have_the_frames_labels(result, frame):
    assert result.resid_pearson.index.equals(frame.index)


def test_degrees_of_freedom(result):
    assert (result.nobs, result.df_model, result.df_resid) == (600, 3, 593)


def test_information_criteria_count_the_shapes(result):
    assert_allclose([result.aic, result.bic], -2 * result.llf + 7 * np.array([2, np.log(600)]))


@pytest.fixture(scope="module")
def arrays(result, frame):
    return mixreg.GeGaModel(
        frame["y"].to_numpy(), result.model.exog, submodels={"alpha": sm.add_constant(frame["z"].to_numpy())}
    ).fit()


def test_arrays_give_arrays(arrays):
    assert isinstance(arrays.params, np.ndarray)


def test_the_columns_of_arrays_are_numbered(arrays):
    assert arrays.model.exog_names[:2] + arrays.model.exog_names[4:6] == ["const", "x1", "alpha_Intercept", "alpha_x1"]


def test_arrays_give_the_fit_of_the_formula(arrays, result):
    samples.assert_same_fit(arrays, result)


def test_errors_come_from_the_hessian(result):
    assert_allclose(result.cov_params(), np.linalg.inv(-result.model.hessian(result.params)), rtol=1e-8)


def test_errors_and_intervals_of_a_shape_come_through_its_link(result):
    lam = result.shapes.loc["lam"]
    assert_allclose(lam["std_err"], result.bse["lam_Intercept"] * (lam["estimate"] - 1))
    assert_allclose(lam[["lower", "upper"]], 1 + np.exp(result.conf_int().loc["lam_Intercept"]))
