import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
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


def test_names_and_types(result, frame):
    assert isinstance(result.model, LikelihoodModel)
    names = ["Intercept", "g[T.b]", "g[T.c]", "x", "alpha_Intercept", "alpha_z", "lam_Intercept"]
    assert list(result.params.index) == list(result.cov_params().columns) == list(result.conf_int().index) == names
    assert list(result.shapes.index) == ["lam"]
    assert result.resid_pearson.index.equals(frame.index)
    assert (result.nobs, result.df_model, result.df_resid) == (600, 3, 593)
    assert_allclose([result.aic, result.bic], -2 * result.llf + 7 * np.array([2, np.log(600)]))
    arrays = mixreg.GeGaModel(
        frame["y"].to_numpy(), result.model.exog, submodels={"alpha": sm.add_constant(frame["z"].to_numpy())}
    ).fit()
    assert isinstance(arrays.params, np.ndarray)
    assert arrays.model.exog_names[:2] + arrays.model.exog_names[4:6] == ["const", "x1", "alpha_Intercept", "alpha_x1"]
    samples.assert_same_fit(arrays, result)


def test_errors_come_from_the_hessian(result):
    assert_allclose(result.cov_params(), np.linalg.inv(-result.model.hessian(result.params)), rtol=1e-8)
    lam = result.shapes.loc["lam"]
    assert_allclose(lam["std_err"], result.bse["lam_Intercept"] * (lam["estimate"] - 1))
    assert_allclose(lam[["lower", "upper"]], 1 + np.exp(result.conf_int().loc["lam_Intercept"]))


@pytest.mark.parametrize("use_t", [False, True])
def test_wald_tests_match_statsmodels(result, use_t):
    ours = result.model.fit(use_t=use_t)
    theirs = LikelihoodModelResults(ours.model, ours.params.to_numpy(), ours.cov_params().to_numpy(), use_t=use_t)
    theirs.df_resid = ours.df_resid
    for name in ("t_test", "wald_test", "f_test"):
        one, other = (getattr(fit, name)("x = 0.4, g[T.b] = 2 * alpha_z") for fit in (ours, theirs))
        assert_allclose([one.statistic, one.pvalue], [other.statistic, other.pvalue], rtol=1e-9)


def test_likelihood_ratio_tests_equal_separate_fits(result, frame):
    def smaller(formula, alpha="~ z", **options):
        return mixreg.GeGaModel.from_formula(formula, frame, submodels={"alpha": alpha}, **options).fit()

    terms = result.lr_test_terms()
    assert list(terms.index) == ["g", "x", "alpha_z"]
    for term, other in {"g": smaller("y ~ x"), "alpha_z": smaller("y ~ x + g", "~ 1")}.items():
        statistic, pvalue, df = result.compare_lr_test(other)
        assert_allclose(statistic, 2 * (result.llf - other.llf))
        assert_allclose(terms.loc[term], [statistic, df, stats.chi2.sf(statistic, df)], atol=1e-7)
        assert_allclose(pvalue, terms.loc[term, "pvalue"], atol=1e-7)
    test = result.lr_test("x = 0.3, 2 * x = 0.6")
    assert_allclose(test.statistic, result.compare_lr_test(smaller("y ~ g", offset=0.3 * frame["x"]))[0], atol=1e-7)
    assert test.df == 1
    assert "x = 0.3" in str(test)
    assert_allclose(result.llnull, smaller("y ~ 1").llf, atol=1e-7, rtol=0)
    assert_allclose(result.llr_pvalue, stats.chi2.sf(result.llr, 3))
    with pytest.raises(ValueError, match="contradict"):
        result.lr_test("x = 0, x = 1")
    with pytest.raises(ValueError, match="different rows"):
        result.compare_lr_test(smaller("y ~ x", subset=frame.index[1:]))
    with pytest.raises(ValueError, match="not nested"):
        result.compare_lr_test(smaller("y ~ w"))
    with pytest.raises(ValueError, match="larger fit"):
        smaller("y ~ x").compare_lr_test(result)


def test_a_constraint_on_a_shape(frame):
    result = mixreg.GeGaModel(frame["y"]).fit()
    lomax = stats.lomax.logpdf(frame["y"], *stats.lomax.fit(frame["y"], floc=0)).sum()
    assert_allclose(result.lr_test("alpha_Intercept = 0").statistic, 2 * (result.llf - lomax), atol=1e-5)


def test_the_test_of_no_mixing(frame):
    result = mixreg.GeGaModel(frame["y"]).fit()
    gamma = stats.gamma.logpdf(frame["y"], *stats.gamma.fit(frame["y"], floc=0)).sum()
    test = result.lr_test_mixing()
    assert_allclose([test.statistic, test.pvalue], [2 * (result.llf - gamma), stats.chi2.sf(test.statistic, 1) / 2])


def test_pseudo_rsquared(result, frame):
    full, null = result.llf, result.llnull
    assert_allclose(result.prsquared, 1 - np.exp(2 * (null - full) / 600))
    assert_allclose(result.pseudo_rsquared("mcfadden"), 1 - full / null)
    assert_allclose(result.pseudo_rsquared("relative"), (full - null) / null)
    assert_allclose(result.pseudo_rsquared("correlation"), result.predict(which="linear").corr(np.log(frame["y"])) ** 2)
    with pytest.raises(ValueError, match="cox-snell"):
        result.pseudo_rsquared("adjusted")


def test_predictions_and_latent_scales(result, frame):
    mean, alpha, lam = (result.predict(frame, which=which) for which in ("mean", "alpha", "lam"))
    assert_allclose(np.log(mean), result.model.exog @ result.params[:4])
    assert_allclose(np.log(alpha), result.params["alpha_Intercept"] + result.params["alpha_z"] * frame["z"])
    law = stats.betaprime(alpha, lam, scale=mean * (lam - 1) / alpha)
    assert_allclose(result.predict(which="variance"), law.var())
    assert_allclose(result.resid_pearson, (frame["y"] - law.mean()) / law.std())
    assert_allclose(result.latent_scale(), (lam - 1 + alpha * frame["y"] / mean) / (lam + alpha - 1))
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


def test_summary_keeps_names_as_text(frame):
    labels = frame["g"].map({"a": "1", "b": "<script>&", "c": r"50%_\x{$"})
    summary = mixreg.GeGaModel.from_formula("y ~ g", frame.assign(g=labels)).fit().summary(title="<b>")
    seen = []
    parser = HTMLParser()
    parser.handle_data = seen.append
    parser.feed(summary.as_html())
    assert {"g[T.<script>&]", "<b>"} <= set(seen)
    latex = summary.as_latex()
    assert r"g{[}T.50\%\_\textbackslash{}x\{\${]}" in latex
    assert not re.search(r"(?<!\\)[%_$#<>]", latex)
    assert len({len(line) for table in summary.tables for line in str(table).splitlines()}) == 1


def test_quantiles_and_distribution(result, frame):
    new = frame.iloc[:4].assign(x=[0, np.nan, 1, 2])
    mean, alpha, lam = (result.predict(new, which=which) for which in ("mean", "alpha", "lam"))
    law, ours = stats.betaprime(alpha, lam, scale=mean * (lam - 1) / alpha), result.get_distribution(new)
    assert_allclose(result.predict(new, which="quantile", q=0.99), law.ppf(0.99), rtol=1e-9)
    assert_allclose(result.predict(new, which="quantile", q=[0.1, 0.5])[0.5], law.median(), rtol=1e-9)
    assert_allclose([ours.sf(2), ours.pdf(2), ours.var()], [law.sf(2), law.pdf(2), law.var()], rtol=1e-9)
    for options in ({"which": "quantile"}, {"which": "quantile", "q": 99}, {"q": 0.5}):
        with pytest.raises(ValueError, match="q"):
            result.predict(**options)


def check_simulation(result):
    law, draws = result.get_distribution(), result.simulate(size=20, rng=0)
    pd.testing.assert_series_equal(result.simulate(rng=0), draws[0], check_names=False)
    upper = law.cdf(draws.T)
    lower = law.cdf(draws.T - 1) if hasattr(law, "pmf") else upper
    assert stats.kstest(np.random.default_rng(0).uniform(lower, upper).ravel(), "uniform").pvalue > 1e-3
    assert_allclose((law.logpmf if hasattr(law, "pmf") else law.logpdf)(result.model.endog).sum(), result.llf)
    assert_allclose(result.predict(which="quantile", q=0.9), law.ppf(0.9), rtol=1e-9)


@pytest.mark.parametrize(("kernel", "mixing"), samples.FAMILIES)
def test_simulation_follows_the_fitted_law(kernel, mixing):
    check_simulation(samples.fit(samples.model(kernel, mixing, "y ~ x", samples.simulated(kernel, mixing, 200))))


@pytest.mark.parametrize(("name", "formula", "mixing"), samples.AT_LIMITS)
def test_simulation_at_a_limit(name, formula, mixing):
    check_simulation(samples.fit(samples.model("gega", mixing, formula, samples.real(name))))
