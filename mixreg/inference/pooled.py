"""The law of the response in a row that is drawn at random: the weighted average of all the rows' laws."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..families.base import Family
from ..families.observation import log_probability
from ..fitting.estimates.estimate import Estimate
from ..fitting.problems.rows import Block
from ..special.types import Array, Value

_CELLS = 1500
_FINER = 8  # how many more cuts the mean's predictor gets than any other column, since a law can be narrow in it


def _position(values: Array) -> Array:
    """A place in [0, 1] for each value, half by rank and half by size, so that no cell is full or long."""
    distinct, codes = np.unique(values, return_inverse=True)
    finite = distinct[np.isfinite(distinct)]
    sizes = np.clip(distinct, finite[0], finite[-1]) if finite.size else np.zeros(distinct.size)
    by_size = (sizes - np.min(sizes)) / (np.ptp(sizes) or 1)
    indices = (np.linspace(0, 1, distinct.size) + by_size) / 2
    return np.where(np.isinf(distinct), np.sign(distinct) + (distinct > 0), indices)[codes]  # ±∞ stays apart


def _cells(columns: list[Value], count: int) -> Array:
    """Number the rows so that those of one number are alike in every column. The rows' order plays no part."""
    positions = {j: _position(x) for j, x in enumerate(columns) if np.ndim(x) and np.any(x != x[0])}
    for cuts in [2.0**40, *(_CELLS / _FINER * 0.7 ** np.arange(30))]:  # the first keeps distinct rows apart
        codes = np.zeros(count, dtype=np.intp)
        for j, position in positions.items():
            own = np.unique(np.floor(position * cuts * (1 if j else _FINER)), return_inverse=True)[1]
            codes = np.unique(codes * count + own, return_inverse=True)[1]
        if codes.max() < _CELLS:
            break
    return codes


@dataclass(frozen=True)
class Pooled:
    """Σ wᵢ·Lᵢ, where Lᵢ is row i's law given that its response lies in a window.

    Of many rows, those with nearly the same predictors and window are merged at their weighted mean. Every row counts,
    and the error is of the second order in the width of a cell.
    """

    family: Family
    predictors: list[Value]
    lower: Array
    upper: Array
    #: Each cell's weight, over the probability of its window.
    weights: Array

    @classmethod
    def of(cls, estimate: Estimate, block: Block, window: tuple[Array, Array] | None, weights: Array) -> Pooled:
        problem, ends = estimate.problem, np.full(block.y.size, np.inf)
        columns = [*problem.predictors(block, estimate.coefficients), *(window or (-ends, ends))]
        codes = _cells(columns, block.y.size)
        totals = np.bincount(codes, weights)
        first = np.unique(codes, return_index=True)[1]

        def centres(x: Array) -> Array:  # about a member, so that a bound that a cell shares is kept exactly
            return x[first] + np.bincount(codes, weights * np.nan_to_num(x - x[first][codes])) / totals

        with np.errstate(all="ignore"):
            *predictors, lower, upper = (centres(x) if np.ndim(x) else x for x in columns)
            if block.trials is not None:  # they are whole numbers, and must stay so
                predictors[-1] = np.round(predictors[-1])
            predictors = problem.on_default_link(predictors)
            if window is not None:
                totals = totals / np.exp(log_probability(problem.family, predictors, lower, upper))
        return cls(problem.family, predictors, lower, upper, np.where(np.isfinite(totals), totals, 0.0))

    def density(self, values: Array) -> Array:
        """The density at each value, or the probability of one that has its own."""
        with np.errstate(all="ignore"):
            law, size = self.family.law(self.predictors), self.weights.size
            inside = (self.lower <= values[:, None]) & (values[:, None] <= self.upper)
            return np.where(inside, np.exp([law.logpdf(np.full(size, y)) for y in values]), 0.0) @ self.weights

    def probabilities(self, edges: Array) -> Array:
        """The probability above each edge and up to the next."""
        with np.errstate(all="ignore"):
            law = self.family.law(self.predictors)
            floor = np.nextafter(self.lower, -np.inf)
            tails = np.exp([law.log_tails(np.clip(edge, floor, self.upper)) for edge in edges])
        cdf, sf = tails[:, 0], tails[:, 1]
        return np.where(cdf[1:] < 0.5, np.diff(cdf, axis=0), -np.diff(sf, axis=0)) @ self.weights
