"""Each row's gradient in the coefficients, kept as its slopes in the predictors and never written out.

A row's gradient is g = (s_0·x_0, s_1·x_1, ...), where s_j is its slope in predictor j and x_j its part of design j.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import numpy as np

from ..fitting.problems.problem import Problem
from ..fitting.problems.rows import Block
from ..linalg.design import CodedDesign, Design, Matrix, dense, some_rows
from ..special.types import Array, Value

_CANCELLED = 1e-6  # a sum this small beside its terms has fewer than ten digits left
_ENTRIES = 4_000_000  # of a design, to write out at a time
_COLUMNS = 16  # directions at a time, which bounds the memory


def row_products(left_design: Design | None, matrix: Array, right_design: Design | None) -> Value:
    """x'·matrix·z for each row, where x and z are its columns of the two designs. None is an intercept."""
    if left_design is None:
        return matrix[0, 0] if right_design is None else matrix[0] @ right_design
    if right_design is None:
        return matrix[:, 0] @ left_design
    if isinstance(left_design, CodedDesign) and isinstance(right_design, CodedDesign):
        return _coded_products(left_design, matrix, right_design)
    if isinstance(right_design, CodedDesign):
        return row_products(right_design, matrix.T, left_design)
    return np.einsum("ij,ij->j", matrix.T @ left_design, np.asarray(right_design))


def _coded_products(left: CodedDesign, matrix: Array, right: CodedDesign) -> Array:
    """Look up each pair of a row's cells in the matrix over cells."""
    if not (left.terms and right.terms):
        length = max(_ENTRIES // max(len(left), len(right)), 1)
        pieces = [slice(start, start + length) for start in range(0, max(left.shape[1], 1), length)]
        return np.concatenate([row_products(some_rows(left, x), matrix, dense(some_rows(right, x))) for x in pieces])
    by_cell, (parts, others) = left.coding.T @ matrix @ right.coding, (len(left.numbers), len(right.numbers))
    on_numbers = by_cell[:parts, :others].T @ left.numbers + (left.cells @ by_cell[parts:, :others]).T
    total = np.sum(on_numbers * right.numbers, axis=0)
    total += np.sum((right.cells @ by_cell[:parts, others:].T).T * left.numbers, axis=0)
    for one, other in product(left.terms, right.terms):
        total += one.times(other.times(by_cell[parts + one.start + one.codes, others + other.start + other.codes]))
    return total


@dataclass(frozen=True)
class RowGradients:
    """The gradients of some function of each row's predictors."""

    problem: Problem
    block: Block
    #: Each row's slope, by predictor. The function does not depend on the others.
    slopes: Mapping[int, Array]

    def along(self, directions: Array) -> Array:
        """g'd for each column d of `directions`, and each row: directions × rows."""
        total = np.zeros((directions.shape[1], self.block.y.size))
        for j, slope in self.slopes.items():
            part, design = directions[self.problem.slices[j]].T, self.block.designs[j]
            total += slope * (part if design is None else part @ design)
        return total

    def squared_lengths(self, root: Matrix) -> Array:
        """g'Vg = Σ_jk s_j s_k x_j'V_jk x_k, for V = root·root'.

        That sum cancels if columns are nearly collinear, or V is vast in some direction. It is then taken as |g'root|².
        """
        designs, indices, slopes = self.block.designs, self.problem.slices, self.slopes
        total, diagonal = np.zeros((2, self.block.y.size))
        for j, k in combinations_with_replacement(slopes, 2):
            matrix = dense(root[indices[j]] @ root[indices[k]].T)
            weight = slopes[j] * slopes[k]
            total += weight * ((1 if j == k else 2) * row_products(designs[j], matrix, designs[k]))
            if j == k:
                diagonal += weight * row_products(designs[j], np.diag(np.diag(matrix)), designs[j])
        if not np.any(total < _CANCELLED * diagonal):
            return total
        total = np.zeros(self.block.y.size)
        for start in range(0, root.shape[1], _COLUMNS):
            total += np.sum(self.along(dense(root[:, start : start + _COLUMNS])) ** 2, axis=0)
        return total

    def involve(self, directions: Array) -> Array:
        """Which rows' functions change along any of these directions of `theta`, as in `Estimate.involves`."""
        if not directions.size:
            return np.zeros(self.block.y.size, dtype=bool)
        to_raw = self.problem.to_raw
        moves = to_raw @ directions
        least = 1e-4 * np.sqrt(self.squared_lengths(to_raw))
        found = np.zeros(self.block.y.size, dtype=bool)
        for start in range(0, moves.shape[1], _COLUMNS):
            found |= np.abs(self.along(moves[:, start : start + _COLUMNS])).max(axis=0) > least
        return found
