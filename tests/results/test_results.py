"""What a fit reports: names, errors, tests, predictions and summaries."""

import re
from html.parser import HTMLParser

import numpy as np
import pytest
import samples
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults

import mixreg


@pytest.fixture(scope="module")
def frame():
    return samples.simulated("gega", "invgamma", 600)


@pytest.fixture(scope="module")
def result(frame):
    return mixreg.GeGaModel.from_formula("y ~ x + g", frame, submodels={"alpha": "~ z"}).fit()


def test_the_model_is_a_statsmodels_likelihood_model(result):
    assert isinstance(result.model, LikelihoodModel)


def test_every_table_of_coefficients_has_their_names(result):
    names = ["Intercept", "g[T.b]", "g[T.c]", "x", "alpha_Intercept", "alpha_z", "lam_Intercept"]
    assert list(result.params.index) == list(result.cov_params().columns) == list(result.conf_int().index) == names


def test_shapes_lists_only_the_constant_ones(result):
    assert list(result.shapes.index) == ["lam"]


def test_residuals_have_the_frames_labels(result, frame):
    assert result.resid_pearson.index.equals(frame.index)


def test_degrees_of_freedom(result):
    assert (result.nobs, result.df_model, result.df_resid) == (600, 3, 593)


def test_information_criteria_count_the_shapes(result):
    assert_allclose([result.aic, result.bic], -2 * result.llf + 7 * np.array([2, np.log(600)]))


@pytest.fixture(scope="module")
def arrays(result, frame):
    return mixreg.GeGaModel(
        frame["y"].to_numpy(), result.model.exog, submodels={"alpha": sm.add_constant(frame["z"].to_numpy())}
    ).fit()


def test_arrays_give_arrays(arrays):
    assert isinstance(arrays.params, np.ndarray)


def test_the_columns_of_arrays_are_numbered(arrays):
    assert arrays.model.exog_names[:2] + arrays.model.exog_names[4:6] == ["const", "x1", "alpha_Intercept", "alpha_x1"]


def test_arrays_give_the_fit_of_the_formula(arrays, result):
    samples.assert_same_fit(arrays, result)


def test_errors_come_from_the_hessian(result):
    assert_allclose(result.cov_params(), np.linalg.inv(-result.model.hessian(result.params)), rtol=1e-8)


def test_errors_and_intervals_of_a_shape_come_through_its_link(result):
    lam = result.shapes.loc["lam"]
    assert_allclose(lam["std_err"], result.bse["lam_Intercept"] * (lam["estimate"] - 1))
    assert_allclose(lam[["lower", "upper"]], 1 + np.exp(result.conf_int().loc["lam_Intercept"]))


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


def test_the_default_pseudo_rsquared_is_cox_and_snells(result):
    assert_allclose(result.prsquared, 1 - np.exp(2 * (result.llnull - result.llf) / 600))


def test_mcfaddens_pseudo_rsquared(result):
    assert_allclose(result.pseudo_rsquared("mcfadden"), 1 - result.llf / result.llnull)


def test_the_relative_pseudo_rsquared(result):
    assert_allclose(result.pseudo_rsquared("relative"), (result.llf - result.llnull) / result.llnull)


def test_the_correlation_pseudo_rsquared(result, frame):
    assert_allclose(result.pseudo_rsquared("correlation"), result.predict(which="linear").corr(np.log(frame["y"])) ** 2)


def test_an_unknown_pseudo_rsquared_is_answered_with_the_known_ones(result):
    with pytest.raises(ValueError, match="cox-snell"):
        result.pseudo_rsquared("adjusted")


def predicted_parameters(result, rows):
    return [result.predict(rows, which=which) for which in ("mean", "alpha", "lam")]


def beta_prime(result, rows):
    mean, alpha, lam = predicted_parameters(result, rows)
    return stats.betaprime(alpha, lam, scale=mean * (lam - 1) / alpha)


def test_the_predicted_mean_follows_its_predictor(result, frame):
    assert_allclose(np.log(result.predict(frame, which="mean")), result.model.exog @ result.params[:4])


def test_a_predicted_shape_follows_its_submodel(result, frame):
    expected = result.params["alpha_Intercept"] + result.params["alpha_z"] * frame["z"]
    assert_allclose(np.log(result.predict(frame, which="alpha")), expected)


def test_the_predicted_variance_is_the_beta_primes(result, frame):
    assert_allclose(result.predict(which="variance"), beta_prime(result, frame).var())


def test_pearson_residuals_are_standardised_by_the_beta_prime(result, frame):
    law = beta_prime(result, frame)
    assert_allclose(result.resid_pearson, (frame["y"] - law.mean()) / law.std())


def test_latent_scales_are_the_conjugate_posterior_means(result, frame):
    mean, alpha, lam = predicted_parameters(result, frame)
    assert_allclose(result.latent_scale(), (lam - 1 + alpha * frame["y"] / mean) / (lam + alpha - 1))


def test_an_unknown_prediction_is_answered_with_the_known_ones(result):
    with pytest.raises(ValueError, match="'alpha', 'lam'"):
        result.predict(which="phi")


@pytest.mark.parametrize("log_phi", [-3.0, 1.0, 7.0])
def test_pig_moments_and_latent_scale(log_phi):
    y = np.linspace(0, 1, 200_001)[1:-1]
    angle = (1 - np.cos(np.pi * y)) / 2
    made, params = mixreg.PIGModel(angle), [-0.6, log_phi]
    mass = np.exp(made.loglikeobs(params)) * np.pi / 2 * np.sin(np.pi * y)
    mean, variance = (made.predict(params, which=which)[0] for which in ("mean", "variance"))
    law = samples.problem(made).family.law(params)
    found = [integrate.trapezoid(mass * x, y) for x in (1, angle, (angle - mean) ** 2, law.latent_scale(angle))]
    assert_allclose(found, [1, mean, variance, 1], rtol=1e-8)


@pytest.fixture(scope="module")
def summary(frame):
    """A summary whose title and names hold what HTML and LaTeX would take for markup."""
    labels = frame["g"].map({"a": "1", "b": "<script>&", "c": r"50%_\x{$"})
    return mixreg.GeGaModel.from_formula("y ~ g", frame.assign(g=labels)).fit().summary(title="<b>")


def test_an_html_summary_keeps_names_as_text(summary):
    seen = []
    parser = HTMLParser()
    parser.handle_data = seen.append
    parser.feed(summary.as_html())
    assert {"g[T.<script>&]", "<b>"} <= set(seen)


def test_a_latex_summary_keeps_names_as_text(summary):
    latex = summary.as_latex()
    assert r"g{[}T.50\%\_\textbackslash{}x\{\${]}" in latex
    assert not re.search(r"(?<!\\)[%_$#<>]", latex)


def test_the_tables_of_a_text_summary_have_one_width(summary):
    assert len({len(line) for table in summary.tables for line in str(table).splitlines()}) == 1


@pytest.fixture(scope="module")
def new(frame):
    return frame.iloc[:4].assign(x=[0, np.nan, 1, 2])


def test_a_predicted_quantile_is_the_beta_primes(result, new):
    assert_allclose(result.predict(new, which="quantile", q=0.99), beta_prime(result, new).ppf(0.99), rtol=1e-9)


def test_several_quantiles_are_columns_named_by_level(result, new):
    assert_allclose(
        result.predict(new, which="quantile", q=[0.1, 0.5])[0.5], beta_prime(result, new).median(), rtol=1e-9
    )


def test_the_predicted_distribution_is_the_beta_prime(result, new):
    law, ours = beta_prime(result, new), result.get_distribution(new)
    assert_allclose([ours.sf(2), ours.pdf(2), ours.var()], [law.sf(2), law.pdf(2), law.var()], rtol=1e-9)


@pytest.mark.parametrize(
    "options", [{"which": "quantile"}, {"which": "quantile", "q": 99}, {"q": 0.5}], ids=["absent", "percent", "unused"]
)
def test_a_bad_quantile_level_is_refused(result, options):
    with pytest.raises(ValueError, match="q"):
        result.predict(**options)
