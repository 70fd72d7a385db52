"""The law that Wald tests and intervals refer to."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..exceptions import probability
from ..special.types import Array, Value


def wald_ratio(estimates: Array, errors: Array) -> Array:
    """Each estimate over its standard error; NaN where that is 0, as for a value that a constraint holds."""
    return estimates / np.where(errors > 0, errors, np.nan)


class Reference(NamedTuple):
    """The law of a Wald ratio: Student's t with `df` degrees of freedom, or the normal if that is None.

    Each of some estimates can have its own.
    """

    df: Value | None

    def critical_value(self, alpha: float) -> Value:
        """The multiple of a standard error that an interval of level 1 - `alpha` spans on each side."""
        tail = probability(alpha, "alpha") / 2
        return -(special.ndtri(tail) if self.df is None else special.stdtrit(self.df, tail))

    def interval(self, estimates: Array, errors: Array, alpha: float) -> Array:
        """Each estimate ± a multiple of its standard error, as estimates × 2."""
        half = self.critical_value(alpha) * errors
        return np.c_[estimates - half, estimates + half]

    def pvalue(self, ratio: Value) -> Value:
        """The two-sided p-value."""
        return 2 * (special.ndtr(-np.abs(ratio)) if self.df is None else special.stdtr(self.df, -np.abs(ratio)))
