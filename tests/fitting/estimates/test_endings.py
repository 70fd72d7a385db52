"""Fits that end at a limit, on a ridge or short of a maximum, and what they say."""

import pickle
import warnings

import numpy as np
import pytest
import samples
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from mixreg import GeGaModel, LimitWarning, MixedPoissonModel, NEFModel, SkewTModel


@pytest.mark.parametrize(
    ("kernel", "mixing", "mass"), [(*samples.GEGA, "zero"), (*samples.PIG, "zero"), (*samples.POISSON, "hurdle")]
)
def test_a_separated_mass_leaves_the_likelihood_of_the_other_rows(kernel, mixing, mass):
    frame = samples.simulated(kernel, mixing).query("y > 0")
    frame["y"] *= frame["z"] >= -0.5
    with pytest.warns(LimitWarning, match=f"do not settle {mass}_Intercept, {mass}_z.*separation"):
        fit = samples.model(kernel, mixing, "y ~ x", frame, submodels={mass: "~ z"}).fit()
    options = {"truncation": (1, None)} if mass == "hurdle" else {}
    alone = samples.model(kernel, mixing, "y ~ x", frame.query("y > 0"), **options).fit()
    assert fit.converged
    assert_allclose(fit.llf, alone.llf, atol=1e-6)
    assert_allclose(fit.bse["x"], alone.bse["x"], rtol=1e-5)


def test_a_limit_names_a_handful_of_levels_and_counts_the_rest():
    frame = samples.simulated(*samples.POISSON).assign(site=np.arange(400) % 20)
    frame["y"] *= frame["site"] < 8
    with pytest.warns(LimitWarning, match=r"C\(site\)\[T.12\] and 7 more\."):
        MixedPoissonModel.from_formula("y ~ C(site)", frame).fit()


def test_a_level_of_zeros_predicts_zeros():
    frame = samples.simulated(*samples.POISSON).eval("y = y * (g != 'b')")
    fit = samples.fit(MixedPoissonModel.from_formula("y ~ x + g", frame))
    assert fit.get_prediction({"x": [0], "g": ["b"]}).conf_int(obs=True).tolist() == [[0, 0]]


@pytest.mark.parametrize(("link", "power"), [(sm.families.links.Identity(), 1), (sm.families.links.Sqrt(), 2)])
def test_the_boundary_of_a_link_is_a_limit(link, power):
    rng = np.random.default_rng(0)
    x = rng.random(300)
    y = rng.poisson(np.maximum(8 * x - 2, 0) ** power * rng.gamma(5, 0.2, 300))
    with pytest.warns(LimitWarning, match="mean -> 0 on 1 row, which is the boundary of the link"):
        fit = MixedPoissonModel(y, sm.add_constant(x), link=link, mixing="gamma").fit()

    def cost(logs):  # the line is held through 0 at the least x
        mean, lam = (np.exp(logs[0]) * (x - x.min())) ** power, np.exp(logs[1])
        return -stats.nbinom.logpmf(y, lam, lam / (lam + mean)).sum()

    assert fit.converged
    assert_allclose(fit.llf, -optimize.minimize(cost, [1.0, 1.0]).fun, atol=1e-5)
    assert pickle.loads(pickle.dumps(fit)).limit == fit.limit


def test_a_tail_beyond_the_family_points_to_the_one_that_fits_it():
    y, ones = stats.betaprime(3, 0.6, scale=2).rvs(2000, random_state=1), np.ones((2000, 1))
    with pytest.warns(LimitWarning, match='heavier than this family allows.*mixing="gig"') as caught:
        GeGaModel(y, ones).fit()
    assert "keep their meaning" not in str(caught[0].message)
    best = stats.betaprime.logpdf(y, *stats.betaprime.fit(y, 3, 0.6, floc=0, scale=2)).sum()
    assert samples.fit(GeGaModel(y, ones, mixing="gig")).llf > best - 1e-4


def test_too_few_iterations_say_raise_maxiter_also_when_saved():
    with pytest.warns(ConvergenceWarning, match="Raise maxiter"):
        fit = samples.model(*samples.GEGA, "y ~ x", samples.simulated(*samples.GEGA)).fit(maxiter=1)
    assert "still rising" in " ".join(str(pickle.loads(pickle.dumps(fit)).summary()).split())


@pytest.mark.parametrize("seed", [1, 5])
@pytest.mark.slow
def test_the_ridge_of_a_truncated_skew_t_is_named(seed):
    y = 1 + np.random.default_rng(seed).exponential(size=400)
    with warnings.catch_warnings(record=True, action="always") as caught:
        SkewTModel(y, np.ones((400, 1)), truncation=(1, None)).fit()
    (message,) = (str(one.message) for one in caught)
    assert "ridge" in message
    assert "sigma" in message
    assert "maxiter" not in message


@pytest.mark.parametrize("count", [1, 7])
def test_a_level_that_is_all_at_the_hurdle_predicts_zero(count):
    articles = samples.real("pscl/bioChemists")
    articles["lone"] = articles.index.isin(articles.index[articles["art"] == 0][:count])
    options = {"mixing": "gamma", "submodels": {"hurdle": "~ lone + ment"}}
    fit = samples.fit(MixedPoissonModel.from_formula("art ~ lone + ment", articles, **options))
    without = MixedPoissonModel.from_formula("art ~ ment", articles, **options)
    assert_allclose(fit.predict(), samples.fit(without).predict(), atol=1e-5)


@pytest.mark.slow
def test_a_slow_climb_to_a_cusp_is_not_taken_for_a_ridge():
    cars = samples.real("modeldata/car_prices")
    assert NEFModel.from_formula("Price ~ Cruise + coupe + sedan + Sound", cars, mixing="gamma").fit().converged
