"""Monotone curves: against scipy's constrained optimiser, the free fit, and the bounds themselves."""

import numpy as np
import pandas as pd
import pytest
import samples
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

import mixreg

UP, DOWN = "s(x, monotone='increasing')", "s(x, monotone='decreasing')"
GRID = pd.DataFrame({"x": np.linspace(-2, 3, 3000), "z": 0.0, "g": 0})


def made_up(family, curve, seed=0, size=300):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.uniform(size=size), "z": rng.normal(size=size), "g": np.arange(size) % 20})
    return frame.assign(y=samples.response(rng, *family, curve(frame.x.to_numpy()) + 0.2 * frame.z.to_numpy()))


def hump(x):
    return 2.5 * np.sin(2.6 * x)


def steps(fit):
    return np.diff(fit.predict(GRID, which="linear"))


@pytest.mark.parametrize("family", samples.KERNELS, ids=lambda family: family[0])
def test_a_curve_never_falls_even_beyond_the_data(family):
    fit = samples.fit(samples.model(*family, f"y ~ z + {UP}", made_up(family, hump)))
    assert fit.converged
    assert steps(fit).min() > -1e-12
    assert steps(fit).sum() > 1
    assert "held level in places" in str(fit.summary()).replace("\n", " ")


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.floats(0, 15), st.integers(3, 25), st.sampled_from([1e-6, 1, 1e6]))
@pytest.mark.slow
def test_any_curve_is_monotone_in_any_unit(seed, frequency, size, unit):
    frame = made_up(samples.NEF, lambda x: 3 * np.cos(frequency * x), seed, 120).eval(f"y = y * {unit}")
    formula = f"y ~ s(x, k={size}, monotone='decreasing')"
    fit = mixreg.NEFModel.from_formula(formula, frame, mixing="none").fit()
    assert fit.converged
    assert steps(fit).max() < 1e-11 * unit


def test_it_is_the_constrained_maximum():
    frame = made_up(samples.POISSON, hump)
    fit = mixreg.MixedPoissonModel.from_formula(f"y ~ z + {UP}", frame, mixing="none").fit()
    design, weights = fit.model.exog, fit._fit.problem.penalty_weights
    fine = pd.DataFrame({"x": np.linspace(frame.x.min(), frame.x.max(), 200), "z": 0.0})
    rises = np.diff(fit.model.specification.columns[0].design(fine).T, axis=0)

    def loss(b):
        return (np.sum(np.exp(design @ b) - frame.y * (design @ b)) + weights @ b**2 / 2) / len(frame)

    bounds = optimize.LinearConstraint(200 * rises, 0)
    best = optimize.minimize(loss, np.zeros(weights.size), method="SLSQP", constraints=bounds, tol=1e-13)
    found = fit.get_prediction(which="linear")
    assert np.abs((design @ best.x - found.predicted) / found.se).max() < 0.05


def test_where_the_free_curve_is_monotone_the_two_agree():
    frame = made_up(samples.GEGA, lambda x: 4 * x**2 + x)
    free, bound = (samples.fit(samples.model(*samples.GEGA, f"y ~ {term}", frame)) for term in ("s(x)", UP))
    assert steps(free).min() > 0
    assert_allclose(bound.params, free.params, atol=1e-4)
    assert_allclose(bound.bse, free.bse, rtol=1e-3)
    assert bound.smooths["edf"].item() == pytest.approx(free.smooths["edf"].item(), abs=1e-3)


@pytest.mark.parametrize("options", [{}, {"reml": True}, {"cov_type": "HC1"}])
def test_data_that_run_the_other_way_give_the_fit_without_the_curve_and_a_note(options):
    frame = made_up(samples.NEF, lambda x: 20 * x)
    flat, without = (
        mixreg.NEFModel.from_formula(f, frame, mixing="none").fit(**options) for f in (f"y ~ z + {DOWN}", "y ~ z")
    )
    assert_allclose(flat.fittedvalues, without.fittedvalues, atol=1e-6)
    assert_allclose(flat.smooths.loc["s(x)", ["edf", "pvalue"]], [0, 1], atol=1e-6)
    assert "s(x) is flat" in str(flat.summary())
    assert flat.limit is None
    assert_allclose(flat.bse["z"], without.bse["z"], rtol=0.05)
    if not options:
        assert flat.aic == pytest.approx(without.aic)
        assert flat.score_test("z = 0").statistic == pytest.approx(without.score_test("z = 0").statistic, rel=1e-4)


def test_a_straight_rise_has_the_one_sided_test_of_a_slope():
    frame = made_up(samples.POISSON, lambda x: 0.9 * x, seed=0)
    curve, line = (mixreg.MixedPoissonModel.from_formula(f"y ~ {x}", frame, mixing="gamma").fit() for x in (UP, "x"))
    assert curve.smooths["edf"].item() == pytest.approx(1, abs=1e-3)
    assert curve.smooths["pvalue"].item() == pytest.approx(line.pvalues["x"] / 2, rel=1e-2)
    assert curve.lr_test_terms()["pvalue"].item() == pytest.approx(line.lr_test("x = 0").pvalue / 2, rel=1e-2)


def test_two_values_make_a_step_of_one_sign():
    frame = made_up(samples.POISSON, lambda x: 1 + x).eval("x = 1.0 * (x > 0.5)")
    up, down = (mixreg.MixedPoissonModel.from_formula(f"y ~ {x}", frame, mixing="none").fit() for x in (UP, DOWN))
    assert_allclose(up.fittedvalues, frame.groupby("x").y.transform("mean"))
    assert_allclose(down.fittedvalues, frame.y.mean())


def test_it_holds_beside_a_wide_factor():
    frame = made_up(samples.POISSON, hump, size=3000).assign(g=np.arange(3000) % 150)
    coded = mixreg.MixedPoissonModel.from_formula(f"y ~ C(g) + {UP}", frame, mixing="none").fit()
    assert coded._fit.problem.is_sparse
    assert steps(coded).min() > -1e-12
    assert_allclose(coded.fittedvalues.groupby(frame.g).sum(), frame.groupby("g").y.sum())


def test_a_shape_can_be_monotone():
    frame = made_up(samples.NEF, lambda x: 0 * x).eval("y = y * exp(2 * sin(2.6 * x))")
    fit = mixreg.NEFModel.from_formula("y ~ 1", frame, mixing="none", submodels={"sigma2": f"~ {UP}"}).fit()
    assert np.diff(np.log(fit.predict(GRID, which="variance"))).min() > -1e-12


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (f"x + {UP}", "holds its straight line"),
        ("s(x, monotone=True)", "'increasing' or 'decreasing'"),
        ("s(x, monotone=increasing)", "in quotes"),
        ("s(x, z, monotone='increasing')", "one variable"),
        ("s(x, cyclic=(0, 1), monotone='increasing')", "repeats"),
    ],
)
def test_a_monotone_term_that_makes_no_sense_is_refused(terms, message):
    with pytest.raises(ValueError, match=message):
        samples.model(*samples.NEF, f"y ~ {terms}", made_up(samples.NEF, hump))


def test_what_cannot_keep_the_bounds_is_refused():
    model = samples.model(*samples.SKEW_T, f"y ~ {UP}", made_up(samples.SKEW_T, hump))
    with pytest.raises(ValueError, match="knows no bounds"):
        model.fit(method="bfgs")
    with pytest.raises(ValueError, match="normal priors"):
        model.fit_vmp()


def test_a_step_among_the_bulk_is_found_though_the_curve_varies_most_in_a_long_tail():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.lognormal(0, 1.2, 2000)})
    frame["y"] = 0.5 * (frame.x < 0.3) + 0.15 * np.log1p(frame.x) + rng.normal(size=2000)
    fit = mixreg.NEFModel.from_formula(f"y ~ {DOWN}", frame, mixing="none").fit()
    assert np.log(fit.smooths["pvalue"].item()) == pytest.approx(np.log(fit.lr_test_terms()["pvalue"].item()), rel=0.3)
    assert fit.smooths["pvalue"].item() < 0.01
