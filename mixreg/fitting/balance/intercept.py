"""The intercept at which a fitted total equals an observed one."""

from __future__ import annotations

from functools import partial

import numpy as np

from ...special.jet import Jet
from ...special.types import Array
from ..problems.problem import Problem
from ..problems.rows import Block
from .mean import expected, is_proportional

_MOST_STEPS = 100
_BALANCED = 1e-6  # the relative gap between the totals, which one more step squares
def _totals(problem: Problem, coefficients: Array, block: Block) -> tuple[float, float, float, float]:
    eta, *others = problem.predictors(block, coefficients)
    mean = expected(problem, [Jet.variable(eta, 0), *others])
    return block.total(block.y), block.total(np.abs(block.y)), block.total(mean.value), block.total(mean.grad[0])


def level_step(problem: Problem, observed: float, size: float, fitted: float, slope: float) -> tuple[float, float]:
    """The relative gap between the totals, and Newton's step in the intercept that would close it.

    The gap is the log of their ratio. Signed totals can lie near 0, so theirs is their difference over `size`, Σ|y|.
    """
    if problem.family.response.is_signed:
        return (observed - fitted) / size, (observed - fitted) / slope
    gap = np.log(observed / fitted)
    return gap, gap * fitted / slope


def balanced_level(problem: Problem, theta: Array) -> Array:
    """`theta`, with its intercept moved by Newton's method until the fitted total is the observed one.

    Under the log link that takes one step.
    """
    level, is_linear = problem.level_direction(0), is_proportional(problem)
    step = 0.0
    for _ in range(_MOST_STEPS):
        gap, newton = level_step(problem, *problem.rows.total(partial(_totals, problem, problem.to_raw @ theta)))
        if not np.isfinite(gap):  # the last step left the link's range
            step /= 2
            theta = theta - step * level
            continue
        step = np.clip(newton, -2, 2) if problem.unitless[0] and not is_linear else newton
        theta = theta + step * level
        if is_linear or abs(gap) < _BALANCED:
            return theta
    raise ValueError("No intercept gives the observed total under this link. Use the default link, or balance='glm'.")


