"""Judging a run by its progress: where it will end, and whether it is worth going on.

One rule abandons a run: its `ceiling` lies below the best log-likelihood that is known. The ceiling is the present
value plus many times the run's pace. Apart from that, a run can have `stalled`, or be `arriving` at a known maximum.
"""

from dataclasses import dataclass

import numpy as np

from ...special.types import Array
from ..problems.problem import Problem
from .line_search import Point
from .newton import Step

_PACES = 30  # how many times its pace a run may still rise
_LEAST_HOPE = 0.01  # in log-likelihood, however quickly it converges
_FEW, _RECENT, _LONG = 4, 10, 60  # iterations
_BROKEN_PROMISE = 1e-3  # the share of one step's decrement that a few iterations must bring
_BROKEN_BY_LAPLACE = 1e-2  # whose log det H falls without end where a mode is about to split in two
_CRAWL, _LONG_CRAWL = 1e-5, 1e-3  # a recent rise that is no progress; and one that is none in a long run

_NEAR = 0.25  # how far below the maximum the run may be, in log-likelihood
_AGREEMENT = 2.0  # the factor by which the two quadratic models may misjudge that
_LEFT = 0.1  # the share of that which the step may leave
_MISS = 0.25  # and how far from the maximum it may land in any unitless coordinate, however flat the likelihood

_KEPT_PROMISE = 0.25  # by how much a step's rise may differ from the quadratic model's, as a share
_QUADRATIC = 0.02  # the share of one step's decrement that is left for the next, once convergence is quadratic
_SHORT = 0.1  # and the longest such step, in any unitless coordinate


def longest_move(problem: Problem, move: Array) -> float:
    """The largest change that `move` makes in a unitless coordinate."""
    return float(np.abs(move[problem.unitless]).max(initial=0.0))


@dataclass
class Progress:
    """A run's iterations so far."""

    problem: Problem
    #: The log-likelihood at the start, and after each iteration.
    history: list[float]
    last_step: Step | None = None

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    def rise(self, iterations: int) -> float:
        """What the last so many iterations brought."""
        return self.history[-1] - self.history[-1 - iterations]

    def ceiling(self, step: Step) -> float:
        """The highest log-likelihood that it can hope for; infinite while it has no pace to judge by."""
        return self.history[-1] + min(self._hope_by_decrement(step), self._hope_by_rises())

    def _hope_by_decrement(self, step: Step) -> float:
        is_known = self._matters_only_if_best() and self.is_quadratic(step)
        return _PACES * step.decrement + _LEAST_HOPE if is_known else np.inf

    def _hope_by_rises(self) -> float:
        return _PACES * self.rise(_RECENT) if self.iterations >= 2 * _RECENT else np.inf

    def _matters_only_if_best(self) -> bool:
        """A lower maximum is still wanted if a spike can rule out the best, or a submodel's restarts begin from it."""
        problem = self.problem
        return bool(problem.family.reached) and not problem.family.response.is_signed and not problem.has_submodel

    def is_quadratic(self, step: Step) -> bool:
        """Whether Newton's method converges quadratically, so that little more than the rise of `step` is left.

        The last step must have brought the rise that it promised, and left a far smaller and short one.
        """
        last = self.last_step
        if last is None or step.aims or step.upward is not None or not step.decrement < _QUADRATIC * last.decrement:
            return False
        is_short = longest_move(self.problem, step.delta) < _SHORT
        return bool(is_short and abs(2 * self.rise(1) - last.decrement) < _KEPT_PROMISE * last.decrement)

    def has_stalled(self, step: Step) -> bool:
        """Whether its rises are next to nothing, though no maximum is in sight, as on a ridge."""
        effects = self.problem.effects
        share = _BROKEN_BY_LAPLACE if effects.is_laplace else _BROKEN_PROMISE
        if self.iterations >= _FEW and self.rise(_FEW) < share * step.decrement:
            return True
        if self.iterations < 2 * _RECENT:
            return False
        if effects.is_laplace and effects.allows_quadrature and self.rise(_RECENT) < step.decrement / 2:
            return True  # it can follow such a split for hundreds of steps, where quadrature needs ten
        is_converging = step.decrement < self.rise(_RECENT) / _RECENT**2
        return not is_converging and self.rise(_RECENT) < (_LONG_CRAWL if self.iterations >= _LONG else _CRAWL)


def is_arriving(problem: Problem, here: Point, step: Step, maximum: Point) -> bool:
    """Whether Newton's method is closing in on `maximum`.

    The quadratic models here and at the maximum must both account for the gap in value, and the step must land far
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
