"""REML and Satterthwaite's degrees of freedom, against the analysis of variance and statsmodels."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pairs.cases import CASES
from panels import normal_model, panel, poisson_model
from scipy import special, stats
from statsmodels.stats.anova import anova_lm

import mixreg

ROWS = panel(12, 5, seed=2)
MEANS = ROWS.groupby(["g", "arm"], as_index=False)["normal"].mean()


@pytest.fixture(scope="module")
def fit():
    return normal_model("normal ~ arm + (1 | g)", ROWS).fit(reml=True)


def test_with_no_groups_it_is_least_squares():
    ours, theirs = normal_model("normal ~ x + arm", ROWS).fit(reml=True), smf.ols("normal ~ x + arm", ROWS).fit()
    assert_allclose(ours.conf_int().iloc[:4], theirs.conf_int(), rtol=1e-5)
    assert_allclose(ours.df_coefficients.iloc[:4], theirs.df_resid, rtol=1e-4)


def test_a_balanced_trial_is_the_analysis_of_its_means(fit):
    means = smf.ols("normal ~ arm", MEANS).fit()
    assert_allclose(fit.df_coefficients.iloc[:3], 9, rtol=1e-4)
    assert_allclose(fit.pvalues.iloc[:3], means.pvalues, rtol=1e-4)
    assert fit.t_test("arm[T.B] = arm[T.C]").pvalue == pytest.approx(
        means.t_test("arm[T.B] = arm[T.C]").pvalue, rel=1e-4
    )
    terms = fit.wald_test_terms().table.loc["arm"]
    assert_allclose(terms[["pvalue", "df_denom"]], [anova_lm(means)["PR(>F)"].iloc[0], 9], rtol=1e-4)
    ends = means.get_prediction(MEANS[:3]).conf_int()
    assert_allclose(fit.marginal_means("arm").summary_frame()[["lower", "upper"]], ends, rtol=1e-4)
    assert_allclose(fit.get_prediction(MEANS[:3], random="zero").conf_int(), ends, rtol=1e-4)
    assert_allclose(fit.get_margeff(dummy=True, random="zero").pvalues, means.pvalues[1:], rtol=1e-4)
    tukey = stats.tukey_hsd(*(x for _, x in MEANS.groupby("arm")["normal"])).pvalue
    assert_allclose(fit.marginal_means("arm").pairwise()["pvalue"], tukey[np.tril_indices(3, -1)], rtol=1e-3)
    assert " 9.0 " in fit.summary().as_text()


def test_the_likelihood_is_that_of_statsmodels():
    rows = panel(20, seed=1).eval("normal = 1000 * (normal + sin(g) * x)")
    ours = normal_model("normal ~ I(50 * x) + (1 + x | g)", rows).fit(reml=True)
    theirs = smf.mixedlm("normal ~ I(50 * x)", rows, groups="g", re_formula="x").fit()
    assert ours.llf == pytest.approx(theirs.llf, abs=1e-4)
    assert np.isnan([ours.aic, ours.llr]).all()


def test_counts_integrate_their_intercept_out():
    """Without effects, Laplace's approximation to ∫ exp(Sβ - n·e^β) dβ is Stirling's to Γ(S)/n^S."""
    total, y = ROWS["count"].sum(), ROWS["count"]
    exact = special.gammaln(total) - total * np.log(len(y)) - special.gammaln(y + 1).sum()
    assert poisson_model("count ~ 1", ROWS).fit(reml=True).llf == pytest.approx(exact - 1 / (12 * total), abs=1e-6)


def test_it_raises_the_variance_of_counts_with_a_smooth_and_a_series():
    model = mixreg.MixedPoissonModel.from_formula("serial ~ arm + s(x, k=4) + ar1(t | g)", panel(15), mixing="none")
    plain, restricted = (model.fit(reml=reml).variance_components["estimate"].iloc[0] for reml in (False, True))
    assert plain < restricted < 1.2 * plain


def test_variances_can_be_tested(fit):
    without = normal_model("normal ~ arm", ROWS).fit(reml=True)
    statistic, pvalue, _ = fit.compare_lr_test(without)
    assert statistic == pytest.approx(2 * (fit.llf - without.llf))
    assert pvalue == pytest.approx(fit.lr_test("sd(Intercept|g) = 0").pvalue, rel=1e-4)


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.compare_lr_test(normal_model("normal ~ (1 | g)", ROWS).fit(reml=True)),
        lambda fit: fit.compare_lr_test(normal_model("normal ~ arm", ROWS).fit()),
        lambda fit: fit.lr_test("arm[T.B] = 0"),
        lambda fit: fit.lr_test_terms(),
        lambda fit: fit.conf_int(method="profile"),
        lambda fit: fit.model.fit(reml=True, constraints="arm[T.B] = 0"),
    ],
)
def test_other_means_are_refused_with_the_way_out(fit, ask):
    with pytest.raises(ValueError, match="reml=False"):
        ask(fit)


def test_a_saved_fit_keeps_its_degrees_of_freedom(fit):
    other = pickle.loads(pickle.dumps(fit))
    other.remove_data()
    assert other.summary().as_text() == fit.summary().as_text()


def _pair(name, seed):
    return next(case for case in CASES if str(case) == name).with_data(seed)


def test_a_run_that_is_lost_where_the_mean_has_no_peak_does_not_beat_the_maximum():
    case = _pair("nef-link-reml", 0)
    shuffled = case.edited(lambda rows: rows.sample(frac=1, random_state=0)).fit()
    assert shuffled.converged
    assert_allclose(shuffled.params, case.fit().params, rtol=1e-3)


@pytest.mark.slow
def test_where_laplaces_approximation_fails_the_refusal_says_so_and_its_advice_works():
    case = _pair("compound-correlated-reml", 0)
    with pytest.raises(ValueError, match=r"rests on Laplace's approximation.*reml=False"):
        case.fit()
    assert case.without("reml").fit().converged
