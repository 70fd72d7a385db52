"""How far Laplace's approximation can be trusted at a fit.

It takes each level's integrand for a normal density. Quadrature along the axes of each level of the largest grouping,
with the other effects held, gives the correction that this leaves out of the log-likelihood.
"""

import numpy as np
from scipy import special

from ...special.types import Array
from .integrands import LOG_ROOT_TWO_PI, hermite_rule
from .modes import Mode, eigenvalues

_NODES = 9
_SMALL = 0.03  # a correction, for each root of a level, below which no estimate can be far off
_SCAN = np.array([1.5, 2, 2.5, 3, 4, 5, 6.5, 8, 10, 13, 16, 20, 25, 32, 40])  # standard deviations from the mode
_RIVAL = 3.0  # how far below the mode, in log-density, another one still counts


def _along_axes(mode: Mode, distances: Array) -> Array:
    """The log of each level's integrand, less its peak, at distances along its axes: axes × distances × levels."""
    joint, effects = mode.joint, mode.layout.pattern.effects
    assert joint.block.members is not None
    levels, loadings = (
        joint.block.members[effects.largest],
        joint.loadings[:, effects.grouping_columns[effects.largest]],
    )
    pulls, stiffness = (effects.by_level(x, effects.largest) for x in (joint.prior.times(mode.u), joint.prior.diagonal))
    axes = np.linalg.inv(np.linalg.cholesky(mode.factor.precision.diagonal))
    distances = np.r_[0.0, distances][:, None]
    at_mode, found = joint.shifts(mode.u), []
    for axis in axes.swapaxes(0, 1):
        moves = np.einsum("na,jan->jn", axis[levels], loadings)
        values = joint.shifting.values(at_mode[:, None] + distances * moves[:, None])
        totals = np.array([np.bincount(levels, x, len(pulls)) for x in values])
        totals -= distances * np.sum(pulls * axis, axis=1) + distances**2 * np.sum(stiffness * axis**2, axis=1) / 2
        found.append(np.where(totals[1:] < np.inf, totals[1:] - totals[0], -np.inf))
    return np.array(found)


def correction(mode: Mode) -> float:
    """What the approximation leaves out of the log-likelihood."""
    nodes, log_weights = hermite_rule(_NODES)
    log_integrals = special.logsumexp(_along_axes(mode, nodes[:, 0]) + log_weights, axis=1)
    return float(np.sum(log_integrals - LOG_ROOT_TWO_PI))


def is_negligible(correction: float, mode: Mode) -> bool:
    effects = mode.layout.pattern.effects
    return not abs(correction) > _SMALL * np.sqrt(effects.levels[effects.largest])


def multimodal_levels(mode: Mode) -> int:
    """How many levels have a second mode."""
    if eigenvalues(mode.weights).min() >= 0:
        return 0
    heights = np.concatenate([_along_axes(mode, side * _SCAN) for side in (-1, 1)])
    is_rival = (np.diff(heights, axis=1) > 0) & (heights[:, 1:] > -_RIVAL)
    return int(np.count_nonzero(is_rival.any(axis=(0, 1))))
