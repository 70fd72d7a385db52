"""Line searches. Each tries a few points in turn, and gives the first that raises the likelihood, or None."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...special.types import Array
from ..objectives.choice import objective_of
from ..problems.problem import Problem
from ..sweeps.sweep import Sums
from .em import em_direction
from .newton import Step

#: The fractions of a step to try.
_NEWTON_FRACTIONS = [0.5**k for k in range(8)]
_EM_FRACTIONS = [0.5**k for k in range(12)]
_SHORT_FRACTIONS = [0.5**k for k in range(11, 40, 4)]
_SADDLE_FRACTIONS = [1, -1, 0.2, -0.2]

_FAR_DECREMENT = 100.0  # a row: one that shows a point to be far down an exponential slope
_STRAIGHT = 0.8  # of the decrement; a quadratic brings half
_DOUBLINGS = 5
_SADDLE_RISE = 1e-9  # a row: the least rise that counts as having left a saddle


class Point(NamedTuple):
    """A point, with the likelihood there."""

    theta: Array
    sums: Sums


class LineSearch:
    """The searches of one run, with a count of their sweeps."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.objective = problem, objective_of(problem)
        self.sweeps = 0

    def at(self, theta: Array, floor: float = -np.inf) -> Point:
        self.sweeps += 1
        theta = self.problem.within_bounds(theta)
        return Point(theta, self.objective.evaluate(theta, floor=floor))

    def along_newton(self, here: Point, step: Step) -> Point | None:
        """The Newton step, halved until it rises."""
        higher = None
        for fraction in _NEWTON_FRACTIONS:
            floor = here.sums.llf + self.objective.least_rise(fraction * step.decrement)
            higher = self._first_above(floor, [step.taken(here.theta, fraction)])
            if higher is not None:
                break
        if higher is None:
            return None
        is_far = step.decrement > _FAR_DECREMENT * self.problem.rows.nobs
        return self._doubled(here, higher) if is_far or self._fell_short(here, step, higher) else higher

    def _fell_short(self, here: Point, step: Step, higher: Point) -> bool:
        """Whether an integral rose as if it were straight. A node beside a cusp makes it look far more curved."""
        is_straight = higher.sums.llf - here.sums.llf > _STRAIGHT * step.decrement
        return is_straight and self.problem.integrates_cusps(here.theta)

    def _doubled(self, here: Point, higher: Point) -> Point:
        """The move to `higher`, doubled while it stays short of the top. On an exponential, Newton's is always 1."""
        for _ in range(_DOUBLINGS):
            move = higher.theta - here.theta
            further = self.at(higher.theta + move)
            if not (further.sums.llf > higher.sums.llf and further.sums.score @ move > 0):
                break
            higher = further
        return higher

    def along_em(self, here: Point) -> Point | None:
        """The EM step, halved until it rises."""
        if not self.objective.is_sum:
            return None
        delta = em_direction(self.problem, here.theta, here.sums)
        return self._first_above(here.sums.llf, (here.theta + fraction * delta for fraction in _EM_FRACTIONS))

    def along_short_newton(self, here: Point, step: Step) -> Point | None:
        """A very small part of the Newton step, for an integral, which has no EM step and can bend sharply."""
        if self.objective.is_sum:
            return None
        return self._first_above(here.sums.llf, (step.taken(here.theta, fraction) for fraction in _SHORT_FRACTIONS))

    def off_saddle(self, here: Point, upward: Array) -> Point | None:
        """Either way along a direction in which the likelihood is level but curves upwards."""
        move = upward / max(1.0, float(np.linalg.norm(upward[self.problem.unitless])))
        trials = (here.theta + fraction * move for fraction in _SADDLE_FRACTIONS)
        least = _SADDLE_RISE * self.problem.rows.nobs + self.objective.error
        return self._first_above(here.sums.llf + least, trials)

    def _first_above(self, floor: float, trials: Iterable[Array]) -> Point | None:
        for theta in trials:
            point = self.at(theta, floor)
            if point.sums.llf > floor:
                return point
        return None
