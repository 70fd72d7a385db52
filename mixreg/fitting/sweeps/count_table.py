"""A table for counts: with constant shapes, each count's likelihood is a smooth function of the mean's predictor."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ...distributions.kernels import Poisson
from ...families.base import Family
from ...special.table import Curves
from ...special.types import Array, Value
from ..problems.problem import Problem
from ..problems.rows import Block
from .row_table import TOLERANCE, Keys, RowTable, Split, has_constant_shapes, keys_of, stacked

_WORTH_IT = 15_000  # rows
_ROWS_A_PANEL = 300  # building a panel costs as much as evaluating a third of these in the cheapest law
_MOST_PANELS = 3_600  # for all the terms together: 7 MB, which fits in a cache and is quick to send to a worker
_OUTLIERS = 0.002  # the share of predictors at each end that may lie too far out to cover


def columns_of_counts(family: Family, keys: Keys, shapes: list[Value], y: Array, eta: Array) -> Array:
    """log f, and its first and second derivatives."""
    return stacked(family.law(family.variables([eta, *shapes])).logpdf(y), keys)


class CountTable(RowTable):
    """A table for each count below `counts`, for predictors from `low` to `low` + `span`.

    Rows outside it are evaluated directly, so its extent decides the speed and not the answer.
    """

    def __init__(self, problem: Problem, shapes: list[Value], counts: int, low: float, span: int) -> None:
        self.keys = keys_of(problem)
        columns = partial(columns_of_counts, problem.family, self.keys, shapes)
        self.table = Curves(columns, counts, low, span, np.ones(len(self.keys)), TOLERANCE)

    @classmethod
    def build(cls, problem: Problem, coefficients: Array, reach: float = 0.0, passes: int = 1) -> CountTable | None:
        """The table at these coefficients, or None where it does not apply or does not pay.

        It leaves room for every predictor to move by `reach`.
        """
        readings = passes * problem.rows.count
        if readings < _WORTH_IT or not problem.family.traits.has_count_table or not has_constant_shapes(problem):
            return None
        sample = problem.rows.sample
        eta, *shapes = problem.predictors(sample, coefficients)
        if isinstance(problem.family.law([eta, *shapes]), Poisson):  # it costs no more than reading a table
            return None
        least, lower, upper, most = np.quantile(eta, [0, _OUTLIERS, 1 - _OUTLIERS, 1])
        if not np.isfinite(most - least):
            return None
        # Room for the extremes of many more rows than these.
        margin = 0.25 * (upper - lower)
        low = max(least, lower - margin) - margin
        high = min(most, upper + margin) + margin
        span = math.floor(high - low + 2 * reach) + 1
        affordable = min(readings // _ROWS_A_PANEL, _MOST_PANELS // len(keys_of(problem))) // span
        counts = int(min(2 * sample.y.max() + 4, affordable))
        if np.mean((sample.y < counts) & (sample.y == np.floor(sample.y))) < 0.5:
            return None
        return cls(problem, [np.ravel(shape)[0] for shape in shapes], counts, (low + high - span) / 2, span)

    def _split(self, block: Block, eta: Value, each: Sequence[int], summed: Sequence[int]) -> Split:
        y, eta = np.broadcast_arrays(block.y, eta)
        values, sums = self.table.split(y.ravel(), eta.ravel(), each, summed, block.weights)
        return Split(values.reshape(len(each), *y.shape), sums)
