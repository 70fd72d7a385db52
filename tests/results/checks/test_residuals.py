"""Quantile residuals and influence."""

import numpy as np
import pytest
import samples
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from plain_fits import at_limit, fitted, limits
from scipy import special, stats

import mixreg


@pytest.mark.parametrize(("kernel", "mixing"), samples.studies_except(samples.FAMILIES, *samples.KERNELS))
def test_quantile_residuals_are_normal(kernel, mixing):
    fit, frame = fitted(kernel, mixing, "y ~ x", 1500)
    assert stats.kstest(fit.resid_quantile, "norm").pvalue > 0.02
    assert fit.resid_quantile.index.equals(frame.index)


def test_quantile_residuals_of_counts_lie_within_their_step():
    fit, frame = fitted("poisson", "gamma", "y ~ x")
    lam = fit.shapes.loc["lam", "estimate"]
    law, levels = stats.nbinom(lam, lam / (lam + fit.fittedvalues)), special.ndtr(fit.get_resid_quantile(rng=1))
    assert np.all((law.cdf(frame["y"] - 1) <= levels) & (levels <= law.cdf(frame["y"])))
    assert not np.allclose(fit.get_resid_quantile(rng=2), fit.get_resid_quantile(rng=1))


def test_influence_tracks_leaving_each_row_out():
    fit, frame = fitted("pig", None, "y ~ x", 60)
    influence = fit.get_influence()
    changes = np.array(
        [fit.params - samples.model("pig", None, "y ~ x", frame.drop(i)).fit().params for i in frame.index]
    )
    distance = np.sum(changes @ np.linalg.inv(fit.cov_params()) * changes, axis=1) / 3
    assert np.corrcoef(distance, influence.cooks_distance[0])[0, 1] > 0.98
    assert np.abs(changes - influence.d_params).max() < 0.2 * np.abs(changes).max()
    assert_allclose(influence.summary_frame()["hat_diag"].sum(), 2)


def test_leverage_without_mixing_is_the_gamma_glms():
    frame = samples.real("strikes")
    glm = smf.glm("duration ~ iprod", frame, family=sm.families.Gamma(sm.families.links.Log())).fit(tol=1e-12)
    fit = samples.fit(mixreg.GeGaModel.from_formula("duration ~ iprod", frame))
    assert_allclose(fit.get_influence().hat_matrix_diag, glm.get_hat_matrix_diag(observed=True), rtol=1e-5)


@limits
def test_influence_is_finite_at_a_limit(name, engine):
    assert np.isfinite(at_limit(name, engine).get_influence().summary_frame().iloc[:, -3:]).all(axis=None)
