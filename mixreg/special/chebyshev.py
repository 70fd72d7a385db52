"""A costly smooth function at many points, from its values at a few."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from .types import Array


@cache
def _rule(count: int) -> tuple[Array, Array]:
    """Nodes inside (-1, 1), and the matrix that takes a row of values there to a series."""
    nodes = chebyshev.chebpts1(count)
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, count - 1)).T


def interpolated(function: Callable[[Array], Array], x: Array, tolerances: Array) -> Array:
    """`function(x)`, from a Chebyshev series over the range of `x` if one converges, and otherwise directly.

    `function` maps points along the last axis to several outputs along a new first axis. Output i may be off by
    ``tolerances[i]``, times its largest size if that is above 1. If `x` has rows, each can have its own function.
    """
    low, high = x.min(), x.max()
    for count in (32, 64, 128):
        if x.shape[-1] < 3 * count or not 0 < high - low < np.inf:
            break
        nodes, fit = _rule(count)
        series = function(low + (high - low) / 2 * (nodes + 1)) @ fit
        sizes = np.abs(series).reshape(len(series), -1, count).max(axis=1)
        allowed = tolerances * np.maximum(sizes.max(axis=1), 1)
        is_negligible = (sizes <= allowed[:, None]).all(axis=0)
        needed = np.flatnonzero(~is_negligible)
        terms = needed[-1] + 2 if needed.size else 1
        if terms <= count - 3:
            basis = chebyshev.chebvander((x - low) / (high - low) * 2 - 1, terms - 1)
            return np.moveaxis(np.moveaxis(series[..., :terms], 0, -2) @ np.swapaxes(basis, -1, -2), -2, 0)
    return function(x)
