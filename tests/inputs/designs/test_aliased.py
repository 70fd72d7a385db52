"""Columns that others span: refused with a way out, or dropped as R drops them."""

import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pytest
import samples
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning

import mixreg

pytestmark = pytest.mark.usefixtures("engine")


@pytest.fixture
def frame():
    """The cell g = c, w = 3 is empty."""
    return samples.simulated("pig", None, 300).query("g != 'c' or w != 3").eval("twin = 2 * x - z")


def fit(formula, frame, **options):
    return mixreg.PIGModel.from_formula(formula, frame, aliased="drop", **options).fit()


def test_the_refusal_offers_the_keyword(frame):
    with pytest.raises(ValueError, match=r'empty cell.*aliased="drop"'):
        mixreg.PIGModel.from_formula("y ~ g * C(w)", frame)


@pytest.mark.parametrize("spline", ["cr(x, df=4{})", "cc(x, df=7{})"])
def test_a_spline_that_holds_a_constant_is_told_its_cure(spline, frame):
    with pytest.raises(ValueError, match="constraints='center'"):
        mixreg.PIGModel.from_formula(f"y ~ {spline.format('')}", frame)
    assert fit("y ~ " + spline.format(", constraints='center'"), frame).model.aliased == []


def test_the_later_column_goes_and_is_listed(frame):
    found = fit("y ~ x + z + twin + w", frame, submodels={"phi": "~ z + I(2 * z)"})
    samples.assert_same_fit(found, fit("y ~ x + z + w", frame, submodels={"phi": "~ z"}))
    assert found.model.aliased == ["twin", "phi_I(2 * z)"]
    assert "dropped as aliased with others: 'twin', 'phi_I(2 * z)'" in " ".join(str(found.summary()).split())


@pytest.mark.parametrize("reference", ["a", "c"])
def test_an_empty_cell_leaves_the_model_of_the_cells_that_there_are(reference, frame):
    found = fit(f"y ~ C(g, Treatment('{reference}')) * C(w)", frame)
    cells = fit("y ~ cell", frame.assign(cell=frame["g"] + frame["w"].astype(str)))
    assert_allclose(found.predict(frame), cells.predict())
    assert found.df_model == 7
    assert found.lr_test_terms(type=2)["df"].to_list() == [2, 2, 3]


def test_a_prediction_for_the_empty_cell_warns_also_after_saving(frame):
    found = pickle.loads(pickle.dumps(fit("y ~ g * C(w)", frame)))
    with pytest.warns(SpecificationWarning, match="cannot tell what to predict for 1 of these rows"):
        found.predict({"g": ["a", "c"], "w": [3, 3]})


def test_arrays_predict_with_or_without_the_dropped_column(frame):
    design = np.c_[np.ones(len(frame)), frame[["x", "z", "twin"]]]
    found = mixreg.PIGModel(frame["y"].to_numpy(), design, aliased="drop").fit()
    assert_allclose([found.predict(design), found.predict(design[:, :3])], [found.predict()] * 2)


def test_more_columns_than_rows_are_counted_after_dropping(frame):
    wide = "y ~ " + " + ".join(f"I({k} * x)" for k in range(1, 12))
    samples.assert_same_fit(fit(wide, frame[:10]), fit("y ~ x", frame[:10]))


def test_a_dask_frame_drops_the_same_columns(frame):
    with dask.config.set(scheduler="synchronous"):
        lazy = fit("y ~ g * C(w)", dd.from_pandas(frame, 2))
        assert_allclose(lazy.predict().compute(), fit("y ~ g * C(w)", frame).predict())


@pytest.mark.parametrize(("formula", "options"), [("y ~ a + b + g", {}), ("y ~ g", {"drop_cols": ["Intercept"]})])
def test_pairwise_tests_read_the_right_coefficients(formula, options, frame):
    found = fit(formula, frame.assign(a=frame["w"] > 1, b=frame["w"] > 1), **options)
    first, second = found.params[["g[T.b]", "g[T.c]"]]
    assert_allclose(found.t_test_pairwise("g").result_frame["coef"], [first, second, second - first])


def test_pairwise_tests_refuse_levels_that_the_data_confound(frame):
    with pytest.raises(ValueError, match="cannot tell all of these levels apart"):
        fit("y ~ g + h", frame.assign(h=np.where(frame["g"] == "a", "p", "q"))).t_test_pairwise("g")
