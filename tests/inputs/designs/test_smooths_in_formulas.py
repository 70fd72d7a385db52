"""Reading s() from a formula, and making its columns for any rows."""

import numpy as np
import pandas as pd
import pytest
from curves import assert_same_curves, curved, fitted
from samples import POISSON, model
from statsmodels.tools.sm_exceptions import SpecificationWarning

import mixreg

FRAME = curved()
GAPS = FRAME.assign(x=FRAME.x.mask(FRAME.index % 17 == 0), g=FRAME.g.mask(FRAME.index % 19 == 0))


@pytest.mark.parametrize("formula", ["y ~ x + s(x)", "y ~ s(center(x))", "y ~ s(3 * x)", "y ~ s(x, by=None)"])
def test_other_spellings_give_the_same_curve(engine, formula):
    assert_same_curves(fitted(formula, FRAME), fitted("y ~ s(x)", FRAME), FRAME)


def test_a_line_in_the_formula_takes_one_degree_of_freedom_from_the_smooth():
    whole, rest = (fitted(formula, FRAME).smooths.loc["s(x)", "edf"] for formula in ("y ~ s(x)", "y ~ x + s(x)"))
    assert whole - rest == pytest.approx(1, abs=1e-4)


def test_a_curve_alone_has_a_mean_of_zero(engine):
    assert fitted("y ~ 0 + s(x)", FRAME).predict(which="linear").mean() == pytest.approx(0, abs=1e-10)


def test_levels_that_share_a_curve_need_no_more_than_their_own_lines():
    assert_same_curves(fitted("y ~ g + s(x) + s(x, by=g)", FRAME), fitted("y ~ g * x + s(x)", FRAME), FRAME, 1e-3)


def test_curves_by_level_without_the_factor_warn():
    with pytest.warns(SpecificationWarning, match="Add g to the formula"):
        model(*POISSON, "y ~ s(x, by=g)", FRAME)


@pytest.mark.parametrize("k", [3, 4, 5, 17, 40])
def test_k_counts_the_functions_with_the_constant(k):
    result = fitted(f"y ~ s(x, k={k})", FRAME)
    assert result.converged
    assert np.linalg.matrix_rank(result.model.exog) == result.model.exog.shape[1] == k


@pytest.mark.parametrize("count", [2, 3, 4])
def test_few_values_with_a_strong_effect_act_as_a_factor(count):
    frame = FRAME.assign(v=FRAME.id % count, y=FRAME.y + 60 * (FRAME.id % count % 2))
    smooth, factor = fitted("y ~ s(v)", frame), fitted("y ~ C(v)", frame)
    assert len(smooth.params) == len(factor.params)
    assert_same_curves(smooth, factor, frame, 0.01)


def test_values_that_differ_by_rounding_are_one():
    tenths = FRAME.id % 5
    noisy = FRAME.assign(v=np.where(FRAME.z > 0, (tenths + 3) * 0.1, (tenths + 3) / 10))
    assert noisy.v.nunique() > 5
    assert model(*POISSON, "y ~ s(v)", noisy).exog.shape[1] == 5


@pytest.mark.parametrize(("end", "side"), [(FRAME.x.min(), -1), (FRAME.x.max(), 1)])
def test_a_curve_goes_on_along_its_tangent(end, side):
    x = end + side * np.array([-1e-7, 0, 0.5, 40])
    slopes = np.diff(fitted("y ~ s(x)", FRAME).predict(pd.DataFrame({"x": x}), which="linear")) / np.diff(x)
    np.testing.assert_allclose(slopes, slopes[0], rtol=1e-5)


def test_a_cyclic_curve_repeats_itself():
    result = fitted("y ~ s(x, cyclic=(0, 1))", FRAME)
    np.testing.assert_allclose(result.predict(FRAME.assign(x=FRAME.x - 3)), result.predict(), rtol=1e-10)


def test_incomplete_rows_play_no_part(engine):
    assert_same_curves(*(fitted("y ~ g + s(x, by=g)", frame) for frame in (GAPS, GAPS.dropna())), FRAME, 1e-9)


def test_incomplete_rows_predict_nan():
    assert fitted("y ~ g + s(x, by=g)", FRAME).predict(GAPS).isna().equals(GAPS.isna().any(axis=1))


def test_rows_of_no_weight_place_no_knots():
    weighted = fitted("y ~ s(x)", FRAME, freq_weights=1 * (FRAME.x < 0.8))
    assert_same_curves(weighted, fitted("y ~ s(x)", FRAME[FRAME.x < 0.8]), FRAME, 1e-9)


def test_aliased_columns_are_dropped_beside_a_smooth():
    dropped = fitted("y ~ z + I(2 * z) + x + s(x)", FRAME, aliased="drop")
    assert_same_curves(dropped, fitted("y ~ z + s(x)", FRAME), FRAME)


def test_a_wide_factor_beside_a_smooth_is_its_columns_written_out():
    frame = curved(size=3000).assign(f=lambda x: x.index % 100)
    columns = pd.get_dummies(frame.f, drop_first=True).to_numpy(float)
    written = mixreg.MixedPoissonModel.from_formula("y ~ columns + s(x)", frame, eval_env={"columns": columns}).fit()
    coded = fitted("y ~ C(f) + s(x)", frame)
    np.testing.assert_allclose(coded.params, written.params, atol=1e-5)
    pd.testing.assert_frame_equal(coded.smooths, written.smooths, rtol=1e-4)


def test_a_callers_own_function_wins(engine):
    def s(values):
        return values**2

    own = mixreg.MixedPoissonModel.from_formula("y ~ s(x)", FRAME).fit()
    np.testing.assert_allclose(own.params, fitted("y ~ v", FRAME.assign(v=s(FRAME.x))).params)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("s(x, k=2)", "at least 3"),
        ("s(x, k=3.5)", "whole number"),
        ("s(x, z, w, y)", "one to three variables"),
        ("s(x, bs='cc')", "It has no bs="),
        ("s(g)", "one column of numbers"),
        ("s(x, by='g')", "without quotes"),
        ("s(x, cyclic=True)", "two ends of the period"),
        ("s(x, cyclic=(1, 0))", "two ends of the period"),
        ("s(x):g", "a term of its own"),
        ("s(x) + s(x, k=5)", "twice"),
        ("s(0 * x)", "only one value"),
        ("s(x, k=5000)", "Lower k"),
    ],
)
def test_a_bad_term_is_explained(term, message):
    with pytest.raises(ValueError, match=message):
        model(*POISSON, f"y ~ {term}", FRAME)


def test_a_new_level_has_no_curve():
    with pytest.raises(ValueError, match="'q', for which the fit has no curve"):
        fitted("y ~ g + s(x, by=g)", FRAME).predict(FRAME.assign(g="q"))


def test_dask_gives_the_fit_and_predictions_of_memory():
    lazy = pytest.importorskip("dask.dataframe").from_pandas(GAPS, 3)
    formula = "y ~ g + z + s(x, by=g) + s(z, k=5)"
    spread, whole = (fitted(formula, frame, freq_weights="w") for frame in (lazy, GAPS))
    pd.testing.assert_frame_equal(spread.smooths, whole.smooths, atol=1e-6)
    np.testing.assert_allclose(spread.predict(lazy).compute(), whole.predict(GAPS), rtol=1e-7)
