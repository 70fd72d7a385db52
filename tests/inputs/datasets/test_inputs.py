"""Untidy and wrong inputs, for every model and both formula engines."""

import functools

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


MIXING_OF = dict(samples.KERNELS)


@pytest.fixture(params=MIXING_OF)
def case(request, engine):
    return Case(request.param, MIXING_OF[request.param])


@pytest.fixture
def shared(case, engine):
    """`shared(make)` is `make(case)`, made once for each model and engine. Tests must leave it as it is."""
    return lambda make: _made_once(make, case.kernel, case.mixing, engine)


@functools.cache
def _made_once(make, kernel, mixing, engine):
    return make(Case(kernel, mixing))


def with_gaps(case):
    """A frame with a repeated label, whose first six rows each lack another column."""
    frame = case.frame.assign(w=case.frame["w"].astype(float), o=case.frame["z"] / 10, unused=np.nan)
    for row, column in enumerate(["x", "z", "w", "o", "g", "y"]):
        frame.loc[row, column] = np.nan
    return frame.set_axis([7] * 60 + list(range(60)))


def fit_every_column(case, frame, weights):
    return case.fit("y ~ center(x) + g", frame, freq_weights=weights, submodels={case.shape: "~ z"}, offset="o")


def fit_with_gaps(case):
    frame = with_gaps(case)
    return fit_every_column(case, frame, frame["w"].to_numpy()), frame


def test_incomplete_rows_are_dropped_everywhere_at_once(case, shared):
    result, frame = shared(fit_with_gaps)
    samples.assert_same_fit(result, fit_every_column(case, frame.iloc[6:], "w"))


def test_the_summary_counts_the_dropped_rows(shared):
    result, _ = shared(fit_with_gaps)
    assert "6 rows with missing values were dropped" in str(result.summary())


def test_fitted_values_have_the_labels_of_the_complete_rows(shared):
    result, frame = shared(fit_with_gaps)
    assert result.fittedvalues.index.equals(frame.index[6:])


def test_dropping_rows_leaves_the_callers_frame_alone(case, shared):
    _, frame = shared(fit_with_gaps)
    pd.testing.assert_frame_equal(frame, with_gaps(case))


def test_missing_raise_names_the_column_and_the_row(case):
    with pytest.raises(ValueError, match=r"'y' is missing on 1 row \(7\).*missing='drop'"):
        case.model("y ~ x", with_gaps(case), missing="raise")


def design_with_a_gap(case):
    design = np.c_[np.ones(120), case.frame["x"]]
    design[3, 1] = np.nan
    return design


def test_arrays_with_a_gap_are_refused_by_default(case):
    with pytest.raises(ValueError, match="missing='drop'"):
        samples.MODELS[case.kernel](case.frame["y"], design_with_a_gap(case))


def test_arrays_take_missing_and_subset(case):
    options = {"missing": "drop", "subset": np.arange(120) < 100, "freq_weights": case.frame["w"]}
    result = samples.fit(samples.MODELS[case.kernel](case.frame["y"], design_with_a_gap(case), **options))
    samples.assert_same_fit(result, case.fit(subset=case.frame.index[:100].drop(3), freq_weights="w"))


TYPED_FORMULA = "y ~ x + g + b + I(w ** 2)"
ODD_TYPES = {
    "nullable": lambda plain: plain.convert_dtypes(),
    "pyarrow": lambda plain: plain.convert_dtypes(dtype_backend="pyarrow"),
    "narrow": lambda plain: plain.astype({"x": "float32", "w": "int8", "g": object}),
    "object": lambda plain: plain.astype(object),
    "unused level": lambda plain: plain.assign(g=pd.Categorical(plain["g"], ["unused", "a", "b", "c"])),
    "shuffled": lambda plain: plain.sample(frac=1, random_state=0),
    "polars": pl.from_pandas,
    "dict": lambda plain: plain.to_dict("list"),
}


def fit_plain_types(case):
    frame = case.frame
    plain = frame.assign(x=frame["x"].astype("float32").astype(float), b=frame["z"] > 0, w=frame["w"] * 40)
    return case.fit(TYPED_FORMULA, plain), plain


@pytest.mark.parametrize("kind", ODD_TYPES)
@pytest.mark.parametrize("case", samples.studies_except(MIXING_OF, "gega", "poisson"), indirect=True)
def test_odd_types_give_the_plain_fit(case, shared, kind):
    expected, plain = shared(fit_plain_types)
    frame = ODD_TYPES[kind](plain)
    result = case.fit(TYPED_FORMULA, frame)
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


def test_a_series_with_other_labels_is_refused(case):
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


def fit_and_new_rows(case):
    """A fit, and its rows 5, 2 and 9 under other labels, with a gap in the second."""
    frame = case.frame.assign(o=case.frame["z"] / 10)
    result = case.fit("y ~ center(x) + g + C(w) + bs(z, df=4)", frame, offset="o", submodels={case.shape: "~ z"})
    new = frame.iloc[[5, 2, 9]].drop(columns="y").set_axis(["a", "a", "b"])
    new.iloc[1, 0] = np.nan
    return result, new


@pytest.mark.parametrize("which", ["mean", "variance", "shape"])
def test_new_rows_are_predicted_as_the_fitted_ones_and_keep_their_labels(case, shared, which):
    result, new = shared(fit_and_new_rows)
    which = case.shape if which == "shape" else which
    found = result.predict(new, which=which)
    assert found.index.equals(new.index)
    assert_allclose(found, result.predict(which=which).iloc[[5, 2, 9]] * [1, np.nan, 1])


def test_a_dict_of_scalars_is_one_new_row(shared):
    result, new = shared(fit_and_new_rows)
    assert_allclose(result.predict(new.iloc[0].to_dict()), result.predict().iloc[5])


def test_no_new_rows_give_no_predictions(shared):
    result, new = shared(fit_and_new_rows)
    assert len(result.predict(new.iloc[:0])) == 0


BAD_NEW_ROWS = {
    "unseen text level": (lambda new: new.assign(g="new"), "'g' has the level 'new'"),
    "unseen numeric level": (lambda new: new.assign(w=9), "'w' has the level 9"),
    "no offset": (lambda new: new.drop(columns="o"), "lack the offset column 'o'"),
    "no covariate": (lambda new: new.drop(columns="x"), r"lack the column \['x'\]"),
    "text for a number": (lambda new: new.assign(x="1,5"), "'x' is not numeric"),
}


@pytest.mark.parametrize(("spoil", "message"), BAD_NEW_ROWS.values(), ids=BAD_NEW_ROWS)
def test_bad_new_rows_are_refused_with_the_cause(shared, spoil, message):
    result, new = shared(fit_and_new_rows)
    with pytest.raises(ValueError, match=message):
        result.predict(spoil(new))


def test_an_unseen_level_of_an_expression(case):
    with pytest.raises(ValueError, match="C\\(w // 2\\)"):
        case.fit("y ~ C(w // 2)").predict({"w": [8]})


def infinite_on_row_4(column):
    return lambda frame: frame.assign(**{column: np.where(frame.index == 4, np.inf, frame[column])})


BAD_DATA = {
    "text response": ("y ~ x", lambda f: f.assign(y="$1,200"), r"'y' is not numeric.*'\$1,200'"),
    "log of text": ("np.log(y) ~ x", lambda f: f.assign(y="1,2"), "'y' in the response is not numeric.*'1,2'"),
    "infinite response": ("y ~ x", infinite_on_row_4("y"), r"infinite on 1 row \(4\)"),
    "infinite covariate": ("y ~ x", infinite_on_row_4("x"), r"'x' is infinite on 1 row"),
    "multiple of a column": ("y ~ x + z + twin", lambda f: f.assign(twin=3 * f["x"]), r"\['x', 'twin'\] are collinear"),
    "shifted column": ("y ~ x + far", lambda f: f.assign(far=f["x"] + 1e6), "'far' is a linear combination"),
    "too few rows": ("y ~ x + z", lambda f: f.iloc[:3], "Too few rows: 3 rows for"),
    "constant response": ("y ~ x", lambda f: f.assign(y=f["y"].max()), "constant"),
    "no rows": ("y ~ x", lambda f: f.iloc[:0], "no rows"),
    "no complete rows": ("y ~ x", lambda f: f.assign(x=np.nan), "no rows to fit after dropping 120"),
}


@pytest.mark.parametrize(("formula", "spoil", "message"), BAD_DATA.values(), ids=BAD_DATA)
def test_bad_data_are_refused_with_the_cause(case, formula, spoil, message):
    with pytest.raises(ValueError, match=message):
        case.model(formula, spoil(case.frame))


@pytest.mark.parametrize(
    ("formula", "message"), [("y ~ absent", "'absent', which is not among the columns"), ("~ x", "needs a response")]
)
def test_a_bad_formula_is_refused_with_the_cause(case, formula, message):
    with pytest.raises(ValueError, match=message):
        case.model(formula)


BAD_OPTIONS = {
    "misnamed weights": (
        {"weights": pd.Series(np.ones(120))},
        TypeError,
        "(?s)freq_weights.*var_weights.*sampling_weights",
    ),
    "unknown keyword": ({"colour": 1}, TypeError, "unexpected keyword argument 'colour'"),
    "negative weights": (
        {"freq_weights": -pd.Series(np.ones(120))},
        ValueError,
        "freq_weights must be finite and not negative",
    ),
    "short offset": ({"offset": np.zeros(5)}, ValueError, "offset has 5 rows"),
    "link as text": ({"link": "log"}, TypeError, "link object"),
}


@pytest.mark.parametrize(("options", "error", "message"), BAD_OPTIONS.values(), ids=BAD_OPTIONS)
def test_a_bad_option_is_refused_with_the_cause(case, options, error, message):
    with pytest.raises(error, match=message):
        case.model(**options)


def test_an_unknown_submodel_is_answered_with_the_known_ones(case):
    with pytest.raises(ValueError, match=case.shape):
        case.model(submodels={"kappa": "~ z"})


def test_a_misspelt_option_of_fit_gets_a_suggestion(case):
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


@pytest.fixture(scope="module")
def many_levels():
    return samples.simulated("gega", "invgamma", 100_000).assign(
        id=lambda f: f.index, name=lambda f: f.index.astype(str)
    )


@pytest.mark.parametrize("place", ["mean", "submodel"])
@pytest.mark.parametrize("term", ["C(id)", "name", "C(id // 2)", "C(id % 300):C(id // 300)"])
def test_a_design_that_would_not_fit_in_memory_is_refused_at_once(many_levels, term, place, engine):
    formula, submodels = (f"y ~ x + {term}", None) if place == "mean" else ("y ~ x", {"alpha": f"~ {term}"})
    with pytest.raises(ValueError, match=r"would make about .* cap of 2 GB.*max_design_gb") as caught:
        mixreg.GeGaModel.from_formula(formula, many_levels, submodels=submodels)
    assert term.replace(" ", "") in str(caught.value).replace(" ", "")


def test_the_cap_on_a_design_can_be_moved(case):
    with pytest.raises(ValueError, match="'g'"):
        case.model("y ~ g + C(x > 0)", max_design_gb=1e-6)
    assert len(case.model("y ~ g + C(x > 0)", max_design_gb=1e-5).exog_names) > 4


def test_gaps_in_two_designs_whose_columns_share_a_name(case):
    y, (first, second) = case.frame["y"].to_numpy(), (np.c_[np.ones(120), case.frame[name]] for name in "xz")
    first[0, 1] = second[1, 1] = np.nan
    made = samples.MODELS[case.kernel](y, first, submodels={case.shape: second}, missing="drop")
    assert_allclose(samples.fit(made).llf, case.fit(frame=case.frame[2:], submodels={case.shape: "~ z"}).llf)
