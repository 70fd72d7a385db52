"""Every fit ends at its maximum, or says why it does not."""

import pickle
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import samples
import statsmodels.api as sm
import zero_inflated
from hypothesis import given, settings
from hypothesis import strategies as st
from net import stress
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning, SpecificationWarning

import mixreg
from mixreg import GeGaModel, LimitWarning, MixedPoissonModel, NEFModel, SkewTModel

CONTINUOUS = [samples.GEGA, samples.PIG, samples.NEF, samples.SKEW_T]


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


@pytest.mark.parametrize(("kernel", "mixing"), CONTINUOUS)
@pytest.mark.parametrize("level", ["A first level", "solo"])
def test_a_level_with_one_row_in_a_scale_submodel_is_named(kernel, mixing, level):
    frame = samples.simulated(kernel, mixing, 150)
    frame.loc[7, "g"] = level
    model = samples.model(kernel, mixing, "y ~ x + g", frame, submodels={samples.SHAPE[kernel]: "~ g"})
    with pytest.raises(ValueError, match=rf"the level '{level}' of g, with 1 row \(7\)"):
        model.fit()


def test_a_level_of_equal_responses_is_named():
    frame = samples.simulated(*samples.GEGA, 150)
    frame.loc[frame["g"] == "c", "y"] = 2.0
    with pytest.raises(ValueError, match="the level 'c' of g"):
        GeGaModel.from_formula("y ~ g", frame, submodels={"alpha": "~ g"}).fit()


def test_a_dask_frame_names_the_coefficient_of_such_a_level():
    frame = samples.simulated(*samples.PIG, 150)
    frame.loc[7, "g"] = "solo"
    with pytest.raises(ValueError, match=r"phi_g\[T.solo\]"):
        mixreg.PIGModel.from_formula("y ~ g", dd.from_pandas(frame, 2), submodels={"phi": "~ g"}).fit()


def test_a_level_with_one_row_in_the_mean_alone_is_fitted():
    frame = samples.simulated(*samples.GEGA, 150)
    frame.loc[7, "g"] = "solo"
    assert samples.fit(GeGaModel.from_formula("y ~ g", frame, submodels={"alpha": "~ z"})).converged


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


def timed(kernel, mixing, low, high):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=300), "t": rng.uniform(low, high, 300)})
    return frame.assign(y=samples.response(rng, kernel, mixing, (np.log(frame["t"]) + 0.3 * frame["x"]).to_numpy()))


@pytest.mark.parametrize(("kernel", "mixing"), [samples.GEGA, samples.POISSON])
@pytest.mark.parametrize(("low", "high"), [(100, 200), (147, 153), (1, 30)])
def test_an_exposure_given_as_an_offset_is_an_error(kernel, mixing, low, high):
    with pytest.raises(ValueError, match="Was exposure= meant"):
        samples.model(kernel, mixing, "y ~ x", timed(kernel, mixing, low, high), offset="t").fit()


def test_a_small_exposure_given_as_an_offset_warns():
    with pytest.warns(SpecificationWarning, match="Was exposure= meant"):
        samples.fit(MixedPoissonModel.from_formula("y ~ x", timed(*samples.POISSON, 1, 8), offset="t"))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(width=st.floats(0.1, 25), level=st.floats(0, 200), rate=st.floats(-3, 4))
def test_a_true_offset_is_never_doubted(width, level, rate):
    rng = np.random.default_rng(0)
    offset = level + rng.uniform(0, width, 400)
    y = rng.poisson(np.exp(offset - offset.max() + rate + np.log1p(width)) * rng.gamma(2, 0.5, 400))
    assert samples.fit(MixedPoissonModel(y, np.ones((400, 1)), offset=offset, mixing="gamma")).converged


def test_a_spike_without_ties_does_not_blame_them():
    formula = "Savings ~ Production + Unemployment + Income + Consumption"
    with pytest.raises(ValueError, match="sharper peak or heavier tails") as caught:
        NEFModel.from_formula(formula, samples.real("fpp2/uschange"), mixing="gamma").fit()
    assert "Tied" not in str(caught.value)


def test_a_spike_on_ties_names_the_value():
    y = np.r_[np.zeros(60), np.random.default_rng(0).normal(size=140)]
    with pytest.raises(ValueError, match="30% of the responses are exactly 0"):
        NEFModel(y, mixing="gamma").fit()


def test_a_proper_maximum_short_of_the_spike_is_the_fit():
    model = NEFModel.from_formula("Girth ~ Volume + Height", samples.real("datasets/trees"), mixing="gamma")
    fit = samples.fit(model)
    assert fit.converged
    assert "no mixing" in fit.limit
    assert_allclose(fit.llf, sm.OLS(model.endog, model.exog).fit().llf)


def normal_gamma_draws():
    rng = np.random.default_rng(1)
    tau = rng.gamma(2, 0.5, 1000)
    return 3 * tau + 2 * np.sqrt(tau) * rng.normal(size=1000)


def test_a_series_of_shapes_is_read_on_their_natural_scale():
    y = normal_gamma_draws()
    model, start = (
        NEFModel.from_formula("y ~ 0", {"y": y}, mixing="gamma"),
        mixreg.stats.nef_method_of_moments(y, "gamma"),
    )
    with pytest.warns(ConvergenceWarning):
        assert_allclose(model.fit(start_params=start, maxiter=0).shapes["estimate"], start)
    samples.assert_same_fit(model.fit(start_params=start), model.fit(), rtol=1e-5)


@pytest.mark.parametrize(("start", "fault"), [({"lam": -1.0}, "outside"), ({"lam": 2.0, "nu": 3.0}, r"\['nu'\]")])
def test_impossible_shapes_are_refused_as_a_start(start, fault):
    with pytest.raises(ValueError, match=fault):
        NEFModel(normal_gamma_draws()).fit(start_params=pd.Series(start))


def test_a_spike_from_a_given_start_blames_the_start():
    model = SkewTModel(np.r_[np.zeros(30), normal_gamma_draws()[:400]], np.ones((430, 1)))
    assert model.fit().converged
    with pytest.raises(ValueError, match="From start_params"):
        model.fit(start_params=[0, -12, 0, -3])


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
def test_the_ridge_of_a_truncated_skew_t_is_named(seed):
    y = 1 + np.random.default_rng(seed).exponential(size=400)
    with warnings.catch_warnings(record=True, action="always") as caught:
        SkewTModel(y, np.ones((400, 1)), truncation=(1, None)).fit()
    (message,) = (str(one.message) for one in caught)
    assert "ridge" in message
    assert "sigma" in message
    assert "maxiter" not in message


@pytest.mark.parametrize("seed", [0, 30, 88, 122])
def test_zero_inflation_reaches_a_mode_that_a_constant_start_misses(seed):
    frame = zero_inflated.frame(seed)
    model = MixedPoissonModel.from_formula("y ~ x1 + x2", frame, mixing="gamma", submodels={"zero": "~ z1 + z2"})
    fit, nearest = samples.fit(model), samples.fit(model, start_params=pd.Series({"zero": 0.25}))
    assert fit.converged
    assert fit.llf > zero_inflated.best_found(frame) - 1e-3 > nearest.llf


def test_a_submodel_finds_the_mode_with_the_opposite_slope():
    """BFGS from random starts finds -525.8831, and also the mode of the default starts at -567.2286."""
    leaves, formula = samples.real("Stat2Data/LeafWidth"), "LWRatio ~ Width + Length + Year + Area"
    assert samples.fit(GeGaModel.from_formula(formula, leaves, submodels={"alpha": "~ Width"})).llf > -525.884


def test_few_rows_find_the_mode_with_a_heavy_tail():
    """BFGS from random starts finds 71.8794, and also the mode of the default starts at 55.6699."""
    assert samples.fit(NEFModel.from_formula("clr ~ technology + output", samples.real("AER/TechChange"))).llf > 71.879


@pytest.mark.parametrize("count", [1, 7])
def test_a_level_that_is_all_at_the_hurdle_predicts_zero(count):
    articles = samples.real("pscl/bioChemists")
    articles["lone"] = articles.index.isin(articles.index[articles["art"] == 0][:count])
    options = {"mixing": "gamma", "submodels": {"hurdle": "~ lone + ment"}}
    fit = samples.fit(MixedPoissonModel.from_formula("art ~ lone + ment", articles, **options))
    without = MixedPoissonModel.from_formula("art ~ ment", articles, **options)
    assert_allclose(fit.predict(), samples.fit(without).predict(), atol=1e-5)


def test_shares_of_a_year_given_as_an_offset_warn():
    rng = np.random.default_rng(0)
    years = rng.uniform(0.05, 1, 3000)
    with pytest.warns(SpecificationWarning, match="Was exposure= meant"):
        samples.fit(MixedPoissonModel(rng.poisson(0.3 * years), np.ones((3000, 1)), offset=years))


def test_the_shapes_of_a_fit_are_a_start():
    model = samples.model(*samples.GEGA, "y ~ x", samples.simulated(*samples.GEGA))
    fit = model.fit()
    for start in (fit.shapes, {"lam": 3}):
        assert_allclose(model.fit(start_params=start).llf, fit.llf)


def test_a_mass_that_truncation_hides_is_refused():
    frame = samples.simulated(*samples.POISSON).query("y > 0")
    with pytest.raises(ValueError, match="hides every 0"):
        MixedPoissonModel.from_formula("y ~ x", frame, truncation=(1, None), submodels={"zero": "~ 1"})


def test_plain_residuals_of_truncated_responses_warn():
    frame = samples.simulated(*samples.POISSON).query("y > 0")
    fit = MixedPoissonModel.from_formula("y ~ x", frame, truncation=(1, None)).fit()
    with pytest.warns(SpecificationWarning, match="resid_quantile"):
        assert fit.resid.mean() > 0


def test_a_slow_climb_to_a_cusp_is_not_taken_for_a_ridge():
    cars = samples.real("modeldata/car_prices")
    assert NEFModel.from_formula("Price ~ Cruise + coupe + sedan + Sound", cars, mixing="gamma").fit().converged


def test_a_limit_beside_a_spike_is_not_returned_as_the_maximum():
    """Outliers make a poor mode with no noise, 80 below the way to the spike."""
    _, kernel, arguments = stress.case(262, 5000)
    with pytest.raises(mixreg.SpikeError):
        samples.MODELS[kernel](*arguments).fit()
