"""Piecewise cubic tables of several smooth functions of one variable, which check their own error."""

import copy
from collections.abc import Callable

import numpy as np

from .types import Array

_ORDER = 4
_NODES = 0.5 - 0.5 * np.cos(np.pi * (np.arange(_ORDER) + 0.5) / _ORDER)
_FIT = np.linalg.inv(np.vander(_NODES, increasing=True))


class Table:
    """`function`, tabulated on [low, high] and called directly wherever the table is not good enough.

    `function` maps n points to an (m, n) array. Each piece interpolates at Chebyshev nodes, so its
    error peaks at its ends, where it is measured: output i may be off by `tolerance` times the larger
    of its own size and ``units[i]``. A short run of pieces that fail gets a `finer` table of its own.
    """

    def __init__(
        self,
        function: Callable[[Array], Array],
        low: float,
        high: float,
        pieces: int,
        units: Array,
        tolerance: float = 1e-10,
        finer: bool = True,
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
        if finer and (rough := np.flatnonzero(~good)).size and np.ptp(rough) < pieces // 4:
            self.function = Table(
                function, low + width * rough[0], low + width * (rough[-1] + 1), pieces // 2, units, tolerance, False
            )
        # One more piece at each end catches the points that fall outside. Powers × outputs × pieces.
        self.bad = np.pad(~good, 1, constant_values=True)
        padded = np.pad(np.where(good[:, None, None], coefficients, 0.0), ((1, 1), (0, 0), (0, 0)))
        self.coefficients = np.ascontiguousarray(padded.transpose(1, 2, 0))

    def __call__(self, x: Array) -> Array:
        """The (m, n) values at `x`."""
        return self.split(x, self.coefficients.shape[1], None)[0]

    def only(self, outputs: list[int]) -> "Table":
        """The table of some of the outputs."""
        part = copy.copy(self)
        part.coefficients, part.function = self.coefficients[:, outputs], lambda x: self.function(x)[outputs]
        return part

    def split(self, x: Array, count: int, weights: Array | None) -> tuple[Array, Array]:
        """The first `count` outputs at each x, and the weighted sum over x of each other output.

        A sum needs only each piece's power sums, which costs the same for any number of outputs.
        """
        position = (x - self.low) * self.scale + 1
        np.fmin(np.fmax(position, 0, out=position), self.pieces + 1, out=position)
        piece = position.astype(np.intp)
        position -= piece
        values = self.coefficients[-1, :count].take(piece, axis=1, mode="clip")
        for power in range(_ORDER - 2, -1, -1):
            values *= position
            values += self.coefficients[power, :count].take(piece, axis=1, mode="clip")
        sums, moment = np.zeros(self.coefficients.shape[1] - count), weights
        for power in range(_ORDER if sums.size else 0):
            sums += self.coefficients[power, count:] @ np.bincount(piece, moment, self.pieces + 2)
            moment = position if moment is None else moment * position
        if (direct := np.flatnonzero(self.bad.take(piece))).size:
            exact = self.function(x[direct])
            values[:, direct] = exact[:count]
            sums += exact[count:].sum(axis=1) if weights is None else exact[count:] @ weights[direct]
        return values, sums
