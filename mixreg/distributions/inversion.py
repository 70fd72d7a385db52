"""Quantiles from tail probabilities, for many rows at once."""

from collections.abc import Callable

import numpy as np
from scipy import special

from ..special.types import Array

_TINY = 1e-305


def normal_score(log_cdf: Array, log_sf: Array) -> Array:
    """The standard normal value with these tails."""
    return np.where(log_cdf < log_sf, 1, -1) * special.ndtri_exp(np.minimum(log_cdf, log_sf))


def _middle(low: Array, high: Array, by_magnitude: bool) -> Array:
    if not by_magnitude:
        return 0.5 * (low + high)
    return _TINY * np.sinh(0.5 * (np.arcsinh(low / _TINY) + np.arcsinh(high / _TINY)))


def solve_scores(
    score: Callable[[Array, Array], tuple[Array, Array]], target: Array, start: Array, stride: Array, bound: float
) -> Array:
    """The x in ±`bound` at which each row's normal score is `target`; infinite if it lies outside.

    `score(rows, x)` gives the score and the log-density. The score is nearly linear where a cdf is not,
    so Newton's method needs few steps. A step that leaves the bracket, or is slow, bisects it instead.
    """
    rows = np.arange(target.size)  # those still going
    x = np.clip(start, -bound, bound)
    result = x.copy()
    stride = stride + 0 * x  # the step to take while there is no bracket
    last = np.full(x.size, np.inf)  # the length of the last step
    low, high = np.full(x.size, -np.inf), np.full(x.size, np.inf)
    for iteration in range(120):
        z, log_density = score(rows, x)
        error = z - target[rows]
        low, high = np.where(error < 0, x, low), np.where(error < 0, high, x)
        step = -error * np.exp(-0.5 * z * z - log_density) / np.sqrt(2 * np.pi)
        bracketed = np.isfinite(high - low)
        good = (low <= x + step) & (x + step <= high) & (np.abs(step) > 0) & (np.abs(z) < 1e4)
        good &= np.where(bracketed, np.abs(step) < 0.6 * last, np.abs(step) < stride)
        # A density with a spike can put the root at any order of magnitude, so bisect those in turn.
        halved = _middle(low, high, by_magnitude=iteration > 12 and iteration % 2 == 0)
        safe = np.where(bracketed, halved, x - np.sign(error) * stride)
        following = np.clip(np.where(good, x + step, np.where(np.abs(error) < 1e-12, x, safe)), -bound, bound)
        outside = (np.abs(x) == bound) & (error * x < 0)
        result[rows] = np.where(outside, x * np.inf, np.where(np.isnan(error), np.nan, following))
        converged = (following == x) | (good & (np.abs(error) < 1e-7))
        going = ~(outside | np.isnan(error) | converged)
        last, stride = np.abs(following - x), 2 * stride
        rows, x, low, high, last, stride = (part[going] for part in (rows, following, low, high, last, stride))
        if not rows.size:
            break
    return result


def least_count(reaches: Callable[[Array, Array], Array], start: Array) -> Array:
    """The least whole k ≥ 0 at which `reaches(rows, k)` holds, for each row."""
    rows, k = np.arange(start.size), np.floor(np.clip(start, 0, 1e300))
    low, high = np.full(k.size, -1.0), np.full(k.size, np.inf)
    result = high.copy()
    for iteration in range(150):
        reached = reaches(rows, k)
        low, high = np.where(reached, low, k), np.where(reached, k, high)
        result[rows] = high
        wide = high > 16 * (low + 2)
        k = np.floor(np.where(wide, np.sqrt(low + 2) * np.sqrt(high), 0.5 * (low + high)))
        growth = 2.0 ** min(2 ** (iteration // 2), 200)  # while there is no upper end
        k = np.where(high < np.inf, k, np.minimum((low + 1) * growth, 1e300))
        going = (low < k) & (k < high)
        rows, k, low, high = (part[going] for part in (rows, k, low, high))
        if not rows.size:
            break
    return result
