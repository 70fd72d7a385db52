"""The one integral behind every family, with the moments of its sufficient statistics.

In d = log t - mode, a GIG integrand is a constant times exp(-up·E(d) - down·E(-d)), where
E(d) = e^d - 1 - d. This form peaks at 1, so it cannot overflow, and its sufficient statistics
(d, E(d), E(-d)) stay well conditioned however narrow the law is. The trapezoid rule converges
geometrically on it. Rows of like width share their nodes, which turns the rule into two matrix
products and one exponential.
"""

import math
from typing import NamedTuple

import numpy as np

from .jet import exp_excess
from .stirling import digamma_deficit, log_gamma_excess, trigamma_excess
from .types import Array, Value

_DROP = 38.0  # the integrand is followed down to e^-38 of its peak
_CELLS = 24_000  # rows × nodes in one product: in cache, and too small for BLAS to start threads
_PAIRS = ((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))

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
    if np.ndim(down) == 0 and down == 0:
        return _gamma_edge(up, moments)
    if np.ndim(up) == 0 and up == 0:
        return _mirrored(_gamma_edge(down, moments))
    up, down = np.broadcast_arrays(up, down)
    shape = up.shape
    up, down = up.ravel(), down.ravel()
    inside = (np.minimum(up, down) > 1e-300) & (up + down < np.inf)
    if up.size and inside.all():
        result = _trapezoid(up, down, moments)
    else:
        result = np.full((10 if moments else 1, up.size), np.nan)
        if inside.any():
            result[:, inside] = _trapezoid(up[inside], down[inside], moments)
        edge = (down <= 1e-300) & (up > 0)
        result[:, edge] = _gamma_edge(up[edge], moments)
        edge = (up <= 1e-300) & (down > 0)
        result[:, edge] = _mirrored(_gamma_edge(down[edge], moments))
    return result.reshape((len(result), *shape))


def _gamma_edge(shape: Value, moments: bool) -> list[Value]:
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


def _trapezoid(up: Array, down: Array, moments: bool) -> Array:
    tilt = 2.0 if moments else 0.0
    curvature = up + down
    ends = [(float(x.min()), float(x.max())) for x in (curvature, up, down)]
    (flattest, sharpest), (least_up, most_up), (least_down, most_down) = ends
    step = _step(sharpest)
    right, left = _reach(least_up, least_down, tilt), _reach(least_down, least_up, tilt)
    if up.size > 1 and up.size * (left + right) / step > _CELLS:
        waste = [
            _step(flattest) / step,
            (left + right) / (left + _reach(most_up, least_down, tilt)),
            (left + right) / (right + _reach(most_down, least_up, tilt)),
        ]
        if max(waste) > 1.6:
            worst = 0 if waste[0] > 1.6 else waste.index(max(waste))
            low, high = ends[worst]
            lower = (curvature, up, down)[worst] <= math.sqrt(low) * math.sqrt(high)
            result = np.empty((10 if moments else 1, up.size))
            for part in (np.flatnonzero(lower), np.flatnonzero(~lower)):
                result[:, part] = _trapezoid(up[part], down[part], moments)
            return result
    nodes = step * np.arange(-math.ceil(left / step), math.ceil(right / step) + 1)
    return _on_nodes(up, down, nodes, step, moments)


def _on_nodes(up: Array, down: Array, nodes: Array, step: float, moments: bool) -> Array:
    signed = np.array([nodes, -nodes])
    excess = exp_excess(signed) if step < 1e-2 else np.expm1(signed) - signed
    columns = [np.ones_like(nodes)]
    if moments:
        statistics = [nodes, *np.minimum(excess, HUGE)]
        columns += statistics + [statistics[i] * statistics[j] for i, j in _PAIRS]
    table, exponents, rates = np.array(columns), -excess.T, np.array([up, down])
    sums = np.empty((len(table), up.size))
    rows = max(1, _CELLS // nodes.size)
    for start in range(0, up.size, rows):
        weights = exponents @ rates[:, start : start + rows]
        if nodes[-1] - nodes[0] < 200:
            np.maximum(weights, -600.0, out=weights)  # subnormal numbers are slow
        sums[:, start : start + rows] = table @ np.exp(weights, out=weights)
    sums[1:] /= sums[0]
    sums[0] = np.log(step * sums[0])
    if moments:
        for row, (i, j) in enumerate(_PAIRS, start=4):
            sums[row] -= sums[1 + i] * sums[1 + j]
    return sums
