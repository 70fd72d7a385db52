"""The fast path: with constant shapes, a row's likelihood is a smooth function of one residual."""

from __future__ import annotations

from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from ..families.base import Family
from ..special.jet import Jet
from ..special.table import Table
from ..special.types import Array, Value
from .problem import Problem

_PIECES = 1_536
_WORTH_IT = 30_000  # rows; building the table costs as much as evaluating a quarter of these


def _pairs(family: Family) -> list[tuple[int, int]]:
    return list(combinations_with_replacement(family.active, 2))


def _columns(family: Family, shapes: list[Value], residual: Array) -> Array:
    """The tabulated part of log f, then its first and second derivatives."""
    y = family.at_residual(residual)
    terms = family.law(family.variables([np.float64(0.0), *shapes])).logpdf(y)
    columns = [terms.value - family.residual(y, 0.0)[1]]
    columns += [terms.grad.get(j, 0.0) for j in family.active]
    columns += [terms.hess.get(pair, 0.0) for pair in _pairs(family)]
    return np.array(np.broadcast_arrays(*columns))


class ResidualTable:
    """Each row's log-likelihood and derivatives, at fixed shapes, by interpolation."""

    def __init__(self, family: Family, shapes: list[Value], residuals: Array) -> None:
        self.family = family
        least, lower, upper, most = np.quantile(residuals, [0, 0.25, 0.75, 1])
        spread = upper - lower
        # Room for the extremes of many more rows than these, but not for a Cauchy tail.
        low = max(least - 0.8 * (lower - least), lower - 15 * spread)
        high = min(most + 0.8 * (most - upper), upper + 15 * spread)
        unit = {j: 1 / spread if j == 0 or family.parameters[j].has_unit else 1.0 for j in family.active}
        units = np.array([1.0, *unit.values(), *(unit[i] * unit[j] for i, j in _pairs(family))])
        self.table = Table(partial(_columns, family, shapes), low, high, _PIECES, units)

    @classmethod
    def build(cls, problem: Problem, coefficients: Array) -> ResidualTable | None:
        """The table at these coefficients, or None where it does not apply or does not pay."""
        family = problem.family
        if problem.rows.count < _WORTH_IT or problem.link is not None or not family.has_residual:
            return None
        if not all(problem.is_constant(j) for j in family.active if j > 0):
            return None
        sample = problem.rows.sample
        eta, *shapes = problem.predictors(sample, coefficients)
        residuals = family.residual(sample.y, eta)[0]
        if not 0 < np.subtract(*np.quantile(residuals, [0.75, 0.25])) < np.inf:
            return None
        return cls(family, [np.ravel(shape)[0] for shape in shapes], residuals)

    def __call__(self, y: Array, eta: Value) -> Jet:
        residual, rest = self.family.residual(y, eta)
        value, *derivatives = self.table(residual)
        active = self.family.active
        grad = dict(zip(active, derivatives, strict=False))
        return Jet(value + rest, grad, dict(zip(_pairs(self.family), derivatives[len(active) :], strict=True)))
