"""Sandwich covariances: Louis's information as the bread, and the spread of the scores as the meat."""

from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.sandwich_covariance import S_hac_simple

from ..fitting.estimate import Estimate
from ..fitting.problem import Problem
from ..fitting.rows import Block
from ..fitting.sweep import Sweep, outer_product
from ..special.types import Array


@dataclass(frozen=True)
class Sandwich:
    """The meat for independent rows. Each kind takes the count of parameters for its small-sample factor."""

    corrected: bool

    def meat(self, problem: Problem, theta: Array, parameters: int) -> Array:
        """The covariance of the total score in `theta`."""
        return self._factor(problem.rows.nobs, parameters) * outer_product(problem, theta)

    def _factor(self, nobs: float, parameters: int) -> float:
        if self.corrected and nobs <= parameters:
            raise ValueError("The small-sample correction needs more rows than parameters. Use cov_type='HC0'.")
        return nobs / (nobs - parameters) if self.corrected else 1.0

    def root(self, estimate: Estimate, parameters: int) -> Array:
        """A matrix whose product with its transpose is the covariance of `theta`."""
        bread = estimate.root
        values, vectors = np.linalg.eigh(bread.T @ self.meat(estimate.problem, estimate.theta, parameters) @ bread)
        # Two-way clusters can give negative eigenvalues, which Cameron, Gelbach and Miller set to 0.
        return bread @ vectors * np.sqrt(np.maximum(values, 0))


@dataclass(frozen=True)
class Serial(Sandwich):
    """The meat for rows in time order, which are correlated over a few lags."""

    #: The weight of each lag, from 0.
    kernel: Array

    def meat(self, problem: Problem, theta: Array, parameters: int) -> Array:
        block = problem.rows.in_memory("cov_type='HAC'").repeated("cov_type='HAC'")
        if (lags := len(self.kernel) - 1) >= block.y.size:
            raise ValueError(f"maxlags must be below the number of rows, {block.y.size:,}, not {lags}.")
        with np.errstate(all="ignore"):
            scores = Sweep.at(problem, theta).row_scores(block)
        return self._factor(block.y.size, parameters) * S_hac_simple(scores.T, lags, lambda _: self.kernel)


def _cluster_scores(sweep: Sweep, block: Block) -> pd.DataFrame:
    assert block.groups is not None
    return pd.DataFrame(block.weighted(sweep.row_scores(block)).T).groupby(list(block.groups)).sum()


@dataclass(frozen=True)
class Clustered(Sandwich):
    """The meat for rows that are correlated within clusters, of one kind or two."""

    #: What `Rows.labelled` takes.
    groups: Any

    def counts(self, problem: Problem) -> list[int]:
        """The number of clusters of each kind."""
        found = list(
            problem.rows.labelled(self.groups).map(lambda block: [np.unique(x) for x in np.asarray(block.groups)])
        )
        return [np.unique(np.concatenate(parts)).size for parts in zip(*found, strict=True)]

    def meat(self, problem: Problem, theta: Array, parameters: int) -> Array:
        with np.errstate(all="ignore"):
            sweep = Sweep.at(problem, theta)
        cells = pd.concat(problem.rows.labelled(self.groups).map(partial(_cluster_scores, sweep)))
        nobs, total = problem.rows.nobs, np.zeros((problem.size, problem.size))
        for size in range(1, cells.index.nlevels + 1):  # inclusion and exclusion
            for kinds in combinations(range(cells.index.nlevels), size):
                sums = cells.groupby(level=list(kinds)).sum().to_numpy()
                factor = len(sums) / (len(sums) - 1) * (nobs - 1) / nobs if self.corrected else 1.0
                total -= (-1) ** size * factor * self._factor(nobs, parameters) * sums.T @ sums
        return total
