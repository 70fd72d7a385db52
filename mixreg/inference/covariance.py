"""Sandwich covariances: Louis's information as the bread, and the spread of the scores as the meat."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import linalg
from statsmodels.stats.sandwich_covariance import S_hac_simple
from statsmodels.tools.sm_exceptions import ValueWarning

from ..exceptions import warn
from ..fitting.estimates.estimate import Estimate
from ..fitting.problems.problem import Problem
from ..fitting.problems.rows import Block, Groups, Rows
from ..fitting.search.smoothing import design_effect
from ..fitting.sweeps.sweep import Sweep
from ..linalg.design import Design, Matrix, compact, dense, scaled, sums_by_group, weighted_product
from ..linalg.floors import raised_to
from ..special.types import Array
from .group_terms import held_values, rows_of_scores
from .smooths import prior_root

#: A function that gives each row of a block its term in some estimating equations, not weighted: equations × rows.
Scores = Callable[[Block], Design]

_LARGE = 300  # coefficients, from which eigenvalues cost too much, and Cholesky's factor with pivots serves
_LEAST_LEFT = 1e-4  # of 1 - h: a row that is fitted exactly has a residual of rounding alone
_MOST_OF_CLUSTER = 0.5  # leverage, since the total of a large cluster overstates it in any one direction


def likelihood_scores(problem: Problem, theta: Array) -> tuple[Rows, Scores]:
    """The likelihood's scores at a point, and the rows to take them on. With random effects, only clusters will do."""
    if problem.shifted:
        return rows_of_scores(problem, theta), held_values
    with np.errstate(all="ignore"):
        return problem.rows, Sweep.at(problem, theta).row_scores


def _combined(matrix: Matrix, scores: Scores, block: Block) -> Array:
    return dense(matrix) @ scores(block)


def square_root(covariance: Array) -> Array:
    """A matrix whose product with its transpose is `covariance`, in which rounding may have left negative variances."""
    scale = np.sqrt(np.abs(covariance.diagonal()))  # one direction can dwarf the others
    unit = np.where(scale > 0, scale, 1.0)
    correlation = covariance / unit / unit[:, None]
    if len(scale) > _LARGE:
        lower, pivots, rank, _ = linalg.lapack.dpstrf(correlation, lower=True)
        lower[:, rank:] = 0.0
        return scale[:, None] * np.tril(lower)[np.argsort(pivots)]
    values, vectors = np.linalg.eigh(correlation)
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def _repaired(meat: Array, floor: Array, cause: str) -> Array:
    """`meat` if it is a covariance; if not, with a warning, `meat` raised to `floor` wherever it is below that.

    `floor` is the meat without the correlations. In coordinates where it is the identity, eigenvalues below 1 become 1.
    To set the negative ones to 0 would make some contrasts look certain, and joint tests reject far too often.
    """
    raised, most_lacking = raised_to(meat, floor, floor)
    if most_lacking < 1 + 1e-4:
        return meat
    warn(
        f"The robust covariance had negative variances, as it can with {cause}. It was raised to the one without "
        "those correlations wherever it was below that, so tests err on the safe side.",
        ValueWarning,
    )
    return raised


def outer_products(terms: Design, block: Block) -> Array:
    """The meat of independent rows. A row of frequency k counts k times, and its sampling weight is squared."""
    return dense(weighted_product(terms, block.weighted(block.stands_for), terms))


def _outer_products(scores: Scores, block: Block) -> tuple[Array]:
    return (outer_products(scores(block), block),)


@dataclass(frozen=True)
class Sandwich:
    """The meat for independent rows. Each kind takes the count of parameters for its small-sample factor."""

    corrected: bool

    def meat(self, rows: Rows, scores: Scores, parameters: int) -> Array:
        """The covariance of the weighted total of `scores`."""
        return self.factor(rows.nobs, parameters) * rows.total(partial(_outer_products, scores))[0]

    def meat_of(self, matrix: Matrix, rows: Rows, scores: Scores, parameters: int) -> Array:
        """The covariance of `matrix` times the weighted total of `scores`. Any repair heeds these directions alone."""
        return matrix @ (matrix @ self.meat(rows, scores, parameters)).T

    def factor(self, nobs: float, parameters: int) -> float:
        """The small-sample correction."""
        if self.corrected and nobs <= parameters:
            raise ValueError("The small-sample correction needs more rows than parameters. Use cov_type='HC0'.")
        return nobs / (nobs - parameters) if self.corrected else 1.0

    def root(self, estimate: Estimate, parameters: int) -> Array:
        """A matrix whose product with its transpose is the covariance of `theta`."""
        problem, bread = estimate.problem, estimate.root
        with np.errstate(all="ignore"):
            sweep = Sweep.at(problem, estimate.theta)
        meat = self.meat_of(compact((sweep.transform @ bread).T), problem.rows, sweep.prepared_scores, parameters)
        if problem.penalty_weights.any():
            prior = prior_root(problem, bread, bread @ meat @ bread.T, design_effect(problem)) @ bread
            meat = meat + prior.T @ prior
        return compact(bread) @ square_root(meat)


@dataclass(frozen=True)
class Leveraged(Sandwich):
    """The meat for independent rows, with each one's square divided by (1 - h)^`power`: HC2 for 1, and HC3 for 2.

    A fit moves towards a row by its leverage h, so the row's residual understates its error.
    """

    leverage: Callable[[Block], Array]
    power: int

    def _scores(self, scores: Scores, block: Block) -> Design:
        return scaled(scores(block), np.maximum(1 - self.leverage(block), _LEAST_LEFT) ** (-self.power / 2))

    def meat(self, rows: Rows, scores: Scores, parameters: int) -> Array:
        return super().meat(rows, partial(self._scores, scores), parameters)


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
            terms = block.weighted(dense(scores(block)))
        meat = S_hac_simple(terms.T, lags, lambda _: self.kernel)
        meat = _repaired(meat, terms @ terms.T, "a kernel other than 'bartlett'")
        return self.factor(block.y.size, parameters) * meat

    def meat_of(self, matrix: Matrix, rows: Rows, scores: Scores, parameters: int) -> Array:
        return self.meat(rows, partial(_combined, matrix, scores), parameters)


class _Cells:
    """Sums by cluster, which add up over blocks."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table.groupby(level=list(range(table.index.nlevels))).sum()

    def __add__(self, other: "_Cells") -> "_Cells":
        return _Cells(pd.concat([self.table, other.table]))


def _cluster_sums(values: Scores, block: Block) -> tuple[_Cells]:
    groups = pd.MultiIndex.from_arrays(block.groups)
    _, first, cells = np.unique(
        np.ravel_multi_index(groups.codes, groups.levshape), return_index=True, return_inverse=True
    )
    return (_Cells(pd.DataFrame(sums_by_group(values(block), block.weighted(1.0), cells), groups[first])),)


@dataclass(frozen=True)
class Clustered(Sandwich):
    """The meat for rows that are correlated within clusters, of one kind or two."""

    groups: Groups
    #: The columns that they came from, if they were given by name.
    columns: tuple[str, ...] = ()
    #: If it is to be conservative, each row's leverage. A cluster's score is then divided by 1 - its rows' total,
    #: much as a jackknife would have it, and the meat of two kinds is kept from falling below that of either alone.
    leverage: Callable[[Block], Array] | None = None

    def counts(self, rows: Rows) -> list[int]:
        """The number of clusters of each kind."""
        index = self._sums(rows, lambda block: np.ones((1, block.y.size))).index
        return [index.unique(kind).size for kind in range(index.nlevels)]

    def _sums(self, rows: Rows, values: Scores) -> pd.DataFrame:
        return rows.labelled(self.groups).total(partial(_cluster_sums, values))[0].table

    def meat(self, rows: Rows, scores: Scores, parameters: int) -> Array:
        return self._meat_from(self._sums(rows, scores), rows, parameters)

    def meat_of(self, matrix: Matrix, rows: Rows, scores: Scores, parameters: int) -> Array:
        cells = self._sums(rows, scores)
        return self._meat_from(pd.DataFrame(cells.to_numpy() @ matrix.T, cells.index), rows, parameters)

    def _meat_from(self, cells: pd.DataFrame, rows: Rows, parameters: int) -> Array:
        leverages = None if self.leverage is None else self._sums(rows, partial(_as_design, self.leverage))

        def spread(kinds: list[int]) -> Array:
            sums, nobs = _summed(cells, kinds), rows.nobs
            if leverages is not None:
                sums = sums / (1 - np.minimum(_summed(leverages, kinds), _MOST_OF_CLUSTER))
            factor = len(sums) / (len(sums) - 1) * (nobs - 1) / nobs if self.corrected else 1.0
            return factor * self.factor(nobs, parameters) * (sums.T @ sums)

        if cells.index.nlevels == 1:
            return spread([0])
        # Cameron, Gelbach and Miller: pairs of rows that share both clusters have been counted twice.
        first, second, within = spread([0]), spread([1]), spread([0, 1])
        if leverages is not None:
            return raised_to(first + second - within, raised_to(first, second, within)[0], within)[0]
        return _repaired(first + second - within, within, "two-way clusters that are few, or are also terms")


def _as_design(leverage: Callable[[Block], Array], block: Block) -> Array:
    """Without the sampling weights, which a sum over the rows puts back."""
    return (leverage(block) / block.stands_for)[None]


def _summed(cells: pd.DataFrame, kinds: list[int]) -> Array:
    """The sums for the clusters that some kinds make."""
    return (cells if len(kinds) == cells.index.nlevels else cells.groupby(level=kinds).sum()).to_numpy()
