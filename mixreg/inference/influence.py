"""How far each row moves a fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..fitting.balance.kernel import embedding, for_kernel
from ..fitting.balance.population import average_means
from ..fitting.balance.stages import Balance
from ..fitting.estimates.estimate import Estimate
from ..fitting.estimates.fitted_effects import FittedEffects
from ..fitting.objectives.deletion import deletion_scores
from ..fitting.problems.rows import Block
from ..fitting.sweeps.sweep import Sweep
from ..special.types import Array
from .leverage import Leverage
from .stacked import influences
from .views import View

_MOST_LEVERAGE = 0.99
_LEAST_LEFT = 0.1  # of 1 - a, which below that is a difference of two approximations


class RowInfluence(NamedTuple):
    leverage: Array
    cooks_distance: Array
    #: The number of parameters that it is an average over.
    df: int
    #: The coefficients less those of a fit without the row, to one Newton step: rows × coefficients.
    changes: Array


def row_influence(estimate: Estimate, block: Block, balance: Balance | None = None) -> RowInfluence:
    """The influence of one copy of each row."""
    with np.errstate(all="ignore"):
        sweep = Sweep.at(estimate.problem, estimate.theta, tabulate=False)
        if balance is None:
            moves = sweep.row_scores(block).T @ estimate.root
        else:
            moves = _standardised(influences(estimate, balance, block).T, estimate)
        leverage = Leverage.of(estimate)(block)
        scales = block.stands_for / np.where(leverage < 1 - 1e-9, 1 - leverage, np.nan)
        return _influence(estimate, leverage, moves * scales[:, None])


def grouped_influence(
    estimate: Estimate, effects: FittedEffects, block: Block, balance: Balance | None = None
) -> RowInfluence:
    """`row_influence` with random effects. A balanced estimate moves with its first stage, whose leverages it has."""
    with np.errstate(all="ignore"):
        if balance is None:
            leverage, moves = _moves_with_effects(estimate, effects, block)
            return _influence(estimate, leverage, moves)
        first, is_glm = balance.first, balance.kind == "glm"
        rows = for_kernel(estimate.problem, block) if is_glm else block
        leverage, moves = _moves_with_effects(first, FittedEffects.of(first), rows)
        changes = moves @ first.root.T
        if is_glm:
            changes = changes @ embedding(first.problem, estimate.problem).T
            changes += _shapes_changes(estimate, balance, effects.added_to(block))
        else:
            changes += _level_changes(estimate, changes, block)
        return _influence(estimate, leverage, _standardised(changes, estimate))


def _moves_with_effects(estimate: Estimate, effects: FittedEffects, block: Block) -> tuple[Array, Array]:
    """Each row's leverage; and its move of a maximum of the likelihood, in coordinates where that has unit covariance.

    A row's leverage h has a part a through its groups' effects, and the rest through the coefficients: 1 - h is
    (1 - a)(1 - b). Its score is what it adds to the score of the marginal likelihood, in which its leverage is b.
    """
    problem, view, ones = estimate.problem, View(estimate, estimate.root, effects), {0: np.ones(block.y.size)}
    block, sweep = view.block(block), Sweep.at(problem, estimate.theta, tabulate=False)
    terms = sweep.row_terms(*sweep.prepare(block), only={0, *problem.shifted})
    own = -terms.hess[0, 0] * effects.row_variances(block, ones)

    def through(root: Array) -> Array:
        return block.stands_for * (-terms.hess[0, 0] * replace(view, root=root).row_variances(block, ones) - own)

    through_mean = through(estimate.root * problem.mask(lambda j: j == 0)[:, None])
    marginal = np.clip(through_mean / np.maximum(1 - own, _LEAST_LEFT), 0, _MOST_LEVERAGE)
    # In a large group, the row's score at the mode will do, with its pull on the mode.
    scores = sweep.row_scores(block) + effects.through_modes(block, terms.grad, np.eye(problem.size))
    scores = scores * block.stands_for / np.clip(1 - own, _LEAST_LEFT, 1)
    exact = deletion_scores(problem, estimate.theta, estimate.root)
    moves = np.where(np.isnan(exact), scores.T @ estimate.root, exact)
    return np.clip(own + through(estimate.root), 0, _MOST_LEVERAGE), moves / (1 - marginal)[:, None]


def _level_changes(estimate: Estimate, changes: Array, block: Block) -> Array:
    """The move d of the intercept that makes up for a row's residual r, and for what its `changes` Δ do to the total.

    With G the gradient of that total, which is averaged over the effects, it is d·(r - G'Δ)/G'd.
    """
    means, _, gradient = average_means(estimate, block)
    residuals, level = block.stands_for * (block.in_totals(block.y) - means), estimate.problem.level_direction(0)
    return np.outer(residuals - changes @ gradient, level / (gradient @ level))


def _shapes_changes(estimate: Estimate, balance: Balance, block: Block) -> Array:
    """Those of the shapes beside a mixed GLM. Like their errors, these take its mean and effects as known."""
    scores = Sweep.at(estimate.problem, estimate.theta, tabulate=False).row_scores(block) * block.stands_for
    return scores.T @ balance.shapes_root @ balance.shapes_root.T


def _standardised(changes: Array, estimate: Estimate) -> Array:
    """Changes of `theta`, in coordinates where the estimate has unit covariance."""
    errors = np.linalg.norm(estimate.root, axis=1)  # of which some are in the response's unit
    errors[errors == 0] = 1.0
    return changes / errors @ np.linalg.pinv(estimate.root / errors[:, None], 1e-10).T


def _influence(estimate: Estimate, leverage: Array, moves: Array) -> RowInfluence:
    """From each row's move of the estimate, in coordinates where that has unit covariance."""
    problem = estimate.problem
    count = min(moves.shape[1], problem.moves.shape[1])  # a balanced estimate's root can have a column to spare
    distance = np.sum(moves**2, axis=1) / max(count, 1)
    changes = moves @ (problem.to_raw @ estimate.root).T
    return RowInfluence(leverage, distance, count, np.where(estimate.estimable(np.eye(problem.size)), changes, np.nan))
