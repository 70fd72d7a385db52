"""Likelihoods with no maximum: spikes, and levels with no spread."""

import dask.dataframe as dd
import numpy as np
import pytest
import samples
import statsmodels.api as sm
from net import stress
from numpy.testing import assert_allclose

import mixreg
from mixreg import GeGaModel, NEFModel

CONTINUOUS = [samples.GEGA, samples.PIG, samples.NEF, samples.SKEW_T]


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


def test_a_limit_beside_a_spike_is_not_returned_as_the_maximum():
    """Outliers make a poor mode with no noise, 80 below the way to the spike."""
    _, kernel, arguments = stress.case(262, 5000)
    with pytest.raises(mixreg.SpikeError):
        samples.MODELS[kernel](*arguments).fit()
