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

from ..fitting.balance.mean import expected, keeping_total, total_slope
from ..fitting.balance.stages import Balance, first_stage, glm_nobs, glm_rows, glm_weights
from ..fitting.estimates.estimate import Estimate
from ..fitting.objectives.choice import objective_of
from ..fitting.problems.problem import Problem
from ..fitting.problems.rows import Block
from ..fitting.search.smoothing import design_effect, dispersion
from ..fitting.sweeps.sweep import Sweep
from ..linalg.design import Design, Matrix, scaled, some_columns, stacked
from ..special.types import Array, Value
from .covariance import Sandwich, outer_products, square_root
from .smooths import prior_root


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
        return cls(balance.kind, first, last, ~first_stage(estimate.problem, balance.kind))

    def terms(self, block: Block) -> Design:
        """The first stage's scores, the last one's, and the residual, not weighted: equations × rows."""
        prepared, predictors = self.last.prepare(block)
        return self._stack(block, prepared, predictors, self.last.row_slopes(prepared, predictors, first=1))

    def _stack(self, block: Block, prepared: Block, predictors: list[Value], slopes: dict[int, Value]) -> Design:
        last = some_columns(self.last.design_scores(prepared, slopes), self.shapes)
        if self.kind == "total":
            residual = prepared.in_totals(prepared.y - expected(self.last.problem, predictors))
            return stacked([self.first.prepared_scores(block), last, residual])
        family = self.last.problem.family
        first, counts = self.first.prepared_scores(glm_rows(family, block)), glm_weights(family, block)
        return stacked([scaled(first, counts) if np.ndim(counts) else first, last])

    def meat_and_hessian(self, block: Block) -> tuple[Array, Matrix]:
        """For independent rows, the meat of `terms` and the shapes' rows of the Hessian, from one pass."""
        prepared, predictors = self.last.prepare(block)
        found = self.last.row_terms(prepared, predictors)
        terms = self._stack(block, prepared, predictors, {j: x for j, x in found.grad.items() if j > 0})
        hessian = self.last.contract(prepared, {pair: x for pair, x in found.hess.items() if pair != (0, 0)})
        return outer_products(terms, block), self.last.transform.T @ hessian @ self.last.transform

    def _responses(self, estimate: Estimate, balance: Balance, hessian: Matrix) -> list[Array]:
        """How `theta` answers to the first stage's score in its own `theta`, the last one's, and any residual."""
        problem, first = estimate.problem, balance.first
        last_inverse = balance.shapes_root @ balance.shapes_root.T
        first_inverse = first.root @ first.root.T
        with_shapes = np.eye(problem.size) + last_inverse @ hessian
        if self.kind == "glm":
            return [with_shapes[:, problem.slices[0]] @ first_inverse, last_inverse]
        slope, level = total_slope(problem, estimate.theta), problem.level_direction(0)
        of_first = with_shapes @ keeping_total(problem, slope) @ first_inverse
        return [of_first, last_inverse, with_shapes @ level / (slope @ level)]

    def to_influence(self, estimate: Estimate, balance: Balance, hessian: Matrix) -> Array:
        """The matrix that takes `terms` to the influence on `theta`."""
        of_first, of_last, *of_residual = self._responses(estimate, balance, hessian)
        from_last = (of_last @ self.last.transform.T)[:, self.shapes]
        return np.column_stack([of_first @ self.first.transform.T, from_last, *of_residual])

    def from_smooths(self, estimate: Estimate, balance: Balance, hessian: Matrix, robust: Array) -> Array:
        """The covariance that the smooths' own variance adds to `robust`, which makes up for the bias of smoothing."""
        of_first, of_last, *_ = self._responses(estimate, balance, hessian)
        first, problem = balance.first, estimate.problem
        if self.kind == "total":
            root = (of_first + of_last) @ prior_root(problem, first.root, robust, design_effect(problem)).T
        else:
            mean = problem.slices[0]
            scale = dispersion(first.problem, first.theta, glm_nobs(problem))
            of_mean = prior_root(first.problem, first.root, robust[mean, mean], scale)
            of_shapes = prior_root(problem, balance.shapes_root, robust, design_effect(problem))
            root = np.hstack([of_first @ of_mean.T, of_last @ of_shapes.T])
        return root @ root.T


def influences(estimate: Estimate, balance: Balance, block: Block) -> Array:
    """Each row's influence on `theta`, not weighted: coordinates × rows."""
    stages = _Stages.of(estimate, balance)
    hessian = objective_of(estimate.problem).evaluate(estimate.theta).hessian
    return stages.to_influence(estimate, balance, hessian) @ stages.terms(block)


def stacked_root(estimate: Estimate, balance: Balance, sandwich: Sandwich, problem: Problem) -> Array:
    """A matrix whose product with its transpose is the covariance of a balanced estimate of `problem`."""
    stages = _Stages.of(estimate, balance)
    parameters = problem.moves.shape[1]
    if type(sandwich) is Sandwich:
        meat, hessian = problem.rows.total(stages.meat_and_hessian)
        matrix = stages.to_influence(estimate, balance, hessian)
        covariance = sandwich.factor(problem.rows.nobs, parameters) * matrix @ meat @ matrix.T
    else:
        hessian = objective_of(estimate.problem).evaluate(estimate.theta).hessian
        matrix = stages.to_influence(estimate, balance, hessian)
        covariance = sandwich.meat_of(matrix, problem.rows, stages.terms, parameters)
    if problem.is_penalised:
        covariance = covariance + stages.from_smooths(estimate, balance, hessian, covariance)
    return square_root(covariance)
