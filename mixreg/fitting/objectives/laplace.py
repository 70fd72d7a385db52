"""Laplace's approximation to the likelihood of any random effects, with its exact score.

With A = ZF, η = Xβ + Au, w = -ℓ'' and H = I + A'WA at the mode of u,

    llf = Σℓ - |u|²/2 - (log det H)/2.

For row a of A, let m = H⁻¹a, h = a'm and c = h·(∂ℓ''/∂η)/2. With v = H⁻¹A'c, r = Av and e = ℓ' + c - wr, the
score is

    X'e                                        for the mean,
    Σ x·(∂ℓ/∂s + h·∂ℓ''/∂s/2 + r·∂ℓ'/∂s)       for a shape's predictor s,
    Σ M'z·(e·u + ℓ'·v - w·m)'                  for L, with u, v and m at the row's own effects.

An exact Hessian needs differences of that score in every coordinate. A climb takes them only in L and in the level of
each predictor. The slopes get the information of the joint likelihood with u eliminated, which leaves out log det H.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...linalg.design import dense, summed
from ...special.jet import Jet
from ...special.types import Array
from ..problems.effects import Effects
from ..problems.problem import Problem
from ..problems.rows import Block
from ..sweeps.sweep import Sums, Sweep
from .modes import Joint, ModeSearch
from .precision import Factor, Layout
from .shifting import Shifting, sweep_at

_PASSES = 12  # over the rows, in one evaluation
_THIRD_STEP = 5e-4  # in the mean's predictor, for third derivatives
_HESSIAN_STEP = 1e-3  # standard errors; ten times that where censoring makes the score noisy
_NEAR, _MANY_ROWS = 0.04, 20_000  # the first is about the relative change in the Hessian


@dataclass(frozen=True)
class Peak:
    """The mode of u, and all that Laplace's approximation makes of it."""

    joint: Joint
    layout: Layout
    u: Array
    factor: Factor
    weights: Array
    llf: float

    @property
    def effects(self) -> Effects:
        return self.layout.pattern.effects

    @cached_property
    def _columns(self) -> Array:
        """M'z, as columns × rows."""
        assert self.joint.block.effect_design is not None
        return self.effects.mixer.T @ self.joint.block.effect_design

    @cached_property
    def _unweighted(self) -> Block:
        return replace(self.joint.block, weights=None)  # the terms hold the frequencies

    @cached_property
    def _terms(self) -> tuple[Jet, dict[int, Array]]:
        """Each row's derivatives; and those of ℓ'' in each predictor, by central differences."""
        step = _THIRD_STEP
        if not self.joint.sweep.problem.unitless[-1]:
            step /= np.sqrt(np.abs(self.weights).sum() / self.joint.sweep.problem.rows.nobs)
        found = self.joint.shifting.terms(self.joint.shifts(self.u) + step * np.array([[0.0], [-1], [1]]))
        thirds = {j: (x[2] - x[1]) / (2 * step) for (i, j), x in found.hess.items() if i == 0}
        return found.map(lambda x: x[0]), thirds

    def score(self) -> Array:
        """In the coefficients of the prepared block."""
        joint, problem, (terms, thirds) = self.joint, self.joint.sweep.problem, self._terms
        assert joint.block.members is not None
        m = self.factor.row_solutions(joint.block.members, joint.loadings, self.layout)
        h = np.einsum("cn,cn->n", m, joint.loadings)
        v = self.factor.solve(joint.gathered(h * thirds[0] / 2))
        r = joint.shifts(v)
        slopes = {j: x + h * thirds.get(j, 0.0) / 2 + r * terms.hess.get((0, j), 0.0) for j, x in terms.grad.items()}
        score = problem.gradient(self._unweighted, slopes)
        pulls = slopes[0] * self.u[joint.places] + terms.grad[0] * v[joint.places] - self.weights * m
        score[problem.effect_slice] = (self._columns @ pulls.T)[self.effects.entries]
        return score

    @cached_property
    def _pulls(self) -> Array:
        """The derivative in each coefficient of the gradient in u: effects × coefficients."""
        joint, problem, terms = self.joint, self.joint.sweep.problem, self._terms[0]
        count = joint.block.y.size
        pulls = np.zeros((joint.count, problem.size))
        pattern = joint.places.T.ravel(), np.arange(count + 1) * len(joint.places)
        for j in problem.varying:
            if (0, j) not in terms.hess:
                continue
            entries = (joint.loadings * terms.hess[0, j]).T.ravel()
            transposed = sparse.csc_array((entries, *pattern), (joint.count, count))
            pulls[:, problem.slices[j]] = summed(transposed, joint.block.designs[j])
        for place, (row, column) in enumerate(zip(*self.effects.entries, strict=True), problem.effect_slice.start):
            z, places = self._columns[row], joint.places[column]
            pulls[:, place] = np.bincount(places, z * terms.grad[0], joint.count)
            pulls[:, place] -= joint.gathered(self.weights * z * self.u[places])
        return pulls

    @cached_property
    def drifts(self) -> Array:
        """The derivative of the mode in `theta`: effects × coordinates."""
        return self.factor.solve(self._pulls) @ self.joint.sweep.transform

    def rough_hessian(self) -> Array:
        """In `theta`, and good only for the coefficients of the predictors."""
        sweep = self.joint.sweep
        joint = sweep.transform.T @ dense(sweep.contract(self._unweighted, self._terms[0].hess)) @ sweep.transform
        return joint + (self._pulls @ sweep.transform).T @ self.drifts


class Laplace:
    """The likelihood of one problem. It remembers the last mode."""

    def __init__(self, problem: Problem) -> None:
        self.block = problem.rows.in_memory("A random effect")
        assert self.block.members is not None and problem.effects is not None
        self.problem, self.effects = problem, problem.effects
        self.search = ModeSearch(self.effects, self.block.members)
        #: What the search for the mode may leave in the log-likelihood.
        self.error = 1e-8 + 1e-11 * problem.rows.nobs
        self.guess: Array | None = None
        #: The last point at which the Hessian was computed, and that Hessian.
        self._known: tuple[Array, Array] | None = None

    def _joint(self, sweep: Sweep) -> Joint:
        block, predictors = sweep.prepare(self.block)
        loadings = self.effects.factor(sweep.coefficients[self.problem.effect_slice]).T @ block.effect_design
        return Joint(
            sweep, block, Shifting.of(sweep, block, predictors), loadings, self.search.places, self.effects.count
        )

    def _climb(self, joint: Joint, u: Array, factor: Factor | None) -> Peak | None:
        try:
            mode = self.search.climb(joint, u, factor)
        except np.linalg.LinAlgError:  # rounding has swamped H
            return None
        return None if mode is None else Peak(joint, self.search.layout, *mode)

    def peak(self, theta: Array, passes: int = _PASSES) -> Peak | None:
        """None if no mode is found, or H is not positive definite there, or a cusp in the density leaves no H."""
        if theta[self.problem.effect_slice].any() and self.problem.is_rough(theta):
            return None
        joint = self._joint(sweep_at(self.problem, theta, passes))
        found = None if self.guess is None else self._climb(joint, self.guess, None)
        return found or self._climb(joint, self.search.first_guess(joint), None)

    def nearby(self, peak: Peak, theta: Array, move: Array) -> Peak | None:
        """The peak at `theta` + `move`, from the one at `theta`."""
        problem, sweep = self.problem, peak.joint.sweep
        if move[problem.slices[0].stop : problem.effect_slice.start].any():
            sweep = sweep_at(problem, theta + move, _PASSES)
        else:  # the shapes are the same, and so is any table
            sweep = replace(sweep, coefficients=sweep.transform @ (theta + move))
        return self._climb(self._joint(sweep), peak.u + peak.drifts @ move, peak.factor)

    def loglike(self, theta: Array) -> float:
        peak = self.peak(theta, passes=0)
        return -np.inf if peak is None else peak.llf

    def directions(self, exact: bool) -> Array:
        """Orthonormal rows: every active coordinate if `exact`, or else those of L and each predictor's level."""
        problem = self.problem
        if exact:
            return np.eye(problem.size)[problem.active]
        levels = [problem.level_direction(j) for j in problem.family.active if problem.level_direction(j).any()]
        return np.vstack([*levels, np.eye(problem.size)[problem.effect_slice]])

    def steps(self, peak: Peak, theta: Array, directions: Array, rough: Array) -> Array:
        """For each direction, a move of about one standard error, or less where the likelihood is flat."""
        problem, levels = self.problem, min(self.effects.levels)
        information = np.abs(np.einsum("dp,pq,dq->d", directions, rough, directions))
        # With a variance v and noise n in each level's effect, the information in its root is about 2·levels/(v + n).
        noise = self.effects.levels[self.effects.largest] / np.abs(peak.weights).sum()
        is_effect = directions[:, problem.effect_slice].any(axis=1)
        information = np.where(is_effect, 2 * levels / ((directions @ theta) ** 2 + noise), information)
        has_unit = problem.mask(lambda j: j == 0 or problem.family.parameters[j].has_unit, True) & ~problem.unitless
        longest = np.where(directions[:, has_unit].any(axis=1), np.inf, 1.0)
        return np.minimum(np.maximum(information, 1e-300) ** -0.5, longest)

    def _hessian_from_nearby(self, theta: Array) -> Array | None:
        """The last one, if rows are many and `theta` has hardly moved since. It serves a climb's last steps."""
        if self._known is None or self.problem.rows.count < _MANY_ROWS:
            return None
        (before, hessian), place = self._known, self.problem.effect_slice
        move = theta - before
        is_near = (
            abs(move @ hessian @ move) < _NEAR**2 * min(self.effects.levels)
            and np.all(np.abs(move[self.problem.unitless]) < _NEAR)
            and np.all(np.abs(move[place]) < _NEAR * np.abs(theta[place]))
        )
        return hessian if is_near else None

    def sums(self, theta: Array, floor: float, exact: bool) -> Sums:
        """The derivatives are left at 0 unless the log-likelihood is above `floor`."""
        peak, size = self.peak(theta), self.problem.size
        failure = Sums(-np.inf, np.zeros(size), np.zeros((size, size)))
        if peak is None:
            return failure
        if not peak.llf > floor:
            return failure._replace(llf=peak.llf)
        self.guess = peak.u
        score = peak.score() @ peak.joint.sweep.transform
        if not exact and np.isfinite(score).all() and (known := self._hessian_from_nearby(theta)) is not None:
            return Sums(peak.llf, score, known)
        hessian = self._hessian(peak, theta, score, self.directions(exact))
        if hessian is None or not np.isfinite(score.sum() + hessian.sum()):
            return failure
        self._known = theta, hessian
        return Sums(peak.llf, score, hessian)

    def _hessian(self, peak: Peak, theta: Array, score: Array, directions: Array) -> Array | None:
        """By differences of the score along `directions`, and rough elsewhere. None if a point nearby has no peak."""
        rough, transform = peak.rough_hessian(), peak.joint.sweep.transform
        steps = self.steps(peak, theta, directions, rough) * _HESSIAN_STEP
        if self.block.observation is not None:
            steps *= 10
        changes = np.empty(directions.shape)
        for k, (direction, step) in enumerate(zip(directions, steps, strict=True)):
            if (moved := self.nearby(peak, theta, step * direction)) is None:
                return None
            changes[k] = (moved.score() @ transform - score) / step

        # Keep `rough` among the other directions alone.
        others = np.eye(theta.size) - directions.T @ directions
        within = directions @ changes.T
        across = directions.T @ changes @ others
        return others @ rough @ others + across + across.T + directions.T @ (within + within.T) @ directions / 2
