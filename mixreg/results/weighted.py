"""Quantiles of rows that have weights."""

import numpy as np

from ..special.types import Array, Value


def weighted_quantiles(values: Array, weights: Array, levels: Value) -> Array:
    """For each level, the least value at or below which lies that share of the weight."""
    return np.quantile(values, levels, weights=weights, method="inverted_cdf")


def weighted_median(values: Array, weights: Array) -> float:
    """The median of the rows, written out by their weights: the average of the lower and the upper one."""
    lower = weighted_quantiles(values, weights, 0.5)
    upper = -weighted_quantiles(-values, weights, 0.5)
    return float(lower + upper) / 2
