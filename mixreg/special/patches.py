"""A costly smooth function of one or two variables at many points, from Chebyshev series on patches.

A patch is the bounding box of some of the points. It gets a series through a grid of nodes, which include its edges,
and the last three terms along each axis measure the error. A patch that fails gets a finer grid, and then is halved.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import chebyshev

from .types import Array, Value

#: Given each coordinate of some nodes: the function's values there, and the error that each can bear.
Sampler = Callable[..., tuple[Array, Value]]

_FIRST_NODES, _MOST_NODES = 17, 33  # along an axis
_GAIN = 2  # a patch must hold this many points for each node, and so must all the patches together
_NEGLIGIBLE = 1e-3  # the share of the bearable error that the terms left out may add up to
_CHUNK = 4_096  # points at a time, so that their polynomials stay in a cache


@cache
def rule(count: int) -> tuple[Array, Array]:
    """Nodes on [-1, 1], and the matrix that takes values there to a series."""
    nodes = chebyshev.chebpts2(count) if count > 1 else np.zeros(1)
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, count - 1))


def polynomials(t: Array, count: int) -> Array:
    """T_0(t) to T_(count-1)(t), as rows."""
    rows, twice = np.empty((count, t.size)), 2 * t
    rows[0], rows[1:2] = 1.0, t
    for k in range(2, count):
        np.multiply(twice, rows[k - 1], out=rows[k])
        rows[k] -= rows[k - 2]
    return rows


def _term_sizes(series: Array, axis: int) -> Array:
    """A bound on what each degree along one axis adds."""
    return np.abs(np.moveaxis(series, axis, 0)).reshape(series.shape[axis], -1).sum(axis=1)


@dataclass(frozen=True)
class _Patch:
    """Some of the points: their places among all, and their coordinates."""

    places: Array
    points: Sequence[Array]
    #: The nodes along each axis on which the points differ.
    counts: tuple[int, ...]
    depth: int = 0

    @cached_property
    def box(self) -> list[tuple[float, float]]:
        return [(x.min(), x.max()) for x in self.points]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(count if low < high else 1 for count, (low, high) in zip(self.counts, self.box, strict=True))

    @property
    def cost(self) -> int:
        """The number of nodes."""
        return int(np.prod(self.shape))

    @property
    def is_worth_its_cost(self) -> bool:
        return self.places.size > 0 and self.places.size >= _GAIN * self.cost

    def part(self, index: Array) -> "_Patch":
        return _Patch(self.places[index], [x[index] for x in self.points], self.counts, self.depth + 1)

    def nodes(self) -> Array:
        """Axes × nodes."""
        sides = zip(self.shape, self.box, strict=True)
        axes = [np.interp(rule(count)[0], (-1, 1), ends) for count, ends in sides]
        return np.reshape(np.meshgrid(*axes, indexing="ij"), (len(axes), -1))

    def series(self, values: Array) -> Array:
        """The series through the values at the nodes, less the first value, whose size would add rounding."""
        series = (values - values[0]).reshape(self.shape)
        for axis, count in enumerate(self.shape):
            series = np.moveaxis(np.tensordot(rule(count)[1], series, (1, axis)), 0, axis)
        return series

    def errors(self, series: Array) -> Array:
        """What is unresolved along each axis."""
        return np.array([_term_sizes(series, k)[-3:].sum() if n > 1 else 0.0 for k, n in enumerate(self.shape)])

    def refined(self, errors: Array, bearable: float) -> list["_Patch"]:
        """What to try next: more nodes along the worst axis, or two halves."""
        wide = np.flatnonzero(np.array(self.shape) > 1)
        if not wide.size:
            return []
        if np.isfinite(errors).all():
            axis = wide[np.argmax(errors[wide])]
            counts = tuple(
                min(2 * n - 1, _MOST_NODES) if e > bearable / 2 else n for n, e in zip(self.counts, errors, strict=True)
            )
            finer = replace(self, counts=counts)
            if counts[axis] > self.counts[axis] and finer.is_worth_its_cost:
                return [finer]
        else:
            axis = wide[self.depth % wide.size]
        low, high = self.box[axis]
        is_high = self.points[axis] - low > (high - low) / 2
        return [self.part(np.flatnonzero(side)) for side in (~is_high, is_high)]

    def evaluate(self, series: Array, bearable: float) -> Array:
        """The sum of a series at the points."""
        remainders = [np.cumsum(_term_sizes(series, axis)[::-1]) for axis in range(series.ndim)]
        terms = [max(int(np.sum(x > _NEGLIGIBLE * bearable)), 1) for x in remainders]
        series = series[tuple(slice(count) for count in terms)].squeeze()
        axes = [(x, *ends, count) for x, ends, count in zip(self.points, self.box, terms, strict=True) if count > 1]
        if not axes:
            return np.full(self.places.size, series)
        result = np.empty(self.places.size)
        for start in range(0, result.size, _CHUNK):
            part = slice(start, start + _CHUNK)
            first, *second = (polynomials((x[part] - low) / (high - low) * 2 - 1, n) for x, low, high, n in axes)
            sums = series.T @ first
            result[part] = np.einsum("ij,ij->j", sums, second[0]) if second else sums
        return result


def _first_patches(points: Sequence[Array], groups: Array | None, nodes: tuple[int, ...]) -> list[_Patch]:
    whole = _Patch(np.arange(points[0].size), points, nodes or (_FIRST_NODES,) * len(points))
    is_finite = np.all([np.isfinite(x) for x in points], axis=0)
    if groups is None:
        return [whole if is_finite.all() else whole.part(np.flatnonzero(is_finite))]
    rows = np.flatnonzero(is_finite)
    labels = groups[rows].astype(np.uint8)
    order = rows[np.argsort(labels, kind="stable")]
    return [whole.part(index) for index in np.split(order, np.cumsum(np.bincount(labels))[:-1])]


def patched(
    sampler: Sampler, points: Sequence[Array], groups: Array | None = None, nodes: tuple[int, ...] = ()
) -> Array:
    """The function at `points`, which holds an array for each coordinate.

    It is NaN wherever no series is both good enough and worth its cost: the caller computes those points directly.
    Points in different `groups`, which are whole numbers below 256, never share a patch. A patch that has the same
    infinite value at every node is taken to have it throughout. `nodes` is how many to try first along each axis.
    """
    result, budget = np.full(points[0].size, np.nan), points[0].size // _GAIN
    patches = _first_patches(points, groups, nodes)
    while patches := [patch for patch in patches if patch.is_worth_its_cost]:
        costs = [patch.cost for patch in patches]
        budget -= sum(costs)
        if budget < 0:
            break
        coordinates = np.hstack([patch.nodes() for patch in patches])
        sampled = np.array(np.broadcast_arrays(*sampler(*coordinates)))
        failed = []
        for patch, (values, allowed) in zip(patches, np.split(sampled, np.cumsum(costs)[:-1], axis=1), strict=True):
            if np.all(values == values[0]):
                result[patch.places] = values[0]
                continue
            series, bearable = patch.series(values), allowed.min()
            errors = patch.errors(series)
            if np.isfinite(values).all() and errors.sum() <= bearable:
                result[patch.places] = values[0] + patch.evaluate(series, bearable)
            else:
                failed += patch.refined(errors, bearable)
        patches = failed
    return result
