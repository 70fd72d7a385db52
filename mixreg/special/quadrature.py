"""Adaptive quadrature of many positive integrands at once, on the log scale."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from .types import Array, Value

# Lobatto nodes include the ends of a panel, so a cliff cannot hide between two panels.
_COUNT = 24
LOBATTO_NODES = np.r_[-1, special.roots_jacobi(_COUNT - 2, 1, 1)[0], 1]
# Rows: the panel's integral, then the two highest Legendre coefficients, which measure what is unresolved.
LOBATTO_RULES = (2 * np.linalg.inv(legendre.legvander(LOBATTO_NODES, _COUNT - 1))[[0, -2, -1]]).T
_ROWS = 256  # integrals in progress at a time, which bounds the memory
_INNER = 1.6  # where the first panels end: about 7 scales from the centre

#: The log of the integrand, given a column of row numbers and a matrix of distances from the centre.
Integrand = Callable[[Array, Array], Array]


def log_quadrature(integrand: Integrand, scale: Array, left: Value, right: Value) -> Array:
    """log ∫ exp(integrand) from -`left` to `right`, to about 1e-12, for each row.

    `scale` is the width of the sharpest feature, which should lie near 0. The nodes thin out as
    sinh away from it, so the ends can be very far.
    """
    width = 3 * scale
    lower, upper = -np.arcsinh(left / width), np.arcsinh(right / width)
    breaks = np.column_stack([lower, np.maximum(lower, -_INNER), 0 * scale, np.minimum(upper, _INNER), upper])
    result = np.empty(scale.size)
    with np.errstate(all="ignore"):
        for start in range(0, scale.size, _ROWS):
            part = slice(start, start + _ROWS)
            result[part] = _adapt(integrand, start, width[part], breaks[part])
    return result


def _adapt(integrand: Integrand, first: int, width: Array, breaks: Array) -> Array:
    """`log_quadrature` for the rows from `first` on, by halving panels in x, where the distance is width·sinh x."""
    count = width.size
    rows, panels = np.nonzero(np.diff(breaks) > 0)
    middle, half = (breaks[rows, panels + 1] + breaks[rows, panels]) / 2, np.diff(breaks)[rows, panels] / 2
    peak, done = np.full(count, -1e308), np.zeros(count)  # finished panels add up to done·e^peak
    for depth in range(50):
        x = middle[:, None] + half[:, None] * LOBATTO_NODES
        values = integrand(first + rows[:, None], width[rows, None] * np.sinh(x))
        values = np.where(np.isnan(values), -np.inf, values)
        higher = peak.copy()
        np.maximum.at(higher, rows, values.max(axis=1))
        done *= np.exp(peak - higher)
        peak = higher
        heights = np.exp(np.maximum(values - peak[rows, None], -600)) * np.cosh(x)
        area, *highest = (heights @ LOBATTO_RULES).T * half
        total = done + np.bincount(rows, area, count)
        # The rule is exact to twice the degree of those coefficients, so its error is much the smaller.
        roughness = (np.abs(highest[0]) + np.abs(highest[1])) / area
        noise = 1e-14 * (1 + np.abs(peak[rows]))
        split = (area * roughness**1.5 > 1e-12 * total[rows]) & (roughness > noise)
        split &= np.bincount(rows, split, count)[rows] < 64
        if not split.any() or depth == 49:
            break
        done += np.bincount(rows, np.where(split, 0, area), count)
        quarter = half[split] / 2
        rows = np.tile(rows[split], 2)
        middle = np.r_[middle[split] - quarter, middle[split] + quarter]
        half = np.tile(quarter, 2)
    return np.where(peak > -1e308, peak + np.log(total * width), -np.inf)


def log_complement(log_p: Value) -> Value:
    """log(1 - p) from log p."""
    log_p = np.minimum(log_p, 0.0)
    with np.errstate(divide="ignore"):
        return np.where(log_p > -0.7, np.log(-np.expm1(log_p)), np.log1p(-np.exp(log_p)))
