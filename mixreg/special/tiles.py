"""Several costly smooth functions of one or two variables, from Chebyshev series on the tiles of a fixed lattice.

Unlike the patches of `patches.py`, a tile does not depend on the points asked about. So it is built once, and serves
every later call: each block of a pass over the rows, or each round of a quadrature.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .patches import polynomials, rule
from .types import Array

_FARTHEST = 2**14  # tiles from the origin
_WORTH = 3  # a tile needs one point for so many of its nodes; later calls make up for the rest
_CHUNK = 1_024  # points at a time, so that their products stay in a cache


class Tiles:
    """`function`, read from a series on each tile that holds enough points, and called directly for the others.

    `function` takes an array for each coordinate, and gives outputs × points. A tile is a square of side `width`, with
    so many `nodes` along each axis. It is good if the last two terms along each axis add up to less than an output's
    tolerance, times the larger of 1 and that output's least size there. If not, it is halved, `halvings` times at most.
    """

    def __init__(
        self, function: Callable[..., Array], nodes: tuple[int, ...], tolerances: ArrayLike, width: float, halvings: int
    ) -> None:
        self.function, self.nodes, self.width, self.halvings = function, nodes, width, halvings
        self.tolerances = np.atleast_1d(tolerances)
        #: By a tile's place in the lattice: outputs × terms along each axis, or None if it is not good.
        self._series: dict[tuple[int, ...], Array | None] = {}

    @cached_property
    def _finer(self) -> Callable[..., Array]:
        if not self.halvings:
            return self.function
        return Tiles(self.function, self.nodes, self.tolerances, self.width / 2, self.halvings - 1)

    def __call__(self, *coordinates: Array) -> Array:
        """Outputs × points. Which points are read from a series depends on this call's points alone."""
        scaled = np.array(coordinates) / self.width
        crowded = self._crowded(scaled)
        self._build([place for place in crowded if place not in self._series])
        result = np.empty((self.tolerances.size, scaled.shape[1]))
        is_left = np.ones(scaled.shape[1], dtype=bool)
        for place, points in crowded.items():
            if (series := self._series[place]) is not None:
                result[:, points] = _summed(series, 2 * (scaled[:, points] - np.array(place)[:, None]) - 1)
                is_left[points] = False
        if (left := np.flatnonzero(is_left)).size:
            has_failed = any(self._series[place] is None for place in crowded)
            result[:, left] = (self._finer if has_failed else self.function)(*(x[left] for x in coordinates))
        return result

    def _crowded(self, scaled: Array) -> dict[tuple[int, ...], Array]:
        """The numbers of the points on each tile that is worth having."""
        points = np.flatnonzero(np.all(np.abs(scaled) < _FARTHEST, axis=0))
        places = np.floor(scaled[:, points]).astype(np.int32)
        labels = np.ravel_multi_index(tuple(places + _FARTHEST), (2 * _FARTHEST,) * len(places))
        order = np.argsort(labels)
        ends = np.r_[0, np.flatnonzero(np.diff(labels[order])) + 1, order.size]
        enough = np.flatnonzero(np.diff(ends) >= np.prod(self.nodes) / _WORTH)
        return {
            tuple(places[:, order[ends[k]]].tolist()): points[np.sort(order[ends[k] : ends[k + 1]])] for k in enough
        }

    def _build(self, places: Sequence[tuple[int, ...]]) -> None:
        if not places:
            return
        within = np.meshgrid(*((rule(count)[0] + 1) / 2 for count in self.nodes), indexing="ij")
        coordinates = [
            np.add.outer(corners, x).ravel() for corners, x in zip(np.transpose(places), within, strict=True)
        ]
        values = self.function(*(self.width * x for x in coordinates)).reshape(-1, len(places), *self.nodes)
        for k, place in enumerate(places):
            self._series[place] = self._series_through(values[:, k])

    def _series_through(self, values: Array) -> Array | None:
        series, errors = values, 0.0
        for axis, count in enumerate(self.nodes, start=1):
            series = np.moveaxis(np.tensordot(rule(count)[1], series, (1, axis)), 0, axis)
        for axis in range(1, series.ndim):
            errors = errors + np.abs(series.take([-2, -1], axis)).reshape(len(series), -1).sum(axis=1)
        sizes = np.maximum(np.abs(values).reshape(len(values), -1).min(axis=1), 1)
        return np.ascontiguousarray(series) if np.all(errors < self.tolerances * sizes) else None


def _summed(series: Array, points: Array) -> Array:
    """Each output's series at some points of [-1, 1], or of its square."""
    last = polynomials(points[-1], series.shape[-1])
    if len(points) == 1:
        return series @ last
    first, result = polynomials(points[0], series.shape[1]), np.empty((len(series), points.shape[1]))
    for start in range(0, points.shape[1], _CHUNK):
        part = slice(start, start + _CHUNK)
        result[:, part] = np.einsum("oip,ip->op", series @ last[:, part], first[:, part])
    return result
