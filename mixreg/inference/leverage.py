"""How far each row pulls its own fitted mean: the diagonal of the hat matrix of the mean's weighted least squares."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..fitting.balance.stages import Balance, glm_rows, glm_weights
from ..fitting.estimates.estimate import Estimate
from ..fitting.problems.problem import Problem
from ..fitting.problems.rows import Block
from ..fitting.solvers.em import wls_weights
from ..linalg.arrow import Arrow
from ..linalg.design import Matrix, congruent, dense, squared_lengths, weighted_product
from ..special.jet import Jet
from ..special.types import Array

_FLAT = 1e-15  # an eigenvalue, as a share of the greatest, that counts as 0


def _em_weights(estimate: Estimate, block: Block) -> Array:
    problem = estimate.problem
    return wls_weights(problem, block, problem.predictors(block, estimate.coefficients)).weights[0, 0]


def _glm_weights(problem: Problem, glm: Estimate, block: Block) -> Array:
    """μ'²/V(μ), as in Fisher's scoring."""
    eta, *known = glm.problem.predictors(glm_rows(problem.family, block), glm.coefficients)
    linked = glm.problem.on_default_link([Jet.variable(eta, 0)])[0]
    mean = glm.problem.family.expected([linked, *known])
    per_slope = problem.family.response.slope_over_variance(linked.value) * linked.grad[0]
    return np.abs(per_slope * mean.grad[0]) * glm_weights(problem.family, block)


def _gram(weights: Callable[[Block], Array], block: Block) -> tuple[Matrix]:
    return (weighted_product(block.design(0), block.weighted(weights(block)), block.design(0)),)


def _gram_in(to_raw: Array, weights: Callable[[Block], Array], block: Block) -> tuple[Array]:
    """In orthonormal coordinates, where columns that are all but collinear keep their digits."""
    roots = to_raw.T @ block.design(0) * np.sqrt(weights(block))
    return (block.weighted(roots) @ roots.T,)


def _inverse_root(gram: Array) -> Array:
    values, vectors = np.linalg.eigh(gram)
    is_kept = values > _FLAT * values.max(initial=0.0)
    return vectors[:, is_kept] / np.sqrt(values[is_kept])


@dataclass(frozen=True)
class Leverage:
    """h = w·x'(X'WX + P)⁻¹x for one copy of each row of a block, with any sampling weight in w."""

    weights: Callable[[Block], Array]
    #: Coefficients, in sets of columns whose products with their transposes add up to the inverse.
    roots: tuple[Matrix, ...]

    @classmethod
    def of(cls, estimate: Estimate, balance: Balance | None = None) -> Leverage:
        """With EM's weights; or, given the stages of a fit whose mean is a GLM's, with those of the GLM."""
        problem, weights = estimate.problem, partial(_em_weights, estimate)
        if balance is not None and balance.kind == "glm":
            weights = partial(_glm_weights, problem, balance.first)
        mean = problem.slices[0]
        to_raw = problem.bases[0].to_raw @ problem.moves[mean]
        prior = problem.penalty_root[:, mean] @ problem.moves[mean]
        if not problem.bases[0].disjoint or problem.bases[0].ill_conditioned:
            gram = problem.rows.total(partial(_gram_in, dense(to_raw), weights))[0] + prior.T @ prior
            return cls(weights, (to_raw @ _inverse_root(gram),))
        gram = congruent(to_raw, problem.rows.total(partial(_gram, weights))[0]) + prior.T @ prior
        arrow = Arrow.of(gram, problem.disjoint_moves & (gram.diagonal() > _FLAT * gram.diagonal().max()))
        return cls(weights, (to_raw @ arrow.disjoint_directions(), to_raw @ arrow.extended(_inverse_root(arrow.small))))

    def __call__(self, block: Block) -> Array:
        with np.errstate(all="ignore"):
            weights = self.weights(block) * block.stands_for
        return weights * sum(squared_lengths(root, block.design(0)) for root in self.roots)
