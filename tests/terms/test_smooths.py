"""Is the penalised fit right? Against scipy, mgcv, and identities."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from curves import assert_same_curves, curved, fitted
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import GEGA, KERNELS, NEF, PIG, POISSON, SHAPE, SKEW_T, fit, model, response
from scipy import optimize, special, stats
from scipy.interpolate import BSpline
from statsmodels.tools.numdiff import approx_hess

import mixreg

NEGATIVE_BINOMIAL = ("poisson", "gamma")
each_model = pytest.mark.parametrize("family", KERNELS, ids=lambda family: family[0])


def b_splines(x):
    """Ten cubic B-splines on quantile knots, and the matrix of ∫f''² by the midpoint rule."""
    knots = np.r_[[x.min()] * 3, np.quantile(x, np.linspace(0, 1, 8)), [x.max()] * 3]
    functions = BSpline(knots, np.eye(10), 3)
    bends = functions(x.min() + np.ptp(x) * (np.arange(4000) + 0.5) / 4000, 2)
    return functions(x), bends.T @ bends / 4000


def test_the_fit_maximises_the_marginal_likelihood_that_scipy_computes():
    frame = curved(NEGATIVE_BINOMIAL)
    y, (design, roughness) = frame["y"].to_numpy(), b_splines(frame["x"].to_numpy())

    def at(log_weight):
        def cost(theta):
            mean, size = np.exp(design @ theta[:-1]), np.exp(theta[-1])
            penalty = np.exp(log_weight) * theta[:-1] @ roughness @ theta[:-1] / 2
            return penalty - stats.nbinom._logpmf(y, size, size / (size + mean)).sum()

        found = optimize.minimize(cost, np.full(11, 0.5))
        information = approx_hess(found.x, cost)
        return found.fun - 4 * log_weight + np.linalg.slogdet(information)[1] / 2, found.x, np.linalg.inv(information)

    best = optimize.minimize_scalar(lambda x: at(x)[0], bounds=(-9, -3), options={"xatol": 0.01}).x
    _, theta, covariance = at(best)
    errors = np.sqrt(np.sum(design @ covariance[:-1, :-1] * design, axis=1))
    result = fitted("y ~ s(x)", frame, NEGATIVE_BINOMIAL)
    found = result.get_prediction(which="linear")
    assert np.abs((found.predicted - design @ theta[:-1]) / errors).max() < 0.05
    np.testing.assert_allclose(found.se, errors, rtol=0.01)
    edf = 9 - np.exp(best) * np.trace(covariance[:-1, :-1] @ roughness)
    assert result.smooths.loc["s(x)", "edf"] == pytest.approx(edf, abs=0.05)


@each_model
def test_the_score_is_one_multiple_of_the_penalised_coefficients(family):
    result = fitted("y ~ z + s(x)", curved(family), family)
    score, is_penalised = result.model.score(result.params), result.params.index.str.contains(r"\[\d")
    weights = score[is_penalised] / result.params[is_penalised]
    np.testing.assert_allclose(score[~is_penalised], 0, atol=1e-6)
    np.testing.assert_allclose(weights, weights.mean(), rtol=1e-5)
    # The criterion is stationary where the penalty equals the curved part's degrees of freedom.
    penalty = weights.mean() * np.sum(result.params[is_penalised] ** 2)
    assert penalty == pytest.approx(result.smooths.loc["s(x)", "edf"] - 1, abs=1e-3)


@pytest.fixture(scope="module")
def given_to_mgcv():
    def counts(eta, seed):
        rng = np.random.default_rng(seed)
        return rng.poisson(np.exp(eta) * rng.gamma(4, 1 / 4, len(eta)))

    frame = curved(size=600, seed=11)
    angle, heights = 2 * np.pi * frame["x"], frame["g"].map({"a": 1.0, "b": 0.0, "c": -0.6})
    return frame.assign(
        by=counts(1.5 + heights * np.sin(angle), 1),
        cyclic=counts(1.5 + 0.7 * np.sin(angle) + 0.3 * np.cos(2 * angle), 2),
        v=np.floor(5 * frame["x"]),
        few=counts(1.5 + 0.5 * np.sin(1.3 * np.floor(5 * frame["x"])), 3),
        spread=np.sin(angle) + np.exp(0.6 * np.cos(3 * frame["z"])) * np.random.default_rng(12).normal(size=600),
    )


# gam(family=nb(), method="REML") at the first six rows, with s(x, by=g), s(x, bs="cc", k=11) and s(v, k=5).
MGCV = {
    "by ~ g + s(x, by=g)": (
        [2.0953, 1.4816, 1.4625, 1.6599, 1.0538, 1.507],
        [0.1098, 0.1095, 0.0502, 0.1621, 0.1184, 0.0846],
        [5.57, 1, 5.28],
    ),
    "cyclic ~ s(x, cyclic=(0, 1))": (
        [2.0066, 1.7489, 1.1356, 1.8656, 1.9767, 1.3623],
        [0.0654, 0.0757, 0.084, 0.0671, 0.0637, 0.0745],
        [6.18],
    ),
    "few ~ s(v)": (
        [1.369, 1.7509, 1.2361, 1.369, 1.369, 1.147],
        [0.0647, 0.0614, 0.0691, 0.0647, 0.0647, 0.0716],
        [3.76],
    ),
}


@pytest.mark.parametrize("formula", MGCV)
def test_counts_agree_with_mgcv(given_to_mgcv, formula):
    (eta, errors, edf), result = MGCV[formula], fitted(formula, given_to_mgcv, NEGATIVE_BINOMIAL)
    found = result.get_prediction(given_to_mgcv[:6], which="linear")
    assert np.abs((found.predicted - eta) / errors).max() < 0.25
    np.testing.assert_allclose(found.se, errors, rtol=0.05)
    np.testing.assert_allclose(result.smooths["edf"], edf, atol=0.5)


def test_a_smooth_variance_agrees_with_mgcv(given_to_mgcv):
    # The log standard deviation of gam(list(spread ~ s(x), ~ s(z)), family=gaulss(b=0)).
    log_sd = [-0.4444, -0.5074, -0.6771, -0.1693, -0.0573, -0.2909]
    errors = [0.0874, 0.0677, 0.072, 0.0649, 0.0646, 0.0653]
    result = fitted("spread ~ s(x)", given_to_mgcv, NEF, submodels={"sigma2": "s(z)"})
    assert np.abs((np.log(result.predict(given_to_mgcv[:6], which="variance")) / 2 - log_sd) / errors).max() < 0.5
    np.testing.assert_allclose(result.smooths["edf"], [6.35, 5.06], atol=0.5)


def test_a_shape_with_little_information_leaves_the_mean_smooth():
    frame = curved()
    alone, beside = (fitted("y ~ z + s(x)", frame, submodels=x).smooths["edf"] for x in (None, {"lam": "s(z)"}))
    assert beside["s(x)"] == pytest.approx(alone["s(x)"], abs=0.2)


@settings(max_examples=8)
@given(st.sampled_from([GEGA, PIG, POISSON, SKEW_T]), st.floats(-1e5, 1e5), st.floats(-9, 9), st.sampled_from([-1, 1]))
@pytest.mark.slow
def test_shifting_and_rescaling_x_changes_nothing(family, shift, power, sign):
    frame = curved(family, 300)
    one, other = (
        fitted("y ~ s(x)", frame.assign(x=x), family) for x in (frame.x, sign * 10**power * (frame.x + shift))
    )
    np.testing.assert_allclose(one.predict(which="linear"), other.predict(which="linear"), atol=1e-5)
    pd.testing.assert_frame_equal(one.smooths, other.smooths, rtol=1e-3)


@settings(max_examples=5)
@given(st.sampled_from([GEGA, NEF, SKEW_T]), st.floats(-1e3, 1e3), st.floats(-8, 8))
@pytest.mark.slow
def test_shifting_and_rescaling_y_changes_nothing(family, shift, power):
    frame = curved(family, 300)
    moved = frame.assign(y=10**power * (frame.y + (0 if family == GEGA else shift)))
    pd.testing.assert_frame_equal(*(fitted("y ~ s(x)", x, family).smooths for x in (frame, moved)), rtol=1e-3)


@pytest.mark.parametrize("family", [GEGA, PIG, POISSON], ids=lambda family: family[0])
def test_frequency_weights_are_repeated_rows(family):
    frame, options = curved(family, 200), {"submodels": {SHAPE[family[0]]: "s(z)"}}
    weighted = fitted("y ~ s(x)", frame, family, freq_weights="w", **options)
    assert_same_curves(weighted, fitted("y ~ s(x)", frame.loc[frame.index.repeat(frame.w)], family, **options), frame)


@pytest.mark.parametrize("kind", ["sampling_weights", "var_weights"])
def test_the_unit_of_other_weights_changes_nothing(kind):
    frame = curved(GEGA)
    one, other = (fitted("y ~ s(x)", frame, GEGA, **{kind: frame.w * unit}) for unit in (1, 50))
    pd.testing.assert_frame_equal(one.smooths, other.smooths, rtol=1e-3)


@pytest.mark.parametrize("balance", [None, "total", "glm"])
def test_rows_of_next_to_no_sampling_weight_do_not_make_a_curve_rougher(balance):
    frame = curved(GEGA, 900)
    weighted = model(*GEGA, "y ~ s(x, cyclic=(0, 1))", frame, sampling_weights=np.where(frame.g == "a", 1, 1e-9))
    alone = model(*GEGA, "y ~ s(x, cyclic=(0, 1))", frame[frame.g == "a"])
    assert_same_curves(*(fit(made, balance=balance, cov_type="HC0") for made in (weighted, alone)), frame)


def test_a_fit_at_the_poisson_limit_solves_the_penalised_poisson_equations():
    frame = curved().assign(y=lambda x: np.random.default_rng(1).binomial(8, special.expit(np.sin(6 * x.x))))
    result = fitted("y ~ s(x)", frame, submodels={"lam": "s(z)"})
    score = (frame.y - np.exp(result.predict(which="linear"))) @ np.asarray(result.model.exog)
    weights = score[2:] / result.params.iloc[2:10]
    assert "Poisson" in result.limit
    np.testing.assert_allclose(weights, weights.mean(), rtol=1e-5)
    assert result.smooths.loc["lam_s(z)"].isna().all()


def test_a_fit_at_a_hard_edge_finds_the_curve():
    frame = curved().assign(y=lambda x: np.sin(6 * x.x) + np.abs(np.random.default_rng(1).standard_t(5, len(x))))
    result = fitted("y ~ s(x)", frame, SKEW_T)
    assert "slant -> inf" in result.limit
    assert np.abs(result.predict(which="linear") - np.sin(6 * frame.x)).mean() < 0.05


def test_a_constraint_on_a_slope_is_an_offset():
    frame = curved()
    held, offset = model(*POISSON, "y ~ z + s(x)", frame).fit_constrained("z = 0.2"), "y ~ s(x) + offset(0.2 * z)"
    assert_same_curves(held, fitted(offset, frame), frame)


@pytest.mark.parametrize("places", [[9], [0, 1, 7, 8, 9]])
def test_the_penalty_is_still_chosen_under_a_constraint_that_the_fit_meets(places):
    made = model(*POISSON, "y ~ s(x)", curved())
    free, row = made.fit(), np.isin(np.arange(11), places)[None] * 1.0
    held = made.fit_constrained((row, row @ free.params))
    assert np.abs(held.predict(which="linear") - free.predict(which="linear")).max() < 0.05


def test_a_constraint_between_two_curves_is_refused():
    row = np.eye(20)[[9]] - np.eye(20)[[18]]
    with pytest.raises(ValueError, match="one smooth to those of another"):
        model(*POISSON, "y ~ s(x) + s(z)", curved()).fit_constrained((row, [0]))


def test_the_masses_and_the_positive_part_are_fitted_apart():
    frame = curved(GEGA)
    frame["y"] *= np.random.default_rng(1).uniform(size=len(frame)) > special.expit(2 * np.sin(3 * frame.z) - 1)
    both = fitted("y ~ s(w)", frame, GEGA, submodels={"zero": "s(z)"})
    assert_same_curves(both, fitted("y ~ s(w)", frame[frame.y > 0], GEGA), frame)
    assert both.smooths.loc["zero_s(z)", "edf"] > 2


def test_censoring_leaves_the_curve_unbiased():
    frame = curved(GEGA, 1000)
    result = fitted("y ~ z + s(x)", frame.assign(y=np.minimum(frame.y, 2.5)), GEGA, censoring=1 * (frame.y > 2.5))
    found, truth = result.get_prediction(which="linear"), 0.5 + 0.8 * np.sin(2 * np.pi * frame.x) + 0.2 * frame.z
    assert np.abs((found.predicted - truth) / found.se).max() < 3


def test_a_total_balance_moves_only_the_level():
    frame = curved(GEGA)
    made = model(*GEGA, "y ~ s(x)", frame)
    plain, balanced = made.fit(), made.fit(balance="total")
    np.testing.assert_allclose(balanced.predict(), plain.predict() * frame.y.sum() / plain.predict().sum(), rtol=1e-6)


def test_a_glm_balance_is_a_penalised_glm_with_its_dispersion():
    frame = curved(GEGA)
    result = model(*GEGA, "y ~ s(x)", frame).fit(balance="glm")
    design, b = np.asarray(result.model.exog), result.params.to_numpy()[:10]
    glm = sm.GLM(frame.y, design, sm.families.Gamma(sm.families.links.Log()))
    weights = glm.score(b, scale=1.0)[2:] / b[2:]
    np.testing.assert_allclose(weights, weights.mean(), rtol=1e-5)
    dispersion = np.mean((frame.y / result.predict() - 1) ** 2)
    assert weights.mean() * b[2:] @ b[2:] / dispersion == pytest.approx(result.smooths["edf"].iloc[0] - 1, abs=0.01)


def test_clusters_of_one_row_give_the_plain_sandwich():
    frame = curved()
    made, alone = model(*POISSON, "y ~ s(x)", frame), {"groups": np.arange(len(frame)), "use_correction": False}
    assert_same_curves(made.fit(cov_type="cluster", cov_kwds=alone), made.fit(cov_type="HC0"), frame, 1e-9)


def test_clusters_of_copies_widen_a_band_by_the_root_of_their_size():
    copies = curved().loc[np.repeat(np.arange(400), 4)]
    made, groups = model(*POISSON, "y ~ s(x)", copies), {"groups": copies.index.to_numpy(), "use_correction": False}
    clustered, plain = made.fit(cov_type="cluster", cov_kwds=groups), made.fit(cov_type="HC0")
    names = plain.params.index[2:10]
    np.testing.assert_allclose(clustered.bse[names], 2 * plain.bse[names], rtol=0.1)


@pytest.mark.parametrize("options", [{"method": "bfgs"}, {"accelerate": False}], ids=str)
def test_other_methods_reach_the_same_curve(options):
    frame = curved()
    made = model(*POISSON, "y ~ s(x)", frame)
    assert_same_curves(made.fit(**options), made.fit(), frame)


def test_a_random_effect_takes_the_groups_and_a_smooth_the_curve():
    frame, rng = curved(size=800), np.random.default_rng(1)
    effects, curve = rng.normal(0, 0.6, 25), 0.5 + np.sin(2 * np.pi * frame.x.to_numpy())
    frame["y"] = response(rng, *POISSON, curve + effects[frame.id])
    mixed, fixed = fitted("y ~ s(x) + (1 | id)", frame), fitted("y ~ s(x) + C(id)", frame)
    assert mixed.smooths.loc["s(x)", "edf"] == pytest.approx(fixed.smooths.loc["s(x)", "edf"], abs=0.2)
    assert np.std(mixed.predict(which="linear", random="zero") - curve) < 0.1
    assert mixed.variance_components["estimate"].iloc[0] == pytest.approx(effects.std(), abs=0.1)


def test_a_useless_smooth_of_a_very_skewed_variable_stays_straight():
    """Its information spans twelve orders, so a large penalty leaves the least of it to rounding."""
    for seed in range(6):
        rng = np.random.default_rng(seed)
        frame = pd.DataFrame({"x": rng.uniform(size=150) ** 6, "y": rng.poisson(3, 150)})
        fit = mixreg.MixedPoissonModel.from_formula("y ~ s(x)", frame, mixing="none").fit()
        assert fit.smooths["edf"].item() < 5
