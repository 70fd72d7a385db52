"""What a fit has learnt of each level's random effects. It holds no row, so it outlives `remove_data`.

The effects are reported at their mode b = F·u. Their error has two parts: the spread F·H⁻¹·F' about the mode at known
parameters, and J·(θ̂ - θ), where J is the mode's derivative in θ.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...special.types import Array
from ..objectives.choice import integrator
from ..objectives.laplace import Laplace
from ..objectives.laplace_check import Doubt, doubt
from ..objectives.precision import Factor, Layout, Precision
from ..objectives.quadrature import Quadrature
from ..problems.effects import Effects
from ..problems.rows import Block
from .estimate import Estimate

_NO_MODE = (
    "Laplace's approximation fails here, since the random effects have no smooth mode, as when many responses are tied "
    "or the tails are very heavy. Use one random effect of one column, which is integrated exactly, or lighter tails."
)


@dataclass(frozen=True, eq=False)
class FittedEffects:
    """Its functions take a block whose `members` are levels of the fit."""

    #: F, for all the columns.
    factor: Array
    #: The vector of effects b, and J as effects × coordinates.
    values: Array
    drifts: Array
    precision: Precision
    #: What is wrong with Laplace's approximation, if that was used; or else a bound on the quadrature's error in llf.
    doubt: Doubt | None
    error: float

    @classmethod
    def of(cls, estimate: Estimate) -> FittedEffects:
        problem, theta, method = estimate.problem, estimate.theta, integrator(estimate.problem)
        effects, found_doubt = method.effects, None
        with np.errstate(all="ignore"):
            if isinstance(method, Laplace):
                if (peak := method.peak(theta)) is None:
                    raise ValueError(_NO_MODE)
                u, drifts, precision = peak.u, peak.drifts, peak.factor.precision
                found_doubt = doubt(method, peak, theta, estimate.root)
            else:
                u, spreads, drifts = method.posterior(theta)
                pattern = Layout.of(effects, np.empty((1, 0), int)).pattern
                precision = Precision(pattern, 1 / spreads[:, None, None], np.empty((1, 0)), np.empty(0))
        factor = effects.factor(estimate.coefficients[problem.effect_slice])
        drifts = effects.multiplied(factor, drifts)
        for place, move in enumerate(effects.basis.to_raw.T, problem.effect_slice.start):  # F moves too
            drifts[:, place] += effects.multiplied(effects.factor(move), u)
        return cls(factor, effects.multiplied(factor, u), drifts, precision, found_doubt, method.error)

    @property
    def effects(self) -> Effects:
        return self.precision.pattern.effects

    @cached_property
    def _solver(self) -> Factor:
        return Factor(self.precision)

    def at_rows(self, block: Block, vectors: Array) -> Array:
        """Z times a vector of effects, or a matrix of them. The rows are the last axis."""
        assert block.members is not None and block.effect_design is not None
        return np.einsum("cn,cn...->...n", block.effect_design, vectors[self.effects.places(block.members)])

    def added_to(self, block: Block) -> Block:
        """The rows with their groups' own effects in the offset."""
        return block.shifted(self.at_rows(block, self.values))

    def gathered(self, block: Block, values: Array) -> Array:
        """Z' times a value for each row."""
        assert block.members is not None and block.effect_design is not None
        places = self.effects.places(block.members)
        return np.bincount(places.ravel(), (block.effect_design * values).ravel(), self.effects.count)

    def row_variances(self, block: Block) -> Array:
        """The variance of each row's z'b at known parameters."""
        assert block.members is not None
        loadings = self.factor.T @ block.effect_design
        return np.maximum(np.einsum("cn,cn->n", self._solver.row_solutions(block.members, loadings), loadings), 0.0)

    def covariance(self, contrasts: Array) -> Array:
        """That of linear functions of the effects at known parameters, given as functions × effects."""
        loadings = self.effects.multiplied(self.factor.T, contrasts.T)
        return loadings.T @ self._solver.solve(loadings)

    def standard_errors(self, root: Array) -> Array:
        """Of every effect, where the covariance of θ is `root` times its transpose."""
        effects, variances = self.effects, np.sum((self.drifts @ root) ** 2, axis=1)
        for column, grouping in enumerate(effects.owners):
            count = effects.levels[grouping]
            members, design = np.zeros((len(effects.levels), count), int), np.zeros((effects.owners.size, count))
            members[grouping], design[column] = np.arange(count), 1.0
            rows = Block(np.zeros(count), (), members=members, effect_design=design)
            variances[effects.places(members)[column]] += self.row_variances(rows)
        return np.sqrt(variances)

    def drawn_errors(self, estimate: Estimate, rng: np.random.Generator) -> Array:
        """One draw of the effects from their law given the responses, less their mode."""
        if self.effects.is_laplace:
            return self.effects.multiplied(self.factor, self._solver.draw(rng))
        method = Quadrature(estimate.problem)  # a fresh one, so that the draw does not depend on what was asked before
        with np.errstate(all="ignore"):
            return self.factor[0, 0] * (method.draw(estimate.theta, rng) - method.posterior(estimate.theta).modes)
