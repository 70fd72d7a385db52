"""New rows that come with their responses."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import mixreg


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    return pd.DataFrame({"y": rng.negative_binomial(2, 0.3, 300)})


@pytest.mark.parametrize("method", ["evaluate", "calibration"])
def test_an_exposure_is_refused_without_the_log_link(frame, method):
    fit = mixreg.MixedPoissonModel.from_formula("y ~ 1", frame, link=sm.families.links.Identity()).fit()
    with pytest.raises(ValueError, match="needs the log link"):
        getattr(fit, method)(data=frame, exposure=5.0)


def test_an_exposure_is_an_offset_of_its_log_under_the_log_link(frame):
    fit = mixreg.MixedPoissonModel.from_formula("y ~ 1", frame).fit()
    pd.testing.assert_series_equal(fit.evaluate(frame, exposure=1.1), fit.evaluate(frame, offset=np.log(1.1)))
