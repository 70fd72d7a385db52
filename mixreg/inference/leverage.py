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
from ..linalg.design import dense
from ..special.jet import Jet
from ..special.types import Array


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


def _roots(to_raw: Array, weights: Callable[[Block], Array], block: Block) -> Array:
    """√w·x for each row, in some coordinates: coordinates × rows."""
    return to_raw.T @ block.design(0) * np.sqrt(weights(block))


def _gram(to_raw: Array, weights: Callable[[Block], Array], block: Block) -> tuple[Array]:
    roots = _roots(to_raw, weights, block)
    return (block.weighted(roots) @ roots.T,)


@dataclass(frozen=True)
class Leverage:
    """h = w·x'(X'WX + P)⁻¹x for one copy of each row of a block, with any sampling weight in w."""

    weights: Callable[[Block], Array]
    #: The mean's free coordinates, as coefficients; and the inverse in those.
    to_raw: Array
    inverse: Array

    @classmethod
    def of(cls, estimate: Estimate, balance: Balance | None = None) -> Leverage:
        """With EM's weights; or, given the stages of a fit whose mean is a GLM's, with those of the GLM."""
        problem, weights = estimate.problem, partial(_em_weights, estimate)
        if balance is not None and balance.kind == "glm":
            weights = partial(_glm_weights, problem, balance.first)
        mean = problem.slices[0]
        to_raw = dense(problem.bases[0].to_raw @ problem.free[mean])
        prior = problem.penalty_root[:, mean] @ problem.free[mean]
        gram = problem.rows.total(partial(_gram, to_raw, weights))[0] + prior.T @ prior
        return cls(weights, to_raw, np.linalg.pinv(gram, hermitian=True))

    def __call__(self, block: Block) -> Array:
        with np.errstate(all="ignore"):
            roots = _roots(self.to_raw, self.weights, block)
        return np.sum(roots * (self.inverse @ roots), axis=0) * (1.0 if block.sampling is None else block.sampling)
