"""Penalised fits: against scikit-learn and statsmodels, the optimality conditions, and identities."""

import io

import numpy as np
import pandas as pd
import pytest
import samples
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import mixreg

pytestmark = pytest.mark.filterwarnings("ignore::mixreg.LimitWarning")
NAMES = [f"x{j}" for j in range(12)]
FORMULA = "y ~ " + " + ".join(NAMES)


def made_up(family=samples.POISSON, size=200, width=12, seed=0):
    rng = np.random.default_rng(seed)
    columns = rng.normal(size=(size, width)) + 0.5 * rng.normal(size=(size, 1))
    eta = 0.5 + columns[:, :3] @ [0.5, -0.4, 0.3]
    columns[:, 2] = 10 * columns[:, 2] + 50
    frame = pd.DataFrame(columns).add_prefix("x").assign(g=np.arange(size) % 20, w=rng.integers(1, 4, size))
    if family[0] == "binomial":
        return frame.assign(y=rng.binomial(1 if family[1] == "none" else 6, special.expit(eta + rng.normal(size=size))))
    if family[0] == "tweedie":
        return frame.assign(y=rng.gamma(2 * rng.poisson(np.exp(eta / 2)), np.exp(eta / 2) / 2))
    return frame.assign(y=samples.response(rng, *family, eta))


def poisson(frame, formula=FORMULA, **options):
    return mixreg.MixedPoissonModel.from_formula(formula, frame, mixing="none", **options)


def assert_optimal(fit, lasso_share=1.0, tolerance=1e-6):
    """Every free parameter has a score of 0, and every slope one that its penalty balances."""
    params, is_slope = np.asarray(fit.params), np.isin(np.arange(len(fit.params)), fit._fit.regularization.slopes)
    score = fit.model.score(params) / fit.nobs
    slopes, pull = params[is_slope], score[is_slope] - fit.alpha * (1 - lasso_share) * params[is_slope]
    cost = fit.alpha * lasso_share
    assert fit.converged
    assert_allclose(score[~is_slope & np.isfinite(params)], 0, atol=tolerance)
    assert_allclose(pull[slopes != 0], cost * np.sign(slopes[slopes != 0]), atol=tolerance)
    assert np.all(np.abs(pull[slopes == 0]) <= cost + tolerance)


@pytest.mark.parametrize("family", [*samples.KERNELS, ("binomial", "beta"), ("tweedie", "none")], ids=lambda x: x[0])
@pytest.mark.parametrize("share", [1.0, 0.3])
def test_every_family_meets_the_optimality_conditions(family, share):
    frame = made_up(family, 400)
    others = {"binomial": (mixreg.BinomialModel, {"trials": 6}), "tweedie": (mixreg.TweedieModel, {"mixing": "none"})}
    if family[0] in others:
        model = others[family[0]][0].from_formula(FORMULA, frame, **others[family[0]][1])
    else:
        model = samples.model(*family, FORMULA, frame)
    fit = model.fit_regularized(alpha=0.07 / share, L1_wt=share)
    assert_optimal(fit, share)
    assert 0 < np.count_nonzero(fit.params[NAMES]) < len(NAMES)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(12, 90), st.floats(0.02, 1), st.sampled_from([0, 0.5, 1]))
def test_counts_meet_them_with_any_number_of_columns(seed, width, alpha, share):
    frame = made_up(size=40, width=width, seed=seed)
    model = mixreg.MixedPoissonModel(frame.y, sm.add_constant(frame.filter(like="x")), mixing="none")
    assert_optimal(model.fit_regularized(alpha=alpha, L1_wt=share), share)


def test_a_poisson_net_is_that_of_statsmodels():
    frame = made_up().eval("x2 = (x2 - 50) / 10")
    peer = sm.GLM.from_formula(FORMULA, frame, family=sm.families.Poisson())
    theirs = peer.fit_regularized(alpha=np.r_[0, [0.1] * 12], L1_wt=0.6, maxiter=500, cnvrg_tol=1e-10).params
    assert_allclose(poisson(frame).fit_regularized(alpha=np.r_[0, [0.1] * 12], L1_wt=0.6).params, theirs, atol=1e-5)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_coefficients_are_those_of_glum(family):
    glum = pytest.importorskip("glum")
    frame = made_up(samples.POISSON if family == "poisson" else (family, "none"))
    peer = glum.GeneralizedLinearRegressor(family=family, alpha=0.04, l1_ratio=0.7, gradient_tol=1e-7)
    peer.fit(frame[NAMES], frame.y, sample_weight=frame.w)
    kind = mixreg.MixedPoissonModel if family == "poisson" else mixreg.BinomialModel
    fit = kind.from_formula(FORMULA, frame, mixing="none", freq_weights="w").fit_regularized(alpha=0.04, L1_wt=0.7)
    assert_allclose(fit.params, np.r_[peer.intercept_, peer.coef_], atol=1e-6)


def test_a_strong_signal_is_found_where_no_slopes_is_a_maximum_too():
    """The spread of the model without slopes is so great that none would enter, yet a far better fit exists."""
    frame = made_up(samples.NEF, 100).eval("y = y / 3 + 5 * x4")
    alpha = (
        1.5 * np.max(np.abs(frame[NAMES].drop(columns="x2").T @ (frame.y - frame.y.mean()))) / frame.y.var(ddof=0) / 100
    )
    fit = mixreg.NEFModel.from_formula(FORMULA.replace(" + x2", ""), frame, mixing="none").fit_regularized(alpha=alpha)
    assert fit.params["x4"] > 4
    assert_optimal(fit)


def test_a_spread_that_would_vanish_is_an_error_with_a_way_out():
    frame = made_up(samples.GEGA, 40, 80)
    model = mixreg.GeGaModel(frame.y, sm.add_constant(frame.filter(like="x")), mixing="none")
    for share in (0, 1):
        with pytest.raises(mixreg.SpikeError, match="an alpha above about") as error:
            model.fit_regularized(alpha=0.02, L1_wt=share)
        advised = float(str(error.value).split("about ")[1].split(",")[0])
        assert_optimal(model.fit_regularized(alpha=advised, L1_wt=share), share)
    with pytest.raises(ValueError, match=r"Too few rows.*only by fit_regularized"):
        model.fit()


def test_no_penalty_is_the_plain_fit_and_a_great_one_the_null_model():
    model = samples.model(*samples.GEGA, FORMULA, made_up(samples.GEGA))
    plain = model.fit()
    assert_allclose(model.fit_regularized(alpha=0).params, plain.params, atol=1e-5)
    assert model.fit_regularized(alpha=1e3).llf == pytest.approx(plain.llnull)


def test_standardised_columns_make_units_irrelevant():
    frame = made_up()
    fits = [
        poisson(x).fit_regularized(alpha=0.1, L1_wt=0.5, standardize=True) for x in (frame, frame.eval("x0 = 1e4 * x0"))
    ]
    assert_allclose(fits[0].fittedvalues, fits[1].fittedvalues, rtol=1e-7)


def test_a_coded_factor_is_its_dummies_even_if_they_are_collinear():
    frame = made_up(size=4000).assign(g=np.arange(4000) % 200)
    coded = poisson(frame, "y ~ x0 + C(g)").fit_regularized(alpha=0.002)
    assert coded._fit.problem.is_sparse
    assert_optimal(coded)
    every = sm.add_constant(pd.get_dummies(frame.g % 7, prefix="g", dtype=float))
    assert_optimal(mixreg.MixedPoissonModel(frame.y, every, mixing="none", aliased="keep").fit_regularized(alpha=0.002))


def test_random_effects_are_integrated_out_beside_it():
    frame = made_up().eval("y = y + 3 * (g % 3)")
    assert_optimal(poisson(frame, FORMULA + " + (1 | g)").fit_regularized(alpha=0.1), tolerance=1e-5)


def test_a_monotone_curve_stands_beside_it():
    frame = made_up()
    fit = poisson(frame, FORMULA.replace("x0", "s(x0, monotone='increasing')")).fit_regularized(alpha=0.15)
    score, slopes = pd.Series(fit.model.score(fit.params) / 200, fit.params.index)[NAMES[1:]], fit.params[NAMES[1:]]
    assert_allclose(score[slopes != 0], 0.15 * np.sign(slopes[slopes != 0]), atol=1e-6)
    assert 0 < np.count_nonzero(slopes) < 11
    assert np.diff(fit.predict(frame.iloc[[0] * 99].assign(x0=np.linspace(-5, 5, 99)))).min() > -1e-12


def test_balance_keeps_the_slopes_and_matches_the_total():
    frame = made_up(samples.GEGA)
    model = samples.model(*samples.GEGA, FORMULA, frame)
    plain, balanced = (model.fit_regularized(alpha=0.1, balance=kind) for kind in (None, "total"))
    assert_array_equal(balanced.params[NAMES], plain.params[NAMES])
    assert balanced.fittedvalues.sum() == pytest.approx(frame.y.sum())


def test_a_glm_balance_penalises_the_gamma_deviance():
    linear = pytest.importorskip("sklearn.linear_model")
    frame = made_up(samples.GEGA)
    fit = samples.model(*samples.GEGA, FORMULA, frame, var_weights="w").fit_regularized(alpha=0.5, L1_wt=0)
    peer = linear.GammaRegressor(alpha=0.5, solver="newton-cholesky", tol=1e-10).fit(frame[NAMES], frame.y, frame.w)
    assert_allclose(fit.params[NAMES], peer.coef_, atol=1e-6)


def test_cross_validation_scores_each_fold_as_a_fit_of_its_own_would():
    frame = made_up().eval("fold = g % 3")
    fit = poisson(frame).fit_regularized(alpha="cv", cv="fold", alphas=[0.03, 1, 0.15, 1e-3, 0.01, 0.003])
    held = [
        poisson(frame[frame.fold != k]).fit_regularized(alpha=0.15).evaluate(frame[frame.fold == k])["log_score"]
        for k in range(3)
    ]
    assert fit.path.loc[0.15, "cv_loss"] == pytest.approx(-np.average(held, weights=np.bincount(frame.fold)))
    assert fit.alpha == fit.path["cv_loss"].idxmin()
    assert_allclose(fit.path.loc[0.03, NAMES], poisson(frame).fit_regularized(alpha=0.03).params[NAMES], atol=1e-8)
    assert_optimal(fit)


@pytest.fixture(scope="module")
def chosen():
    return poisson(made_up()).fit_regularized(alpha="cv", cv=3)


def test_the_default_path_is_seeded_and_runs_from_no_slopes_past_the_best(chosen):
    pd.testing.assert_frame_equal(chosen.path, poisson(made_up()).fit_regularized(alpha="cv", cv=3).path)
    assert chosen.path["nonzero"].iloc[0] == 0 < chosen.path["nonzero"].iloc[1]
    assert chosen.path.index[-1] < chosen.alpha
    assert chosen.params[NAMES[:3]].all()


def test_it_is_saved_with_its_zeros_and_its_path(chosen):
    file = io.BytesIO()
    chosen.save(file, remove_data=True)
    light = mixreg.load(io.BytesIO(file.getvalue()))
    assert_array_equal(light.params, chosen.params)
    pd.testing.assert_frame_equal(light.path, chosen.path)
    assert str(light.summary()) == str(chosen.summary())


def test_the_plot_shows_the_path(chosen):
    pytest.importorskip("matplotlib")
    assert_allclose(chosen.plot_path().axes[1].lines[0].get_xydata(), chosen.path["cv_loss"].reset_index())


def test_it_has_no_p_values_and_says_why(chosen):
    text = " ".join(str(chosen.summary()).split())
    assert "P>" not in text
    assert "no standard errors or p-values" in text
    assert chosen.pvalues.isna().all()
    for test in (chosen.t_test, chosen.wald_test, chosen.lr_test, chosen.score_test):
        with pytest.raises(ValueError, match="chosen them on these same rows"):
            test("x0 = 0")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": -1}, "not negative"),
        ({"alpha": "auto"}, "'cv'"),
        ({"alpha": [0.1, 0.2]}, "12 slopes"),
        ({"alpha": [0.1] * 13}, "never penalised"),
        ({"alpha": {"x0": 1}}, "each of the slopes"),
        ({"alpha": 1, "L1_wt": 2}, "L1_wt"),
        ({"alpha": 1, "cv": 3}, "alpha='cv'"),
        ({"alphas": [0, 1]}, "above 0"),
    ],
)
def test_a_penalty_that_makes_no_sense_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        poisson(made_up()).fit_regularized(**options)


def test_the_regressor_takes_the_penalty_in_a_search():
    search = pytest.importorskip("sklearn.model_selection")
    from mixreg.sklearn import MixtureRegressor

    frame = made_up()
    features = frame[NAMES].assign(twin=frame.x0, nothing=0.0)
    grid = search.GridSearchCV(MixtureRegressor("counts", "none", l1_ratio=0.5), {"alpha": [0.1, 100]}, cv=3)
    best = grid.fit(features, frame.y).best_estimator_
    assert best.alpha == 0.1
    assert best.coef_[0] == pytest.approx(best.coef_[-2])
    assert best.coef_[-1] == 0
    assert_allclose(best.predict(features), np.exp(best.intercept_ + features @ best.coef_))


def test_a_path_that_a_vanishing_spread_cuts_short_warns_and_its_advice_works():
    rng = np.random.default_rng(0)
    design = sm.add_constant(rng.normal(size=(40, 60)))
    model = mixreg.NEFModel(2 * design[:, 1:6].sum(axis=1) + rng.normal(size=40), design, mixing="none")
    with pytest.warns(sm.tools.sm_exceptions.ValueWarning, match="balance='glm'"):
        model.fit_regularized(cv=3)
    assert model.fit_regularized(cv=3, balance="glm").params[1:6].min() > 1
