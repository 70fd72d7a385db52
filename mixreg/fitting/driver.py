"""The one EM driver: a climb from one start, during which the likelihood never falls."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..families.base import Family, Limit
from ..families.traits import BARRIERS, HardEdge
from ..special.types import Array
from . import line_search
from .line_search import Point
from .newton import Step, newton_step
from .problem import Problem
from .starts import inside_hard_edge
from .sweep import Sums, evaluate

_PATIENCE = 6  # iterations to spend where the likelihood is unbounded, in case the climb comes out again
_SPIKE_HEIGHT = 0.1  # the log-likelihood that rounding off a cusp must hide, for the cusp to count as a spike

# When a climb is on its way to a limit:
_HEADING_MOVE = 0.2  # its next step moves the shape's predictor this far towards it,
_PLATEAU_CURVATURE = 1e-4  # or the likelihood bends less than this in that predictor,
_ARRIVED_ROWS = 0.02  # or fewer rows than this are expected beyond a soft edge.
_NEAR_LIMIT_GAIN = 1e-4  # a row: the gain below which a climb that aims at a limit may stop

# The gain that rounding can hide: a constant, a share of the log-likelihood, and some for each row.
_HIDDEN_GAIN, _HIDDEN_SHARE, _HIDDEN_PER_ROW = 1e-6, 1e-12, 1e-9

_LIGHT_BARRIER = 1e-2  # under a heavier barrier, where a climb heads says little about where it will end


@dataclass(frozen=True)
class Settings:
    """How to climb."""

    maxiter: int = 500
    #: Stop when the Newton decrement per observation is below this.
    tol: float = 1e-11
    accelerate: bool = True
    #: Stop early once a limit is clearly the destination, for the limiting model to take over.
    stop_near_limit: bool = True
    #: The best log-likelihood so far, which a climb under a barrier gives up on once it is out of reach.
    to_beat: float = -np.inf


@dataclass(frozen=True, kw_only=True)
class Climb:
    """Where a climb began and ended."""

    problem: Problem
    start: Array
    theta: Array
    sums: Sums
    #: The step that it would have taken next.
    step: Step
    #: The log-likelihood at the start, and after each iteration.
    history: list[float]
    converged: bool
    #: The highest log-likelihood that it passed at which the likelihood was bounded.
    bounded_llf: float
    #: It stopped early, because a limit was clearly its destination.
    stopped_near_limit: bool

    @property
    def llf(self) -> float:
        return self.history[-1]

    def heads_for(self, limit: Limit) -> bool:
        """Whether it ended on its way to `limit`."""
        problem, levels = self.problem, self.problem.levels(self.theta)
        if not problem.family.leads_to(limit, levels):
            return False
        j = problem.family.index[limit.shape]
        if limit.side * problem.levels(self.step.delta)[j] > _HEADING_MOVE:
            return True
        direction = problem.level_direction(j)
        if limit.side * levels[j] > 0 and abs(direction @ self.sums.hessian @ direction) < _PLATEAU_CURVATURE:
            return True
        return _has_arrived(problem, self.theta, limit)

    def is_rough(self) -> bool:
        """Whether it ended where the density has no second derivative."""
        problem, traits = self.problem, self.problem.family.traits
        if traits.hard_edge is not None:
            return True
        if traits.cusp is None:
            return False
        with np.errstate(all="ignore"):
            return traits.cusp.is_rough(problem.predictors(problem.rows.sample, problem.to_raw @ self.theta))

    def is_spike(self) -> bool:
        """Whether it ended where the likelihood is infinite, or owes its height to a point of infinite density."""
        problem, coefficients = self.problem, self.problem.to_raw @ self.theta
        if problem.is_unbounded(coefficients):
            return True
        cusp = problem.family.traits.cusp
        if cusp is None or not cusp.is_rounded:
            return False
        # The climb saw the density with its tip rounded off. On a spike, that makes a difference.
        return not problem.loglike(coefficients) < self.llf + _SPIKE_HEIGHT


def _has_arrived(problem: Problem, theta: Array, limit: Limit) -> bool:
    """Whether the rows can no longer tell a soft edge from the hard one at `limit`, which no Newton step can aim at."""
    edge = problem.family.traits.soft_edge
    if edge is None or limit.shape != edge.shape:
        return False
    return bool(edge.rows_beyond(limit.side, problem.levels(theta), problem.rows.nobs) < _ARRIVED_ROWS)


class _Climber:
    """EM with Louis's acceleration, from one start.

    Let g be the score, I the observed information, and C the information of the complete data. Each iteration moves
    to the first of these that raises the likelihood:

        θ + t·I⁻¹g    Newton's step, for t = 1, 1/2, ..., 2⁻⁷    (`newton.py`)
        θ + t·C⁻¹g    the EM step,   for t = 1, 1/2, ..., 2⁻¹¹   (`em.py`)
        θ + t·I⁻¹g    Newton's step, for t = 2⁻¹¹, 2⁻¹⁵, ..., 2⁻³⁹

    Without acceleration it tries the EM step alone. It has converged when the gain g'I⁻¹g is at most `tol` a row,
    unless I has a negative eigenvalue and a move along its eigenvector rises: that point was a saddle.
    """

    def __init__(self, problem: Problem, start: Point, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.start, self.here = start.theta, start
        self.history = [start.sums.llf]
        self.bounded_llf = -np.inf
        #: For how many iterations in a row the likelihood has been unbounded.
        self.unbounded_for = 0
        self.last_aims: frozenset[Limit] = frozenset()

    def run(self) -> Climb:
        """Iterate until there is a reason to stop."""
        while True:
            self._watch_for_spike()
            step = newton_step(self.problem, self.here.theta, self.here.sums)
            converged = step.gain <= self.settings.tol * self.problem.rows.nobs
            if not converged and self.settings.stop_near_limit and self._is_near_limit(step):
                return self._end(step, converged=False, stopped_near_limit=True)
            if len(self.history) > self.settings.maxiter or self.unbounded_for > _PATIENCE:
                return self._end(step, converged)

            if not converged:
                higher = self._advance(step)
            elif step.upward is not None:
                higher = line_search.off_saddle(self.problem, self.here, step.upward)
            else:
                return self._end(step, converged)
            if higher is None:
                return self._end(step, converged or self._rounding_hides(step.gain))

            self.here = self._in_order(higher)
            self.history.append(higher.sums.llf)
            self.last_aims = step.aims

    def _watch_for_spike(self) -> None:
        """Count the iterations spent where the likelihood is unbounded, and note the last height outside them."""
        if self.problem.family.traits.spikes is None:
            return
        if self.problem.is_unbounded(self.problem.to_raw @ self.here.theta):
            self.unbounded_for += 1
        else:
            self.unbounded_for = 0
            self.bounded_llf = self.here.sums.llf

    def _is_near_limit(self, step: Step) -> bool:
        """Whether two steps in a row aim at one limit with little left to gain, or a limit is as good as reached."""
        if self.last_aims & step.aims and step.gain < _NEAR_LIMIT_GAIN * self.problem.rows.nobs:
            return True
        if self.problem.family.traits.soft_edge is None:
            return False
        return any(_has_arrived(self.problem, self.here.theta, limit) for limit in self.problem.limit_problems)

    def _advance(self, step: Step) -> Point | None:
        """A Newton step if one raises the likelihood, else an EM step, else a very short Newton step."""
        if not self.settings.accelerate:
            return line_search.along_em(self.problem, self.here)
        higher = line_search.along_newton(self.problem, self.here, step)
        if higher is None:
            higher = line_search.along_em(self.problem, self.here)
        if higher is None:
            higher = line_search.along_short_newton(self.problem, self.here, step)
        return higher

    def _rounding_hides(self, gain: float) -> bool:
        """Whether this gain is too small to show in the log-likelihood. If so, to find no rise is to converge."""
        return gain < _HIDDEN_GAIN + _HIDDEN_SHARE * abs(self.here.sums.llf) + _HIDDEN_PER_ROW * self.problem.rows.nobs

    def _in_order(self, point: Point) -> Point:
        """The point with the smaller of two exchangeable shapes first."""
        (theta, sums), pair = point, self.problem.exchangeable
        if not pair or theta[pair[0]] <= theta[pair[1]]:
            return point
        order = np.arange(theta.size)
        order[pair] = pair[::-1]
        return Point(theta[order], Sums(sums.llf, sums.score[order], sums.hessian[np.ix_(order, order)]))

    def _end(self, step: Step, converged: bool, stopped_near_limit: bool = False) -> Climb:
        return Climb(
            problem=self.problem,
            start=self.start,
            theta=self.here.theta,
            sums=self.here.sums,
            step=step,
            history=self.history,
            converged=converged,
            bounded_llf=self.bounded_llf,
            stopped_near_limit=stopped_near_limit,
        )


def climb(problem: Problem, start: Array, settings: Settings) -> Climb | None:
    """Climb from `start`; None if the likelihood is not finite there."""
    edge = problem.family.traits.hard_edge
    if edge is not None:
        return _climb_under_barriers(problem, edge, start, settings)
    if problem.constraints is not None and settings.stop_near_limit:
        start = _start_beside_hard_edge(problem, problem.feasible(start), settings)
    return _plain_climb(problem, start, settings)


def _plain_climb(problem: Problem, start: Array, settings: Settings) -> Climb | None:
    theta = problem.feasible(start)
    sums = evaluate(problem, theta)
    if sums.llf == -np.inf:
        return None
    return _Climber(problem, Point(theta, sums), settings).run()


def _climb_under_barriers(problem: Problem, edge: HardEdge[Family], start: Array, settings: Settings) -> Climb | None:
    """An interior-point method, for a maximum that has some rows on a hard edge.

    With z a row's standardised distance from the edge, each stage maximises

        log-likelihood + w·Σ log(z / (z + w))

    from the end of the stage before, for a weight w that falls tenfold each time.
    """
    start = inside_hard_edge(problem, start, edge.side)
    nobs = problem.rows.nobs
    ends: list[Climb] = []
    for weight in BARRIERS:
        stage = replace(problem, family=edge.with_barrier(weight))
        stage_settings = replace(
            settings,
            tol=min(settings.tol * 1e6, 1e-3 * weight / nobs),  # a thousandth of what the barrier itself costs
            stop_near_limit=settings.stop_near_limit and weight < _LIGHT_BARRIER,
        )
        end = _plain_climb(stage, _next_stage_start(stage, ends) if ends else start, stage_settings)
        if end is None:
            return None
        ends.append(end)
        within_reach = end.llf + 1 + weight * (nobs + 10 * problem.size)  # more than lifting the barrier can give
        is_unbounded = stage.family.traits.spikes is not None and end.bounded_llf < end.llf
        if within_reach < settings.to_beat or end.stopped_near_limit or is_unbounded:
            break
    return replace(ends[-1], problem=problem, start=start, history=[llf for end in ends for llf in end.history])


def _next_stage_start(stage: Problem, ends: list[Climb]) -> Array:
    """The maxima are nearly linear in the barrier's weight, so go on by a tenth of the last move, if that rises."""
    last = ends[-1].theta
    if len(ends) == 1:
        return last
    guess = last + 0.1 * (last - ends[-2].theta)
    return guess if evaluate(stage, guess).llf > evaluate(stage, last).llf else last


def _start_beside_hard_edge(problem: Problem, start: Array, settings: Settings) -> Array:
    """If a constraint holds a soft edge so steep that it is all but hard, a start beside the hard edge's maximum."""
    edge = problem.family.traits.soft_edge
    if edge is None:
        return start
    levels = problem.levels(start)
    for limit in problem.family.limits():
        is_steep = limit.shape == edge.shape and edge.rows_beyond(limit.side, levels, problem.rows.nobs) < 1
        if not is_steep:
            continue
        if limit in problem.limit_problems:  # nothing holds the shape, so the search will get there
            return start
        end = climb(problem.at_limit(limit), start, settings)
        if end is None:
            return start
        beside = np.where(end.problem.active, end.theta, start)
        return beside - limit.side * edge.width(problem.levels(beside)) * problem.level_direction(0)
    return start
