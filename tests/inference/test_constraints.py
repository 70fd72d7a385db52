"""Fits under constraints, score tests and profiles."""

import functools

import numpy as np
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose
from plain_fits import fit_at_limit, limit_cases
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

CRITICAL = stats.chi2.ppf(0.95, 1)


@functools.cache
def constrained(kernel, mixing):
    return samples.model(kernel, mixing, "y ~ x + z", samples.simulated(kernel, mixing)).fit_constrained("z = 0.1")


kernels = pytest.mark.parametrize(("kernel", "mixing"), samples.KERNELS)


# A profile refits many times, which takes seconds for the families with more shapes.
profiled = pytest.mark.parametrize(
    ("kernel", "mixing"), samples.studies_except(samples.KERNELS, samples.PIG, samples.POISSON)
)


@kernels
def test_a_constrained_fit_is_the_fit_of_the_smaller_model(kernel, mixing):
    frame, held = samples.simulated(kernel, mixing), constrained(kernel, mixing)
    smaller = samples.model(kernel, mixing, "y ~ x", frame, offset=0.1 * frame["z"]).fit()
    assert_allclose([held.llf, held.aic, held.df_resid, held.df_model], [smaller.llf, smaller.aic, smaller.df_resid, 1])
    assert_allclose(held.params.drop("z"), smaller.params, atol=1e-6)
    assert_allclose(held.bse.drop("z"), smaller.bse, rtol=1e-5)


@kernels
def test_a_held_coefficient_has_no_error(kernel, mixing):
    assert constrained(kernel, mixing).bse["z"] == 0


@profiled
def test_the_profile_interval_of_a_held_coefficient_is_its_value(kernel, mixing):
    assert_allclose(constrained(kernel, mixing).conf_int(method="profile").loc["z"], 0.1)


@kernels
def test_a_held_term_is_not_tested(kernel, mixing):
    assert list(constrained(kernel, mixing).lr_test_terms().index) == ["x"]


@kernels
def test_the_summary_counts_the_constraints(kernel, mixing):
    assert "1 linear constraint" in str(constrained(kernel, mixing).summary())


@kernels
def test_the_score_test_by_its_definition_and_in_its_three_forms(kernel, mixing):
    frame = samples.simulated(kernel, mixing)
    model = samples.model(kernel, mixing, "y ~ x + g", frame)
    constraints = "g[T.b] = 0, g[T.c] = 0"
    held = model.fit_constrained(constraints)
    point = held.params.to_numpy()
    score = approx_fprime(point, model.loglike, centered=True)
    expected = score @ np.linalg.solve(-approx_hess(point, model.loglike), score)
    smaller = samples.model(kernel, mixing, "y ~ x", frame).fit()
    extra = pd.get_dummies(frame["g"], drop_first=True)
    for test in (model.fit().score_test(constraints), held.score_test(), smaller.score_test(exog_extra=extra)):
        assert_allclose(tuple(test), (expected, stats.chi2.sf(expected, 2), 2), rtol=1e-3)


def test_the_robust_score_test_is_boos_statistic():
    model = samples.model("pig", None, "y ~ x + z", samples.simulated("pig", None))
    point = model.fit_constrained("z = 0").params
    efficient = model.score_obs(point) @ np.linalg.inv(model.hessian(point))[2]
    assert_allclose(
        model.fit(cov_type="HC0").score_test("z = 0").statistic, efficient.sum() ** 2 / (efficient @ efficient)
    )


def assert_inverts_the_test(fit):
    intervals = fit.conf_int(method="profile")
    for name, ends in intervals.iterrows():
        assert ends[0] <= fit.params[name] <= ends[1]
        for end in ends[np.isfinite(ends)]:
            assert_allclose(fit.lr_test(f"{name} = {end!r}").statistic, CRITICAL, atol=1e-4)
    return intervals


@profiled
def test_profile_limits_are_where_the_statistic_is_critical(kernel, mixing):
    fit = samples.model(kernel, mixing, "y ~ x", samples.simulated(kernel, mixing, 800)).fit()
    intervals = assert_inverts_the_test(fit)
    assert np.isfinite(intervals).all(axis=None)
    assert_allclose(intervals.loc["x"], fit.conf_int().loc["x"], atol=0.1 * fit.bse["x"])


@pytest.mark.parametrize(("name", "formula", "mixing"), samples.studies_except(samples.AT_LIMITS, samples.AT_LIMITS[0]))
def test_profiles_are_open_towards_a_limit(name, formula, mixing):
    fit = fit_at_limit(name, formula, mixing)
    intervals = assert_inverts_the_test(fit)
    assert np.isfinite(intervals.iloc[1]).all()
    assert np.isinf(intervals[np.isinf(fit.params)]).any(axis=1).all()
    shapes = fit.get_shapes(method="profile")
    assert ((shapes["lower"] <= shapes["estimate"]) & (shapes["estimate"] <= shapes["upper"])).all()


@limit_cases
def test_the_score_test_works_at_a_limit(name, formula, mixing):
    fit = fit_at_limit(name, formula, mixing)
    slope = fit.params.index[1]
    assert 0 < fit.score_test(f"{slope} = {fit.params[slope] + 0.3 * fit.bse[slope]}").statistic < 0.2
