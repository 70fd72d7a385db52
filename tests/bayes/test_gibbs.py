import arviz
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning

from mixreg import bayes


@pytest.mark.parametrize("p", [-6.0, -0.6, -0.5, -0.4, 0.0, 3.3])
def test_the_gig_is_the_stationary_law(p):
    law = stats.geninvgauss(p, np.sqrt(6), scale=np.sqrt(1.5))
    stepped = bayes.gig_gibbs_step(law.rvs(20_000, random_state=0), p, 2, 3, rng=1)
    from_afar = bayes.gig_gibbs(np.full(20_000, p), 2, 3, size=1, start=30.0, burn=80, rng=2)[0]
    for draws in (stepped, from_afar):
        assert stats.ks_2samp(draws, law.rvs(100_000, random_state=3)).pvalue > 1e-3


def test_the_chain_on_the_edges():
    chain = bayes.gig_gibbs([2.0, -3.0], [4.0, 0.0], [0.0, 4.0], size=20_000, rng=0)
    assert stats.kstest(chain[::20, 0], stats.gamma(2, scale=0.5).cdf).pvalue > 1e-3
    assert stats.kstest(chain[::20, 1], stats.invgamma(3, scale=2).cdf).pvalue > 1e-3


def test_an_improper_law_is_refused():
    with pytest.raises(ValueError, match="not a distribution"):
        bayes.gig_gibbs(1, 0, 1, size=5)


def test_a_state_outside_the_support_is_refused():
    with pytest.raises(ValueError, match="current state"):
        bayes.gig_gibbs_step(0, 1, 1, 1)


def test_a_negative_prior_variance_is_refused():
    with pytest.raises(ValueError, match="prior_cov"):
        bayes.normal_gig_regression([1.0, 2.0], variance_prior=(1, 1, 1), prior_cov=-1)


@pytest.mark.parametrize("mean", [np.nan, np.inf, [1.0, 2.0]])
def test_a_prior_mean_that_is_not_finite_or_has_the_wrong_length_is_refused(mean):
    with pytest.raises(ValueError, match="prior_mean must be"):
        bayes.normal_gig_regression([1.0, 2.0], variance_prior=(1, 1, 1), prior_mean=mean, prior_cov=1)


@pytest.mark.slow
def test_the_normal_model_against_quadrature():
    rng = np.random.default_rng(0)
    design = pd.DataFrame({"const": 1.0, "x": rng.normal(2, 1, 15)})
    y, cov, centre = design @ [1, 2] + rng.normal(size=15), np.array([[1, 0.2], [0.2, 0.5]]), np.array([0, 1.0])
    posterior = bayes.normal_gig_regression(
        y, design, variance_prior=(2, 1, 3), prior_mean=centre, prior_cov=cov, draws=5000, rng=1
    )
    x, grid = design.to_numpy(), np.linspace(0.02, 15, 1500)
    marginals = [x @ cov @ x.T + variance * np.eye(15) for variance in grid]
    weights = stats.geninvgauss.pdf(grid, 2, np.sqrt(3), scale=np.sqrt(3))
    weights *= [stats.multivariate_normal.pdf(y, x @ centre, marginal) for marginal in marginals]
    means = [centre + cov @ x.T @ np.linalg.solve(marginal, y - x @ centre) for marginal in marginals]
    expected = np.average(np.c_[means, grid], axis=0, weights=weights)
    assert np.all(np.abs(posterior.mean - expected) < 4 * posterior.std / np.sqrt(posterior.ess))
    assert list(posterior.sample(3, rng=0).columns) == ["const", "x", "sigma2"]
    assert "R-hat" in str(posterior.summary())
    theirs = arviz.summary(posterior.to_arviz(), round_to="none")
    assert_allclose(posterior.rhat, theirs["r_hat"], atol=1e-6)
    assert_allclose(posterior.ess, theirs["ess_bulk"], rtol=0.02)


def test_a_prior_mean_that_a_flat_prior_ignores_warns():
    with pytest.warns(ValueWarning, match="prior_mean has no effect"):
        bayes.normal_gig_regression(np.arange(30.0), variance_prior=(1, 1, 1), prior_mean=50, rng=0)
