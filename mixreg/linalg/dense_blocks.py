"""Symmetric matrices that are made of dense blocks along the diagonal, held as one flat array."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ..special.types import Array

# Rows in a block. NumPy and scipy each bring a BLAS, and the idle threads of one slow the other down. So scipy's
# triangular routines, which do less work, pay only beyond this.
_LARGE = 500


@dataclass(frozen=True, eq=False)
class Blocks:
    """The shape of such a matrix. Each block is held row by row, and blocks of one size are worked on together."""

    #: The size of each block, from the smallest.
    sizes: Array

    @property
    def is_single(self) -> bool:
        return self.sizes.size == 1

    @property
    def size(self) -> int:
        """The length of the flat array."""
        return int(self.sizes @ self.sizes)

    @cached_property
    def owners(self) -> Array:
        """The block of each row."""
        return np.repeat(np.arange(self.sizes.size), self.sizes)

    @cached_property
    def _within(self) -> Array:
        return np.arange(self.owners.size) - (np.cumsum(self.sizes) - self.sizes)[self.owners]

    @cached_property
    def _row_starts(self) -> Array:
        return (np.cumsum(self.sizes**2) - self.sizes**2)[self.owners] + self._within * self.sizes[self.owners]

    def positions(self, rows: Array, columns: Array) -> Array:
        """Where some entries lie in the flat array. Each must be inside a block."""
        return self._row_starts[rows] + self._within[columns]

    def entries(self, positions: Array) -> Array:
        """The inverse of `positions`: the rows, and below them the columns."""
        rows = np.searchsorted(self._row_starts, positions, "right") - 1
        return np.array([rows, rows - self._within[rows] + positions - self._row_starts[rows]])

    @cached_property
    def all_entries(self) -> Array:
        return self.entries(np.arange(self.size))

    @cached_property
    def diagonal(self) -> Array:
        return self._row_starts + self._within

    @cached_property
    def _runs(self) -> list[tuple[int, int]]:
        """Each size, and how many blocks have it."""
        return list(zip(*(x.tolist() for x in np.unique(self.sizes, return_counts=True)), strict=True))

    def stacks(self, flat: Array) -> Iterator[tuple[slice, Array]]:
        """For each size, its rows, and a view of its blocks as blocks × size × size."""
        row = position = 0
        for size, count in self._runs:
            yield slice(row, row + count * size), flat[position : position + count * size**2].reshape(-1, size, size)
            row, position = row + count * size, position + count * size**2


def _is_one_large(stack: Array) -> bool:
    return len(stack) == 1 and stack.shape[1] > _LARGE


class BlockFactor:
    """The Cholesky factor of such a matrix, which it overwrites. Raises `LinAlgError` if there is none."""

    def __init__(self, blocks: Blocks, flat: Array) -> None:
        self.blocks, self.root = blocks, flat
        for _, stack in blocks.stacks(flat):
            if _is_one_large(stack):
                stack[0] = linalg.cholesky(stack[0].T, overwrite_a=True, check_finite=False).T
            else:
                stack[:] = np.linalg.cholesky(stack)
        self.log_det = 2 * float(np.log(flat[blocks.diagonal]).sum())

    @cached_property
    def inverse(self) -> Array:
        """The inverse of the matrix, held in the same way."""
        flat = np.empty(self.root.size)
        for (_, roots), (_, stack) in zip(self.blocks.stacks(self.root), self.blocks.stacks(flat), strict=True):
            if _is_one_large(roots):
                upper = linalg.lapack.dpotri(roots[0].T)[0]
                np.add(upper, upper.T, out=stack[0])
                np.fill_diagonal(stack[0], upper.diagonal())
            else:
                inverse_roots = np.linalg.inv(roots)
                stack[:] = inverse_roots.swapaxes(1, 2) @ inverse_roots
        return flat

    def inverse_at(self, rows: Array, columns: Array) -> Array:
        """Some entries of the inverse, inside a block or not."""
        if self.blocks.is_single:
            return self.inverse[self.blocks.positions(rows, columns)]
        is_inside = self.blocks.owners[rows] == self.blocks.owners[columns]
        return self.inverse[self.blocks.positions(rows, columns) * is_inside] * is_inside

    def solve(self, targets: Array) -> Array:
        """The inverse times a matrix."""
        # A large inverse costs twice the factor, and may not be needed.
        if self.blocks.is_single and len(targets) > _LARGE:
            return linalg.cho_solve((self.root.reshape(len(targets), -1).T, False), targets, check_finite=False)
        result = np.empty(targets.shape)
        for rows, stack in self.blocks.stacks(self.inverse):
            result[rows] = (stack @ targets[rows].reshape(*stack.shape[:2], -1)).reshape(-1, targets.shape[1])
        return result

    def draw(self, rng: np.random.Generator) -> Array:
        """A normal column whose covariance is the inverse."""
        noise = rng.standard_normal((self.blocks.owners.size, 1))
        for rows, roots in self.blocks.stacks(self.root):
            noise[rows] = (roots @ noise[rows].reshape(*roots.shape[:2], 1)).reshape(-1, 1)
        return self.solve(noise)
