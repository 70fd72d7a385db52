"""Predictions against laws that are known in closed form."""

import numpy as np
import pytest
import samples
from numpy.testing import assert_allclose
from scipy import integrate, stats

import mixreg


def predicted_parameters(result, rows):
    return [result.predict(rows, which=which) for which in ("mean", "alpha", "lam")]


def beta_prime(result, rows):
    mean, alpha, lam = predicted_parameters(result, rows)
    return stats.betaprime(alpha, lam, scale=mean * (lam - 1) / alpha)


def test_the_predicted_mean_follows_its_predictor(result, frame):
    assert_allclose(np.log(result.predict(frame, which="mean")), result.model.exog @ result.params[:4])


def test_a_predicted_shape_follows_its_submodel(result, frame):
    expected = result.params["alpha_Intercept"] + result.params["alpha_z"] * frame["z"]
    assert_allclose(np.log(result.predict(frame, which="alpha")), expected)


def test_the_predicted_variance_is_the_beta_primes(result, frame):
    assert_allclose(result.predict(which="variance"), beta_prime(result, frame).var())


def test_pearson_residuals_are_standardised_by_the_beta_prime(result, frame):
    law = beta_prime(result, frame)
    assert_allclose(result.resid_pearson, (frame["y"] - law.mean()) / law.std())


def test_latent_scales_are_the_conjugate_posterior_means(result, frame):
    mean, alpha, lam = predicted_parameters(result, frame)
    assert_allclose(result.latent_scale(), (lam - 1 + alpha * frame["y"] / mean) / (lam + alpha - 1))


def test_an_unknown_prediction_is_answered_with_the_known_ones(result):
    with pytest.raises(ValueError, match="'alpha', 'lam'"):
        result.predict(which="phi")


@pytest.mark.parametrize("log_phi", [-3.0, 1.0, 7.0])
def test_pig_moments_and_latent_scale(log_phi):
    y = np.linspace(0, 1, 200_001)[1:-1]
    angle = (1 - np.cos(np.pi * y)) / 2
    made, params = mixreg.PIGModel(angle), [-0.6, log_phi]
    mass = np.exp(made.loglikeobs(params)) * np.pi / 2 * np.sin(np.pi * y)
    mean, variance = (made.predict(params, which=which)[0] for which in ("mean", "variance"))
    law = samples.problem(made).family.law(params)
    found = [integrate.trapezoid(mass * x, y) for x in (1, angle, (angle - mean) ** 2, law.latent_scale(angle))]
    assert_allclose(found, [1, mean, variance, 1], rtol=1e-8)


@pytest.fixture(scope="module")
def new(frame):
    return frame.iloc[:4].assign(x=[0, np.nan, 1, 2])


def test_a_predicted_quantile_is_the_beta_primes(result, new):
    assert_allclose(result.predict(new, which="quantile", q=0.99), beta_prime(result, new).ppf(0.99), rtol=1e-9)


def test_several_quantiles_are_columns_named_by_level(result, new):
    assert_allclose(
        result.predict(new, which="quantile", q=[0.1, 0.5])[0.5], beta_prime(result, new).median(), rtol=1e-9
    )


def test_the_predicted_distribution_is_the_beta_prime(result, new):
    law, ours = beta_prime(result, new), result.get_distribution(new)
    assert_allclose([ours.sf(2), ours.pdf(2), ours.var()], [law.sf(2), law.pdf(2), law.var()], rtol=1e-9)


@pytest.mark.parametrize(
    "options", [{"which": "quantile"}, {"which": "quantile", "q": 99}, {"q": 0.5}], ids=["absent", "percent", "unused"]
)
def test_a_bad_quantile_level_is_refused(result, options):
    with pytest.raises(ValueError, match="q"):
        result.predict(**options)
