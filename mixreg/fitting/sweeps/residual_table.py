"""A table for continuous responses: with constant shapes, a row's likelihood is a smooth function of one residual."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...families.base import Family
from ...families.traits import Residual
from ...special.jet import Jet
from ...special.table import PANEL, Table
from ...special.types import Array, Value
from ..problems.problem import Problem
from ..problems.rows import Block
from .row_table import TOLERANCE, Keys, RowTable, Split, has_constant_shapes, keys_of, stacked

_PIECES = 24 * PANEL
_WORTH_IT = 15_000  # rows; at worst, building the table costs as much as evaluating half of these


def _columns(family: Family, form: Residual, keys: Keys, shapes: list[Value], residual: Array) -> Array:
    """The tabulated part of log f, and its first and second derivatives."""
    y = form.response(residual)
    terms: Jet = family.law(family.variables([np.float64(0.0), *shapes])).logpdf(y)
    return stacked(terms - form.split(y, 0.0)[1], keys)


class ResidualTable(RowTable):
    """A table in the residual, over a range that `landmarks` suggest: a sample's least, quartiles and most."""

    def __init__(self, problem: Problem, form: Residual, shapes: list[Value], landmarks: Array) -> None:
        family, self.form, self.keys = problem.family, form, keys_of(problem)
        least, lower, upper, most = landmarks
        spread = upper - lower
        # Room for the extremes of many more rows than these, but not for a Cauchy tail.
        low = max(least - 0.8 * (lower - least), lower - 15 * spread)
        high = min(most + 0.8 * (most - upper), upper + 15 * spread)
        unit = {j: 1 / spread if j == 0 or family.parameters[j].has_unit else 1.0 for j in family.active}
        units = np.array([np.prod([unit[j] for j in key]) for key in self.keys])
        columns = partial(_columns, family, form, self.keys, shapes)
        self.table = Table(columns, low, high, _PIECES, units, TOLERANCE, panels=True)

    @classmethod
    def build(cls, problem: Problem, coefficients: Array, passes: int = 1) -> ResidualTable | None:
        """The table at these coefficients, or None where it does not apply or does not pay."""
        form = problem.family.traits.residual
        if passes * problem.rows.count < _WORTH_IT or form is None or not has_constant_shapes(problem):
            return None
        sample = problem.rows.sample
        eta, *shapes = problem.predictors(sample, coefficients)
        landmarks = np.quantile(form.split(sample.y, eta)[0], [0, 0.25, 0.75, 1])
        if not 0 < landmarks[2] - landmarks[1] < np.inf:
            return None
        return cls(problem, form, [np.ravel(shape)[0] for shape in shapes], landmarks)

    def _split(self, block: Block, eta: Value, each: Sequence[int], summed: Sequence[int]) -> Split:
        residual, rest = self.form.split(block.y, eta)
        values, sums = self.table.split(residual.ravel(), each, summed, block.weights)
        return Split(values.reshape(len(each), *residual.shape), sums, rest)
