"""Residuals, influence, totals and held-out scores of fits with random effects."""

import functools

import numpy as np
import pandas as pd
import pytest
from grouped_fits import STRUCTURES, count_fit, count_model, counts, family_fit, grouped
from samples import GEGA, PIG, POISSON, fit, model
from scipy import stats

import mixreg
from mixreg.inputs.other_rows.folds import read_folds
from mixreg.stats.cross_validation import held_out_scores


@functools.cache
def pairs_fit(nodes=None, balance=None):
    frame = grouped("gega", "gamma", groups=700, size=2, sd=1.5)
    return fit(model("gega", "gamma", "y ~ x + (1 | g)", frame), nodes=nodes, balance=balance)


@pytest.mark.parametrize("options", [(), (1,), (None, "total")], ids=["quadrature", "Laplace", "balanced"])
def test_quantile_residuals_are_standard_normal_even_in_groups_of_two(options):
    residuals = pairs_fit(*options).resid_quantile.to_numpy()
    assert stats.kstest(residuals, "norm").pvalue > 0.01
    assert stats.pearsonr(residuals[::2], residuals[1::2]).pvalue > 0.01


def test_the_residual_plot_of_a_right_model_has_no_trend():
    pyplot, figure = pytest.importorskip("matplotlib.pyplot"), pairs_fit().plot_diagnostics()
    pyplot.close(figure)
    assert stats.pearsonr(*figure.axes[0].lines[0].get_data()).pvalue > 0.01


def test_a_right_model_is_calibrated_on_its_own_rows():
    table = pairs_fit().calibration(alpha=0.002)
    assert ((table["lower"] < 1) & (table["upper"] > 1)).all()


def test_the_fitted_law_of_counts_is_averaged_over_each_bar():
    pyplot, result = pytest.importorskip("matplotlib.pyplot"), count_model("1").fit()
    figure = result.plot_density(bins=10)
    pyplot.close(figure)
    edges, law = figure.axes[0].patches[0].get_data().edges, result.get_distribution(counts()[:1])
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), np.diff(law.cdf(edges)) / np.diff(edges), 1e-6)


@pytest.mark.parametrize("structure", ["single", "crossed"])
def test_influence_is_near_the_change_from_dropping_a_row(structure):
    result = count_fit(structure)
    influence = result.get_influence()
    row = np.argsort(influence.cooks_distance[0])[-10]
    without = count_model(f"x + {STRUCTURES[structure]}", counts().drop(row)).fit(result.params.to_numpy())
    change = (result.params - without.params) / result.bse
    assert np.linalg.norm(influence.dfbetas[row] - change) < 0.25 * np.linalg.norm(change)


def _heavy_costs():
    rng, g = np.random.default_rng(1), np.arange(400) % 20
    x, effects = rng.normal(size=400), 0.5 * rng.normal(size=20)[g]
    y = np.exp(0.3 * x + effects) * rng.gamma(4, 1 / 4, 400) * 1.8 / rng.gamma(2.8, 1, 400)
    return pd.DataFrame({"y": y, "x": x, "g": g, "w": 1 + 4 * (g % 4 == 0)})


@pytest.mark.parametrize(("balance", "weights"), [("total", None), ("glm", None), (None, "w"), ("glm", "w")])
def test_influence_follows_the_balance_and_the_sampling_weights(balance, weights):
    frame = _heavy_costs()
    row = (frame.y * frame.w if weights else frame.y).idxmax()
    result, without = (
        fit(mixreg.GeGaModel.from_formula("y ~ x + (1 | g)", rows, sampling_weights=weights), balance=balance)
        for rows in (frame, frame.drop(row))
    )
    change = ((result.params - without.params) / result.bse).iloc[:2]
    assert np.linalg.norm(result.get_influence().dfbetas[row, :2] - change) < 0.15 * np.linalg.norm(change)


def test_leverage_does_not_depend_on_the_kind_of_errors():
    costs = mixreg.GeGaModel.from_formula("y ~ x + (1 | g)", _heavy_costs())
    plain, clustered = (fit(costs, cov_type=kind).get_influence().hat_matrix_diag for kind in ("nonrobust", "cluster"))
    assert clustered == pytest.approx(plain, rel=1e-9)


@pytest.mark.parametrize("case", [GEGA, PIG, POISSON, "slopes", "crossed"], ids=str)
def test_balance_matches_both_totals_and_keeps_slopes_and_variances(case):
    plain = count_fit(case) if case in STRUCTURES else family_fit(*case)
    result = fit(plain.model, balance="total")
    totals = [result.predict(random=random).sum() for random in ("fitted", "average")]
    assert totals == pytest.approx([plain.model.endog.sum()] * 2, rel=1e-8)
    assert result.params["x"] == pytest.approx(plain.params["x"], rel=1e-8)
    pd.testing.assert_frame_equal(result.variance_components, plain.variance_components, rtol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_sparse_counts_give_means_with_no_warning(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"g": np.arange(1500) // 3, "y": rng.poisson(np.exp(rng.normal(-2, 1.2, 500)).repeat(3))})
    assert fit(count_model("(1 | g)", frame)).predict().sum() < 0.95 * frame["y"].sum()


def test_a_held_out_group_is_scored_as_a_new_one():
    frame = counts()
    folds = frame["g"].to_numpy() % 2
    scores = [
        count_model("x + (1 | g)", frame[folds != k]).fit().evaluate(frame[folds == k], random="average")["log_score"]
        for k in (0, 1)
    ]
    specification = count_fit("single").model.specification
    found = held_out_scores(specification.problem, read_folds(folds, specification.dataset, None, None), None)
    assert found["log_score"] == pytest.approx(np.mean(scores), rel=1e-5)


@pytest.mark.study
@pytest.mark.parametrize("balance", [None, "total"])
def test_compare_fits_every_family_with_the_random_effect(balance):
    table = mixreg.compare("y ~ x + (1 | g)", counts(), cv=2, balance=balance)
    assert table["error"].isna().all()
    assert table.loc["mixed Poisson gamma", "llf"] == pytest.approx(count_fit("single").model.fit(balance=balance).llf)
    assert np.isfinite(table["cv_log_score"]).all()


def test_the_plot_of_effects_has_them_in_order_with_their_intervals():
    pyplot, result = pytest.importorskip("matplotlib.pyplot"), count_fit("slopes")
    figure = result.plot_random_effects()
    pyplot.close(figure)
    effects, ax = result.random_effects["g"]["x"].sort_values(), figure.axes[1]
    half = stats.norm.isf(0.025) * result.random_effects_se["g"]["x"][effects.index]
    np.testing.assert_allclose(np.array(ax.collections[0].get_segments())[..., 0].T, [effects - half, effects + half])
    assert [label.get_text() for label in ax.get_yticklabels()] == [str(level) for level in effects.index]
