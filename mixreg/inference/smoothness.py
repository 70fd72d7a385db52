"""What the data say of a smooth's smoothness: the test that it is flat, and the error of having chosen it.

Both read the marginal likelihood of `fitting/search/criterion.py` back from an estimate and its covariance, so they
need no rows. Under a sandwich, the scores of a smooth are taken to vary so many times as much as the model says.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..fitting.problems.problem import Problem, SmoothPrior
from ..fitting.search.criterion import OneWeight, prior_variances
from ..linalg.design import dense
from ..special.types import Array
from .smooths import as_chi_square

_HELD = 1e-12  # a variance, as a share of the prior's, that only a constraint can give
_UNSEEN = 1e-7  # information, as a share of the greatest, that rounding may have made
_NO_INFORMATION = 1e-10  # and as a share of the penalty's
_DRAWS = 10_000
_RATIOS = np.exp(np.arange(-5.0, 18.0, 0.25))  # prior variances, times the greatest information
_STEPS = np.arange(-40.0, 25.0, 0.25)  # in log λ


class Smoothed(NamedTuple):
    """The estimate at which the smoothness was chosen, with roots of the model's own covariance and of the fit's."""

    problem: Problem
    theta: Array
    root: Array
    robust_root: Array

    def scaled(self, ridge: SmoothPrior) -> Array:
        """The matrix that takes `theta` to a smooth's coefficients, in their prior's standard deviations."""
        weights = self.problem.penalty_weights[ridge.indices]
        return np.sqrt(weights)[:, None] * dense(self.problem.to_raw[ridge.indices])

    def dispersion(self, ridge: SmoothPrior) -> float:
        own, robust = (np.sum((self.scaled(ridge) @ root) ** 2) for root in (self.root, self.robust_root))
        return float(robust / own) if own > 0 else 1.0


def _twice_log_ratios(squares: Array, information: Array) -> Array:
    """The greatest Σ z²t/(1 + t) - log(1 + t), over t = `information` × any variance. `squares` are samples × z²."""
    ratios = np.outer(information / information.max(), _RATIOS)
    return np.maximum(np.max(squares @ (ratios / (1 + ratios)) - np.log1p(ratios).sum(axis=0), axis=1), 0.0)


class _Bend(NamedTuple):
    """The restricted likelihood ratio of a smooth's penalised part; and under the null, its chance of being positive,
    and its mean if it is."""

    ratio: float
    chance: float
    size: float

    @classmethod
    def of(cls, smoothed: Smoothed, ridge: SmoothPrior) -> "_Bend":
        """Along the axes of the information M, the standardised scores z are independent standard normals."""
        scaled = smoothed.scaled(ridge)
        axes, sds, _ = np.linalg.svd(scaled @ smoothed.root, full_matrices=False)
        is_informed = (sds**2 > _HELD) & (1 - sds**2 > _NO_INFORMATION)
        axes, variances = axes[:, is_informed], sds[is_informed] ** 2
        if not variances.size:
            return cls(0.0, 0.0, 1.0)
        axes_of_b = np.sqrt(smoothed.problem.penalty_weights[ridge.indices])[:, None] * axes
        information, directions = np.linalg.eigh(axes_of_b * (1 / variances - 1) @ axes_of_b.T)
        scores = (axes_of_b @ (scaled @ smoothed.theta @ axes / variances)) @ directions
        is_seen = information > _UNSEEN * information.max()
        information, squares = information[is_seen], scores[is_seen] ** 2 / smoothed.dispersion(ridge)
        (ratio,) = _twice_log_ratios((squares / information)[None], information)
        draws = np.random.default_rng(0).standard_normal((information.size, _DRAWS))[::-1].T
        null = _twice_log_ratios(draws**2, information)
        return cls(float(ratio), float(np.mean(null > 0)), float(null[null > 0].mean()))


def _plane_statistic(smoothed: Smoothed, free: Array, ridge: SmoothPrior) -> tuple[float, int]:
    """Wald's chi-square of a smooth's free coefficients as they would be with no bend, and its degrees of freedom."""
    to_free, to_bend = dense(smoothed.problem.to_raw[free]), smoothed.scaled(ridge)
    regression = np.linalg.lstsq((to_bend @ smoothed.root).T, (to_free @ smoothed.root).T, _HELD**0.5)[0]
    contrasts = to_free - regression.T @ to_bend
    standardised, _, rank, _ = np.linalg.lstsq(contrasts @ smoothed.robust_root, contrasts @ smoothed.theta, 1e-9)
    return float(standardised @ standardised), int(rank)


def flatness_test(smoothed: Smoothed, free: Array, ridge: SmoothPrior) -> tuple[float, float, int]:
    """A chi-square, its p-value and its degrees of freedom, for a smooth being 0. `free` are its other coefficients.

    No bend is a prior variance of 0, for which the statistic is the restricted likelihood ratio (Crainiceanu and
    Ruppert 2004). Seeded draws give the chance p that it is positive, and its mean a if so. Its law is taken to be that
    of aχ²(1) with chance p, and else 0 (Greven and others 2008). To it is added the independent χ²(f) of the free
    coefficients, and the law of χ²(f) + aχ²(1) is taken to be the gamma of the same mean and variance.
    """
    bend, (plane, f) = _Bend.of(smoothed, ridge), _plane_statistic(smoothed, free, ridge) if free.size else (0.0, 0)
    if not bend.chance + f:
        return np.nan, np.nan, 1
    total, unit = plane + bend.ratio, (f + bend.size**2) / (f + bend.size)
    pvalue = bend.chance * special.chdtrc((f + bend.size) / unit, total / unit)
    pvalue += (1 - bend.chance) * (special.chdtrc(f, total) if f else total == 0)
    statistic = float(f"{as_chi_square(float(pvalue), f + 1, total):.7g}")  # further digits are those of rounding
    return statistic, float(special.chdtrc(f + 1, statistic)), f + 1


def _added_root(smoothed: Smoothed, ridge: SmoothPrior, number: int) -> Array:
    """Combinations of the columns of the model's root, for what the error in one λ adds to the covariance."""
    problem, roughness = smoothed.problem, ridge.prior.roughness[number]
    penalty = np.diag(np.sqrt(roughness))[roughness > 0]
    contrasts = penalty @ dense(problem.to_raw[ridge.indices])
    present, dispersion = ridge.prior.weights[number] * problem.rows.nobs, smoothed.dispersion(ridge)
    axes, sds, combinations = np.linalg.svd(contrasts @ smoothed.root, full_matrices=False)
    is_free = present * sds**2 > _HELD * _HELD
    variances, estimates = sds[is_free] ** 2, contrasts @ smoothed.theta @ axes[:, is_free]
    is_informed = 1 - present * variances > _NO_INFORMATION
    of_prior = prior_variances(penalty, np.diag(problem.penalty_weights[ridge.indices]))[::-1][: variances.size]
    alone = OneWeight(present, np.minimum(variances, 1 / present), is_informed * estimates**2 / dispersion, of_prior)

    weights = present * np.exp(_STEPS)
    freedom = np.maximum(alone.freedom(weights), 0.0)
    chances = np.exp(np.minimum(alone.value(weights), 0.0) / 2) * np.abs(np.gradient(freedom)) * np.sqrt(1 + freedom)
    if not chances.sum() > 0:
        return combinations[:0].T
    changes = is_informed * (1 / alone.divisors(weights) - 1)  # relative, in both the variances and the estimates
    shifts, chances = changes * estimates / np.sqrt(variances), chances / chances.sum()
    values, vectors = np.linalg.eigh(dispersion * np.diag(chances @ changes) + shifts.T * chances @ shifts)
    return combinations[is_free].T @ vectors[:, values > 0] * np.sqrt(values[values > 0])


def smoothness_error(smoothed: Smoothed) -> tuple[Array, float]:
    """A root of what the choice of every λ adds to the covariance, and the degrees of freedom that this adds.

    For each λ in turn, the estimate's squared error is averaged over the posterior of that λ, whose prior density in
    the smooth's degrees of freedom d is √(1 + d). Under a flat one, the bands of a faint wave fall short of 93%. Only
    the directions in which that error is more than the covariance are kept.

    Wood, Pya and Säfken (2016) take the first terms of a series in log λ, which vanish for a curve that came out
    straight, where the correction is needed most. As they do, this counts the addition's trace with the information.
    """
    problem, roots, freedom = smoothed.problem, [smoothed.root[:, :0]], 0.0
    for ridge in (x for x in problem.ridges if x.predictor in problem.family.active):
        for number in range(len(ridge.prior.weights)):
            added = _added_root(smoothed, ridge, number)
            roots.append(smoothed.root @ added)
            informed = np.sum(added**2) - np.sum((problem.penalty_root @ roots[-1]) ** 2)
            freedom += max(float(informed), 0.0) / smoothed.dispersion(ridge)
    return np.hstack(roots), freedom
