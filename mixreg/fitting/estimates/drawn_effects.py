"""One draw of the random effects from their law given the responses."""

from functools import partial

import numpy as np

from ...special.types import Array
from ..objectives.quadrature import Quadrature
from ..problems.rows import Block
from ..sweeps.sweep import Sweep
from .estimate import Estimate
from .fitted_effects import FittedEffects

_WALKS = 10  # Metropolis steps in each effect, of which each leaves about 0.6 of what was wrong with the start


def drawn_effects(estimate: Estimate, fitted: FittedEffects, block: Block, rng: np.random.Generator) -> Array:
    """The vector of effects, for the fit's own rows. One scalar effect is drawn from its quadrature's nodes.

    Laplace's normal law misses the skewness that small groups have, which would shift every residual. So its draw only
    starts Metropolis's walk on the true law.
    """
    if fitted.solver is None:
        return fitted.values
    effects, block = fitted.effects, block.unsampled()
    with np.errstate(all="ignore"):
        if effects.is_laplace:
            start = fitted.values + effects.multiplied(fitted.factor, fitted.solver.draw(rng))
            u = _walked(estimate, fitted, block, start, rng)
        else:  # a fresh objective, so that the draw does not depend on what was asked before
            u = Quadrature(estimate.problem).draw(estimate.theta, rng)
    return effects.multiplied(fitted.factor, u)


def _walked(estimate: Estimate, fitted: FittedEffects, block: Block, start: Array, rng: np.random.Generator) -> Array:
    """u after a walk from the effects `start`. A step moves one column of u, in all the levels at once.

    Neighbours in a series depend on each other, so there it moves every other level.
    """
    assert block.members is not None
    problem, effects = estimate.problem, fitted.effects
    u = effects.multiplied(np.linalg.pinv(fitted.factor), start)
    shifts = effects.shifts(block, start)
    loadings = {j: effects.loadings(fitted.factor, block, j) for j in shifts}
    sweep = Sweep.at(problem, estimate.theta, tabulate=False)
    at_modes = sweep.row_terms(*sweep.prepare(fitted.added_to(block)), only=problem.shifted)
    information = sum(block.weighted(np.fmax(-at_modes.hess[j, j], 0)) * loadings[j] ** 2 for j in problem.shifted)
    loglikes = problem.row_loglikes(estimate.coefficients, block.shifted(shifts))

    prior = effects.precision(fitted.parameters)
    turns = {series.prior.grouping: np.argsort(series.prior.order) % 2 for series in effects.series}
    moves = [(column, turn) for column, k in enumerate(effects.column_groupings) for turn in range(1 + (k in turns))]

    for column, turn in moves * _WALKS:
        grouping = effects.column_groupings[column]
        within = column - effects.grouping_columns[grouping].start
        own, pull, stiffness = (effects.by_level(x, grouping)[:, within] for x in (u, prior.times(u), prior.diagonal))
        codes = block.members[grouping]
        level_sums = partial(np.bincount, codes, minlength=own.size)
        steps = 2.4 * rng.standard_normal(own.size) / np.sqrt(stiffness + level_sums(np.asarray(information)[column]))
        steps *= turns.get(grouping, 0) == turn
        moved = {j: shift + loadings[j][column] * steps[codes] for j, shift in shifts.items()}
        proposed = problem.row_loglikes(estimate.coefficients, block.shifted(moved))
        is_taken = level_sums(proposed - loglikes) - steps * (pull + stiffness * steps / 2) > np.log(
            rng.random(own.size)
        )
        own += is_taken * steps
        shifts = {j: np.where(is_taken[codes], moved[j], shift) for j, shift in shifts.items()}
        loglikes = np.where(is_taken[codes], proposed, loglikes)
    return u
