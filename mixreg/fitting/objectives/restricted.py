"""The restricted likelihood (REML), in which the mean's coefficients β are integrated out along with the effects.

Let ψ be all the other parameters, β̂(ψ) the joint mode of β and u, and S the information in β there, with u eliminated.
Laplace's approximation, which is exact for the normal, gives under a flat prior on the user's p coefficients

    R(ψ) = llf(β̂, ψ) - (log det S)/2 + (p/2) log 2π.

A smooth's coefficients have their penalty for a prior. So that the one driver can move all of `theta`, the objective is

    R(ψ) - d'Sd/2,    d = β - β̂(ψ),

whose maximum is that of R, at β̂. The derivatives in ψ are central differences.
"""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...linalg.design import dense
from ...special.types import Array
from ..problems.problem import Problem
from ..sweeps.sweep import Sums
from .objective import Conditional, MeanSums, Objective

OTHER_MEANS = (
    "REML integrates the mean's coefficients out, so it cannot hold or compare them: restricted likelihoods of "
    "different means are those of different data. Use Wald's tests and intervals, or refit with reml=False. "
    "get_variance_components and get_shapes still have profile intervals."
)
_MOST_STEPS, _MOST_CUTS = 50, 20
_AT_MODE, _NOISY = 1e-17, 1e-9  # Newton's decrements: enough; and that from which rounding may stop its fall
_ROUNDING = 1e-9  # the relative fall in a log-density that may be no fall
_STEP = 3e-3  # of a coordinate's own scale. A shorter one lets the modes' rounding into the errors' fourth digit
_LARGEST_ERROR = 100.0


class _Integral(NamedTuple):
    """R, β̂ and S."""

    value: float
    mode: Array
    information: Array


class Restricted(Objective):
    """It remembers the last β̂."""

    def __init__(self, problem: Problem, whole: Objective) -> None:
        """`whole` is the objective of the same problem, unrestricted."""
        super().__init__(problem)
        self.whole, self.mean = whole, problem.slices[0]
        if problem.tied[self.mean].any():
            raise ValueError(OTHER_MEANS)
        self.others = np.flatnonzero(problem.active & ~problem.mask(lambda j: j == 0))
        root = dense(problem.penalty_root)[:, self.mean]
        self.penalty = root.T @ root
        weights = problem.penalty_weights[self.mean]
        of_priors = np.log(np.where(weights > 0, weights, 2 * np.pi)).sum() / 2
        self.constant = float(np.linalg.slogdet(dense(problem.bases[0].to_raw))[1] + of_priors)
        self._guess: Array | None = None
        #: About the standard error of each coordinate at the last point. A flat one needs long moves.
        self._errors = np.zeros(problem.size)

    def _joint(self, theta: Array, beta: Array) -> MeanSums | None:
        """At another β, with its penalty."""
        if (sums := self.whole.in_mean(np.r_[beta, theta[self.mean.stop :]])) is None:
            return None
        pull = self.penalty @ beta
        lost = beta @ pull / 2
        found = MeanSums(sums.height - lost, sums.score - pull, sums.information + self.penalty, sums.llf - lost)
        return found if np.isfinite(found.llf + found.information.sum()) else None

    def _integral(self, theta: Array, beta: Array) -> _Integral | None:
        """By Newton's method from `beta`; None if there is no smooth mode."""
        here, last = self._joint(theta, beta), np.inf
        for _ in range(_MOST_STEPS):
            if here is None:
                break
            # At a unit diagonal, a large penalty does not leave the other eigenvalues to rounding.
            scales = np.sqrt(np.abs(here.information.diagonal()))
            if not scales.all():
                break
            values, vectors = np.linalg.eigh(here.information / np.outer(scales, scales))
            step = vectors @ (here.score / scales @ vectors / np.abs(values)) / scales
            decrement = step @ here.score
            if decrement < _AT_MODE or last / 2 < decrement < _NOISY:
                value = here.llf - np.log(values).sum() / 2 - np.log(scales).sum() + self.constant
                return _Integral(float(value), beta, here.information) if np.isfinite(value) else None
            last, floor = decrement, here.height - _ROUNDING * (1 + abs(here.height))
            for _ in range(_MOST_CUTS):
                if (here := self._joint(theta, beta + step)) is not None and here.height > floor:
                    break
                here, step = None, step / 3
            beta = beta + step
        return None

    def _at(self, theta: Array) -> _Integral | None:
        found = None if self._guess is None else self._integral(theta, self._guess)
        return found or self._integral(theta, theta[self.mean])

    def _value(self, theta: Array, here: _Integral) -> float:
        """The objective, with the mean's penalty put back for `evaluate` to take off."""
        beta = theta[self.mean]
        gap = beta - here.mode
        return float(here.value - gap @ here.information @ gap / 2 + beta @ self.penalty @ beta / 2)

    def _loglike(self, theta: Array) -> float:
        here = self._at(theta)
        return -np.inf if here is None else self._value(theta, here)

    def _moves(self, theta: Array, here: _Integral) -> Array:
        """A small move of each coordinate of ψ, as rows. One in the response's unit goes by the error of a group."""
        problem, unit = self.problem, 1.0
        if here.mode.size:
            groups = min(problem.effects.levels, default=problem.rows.nobs)
            unit = np.sqrt(groups / np.linalg.eigvalsh(here.information - self.penalty)[-1])
        has_unit = problem.mask(lambda j: j == 0 or problem.family.parameters[j].has_unit, effects=True)
        scales = np.where(has_unit & ~problem.unitless, np.abs(theta) + unit, 1.0)
        return np.diag(_STEP * np.maximum(scales, problem.unitless * self._errors))[self.others]

    def _sums(self, theta: Array, floor: float, exact: bool) -> Sums:
        """For the normal, β̂ does not depend on ψ on average. So its `exact` Hessian leaves that out, as lme4 does."""
        if (here := self._at(theta)) is None:
            return self._value_alone(-np.inf)
        if not (llf := self._value(theta, here)) > floor:
            return self._value_alone(llf)
        self._guess, self.error = here.mode, self.whole.error
        moves = self._moves(theta, here)
        if (found := self._differences(theta, here, moves)) is None:
            return self._value_alone(-np.inf)
        slopes, bends, drift = found
        self._errors[self.others] = np.maximum(np.abs(bends.diagonal()), _LARGEST_ERROR**-2) ** -0.5
        mean, others, beta = self.mean, self.others, theta[self.mean]
        score, hessian = np.zeros(theta.size), np.zeros((theta.size, theta.size))
        score[mean], score[others] = self.penalty @ beta - here.information @ (beta - here.mode), slopes
        if exact and self.problem.family.title == "normal":
            drift = 0 * drift
        across = drift @ here.information
        hessian[mean, mean], hessian[np.ix_(others, others)] = self.penalty - here.information, bends - across @ drift.T
        hessian[others, mean], hessian[mean, others] = across, across.T
        return Sums(llf, score, sparse.csr_array(hessian) if self.problem.is_sparse else hessian)

    def _differences(self, theta: Array, here: _Integral, moves: Array) -> tuple[Array, Array, Array] | None:
        """The objective's gradient in ψ, the Hessian of R, and the derivative of β̂ as ψ × β."""
        steps, count = moves.sum(axis=1), len(moves)
        slopes, sums, drift = np.empty(count), np.empty((count, count)), np.empty((count, here.mode.size))
        for k, move in enumerate(moves):
            if (up := self._integral(theta + move, here.mode)) is None:
                return None
            if (down := self._integral(theta - move, 2 * here.mode - up.mode)) is None:
                return None
            gap = theta[self.mean] - here.mode
            drift[k] = (up.mode - down.mode) / (2 * steps[k])
            rise = up.value - down.value - gap @ (up.information - down.information) @ gap / 2
            slopes[k] = rise / (2 * steps[k]) + drift[k] @ here.information @ gap
            sums[k, k] = up.value + down.value - 2 * here.value
        for j, k in combinations(range(count), 2):
            move, follow = moves[j] + moves[k], steps[[j, k]] @ drift[[j, k]]
            up, down = (self._integral(theta + side * move, here.mode + side * follow) for side in (1, -1))
            if up is None or down is None:
                return None
            sums[j, k] = sums[k, j] = (up.value + down.value - 2 * here.value - sums[j, j] - sums[k, k]) / 2
        return slopes, sums / np.outer(steps, steps), drift

    def covariance_slope(self, theta: Array, move: Array) -> Array:
        """The derivative of S⁻¹ along a move of ψ of about a standard error."""
        with np.errstate(all="ignore"):
            up, down = (self._integral(theta + side * _STEP * move, theta[self.mean]) for side in (1, -1))
        if up is None or down is None:
            return np.full(self.penalty.shape, np.nan)
        return (np.linalg.inv(up.information) - np.linalg.inv(down.information)) / (2 * _STEP)

    def _score_products(self, theta: Array) -> None:
        return None

    def conditional(self, theta: Array, root: Array) -> Conditional:
        return self.whole.conditional(theta, root)
