"""Adjusted means and their contrasts, against emmeans's numbers for glmmTMB's fits, and against whole grids."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
import samples
from grouped_fits import count_fit, count_model, counts
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import SpecificationWarning

import mixreg
from mixreg.inference import multiplicity

NB = "poisson", "gamma"


def looms(formula="wool * tension", order="LMH", **options):
    frame = samples.real("datasets/warpbreaks")
    frame["tension"] = pd.Categorical(frame["tension"], list(order))
    return samples.model(*NB, f"breaks ~ {formula}", frame).fit(**options)


@pytest.fixture(scope="module")
def breaks():
    return looms()


def test_means_are_emmeans(breaks):
    found = breaks.marginal_means("tension").summary_frame()
    assert list(found.index) == list("LMH")
    assert_allclose(found.loc["M"], [3.268829, 0.08198042, 3.108150, 3.429507], atol=1e-5)


def test_means_of_the_response_are_emmeans(breaks):
    found = breaks.marginal_means("tension", which="mean").summary_frame()
    assert_allclose(found.loc["L"], [35.46062, 2.793483, 30.38723, 41.38104], rtol=1e-5)


@pytest.mark.parametrize(
    ("adjust", "first"),
    [("tukey", [-0.5660618, -0.0331265, 0.0229]), ("holm", [-0.5717783, -0.0274100, 0.0168])],
)
def test_adjustments_are_emmeans(breaks, adjust, first):
    found = breaks.marginal_means("tension").pairwise(adjust)
    assert list(found.index) == ["M - L", "H - L", "H - M"]
    assert_allclose(found.iloc[0], [-0.2995941, 0.1136953, *first], atol=5e-5)


def test_ratios_of_means_are_emmeans(breaks):
    found = breaks.marginal_means("tension", which="mean").pairwise(ratio=True)
    assert_allclose(found.loc["H / M", ["estimate", "std_err", "pvalue"]], [0.8170771, 0.0964339, 0.2007], atol=5e-5)


@pytest.mark.usefixtures("engine")
@pytest.mark.parametrize("formula", ["wool * tension", "C(wool, Sum) * C(tension, Helmert)", "0 + tension:wool"])
@pytest.mark.parametrize("order", ["LMH", "HLM"])
def test_contrasts_ignore_the_order_and_the_coding(formula, order):
    found = looms(formula, order).marginal_means("tension").pairwise()["estimate"]
    for pair, expected in {"M - L": -0.29959, "H - L": -0.50162, "H - M": -0.20202}.items():
        assert (found[pair] if pair in found else -found[pair[::-1]]) == pytest.approx(expected, abs=1e-5)


def test_each_level_of_by_is_a_family_of_its_own():
    fit = samples.model(*NB, "Days ~ Eth * Age + Sex * Lrn", samples.real("MASS/quine")).fit()
    found = fit.marginal_means("Age", by="Eth").pairwise()
    assert_allclose(
        found.loc[("N", "F3 - F2"), ["estimate", "std_err", "pvalue"]], [0.77193, 0.31778, 0.0717], atol=5e-5
    )


def test_random_effects_numbers_and_chosen_values_are_as_in_emmeans():
    fit = samples.model(*NB, "y ~ trt * V4 + np.log(base) + age + (1 | subject)", samples.real("MASS/epil")).fit(
        nodes=1
    )
    found = fit.marginal_means("trt").summary_frame()
    assert_allclose(found.iloc[:, :2], [[2.097986, 0.1142731], [1.732464, 0.1121239]], atol=1e-4)
    found = fit.marginal_means("trt", at={"age": 40, "base": [10, 30]}).summary_frame()
    assert_allclose(found.iloc[:, :2], [[1.616976, 0.1729963], [1.251454, 0.1869918]], atol=1e-4)


def many_factors(seed=0, size=600):
    rng = np.random.default_rng(seed)
    return samples.simulated(*samples.GEGA, size, seed).assign(**{x: rng.choice(list("pqr"), size) for x in "abcd"})


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.sets(st.sampled_from(["a:b", "b:c", "c:d", "g:a", "d:x", "s(z, by=c, k=4)"]), max_size=3))
@pytest.mark.slow
def test_a_mean_is_the_average_over_the_whole_grid(terms):
    frame = many_factors()
    formula = " + ".join(["y ~ g + a + b + c + d + x", *sorted(terms)])
    fit = samples.fit(samples.model(*samples.GEGA, formula, frame), cov_type="HC0")
    grid = pd.DataFrame(product("abc", *["pqr"] * 4), columns=list("gabcd")).assign(**frame[["x", "z"]].mean())
    expected = fit.get_prediction(grid, which="linear", average=True, by="g").summary_frame()
    assert_allclose(fit.marginal_means("g").summary_frame(), expected, rtol=1e-6)


def test_factors_too_many_to_cross_are_still_averaged():
    rng, names = np.random.default_rng(0), [f"f{k}" for k in range(12)]
    frame = samples.simulated(*NB, 2000).assign(**{name: rng.choice(list("abcdefgh"), 2000) for name in names})
    fit = samples.model(*NB, "y ~ g + " + " + ".join(names), frame).fit()
    expected = fit.params["Intercept"] + fit.params.filter(regex="^f").sum() / 8
    assert fit.marginal_means("g").summary_frame().loc["a", "estimate"] == pytest.approx(expected)


@pytest.mark.parametrize("family", [samples.GEGA, samples.PIG, samples.NEF, samples.SKEW_T])
def test_a_quantile_is_that_of_the_typical_row(family):
    frame = samples.simulated(*family)
    fit = samples.fit(samples.model(*family, "y ~ g + x", frame))
    rows = pd.DataFrame({"g": list("abc"), "x": frame["x"].mean()})
    expected = fit.get_prediction(rows, which="quantile", q=0.9).summary_frame()
    assert_allclose(fit.marginal_means("g", which="quantile", q=0.9).summary_frame(), expected, rtol=1e-6)


def test_a_mass_and_a_balance_reach_the_mean():
    frame = samples.simulated(*samples.GEGA).assign(y=lambda f: f["y"] * (np.arange(len(f)) % 4 > 0))
    fit = samples.fit(samples.model(*samples.GEGA, "y ~ x", frame, submodels={"zero": "~ g"}), balance="total")
    expected = fit.get_prediction(pd.DataFrame({"g": list("abc"), "x": frame["x"].mean()})).summary_frame()
    assert_allclose(fit.marginal_means("g", which="mean").summary_frame(), expected.iloc[:, :4], rtol=1e-6)


@pytest.mark.usefixtures("engine")
@pytest.mark.parametrize("term", ["pd.cut(z, [-1, 0.5, 0.8, 1])", "C(z > 0.6)", "I(z > 0.6)"])
def test_bands_made_in_the_formula_count_as_a_factor(term):
    frame = samples.simulated(*NB)
    frame["band"] = pd.cut(frame["z"], [-1, 0.5, 0.8, 1]) if "cut" in term else frame["z"] > 0.6
    inside, outside = (samples.model(*NB, f"y ~ g + {x}", frame).fit() for x in (term, "band"))
    for one, other in (("g", "g"), ("z", "band"), (term, "band")):
        found, expected = inside.marginal_means(one).summary_frame(), outside.marginal_means(other).summary_frame()
        assert_allclose(found, expected, rtol=1e-6)
        assert list(found.index) == list(map(str, expected.index))


def test_a_factor_of_the_hurdle_alone_warns_on_the_link_scale():
    fit = samples.fit(count_model("x", submodels={"hurdle": "~ I(z > 0)"}))
    with pytest.warns(SpecificationWarning, match="only in a submodel"):
        assert "leave out the point mass or hurdle" in repr(fit.marginal_means("z"))


def test_frequencies_count_in_the_means_of_numbers():
    frame = samples.simulated(*NB)
    weighted = samples.model(*NB, "y ~ g + x", frame, freq_weights="w").fit()
    repeated = samples.model(*NB, "y ~ g + x", frame.loc[frame.index.repeat(frame["w"])]).fit()
    assert_allclose(*(fit.marginal_means("g").summary_frame() for fit in (weighted, repeated)), rtol=1e-5)


def test_an_exposure_is_at_its_mean_however_it_is_given():
    fits = [count_model("C(h) + x", exposure=t).fit() for t in ("t", counts()["t"].to_numpy())]
    fits.append(count_model("C(h) + x + offset(np.log(t))").fit())
    rates = fits[0].marginal_means("C(h)", which="mean", exposure=1).summary_frame()
    for fit in fits:
        assert_allclose(fit.marginal_means("h", which="mean").summary_frame(), rates * counts()["t"].mean(), rtol=1e-6)
    assert_allclose(fits[2].marginal_means("h", at={"t": 1}, which="mean").summary_frame(), rates, rtol=1e-6)


def test_the_summary_says_what_was_held():
    fit = count_model("C(h) + C(a) + x", exposure="t").fit()
    text = repr(fit.marginal_means("h", at={"x": 2}, exposure=1))
    assert "levels of a." in text
    assert "Held at x = 2, exposure = 1." in text


def test_a_random_slope_is_averaged_at_the_chosen_value():
    fit = count_fit("slopes")
    expected = fit.get_prediction(pd.DataFrame({"x": [-1, 2]}), random="average").summary_frame().iloc[:, :4]
    found = fit.marginal_means("x", at={"x": [-1, 2]}, which="mean", random="average").summary_frame()
    assert_allclose(found, expected, rtol=1e-6)


def test_a_mean_over_an_empty_cell_is_nan():
    frame = samples.real("datasets/warpbreaks").query("wool == 'A' or tension != 'M'")
    fit = samples.model(*NB, "breaks ~ wool * tension", frame, aliased="drop").fit()
    with pytest.warns(SpecificationWarning, match="'M' take in a combination"):
        means = fit.marginal_means("tension")
    assert list(means.summary_frame().isna().all(axis=1)) == [False, False, True]
    assert list(means.pairwise()["pvalue"].notna()) == [True, False, False]


def test_a_level_of_zeros_unsettles_the_means_but_not_their_contrasts():
    frame = counts().assign(y=lambda f: f["y"] * (f["h"] > 0))
    fit = samples.fit(count_model("C(h) + C(a)", frame))
    means = fit.marginal_means("a")
    assert means.summary_frame().isna().all(axis=None)
    assert means.pairwise().iloc[0, :2].tolist() == pytest.approx([fit.params["C(a)[T.1]"], fit.bse["C(a)[T.1]"]], 1e-4)


def test_clusters_and_students_law_reach_the_contrasts():
    fit = count_model("C(h) + x").fit(cov_type="cluster", cov_kwds={"groups": "g"}, use_t=True)
    found = fit.marginal_means("h").pairwise("none").loc["1 - 0"]
    assert_allclose(found[["lower", "upper", "pvalue"]], [*fit.conf_int().iloc[1], fit.pvalues.iloc[1]], rtol=1e-6)


def test_tukeys_tail_lies_between_the_plain_one_and_bonferronis():
    ratios = np.array([0.1, 3, 6, 7, 9, 20.0])
    found, plain = multiplicity.adjusted_pvalues(ratios, "tukey", None), 2 * stats.norm.sf(ratios)
    assert np.all((plain < found) & (found <= 6 * plain))
    assert np.all(np.diff(found) < 0)


def test_saved_means_give_the_same_contrasts(breaks):
    means = breaks.marginal_means("tension", by="wool", which="mean")
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(means)).pairwise(), means.pairwise())


MISTAKES = {
    "no such variable": ({"factor": "q"}, "not among the model's variables"),
    "a number": ({"factor": "x"}, "has no levels. Choose some"),
    "twice": ({"factor": "h", "by": "h"}, "only once"),
    "no such level": ({"factor": "h", "at": {"h": [0, 99]}}, "has no level 99"),
    "not finite": ({"factor": "h", "at": {"x": np.nan}}, "must be finite"),
    "own effects": ({"factor": "h", "random": "fitted"}, "belong to no group"),
    "no exposure": ({"factor": "h", "exposure": 1}, "not fitted with exposure="),
    "a quantile of counts": ({"factor": "h", "which": "quantile", "q": 0.5}, "step function"),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_is_explained(name):
    with pytest.raises(ValueError, match=MISTAKES[name][1]):
        count_model("C(h) + x + np.log(t)").fit().marginal_means(**MISTAKES[name][0])


def test_an_exposure_of_zero_is_refused():
    with pytest.raises(ValueError, match="no finite value"):
        count_model("C(h)", exposure="t").fit().marginal_means("h", at={"t": 0})


def test_a_ratio_of_linear_predictors_that_are_no_logs_is_refused():
    with pytest.raises(ValueError, match="which='mean'"):
        samples.fit(samples.model("nef", "none", "y ~ g", samples.simulated("nef", "gamma"))).marginal_means(
            "g"
        ).pairwise(ratio=True)


def test_arrays_and_fits_without_rows_are_refused():
    with pytest.raises(ValueError, match="from a formula"):
        mixreg.MixedPoissonModel(counts()["y"], counts()[["x"]].assign(c=1)).fit().marginal_means("x")
    fit = looms()
    fit.remove_data()
    with pytest.raises(ValueError, match="marginal_means needs the fit's rows"):
        fit.marginal_means("wool")
