"""How well a fit predicts some rows, in sums that add up over folds; and observed against expected by group."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..distributions.crps import crps
from ..families.base import Family
from ..fitting.balance.totals import fitted_means
from ..fitting.estimates.estimate import Estimate
from ..fitting.problems.rows import Block
from ..special.types import Array
from .lift import Experience

_COVERAGE = 0.9
FURTHER_SCORES = "gini", "crps"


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


def read_scores(scores: Sequence[str] | str | None, family: Family | None = None) -> list[str]:
    """The further scores that the user asks for."""
    names = [scores] if isinstance(scores, str) else list(dict.fromkeys(scores or ()))
    if unknown := [name for name in names if name not in FURTHER_SCORES]:
        raise ValueError(f"scores adds any of {list(FURTHER_SCORES)} to the usual ones, not {unknown[0]!r}.")
    if "gini" in names and family is not None:
        require_losses(family, "Gini's index")
    return names


def require_losses(family: Family, what: str) -> None:
    if family.response.is_signed:
        raise ValueError(f"{what} is of shares of a total, so it needs a response that cannot be negative. Use lift.")


def experience(estimate: Estimate, block: Block, exposures: Array) -> Experience:
    """Of rows that have the designs of the estimate's problem, each with the time for which it was at risk."""
    weights = block.row_weights * block.frequencies
    trials = 1.0 if block.trials is None else block.trials
    return Experience(weights * exposures * trials, weights * block.y, weights * fitted_means(estimate, block))


def total_crps(estimate: Estimate, block: Block) -> float:
    """The sum of the rows' continuous ranked probability scores."""
    if block.observation is not None:
        return np.nan
    with np.errstate(all="ignore"):
        return float(block.total(crps(estimate.problem.law(block, estimate.coefficients), block.y)))
