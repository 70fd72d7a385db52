"""What a fit has learnt of each level's random effects. It holds no row, so it outlives `remove_data`.

The effects are reported at their mode b = F·u. Their error has two parts: the spread F·H⁻¹·F' about the mode at known
parameters, and J·(θ̂ - θ), where J is the mode's derivative in θ.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...special.types import Array, Value
from ..objectives.algebra import AnyPrecision, Solver
from ..objectives.choice import objective_of
from ..objectives.objective import LaplaceCheck
from ..problems.effects import NO_EFFECTS, Effects, Shifts
from ..problems.rows import Block
from ..sweeps.sweep import Sweep
from .estimate import Estimate


@dataclass(frozen=True, eq=False)
class FittedEffects:
    """Its functions take a block whose `members` are levels of the fit.

    Those that take `slopes` speak of a function of each row's predictors that has those slopes in them.
    """

    effects: Effects
    #: Their parameters; and for each grouping, whether its effects are taken. Those that are not count as 0.
    parameters: Array
    is_taken: Array
    #: The vector of effects b, and J as effects × coordinates.
    values: Array
    derivative: Array
    #: H; None if no effect moves any row, so that all are 0.
    precision: AnyPrecision | None = None
    #: What is wrong with Laplace's approximation, if that was used.
    check: LaplaceCheck | None = None
    #: The error in llf: a bound on the quadrature's, or the standard error of an iterative determinant's.
    error: float = 0.0

    @classmethod
    def of(cls, estimate: Estimate) -> FittedEffects:
        problem, objective = estimate.problem, objective_of(estimate.problem)
        with np.errstate(all="ignore"):
            u, derivative, precision, check = objective.conditional(estimate.theta, estimate.root)
        effects = problem.effects
        parameters, is_taken = estimate.coefficients[problem.effect_slice], np.ones(len(effects.levels), dtype=bool)
        factor = effects.factor(parameters)
        derivative = effects.multiplied(factor, derivative)
        for index, move in enumerate(np.diag(effects.units), problem.effect_slice.start):  # F moves too
            derivative[:, index] += effects.multiplied(effects.factor(move), u)
        return cls(
            effects, parameters, is_taken, effects.multiplied(factor, u), derivative, precision, check, objective.error
        )

    @classmethod
    def none(cls, size: int) -> FittedEffects:
        """Those of no term, for a problem with so many coordinates."""
        return cls(NO_EFFECTS, np.empty(0), np.empty(0, dtype=bool), np.empty(0), np.empty((0, size)))

    def of_groupings(self, is_taken: Array) -> FittedEffects:
        """Those of some groupings alone."""
        if is_taken.all():
            return self
        if not is_taken.any():
            return self.none(self.derivative.shape[1])
        kept = np.repeat(is_taken, [span.stop - span.start for span in self.effects.spans])
        return replace(self, is_taken=is_taken, values=self.values * kept, derivative=self.derivative * kept[:, None])

    @cached_property
    def factor(self) -> Array:
        """F, for all the columns."""
        return self.effects.factor(self.parameters) * self.is_taken[self.effects.column_groupings]

    @cached_property
    def solver(self) -> Solver | None:
        return None if self.precision is None else self.precision.factor()

    def shifts(self, block: Block) -> Shifts:
        """What their groups' own effects add to the rows."""
        return self.effects.shifts(block, self.values)

    def added_to(self, block: Block) -> Block:
        """The rows with those effects in their offsets."""
        return block.shifted(self.shifts(block))

    def through_modes(self, block: Block, slopes: Mapping[int, Value], moves: Array) -> Value:
        """The change on each row that comes of the modes following some moves of θ, which are columns: moves × rows."""
        shifts = self.effects.shifts(block, self.derivative @ moves)
        return sum(slopes.get(j, 0.0) * shift for j, shift in shifts.items())

    def gradient(self, block: Block, slopes: Mapping[int, Value]) -> Array:
        """That of the sum over the rows, in the vector of effects."""
        if not self.values.size:
            return np.empty(0)
        assert block.members is not None
        gradients = self.effects.row_gradients(block, slopes)
        return np.bincount(self.effects.indices(block.members).ravel(), gradients.ravel(), self.effects.count)

    def row_variances(self, block: Block, slopes: Mapping[int, Value]) -> Array:
        """The variance that the effects give each row at known parameters."""
        if self.solver is None:
            return np.zeros(block.y.size)
        assert block.members is not None
        loadings = self.factor.T @ self.effects.row_gradients(block, slopes)
        return np.maximum(np.einsum("cn,cn->n", self.solver.row_solutions(block.members, loadings), loadings), 0.0)

    def predictor_sds(self, block: Block) -> dict[int, Array]:
        """The standard deviation that the effects give each of their predictors on each row, at known parameters."""
        return {j: np.sqrt(self.row_variances(block, {j: 1.0})) for j in self.effects.predictors}

    def predictor_correlation(self, block: Block, j: int, k: int) -> Array:
        """The correlation that the effects give two predictors on each row, at known parameters."""
        scales = {x: 1 / np.sqrt(np.maximum(self.row_variances(block, {x: 1.0}), 1e-300)) for x in (j, k)}
        return np.clip(self.row_variances(block, scales) / 2 - 1, -1, 1)

    def mean_less_mode(self, estimate: Estimate, block: Block) -> Array:
        """About how far the effects' mean lies from their mode, given the fit's rows at that mode.

        It is one Newton step on the rows' slopes, once those are averaged over the spread of their predictors.
        """
        assert self.solver is not None
        sweep, gains = Sweep.at(estimate.problem, estimate.theta, tabulate=False), {}
        sds = self.predictor_sds(block)
        for j in estimate.problem.shifted:
            with np.errstate(all="ignore"):
                below, at, above = (
                    sweep.row_terms(*sweep.prepare(block.shifted({j: node * sds[j]})), only=[j]).grad[j]
                    for node in (-np.sqrt(3), 0.0, np.sqrt(3))
                )
                gains[j] = block.unsampled().weighted(
                    np.nan_to_num((below - 2 * at + above) / 6, posinf=0.0, neginf=0.0)
                )
        pull = self.effects.multiplied(self.factor.T, self.gradient(block, gains))
        return self.effects.multiplied(self.factor, self.solver.solve(pull))

    def covariance(self, contrasts: Array) -> Array:
        """That of linear functions of the effects at known parameters, given as functions × effects."""
        loadings = self.effects.multiplied(self.factor.T, contrasts.T)
        return loadings.T @ (loadings if self.solver is None else self.solver.solve(loadings))

    def standard_errors(self, root: Array) -> Array:
        """Of every effect, where the covariance of θ is `root` times its transpose."""
        effects = self.effects
        variances = np.sum((self.derivative @ root) ** 2, axis=1)
        for column, (grouping, j) in enumerate(zip(effects.column_groupings, effects.column_predictors, strict=True)):
            count = effects.levels[grouping]
            members = np.zeros((len(effects.levels), count), int)
            design = np.zeros((effects.width, count))
            members[grouping], design[column] = np.arange(count), 1.0
            one_row_each = Block(np.zeros(count), (), members=members, effect_design=design)
            variances[effects.indices(members)[column]] += self.row_variances(one_row_each, {j: 1.0})
        return np.sqrt(variances)
