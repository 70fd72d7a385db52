"""``balance="total"`` with random effects, where there are two totals to match.

The slopes and the variances stay those of maximum likelihood. The intercept makes the total of the means, averaged over
the effects, equal the observed one. The groups' own intercepts then all move alike, so that their total does too.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...special.types import Array
from ..estimates.estimate import Estimate
from ..estimates.fitted_effects import FittedEffects
from ..objectives.choice import objective_of
from ..problems.problem import Problem
from ..problems.rows import Block
from ..solvers.runs import Settings
from .intercept import TotalSums, balanced_level, matched
from .population import average_means, excess_variance
from .stages import Balance, balanced, without_effects
from .totals import fitted_totals, spread_rows

_AVERAGE_TOL = 1e-8


def _with_shapes(posed: Problem, plain: Estimate, effects: FittedEffects, settings: Settings) -> Estimate:
    """The plain estimate; or, if its total is off by more than shrinkage explains, one with shapes that suit the mean.

    Those are fitted as for independent rows, with each row's effect spread over its law given the responses.
    """
    if fitted_totals(plain, effects).gap == 0:
        return plain
    problem, width = posed, posed.effect_slice.start
    rows = problem.rows.transformed(partial(spread_rows, effects))
    alone = without_effects(problem, rows)
    limiting = alone.at(plain.problem.family.reached)
    assert limiting is not None
    first = replace(
        plain, problem=limiting, theta=plain.theta[:width], root=plain.root[:width], unsettled=plain.unsettled[:width]
    )
    found = balanced(alone, settings, first, "total")[0]
    final = problem.at(found.problem.family.reached)
    extra = ((0, problem.size - width), (0, 0))
    assert final is not None
    root = plain.root
    if final.family != plain.problem.family:  # these shapes are not the plain fit's, and nor are their errors
        is_shape = np.pad(found.root.any(axis=1) | ~found.problem.active, extra[0])
        root = np.hstack([plain.root * ~is_shape[:, None], np.pad(found.root, extra)])
    theta = np.r_[found.theta, plain.theta[width:]]
    unsettled = np.pad(found.unsettled, extra)
    return replace(found, problem=final, theta=theta, root=root, unsettled=unsettled)


def _average_sums(estimate: Estimate, block: Block) -> tuple[float, float, float, float]:
    means, _, gradient = average_means(estimate, block)
    slope, observed = float(gradient @ estimate.problem.level_direction(0)), block.in_totals(block.y)
    return block.total(observed), block.total(np.abs(observed)), block.total(means), slope


def _with_average_total(estimate: Estimate) -> Estimate:
    """The estimate, with the intercept at which the means over all groups add up."""

    def sums_at(theta: Array) -> TotalSums:
        return TotalSums(*estimate.problem.rows.total(partial(_average_sums, replace(estimate, theta=theta))))

    return replace(estimate, theta=matched(estimate.problem, estimate.theta, sums_at, _AVERAGE_TOL))


def _level_error(estimate: Estimate, at_own: Estimate, effects: FittedEffects) -> float:
    """The standard error that the intercept has beyond the likelihood's, by the model."""
    excess, gradient = excess_variance(estimate, at_own, effects)
    return float(np.sqrt(excess) / (gradient @ estimate.problem.level_direction(0)))


def _intercept(effects: FittedEffects, block: Block) -> tuple[int, int] | None:
    """A random intercept, if there is one: the grouping with the fewest levels that has it, and its column there."""
    structure = effects.effects
    columns = np.flatnonzero(np.all(np.asarray(block.effect_design) == 1, axis=1) & (structure.column_predictors == 0))
    if not columns.size:
        return None
    column = min(columns, key=lambda k: structure.levels[structure.column_groupings[k]])
    grouping = structure.column_groupings[column]
    return grouping, column - structure.grouping_columns[grouping].start


def balanced_with_effects(
    posed: Problem, plain: Estimate, settings: Settings
) -> tuple[Estimate, Balance, FittedEffects]:
    """The balanced estimate with its covariance, its stages, and the groups' own effects."""
    effects = FittedEffects.of(plain)
    estimate = _with_shapes(posed, plain, effects, settings)
    problem = estimate.problem
    level, width = problem.level_direction(0), problem.effect_slice.start
    own = without_effects(problem, problem.rows.transformed(effects.added_to))
    theta = np.r_[balanced_level(own, estimate.theta[:width]), estimate.theta[width:]]
    estimate = at_own = replace(estimate, theta=theta)
    unmoved = effects
    if (intercept := _intercept(effects, problem.rows.whole_groups())) is not None:
        estimate, values = _with_average_total(estimate), effects.values.copy()
        effects.effects.by_level(values, intercept[0])[:, intercept[1]] += (theta - estimate.theta) @ level
        effects = replace(effects, values=values)
    root = np.column_stack([estimate.root, level * _level_error(estimate, at_own, unmoved)])
    history = [*plain.history[:-1], objective_of(problem).loglike(estimate.theta)]
    estimate = replace(estimate, root=root, history=history)
    return estimate, Balance("total", plain, root[:, :0]), effects
