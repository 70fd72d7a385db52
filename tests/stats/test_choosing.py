"""The PIG sample tests, power, and the comparison of families."""

import numpy as np
import pandas as pd
import pytest
import samples
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.othermod.betareg import BetaModel
from statsmodels.tools.sm_exceptions import SpecificationWarning

import mixreg
from mixreg.distributions import pig


def test_pig_tests_against_a_general_optimiser():
    x, y = pig(0.4, 5).rvs(40, random_state=1), pig(0.5, 12).rvs(60, random_state=2)

    def best(loglike, size):
        return -optimize.minimize(lambda p: -loglike(p), np.zeros(size)).fun

    def part(values, logit, log_phi):
        return pig.logpdf(values, special.expit(logit), np.exp(log_phi)).sum()

    alone = [best(lambda p, values=values: part(values, *p), 2) for values in (x, y)]
    shared = best(lambda p: part(x, p[0], p[2]) + part(y, p[1], p[2]), 3)
    for test, gain in [
        (mixreg.stats.pig_symmetry_test(x), alone[0] - best(lambda p: part(x, 0, p[0]), 1)),
        (mixreg.stats.pig_mean_test(x, 0.3), alone[0] - best(lambda p: part(x, special.logit(0.3), p[0]), 1)),
        (mixreg.stats.pig_two_sample_mean_test(x, y), shared - best(lambda p: part(np.r_[x, y], *p), 2)),
        (mixreg.stats.pig_two_sample_precision_test(x, y), sum(alone) - shared),
    ]:
        assert_allclose(tuple(test), (2 * gain, stats.chi2.sf(2 * gain, 1)), rtol=1e-5)
    assert list(test.null_estimates) == ["mu_x", "mu_y", "phi"]
    assert_allclose(pig.logpdf(y, test.estimates["mu_y"], test.estimates["phi_y"]).sum(), alone[1])


@pytest.mark.parametrize("x", [[0.2, 1.0, 0.5], [0.2, np.nan, 0.5], [20, 30], [0.3, 0.3], []])
def test_pig_tests_refuse_bad_samples(x):
    with pytest.raises(ValueError, match=r"^x "):
        mixreg.stats.pig_symmetry_test(x)


@pytest.mark.slow
def test_power_of_a_test_whose_power_is_known():
    found = mixreg.stats.power(stats.ttest_ind, (stats.norm(), stats.norm(0.8)), (15, 25), rng=0)
    exact = sm.stats.TTestIndPower().power(0.8, 15, 0.05, 25 / 15)
    assert abs(found.power - exact) < 3 * found.std_err < 0.05


@pytest.mark.study
def test_power_of_a_likelihood_ratio_test_is_near_its_large_sample_value():
    fit = samples.model("pig", None, "y ~ x + z", samples.simulated("pig", None)).fit()
    truth = fit.params.mask(fit.params.index == "z", 2 * fit.bse["z"])
    found = mixreg.stats.power("z = 0", fit, 800, params=truth, replicates=200, rng=0)
    assert abs(found.power - stats.ncx2.sf(3.8415, 1, 8)) < 3 * found.std_err


def test_power_against_a_strong_effect_is_one():
    fit = samples.model("pig", None, "y ~ x + z", samples.simulated("pig", None)).fit()
    assert mixreg.stats.power("x = 0", fit, replicates=10, rng=0).power == 1


def test_power_takes_another_size_and_other_coefficients():
    fit = samples.model("pig", None, "y ~ x + z", samples.simulated("pig", None)).fit()
    truth = fit.params.mask(fit.params.index == "z", 1)
    assert mixreg.stats.power("z = 0", fit, 800, params=truth, replicates=5, rng=0).power == 1


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("AER/CPS1985", "wage ~ education + gender"),
        pytest.param("Ecdat/MedExp", "med ~ lc + ndisease + age", marks=pytest.mark.study),
    ],
)
def test_a_mixture_beats_the_gamma_glm_on_real_costs(name, formula, engine):
    response, frame = formula.split()[0], samples.real(name)
    frame = frame[frame[response] > 0]
    table = mixreg.compare(formula, frame)
    assert table["aic"].is_monotonic_increasing
    assert table.index.get_loc("Ge-Ga invgamma") < table.index.get_loc("gamma")
    assert_allclose(table["weight"].sum(), 1)
    mean = smf.glm(formula, frame, family=sm.families.Gamma(sm.families.links.Log())).fit(tol=1e-12).fittedvalues
    shape = stats.gamma.fit(frame[response] / mean, floc=0)[0]
    assert_allclose(table.loc["gamma", "llf"], stats.gamma.logpdf(frame[response], shape, scale=mean / shape).sum())
    assert_allclose(table.loc["gamma", "mean_ratio"], mean.mean() / frame[response].mean())
    logged = smf.ols(formula.replace(response, f"np.log({response})", 1), frame).fit()
    assert_allclose(table.loc["lognormal", "aic"], logged.aic + 2 + 2 * np.log(frame[response]).sum())
    assert [fit.llf for fit in table.fits.values()] == table["llf"].to_list()


@pytest.mark.parametrize(
    ("kernel", "baseline", "peer"),
    [("pig", "beta", BetaModel.from_formula), ("nef", "normal", smf.ols), ("poisson", "Poisson", smf.poisson)],
)
def test_the_other_baselines_are_statsmodels(kernel, baseline, peer):
    frame = samples.simulated(kernel, "invgauss", 300)
    frame.loc[3, "x"] = np.nan
    table = mixreg.compare("y ~ x", frame)
    theirs = peer("y ~ x", frame.dropna()).fit(**({} if kernel == "nef" else {"disp": 0}))
    assert_allclose(table.loc[baseline, "llf"], theirs.llf, rtol=1e-8)
    assert_allclose(table.fits[baseline].bse.iloc[:2], theirs.bse.iloc[:2], rtol=5e-3)
    assert stats.kstest(table.fits[baseline].simulate(rng=0), frame["y"]).statistic < 0.2
    assert "Regression Results" in str(table.fits[baseline].summary())


@pytest.mark.slow
def test_a_family_that_fails_is_a_row():
    y = np.r_[np.zeros(40), np.random.default_rng(0).standard_t(3, 60)]
    table = mixreg.compare("y ~ 1", {"y": y})
    assert "spike" in table.loc["NEF gamma", "error"]
    assert np.isnan(table.loc["NEF gamma", "aic"])
    assert table.loc["normal", "error"] is None


def test_bad_data_are_an_error_and_not_a_row():
    y = np.random.default_rng(0).standard_t(3, 100)
    with pytest.raises(ValueError, match="collinear"):
        mixreg.compare("y ~ x + z", pd.DataFrame({"y": y, "x": np.arange(100), "z": np.arange(100)}))


@pytest.fixture(scope="module")
def counts():
    frame = samples.simulated("poisson", "invgauss")
    return samples.model("poisson", "invgauss", "y ~ x", frame).fit(), frame


def test_vuong_by_its_definition(counts):
    ours, frame = counts
    theirs = smf.poisson("y ~ x", frame).fit(disp=0)
    gaps = ours.model.loglikeobs(ours.params) - stats.poisson.logpmf(frame["y"], theirs.predict())
    expected = gaps.sum() / (20 * gaps.std())
    assert_allclose(tuple(mixreg.stats.vuong_test(ours, theirs)), (expected, 2 * stats.norm.sf(expected)))
    assert_allclose(mixreg.stats.vuong_test(theirs, ours, "aic").statistic, (1 - gaps.sum()) / (20 * gaps.std()))


def test_vuong_refuses_fits_to_different_rows(counts):
    ours, frame = counts
    with pytest.raises(ValueError, match="different rows"):
        mixreg.stats.vuong_test(ours, smf.poisson("y ~ x", frame[1:]).fit(disp=0))


def test_vuong_refuses_a_fit_against_itself(counts):
    ours, _ = counts
    with pytest.raises(ValueError, match="cannot tell"):
        mixreg.stats.vuong_test(ours, ours)


@pytest.mark.slow
def test_a_scale_submodel_that_only_some_families_get_warns():
    with pytest.warns(SpecificationWarning, match="Give both keys"):
        mixreg.compare("y ~ x", samples.simulated(*samples.NEF, size=200), submodels={"sigma2": "~ z"})


@pytest.mark.slow
def test_cross_validation_deals_out_the_copies_of_a_weighted_row():
    table = samples.simulated("poisson", "gamma", size=4000)["y"].value_counts().sort_index().reset_index()
    repeated = table.loc[table.index.repeat(table["count"])]
    weighted = mixreg.compare("y ~ 1", table, freq_weights="count", cv=5, rng=0).filter(like="cv")
    assert_allclose(
        weighted, mixreg.compare("y ~ 1", repeated, cv=5, rng=0).filter(like="cv").loc[weighted.index], rtol=1e-6
    )
    assert weighted["cv_log_score"].idxmin() == "Poisson"
