"""A sparse matrix too tangled to factor: conjugate gradients solve with it, and seeded probes estimate the rest.

S makes the diagonal blocks the identity, so that S'HS = I + E and tr E = 0. For probes z of random signs,

    log det(I + E) = -tr(E²)/2 + mean of z'(log(I + E) - E + E²/2)z,
    (I + E)⁻¹      = I - E + mean of (Ez)(E(I + E)⁻¹z)'.

The leading terms are exact, which leaves the probes little to estimate. z'log(I + E)z is Lanczos's quadrature, whose
nodes and weights come from the steps of conjugate gradients. Most of their error would come of a few directions in
which H is nearly singular. So an orthonormal set that nearly spans those is taken exactly, and off the probes.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..special.types import Array

_TOLERANCE, _OF_PROBES = 1e-9, 1e-6  # relative residuals
_MOST_STEPS = 5_000
_FEWEST_PROBES, _MOST_PROBES, _WORK = 16, 128, 16_000_000  # the last is probes × entries
_CHUNK = 16_384  # entries at a time


class _Solution(NamedTuple):
    """With the lengths α and the turns β of the steps that led to it, as steps × columns."""

    values: Array
    lengths: Array
    turns: Array


class _Probes(NamedTuple):
    """The columns z, the share of each in a mean, Ez and (I + E)⁻¹z."""

    vectors: Array
    shares: Array
    images: Array
    solved: _Solution


def _dots(left: Array, right: Array) -> Array:
    return np.einsum("ik,ik->k", left, right)


def _conjugate_gradients(off: sparse.csr_array, targets: Array, tolerance: float) -> _Solution:
    """(I + `off`)⁻¹ times every column at once. Raises `LinAlgError` if that matrix is not positive definite."""
    values, residuals, direction = np.zeros(targets.shape), targets.copy(), targets.copy()
    squares = _dots(residuals, residuals)
    goal, lengths, turns = tolerance**2 * squares, list[Array](), list[Array]()
    for _ in range(_MOST_STEPS):
        if np.all(squares <= goal):
            return _Solution(values, np.array(lengths), np.array(turns))
        image = off @ direction
        image += direction
        curvature = np.where(squares > 0, _dots(direction, image), 1.0)
        if not np.all(curvature > 0):
            break
        lengths.append(squares / curvature)
        values += lengths[-1] * direction
        image *= lengths[-1]
        residuals -= image
        before, squares = squares, _dots(residuals, residuals)
        turns.append(squares / np.where(before > 0, before, 1.0))
        direction *= turns[-1]
        direction += residuals
    raise np.linalg.LinAlgError("The matrix is not positive definite.")


def _mean_log(lengths: Array, turns: Array) -> float:
    """z'log(I + E)z / z'z, from the steps that solved for one probe."""
    lengths, turns = lengths[lengths > 0], turns[lengths > 0][:-1]
    nodes, vectors = linalg.eigh_tridiagonal(
        1 / lengths + np.r_[0, turns / lengths[:-1]], np.sqrt(turns) / lengths[:-1]
    )
    return float(vectors[0] ** 2 @ np.log(nodes))


class IterativeFactor:
    """Its seed is fixed, so each answer is a smooth function of the matrix."""

    def __init__(
        self, matrix: sparse.csr_array, scaling: sparse.csr_array, log_det_of_blocks: float, weak: Array
    ) -> None:
        """`scaling` is S, and the columns of S·`weak` are those directions.

        Raises `LinAlgError` if one probe shows that the matrix is not positive definite.
        """
        self._weak = np.linalg.qr(weak)[0]
        self.matrix, self.scaling, self._of_blocks = matrix, scaling, log_det_of_blocks
        self.size = matrix.shape[0]
        self.off = sparse.csr_array(scaling.T.tocsr() @ matrix @ scaling - sparse.eye_array(self.size))
        _conjugate_gradients(self.off, self._signs(1), _OF_PROBES)

    def _signs(self, count: int) -> Array:
        return np.random.default_rng(0).integers(0, 2, (self.size, count), np.int8) * 2.0 - 1.0

    def solve(self, targets: Array) -> Array:
        columns = self.scaling.T @ targets.reshape(self.size, -1)
        return (self.scaling @ _conjugate_gradients(self.off, columns, _TOLERANCE).values).reshape(targets.shape)

    @cached_property
    def _probes(self) -> _Probes:
        signs = self._signs(int(np.clip(_WORK // self.matrix.nnz, _FEWEST_PROBES, _MOST_PROBES)))
        vectors = np.hstack([self._weak, signs - self._weak @ (self._weak.T @ signs)])
        shares = np.r_[np.ones(self._weak.shape[1]), np.full(signs.shape[1], 1 / signs.shape[1])]
        return _Probes(vectors, shares, self.off @ vectors, _conjugate_gradients(self.off, vectors, _OF_PROBES))

    @cached_property
    def _remainders(self) -> Array:
        """z'(log(I + E) - E + E²/2)z for each probe."""
        vectors, _, images, (_, lengths, turns) = self._probes
        logs = _dots(vectors, vectors) * [_mean_log(*steps) for steps in zip(lengths.T, turns.T, strict=True)]
        return logs - _dots(vectors, images) + _dots(images, images) / 2

    @property
    def log_det(self) -> float:
        return float(self._of_blocks - np.sum(self.off.data**2) / 2 + self._remainders @ self._probes.shares)

    @property
    def error(self) -> float:
        """The standard error of `log_det`."""
        drawn = self._remainders[self._weak.shape[1] :]
        return float(drawn.std(ddof=1) / np.sqrt(drawn.size))

    @property
    def log_pivots(self) -> Array:
        raise ValueError(
            "These groupings cross in so many levels that the likelihood is only estimated as a whole, and has no "
            "share for each outer group. Use the default errors, with no sampling_weights."
        )

    def draw(self, rng: np.random.Generator) -> Array:
        """A normal vector whose covariance is near the inverse, from three terms of the series of (I + E)^(-1/2)."""
        noise = rng.standard_normal(self.size)
        return self.scaling @ (noise - self.off @ (noise / 2 - 3 / 8 * (self.off @ noise)))

    @cached_property
    def inverse(self) -> Array:
        """Its entries where the matrix has entries, in their order. The diagonal of E² is taken exactly too."""
        vectors, shares, images, solved = self._probes
        missed = self.off.power(2).sum(axis=1) - images**2 @ shares
        exact = sparse.csr_array(self.scaling @ (sparse.diags_array(1 + missed) - self.off) @ self.scaling.T.tocsr())
        exact.sort_indices()
        rows, columns = np.repeat(np.arange(self.size), np.diff(self.matrix.indptr)), self.matrix.indices
        left, right = self.scaling @ (images * shares), self.scaling @ (vectors - solved.values)
        entries = exact[rows, columns]
        for start in range(0, rows.size, _CHUNK):
            part = slice(start, start + _CHUNK)
            entries[part] += np.einsum("ek,ek->e", left.take(rows[part], 0), right.take(columns[part], 0))
        return entries
