"""The joint mode of all the random effects, at given parameters."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from ...special.jet import Jet
from ...special.types import Array
from ..problems.effects import Effects, Outermost, PriorPrecision
from ..problems.rows import Block
from ..sweeps.sweep import Sweep
from .algebra import AnyLayout, Solver, layout_of
from .shifting import FIRST_GUESSES, Shifting, second_derivative

_MOST_STEPS, _MOST_CUTS = 40, 14
_AT_MODE = 1e-17  # an effect: the Newton decrement at which the mode is found
_FINELY_AT_MODE = 1e-21  # for a log det H whose second differences will be taken
_NOISY = 1e-11  # that at which rounding may keep it from falling further
_ROUNDING = 1e-8  # the relative fall in a log-density that may be no fall
_LEAST_CURVATURE = 0.1
_SLOW = 1e-3  # the share of the last decrement that is left, from which a step wants a fresh factor


class Expansion(NamedTuple):
    """At some u: each row's log-likelihood, the gradient of Σℓ - u'Qu/2, and w as predictors × predictors × rows."""

    values: Array
    gradient: Array
    weights: Array


def eigenvalues(weights: Array) -> Array:
    """Those of each row's w."""
    return weights if len(weights) == 1 else np.linalg.eigvalsh(np.moveaxis(weights, -1, 0))


def _absolute(weights: Array) -> Array:
    """Each row's w with its negative eigenvalues turned over."""
    if len(weights) == 1:
        return np.abs(weights)
    values, vectors = np.linalg.eigh(np.moveaxis(weights, -1, 0))
    return np.einsum("nja,na,nka->jkn", vectors, np.abs(values), vectors)


@dataclass(frozen=True)
class Joint:
    """The log-density of the responses and u together, at one `theta`."""

    sweep: Sweep
    block: Block
    shifting: Shifting
    #: The rows of each A_j, as shifted predictors × columns × rows.
    loadings: Array
    #: Where each row's effects lie in u, as columns × rows; and the length of u.
    indices: Array
    count: int
    prior: PriorPrecision

    def shifts(self, u: Array) -> Array:
        """A_j·u, as predictors × rows."""
        return np.einsum("jcn,cn->jn", self.loadings, u[self.indices])

    def gathered(self, values: Array) -> Array:
        """Σ A_j' times values that are predictors × rows."""
        return np.bincount(self.indices.ravel(), np.einsum("jcn,jn->cn", self.loadings, values).ravel(), self.count)

    def weights(self, terms: Jet) -> Array:
        """w, as predictors × predictors × rows."""
        shifted = self.shifting.shifted
        weights = np.empty((len(shifted), len(shifted), self.block.y.size))
        for (j, one), (k, other) in product(enumerate(shifted), repeat=2):
            weights[j, k] = -second_derivative(terms, one, other)
        return weights

    def three_derivatives(self, u: Array, steps: Array) -> tuple[Jet, list[Jet]]:
        """Each row's derivatives; and for each shifted predictor, their derivatives in it by central differences."""
        count = len(steps)
        moves = np.hstack([np.zeros((count, 1)), -np.diag(steps), np.diag(steps)])
        found = self.shifting.terms(self.shifts(u)[:, None] + moves[:, :, None])

        def difference(k: int) -> Jet:
            hess = {pair: (x[1 + count + k] - x[1 + k]) / (2 * steps[k]) for pair, x in found.hess.items()}
            return Jet(0.0, {}, hess)

        return found.map(lambda x: x[0]), [difference(k) for k in range(count)]

    def expansion(self, u: Array) -> Expansion:
        terms = self.shifting.terms(self.shifts(u)[:, None], shifted_only=True)
        slopes, weights = np.vstack([terms.grad[j] for j in self.shifting.shifted]), self.weights(terms)
        is_finite = np.isfinite(terms.value[0] + slopes.sum(axis=0) + weights.sum(axis=(0, 1)))
        return Expansion(
            np.where(is_finite, terms.value[0], -np.inf), self.gathered(slopes) - self.prior.times(u), weights
        )


class Mode(NamedTuple):
    """The mode of u, with the factor of H there, and each row's w and log-likelihood."""

    joint: Joint
    layout: AnyLayout
    u: Array
    factor: Solver
    weights: Array
    values: Array

    def row_solutions(self) -> Array:
        """H⁻¹a for each row a of each A_j, at the row's own effects: predictors × columns × rows."""
        members = self.joint.block.members
        assert members is not None
        solve = partial(self.factor.row_solutions, members, layout=self.layout)  # type: ignore[arg-type]
        return np.array([solve(loadings) for loadings in self.joint.loadings])


class ModeSearch:
    """For rows that are in these levels."""

    def __init__(self, effects: Effects, members: Array, layout: AnyLayout | None = None) -> None:
        self.effects, self.members, self.indices = effects, members, effects.indices(members)
        self.layout = layout or layout_of(effects, members)
        #: Each row's level of the largest grouping.
        self.levels = members[effects.largest].astype(np.intp)
        #: The last factor. The normal's H does not depend on the mean or on u, so there it often serves again.
        self._last: Solver | None = None

    def first_guess(self, joint: Joint) -> Array:
        """For each level of the largest grouping, the best of a few values of its first effect."""
        if self.effects.series:  # whose levels lean on each other
            return np.zeros(self.effects.count)
        effects, guesses = self.effects, FIRST_GUESSES[:, None]
        first_column = effects.grouping_columns[effects.largest].start
        values = joint.shifting.values(guesses * joint.loadings[:, None, first_column])
        totals = np.array([np.bincount(self.levels, x, effects.levels[effects.largest]) for x in values])
        u = np.zeros(effects.count)
        best = np.argmax(np.where(totals < np.inf, totals, -np.inf) - guesses**2 / 2, axis=0)
        effects.by_level(u, effects.largest)[:, 0] = FIRST_GUESSES[best]
        return u

    def _factor(self, joint: Joint, weights: Array) -> tuple[Solver, bool]:
        """The factor of H, and True. If H has none: that with |w| for w in the levels at fault, or else in all."""
        precision = self.layout.precision(joint.loadings, weights, joint.prior)
        if self._last is not None and self._last.precision.is_same(precision):
            return self._last, True
        with suppress(np.linalg.LinAlgError):
            self._last = precision.factor()
            return self._last, True
        is_at_fault = np.linalg.eigvalsh(precision.diagonal)[:, 0] < _LEAST_CURVATURE
        with suppress(np.linalg.LinAlgError):
            mended = np.where(is_at_fault[self.levels], _absolute(weights), weights)
            return self.layout.precision(joint.loadings, mended, joint.prior).factor(), False
        return self.layout.precision(joint.loadings, _absolute(weights), joint.prior).factor(), False

    def _heights(self, joint: Joint, u: Array, found: Expansion) -> Array:
        """Σℓ - u'Qu/2, for each set of effects that shares no row with the others."""
        sets = self.outermost
        squares = np.bincount(sets.of_effects, u * joint.prior.times(u))
        return np.bincount(sets.of_rows, found.values, squares.size) - squares / 2

    @cached_property
    def outermost(self) -> Outermost:
        return self.effects.outermost(self.members)

    def _risen(self, joint: Joint, u: Array, here: Expansion, step: Array) -> tuple[Array, Expansion] | None:
        """The step, cut to a third in each set of effects until that no longer falls beyond rounding."""
        heights = self._heights(joint, u, here)
        floors = heights - _ROUNDING * (1 + np.abs(heights))
        fractions = np.ones(heights.size)
        for _ in range(_MOST_CUTS):
            moved = u + fractions[self.outermost.of_effects] * step
            found = joint.expansion(moved)
            has_fallen = ~(self._heights(joint, moved, found) >= floors)
            if not has_fallen.any():
                return moved, found
            fractions[has_fallen] /= 3
        return None

    def find(self, joint: Joint, u: Array, factor: Solver | None, finely: bool = False) -> Mode | None:
        """Newton's method, with steps cut back. A `factor` from nearby serves for as long as it makes fast progress."""
        here, last, tolerance = joint.expansion(u), np.inf, (_FINELY_AT_MODE if finely else _AT_MODE) * joint.count
        if not np.isfinite(here.values.sum()):
            return None
        for _ in range(_MOST_STEPS):
            step = np.zeros(u.size) if factor is None else factor.solve(here.gradient)
            if factor is None or not tolerance < step @ here.gradient < _SLOW * last:
                factor, is_true = self._factor(joint, here.weights)
                step = factor.solve(here.gradient)
                decrement = step @ here.gradient
                if decrement <= tolerance or last / 2 < decrement < _NOISY * joint.count:
                    return Mode(joint, self.layout, u, factor, here.weights, here.values) if is_true else None
            last = float(step @ here.gradient)
            if (risen := self._risen(joint, u, here, step)) is None:
                return None
            u, here = risen
        return None
