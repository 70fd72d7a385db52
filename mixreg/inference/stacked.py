"""The influence of each row on a balanced fit, from the stacked estimating equations of its stages.

To first order, an estimate less its target is the weighted sum of the rows' influences. Let V be a stage's inverse
information and s a row's score there. For the mean, with P the matrix `keeping_total`, d the move that adds 1 to its
predictor and G the gradient of the fitted total:

    "total"   m = P·V₁s₁ + d (y - E[y]) / G'd
    "glm"     m = V₁s₁

The shapes then answer to the mean through the likelihood's Hessian H:

    influence = m + V₂(s₂ + H·m)

That is one matrix times the row's stacked terms (s₁, s₂, y - E[y]), so any sandwich of those gives the covariance.
"""

from dataclasses import dataclass

import numpy as np

from ..fitting.balance import Balance, expected, in_mean, keeping_total, total_slope
from ..fitting.design import Design, Matrix, scaled, some_columns, stacked
from ..fitting.estimate import Estimate
from ..fitting.problem import Problem
from ..fitting.rows import Block
from ..fitting.sweep import Sweep, evaluate
from ..special.types import Array, Value
from .covariance import Sandwich, outer_products, square_root


@dataclass(frozen=True)
class _Stages:
    """A row's terms in the equations of every stage."""

    kind: str
    first: Sweep
    last: Sweep
    #: The coordinates that the last stage fits.
    shapes: Array

    @classmethod
    def of(cls, estimate: Estimate, balance: Balance) -> "_Stages":
        with np.errstate(all="ignore"):
            first, last = (Sweep.at(stage.problem, stage.theta) for stage in (balance.first, estimate))
        return cls(balance.kind, first, last, ~in_mean(estimate.problem))

    def terms(self, block: Block) -> Design:
        """The first stage's scores, the last one's, and the residual, not weighted: equations × rows."""
        prepared, predictors = self.last.prepare(block)
        return self._stack(block, prepared, predictors, self.last.row_slopes(prepared, predictors, first=1))

    def _stack(self, block: Block, prepared: Block, predictors: list[Value], slopes: dict[int, Value]) -> Design:
        last = some_columns(self.last.design_scores(prepared, slopes), self.shapes)
        if self.kind == "total":
            residual = prepared.y - expected(self.last.problem, predictors)
            return stacked([self.first.prepared_scores(block), last, residual])
        # An average of several values counts for that many.
        first = self.first.prepared_scores(Block(block.y, block.designs[:1], block.offset))
        return stacked([first if block.var_weights is None else scaled(first, block.var_weights), last])

    def meat_and_hessian(self, block: Block) -> tuple[Array, Matrix]:
        """For independent rows, the meat of `terms` and the shapes' rows of the Hessian, from one pass."""
        prepared, predictors = self.last.prepare(block)
        found = self.last.row_terms(prepared, predictors)
        terms = self._stack(block, prepared, predictors, {j: x for j, x in found.grad.items() if j > 0})
        hessian = self.last.contract(prepared, {pair: x for pair, x in found.hess.items() if pair != (0, 0)})
        return outer_products(terms, block), self.last.transform.T @ hessian @ self.last.transform

    def to_influence(self, estimate: Estimate, balance: Balance, hessian: Matrix) -> Array:
        """The matrix that takes `terms` to the influence on `theta`."""
        problem, first = estimate.problem, balance.first
        last_inverse = balance.shapes_root @ balance.shapes_root.T
        from_last = (last_inverse @ self.last.transform.T)[:, self.shapes]
        from_scores = first.root @ first.root.T @ self.first.transform.T
        with_shapes = np.eye(problem.size) + last_inverse @ hessian
        if self.kind == "glm":
            return np.column_stack([with_shapes[:, problem.slices[0]] @ from_scores, from_last])
        slope, level = total_slope(problem, estimate.theta), problem.level_direction(0)
        from_first = with_shapes @ keeping_total(problem, slope) @ from_scores
        return np.column_stack([from_first, from_last, with_shapes @ level / (slope @ level)])


def influences(estimate: Estimate, balance: Balance, block: Block) -> Array:
    """Each row's influence on `theta`, not weighted: coordinates × rows."""
    stages = _Stages.of(estimate, balance)
    return stages.to_influence(estimate, balance, evaluate(estimate.problem, estimate.theta).hessian) @ stages.terms(
        block
    )


def stacked_root(estimate: Estimate, balance: Balance, sandwich: Sandwich, problem: Problem) -> Array:
    """A matrix whose product with its transpose is the covariance of a balanced estimate of `problem`."""
    stages = _Stages.of(estimate, balance)
    parameters = problem.moves.shape[1]
    if type(sandwich) is Sandwich:
        meat, hessian = problem.rows.total(stages.meat_and_hessian)
        matrix = stages.to_influence(estimate, balance, hessian)
        return square_root(sandwich.factor(problem.rows.nobs, parameters) * matrix @ meat @ matrix.T)
    matrix = stages.to_influence(estimate, balance, evaluate(estimate.problem, estimate.theta).hessian)
    return square_root(sandwich.meat_of(matrix, problem.rows, stages.terms, parameters))
