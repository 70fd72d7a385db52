"""The law of one payment X in each class, as a survival function S that is quadratic on each of some cells.

Its transform is 1 - E[exp(-sX)] = s∫exp(-sx)·S(x) dx, which is exact on each cell, however fast exp(-sx) turns there.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...special.types import Array
from .risks import Cover, Laws

_SPACING, _FAR_SPACING, _LOW_SPACING = 0.04, 0.1, 0.35  # of the cells, in the log of the loss
_CELLS_IN_SPREAD = 10
_MOST_CELLS = 3_000  # of the close ones
_FAR_TAIL, _LAST_TAIL = 1e-11, 1e-18
_LOW_REACH = 16.0  # how far the wide cells go towards 0, in the log
_LARGEST = 1e100
_SINGLE_COUNTS = 400  # up to which each count is a cell
_DAMPED = 45.0  # the real part of sx beyond which nothing is left
_TERMS = 14  # of the series for a short cell


class Payments(NamedTuple):
    """On a cell, S is c₀ + c₁t + c₂t², where t runs from 0 to 1."""

    edges: Array
    #: 3 × cells × classes.
    coefficients: Array

    @classmethod
    def of_one(cls) -> Payments:
        """A payment of 1, for every class."""
        return cls(np.array([0.0, 1.0]), np.array([1.0, 0.0, 0.0])[:, None, None])

    @classmethod
    def of(cls, losses: Laws, cover: Cover, coarseness: float) -> Payments:
        """The cells are `coarseness` times as wide as usual."""
        is_whole, edges = losses.law.support.is_discrete, _edges(losses, coarseness)
        if is_whole:  # of even widths, so that their middles are whole too
            edges = np.unique(np.r_[np.arange(min(_SINGLE_COUNTS, edges[-1] + 2)), 2 * np.ceil(edges / 2)])
        low, high = cover.deductible, min(cover.deductible + cover.limit, max(edges[-1], cover.deductible + 1.0))
        edges = np.r_[low, edges[(edges > low) & (edges < high)], high]
        middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        at_edges, middle = losses.tails(edges), losses.tails(middles)
        left, right = at_edges[:-1], at_edges[1:]
        if is_whole:  # a cell of several counts runs through the middles of their steps
            steps, is_single = (at_edges + losses.tails(edges - 1)) / 2, (widths == 1)[:, None]
            middle = np.where(is_single, left, (middle + losses.tails(middles - 0.5)) / 2)
            left, right = np.where(is_single, left, steps[:-1]), np.where(is_single, left, steps[1:])
        return cls(edges - low, np.array([left, 4 * middle - 3 * left - right, 2 * (left + right) - 4 * middle]))

    @property
    def chances(self) -> Array:
        """Those of paying anything."""
        return self.coefficients[0, 0]

    def variances(self, has_end: bool) -> Array:
        """Unless the payments end with the cells, a power tail goes on beyond them."""
        starts, widths = self.edges[:-1], np.diff(self.edges)
        areas, leanings = (np.tensordot(1 / (np.arange(3) + k), self.coefficients, 1) for k in (1, 2))
        mean, square = widths @ areas, 2 * (widths * starts) @ areas + 2 * widths**2 @ leanings
        if not has_end and starts[-1] > 0:
            before, last = self.coefficients[0, -1], self.coefficients[:, -1].sum(axis=0)
            power = np.log(before / last) / np.log(self.edges[-1] / starts[-1])
            square = square + np.where((last > 0) & (power > 2), 2 * last * self.edges[-1] ** 2 / (power - 2), 0.0)
        return np.maximum(square - mean**2, 0.0)

    def transform(self, s: Array) -> Array:
        """1 - E[exp(-sX)], as values of s × classes."""
        count = int(np.searchsorted(self.edges[:-1], _DAMPED / s.real.min()))
        starts, widths = self.edges[:count], np.diff(self.edges)[:count]
        turns = np.outer(s, widths)
        weights = _moments(turns) * (turns * np.exp(-np.outer(s, starts)))
        return np.sum(weights @ self.coefficients[:, :count], axis=0)

    def on_lattice(self, step: float, size: int, classes: slice) -> Array:
        """The mean of S over each of so many steps. It is the survival function of a lattice law of the same mean."""
        x = np.minimum(step * np.arange(size + 1), self.edges[-1])
        cells = np.minimum(np.searchsorted(self.edges, x, "right"), self.edges.size - 1) - 1
        own = self.coefficients[:, : cells[-1] + 1, classes if self.coefficients.shape[2] > 1 else slice(None)]
        widths = np.diff(self.edges)[: cells[-1] + 1]
        areas = widths[:, None] * np.tensordot(1 / np.arange(1, 4), own, 1)
        beyond, t = np.cumsum(areas[::-1], axis=0)[::-1], (x - self.edges[cells]) / widths[cells]
        beyond = beyond[cells]
        for k in range(3):
            beyond -= (widths[cells] * t ** (k + 1) / (k + 1))[:, None] * own[k, cells]
        return -np.diff(beyond, axis=0) / step


def _moments(a: Array) -> Array:
    """∫ t^k·exp(-at) dt from 0 to 1, for k = 0, 1 and 2: upwards for a large a, and downwards for a small one."""
    last, is_short = np.exp(-a), np.abs(a) < 0.5
    found = np.empty((3, *a.shape), a.dtype)
    found[0] = (1 - last) / a
    for k in (1, 2):
        found[k] = (k * found[k - 1] - last) / a
    short, ends = a[is_short], last[is_short]
    moment = np.zeros_like(short)
    for k in range(_TERMS, 0, -1):
        moment = (short * moment + ends) / k
        if k <= 3:
            found[k - 1][is_short] = moment
    return found


def _edges(losses: Laws, coarseness: float) -> Array:
    """Losses that lie close together wherever any class has its bulk, and wider apart towards 0 and in the far tail."""
    law, ones = losses.law, np.ones(losses.count)
    centres, spreads = (x * ones for x in law.locate())
    low = np.log(np.min(centres * losses.multipliers * np.exp(-6 * np.minimum(spreads, 0.6))))
    above = np.exp(law.log_tails(0 * ones)[1])
    far, last = (
        np.log(
            np.clip(np.nanmax(law.quantile(tail * above, upper=True) * losses.multipliers), np.exp(low + 1), _LARGEST)
        )
        for tail in (_FAR_TAIL, _LAST_TAIL)
    )
    spacing = max(min(_SPACING, np.min(spreads) / _CELLS_IN_SPREAD), (far - low) / _MOST_CELLS)
    stretches = [
        (low - _LOW_REACH, low, _LOW_SPACING),
        (low, far, spacing),
        (far, max(last, far + spacing), spacing * _FAR_SPACING / _SPACING),
    ]
    logs = [np.linspace(start, end, int((end - start) / (gap * coarseness)) + 2) for start, end, gap in stretches]
    return np.exp(np.unique(np.concatenate(logs)))
