"""Reading random effects from a formula and a frame, and refusing those that cannot be fitted."""

import numpy as np
import pandas as pd
import pytest
from grouped_fits import count_fit, count_model, counts, grouped
from samples import model
from statsmodels.genmod.families import links

from mixreg.fitting.objectives.algebra import layout_of


def assert_same_likelihood(made, structure):
    result = count_fit(structure)
    assert made.loglike(result.params.to_numpy()) == pytest.approx(result.llf, abs=1e-3)


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("(1 | g)", ["sd(Intercept|g)"]),
        ("(0 + x | g)", ["sd(x|g)"]),
        ("(x - 1|g)", ["sd(x|g)"]),
        ("(x | g)", ["chol(Intercept, Intercept|g)", "chol(x, Intercept|g)", "chol(x, x|g)"]),
        ("(1 + x || g)", ["sd(Intercept|g)", "sd(x|g)"]),
        ("(1 | g) + (1 | h) + (0 + x | g)", ["sd(Intercept|g)", "sd(x|g)", "sd(Intercept|h)"]),
        ("(1 | a/g)", ["sd(Intercept|a)", "sd(Intercept|a:g)"]),
        ("(1 | a:h)", ["sd(Intercept|a:h)"]),
        ("(0 + np.log(t) | g)", ["sd(np.log(t)|g)"]),
    ],
)
def test_terms_give_their_parameters(engine, terms, names):
    assert count_model(f"{terms} + x").exog_names == ["Intercept", "x", "lam_Intercept", *names]


@pytest.mark.parametrize(("terms", "names"), [("(1 | g)", ["Intercept"]), ("(1 | g) - 1 + x", ["x"])])
def test_the_fixed_intercept_is_as_without_the_random_term(engine, terms, names):
    assert count_model(terms).exog_names[:-2] == names


@pytest.mark.parametrize("nodes", [None, 1])
def test_the_mean_can_be_a_random_effect_alone(nodes):
    expected = count_model("1 + (1 | g)").fit(nodes=nodes, constraints="Intercept = 0").llf
    assert count_model("0 + (1 | g)").fit(nodes=nodes).llf == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("grouping", ["C(g)", "Q('the group')", "`the group`", "I(g * 2)", "a:g", "a.group"])
def test_other_ways_to_write_a_grouping_mean_the_same(engine, grouping):
    frame = counts().assign(**dict.fromkeys(["the group", "a.group"], counts()["g"]))
    assert_same_likelihood(count_model(f"x + (1 | {grouping})", frame), "single")


LABELS = {
    "text": lambda g: "level " + g.astype(str),
    "float": lambda g: g / 2,
    "nullable": lambda g: g.astype("Int64"),
    "unused categories": lambda g: pd.Categorical(g, categories=range(40, -1, -1)),
    "mixed": lambda g: pd.Series([k // 2 if k % 2 else str(k // 2) for k in g], dtype=object),
    "dates": lambda g: pd.to_datetime(g, unit="D"),
    "intervals": lambda g: pd.cut(g, np.arange(-1, 30)),
}


@pytest.mark.parametrize("kind", LABELS)
def test_labels_of_any_kind_find_their_own_effects(engine, kind):
    frame = counts().assign(g=LABELS[kind](counts()["g"]))
    expected = count_fit("single", 1)
    result = count_model("x + (1 | g)", frame).fit(expected.params.to_numpy(), nodes=1)
    np.testing.assert_allclose(result.predict(frame[::-7]), expected.fittedvalues[::-7], rtol=1e-5)
    np.testing.assert_allclose(
        result.random_effects["g"].loc[[frame["g"].iloc[50]]], expected.random_effects["g"].loc[[5]], rtol=1e-4
    )


@pytest.mark.parametrize("column", ["g", "a", "z"])
@pytest.mark.parametrize("kind", ["text", "float", "nullable", "unused categories"])
def test_a_missing_label_or_slope_is_a_missing_row(engine, column, kind):
    frame, terms = counts().assign(g=LABELS[kind](counts()["g"])), "x + (1 | a/g) + (0 + z | a)"
    is_lost = (frame.index < 10) | (frame.index % 17 == 0)
    gappy = count_model(terms, frame.assign(**{column: frame[column].mask(is_lost)}))
    params = [1, 0.4, 0.5, 0.3, 0.2, 0.5]
    assert gappy.loglike(params) == pytest.approx(count_model(terms, frame[~is_lost]).loglike(params), abs=1e-8)


def test_a_missing_label_raises_if_asked_to(engine):
    with pytest.raises(Exception, match="'g'"):
        count_model("x + (1 | g)", counts().assign(g=counts()["g"].replace(3, np.nan)), missing="raise")


@pytest.mark.parametrize("how", ["subset", "freq_weights"])
def test_levels_with_no_rows_left_are_not_levels(engine, how):
    frame = counts()
    kept = frame["g"] % 5 != 2
    result = count_model("x + (1 | g)", frame, **{how: kept if how == "subset" else 1 * kept}).fit(nodes=1)
    expected = count_model("x + (1 | g)", frame[kept]).fit(nodes=1)
    pd.testing.assert_frame_equal(result.random_effects["g"], expected.random_effects["g"], rtol=1e-5)


def test_frequency_weights_repeat_a_row_within_its_group():
    frame, params = counts().assign(w=np.arange(240) % 3 + 1), count_fit("slopes").params
    repeated = count_model("x + (1 + x | g)", frame.loc[frame.index.repeat(frame["w"])])
    assert count_model("x + (1 + x | g)", frame, freq_weights="w").loglike(params) == pytest.approx(
        repeated.loglike(params), abs=1e-7
    )


def test_shuffled_rows_under_a_duplicate_index_give_the_same_likelihood(engine):
    frame = counts().sample(frac=1, random_state=0).set_axis(np.arange(240) % 7)
    assert_same_likelihood(count_model("x + (1 + x | g)", frame), "slopes")


def test_polars_frames_are_fitted_and_predicted(engine):
    frame = pytest.importorskip("polars").DataFrame(counts().to_dict("list"))
    assert_same_likelihood(count_model("x + (1 | a/g)", frame), "nested")
    np.testing.assert_allclose(count_fit("nested").predict(frame), count_fit("nested").fittedvalues)


def test_a_factor_can_have_random_slopes(engine):
    frame = counts().assign(f=np.where(counts()["z"] > 0, "up", "down"), up=1.0 * (counts()["z"] > 0))
    params = [1, 0.4, 0.5, 0.5, 0.2]
    assert count_model("x + (1 + f || g)", frame).loglike(params) == pytest.approx(
        count_model("x + (1 + up || g)", frame).loglike(params)
    )


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("(1 | one)", "'one' has only one level"),
        ("(1 | g) + (1 | g)", "two random effects of 'Intercept'"),
        ("(1 | g) + (x | g)", "two random effects of 'Intercept'"),
        ("(1 | a:h) + (1 | h:a)", "two random effects of 'Intercept'"),
        ("(1 | g/a)", "divide the rows in the same way"),
        ("(1 | g) + (1 | C(g))", "divide the rows in the same way"),
        ("(0 | g)", "no columns"),
        ("(1 + one | g)", "linear combination"),
        ("(1 + one || g)", "cannot be told apart"),
        ("(1 + I(g > 9) | g)", "cannot be told apart"),
        ("(1 | g) + (0 + C(z > 0) | g)", "cannot be told apart"),
        ("(0 + x | g) + (0 + I(2 * x) | g)", "cannot be told apart"),
        ("(1 + infinite | g)", "infinite"),
        ("(C(g) | h)", "cap is 20"),
        ("(1 | g + h)", "Cannot read"),
        ("(1 | g | h)", "write g/h"),
        ("(1 | p | g | h)", "Cannot read"),
        ("( | g)", "Cannot read"),
        ("(1 | )", "Cannot read"),
        ("(1 | g/g)", "Cannot read"),
        ("z:(1 | g)", "term of its own"),
        ("z - (1 | g)", "term of its own"),
        ("1 | g", "goes in brackets"),
        ("(s(z) | g)", r"cannot hold s\(\)"),
        ("(1 | absent)", "absent"),
        ("(absent | g)", "absent"),
    ],
)
def test_terms_that_cannot_be_fitted_are_refused(engine, terms, message):
    frame = counts().assign(one=1, infinite=np.r_[np.inf, np.arange(239)])
    with pytest.raises(ValueError, match=message):
        count_model(f"x + {terms}", frame)


@pytest.mark.parametrize(
    "terms", ["(0 + C(g > 9) || g)", "(1 + a | g)", "(1 + I(x + 2000) || g)", "(1 | g) + (0 + C(z > 0) || g)"]
)
def test_variances_that_the_rows_can_tell_apart_are_accepted(engine, terms):
    assert count_model(terms).nobs == 240


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampling_weights": "t"}, "sampling_weights must be the same"),
        ({"link": links.Identity()}, "impossible mean"),
        ({"link": links.Sqrt()}, "impossible mean"),
    ],
)
def test_options_that_do_not_suit_random_effects_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        count_model("x + (1 | g)", **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nodes": 0}, "nodes"),
        ({"nodes": 2.5}, "nodes"),
        ({"nodes": "many"}, "nodes"),
        ({"nodes": 1000}, "at most"),
        ({"accelerate": False}, "Plain EM"),
        ({"cov_type": "HC0"}, "(?i)random effects"),
        ({"reml": True, "nodes": 5}, "Leave out nodes"),
        ({"cov_type": "HAC", "cov_kwds": {"maxlags": 2}}, "(?i)random effects"),
    ],
)
def test_ways_to_fit_that_do_not_suit_random_effects_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        count_model("x + (1 | g)").fit(**options)


@pytest.mark.parametrize(("terms", "message"), [("x", "has none"), ("(1 | g) + (1 | I(x > 0))", "needs one grouping")])
def test_nodes_need_one_grouping(terms, message):
    with pytest.raises(ValueError, match=message):
        count_model(terms).fit(nodes=9)


@pytest.mark.parametrize(
    ("formula", "message"), [("y ~ (1 | row)", "cannot be told from"), ("I(g + 1.0) ~ (1 | g)", "constant within")]
)
def test_a_continuous_response_needs_spread_within_its_groups(formula, message):
    with pytest.raises(ValueError, match=message):
        model("gega", None, formula, grouped("gega").assign(row=np.arange(240)))


def test_many_nested_levels_are_no_dense_block():
    rows = np.arange(24_000)
    frame = pd.DataFrame({"y": rows % 5, "a": rows // 4, "g": rows // 2})
    problem = count_model("(1 | a) + (1 | g)", frame).specification.problem
    assert layout_of(problem.effects, problem.rows.block.members).pattern.blocks.sizes.max() == 1
