"""The maximum of a quadratic model that has kinks: the bounds of monotone curves, and a lasso's corners at 0.

For the score g and a positive information I, the step δ maximises

    g'δ - δ'Iδ/2 - Σ cⱼ|zⱼ + δⱼ|    subject to    s + Aδ ≥ 0,

where z is the present point, c its costs, and s the present slack of the bounds A. Once the sign of each zⱼ + δⱼ is
guessed, the lasso is linear, so the guesses are mended in turn, with dense algebra on the coordinates that are not 0.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...linalg.inequalities import shortest_above
from ...special.types import Array
from ..problems.problem import Problem

_RESTING = 1e-6  # a slack, in the unit of the moves, that counts as none
_TIE = 1e-10  # relative: by how much a slope must beat its cost, for a coordinate to leave 0
_DAMPING = 1e-11  # added to the information, since a lasso's columns may be collinear
_LEAST_EIGENVALUE = 1e-14


class Kinks(NamedTuple):
    """Those of a problem at one point, in some moves. A coordinate that has a cost is a move of its own."""

    theta: Array
    moves: Array
    bounds: Array
    slack: Array
    costs: Array
    position: Array

    @classmethod
    def at(cls, problem: Problem, theta: Array, moves: Array) -> Kinks | None:
        """None if it has none."""
        if not problem.has_kinks:
            return None
        lengths = np.linalg.norm(problem.bounds @ moves, axis=1)
        bounds = problem.bounds[lengths > 1e-10 * np.abs(moves).max(initial=0.0)]  # constraints hold the others
        position = (theta * (problem.costs > 0)) @ moves / np.sum(moves**2, axis=0)
        return cls(theta, moves, bounds @ moves, np.maximum(bounds @ theta, 0), problem.costs @ np.abs(moves), position)

    def cost_of(self, step: Array) -> float:
        """What the step adds to the lasso's penalty."""
        return float(self.costs @ (np.abs(self.position + step) - np.abs(self.position)))

    def delta(self, step: Array) -> Array:
        """The step as a move of `theta`, which lands on 0 exactly where it should."""
        lands = np.abs(self.moves) @ ((self.costs > 0) & (self.position + step == 0)) > 0
        return np.where(lands, -self.theta, self.moves @ step)

    def face(self, step: Array) -> Array:
        """Columns that span the steps which leave alone each kink that both the point and `step` rest on."""
        unit = _RESTING * np.linalg.norm(self.bounds, axis=1)
        resting = self.bounds[(self.slack < unit) & (self.slack + self.bounds @ step < unit)]
        is_tied, is_idle = resting.any(axis=0), (self.costs > 0) & (self.position == 0) & (step == 0)
        identity = np.eye(step.size)
        tied = identity[:, is_tied] @ linalg.null_space(resting[:, is_tied]) if is_tied.any() else identity[:, :0]
        return np.hstack([identity[:, ~is_tied & ~is_idle], tied])

    def best_step(self, information: Array, score: Array, held: dict[int, float]) -> Array:
        """The maximum, with some entries of the step `held` at given values."""
        step, is_held = np.zeros(score.size), np.isin(np.arange(score.size), list(held))
        step[list(held)] = list(held.values())
        signs, has_cost = np.sign(self.position), self.costs > 0
        for _ in range(20 + 10 * np.count_nonzero(has_cost)):
            is_moving = ~is_held & (~has_cost | (signs != 0))
            aim = self._with_signs(information, score - signs * self.costs, step, is_moving)
            crosses = np.flatnonzero(has_cost & (signs * (self.position + aim) < 0))
            if crosses.size:  # go as far as the first that reaches 0
                shares = (self.position + step)[crosses] / (step - aim)[crosses]
                step, first = step + shares.min() * (aim - step), crosses[shares == shares.min()]
                step[first], signs[first] = -self.position[first], 0.0
                continue
            step, slopes = aim, score - information @ aim
            leaves = has_cost & ~is_held & (signs == 0) & (np.abs(slopes) > self.costs * (1 + _TIE))
            if not leaves.any():
                break
            signs[leaves] = np.sign(slopes[leaves])
        return step

    def _with_signs(self, information: Array, score: Array, step: Array, is_moving: Array) -> Array:
        """The maximum of a smooth model within the bounds, in some entries of `step`."""
        aim = np.where(is_moving, 0.0, step)
        own, pull = information[np.ix_(is_moving, is_moving)], (score - information @ aim)[is_moving]
        own[np.diag_indices_from(own)] += _DAMPING * (self.costs[is_moving] > 0)
        aim[is_moving] = np.linalg.solve(own, pull)
        if np.any(self.slack + self.bounds @ aim < 0):
            values, vectors = np.linalg.eigh(own)
            root = vectors / np.sqrt(np.maximum(values, _LEAST_EIGENVALUE))
            for _ in range(2):  # the second shift mends the rounding of the first, which may have come a long way
                lacking = -self.slack - self.bounds @ aim
                if (shift := shortest_above(self.bounds[:, is_moving] @ root, lacking)) is not None:
                    aim[is_moving] += root @ shift
        return aim
