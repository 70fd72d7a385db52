"""The total of a fit's means over all groups, beside the observed one.

At their own effects, the groups' totals fit whatever the law of the effects is. The population's mean takes that law to
be normal, and under a log link it leans on its upper tail. So it can be far off while the groups' own total is right.
"""

from dataclasses import replace
from functools import partial, reduce

import numpy as np
from scipy.sparse.linalg import spsolve

from ...special.types import Array, Value
from ..estimates.estimate import Estimate
from ..estimates.fitted_effects import FittedEffects
from ..estimates.slopes import slopes
from ..problems.averaging import averaged_problem, with_effect_sds
from ..problems.effects import Effects
from ..problems.rows import Block, add_sums
from .mean import is_proportional
from .totals import Totals, fitted_means


def average_means(estimate: Estimate, block: Block) -> tuple[Array, dict[int, Array], Array]:
    """Each row's part of the total, averaged over the effects; its slopes; and the total's gradient in `theta`."""
    problem = averaged_problem(estimate.problem)
    rows = with_effect_sds(estimate.problem, estimate.coefficients, block)

    def means(predictors: list[Value], count: int) -> Array:
        with np.errstate(all="ignore"):
            return block.in_totals(problem.law_at(predictors).mean() + np.zeros(count))

    predictors = problem.predictors(rows, estimate.coefficients)
    found = slopes(replace(estimate, problem=problem), means, predictors, block.y.size)
    return means(predictors, block.y.size), found, problem.gradient(rows, found) @ problem.to_raw


def _variance_of_total(
    estimate: Estimate, at_own: Estimate, effects: FittedEffects, block: Block
) -> tuple[float, Array]:
    """That of the observed total of some whole groups, from the rows and each level's effects; and the gradient G."""
    assert block.members is not None
    means, found, gradient = average_means(estimate, block)
    variance = block.total(block.in_totals(block.y - fitted_means(at_own, effects.added_to(block))) ** 2)
    loadings = effects.factor.T @ effects.effects.row_gradients(block, found)
    for codes, columns in zip(block.members, effects.effects.grouping_columns, strict=True):
        between = sum(np.bincount(codes, block.weighted(x)) ** 2 for x in loadings[columns])
        if is_proportional(estimate.problem):  # the total of a level is then lognormal
            squares = np.bincount(codes, block.weighted(means)) ** 2
            between = squares * np.expm1(between / np.where(squares > 0, squares, 1.0))
        variance += np.sum(between)
    if effects.effects.series:  # and neighbours covary
        pull = effects.effects.multiplied(
            effects.factor.T, effects.gradient(block, {j: block.weighted(x) for j, x in found.items()})
        )
        variance += pull @ (spsolve(effects.effects.precision(effects.parameters).as_matrix(), pull) - pull)
    return variance, gradient


def excess_variance(estimate: Estimate, at_own: Estimate, effects: FittedEffects) -> tuple[float, Array]:
    """The model's variance of the observed total less the fitted one; and the gradient G of the latter.

    The observed total T has variance v. Its covariance with the score is G, so T - G'θ̂ has variance v - G'VG and no
    correlation with θ̂.
    """
    parts = estimate.problem.rows.together().map_parts(partial(_variance_of_total, estimate, at_own, effects))
    variance, gradient = reduce(add_sums, parts)
    return max(variance - np.sum((gradient @ estimate.root) ** 2), 0.0), gradient


def _independent_sets(effects: Effects, members: Array) -> list[Array]:
    """For each grouping, each row's level; or its series, since the levels of one lean on each other."""
    sets = list(members)
    for prior, _, _ in effects.series:
        sets[prior.grouping] = prior.series[members[prior.grouping]]
    return sets


def _sums(estimate: Estimate, block: Block) -> tuple[float | Array, ...]:
    """The observed and fitted totals, and for each grouping their difference in each level."""
    problem, coefficients = estimate.problem, estimate.coefficients
    means = averaged_problem(problem).law(with_effect_sds(problem, coefficients, block), coefficients).mean()
    observed, fitted = (block.weighted(block.in_totals(x)) for x in (block.y, means))
    sets = _independent_sets(problem.effects, np.asarray(block.members))
    errors = (
        np.bincount(codes, observed - fitted, count) for codes, count in zip(sets, problem.effects.levels, strict=True)
    )
    return observed.sum(), fitted.sum(), *errors


def population_totals(estimate: Estimate, effects: FittedEffects) -> Totals:
    """The totals over the fit's rows, with each mean averaged over the effects.

    The variance is Σe² over the levels of every grouping, where e is a level's observed total less its fitted one. That
    assumes no law, but is too small in a sample that lacks the rare, large groups. So a total that seems off is judged
    by the model's variance, if that is larger.
    """
    observed, fitted, *errors = estimate.problem.rows.total(partial(_sums, estimate))
    found = Totals(float(observed), float(fitted), float(np.linalg.norm(np.concatenate(errors))))
    if not (found.is_off and np.isfinite(fitted)):
        return found
    return found._replace(
        std_err=float(np.fmax(found.std_err, np.sqrt(excess_variance(estimate, estimate, effects)[0])))
    )
