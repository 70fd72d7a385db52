"""Predictions whose question has more than one reading, or many parts."""

import numpy as np
import pytest
import samples
from grouped_fits import grouped
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning

from mixreg.inference.quantities import Quantity


def test_an_exposure_does_not_add_to_an_offset_in_silence():
    rows = grouped().assign(log_t=lambda x: np.log(x["t"]))
    by_offset = samples.model(*samples.POISSON, "y ~ x", rows, offset="log_t").fit()
    by_exposure = samples.model(*samples.POISSON, "y ~ x", rows, exposure="t").fit()
    for new in (rows, None):
        with pytest.raises(ValueError, match="pass offset=0 as well"):
            by_offset.predict(new, exposure=1)
    with pytest.raises(ValueError, match="pass exposure=1 as well"):
        by_exposure.predict(rows, offset=0)
    assert_allclose(by_offset.predict(rows, exposure=1, offset=0), by_exposure.predict(rows, exposure=1))


def test_an_average_over_small_groups_points_to_the_average_over_all():
    rows = grouped(groups=60, size=3, sd=0.8)
    fit = samples.model("poisson", "gamma", "y ~ x + (1 | g)", rows).fit()
    with pytest.warns(SpecificationWarning, match="are shrunk.*random='average'"):
        shrunk = fit.get_prediction(average=True).predicted
    assert shrunk < 0.96 * rows["y"].mean()
    assert_allclose(fit.get_prediction(average=True, random="average").predicted, rows["y"].mean(), rtol=0.1)
    assert_allclose(fit.model.fit(balance="total").get_prediction(average=True).predicted, rows["y"].mean())


def test_one_over_large_groups_does_not():
    rows = grouped(groups=15, size=60, sd=0.8)
    fit = samples.model("poisson", "gamma", "y ~ x + (1 | g)", rows).fit()
    assert_allclose(fit.get_prediction(average=True).predicted, rows["y"].mean(), rtol=0.03)


@pytest.mark.parametrize("family", samples.KERNELS)
def test_quantiles_at_many_levels_take_one_call_for_each_row(family, monkeypatch):
    rows, levels, calls = samples.simulated(*family), np.linspace(0.001, 0.999, 500), []
    fit, at = samples.model(*family, "y ~ x", rows).fit(), Quantity.at
    monkeypatch.setattr(Quantity, "at", lambda *arguments: calls.append(1) or at(*arguments))
    found = fit.predict(rows[:2].assign(x=[0.3, np.nan]), which="quantile", q=levels)
    assert len(calls) == 1
    assert_allclose(found.iloc[0], fit.get_distribution({"x": [0.3]}).ppf(levels), rtol=1e-7, atol=1e-9)
    assert found.iloc[1].isna().all()
