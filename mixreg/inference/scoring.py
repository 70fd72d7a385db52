"""How well a fit predicts some rows, in sums that add up over folds; and observed against expected by group."""

from typing import NamedTuple

import numpy as np

from ..fitting.balance.totals import fitted_means
from ..fitting.estimates.estimate import Estimate
from ..fitting.problems.rows import Block

_COVERAGE = 0.9


class ScoreSums(NamedTuple):
    """Weighted sums over rows. Those that need the responses themselves are NaN if any is censored or truncated."""

    weight: float
    log_density: float
    observed: float = np.nan
    expected: float = np.nan
    deviance: float = np.nan

    def means(self) -> dict[str, float]:
        with np.errstate(all="ignore"):
            ratio = float(np.divide(self.expected, self.observed))
        return {
            "log_score": self.log_density / self.weight,
            "mean_ratio": ratio,
            "deviance": self.deviance / self.weight,
        }


def score_rows(estimate: Estimate, block: Block) -> ScoreSums:
    """The sums for rows that have the designs of the estimate's problem."""
    with np.errstate(all="ignore"):
        log_density = estimate.problem.row_loglikes(estimate.coefficients, block).sum()
        if block.observation is not None:
            return ScoreSums(block.total(1.0), log_density)
        mean = fitted_means(estimate, block)
        weights = block.row_weights * block.frequencies
        deviances = estimate.problem.family.deviances(block.y, mean, *block.known(estimate.problem.family))
        deviance = weights @ np.where(np.isinf(mean), np.inf, deviances)
        return ScoreSums(block.total(1.0), log_density, weights @ block.y, weights @ mean, deviance)


def coverage(estimate: Estimate, block: Block) -> float:
    """The share of responses between their fitted 5% and 95% quantiles, ends included."""
    if block.observation is not None:
        return np.nan
    with np.errstate(all="ignore"):
        law = estimate.problem.law(block, estimate.coefficients)
        tail = np.log((1 - _COVERAGE) / 2)
        at_most = law.log_tails(block.y)[0]
        at_least = law.log_tails(np.nextafter(block.y, -np.inf))[1]
    return float(block.total((at_most >= tail) & (at_least > tail)) / block.total(1.0))
