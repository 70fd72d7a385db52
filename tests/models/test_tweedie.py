"""`TweedieModel`, against statsmodels' GLM, glmmTMB's numbers, mpmath and identities."""

import amounts
import numpy as np
import pandas as pd
import pytest
import samples
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import SpecificationWarning

import mixreg
from mixreg.sklearn import MixtureRegressor

made = mixreg.TweedieModel.from_formula
HEAVY = amounts.frame(150, lam=1.5)


def test_the_plain_model_is_glmmtmbs():
    fit = made("expenditure ~ np.log(income) + age + owner", samples.real("AER/CreditCard"), mixing="none").fit()
    assert_allclose([fit.llf, *fit.shapes["estimate"]], [-7182.0668, 17.5328, 1.51915], atol=1e-4)
    assert_allclose([fit.params["age"], fit.bse["age"]], [-0.0166882, 0.00384079], rtol=1e-4)


def test_a_held_power_gives_the_weighted_glm():
    rows = amounts.frame()
    fit = made("rate ~ x", rows, mixing="none", power=1.3, var_weights="years").fit()
    family = sm.families.Tweedie(var_power=1.3)
    glm = sm.GLM.from_formula("rate ~ x", rows, family=family, var_weights=rows["years"]).fit(tol=1e-12)
    assert_allclose(fit.params[:2], glm.params, rtol=1e-7)
    assert fit.balance is None and fit.aic == 6 - 2 * fit.llf


def test_var_weights_divide_phi():
    weighted = made("rate ~ x", HEAVY, var_weights="years").fit()
    by_offset = made("rate ~ x", HEAVY, submodels={"phi": "~ offset(-np.log(years))"}).fit()
    samples.assert_same_fit(weighted, by_offset, rtol=1e-5)


def test_new_rows_take_their_weights_from_the_column_that_the_fit_named():
    fit = made("rate ~ x", HEAVY, mixing="none", var_weights="years").fit()
    assert_allclose(fit.predict(HEAVY, which="prob", u=0), fit.predict(which="cdf", u=0))
    of_one_year = fit.predict(HEAVY[["x"]], which="prob", u=0)
    assert_allclose(of_one_year ** HEAVY["years"], fit.predict(which="prob", u=0))
    assert_allclose(fit.predict(HEAVY.assign(years=0.0)), fit.predict())


def test_a_cost_over_no_time_is_not_dropped_in_silence():
    rows = HEAVY.assign(years=HEAVY["years"].mask(HEAVY["y"] == HEAVY["y"].max(), 0))
    with pytest.warns(SpecificationWarning, match="cost over no time"):
        made("I(y / years) ~ x", rows, var_weights="years")


def test_the_regressor_takes_exposures_as_var_weights():
    regressor = MixtureRegressor("tweedie", "none", power=1.4)
    regressor.fit(HEAVY[["x"]], HEAVY["rate"], var_weights=HEAVY["years"])
    fit = made("rate ~ x", HEAVY, mixing="none", power=1.4, var_weights="years").fit(balance="total")
    assert_allclose(regressor.result_.params, fit.params, rtol=1e-6)
    with pytest.warns(SpecificationWarning, match="as var_weights"):
        regressor.fit(HEAVY[["x"]], HEAVY["rate"], HEAVY["years"]).predict_quantiles(HEAVY[["x"]][:1], 0.5)


def test_the_balanced_total_of_rates_counts_their_years():
    fit = made("rate ~ x", HEAVY, var_weights="years").fit(balance="total")
    assert_allclose(HEAVY["years"] @ fit.predict(), HEAVY["years"] @ HEAVY["rate"])


def test_the_density_plot_takes_fractional_weights():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    rows = amounts.frame(60).assign(years=lambda frame: frame["years"] / 7)
    figure = made("rate ~ x", rows, mixing="none", power=1.4, var_weights="years").fit().plot_density()
    heights = figure.axes[0].lines[0].get_ydata()
    pyplot.close(figure)
    assert np.all(heights > 0)


def test_the_likelihood_is_mpmaths():
    rows = HEAVY[:12]
    model = made("y ~ x", rows, mixing="invgamma", power=1.4)
    means = np.exp(0.3 + 0.5 * rows["x"])
    expected = [
        amounts.log_density(y, mean, 2, 1.4, (-3, 0, 4)) if y else -(mean**0.6) / (2 * 0.6)
        for y, mean in zip(rows["y"], means, strict=True)
    ]
    assert_allclose(model.loglikeobs([0.3, 0.5, np.log(2), np.log(2)]), expected, rtol=1e-12)


@pytest.mark.parametrize("mixing", [*samples.MIXINGS, "none"])
def test_the_score_and_louiss_information_are_the_derivatives(mixing):
    model = made("y ~ x", HEAVY[:40], mixing=mixing)
    params = np.array([0.4, 0.3, 0.8, -0.2, 0.5, -0.8])[: len(model.exog_names)]
    assert_allclose(model.score(params), approx_fprime(params, model.loglike, 1e-5, centered=True), atol=1e-6)
    assert_allclose(model.hessian(params), approx_fprime(params, model.score, 1e-5, centered=True), atol=1e-6)


@pytest.mark.parametrize("mixing", samples.studies_except(["invgauss", "invgamma", "gamma", "none"], "none"))
def test_plain_em_climbs_to_the_same_maximum(mixing):
    model = made("y ~ x", HEAVY, mixing=mixing)
    plain = model.fit(accelerate=False)
    assert np.all(np.diff(plain.mle_retvals["llf_history"]) > -1e-9)
    assert_allclose(plain.llf, model.fit().llf, atol=1e-6)


def test_amounts_with_no_zeros_can_end_at_the_gamma():
    rows = samples.simulated("gega", "invgauss", 150)
    with pytest.warns(mixreg.LimitWarning, match="power -> 2"):
        fit = made("y ~ x", rows, mixing="none").fit()
    assert_allclose(fit.llf, mixreg.GeGaModel.from_formula("y ~ x", rows, mixing="none").fit().llf)
    assert fit.predict(rows[:1], which="cdf", u=0).item() == 0


def test_a_constant_variance_ends_at_the_least_power():
    rng = np.random.default_rng(0)
    x = rng.normal(size=200)
    with pytest.warns(mixreg.LimitWarning, match="power -> 1.01: the power runs to 1"):
        fit = mixreg.TweedieModel(50 * np.exp(0.3 * x) + rng.normal(size=200), sm.add_constant(x), "none").fit()
    assert fit.converged and abs(fit.params[1] - 0.3) < 3 * fit.bse[1]


@pytest.mark.parametrize("given", ["one by one", "with frequencies", "as rates"])
def test_multiples_of_one_amount_give_no_spike(given):
    """No density that is smooth between the multiples can far exceed their own probabilities."""
    rng = np.random.default_rng(0)
    years = rng.uniform(0.5, 1.5, 300) if given == "as rates" else np.ones(300)
    rows = pd.DataFrame({"y": rng.poisson(1.2 * years) / years, "years": years, "copies": 1})
    exact = sm.Poisson(rows["y"] * years, np.ones(300), exposure=years).fit(disp=False).llf
    exact += np.log(years[rows["y"] > 0]).sum()  # as a density of the rate
    if given == "with frequencies":
        rows = rows.groupby(["y", "years"], as_index=False).sum()
    with pytest.warns(mixreg.LimitWarning, match="power -> 1.15: .* rounded"):
        fit = made("y ~ 1", rows, mixing="none", var_weights="years", freq_weights="copies").fit()
    assert fit.llf < exact + 0.01 * 300


def test_a_cap_on_many_rows_is_no_heap():
    rows = amounts.frame(200, power=1.05, phi=1).assign(capped=lambda frame: frame["y"] > 3)
    fit = made("I(np.minimum(y, 3)) ~ x", rows, mixing="none", censoring="capped").fit()
    assert fit.shapes.loc["power", "upper"] < 1.1


def test_a_tail_with_no_mean_is_a_limit_that_keeps_its_quantiles():
    rows = amounts.frame(200).assign(y=lambda frame: frame["y"] / np.random.default_rng(1).gamma(0.6, size=200))
    with pytest.warns(mixreg.LimitWarning, match="too heavy for a mean"):
        fit = made("y ~ x", rows, mixing="invgamma", power=1.4).fit()
    assert fit.params["Intercept"] == fit.params["phi_Intercept"] == np.inf
    near = fit.model.fit(constraints="lam_Intercept = -14")
    assert_allclose(fit.get_distribution(rows[:2]).ppf(0.8), near.get_distribution(rows[:2]).ppf(0.8), rtol=1e-4)
    with pytest.warns(mixreg.MeanWarning, match="balance"):
        fit.predict(rows[:1])


def test_a_held_power_is_tested_against_an_estimated_one():
    free, held = (made("y ~ x", HEAVY, mixing="none", power=power).fit() for power in (None, 1.3))
    statistic, _, df = free.compare_lr_test(held)
    assert (statistic, df) == (pytest.approx(2 * (free.llf - held.llf)), 1)


def test_a_level_of_zeros_is_separation():
    rows = amounts.frame().assign(y=lambda frame: frame["y"].where(frame["years"] < 2.8, 0))
    with pytest.warns(mixreg.LimitWarning, match="This is separation"):
        fit = made("y ~ x + I(years >= 2.8)", rows, mixing="none").fit()
    assert fit.ratios()["ratio"].min() == 0


@pytest.mark.study
def test_compare_ranks_tweedies_beside_two_part_models():
    table = mixreg.compare("y ~ x", HEAVY[:90], cv=2, power=1.4, submodels={"zero": "~ x"})
    assert {"Tweedie", "Tweedie invgauss", "Ge-Ga invgauss", "gamma"} <= set(table.index)
    assert table.loc[["Tweedie", "Tweedie invgauss", "gamma"], "cv_mean_ratio"].between(0.5, 2).all()
    assert "zero_x" in table.fits["gamma"].params and "zero_x" not in table.fits["Tweedie"].params


def test_compare_finds_the_tweedies_for_amounts_with_zeros():
    table = mixreg.compare("y ~ 1", HEAVY[:40], power=1.4)
    assert table.loc[["Tweedie", "Tweedie invgauss", "Ge-Ga invgauss"], "aic"].notna().all()


def test_the_regressor_is_the_balanced_model():
    regressor = MixtureRegressor("tweedie", power=1.4).fit(HEAVY[["x"]], HEAVY["y"])
    assert_allclose(regressor.predict(HEAVY[["x"]]), made("y ~ x", HEAVY, power=1.4).fit(balance="total").predict())


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {"power": 1}, "use MixedPoissonModel"),
        ("y ~ x", {"power": "1.5"}, "power must be a number"),
        ("y ~ x", {"power": 1.5, "submodels": {"power": "~ x"}}, "can have no submodel"),
        ("I(y - 1) ~ x", {}, "is negative"),
        ("I(0 * y) ~ x", {}, "is constant"),
    ],
)
def test_bad_input_is_refused(formula, options, message):
    with pytest.raises(ValueError, match=message):
        made(formula, HEAVY, **options)


def test_zeros_in_a_positive_model_point_here():
    with pytest.raises(ValueError, match="TweedieModel"):
        mixreg.GeGaModel.from_formula("y ~ x", HEAVY)
