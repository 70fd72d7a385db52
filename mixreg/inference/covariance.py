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
from ..fitting.rows import Block, Groups, Rows
from ..fitting.sweep import Sweep
from ..fitting.threads import product
from ..special.types import Array

#: A function that gives each row of a block its term in some estimating equations, not weighted: equations × rows.
Scores = Callable[[Block], Array]


def likelihood_scores(problem: Problem, theta: Array) -> Scores:
    """The likelihood's scores at a point."""
    with np.errstate(all="ignore"):
        return Sweep.at(problem, theta).row_scores


def square_root(covariance: Array) -> Array:
    """A matrix whose product with its transpose is `covariance`.

    Two-way clusters can give negative eigenvalues, which Cameron, Gelbach and Miller set to 0.
    """
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))


def outer_products(terms: Array, block: Block) -> Array:
    """The meat of independent rows. A row of frequency k counts k times, and its sampling weight is squared."""
    return product(block.weighted(terms if block.sampling is None else terms * block.sampling), terms)


def _outer_products(scores: Scores, block: Block) -> tuple[Array]:
    return (outer_products(scores(block), block),)


@dataclass(frozen=True)
class Sandwich:
    """The meat for independent rows. Each kind takes the count of parameters for its small-sample factor."""

    corrected: bool

    def meat(self, rows: Rows, scores: Scores, parameters: int) -> Array:
        """The covariance of the weighted total of `scores`."""
        return self.factor(rows.nobs, parameters) * rows.total(partial(_outer_products, scores))[0]

    def factor(self, nobs: float, parameters: int) -> float:
        """The small-sample correction."""
        if self.corrected and nobs <= parameters:
            raise ValueError("The small-sample correction needs more rows than parameters. Use cov_type='HC0'.")
        return nobs / (nobs - parameters) if self.corrected else 1.0

    def root(self, estimate: Estimate, parameters: int) -> Array:
        """A matrix whose product with its transpose is the covariance of `theta`."""
        problem, bread = estimate.problem, estimate.root
        meat = self.meat(problem.rows, likelihood_scores(problem, estimate.theta), parameters)
        return bread @ square_root(bread.T @ meat @ bread)


@dataclass(frozen=True)
class Serial(Sandwich):
    """The meat for rows in time order, which are correlated over a few lags."""

    #: The weight of each lag, from 0.
    kernel: Array

    def meat(self, rows: Rows, scores: Scores, parameters: int) -> Array:
        block = rows.in_memory("cov_type='HAC'").repeated("cov_type='HAC'")
        if (lags := len(self.kernel) - 1) >= block.y.size:
            raise ValueError(f"maxlags must be below the number of rows, {block.y.size:,}, not {lags}.")
        with np.errstate(all="ignore"):
            terms = block.weighted(scores(block))
        return self.factor(block.y.size, parameters) * S_hac_simple(terms.T, lags, lambda _: self.kernel)


class _Cells:
    """Sums by cluster, which add up over blocks."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table.groupby(level=list(range(table.index.nlevels))).sum()

    def __add__(self, other: "_Cells") -> "_Cells":
        return _Cells(pd.concat([self.table, other.table]))


def _cluster_sums(values: Scores, block: Block) -> tuple[_Cells]:
    return (_Cells(pd.DataFrame(block.weighted(values(block)).T, pd.MultiIndex.from_arrays(block.groups))),)


@dataclass(frozen=True)
class Clustered(Sandwich):
    """The meat for rows that are correlated within clusters, of one kind or two."""

    groups: Groups

    def counts(self, rows: Rows) -> list[int]:
        """The number of clusters of each kind."""
        index = self._sums(rows, lambda block: np.ones((1, block.y.size))).index
        return [index.unique(kind).size for kind in range(index.nlevels)]

    def _sums(self, rows: Rows, values: Scores) -> pd.DataFrame:
        return rows.labelled(self.groups).total(partial(_cluster_sums, values))[0].table

    def meat(self, rows: Rows, scores: Scores, parameters: int) -> Array:
        cells = self._sums(rows, scores)
        nobs, total = rows.nobs, np.zeros((cells.shape[1],) * 2)
        for size in range(1, cells.index.nlevels + 1):  # inclusion and exclusion
            for kinds in combinations(range(cells.index.nlevels), size):
                sums = cells.groupby(level=list(kinds)).sum().to_numpy()
                factor = len(sums) / (len(sums) - 1) * (nobs - 1) / nobs if self.corrected else 1.0
                total -= (-1) ** size * factor * self.factor(nobs, parameters) * sums.T @ sums
        return total
