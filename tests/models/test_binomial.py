"""`BinomialModel`, against statsmodels' GLM and scipy; and the ways to give it successes and trials."""

import numpy as np
import pandas as pd
import pytest
import samples
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

import mixreg
from mixreg.sklearn import MixtureRegressor

LINKS = sm.families.links
GIRLS = samples.real("MASS/menarche").eval("Not = Total - Menarche")
HERDS = samples.real("lme4/cbpp")
BIRTHS = samples.real("MASS/birthwt")


def logistic(formula, frame, **options):
    return mixreg.BinomialModel.from_formula(formula, frame, mixing="none", **options).fit()


@pytest.fixture(scope="module")
def girls():
    return logistic("Menarche ~ Age", GIRLS, trials="Total")


@pytest.mark.parametrize("link", [LINKS.Logit(), LINKS.Probit(), LINKS.CLogLog(), LINKS.LogLog(), LINKS.Cauchy()])
def test_it_is_the_glm_under_any_link(link):
    fit = logistic("incidence ~ C(period)", HERDS, trials="size", link=link)
    formula, family = "incidence + I(size - incidence) ~ C(period)", sm.families.Binomial(link)
    glm = smf.glm(formula, HERDS, family=family).fit(tol=1e-13)
    assert_allclose(fit.llf, glm.llf, rtol=1e-10)
    assert_allclose(fit.params, glm.params, rtol=1e-6)
    assert_allclose(fit.bse, glm.bse, rtol=1e-5)
    assert_allclose(fit.predict(), glm.predict(), rtol=1e-6)
    assert_allclose(fit.resid_pearson, glm.resid_pearson, rtol=1e-5)


def test_a_hundred_thousand_rows_of_varied_trials_give_the_glm():
    rng = np.random.default_rng(0)
    design, trials = np.c_[np.ones(100_000), rng.normal(size=(100_000, 2))], rng.integers(1, 40, 100_000)
    y = rng.binomial(trials, special.expit(design @ [-0.5, 0.4, -0.2]))
    fit = mixreg.BinomialModel(y, design, "none", trials=trials).fit()
    glm = sm.GLM(np.c_[y, trials - y], design, family=sm.families.Binomial()).fit(tol=1e-13)
    assert_allclose(fit.llf, glm.llf, rtol=1e-11)
    assert_allclose(fit.params, glm.params, rtol=1e-7)
    assert_allclose(fit.bse, glm.bse, rtol=1e-5)


def test_a_binary_response_is_logistic_regression_by_default():
    fit = mixreg.BinomialModel.from_formula("low ~ lwt + smoke", BIRTHS).fit()
    peer = smf.logit("low ~ lwt + smoke", BIRTHS).fit(disp=False)
    assert fit.model.mixing == "none"
    assert_allclose([fit.llf, fit.llnull], [peer.llf, peer.llnull], rtol=1e-9)
    assert_allclose(fit.ratios()["ratio"], np.exp(peer.params), rtol=1e-6)
    assert_allclose(fit.get_margeff().margeff, peer.get_margeff().margeff, rtol=1e-5)
    assert_allclose(fit.get_margeff().margeff_se, peer.get_margeff().margeff_se, rtol=1e-4)


def test_the_predictions_and_their_intervals_are_the_glms(girls):
    glm = smf.glm("Menarche + Not ~ Age", GIRLS, family=sm.families.Binomial()).fit(tol=1e-13)
    new = pd.DataFrame({"Age": [10.0, 13.0, 17.0]})
    found, expected = (fit.get_prediction(new).summary_frame() for fit in (girls, glm))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-5)


@pytest.mark.filterwarnings("ignore:The Log link function does not respect")
def test_a_log_link_gives_the_glms_risk_ratios():
    fit = logistic("low ~ smoke + ui", BIRTHS, link=LINKS.Log())
    glm = smf.glm("low ~ smoke + ui", BIRTHS, family=sm.families.Binomial(LINKS.Log())).fit(tol=1e-13)
    assert_allclose(fit.ratios()["ratio"], np.exp(glm.params), rtol=1e-5)


def test_the_beta_binomial_is_at_the_maximum_of_scipys_likelihood():
    fit = mixreg.BinomialModel.from_formula("incidence ~ period", HERDS, trials="size").fit()

    def cost(params):
        mean, phi = special.expit(params[0] + params[1] * HERDS["period"]), np.exp(params[2])
        return -stats.betabinom.logpmf(HERDS["incidence"], HERDS["size"], mean * phi, (1 - mean) * phi).sum()

    best = optimize.minimize(cost, [0.0, 0.0, 1.0])
    assert_allclose(fit.llf, -best.fun, atol=1e-8)
    assert_allclose(fit.params, best.x, atol=1e-4)
    statistic, pvalue, _ = fit.compare_lr_test(logistic("incidence ~ period", HERDS, trials="size"))
    assert_allclose(pvalue, stats.chi2.sf(statistic, 1) / 2)


def test_counts_that_vary_too_little_end_at_the_binomial():
    frame = pd.DataFrame({"y": [4, 5, 5, 6] * 10})
    with pytest.warns(mixreg.LimitWarning, match="phi -> inf"):
        fit = mixreg.BinomialModel.from_formula("y ~ 1", frame, trials=10).fit()
    assert_allclose(fit.llf, stats.binom.logpmf(frame["y"], 10, 0.5).sum())


@pytest.mark.parametrize("left", ["Menarche + Not", "cbind(Menarche, Not)", "cbind(Menarche, Total - Menarche)"])
def test_successes_and_failures_give_the_fit_of_the_trials(left, girls):
    fit = logistic(f"{left} ~ Age", GIRLS)
    samples.assert_same_fit(fit, girls)
    assert_allclose(fit.predict(GIRLS, which="variance"), girls.predict(which="variance"))


def test_two_columns_of_an_array_are_successes_and_failures(girls):
    design = sm.add_constant(GIRLS["Age"].to_numpy())
    samples.assert_same_fit(mixreg.BinomialModel(GIRLS[["Menarche", "Not"]].to_numpy(), design, "none").fit(), girls)


@pytest.mark.parametrize("left", ["is_low", "I(bwt < 2500)", "I(label == 'low')"])
def test_a_true_condition_is_a_success(left):
    frame = BIRTHS.assign(is_low=BIRTHS["low"] == 1, label=np.where(BIRTHS["low"], "low", "normal"))
    samples.assert_same_fit(logistic(f"{left} ~ lwt", frame), logistic("low ~ lwt", frame))


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: [fit.params, fit.bse],
        lambda fit: fit.get_prediction(average=True, by="is_large").summary_frame(),
        lambda fit: fit.get_margeff().summary_frame(),
        lambda fit: fit.get_margeff(at="mean").summary_frame(),
        lambda fit: fit.get_margeff(by="variable").summary_frame(),
        lambda fit: fit.marginal_means("is_large", which="mean").summary_frame(),
        lambda fit: fit.calibration("is_large").drop(columns="nobs"),
        lambda fit: fit.calibration().drop(columns="nobs"),
    ],
)
def test_trials_written_out_one_by_one_give_the_same_answers(ask):
    herds = HERDS.assign(is_large=HERDS["size"] > 15, healthy=HERDS["size"] - HERDS["incidence"])
    cattle = pd.concat([herds.assign(y=1, copies=herds["incidence"]), herds.assign(y=0, copies=herds["healthy"])])
    grouped = logistic("incidence ~ period + is_large", herds, trials="size")
    assert_allclose(ask(grouped), ask(logistic("y ~ period + is_large", cattle, freq_weights="copies")), rtol=1e-5)


def test_pairs_on_the_logit_scale_give_odds_ratios():
    fit = logistic("incidence ~ C(period)", HERDS, trials="size")
    found = fit.marginal_means("period").pairwise("none", ratio=True).loc["2 / 1"]
    assert_allclose(found.drop("std_err"), fit.ratios().loc["C(period)[T.2]"])


def test_the_odds_of_chances_give_the_same_odds_ratios():
    fit = logistic("incidence ~ C(period)", HERDS, trials="size")
    found = fit.marginal_means("period", which="mean").pairwise(ratio="odds")
    assert_allclose(found, fit.marginal_means("period").pairwise(ratio=True), rtol=1e-6)
    with pytest.raises(ValueError, match="needs chances"):
        fit.marginal_means("period", which="variance", trials=5).pairwise(ratio="odds")


def test_a_populations_odds_ratio_is_that_of_its_average_chances():
    fit = logistic("incidence ~ C(period) + (1 | herd)", HERDS, trials="size")
    effects = stats.norm(0, fit.variance_components["estimate"].item())
    first, second = (
        special.logit(effects.expect(lambda b, eta=eta: special.expit(eta + b))) for eta in fit.params[:2].cumsum()
    )
    found = fit.marginal_means("period", which="mean", random="average").pairwise(ratio="odds")
    assert_allclose(found.loc["2 / 1", "estimate"], np.exp(second - first), rtol=1e-6)
    with pytest.warns(sm.tools.sm_exceptions.SpecificationWarning, match="odds ratios within a group"):
        fit.marginal_means("period", random="average").pairwise(ratio=True)


def test_reports_at_the_groups_own_effects_and_under_reml_say_what_they_are(capsys):
    fit = logistic("incidence ~ period + (1 | herd)", HERDS, trials="size")
    assert "these groups only" in repr(fit.get_prediction(average=True))
    assert "these groups only" not in repr(fit.get_prediction(average=True, random="average"))
    assert "t" in fit.model.fit(reml=True).get_margeff(random="zero").summary_frame()
    fit.get_variance_components(method="profile", progress=True)
    assert "profile: 1/1" in capsys.readouterr().err


@pytest.mark.parametrize("mixing", ["none", "beta"])
@pytest.mark.parametrize(
    "question",
    [{"which": "variance"}, *({"which": x, "u": 2} for x in ("cdf", "prob")), {"which": "quantile", "q": 0.5}],
)
def test_a_new_row_that_lacks_its_trials_has_a_mean_and_no_more(mixing, question):
    fit = mixreg.BinomialModel.from_formula("incidence ~ period", HERDS, trials="size", mixing=mixing).fit()
    new = pd.DataFrame({"period": [1, 2], "size": [np.nan, 9]})
    assert fit.predict(new).notna().all()
    assert_allclose(fit.predict(new, **question), [np.nan, fit.predict(new[1:], **question).item()])
    assert np.isnan(fit.get_prediction(new).conf_int(obs=True)).tolist() == [[True, True], [False, False]]
    assert fit.simulate(new, rng=0).isna().to_numpy().ravel().tolist() == [True, False]


def test_compare_finds_the_logistic_model_of_a_binary_response():
    table = mixreg.compare("low ~ lwt", BIRTHS)
    assert table.index[0] == "binomial"
    assert_allclose(table["aic"].iloc[0], smf.logit("low ~ lwt", BIRTHS).fit(disp=False).aic)


def test_a_saturated_model_has_no_sandwich():
    model = mixreg.BinomialModel.from_formula("Menarche ~ C(Age)", GIRLS[8:12], trials="Total", mixing="none")
    with pytest.raises(ValueError, match="a parameter for each row"):
        model.fit(cov_type="HC0")


def test_a_row_of_no_trials_changes_nothing(girls):
    empty = pd.DataFrame({"Age": [30.0], "Total": [0], "Menarche": [0]})
    samples.assert_same_fit(logistic("Menarche ~ Age", pd.concat([GIRLS, empty]), trials="Total"), girls)


def test_quantities_of_the_count_take_the_new_rows_trials(girls):
    new = pd.DataFrame({"Age": [12.0, 13.0, 14.0], "Total": [0, 10, 200]})
    chance = girls.predict(new[["Age"]])
    assert_allclose(girls.predict(new, which="cdf", u=4), stats.binom.cdf(4, new["Total"], chance))
    assert_array_equal(girls.predict(new, which="quantile", q=0.9, trials=50), stats.binom.ppf(0.9, 50, chance))
    assert_allclose(girls.get_distribution(new.iloc[1:]).mean(), (new["Total"] * chance)[1:])
    assert (girls.simulate(new, size=50, rng=0).max(axis=1) <= new["Total"]).all()


def test_a_quantity_of_the_count_is_refused_without_trials(girls):
    with pytest.raises(ValueError, match="trials"):
        girls.predict(pd.DataFrame({"Age": [12.0]}), which="quantile", q=0.5)


def test_a_level_with_no_success_is_a_named_limit():
    frame = BIRTHS.assign(low=BIRTHS["low"].where(BIRTHS["race"] != 2, 0))
    with pytest.warns(mixreg.LimitWarning, match=r"C\(race\)\[T.2\]"):
        fit = logistic("low ~ C(race) + lwt", frame)
    rest = logistic("low ~ C(race) + lwt", frame.query("race != 2"))
    assert_allclose([fit.llf, fit.params["lwt"], fit.bse["lwt"]], [rest.llf, rest.params["lwt"], rest.bse["lwt"]], 1e-5)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("I(Menarche / Total) ~ Age", {}, "not a whole number.*PIGModel"),
        ("Menarche/Total ~ Age", {}, "Write Menarche ~ ... with trials='Total'"),
        ("Total - Not ~ Age", {"trials": "Total"}, r"as in I\(Total - Not\)"),
        ("pd.cut(Age, 2, labels=False).astype('category') ~ Age", {}, "one numeric column"),
        ("Menarche ~ Age", {}, "above its trials.*Pass trials="),
        ("Menarche ~ Age", {"trials": "Not"}, "not the failures alone"),
        ("Menarche ~ Age", {"trials": "Age"}, "trials.*whole number"),
        ("Menarche + Not ~ Age", {"trials": "Total"}, "takes no trials= as well"),
        ("I(Age > 12) ~ Total", {"mixing": "beta"}, "one trial"),
        ("Menarche ~ Age", {"trials": "Total", "mixing": "gamma"}, "mixing must be one of"),
    ],
)
def test_a_response_that_is_not_successes_in_trials_is_refused(formula, options, message):
    with pytest.raises(ValueError, match=message):
        mixreg.BinomialModel.from_formula(formula, GIRLS, **options)


def test_the_weights_of_a_glm_of_shares_point_to_the_trials():
    with pytest.raises(TypeError, match="BinomialModel with trials"):
        mixreg.BinomialModel.from_formula("I(Menarche / Total) ~ Age", GIRLS, var_weights="Total")


def test_a_random_effect_for_each_single_trial_is_refused():
    with pytest.raises(ValueError, match="one trial"):
        logistic("low ~ lwt + (1 | row)", BIRTHS.assign(row=np.arange(len(BIRTHS))))


def test_calibration_with_no_success_has_the_exact_binomial_interval(girls):
    young = GIRLS["Age"] < 10.6
    row = girls.calibration(young).loc[True]
    upper = stats.binomtest(0, int(GIRLS["Total"][young].sum())).proportion_ci().high * GIRLS["Total"][young].sum()
    assert row["observed"] == 0
    assert_allclose(row["upper"] * row["expected"], upper)


def test_the_plot_of_a_binary_response_shows_only_its_chance():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    fit = logistic("low ~ lwt", BIRTHS)
    figure = fit.plot_effect("lwt")
    (line,) = (line for line in figure.axes[0].lines if line.get_label() in ("mean", "median"))
    assert_allclose(line.get_ydata(), fit.predict({"lwt": line.get_xdata()}))
    pyplot.close(figure)


def _separated(is_complete):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.normal(size=120), "f": rng.choice(["a", "b", "c"], 120)})
    return rows.assign(y=rows["x"] > 0.2 if is_complete else (rows["f"] == "c") | (rng.random(120) < 0.5))


@pytest.mark.parametrize("link", ["Probit", "CLogLog"])
@pytest.mark.parametrize("is_complete", [False, True])
def test_separation_is_named_under_other_links(link, is_complete):
    link = getattr(sm.families.links, link)()
    with pytest.warns(mixreg.LimitWarning, match="This is separation"):
        mixreg.BinomialModel.from_formula("y ~ x + f", _separated(is_complete), link=link).fit()


def test_no_report_shows_where_the_search_for_a_separated_level_stopped():
    fit = samples.fit(mixreg.BinomialModel.from_formula("y ~ x + f", _separated(False)))
    assert fit.ratios().loc["f[T.c]", "ratio"] == np.inf
    assert np.isnan(fit.get_margeff().summary_frame()["dy/dx"]).tolist() == [False, True, False]


def test_a_completely_separating_slope_has_a_lower_profile_end():
    fit = samples.fit(mixreg.BinomialModel.from_formula("y ~ x", _separated(True)))
    lower, upper = fit.conf_int(method="profile").loc["x"]
    assert upper == np.inf
    assert fit.lr_test(f"x = {lower}").pvalue == pytest.approx(0.05, rel=1e-3)


def test_the_regressor_takes_shares_with_their_trials_as_weights():
    herds = samples.real("lme4/cbpp")
    features, shares = herds[["period"]], herds["incidence"] / herds["size"]
    regressor = MixtureRegressor("binomial", "none").fit(features, shares, herds["size"])
    glm = sm.GLM(shares, sm.add_constant(features), sm.families.Binomial(), var_weights=herds["size"]).fit()
    np.testing.assert_allclose(regressor.predict(features), glm.predict(), rtol=1e-6)
    with pytest.raises(ValueError, match="model='pig'"):
        regressor.fit(features, shares)


def test_the_regressor_of_a_binary_response_is_logistic_regression():
    rows = _separated(False)
    regressor = MixtureRegressor("binomial").fit(rows[["x"]], rows["y"])
    logit = sm.Logit(1.0 * rows["y"], sm.add_constant(rows["x"])).fit(disp=False)
    np.testing.assert_allclose([regressor.intercept_, *regressor.coef_], logit.params, rtol=1e-6)
