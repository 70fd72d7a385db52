"""Intervals for variances, and tests between models with random effects."""

import functools

import numpy as np
import pytest
from grouped_fits import count_fit, count_model, counts, grouped
from samples import fit
from scipy import optimize, stats

import mixreg

CRITICAL = stats.chi2.isf(0.05, 1)
NO_VARIANCE = "sd(Intercept|g) = 0"


@functools.cache
def weak_fit(terms="x + (1 | g)", constraints=None, sd=0.22, seed=1):
    return fit(count_model(terms, grouped(sd=sd, seed=seed)), constraints=constraints)


def test_components_and_their_wald_intervals_match_glmmtmb():
    table = count_fit("slopes").variance_components.loc["g"]
    expected = [[0.650266, 0.454003, 0.931372], [0.406241, 0.257840, 0.640053]]
    np.testing.assert_allclose(table.loc[["Intercept", "x"], ["estimate", "lower", "upper"]], expected, rtol=2e-4)
    assert table.loc["corr(Intercept, x)", "estimate"] == pytest.approx(-0.032332, abs=1e-4)


def test_the_profile_interval_of_a_standard_deviation_matches_glmmtmb():
    table = count_fit("single", 1).get_variance_components(method="profile")
    np.testing.assert_allclose(table[["lower", "upper"]], [[0.434948, 0.921262]], rtol=2e-5)


@pytest.mark.study
def test_the_ends_of_profile_intervals_are_where_a_general_optimizer_puts_them():
    frame = counts().assign(x=counts()["x"] + 1)
    result = count_model("x + (1 + x | g)", frame).fit()
    table = result.get_variance_components(method="profile")
    to_orthonormal = np.array([[1, frame["x"].mean()], [0, frame["x"].std(ddof=0)]])

    def fall(free, place, value):
        *fixed, first, second, angle = np.insert(free, 3 + place, np.arcsin(value) if place == 2 else value)
        root = to_orthonormal @ [[first, 0], [second * np.sin(angle), second * np.cos(angle)]]
        return 2 * (result.llf - result.model.loglike([*fixed, *np.linalg.cholesky(root @ root.T)[np.tril_indices(2)]]))

    for place, ends in enumerate(table[["lower", "upper"]].to_numpy()):
        start = np.r_[result.params[:3], np.delete(table["estimate"], place)]
        for end in ends:
            assert optimize.minimize(fall, start, (place, end), tol=1e-2).fun == pytest.approx(CRITICAL, abs=2e-3)


def test_the_error_of_a_correlation_follows_the_delta_method():
    result, x = count_fit("slopes"), counts()["x"]

    def correlation(entries):
        root = np.linalg.solve([[1, x.mean()], [0, x.std(ddof=0)]], [[entries[0], 0], entries[1:]])
        return root[0] @ root[1] / np.prod(np.linalg.norm(root, axis=1))

    slopes = optimize.approx_fprime(result.params[3:].to_numpy(), correlation)
    expected = np.sqrt(slopes @ result.cov_params().iloc[3:, 3:] @ slopes)
    assert result.variance_components["std_err"].iloc[2] == pytest.approx(expected, rel=1e-5)


def test_a_variance_of_zero_is_a_reported_limit_and_the_plain_fit():
    with pytest.warns(mixreg.LimitWarning, match=r"sd -> 0 of \(1 \| g\)"):
        result = count_model("x + (1 | g)", grouped(sd=0, seed=2)).fit()
    plain, rows = weak_fit("x", sd=0, seed=2), grouped()[:3]
    for random in ("fitted", "average"):
        found = result.get_prediction(rows, random=random).summary_frame()
        np.testing.assert_allclose(found, plain.get_prediction(rows).summary_frame(), rtol=1e-5)


def test_a_profile_interval_runs_from_a_variance_of_zero_to_where_the_test_rejects():
    result = weak_fit(sd=0, seed=2)
    lower, upper = result.get_variance_components(method="profile").iloc[0, 2:]
    assert lower == 0
    assert result.lr_test(([0, 0, 0, 1], upper)).statistic == pytest.approx(CRITICAL, abs=1e-3)


def test_a_perfect_correlation_is_a_reported_limit():
    with pytest.warns(mixreg.LimitWarning, match="corr -> -1"):
        result = count_model("x + (1 + x | g)", grouped(seed=7)).fit()
    np.testing.assert_array_equal(result.variance_components.iloc[2], [-1, np.nan, -1, np.nan])
    assert result.random_effects["g"].corr().iloc[0, 1] == pytest.approx(-1)


def test_a_variance_that_is_held_has_no_error():
    assert weak_fit(constraints=NO_VARIANCE).variance_components.to_numpy().tolist() == [[0, 0, 0, 0]]


@pytest.mark.parametrize("method", ["lr_test", "fit_constrained"])
def test_a_negative_standard_deviation_is_refused(method):
    with pytest.raises(ValueError, match="negative"):
        getattr(weak_fit() if method == "lr_test" else weak_fit().model, method)(([0, 0, 0, 1], -0.3))


def test_every_test_of_one_variance_halves_the_chi_square_pvalue(engine):
    result, plain = weak_fit(), weak_fit("x")
    statistic = 2 * (result.llf - plain.llf)
    found = [
        tuple(result.lr_test(NO_VARIANCE)),
        result.compare_lr_test(plain),
        result.compare_lr_test(weak_fit(constraints=NO_VARIANCE)),
        result.lr_test_terms().loc["(1 | g)", ["statistic", "pvalue", "df"]],
    ]
    np.testing.assert_allclose(found, [[statistic, stats.chi2.sf(statistic, 1) / 2, 1]] * 4, rtol=1e-5)


def test_a_variance_inside_its_range_takes_the_plain_chi_square():
    statistic, pvalue, _ = weak_fit().compare_lr_test(weak_fit(constraints="sd(Intercept|g) = 0.5"))
    assert pvalue == pytest.approx(stats.chi2.sf(statistic, 1))


def test_a_variance_at_zero_has_a_pvalue_of_one():
    assert weak_fit(sd=0, seed=2).compare_lr_test(weak_fit("x", sd=0, seed=2))[1] == 1


def test_a_random_slope_is_tested_against_laplace_fits_on_both_sides():
    statistic = 2 * (639.4014148 - 631.1988766)  # from glmmTMB
    expected = statistic, stats.chi2.sf(statistic, [1, 2]).mean(), 2
    assert count_fit("slopes").compare_lr_test(count_fit("single")) == pytest.approx(expected, rel=1e-5)


def test_a_correlation_is_not_on_a_boundary():
    statistic, pvalue, df = count_fit("slopes").compare_lr_test(count_model("x + (1 + x || g)").fit())
    assert (pvalue, df) == pytest.approx((stats.chi2.sf(statistic, 1), 1))


def test_other_groupings_are_not_nested():
    with pytest.raises(ValueError, match="not nested"):
        count_fit("slopes").compare_lr_test(count_fit("crossed"))


@pytest.mark.parametrize("terms", ["x", "1 + (1 | g)"])
def test_a_model_whose_variance_is_held_contains_no_other_variance(terms):
    with pytest.raises(ValueError, match="not nested"):
        weak_fit("x + z + t + (1 | g)", "sd(Intercept|g) = 0.3").compare_lr_test(weak_fit(terms))


def test_one_model_by_two_integrals_has_no_pvalue():
    with pytest.raises(ValueError, match="fewer parameters"):
        count_fit("single", 1).compare_lr_test(count_fit("single"))


def test_the_test_of_no_mixing_keeps_the_random_effects():
    poisson = count_fit("single").model.loglike
    best = optimize.minimize(lambda x: -poisson([x[0], x[1], 18, x[2]]), [1.4, 0.5, 0.6], tol=1e-2)
    assert count_fit("single").lr_test_mixing().statistic == pytest.approx(
        2 * (count_fit("single").llf + best.fun), abs=0.01
    )


def test_the_score_test_uses_the_marginal_likelihood():
    result, wider = weak_fit(), count_model("x + z + (1 | g)", grouped(sd=0.22, seed=1))
    params = np.insert(result.params, 2, 0)
    expected = wider.score(params) @ np.linalg.solve(wider.information(params), wider.score(params))
    assert result.score_test(exog_extra=grouped(sd=0.22, seed=1)["z"]).statistic == pytest.approx(expected, rel=1e-4)


def test_a_variance_of_zero_has_no_score_test():
    with pytest.raises(ValueError, match="Use lr_test"):
        weak_fit().score_test(NO_VARIANCE)


@pytest.mark.study
def test_the_bootstrap_draws_fresh_effects():
    result = count_fit("single")
    ends = result.conf_int(0.4, "bootstrap", bootstrap=19, rng=0)
    # With the effects held, the intercept would vary less than half as much.
    assert np.diff(ends.iloc[0]) == pytest.approx(np.diff(result.conf_int(0.4).iloc[0]), rel=0.4)


def test_power_uses_the_boundary_law_of_a_variance():
    # Under the boundary law a pvalue is below 1/2 or is 1, so no level between the two changes the power.
    low, high = (
        mixreg.stats.power(NO_VARIANCE, weak_fit(), params=[1, 0.4, 1, 0.1], alpha=alpha, replicates=6, rng=0).power
        for alpha in (0.5, 0.999)
    )
    assert 0 < low == high


@pytest.mark.parametrize("form", ["as_text", "as_html", "as_latex", "as_csv"])
def test_the_summary_shows_the_components_and_not_their_factor(form):
    text = getattr(count_fit("slopes").summary(), form)()
    assert all(part in text for part in ("Laplace", "sd(x)", "0.4062", "corr(Intercept, x)", "-0.0323"))
    assert "chol" not in text
