"""The Cholesky factor of a sparse matrix, and the entries of its inverse where the matrix has entries itself.

With H = L·D·L' and Z = H⁻¹, Takahashi's equations give Z wherever L has an entry, for i ≥ j:

    Z_ij + Σ L_kj·Z_ik = δ_ij / D_j,    over the k > j in column j of L.

They are one sparse triangular system. Its size is the sum of the squared lengths of L's columns, so for a tridiagonal
matrix with a few further rows the cost is linear.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ..special.types import Array

_CROWDED = 200  # entries in a row, from which it goes last; ordering such rows would take quadratic time
_MOST_TERMS = 20_000_000  # of Takahashi's equations
_SMALL = 4_000  # rows, up to which the whole inverse can stand in for those equations


def _decomposed(matrix: sparse.csc_array, ordering: str = "NATURAL") -> linalg.SuperLU:
    try:
        return linalg.splu(matrix, ordering, diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise np.linalg.LinAlgError("The matrix is singular.") from error


def _never_cancelling(pattern: sparse.csr_array) -> sparse.csc_array:
    """A positive definite matrix of that pattern, whose factor has no 0 but those that the pattern implies."""
    links = sparse.csc_array((-np.ones(pattern.nnz), pattern.indices, pattern.indptr), pattern.shape)
    return sparse.csc_array(links + sparse.diags_array(np.diff(pattern.indptr) + 1e-12 * pattern.shape[0] ** 0.5))


def _keys(matrix: sparse.csc_array) -> Array:
    """A number for each entry, which rises through a matrix whose indices are sorted."""
    size = matrix.shape[0]
    return np.repeat(np.arange(size), np.diff(matrix.indptr)) * size + matrix.indices


class Elimination:
    """What the pattern of a symmetric matrix settles: an order that keeps L sparse, and where L has entries."""

    def __init__(self, pattern: sparse.csr_array) -> None:
        self.size, lengths = pattern.shape[0], np.diff(pattern.indptr)
        light, crowded = np.flatnonzero(lengths < _CROWDED), np.flatnonzero(lengths >= _CROWDED)
        if light.size:
            light = light[np.argsort(_decomposed(_never_cancelling(pattern[light][:, light]), "MMD_AT_PLUS_A").perm_c)]
        self.order = np.r_[light, crowded[np.argsort(lengths[crowded], kind="stable")]]
        places = np.argsort(self.order)
        self.rows, self.columns = np.repeat(places, lengths), places[pattern.indices]
        numbered = sparse.csc_array((np.arange(1, pattern.nnz + 1), (self.rows, self.columns)), pattern.shape)
        self._ordered, self._sources = numbered, numbered.data - 1
        self.lower = sparse.csc_array(_decomposed(_never_cancelling(numbered)).L).sorted_indices()
        self.keys = _keys(self.lower)

    @property
    def has_few_terms(self) -> bool:
        return bool(np.sum(np.diff(self.lower.indptr) ** 2.0) <= _MOST_TERMS)

    @property
    def is_affordable(self) -> bool:
        return self.has_few_terms or self.size <= _SMALL

    def ordered(self, values: Array) -> sparse.csc_array:
        """The matrix that has these entries, with its rows and columns in `order`."""
        return sparse.csc_array((values[self._sources], self._ordered.indices, self._ordered.indptr), self.lower.shape)

    def _in_lower(self, rows: Array, columns: Array) -> Array:
        """Which entry of L stands for each entry of a symmetric matrix."""
        return np.searchsorted(self.keys, np.minimum(rows, columns) * np.intp(self.size) + np.maximum(rows, columns))

    @cached_property
    def own_entries(self) -> Array:
        return self._in_lower(self.rows, self.columns)

    @cached_property
    def equations(self) -> sparse.csr_array:
        """The pattern of Takahashi's system. It holds the entry of L that each term takes, counted from 1."""
        lower, count = self.lower, self.keys.size
        columns = self.keys // self.size
        lengths = np.diff(lower.indptr)[columns]
        starts = np.r_[0, np.cumsum(lengths)]
        owners = np.repeat(np.arange(count), lengths)
        factors = np.arange(starts[-1]) + (lower.indptr[columns] - starts[:-1])[owners]
        unknowns = self._in_lower(lower.indices[owners], lower.indices[factors])
        return sparse.csr_array((factors + 1, unknowns, starts), (count, count))


class SparseFactor:
    """Raises `LinAlgError` unless the matrix with these entries is positive definite."""

    #: The standard error of `log_det`.
    error = 0.0

    def __init__(self, elimination: Elimination, values: Array) -> None:
        self.elimination, self._lu = elimination, _decomposed(elimination.ordered(values))
        self._pivots = self._lu.U.diagonal()
        if not (np.all(self._pivots > 0) and np.array_equal(self._lu.perm_r, np.arange(elimination.size))):
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        self.log_pivots = self._in_own_order(np.log(self._pivots))
        self.log_det = float(self.log_pivots.sum())

    def _in_own_order(self, values: Array) -> Array:
        result = np.empty(values.shape)
        result[self.elimination.order] = values
        return result

    def solve(self, targets: Array) -> Array:
        return self._in_own_order(self._lu.solve(targets[self.elimination.order]))

    def draw(self, rng: np.random.Generator) -> Array:
        """A normal vector whose covariance is the inverse."""
        noise = self._lu.L @ (np.sqrt(self._pivots) * rng.standard_normal(self._pivots.size))
        return self._in_own_order(self._lu.solve(noise))

    @cached_property
    def inverse(self) -> Array:
        """Its entries where the matrix has entries, in their order."""
        plan = self.elimination
        if not plan.has_few_terms:
            return self._lu.solve(np.eye(plan.size))[plan.rows, plan.columns]
        found, entries, targets = sparse.csc_array(self._lu.L).sorted_indices(), *np.zeros((2, plan.keys.size))
        entries[np.searchsorted(plan.keys, _keys(found))] = found.data  # it leaves out those that are 0
        targets[plan.lower.indptr[:-1]] = 1 / self._pivots
        terms = plan.equations
        pattern = (x.astype(np.intc, copy=False) for x in (terms.indices, terms.indptr))  # as scipy 1.15 needs
        system = sparse.csr_array((entries[terms.data - 1], *pattern), terms.shape)
        return linalg.spsolve_triangular(system, targets, lower=False, unit_diagonal=True)[plan.own_entries]
