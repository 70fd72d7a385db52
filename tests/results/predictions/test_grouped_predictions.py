"""Predictions at a group's own effect, at an effect of 0, and on average."""

import functools

import numpy as np
import pandas as pd
import pytest
from grouped_fits import STRUCTURES, count_fit, count_model, counts, family_fit, grouped
from samples import GEGA, KERNELS, NEF, PIG, POISSON, SKEW_T, fit, model
from scipy import linalg, special, stats
from statsmodels.genmod.families import links

#: From glmmTMB's nbinom2: rows 0, 15 and 100, and the effects of the first level of g.
GLMMTMB = {
    "single": {
        "linear": [2.75754, 1.24476, 0.918406],
        "se": [0.27285, 0.28525, 0.315009],
        "zero_se": [0.162088, 0.147913, 0.147867],
        "effects": [[0.736596], [0.286751]],
    },
    "slopes": {
        "linear": [2.40637, 1.31382, 0.855763],
        "se": [0.325756, 0.294613, 0.302815],
        "zero_se": [0.190287, 0.152891, 0.15281],
        "effects": [[0.872916, -0.287408], [0.273534, 0.241]],
    },
    "nested": {
        "linear": [2.76718, 1.27093, 0.926956],
        "se": [0.272754, 0.289573, 0.314745],
        "zero_se": [0.178235, 0.164847, 0.164806],
        "effects": [[0.621818], [0.362083]],
    },
    "crossed": {
        "linear": [2.57927, 2.00212, 0.969318],
        "se": [0.280981, 0.295575, 0.33465],
        "zero_se": [0.242588, 0.236707, 0.236679],
        "effects": [[0.428124], [0.27057]],
    },
}


def laplace_fit(structure):
    return count_fit("single", 1) if structure == "single" else count_fit(structure)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_predictions_and_their_errors_match_glmmtmb(structure):
    rows, expected = counts().iloc[[0, 15, 100]], GLMMTMB[structure]
    own, zero = (laplace_fit(structure).get_prediction(rows, which="linear", random=x) for x in ("fitted", "zero"))
    np.testing.assert_allclose(
        [own.predicted, own.se, zero.se], [expected[key] for key in ("linear", "se", "zero_se")], rtol=5e-5
    )


@pytest.mark.parametrize("structure", STRUCTURES)
def test_effects_and_their_errors_match_glmmtmb(structure):
    result, name = laplace_fit(structure), "a:g" if structure == "nested" else "g"
    found = [result.random_effects[name].iloc[0], result.random_effects_se[name].iloc[0]]
    np.testing.assert_allclose(found, GLMMTMB[structure]["effects"], rtol=1e-4)


def dense_prediction(params, rows):
    """In the crossed model: the predictor of some rows at the mode, and its variance at known parameters."""
    frame, (intercept, slope, log_size, *sds) = counts(), params

    def design(rows):
        return np.c_[sds[0] * np.eye(24)[rows["g"]], sds[1] * np.eye(8)[rows["h"]]]

    loadings, y, size, u = design(frame), frame["y"].to_numpy(), np.exp(log_size), np.zeros(32)
    for _ in range(30):
        share = special.expit(intercept + slope * frame["x"].to_numpy() + loadings @ u - log_size)
        precision = np.eye(32) + loadings.T * (y + size) * share * (1 - share) @ loadings
        u += linalg.solve(precision, loadings.T @ (y - (y + size) * share) - u)
    new = design(rows)
    return intercept + slope * rows["x"].to_numpy() + new @ u, np.diag(new @ linalg.solve(precision, new.T))


def jacobian(function, params, step=1e-5):
    moves = step * np.eye(len(params))
    return np.column_stack([(function(params + move) - function(params - move)) / (2 * step) for move in moves])


def delta_variances(function, result):
    slopes = jacobian(function, result.params.to_numpy())
    return np.diag(slopes @ result.cov_params().to_numpy() @ slopes.T)


def test_errors_at_unseen_pairs_of_levels_match_dense_algebra():
    result, rows = count_fit("crossed"), pd.DataFrame({"g": np.arange(192) // 8, "h": np.arange(192) % 8, "x": 0.5})
    assert len(counts().groupby(["g", "h"])) < len(rows)
    within = dense_prediction(result.params.to_numpy(), rows)[1]
    expected = np.sqrt(within + delta_variances(lambda params: dense_prediction(params, rows)[0], result))
    np.testing.assert_allclose(result.get_prediction(rows, which="linear").se, expected, rtol=1e-5)


def test_errors_at_unseen_pairs_of_nested_levels_allow_for_their_independent_blocks():
    nested = count_model("x + (1 | a) + (1 | g)").fit()
    rows = pd.DataFrame({"a": [0, 1], "g": [0, 0], "x": 0.0})  # level 0 of g lies in level 0 of a
    sds, frame = nested.params.iloc[-2:].to_numpy(), counts()
    share = special.expit(nested.predict(which="linear") - nested.params["lam_Intercept"]).to_numpy()
    weights = (frame["y"].to_numpy() + np.exp(nested.params["lam_Intercept"])) * share * (1 - share)
    old, new = (np.c_[sds[0] * np.eye(8)[x["a"]], sds[1] * np.eye(24)[x["g"]]] for x in (frame, rows))
    within = np.diag(new @ linalg.solve(np.eye(32) + old.T * weights @ old, new.T))

    def at_modes(params):
        share = special.expit(nested.model.predict(params, which="linear") - params[2])
        scores = frame["y"].to_numpy() - (frame["y"].to_numpy() + np.exp(params[2])) * share
        of_a, of_g = params[3] ** 2 * np.bincount(frame["a"], scores), params[4] ** 2 * np.bincount(frame["g"], scores)
        return params[0] + of_a[:2] + of_g[0]

    expected = np.sqrt(within + delta_variances(at_modes, nested))
    np.testing.assert_allclose(nested.get_prediction(rows, which="linear").se, expected, rtol=1e-3)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_an_average_mean_and_its_error_follow_the_lognormal_law(structure):
    result, x = count_fit(structure), np.array([-2.0, 0.0, 1.5])
    found = result.get_prediction(pd.DataFrame({"x": x}), random="average")

    def mean(params):
        variance = np.sum(params[3:] ** 2)
        if structure == "slopes":  # its factor is of the orthonormal columns
            scaled = (x - counts()["x"].mean()) / counts()["x"].std(ddof=0)
            variance = (params[3] + params[4] * scaled) ** 2 + (params[5] * scaled) ** 2
        return np.exp(params[0] + params[1] * x + variance / 2)

    np.testing.assert_allclose(found.predicted, mean(result.params.to_numpy()), rtol=1e-8)
    np.testing.assert_allclose(found.se, np.sqrt(delta_variances(mean, result)), rtol=1e-5)


@functools.cache
def case(name):
    """A fit with one random intercept, and its rows."""
    if name in KERNELS:
        return family_fit(*name), grouped(*name, groups=15, sd=0.9)
    family, options = CASES[name]
    frame = grouped(*family, groups=15, sd=0.9)
    rng = np.random.default_rng(1)
    if "submodels" in options:
        frame["y"] *= rng.random(150) > 0.2
    if name.startswith("wide"):  # beside the rows' own spread, of 0.05
        eta = 0.4 * frame["x"] + rng.normal(size=15)[frame["g"]] + 0.05 * rng.standard_t(6, 150)
        frame["y"] = {GEGA: np.exp(eta), PIG: special.expit(eta), SKEW_T: eta, POISSON: rng.poisson(np.exp(eta + 7))}[
            family
        ]
    if name == "limit":
        frame["y"] = rng.binomial(30, special.expit(rng.normal(-2, 0.6, 15)[frame["g"]]))
    return fit(model(*family, "y ~ x + (1 | g)", frame, **options), nodes=1), frame


CASES = {
    "inflated counts": (("poisson", "gamma"), {"submodels": {"zero": "~ z"}, "exposure": "t"}),
    "hurdle": (("poisson", "gamma"), {"submodels": {"hurdle": "~ 1"}}),
    "zeros": (GEGA, {"submodels": {"zero": "~ 1", "alpha": "~ z"}}),
    "probit": (PIG, {"link": links.Probit()}),
    "cloglog": (PIG, {"link": links.CLogLog()}),
    "limit": (("poisson", "gamma"), {}),
    "wide positive": (GEGA, {}),
    "wide unit": (PIG, {}),
    "wide real": (SKEW_T, {}),
    "wide counts": (POISSON, {}),
}
QUICK_CASES = [GEGA, NEF, "inflated counts", "hurdle", "probit", "limit", "wide positive"]
SLOW_CASES = [name for name in (*KERNELS, *CASES) if name not in QUICK_CASES]


def brute_average(result, row, **question):
    """The trapezoid rule over predictions at an effect of 0, with the effect as an offset."""
    z = np.linspace(-8, 8, 641)
    rows, effects = row.iloc[np.zeros(z.size, int)], result.params.iloc[-1] * z
    values = result.predict(rows, offset=effects, random="zero", **question).to_numpy()
    return np.nan_to_num(values) @ stats.norm.pdf(z) * (z[1] - z[0])


@pytest.mark.parametrize(
    "name", [*QUICK_CASES, *(pytest.param(name, marks=pytest.mark.study) for name in SLOW_CASES)], ids=str
)
class TestAverages:
    def test_probabilities_and_partial_means_match_brute_force(self, name):
        result, frame = case(name)
        row, u = frame.iloc[[3]], frame["y"].quantile(0.7, "lower")
        others = ["prob"] if frame["y"].dtype.kind == "i" else ["limited_mean"]
        for which in ["cdf", "sf", *others]:
            found = result.predict(row, which=which, u=u, random="average").item()
            assert found == pytest.approx(brute_average(result, row, which=which, u=u), rel=1e-5), which

    def test_moments_match_brute_force(self, name):
        result, frame = case(name)
        row = frame.iloc[[3]]
        for which in ("mean", "conditional_mean"):
            found = result.predict(row, which=which, random="average").item()
            assert found == pytest.approx(brute_average(result, row, which=which), rel=1e-6), which

    def test_a_quantile_inverts_the_brute_force_cdf(self, name):
        result, frame = case(name)
        row = frame.iloc[[3]]
        u = result.predict(row, which="quantile", q=0.9, random="average").item()
        below = u - 1 if frame["y"].dtype.kind == "i" else u
        lower, upper = (brute_average(result, row, which="cdf", u=x) for x in (below, u))
        assert lower - 1e-6 < 0.9 < upper + 1e-6

    def test_the_variance_is_that_within_and_between_groups(self, name):
        result, frame = case(name)
        z, weights = special.roots_hermitenorm(120)
        rows, weights = frame.iloc[np.full(z.size, 3)], weights / weights.sum()
        means, variances = (
            np.nan_to_num(result.predict(rows, offset=result.params.iloc[-1] * z, random="zero", which=which))
            for which in ("mean", "variance")
        )
        expected = weights @ (variances + (means - weights @ means) ** 2)
        assert result.predict(rows[:1], which="variance", random="average").item() == pytest.approx(expected, rel=1e-6)


def test_a_sharp_edge_of_the_law_is_averaged_accurately():
    made, y = family_fit(*SKEW_T).model, np.array([-1.0, 0.1, 3.0])
    found = made.predict([0, 0, 0, 200, 25, 0.3], np.eye(2)[[0, 0, 0]], "cdf", u=y, random="average")
    # A skew-normal variable plus a normal one is skew-normal.
    scale = np.hypot(1, 0.3)
    delta = 200 / np.hypot(1, 200) / scale
    np.testing.assert_allclose(found, stats.skewnorm.cdf(y, delta / np.sqrt(1 - delta**2), scale=scale), rtol=1e-5)


@pytest.mark.parametrize("family", [GEGA, PIG, NEF, SKEW_T], ids=str)
def test_the_average_density_is_the_slope_of_the_average_cdf(family):
    result, frame = case(family)
    law, y = result.get_distribution(frame[["x"]][:3], random="average"), frame["y"].to_numpy()[:3]
    np.testing.assert_allclose(law.pdf(y), (law.cdf(y + 1e-5) - law.cdf(y - 1e-5)) / 2e-5, rtol=1e-5)


@pytest.mark.parametrize("random", ["zero", "average"])
def test_only_own_effects_need_the_groups(random):
    result, frame = count_fit("nested"), counts()
    expected = result.predict(random=random)
    np.testing.assert_allclose(result.predict(frame[["x"]], random=random), expected)
    np.testing.assert_allclose(result.predict(frame.assign(g=-1), random=random), expected)
    np.testing.assert_allclose(result.predict(frame.assign(g=np.nan), random=random), expected)


@pytest.mark.parametrize("structure", ["single", "nested"])
@pytest.mark.parametrize("rows", [{"x": [0], "a": 0}, {"x": [0], "a": 0, "g": 99}, {"x": [0], "a": 0, "g": "0"}])
def test_a_new_group_is_an_error_that_names_the_other_choices(structure, rows):
    with pytest.raises(ValueError, match=r"random='average'.*random='zero'"):
        count_fit(structure).predict(pd.DataFrame(rows))


@pytest.mark.parametrize("structure", ["single", "nested"])
@pytest.mark.parametrize("lost", [[1], [0, 1, 2]])
def test_a_new_row_with_no_label_has_no_prediction(structure, lost):
    result, rows = count_fit(structure), counts()[:3]
    is_lost = rows.index.isin(lost)
    found = result.predict(rows.assign(g=rows["g"].mask(is_lost)))
    pd.testing.assert_series_equal(found, result.predict(rows).mask(is_lost))


def test_an_unknown_choice_of_effects_is_refused():
    with pytest.raises(ValueError, match="'fitted', 'zero' or 'average'"):
        count_fit("single").predict(random="mean")


@pytest.mark.parametrize("random", ["fitted", "zero", "average"])
@pytest.mark.parametrize("structure", ["single", "slopes"])
def test_the_model_predicts_as_its_fit_does(structure, random):
    result = count_fit(structure)
    np.testing.assert_allclose(result.model.predict(result.params, random=random), result.predict(random=random), 1e-6)


def test_fresh_effects_are_shared_by_the_rows_of_a_group():
    result = family_fit(*SKEW_T)
    draws = result.simulate(pd.DataFrame({"x": 0.0, "g": ["p", "p", "q"]}), size=2000, rng=0, random="average")
    covariance = np.cov(draws)
    assert covariance[0, 1:] == pytest.approx([result.params.iloc[-1] ** 2, 0], abs=4 * covariance[0, 0] / 2000**0.5)


@pytest.mark.parametrize("random", ["fitted", "zero", "average"])
def test_draws_follow_the_predicted_law(random):
    result, rows = count_fit("slopes"), pd.DataFrame({"x": 2.0, "g": np.arange(4000) * (random == "average")})
    below = result.predict(rows[:1], which="cdf", u=8, random=random).item()
    assert stats.binomtest(int(np.sum(result.simulate(rows, rng=0, random=random) <= 8)), 4000, below).pvalue > 0.01


@pytest.mark.parametrize("random", ["fitted", "zero", "average"])
@pytest.mark.parametrize("structure", ["single", "slopes"])
def test_a_marginal_effect_is_the_mean_slope_of_the_predictions(structure, random):
    result, frame = count_fit(structure), counts()
    up, down = (result.predict(frame.assign(x=frame["x"] + step), random=random).mean() for step in (1e-5, -1e-5))
    assert result.get_margeff(random=random).margeff == pytest.approx([(up - down) / 2e-5], rel=1e-5)


@pytest.mark.parametrize("random", ["zero", "average"])
@pytest.mark.parametrize("structure", ["single", "slopes"])
def test_the_error_of_a_marginal_effect_follows_the_delta_method(structure, random):
    result, frame = count_fit(structure), counts()

    def effect(params):
        x, variance, slope = frame["x"].to_numpy(), params[3] ** 2, 0.0
        if structure == "slopes":
            scaled = (x - x.mean()) / x.std()
            first, second = params[3] + params[4] * scaled, params[5] * scaled
            variance, slope = first**2 + second**2, (first * params[4] + second * params[5]) / x.std()
        share = random == "average"
        return np.mean(np.exp(params[0] + params[1] * x + share * variance / 2) * (params[1] + share * slope))[None]

    expected = np.sqrt(delta_variances(effect, result))
    np.testing.assert_allclose(result.get_margeff(random=random).margeff_se, expected, rtol=1e-4)


@pytest.mark.parametrize("random", ["fitted", "zero", "average"])
def test_scores_and_calibration_use_the_predicted_laws(random):
    result, rows = count_fit("slopes"), counts()[5:65]
    law, rows = result.get_distribution(rows, random=random), rows if random == "fitted" else rows[["x", "y"]]
    assert result.evaluate(rows, random=random)["log_score"] == pytest.approx(law.logpmf(rows["y"]).mean())
    assert result.calibration(data=rows, random=random)["expected"].sum() == pytest.approx(law.mean().sum())
