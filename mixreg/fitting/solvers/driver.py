"""The one EM driver: a run from one start, during which the likelihood never falls."""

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
from .progress import is_arriving, is_closing_in
from .line_search import LineSearch, Point
from .newton import Step, newton_step
from .runs import Run, Settings, Stop, has_arrived

_PATIENCE = 6  # iterations to spend where the likelihood is unbounded, in case the run comes out again

# When a run may stop for a limit to take over:
_NEAR_LIMIT_DECREMENT = 1e-4  # a row: the gain below which a run that aims at a limit may stop after a step,
_STEADY_AIM = 5  # and the steps after which it may stop in any case


# The gain that rounding can hide: a constant, a share of the log-likelihood, and some for each row.
_HIDDEN_DECREMENT, _HIDDEN_SHARE, _HIDDEN_PER_ROW = 1e-4, 1e-12, 1e-9

# When to give up:
_BLOCKED_FOR = 3  # Newton steps in a row that would take a mean out of its range, or overflow
_COLLAPSE_FROM, _COLLAPSE_EVERY = 9, 3  # the iterations at which to look for a collapse
_WASTED_SWEEPS = 50  # in line searches, which show that an integral over random effects is not smooth
_RECENT = 10  # iterations, by whose rise a run is judged once it has made twice as many
_HOPELESS = 30  # it is behind the best run by this many such rises
_CLEARLY = 0.01  # or, if it is closing in on a maximum, by as many times its gain and this much more
_CRAWL = 1e-5  # such a rise is no progress
_LONG, _LONG_CRAWL = 60, 1e-3  # nor is this one, after so many iterations
_FEW, _BROKEN_PROMISE = 4, 1e-3  # nor is it progress, if so many iterations bring this share of one step's gain


class _Iteration:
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
        self.problem, self.settings, self.search = problem, settings, LineSearch(problem)
        self.start, self.here = start.theta, start
        self.history, self.path = [start.sums.llf], [start.theta]
        self.bounded_llf = -np.inf
        #: For how many iterations in a row the likelihood has been unbounded.
        self.unbounded_for = 0
        #: And for how many the whole Newton step has been out of the link's range.
        self.blocked_for = 0
        #: Or out of the range of floating-point numbers.
        self.overflowed_for = 0
        self.newton_failed = False
        #: The limits at which the last step aimed, each with how many steps in a row have done so.
        self.aims: dict[Limit, int] = {}
        self.last_step: Step | None = None

    def run(self) -> Run:
        """Iterate until there is a reason to stop."""
        while True:
            self._watch_for_spike()
            step = newton_step(self.problem, self.here.theta, self.here.sums)
            converged = step.decrement <= self.settings.tol * self.problem.rows.nobs
            if len(self.history) > self.settings.maxiter or self.unbounded_for > _PATIENCE:
                if converged:
                    return self._end(step, "converged")
                return self._end(step, self._reason_to_stop(step) or "maxiter")

            if not converged:
                if (reason := self._reason_to_stop(step)) is not None:
                    return self._end(step, reason)
                if (maximum := self._summit_ahead(step)) is not None:
                    return replace(
                        maximum, start=self.start, history=[*self.history, maximum.llf], sweeps=self.search.sweeps
                    )
                higher = self._advance(step)
            elif step.upward is not None:
                higher = self.search.off_saddle(self.here, step.upward)
            else:
                return self._end(step, "converged")
            if higher is None:
                return self._end(step, "converged" if converged or self._rounding_hides(step.decrement) else "stuck")

            self.here = self._in_order(higher)
            self.history.append(higher.sums.llf)
            self.path.append(self.here.theta)
            self.aims = {limit: self.aims.get(limit, 0) + 1 for limit in step.aims}
            self.last_step = step

    def _summit_ahead(self, step: Step) -> Run | None:
        """An earlier run at whose smooth maximum this one is about to arrive."""
        if not self.settings.accelerate:
            return None
        for end in self.settings.known:
            is_summit = end.problem is self.problem and end.converged and end.step.upward is None
            if is_summit and is_arriving(self.problem, self.here, step, Point(end.theta, end.sums)):
                return None if end.is_nonsmooth() else end
        return None

    def _reason_to_stop(self, step: Step) -> Stop | None:
        """Why a run that has not converged should go no further."""
        iterations = len(self.history) - 1
        if self.settings.stop_near_limit and self._is_near_limit(step):
            return "near limit"
        if self.unbounded_for > _PATIENCE:
            return "spike"
        if not self.settings.accelerate:  # plain EM is slow by nature, and is started where a maximum is known
            return None
        is_due = iterations >= _COLLAPSE_FROM and iterations % _COLLAPSE_EVERY == 0
        if is_due and find_collapse(self.problem, self.here.theta) is not None:
            return "spike"
        if self._is_blocked(step):
            return "blocked"
        if self.overflowed_for >= _BLOCKED_FOR:
            return "stuck"
        if not self.search.objective.is_sum and self.search.sweeps > _WASTED_SWEEPS + 3 * iterations:
            return "converged" if self._rounding_hides(step.decrement) else "stuck"
        if self.settings.is_patient:
            return None
        return "behind" if self._is_outclassed(step) else self._lack_of_progress(step)

    def _is_outclassed(self, step: Step) -> bool:
        """Whether it is closing in on a limiting model's maximum that is too low to be of use.

        Any maximum may be of use if a spike can rule out the best one, or if a submodel's restarts begin from it.
        """
        problem, history, family = self.problem, self.history, self.problem.family
        if self.last_step is None or not family.reached or family.response.is_signed:
            return False
        if not history[-1] + _HOPELESS * step.decrement < self.settings.to_beat - self.settings.margin - _CLEARLY:
            return False
        has_submodel = not all(problem.is_constant(j) for j in range(1, len(problem.bases)))
        return not has_submodel and is_closing_in(problem, self.last_step, history[-1] - history[-2], step)

    def _lack_of_progress(self, step: Step) -> Stop | None:
        """Judge the run by its last few rises."""
        history = self.history
        if len(history) > _FEW and history[-1] - history[-1 - _FEW] < _BROKEN_PROMISE * step.decrement:
            return "converged" if self._rounding_hides(step.decrement) else "crawling"
        if self.newton_failed and len(history) > _FEW:
            reach = history[-1] + _HOPELESS * (history[-1] - history[-1 - _FEW])
            if reach < self.settings.to_beat:
                return "behind"
        if len(history) <= 2 * _RECENT:
            return None
        rise = history[-1] - history[-1 - _RECENT]
        if history[-1] + _HOPELESS * rise < self.settings.to_beat:
            return "behind"
        if step.decrement < rise / _RECENT**2:  # it is closing in on a maximum
            return None
        if rise < _CRAWL:
            return "converged" if self._rounding_hides(step.decrement) else "crawling"
        return "crawling" if rise < _LONG_CRAWL and len(history) > _LONG else None

    def _is_blocked(self, step: Step) -> bool:
        """Whether the steps keep aiming at means beyond an end of their range, and no barrier keeps them off."""
        problem = self.problem
        if problem.link is None or problem.barrier or not problem.family.response.closed_ends:
            return False
        is_outside = has_impossible_means(problem, step.taken(self.here.theta, 1.0))
        self.blocked_for = self.blocked_for + 1 if is_outside else 0
        return self.blocked_for >= _BLOCKED_FOR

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
        """Whether the steps keep aiming at one limit, or a limit is as good as reached."""
        needed = 1 if step.decrement < _NEAR_LIMIT_DECREMENT * self.problem.rows.nobs else _STEADY_AIM
        if any(self.aims.get(limit, 0) >= needed for limit in step.aims):
            return True
        if self.problem.family.traits.soft_edge is None:
            return False
        return any(has_arrived(self.problem, self.here.theta, limit) for limit in self.problem.limit_problems)

    def _advance(self, step: Step) -> Point | None:
        """A Newton step if one raises the likelihood, else an EM step, else a very short Newton step."""
        if not self.settings.accelerate:
            return self.search.along_em(self.here)
        higher = self.search.along_newton(self.here, step)
        self.newton_failed = higher is None
        has_overflowed = self.newton_failed and self.search.overflows(self.here, step)
        self.overflowed_for = self.overflowed_for + 1 if has_overflowed else 0
        if higher is None:
            higher = self.search.along_em(self.here)
        if higher is None:
            higher = self.search.along_short_newton(self.here, step)
        return higher

    def _rounding_hides(self, decrement: float) -> bool:
        """Whether this gain is too small to show in the log-likelihood. If so, to find no rise is to converge."""
        return (
            decrement
            < _HIDDEN_DECREMENT + _HIDDEN_SHARE * abs(self.here.sums.llf) + _HIDDEN_PER_ROW * self.problem.rows.nobs
        )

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
            start=self.start,
            theta=self.here.theta,
            sums=self.here.sums,
            step=step,
            history=self.history,
            stop=stop,
            late_move=self.here.theta - self.path[len(self.path) // 2],
            bounded_llf=self.bounded_llf,
            sweeps=self.search.sweeps,
            collapse=collapse,
        )


def interior_run(problem: Problem, start: Array, settings: Settings) -> Run | None:
    """Run from `start`, with no regard for edges; None if the likelihood is not finite there."""
    theta = problem.feasible(start)
    sums = objective_of(problem).evaluate(theta)
    if sums.llf == -np.inf:
        return None
    return _Iteration(problem, Point(theta, sums), settings).run()
