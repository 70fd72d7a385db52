"""Symmetric matrices with a large diagonal block, as the levels of a factor give: no row is in two of them.

With those *lone* coordinates first, the matrix is an arrow, [[D, B], [B', C]] with D diagonal. The directions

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
    """A symmetric matrix, with its lone coordinates eliminated."""

    lone: Array
    rest: Array
    #: D, K and S.
    diagonal: Array
    loadings: Array
    small: Array

    @classmethod
    def of(cls, matrix: Matrix, is_lone: Array) -> Arrow:
        """A lone coordinate whose diagonal entry is not positive stays among the rest."""
        diagonal = matrix.diagonal()
        is_lone = is_lone & (diagonal > 1e-300)
        lone, rest = np.flatnonzero(is_lone), np.flatnonzero(~is_lone)
        wide = dense(matrix[rest])
        loadings = wide[:, lone].T / diagonal[lone, None]
        return cls(lone, rest, diagonal[lone], loadings, wide[:, rest] - wide[:, lone] @ loadings)

    @property
    def size(self) -> int:
        return self.lone.size + self.rest.size

    def extended(self, vectors: Array) -> Array:
        """Columns over the rest, as directions that are conjugate to every lone coordinate."""
        result = np.empty((self.size, vectors.shape[1]))
        result[self.lone], result[self.rest] = -self.loadings @ vectors, vectors
        return result

    def lone_directions(self) -> Sparse:
        """A column for each lone coordinate, along which the matrix is 1."""
        places = self.lone, np.arange(self.lone.size)
        return sparse.csr_array((self.diagonal**-0.5, places), (self.size, self.lone.size))

    def solution_space(self, target: Array) -> Array:
        """A few columns that span the solution for `target`: one for each of the rest, and one for all the lone."""
        last = np.zeros(self.size)
        last[self.lone] = target[self.lone] / self.diagonal
        space, length = self.extended(np.eye(self.rest.size)), np.linalg.norm(last)
        return np.column_stack([space, last / length]) if length > 0 else space


def lone_columns(overlaps: Sparse) -> Array:
    """A large set of columns of which no two overlap. Those with the fewest overlaps are taken first."""
    counts = np.diff(overlaps.indptr)
    is_lone, is_barred = np.zeros(counts.size, dtype=bool), counts == 0
    for j in np.argsort(counts, kind="stable"):
        if not is_barred[j]:
            is_lone[j] = True
            is_barred[overlaps.indices[overlaps.indptr[j] : overlaps.indptr[j + 1]]] = True
    return is_lone
