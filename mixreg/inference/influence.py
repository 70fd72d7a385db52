"""How far each row moves a fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..fitting.balance.stages import Balance
from ..fitting.estimates.estimate import Estimate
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
    #: The coefficients less those of a fit without the row, to one Newton step: rows × coefficients.
    changes: Array


def row_influence(estimate: Estimate, block: Block, balance: Balance | None = None) -> RowInfluence:
    """The influence of one copy of each row."""
    with np.errstate(all="ignore"):
        sweep = Sweep.at(estimate.problem, estimate.theta, tabulate=False)
        if balance is None:
            moves = sweep.row_scores(block).T @ estimate.root
        else:  # in coordinates where the balanced estimate has unit covariance
            moves = influences(estimate, balance, block).T @ np.linalg.pinv(estimate.root, 1e-10).T
        sampling = 1.0 if block.sampling is None else block.sampling
        leverage = Leverage.of(estimate)(block)
        return _influence(estimate, leverage, moves * np.reshape(sampling, (-1, 1)), leverage)


def grouped_influence(view: View, block: Block) -> RowInfluence:
    """`row_influence` with random effects, for rows at their groups' own.

    A row's leverage h has a part a through its groups' effects, and the rest through the coefficients: 1 - h is
    (1 - a)(1 - b). Its score is what it adds to the score of the marginal likelihood, in which its leverage is b.
    """
    estimate, ones = view.estimate, {0: np.ones(block.y.size)}
    with np.errstate(all="ignore"):
        sweep = Sweep.at(estimate.problem, estimate.theta, tabulate=False)
        terms = sweep.row_terms(*sweep.prepare(block), only={0, *estimate.problem.shifted})
        whole = -terms.hess[0, 0] * view.row_variances(block, ones)
        own = -terms.hess[0, 0] * view.own.row_variances(block, ones)
        of_mean = replace(view, root=view.root * estimate.problem.mask(lambda j: j == 0)[:, None])
        through_mean = -terms.hess[0, 0] * of_mean.row_variances(block, ones) - own
        marginal = np.clip(through_mean / np.maximum(1 - own, _LEAST_LEFT), 0, _MOST_LEVERAGE)
        # In a large group, the row's score at the mode will do, with its pull on the mode.
        scores = sweep.row_scores(block) + view.own.through_modes(block, terms.grad, np.eye(estimate.problem.size))
        scores = scores.T / np.clip(1 - own, _LEAST_LEFT, 1)[:, None]
        exact = deletion_scores(estimate.problem, estimate.theta, estimate.root)
        moves = np.where(np.isnan(exact), scores @ estimate.root, exact)
        return _influence(estimate, np.clip(whole, 0, _MOST_LEVERAGE), moves, marginal)


def _influence(estimate: Estimate, leverage: Array, moves: Array, on_parameters: Array) -> RowInfluence:
    """From each row's first-order move of the estimate, in coordinates where that has unit covariance."""
    problem = estimate.problem
    moves = moves / np.where(on_parameters < 1 - 1e-9, 1 - on_parameters, np.nan)[:, None]
    distance = np.sum(moves**2, axis=1) / max(moves.shape[1], 1)
    changes = moves @ (problem.to_raw @ estimate.root).T
    return RowInfluence(leverage, distance, np.where(estimate.estimable(np.eye(problem.size)), changes, np.nan))
