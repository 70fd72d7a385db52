"""The warning about a mean that is off, and the checks of a mean."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import samples
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pairs.features import reloaded
from scipy import stats

import mixreg

FORMULA = "med ~ lc + physlim + ndisease + health + linc + age + sex"


@pytest.fixture(scope="module")
def bills():
    return samples.real("Ecdat/MedExp").query("med > 0")


@pytest.fixture(scope="module")
def plain(bills):
    return mixreg.GeGaModel.from_formula(FORMULA, bills).fit()


@pytest.fixture(scope="module")
def balanced(plain):
    return plain.model.fit(balance="total")


MEANS = {
    "predict": lambda fit: fit.predict(),
    "get_prediction": lambda fit: fit.get_prediction().predicted,
    "get_margeff": lambda fit: fit.get_margeff(),
    "effects by variable": lambda fit: fit.get_margeff(by="variable"),
    "fittedvalues": lambda fit: fit.fittedvalues,
    "tail_mean": lambda fit: fit.predict(which="tail_mean", q=0.9),
}


@pytest.mark.filterwarnings("ignore:This answer rests on a part of the fitted upper tail")
@pytest.mark.parametrize("name", MEANS)
def test_a_mean_that_is_off_warns_once_with_the_ratio_and_the_cure(plain, balanced, name):
    with pytest.warns(mixreg.MeanWarning, match=r'1\.7\d times.*balance="total"') as caught:
        MEANS[name](plain)
    assert [one.filename for one in caught if one.category is mixreg.MeanWarning] == [__file__]
    MEANS[name](balanced)


def test_the_summary_and_quantiles_show_it_without_a_warning(plain):
    with warnings.catch_warnings(action="error"):
        text = str(plain.summary())
        plain.predict(which="quantile", q=0.5)
        plain.get_margeff(which="quantile", q=0.5)
    ratio = plain.model.predict(plain.params).sum() / plain.model.endog.sum()
    assert f"Fitted/Observed Total: {ratio:.3f}" in " ".join(text.split())


def test_the_warning_outlives_the_rows(plain, bills, tmp_path):
    plain.model.fit().save(tmp_path / "fit", remove_data=True)
    with pytest.warns(mixreg.MeanWarning):
        mixreg.load(tmp_path / "fit").predict(bills.head())


def test_balance_test_by_its_formula(plain, balanced):
    y, design = plain.model.endog, plain.model.exog
    alpha, lam = plain.shapes["estimate"]
    ratio = y / plain.model.predict(plain.params)
    share = alpha * ratio / (alpha * ratio + lam - 1)
    score, curvature = (alpha + lam) * share - alpha, (alpha + lam) * share * (1 - share)
    u = ratio / ratio.mean() - 1 - score / curvature.mean()
    statistic = sm.OLS(u, design).fit().ess / u.var()
    for test in (plain.balance_test(), balanced.balance_test()):
        assert_allclose([test.statistic, test.df], [statistic, 9], rtol=1e-6)
        assert_allclose(test.pvalue, stats.chi2.sf(statistic, 9), rtol=1e-5)


def test_balance_test_sees_another_spread_until_a_submodel_describes_it():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.integers(0, 2, 3000)})
    lam = np.where(frame["x"], 3.5, 12)
    frame["y"] = rng.gamma(4, 1 / 4, 3000) * (lam - 1) / rng.gamma(lam)
    assert mixreg.GeGaModel.from_formula("y ~ x", frame).fit().balance_test().pvalue < 1e-6
    assert mixreg.GeGaModel.from_formula("y ~ x", frame, submodels={"lam": "~ x"}).fit().balance_test().pvalue > 0.05


def test_calibration_by_a_column_has_its_totals(balanced, bills):
    table = balanced.calibration("child")
    groups = bills.assign(mean=balanced.predict()).groupby("child")
    assert_allclose(table["nobs"], groups.size())
    assert_allclose(table[["observed", "expected"]], groups[["med", "mean"]].sum())
    assert_allclose(table["ratio"], table["observed"] / table["expected"])
    assert (table["lower"] < table["ratio"]).all()
    assert (table["ratio"] < table["upper"]).all()


@pytest.mark.parametrize("by", [None, "age"])
def test_calibration_in_tenths(balanced, bills, by):
    table = balanced.calibration(by, bills[:2000])
    assert_allclose(table["nobs"], 200, atol=5)
    assert_allclose(table["expected"].sum(), balanced.predict(bills[:2000]).sum())


def test_plot_calibration_draws_the_ratios(balanced):
    figure = balanced.plot_calibration("health")
    ratios = balanced.calibration("health")["ratio"].to_numpy()
    drawn = [np.asarray(line.get_ydata(), dtype=float) for line in figure.axes[0].lines]
    assert any(y.shape == ratios.shape and np.allclose(y, ratios) for y in drawn)
    plt.close(figure)


def test_evaluate_by_scipy_and_statsmodels(balanced, bills):
    new = bills[::7]
    (alpha, lam), mean, y = balanced.shapes["estimate"], balanced.predict(new), new["med"]
    law = stats.betaprime(alpha, lam, scale=mean * (lam - 1) / alpha)
    expected = {
        "log_score": law.logpdf(y).mean(),
        "mean_ratio": mean.sum() / y.sum(),
        "deviance": sm.families.Gamma().deviance(y, mean) / len(y),
        "coverage": np.mean(np.abs(law.cdf(y) - 0.5) <= 0.45),
    }
    pd.testing.assert_series_equal(balanced.evaluate(new), pd.Series(expected))


def test_evaluate_needs_the_response(balanced, bills):
    with pytest.raises(ValueError, match="med"):
        balanced.evaluate(bills.drop(columns="med"))


def test_compare_scores_held_out_rows():
    frame = samples.simulated("poisson", "gamma", 200).assign(fold=lambda f: f.index % 2)
    table = mixreg.compare("y ~ x", frame, cv="fold", cov_type="HC1")
    means = pd.concat(
        [smf.poisson("y ~ x", frame.query(f"fold != {k}")).fit(disp=0).predict(frame[k::2]) for k in (0, 1)]
    ).sort_index()
    y = frame["y"]
    expected = [stats.poisson.logpmf(y, means).mean(), means.sum() / y.sum(), sm.families.Poisson().deviance(y, means)]
    found = table.loc["Poisson", ["cv_log_score", "cv_mean_ratio", "cv_deviance"]].astype(float)
    assert_allclose(found * [1, 1, 200], expected, rtol=1e-6)
    assert table.loc["mixed Poisson gamma", "law"] == "negative binomial"
    assert {fit.cov_type for fit in table.fits.values()} == {"HC1"}


def test_compare_passes_on_balance():
    table = mixreg.compare("y ~ x", samples.simulated("pig", None, 150), balance="total", cv=3)
    assert_allclose(table.loc["PIG", "mean_ratio"], 1)
    assert np.isnan(table.loc["PIG", "aic"])
    assert table["cv_log_score"].is_monotonic_decreasing


def test_balance_test_warns_that_a_few_clusters_can_find_nothing(plain):
    fit = plain.model.fit(cov_type="cluster", cov_kwds={"groups": np.arange(int(plain.nobs)) % 16})
    with pytest.warns(Warning, match="cannot exceed the number of clusters"):
        assert fit.balance_test().statistic <= 16


def test_calibration_gives_a_common_least_value_its_own_bin():
    cards = samples.real("AER/CreditCard")
    table = mixreg.MixedPoissonModel.from_formula("reports ~ age", cards).fit().calibration("reports")
    assert table["nobs"].iloc[0] == (cards["reports"] == 0).sum()


def test_calibration_says_where_new_rows_go(balanced, bills):
    with pytest.raises(TypeError, match="data="):
        balanced.calibration(bills)


def _people(effects):
    """Four bills for each person, whose mean is that person's effect."""
    person = np.repeat(np.arange(effects.size), 4)
    frame = pd.DataFrame({"person": person, "x": np.resize([0.0, 1.0], person.size)})
    frame["y"] = np.random.default_rng(1).gamma(3, effects[person] * (1 + frame["x"]) / 3)
    return mixreg.GeGaModel.from_formula("y ~ x + (1 | person)", frame, mixing="none").fit(), frame


@pytest.fixture(scope="module")
def skewed_people():
    return _people(np.random.default_rng(0).gamma(0.8, size=600))


POPULATION_MEANS = {
    "predict": lambda fit, rows: fit.predict(rows, random="average"),
    "get_prediction": lambda fit, rows: fit.get_prediction(rows, random="average", average=True),
    "get_margeff": lambda fit, rows: fit.get_margeff(random="average"),
    "total": lambda fit, rows: fit.total(rows.head(8), random="average"),
    "without rows": lambda fit, rows: reloaded(fit, remove_data=True).predict(rows, random="average"),
}


@pytest.mark.parametrize("name", POPULATION_MEANS)
def test_a_populations_mean_warns_if_the_effects_are_far_from_normal(skewed_people, name):
    fit, frame = skewed_people
    with warnings.catch_warnings(action="ignore"):
        ratio = fit.predict(random="average").sum() / frame["y"].sum()
    assert ratio > 1.3
    with pytest.warns(mixreg.MeanWarning, match=rf'{ratio:.2f} times.*averaged over the normal law.*balance="total"'):
        POPULATION_MEANS[name](fit, frame)


def test_the_groups_own_means_do_not_warn_then_and_balance_mends_the_populations(skewed_people):
    fit, frame = skewed_people
    assert_allclose(fit.predict().sum(), frame["y"].sum(), rtol=0.05)
    assert_allclose(fit.model.fit(balance="total").predict(random="average").sum(), frame["y"].sum())


def test_wide_normal_effects_do_not_warn_though_the_sample_lacks_their_tail():
    scores = stats.norm.ppf(np.linspace(0.002, 0.96, 200))
    fit, frame = _people(np.exp(2.2 * scores))
    errors = (frame["y"] - fit.predict(random="average")).groupby(frame["person"]).sum()
    assert abs(errors.sum()) > 3 * np.linalg.norm(errors)
