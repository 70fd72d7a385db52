"""The one EM driver: a climb from one start, during which the likelihood never falls."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..families.base import Limit
from ..special.types import Array
from .em import em_direction
from .newton import Step, newton_step
from .problem import Problem
from .starts import behind_wall
from .sweep import Sums, evaluate

_PATIENCE = 6  # iterations to spend where the likelihood is unbounded, in case the climb comes out again


@dataclass(frozen=True)
class Settings:
    """How to climb."""

    maxiter: int = 500
    #: Stop when the Newton decrement per observation is below this.
    tol: float = 1e-11
    accelerate: bool = True
    #: Stop early once a limit is clearly the destination, for the limiting model to take over.
    hand_over: bool = True
    #: The best log-likelihood so far, which a climb under a barrier gives up on once it is out of reach.
    to_beat: float = -np.inf


@dataclass(frozen=True)
class Climb:
    """Where a climb began and ended."""

    problem: Problem
    start: Array
    theta: Array
    sums: Sums
    #: The step that it would have taken next.
    step: Step
    history: list[float]
    converged: bool
    #: The highest log-likelihood that it passed at which the likelihood was bounded.
    bounded_llf: float
    handed_over: bool = False

    @property
    def llf(self) -> float:
        return self.history[-1]

    def heads_for(self, limit: Limit) -> bool:
        """Whether it ended on its way to `limit`."""
        j = self.problem.family.index[limit.shape]
        level, move = self.problem.levels(self.theta)[j], self.problem.levels(self.step.delta)[j]
        direction = self.problem.level_direction(j)
        on_plateau = abs(direction @ self.sums.hessian @ direction) < 1e-4 and limit.side * level > 0
        leads = self.problem.family.leads_to(limit, self.problem.levels(self.theta))
        return leads and bool(limit.side * move > 0.2 or on_plateau or _has_arrived(self.problem, self.theta, limit))

    def is_rough(self) -> bool:
        """Whether it ended where the density has no second derivative."""
        problem = self.problem
        with np.errstate(all="ignore"):
            return problem.family.is_rough(problem.predictors(problem.rows.sample, problem.to_raw @ self.theta))

    def is_spike(self) -> bool:
        """Whether it ended where the likelihood is infinite, or owes its height to a point of infinite density."""
        problem, coefficients = self.problem, self.problem.to_raw @ self.theta
        if not problem.family.can_spike:
            return False
        if problem.family.is_unbounded(problem.predictors(problem.rows.sample, coefficients)):
            return True
        # The climb saw the density with its tip rounded off. On a spike, that makes a difference.
        return problem.family.can_cusp and not problem.loglike(coefficients) < self.llf + 0.1


def _has_arrived(problem: Problem, theta: Array, limit: Limit) -> bool:
    return not limit.smooth and problem.family.has_arrived(limit, problem.levels(theta), problem.rows.nobs)


def _first_rise(problem: Problem, floor: float, points: Iterable[Array]) -> tuple[Array, Sums] | None:
    # Derivatives of the cdf cost twenty times its value, so look at the value first.
    costly = problem.rows.sample.observation is not None and problem.rows.count < 30_000
    for point in points:
        if costly and not problem.family.wall and not problem.loglike(problem.to_raw @ point) > floor - 1e-6:
            continue
        sums = evaluate(problem, point)
        if sums.llf > floor:
            return point, sums
    return None


def _halvings(point_at: Callable[[float], Array], count: int) -> Iterable[Array]:
    return (point_at(0.5**k) for k in range(count))


def _advance(problem: Problem, theta: Array, sums: Sums, step: Step, accelerate: bool) -> tuple[Array, Sums] | None:
    """A Newton step if one raises the likelihood, else an EM step, else a very short Newton step."""
    newton = iter(_halvings(partial(step.taken, theta), 40 if accelerate else 0))
    found = _first_rise(problem, sums.llf, (point for _, point in zip(range(8), newton, strict=False)))
    if found is None:
        delta = em_direction(problem, theta, sums)
        found = _first_rise(problem, sums.llf, _halvings(lambda fraction: theta + fraction * delta, 12))
    return found or _first_rise(problem, sums.llf, (point for k, point in enumerate(newton) if k % 4 == 3))


def _leave_saddle(problem: Problem, theta: Array, floor: float, upward: Array) -> tuple[Array, Sums] | None:
    move = upward / max(1.0, float(np.linalg.norm(upward[problem.unitless])))
    return _first_rise(problem, floor, (theta + size * move for size in (1, -1, 0.2, -0.2)))


def climb(problem: Problem, start: Array, settings: Settings) -> Climb | None:
    """Climb from `start`; None if the likelihood is not finite there."""
    if not (stages := problem.family.softened()):
        return _climb(problem, _clear_of_walls(problem, start, settings), settings)
    # The maximum touches a wall, so follow the maxima under an ever lighter barrier. They lie nearly on a line.
    point = start = behind_wall(problem, start)
    ends: list[Climb] = []
    for weight, family in stages:
        stage = replace(problem, family=family)
        tight = replace(
            settings,
            tol=min(settings.tol * 1e6, 1e-3 * weight / problem.rows.nobs),
            hand_over=settings.hand_over and weight < 1e-2,
        )
        if len(ends) > 1:
            guess = point + 0.1 * (point - ends[-2].theta)
            point = guess if evaluate(stage, guess).llf > evaluate(stage, point).llf else point
        if (end := _climb(stage, point, tight)) is None:
            return None
        ends.append(end)
        point = end.theta
        hopeless = end.llf + 1 + weight * (problem.rows.nobs + 10 * problem.size) < settings.to_beat
        if hopeless or end.handed_over or (family.can_spike and end.bounded_llf < end.llf):
            break
    return replace(ends[-1], problem=problem, start=start, history=[llf for end in ends for llf in end.history])


def _clear_of_walls(problem: Problem, start: Array, settings: Settings) -> Array:
    """If a constraint makes what is all but a wall, a start beside the maximum at the wall itself."""
    if problem.constraints is None or not settings.hand_over:
        return start
    start, family, nobs = problem.feasible(start), problem.family, problem.rows.nobs
    near = family.near_wall(problem.levels(start), nobs)
    if (
        near is None
        or near[0] in problem.limit_problems
        or (edge := climb(problem.at_limit(near[0]), start, settings)) is None
    ):
        return start
    start = np.where(edge.problem.active, edge.theta, start)
    limit, margin = family.near_wall(problem.levels(start), nobs) or near
    return start - limit.side * margin * problem.level_direction(0)


def _climb(problem: Problem, start: Array, settings: Settings) -> Climb | None:
    theta = start = problem.feasible(start)
    sums = evaluate(problem, theta)
    if sums.llf == -np.inf:
        return None
    nobs = problem.rows.nobs
    history, aims = [sums.llf], frozenset[Limit]()
    bounded_llf, unbounded = -np.inf, 0
    while True:
        if problem.family.can_spike:
            predictors = problem.predictors(problem.rows.sample, problem.to_raw @ theta)
            unbounded = unbounded + 1 if problem.family.is_unbounded(predictors) else 0
            bounded_llf = bounded_llf if unbounded else sums.llf
        step = newton_step(problem, theta, sums)
        ended = partial(Climb, problem, start, theta, sums, step, history, bounded_llf=bounded_llf)
        converged = step.gain <= settings.tol * nobs
        bound = aims & step.aims and step.gain < 1e-4 * nobs
        if (
            settings.hand_over
            and not converged
            and (bound or any(_has_arrived(problem, theta, x) for x in problem.limit_problems))
        ):
            return ended(converged=False, handed_over=True)
        if len(history) > settings.maxiter or unbounded > _PATIENCE or (converged and step.upward is None):
            return ended(converged)
        if converged and step.upward is not None:
            found = _leave_saddle(problem, theta, sums.llf + 1e-9 * nobs, step.upward)
        else:
            found = _advance(problem, theta, sums, step, settings.accelerate)
        if found is None:
            # No move shows a rise. That is convergence if rounding can hide the rise that is left.
            return ended(converged or step.gain < 1e-6 + 1e-12 * abs(sums.llf) + 1e-9 * nobs)
        theta, sums = found
        if (pair := problem.exchangeable) and theta[pair[0]] > theta[pair[1]]:
            order = np.arange(theta.size)
            order[pair] = pair[::-1]
            theta, sums = theta[order], Sums(sums.llf, sums.score[order], sums.hessian[np.ix_(order, order)])
        history.append(sums.llf)
        aims = step.aims
