"""Skew-t regression by maximum likelihood: R's maxima, and the limits."""

import numpy as np
import pytest
import samples
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mixreg


def test_the_athletes_as_fitted_by_sn():
    fit = mixreg.SkewTModel.from_formula("ferr ~ bmi + lbm", samples.real("DAAG/ais")).fit()
    assert_allclose(fit.llf, -1018.23698078445, atol=1e-7, rtol=0)
    assert_allclose(fit.bse.iloc[:3], [14.0099341976859, 0.804874652731391, 0.19641601798522], rtol=1e-4)
    assert_allclose(fit.shapes["estimate"], [59.7409433458146, 8.56409148920144, 7.45636699674575], rtol=1e-5)


@given(st.floats(-30, 30), st.floats(-1.5, 8))
def test_many_rows_at_once_have_scipys_density(slant, log_nu):
    y, nu = np.linspace(-5, 8, 500), np.exp(log_nu)
    expected = np.log(2) + stats.t.logpdf(y, nu) + stats.t.logcdf(slant * y * np.sqrt((nu + 1) / (nu + y * y)), nu + 1)
    found = mixreg.SkewTModel(y).loglikeobs([0, 0, slant, log_nu])
    assert np.isfinite(found).all()
    assert_allclose(found[expected > -600], expected[expected > -600], rtol=1e-10, atol=1e-10)


def test_normal_tails_give_the_skew_normal():
    y = stats.skewnorm.rvs(3, size=300, random_state=0).clip(max=2.5)
    with pytest.warns(mixreg.LimitWarning, match="nu -> inf.*skew-normal"):
        fit = mixreg.SkewTModel(y).fit()
    assert_allclose(fit.llf, stats.skewnorm.logpdf(y, *stats.skewnorm.fit(y)).sum(), atol=1e-6)
    assert np.isfinite(fit.bse[:3]).all()


@pytest.mark.parametrize("side", [1, -1])
def test_half_normal_draws_give_an_infinite_slant(side):
    y = np.abs(np.random.default_rng(1).normal(size=30))
    with pytest.warns(mixreg.LimitWarning, match=f"slant -> {side * np.inf}"):
        fit = mixreg.SkewTModel(side * y).fit()
    best = optimize.minimize(
        lambda p: -stats.t.logpdf(y, 1 / p[1], y.min(), p[0]).sum(), [1, 0.1], bounds=[(0.1, 5), (1e-9, 2)]
    )
    assert_allclose(fit.llf, 30 * np.log(2) - best.fun, atol=1e-5)
    assert_allclose(fit.predict(which="quantile", q=0.5 - side * (0.5 - 1e-9)), side * y.min(), atol=1e-6)
    assert "edge of the data" in " ".join(str(fit.summary()).split())
    assert np.isfinite(fit.resid_quantile).all()
    assert np.all(side * fit.simulate(rng=0) > y.min() - 1e-6)


def test_a_half_normal_regression_is_constrained_least_squares():
    rng = np.random.default_rng(2)
    design = sm.add_constant(rng.normal(size=(80, 2)))
    y = design @ [1, 2, -1] + rng.beta(1, 2, 80)
    fit = samples.fit(mixreg.SkewTModel(y, design))
    below = optimize.LinearConstraint(design, ub=y)
    best = optimize.minimize(lambda b: np.mean((y - design @ b) ** 2), [0, 2, -1], constraints=below, tol=1e-13)
    assert "half-normal" in fit.limit
    assert_allclose(fit.params[:3], best.x, atol=1e-6)
    assert np.all(np.diff(fit.mle_retvals["llf_history"]) >= 0)


def test_a_spike_on_tied_values_is_not_a_fit():
    with pytest.raises(ValueError, match=r"spike.*NEFModel"):
        mixreg.SkewTModel(np.r_[np.zeros(40), np.random.default_rng(0).standard_t(3, 60)]).fit()


def test_latent_scales_by_quadrature():
    y = samples.simulated("skewt", None, 200)["y"].to_numpy()
    fit = mixreg.SkewTModel(y).fit()
    sigma, slant, nu = fit.shapes["estimate"]
    tau = np.geomspace(1e-3, 1e10, 4000)[:, None]
    joint = (
        tau
        * stats.invgamma.pdf(tau, nu / 2, scale=nu / 2)
        * stats.skewnorm.pdf(y, slant, fit.params[0], sigma * tau**0.5)
    )
    assert_allclose(fit.latent_scale(), (tau * joint).sum(axis=0) / joint.sum(axis=0), rtol=1e-5)


@pytest.fixture(scope="module")
def infinite_slant():
    rng = np.random.default_rng(0)
    x = rng.normal(size=80)
    return samples.fit(mixreg.SkewTModel.from_formula("y ~ x", {"x": x, "y": 1 + 2 * x + np.abs(rng.normal(size=80))}))


@pytest.mark.study
def test_profile_intervals_at_an_infinite_slant_invert_the_test(infinite_slant):
    fit = infinite_slant
    shapes = fit.get_shapes(method="profile")
    assert shapes.loc["slant", "upper"] == np.inf
    for constraint in (
        f"slant_Intercept = {shapes.loc['slant', 'lower']}",
        f"nu_Intercept = {np.log(shapes.loc['nu', 'lower'])}",
    ):
        assert_allclose(fit.lr_test(constraint).pvalue, 0.05, atol=1e-4)


def test_the_lr_statistic_fades_towards_an_infinite_slant(infinite_slant):
    fit = infinite_slant
    assert 0 < fit.lr_test("slant_Intercept = 1e4").statistic < fit.lr_test("slant_Intercept = 1e3").statistic < 1


def test_no_residual_is_extreme_at_an_infinite_slant(infinite_slant):
    assert infinite_slant.resid_quantile.min() > -3


def test_there_is_no_score_test_at_an_infinite_slant(infinite_slant):
    with pytest.raises(ValueError, match="no score"):
        infinite_slant.score_test("x = 2")


def test_the_summary_explains_a_mean_that_does_not_exist():
    fit = mixreg.SkewTModel(np.random.default_rng(0).standard_t(0.6, 300)).fit()
    with pytest.warns(mixreg.MeanWarning, match="does not exist"):
        assert np.isnan(fit.predict()).all()
    assert "has no mean" in str(fit.summary())
