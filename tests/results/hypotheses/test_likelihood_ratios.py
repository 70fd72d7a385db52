"""Wald and likelihood-ratio tests of terms, values and nested fits."""

import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import LikelihoodModelResults

import mixreg


@pytest.mark.parametrize("name", ["t_test", "wald_test", "f_test"])
@pytest.mark.parametrize("use_t", [False, True])
def test_wald_tests_match_statsmodels(result, use_t, name):
    ours = result.model.fit(use_t=use_t)
    theirs = LikelihoodModelResults(ours.model, ours.params.to_numpy(), ours.cov_params().to_numpy(), use_t=use_t)
    theirs.df_resid = ours.df_resid
    one, other = (getattr(fit, name)("x = 0.4, g[T.b] = 2 * alpha_z") for fit in (ours, theirs))
    assert_allclose([one.statistic, one.pvalue], [other.statistic, other.pvalue], rtol=1e-9)


def smaller(frame, formula, alpha="~ z", **options):
    return mixreg.GeGaModel.from_formula(formula, frame, submodels={"alpha": alpha}, **options).fit()


@pytest.fixture(scope="module")
def terms(result):
    return result.lr_test_terms()


def test_lr_test_terms_has_every_term_but_the_intercepts(terms):
    assert list(terms.index) == ["g", "x", "alpha_z"]


@pytest.mark.parametrize(("term", "formula", "alpha"), [("g", "y ~ x", "~ z"), ("alpha_z", "y ~ x + g", "~ 1")])
def test_the_lr_test_of_a_term_equals_a_separate_fit(result, frame, terms, term, formula, alpha):
    other = smaller(frame, formula, alpha)
    statistic, pvalue, df = result.compare_lr_test(other)
    assert_allclose(statistic, 2 * (result.llf - other.llf))
    assert_allclose(terms.loc[term], [statistic, df, stats.chi2.sf(statistic, df)], atol=1e-7)
    assert_allclose(pvalue, terms.loc[term, "pvalue"], atol=1e-7)


@pytest.fixture(scope="module")
def held_twice(result):
    return result.lr_test("x = 0.3, 2 * x = 0.6")


def test_the_lr_test_of_a_value_equals_a_fit_with_an_offset(result, frame, held_twice):
    other = smaller(frame, "y ~ g", offset=0.3 * frame["x"])
    assert_allclose(held_twice.statistic, result.compare_lr_test(other)[0], atol=1e-7)


def test_a_repeated_constraint_counts_once(held_twice):
    assert held_twice.df == 1


def test_an_lr_test_prints_its_hypothesis(held_twice):
    assert "x = 0.3" in str(held_twice)


def test_the_null_model_keeps_the_submodels(result, frame):
    assert_allclose(result.llnull, smaller(frame, "y ~ 1").llf, atol=1e-7, rtol=0)


def test_the_overall_test_counts_the_slopes_of_the_mean(result):
    assert_allclose(result.llr_pvalue, stats.chi2.sf(result.llr, 3))


def test_contradictory_constraints_are_refused(result):
    with pytest.raises(ValueError, match="contradict"):
        result.lr_test("x = 0, x = 1")


def test_fits_to_different_rows_are_not_compared(result, frame):
    with pytest.raises(ValueError, match="different rows"):
        result.compare_lr_test(smaller(frame, "y ~ x", subset=frame.index[1:]))


def test_fits_that_are_not_nested_are_not_compared(result, frame):
    with pytest.raises(ValueError, match="not nested"):
        result.compare_lr_test(smaller(frame, "y ~ w"))


def test_the_comparison_must_start_from_the_larger_fit(result, frame):
    with pytest.raises(ValueError, match="larger fit"):
        smaller(frame, "y ~ x").compare_lr_test(result)


def test_a_constraint_on_a_shape(frame):
    result = mixreg.GeGaModel(frame["y"]).fit()
    lomax = stats.lomax.logpdf(frame["y"], *stats.lomax.fit(frame["y"], floc=0)).sum()
    assert_allclose(result.lr_test("alpha_Intercept = 0").statistic, 2 * (result.llf - lomax), atol=1e-5)


def test_the_test_of_no_mixing(frame):
    result = mixreg.GeGaModel(frame["y"]).fit()
    gamma = stats.gamma.logpdf(frame["y"], *stats.gamma.fit(frame["y"], floc=0)).sum()
    test = result.lr_test_mixing()
    assert_allclose([test.statistic, test.pvalue], [2 * (result.llf - gamma), stats.chi2.sf(test.statistic, 1) / 2])
