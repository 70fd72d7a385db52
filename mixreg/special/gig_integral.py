"""The one integral behind every family, with the moments of its sufficient statistics.

In d = log t - mode, a GIG integrand is a constant times exp(-up·E(d) - down·E(-d)), where
E(d) = e^d - 1 - d. This form peaks at 1, so it cannot overflow, and its sufficient statistics
(d, E(d), E(-d)) stay well conditioned however narrow the law is. The trapezoid rule converges
geometrically on it. Rows of like width share their nodes, which turns the rule into two matrix
products and one exponential.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .jet import exp_excess, is_scalar
from .stirling import digamma_deficit, log_gamma_excess, trigamma_excess
from .types import Array, Value

_DROP = 38.0  # the integrand is followed down to e^-38 of its peak
_CELLS = 24_000  # rows × nodes in one product: in cache, and too small for BLAS to start threads
_PAIRS = ((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))
_LEFT, _RIGHT = 1 + np.array(_PAIRS).T
_RUNGS = 16  # spacings for each halving: rules are rounded to these, so that their nodes can be kept
_KEPT = 128  # nodes kept on each side of 0
_MANY = 1_000  # rows, from which it pays to look for repeats

#: Stands for an infinite moment, so that a zero coefficient still cancels it.
HUGE = 1e150


class Integral(NamedTuple):
    """The log of the integral, and the mean and covariance of (d, E(d), E(-d))."""

    log_value: Value
    mean: list[Value]
    cov: list[list[Value]]


def log_integral(up: Value, down: Value) -> Value:
    """log ∫ exp(-up·E(d) - down·E(-d)) dd."""
    return _evaluate(up, down, moments=False)[0]


def integral_moments(up: Value, down: Value) -> Integral:
    """`log_integral` with the mean and covariance of the sufficient statistics."""
    log_value, d, rise, fall, dd, dr, df, rr, rf, ff = _evaluate(up, down, moments=True)
    return Integral(log_value, [d, rise, fall], [[dd, dr, df], [dr, rr, rf], [df, rf, ff]])


def _evaluate(up: Value, down: Value, moments: bool) -> Value:
    """The log integral, then (with `moments`) three means and six covariances."""
    if is_scalar(down) and down == 0:
        return _gamma_edge(up, moments)
    if is_scalar(up) and up == 0:
        return _mirrored(_gamma_edge(down, moments))
    if is_scalar(up) and is_scalar(down) and up > 1e-300 and down > 1e-300 and up + down < math.inf:
        return _one_row(float(up), float(down), moments)
    up, down = np.asarray(up), np.asarray(down)
    if up.shape != down.shape:
        up, down = np.broadcast_arrays(up, down)
    shape = up.shape
    up, down = up.ravel(), down.ravel()
    rates = np.array([up + down, up, down], dtype=float)
    least, most = rates.min(axis=1, initial=np.inf).tolist(), rates.max(axis=1, initial=0).tolist()
    if up.size and least[1] > 1e-300 and least[2] > 1e-300 and most[0] < math.inf:
        result = _trapezoid(rates, least, most, moments)
    else:
        inside = (np.minimum(up, down) > 1e-300) & (rates[0] < np.inf)
        result = np.full((10 if moments else 1, up.size), np.nan)
        if inside.any():
            result[:, inside] = _evaluate(up[inside], down[inside], moments)
        edge = (down <= 1e-300) & (up > 0)
        result[:, edge] = _gamma_edge(up[edge], moments)
        edge = (up <= 1e-300) & (down > 0)
        result[:, edge] = _mirrored(_gamma_edge(down[edge], moments))
    return result.reshape((len(result), *shape))


def _gamma_edge(shape: Value, moments: bool) -> list[Value]:
    """`_gamma_moments`, once for each distinct shape where the shapes are a constant plus a count."""
    if is_scalar(shape) or shape.size < _MANY:
        return _gamma_moments(shape, moments)
    least = shape.min()
    if not shape.max() - least < shape.size / 4:
        return _gamma_moments(shape, moments)
    count = (shape - (least - 0.5)).astype(np.intp)
    distinct = np.full(count.max() + 1, least)
    distinct[count] = shape
    if not np.array_equal(distinct.take(count), shape):
        return _gamma_moments(shape, moments)
    return [x.take(count) for x in _gamma_moments(distinct, moments)]


def _gamma_moments(shape: Value, moments: bool) -> list[Value]:
    """Closed forms at down = 0, where e^d is a gamma variable of mean 1."""
    if not moments:
        return [log_gamma_excess(shape)]
    first, second = digamma_deficit(shape), trigamma_excess(shape)
    one = 1 / np.maximum(shape - 1, HUGE**-0.5)
    two = 1 / np.maximum(shape - 2, 1 / HUGE)
    return [
        log_gamma_excess(shape),
        -first,
        first,
        np.where(shape > 1, one - first, HUGE)[()],
        second + 1 / shape,
        -second,
        np.where(shape > 1, second - (2 - 1 / shape) * one * one, -HUGE)[()],
        second,
        one * one - second,
        np.where(shape > 2, second + (5 - 2 / shape) * one * one * two, HUGE)[()],
    ]


def _mirrored(values: list[Value]) -> list[Value]:
    """The same quantities for -d."""
    if len(values) == 1:
        return values
    log_value, d, rise, fall, dd, dr, df, rr, rf, ff = values
    return [log_value, -d, fall, rise, dd, -df, -dr, ff, rf, rr]


def _reach(up: float, down: float, tilt: float) -> float:
    """A d > 0 beyond which the integrand, even times e^(tilt·d), is negligible."""

    def by_up(drop: float) -> float:
        return math.log1p(drop / up + math.sqrt(2 * drop / up))

    d = by_up(_DROP + tilt * (by_up(_DROP) + 1))
    if down > tilt:
        ratio = (_DROP + tilt) / (down - tilt)
        d = min(d, ratio + math.sqrt(2 * ratio))
    if d < 1e-3:
        return math.sqrt(2.1 * _DROP / (up + down))
    # Both bounds lie above the root of a convex function, and so does a Newton step from them.
    rise, fall = math.expm1(d), math.expm1(-d)
    excess = up * (rise - d) + down * (fall + d) - tilt * d - _DROP
    return d - excess / (up * rise - down * fall - tilt)


def _step(curvature: float) -> float:
    """A spacing at which the rule's error, the integrand's Fourier transform at 2π/step, is e^-36."""
    return 2 * math.pi / (math.sqrt(76) * math.sqrt(curvature + 11))


def _one_row(up: float, down: float, moments: bool) -> Array:
    tilt = 2.0 if moments else 0.0
    left, right = _reach(down, up, tilt), _reach(up, down, tilt)
    step, exponents, table = _rule(_step(up + down), left, right, moments)
    return _normalised(table @ np.exp(exponents @ (up, down)), step)


def _trapezoid(rates: Array, least: list[float], most: list[float], moments: bool) -> Array:
    """The rule for columns of (up + down, up, down), whose rows have these extremes."""
    tilt, size = 2.0 if moments else 0.0, rates.shape[1]
    (flattest, least_up, least_down), (sharpest, most_up, most_down) = least, most
    step = _step(sharpest)
    right, left = _reach(least_up, least_down, tilt), _reach(least_down, least_up, tilt)
    if size > 1 and size * (left + right) / step > _CELLS:
        waste = [
            _step(flattest) / step,
            (left + right) / (left + _reach(most_up, least_down, tilt)),
            (left + right) / (right + _reach(most_down, least_up, tilt)),
        ]
        if max(waste) > 1.6:
            worst = 0 if waste[0] > 1.6 else waste.index(max(waste))
            lower = rates[worst] <= math.sqrt(least[worst]) * math.sqrt(most[worst])
            result = np.empty((10 if moments else 1, size))
            for part in (np.flatnonzero(lower), np.flatnonzero(~lower)):
                result[:, part] = _evaluate(rates[1].take(part), rates[2].take(part), moments)
            return result
    step, exponents, table = _rule(step, left, right, moments)
    # Subnormal numbers are slow.
    underflows = left + right < 200 and min(exponents[0] @ most[1:], exponents[-1] @ most[1:]) < -600
    sums = np.empty((len(table), size))
    rows = max(1, _CELLS // len(exponents))
    for start in range(0, size, rows):
        weights = exponents @ rates[1:, start : start + rows]
        if underflows:
            np.maximum(weights, -600.0, out=weights)
        sums[:, start : start + rows] = table @ np.exp(weights, out=weights)
    return _normalised(sums, step)


def _rule(step: float, left: float, right: float, moments: bool) -> tuple[float, Array, Array]:
    """A spacing of at most `step`, and the parts of `_at_nodes` from -`left` to `right`."""
    step = 2.0 ** (math.floor(_RUNGS * math.log2(step)) / _RUNGS)
    below, above = math.ceil(left / step), math.ceil(right / step)
    if max(below, above) > _KEPT:
        return step, *_at_nodes(step, below, above, moments)
    exponents, table = _kept_nodes(step)
    part = slice(_KEPT - below, _KEPT + above + 1)
    return step, exponents[part], table[: None if moments else 1, part]


@lru_cache(maxsize=256)
def _kept_nodes(step: float) -> tuple[Array, Array]:
    return _at_nodes(step, _KEPT, _KEPT, True)


def _at_nodes(step: float, below: int, above: int, moments: bool) -> tuple[Array, Array]:
    """-E(d) and -E(-d) for each node; and rows of 1, then (with `moments`) the statistics and their products."""
    nodes = step * np.arange(-below, above + 1)
    signed = np.array([nodes, -nodes])
    excess = exp_excess(signed) if step < 1e-2 else np.expm1(signed) - signed
    table = np.ones((10 if moments else 1, nodes.size))
    if moments:
        table[1], table[2:4] = nodes, np.minimum(excess, HUGE)
        table[4:] = table[_LEFT] * table[_RIGHT]
    return np.ascontiguousarray(-excess.T), table


def _normalised(sums: Array, step: float) -> Array:
    """The results of `_evaluate`, from the sums over the nodes."""
    if len(sums) > 1:
        sums[1:] /= sums[0]
        sums[4:] -= sums.take(_LEFT, axis=0) * sums.take(_RIGHT, axis=0)
    sums[0] = np.log(step * sums[0])
    return sums
