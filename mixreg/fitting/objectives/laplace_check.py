"""How far Laplace's approximation can be trusted at a fit.

It takes each level's integrand for a normal density. Quadrature along the axes of each level of the largest grouping,
with the other effects held, gives the correction Δ that this leaves out of the log-likelihood. The gradient g of Δ
would move the estimates by √(g'Vg) standard errors, where V is their covariance.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ...special.types import Array
from .laplace import Laplace, Peak
from .nodes import LOG_ROOT_TWO_PI, hermite_rule

_NODES = 9
_SMALL = 0.03  # Δ for each root of a level, below which no estimate can be far off
_STEP = 0.1  # standard errors
_SCAN = np.array([1.5, 2, 2.5, 3, 4, 5, 6.5, 8, 10, 13, 16, 20, 25, 32, 40])  # standard deviations from the mode
_RIVAL = 3.0  # how far below the mode, in log-density, another one still counts
_TOLERATED_SHIFT = 0.5


class Doubt(NamedTuple):
    """What is wrong with the approximation."""

    #: About how many standard errors it has moved the estimates.
    shift: float
    #: How many levels have a second mode.
    multimodal: int

    @property
    def is_serious(self) -> bool:
        return self.multimodal > 0 or self.shift > _TOLERATED_SHIFT


def _along_axes(peak: Peak, distances: Array) -> Array:
    """The log of each level's integrand, less its peak, at distances along its axes: axes × distances × levels."""
    joint, layout, effects = peak.joint, peak.layout, peak.effects
    own, modes = joint.loadings[layout.pattern.own_columns], effects.by_level(peak.u, effects.largest)
    distances, shifts, found = np.r_[0.0, distances][:, None], joint.shifts(peak.u), []
    for axis in np.moveaxis(peak.factor.axes, -1, 0):
        values = joint.shifting.values(shifts + distances * np.einsum("na,an->n", axis[layout.levels], own))
        totals = np.array([np.bincount(layout.levels, x, len(modes)) for x in values])
        totals -= distances * np.sum(modes * axis, axis=1) + distances**2 * np.sum(axis**2, axis=1) / 2
        found.append(np.where(totals[1:] < np.inf, totals[1:] - totals[0], -np.inf))
    return np.array(found)


def _correction(peak: Peak) -> float:
    nodes, log_weights = hermite_rule(_NODES)
    log_integrals = special.logsumexp(_along_axes(peak, nodes[:, 0]) + log_weights, axis=1)
    return float(np.sum(log_integrals - LOG_ROOT_TWO_PI))


def _multimodal(peak: Peak) -> int:
    if peak.weights.min() >= 0:
        return 0
    heights = np.concatenate([_along_axes(peak, side * _SCAN) for side in (-1, 1)])
    is_rival = (np.diff(heights, axis=1) > 0) & (heights[:, 1:] > -_RIVAL)
    return int(np.count_nonzero(is_rival.any(axis=(0, 1))))


def doubt(laplace: Laplace, peak: Peak, theta: Array, root: Array) -> Doubt:
    """At the estimate `theta`, whose covariance is `root` times its transpose."""
    correction, shift = _correction(peak), 0.0
    if abs(correction) > _SMALL * np.sqrt(peak.layout.pattern.levels):
        # Δ turns on the levels of the predictors and on the variances, so look along their axes of unit variance.
        moves = root @ np.linalg.qr((laplace.directions(exact=False) @ root).T)[0]
        peaks = [laplace.nearby(peak, theta, _STEP * move) for move in moves.T]
        shift = float(np.linalg.norm([_correction(one) - correction for one in peaks if one is not None])) / _STEP
    return Doubt(shift, _multimodal(peak))
