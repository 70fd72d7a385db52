"""How well each row is fitted: its quantile residual."""

import numpy as np

from ..distributions.inversion import normal_score
from ..distributions.law import Law
from ..fitting.estimates.estimate import Estimate
from ..fitting.problems.rows import Block
from ..special.quadrature import log_complement
from ..special.types import Array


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
