"""Designs, dense or coded, and the products that a fit takes with them. A design is columns × rows.

A `CodedDesign` never writes a factor out as dummies. It holds each row's *cell* in each term of factors, as a sparse
matrix with one entry a term, and a small table that takes cells to columns. So a product with it is a sum by code.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from ..special.types import Array, Value
from . import threads

Sparse: TypeAlias = sparse.csr_array
#: A matrix over coefficients. It is sparse in a problem that has a factor of many levels.
Matrix: TypeAlias = Array | Sparse
#: A matrix, and the row and column at which it lies in a larger one.
Piece: TypeAlias = tuple[Matrix, int, int]

_DENSE_TABLE = 0.1  # the share of a table that is filled, from which BLAS multiplies by it faster
_SPARSE_SHARE = 0.03  # and that below which a matrix is worth making sparse
_MANY_FULL = 50  # columns
_FEW_CELLS = 400  # up to which the sums for all pairs of cells are held in full
_TABLE_SHARE = 2  # entries for each row, up to which a table of pairs of cells is held in full


class _Term(NamedTuple):
    """One entry on every row, among some neighbouring cells."""

    start: int
    size: int
    #: Each row's cell, counted from `start`; and its entry, or None if all are 1.
    codes: Array
    entries: Array | None

    def times(self, values: Array) -> Array:
        return values if self.entries is None else values * self.entries


@dataclass(frozen=True)
class CodedDesign:
    """The design ``coding @ [numbers; cells.T]``. It takes `@` on either side, and `np.asarray` writes it out."""

    #: The parts that are held in full: parts × rows.
    numbers: Array
    #: Rows × cells. An entry is 1, or the number that multiplies the factor.
    cells: Sparse
    #: Columns × (parts + cells).
    coding: Sparse

    __array_ufunc__ = None  # so that an array on the left leaves `@` to this class

    @property
    def shape(self) -> tuple[int, int]:
        return self.coding.shape[0], self.cells.shape[0]

    @cached_property
    def terms(self) -> list[_Term]:
        """The cells as codes. Empty unless every row has equally many entries, as it has from a formula."""
        counts = np.diff(self.cells.indptr)
        if not counts.size or not counts[0] or np.any(counts != counts[0]):
            return []
        terms = []
        for k in range(counts[0]):
            codes = self.cells.indices[k :: counts[0]].astype(np.intp)
            entries = self.cells.data[k :: counts[0]]
            start = int(codes.min())
            codes -= start
            terms.append(_Term(start, int(codes.max()) + 1, codes, None if np.all(entries == 1) else entries))
        return terms

    def __len__(self) -> int:
        return int(self.coding.shape[0])

    def __rmatmul__(self, coefficients: Array) -> Array:
        effects, parts = coefficients @ self.coding, len(self.numbers)
        return effects[..., :parts] @ self.numbers + (self.cells @ effects[..., parts:].T).T

    def __matmul__(self, values: Array) -> Array:
        return self.coding @ np.concatenate([self.numbers @ values, self.cells.T @ values])

    def __array__(self, dtype: object = None, copy: object = None) -> Array:
        parts = len(self.numbers)
        written = (self.coding[:, parts:] @ self.cells.T).toarray()
        used = np.flatnonzero(np.diff(self.coding[:, :parts].indptr))
        written[used] += self.coding[used][:, :parts] @ self.numbers
        return written

    def without_empty_cells(self) -> CodedDesign:
        """The same design. The table of a cell that no row is in may hold NaN, which would spoil a product."""
        used = np.flatnonzero(np.bincount(self.cells.indices, minlength=self.cells.shape[1]))
        parts = len(self.numbers)
        return CodedDesign(self.numbers, self.cells[:, used], self.coding[:, np.r_[:parts, parts + used]])

    def nonfinite_columns(self) -> list[int]:
        """The columns that may hold a NaN or an infinity."""
        bad = np.r_[~np.isfinite(self.numbers).all(axis=1), np.zeros(self.cells.shape[1], dtype=bool)]
        bad[len(self.numbers) + self.cells.indices[~np.isfinite(self.cells.data)]] = True
        is_bad = bad[self.coding.indices] | ~np.isfinite(self.coding.data)
        return np.unique(np.repeat(np.arange(len(self)), np.diff(self.coding.indptr))[is_bad]).tolist()


Design: TypeAlias = Array | CodedDesign


def dense(matrix: Matrix | CodedDesign) -> Array:
    """A matrix or a design, written out."""
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)  # type: ignore[union-attr]


def spans_of(sizes: Iterable[int]) -> list[slice]:
    """Where parts of these sizes lie, when they are put end to end."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def row_lengths(matrix: Matrix) -> Array:
    """The Euclidean length of each row."""
    return np.sqrt((matrix * matrix).sum(axis=1))


def compact(matrix: Array) -> Matrix:
    """A large matrix that is mostly 0, as a sparse one."""
    is_sparse = matrix.size > _FEW_CELLS**2 and np.count_nonzero(matrix) < _SPARSE_SHARE * matrix.size
    return sparse.csr_array(matrix) if is_sparse else matrix


def congruent(columns: Matrix, matrix: Matrix) -> Matrix:
    """``columns.T @ matrix @ columns``, for a symmetric matrix. Many columns that are full are left to BLAS."""
    if isinstance(columns, np.ndarray) or isinstance(matrix, np.ndarray):
        return columns.T @ matrix @ columns
    is_full = np.bincount(columns.indices, minlength=columns.shape[1]) > _DENSE_TABLE * columns.shape[0]
    if np.count_nonzero(is_full) < _MANY_FULL:
        return columns.T @ matrix @ columns
    thin, full = columns[:, ~is_full], columns[:, is_full].toarray()
    products = matrix @ full
    across = sparse.csr_array(thin.T @ products)
    rows = [[thin.T @ matrix @ thin, across], [across.T, sparse.csr_array(full.T @ products)]]
    order = np.argsort(np.argsort(is_full, kind="stable"))
    return sparse.vstack([sparse.hstack([x.tocsr() for x in row], "csr") for row in rows], "csr")[order][:, order]


def squared_lengths(columns: Matrix, design: Design) -> Array:
    """For each row x of a design, |columns'x|²."""
    if isinstance(columns, np.ndarray) or not isinstance(design, CodedDesign):
        return np.sum((columns.T @ design) ** 2, axis=0)
    parts = sparse.hstack([sparse.csr_array(design.numbers.T), design.cells], "csr")
    return row_lengths(parts @ (design.coding.T @ columns)) ** 2


def from_cells(cells: Sparse, table: Matrix | None = None) -> CodedDesign:
    """The design whose columns are `table` times the cells; by default, the cells themselves."""
    coding = sparse.eye_array(cells.shape[1], format="csr") if table is None else sparse.csr_array(table)
    return CodedDesign(np.empty((0, cells.shape[0])), cells, coding)


def as_coded(design: Design) -> CodedDesign:
    if isinstance(design, CodedDesign):
        return design
    return CodedDesign(design, sparse.csr_array((design.shape[1], 0)), sparse.eye_array(len(design), format="csr"))


def some_rows(design: Design, index: slice | Array) -> Design:
    """The design of the rows at `index`."""
    if not isinstance(design, CodedDesign):
        return design[..., index]
    return CodedDesign(design.numbers[:, index], design.cells[index], design.coding)


def some_columns(design: Design, index: Sequence[int] | Array) -> Design:
    """The columns at `index`."""
    if not isinstance(design, CodedDesign):
        return design[index]
    return CodedDesign(design.numbers, design.cells, design.coding[np.arange(len(design))[index]])


def column(design: Design, j: int) -> Array:
    """One column, written out."""
    if not isinstance(design, CodedDesign):
        return design[j]
    own, parts = design.coding[[j]].toarray()[0], len(design.numbers)
    used = np.flatnonzero(own[:parts])  # a NaN in another column is none of this one's
    if np.isfinite(design.cells.data).all():
        return own[used] @ design.numbers[used] + design.cells @ own[parts:]
    return np.asarray(some_columns(design, [j]))[0]


def doubtful_columns(design: Design | None) -> Iterator[tuple[int, Array]]:
    """Each column that may hold a NaN or an infinity, with its place."""
    if isinstance(design, CodedDesign):
        return ((j, column(design, j)) for j in design.nonfinite_columns())
    return enumerate(() if design is None else design)


def finite_rows(design: Design) -> Array:
    """Which rows have no NaN and no infinity."""
    if not isinstance(design, CodedDesign):
        return np.isfinite(np.atleast_2d(design)).all(axis=0)
    with np.errstate(all="ignore"):
        return np.isfinite(np.ones(len(design)) @ design)


def with_missing_rows(design: Design, present: Array) -> Design:
    """The design of all rows, from that of those `present`. The others hold NaN."""
    if not isinstance(design, CodedDesign):
        whole = np.full((len(design), present.size), np.nan)
        whole[:, present] = design
        return whole
    if present.all():
        return design
    return scaled(some_rows(design, np.maximum(np.cumsum(present) - 1, 0)), np.where(present, 1.0, np.nan))


def combined(matrix: Matrix, design: Design) -> Design:
    """``matrix @ design``, which stays coded if it can."""
    if isinstance(design, CodedDesign):
        return CodedDesign(design.numbers, design.cells, sparse.csr_array(matrix) @ design.coding)
    return matrix @ design


def scaled(design: Design, factors: Value) -> Design:
    """The design with each row times its factor."""
    if not isinstance(design, CodedDesign):
        return design * factors
    return CodedDesign(design.numbers * factors, _scaled_cells(design.cells, factors), design.coding)


def _scaled_cells(cells: Sparse, factors: Value) -> Sparse:
    each = np.repeat(factors, np.diff(cells.indptr)) if np.ndim(factors) else factors
    return sparse.csr_array((cells.data * each, cells.indices, cells.indptr), cells.shape)


def stacked(designs: Sequence[Design]) -> Design:
    """The columns of several designs of the same rows. A vector is one column."""
    if not any(isinstance(design, CodedDesign) for design in designs):
        return np.vstack(designs)
    parts = [x if isinstance(x, CodedDesign) else as_coded(np.atleast_2d(x)) for x in designs]
    of_numbers = sparse.block_diag([x.coding[:, : len(x.numbers)] for x in parts])
    of_cells = sparse.block_diag([x.coding[:, len(x.numbers) :] for x in parts])
    coding = sparse.csr_array(sparse.hstack([of_numbers, of_cells]))
    return CodedDesign(np.vstack([x.numbers for x in parts]), sparse.hstack([x.cells for x in parts], "csr"), coding)


def joined(designs: Sequence[Design]) -> Design:
    """The rows of several designs with the same columns."""
    if not any(isinstance(design, CodedDesign) for design in designs):
        return np.concatenate(designs, axis=-1)
    # Each design has cells of its own, and its numbers become cells too.
    parts = [as_coded(design) for design in designs]
    cells = sparse.block_diag([sparse.hstack([sparse.csr_array(x.numbers.T), x.cells]) for x in parts], "csr")
    return from_cells(sparse.csr_array(cells), sparse.hstack([x.coding for x in parts]))


def weighted_product(left: Design, weights: Array, right: Design) -> Matrix:
    """``(left * weights) @ right.T``: sparse if both designs are coded, with many cells and sparse tables."""
    if not isinstance(left, CodedDesign):
        if isinstance(right, CodedDesign):
            return (right @ (left * weights).T).T
        return threads.weighted_product(left, weights, right)
    if not isinstance(right, CodedDesign):
        return left @ (right * weights).T
    weighted = left.numbers * weights
    across = (right.cells.T @ weighted.T).T
    down = across.T if left is right else left.cells.T @ (right.numbers * weights).T
    parts, others = len(left.numbers), len(right.numbers)
    pieces = [(threads.product(weighted, right.numbers), 0, 0), (across, 0, others), (down, parts, 0)]
    pieces += [(piece, parts + top, others + side) for piece, top, side in _cell_products(left, weights, right)]
    shape = left.coding.shape[1], right.coding.shape[1]
    if max(shape) > _FEW_CELLS:
        return _table(left) @ placed(pieces, shape) @ _table(right).T
    by_cell = np.zeros(shape)
    for piece, top, side in pieces:
        by_cell[top : top + piece.shape[0], side : side + piece.shape[1]] += dense(piece)
    return (right.coding @ (left.coding @ by_cell).T).T


def _cell_products(left: CodedDesign, weights: Array, right: CodedDesign) -> Iterator[Piece]:
    """The weights added up for each pair of cells: one table for each pair of terms."""
    sizes = sorted(term.size for term in left.terms), sorted(term.size for term in right.terms)
    partners = [1, *sizes[1][:-1]] if left is right else sizes[1]
    if not all(sizes) or sizes[0][-1] * partners[-1] > _TABLE_SHARE * weights.size:
        yield left.cells.T.tocsr() @ _scaled_cells(right.cells, weights), 0, 0
        return
    for a, one in enumerate(left.terms):
        weighted = one.times(weights)
        for b, other in enumerate(right.terms):
            if left is right and a == b:
                sums = np.bincount(one.codes, one.times(weighted), one.size)
                yield sparse.coo_array((sums, (np.arange(one.size),) * 2)), one.start, one.start
            elif left is not right or a < b:
                pairs = np.bincount(one.codes * other.size + other.codes, other.times(weighted), one.size * other.size)
                table = pairs.reshape(one.size, other.size)
                yield table, one.start, other.start
                if left is right:
                    yield table.T, other.start, one.start


def placed(pieces: Sequence[Piece], shape: tuple[int, int]) -> Sparse:
    """The sum of some small matrices, each at its place in a large one."""
    rows, columns, values = [np.empty(0, int)], [np.empty(0, int)], [np.empty(0)]
    for piece, top, side in pieces:
        if isinstance(piece, np.ndarray):
            down, across = np.nonzero(piece)
            values.append(piece[down, across])
        else:
            entries = piece.tocoo()
            down, across = entries.row, entries.col
            values.append(entries.data)
        rows.append(down + top)
        columns.append(across + side)
    return sparse.csr_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), shape)


def _table(design: CodedDesign) -> Matrix:
    coding = design.coding
    return coding.toarray() if coding.nnz > _DENSE_TABLE * coding.shape[0] * coding.shape[1] else coding


def sums_by_group(design: Design, weights: Array, groups: Array) -> Array:
    """The weighted sum of the rows in each of the groups 0, 1, ...: groups × columns."""
    return summed(sparse.csr_array((weights, (groups, np.arange(groups.size)))), design)


def summed(members: Sparse, design: Design | None) -> Array:
    """``members @ design.T``, written out. None is an intercept."""
    if design is None:
        return members.sum(axis=1)[:, None]
    if not isinstance(design, CodedDesign):
        return members @ design.T
    return dense(
        sparse.hstack([sparse.csr_array(members @ design.numbers.T), members @ design.cells]) @ design.coding.T
    )
