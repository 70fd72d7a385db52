"""The precision of the random effects, H = Q + A'WA, as a sparse matrix.

It serves what the blocks of `precision.py` cannot: series, whose Q is not the identity, and groupings that cross in too
many levels. H is factored exactly if its factor stays sparse, and otherwise worked with iteratively.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...linalg.iterative import IterativeFactor
from ...linalg.selected_inverse import Elimination, SparseFactor
from ...special.types import Array
from ..problems.effects import Effects, PriorPrecision
from .precision import Pattern, are_same

_MOST_CROSSED = 2_000  # effects in a dense block, beyond which no exact factor is tried


def _level_entries(effects: Effects, grouping: int) -> Array:
    """The rows, and below them the columns, of the entries within each level: 2 × levels × columns × columns."""
    own = effects.by_level(np.arange(effects.count), grouping)
    return np.array(np.broadcast_arrays(own[:, :, None], own[:, None, :]))


@dataclass(frozen=True, eq=False)
class SparsePattern:
    """Where H has entries."""

    effects: Effects
    #: For each entry, in order: its row times the number of effects, plus its column.
    keys: Array

    @classmethod
    def of(cls, effects: Effects, rows: Array, columns: Array) -> SparsePattern:
        """These entries, which are symmetric, with those of Q and those within each level."""
        within = [_level_entries(effects, k).reshape(2, -1) for k in range(len(effects.levels))]
        entries = np.hstack([[rows.ravel(), columns.ravel()], effects.ties, effects.ties[::-1], *within])
        keys = np.sort(entries[0].astype(np.intp) * effects.count + entries[1])
        return cls(effects, keys[np.r_[True, np.diff(keys) > 0]])

    def positions(self, rows: Array, columns: Array) -> Array:
        return np.searchsorted(self.keys, rows.astype(np.intp) * self.effects.count + columns)

    def holds(self, rows: Array, columns: Array) -> bool:
        found = self.keys.take(self.positions(rows, columns), mode="clip")
        return bool(np.all(found == rows * self.effects.count + columns))

    @cached_property
    def entries(self) -> tuple[Array, Array]:
        return np.divmod(self.keys, self.effects.count)

    @cached_property
    def of_levels(self) -> list[Array]:
        """For each grouping, the positions of the entries within its levels."""
        return [self.positions(*_level_entries(self.effects, k)) for k in range(len(self.effects.levels))]

    @cached_property
    def of_prior(self) -> Array:
        """The positions of Q's diagonal, of its entries above that, and of those below."""
        diagonal, ties = np.arange(self.effects.count), self.effects.ties
        return self.positions(*np.hstack([[diagonal, diagonal], ties, ties[::-1]]))

    @cached_property
    def _template(self) -> sparse.csr_array:
        return sparse.csr_array((np.ones(self.keys.size), self.entries), (self.effects.count,) * 2)

    def matrix(self, values: Array) -> sparse.csr_array:
        return sparse.csr_array((values, self._template.indices, self._template.indptr), self._template.shape)

    @cached_property
    def elimination(self) -> Elimination | None:
        """None if an exact factor would cost too much."""
        effects, (rows, columns) = self.effects, self.entries
        span = effects.spans[effects.largest]
        is_own = [(span.start <= x) & (x < span.stop) for x in (rows, columns)]
        across = is_own[0] & ~is_own[1]
        levels = (rows[across] - span.start) // ((span.stop - span.start) // effects.levels[effects.largest])
        if Pattern.of(effects, levels, columns[across])[0].blocks.sizes.max(initial=0) > _MOST_CROSSED:
            return None
        found = Elimination(self._template)
        return found if found.is_affordable else None


class SparseLayout(NamedTuple):
    """Where some rows lie in a pattern: the position of each pair of a row's effects, as columns × columns × rows."""

    pattern: SparsePattern
    positions: Array

    @classmethod
    def of(cls, effects: Effects, members: Array) -> SparseLayout:
        indices = effects.indices(members)
        rows, columns = np.broadcast_arrays(indices[:, None], indices)
        pattern = SparsePattern.of(effects, rows, columns)
        return cls(pattern, pattern.positions(rows, columns))

    def precision(self, loadings: Array, weights: Array, prior: PriorPrecision) -> SparsePrecision:
        """As `Layout.precision`."""
        products = np.einsum("jan,jbn->abn", loadings, np.einsum("jkn,kcn->jcn", weights, loadings))
        values = np.bincount(self.positions.ravel(), products.ravel(), self.pattern.keys.size)
        values[self.pattern.of_prior] += np.r_[prior.diagonal, prior.between, prior.between]
        return SparsePrecision(self.pattern, values)


class SparsePrecision(NamedTuple):
    """H, by its entries."""

    pattern: SparsePattern
    values: Array

    @property
    def diagonal(self) -> Array:
        """The block of each level of the largest grouping."""
        return self.values[self.pattern.of_levels[self.pattern.effects.largest]]

    def as_matrix(self) -> sparse.coo_array:
        return sparse.coo_array((self.values, self.pattern.entries), (self.pattern.effects.count,) * 2)

    @classmethod
    def of_matrix(cls, effects: Effects, matrix: sparse.coo_array) -> SparsePrecision:
        pattern = SparsePattern.of(effects, matrix.row, matrix.col)
        return cls(pattern, np.bincount(pattern.positions(matrix.row, matrix.col), matrix.data, pattern.keys.size))

    def with_entries(self, rows: Array, columns: Array) -> SparsePrecision:
        """The same matrix, with entries of 0 wherever it had none of these."""
        entries = np.hstack([self.pattern.entries, [rows, columns]])
        return self.of_matrix(self.pattern.effects, sparse.coo_array((np.r_[self.values, 0.0 * rows], tuple(entries))))

    def is_same(self, other: tuple) -> bool:
        return are_same(self.values, other[1])

    def factor(self) -> SparseSolver:
        return SparseSolver(self)


def _iterative(precision: SparsePrecision) -> IterativeFactor:
    """It is scaled by each level's block, and weak where all the levels of one grouping move against another's."""
    pattern, effects = precision.pattern, precision.pattern.effects
    roots = [np.linalg.cholesky(precision.values[positions]) for positions in pattern.of_levels]
    values = np.concatenate([np.linalg.inv(root).swapaxes(1, 2).ravel() for root in roots])
    positions = np.concatenate([x.ravel() for x in pattern.of_levels])
    scaling = sparse.csr_array((values, tuple(x[positions] for x in pattern.entries)))
    log_det = 2 * sum(np.log(np.einsum("laa->la", root)).sum() for root in roots)
    weak = np.zeros((effects.count, effects.width))
    for k, (root, columns) in enumerate(zip(roots, effects.grouping_columns, strict=True)):
        effects.by_level(weak, k)[:, :, columns] = root.swapaxes(1, 2)
    return IterativeFactor(pattern.matrix(precision.values), scaling, log_det, weak)


class SparseSolver:
    """H, ready to solve with, as `Cholesky` is. Raises `LinAlgError` unless it is positive definite."""

    def __init__(self, precision: SparsePrecision) -> None:
        self.precision, self.pattern = precision, precision.pattern
        plan = self.pattern.elimination
        self._algebra = _iterative(precision) if plan is None else SparseFactor(plan, precision.values)
        self.solve, self.draw = self._algebra.solve, self._algebra.draw

    def __reduce__(self) -> tuple[type[SparseSolver], tuple[SparsePrecision]]:
        return SparseSolver, (self.precision,)

    @property
    def log_det(self) -> float:
        return self._algebra.log_det

    @property
    def log_pivots(self) -> Array:
        return self._algebra.log_pivots

    @property
    def error(self) -> float:
        return self._algebra.error

    def inverse_at(self, rows: Array, columns: Array) -> Array:
        """Some entries of H⁻¹, which are symmetric unless H has them all."""
        solver = self if self.pattern.holds(rows, columns) else self.precision.with_entries(rows, columns).factor()
        return solver._algebra.inverse[solver.pattern.positions(rows, columns)]

    def row_solutions(self, members: Array, loadings: Array, layout: SparseLayout | None = None) -> Array:
        """As `Cholesky.row_solutions`. Without a `layout`, it is 0 wherever the loading is."""
        if layout is not None:
            return np.einsum("abn,bn->an", self._algebra.inverse[layout.positions], loadings)
        indices = self.pattern.effects.indices(members)
        rows, columns = np.broadcast_arrays(indices[:, None], indices)
        is_used, covariances = (loadings != 0)[:, None] & (loadings != 0), np.zeros(rows.shape)
        covariances[is_used] = self.inverse_at(rows[is_used], columns[is_used])
        return np.einsum("abn,bn->an", covariances, loadings)
