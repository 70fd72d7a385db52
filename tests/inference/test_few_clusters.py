"""Wald and score tests on a covariance that is singular, noisy or indefinite."""

import pickle

import numpy as np
import pytest
import samples
from numpy.testing import assert_allclose
from scipy import linalg
from statsmodels.tools.sm_exceptions import ValueWarning

import mixreg

SLOPES = "x1 = 0, x2 = 0, x3 = 0, x4 = 0, x5 = 0"
ROWS = np.arange(400)


@pytest.fixture(scope="module")
def model():
    rng = np.random.default_rng(0)
    return mixreg.GeGaModel(
        samples.response(rng, *samples.GEGA, np.zeros(400)), np.c_[np.ones(400), rng.normal(size=(400, 5))]
    )


def clustered(model, groups, **options):
    return model.fit(cov_type="cluster", cov_kwds={"groups": groups}, **options)


@pytest.mark.parametrize("balance", [None, "total", "glm"])
@pytest.mark.parametrize("count", [2, 3, 5])
def test_a_wald_test_beyond_the_rank_gives_the_rank(model, count, balance):
    with pytest.warns(ValueWarning, match=f"only {count} clusters"):
        fit = clustered(model, ROWS % count, balance=balance)
    with pytest.warns(ValueWarning, match=f"has rank {count - 1}"):
        assert np.isnan(fit.wald_test(SLOPES).pvalue)


@pytest.mark.parametrize("count", [3, 5])
def test_a_score_test_beyond_the_rank_gives_the_rank(model, count):
    with pytest.warns(ValueWarning, match="only"):
        fit = clustered(model, ROWS % count)
    with pytest.warns(ValueWarning, match=f"has rank {count - 1}"):
        assert np.isnan(fit.score_test(SLOPES).pvalue)


def test_levels_that_are_the_clusters_cannot_be_tested():
    frame = samples.simulated(*samples.PIG).assign(firm=ROWS % 20)
    fit = clustered(samples.model(*samples.PIG, "y ~ C(firm)", frame), "firm")
    with pytest.warns(ValueWarning, match="has rank"):
        assert np.isnan(fit.wald_test_terms().table.loc["C(firm)", "pvalue"])


def test_a_t_test_with_no_robust_spread_is_missing():
    frame = samples.simulated(*samples.GEGA).assign(firm=ROWS % 20)
    fit = clustered(samples.model(*samples.GEGA, "y ~ C(firm)", frame), "firm", balance="glm")
    with pytest.warns(ValueWarning, match="rank 0"):
        assert np.isnan(fit.t_test("C(firm)[T.1] = 0").pvalue)


def test_a_joint_test_on_few_clusters_warns_and_keeps_its_number_also_without_the_rows(model):
    fit = pickle.loads(pickle.dumps(clustered(model, ROWS % 20)))
    fit.remove_data()
    slopes = fit.params[1:6]
    with pytest.warns(ValueWarning, match="5 constraints and only 20 clusters"):
        found = fit.wald_test(SLOPES)
    assert_allclose(found.statistic, slopes @ np.linalg.solve(fit.cov_params()[1:6, 1:6], slopes))


def test_a_joint_test_on_many_clusters_is_silent(model):
    assert clustered(model, ROWS % 50).wald_test(SLOPES).df_denom == 5


def test_an_indefinite_two_way_covariance_is_raised_to_that_of_the_cells(model):
    with pytest.warns(ValueWarning, match="negative variances"), pytest.warns(ValueWarning, match="only 6"):
        fit = clustered(model, (ROWS % 25, ROWS % 6))
    ratios = linalg.eigvalsh(fit.cov_params(), clustered(model, ROWS % 150).cov_params())
    assert_allclose(ratios.min(), 1)


def test_an_indefinite_serial_covariance_is_raised_to_that_of_the_rows(model):
    with pytest.warns(ValueWarning, match="negative variances"):
        fit = model.fit(cov_type="HAC", cov_kwds={"maxlags": 100, "kernel": "uniform"})
    assert_allclose(linalg.eigvalsh(fit.cov_params(), model.fit(cov_type="HC0").cov_params()).min(), 1)


@pytest.mark.parametrize("test", ["wald_test", "f_test", "score_test", "lr_test"])
@pytest.mark.parametrize("constraints", ["x1 = 0, x1 = 1", "x1 = 0, x2 = 0, x1 + x2 = 0.1"])
def test_contradictory_constraints_are_refused(model, test, constraints):
    with pytest.raises(ValueError, match="contradict"):
        getattr(model.fit(), test)(constraints)


def test_a_constraint_against_the_fits_own_is_refused(model):
    with pytest.raises(ValueError, match="contradict"):
        model.fit_constrained("x1 = x2").wald_test("x1 = 0, x2 = 1")


@pytest.mark.parametrize("test", ["wald_test", "f_test"])
def test_a_constraint_that_the_fit_imposes_has_no_pvalue(model, test):
    assert np.isnan(getattr(model.fit_constrained("x1 = x2"), test)("x1 = x2").pvalue)


def test_repeated_constraints_count_once(model):
    fit = model.fit()
    once, again = fit.wald_test("x1 = 0, x2 = 1"), fit.wald_test("x1 = 0, x2 = 1, 3*x1 + x2 = 1, x1 = 0")
    assert_allclose([again.statistic, again.df_denom], [once.statistic, 2])


def test_the_rank_does_not_depend_on_units_or_origins():
    frame = samples.simulated(*samples.SKEW_T)
    moved = frame.assign(x=frame["x"] + 2000, y=1e9 * frame["y"])
    tested = "x = 0, square = 0, sigma_z = 0"
    fits = (
        samples.model(*samples.SKEW_T, "y ~ x + square", rows.assign(square=rows["x"] ** 2), submodels={"sigma": "~ z"})
        for rows in (frame, moved)
    )
    assert_allclose(*(made.fit(cov_type="HC0").wald_test(tested).statistic for made in fits), rtol=1e-4)
