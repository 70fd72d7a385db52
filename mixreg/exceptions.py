"""Warnings and errors."""

from statsmodels.tools.sm_exceptions import MissingDataError, ModelWarning


class LimitWarning(ModelWarning):
    """The maximum of the likelihood lies at a limit of the family, and the fit is the limiting model's."""


class MissingValuesError(MissingDataError, ValueError):
    """There are missing values, and `missing` does not say to drop them."""
