"""Each row's gradient in the coefficients, kept as its slopes in the predictors and never written out.

A row's gradient is g = (s_0·x_0, s_1·x_1, ...), where s_j is its slope in predictor j and x_j its part of design j.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from ..fitting.problem import Problem
from ..fitting.rows import Block
from ..special.types import Array, Value

_CANCELLED = 1e-6  # a sum this small beside its terms has fewer than ten digits left
_COLUMNS = 16  # directions at a time, which bounds the memory


def row_products(left_design: Array | None, matrix: Array, right_design: Array | None) -> Value:
    """x'·matrix·z for each row, where x and z are its columns of the two designs. None is an intercept."""
    if left_design is None:
        return matrix[0, 0] if right_design is None else matrix[0] @ right_design
    if right_design is None:
        return matrix[:, 0] @ left_design
    return np.einsum("ij,ij->j", matrix.T @ left_design, np.asarray(right_design))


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

    def squared_lengths(self, root: Array) -> Array:
        """g'Vg = Σ_jk s_j s_k x_j'V_jk x_k, for V = root·root'.

        That sum cancels if columns are nearly collinear, or V is vast in some direction. It is then taken as |g'root|².
        """
        designs, places, slopes = self.block.designs, self.problem.slices, self.slopes
        total, diagonal = np.zeros((2, self.block.y.size))
        for j, k in combinations_with_replacement(slopes, 2):
            matrix, weight = root[places[j]] @ root[places[k]].T, slopes[j] * slopes[k]
            total += weight * ((1 if j == k else 2) * row_products(designs[j], matrix, designs[k]))
            if j == k:
                diagonal += weight * row_products(designs[j], np.diag(np.diag(matrix)), designs[j])
        if not np.any(total < _CANCELLED * diagonal):
            return total
        total = np.zeros(self.block.y.size)
        for start in range(0, root.shape[1], _COLUMNS):
            total += np.sum(self.along(root[:, start : start + _COLUMNS]) ** 2, axis=0)
        return total

    def involve(self, directions: Array) -> Array:
        """Which rows' functions change along any of these directions of `theta`, as in `Estimate.involves`."""
        if not directions.size:
            return np.zeros(self.block.y.size, dtype=bool)
        to_raw = self.problem.to_raw
        return np.abs(self.along(to_raw @ directions)).max(axis=0) > 1e-4 * np.sqrt(self.squared_lengths(to_raw))
