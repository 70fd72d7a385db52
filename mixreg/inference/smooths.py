"""The degrees of freedom of smooths, and the test that one is flat.

With V the covariance and P the diagonal of the penalties, a coefficient's degrees of freedom are its entry on the
diagonal of F = 1 - VP. Tests use those of 2F - F² = 1 - VPVP, which allow for the bias of smoothing.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..fitting.estimates.estimate import Estimate
from ..fitting.estimates.resting import crossings, resting_bounds
from ..fitting.problems.problem import Problem
from ..linalg.design import dense
from ..special.types import Array

_NO_VARIANCE = 1e-8  # in degrees of freedom
_FLAT = 1e-6  # a statistic
_SLACK = 0.05  # degrees of freedom above a whole number that do not round up


class Freedoms(NamedTuple):
    """For each coefficient, its effective degrees of freedom, and those for tests."""

    effective: Array
    reference: Array

    @classmethod
    def of(cls, problem: Problem, theta: Array, root: Array) -> "Freedoms":
        """`root` is that of the model's own covariance. A smooth of a shape that lies at a limit has none."""
        effective, reference = np.ones((2, problem.size))
        if not (problem.is_penalised or problem.monotone):
            return cls(effective, reference)
        across = crossings(resting_bounds(problem.bounds, theta, root), root)
        scaled = problem.penalty_root @ (root - root @ across @ across.T if across.size else root)
        indices = np.flatnonzero(problem.penalty_weights)
        shrinkage = scaled @ scaled.T
        effective[problem.penalised] = reference[problem.penalised] = 0.0
        effective[indices] = np.maximum(1 - shrinkage.diagonal(), 0.0)
        reference[indices] = np.maximum(1 - np.sum(shrinkage**2, axis=1), 0.0)
        for own, bounds in problem.monotone:  # each independent bound that a curve rests on takes one from it
            lost = crossings(resting_bounds(bounds, theta, root), root).shape[1]
            for freedoms in (effective, reference) if lost else ():
                left = max(freedoms[own].sum() - lost, 0.0)
                freedoms[own[0]], freedoms[own[1:]] = min(left, 1.0), max(left - 1, 0.0) / max(own.size - 1, 1)
        return cls(effective, reference)


def prior_root(problem: Problem, root: Array, robust: Array, least: float) -> Array:
    """The root of the penalties, as a sandwich adds them to its meat to make up for the bias of smoothing.

    If the scores vary c times as much as the model says, as they do in clusters, a penalty stands for a prior of c
    times the variance. So each is multiplied by its c, or by `least`: the ratio of the robust variance of its
    coefficients to the model's, V - VPV. `root` is that of V, and `robust` is the sandwich without the penalties.
    """
    prior = dense(problem.penalty_root)
    sizes = [ridge.prior.width for ridge in problem.ridges if ridge.predictor in problem.family.active]
    owners = np.repeat(np.arange(len(sizes)), np.array(sizes, int))  # the penalty of each row of `prior`
    shrinkage = (prior @ root) @ (prior @ root).T
    modelled = np.bincount(owners, shrinkage.diagonal() - np.sum(shrinkage**2, axis=1))
    observed = np.bincount(owners, np.sum(prior @ robust * prior, axis=1))
    ratios = observed / np.where(modelled > _NO_VARIANCE, modelled, np.inf)
    return np.sqrt(np.maximum(ratios, least))[owners, None] * prior


def one_sided(statistic: float, df: float) -> float:
    """The p-value of a monotone curve, which rises in only half the samples in which a free one would bend as much."""
    return float(special.chdtrc(df, statistic)) / 2 if statistic > _FLAT else 1.0


def monotone_test(coefficients: Array, root: Array, freedoms: Array) -> tuple[float, float, int]:
    """Wald's statistic of all a monotone curve's coefficients, its p-value and its degrees of freedom.

    `smooth_test` looks where the curve varies most, which need not be where the bounds let it move.
    """
    statistic = float(np.sum(np.linalg.lstsq(root, coefficients, 1e-12)[0] ** 2))
    df = max(added_degrees(freedoms[0], freedoms[1:].sum()), 1)
    return statistic, one_sided(statistic, df), df


def as_chi_square(pvalue: float, df: float, statistic: float) -> float:
    """The chi-square that has this p-value; or, if that is too small for a float, the `statistic` that gave it."""
    return float(special.chdtri(df, pvalue)) if pvalue > 1e-300 else statistic


def whole_degrees(reference: float) -> int:
    """The degrees of freedom of a smooth's test."""
    return max(int(np.ceil(reference - _SLACK)), 1)


def added_degrees(free: float, penalised: float) -> int:
    """Those of a likelihood ratio, from what the free and the penalised coefficients add.

    Where the latter add any, their weight was chosen from the same data, and counts as one more parameter.
    """
    if free + penalised < _SLACK:
        return 0
    return whole_degrees(free + penalised) + int(penalised >= _SLACK)


def smooth_test(problem: Problem, coefficients: Array, root: Array, indices: Array, df: int) -> tuple[float, float]:
    """The statistic and p-value that a curve is 0 on every row. `root` has a row for each of its coefficients.

    With the curve's columns X, it is Wald's statistic of f = Xb in the `df` directions in which f varies most. The
    others are all but held at 0 by the penalty, and would only make the test reject too often. For a root R, and the
    eigenvalues v and vectors w of R'X'XR, the statistic is Σ (w'R'X'Xb / v)².
    """
    root = np.asarray(np.linalg.qr(root.T, mode="r")).T  # as good a root, with no more columns than rows
    unit = np.abs(root).max() or 1.0  # whose square may not overflow
    products = problem.column_products(indices, np.c_[root, coefficients[indices]] / unit)
    variances, axes = np.linalg.eigh(products[:-1, :-1])
    if variances.size < df or not variances[-df] > 0:
        return np.nan, np.nan
    statistic = float(np.sum((products[-1, :-1] @ axes[:, -df:] / variances[-df:]) ** 2))
    return statistic, float(special.chdtrc(df, statistic))


def dropped_smooth(
    estimate: Estimate, freedoms: Array, is_dropped: Array, llf: float, null_llf: float
) -> tuple[float, float]:
    """The likelihood ratio and its degrees of freedom, for dropping coefficients of which some are penalised.

    Those count by their `freedoms`, and the larger model's `llf` gets back the penalty that it paid for them.
    """
    problem = estimate.problem
    free, penalised = (freedoms[is_dropped & kind].sum() for kind in (~problem.penalised, problem.penalised))
    paid = (problem.penalty_weights * estimate.coefficients**2)[is_dropped].sum() / 2
    return max(2 * (llf + paid - null_llf), 0.0), max(added_degrees(free, penalised), 1)
