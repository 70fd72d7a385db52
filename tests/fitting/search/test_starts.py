"""The user's starts, and modes that a constant start misses."""

import numpy as np
import pandas as pd
import pytest
import samples
import zero_inflated
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import mixreg
from mixreg import GeGaModel, MixedPoissonModel, NEFModel, SkewTModel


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


def test_the_shapes_of_a_fit_are_a_start():
    model = samples.model(*samples.GEGA, "y ~ x", samples.simulated(*samples.GEGA))
    fit = model.fit()
    for start in (fit.shapes, {"lam": 3}):
        assert_allclose(model.fit(start_params=start).llf, fit.llf)
