"""A description of residuals, from which families for real responses make their starts."""

from typing import NamedTuple

import numpy as np

from ..special.types import Array


class Description(NamedTuple):
    mean: float
    sd: float
    skew: float
    median: float
    #: A standard deviation that outliers and ties do not spoil.
    spread: float


def describe(values: Array, weights: Array) -> Description:
    """Weighted moments and quantiles."""
    mean = np.average(values, weights=weights)
    sd = max(np.sqrt(np.average((values - mean) ** 2, weights=weights)), 1e-150)
    skew = np.average(((values - mean) / sd) ** 3, weights=weights)
    lower, median, upper = np.quantile(values, [0.16, 0.5, 0.84], weights=weights, method="inverted_cdf")
    return Description(mean, sd, skew, median, (upper - lower) / 2 if upper - lower > 1e-9 * sd else sd)


def resolution(y: Array) -> float:
    """The spread of y, or more if y is so far from 0 that rounding matters."""
    with np.errstate(all="ignore"):
        seen = describe(y, np.ones(y.size))
    return float(seen.spread + 1e-4 * abs(seen.median))
