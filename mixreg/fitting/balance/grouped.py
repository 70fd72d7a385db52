"""``balance="total"`` with random effects, where there are two totals to match.

The slopes and the variances stay those of maximum likelihood. The intercept makes the total of the means, averaged over
the effects, equal the observed one. The groups' own intercepts then all move alike, so that their total does too.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...special.types import Array, Value
from ..estimates.estimate import Estimate
from ..estimates.fitted_effects import FittedEffects
from ..estimates.slopes import slopes
from ..objectives.choice import objective_of
from ..problems.averaging import averaged_problem, with_effect_sds
from ..problems.problem import Problem
from ..problems.rows import Block, MemoryRows
from ..solvers.runs import Settings
from .intercept import TotalSums, balanced_level, matched
from .mean import is_proportional
from .stages import Balance, balanced, without_effects
from .totals import fitted_means, fitted_totals, spread_rows

_AVERAGE_TOL = 1e-8


def _with_shapes(posed: Problem, plain: Estimate, effects: FittedEffects, settings: Settings) -> Estimate:
    """The plain estimate; or, if its total is off by more than shrinkage explains, one with shapes that suit the mean.

    Those are fitted as for independent rows, with each row's effect spread over its law given the responses.
    """
    if fitted_totals(plain, effects).gap == 0:
        return plain
    problem, width = posed, posed.effect_slice.start
    rows = MemoryRows(spread_rows(effects, problem.rows.in_memory("This")))
    alone = without_effects(problem, rows)
    limiting = alone.at(plain.problem.family.reached)
    assert limiting is not None
    first = replace(
        plain, problem=limiting, theta=plain.theta[:width], root=plain.root[:width], unsettled=plain.unsettled[:width]
    )
    found = balanced(alone, settings, first)[0]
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


def _average_means(estimate: Estimate, block: Block) -> tuple[Array, dict[int, Array], Array]:
    """Each row's part of the total, averaged over the effects; its slopes; and the total's gradient in `theta`."""
    problem = averaged_problem(estimate.problem)
    rows = with_effect_sds(estimate.problem, estimate.coefficients, block)

    def means(predictors: list[Value], count: int) -> Array:
        with np.errstate(all="ignore"):
            return block.in_totals(problem.law_at(predictors).mean() + np.zeros(count))

    predictors = problem.predictors(rows, estimate.coefficients)
    found = slopes(replace(estimate, problem=problem), means, predictors, block.y.size)
    return means(predictors, block.y.size), found, problem.gradient(rows, found) @ problem.to_raw


def _with_average_total(estimate: Estimate, block: Block) -> Estimate:
    """The estimate, with the intercept at which the means over all groups add up."""

    def sums_at(theta: Array) -> TotalSums:
        means, _, gradient = _average_means(replace(estimate, theta=theta), block)
        slope = float(gradient @ estimate.problem.level_direction(0))
        observed = block.in_totals(block.y)
        return TotalSums(block.total(observed), block.total(np.abs(observed)), block.total(means), slope)

    return replace(estimate, theta=matched(estimate.problem, estimate.theta, sums_at, _AVERAGE_TOL))


def _level_error(estimate: Estimate, effects: FittedEffects, block: Block, fitted: Array) -> float:
    """The standard error that the intercept has beyond the likelihood's, by the model.

    The observed total T has variance v, from the rows and from each level's effects. Its covariance with the score is
    the gradient G of the fitted total, so T - G'θ̂ has variance v - G'VG and no correlation with θ̂.
    """
    assert block.members is not None
    means, found, gradient = _average_means(estimate, block)
    variance = block.total(block.in_totals(block.y - fitted) ** 2)
    loadings = effects.factor.T @ effects.effects.row_gradients(block, found)
    for codes, columns in zip(block.members, effects.effects.grouping_columns, strict=True):
        between = sum(np.bincount(codes, block.weighted(x)) ** 2 for x in loadings[columns])
        if is_proportional(estimate.problem):  # the total of a level is then lognormal
            squares = np.bincount(codes, block.weighted(means)) ** 2
            between = squares * np.expm1(between / squares)
        variance += np.sum(between)
    excess = max(variance - np.sum((gradient @ estimate.root) ** 2), 0.0)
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
    effects, block = FittedEffects.of(plain), plain.problem.rows.in_memory("This")
    estimate = _with_shapes(posed, plain, effects, settings)
    problem = estimate.problem
    level, width = problem.level_direction(0), problem.effect_slice.start
    own = without_effects(problem, MemoryRows(effects.added_to(block)))
    theta = np.r_[balanced_level(own, estimate.theta[:width]), estimate.theta[width:]]
    estimate = replace(estimate, theta=theta)
    fitted = fitted_means(estimate, effects.added_to(block))
    if (intercept := _intercept(effects, block)) is not None:
        estimate, values = _with_average_total(estimate, block), effects.values.copy()
        effects.effects.by_level(values, intercept[0])[:, intercept[1]] += (theta - estimate.theta) @ level
        effects = replace(effects, values=values)
    root = np.column_stack([estimate.root, level * _level_error(estimate, effects, block, fitted)])
    history = [*plain.history[:-1], objective_of(problem).loglike(estimate.theta)]
    estimate = replace(estimate, root=root, history=history)
    return estimate, Balance("total", plain, root[:, :0]), effects
