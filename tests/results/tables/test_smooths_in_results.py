"""What a fit with smooths offers: tests, intervals, effects, comparisons and saving."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
import samples
from curves import assert_same_curves, curved, fitted
from grouped_fits import count_model, grouped
from scipy import stats

import mixreg

FRAME = curved()


@pytest.fixture(scope="module")
def result():
    return fitted("y ~ z + g + s(x)", FRAME)


def test_wald_test_terms_has_the_smooths_own_test(result):
    found = result.wald_test_terms().table.loc["s(x)", ["statistic", "pvalue"]]
    np.testing.assert_array_equal(found, result.smooths.loc["s(x)", ["statistic", "pvalue"]])


def test_wald_test_terms_refers_a_smooth_to_f_under_use_t(result):
    row = result.model.fit(use_t=True).wald_test_terms().table.loc["s(x)"]
    assert row["pvalue"] == pytest.approx(
        stats.f.sf(row["statistic"], row["df_constraint"], row["df_denom"]), abs=0, rel=1e-9
    )


def test_a_straight_smooth_has_the_test_of_its_slope():
    smooth, line = fitted("y ~ s(x) + s(w)", FRAME), fitted("y ~ s(x) + w", FRAME)
    assert smooth.smooths.loc["s(w)", "pvalue"] == pytest.approx(line.pvalues["w"], rel=1e-4)


def test_dropping_a_smooth_costs_twice_the_fall_in_log_likelihood(result):
    statistic, df, pvalue = result.lr_test_terms().loc["s(x)"]
    assert statistic == pytest.approx(2 * (result.llf - fitted("y ~ z + g", FRAME).llf))
    assert pvalue == pytest.approx(stats.chi2.sf(statistic, df), abs=0, rel=1e-9)


@pytest.mark.parametrize(("term", "rest"), [("s(x)", "z + g"), ("g", "z + s(x)")])
def test_compare_lr_test_agrees_with_lr_test_terms(result, term, rest):
    expected = result.lr_test_terms().loc[term, ["statistic", "pvalue", "df"]]
    np.testing.assert_allclose(result.compare_lr_test(fitted(f"y ~ {rest}", FRAME)), expected, rtol=1e-5)


def test_compare_lr_test_pairs_smooths_by_name():
    larger = fitted("y ~ g + s(x) + s(z)", FRAME)
    one, other = (larger.compare_lr_test(fitted(f"y ~ {x}", FRAME)) for x in ("s(x) + s(z)", "s(z) + s(x)"))
    np.testing.assert_allclose(one, other, rtol=1e-6)


def test_a_smooth_that_adds_no_freedom_is_no_evidence():
    _, pvalue, df = fitted("y ~ s(x) + s(w)", FRAME).compare_lr_test(fitted("y ~ s(x) + w", FRAME))
    assert (pvalue, df) == (1, 0)


def test_curves_by_level_do_not_hold_the_common_curve():
    with pytest.raises(ValueError, match=r"compare s\(x\) \+ s\(x, by=g\) with s\(x\)"):
        fitted("y ~ g + s(x, by=g)", FRAME).compare_lr_test(fitted("y ~ g + s(x)", FRAME))


def test_a_profile_interval_ends_where_the_lr_test_rejects(result):
    ends = result.conf_int(method="profile").loc["z"]
    np.testing.assert_allclose([result.lr_test(f"z = {end}").pvalue for end in ends], 0.05, atol=1e-4)


def test_the_marginal_effect_is_the_average_slope_of_the_curve(result):
    above, below = (result.predict(FRAME.assign(x=FRAME.x + step)).mean() for step in (1e-6, -1e-6))
    assert result.get_margeff().summary_frame().loc["x", "dy/dx"] == pytest.approx((above - below) / 2e-6, rel=1e-4)


@pytest.mark.slow
def test_cross_validation_learns_each_folds_own_curve():
    frame = FRAME[:200].assign(fold=np.arange(200) % 2, x=np.repeat(np.sort(FRAME.x[:200])[::2], 2))  # the same knots
    frame["y"] = FRAME[:200].sort_values("x")["y"].to_numpy()
    table = mixreg.compare("y ~ s(x)", frame, cv="fold")
    held_out = pd.concat(fitted("y ~ s(x)", frame[frame.fold != k]).predict(frame[frame.fold == k]) for k in (0, 1))
    ratio = table.loc["mixed Poisson invgauss", "cv_mean_ratio"]
    assert ratio == pytest.approx(held_out.sum() / frame.y.sum(), rel=1e-4)


@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.slow
def test_a_saved_fit_keeps_its_curves(remove_data):
    saved = fitted("y ~ x + g + s(x, by=g) + s(z, cyclic=(-1, 1))", FRAME, submodels={"lam": "s(w)"})
    before, table, file = saved.get_prediction(FRAME).summary_frame(), saved.smooths, io.BytesIO()
    saved.save(file, remove_data=remove_data)
    loaded = pickle.loads(file.getvalue())
    pd.testing.assert_frame_equal(loaded.get_prediction(FRAME).summary_frame(), before)
    pd.testing.assert_frame_equal(loaded.smooths, table)


def test_a_loaded_model_fits_again(result):
    assert_same_curves(pickle.loads(pickle.dumps(result)).model.fit(), result, FRAME)


def test_the_spread_of_groups_does_not_widen_a_band():
    frame = grouped(groups=8, size=100, sd=1.0)
    axes = count_model("s(x) + (1 | g)", frame).fit().plot_smooth().axes[0]
    x, y = axes.collections[0].get_paths()[0].vertices.T
    assert np.ptp(y[np.abs(x) < 0.05]) < 0.3  # the intercept's interval is over 1 wide


def test_pairs_of_levels_are_tested_beside_a_smooth():
    result = count_model("C(h) + s(x)", grouped()).fit()
    first = result.t_test_pairwise("C(h)").result_frame.iloc[0]
    assert (first["coef"], first["std err"]) == pytest.approx((result.params.iloc[1], result.bse.iloc[1]))


def test_the_effect_of_a_variable_that_is_also_the_exposure_moves_both():
    by_name = count_model("s(x) + np.log(t)", exposure="t").fit()
    in_formula = count_model("s(x) + np.log(t) + offset(np.log(t))").fit()
    np.testing.assert_allclose(by_name.get_margeff().margeff, in_formula.get_margeff().margeff, rtol=1e-5)


def test_a_grouping_that_a_smooth_would_leave_no_spread_is_refused():
    frame = grouped("gamma", "invgamma").assign(g=np.maximum(np.arange(240), 2))
    with pytest.raises(ValueError, match="'g' has 238 effects for 240 rows"):
        mixreg.GeGaModel.from_formula("y ~ s(x) + (1 | g)", frame)


def test_the_general_mixing_law_takes_a_smooth():
    table = mixreg.compare("wage ~ education + s(experience) + gender + union", samples.real("AER/CPS1985"))
    assert table["error"].isna().all()
    assert table.loc["Ge-Ga gig", "llf"] > table.loc["Ge-Ga invgamma", "llf"] - 0.05
