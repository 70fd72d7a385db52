"""Where to put the nodes for each group's integral over two or three effects.

With a centre m and a root R of a covariance, the product (z, ω) of Gauss-Hermite rules gives

    L ≈ det R · Σ ω·exp(f(m + R·z) + |z|²/2).

m and R start from the mode of f (`integrands.py`) and the curvature there. Heavy tails make those a poor guide, and
make them jump as the parameters move. So a coarse rule then moves them to the mean and covariance of u given the
responses, as Naylor and Smith (1982) do.
"""

from __future__ import annotations

from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ...special.panels import Panels
from ...special.types import Array
from .integrands import Integrand, Ladder, Rules, fixed_rules, hermite_rule, log_sums
from .shifting import FIRST_GUESSES, second_derivative

#: The nodes along each axis, by the number of axes. The first is the coarse rule's.
_LADDERS = {2: (6, 9, 14, 22, 36), 3: (5, 7, 10, 15)}
_AGREEMENT = 2e-5  # between the log-likelihoods of a group on two rungs
_RADIUS = 8.0  # standard deviations, beyond which a node is left out
_MATCHINGS = 2
_KEPT_SPREAD = 0.05  # of the last covariance in the next, so that a peak on one node does not make it 0

_LONGEST_STEP, _MOST_STEPS = 3.0, 80
_NEAR_MODE = 0.02  # posterior standard deviations: the last step, which leaves the square of that


class _Frame(NamedTuple):
    """m as columns × groups, and RR' as groups × columns × columns."""

    centres: Array
    covariances: Array


def _expansion(integrand: Integrand, u: Array) -> tuple[Array, Array, Array]:
    """At one node for each slot: f, f', and the inverse of -f'' with no eigenvalue left below the prior's."""
    shifted, loadings = integrand.shifting.shifted, integrand.loadings
    terms = integrand.shifting.terms(integrand.shifts(integrand.by_row(u)[:, None]), shifted_only=True)
    slopes = integrand.by_slot(np.einsum("jcn,jn->cn", loadings, np.vstack([terms.grad[j] for j in shifted]))) - u
    bends = sum(
        loadings[j][:, None] * loadings[k] * second_derivative(terms, shifted[j], shifted[k])
        for j, k in np.ndindex(len(shifted), len(shifted))
    )
    precisions = np.eye(len(u)) - np.moveaxis(integrand.by_slot(np.asarray(bends)), -1, 0)
    is_finite = np.isfinite(slopes.sum(axis=0) + precisions.sum(axis=(1, 2)))
    values, vectors = np.linalg.eigh(np.where(is_finite[:, None, None], precisions, 0.0))
    covariances = vectors / np.maximum(np.abs(values), 1.0)[:, None] @ vectors.swapaxes(1, 2)
    return integrand.with_prior(np.where(is_finite, integrand.by_slot(terms.value[0]), np.nan), u), slopes, covariances


def _first_guesses(integrand: Integrand) -> Array:
    """For each group, the best of a few values of its first effect."""
    guesses = np.zeros((integrand.loadings.shape[1], FIRST_GUESSES.size, integrand.sizes.size))
    guesses[0] = FIRST_GUESSES[:, None]
    return guesses[:, np.argmax(integrand.at(guesses), axis=0), 0]


def _at_modes(integrand: Integrand, starts: Array, tolerance: float = _NEAR_MODE) -> _Frame | None:
    """Newton's method in every group at once, with steps cut back. None if some group has no likelihood there."""
    u = starts.copy()
    heights, slopes, covariances = _expansion(integrand, u)
    if np.any(heights == -np.inf):
        return None
    longest = np.full(heights.size, _LONGEST_STEP)
    for _ in range(_MOST_STEPS):
        steps = np.einsum("sab,bs->as", covariances, slopes)
        fractions = np.fmin(longest / np.linalg.norm(steps, axis=0), 1.0)
        moving = np.flatnonzero(fractions**2 * np.sum(steps * slopes, axis=0) > tolerance**2)
        steps *= fractions
        if not moving.size:
            break
        found = _expansion(integrand.take(moving), (u + steps)[:, moving])
        has_risen = found[0] > heights[moving] - 1e-13 * np.abs(heights[moving])
        risen = moving[has_risen]
        u[:, risen] += steps[:, risen]
        heights[risen], slopes[:, risen] = found[0][has_risen], found[1][:, has_risen]
        covariances[risen] = found[2][has_risen]
        shorter = np.linalg.norm(steps[:, moving], axis=0) / 3
        longest[moving] = np.where(has_risen, np.minimum(2 * longest[moving], _LONGEST_STEP), shorter)
    return _Frame(u + steps, covariances)


@cache
def _grid(count: int, axes: int) -> tuple[Array, Array]:
    """z as axes × nodes, and a column of log ω + |z|²/2."""
    indices = np.indices((count,) * axes).reshape(axes, -1)
    nodes, log_weights = (x[indices, 0] for x in hermite_rule(count))
    is_near = np.linalg.norm(nodes, axis=0) < _RADIUS
    return nodes[:, is_near], log_weights.sum(axis=0)[is_near, None]


def _gauss_hermite(integrand: Integrand, frame: _Frame, groups: Array, count: int) -> Panels:
    z, log_weights = _grid(count, len(frame.centres))
    roots = np.linalg.cholesky(frame.covariances[groups])
    nodes = frame.centres[:, None, groups] + np.einsum("sab,bk->aks", roots, z)
    log_determinants = np.log(np.einsum("saa->sa", roots)).sum(axis=1)
    return Panels(groups, nodes, integrand.take(groups).at(nodes) + log_weights + log_determinants)


def _at_moments(integrand: Integrand, frame: _Frame) -> _Frame | None:
    """The mean and covariance of u, by the coarse rule in this frame. None if some group has no likelihood on it."""
    rule = _gauss_hermite(integrand, frame, np.arange(integrand.sizes.size), _LADDERS[len(frame.centres)][0])
    rules = Rules([rule], log_sums(rule), 0.0)
    if not np.isfinite(rules.log_likelihoods).all():
        return None
    means = np.einsum("ks,aks->as", rules.shares(rule), rule.nodes)
    return _Frame(means, (1 - _KEPT_SPREAD) * rules.mean_squares(means) + _KEPT_SPREAD * frame.covariances)


def highest_modes(integrand: Integrand, starts: Array) -> Array:
    """The modes beside some starts. Both are columns × groups."""
    frame = _at_modes(integrand, starts, tolerance=1e-6)
    assert frame is not None
    return frame.centres


def placed(
    integrand: Integrand, guesses: Array | None, count: int | None, is_nonsmooth: bool, is_exact: bool
) -> tuple[Array, Rules] | None:
    """The centres, and rules of `count` nodes along each axis, or of enough. None if some group has no likelihood."""
    try:
        frame = None if guesses is None else _at_modes(integrand, guesses)
        frame = frame or _at_modes(integrand, _first_guesses(integrand))
        for _ in range(_MATCHINGS):
            frame = frame and _at_moments(integrand, frame)
        if frame is None:
            return None
        rule_of, (axes, groups) = partial(_gauss_hermite, integrand, frame), frame.centres.shape
        if count is not None:
            return frame.centres, fixed_rules(rule_of, groups, count, count + 3)
        counts = _LADDERS[axes][-2:] if is_nonsmooth else _LADDERS[axes]  # with a cusp, coarse rules agree by chance
        ladder = Ladder(rule_of, counts, _AGREEMENT, must_serve=True)
        return frame.centres, ladder.rules(np.arange(groups), groups, is_exact)
    except np.linalg.LinAlgError:  # rounding has swamped a covariance
        return None
