"""Formulas that an engine would misread in silence: each gives the right fit, or an error that says what to write."""

import pickle

import numpy as np
import pandas as pd
import pytest
import samples
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning

import mixreg

pytestmark = pytest.mark.usefixtures("engine")


@pytest.fixture
def frame():
    rng, frame = np.random.default_rng(1), samples.simulated("pig", None, 150)
    return frame.assign(
        kids=rng.integers(0, 4, 150),
        site=rng.integers(1, 9, 150),
        pop=rng.integers(1_000_000, 9_000_000, 150),
        a=rng.random(150) < 0.3,
        b=rng.random(150) < 0.4,
        t=rng.uniform(0.5, 2, 150),
        edu=pd.Categorical.from_codes(
            2 * rng.integers(0, 3, 150), ["none", "some", "school", "bachelor", "master"], True
        ),
    )


def fit(formula, frame, **options):
    return mixreg.PIGModel.from_formula(formula, frame, eval_env=1, **options).fit()


def by_hand(x):
    return x - x.mean()


ACROSS_ROWS = [
    "I(x - x.mean())",
    "I(x / x.max())",
    "I(x.rank())",
    "I(x.cumsum())",
    "I(x > x.median())",
    "I(x.clip(upper=x.quantile(0.99)))",
    "I(x.groupby(g).transform('mean'))",
    "pd.qcut(x, 3)",
    "C(pd.cut(x, 3))",
    "I(g.astype('category').cat.codes)",
    "bs(x - x.mean(), df=3)",
    "by_hand(x)",
    "I(x.shift())",
]


@pytest.mark.parametrize("term", ACROSS_ROWS)
def test_a_term_that_looks_across_rows_cannot_predict_for_others(term, frame):
    with pytest.raises(ValueError, match=r"depends on other rows.*center\(x\)"):
        fit(f"y ~ {term}", frame).predict(frame[:20])


@pytest.mark.parametrize("term", ACROSS_ROWS)
def test_a_term_that_looks_across_rows_still_predicts_for_the_fits_own(term, frame):
    found = fit(f"y ~ {term}", frame)
    assert_allclose(found.predict(frame).dropna(), found.predict())


@pytest.mark.parametrize(
    "formula", [{"formula": "y ~ by_hand(x)"}, {"formula": "y ~ z", "submodels": {"phi": "by_hand(x)"}}]
)
def test_a_term_that_looks_across_rows_has_no_effect_by_variable(formula, frame):
    with pytest.raises(ValueError, match=r"'by_hand\(x\)'.*center\(x\)"):
        fit(frame=frame, **formula).get_margeff(by="variable")


def test_the_refusal_survives_saving_without_rows(frame):
    found = fit("y ~ I(x - x.mean())", frame)
    found.remove_data()
    with pytest.raises(ValueError, match="depends on other rows"):
        pickle.loads(pickle.dumps(found)).predict(frame[:1])


def test_a_mean_taken_from_the_callers_frame_is_a_constant(frame):
    found = fit("y ~ I(x - frame['x'].mean())", frame)
    expected = fit("y ~ x", frame).predict(frame[:1])
    new, frame["x"] = frame[:1].copy(), 0.0
    assert_allclose(found.predict(new), expected)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ kids | site", "submodels="),
        ("y ~ x + kids | site + z", "submodels="),
        ("y | kids ~ x", "submodels="),
        ("y ~ x:(1 | site)", "random effect"),
        ("y ~ x - (1 + x || g)", "random effect"),
        ("y ~ I(kids^2)", r"XOR.*\*\*"),
        ("y ~ I(x^2)", r"XOR.*\*\*"),
        ("y ~ np.log(1 + site^2)", r"XOR.*\*\*"),
        ("y ~ kids + kids^2", r"not a power.*\*\*"),
        ("y ~ np.log(site)^2", r"not a power.*\*\*"),
        ("y ~ I(kids | site)", "bitwise OR"),
        ("y ~ I(kids & site)", "bitwise AND"),
        ("y ~ I(~kids)", "flips its bits"),
        ("y ~ I((x > 0) + (z > 0))", "not a count"),
        ("y ~ I(a + b)", "not a count"),
        ("y ~ I(x > 0 & z > 0)", "Bracket each condition"),
        ("y ~ I(pop.astype(int) ** 3)", "integers overflow"),
        ("y ~ I(frame['pop'] ** 3)", "integers overflow"),
        ("y ~ offset(1)", r"'offset\(1\)'"),
        ("y ~ factor(g)", r"'factor\(g\)'.*Write C\(x\)"),
        ("y ~ C(g, levels=['a', 'b'])", "level 'c', which is not among its levels"),
        ("y ~ x * offset(t)", "a term of its own"),
        ("y ~ x - offset(t)", "a term of its own"),
        ("y ~ offset(g)", r"'offset\(g\)' cannot be computed"),
    ],
)
def test_syntax_that_would_be_misread_is_refused(formula, message, frame):
    with pytest.raises(ValueError, match=message):
        fit(formula, frame)


@pytest.mark.parametrize(
    ("text", "message"), [("~ x:(1 | site)", "random effect"), ("~ x * offset(t)", "a term of its own")]
)
def test_a_submodel_is_read_by_the_same_rules(text, message, frame):
    with pytest.raises(ValueError, match=message):
        fit("y ~ x", frame, submodels={"phi": text})


def test_a_tensor_of_bare_variables_warns_that_it_is_a_product(frame, engine):
    if engine == "formulaic":
        pytest.skip("It has no te().")
    with pytest.warns(SpecificationWarning, match="only the product"):
        assert fit("y ~ te(x, z)", frame).llf == pytest.approx(fit("y ~ x:z", frame).llf)


def test_a_power_outside_code_warns_that_none_was_fitted(frame):
    with pytest.warns(SpecificationWarning, match=r"I\(x \*\* 2\)"):
        assert len(fit("y ~ x + x**2", frame).params) == 3


@pytest.mark.parametrize("dtype", [bool, int])
@pytest.mark.parametrize(("operator", "logic"), [("|", np.logical_or), ("^", np.logical_xor), ("&", np.logical_and)])
def test_logic_inside_code_keeps_its_meaning(operator, logic, dtype, frame):
    expected = fit("y ~ c", frame.assign(c=1.0 * logic(frame["a"], frame["b"])))
    samples.assert_same_fit(fit(f"y ~ I(a {operator} b)", frame.astype({"a": dtype, "b": dtype})), expected)


def cube(x):
    return x * x * x


@pytest.mark.parametrize(
    "terms",
    [
        "I(pop**3)",
        "cube(pop)",
        "np.log(pop.pow(3))",
        "center(pop**3)",
        "I(pop**-1)",
        "pop:I(pop * 2):I(pop + 1)",
        "I(pop**3 > 1e20)",
        "I(pop**3) + C(pop // 3000000)",
        "C(pop**3 // 3e20)",
    ],
)
def test_integers_fit_as_their_floats_do(terms, frame):
    floats = frame.astype({"pop": float})
    one, other = fit(f"y ~ {terms}", frame), fit(f"y ~ {terms}", floats)
    samples.assert_same_fit(one, other)
    assert_allclose(one.predict(frame[:3]), other.predict(floats[:3]))


def test_integers_that_overflow_only_in_new_rows(frame):
    found = fit("y ~ cube(site)", frame)
    assert_allclose(found.predict({"site": [3_000_000]}, which="linear"), found.params[:2] @ [1, 2.7e19])


@pytest.mark.parametrize(
    ("term", "same"),
    [
        ("I(rates[site])", "I((site + 1) ** 0.5)"),
        ("I(site & 1)", "I(site % 2)"),
        ("I(site.astype(str) == '2')", "I(site == 2)"),
    ],
)
def test_code_that_needs_integers_gets_them(term, same, frame):
    rates = np.sqrt(np.arange(1, 11))  # noqa: F841
    assert_allclose(fit(f"y ~ {term}", frame).predict(frame), fit(f"y ~ {same}", frame).predict())


def test_integers_too_long_for_a_float_keep_their_digits(frame):
    found = fit("y ~ I(id % 10)", frame.assign(id=frame["pop"] * 10**10 + frame["kids"]))
    samples.assert_same_fit(found, fit("y ~ kids", frame))


@pytest.mark.parametrize("term", ["I(site > 4)", "pd.cut(site, [0, 3, 9])", "I(site // 3)", "I(1 * (site == 4))"])
def test_the_effect_of_a_variable_is_not_taken_across_a_step(term, frame):
    found = fit(f"y ~ site + {term}", frame)
    with pytest.warns(SpecificationWarning, match="leaves the steps out"):
        effect = found.get_margeff(by="variable", which="linear").margeff
    assert_allclose(effect, found.params["site"], rtol=1e-6)


def test_levels_of_integers_keep_their_names(frame):
    assert "C(kids // 2)[T.1]" in fit("y ~ C(kids // 2) + I(kids ** 3)", frame).params


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("x + offset(np.log(t))", {"exposure": "t"}),
        ("offset(np.log(t)) + x", {"exposure": "t"}),
        ("offset(z) + x + offset(np.log(t))", {"exposure": "t", "offset": "z"}),
    ],
)
def test_an_offset_in_the_formula_is_the_keywords(terms, options, frame):
    frame = frame.assign(t=frame["t"].mask(frame.index == 3))
    one = samples.fit(mixreg.MixedPoissonModel.from_formula(f"kids ~ {terms}", frame))
    other = samples.fit(mixreg.MixedPoissonModel.from_formula("kids ~ x", frame, **options))
    samples.assert_same_fit(one, other)
    assert_allclose(one.llnull, other.llnull)
    new = frame[:5].assign(t=lambda rows: 3 * rows["t"])
    assert_allclose(pickle.loads(pickle.dumps(one)).predict(new), other.predict(new))


def test_an_offset_alone_leaves_the_intercept(frame):
    samples.assert_same_fit(fit("y ~ offset(z)", frame), fit("y ~ 1", frame, offset="z"))


def test_an_offset_in_the_formula_is_not_added_twice_or_forgotten(frame):
    found = fit("y ~ x + offset(z)", frame)
    with pytest.raises(ValueError, match="its own offset"):
        found.predict(frame, offset=0)
    with pytest.raises(ValueError, match="Pass it as offset="):
        found.predict(found.model.exog, transform=False)


def test_the_effect_of_a_variable_goes_through_the_offset(frame):
    found = fit("y ~ t + offset(np.log(t))", frame)
    slopes = (found.predict(frame.assign(t=frame["t"] + 1e-6)) - found.predict()) / 1e-6
    assert_allclose(found.get_margeff(by="variable").margeff, slopes.mean(), rtol=1e-4)


def test_the_callers_own_function_named_offset_wins(frame):
    offset = np.tanh  # noqa: F841
    samples.assert_same_fit(fit("y ~ offset(x)", frame), fit("y ~ np.tanh(x)", frame))


@pytest.mark.parametrize("term", ["I(x * d['z'])", "I(d.z * x)", "times_z(x)", "center(x * d['z'])"])
@pytest.mark.parametrize("same_order", [True, False])
def test_the_callers_frame_is_paired_by_label(term, same_order, frame):
    data = frame.sort_values("x")
    d = data if same_order else frame

    def times_z(x):
        return x * d["z"]

    assert_allclose(fit(f"y ~ {term}", data).predict(), fit("y ~ I(x * z)", data).predict())


def test_the_callers_frame_is_paired_by_label_after_rows_are_dropped(frame):
    d = frame.assign(x=frame["x"].mask(frame.index % 9 == 0)).sort_values("x")
    samples.assert_same_fit(fit("y ~ I(x * d['z'])", d), fit("y ~ I(x * z)", d))


def test_the_callers_frame_is_not_paired_with_new_rows(frame):
    with pytest.raises(ValueError, match="rows from outside the data"):
        fit("y ~ I(x * frame['z'])", frame).predict(frame[10:15].reset_index())


def test_a_function_that_numbers_its_rows_afresh_is_paired_by_position(frame):
    def fresh(x):
        return pd.Series(np.tanh(x.to_numpy()))

    data = frame.sort_values("z")
    samples.assert_same_fit(fit("y ~ fresh(x)", data), fit("y ~ np.tanh(x)", data))


NO_LEVEL = [
    ("C(g.map({'a': 'A', 'b': 'B'}))", "g != 'c'"),
    ("g.map({'a': 'A', 'b': 'B'})", "g != 'c'"),
    ("C(kids.map({0: 1, 1: 2, 2: 2}))", "kids != 3"),
    ("pd.cut(z, [-0.5, 0, 0.5])", "-0.5 < z <= 0.5"),
    ("C(pd.cut(z, [-0.5, 0, 0.5]), Sum)", "-0.5 < z <= 0.5"),
]


@pytest.mark.parametrize(("term", "kept"), NO_LEVEL)
def test_rows_without_a_level_are_missing_rows(term, kept, frame):
    found, rest = fit(f"y ~ center(x) + {term}", frame), frame.query(kept)
    samples.assert_same_fit(found, fit(f"y ~ center(x) + {term}", rest))
    assert f"{len(frame) - len(rest)} rows with missing values" in str(found.summary())
    assert_allclose(found.predict(frame), found.predict().reindex(frame.index))


def test_rows_without_a_level_are_an_error_if_missing_rows_are(frame):
    with pytest.raises(ValueError, match=r"pd.cut.* is missing on"):
        fit("y ~ pd.cut(z, [-0.5, 0, 0.5])", frame, missing="raise")


def test_an_empty_bin_is_an_unused_level(frame):
    assert_allclose(fit("y ~ C(pd.cut(z, [-9, -5, 0, 5]))", frame).llf, fit("y ~ I(z > 0)", frame).llf)


@pytest.mark.parametrize(("term", "same"), [("I(edu.cat.codes)", "code"), ("I(edu >= 'bachelor')", "I(code >= 3)")])
def test_code_sees_the_callers_own_categories(term, same, frame):
    frame = frame.assign(code=frame["edu"].cat.codes)
    found, expected = fit(f"y ~ edu + x:{term}", frame), fit(f"y ~ edu + x:{same}", frame)
    samples.assert_same_fit(found, expected)
    assert_allclose(found.predict(frame[:2].astype({"edu": str})), expected.predict()[:2])


def test_editing_a_cluster_column_after_the_model_is_made_changes_nothing(frame):
    model, robust = mixreg.PIGModel.from_formula("y ~ x", frame), {"cov_type": "cluster", "cov_kwds": {"groups": "pop"}}
    before = model.fit(**robust).bse
    frame.loc[:99, "pop"] = 0
    assert_allclose(model.fit(**robust).bse, before)


@pytest.mark.parametrize(
    "terms",
    [
        "x:z + g:x + z + g * a + np.log(t) + C(kids)",
        "0 + x + g + z:g",
        "(x + z + g) ** 2",
        "g / x + bs(z, df=4) + C(site, Sum)",
        "C(g, Treatment('b')) * standardize(x) - 1",
    ],
)
def test_ordinary_formulas_have_the_names_and_columns_of_statsmodels(terms, frame):
    ours, theirs = mixreg.PIGModel.from_formula(f"y ~ {terms}", frame), smf.ols(f"y ~ {terms}", frame)
    assert ours.exog_names[:-1] == theirs.exog_names
    assert_allclose(ours.exog, theirs.exog, atol=1e-12)
