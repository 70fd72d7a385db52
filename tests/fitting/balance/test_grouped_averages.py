"""var_weights beside random effects, masses and censoring; and the mixed GLM that balances a mixture."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from panels import gamma_model, normal_model, panel, poisson_model
from scipy import stats

import mixreg

ROWS = panel(40)
CELLS = ROWS.assign(cell=np.minimum(ROWS.t, ROWS.g % 5) // 2).eval("z = cell - 1")


@pytest.mark.parametrize(
    ("model", "y", "shape"), [(gamma_model, "amount", "alpha"), (normal_model, "normal", "sigma2")]
)
def test_averages_say_what_their_rows_say(model, y, shape):
    averages = CELLS.groupby(["g", "z"], as_index=False).agg(**{y: (y, "mean"), "n": (y, "size")})
    held = f"{shape}_Intercept = 0.4"
    rows = model(f"{y} ~ z + (1 | g)", CELLS).fit_constrained(held)
    fit = model(f"{y} ~ z + (1 | g)", averages, var_weights="n").fit_constrained(held)
    assert_allclose(fit.params, rows.params, atol=1e-6)
    assert_allclose(fit.bse, rows.bse, atol=1e-6)
    assert_allclose(fit.random_effects["g"], rows.random_effects["g"], atol=1e-6)
    assert fit.shapes.loc[shape, "estimate"] == pytest.approx(np.exp(0.4))


def test_the_normal_is_weighted_least_squares():
    ours, theirs = (
        normal_model("normal ~ x", ROWS, var_weights="w").fit(),
        smf.wls("normal ~ x", ROWS, weights=ROWS.w).fit(),
    )
    assert_allclose([*ours.params[:2], ours.llf], [*theirs.params, theirs.llf])


def test_the_law_of_an_average_takes_masses_censoring_and_truncation():
    rows = ROWS.assign(side=1 * (ROWS.spent > 6), y=ROWS.spent.clip(upper=6))
    model = gamma_model("y ~ x", rows, var_weights="w", censoring="side", submodels={"zero": "~ 1"})
    law = stats.gamma(2 * rows.w, scale=np.exp(0.8 + 0.4 * rows.x) / (2 * rows.w))
    expected = np.select([rows.y == 0, rows.side == 1], [0, law.logsf(6)], law.logpdf(rows.y)) - np.log(2)
    assert_allclose(model.loglikeobs([0.8, 0.4, np.log(2), 0.0]), expected)
    truncated = gamma_model("amount ~ x", rows, var_weights="w", truncation=(0.01, None))
    assert_allclose(truncated.loglikeobs([0.8, 0.4, np.log(2)]), law.logpdf(rows.amount) - law.logsf(0.01))


@pytest.mark.parametrize("masses", [{}, {"zero": "~ (1 | g)"}])
@pytest.mark.slow
def test_a_mixture_of_averages_takes_its_mean_from_the_mixed_glm(masses):
    formula, options = f"{'spent' if masses else 'amount'} ~ x + (1 | g)", {"var_weights": "w", "submodels": masses}
    fit = mixreg.GeGaModel.from_formula(formula, ROWS, mixing="invgauss", **options).fit()
    glm = gamma_model(formula, ROWS, **options).fit()
    assert (fit.balance, fit.converged) == ("glm", True)
    assert_allclose(fit.predict(), glm.predict(), rtol=1e-6)
    assert_allclose(fit.variance_components["estimate"], glm.variance_components["estimate"], rtol=1e-6)
    other = pickle.loads(pickle.dumps(fit))
    other.remove_data()
    assert other.summary().as_text() == fit.summary().as_text()
    assert_allclose(other.get_prediction(ROWS[:3], var_weights=2).se, fit.get_prediction(ROWS[:3], var_weights=2).se)


def test_the_errors_of_the_mixed_glm_allow_for_overdispersion():
    rows = panel(150).assign(y=lambda x: np.random.default_rng(1).poisson(3 * x.amount))
    model = mixreg.MixedPoissonModel.from_formula("y ~ x + (1 | g)", rows, mixing="gamma")
    fit, poisson = model.fit(balance="glm"), poisson_model("y ~ x + (1 | g)", rows).fit()
    assert_allclose(fit.params[:2], poisson.params[:2], rtol=1e-6)
    assert fit.bse["x"] > 2 * poisson.bse["x"]
    assert_allclose(fit.bse[:2], model.fit(balance="glm", cov_type="cluster").bse[:2], rtol=0.25)


def test_balance_test_finds_a_tail_that_moves_with_a_covariate():
    rows, rng = panel(300), np.random.default_rng(0)
    spread = np.where(rows.x > 0, 1.3, 0.3)
    rows["y"] = np.exp(rows.b + spread * rng.normal(size=len(rows)) - spread**2 / 2)
    sound, moved = (
        mixreg.GeGaModel.from_formula(f"{y} ~ x + (1 | g)", rows, mixing="invgauss").fit().balance_test().pvalue
        for y in ("amount", "y")
    )
    assert moved < 1e-3 < 0.05 < sound


def test_a_balanced_total_takes_clusters():
    model = mixreg.GeGaModel.from_formula("amount ~ x + (1 | g)", panel(150), mixing="invgauss")
    robust, usual = (model.fit(balance="total", cov_type=kind).bse for kind in ("cluster", "nonrobust"))
    assert robust["x"] == pytest.approx(model.fit(cov_type="cluster").bse["x"])
    assert robust["Intercept"] == pytest.approx(usual["Intercept"], rel=0.25)
