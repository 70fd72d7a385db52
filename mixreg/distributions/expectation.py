"""E g(y) under any `Law`, by adaptive quadrature or summation, for many rows at once.

The support is cut into panels that widen geometrically away from the bulk, so the answer depends on neither
location nor scale. It has three parts: the point masses, the panels, and the tails beyond the last panels.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..exceptions import warn
from ..special.quadrature import LOBATTO_NODES, LOBATTO_RULES
from ..special.types import Array, Value
from .law import Law
from .supports import Support

#: g, given the row, the value and the log-density at each of some points.
Integrand = Callable[[Array, Array, Array], Array]

_ROWS = 32  # rows at a time, which bounds the memory
_MOST_PANELS = 4096  # that one row may split at a time
_AIM, _PROMISE = 1e-10, 1e-6  # errors relative to E|g|: sought of each panel, and allowed in all
_REMOTE = 1e-280  # a probability about to underflow: if it still matters, so may those that have
_STEPS = np.r_[-(2.0 ** np.arange(10, -1, -1)), 0, 2.0 ** np.arange(11)]


class _End(NamedTuple):
    """Where panels stop: at `origin` + `gap`. The rest lies towards the origin, or away from it if `outward`."""

    origin: float
    gap: Array
    outward: bool


def expectation(
    law: Law, g: Integrand, size: int, low: Value = -np.inf, high: Value = np.inf, cuts: Array | None = None
) -> Array:
    """E[g(y); `low` ≤ y ≤ `high`] for each of `size` rows. `cuts` has a line for each row, of places where g jumps.

    It is NaN, with a warning, where it does not converge. A law with a location should be `unshifted` first.
    """
    low, high = np.broadcast_to(low, size), np.broadcast_to(high, size)
    cuts = np.empty((size, 0)) if cuts is None else cuts
    result = np.empty(size)
    for start in range(0, size, _ROWS):
        rows = np.arange(start, min(start + _ROWS, size))
        result[rows] = _Integral(law, g, rows, low[rows], high[rows]).value(cuts[rows])
    if failed := np.isnan(result).sum():
        warn(
            f"The expectation is NaN for {failed:,} of {size:,} laws: it does not exist, or converges too slowly to "
            "compute, or the function is not finite. Give lb and ub to take it over a part of the support.",
            RuntimeWarning,
        )
    return result


class _Integral:
    """The running sums for a few rows: of g, of |g|, and of what is in doubt."""

    def __init__(self, law: Law, g: Integrand, rows: Array, low: Array, high: Array) -> None:
        self.law = law.take(rows)
        self.g = g
        self.rows, self.size = rows, rows.size
        self.counts = law.support.is_discrete
        self.low, self.high = (np.ceil(np.maximum(low, 0)), np.floor(high)) if self.counts else (low, high)
        if self.law.trials is not None:
            self.high = np.minimum(self.high, self.law.trials)
        self.centre, self.spread = (np.broadcast_to(values, rows.size) for values in self.law.locate())
        self.total, self.absolute, self.doubt = np.zeros((3, rows.size))

    def value(self, cuts: Array) -> Array:
        ends = self._ends()
        self._add_masses()
        self._add_panels(*self._first_panels(ends, cuts))
        for end in ends:
            self._add_remainder(end)
        is_law = ~np.isnan(self.law.logpdf(np.round(self.centre) if self.counts else self.centre))
        return np.where(is_law & np.isfinite(self.total) & (self.doubt <= _PROMISE * self.absolute), self.total, np.nan)

    def _at(self, rows: Array, y: Array, width: Value) -> tuple[Array, Array]:
        """The density times `width`, and g, which is not asked about points of no probability."""
        rows, y, width = np.broadcast_arrays(rows, y, width)
        log_density = self.law.take(rows.ravel()).logpdf(y.ravel()).reshape(y.shape)
        weight = np.exp(log_density + np.log(width))
        live, values = weight > 0, np.zeros(y.shape)
        if live.any():
            values[live] = self.g(self.rows[rows[live]], y[live], log_density[live])
        return np.where(live, weight, 0.0), values

    def _add(self, rows: Array, total: Array, absolute: Array, doubt: Array) -> None:
        self.total += np.bincount(rows, total, self.size)
        self.absolute += np.bincount(rows, absolute, self.size)
        self.doubt += np.bincount(rows, doubt, self.size)

    def _add_masses(self) -> None:
        """The masses at 0 and 1; or for counts, the halves of the end terms that the trapezoid rule leaves out."""
        for y in (self.low, self.high) if self.counts else (np.zeros(self.size), np.ones(self.size)):
            rows = np.flatnonzero(self.law.is_atom(y) & np.isfinite(y) & (self.low <= y) & (y <= self.high))
            if rows.size:
                weight, g = self._at(rows, y[rows], 0.5 if self.counts else 1.0)
                self._add(rows, weight * g, weight * np.abs(g), np.zeros(rows.size))

    def _ends(self) -> list[_End]:
        """As far as doubles can follow the density."""
        one = np.ones(self.size)
        if self.law.support is Support.REAL:
            reaches = ((1e-130, False), (1e130, True))
            return [_End(0.0, side * self.spread * gap, outward) for side in (-1, 1) for gap, outward in reaches]
        if self.law.support is Support.UNIT:
            return [_End(0.0, 1e-290 * one, False), _End(1.0, -(2.0**-40) * one, False)]
        if self.counts:
            return [_End(0.0, 1e100 * one, True)]
        return [_End(0.0, 1e-290 * one, False), _End(0.0, 1e290 * one, True)]

    def _first_panels(self, ends: list[_End], cuts: Array) -> tuple[Array, Array, Array]:
        """The row, the left end and the right end of each panel. None of them straddles 0."""
        centre, spread = self.centre[:, None], self.spread[:, None]
        cuts = np.column_stack([cuts, *(np.broadcast_to(x, self.size) for x in self.law.landmarks())])
        stops = np.column_stack([end.origin + end.gap for end in ends])
        if self.law.support is Support.REAL:
            outer = spread * np.exp(_STEPS / 4)
            ladder = np.c_[centre + spread * _STEPS, outer, -outer]
        else:
            line = self.law.support.line
            ladder = line.back(line.forward(centre) + np.c_[np.minimum(spread, 1) * _STEPS, 0 * spread + _STEPS])
        if self.counts:
            stops = np.c_[stops, 0 * centre, 0 * centre + 1]
            ladder, cuts = np.round(ladder), np.round(cuts)
        first, last = np.maximum(stops.min(axis=1), self.low), np.minimum(stops.max(axis=1), self.high)
        breaks = np.sort(np.clip(np.c_[stops, ladder, cuts], first[:, None], last[:, None]), axis=1)
        left, right = breaks[:, :-1], breaks[:, 1:]
        wanted = left < right
        if self.law.support is Support.REAL:
            wanted &= np.maximum(-left, right) > np.abs(stops).min(axis=1, keepdims=True)
        return np.nonzero(wanted)[0], left[wanted], right[wanted]

    def _add_panels(self, rows: Array, left: Array, right: Array) -> None:
        """Halve each panel until it is resolved."""
        for remaining in range(60, -1, -1):
            if not rows.size:
                return
            total, absolute, error, remote = self._measure(rows, left, right)
            whole = self.absolute + np.bincount(rows, absolute, self.size)
            split = (error > _AIM * whole[rows]) & (remaining > 0)
            split &= np.bincount(rows, split, self.size)[rows] <= _MOST_PANELS
            self._add(rows[~split], total[~split], absolute[~split], (error + remote)[~split])
            rows, left, right = rows[split], left[split], right[split]
            middle = left * np.sqrt(right / left)
            middle = np.round(middle) if self.counts else middle
            rows, left, right = np.r_[rows, rows], np.r_[left, middle], np.r_[middle, right]

    def _measure(self, rows: Array, left: Array, right: Array) -> Array:
        """Each panel's integral of g and of |g|, its error, and its part that is about to underflow.

        A sum over counts is the integral of its terms joined by straight lines. A short panel is summed outright.
        """
        result = np.zeros((4, rows.size))
        short = self.counts & (right - left < LOBATTO_NODES.size)
        if short.any():
            start, stop = left[short, None], right[short, None]
            y = start + np.arange(LOBATTO_NODES.size)
            weight, g = self._at(rows[short, None], y, np.where((y == start) | (y == stop), 0.5, 1.0) * (y <= stop))
            result[:2, short] = (weight * g).sum(axis=1), (weight * np.abs(g)).sum(axis=1)
        if short.all():
            return result
        rows, start, stop = rows[~short, None], left[~short, None], right[~short, None]
        half = 0.5 * np.log1p(np.abs(stop - start) / np.minimum(np.abs(start), np.abs(stop)))  # of the range of log|y|
        y = np.clip(start * np.exp(np.sign(start) * half * (1 + LOBATTO_NODES)), start, stop)
        if self.counts:
            weight, g = self._at(rows, np.floor(y), y * (1 - y % 1))
            next_weight, next_g = self._at(rows, np.floor(y) + 1, y * (y % 1))
            terms = weight * g + next_weight * next_g
        else:
            weight, g = self._at(rows, y, np.abs(y))
            terms = weight * g
        area, *highest = (half * terms @ LOBATTO_RULES).T
        sizes, rule = half * np.abs(terms), LOBATTO_RULES[:, 0]
        result[:, ~short] = area, sizes @ rule, np.abs(highest).sum(axis=0), (sizes * (weight < _REMOTE)) @ rule
        return result

    def _add_remainder(self, end: _End) -> None:
        """What lies beyond an end, where the density is a power of the gap and g is taken as linear in its log.

        With t the distance beyond the end in log |gap|, the density of t is w·e^(-kt). So the remainder is
        (w/k)(g + g'/k), and the next term, w·g''/k³, measures the doubt.
        """
        stop = end.origin + end.gap
        rows = np.flatnonzero((self.low < stop) & (stop < self.high))
        if not rows.size:
            return
        gaps = end.gap[rows, None] * (0.5 if end.outward else 2.0) ** np.arange(3)
        weight, g = self._at(rows[:, None], end.origin + gaps, np.abs(gaps))
        rate = np.log(weight[:, 1] / weight[:, 0])  # k for each doubling of the gap
        mass = weight[:, 0] * np.log(2) / rate
        total = mass * (g[:, 0] + (g[:, 0] - g[:, 1]) / rate)
        doubt = np.where(rate > 0, np.abs(mass * (g @ [1, -2, 1])) / rate**2, np.inf)
        live = weight[:, 0] > _REMOTE
        self._add(rows[live], total[live], np.abs(total[live]), doubt[live])
