"""Means over part of a continuous law: layers, limited means and tail means.

All come from M(a, b) = E[Y; a < Y ≤ b] and the tails. With S the survival function,

    layer = E[min(Y, b) - min(Y, a)] = M(a, b) + b·S(b) - a·S(a).

A law on the whole line is taken about its location, as two half-lines. Each is integrated on the scale of log|y|, on
which a power tail is an exponential one, and a cusp or an edge at the location is out of the way.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..special.quadrature import log_quadrature
from ..special.types import Array, Value
from .inflated import Inflated
from .law import Law
from .supports import Line, Support

_NEAR = 60.0  # how far below the bulk to integrate, in log|y|
_FAR = 230.0  # and where to stop above it: the normal kernel squares y
_AIM = 5e-12  # the relative error of a tabulated integral
_MANY_ROWS = 100  # the fewest for which to try a table


@dataclass(frozen=True)
class _HalfLine:
    """The integrals of |y|·f(y) on one side of 0, in x = log|y|, or in x = logit y for a proportion."""

    law: Law
    sign: int

    def take(self, rows: Array) -> "_HalfLine":
        return replace(self, law=self.law.take(rows))

    @property
    def line(self) -> Line:
        return (Support.UNIT if self.law.support is Support.UNIT else Support.POSITIVE).line

    def log_integrand(self, x: Array) -> Array:
        size = self.line.back(x)
        values = self.law.logpdf(self.sign * size) + np.log(size) + self.line.log_slope(x)
        return np.where(values < np.inf, values, -np.inf)

    def bulk(self) -> tuple[Value, Value]:
        """Where the integrand is large, and the width of its peak."""
        centre, spread = self.law.locate()
        if self.law.support is not Support.REAL:
            return self.line.forward(centre), np.minimum(spread, 1)
        size = np.maximum(self.sign * centre, spread)
        return np.log(size), spread / size

    def _integral(self, centre: Array, left: Value, right: Value) -> Array:
        def integrand(rows: Array, d: Array) -> Array:
            return self.take(np.repeat(rows, d.shape[1])).log_integrand((centre[rows] + d).ravel()).reshape(d.shape)

        return log_quadrature(integrand, self.bulk()[1] + 0 * centre, left, right)

    def log_inner(self, x: Array) -> Array:
        """The log of the integral from y = 0 out to x."""
        centre = np.minimum(x, self.bulk()[0])
        return self._integral(centre, _NEAR, x - centre)

    def log_outer(self, x: Array) -> Array:
        """The log of the integral from x outwards. It is +∞ if the tail is too heavy."""
        centre = np.maximum(x, self.bulk()[0])
        end = np.maximum(_FAR, centre + 2)
        # Beyond the end only a power tail has anything left, and that is a plain exponential in x.
        last = self.log_integrand(end)
        decay = self.log_integrand(end - 1) - last
        rest = np.where(last > -1e4, np.where(decay > 1e-9, last - np.log(decay), np.inf), -np.inf)
        return np.logaddexp(self._integral(centre, centre - x, end - centre), rest)

    def _at(self, log_integral: Callable[["_HalfLine", Array], Array], x: Array) -> Array:
        """`log_inner` or `log_outer` at finite x, exponentiated. It is tabulated if the laws differ in mean alone."""

        def sampler(law: Law, x: Array) -> tuple[Array, Array]:
            values = log_integral(replace(self, law=law), x)
            return values, _AIM * np.maximum(np.abs(values) / 20, 1)

        pencil = self.law.pencil() if x.size >= _MANY_ROWS or self.law.is_single else None
        logs = np.full(x.size, np.nan) if pencil is None else pencil.tabulate_response(sampler, x)
        if (rows := np.flatnonzero(np.isnan(logs))).size:
            logs[rows] = log_integral(self.take(rows), x[rows])
        return np.exp(logs)

    def between(self, near: Array, far: Array) -> Array:
        """E[|y|; near < |y| ≤ far] on this side, from whichever end keeps the difference from cancelling."""
        low, high = self.line.forward(near), self.line.forward(far)
        split = self.bulk()[0] + np.zeros(low.size)
        result = np.zeros(low.size)
        # Take inner integrals over a finite interval that starts below the bulk, and up to the bulk of a whole side.
        inner_end = np.where(low >= split, low, np.where(high < np.inf, high, np.where(low > -np.inf, low, split)))
        for log_integral, end in ((_HalfLine.log_inner, low), (_HalfLine.log_outer, high)):
            for sign, x in ((1, inner_end), (-1, end)):
                rows = np.flatnonzero((end != inner_end) & (low < high) & np.isfinite(x))
                if rows.size:
                    result[rows] += sign * self.take(rows)._at(log_integral, x[rows])
        # Two infinite outer integrals have no difference, but a finite interval has its inner ones.
        if (rows := np.flatnonzero(np.isnan(result) & np.isfinite(low + high))).size:
            part = self.take(rows)
            result[rows] = part._at(_HalfLine.log_inner, high[rows]) - part._at(_HalfLine.log_inner, low[rows])
        return np.where(np.isnan(near + far), np.nan, result)


def partial_mean(law: Law, low: Array, high: Array) -> Array:
    """M(low, high) for each row. A law on the whole line must have its location at 0."""
    if isinstance(law, Inflated):
        _, rest, one = np.exp(np.broadcast_arrays(*law.log_shares()))
        return rest * partial_mean(law.law, low, high) + one * ((low < 1) & (high >= 1))
    if law.support is Support.REAL:
        right = _HalfLine(law, 1).between(np.maximum(low, 0), np.maximum(high, 0))
        return right - _HalfLine(law, -1).between(np.maximum(-high, 0), np.maximum(-low, 0))
    standard, log_scale = law.unshifted()
    near, far = (np.clip(x, *law.support.bounds) * np.exp(-log_scale) for x in (low, high))
    return np.exp(log_scale) * _HalfLine(standard, 1).between(near, far)


def _centred(law: Law) -> tuple[Law, Value]:
    return law.unshifted() if law.support is Support.REAL else (law, 0.0)


def _times(bound: Array, log_chance: Array) -> Array:
    """bound·P, which is 0 at an infinite bound that nothing lies beyond."""
    return np.where(log_chance == -np.inf, 0.0, bound * np.exp(log_chance))


def limited_mean(law: Law, cap: Array) -> Array:
    """E[min(Y, cap)]."""
    law, location = _centred(law)
    cap = cap - location
    return location + partial_mean(law, np.full(cap.size, -np.inf), cap) + _times(cap, law.log_tails(cap)[1])


def layer(law: Law, low: Array, high: Array) -> Array:
    """E[min(Y, high) - min(Y, low)]."""
    law, location = _centred(law)
    low, high = low - location, high - location
    value = partial_mean(law, low, high) + _times(high, law.log_tails(high)[1]) - _times(low, law.log_tails(low)[1])
    return np.clip(value, 0, high - low)


def tail_mean(law: Law, bound: Array, upper: bool) -> Array:
    """E[Y | Y > bound] if `upper`, else E[Y | Y ≤ bound]."""
    law, location = _centred(law)
    bound, end = bound - location, np.full(bound.size, np.inf)
    part = partial_mean(law, bound, end) if upper else partial_mean(law, -end, bound)
    chance = np.exp(law.log_tails(bound)[1 if upper else 0])
    # Where the tail has underflowed, what lies beyond the bound lies just beyond it.
    return location + np.where(chance < 1e-300, bound, part / chance)
