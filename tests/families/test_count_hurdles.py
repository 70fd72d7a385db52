"""Hurdles for counts, with each thing that a fit offers."""

import functools
import io
import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pytest
import samples
import statsmodels.api as sm
import statsmodels.formula.api as smf
from count_laws import HURDLE, chance_between, hurdle, model, with_hurdle
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from statsmodels.discrete.truncated_model import HurdleCountModel
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import mixreg

FRAME = with_hurdle()
POSITIVE = FRAME.query("y > 0")
COUNTS = np.arange(400)
#: The options that each pair is tried with, and the rows that they suit.
KINDS = {
    "hurdle": (FRAME, {"submodels": HURDLE}),
    "truncated": (POSITIVE, {"truncation": (1, None)}),
    "censored hurdle": (
        FRAME.assign(capped=1 * (FRAME["y"] >= 5), y=FRAME["y"].clip(upper=5)),
        {"submodels": HURDLE, "censoring": "capped"},
    ),
}


@functools.cache
def fitted(mixing="gamma"):
    return hurdle(FRAME, mixing).fit()


def logit(formula="z", frame=FRAME):
    return smf.logit(f"I(1 * (y == 0)) ~ {formula}", frame).fit(disp=0)


def parts(point, frame):
    """The chance of 0, and scipy's count law, of the negative binomial hurdle."""
    mean, lam = np.exp(point[0] + point[1] * frame["x"].to_numpy()), np.exp(point[2])
    return special.expit(point[3] + point[4] * frame["z"].to_numpy()), lam, lam / (lam + mean)


def loglikeobs(point, frame=FRAME):
    zero, *law = parts(point, frame)
    above = stats.nbinom.logpmf(frame["y"], *law) - stats.nbinom.logsf(0, *law)
    return np.where(frame["y"] == 0, np.log(zero), np.log1p(-zero) + above)


def mean_of(point, frame, which="mean"):
    zero, lam, chance = parts(point, frame)
    return (1 - zero * (which == "mean")) * lam * (1 / chance - 1) / (1 - chance**lam)


def cdf_of(point, frame, y):
    zero, *law = parts(point, frame)
    return np.where(y < 0, 0.0, 1 - (1 - zero) * stats.nbinom.sf(y, *law) / stats.nbinom.sf(0, *law))


def jacobian(function, point):
    return approx_fprime(np.asarray(point), function, 1e-5, centered=True)


@pytest.mark.parametrize("mixing", samples.MIXINGS)
def test_a_hurdle_is_a_logit_plus_the_truncated_fit(mixing):
    fit, zeros, above = fitted(mixing), logit(), model(POSITIVE, mixing, truncation=(1, None)).fit()
    assert fit.converged
    assert_allclose(fit.llf, zeros.llf + above.llf, rtol=1e-10)
    assert_allclose(fit.params, np.r_[above.params, zeros.params], atol=1e-4)
    assert_allclose(fit.bse, np.r_[above.bse, zeros.bse], rtol=1e-3)
    assert_allclose(fit.predict(which="hurdle"), zeros.predict(), rtol=1e-6)


def test_with_one_factor_it_is_statsmodels_hurdle():  # whose other link for the zeros then makes no difference
    fit = hurdle(FRAME, formula="y ~ g", submodels={"hurdle": "~ g"}).fit()
    peer = HurdleCountModel(FRAME["y"].to_numpy(), fit.model.exog, dist="negbin")
    with np.errstate(invalid="ignore"):  # its search tries negative dispersions
        peer = peer.fit(method="bfgs", gtol=1e-8, maxiter=500, disp=0)
    assert_allclose(fit.llf, peer.llf)
    assert_allclose(np.r_[fit.params.iloc[:3], np.exp(-fit.params.iloc[3])], peer.params[3:], atol=1e-5)
    assert_allclose(fit.predict(), peer.predict(), rtol=1e-5)
    assert_allclose(fit.predict(which="variance"), peer.predict(which="var"), rtol=1e-5)


@pytest.mark.parametrize("mixing", samples.MIXINGS)
def test_predictions_and_draws_are_those_of_quadrature(mixing):
    fit, row = fitted(mixing), FRAME[:1]
    point = fit.params.to_numpy()
    mean, zero = np.exp(point[:2] @ [1, row["x"].item()]), special.expit(point[-2:] @ [1, row["z"].item()])
    above = chance_between(mixing, point[2:-2], np.full(399, mean), COUNTS[1:], COUNTS[1:])
    chances = np.r_[zero, (1 - zero) * above / above.sum()]
    first, cdf, levels = chances @ COUNTS, chances.cumsum(), [0.01, zero - 1e-6, zero + 1e-6, 0.8, 0.99, 0.9999]
    wanted = {"mean": first, "conditional_mean": first / (1 - zero), "variance": chances @ (COUNTS - first) ** 2}
    assert_allclose([fit.predict(row, which=which).item() for which in wanted], list(wanted.values()), rtol=1e-4)
    for which, values in {"prob": chances, "cdf": cdf, "sf": 1 - cdf}.items():
        assert_allclose(fit.predict(row.iloc[[0] * 8], which=which, u=COUNTS[:8]), values[:8], rtol=1e-6)
    assert_array_equal(fit.predict(row, which="quantile", q=levels).iloc[0], np.searchsorted(cdf, levels))
    draws = fit.simulate(row.iloc[[0] * 3000], rng=0).to_numpy().astype(int)
    assert stats.chisquare(np.bincount(draws.clip(max=6)), 3000 * np.r_[chances[:6], 1 - cdf[5]]).pvalue > 0.001


@pytest.mark.parametrize("which", ["mean", "conditional_mean"])
def test_errors_of_predictions_are_the_delta_method(which):
    fit, rows = fitted(), FRAME[:6]
    found, slopes = fit.get_prediction(rows, which=which), jacobian(lambda p: mean_of(p, rows, which), fit.params)
    assert_allclose(found.predicted, mean_of(fit.params.to_numpy(), rows, which))
    assert_allclose(found.se, np.sqrt(np.diag(slopes @ fit.cov_params() @ slopes.T)), rtol=1e-5)


def test_prediction_intervals_are_the_quantiles_or_a_little_wider():
    fit, rows = fitted(), FRAME[:30].assign(z=np.linspace(-6, 6, 30))
    cdf = cdf_of(fit.params.to_numpy(), rows, COUNTS[:, None])
    low, high = (np.argmax(cdf >= level, axis=0) for level in (0.1, 0.9))
    found = fit.get_prediction(rows).conf_int(alpha=0.2, obs=True)
    assert (low[0], high[-1]) == (1, 0)
    assert np.isin(low - found[:, 0], [0, 1]).all()
    assert np.isin(found[:, 1] - high, [0, 1]).all()


def test_quantile_residuals_are_uniform_within_their_steps():
    fit, y = fitted(), FRAME["y"].to_numpy()
    low, high = (cdf_of(fit.params.to_numpy(), FRAME, end) for end in (y - 1, y))
    place = (stats.norm.cdf(fit.resid_quantile) - low) / (high - low)
    assert np.all((place > 0) & (place < 1))
    assert stats.kstest(place, "uniform").pvalue > 0.01


def test_the_three_tests_of_a_hurdles_slope_are_the_logits():
    fit, full, null = fitted(), logit(), logit("1")
    point = np.r_[null.params, 0]
    score = full.model.score(point) @ np.linalg.solve(-full.model.hessian(point), full.model.score(point))
    assert_allclose(fit.lr_test("hurdle_z = 0").statistic, full.llr, rtol=1e-7)
    assert_allclose(fit.lr_test_terms().loc["hurdle_z", "pvalue"], full.llr_pvalue, rtol=1e-6)
    assert_allclose(fit.score_test("hurdle_z = 0").statistic, score, rtol=1e-5)
    assert_allclose(fit.wald_test("hurdle_z = 0", scalar=True).statistic, full.tvalues["z"] ** 2, rtol=1e-5)


def test_the_three_tests_of_a_counts_slope_are_those_of_scipys_likelihood():
    def loglike(point):
        return loglikeobs(point).sum()

    fit, null = fitted(), np.insert(hurdle(FRAME, formula="y ~ 1").fit().params.to_numpy(), 1, 0)
    point, score = fit.params.to_numpy(), jacobian(loglike, null)
    assert_allclose(fit.lr_test("x = 0").statistic, 2 * (loglike(point) - loglike(null)), rtol=1e-7)
    wald = point[1] ** 2 / np.linalg.inv(-approx_hess(point, loglike))[1, 1]
    assert_allclose(fit.wald_test("x = 0", scalar=True).statistic, wald, rtol=1e-4)
    rao = score @ np.linalg.solve(-approx_hess(null, loglike), score)
    assert_allclose(fit.score_test("x = 0").statistic, rao, rtol=1e-4)


def test_no_mixing_is_tested_against_the_truncated_poisson():
    peer = sm.TruncatedLFPoisson(POSITIVE["y"], sm.add_constant(POSITIVE["x"])).fit(method="newton", disp=0)
    test, value = fitted().lr_test_mixing(), 2 * (fitted().llf - peer.llf - logit().llf)
    assert_allclose([test.statistic, test.pvalue], [value, stats.chi2.sf(value, 1) / 2], rtol=1e-6)


@pytest.mark.parametrize("which", ["mean", "conditional_mean"])
@pytest.mark.parametrize("name", ["x", "z"])
def test_marginal_effects_and_their_errors(name, which):
    def effect(point):
        above, below = (mean_of(point, FRAME.assign(**{name: FRAME[name] + step}), which) for step in (1e-3, -1e-3))
        return np.mean(above - below) / 2e-3

    fit = fitted()
    slopes, found = jacobian(effect, fit.params), fit.get_margeff(which=which).summary_frame().loc[name]
    wanted = [effect(fit.params.to_numpy()), np.sqrt(slopes @ fit.cov_params() @ slopes)]
    assert_allclose(found.iloc[:2], wanted, rtol=1e-4, atol=1e-9)


def test_compare_gives_every_count_law_the_hurdle():
    table = mixreg.compare("y ~ x", FRAME, submodels=HURDLE)
    assert table["error"].isna().all()
    for mixing in samples.MIXINGS:
        row = table.loc[f"mixed Poisson {mixing}"]
        assert_allclose([row["llf"], row["aic"]], [fitted(mixing).llf, fitted(mixing).aic])
        assert_allclose(row["mean_ratio"], fitted(mixing).predict().sum() / FRAME["y"].sum(), rtol=1e-5)
    peer = sm.TruncatedLFPoisson(POSITIVE["y"], sm.add_constant(POSITIVE["x"])).fit(method="newton", disp=0)
    assert_allclose(table["llf"].min(), peer.llf + logit().llf)


@pytest.mark.parametrize("kind", KINDS)
def test_frequency_weights_repeat_rows(kind):
    frame, options = KINDS[kind]
    repeated = frame.loc[frame.index.repeat(frame["w"])].reset_index(drop=True)
    one, other = model(frame, "invgauss", freq_weights="w", **options), model(repeated, "invgauss", **options)
    samples.assert_same_fit(one.fit(), other.fit(), rtol=1e-6)


def test_sampling_weights_give_the_sandwich():
    fit, weights = hurdle(FRAME, sampling_weights="w").fit(), FRAME["w"].to_numpy()
    point = fit.params.to_numpy()
    scores = weights[:, None] * jacobian(loglikeobs, point)
    bread = np.linalg.inv(approx_hess(point, lambda p: weights @ loglikeobs(p)))
    assert np.abs(scores.sum(axis=0)).max() < 1e-4
    assert_allclose(fit.bse, np.sqrt(np.diag(bread @ scores.T @ scores @ bread)), rtol=1e-4)


def test_exposure_scales_the_count_law_and_leaves_the_hurdle():
    fit = hurdle(FRAME, exposure="w").fit()
    point = fit.params.to_numpy()
    moved = FRAME.assign(x=FRAME["x"] + np.log(FRAME["w"]) / point[1])
    assert_allclose(fit.llf, loglikeobs(point, moved).sum())
    assert_allclose(point[3:], logit().params, rtol=1e-6)
    for which in ("mean", "conditional_mean"):
        assert_allclose(fit.predict(FRAME[:9], which=which), mean_of(point, moved[:9], which))


@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_a_saved_fit_gives_the_same_answers(kind, remove_data):
    frame, options = KINDS[kind]
    fit, file = model(frame, **options).fit(), io.BytesIO()

    def answers(one):
        return str(one.summary()).splitlines()[0], one.llf, *one.get_prediction(FRAME[:3], which="conditional_mean").se

    before = answers(fit)
    fit.save(file, remove_data=remove_data)
    loaded = pickle.loads(file.getvalue())
    after = answers(loaded)
    assert after[:2] == before[:2]
    assert_allclose(after[2:], before[2:], rtol=1e-14)  # a file holds the covariance of the coefficients, not of theta
    if not remove_data:
        assert_array_equal(loaded.resid_quantile, fit.resid_quantile)


@pytest.mark.parametrize("kind", samples.studies_except(KINDS, "hurdle"))
def test_a_dask_frame_gives_the_same_fit(kind):
    frame, options = KINDS[kind]
    frame = frame.sort_values("y", ignore_index=True)  # so that a hurdle's first partition has only zeros
    with dask.config.set(scheduler="synchronous"):
        lazy = dd.from_pandas(frame, npartitions=3)
        fit, wanted = model(lazy, **options).fit(), model(frame, **options).fit()
        samples.assert_same_fit(fit, wanted, rtol=1e-5)
        found = fit.predict(lazy, which="conditional_mean").compute()
    assert_allclose(found, wanted.predict(which="conditional_mean"), rtol=1e-5)


@pytest.mark.parametrize("mixing", samples.studies_except(samples.MIXINGS, "gamma", "invgauss"))
def test_balance_moves_only_the_intercept_to_match_the_total(mixing):
    fit = hurdle(FRAME, mixing).fit(balance="total")
    assert_allclose(fit.predict().sum(), FRAME["y"].sum(), rtol=1e-8)
    assert_allclose(fit.params.iloc[1:], fitted(mixing).params.iloc[1:], rtol=1e-8)


@pytest.mark.parametrize(
    ("kind", "balance", "cause"),
    [
        ("hurdle", "glm", "Use balance='total'"),
        ("truncated", "total", "do not add up to the mean"),
        ("censored hurdle", "total", "do not add up to the mean"),
    ],
)
def test_a_balance_without_meaning_is_refused(kind, balance, cause):
    frame, options = KINDS[kind]
    with pytest.raises(ValueError, match=cause):
        model(frame, **options).fit(balance=balance)


def test_a_hurdle_leaves_no_zeros_to_inflate():
    with pytest.raises(ValueError, match="Keep one of 'zero' and 'hurdle'"):
        hurdle(FRAME, submodels=HURDLE | {"zero": "~ 1"})


@pytest.mark.parametrize("kernel", ["gega", "pig", "poisson"])
def test_the_conditional_mean_leaves_out_the_other_masses(kernel):
    mixing = None if kernel == "pig" else "gamma"
    frame, masses = samples.simulated(kernel, mixing), {"zero": "~ z"} | ({"one": "~ 1"} if kernel == "pig" else {})
    frame["y"] = frame["y"].mask(frame.index % 3 == 0, 0).mask((frame.index % 7 == 0) & (kernel == "pig"), 1)
    fit = samples.fit(samples.model(kernel, mixing, "y ~ x", frame, submodels=masses))
    inside = (special.expit if kernel == "pig" else np.exp)(fit.model.exog @ fit.params.iloc[:2])
    zero, one = fit.predict(which="zero"), fit.predict(which="one") if kernel == "pig" else 0
    assert_allclose(fit.predict(which="conditional_mean"), inside)
    assert_allclose(fit.predict(), (1 - zero - one) * inside + one)


def words(fit):
    return " ".join(str(fit.summary()).split())


def test_the_summary_of_a_count_hurdle():
    assert words(fitted()).startswith("Hurdle mixed Poisson Regression Results")
    assert words(fitted()).endswith(
        "The coefficients of hurdle are the log-odds that the response is 0. "
        "The first coefficients describe the count law before its zeros are cut off."
    )


def test_the_summary_of_a_gega_hurdle():
    frame = samples.simulated("gega", "invgamma").assign(y=lambda f: f["y"] * (FRAME["y"] > 0))
    text = words(mixreg.GeGaModel.from_formula("y ~ x", frame, submodels={"zero": "~ z"}).fit())
    assert text.startswith("Hurdle Ge-Ga Regression Results")
    assert text.endswith(
        "The coefficients of zero are the log-odds that the response is 0. "
        "The first coefficients describe the mean without the point masses."
    )
