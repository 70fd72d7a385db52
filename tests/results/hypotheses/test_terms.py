"""Tests of terms that share a variable."""

import numpy as np
import pytest
import samples
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning

import mixreg


@pytest.fixture(scope="module")
def frame():
    return samples.simulated(*samples.PIG).assign(h=lambda rows: rows["w"].map({1: "p", 2: "q", 3: "r"}))


def fit(formula, frame, **options):
    return mixreg.PIGModel.from_formula(formula, frame, **options).fit()


def looms(formula):
    return mixreg.MixedPoissonModel.from_formula(formula, samples.real("datasets/warpbreaks"), mixing="gamma").fit()


def both_tables(found):
    return np.c_[found.lr_test_terms(type=2), found.wald_test_terms(type=2).table]


@pytest.mark.parametrize(
    ("test", "arguments"), [("lr_test_terms", []), ("wald_test_terms", []), ("t_test_pairwise", ["wool"])]
)
def test_a_main_effect_beside_an_interaction_warns(test, arguments, engine):
    with pytest.warns(SpecificationWarning, match="'wool'.* reference level"):
        getattr(looms("breaks ~ wool * tension"), test)(*arguments)


def test_the_order_of_levels_moves_the_default_test_and_not_type_2(engine):
    fits = [looms(f"breaks ~ wool * C(tension, levels={levels})") for levels in (["H", "L", "M"], ["L", "M", "H"])]
    with pytest.warns(SpecificationWarning, match="type=2"):
        assert_allclose([one.lr_test_terms().loc["wool", "pvalue"] for one in fits], [0.1175, 0.0054], atol=1e-4)
    expected = looms("breaks ~ wool + tension").compare_lr_test(looms("breaks ~ tension"))[1]
    assert_allclose([one.lr_test_terms(type=2).loc["wool", "pvalue"] for one in fits], expected, rtol=1e-5)


def test_the_default_test_is_of_the_terms_own_coefficients():
    found = looms("breaks ~ wool * tension")
    with pytest.warns(SpecificationWarning, match="type=2"):
        assert_allclose(found.lr_test_terms().loc["wool", "pvalue"], found.lr_test("wool[T.B] = 0").pvalue)


@pytest.mark.parametrize("formula", ["y ~ C(g, Sum) * center(x)", "y ~ x + I(x ** 2) + g", "y ~ g:h"])
def test_terms_that_hold_at_no_reference_level_are_silent(formula, frame):
    assert fit(formula, frame).wald_test_terms().table["pvalue"].notna().all()


def test_type_2_likelihood_ratios_are_those_of_separate_fits(frame, engine):
    def llf(mean, phi="g * z"):
        return fit(f"y ~ {mean}", frame, submodels={"phi": f"~ {phi}"}).llf

    table = fit("y ~ g * h + g * x", frame, submodels={"phi": "~ g * z"}).lr_test_terms(type=2)
    gains = {
        "g": llf("g + h + x") - llf("h + x"),
        "h": llf("h + g * x") - llf("g * x"),
        "g:x": llf("g * h + g * x") - llf("g * h + x"),
        "phi_z": llf("g * h + g * x", "g + z") - llf("g * h + g * x", "g"),
    }
    assert_allclose(table.loc[list(gains), "statistic"], 2 * np.array(list(gains.values())), atol=1e-6)
    assert table.loc[list(gains), "df"].to_list() == [2, 2, 2, 1]


def test_type_2_wald_tests_are_statsmodels_on_the_same_covariance(frame):
    found, linear = fit("y ~ g * h + x", frame), smf.ols("y ~ g * h + x", frame).fit()
    inner, names = linear._results, linear.params.index
    inner.params = found.params[names].to_numpy()
    inner.cov_params_default = found.cov_params().loc[names, names].to_numpy()
    expected = sm.stats.anova_lm(linear, typ=2).drop("Residual")
    assert_allclose(found.wald_test_terms(type=2).table["statistic"], expected["F"] * expected["df"])


@pytest.mark.parametrize("empty_cell", [False, True])
def test_no_coding_changes_type_2_tests(frame, empty_cell):
    rows = frame.query("g != 'a' or h != 'p'") if empty_cell else frame
    one, other = (
        both_tables(fit(f"y ~ {g} * h + {g} * {x}", rows, submodels={"phi": f"~ {g} * {x}"}, aliased="drop"))
        for g, x in [("g", "x"), ("C(g, Sum)", "I(x + 10)")]
    )
    assert_allclose(one, other, rtol=1e-5)


def test_a_term_that_the_others_span_has_no_type_2_test(frame):
    table = fit("y ~ g + cell", frame.assign(cell=frame["g"] + frame["h"]), aliased="drop").lr_test_terms(type=2)
    assert table["df"].to_dict() == {"g": 0, "cell": 6}


@pytest.mark.parametrize("balance", ["total", "glm"])
def test_no_coding_changes_the_type_2_tests_of_a_balanced_fit(balance):
    rows = samples.simulated(*samples.GEGA)
    fits = [samples.model(*samples.GEGA, f"y ~ {g} * x", rows).fit(balance=balance) for g in ("g", "C(g, Sum)")]
    tables = [both_tables(one) if balance == "total" else one.wald_test_terms(type=2).table for one in fits]
    assert_allclose(*tables, rtol=1e-5)


def test_a_type_2_bootstrap_is_that_of_the_model_without_the_interaction(frame):
    whole, additive = (fit(formula, frame[:100]) for formula in ("y ~ z * w", "y ~ z + w"))
    assert_allclose(whole.lr_test_terms(9, type=2, rng=0)[:2], additive.lr_test_terms(9, rng=0), atol=1e-6)


@pytest.mark.parametrize(("formula", "lacking"), [("y ~ 0 + g + h", "an intercept"), ("y ~ g:x + h:x", "x")])
def test_type_2_tests_ask_for_a_term_that_two_share(formula, lacking, frame, engine):
    with pytest.raises(ValueError, match=f"Add {lacking} to"):
        fit(formula, frame).lr_test_terms(type=2)


def test_other_types_are_refused(frame):
    with pytest.raises(ValueError, match="type must be 2"):
        fit("y ~ x", frame).wald_test_terms(type=1)


@pytest.mark.parametrize("dropped", ["Intercept", "g[T.b]"])
def test_pairwise_tests_take_a_dropped_column_as_zero(dropped, frame, engine):
    found = fit("y ~ g + h", frame, drop_cols=[dropped])
    first, second = found.params.reindex(["g[T.b]", "g[T.c]"], fill_value=0)
    assert_allclose(found.t_test_pairwise("g").result_frame["coef"], [first, second, second - first])
