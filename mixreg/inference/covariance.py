"""Sandwich covariances: Louis's information as the bread, and the spread of the scores as the meat."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
from statsmodels.stats.sandwich_covariance import S_hac_simple

from ..fitting.estimate import Estimate
from ..fitting.problem import Problem
from ..fitting.rows import Block, Groups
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


class _Cells:
    """Sums by cluster, which add up over blocks."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table.groupby(level=list(range(table.index.nlevels))).sum()

    def __add__(self, other: "_Cells") -> "_Cells":
        return _Cells(pd.concat([self.table, other.table]))


def _cluster_sums(values: Callable[[Block], Array], block: Block) -> tuple[_Cells]:
    return (_Cells(pd.DataFrame(block.weighted(values(block)).T, pd.MultiIndex.from_arrays(block.groups))),)


@dataclass(frozen=True)
class Clustered(Sandwich):
    """The meat for rows that are correlated within clusters, of one kind or two."""

    groups: Groups

    def counts(self, problem: Problem) -> list[int]:
        """The number of clusters of each kind."""
        index = self._sums(problem, lambda block: np.ones((1, block.y.size))).index
        return [index.unique(kind).size for kind in range(index.nlevels)]

    def _sums(self, problem: Problem, values: Callable[[Block], Array]) -> pd.DataFrame:
        return problem.rows.labelled(self.groups).total(partial(_cluster_sums, values))[0].table

    def meat(self, problem: Problem, theta: Array, parameters: int) -> Array:
        with np.errstate(all="ignore"):
            sweep = Sweep.at(problem, theta)
        cells = self._sums(problem, sweep.row_scores)
        nobs, total = problem.rows.nobs, np.zeros((problem.size, problem.size))
        for size in range(1, cells.index.nlevels + 1):  # inclusion and exclusion
            for kinds in combinations(range(cells.index.nlevels), size):
                sums = cells.groupby(level=list(kinds)).sum().to_numpy()
                factor = len(sums) / (len(sums) - 1) * (nobs - 1) / nobs if self.corrected else 1.0
                total -= (-1) ** size * factor * self._factor(nobs, parameters) * sums.T @ sums
        return total
