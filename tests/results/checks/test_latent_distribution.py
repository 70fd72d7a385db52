"""Each row's posterior law of the latent scale."""

import pickle

import numpy as np
import pytest
import samples
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mixreg


def fitted(kernel, mixing, formula="y ~ x", change=lambda frame: frame, **options):
    frame = change(samples.simulated(kernel, mixing, 200))
    return frame, samples.fit(samples.model(kernel, mixing, formula, frame, **options))


def with_zeros(frame):
    return frame.assign(y=frame["y"] * (frame.index % 4 > 0))


@pytest.mark.parametrize(("kernel", "mixing"), samples.studies_except(samples.FAMILIES[:-1], *samples.KERNELS[:-1]))
def test_its_mean_is_the_latent_scale(kernel, mixing):
    _, fit = fitted(kernel, mixing)
    assert_allclose(fit.latent_distribution().mean(), fit.latent_scale(), rtol=1e-9)


def test_it_obeys_bayes_rule():
    frame, fit = fitted(*samples.POISSON)
    lam, tau = fit.predict(which="lam"), 0.8
    joint = stats.poisson.pmf(frame["y"], fit.predict() * tau) * stats.invgauss.pdf(tau, 1 / lam, scale=lam)
    assert_allclose(fit.latent_distribution().pdf(tau), joint / fit.get_distribution().pmf(frame["y"]), rtol=1e-9)


def test_for_pig_it_is_the_law_of_the_sum_given_the_share():
    frame, fit = fitted(*samples.PIG)
    y, mu, phi, tau = frame["y"], fit.predict(), fit.predict(which="phi"), 0.8
    parts = [stats.invgauss.pdf(s * phi * tau, 1 / k, scale=k**2) for s, k in ((y, mu * phi), (1 - y, (1 - mu) * phi))]
    joint = parts[0] * parts[1] * phi**2 * tau
    assert_allclose(fit.latent_distribution().pdf(tau), joint / fit.get_distribution().pdf(y), rtol=1e-9)


@pytest.mark.parametrize(
    ("kernel", "formula", "options"),
    [
        (samples.GEGA, "y ~ x", {"submodels": {"zero": "1"}, "change": with_zeros}),
        (samples.PIG, "y ~ x", {"submodels": {"zero": "1"}, "change": with_zeros}),
        (samples.POISSON, "y ~ x", {"submodels": {"hurdle": "1"}}),
        (samples.GEGA, "y ~ x", {"submodels": {"alpha": "z"}, "freq_weights": "w"}),
        (samples.GEGA, "y ~ x", {"var_weights": "w"}),
        (samples.GEGA, "y ~ s(x)", {}),
        (samples.POISSON, "y ~ x + (1 | h)", {"change": lambda frame: frame.assign(h=frame["y"].rank() // 20 % 5)}),
    ],
)
def test_its_mean_is_the_latent_scale_beside_other_features(kernel, formula, options):
    _, fit = fitted(*kernel, formula, **options)
    mean = fit.latent_distribution().mean()
    assert np.isfinite(mean).all()
    assert_allclose(mean, fit.latent_scale(), rtol=1e-9)


def test_a_zero_that_either_part_could_give_has_nan():
    frame, fit = fitted(*samples.POISSON, change=with_zeros, submodels={"zero": "1"})
    assert_allclose(fit.latent_distribution().mean(), fit.latent_scale().where(frame["y"] > 0), rtol=1e-9)


def test_a_censored_row_has_nan():
    frame, fit = fitted(
        *samples.GEGA, change=lambda f: f.assign(c=1 * (f["y"] > 5), y=f["y"].clip(0, 5)), censoring="c"
    )
    assert_array_equal(np.isnan(fit.latent_distribution().median()), frame["c"] == 1)


def test_it_is_kept_at_a_limit_with_no_mean():
    name, formula, mixing = samples.AT_LIMITS[2]
    fit = samples.fit(samples.model("gega", mixing, formula, samples.real(name)))
    assert "mean" in fit.limit
    assert_allclose(fit.latent_distribution().mean(), fit.latent_scale(), rtol=1e-9)


def test_a_half_t_has_an_inverse_gamma_scale():
    fit = samples.fit(mixreg.SkewTModel(np.abs(stats.t.rvs(3, size=100, random_state=0))))
    assert_allclose(fit.latent_distribution().mean(), fit.latent_scale(), rtol=1e-9)


def test_a_skewed_t_says_that_its_scale_is_not_gig():
    with pytest.raises(ValueError, match="GIG only at a slant of 0"):
        fitted(*samples.SKEW_T)[1].latent_distribution()


def test_no_mixing_says_that_the_scale_is_a_point():
    with pytest.raises(ValueError, match="is 1 in every row"):
        samples.fit(mixreg.MixedPoissonModel([2, 3, 4] * 10)).latent_distribution()


def test_no_noise_says_that_the_response_fixes_the_scale():
    name, formula, mixing = samples.AT_LIMITS[1]
    with pytest.raises(ValueError, match="response fixes"):
        samples.fit(samples.model("gega", mixing, formula, samples.real(name))).latent_distribution()


def test_a_saved_fit_gives_the_same_law():
    _, fit = fitted(*samples.NEF)
    assert_allclose(pickle.loads(pickle.dumps(fit)).latent_distribution().args, fit.latent_distribution().args)


def test_a_slant_held_at_zero_gives_students_inverse_gamma_scale():
    fit = samples.model(*samples.SKEW_T, "y ~ x", samples.simulated(*samples.SKEW_T)).fit_constrained(
        "slant_Intercept=0"
    )
    assert_allclose(fit.latent_distribution().mean(), fit.latent_scale(), rtol=1e-9)
