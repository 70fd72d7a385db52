"""Marginal effects that move one column, where a variable makes several."""

import pytest
import samples
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning


def fit(formula, **options):
    return samples.model(*samples.PIG, formula, samples.simulated(*samples.PIG), **options).fit()


@pytest.mark.parametrize(
    ("mean", "phi"), [("g * x", "1"), ("x + I(x ** 2)", "1"), ("bs(x, df=4)", "1"), ("x", "np.exp(x)")]
)
def test_effects_by_column_warn_of_a_variable_in_several(mean, phi, engine):
    with pytest.warns(SpecificationWarning, match="'x'.*by=\"variable\""):
        fit(f"y ~ {mean}", submodels={"phi": f"~ {phi}"}).get_margeff()


def test_effects_by_column_are_silent_where_they_are_the_variables(engine):
    found = fit("y ~ g + x", submodels={"phi": "~ g + x"})
    assert_allclose(found.get_margeff(dummy=True).margeff, found.get_margeff(by="variable").margeff, rtol=1e-5)


def test_the_effects_that_warn_are_those_of_unrelated_columns(engine):
    frame = samples.simulated(*samples.PIG).assign(square=lambda rows: rows["x"] ** 2)
    expected = samples.model(*samples.PIG, "y ~ x + square", frame).fit().get_margeff().margeff
    with pytest.warns(SpecificationWarning, match="Several columns"):
        assert_allclose(fit("y ~ x + I(x ** 2)").get_margeff().margeff, expected, rtol=1e-6)
