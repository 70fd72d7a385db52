"""Warnings, errors, and the checks of simple arguments that raise them."""

from numbers import Real
from typing import Any

from statsmodels.tools.sm_exceptions import MissingDataError, ModelWarning


class LimitWarning(ModelWarning):
    """The maximum of the likelihood lies at a limit of the family, and the fit is the limiting model's."""


class MissingValuesError(MissingDataError, ValueError):
    """There are missing values, and `missing` does not say to drop them."""


def whole_number(value: Any, name: str, least: int = 1) -> int:
    """`value`, if it is a whole number of at least `least`."""
    if not isinstance(value, Real) or not float(value).is_integer() or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(float(value))


def probability(value: Any, name: str) -> float:
    """`value`, if it lies strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
    return float(value)


class SpikeError(ValueError):
    """The likelihood has no proper maximum, only infinite spikes."""
