"""What truncation hides from a fit."""

import pytest
import samples
from statsmodels.tools.sm_exceptions import SpecificationWarning

from mixreg import MixedPoissonModel


def test_a_mass_that_truncation_hides_is_refused():
    frame = samples.simulated(*samples.POISSON).query("y > 0")
    with pytest.raises(ValueError, match="hides every 0"):
        MixedPoissonModel.from_formula("y ~ x", frame, truncation=(1, None), submodels={"zero": "~ 1"})


def test_plain_residuals_of_truncated_responses_warn():
    frame = samples.simulated(*samples.POISSON).query("y > 0")
    fit = MixedPoissonModel.from_formula("y ~ x", frame, truncation=(1, None)).fit()
    with pytest.warns(SpecificationWarning, match="resid_quantile"):
        assert fit.resid.mean() > 0
