"""How well each row is fitted, and how far it moves the fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..distributions.inversion import normal_score
from ..distributions.law import Law
from ..fitting.balance.stages import Balance
from ..fitting.estimates.estimate import Estimate
from ..fitting.objectives.deletion import deletion_scores
from ..fitting.problems.rows import Block
from ..fitting.sweeps.sweep import Sweep
from ..special.quadrature import log_complement
from ..special.types import Array
from .leverage import Leverage
from .stacked import influences
from .views import View

_MOST_LEVERAGE = 0.99
_LEAST_LEFT = 0.1  # of 1 - a, which below that is a difference of two approximations


def _between(low: Array, high: Array, share: Array) -> Array:
    """The logs of the cdf and survival function, `share` of the way in probability from `low` to `high`."""
    return np.logaddexp(low + np.log1p(-share), high + np.log(share))


def _truncated_scores(law: Law, tails: Array, lower: Array, upper: Array) -> Array:
    """Normal scores within a window, from the logs of the whole law's cdf and survival function at each response."""
    start = np.array(law.log_tails(np.nextafter(lower, -np.inf)))
    end = np.array(law.log_tails(upper))
    below, above = _log_gap(start, tails), _log_gap(tails, end)
    total = np.logaddexp(below, above)
    # A response rounded to a bound would score ±∞: hold it to what this many rows can reach.
    floor = -np.log(4 * tails.shape[1])
    return normal_score(*(np.where(x - total < -30, floor, x - total) for x in (below, above)))


def quantile_residuals(estimate: Estimate, block: Block, rng: np.random.Generator) -> Array:
    """The normal score of each response, in the law that it was seen from.

    Where it is censored, or has a probability of its own, it is a random point within that probability.
    """
    with np.errstate(all="ignore"):
        law = estimate.problem.law(block, estimate.coefficients)
        seen = block.observation
        low, high = (block.y, block.y) if seen is None else seen.interval(block.y)
        tails = np.array(law.log_tails(high))
        if (wide := np.flatnonzero(law.is_atom(block.y) | (low < high))).size:
            before = np.array(law.take(wide).log_tails(np.nextafter(low[wide], -np.inf)))
            tails[:, wide] = _between(before, tails[:, wide], rng.random(wide.size))
        edge = estimate.problem.family.traits.hard_edge
        if edge is not None:  # rows that the location rests on are the most extreme, and no more
            near, far = (0, 1) if edge.side > 0 else (1, 0)  # the tail that holds the edge, and the other
            tails[near] = np.maximum(tails[near], -np.log(2 * block.y.size))
            tails[far] = log_complement(tails[near])
        if seen is None or not seen.is_truncated:
            return normal_score(*tails)
        return _truncated_scores(law, tails, *seen.window(block.y.size))


def _log_gap(low: Array, high: Array) -> Array:
    """The log-probability between two points, from the logs of the cdf and survival function at each."""
    log_odds_ratio = np.nan_to_num((low[0] - low[1]) - (high[0] - high[1]), nan=0, neginf=-np.inf)
    return high[0] + low[1] + log_complement(log_odds_ratio)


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
