"""Symmetric matrices with a large diagonal block, as the levels of a factor give: no row is in two of them.

With those *disjoint* coordinates first, the matrix is an arrow, [[D, B], [B', C]] with D diagonal. The directions

    [I; 0]  and  [-K; I],  where K = D⁻¹B,

are conjugate, and in the latter the matrix is the small S = C - B'K. So nothing need be cubic in the number of levels.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..special.types import Array
from .design import Matrix, Sparse, dense


class Arrow(NamedTuple):
    """A symmetric matrix, with its disjoint coordinates eliminated."""

    disjoint: Array
    rest: Array
    #: D, K and S.
    diagonal: Array
    loadings: Array
    small: Array

    @classmethod
    def of(cls, matrix: Matrix, is_disjoint: Array) -> Arrow:
        """A disjoint coordinate whose diagonal entry is not positive stays among the rest."""
        diagonal = matrix.diagonal()
        is_disjoint = is_disjoint & (diagonal > 1e-300)
        disjoint, rest = np.flatnonzero(is_disjoint), np.flatnonzero(~is_disjoint)
        wide = dense(matrix[rest])
        loadings = wide[:, disjoint].T / diagonal[disjoint, None]
        return cls(disjoint, rest, diagonal[disjoint], loadings, wide[:, rest] - wide[:, disjoint] @ loadings)

    @property
    def size(self) -> int:
        return self.disjoint.size + self.rest.size

    def extended(self, vectors: Array) -> Array:
        """Columns over the rest, as directions that are conjugate to every disjoint coordinate."""
        result = np.empty((self.size, vectors.shape[1]))
        result[self.disjoint], result[self.rest] = -self.loadings @ vectors, vectors
        return result

    def disjoint_directions(self) -> Sparse:
        """A column for each disjoint coordinate, along which the matrix is 1."""
        indices = self.disjoint, np.arange(self.disjoint.size)
        return sparse.csr_array((self.diagonal**-0.5, indices), (self.size, self.disjoint.size))

    def solution_space(self, target: Array) -> tuple[Array, Array]:
        """A few columns that span the solution for `target`, and the matrix in those.

        There is one for each of the rest, and one for all the disjoint.
        """
        last = np.zeros(self.size)
        last[self.disjoint] = target[self.disjoint] / self.diagonal
        space, length = self.extended(np.eye(self.rest.size)), np.linalg.norm(last)
        if not length > 0:
            return space, self.small
        last /= length
        within = np.pad(self.small, (0, 1))
        within[-1, -1] = self.diagonal @ last[self.disjoint] ** 2
        return np.column_stack([space, last]), within


def disjoint_columns(overlaps: Sparse) -> Array:
    """A large set of columns of which no two overlap. Those with the fewest overlaps are taken first."""
    counts = np.diff(overlaps.indptr)
    is_disjoint, is_barred = np.zeros(counts.size, dtype=bool), counts == 0
    for j in np.argsort(counts, kind="stable"):
        if not is_barred[j]:
            is_disjoint[j] = True
            is_barred[overlaps.indices[overlaps.indptr[j] : overlaps.indptr[j + 1]]] = True
    return is_disjoint
