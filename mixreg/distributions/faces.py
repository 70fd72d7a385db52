"""The bridge from a `Law` to scipy.stats."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

from ..special.types import Array, RandomSource, Value
from .law import BOUNDS, Law, Support


class Domain(NamedTuple):
    """A shape is finite and above `low`, or equal to it if `closed`."""

    name: str
    low: float = 0.0
    closed: bool = False

    def holds(self, values: Array) -> Array:
        return np.isfinite(values) & ((values >= self.low) if self.closed else (values > self.low))


def _flat(values: Value, shape: tuple[int, ...]) -> Value:
    """One value a row; or one number, if all rows share it, which opens faster paths."""
    values = np.asarray(values, dtype=float)
    if values.size and values.min() == values.max():
        return values.flat[0]
    return np.broadcast_to(values, shape).ravel()


class _Bridge:
    """What continuous and discrete distributions share. A subclass declares `domains`, `lives_on` and `law`."""

    domains: tuple[Domain, ...]
    lives_on: Support

    def __init__(self, **options: object) -> None:
        low, high = BOUNDS[self.lives_on]
        shapes = ", ".join(domain.name for domain in self.domains)
        super().__init__(**{"a": low, "b": high, "shapes": shapes, **options})

    def law(self, *shapes: Value) -> Law:
        raise NotImplementedError

    def _argcheck(self, *shapes: Array) -> Array:
        return np.logical_and.reduce(np.broadcast_arrays(*map(Domain.holds, self.domains, shapes)))

    def _shape_info(self) -> list[object]:
        from scipy.stats._distn_infrastructure import _ShapeInfo  # the hook of scipy.stats.fit

        return [_ShapeInfo(one.name, False, (one.low, np.inf), (one.closed, False)) for one in self.domains]

    def _apply(self, function: Callable[[Law, Array], Value], x: Value, shapes: tuple[Value, ...]) -> Array:
        shape = np.broadcast_shapes(np.shape(x), *map(np.shape, shapes))
        x = np.broadcast_to(np.asarray(x, dtype=float), shape).ravel()
        with np.errstate(all="ignore"):
            values = function(self.law(*(_flat(values, shape) for values in shapes)), x) if x.size else x
        return np.array(np.broadcast_to(values, x.shape)).reshape(shape)

    def _log_density(self, x: Value, *shapes: Value) -> Array:
        def inside(law: Law, y: Array) -> Array:
            pieces = [slice(start, start + 32_768) for start in range(0, y.size, 32_768)]
            return np.where(np.isinf(y), -np.inf, np.concatenate([law.take(part).logpdf(y[part]) for part in pieces]))

        return self._apply(inside, x, shapes)

    def _density(self, x: Value, *shapes: Value) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(self._log_density(x, *shapes))

    def _logcdf(self, x: Value, *shapes: Value) -> Array:
        return self._apply(lambda law, y: law.log_tails(y)[0], x, shapes)

    def _logsf(self, x: Value, *shapes: Value) -> Array:
        return self._apply(lambda law, y: law.log_tails(y)[1], x, shapes)

    def _cdf(self, x: Value, *shapes: Value) -> Array:
        return np.exp(self._logcdf(x, *shapes))

    def _sf(self, x: Value, *shapes: Value) -> Array:
        return np.exp(self._logsf(x, *shapes))

    def _ppf(self, q: Value, *shapes: Value) -> Array:
        return self._apply(lambda law, q: law.quantile(q), q, shapes)

    def _isf(self, q: Value, *shapes: Value) -> Array:
        return self._apply(lambda law, q: law.quantile(q, upper=True), q, shapes)

    def _rvs(self, *shapes: Value, size: tuple[int, ...] | None, random_state: RandomSource) -> Array:
        return self._apply(lambda law, x: law.draw(random_state, x.size), np.zeros(size or ()), shapes)

    def _munp(self, order: int, *shapes: Value) -> Array:
        return self._apply(lambda law, _: law.moment(int(order)), 0.0, shapes)

    def _stats(self, *shapes: Value) -> tuple[Array, Array, None, None]:
        mean = self._apply(lambda law, _: law.mean(), 0.0, shapes)
        return mean, self._apply(lambda law, _: law.var(), 0.0, shapes), None, None


class Continuous(_Bridge, stats.rv_continuous):
    """A scipy.stats distribution over a continuous `Law`."""

    _logpdf = _Bridge._log_density
    _pdf = _Bridge._density
    _support_mask = stats.rv_continuous._open_support_mask

    def _fitstart(self, data: Array, args: tuple[float, ...] | None = None) -> tuple[Value, ...]:
        """Valid shapes from which scipy's generic `fit` can start."""
        shapes = [np.mean(data) if one.name == "mu" else max(one.low, -1.5) + 2 for one in self.domains]
        return (*shapes, np.median(data), np.std(data)) if self.lives_on == "real" else (*shapes, 0.0, 1.0)


class Discrete(_Bridge, stats.rv_discrete):
    """A scipy.stats distribution over a `Law` of counts."""

    _logpmf = _Bridge._log_density
    _pmf = _Bridge._density
