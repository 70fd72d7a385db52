"""Hausman's test of whether the likelihood's slopes are those of the mean, which a GLM estimates under any law."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import linalg

from ..families.masses import WithMasses
from ..fitting.balance.intercept import TotalSums, matched
from ..fitting.balance.kernel import for_kernel
from ..fitting.balance.mean import expected, in_mean
from ..fitting.estimates.estimate import Estimate
from ..fitting.problems.problem import Problem
from ..fitting.problems.rows import Block
from ..fitting.sweeps.sweep import Sweep
from ..linalg.threads import product
from ..special.jet import Jet
from ..special.types import Array, Value
from .covariance import Sandwich
from .group_terms import held_values, row_scores

_SAME = 1e-9  # the variance of a difference of estimators, beside that of one, below which the two are the same


@dataclass(frozen=True)
class _QuasiScore:
    """The matching GLM's equation for the mean's predictor, (y - E[y])·μ'/V(μ), at some coefficients.

    With a point mass that is seen as such, it is the equation of the other rows alone.
    """

    problem: Problem
    coefficients: Array

    def _weights_and_mean(self, block: Block) -> tuple[Value, Jet]:
        problem, family = self.problem, self.problem.family
        variables = family.variables(problem.predictors(block, self.coefficients))
        eta = problem.on_default_link(variables)[0]
        weight = block.in_totals(family.response.slope_over_variance(eta.value) * eta.grad[0])
        if isinstance(family, WithMasses) and family.has_separate_masses:
            weight = weight * ~family.is_mass(block.y)
            problem = replace(problem, family=family.inner)
            variables = family.of_base(variables)
        return weight, expected(problem, variables)

    def terms(self, block: Block) -> tuple[Array, dict[int, Value]]:
        """Each row's term, and minus its expected derivatives in the predictors."""
        weight, mean = self._weights_and_mean(block)
        return weight * (block.y - mean.value), {j: weight * slope for j, slope in mean.grad.items()}

    def level_sums(self, block: Block) -> tuple[float, ...]:
        """Those of `TotalSums`, with the GLM's weights."""
        weight, mean = self._weights_and_mean(block)
        return tuple(block.total(weight * x) for x in (block.y, np.abs(block.y), mean.value, mean.grad[0]))

    def jacobian(self, block: Block) -> tuple[Array]:
        """Minus the expected derivative of the mean's equations in all the coefficients."""
        sweep = Sweep.raw(self.problem, self.coefficients)
        slopes = self.terms(block)[1]
        return (sweep.contract(block, {(0, j): slope for j, slope in slopes.items()})[self.problem.slices[0]],)


def _quasi_score(problem: Problem, theta: Array) -> _QuasiScore:
    """The GLM's equations at the slopes of `theta`, and at the intercept that solves its own."""

    def sums_at(theta: Array) -> TotalSums:
        return TotalSums(*problem.rows.total(_QuasiScore(problem, problem.to_raw @ theta).level_sums))

    # The weights move with the intercept, so that a last step does not square the gap.
    return _QuasiScore(problem, problem.to_raw @ matched(problem, theta, sums_at, tol=1e-10))


@dataclass(frozen=True)
class _Difference:
    """Each row's influence on the GLM's slopes less that on the likelihood's; and below those, the latter."""

    quasi: _QuasiScore
    sweep: Sweep
    from_quasi: Array
    from_scores: Array

    def __call__(self, block: Block) -> Array:
        glm = self.from_quasi @ block.designs[0] * self.quasi.terms(block)[0]
        own = self.sweep.row_scores(block, self.from_scores)
        return np.vstack([glm - own, own])

    def total(self, block: Block) -> tuple[Array]:
        return (self.from_quasi @ (block.designs[0] @ block.weighted(self.quasi.terms(block)[0])),)


def _moves_and_slopes(estimate: Estimate, posed: Problem) -> tuple[Array, Array]:
    """The moves that the mean may make; and those of them that are settled, and leave its level as it is."""
    mean = posed.slices[0]
    moves = linalg.orth(posed.holding(estimate.resting).free[mean], rcond=1e-9)
    unsettled = estimate.unsettled[mean][:, np.linalg.norm(estimate.unsettled[mean], axis=0) > 1e-3]
    level = posed.level_direction(0)[mean]
    slopes = moves @ linalg.null_space(np.vstack([level, unsettled.T]) @ moves, rcond=1e-6)
    if not slopes.size:
        raise ValueError("The mean has no slopes to test. Its level is the summary's fitted over observed total.")
    return moves, slopes


def _chi_square(gaps: Array, covariance: Array, own: Array) -> tuple[float, int]:
    """In the directions in which the two estimators differ, beside the covariance of one of them."""
    values, vectors = np.linalg.eigh(covariance)
    distinct = values > _SAME * np.trace(own) / gaps.size
    return float(np.sum((gaps @ vectors[:, distinct]) ** 2 / values[distinct])), int(distinct.sum()) or gaps.size


def _holding_influences(fits: list[Estimate], slopes: Array, block: Block) -> Block:
    """The rows of the likelihood's fit, holding what `_Difference` gives."""
    plain, glm = fits
    kernel_rows = for_kernel(plain.problem, block)
    own, other = (
        slopes.T @ fit.root[: len(slopes)] @ fit.root.T @ row_scores(fit.problem, fit.theta, rows)
        for fit, rows in ((plain, block), (glm, kernel_rows))
    )
    return replace(block, designs=(np.vstack([other - own, own]),))


def grouped_statistic(estimate: Estimate, glm: Estimate, posed: Problem, sandwich: Sandwich) -> tuple[float, int]:
    """`slopes_statistic` with random effects, against a mixed GLM. The influences are those of whole groups."""
    mean, slopes = posed.slices[0], _moves_and_slopes(estimate, posed)[1]
    rows, count = (
        posed.rows.together().transformed(partial(_holding_influences, [estimate, glm], slopes)),
        slopes.shape[1],
    )
    meat = sandwich.meat(rows, held_values, posed.free.shape[1])
    covariance = meat[:count, :count]
    for fit in (estimate, glm):
        of_priors = fit.problem.penalty_root @ fit.root @ fit.root[mean].T @ slopes
        covariance = covariance + of_priors.T @ of_priors
    return _chi_square((glm.theta[mean] - estimate.theta[mean]) @ slopes, covariance, meat[count:, count:])


def slopes_statistic(estimate: Estimate, posed: Problem, sandwich: Sandwich | None) -> tuple[float, int]:
    """Hausman's statistic between the slopes of a maximum of the likelihood and a GLM's, and its degrees of freedom.

    The GLM's are taken one scoring step from the likelihood's. The variance of the difference is that of the
    difference of the two estimators' influences. A penalty biases the likelihood's estimate as a prior of that
    precision would, and so adds to the variance.
    """
    problem, mean = estimate.problem, posed.slices[0]
    moves, slopes = _moves_and_slopes(estimate, posed)
    quasi = _quasi_score(problem, estimate.theta)
    to_raw = problem.bases[0].to_raw
    jacobian = to_raw.T @ problem.rows.total(quasi.jacobian)[0] @ problem.to_raw
    step = slopes.T @ moves @ np.linalg.pinv(moves.T @ jacobian[:, mean] @ moves, 1e-10, hermitian=True) @ moves.T
    with np.errstate(all="ignore"):
        sweep = Sweep.at(problem, estimate.theta)
    from_scores = step @ (jacobian * in_mean(problem)) @ estimate.root @ estimate.root.T
    difference = _Difference(quasi, sweep, step @ to_raw.T, from_scores)

    count = slopes.shape[1]
    meat = (sandwich or Sandwich(False)).meat(problem.rows, difference, posed.free.shape[1])
    covariance, own = meat[:count, :count], meat[count:, count:]
    if sandwich is None and _has_one_law(problem):
        covariance = _residual_variance(quasi, sweep) * step @ jacobian[:, mean] @ step.T
    if problem.is_penalised:
        of_priors = problem.penalty_root @ from_scores.T
        covariance = covariance + of_priors.T @ of_priors
    return _chi_square(problem.rows.total(difference.total)[0], covariance, own)


def _has_one_law(problem: Problem) -> bool:
    """Whether the model gives y/μ the same law on every row that is not at a point mass."""
    family = problem.family
    shapes = [j for j in family.active if j > 0 and not family.parameters[j].is_mass]
    plain = problem.link is None and problem.rows.sample.var_weights is None
    return (
        family.is_shift
        and family.response.is_multiplicative
        and plain
        and not problem.is_penalised
        and all(problem.is_constant(j) for j in shapes)
    )


def _residual_variance(quasi: _QuasiScore, sweep: Sweep) -> float:
    """Var u, for u = y/μ - 1 - s/h̄, with s a row's score and h minus its curvature in the mean's predictor.

    Where all rows share one law, this pooled variance holds the test's level under heavy tails better than a sandwich.
    """

    def sums(block: Block) -> tuple[Array, float]:
        terms = sweep.row_terms(*sweep.prepare(block))
        parts = np.array([~sweep.problem.family.is_mass(block.y), quasi.terms(block)[0], terms.grad[0]])
        return product(block.weighted(parts), parts), -block.total(terms.hess[0, 0])

    products, curvature = sweep.problem.rows.total(sums)
    count = products[0, 0]
    weights = np.array([0, 1, -count / curvature])
    return float(weights @ products @ weights / count - (weights @ products[0] / count) ** 2)
