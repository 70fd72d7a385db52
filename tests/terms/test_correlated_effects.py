"""Effects that are correlated across predictors, and predictions that take each grouping in its own way."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import gamma_model, normal_model, panel, poisson_model
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import SpecificationWarning

ROWS = panel(40)
NEW = pd.DataFrame({"x": [-1.0, 0.5]})


@pytest.fixture(scope="module")
def fit():
    return gamma_model("spent ~ x + (1 | p | g)", ROWS, submodels={"zero": "~ (1 | p | g)"}).fit(nodes=15)


def _on_grid(fit, x):
    """By brute force: the weights of a fine grid of effects, and there each row's chance of 0 and law of the rest."""
    first, second, rho = fit.variance_components["estimate"]
    b, c = (z.reshape(-1, 1) for z in np.meshgrid(*[np.linspace(-7, 7, 71)] * 2))
    weights = special.softmax(stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).logpdf(np.c_[b, c]))
    intercept, slope, log_alpha, zero = fit.params.iloc[:4]
    law = stats.gamma(np.exp(log_alpha), scale=np.exp(intercept + slope * x.to_numpy() + first * b - log_alpha))
    return weights, special.expit(zero + second * c), law


def test_the_likelihood_is_the_double_integral(fit):
    weights, zero, law = _on_grid(fit, ROWS.x)
    densities = np.where(ROWS.is_zero, zero, (1 - zero) * law.pdf(ROWS.amount))
    assert fit.llf == pytest.approx(np.log(weights @ densities.reshape(-1, 40, 8).prod(axis=2)).sum(), abs=1e-4)
    assert fit.variance_components.index[-1] == ("g", "corr(Intercept, zero_Intercept)")


def test_the_average_allows_for_the_correlation(fit):
    weights, zero, law = _on_grid(fit, NEW.x)
    average = pickle.loads(pickle.dumps(fit.get_distribution(NEW, random="average")))
    assert_allclose(fit.predict(NEW, random="average"), weights @ ((1 - zero) * law.mean()), rtol=1e-6)
    assert_allclose(average.cdf(2.0), weights @ (zero + (1 - zero) * law.cdf(2.0)), rtol=1e-6)
    assert_allclose(average.cdf(average.ppf(0.9)), 0.9, rtol=1e-6)
    assert_allclose(fit.simulate(NEW, size=3000, rng=0, random="average").mean(axis=1), average.mean(), rtol=0.12)


def test_its_errors_are_the_delta_method(fit):
    def means(params):
        return fit.model.predict(params, NEW, random="average")

    slopes = approx_fprime(fit.params.to_numpy(), means, 1e-5, centered=True)
    expected = np.sqrt(np.diag(slopes @ fit.cov_params().to_numpy() @ slopes.T))
    assert_allclose(fit.get_prediction(NEW, random="average").se, expected, rtol=1e-4)


def test_a_mean_and_a_shape_average_together():
    model = normal_model("normal ~ (1 + x | p | g)", ROWS, submodels={"sigma2": "~ (1 | p | g)"})
    params = pd.Series([1.0, 0.2, 0.6, 0.1, 0.3, 0.4, -0.2, 0.3], model.exog_names)
    effects = model.specification.problem.effects
    u = np.random.default_rng(0).normal(size=(3, 400_000))
    b, slope, c = effects.factor(params.to_numpy()[2:]) @ u
    expected = [stats.norm.cdf(2.0, 1 + b + slope * x, np.exp((0.2 + c) / 2)).mean() for x in NEW.x]
    assert_allclose(model.predict(params, NEW, "cdf", u=2.0, random="average"), expected, atol=2e-3)


@pytest.mark.study
def test_the_correlation_has_a_test_and_a_profile():
    tied, apart = (
        gamma_model(f"spent ~ x + {term}", ROWS, submodels={"zero": f"~ {term}"}).fit(nodes=1)
        for term in ("(1 | p | g)", "(1 | g)")
    )
    statistic, pvalue, df = tied.compare_lr_test(apart)
    assert (df, pvalue) == (1, pytest.approx(stats.chi2.sf(statistic, 1)))
    profile = tied.get_variance_components(alpha=pvalue, method="profile")
    assert profile["upper"].iloc[2] == pytest.approx(0, abs=1e-3)
    assert_allclose(profile.iloc[:2, 2:], tied.get_variance_components(alpha=pvalue).iloc[:2, 2:], rtol=0.3)


def test_a_tag_that_names_a_column_was_meant_as_nesting():
    with pytest.raises(ValueError, match="write site/g"):
        poisson_model("count ~ (1 | site | g)", ROWS)
    with pytest.warns(SpecificationWarning, match="correlates nothing"):
        poisson_model("count ~ (1 | p | g)", ROWS, submodels={"zero": "~ (1 | q | g)"})


def test_a_new_group_at_a_known_site():
    rows = ROWS.assign(count=ROWS["count"] * (1 + 2 * (ROWS.site % 2)))
    fit = poisson_model("count ~ x + (1 | site) + (1 | g)", rows).fit()
    new, sd = pd.DataFrame({"x": 0.0, "site": [0, 1]}), fit.params["sd(Intercept|g)"]
    at_site = fit.params["Intercept"] + fit.random_effects["site"]["Intercept"][:2]
    assert_allclose(fit.predict(new, random={"g": "zero"}), np.exp(at_site))
    assert_allclose(fit.predict(new, random={"g": "average"}), np.exp(at_site + sd**2 / 2))
    assert_allclose(fit.predict(rows, random={"g": "average"}), fit.predict(random={"g": "average"}))
    alike = fit.get_prediction(new, random={"g": "average", "site": "average"})
    assert_allclose(alike.se, fit.get_prediction(new, random="average").se)
    draws = fit.simulate(new, size=2000, rng=0, random={"g": "average"})
    assert_allclose(draws.mean(axis=1), np.exp(at_site + sd**2 / 2), rtol=0.08)
    with pytest.raises(ValueError, match=r"groupings are \['site', 'g'\]"):
        fit.predict(new, random={"brood": "average"})
