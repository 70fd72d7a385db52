"""The Bayesian skew-t reads s() and random effects from its formula."""

import pickle

import numpy as np
import pandas as pd
import pytest
from curves import curved
from samples import SKEW_T, fit

import mixreg

FRAME = curved(SKEW_T, 200).assign(id=lambda frame: frame.id % 10)
EFFECTS = np.random.default_rng(1).normal(size=(2, 10))
FRAME["y"] += EFFECTS[0, FRAME.id]


def skew_t(formula, frame=FRAME):
    return mixreg.SkewTModel.from_formula(formula, frame)


def raw(formula, frame=FRAME, **options):
    return skew_t(formula, frame).fit_vmp(rng=0, refine=False, **options)


@pytest.fixture(scope="module")
def posterior():
    return raw("y ~ z + s(x) + (1 | id)")


def test_a_random_intercept_is_that_of_the_keyword():
    written, keyword = raw("y ~ z + (1 | id)"), raw("y ~ z", random_intercepts="id")
    pd.testing.assert_series_equal(written.mean, keyword.mean, rtol=1e-5)


def test_a_smooth_predicts_as_the_keyword_does(posterior):
    written, keyword = posterior.predict(), raw("y ~ z", splines={"x": 6}, random_intercepts="id").predict()
    assert ((written - keyword).abs().max(axis=1) < 0.15 * (keyword.upper - keyword.lower)).all()


def test_new_rows_are_predicted_as_the_fits_own(posterior):
    pd.testing.assert_frame_equal(posterior.predict(FRAME), posterior.predict())


def test_rows_without_their_group_have_an_effect_of_zero(posterior):
    own, typical = (posterior.predict(x, which="linear")["estimate"] for x in (FRAME, FRAME.drop(columns="id")))
    np.testing.assert_allclose(own - typical, posterior.random_effects["id"]["mean"][FRAME.id], atol=0.03)


def test_a_new_group_is_refused_with_a_way_out_that_a_posterior_has(posterior):
    with pytest.raises(ValueError, match="Leave the column out"):
        posterior.predict(FRAME.assign(id=99))


def test_a_saved_posterior_predicts_the_same(posterior):
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(posterior)).predict(FRAME), posterior.predict(FRAME))


def test_two_bars_give_the_effects_of_the_likelihood_fit():
    frame, formula = FRAME.assign(y=FRAME.y + 3 * EFFECTS[1, FRAME.id] * FRAME.z), "y ~ z + x + (1 + z || id)"
    found, modes = raw(formula, frame).random_effects, fit(skew_t(formula, frame)).random_effects["id"]
    for name, column in {"id": "Intercept", "z|id": "z"}.items():
        assert ((found[name]["mean"] - modes[column]).abs() < 0.5 * found[name]["std"]).all()


@pytest.mark.study
def test_mcmc_agrees_with_the_refined_messages():
    made = skew_t("y ~ z + s(x) + (1 | id)")
    sampled, refined = made.fit_mcmc(rng=0), made.fit_vmp(rng=0)
    assert ((sampled.mean - refined.mean).abs() < 0.2 * sampled.std).all()


@pytest.mark.parametrize("method", ["fit_vmp", "fit_mcmc"])
def test_correlated_slopes_are_refused(method):
    with pytest.raises(ValueError, match="two bars"):
        getattr(skew_t("y ~ z + (1 + z | id)"), method)()


@pytest.mark.parametrize("keyword", [{"splines": "x"}, {"random_intercepts": "id"}], ids=str)
def test_a_term_in_the_formula_and_in_a_keyword_is_refused(keyword):
    with pytest.raises(ValueError, match="Keep one"):
        skew_t("y ~ s(x) + (1 | id)").fit_vmp(**keyword)
