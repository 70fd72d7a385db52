"""How well predictions order some rows: the Lorenz curve, Gini's index, and lift in bins of equal exposure.

All come from running totals in order of a rate. Those run straight through rows that tie, whose order never counts.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..special.types import Array

_TIE = 1e-10  # relative: rates that only rounding tells apart


class Experience(NamedTuple):
    """Each row's part of the totals."""

    exposure: Array
    observed: Array
    expected: Array

    @property
    def rates(self) -> Array:
        return self.expected / self.exposure

    def lorenz(self) -> tuple[Array, Array]:
        """The shares of the exposure and of the losses, from the lowest predicted rate up."""
        exposure, observed = running_totals(self.rates, np.array([self.exposure, self.observed]))
        return exposure / exposure[-1], observed / observed[-1]

    def gini(self) -> float:
        """Twice the area between the diagonal and the Lorenz curve; NaN if there is no loss, or no finite rate."""
        if not (self.observed.sum() > 0 and np.isfinite(self.expected).all()):
            return np.nan
        exposure, observed = self.lorenz()
        return float(1 - 2 * np.trapezoid(observed, exposure))


def running_totals(rates: Array, parts: Array) -> Array:
    """For each row of `parts`: 0, and its total up to each distinct rate."""
    order = np.argsort(rates)
    ordered = rates[order]
    is_last = np.r_[np.diff(ordered) > _TIE * np.abs(ordered[1:]), True]
    return np.array([np.r_[0.0, np.cumsum(part[order])[is_last]] for part in parts])


def binned(rates: Array, parts: Array, bins: int) -> Array:
    """The totals of each row of `parts`, in bins that have equal totals of the first: bins × parts."""
    totals = running_totals(rates, parts)
    edges = np.linspace(0, totals[0, -1], bins + 1)
    return np.column_stack([np.diff(np.interp(edges, totals[0], running)) for running in totals])
