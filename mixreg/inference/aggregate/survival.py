"""The law of a total, as a table of its survival function."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...special.types import Array

_SLOPE_FROM = 300.0  # times the last tail in the table, from which the power of what lies beyond is judged


@dataclass(frozen=True)
class Survival:
    """P(S > x) is straight between the points, and a point that stands twice is an atom. Beyond them it is a power."""

    x: Array
    tails: Array
    #: By how much each tail may be off.
    slack: Array
    #: Whether S is a whole number. The table then holds at whole x alone.
    is_whole: bool

    @classmethod
    def through(cls, x: Array, tails: Array, slack: Array, is_whole: bool) -> Survival:
        """From points in order, whose tails rounding may have left out of order or out of range."""
        tails = np.minimum.accumulate(np.clip(tails, 0.0, 1.0))
        first = max(np.count_nonzero(tails >= 1) - 1, 0)
        x, tails, slack = x[first:], tails[first:], slack[first:]
        return cls(np.r_[x[0] - is_whole, x], np.r_[1.0, tails], np.r_[0.0, slack], is_whole)

    @cached_property
    def _power(self) -> tuple[float, float]:
        """The origin and the exponent of the tail beyond the table."""
        if not self.tails[-1] > 0:
            return self.x[0] - 1, np.inf
        origin = float(np.interp(-0.5, -self.tails, self.x))
        earlier = float(np.interp(-min(_SLOPE_FROM * self.tails[-1], 0.25), -self.tails, self.x))
        if not origin < earlier < self.x[-1]:
            return self.x[0] - 1, np.inf
        fall = np.log(min(_SLOPE_FROM, 0.25 / self.tails[-1]))
        return origin, float(fall / np.log((self.x[-1] - origin) / (earlier - origin)))

    def sf(self, x: Array) -> Array:
        x, (origin, power) = np.floor(x) if self.is_whole else x, self._power
        right = np.clip(np.searchsorted(self.x, x, "right"), 1, self.x.size - 1)
        with np.errstate(all="ignore"):
            share = (x - self.x[right - 1]) / (self.x[right] - self.x[right - 1])
            inside = self.tails[right - 1] + share * (self.tails[right] - self.tails[right - 1])
            beyond = self.tails[-1] * ((x - origin) / (self.x[-1] - origin)) ** -power
        return np.where(x < self.x[0], 1.0, np.where(x >= self.x[-1], beyond, inside))

    def isf(self, tail: Array) -> Array:
        """The least x whose `sf` is at most `tail`."""
        right, (origin, power) = np.clip(np.searchsorted(-self.tails, -tail), 1, self.x.size - 1), self._power
        with np.errstate(all="ignore"):
            share = np.nan_to_num((self.tails[right - 1] - tail) / (self.tails[right - 1] - self.tails[right]))
            inside = self.x[right - 1] + share * (self.x[right] - self.x[right - 1])
            beyond = origin + (self.x[-1] - origin) * (self.tails[-1] / tail) ** (1 / power)
        found = np.where(np.isnan(tail), np.nan, np.where(tail < self.tails[-1], beyond, inside))
        return np.maximum(np.ceil(found - 1e-9) if self.is_whole else found, 0.0)

    def error(self, tail: Array) -> Array:
        """That of `isf`."""
        slack = np.minimum(np.interp(-tail, -self.tails, self.slack / np.maximum(self.tails, 1e-100)), 0.9) * tail
        slack = np.where(tail < self.tails[-1], 0.9 * tail, slack)
        with np.errstate(invalid="ignore"):  # at a tail of 0
            return (self.isf(tail - slack) - self.isf(np.minimum(tail + slack, 1.0))) / 2

    def excess(self, x: Array, mean: float) -> Array:
        """E[max(S - x, 0)]. Where much of it lies beyond the table, it is the `mean` less E[min(S, x)]."""
        (origin, power), last = self._power, np.maximum(x, self.x[-1])
        areas = np.r_[np.cumsum((np.diff(self.x) * (self.tails[1:] + self.tails[:-1]) / 2)[::-1])[::-1], 0.0]
        right = np.minimum(np.searchsorted(self.x, x, "right"), self.x.size - 1)
        within = areas[right] + np.maximum(self.x[right] - x, 0) * (self.sf(x) + self.tails[right]) / 2
        within = within + self.is_whole * self.sf(x) / 2
        beyond = self.sf(last) * (last - origin) / (power - 1) if power > 1 else np.full(np.shape(x), np.inf)
        by_mean = mean - (self.x[0] + areas[0] + self.is_whole / 2)
        is_heavy = (not np.isfinite(mean)) or (by_mean > 1e-5 * mean and power < 3)
        if is_heavy:
            beyond = by_mean * ((last - origin) / (self.x[-1] - origin)) ** min(1 - power, 0.0)
        return within + beyond

    def up_to(self, count: int) -> Survival:
        """Its first so many points."""
        return replace(self, x=self.x[:count], tails=self.tails[:count], slack=self.slack[:count])
