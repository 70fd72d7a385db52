"""Laplace's approximation to the likelihood of any random effects, with its exact score.

Subscripts of a row's log-likelihood ℓ are derivatives in its predictors. j and k run over the predictors that have
random effects, and l over all. With A_j = Z_j·F, η_j = X_j·β_j + A_j·u, w_jk = -ℓ_jk and H = Q + Σ A_j'·W_jk·A_k at the
mode of u,

    llf = Σℓ - u'Qu/2 + (log det Q)/2 - (log det H)/2.

For a row a_j of A_j, let m_j = H⁻¹a_j and c_l = Σ (a_j'm_k)·ℓ_jkl/2. With v = H⁻¹(Σ A_j'c_j + g), r_j = A_j·v and
e_l = ℓ_l + c_l + Σ r_j·ℓ_jl, the score is

    X_l'e_l                                   for the coefficients of predictor l,
    Σ M'z·(e_j·u + ℓ_j·v - Σ w_jk·m_k)'       for L, with each column z taking the j of its own predictor,
    (log det Q)˙/2 - tr Q̇(uu' + 2uv' + H⁻¹)/2    for the angle of a series, in which the dot is the derivative,

where the second sum is over the rows, and u, v and m are cut to the row's own effects. g is the gradient in u. It
is 0 at the mode but for rounding, which with huge counts would swamp the score if v did not take it out again.
A sampling weight multiplies all that its outermost group adds.

An exact Hessian needs differences of that score in every coordinate. A solver takes them only in L and in the level of
each predictor. The slopes get the information of the joint likelihood with u eliminated, which leaves out log det H.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...linalg.design import dense, summed, sums_by_group
from ...special.jet import Jet
from ...special.types import Array, Value
from ...terms.priors import Tridiagonal
from ..problems.effects import Effects, Outermost, Series
from ..problems.problem import Problem
from ..problems.rows import Block
from ..sweeps.sweep import Sums, Sweep
from . import laplace_check
from .algebra import AnyLayout, Solver, quicker_layout
from .modes import Joint, Mode, ModeSearch
from .objective import Conditional, GroupTerms, LaplaceCheck, MeanSums, Objective
from .shifting import Shifting, second_derivative, sweep_at
from .sparse_precision import SparseSolver

_PASSES, _THIRD_PASSES = 12, 3  # over the rows: in one evaluation, and for third derivatives alone
_THIRD_STEP = 5e-4  # in a predictor, for third derivatives
_HESSIAN_STEP = 1e-3  # standard errors; ten times that where censoring makes the score noisy
_CHECK_STEP = 0.1  # standard errors, for the gradient of what the approximation leaves out
_NEAR, _MANY_ROWS = 0.12, 20_000  # the first is about the relative change in the Hessian
_MANY_ENTRIES = 20  # of L
_NO_MODE = (
    "Laplace's approximation fails here, since the random effects have no smooth mode, as when many responses are tied "
    "or the tails are very heavy. Use one random effect of one column, which is integrated exactly, or lighter tails."
)


class _Slopes(NamedTuple):
    """The score in its parts: e for each predictor; for each shifted one the bracket of L's, as columns × rows; and
    for each series, what its links add.
    """

    of_predictors: dict[int, Array]
    of_lower: dict[int, Array]
    of_links: list[Array]


@dataclass(frozen=True)
class Approximation:
    """Laplace's approximation about a mode of u, with its derivatives in the parameters."""

    mode: Mode
    #: The sampling weight of each row and of each effect, if there are any. The joint's own rows have none.
    of_rows: Array | None = None
    of_effects: Array | None = None
    known_terms: tuple[Jet, list[Jet]] | None = None

    def _total(self, values: Array, places: Array | slice = slice(None)) -> float:
        """The sum of a value for each of some effects, with their sampling weights."""
        return float(values.sum() if self.of_effects is None else values @ self.of_effects[places])

    @cached_property
    def height(self) -> float:
        """`llf` without log det H."""
        mode, prior = self.mode, self.joint.prior
        return (
            float(self._unweighted.total(mode.values))
            + self._total(prior.log_pivots - mode.u * prior.times(mode.u)) / 2
        )

    @cached_property
    def llf(self) -> float:
        factor = self.mode.factor
        return self.height - (factor.log_det if self.of_effects is None else self._total(factor.log_pivots)) / 2

    @property
    def joint(self) -> Joint:
        return self.mode.joint

    @property
    def problem(self) -> Problem:
        return self.joint.sweep.problem

    @property
    def effects(self) -> Effects:
        return self.problem.effects

    @cached_property
    def _columns(self) -> Array:
        """M'z, as columns × rows."""
        assert self.joint.block.effect_design is not None
        return self.effects.whitener.T @ self.joint.block.effect_design

    @cached_property
    def _unweighted(self) -> Block:
        return replace(self.joint.block, weights=self.of_rows)  # the terms hold the frequencies

    def total_curvature(self, predictor: int) -> float:
        """Σ|w| over the rows, in one of the shifted predictors."""
        k = self.problem.shifted.index(predictor)
        return float(np.abs(self.mode.weights[k, k]).sum())

    def _third_step(self, predictor: int) -> float:
        if self.problem.is_unitless(predictor):
            return _THIRD_STEP
        return _THIRD_STEP / np.sqrt(self.total_curvature(predictor) / self.problem.rows.nobs)

    @cached_property
    def _third_steps(self) -> Array:
        return np.array([self._third_step(j) for j in self.problem.shifted])

    @cached_property
    def _terms(self) -> tuple[Jet, list[Jet]]:
        return self.known_terms or self.joint.three_derivatives(self.mode.u, self._third_steps)

    def following(self, joint: Joint, move: Array) -> Approximation | None:
        """That after a tiny move of `theta`, with u moved by its derivative and no search for the mode.

        The score then errs by the square of the move. None if H is not positive definite there.
        """
        u = self.mode.u + self.mode_derivative @ move
        terms = joint.three_derivatives(u, self._third_steps)
        weights, layout = joint.weights(terms[0]), self.mode.layout
        try:
            factor = layout.precision(joint.loadings, weights, joint.prior).factor()
        except np.linalg.LinAlgError:
            return None
        return replace(self, mode=Mode(joint, layout, u, factor, weights, terms[0].value), known_terms=terms)

    @cached_property
    def _slopes(self) -> _Slopes:
        """The symbols are those of the module's docstring."""
        joint, mode, shifted = self.joint, self.mode, self.problem.shifted
        terms, thirds = self._terms
        m = mode.row_solutions()
        leverages = np.einsum("jcn,kcn->jkn", joint.loadings, m)

        def log_det_slope(predictor: int) -> Value:
            pairs = np.ndindex(len(shifted), len(shifted))
            return sum(leverages[j, k] * second_derivative(thirds[j], shifted[k], predictor) for j, k in pairs) / 2

        c = {predictor: log_det_slope(predictor) for predictor in terms.grad}
        v = mode.factor.solve(
            joint.gathered(np.array([c[j] + terms.grad[j] for j in shifted])) - joint.prior.times(mode.u)
        )
        r = dict(zip(shifted, joint.shifts(v), strict=True))
        e = {
            predictor: slope + c[predictor] + sum(r[j] * second_derivative(terms, j, predictor) for j in shifted)
            for predictor, slope in terms.grad.items()
        }
        of_lower = {
            j: e[j] * mode.u[joint.indices] + terms.grad[j] * v[joint.indices] - np.einsum("kn,kcn->cn", w, m)
            for j, w in zip(shifted, mode.weights, strict=True)
        }
        return _Slopes(e, of_lower, [self._link_scores(one, v) for one in self.effects.series])

    def _precision_slope(self, series: Series) -> Tridiagonal:
        return series.prior.precision_slope(self.joint.sweep.coefficients[self.problem.effect_slice][series.angle])

    def _link_scores(self, series: Series, v: Array) -> Array:
        """What each link adds to the score of its series' angle."""
        u, factor, (earlier, later) = self.mode.u, self.mode.factor, series.ties
        assert isinstance(factor, SparseSolver)

        def moment(i: Array, j: Array) -> Array:
            return u[i] * u[j] + u[i] * v[j] + v[i] * u[j] + factor.inverse_at(i, j)

        ends, between, log_det = self._precision_slope(series)
        return (log_det - ends * (moment(earlier, earlier) + moment(later, later))) / 2 - between * moment(
            earlier, later
        )

    def score(self) -> Array:
        """In the coefficients of the prepared block."""
        problem, effects, slopes = self.problem, self.effects, self._slopes
        score = problem.gradient(self._unweighted, slopes.of_predictors)
        in_lower = np.zeros((effects.width, effects.width))
        for j, right in slopes.of_lower.items():
            is_own = effects.column_predictors == j
            in_lower[is_own] = self._unweighted.weighted(self._columns[is_own]) @ right.T
        score[problem.effect_slice] = effects.of_lower(in_lower)
        for series, of_links in zip(effects.series, slopes.of_links, strict=True):
            score[problem.effect_slice.start + series.angle] = self._total(of_links, series.ties[0])
        return score

    def by_group(self, sets: Outermost) -> GroupTerms:
        """The terms of `llf` and of `score`, added up within each independent set."""
        problem, effects, mode, slopes = self.problem, self.effects, self.mode, self._slopes
        block, prior, first = self.joint.block, self.joint.prior, problem.effect_slice.start
        over_rows = partial(np.bincount, sets.of_rows, minlength=sets.size)
        scores = np.zeros((sets.size, problem.size))
        for j, slope in slopes.of_predictors.items():
            sums = sums_by_group(block.design(j), slope, sets.of_rows)
            scores[: len(sums), problem.slices[j]] = sums
        for index, (row, column) in enumerate(zip(*effects.entries, strict=True), first):
            if (j := effects.column_predictors[row]) in problem.shifted:
                scores[:, index] = over_rows(self._columns[row] * slopes.of_lower[j][column])
        for series, of_links in zip(effects.series, slopes.of_links, strict=True):
            scores[:, first + series.angle] = np.bincount(sets.of_effects[series.ties[0]], of_links, sets.size)
        of_effects = prior.log_pivots - mode.u * prior.times(mode.u) - mode.factor.log_pivots
        loglikes = over_rows(mode.values) + np.bincount(sets.of_effects, of_effects) / 2
        return GroupTerms(loglikes, scores @ self.joint.sweep.transform, sets.of_rows)

    @cached_property
    def _cross_derivatives(self) -> Array:
        """The derivative in each coefficient of the joint gradient in u: effects × coefficients."""
        joint, problem, terms = self.joint, self.problem, self._terms[0]
        count = joint.block.y.size
        cross = np.zeros((joint.count, problem.size))
        pattern = joint.indices.T.ravel(), np.arange(count + 1) * len(joint.indices)
        for predictor in problem.varying:
            entries = sum(
                a * second_derivative(terms, j, predictor) for j, a in zip(problem.shifted, joint.loadings, strict=True)
            )
            transposed = sparse.csc_array((np.ravel(entries, "F"), *pattern), (joint.count, count))
            cross[:, problem.slices[predictor]] = summed(transposed, joint.block.designs[predictor])
        for index, (row, column) in enumerate(zip(*self.effects.entries, strict=True), problem.effect_slice.start):
            if (j := self.effects.column_predictors[row]) in problem.shifted:
                z = self._columns[row]
                own = joint.indices[column]
                w = self.mode.weights[problem.shifted.index(j)]
                cross[:, index] = np.bincount(own, z * terms.grad[j], joint.count)
                cross[:, index] -= joint.gathered(w * z * self.mode.u[own])
        for series in self.effects.series:
            (ends, between, _), u = self._precision_slope(series), self.mode.u[series.ties]
            pulls = ends * u + between * u[::-1]
            cross[:, problem.effect_slice.start + series.angle] = -np.bincount(
                series.ties.ravel(), pulls.ravel(), joint.count
            )
        return cross

    @cached_property
    def mode_derivative(self) -> Array:
        """The derivative of the mode in `theta`: effects × coordinates."""
        return self.mode.factor.solve(self._cross_derivatives) @ self.joint.sweep.transform

    def profile_hessian(self) -> Array:
        """That of the joint likelihood with u at its mode. It is in `theta`, and good only for the coefficients."""
        sweep = self.joint.sweep
        at_mode = sweep.transform.T @ dense(sweep.contract(self._unweighted, self._terms[0].hess)) @ sweep.transform
        cross = (self._cross_derivatives @ sweep.transform).T
        return at_mode + (cross if self.of_effects is None else cross * self.of_effects) @ self.mode_derivative

    def in_mean(self) -> MeanSums:
        """With J the mode's derivative, the information is J'QJ + Σ w·x·x', for x the rows' design with u following.

        Unlike the difference in `profile_hessian`, that keeps its digits where the rows have little spread.
        """
        joint, mean, terms = self.joint, self.problem.slices[0], self._terms[0]
        transform, follows = joint.sweep.transform[mean, mean], self.mode_derivative[:, mean]
        moves = {
            j: np.einsum("cn,cnp->pn", a, follows[joint.indices])
            for j, a in zip(self.problem.shifted, joint.loadings, strict=True)
        }
        moves[0] = moves.get(0, 0.0) + transform.T @ joint.block.design(0)
        information = follows.T @ (joint.prior.as_matrix() @ follows)
        for j, k in product(moves, repeat=2):
            information -= moves[j] * second_derivative(terms, j, k) @ moves[k].T
        return MeanSums(self.height, joint.block.design(0) @ terms.grad[0] @ transform, information, self.llf)


class Laplace(Objective):
    """It remembers the last mode, and the last Hessian."""

    def __init__(self, problem: Problem, share: float = 1.0, layout: AnyLayout | None = None) -> None:
        """If its rows are a `share` of a fit's, its differences take the steps that suit them all."""
        super().__init__(problem)
        self._share, self._step = share, _HESSIAN_STEP * np.sqrt(share)
        block, self.effects = problem.rows.in_memory("A random effect"), problem.effects
        assert block.members is not None
        self.block, self.search = block.unsampled(), ModeSearch(self.effects, block.members, layout)
        self._sampling: tuple[Array | None, Array | None] = None, None
        if block.sampling is not None:
            sets = self.search.outermost
            self._sampling = block.sampling, sets.weights(block.sampling)[sets.of_effects]
        self.error = self._least_error = 1e-8 + 1e-11 * problem.rows.nobs  # what the search for the mode may leave
        self.guess: Array | None = None
        #: The last point at which the Hessian was computed, and that Hessian; and the last point with its score.
        self._known: tuple[Array, Array] | None = None
        self._scored = np.empty(0), np.empty(0)

    @cached_property
    def _quicker(self) -> Laplace | None:
        layout = quicker_layout(self.effects, self.search.members, self.search.layout)
        return None if layout is None else Laplace(self.problem, self._share, layout)

    def _for_differences(self, here: Approximation) -> tuple[Laplace, Approximation]:
        """Differences take many factors of H, and can bear a rougher log det than the value and the score can."""
        if self._quicker is None or (found := self._quicker._from_guess(here.joint, here.mode.u, None)) is None:
            return self, here
        return self._quicker, found

    def _joint(self, sweep: Sweep) -> Joint:
        block, predictors = sweep.prepare(self.block)
        parameters = sweep.coefficients[self.problem.effect_slice]
        factor, prior = self.effects.factor(parameters), self.effects.precision(parameters)
        loadings = np.array([self.effects.loadings(factor, block, j) for j in self.problem.shifted])
        shifting = Shifting.of(sweep, block, predictors)
        return Joint(sweep, block, shifting, loadings, self.search.indices, self.effects.count, prior)

    def _from_guess(self, joint: Joint, u: Array, factor: Solver | None, finely: bool = False) -> Approximation | None:
        try:
            mode = self.search.find(joint, u, factor, finely)
        except np.linalg.LinAlgError:  # rounding has swamped H
            return None
        return None if mode is None else Approximation(mode, *self._sampling)

    def _at(self, theta: Array, passes: int = _PASSES, finely: bool = False) -> Approximation | None:
        """None if no mode is found, or H is not positive definite there, or a cusp in the density leaves no H."""
        if theta[self.problem.of_random_mean].any() and self.problem.is_nonsmooth(theta):
            return None
        joint = self._joint(sweep_at(self.problem, theta, passes))
        found = None if self.guess is None else self._from_guess(joint, self.guess, None, finely)
        return found or self._from_guess(joint, self.search.first_guess(joint), None, finely)

    def _nearby(self, here: Approximation, theta: Array, move: Array, exact: bool = True) -> Approximation | None:
        """The approximation at `theta` + `move`, from the one at `theta`."""
        problem, sweep = self.problem, here.joint.sweep
        if move[problem.mask(lambda j: j > 0)].any():
            sweep = sweep_at(problem, theta + move, _PASSES if exact else _THIRD_PASSES)
        else:  # the shapes are the same, and so is any table
            sweep = replace(sweep, coefficients=sweep.transform @ (theta + move))
        if not exact:
            return here.following(self._joint(sweep), move)
        return self._from_guess(self._joint(sweep), here.mode.u + here.mode_derivative @ move, here.mode.factor)

    def modes_around(self, theta: Array, moves: Array) -> Iterator[Mode | None]:
        """The mode at `theta`, and then that after each of some small moves, which are columns."""
        here = self._at(theta)
        yield None if here is None else here.mode
        for move in moves.T:
            moved = None if here is None else self._nearby(here, theta, move)
            yield None if moved is None else moved.mode

    def _loglike(self, theta: Array) -> float:
        here = self._at(theta, passes=0)
        return -np.inf if here is None else here.llf

    def in_mean(self, theta: Array) -> MeanSums | None:
        if self.problem.is_nonsmooth(theta) or (here := self._at(theta, finely=True)) is None:
            return None
        self.guess, self.error = here.mode.u, self._least_error + here.mode.factor.error / 2
        return here.in_mean()

    def by_group(self, theta: Array) -> GroupTerms:
        if (here := self._at(theta)) is None:
            raise ValueError(_NO_MODE)
        return here.by_group(self.search.outermost)

    def _score_products(self, theta: Array) -> None:
        return None

    def _sums(self, theta: Array, floor: float, exact: bool) -> Sums:
        here = self._at(theta)
        if here is None:
            return self._value_alone(-np.inf)
        llf = here.llf
        if not llf > floor:
            return self._value_alone(llf)
        self.guess, self.error = here.mode.u, self._least_error + here.mode.factor.error / 2
        score = here.score() @ here.joint.sweep.transform
        if not exact and np.isfinite(score).all() and (known := self._last_hessian(theta, score)) is not None:
            self._scored = theta, score
            return Sums(llf, score, known)
        objective, base = self._for_differences(here)
        hessian = objective._hessian(base, theta, exact)
        if hessian is None or not np.isfinite(score.sum() + hessian.sum()):
            return self._value_alone(-np.inf)
        self._known, self._scored = (theta, hessian), (theta, score)
        return Sums(llf, score, hessian)

    def _directions(self, exact: bool) -> Array:
        """Orthonormal rows: every active coordinate if `exact`, or else those of L and each predictor's level."""
        problem = self.problem
        if exact:
            return np.eye(problem.size)[problem.active]
        levels = [problem.level_direction(j) for j in problem.family.active if problem.level_direction(j).any()]
        return np.vstack([*levels, np.eye(problem.size)[problem.is_effect & problem.active]])

    def _standard_errors(self, here: Approximation, theta: Array, directions: Array, hessian: Array) -> Array:
        """For each direction, a move of about one standard error, or less where the likelihood is flat."""
        problem, effects = self.problem, self.effects
        information = np.abs(np.einsum("dp,pq,dq->d", directions, hessian, directions))
        # With a variance v and noise n in each level's effect, the information in its root is about 2·levels/(v + n).
        for j in problem.shifted:
            noise = np.divide(effects.levels[effects.largest], here.total_curvature(j))
            is_own = directions[:, problem.is_spread & (problem.owners == j)].any(axis=1)
            information[is_own] = 2 * min(effects.levels) / ((directions[is_own] @ theta) ** 2 + noise)
        for series in effects.series:
            information[directions[:, problem.effect_slice.start + series.angle] != 0] = series.ties.shape[1]
        has_unit = problem.mask(lambda j: j == 0 or problem.family.parameters[j].has_unit, effects=True)
        longest = np.where(directions[:, has_unit & ~problem.unitless].any(axis=1), np.inf, 1.0)
        return np.minimum(np.maximum(information, 1e-300) ** -0.5, longest)

    def _last_hessian(self, theta: Array, score: Array) -> Array | None:
        """The last one, if rows or variances are many and `theta` has moved little since. It serves a run's last steps.

        The update of Broyden, Fletcher, Goldfarb and Shanno makes it agree with the last change in the score.
        """
        is_wide = self.effects.size > _MANY_ENTRIES
        if self._known is None or not (is_wide or self.problem.rows.count >= _MANY_ROWS):
            return None
        before, hessian = self._known
        move, is_effect = theta - before, self.problem.is_effect & self.problem.active
        is_near = (
            abs(move @ hessian @ move) < _NEAR**2 * sum(self.effects.levels)
            and np.all(np.abs(move[self.problem.unitless]) < _NEAR)
            and (is_wide or np.all(np.abs(move[is_effect]) < _NEAR * np.abs(theta[is_effect])))
        )
        if not is_near:
            return None
        step, change = theta - self._scored[0], score - self._scored[1]
        expected = hessian @ step
        if step @ expected < -self.error and 1 / 2 < (step @ change) / (step @ expected) < 2:
            hessian = (
                hessian + np.outer(change, change) / (step @ change) - np.outer(expected, expected) / (step @ expected)
            )
            self._known = before, hessian
        return hessian

    def _hessian(self, here: Approximation, theta: Array, exact: bool) -> Array | None:
        """By differences of the score along some directions, and the profile's elsewhere. None if a mode is lost."""
        directions = self._directions(exact)
        profile, transform = here.profile_hessian(), here.joint.sweep.transform
        steps = self._standard_errors(here, theta, directions, profile) * self._step
        if self.block.observation is not None:
            steps *= 10
        changes = np.empty(directions.shape)
        # Few rows leave a likelihood far from quadratic, and a forward difference can then miss an error by some 5%.
        is_central = exact and self.problem.rows.count < _MANY_ROWS * self._share
        for k, (direction, step) in enumerate(zip(directions, steps, strict=True)):
            ahead = self._nearby(here, theta, step * direction, exact)
            behind = self._nearby(here, theta, -step * direction) if is_central else here
            if ahead is None or behind is None:
                return None
            changes[k] = (ahead.score() - behind.score()) @ transform / (2 * step if is_central else step)

        others = np.eye(theta.size) - directions.T @ directions
        within = directions @ changes.T
        across = directions.T @ changes @ others
        return others @ profile @ others + across + across.T + directions.T @ (within + within.T) @ directions / 2

    def conditional(self, theta: Array, root: Array) -> Conditional:
        if (here := self._at(theta)) is None:
            raise ValueError(_NO_MODE)
        objective, base = self._for_differences(here)
        check = LaplaceCheck(objective._bias(base, theta, root), laplace_check.multimodal_levels(here.mode))
        return Conditional(here.mode.u, here.mode_derivative, here.mode.factor.precision, check)

    def _bias(self, here: Approximation, theta: Array, root: Array) -> float:
        """√(g'Vg), for the gradient g of what the approximation leaves out of `llf`, and the covariance V."""
        correction = laplace_check.correction(here.mode)
        if laplace_check.is_negligible(correction, here.mode):
            return 0.0
        # It turns on the levels of the predictors and on the variances, so look along their axes of unit variance.
        moves = root @ np.linalg.qr((self._directions(exact=False) @ root).T)[0]
        moved = [self._nearby(here, theta, _CHECK_STEP * move) for move in moves.T]
        changes = [laplace_check.correction(one.mode) - correction for one in moved if one is not None]
        return float(np.linalg.norm(changes)) / _CHECK_STEP
