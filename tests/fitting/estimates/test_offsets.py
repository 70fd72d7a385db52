"""Offsets that the data reject."""

import numpy as np
import pandas as pd
import pytest
import samples
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.tools.sm_exceptions import SpecificationWarning

from mixreg import MixedPoissonModel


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


def test_shares_of_a_year_given_as_an_offset_warn():
    rng = np.random.default_rng(0)
    years = rng.uniform(0.05, 1, 3000)
    with pytest.warns(SpecificationWarning, match="Was exposure= meant"):
        samples.fit(MixedPoissonModel(rng.poisson(0.3 * years), np.ones((3000, 1)), offset=years))
