"""Identities that one fit must satisfy. One that needs an answer which the fit has not given is passed over."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import statsmodels.api as sm
from pairs.accuracy import INTEGRAL, ONE_FIT, SIMULATION, TWO_FITS, assert_close
from pairs.likelihood import just_below, log_likelihood, row_weights
from statsmodels.tools.sm_exceptions import DomainWarning

IDENTITIES = []
_BALANCED = "balance_total", "balance_glm", "averages"
_SANDWICHES = "hc1", "hc3", "cluster", "hac"
_DRAWS = 12_000


def identity(needs=(), unless=()):
    """Enter a function of (fit, case, answers), for cases with any feature that it `needs` and none in `unless`."""

    def enter(check):
        check.applies = lambda case: (not needs or case.has(*needs)) and not case.has(*unless)
        IDENTITIES.append(check)
        return check

    return enter


def total_weights(case):
    return row_weights(case) * (case.frame.averaged.to_numpy() if case.has("var_weights") else 1)


def _randoms(case):
    return ["fitted", "average"] if case.has("grouped") else ["fitted"]


@identity(unless=["series", "correlated", "reml"])  # which tests/terms and tests/inference write out in full
def llf_is_that_of_the_predicted_laws(fit, case, answers):
    is_off_mode = case.has("random_slope") and case.has(*_BALANCED)
    if not (is_off_mode or (case.has("grouped") and case.has("sampling_weights"))):
        assert_close(fit.llf - log_likelihood(fit, case), 0, INTEGRAL if case.has("grouped") else ONE_FIT)


def _contained(case):
    """The cases with one thing fewer to estimate."""
    for name in ("submodel", "random_shape", "random_intercept", "random_slope", "series"):
        if case.has(name):
            yield case.without(name)
    if case.model.name in ("gega", "nef", "mixedcounts", "beta", "tweedie") and not case.has(
        "submodel", "shape_offset", "grouped"
    ):
        yield replace(case, model=replace(case.model, keywords=case.model.keywords | {"mixing": "none"}))


@identity(unless=(*_BALANCED, "smooth"))
def no_fit_is_below_one_that_it_contains(fit, case, answers):
    for smaller in _contained(case):
        with warnings.catch_warnings(action="ignore"):  # it is the wrong model for these rows
            assert fit.llf > smaller.fit().llf - INTEGRAL, f"{smaller} is higher"


@identity()
def intervals_hold_their_estimates_and_keep_their_bounds(fit, case, answers):
    far = case.frame.y.max() + 3 * case.frame.y.std()
    thresholds = np.r_[case.new.threshold[:2], case.frame.y.min(), far]
    kinds = set(case.model.kinds.split())
    lowest, highest = (-np.inf if "real" in kinds else 0), (1 if kinds & {"proportion", "successes"} else np.inf)
    asked = [({}, lowest, highest), ({"which": "sf", "u": thresholds}, 0, 1)]
    if not case.is_discrete:
        asked.append(({"which": "layer", "u": (thresholds, thresholds + 0.25)}, 0, 0.25))
        asked.append(({"which": "limited_mean", "u": thresholds}, lowest, thresholds))
    for keywords, low, high in asked:
        found = fit.get_prediction(case.new, **keywords)
        ends = found.conf_int(1e-4).T
        in_order = np.broadcast_arrays(low, ends[0], found.predicted, ends[1], high)
        assert (np.diff(in_order, axis=0) >= -ONE_FIT).all(), f"{keywords}: {in_order}"


@identity(unless=(*_BALANCED, "smooth", "reml"))
def the_score_is_zero(fit, case, answers):
    score = fit.model.score(fit.params)
    assert_close(np.sqrt(score @ np.linalg.solve(fit.model.information(fit.params), score)), 0, TWO_FITS)


@identity(unless=(*_BALANCED, *_SANDWICHES, "smooth", "sampling_weights", "reml"))
def the_covariance_inverts_the_information(fit, case, answers):
    errors = np.sqrt(np.diag(np.linalg.inv(fit.model.information(fit.params))))
    assert_close(fit.bse / errors, np.ones(errors.size), TWO_FITS)


@identity(needs=(*_SANDWICHES, "sampling_weights"), unless=(*_BALANCED, "smooth", "freq_weights", "hc3", "reml"))
def the_sandwich_is_that_of_the_scores(fit, case, answers):
    scores = fit.model.score_obs(fit.params)
    rows, size = len(case.frame), scores.shape[1]
    meat = scores.T @ scores * (rows / (rows - size) if case.has("hc1") else 1)
    if case.has("cluster", "grouped"):
        sums = (
            scores if case.has("grouped") else pd.DataFrame(scores).groupby(case.frame.site.to_numpy()).sum().to_numpy()
        )
        meat = sums.T @ sums * len(sums) / (len(sums) - 1) * (rows - 1) / (rows - size)
    if case.has("hac"):
        lags = np.abs(np.subtract.outer(np.arange(rows), np.arange(rows)))
        meat = scores.T @ np.maximum(1 - lags / 4, 0) @ scores
    bread = np.linalg.inv(fit.model.information(fit.params))
    assert_close(fit.bse / np.sqrt(np.diag(bread @ meat @ bread)), np.ones(size), TWO_FITS)


@identity(needs=["sampling_weights"], unless=["smooth"])  # more rows would lighten a smooth's penalty
def sampling_weights_estimate_as_repeated_rows_do(fit, case, answers):

    def written_out(rows):
        rows = rows.loc[rows.index.repeat(rows.stands_for)]
        return rows.assign(g=rows.g + rows.groupby(level=0).cumcount().astype(str).to_numpy())

    repeated = case.without("sampling_weights").edited(written_out)
    assert_close(fit.params, repeated.fit().params, TWO_FITS)


@identity(needs=["balance_total"])
def the_total_is_the_observed_one(fit, case, answers):
    weights = total_weights(case)
    can_match_both = case.has("random_intercept", "random_slope", "series") or not case.has("random_zeros")
    for random in _randoms(case) if can_match_both else ["fitted"]:
        means = fit.predict(case.frame, random=random) * case.model.draws_per_mean(case.frame)
        assert_close(weights @ means, weights @ case.frame.y, ONE_FIT)


@identity(needs=["balance_glm", "averages"], unless=["smooth", "grouped"])
def the_mean_is_that_of_statsmodels_glm(fit, case, answers):
    """With masses it is the mean of the other rows."""
    rows = case.frame
    size = case.model.draws_per_mean(rows)
    is_at_mass = (rows.y == 0) & case.has("zeros") | (rows.y == 1) & case.has("ones")
    weights = total_weights(case) * ~is_at_mass * size
    offset = rows.known * case.has("offset") + np.log(rows.years) * case.has("exposure")
    family, means = case.model.glm(case.link, check_link=False), rows.assign(y=(rows.y / size).mask(is_at_mass, 0.5))
    with warnings.catch_warnings(action="ignore", category=DomainWarning):
        glm = sm.GLM.from_formula("y ~ x + f", means, family=family, var_weights=weights, offset=offset)
    expected = glm.fit(tol=1e-12).params
    assert_close(fit.params[expected.index], expected, TWO_FITS)


@identity()
def the_own_frame_predicts_the_fitted_values(fit, case, answers):
    assert_close(fit.predict(case.frame), answers["fittedvalues"], ONE_FIT)
    assert_close(answers["predict"], answers["fittedvalues"], ONE_FIT)
    assert_close(answers["predict: mean"], answers["fittedvalues"][case.new.index], ONE_FIT)


@identity()
def get_prediction_agrees_with_predict(fit, case, answers):
    assert_close(answers["get_prediction"]["mean"], answers["predict: mean"], ONE_FIT)
    weights = row_weights(case) * case.model.draws_per_mean(case.frame)
    weighted = pd.DataFrame({"total": answers["predict"], "weight": 1.0}).mul(weights, axis=0)
    sums = weighted.groupby(case.frame.f).sum()
    assert_close(answers["get_prediction: average"]["predicted"], sums.total / sums.weight, ONE_FIT)


@identity()
def the_cdf_passes_each_level_at_its_quantile(fit, case, answers):
    for random in _randoms(case):
        quantile = fit.predict(case.new, which="quantile", q=0.7, random=random).to_numpy()
        law = fit.get_distribution(case.new, random=random)
        assert (law.cdf(just_below(case, quantile)) <= 0.7 + ONE_FIT).all(), "the quantile is too large"
        assert (law.cdf(quantile) >= 0.7 - ONE_FIT).all(), "the quantile is too small"


@identity()
def the_probabilities_agree(fit, case, answers):
    assert_close(answers["predict: cdf"], 1 - answers["predict: sf"], ONE_FIT)
    assert_close(answers["predict: cdf"], answers["get_distribution"], ONE_FIT)


@identity()
def the_layers_add_up_to_the_mean(fit, case, answers):
    above = answers["predict: layer"]
    assert_close(answers["predict: limited_mean"] + above, answers["predict: mean"], ONE_FIT)
    assert_close(answers["predict: tail_mean"], case.new.threshold + above / answers["predict: sf"], ONE_FIT)


@identity()
def the_draws_have_the_predicted_mean_and_cdf(fit, case, answers):
    copies = _DRAWS // len(case.new)
    rows = case.new.iloc[np.tile(np.arange(len(case.new)), copies)]
    for random in _randoms(case):
        if random == "average":  # rows of one group would share their effects
            rows = rows.assign(g=np.arange(len(rows)).astype(str))
        draws = fit.simulate(rows, rng=0, random=random).to_numpy().reshape(copies, -1)
        mean = fit.predict(case.new, random=random) * case.model.draws_per_mean(case.new)
        cdf = fit.predict(case.new, which="cdf", u="threshold", random=random)
        for sample, expected in [(draws, mean), (draws <= case.new.threshold.to_numpy(), cdf)]:
            errors = (sample - expected.to_numpy()).sum(axis=1)
            assert_close(errors.mean() / errors.std() * np.sqrt(copies), 0, SIMULATION)


@identity()
def the_wald_tests_agree(fit, case, answers):
    squared = (fit.params["x"] / fit.bse["x"]) ** 2
    found = [answers["t_test"].statistic ** 2, answers["f_test"].statistic, answers["wald_test"].statistic]
    assert_close([*found, answers["wald_test_terms"].loc["x", "statistic"]], [squared] * 4, ONE_FIT)


@identity(unless=["smooth"])  # a fit of the smaller model chooses its own smoothness
def the_likelihood_ratio_tests_agree(fit, case, answers):
    found = [answers["lr_test_terms"].loc["x", "statistic"], answers["compare_lr_test"][0]]
    assert_close(found, [answers["lr_test"].statistic] * 2, TWO_FITS)
