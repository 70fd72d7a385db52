"""E[y] as a function of the coefficients: what it depends on, and how its total moves."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...special.types import Array, Value
from ..problems.problem import Problem
from ..problems.rows import Block


def can_move_level(problem: Problem) -> bool:
    """Whether the mean's predictor is free to move by the same amount on every row."""
    level = problem.level_direction(0)
    return bool(level.any()) and np.linalg.norm(level @ problem.moves) > (1 - 1e-10) * np.linalg.norm(level)


def in_mean(problem: Problem) -> Array:
    """The coordinates that E[y] depends on: those of the mean's predictor and of any point masses."""
    family = problem.family
    return problem.mask(lambda j: j == 0 or family.parameters[j].is_mass or family.mean_needs_law)


def is_proportional(problem: Problem) -> bool:
    """Whether E[y] is proportional to the exponential of the mean's predictor."""
    return problem.link is None and problem.family.response.is_multiplicative and not problem.family.mean_needs_law


def expected(problem: Problem, predictors: Sequence[Value]) -> Value:
    """E[y] for each row. It takes jets."""
    return problem.family.expected(problem.on_default_link(list(predictors)))


def total_slope(problem: Problem, theta: Array) -> Array:
    """The gradient in `theta` of the fitted total."""

    def slope(block: Block) -> tuple[Array]:
        mean = expected(problem, problem.family.variables(problem.predictors(block, coefficients)))
        return (problem.gradient(block, block.in_totals(mean).grad),)

    coefficients = problem.to_raw @ theta
    return problem.rows.total(slope)[0] @ problem.to_raw


def keeping_total(problem: Problem, slope: Array) -> Array:
    """The matrix that takes a move of the plain estimate to the move of the mean that keeps the total as it is."""
    level = problem.level_direction(0)
    return (np.eye(problem.size) - np.outer(level, slope) / (slope @ level)) * in_mean(problem)
