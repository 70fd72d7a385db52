"""The fast path: with constant shapes, a row's likelihood is a smooth function of one residual."""

from __future__ import annotations

from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from ..families.base import Family
from ..families.traits import Residual
from ..special.jet import Jet
from ..special.table import Table
from ..special.types import Array, Value
from .problem import Problem
from .rows import Block

_PIECES = 1_536
_WORTH_IT = 30_000  # rows; building the table costs as much as evaluating a quarter of these


def _keys(predictors: list[int]) -> list[tuple[int, ...]]:
    """The derivatives to tabulate, with () for the value. Those in the mean's predictor come first."""
    keys = [(), *((j,) for j in predictors), *combinations_with_replacement(predictors, 2)]
    return sorted(keys, key=lambda key: 0 not in key)


def _columns(
    family: Family, form: Residual, keys: list[tuple[int, ...]], shapes: list[Value], residual: Array
) -> Array:
    """The tabulated part of log f, and its first and second derivatives."""
    y = form.response(residual)
    terms = family.law(family.variables([np.float64(0.0), *shapes])).logpdf(y)
    found = {(): terms.value - form.split(y, 0.0)[1], **{(j,): x for j, x in terms.grad.items()}, **terms.hess}
    return np.array(np.broadcast_arrays(*(found.get(key, 0.0) for key in keys)))


class ResidualTable:
    """Each row's log-likelihood and derivatives, at fixed shapes, by interpolation."""

    def __init__(self, problem: Problem, form: Residual, shapes: list[Value], residuals: Array) -> None:
        family, self.form, self.keys = problem.family, form, _keys(problem.varying)
        least, lower, upper, most = np.quantile(residuals, [0, 0.25, 0.75, 1])
        spread = upper - lower
        # Room for the extremes of many more rows than these, but not for a Cauchy tail.
        low = max(least - 0.8 * (lower - least), lower - 15 * spread)
        high = min(most + 0.8 * (most - upper), upper + 15 * spread)
        unit = {j: 1 / spread if j == 0 or family.parameters[j].has_unit else 1.0 for j in family.active}
        units = np.array([np.prod([unit[j] for j in key]) for key in self.keys])
        self.table = Table(
            partial(_columns, family, form, self.keys, shapes), low, high, _PIECES, units, tolerance=5e-10
        )

    @classmethod
    def build(cls, problem: Problem, coefficients: Array) -> ResidualTable | None:
        """The table at these coefficients, or None where it does not apply or does not pay."""
        family, form = problem.family, problem.family.traits.residual
        if problem.rows.count < _WORTH_IT or problem.link is not None or form is None:
            return None
        if not all(problem.is_constant(j) for j in family.active if j > 0):
            return None
        sample = problem.rows.sample
        eta, *shapes = problem.predictors(sample, coefficients)
        residuals = form.split(sample.y, eta)[0]
        if not 0 < np.subtract(*np.quantile(residuals, [0.75, 0.25])) < np.inf:
            return None
        return cls(problem, form, [np.ravel(shape)[0] for shape in shapes], residuals)

    def slopes(self, block: Block, eta: Value, predictors: list[int]) -> dict[int, Value]:
        """Each row's first derivatives in some of the predictors."""
        table = self.table.only([self.keys.index((j,)) for j in predictors])
        return dict(zip(predictors, table(self.form.split(block.y, eta)[0]), strict=True))

    def __call__(self, block: Block, eta: Value, summed: bool) -> Jet:
        """If the terms are only to be `summed`, those that no design multiplies are given as their mean."""
        residual, rest = self.form.split(block.y, eta)
        count = sum(0 in key for key in self.keys) if summed else len(self.keys)
        values, sums = self.table.split(residual, count, block.weights)
        means = sums / (block.y.size if block.weights is None else block.weights.sum())
        terms = dict(zip(self.keys, [*values, *means], strict=True))
        grad = {key[0]: x for key, x in terms.items() if len(key) == 1}
        return Jet(terms[()] + rest, grad, {(key[0], key[1]): x for key, x in terms.items() if len(key) == 2})
