"""The Bayesian skew-t regression: message passing, its refinement, and the exact sampler."""

import functools
from types import SimpleNamespace

import arviz
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import mixreg
from mixreg.bayes import SkewTPrior
from mixreg.bayes.auxiliary import factorised_moments, joint_moments
from mixreg.bayes.densities import InverseSqrtNadarajah, MoonRock, SeaSponge
from mixreg.bayes.diagnostics import pareto_shape


def simulated(size=500, slant=4, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.random(size), "z": rng.normal(size=size), "g": rng.integers(12, size=size)})
    return frame.assign(y=1 + 2 * frame["x"] - frame["z"] + samples.skew_t(rng, slant, 4, size))


def model(frame, formula="y ~ x + z", **options):
    return mixreg.SkewTModel.from_formula(formula, frame, **options)


def on_a_grid(eta):
    """log(|a1|), log(a2), and the joint exponent with its Jacobian."""
    u, v = np.arange(-45, 3.5, 0.02)[:, None], np.arange(-6, 45, 0.02)
    return u, v, eta[0] * np.exp(2 * u) + eta[1] * np.exp(u - v / 2) + eta[2] * np.exp(-v) + (eta[3] + 1) * v + u


@pytest.mark.parametrize(
    "eta",
    [
        (-2, 1.7, -3.1, -3.5),
        (-8.5, -1650, -85002, -3.5),
        pytest.param((-8.5, 1640, -85002, -3.5), marks=pytest.mark.study),
        pytest.param((-3, -60, -500, -101.5), marks=pytest.mark.study),
    ],
)
def test_auxiliary_moments_match_two_dimensional_quadrature(eta):
    u, v, exponent = on_a_grid(eta)
    mass = special.softmax(exponent)
    expected = [np.sum(mass * x) for x in (np.exp(2 * u), np.exp(u - v / 2), np.exp(-v), v)]
    found = joint_moments(eta[0], np.array([eta[1]]), np.array([eta[2]]), eta[3])
    assert_allclose(np.ravel(found), [*expected, special.logsumexp(exponent) + np.log(2 * 0.02**2)], rtol=1e-7)


def test_factorised_moments_and_bound_match_quadrature():
    eta, root = (-2, 1.7, -3.1, -3.5), np.ones(1)
    for _ in range(60):
        found, root = factorised_moments(eta[0], np.array([eta[1]]), np.array([eta[2]]), eta[3], root)
    u, v, exponent = on_a_grid(eta)
    second = special.softmax(-(v**2))
    for _ in range(30):
        first = special.softmax(exponent @ second)
        second = special.softmax(first @ exponent)
    bound = first @ exponent @ second + stats.entropy(first) + stats.entropy(second) + np.log(2 * 0.02**2)
    expected = [first @ (x + 0 * exponent) @ second for x in (np.exp(2 * u), np.exp(u - v / 2), np.exp(-v), v)]
    assert_allclose(np.ravel(found), [*expected, bound], rtol=1e-7)


@pytest.mark.parametrize("count", [3, 1e7])
def test_the_scalar_families_where_they_are_known_laws(count):
    for density, law, mean in [
        (InverseSqrtNadarajah(np.array([-count - 1, 0, -2.0 * count])), stats.invgamma(count, scale=2 * count), None),
        (SeaSponge(np.array([0, -count / 2, 0, 3.0 * count])), stats.norm(3, count**-0.5), 3),
        (MoonRock(np.array([0, -count / 5, count - 1.0])), stats.gamma(count, scale=5 / count), 1),
    ]:
        assert_allclose(density.entropy, law.entropy(), atol=1e-7)
        assert_allclose(density.moments[mean or 2], law.mean() if mean else 0.5, rtol=1e-8)


@pytest.mark.slow
def test_the_bound_never_falls_and_the_gap_between_the_algorithms_grows_with_the_slant():
    gaps = []
    for slant in (0.5, 2, 8):
        first, second = (model(simulated(200, slant)).fit_vmp(algorithm=k, refine=False).elbo for k in (1, 2))
        assert min(np.diff(first).min(), np.diff(second).min()) >= 0
        gaps.append(first[-1] - second[-1])
    assert 0 <= gaps[0] < gaps[1] < gaps[2]


@pytest.mark.slow
def test_acceleration_reaches_the_plain_bound_in_few_sweeps():
    made = model(simulated())
    plain, fast = (made.fit_vmp(refine=False, accelerate=flag) for flag in (False, True))
    assert np.all(np.diff(plain.elbo) > 0)
    assert fast.elbo[-1] >= plain.elbo[-1]
    assert len(fast.elbo) < 150 < len(plain.elbo)
    assert "too narrow" in str(fast.summary())


@pytest.fixture(scope="module")
def brute_force():
    """A small problem with a firm prior, where brute force and scipy give the posterior and the evidence."""
    rng, count = np.random.default_rng(0), 300_000
    groups = np.arange(12) % 2
    y = 0.3 + groups / 2 + samples.skew_t(rng, 2, 5, 12)
    prior = SkewTPrior(0.2, 0.5, sigma_scale=1, penalty_scale=0.3, slant_mean=1, slant_sd=1.5, nu_shape=4, nu_rate=1)
    level, slant, nu = rng.normal(0.2, 0.5, count), rng.normal(1, 1.5, count), rng.gamma(4, size=count)
    sigma, sd = np.abs(rng.standard_cauchy((2, count))) * [[1], [0.3]]
    z = (y[:, None] - level - (sd * rng.normal(size=(2, count)))[groups]) / sigma
    loglike = np.log(
        2 / sigma * stats.t.pdf(z, nu) * special.stdtr(nu + 1, slant * z * np.sqrt((nu + 1) / (nu + z * z)))
    ).sum(0)
    weights, draws = special.softmax(loglike), np.array([level, np.log(sigma), slant, nu, np.log(sd)])
    mean = draws @ weights
    std = np.sqrt((draws - mean[:, None]) ** 2 @ weights)
    options = {"prior": prior, "random_intercepts": {"g": groups}, "rng": 1}
    return SimpleNamespace(
        y=y, options=options, mean=mean, std=std, evidence=special.logsumexp(loglike) - np.log(count)
    )


def assert_matches(posterior, brute_force):
    found = posterior.sample(2400, 0).assign(sigma=lambda f: np.log(f["sigma"]), sd_g=lambda f: np.log(f["sd_g"]))
    assert np.all(np.abs(found.mean() - brute_force.mean) < 0.12 * brute_force.std)
    assert_allclose(found.std(), brute_force.std, rtol=0.1)


@pytest.fixture(scope="module")
def refined(brute_force):
    return mixreg.SkewTModel(brute_force.y).fit_vmp(**brute_force.options)


@pytest.fixture(scope="module")
def exact(brute_force):
    return mixreg.SkewTModel(brute_force.y).fit_mcmc(draws=600, **brute_force.options)


def test_refinement_against_sampling_from_the_prior(refined, brute_force):
    assert_matches(refined, brute_force)


def test_mcmc_against_sampling_from_the_prior(exact, brute_force):
    assert_matches(exact, brute_force)


def test_the_bound_is_a_little_below_the_evidence(refined, brute_force):
    assert 0 < brute_force.evidence - refined.elbo[-1] < 4


def test_two_posteriors_can_share_a_plot(refined, exact):
    assert len(refined.plot_marginals(ax=exact.plot_marginals().axes).axes[0].lines) == 2
    plt.close("all")


def test_a_posterior_names_its_coefficients_and_shapes():
    assert list(model(simulated()).fit_vmp(refine=False).mean.index) == ["Intercept", "x", "z", "sigma", "slant", "nu"]


@pytest.fixture(scope="module")
def long_chain():
    return model(simulated()).fit_mcmc(draws=600, rng=0)


@pytest.mark.study
def test_the_default_fit_agrees_with_mcmc(long_chain):
    found = model(simulated()).fit_vmp(rng=0)
    assert list(found.mean.index) == ["Intercept", "x", "z", "sigma", "slant", "nu"]
    assert np.all(np.abs(found.mean - long_chain.mean) < 0.2 * long_chain.std)
    assert_allclose(found.std, long_chain.std, rtol=0.15)


@pytest.mark.study
def test_mean_field_is_narrower_than_mcmc(long_chain):
    assert np.all(model(simulated()).fit_vmp(refine=False).std < 0.6 * long_chain.std)


@pytest.mark.study
def test_the_effective_size_of_a_chain_is_arvizs(long_chain):
    theirs = arviz.summary(long_chain.to_arviz(log_likelihood=False), round_to="none")
    assert_allclose(long_chain.ess, theirs["ess_bulk"], rtol=0.05)


def test_defaults_follow_the_units_and_weights_repeat_rows():
    frame = simulated(150).assign(w=lambda f: f["g"] % 3 + 1)
    plain = model(frame.loc[frame.index.repeat(frame["w"])]).fit_vmp(refine=False)
    scaled = model(frame.assign(y=frame["y"] * 1e-9, x=frame["x"] * 1e6), freq_weights="w").fit_vmp(refine=False)
    assert_allclose(scaled.mean / [1e-9, 1e-15, 1e-9, 1e-9, 1, 1], plain.mean, rtol=1e-3)
    assert_allclose(scaled.elbo[-1] + frame["w"].sum() * np.log(1e-9), plain.elbo[-1], atol=1e-5)


EFFECTS = np.linspace(-1.5, 1.5, 12)
NEW = pd.DataFrame({"x": np.r_[np.linspace(0.02, 0.98, 40), np.nan], "z": 0.0, "g": 3})


@functools.cache
def curved(engine):
    """A posterior with a spline and random intercepts, and its rows. The engine is that in force."""
    frame = simulated(600)
    frame["y"] += 2 * np.sin(8 * frame["x"]) + EFFECTS[frame["g"]]
    return model(frame, "y ~ z").fit_vmp(splines={"x": 10}, random_intercepts="g", rng=0), frame


@pytest.mark.slow
def test_a_spline_and_random_intercepts_each_have_a_standard_deviation(engine):
    posterior, _ = curved(engine)
    assert list(posterior.mean.index[-2:]) == ["sd_s(x)", "sd_g"]


def test_random_intercepts_recover_the_truth(engine):
    posterior, _ = curved(engine)
    assert np.corrcoef(posterior.random_effects["g"]["mean"].sort_index(), EFFECTS)[0, 1] > 0.99


def test_the_band_of_a_spline_is_narrow_and_covers_the_truth(engine):
    band = curved(engine)[0].predict(NEW, which="linear")
    truth = 1 + 2 * NEW["x"] + 2 * np.sin(8 * NEW["x"]) + EFFECTS[3]
    assert truth.between(band["lower"], band["upper"]).mean() > 0.8
    assert (band["upper"] - band["lower"]).max() < 1.2


def test_an_incomplete_new_row_has_no_prediction(engine):
    assert curved(engine)[0].predict(NEW, which="linear").iloc[-1].isna().all()


both_engines_in_studies = pytest.mark.parametrize(
    "engine", samples.studies_except(["patsy", "formulaic"], "patsy"), indirect=True
)


@both_engines_in_studies
def test_predictive_intervals_cover_their_share_of_the_rows(engine):
    posterior, frame = curved(engine)
    lower, upper = posterior.predict(which="response", alpha=0.1, rng=0).iloc[:, 1:].T.to_numpy()
    assert 0.87 < frame["y"].between(lower, upper).mean() < 0.94


@both_engines_in_studies
def test_a_predicted_quantile_has_its_share_of_the_rows_below_it(engine):
    posterior, frame = curved(engine)
    assert abs((frame["y"] < posterior.predict(which="quantile", q=0.25)["estimate"]).mean() - 0.25) < 0.05


def test_the_predicted_mean_is_unbiased(engine):
    posterior, frame = curved(engine)
    assert abs((frame["y"] - posterior.predict()["estimate"]).mean()) < 0.1


def test_an_unseen_group_is_refused(engine):
    with pytest.raises(ValueError, match="level 99"):
        curved(engine)[0].predict(NEW.assign(g=99))


@pytest.mark.parametrize("shape", [0.2, 0.9])
def test_the_tail_index_of_weights(shape):
    assert abs(pareto_shape(np.log(stats.genpareto.rvs(shape, size=200_000, random_state=0))) - shape) < 0.1


@pytest.mark.parametrize(
    ("name", "value"),
    [("slant_sd", np.inf), ("nu_rate", 0), ("coef_sd", [1, -1]), ("sigma_scale", "1"), ("coef_mean", 1)],
)
def test_a_bad_prior_is_refused_by_name(name, value):
    with pytest.raises(ValueError, match=name):
        SkewTPrior(**{name: value})


@pytest.fixture
def frame():
    return simulated(400)


def test_a_spline_needs_enough_distinct_values(frame):
    with pytest.raises(ValueError, match="distinct values"):
        model(frame.assign(x=frame["g"] % 3)).fit_vmp(splines="x")


@pytest.mark.slow
def test_a_spike_on_tied_values_is_refused(frame):
    with pytest.raises(ValueError, match="Tied values"):
        model(frame.assign(y=frame["y"].where(frame["x"] > 0.7, 0))).fit_vmp()


def test_submodels_are_refused(frame):
    with pytest.raises(ValueError, match="constant shapes"):
        model(frame, submodels={"sigma": "~ z"}).fit_vmp()


def test_running_out_of_sweeps_is_reported(frame):
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        assert "did not converge" in str(model(frame).fit_vmp(maxiter=3, refine=False).summary())


def test_a_short_chain_is_reported(frame):
    with pytest.warns(ConvergenceWarning, match="not converged"):
        assert not model(frame).fit_mcmc(draws=10, burn=0, rng=0).converged


def test_a_model_too_large_to_refine_is_reported(frame):
    with pytest.warns(ConvergenceWarning, match="too large to refine"):
        assert "too narrow" in str(model(frame).fit_vmp(random_intercepts={"pair": np.arange(400) // 2}).summary())


@pytest.mark.slow
def test_a_failed_refinement_is_reported(frame):
    with pytest.warns(ConvergenceWarning, match="refinement failed"):
        spread = frame[:240].assign(y=lambda f: f["y"] + 3 * np.sin(np.arange(240) // 2))
        model(spread).fit_vmp(random_intercepts={"pair": np.arange(240) // 2}, draws=400, rng=0)
