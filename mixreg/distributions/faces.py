"""The face that a `Law` shows to scipy.stats: an `rv_continuous` or an `rv_discrete`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import stats

from ..exceptions import check_keywords, whole_number
from ..special.types import Array, RandomSource, Value
from . import summaries
from .law import CHUNK, Law
from .supports import Support

# scipy's options for the effort of `expect`. They are accepted, and the accuracy does not depend on them.
_EFFORT = ("epsabs", "epsrel", "limit", "limlst", "maxp1", "maxcount", "tolerance", "chunksize")


class Domain(NamedTuple):
    """A shape is finite and above `low`, or equal to it if `closed`, and below `high`."""

    name: str
    low: float = 0.0
    closed: bool = False
    high: float = np.inf
    #: Multiplying y by c multiplies the shape by c to this power.
    power: int = 0

    def holds(self, values: Array) -> Array:
        return (values < self.high) & ((values >= self.low) if self.closed else (values > self.low))


def _flat(values: Value, shape: tuple[int, ...]) -> Value:
    """One value a row; or one number, if all rows share it, which opens faster paths."""
    values = np.asarray(values, dtype=float)
    if values.size and values.min() == values.max():
        return values.flat[0]
    return np.broadcast_to(values, shape).ravel()


def _on_arrays(function: Callable[[Value], Value]) -> Callable[[Array], Array]:
    """A caller's function, which may have been written for one number at a time."""

    def at_one(x: float) -> complex:
        try:
            value = np.asarray(function(x))
        except OverflowError:
            return np.inf
        if value.size != 1:
            raise ValueError("func must give one number for each value. Call expect once for each function.")
        return value.item()

    def at_all(x: Array) -> Array:
        with suppress(TypeError, ValueError, AttributeError):
            if x.size > 1 and np.shape(values := function(x)) == x.shape:
                return np.asarray(values)
        return np.array([at_one(one) for one in x])

    return at_all


class _Bridge:
    """What continuous and discrete distributions share. A subclass declares `domains`, `lives_on` and `law`.

    scipy's distributions pass shapes to the hooks in order, and those of `make_distribution` pass them by name.
    """

    domains: tuple[Domain, ...]
    lives_on: Support
    _parse_args: Callable[..., tuple[tuple[Value, ...], Value, Value]]

    def __init__(self, **options: object) -> None:
        low, high = self.lives_on.bounds
        shapes = ", ".join(domain.name for domain in self.domains)
        super().__init__(**{"a": low, "b": high, "shapes": shapes, **options})

    def law(self, *shapes: Value) -> Law:
        raise NotImplementedError

    def _argcheck(self, *shapes: Array) -> Array:
        return np.logical_and.reduce(np.broadcast_arrays(*map(Domain.holds, self.domains, shapes)))

    def _shape_info(self) -> list[object]:
        from scipy.stats._distn_infrastructure import _ShapeInfo  # the hook of scipy.stats.fit

        return [_ShapeInfo(one.name, False, (one.low, one.high), (one.closed, False)) for one in self.domains]

    def _attach_methods(self) -> None:
        super()._attach_methods()  # type: ignore[misc]
        self.vecentropy = self._entropy  # scipy would take one row at a time

    def _apply(
        self, function: Callable[..., Value], shapes: Sequence[Value], named: dict[str, Value], *columns: Value
    ) -> Array:
        """`function` of the law and the flattened `columns`, broadcast; NaN where the shapes are invalid."""
        shapes = [*shapes, *(named[domain.name] for domain in self.domains[len(shapes) :])]
        shape = np.broadcast_shapes(*map(np.shape, (*shapes, *columns)))
        flat = [np.broadcast_to(np.asarray(x, dtype=float), shape).ravel() for x in columns]
        result = np.full(shape, np.nan)
        valid = np.broadcast_to(self._argcheck(*map(np.asarray, shapes)), shape)
        if not valid.any():
            return result
        with np.errstate(all="ignore"):
            if valid.all():
                result.reshape(-1)[:] = function(self.law(*(_flat(values, shape) for values in shapes)), *flat)
            else:
                kept = [np.broadcast_to(values, shape)[valid] for values in shapes]
                result[valid] = self._apply(function, kept, {}, *(x[valid.ravel()] for x in flat))
        return result

    def _log_density(self, x: Value, *shapes: Value, **named: Value) -> Array:
        low, high = self.lives_on.bounds

        def inside(law: Law, y: Array) -> Array:
            pieces = [slice(start, start + CHUNK) for start in range(0, y.size, CHUNK)]
            values = np.concatenate([law.take(part).logpdf(y[part]) for part in pieces])
            is_outside = ((y <= low) | (y >= high)) & ~law.is_atom(y)
            return np.where(np.isinf(y) | is_outside, -np.inf, values)

        return self._apply(inside, shapes, named, x)

    def _density(self, x: Value, *shapes: Value, **named: Value) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(self._log_density(x, *shapes, **named))

    def _logcdf(self, x: Value, *shapes: Value, **named: Value) -> Array:
        return self._apply(lambda law, y: law.log_tails(y)[0], shapes, named, x)

    def _logsf(self, x: Value, *shapes: Value, **named: Value) -> Array:
        return self._apply(lambda law, y: law.log_tails(y)[1], shapes, named, x)

    def _cdf(self, x: Value, *shapes: Value, **named: Value) -> Array:
        return np.exp(self._logcdf(x, *shapes, **named))

    def _sf(self, x: Value, *shapes: Value, **named: Value) -> Array:
        return np.exp(self._logsf(x, *shapes, **named))

    def _ppf(self, q: Value, *shapes: Value, **named: Value) -> Array:
        return self._apply(lambda law, q: law.quantile(q), shapes, named, q)

    def _isf(self, q: Value, *shapes: Value, **named: Value) -> Array:
        return self._apply(lambda law, q: law.quantile(q, upper=True), shapes, named, q)

    def _rvs(self, *shapes: Value, size: tuple[int, ...] | None, random_state: RandomSource, **named: Value) -> Array:
        return self._apply(lambda law, x: law.draw(random_state, x.size), shapes, named, np.zeros(size or ()))

    def _munp(self, order: int, *shapes: Value, **named: Value) -> Array:
        return self._apply(lambda law: summaries.raw_moment(law, int(order)), shapes, named)

    def _stats(self, *shapes: Value, moments: str = "mv", **named: Value) -> tuple[Array | None, ...]:
        formulas = {
            "m": lambda law, _: law.mean(),
            "v": lambda law, _: law.var(),
            "s": lambda law, x: summaries.standardised_moment(law, 3, x.size),
            "k": lambda law, x: summaries.standardised_moment(law, 4, x.size) - 3,
        }
        return tuple(self._apply(formulas[key], shapes, named, 0.0) if key in moments else None for key in "mvsk")

    def _entropy(self, *shapes: Value, **named: Value) -> Array:
        return self._apply(lambda law, x: summaries.entropy(law, x.size), shapes, named, 0.0)

    def moment(self, order: int, *args: Value, **kwds: Value) -> Value:
        """E[x^order], given the shapes, `loc` and `scale`."""
        order = whole_number(np.asarray(order).item(), "order", least=0)
        shapes, loc, scale = self._parse_args(*args, **kwds)
        values = self._apply(lambda law, *place: summaries.raw_moment(law, order, *place), shapes, {}, loc, scale)
        return np.where(np.greater(scale, 0), values, np.nan)[()]

    def _expect(
        self,
        func: Callable[[Value], Value] | None,
        shapes: Sequence[Value],
        place: tuple[Value, Value],
        bounds: tuple[Value, Value],
        conditional: bool,
        options: dict[str, Value],
    ) -> Value:
        check_keywords("expect", options, ["points", "complex_func", *_EFFORT])
        shapes = self._parse_args(*shapes)[0]
        points = () if options.get("points") is None else options["points"]
        low = -np.inf if bounds[0] is None else bounds[0]
        high = np.inf if bounds[1] is None else bounds[1]
        if not np.all(np.less_equal(low, high)):
            raise ValueError(f"lb must be at most ub, and neither can be NaN; they are {low} and {high}.")
        valid = np.isfinite(place[0]) & np.greater(place[1], 0)
        place = np.where(valid, place[0], 0.0), np.where(valid, place[1], 1.0)

        def mean_of(function: Callable[[Array], Array] | None) -> Value:
            def rows(law: Law, loc: Array, scale: Array, low: Array, high: Array) -> Array:
                return summaries.expected(law, function, loc, scale, (low, high), conditional, points)

            return np.where(valid, self._apply(rows, shapes, {}, *place, low, high), np.nan)[()]

        if func is None:
            return mean_of(None)
        function = _on_arrays(func)
        if options.get("complex_func"):
            return mean_of(lambda x: function(x).real) + 1j * mean_of(lambda x: function(x).imag)
        return mean_of(function)


class Continuous(_Bridge, stats.rv_continuous):
    """A scipy.stats distribution over a continuous `Law`."""

    _logpdf = _Bridge._log_density
    _pdf = _Bridge._density
    _support_mask = stats.rv_continuous._open_support_mask

    def expect(
        self,
        func: Callable[[Value], Value] | None = None,
        args: Sequence[Value] = (),
        loc: Value = 0,
        scale: Value = 1,
        lb: Value = None,
        ub: Value = None,
        conditional: bool = False,
        **kwds: Value,
    ) -> Value:
        """E func(x) over lb ≤ x ≤ ub, or conditional on that, with any point masses; for each set of shapes."""
        if "weight" in kwds:  # a weight function of scipy's `quad`, which only that can apply
            return super().expect(func, args, loc, scale, lb, ub, conditional, **kwds)
        return self._expect(func, args, (loc, scale), (lb, ub), conditional, kwds)


class Discrete(_Bridge, stats.rv_discrete):
    """A scipy.stats distribution over a `Law` of counts."""

    _logpmf = _Bridge._log_density
    _pmf = _Bridge._density

    def expect(
        self,
        func: Callable[[Value], Value] | None = None,
        args: Sequence[Value] = (),
        loc: Value = 0,
        lb: Value = None,
        ub: Value = None,
        conditional: bool = False,
        *effort: float,
        **kwds: Value,
    ) -> Value:
        """E func(x) over lb ≤ x ≤ ub, or conditional on that; for each set of shapes."""
        return self._expect(func, args, (loc, 1.0), (lb, ub), conditional, kwds)
