"""Straightening the ridge on which a parameter grows as the latent scale shrinks.

As a tail grows too heavy for a mean, the bulk of τ falls towards 0 and the drift rises in proportion. Newton's
method would crawl along that curve, so there it moves in the drift times the mode of τ.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...special.types import Array
from ..problems.problem import Problem

_SMALL_LOG_SCALE = -1.0  # the mode of log τ below which the ridge bends enough to matter


class ScaleRidge(NamedTuple):
    """The ridge through one point."""

    problem: Problem
    #: The coordinates that grow.
    span: slice
    #: The mode of log τ, with its gradient and Hessian in `theta`.
    log_scale: float
    slope: Array
    bend: Array

    @classmethod
    def at(cls, problem: Problem, theta: Array) -> ScaleRidge | None:
        """None unless the bulk of τ is small, and a predictor is free to grow in proportion."""
        rescaling = problem.family.traits.rescaling
        if not rescaling.multiplied:
            return None
        if problem.is_sparse:  # its matrices are dense, so a wide problem goes the long way
            return None
        span, levels = problem.slices[rescaling.multiplied[0]], problem.levels(theta)
        if problem.tied[span].any() or not rescaling.log_scale(levels) < _SMALL_LOG_SCALE:
            return None
        mode = rescaling.log_scale(problem.family.variables(levels))
        slope, bend = np.zeros(problem.size), np.zeros((problem.size, problem.size))
        for j, value in mode.grad.items():
            slope += value * problem.level_direction(j)
        for (i, j), value in mode.hess.items():
            part = value * np.outer(problem.level_direction(i), problem.level_direction(j))
            bend += part if i == j else part + part.T
        return cls(problem, span, mode.value, slope, bend)

    def curvature(self, theta: Array, score: Array) -> Array:
        """What the change of coordinates adds to the information."""
        pull = np.zeros(theta.size)
        pull[self.span] = score[self.span]
        cross = np.outer(self.slope, pull)
        return cross + cross.T + (pull @ theta) * (np.outer(self.slope, self.slope) + self.bend)

    def moved(self, theta: Array, delta: Array) -> Array:
        """The point that a move along the tangent `delta` reaches."""
        point = theta + delta
        point[self.span] += theta[self.span] * (self.slope @ delta)
        log_scale = self.problem.family.traits.rescaling.log_scale(self.problem.levels(point))
        point[self.span] *= np.exp(self.log_scale - log_scale)
        return point
