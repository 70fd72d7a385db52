"""Many integrals of awkward functions at once, on panels that are halved until each is well resolved.

Each panel takes the Clenshaw-Curtis rule. That has nodes at both ends, so no cliff can hide beside one, and the last
coefficients of its Chebyshev series measure its error.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .types import Array

_POINTS = 13
_NODES = chebyshev.chebpts2(_POINTS)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _POINTS - 1))
_WEIGHTS = np.array([0.0 if k % 2 else 2 / (1 - k * k) for k in range(_POINTS)]) @ _TO_SERIES
_MOST_HALVINGS = 16
_NEGLIGIBLE = np.log(1e-14)  # the share of an integral below which a panel is left out


class Panels(NamedTuple):
    """Panels, in the order of the integrals that they belong to."""

    owners: Array
    #: The nodes, and the log of the integrand times the weight there: nodes × panels.
    nodes: Array
    log_terms: Array


def log_totals(owners: Array, log_terms: Array, count: int) -> Array:
    """For each of `count` owners, the log of the sum of exp(`log_terms`) over its columns."""
    top = np.full(count, -np.inf)
    np.maximum.at(top, owners, log_terms.max(axis=0))
    top[top == -np.inf] = 0.0
    return top + np.log(np.bincount(owners, np.exp(log_terms - top[owners]).sum(axis=0), count))


def resolved_panels(log_integrand: Callable[[Array, Array], Array], breaks: Array, tolerance: float) -> Panels:
    """Panels for one integral in each row of `breaks`, which holds its ends and any likely features, in order.

    `log_integrand` takes the owners and the nodes of some panels. `tolerance` is each panel's share of error.
    """
    count = len(breaks)
    is_wide = np.diff(breaks, axis=1) > 0
    owners = np.nonzero(is_wide)[0]
    low, high = breaks[:, :-1][is_wide], breaks[:, 1:][is_wide]
    done: list[Panels] = []
    log_done = np.full(count, -np.inf)
    for halvings_left in range(_MOST_HALVINGS, -1, -1):
        middle, half = (low + high) / 2, (high - low) / 2
        nodes = middle + half * _NODES[:, None]
        logs = log_integrand(owners, nodes) + np.log(half)
        log_terms = logs + np.log(_WEIGHTS)[:, None]
        total = np.logaddexp(log_done, log_totals(owners, log_terms, count))
        errors = np.abs(_TO_SERIES[-2:] @ np.exp(logs - total[owners])).sum(axis=0)
        split = (errors > tolerance) & (halvings_left > 0)
        done.append(Panels(owners[~split], nodes[:, ~split], log_terms[:, ~split]))
        if not split.any():
            break
        log_done = np.logaddexp(log_done, log_totals(done[-1].owners, done[-1].log_terms, count))
        owners = np.tile(owners[split], 2)
        low, high = np.r_[low[split], middle[split]], np.r_[middle[split], high[split]]

    owners, nodes, log_terms = (np.concatenate(parts, axis=-1) for parts in zip(*done, strict=True))
    kept = np.flatnonzero(log_terms.max(axis=0) >= total[owners] + _NEGLIGIBLE)
    kept = kept[np.argsort(owners[kept], kind="stable")]
    return Panels(owners[kept], nodes[:, kept], log_terms[:, kept])
