"""Frames that share memory, are edited later, or come in the types of Arrow, Dask and single precision."""

import numpy as np
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose, assert_array_equal

import mixreg


@pytest.fixture
def rows():
    return samples.simulated(*samples.GEGA)


def test_a_fit_is_safe_from_edits_of_the_array_behind_its_frame(engine, rows):
    array = rows[["y", "x", "w", "z"]].to_numpy(float, copy=True)
    fit = samples.model(*samples.GEGA, "y ~ x + C(w)", pd.DataFrame(array, columns=list("yxwz"), copy=False)).fit()

    def answers():
        return np.r_[fit.marginal_means("w").summary_frame()["estimate"], fit.calibration("z")["observed"]]

    before = answers()
    array[:, [1, 3]] = array[::-1, [1, 3]] + 5
    assert_array_equal(answers(), before)


def test_a_fit_is_safe_from_edits_of_its_dask_frame(rows):
    frame = pytest.importorskip("dask.dataframe").from_pandas(rows, npartitions=2)
    fit = samples.model(*samples.GEGA, "y ~ x", frame).fit()
    expected = samples.model(*samples.GEGA, "y ~ x", rows).fit()
    frame["y"], frame["x"] = frame["y"] * 2, frame["x"] + 1
    assert_allclose(fit.predict().compute(), expected.predict())
    assert_allclose(fit.lr_test("x = 0.4").statistic, expected.lr_test("x = 0.4").statistic, atol=1e-6)


def test_residuals_can_be_taken_on_a_wide_parquet_folder(rows, tmp_path):
    dd = pytest.importorskip("dask.dataframe")
    wide = pd.concat([rows.assign(**{f"unused{k}": 1.0 for k in range(40)})] * 5, ignore_index=True)
    dd.from_pandas(wide, npartitions=8).to_parquet(tmp_path, write_index=False)
    frame, fit = dd.read_parquet(tmp_path), samples.model(*samples.GEGA, "y ~ x", rows).fit()
    assert_allclose((frame["y"] - fit.predict(frame)).compute(), wide["y"] - fit.predict(wide))


@pytest.mark.parametrize("formula", ["y ~ x + g", "y ~ g + s(x, by=g)", "y ~ x + (1 | g)"])
def test_arrow_dictionaries_give_the_answers_of_categories(engine, rows, tmp_path, formula):
    pytest.importorskip("pyarrow")
    rows["y"] *= rows["g"].map({"a": 1.0, "b": 2.0, "c": 4.0})
    rows["g"] = pd.Categorical(rows["g"].mask(rows.index == 5), ["c", "a", "b"])
    rows.to_parquet(tmp_path / "rows.parquet")
    arrow = pd.read_parquet(tmp_path / "rows.parquet", dtype_backend="pyarrow")
    types = arrow.dtypes.copy()

    def answers(frame):
        fit = samples.fit(samples.model(*samples.GEGA, formula, frame))
        found = [fit.params, fit.predict(frame), fit.get_margeff(by="variable", random="fitted").margeff]
        found += [fit.get_prediction(frame, average=True, by=frame["g"]).predicted, fit.calibration("g")["ratio"]]
        return np.concatenate(found + ([] if "|" in formula else [fit.marginal_means("g").summary_frame()["estimate"]]))

    assert_allclose(answers(arrow), answers(rows))
    assert arrow.dtypes.equals(types)


def test_shares_in_single_precision_are_seen_to_add_up(engine, rows):
    shares = pd.DataFrame(np.random.default_rng(0).dirichlet([2, 2, 2], len(rows)), columns=list("abc"))
    single, double = (pd.concat([rows, shares.astype(kind)], axis=1) for kind in ("float32", "float64"))
    with pytest.raises(ValueError, match=r"\['Intercept', 'a', 'b', 'c'\] are collinear"):
        samples.model(*samples.GEGA, "y ~ x + a + b + c", single)
    found, expected = (samples.model(*samples.GEGA, "y ~ a + b + c", x, aliased="drop").fit() for x in (single, double))
    assert_allclose(found.predict(single), expected.predict(double), rtol=1e-5)


def test_powers_of_years_in_single_precision_are_not_taken_for_aliases(rows):
    years = (2018 + rows.index % 5).to_numpy("float32")
    assert mixreg.GeGaModel(rows["y"], np.c_[years**0, years, years**2], aliased="drop").aliased == []


@pytest.mark.parametrize("is_sparse", [False, True])
def test_splines_of_scikit_learn_in_single_precision_predict_as_in_double(rows, is_sparse):
    pytest.importorskip("sklearn")
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import SplineTransformer

    from mixreg.sklearn import MixtureRegressor

    single, double = (
        make_pipeline(SplineTransformer(sparse_output=is_sparse), MixtureRegressor()).fit(features, rows["y"])
        for features in (rows[["x", "z"]].astype("float32"), rows[["x", "z"]])
    )
    assert_allclose(single[-1].coef_, double[-1].coef_, atol=1e-3)
    assert_allclose(single.predict(rows[["x", "z"]].astype("float32")), double.predict(rows[["x", "z"]]), rtol=1e-4)
