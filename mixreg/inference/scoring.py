"""How well a fit predicts some rows, in sums that add up over folds; and observed against expected by group."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..distributions.binomial import Binomial
from ..fitting.balance.totals import fitted_means
from ..fitting.estimates.estimate import Estimate
from ..fitting.problems.rows import Block
from ..special.types import Array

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
        mean, weights = fitted_means(estimate, block), block.row_weights * block.frequencies
        deviances = estimate.problem.family.deviances(block.y, mean, *block.known(estimate.problem.family))
        deviance = weights @ np.where(np.isinf(mean), np.inf, deviances)
        return ScoreSums(block.total(1.0), log_density, weights @ block.y, weights @ mean, deviance)


def coverage(estimate: Estimate, block: Block) -> float:
    """The share of responses between their fitted 5% and 95% quantiles, ends included."""
    if block.observation is not None:
        return np.nan
    with np.errstate(all="ignore"):
        law, tail = estimate.problem.law(block, estimate.coefficients), np.log((1 - _COVERAGE) / 2)
        at_most = law.log_tails(block.y)[0]
        at_least = law.log_tails(np.nextafter(block.y, -np.inf))[1]
    return float(block.total((at_most >= tail) & (at_least > tail)) / block.total(1.0))


def calibration_table(estimate: Estimate, block: Block, codes: Array, levels: pd.Index, alpha: float) -> pd.DataFrame:
    """For each level, the observed and expected totals, and their ratio R with an interval. `codes` are the rows'.

    The variance of the observed total is Σ (w(y - Rμ))² · n/(n - 1), which assumes no law. For counts it is at least a
    Poisson or binomial total's. The trials of a plain binomial are independent, so there each is one of the n.
    """
    family, weights = estimate.problem.family, block.row_weights
    mean, response, known = fitted_means(estimate, block), family.response, block.known(family)

    def by_group(values: Array) -> Array:
        return np.bincount(codes, block.frequencies * values, len(levels))

    nobs = by_group(np.ones(1))
    observed, expected = by_group(weights * block.y), by_group(weights * mean)
    with np.errstate(all="ignore"):
        ratio = observed / expected
        matched = ratio[codes] * mean
        squares, units = (block.y - matched) ** 2, nobs
        if isinstance(law := estimate.problem.law(block, estimate.coefficients), Binomial):
            chance = matched / law.trials
            squares, units = block.y * (1 - chance) ** 2 + (law.trials - block.y) * chance**2, by_group(law.trials)
        variance = by_group(weights**2 * squares) * units / (units - 1)
        variance = np.fmax(variance, by_group(weights**2 * response.least_variance(block.y, matched, *known)))
        half = -special.stdtrit(units - 1, alpha / 2) * np.sqrt(variance)
        ends = response.total_interval(observed, half, alpha, *(by_group(weights * x) for x in known))
        lower, upper = np.sort(np.array(ends) / expected, axis=0)
    columns = {"nobs": nobs, "observed": observed, "expected": expected, "ratio": ratio, "lower": lower, "upper": upper}
    return pd.DataFrame(columns, levels)
