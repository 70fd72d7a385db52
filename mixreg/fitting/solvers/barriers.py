"""A run to a maximum that may lie on an edge: the hard edge of a law, or the boundary of a link.

Both take an interior-point method. With z a row's distance from the edge, each stage maximises

    log-likelihood + w·Σ log(z / (z + w))

from the end of the stage before, for a weight w that falls tenfold each time. At a hard edge z is a standardised
residual. At a link's boundary it is a count's mean, or a probability's odds.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ...families.base import Family
from ...families.traits import BARRIERS, SHARPEST_BLUR, HardEdge
from ...special.types import Array
from ..objectives.choice import objective_of
from ..problems.problem import Problem
from ..problems.rows import Block
from .driver import interior_run
from .runs import Run, Settings

_LIGHT_BARRIER = 1e-2  # under a heavier barrier, where a run heads says little about where it will end
_LIGHTEST_PER_ROW = 1e-10  # a lighter barrier bends the likelihood so sharply that rounding hides the rest


def run_from(problem: Problem, start: Array, settings: Settings) -> Run | None:
    """Run from `start`; None if the likelihood is not finite there."""
    edge = problem.family.traits.hard_edge
    if edge is not None:
        return _to_hard_edge(problem, edge, start, settings)
    if problem.constraints is not None and settings.stop_near_limit:
        start = _start_beside_hard_edge(problem, problem.feasible(start), settings)
    end = interior_run(problem, start, settings)
    if end is not None and end.stop == "blocked":
        return _to_link_boundary(end, settings) or end
    return end


def followed(problem: Problem, start: Array, settings: Settings) -> Run | None:
    """The run from beside a maximum that is known to be near, if it plainly finds one. If not, a search is needed."""
    with np.errstate(all="ignore"):
        end = run_from(problem, start, settings)
        return end if end is not None and end.is_interior_maximum() else None


def _through_stages(stages: dict[float, Problem], start: Array, settings: Settings) -> list[Run]:
    """A run in the problem of each weight in turn, for as long as that is worth it; none if one cannot start."""
    ends: list[Run] = []
    for weight, stage in stages.items():
        nobs = stage.rows.nobs
        own = replace(
            settings,
            tol=min(settings.tol * 1e6, 1e-3 * weight / nobs),  # a thousandth of what the barrier itself costs
            stop_near_limit=settings.stop_near_limit and weight < _LIGHT_BARRIER,
            to_beat=settings.to_beat - 1 - weight * (nobs + 10 * stage.size),  # more than the barrier can take off
        )
        end = interior_run(stage, _next_stage_start(stage, ends) if ends else start, own)
        if end is None:
            return []
        ends.append(end)
        is_unbounded = end.collapse is not None or end.bounded_llf < end.llf
        if end.llf < own.to_beat or end.stopped_near_limit or is_unbounded:
            break
    return ends


def _to_hard_edge(problem: Problem, edge: HardEdge[Family], start: Array, settings: Settings) -> Run | None:
    """With a random location, the edge is blurred over a width of w instead, and any start will do.

    Effects that start at 0 are held there, where the edge needs no blur, which would cost some of the likelihood.
    """
    held, moving = problem, problem.of_random_mean
    if start[moving].any():
        weights = BARRIERS[(BARRIERS < 2 * _LIGHT_BARRIER) & (BARRIERS > SHARPEST_BLUR / 2)]
    else:
        weights, start = BARRIERS, _inside_hard_edge(problem, start, edge.side)
        held = problem.constrained(np.eye(problem.size)[moving], start[moving]) if moving.any() else problem
    ends = _through_stages({w: replace(held, family=edge.with_barrier(w)) for w in weights}, start, settings)
    if not ends:
        return None
    return replace(
        ends[-1],
        problem=problem,
        start=start,
        history=[llf for end in ends for llf in end.history],
        late_move=ends[-1].theta - start,
        sweeps=sum(end.sweeps for end in ends),
    )


def _to_link_boundary(blocked: Run, settings: Settings) -> Run | None:
    """The run that was `blocked`, made again under barriers."""
    problem = blocked.problem
    weights = BARRIERS[min(1e-4, _LIGHTEST_PER_ROW * problem.rows.nobs) <= BARRIERS]
    ends = _through_stages({w: replace(problem, barrier=w) for w in weights}, blocked.start, settings)
    if len(ends) < 2:
        return None
    last = ends[-1]
    (rows,) = problem.rows.total(partial(_resting_means, problem, ends[-2].theta, last.theta))
    if not rows:
        return interior_run(problem, last.theta, settings)
    history = [llf for end in ends for llf in end.history]
    history[-1] = objective_of(problem).loglike(last.theta)
    rising = np.minimum.accumulate(history[::-1])[::-1].tolist()  # the values under each barrier can overshoot
    return replace(last, problem=problem, start=blocked.start, history=rising, boundary_rows=round(rows))


def _resting_means(problem: Problem, before: Array, after: Array, block: Block) -> tuple[float]:
    """How many means are next to an end and moved towards it as the barrier's weight fell, and so rest on it."""
    old, new = (problem.on_default_link(problem.predictors(block, problem.to_raw @ x))[0] for x in (before, after))
    rests = np.zeros(block.y.size, dtype=bool)
    for side in problem.family.response.closed_ends:
        rests |= (side * (new - old) > np.log(2)) & (side * new > -np.log(_LIGHT_BARRIER))
    return (block.total(1.0 * rests),)


def _next_stage_start(stage: Problem, ends: list[Run]) -> Array:
    """The maxima are nearly linear in the barrier's weight, so go on by a tenth of the last move, if that rises."""
    last = ends[-1].theta
    if len(ends) == 1:
        return last
    guess = last + 0.1 * (last - ends[-2].theta)
    return guess if objective_of(stage).evaluate(guess).llf > objective_of(stage).evaluate(last).llf else last


def _start_beside_hard_edge(problem: Problem, start: Array, settings: Settings) -> Array:
    """If a constraint holds a soft edge so steep that it is all but hard, a start beside the hard edge's maximum."""
    edge = problem.family.traits.soft_edge
    if edge is None or problem.has_random_mean:
        return start
    levels = problem.levels(start)
    for limit in problem.family.limits():
        is_steep = limit.shape == edge.shape and edge.rows_beyond(limit.side, levels, problem.rows.nobs) < 1
        if not is_steep:
            continue
        if limit in problem.limit_problems:  # nothing holds the shape, so the search will get there
            return start
        end = run_from(problem.at_limit(limit), start, settings)
        if end is None:
            return start
        beside = np.where(end.problem.active, end.theta, start)
        return beside - limit.side * edge.width(problem.levels(beside)) * problem.level_direction(0)
    return start


def _inside_hard_edge(problem: Problem, theta: Array, side: int) -> Array:
    """`theta` with its location moved, if it can be, so that every response is just on this `side` of it."""
    if problem.link is not None:
        return theta
    coefficients = problem.to_raw @ theta
    least = min(problem.rows.map(lambda block: np.min(side * (block.y - problem.predictors(block, coefficients)[0]))))
    margin = np.exp(problem.levels(theta)[1]) / problem.rows.nobs
    return problem.feasible(theta + side * (least - margin) * problem.level_direction(0))
