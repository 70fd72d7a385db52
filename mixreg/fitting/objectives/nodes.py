"""Where to put the nodes for each group's integral over one scalar effect.

With û the mode of f (`integrands.py`) and H = -f''(û), the Gauss-Hermite rule (z, ω) gives

    L ≈ Σ ω·exp(f(û + z/√H) + z²/2)/√H.

Each group runs a ladder of such rules until two in a row agree. If none do, as with a cliff, a cusp or several modes,
it gets panels that adapt to its integrand.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ...special.panels import Panels, log_totals, resolved_panels
from ...special.types import Array
from ..sweeps.least_squares import target_of
from .integrands import Integrand, Ladder, Rules, fixed_rules, hermite_rule, log_sums
from .shifting import FIRST_GUESSES

_LADDER = 5, 9, 15, 25, 41
_AGREEMENT = 1e-6  # between the log-likelihoods of a group on two rungs
_PANEL_TOLERANCE = 1e-5

_LONGEST_STEP, _MOST_STEPS = 3.0, 80
_NEAR_MODE = 0.02  # posterior standard deviations: the last step, which leaves the square of that
_OUTLYING_SHARE = 0.3  # of a group's rows, from which they may make a mode of their own
_BREAKS = np.array([0, 2.5, 6, 15, 40, 120, 400, 1500, 6000, np.inf])  # from the mode, in standard deviations
_PRIOR_REACH = 8.5


def _expansion(integrand: Integrand, nodes: Array) -> Array:
    """At one node for each slot: f, f', -f'', and the share of the rows whose log-likelihood curves upwards."""
    (j,), loadings = integrand.shifting.shifted, integrand.loadings[0, 0]
    terms = integrand.shifting.terms((loadings * integrand.by_row(nodes))[None, None], shifted_only=True)
    weights = integrand.shifting.block.weighted(1.0)
    bends = terms.hess[j, j][0]
    parts = (terms.value[0], loadings * terms.grad[j][0], loadings**2 * bends, weights * (bends > 0), weights)
    total, slope, bend, outlying, weight = integrand.by_slot(np.array(parts))
    value = integrand.with_prior(np.where(np.isfinite(slope + bend), total, np.nan), nodes[None])
    return np.array([value, slope - nodes, 1 - bend, outlying / weight])


class Modes(NamedTuple):
    """Each group's mode, the width of its peak, and the share of its rows that curve upwards there."""

    locations: Array
    widths: Array
    outlying: Array


def _find_modes(integrand: Integrand, guesses: Array | None, tolerance: float = _NEAR_MODE) -> Modes | None:
    """Newton's method in every group at once, with halving. None if some group has no likelihood anywhere."""
    count = integrand.sizes.size
    indices = np.zeros(count) if guesses is None else guesses.copy()
    known = np.full((4, count), -np.inf) if guesses is None else _expansion(integrand, indices)
    if (lost := np.flatnonzero(known[0] == -np.inf)).size:
        part = integrand.take(lost)
        heights = part.at(np.repeat(FIRST_GUESSES[None, :, None], lost.size, axis=2))
        indices[lost] = FIRST_GUESSES[np.argmax(heights, axis=0)]
        known[:, lost] = _expansion(part, indices[lost])
        if np.any(known[0] == -np.inf):
            return None

    longest = np.full(count, _LONGEST_STEP)
    for _ in range(_MOST_STEPS):
        curvature = np.maximum(np.abs(known[2]), 1.0)
        steps = np.clip(known[1] / curvature, -longest, longest)
        moving = np.flatnonzero(np.abs(steps) * np.sqrt(curvature) > tolerance)
        if not moving.size:
            break
        found = _expansion(integrand.take(moving), indices[moving] + steps[moving])
        has_risen = found[0] > known[0, moving] - 1e-13 * np.abs(known[0, moving])
        risen = moving[has_risen]
        indices[risen] += steps[risen]
        known[:, risen] = found[:, has_risen]
        longest[moving] = np.where(has_risen, np.minimum(2 * longest[moving], _LONGEST_STEP), np.abs(steps[moving]) / 3)
    return Modes(indices + steps, curvature**-0.5, known[3])


def _gauss_hermite(integrand: Integrand, modes: Modes, groups: Array, count: int) -> Panels:
    nodes, log_weights = hermite_rule(count)
    widths = modes.widths[groups]
    nodes = (modes.locations[groups] + widths * nodes)[None]
    return Panels(groups, nodes, integrand.take(groups).at(nodes) + log_weights + np.log(widths))


def highest_modes(integrand: Integrand, starts: Array) -> Array:
    """The modes beside some starts. Both are 1 × groups."""
    modes = _find_modes(integrand, starts[0], tolerance=1e-6)
    assert modes is not None
    return modes.locations[None]


def placed(
    integrand: Integrand, guesses: Array | None, count: int | None, is_nonsmooth: bool, is_exact: bool
) -> tuple[Array, Rules] | None:
    """The modes as 1 × groups, and rules of `count` nodes, or of enough. None if some group has no likelihood."""
    modes = _find_modes(integrand, None if guesses is None else guesses[0])
    if modes is None:
        return None
    if count is None:
        return modes.locations[None], _adaptive_rules(integrand, modes, is_nonsmooth, is_exact)
    rule_of = partial(_gauss_hermite, integrand, modes)
    if integrand.shifting.sweep.problem.effects.nodes == "rough":
        rule = rule_of(np.arange(integrand.sizes.size), count)
        return modes.locations[None], Rules([rule], log_sums(rule), error=0.0)
    return modes.locations[None], fixed_rules(rule_of, integrand.sizes.size, count, 2 * count + 5)


def _adaptive_rules(integrand: Integrand, modes: Modes, is_nonsmooth: bool, is_exact: bool) -> Rules:
    """For each group, two rungs that agree, or else panels."""
    family = integrand.shifting.sweep.problem.family
    # A density that is not analytic at its tip converges so slowly that two rungs can agree by chance.
    has_tip = family.traits.cusp is not None and family.traits.cusp.is_rounded
    agreement = _AGREEMENT / 100 if is_exact and has_tip else _AGREEMENT
    # The modes of counts are broad, so that no rule can miss one.
    may_have_modes = (modes.outlying > _OUTLYING_SHARE) & (not family.response.is_discrete)
    is_idle = integrand.by_slot(integrand.loadings[0, 0] ** 2) == 0  # the effect does not move the rows
    counts = _LADDER[:2] if is_nonsmooth else _LADDER  # more nodes do little for a cusp
    ladder = Ladder(partial(_gauss_hermite, integrand, modes), counts, agreement, must_serve=False)
    parts, values, error, _ = ladder.rules(np.flatnonzero(is_idle | ~may_have_modes), is_idle.size, is_exact)

    if (groups := np.flatnonzero(np.isnan(values))).size:
        part, own = integrand.take(groups), Modes(*(x[groups] for x in modes))
        panels = resolved_panels(lambda slots, u: part.take(slots).at(u[None]), _breaks(part, own), _PANEL_TOLERANCE)
        values[groups] = log_totals(panels.owners, panels.log_terms, groups.size)
        error += _AGREEMENT * groups.size
        parts.append(Panels(groups[panels.owners], panels.nodes[None], panels.log_terms))
    return Rules(parts, values, float(error), groups.size)


def _breaks(integrand: Integrand, modes: Modes) -> Array:
    """The first panels' ends: ever further from the mode, at 0, and at any peaks of the rows' own."""
    centres = modes.locations[:, None]
    around = centres + modes.widths[:, None] * np.r_[-_BREAKS[1:], _BREAKS]
    peaks = [modes.locations + distance for distance in _row_peaks(integrand, modes)]
    reach = np.hypot(centres, _PRIOR_REACH) + 1
    return np.sort(np.clip(np.column_stack([around, *peaks, np.zeros(centres.size)]), -reach, reach), axis=1)


def _row_peaks(integrand: Integrand, modes: Modes) -> list[Array]:
    """How far from each mode the rows to either side of it would have their mean. An effect in a shape has none."""
    shifting, loadings = integrand.shifting, integrand.loadings[0, 0]
    if shifting.shifted != [0]:
        return []
    problem, block = shifting.sweep.problem, shifting.block
    misses = target_of(problem, block, block.on_mean_scale(problem.family)) - shifting.predictors[0]
    misses -= loadings * integrand.by_row(modes.locations)
    distances = np.nan_to_num((misses - np.median(misses)) / loadings, posinf=0.0, neginf=0.0)
    peaks = [extreme.reduceat(distances, integrand.starts) for extreme in (np.minimum, np.maximum)]
    for side in (-1, 1):
        is_far = side * distances > _BREAKS[1] * integrand.by_row(modes.widths)
        peaks.append(integrand.by_slot(distances * is_far) / np.maximum(integrand.by_slot(1.0 * is_far), 1))
    return peaks
