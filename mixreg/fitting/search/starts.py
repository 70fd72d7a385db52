"""Starting points, and the maps between a family's points and those of its limits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...special.types import Array
from ..problems.problem import Problem
from ..sweeps.least_squares import moment_effects

_INSIDE = 3.0  # how far towards a limit, from a default start, to begin a run that tests it


class Start(NamedTuple):
    """A point from which to make a run."""

    problem: Problem
    theta: Array
    #: Its log-likelihood, if it is the maximum of a model that the problem contains.
    llf: float = -np.inf
    #: The history of the run that led here, if one did.
    history: Sequence[float] = ()


def typical_change(problem: Problem, predictor: int) -> float:
    """A change in a predictor that is neither small nor large."""
    sample = problem.rows.sample
    if predictor == 0 and problem.link is not None:
        observed = sample.on_mean_scale(problem.family)
        return float(np.std(problem.link.of_mean((observed + observed.mean()) / 2)))
    if problem.family.parameters[predictor].has_unit:
        return float(np.mean(np.abs(sample.y - np.median(sample.y)))) or 1.0
    return 1.0


def with_levels(problem: Problem, fitted: Array, levels: list[float]) -> Array:
    """The mean of `fitted` shifted by ``levels[0]``, with every shape constant at its level."""
    theta = np.where(problem.mask(lambda j: j == 0) | (problem.is_effect & problem.active), fitted, 0.0)
    if problem.link is None and problem.bases[0].constant is not None:
        theta += levels[0] * problem.level_direction(0)
    for j in problem.family.active[1:]:
        theta = problem.with_constant_shape(theta, j, levels[j])
    return theta


def default_starts(problem: Problem, fitted: Array, narrowing: float = 1.0) -> list[Array]:
    """The family's starting points, around the least-squares point `fitted`.

    For a real response, they can be those of residuals that are smaller by the factor `narrowing`.
    """
    sample = problem.rows.sample
    if shifts := moment_effects(problem, fitted)[1]:
        sample = problem.rows.whole_groups().shifted(shifts).sample(sample.y.size)
    eta = problem.on_default_link(problem.predictors(sample, problem.to_raw @ fitted))[0]
    known = sample.known(problem.family)
    y = sample.y if narrowing == 1 else eta + (sample.y - eta) / narrowing
    starts = problem.family.starts(y, eta + np.zeros(sample.y.size), sample.weighted(1.0), *known)
    return [with_levels(problem, fitted, levels) for levels in starts]


def converted(source: Problem, theta: Array, target: Problem, filler: Array | None = None) -> Array:
    """The point of `target` that answers to `theta`, where the two differ in their limits.

    Shapes that only `target` has are taken from `filler`.
    """
    moved = np.where(target.active, theta, 0.0)
    if filler is not None:
        moved = np.where(target.active & ~source.active, filler, moved)
    if any(limit.rescales for limit in set(source.family.reached) ^ set(target.family.reached)):
        before, after = source.family.traits.rescaling, target.family.traits.rescaling
        log_factor = before.log_scale(source.levels(theta)) - after.log_scale(target.levels(moved))
        for j in after.multiplied:
            moved[target.slices[j]] *= np.exp(log_factor)
        for j in after.shifted:
            if j in target.family.active:
                moved += log_factor * after.multiple(j, target.levels(moved)) * target.level_direction(j)
    return moved


def just_inside(source: Problem, theta: Array, target: Problem, default: Array) -> Array:
    """A point of `target` just inside the limits at which `theta` lies, given a `default` start."""
    filler = default.copy()
    for limit in source.family.reached:
        filler += _INSIDE * limit.side * source.level_direction(source.family.index[limit.shape])
    return converted(source, theta, target, filler)
