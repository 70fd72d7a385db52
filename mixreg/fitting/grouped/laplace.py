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

from ...special.jet import Jet
from ...special.types import Array
from ..design import dense, summed
from ..effects import Effects
from ..problem import Problem
from ..rows import Block
from ..sweep import Sums, Sweep
from .blocked import Factor, Layout
from .shifting import Shifting, sweep_at

_PASSES = 12  # over the rows, in one evaluation
_MOST_STEPS, _MOST_HALVINGS = 100, 30
_AT_MODE = 1e-17  # an effect: the Newton decrement at which the mode is found
_BLIND = 1e-6  # a decrement too small to check by the rise that it brings
_SLOW = 1e-3  # the share of the last decrement that is left, from which a step wants a fresh factor
_FIRST_GUESSES = 0.0, -1.0, 1.0, -2.0, 2.0, -4.0, 4.0, -8.0, 8.0
_THIRD_STEP = 5e-4  # in the mean's predictor, for third derivatives
_HESSIAN_STEP = 1e-3  # standard errors; ten times that where censoring makes the score noisy


@dataclass(frozen=True)
class Joint:
    """The log-density of the responses and u together, at one `theta`."""

    sweep: Sweep
    block: Block
    shifting: Shifting
    #: The rows of A, and where each row's effects lie: both columns × rows.
    loadings: Array
    places: Array
    count: int

    def shifts(self, u: Array) -> Array:
        """Au."""
        return np.einsum("cn,cn->n", self.loadings, u[self.places])

    def gathered(self, values: Array) -> Array:
        """A' times a value for each row."""
        return np.bincount(self.places.ravel(), (self.loadings * values).ravel(), self.count)

    def expansion(self, u: Array) -> tuple[float, Array, Array]:
        """Σℓ - |u|²/2, its gradient in u, and each row's w."""
        terms = self.shifting.terms(self.shifts(u)[None], mean_only=True)
        value, gradient, weights = (
            terms.value.sum() - u @ u / 2,
            self.gathered(terms.grad[0][0]) - u,
            -terms.hess[0, 0][0],
        )
        return float(value) if np.isfinite(value + gradient.sum() + weights.sum()) else -np.inf, gradient, weights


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
        return Block(self.joint.block.y, self.joint.block.designs)  # the terms hold the frequencies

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
        for j in (j for j in problem.varying if (0, j) in terms.hess):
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
        self.layout, self.places = Layout.of(self.effects, self.block.members), self.effects.places(self.block.members)
        #: What the search for the mode may leave in the log-likelihood.
        self.error = 1e-8 + 1e-11 * problem.rows.nobs
        self.guess: Array | None = None

    def _joint(self, sweep: Sweep) -> Joint:
        block, predictors = sweep.prepare(self.block)
        loadings = self.effects.factor(sweep.coefficients[self.problem.effect_slice]).T @ block.effect_design
        return Joint(sweep, block, Shifting.of(sweep, block, predictors), loadings, self.places, self.effects.count)

    def _first_guess(self, joint: Joint) -> Array:
        """For each level of the largest grouping, the best of a few values of its first effect."""
        effects, guesses = self.effects, np.array(_FIRST_GUESSES)
        values = joint.shifting.values(
            guesses[:, None] * joint.loadings[effects.grouping_columns[effects.largest].start]
        )
        totals = np.array([np.bincount(self.layout.levels, x, self.layout.pattern.levels) for x in values])
        u = np.zeros(effects.count)
        best = np.argmax(np.where(totals < np.inf, totals, -np.inf) - guesses[:, None] ** 2 / 2, axis=0)
        effects.by_level(u, effects.largest)[:, 0] = guesses[best]
        return u

    def _factor(self, joint: Joint, weights: Array) -> tuple[Factor, bool]:
        """The factor of H, and True; or, if H has none, that with every negative w at 0."""
        try:
            return Factor(self.layout.precision(joint.loadings, weights)), True
        except np.linalg.LinAlgError:
            return Factor(self.layout.precision(joint.loadings, np.maximum(weights, 0.0))), False

    def _climb(self, joint: Joint, u: Array, factor: Factor | None) -> Peak | None:
        """Newton's method with halving. A `factor` from nearby serves for as long as it makes fast progress."""
        value, gradient, weights = joint.expansion(u)
        last, tolerance = np.inf, _AT_MODE * joint.count
        for _ in range(_MOST_STEPS if value > -np.inf else 0):
            step = np.zeros(u.size) if factor is None else factor.solve(gradient)
            decrement = step @ gradient
            if factor is None or not tolerance < decrement < _SLOW * last:
                factor, is_true = self._factor(joint, weights)
                step = factor.solve(gradient)
                decrement = step @ gradient
                if decrement <= tolerance or last / 2 < decrement < _BLIND**2 * joint.count:  # or rounding rules
                    return Peak(joint, self.layout, u, factor, weights, value - factor.log_det / 2) if is_true else None
            for fraction in 0.5 ** np.arange(_MOST_HALVINGS):
                found = joint.expansion(u + fraction * step)
                if found[0] > (value if decrement > _BLIND else -np.inf):
                    break
            else:
                return None
            u, last, (value, gradient, weights) = u + fraction * step, float(decrement), found
        return None

    def peak(self, theta: Array, passes: int = _PASSES) -> Peak | None:
        """None if no mode is found, or H is not positive definite there."""
        joint = self._joint(sweep_at(self.problem, theta, passes))
        try:
            found = None if self.guess is None else self._climb(joint, self.guess, None)
            return found or self._climb(joint, self._first_guess(joint), None)
        except np.linalg.LinAlgError:  # rounding has swamped H
            return None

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

    def sums(self, theta: Array, floor: float, exact: bool) -> Sums:
        """The derivatives are left at 0 unless the log-likelihood is above `floor`."""
        peak, size = self.peak(theta), self.problem.size
        failure = Sums(-np.inf, np.zeros(size), np.zeros((size, size)))
        if peak is None or not peak.llf > floor:
            return failure if peak is None else failure._replace(llf=peak.llf)
        self.guess, transform = peak.u, peak.joint.sweep.transform
        score, rough, directions = peak.score() @ transform, peak.rough_hessian(), self.directions(exact)
        steps = (
            self.steps(peak, theta, directions, rough) * _HESSIAN_STEP * (1 if self.block.observation is None else 10)
        )
        changes = np.empty(directions.shape)
        for k, (direction, step) in enumerate(zip(directions, steps, strict=True)):
            if (moved := self.nearby(peak, theta, step * direction)) is None:
                return failure
            changes[k] = (moved.score() @ transform - score) / step

        # Keep `rough` among the other directions alone.
        others, within = np.eye(size) - directions.T @ directions, directions @ changes.T
        across = directions.T @ changes @ others
        hessian = others @ rough @ others + across + across.T + directions.T @ (within + within.T) @ directions / 2
        return Sums(peak.llf, score, hessian) if np.isfinite(score.sum() + hessian.sum()) else failure
