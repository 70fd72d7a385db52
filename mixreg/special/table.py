"""Piecewise cubic tables of several smooth functions of one variable, which check their own error."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from .types import Array

_ORDER = 4
_NODES = 0.5 - 0.5 * np.cos(np.pi * (np.arange(_ORDER) + 0.5) / _ORDER)
_FIT = np.linalg.inv(np.vander(_NODES, increasing=True))


class Table:
    """`function`, tabulated on [low, high] and called directly wherever the table is not good enough.

    `function` maps n points to an (m, n) array. Each piece interpolates at Chebyshev nodes, so its
    error peaks at its ends, where it is measured: output i may be off by `tolerance` times the larger
    of its own size and ``units[i]``.
    """

    def __init__(
        self,
        function: Callable[[Array], Array],
        low: float,
        high: float,
        pieces: int,
        units: Array,
        tolerance: float = 1e-10,
    ) -> None:
        self.function, self.pieces = function, pieces
        width = max(high - low, 1e-9 * abs(low), 1e-300) / pieces
        self.low, self.scale = low, 1 / width
        inner = (np.arange(pieces)[:, None] + _NODES).ravel()
        values = function(low + width * np.concatenate([inner, np.arange(pieces + 1)])).T
        ends = values[inner.size :]
        coefficients = _FIT @ values[: inner.size].reshape(pieces, _ORDER, -1)
        error = np.maximum(np.abs(coefficients[:, 0] - ends[:-1]), np.abs(coefficients.sum(axis=1) - ends[1:]))
        good = (error <= tolerance * np.maximum(units, np.abs(ends[1:]))).all(axis=1)
        # One more piece at each end catches the points that fall outside.
        self.bad = np.pad(~good, 1, constant_values=True)
        self.coefficients = np.pad(coefficients, ((1, 1), (0, 0), (0, 0))).reshape(-1, values.shape[1])

    def __call__(self, x: Array) -> Array:
        """The (m, n) values at `x`."""
        position = np.fmin(np.fmax((x - self.low) * self.scale + 1, 0), self.pieces + 1)
        piece = position.astype(np.int32)
        position -= piece
        powers = np.empty((x.size, _ORDER))
        columns = np.empty((x.size, _ORDER), dtype=np.int32)
        power, first = np.ones(x.size), piece * _ORDER
        for degree in range(_ORDER):
            powers[:, degree] = power
            columns[:, degree] = first + degree
            power *= position
        starts = np.arange(0, powers.size + 1, _ORDER, dtype=np.int32)
        basis = sparse.csr_array((powers.ravel(), columns.ravel(), starts), (x.size, len(self.coefficients)))
        values = (basis @ self.coefficients).T
        direct = np.flatnonzero(self.bad.take(piece))
        if direct.size:
            values[:, direct] = self.function(x[direct])
        return values
