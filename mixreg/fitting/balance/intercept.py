"""The intercept at which a fitted total equals an observed one, by Newton's method."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...special.jet import Jet
from ...special.types import Array
from ..problems.problem import Problem
from ..problems.rows import Block
from .mean import expected, is_proportional

_MOST_STEPS = 100
_LONGEST_STEP = 2.0  # on the log or logit scale


class TotalSums(NamedTuple):
    """Sums over the rows, with any weights."""

    observed: float
    #: Σ|y|.
    size: float
    fitted: float
    #: The derivative of `fitted` in the intercept.
    slope: float


def matched(problem: Problem, theta: Array, sums_at: Callable[[Array], TotalSums], tol: float = 1e-6) -> Array:
    """`theta`, with its intercept moved until the totals agree. A gap of `tol` gets one more step, which squares it.

    The gap is the log of their ratio, which the log link makes linear in the intercept. Signed totals can lie near 0,
    so theirs is their difference over Σ|y|, which the identity link makes linear.
    """
    level, is_signed = problem.level_direction(0), problem.family.response.is_signed
    is_linear = is_proportional(problem) or (is_signed and problem.link is None)
    step = 0.0
    for _ in range(_MOST_STEPS):
        observed, size, fitted, slope = sums_at(theta)
        gap = (observed - fitted) / size if is_signed else np.log(observed / fitted)
        if not np.isfinite(gap):  # the last step left the link's range
            step /= 2
            theta = theta - step * level
            continue
        step = gap * (size if is_signed else fitted) / slope
        if problem.unitless[0] and not is_linear:
            step = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        theta = theta + step * level
        if is_linear or abs(gap) < tol:
            return theta
    raise ValueError("No intercept gives the observed total under this link. Use the default link, or balance='glm'.")


def _block_sums(problem: Problem, coefficients: Array, block: Block) -> tuple[float, ...]:
    eta, *others = problem.predictors(block, coefficients)
    mean = expected(problem, [Jet.variable(eta, 0), *others])
    return tuple(block.total(block.in_totals(x)) for x in (block.y, np.abs(block.y), mean.value, mean.grad[0]))


def balanced_level(problem: Problem, theta: Array) -> Array:
    """`theta`, with the intercept that solves Σ w (y - E[y]) = 0."""

    def sums_at(theta: Array) -> TotalSums:
        return TotalSums(*problem.rows.total(partial(_block_sums, problem, problem.to_raw @ theta)))

    return matched(problem, theta, sums_at)
