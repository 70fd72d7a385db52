"""Line searches. Each tries a few points in turn, and gives the first that raises the likelihood, or None."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..special.types import Array
from .em import em_direction
from .newton import Step
from .problem import Problem
from .sweep import Sums, evaluate

#: The fractions of a step to try.
_NEWTON_FRACTIONS = [0.5**k for k in range(8)]
_EM_FRACTIONS = [0.5**k for k in range(12)]
_SHORT_FRACTIONS = [0.5**k for k in range(11, 40, 4)]
_SADDLE_FRACTIONS = [1, -1, 0.2, -0.2]

_SADDLE_RISE = 1e-9  # a row: the least rise that counts as having left a saddle
_SCREEN_BELOW = 30_000  # rows; from here on a table makes the derivatives of censored rows cheap
_SCREEN_SLACK = 1e-6  # by how much a log-likelihood without derivatives may differ from one with them


class Point(NamedTuple):
    """A point, with the likelihood there."""

    theta: Array
    sums: Sums


def along_newton(problem: Problem, here: Point, step: Step) -> Point | None:
    """The Newton step, halved until it rises."""
    trials = (step.taken(here.theta, fraction) for fraction in _NEWTON_FRACTIONS)
    return _first_above(problem, here.sums.llf, trials)


def along_em(problem: Problem, here: Point) -> Point | None:
    """The EM step, halved until it rises."""
    delta = em_direction(problem, here.theta, here.sums)
    trials = (here.theta + fraction * delta for fraction in _EM_FRACTIONS)
    return _first_above(problem, here.sums.llf, trials)


def along_short_newton(problem: Problem, here: Point, step: Step) -> Point | None:
    """A very small part of the Newton step, for where the quadratic model holds only close by."""
    trials = (step.taken(here.theta, fraction) for fraction in _SHORT_FRACTIONS)
    return _first_above(problem, here.sums.llf, trials)


def off_saddle(problem: Problem, here: Point, upward: Array) -> Point | None:
    """Either way along a direction in which the likelihood is level but curves upwards."""
    move = upward / max(1.0, float(np.linalg.norm(upward[problem.unitless])))
    trials = (here.theta + fraction * move for fraction in _SADDLE_FRACTIONS)
    return _first_above(problem, here.sums.llf + _SADDLE_RISE * problem.rows.nobs, trials)


def _first_above(problem: Problem, floor: float, trials: Iterable[Array]) -> Point | None:
    # Derivatives of the cdf cost twenty times its value, so look at the value first. But the value omits a barrier.
    screen = (
        problem.rows.sample.observation is not None
        and problem.rows.count < _SCREEN_BELOW
        and problem.family.traits.hard_edge is None
        and not problem.barrier
    )
    for theta in trials:
        if screen and not problem.loglike(problem.to_raw @ theta) > floor - _SCREEN_SLACK:
            continue
        sums = evaluate(problem, theta)
        if sums.llf > floor:
            return Point(theta, sums)
    return None
