"""The one driver: a run from one start, during which the likelihood never falls."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...families.base import Limit
from ...special.types import Array
from ..objectives.choice import objective_of
from ..problems.problem import Problem
from ..sweeps.least_squares import has_impossible_means
from ..sweeps.sweep import Sums
from .collapse import find_collapse
from .line_search import LineSearch, Point
from .newton import Step, newton_step
from .progress import Progress, is_arriving
from .runs import Run, Settings, Stop, has_arrived
from .tally import note_step
from .unbounded import SpikeWatch

# When a run may stop for a limit to take over:
_NEAR_LIMIT_DECREMENT = 1e-4  # a row: below this, a run that aims at a limit may stop after a step,
_STEADY_AIM = 5  # and after so many steps it may stop in any case

# The decrement that rounding can hide: a constant, a share of the log-likelihood, and some for each row.
_HIDDEN_DECREMENT, _HIDDEN_SHARE, _HIDDEN_PER_ROW = 1e-4, 1e-12, 1e-9

_MOST_HIDDEN = 0.05  # by the error of an integral

_PLATEAU, _LONG_STEP = 1e-3, 0.5  # a decrement; and a move of a predictor that has no unit
_BLOCKED_FOR = 3  # Newton steps in a row that would take a mean out of its range
_ROUGH_SWEEPS = 40  # in an integral over cusps, whose many small peaks a run can climb without end


class _Iteration:
    """Newton's method on Louis's information, with the EM step to fall back on.

    Let g be the score, I the observed information, and C the information of the complete data. Each iteration moves
    to the first of these that raises the likelihood:

        θ + t·I⁻¹g    Newton's step, for t = 1, 1/2, ..., 2⁻⁷    (`newton.py`)
        θ + t·C⁻¹g    the EM step,   for t = 1, 1/2, ..., 2⁻¹¹   (`em.py`)

    An integral has no EM step, and takes Newton's for t = 2⁻¹¹, 2⁻¹⁵, ..., 2⁻³⁹ in its place.

    Without acceleration it tries the EM step alone. It has converged when the decrement g'I⁻¹g is at most `tol` a
    row, unless I has a negative eigenvalue and a move along its eigenvector rises: that point was a saddle.
    """

    def __init__(self, problem: Problem, start: Point, settings: Settings) -> None:
        self.problem = problem
        self.settings = settings
        self.search = LineSearch(problem)
        self.here = start
        self.path = [start.theta]
        self.progress = Progress(problem, [start.sums.llf])
        self.spikes = SpikeWatch(problem)
        #: For how many iterations in a row the whole Newton step has been out of the link's range.
        self.blocked_for = 0
        #: The sweep at which its integrand first had a cusp.
        self.rough_from = np.inf
        #: The limits at which the last step aimed, each with how many steps in a row have done so.
        self.aims: dict[Limit, int] = {}

    def run(self) -> Run:
        """Iterate until there is a reason to stop."""
        progress = self.progress
        while True:
            self.spikes.note(self.here.theta, self.here.sums.llf)
            step = newton_step(self.problem, self.here.theta, self.here.sums)
            converged = step.decrement <= self.settings.tol * self.problem.rows.nobs or self._is_on_plateau(step)
            if progress.iterations >= self.settings.maxiter or self.spikes.has_waited:
                return self._end(step, "converged" if converged else self._reason_to_stop(step) or "maxiter")

            if not converged:
                if (reason := self._reason_to_stop(step)) is not None:
                    return self._end(step, reason)
                if (known := self._maximum_ahead(step)) is not None:
                    note_step(self.problem, "Newton", known.llf)
                    history = [*progress.history, known.llf]
                    return replace(known, start=self.path[0], history=history, sweeps=self.search.sweeps)
                higher = self._advance(step)
            elif step.upward is not None:
                if (higher := self.search.off_saddle(self.here, step.upward)) is not None:
                    note_step(self.problem, "Newton", higher.sums.llf)
            else:
                return self._end(step, "converged")
            if higher is None:
                return self._end(step, "converged" if converged or self._rounding_hides(step.decrement) else "stuck")

            self.here = self._in_order(higher)
            self.path.append(self.here.theta)
            self.aims = {limit: self.aims.get(limit, 0) + 1 for limit in step.aims}
            progress.history.append(higher.sums.llf)
            progress.last_step = step

    def _is_on_plateau(self, step: Step) -> bool:
        """Whether a long step would bring next to nothing, as when a series takes up all the spread of its rows.

        Further out, rounding would swamp the integral. A limit of the family has its own problem to go on in.
        """
        if not self.problem.effects.series or step.aims or step.decrement > _PLATEAU:
            return False
        return bool(np.abs(step.delta[self.problem.unitless & ~self.problem.is_effect]).max(initial=0.0) > _LONG_STEP)

    def _maximum_ahead(self, step: Step) -> Run | None:
        """An earlier run at whose smooth maximum this one is about to arrive."""
        if not self.settings.accelerate:
            return None
        for end in self.settings.known:
            is_maximum = end.problem is self.problem and end.converged and end.step.upward is None
            if is_maximum and is_arriving(self.problem, self.here, step, Point(end.theta, end.sums)):
                return None if end.is_nonsmooth() else end
        return None

    def _reason_to_stop(self, step: Step) -> Stop | None:
        """Why a run that has not converged should go no further."""
        settings, progress = self.settings, self.progress
        if settings.stop_near_limit and self._is_near_limit(step):
            return "near limit"
        if self.spikes.has_waited:
            return "spike"
        if not settings.accelerate:  # plain EM is slow by nature, and is started where a maximum is known
            return None
        if self.spikes.collapse(self.here.theta, progress.iterations) is not None:
            return "spike"
        if self._is_blocked(step):
            return "blocked"
        if self.problem.integrates_cusps(self.here.theta):
            self.rough_from = min(self.rough_from, self.search.sweeps)
            if self.search.sweeps > self.rough_from + _ROUGH_SWEEPS:
                return "converged" if self._rounding_hides(step.decrement) else "stuck"
        if settings.is_patient:
            return None
        if progress.has_stalled(step):
            return "converged" if self._rounding_hides(step.decrement) else "crawling"
        return "behind" if progress.ceiling(step) < settings.to_beat - settings.margin else None

    def _is_blocked(self, step: Step) -> bool:
        """Whether the steps keep aiming at means beyond an end of their range, and no barrier keeps them off."""
        problem = self.problem
        if problem.link is None or problem.barrier or not problem.family.response.closed_ends:
            return False
        is_outside = has_impossible_means(problem, step.taken(self.here.theta, 1.0))
        self.blocked_for = self.blocked_for + 1 if is_outside else 0
        return self.blocked_for >= _BLOCKED_FOR

    def _is_near_limit(self, step: Step) -> bool:
        """Whether the steps keep aiming at one limit, or a limit is as good as reached."""
        needed = 1 if step.decrement < _NEAR_LIMIT_DECREMENT * self.problem.rows.nobs else _STEADY_AIM
        if any(self.aims.get(limit, 0) >= needed for limit in step.aims):
            return True
        if self.problem.family.traits.soft_edge is None:
            return False
        return any(has_arrived(self.problem, self.here.theta, limit) for limit in self.problem.limit_problems)

    def _advance(self, step: Step) -> Point | None:
        """A Newton step if one raises the likelihood, and else an EM step or its stand-in."""
        search, here, accelerate = self.search, self.here, self.settings.accelerate
        higher = search.along_newton(here, step) if accelerate else None
        if higher is None and (higher := search.along_em(here)) is not None:
            note_step(self.problem, "EM", higher.sums.llf)
            return higher
        if accelerate and (higher := higher or search.along_short_newton(here, step)) is not None:
            note_step(self.problem, "Newton", higher.sums.llf)
        return higher

    def _rounding_hides(self, decrement: float) -> bool:
        """Whether so small a rise would not show in the log-likelihood. If so, to find none is to converge."""
        rounding = _HIDDEN_SHARE * abs(self.here.sums.llf) + _HIDDEN_PER_ROW * self.problem.rows.nobs
        return decrement < _HIDDEN_DECREMENT + rounding + min(self.search.objective.error, _MOST_HIDDEN)

    def _in_order(self, point: Point) -> Point:
        """The point with the smaller of two exchangeable shapes first."""
        (theta, sums), pair = point, self.problem.exchangeable
        if not pair or theta[pair[0]] <= theta[pair[1]]:
            return point
        order = np.arange(theta.size)
        order[pair] = pair[::-1]
        return Point(theta[order], Sums(sums.llf, sums.score[order], sums.hessian[np.ix_(order, order)]))

    def _end(self, step: Step, stop: Stop) -> Run:
        has_stalled = stop in ("crawling", "stuck")
        collapse = find_collapse(self.problem, self.here.theta, has_stalled) if len(self.path) > 1 else None
        return Run(
            problem=self.problem,
            start=self.path[0],
            theta=self.here.theta,
            sums=self.here.sums,
            step=step,
            history=self.progress.history,
            stop=stop,
            late_move=self.here.theta - self.path[len(self.path) // 2],
            bounded_llf=self.spikes.bounded_llf,
            sweeps=self.search.sweeps,
            collapse=collapse,
        )


def interior_run(problem: Problem, start: Array, settings: Settings) -> Run | None:
    """Run from `start`, with no regard for edges; None if the likelihood is not finite there."""
    theta = problem.feasible(start)
    sums = objective_of(problem).evaluate(theta)
    if sums.llf == -np.inf or problem.breaks_bounds(theta):
        return None
    return _Iteration(problem, Point(theta, sums), settings).run()
