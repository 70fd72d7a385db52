"""Where to put the nodes for each group's integral over one scalar effect.

With η the predictor that has the effect, a group's likelihood is L = ∫ exp(f(u)) du, where a = σz and
f(u) = Σℓ(η + a·u) - u²/2 - log(2π)/2. With û the mode of f and H = -f''(û), the Gauss-Hermite rule (z, ω) gives

    L ≈ Σ ω·exp(f(û + z/√H) + z²/2)/√H.

Each group runs a ladder of such rules until two in a row agree. If none do, as with a cliff, a cusp or several modes,
it gets panels that adapt to its integrand.
"""

from __future__ import annotations

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e

from ...special.panels import Panels, log_totals, resolved_panels
from ...special.types import Array
from ..sweeps.least_squares import target_of
from .shifting import FIRST_GUESSES, Shifting

_LADDER = 5, 9, 15, 25, 41
_AGREEMENT = 1e-6  # between the log-likelihoods of a group on two rungs
_PANEL_TOLERANCE = 1e-5
LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2

_LONGEST_STEP, _MOST_STEPS = 3.0, 80
_NEAR_MODE = 0.02  # posterior standard deviations: the last step, which leaves the square of that
_OUTLYING_SHARE = 0.3  # of a group's rows, from which they may make a mode of their own
_BREAKS = np.array([0, 2.5, 6, 15, 40, 120, 400, 1500, 6000, np.inf])  # from the mode, in standard deviations
_PRIOR_REACH = 8.5


class Integrand:
    """f, for some *slots*: each is a group, and a group can fill several. Its rows are those of each slot in turn."""

    def __init__(self, shifting: Shifting, loadings: Array, sizes: Array, rows: Array) -> None:
        self.shifting, self.loadings, self.sizes = shifting, loadings, sizes
        #: The number of each row in the block that it came from.
        self.rows = rows

    @property
    def predictor(self) -> int:
        """The one that has the effect."""
        return self.shifting.shifted[0]

    @cached_property
    def starts(self) -> Array:
        return np.cumsum(self.sizes) - self.sizes

    def take(self, slots: Array) -> Integrand:
        if slots.size == self.sizes.size and np.array_equal(slots, np.arange(slots.size)):
            return self
        sizes = self.sizes[slots]
        rows = np.arange(sizes.sum()) + np.repeat(self.starts[slots] - (np.cumsum(sizes) - sizes), sizes)
        return Integrand(self.shifting.take(rows), self.loadings[rows], sizes, self.rows[rows])

    def by_slot(self, values: Array) -> Array:
        """Sums over the rows of each slot, along the last axis."""
        return np.add.reduceat(values, self.starts, axis=-1)

    def by_row(self, values: Array) -> Array:
        """Each slot's values on all its rows, along the last axis."""
        return np.repeat(values, self.sizes, axis=-1)

    def _with_prior(self, total: Array, nodes: Array) -> Array:
        return np.where(total < np.inf, total - nodes**2 / 2 - LOG_ROOT_TWO_PI, -np.inf)

    def __call__(self, nodes: Array) -> Array:
        """f at nodes × slots."""
        return self._with_prior(self.by_slot(self.shifting.values((self.loadings * self.by_row(nodes))[None])), nodes)

    def expansion(self, nodes: Array) -> Array:
        """At one node for each slot: f, f', -f'', and the share of the rows whose log-likelihood curves upwards."""
        terms = self.shifting.terms((self.loadings * self.by_row(nodes))[None, None], shifted_only=True)
        weights = self.shifting.block.weighted(1.0)
        bends = terms.hess[self.predictor, self.predictor][0]
        parts = (
            terms.value[0],
            self.loadings * terms.grad[self.predictor][0],
            self.loadings**2 * bends,
            weights * (bends > 0),
            weights,
        )
        total, slope, bend, outlying, weight = self.by_slot(np.array(parts))
        value = self._with_prior(np.where(np.isfinite(slope + bend), total, np.nan), nodes)
        return np.array([value, slope - nodes, 1 - bend, outlying / weight])


class Modes(NamedTuple):
    """Each group's mode, the width of its peak, and the share of its rows that curve upwards there."""

    locations: Array
    widths: Array
    outlying: Array


def find_modes(integrand: Integrand, guesses: Array | None, tolerance: float = _NEAR_MODE) -> Modes | None:
    """Newton's method in every group at once, with halving. None if some group has no likelihood anywhere."""
    count = integrand.sizes.size
    indices = np.zeros(count) if guesses is None else guesses.copy()
    known = np.full((4, count), -np.inf) if guesses is None else integrand.expansion(indices)
    if (lost := np.flatnonzero(known[0] == -np.inf)).size:
        part = integrand.take(lost)
        indices[lost] = FIRST_GUESSES[np.argmax(part(np.repeat(FIRST_GUESSES[:, None], lost.size, axis=1)), axis=0)]
        known[:, lost] = part.expansion(indices[lost])
        if np.any(known[0] == -np.inf):
            return None

    longest = np.full(count, _LONGEST_STEP)
    for _ in range(_MOST_STEPS):
        curvature = np.maximum(np.abs(known[2]), 1.0)
        steps = np.clip(known[1] / curvature, -longest, longest)
        moving = np.flatnonzero(np.abs(steps) * np.sqrt(curvature) > tolerance)
        if not moving.size:
            break
        found = integrand.take(moving).expansion(indices[moving] + steps[moving])
        has_risen = found[0] > known[0, moving] - 1e-13 * np.abs(known[0, moving])
        risen = moving[has_risen]
        indices[risen] += steps[risen]
        known[:, risen] = found[:, has_risen]
        longest[moving] = np.where(has_risen, np.minimum(2 * longest[moving], _LONGEST_STEP), np.abs(steps[moving]) / 3)
    return Modes(indices + steps, curvature**-0.5, known[3])


@cache
def hermite_rule(count: int) -> tuple[Array, Array]:
    """Columns of the nodes z, and of log ω + z²/2."""
    nodes, weights = hermite_e.hermegauss(count)
    return nodes[:, None], (np.log(weights) + nodes**2 / 2)[:, None]


def _gauss_hermite(integrand: Integrand, modes: Modes, groups: Array, count: int) -> Panels:
    nodes, log_weights = hermite_rule(count)
    widths = modes.widths[groups]
    nodes = modes.locations[groups] + widths * nodes
    return Panels(groups, nodes, integrand.take(groups)(nodes) + log_weights + np.log(widths))


def _log_sums(rule: Panels) -> Array:
    top = rule.log_terms.max(axis=0)
    return top + np.log(np.exp(rule.log_terms - top).sum(axis=0))


class Rules(NamedTuple):
    """Nodes for every group, all of which lie in one of the `parts`."""

    parts: list[Panels]
    #: The log-likelihood of each group, and a bound on the error of their sum.
    log_likelihoods: Array
    error: float
    #: How many groups needed panels.
    awkward: int = 0


def fixed_rules(integrand: Integrand, modes: Modes, count: int) -> Rules:
    """So many nodes for every group."""
    groups = np.arange(integrand.sizes.size)
    rule, finer = (_gauss_hermite(integrand, modes, groups, nodes) for nodes in (count, 2 * count + 5))
    return Rules([rule], _log_sums(rule), float(np.abs(_log_sums(finer) - _log_sums(rule)).sum()))


def adaptive_rules(integrand: Integrand, modes: Modes, is_nonsmooth: bool, is_exact: bool) -> Rules:
    """For each group, two rungs that agree, or else panels.

    The higher rung gives the log-likelihood. The lower one's nodes serve the derivatives, unless those must be exact.
    """
    count = integrand.sizes.size
    parts: list[Panels] = []
    values, error = np.full(count, np.nan), 0.0
    family = integrand.shifting.sweep.problem.family
    # A density that is not analytic at its tip converges so slowly that two rungs can agree by chance.
    has_tip = family.traits.cusp is not None and family.traits.cusp.is_rounded
    agreement = _AGREEMENT / 100 if is_exact and has_tip else _AGREEMENT
    # The modes of counts are broad, so that no rule can miss one.
    may_have_modes = (modes.outlying > _OUTLYING_SHARE) & (not family.response.is_discrete)
    is_idle = integrand.by_slot(integrand.loadings**2) == 0  # the effect does not move the rows
    groups = np.flatnonzero(is_idle | ~may_have_modes)
    rule = _gauss_hermite(integrand, modes, groups, _LADDER[0]) if groups.size else None
    for nodes in _LADDER[1:2] if is_nonsmooth else _LADDER[1:]:  # more nodes do little for a cusp
        if rule is None or not rule.owners.size:
            break
        finer = _gauss_hermite(integrand, modes, rule.owners, nodes)
        logs = _log_sums(finer)
        gaps = np.abs(logs - _log_sums(rule))
        agree = gaps < agreement
        if agree.any():
            parts.append(Panels(*(x[..., agree] for x in (finer if is_exact else rule))))
            values[rule.owners[agree]] = logs[agree]
            error += gaps[agree].sum()
        rule = Panels(*(x[..., ~agree] for x in finer))

    if (groups := np.flatnonzero(np.isnan(values))).size:
        part, own = integrand.take(groups), Modes(*(x[groups] for x in modes))
        panels = resolved_panels(lambda slots, nodes: part.take(slots)(nodes), _breaks(part, own), _PANEL_TOLERANCE)
        values[groups] = log_totals(panels.owners, panels.log_terms, groups.size)
        error += _AGREEMENT * groups.size
        parts.append(panels._replace(owners=groups[panels.owners]))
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
    if integrand.predictor > 0:
        return []
    shifting = integrand.shifting
    problem, block = shifting.sweep.problem, shifting.block
    misses = target_of(problem, block, block.on_mean_scale(problem.family)) - shifting.predictors[0]
    misses -= integrand.loadings * integrand.by_row(modes.locations)
    distances = np.nan_to_num((misses - np.median(misses)) / integrand.loadings, posinf=0.0, neginf=0.0)
    peaks = [extreme.reduceat(distances, integrand.starts) for extreme in (np.minimum, np.maximum)]
    for side in (-1, 1):
        is_far = side * distances > _BREAKS[1] * integrand.by_row(modes.widths)
        peaks.append(integrand.by_slot(distances * is_far) / np.maximum(integrand.by_slot(1.0 * is_far), 1))
    return peaks
