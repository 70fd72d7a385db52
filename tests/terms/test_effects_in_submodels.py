"""Random effects in the formula of a shape or of a point mass."""

import functools
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import real
from scipy import optimize, special, stats

import mixreg

NODES = np.linspace(-9, 9, 721)
WEIGHTS = special.softmax(-(NODES**2) / 2)
NEW = pd.DataFrame({"x": [-1.0, 0.5], "g": [3, 7]})


def _rows(groups=30, size=12, seed=0):
    """`cost` has a shape that differs by group, and `spend` a chance of 0 that does. `count` is Poisson."""
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(groups), size)
    x, effects = rng.normal(size=g.size), rng.normal(size=groups)[g]
    mean, alpha = np.exp(1 + 0.4 * x), np.exp(1.2 + 0.9 * effects)
    spend = rng.gamma(3, mean / 3) * (rng.random(g.size) > special.expit(-0.5 + 1.2 * effects))
    count = stats.poisson.ppf(0.05 + 0.9 * rng.random(g.size), mean)  # a little too narrow, so there is no mixing
    return pd.DataFrame({"g": g, "x": x, "cost": rng.gamma(alpha, mean / alpha), "spend": spend, "count": count})


def _gamma(formula, submodels, rows=None):
    return mixreg.GeGaModel.from_formula(formula, _rows() if rows is None else rows, mixing="none", submodels=submodels)


@functools.cache
def shape_fit():
    return _gamma("cost ~ x", {"alpha": "~ (1 | g)"}).fit()


@functools.cache
def mass_fit():
    return _gamma("spend ~ x", {"zero": "~ (1 | g)"}).fit()


def _gamma_laws(params, x, effects):
    alpha = np.exp(params[2] + effects)
    return stats.gamma(alpha, scale=np.exp(params[0] + params[1] * np.asarray(x)) / alpha)


def _shape_likelihood(params):
    rows = _rows()
    terms = _gamma_laws(params, rows.x, params[3] * NODES[:, None]).logpdf(rows.cost)
    return special.logsumexp(terms @ pd.get_dummies(rows.g).to_numpy(float), axis=0, b=WEIGHTS[:, None]).sum()


def test_a_random_shape_has_the_maximum_and_errors_of_scipys_likelihood():
    fit = shape_fit()
    assert list(fit.params.index) == ["Intercept", "x", "alpha_Intercept", "sd(alpha_Intercept|g)"]
    assert fit.llf == pytest.approx(_shape_likelihood(fit.params.to_numpy()), abs=1e-6)
    score = functools.partial(optimize.approx_fprime, f=_shape_likelihood, epsilon=1e-5)
    assert np.abs(score(fit.params.to_numpy()) * fit.bse).max() < 1e-3
    information = -optimize.approx_fprime(fit.params.to_numpy(), score, 1e-4)
    assert_allclose(fit.bse, np.sqrt(np.diag(np.linalg.inv(information))), rtol=2e-3)


def test_the_three_predictions_of_a_random_shape_are_scipys():
    fit = shape_fit()
    params, own = fit.params.to_numpy(), fit.random_effects["g"].loc[NEW.g, "alpha_Intercept"].to_numpy()
    over_groups = _gamma_laws(params, NEW.x, params[3] * NODES[:, None])
    expected = {
        "fitted": (_gamma_laws(params, NEW.x, own).cdf(2.0), _gamma_laws(params, NEW.x, own).var()),
        "zero": (_gamma_laws(params, NEW.x, 0.0).cdf(2.0), _gamma_laws(params, NEW.x, 0.0).var()),
        "average": (WEIGHTS @ over_groups.cdf(2.0), WEIGHTS @ over_groups.var()),
    }
    for random, (cdf, variance) in expected.items():
        assert_allclose(fit.predict(NEW, random=random), np.exp(params[0] + params[1] * NEW.x), rtol=1e-9)
        assert_allclose(fit.predict(NEW, which="cdf", u=2.0, random=random), cdf, rtol=1e-6)
        assert_allclose(fit.predict(NEW, which="variance", random=random), variance, rtol=1e-6)


def test_a_two_part_fit_is_a_logistic_mixed_model_and_a_fit_of_the_positive_rows():
    fit, rows = mass_fit(), _rows()
    zeros = mixreg.BinomialModel.from_formula("none ~ (1 | g)", rows.assign(none=rows.spend == 0)).fit()
    amounts = _gamma("spend ~ x", None, rows[rows.spend > 0]).fit()
    assert fit.llf == pytest.approx(zeros.llf + amounts.llf, abs=1e-6)
    assert_allclose(fit.params, np.r_[amounts.params, zeros.params], rtol=1e-5)
    assert_allclose(fit.variance_components, zeros.variance_components, rtol=1e-4)
    assert_allclose(fit.random_effects_se["g"], zeros.random_effects_se["g"], rtol=1e-4)
    for random in ("fitted", "zero", "average"):
        expected = amounts.predict(NEW) * (1 - zeros.predict(NEW, random=random))
        assert_allclose(fit.predict(NEW, random=random), expected, rtol=1e-5)


def test_a_hurdle_with_an_effect_of_its_own_agrees_with_glmmtmb():
    fit = mixreg.MixedPoissonModel.from_formula(
        "TICKS ~ C(YEAR) + cHEIGHT",
        real("lme4/grouseticks"),
        mixing="gamma",
        submodels={"hurdle": "~ cHEIGHT + (1 | BROOD)"},
    ).fit(nodes=1)
    assert fit.llf == pytest.approx(-975.43831, abs=1e-4)
    assert_allclose(fit.variance_components.loc[("BROOD", "hurdle_Intercept")][:2], [1.55100, 0.32183], rtol=1e-3)


def test_the_rows_of_a_simulated_group_share_its_chance_of_zero():
    fit = mass_fit()
    pairs = pd.DataFrame({"x": 0.0, "g": np.repeat(np.arange(20_000), 2)})
    both = (fit.simulate(pairs, rng=0, random="average") == 0).groupby(pairs.g).all().mean()
    chances = special.expit(fit.params["zero_Intercept"] + fit.params["sd(zero_Intercept|g)"] * NODES)
    assert both == pytest.approx(WEIGHTS @ chances**2, abs=0.01)
    assert both > (WEIGHTS @ chances) ** 2 + 0.02


def test_a_submodels_variance_is_tested_on_its_boundary():
    fit = shape_fit()
    statistic = 2 * (fit.llf - _gamma("cost ~ x", None).fit().llf)
    row = fit.lr_test_terms().loc["alpha_(1 | g)"]
    assert_allclose(row[["statistic", "pvalue"]].astype(float), [statistic, stats.chi2.sf(statistic, 1) / 2], rtol=1e-4)
    assert "alpha_Intercept" in str(fit.summary())


@pytest.mark.slow
def test_effects_in_three_predictors_are_saved_whole():
    model = _gamma("spend ~ x + (1 | g)", {"alpha": "~ (1 | h)", "zero": "~ (1 + x || g)"}, _rows().eval("h = g % 6"))
    with pytest.warns(mixreg.LimitWarning, match="sd -> 0"):
        fit = model.fit()
    assert list(fit.random_effects["g"]) == ["Intercept", "zero_Intercept", "zero_x"]
    file = io.BytesIO()
    fit.save(file, remove_data=True)
    loaded, new = mixreg.load(io.BytesIO(file.getvalue())), NEW.assign(h=1)
    pd.testing.assert_frame_equal(loaded.variance_components, fit.variance_components)
    for random in ("fitted", "zero", "average"):
        assert_allclose(*(x.get_prediction(new, random=random).summary_frame() for x in (loaded, fit)), rtol=1e-9)


def test_the_effects_of_a_shape_at_a_limit_have_no_values():
    rows = _rows()
    model = mixreg.MixedPoissonModel.from_formula("count ~ x", rows, mixing="gamma", submodels={"lam": "~ (1 | g)"})
    with pytest.warns(mixreg.LimitWarning, match=r"lam -> inf.*the data say nothing of lam_\(1 \| g\)"):
        fit = model.fit()
    poisson = mixreg.MixedPoissonModel.from_formula("count ~ x", rows, mixing="none").fit()
    assert fit.converged
    assert fit.llf == pytest.approx(poisson.llf, abs=1e-8)
    for table in (fit.variance_components, fit.get_variance_components(method="profile"), fit.random_effects["g"]):
        assert table.isna().all(axis=None)
    assert np.isnan(fit.params["sd(lam_Intercept|g)"])
    for random in ("fitted", "zero", "average"):
        assert_allclose(fit.predict(NEW, which="variance", random=random), poisson.predict(NEW), rtol=1e-6)
    assert fit.lr_test_terms().loc["lam_(1 | g)", "statistic"] == pytest.approx(0, abs=1e-6)


def test_a_mass_needs_several_rows_in_a_level():
    with pytest.raises(ValueError, match=r"one row.*submodels\['zero'\]"):
        _gamma("spend ~ x", {"zero": "~ (1 | row)"}, _rows().reset_index(names="row"))


def test_a_random_tail_has_no_mean_on_average():
    rows = real("lme4/sleepstudy")
    fit = mixreg.SkewTModel.from_formula("Reaction ~ Days", rows, submodels={"nu": "~ (1 | Subject)"}).fit()
    assert np.isfinite(fit.predict(rows[:1], random="zero")).all()
    with pytest.warns(mixreg.MeanWarning, match="random effect on nu"):
        assert not np.isfinite(fit.predict(rows[:1], random="average")).any()
