"""Untidy and wrong inputs, for every model and both formula engines."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import samples
from numpy.testing import assert_allclose

import mixreg


class Case:
    def __init__(self, kernel, mixing):
        self.kernel, self.mixing, self.shape = kernel, mixing, samples.SHAPE[kernel]
        self.frame = samples.simulated(kernel, mixing, 120, seed=1)

    def model(self, formula="y ~ x", frame=None, **options):
        return samples.model(self.kernel, self.mixing, formula, self.frame if frame is None else frame, **options)

    def fit(self, *arguments, **options):
        return samples.fit(self.model(*arguments, **options))


@pytest.fixture(params=samples.KERNELS, ids=lambda family: family[0])
def case(request, engine):
    return Case(*request.param)


def test_incomplete_rows_are_dropped_everywhere_at_once(case):
    frame = case.frame.assign(w=case.frame["w"].astype(float), o=case.frame["z"] / 10, unused=np.nan)
    for row, column in enumerate(["x", "z", "w", "o", "g", "y"]):
        frame.loc[row, column] = np.nan
    frame.index = [7] * 60 + list(range(60))
    options = {"submodels": {case.shape: "~ z"}, "offset": "o"}
    before = frame.copy()
    result = case.fit("y ~ center(x) + g", frame, freq_weights=frame["w"].to_numpy(), **options)
    samples.assert_same_fit(result, case.fit("y ~ center(x) + g", frame.iloc[6:], freq_weights="w", **options))
    assert "6 rows with missing values were dropped" in str(result.summary())
    assert result.fittedvalues.index.equals(frame.index[6:])
    pd.testing.assert_frame_equal(frame, before)
    with pytest.raises(ValueError, match=r"'y' is missing on 1 row \(7\).*missing='drop'"):
        case.model("y ~ x", frame, missing="raise")


def test_arrays_take_missing_and_subset(case):
    design = np.c_[np.ones(120), case.frame["x"]]
    design[3, 1] = np.nan
    make, chosen = samples.MODELS[case.kernel], np.arange(120) < 100
    with pytest.raises(ValueError, match="missing='drop'"):
        make(case.frame["y"], design)
    result = samples.fit(make(case.frame["y"], design, missing="drop", subset=chosen, freq_weights=case.frame["w"]))
    samples.assert_same_fit(result, case.fit(subset=case.frame.index[:100].drop(3), freq_weights="w"))


def test_odd_types_give_the_plain_fit(case):
    plain = case.frame.assign(
        x=case.frame["x"].astype("float32").astype(float), b=case.frame["z"] > 0, w=case.frame["w"] * 40
    )
    formula = "y ~ x + g + b + I(w ** 2)"
    expected = case.fit(formula, plain)
    for frame in [
        plain.convert_dtypes(),
        plain.convert_dtypes(dtype_backend="pyarrow"),
        plain.astype({"x": "float32", "w": "int8", "g": object}),
        plain.astype(object),
        plain.assign(g=pd.Categorical(plain["g"], ["unused", "a", "b", "c"])),
        plain.sample(frac=1, random_state=0),
        pl.from_pandas(plain),
        plain.to_dict("list"),
    ]:
        result = case.fit(formula, frame)
        samples.assert_same_fit(result, expected)
        assert list(result.params.index) == list(expected.params.index)
        assert_allclose(np.sort(result.predict(frame)), np.sort(expected.predict()), rtol=1e-7)


def test_awkward_names_and_the_callers_variables(case):
    expected = case.fit("y ~ I(x / 2) + z")
    frame = case.frame.rename(columns={"y": "coût total", "x": "âge"}).drop(columns="z")
    outside = case.frame["z"].to_numpy()  # noqa: F841

    def halve(x):
        return x / 2

    made = samples.MODELS[case.kernel].from_formula("Q('coût total') ~ halve(âge) + outside", frame)
    samples.assert_same_fit(samples.fit(made), expected)


def test_a_series_is_matched_by_label(case):
    samples.assert_same_fit(case.fit(freq_weights=case.frame["w"][::-1]), case.fit(freq_weights="w"))
    with pytest.raises(ValueError, match="index of offset does not match"):
        case.model(offset=pd.Series(0.0, case.frame.index + 1))


def test_editing_the_data_after_the_fit_changes_nothing(case):
    y, design, weights = case.frame["y"].to_numpy(copy=True), np.c_[np.ones(120), case.frame["x"]], np.ones(120)
    expected = case.fit()
    results = [case.fit(), samples.fit(samples.MODELS[case.kernel](y, design, freq_weights=weights))]
    y[:], design[:], weights[:], case.frame.loc[:, ["x", "y"]] = 0, 0, 0, 0
    for result in results:
        assert_allclose(result.predict(), expected.predict())
        assert np.isfinite(result.llnull)
    assert_allclose(results[0].llnull, results[1].llnull)


def test_prediction_for_new_rows(case):
    frame = case.frame.assign(o=case.frame["z"] / 10)
    result = case.fit("y ~ center(x) + g + C(w) + bs(z, df=4)", frame, offset="o", submodels={case.shape: "~ z"})
    new = frame.iloc[[5, 2, 9]].drop(columns="y").set_axis(["a", "a", "b"])
    new.iloc[1, 0] = np.nan
    for which in ("mean", "variance", case.shape):
        found = result.predict(new, which=which)
        assert found.index.equals(new.index)
        assert_allclose(found, result.predict(which=which).iloc[[5, 2, 9]] * [1, np.nan, 1])
    assert_allclose(result.predict(new.iloc[0].to_dict()), result.predict().iloc[5])
    assert len(result.predict(new.iloc[:0])) == 0
    for broken, message in [
        (new.assign(g="new"), "'g' has the level 'new'"),
        (new.assign(w=9), "'w' has the level 9"),
        (new.drop(columns="o"), "lack the offset column 'o'"),
        (new.drop(columns="x"), r"lack the column \['x'\]"),
        (new.assign(x="1,5"), "'x' is not numeric"),
    ]:
        with pytest.raises(ValueError, match=message):
            result.predict(broken)


def test_an_unseen_level_of_an_expression(case):
    with pytest.raises(ValueError, match="C\\(w // 2\\)"):
        case.fit("y ~ C(w // 2)").predict({"w": [8]})


def test_errors_name_their_cause(case):
    frame = case.frame
    for formula, data, message in [
        ("y ~ x", frame.assign(y="$1,200"), r"'y' is not numeric.*'\$1,200'"),
        ("np.log(y) ~ x", frame.assign(y="1,2"), "'y' in the response is not numeric.*'1,2'"),
        ("y ~ x", frame.assign(y=np.where(frame.index == 4, np.inf, frame["y"])), r"infinite on 1 row \(4\)"),
        ("y ~ x", frame.assign(x=np.where(frame.index == 4, np.inf, frame["x"])), r"'x' is infinite on 1 row"),
        ("y ~ x + z + twin", frame.assign(twin=3 * frame["x"]), r"\['x', 'twin'\] are collinear"),
        ("y ~ x + far", frame.assign(far=frame["x"] + 1e6), "'far' is a linear combination"),
        ("y ~ x + z", frame.iloc[:3], "Too few rows: 3 rows for"),
        ("y ~ x", frame.assign(y=frame["y"].max()), "constant"),
        ("y ~ x", frame.iloc[:0], "no rows"),
        ("y ~ x", frame.assign(x=np.nan), "no rows to fit after dropping 120"),
        ("y ~ absent", frame, "'absent', which is not among the columns"),
        ("~ x", frame, "needs a response"),
    ]:
        with pytest.raises(ValueError, match=message):
            case.model(formula, data)
    for options, error, message in [
        ({"weights": frame["w"]}, TypeError, "Did you mean 'freq_weights'"),
        ({"colour": 1}, TypeError, "unexpected keyword argument 'colour'"),
        ({"freq_weights": -frame["w"]}, ValueError, "freq_weights must be finite and not negative"),
        ({"offset": np.zeros(5)}, ValueError, "offset has 5 rows"),
        ({"submodels": {"kappa": "~ z"}}, ValueError, case.shape),
        ({"link": "log"}, TypeError, "link object"),
    ]:
        with pytest.raises(error, match=message):
            case.model(**options)
    with pytest.raises(TypeError, match="Did you mean 'maxiter'"):
        case.model().fit(max_iter=3)


@pytest.mark.parametrize(
    ("kernel", "value", "message"),
    [
        ("gega", 0, r"'y' must be positive.*exactly 0 on 2 rows \('c', 'e'\).*submodels=\{\"zero\""),
        ("gega", -1, "negative"),
        ("pig", 0, r"in \(0, 1\).*submodels=\{\"zero\""),
        ("pig", 1, r"submodels=\{\"one\""),
        ("pig", 45, "percent"),
    ],
)
def test_a_response_outside_the_support(kernel, value, message):
    y = pd.Series([0.1, 0.5, value, 0.3, value, 0.8], list("abcdef"), name="y")
    with pytest.raises(ValueError, match=message):
        samples.MODELS[kernel](y)


def test_an_exact_fit_is_refused():
    x = np.arange(8.0)
    with pytest.raises(ValueError, match="exactly"):
        mixreg.GeGaModel(np.exp(1 + x / 3), np.c_[np.ones(8), x])


@pytest.mark.parametrize("term", ["C(id)", "name", "C(id // 2)", "C(id % 300):C(id // 300)"])
def test_a_design_that_would_not_fit_in_memory_is_refused_at_once(term, engine):
    frame = samples.simulated("gega", "invgamma", 100_000).assign(
        id=lambda f: f.index, name=lambda f: f.index.astype(str)
    )
    for formula, submodels in ((f"y ~ x + {term}", None), ("y ~ x", {"alpha": f"~ {term}"})):
        with pytest.raises(ValueError, match=r"would make about .* limit of 2 GB.*max_design_gb") as caught:
            mixreg.GeGaModel.from_formula(formula, frame, submodels=submodels)
        assert term.replace(" ", "") in str(caught.value).replace(" ", "")


def test_the_limit_on_a_design_can_be_moved(case):
    with pytest.raises(ValueError, match="'g'"):
        case.model("y ~ g + C(x > 0)", max_design_gb=1e-6)
    assert len(case.model("y ~ g + C(x > 0)", max_design_gb=1e-5).exog_names) > 4


def test_gaps_in_two_designs_whose_columns_share_a_name(case):
    y, (first, second) = case.frame["y"].to_numpy(), (np.c_[np.ones(120), case.frame[name]] for name in "xz")
    first[0, 1] = second[1, 1] = np.nan
    made = samples.MODELS[case.kernel](y, first, submodels={case.shape: second}, missing="drop")
    assert_allclose(samples.fit(made).llf, case.fit(frame=case.frame[2:], submodels={case.shape: "~ z"}).llf)
