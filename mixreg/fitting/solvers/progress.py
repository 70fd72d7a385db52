"""Two ways to know where a run will end, so that its last steps can be spared."""

import numpy as np

from ...special.types import Array
from ..problems.problem import Problem
from .line_search import Point
from .newton import Step

_NEAR = 0.25  # how far below the maximum the run may be, in log-likelihood
_AGREEMENT = 2.0  # the factor by which the two quadratic models may misjudge that
_LEFT = 0.1  # the share of that which the step may leave
_MISS = 0.25  # and how far from the maximum it may land in any unitless coordinate, however flat the likelihood

_KEPT_PROMISE = 0.25  # by how much a step's rise may differ from the quadratic model's, as a share
_QUADRATIC = 0.02  # the share of one step's gain that is left for the next, once convergence is quadratic
_SHORT = 0.1  # and the longest such step, in any unitless coordinate


def longest_move(problem: Problem, move: Array) -> float:
    """The largest change that `move` makes in a unitless coordinate."""
    return float(np.abs(move[problem.unitless]).max(initial=0.0))


def is_closing_in(problem: Problem, last: Step, rise: float, step: Step) -> bool:
    """Whether Newton's method is converging quadratically, so that little more than the gain of `step` is left.

    The `last` step must have brought the `rise` that it promised, and left a far smaller and short one.
    """
    if step.aims or step.upward is not None or not step.decrement < _QUADRATIC * last.decrement:
        return False
    is_short = longest_move(problem, step.delta) < _SHORT
    return bool(is_short and abs(2 * rise - last.decrement) < _KEPT_PROMISE * last.decrement)


def is_arriving(problem: Problem, here: Point, step: Step, maximum: Point) -> bool:
    """Whether Newton's method is closing in on `maximum`.

    The quadratic models here and at the maximum must both account for the gap in height, and the step must land far
    nearer than it starts. Distances are (θ - maximum)'·I·(θ - maximum), for the information I at the maximum.
    """
    gap = maximum.sums.llf - here.sums.llf
    if not 0 < gap < _NEAR or step.aims or step.upward is not None:
        return False

    def fall(move: Array) -> float:
        return -0.5 * float(move @ (maximum.sums.hessian @ move))

    if not all(gap / _AGREEMENT < x < gap * _AGREEMENT for x in (step.decrement / 2, fall(here.theta - maximum.theta))):
        return False
    miss = step.taken(here.theta, 1.0) - maximum.theta
    return fall(miss) < _LEFT * gap and longest_move(problem, miss) < _MISS
