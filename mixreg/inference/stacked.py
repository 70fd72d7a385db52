"""The influence of each row on a balanced fit, from the stacked estimating equations of its stages.

To first order, an estimate less its target is the weighted sum of the rows' influences. Let V be a stage's inverse
information and s a row's score there. For the mean, with P the matrix `keeping_total`, d the move that adds 1 to its
predictor and G the gradient of the fitted total:

    "total"   m = P·V₁s₁ + d (y - E[y]) / G'd
    "glm"     m = V₁s₁

The shapes then answer to the mean through the likelihood's Hessian H:

    influence = m + V₂(s₂ + H·m)

Any sandwich takes these influences as its scores.
"""

from dataclasses import dataclass

import numpy as np

from ..fitting.balance import Balance, expected, keeping_total, total_slope
from ..fitting.estimate import Estimate
from ..fitting.problem import Problem
from ..fitting.rows import Block
from ..fitting.sweep import Sweep, evaluate
from ..special.types import Array
from .covariance import Sandwich, square_root


@dataclass(frozen=True)
class Influences:
    """Gives each row's influence on `theta`, not weighted: coordinates × rows."""

    kind: str
    first: Sweep
    last: Sweep
    #: The matrices that take the first stage's scores and the last one's, and the residual, to the influence.
    from_first: Array
    from_last: Array
    from_residual: Array

    @classmethod
    def of(cls, estimate: Estimate, balance: Balance) -> "Influences":
        problem, first = estimate.problem, balance.first
        from_last = balance.shapes_root @ balance.shapes_root.T
        with_shapes = np.eye(problem.size) + from_last @ evaluate(problem, estimate.theta).hessian
        if balance.kind == "glm":
            to_mean, from_residual = np.eye(problem.size)[:, problem.slices[0]], np.zeros(problem.size)
        else:
            slope, level = total_slope(problem, estimate.theta), problem.level_direction(0)
            to_mean, from_residual = keeping_total(problem, slope), with_shapes @ level / (slope @ level)
        from_first = with_shapes @ to_mean @ first.root @ first.root.T
        with np.errstate(all="ignore"):
            sweeps = Sweep.at(first.problem, first.theta), Sweep.at(problem, estimate.theta)
        return cls(balance.kind, *sweeps, from_first, from_last, from_residual)

    def __call__(self, block: Block) -> Array:
        if self.kind == "glm":
            return self.last.row_scores(block, self.from_last) + glm_scores(self.first, block, self.from_first)
        influence = self.last.row_scores(block, self.from_last) + self.first.row_scores(block, self.from_first)
        prepared, predictors = self.last.prepare(block)
        return influence + np.outer(self.from_residual, prepared.y - expected(self.last.problem, predictors))


def glm_scores(sweep: Sweep, block: Block, matrix: Array) -> Array:
    """`matrix` times each row's quasi-score. An average of several values counts for that many."""
    scores = sweep.row_scores(Block(block.y, block.designs[:1], block.offset), matrix)
    return scores if block.var_weights is None else scores * block.var_weights


def stacked_root(estimate: Estimate, balance: Balance, sandwich: Sandwich, problem: Problem) -> Array:
    """A matrix whose product with its transpose is the covariance of a balanced estimate of `problem`."""
    covariance = sandwich.meat(problem.rows, Influences.of(estimate, balance), problem.free.shape[1])
    scale = np.sqrt(np.abs(covariance.diagonal()))  # an unsettled direction can dwarf the others
    unit = np.where(scale > 0, scale, 1.0)
    return scale[:, None] * square_root(covariance / unit / unit[:, None])
