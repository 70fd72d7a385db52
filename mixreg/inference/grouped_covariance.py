"""Robust covariances of fits with random effects, balanced or not."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..fitting.balance.kernel import embedding
from ..fitting.balance.population import average_means
from ..fitting.balance.stages import Balance
from ..fitting.estimates.estimate import Estimate
from ..fitting.estimates.fitted_effects import FittedEffects
from ..fitting.problems.rows import Block
from ..fitting.search.smoothing import design_effect
from ..fitting.sweeps.sweep import Sweep
from ..special.jet import Jet
from ..special.types import Array
from .covariance import Clustered, square_root
from .group_terms import held_values, row_scores
from .smooths import prior_root

_LEAST_LEFT = 0.05  # of 1 - h


def _at_modes(estimate: Estimate, effects: FittedEffects, moves: Array, block: Block) -> tuple[Jet, Array, Array]:
    """Each row's terms at its groups' own effects; and what some moves add to its mean's predictor, as moves × rows.

    The first of those leaves the effects as they are, and in the second their modes follow.
    """
    problem = estimate.problem
    sweep = Sweep.at(problem, estimate.theta, tabulate=False)
    terms = sweep.row_terms(*sweep.prepare(effects.added_to(block)), only=[0])
    direct = (problem.to_raw @ moves)[problem.slices[0]].T @ block.design(0)
    return terms, direct, direct + effects.through_modes(block, {0: 1.0}, moves)


def _mean_root(estimate: Estimate) -> Array:
    """Moves of the mean's coefficients alone, whose products add up to their covariance."""
    problem, mean = estimate.problem, estimate.problem.slices[0]
    return np.pad(square_root(estimate.root[mean] @ estimate.root[mean].T), ((0, problem.size - mean.stop), (0, 0)))


def _held_leverage(block: Block) -> Array:
    return np.asarray(block.designs[1])[0] * block.stands_for


def _holding_terms(plain: Estimate, total: Estimate | None, effects: FittedEffects | None, block: Block) -> Block:
    """The rows, holding their scores and any residuals from the balanced `total`; and given `effects`, leverages.

    Over a group, those add up to the trace of its information in the mean times the covariance.
    """
    terms = row_scores(plain.problem, plain.theta, block)
    if total is not None:
        terms = np.vstack([terms, block.in_totals(block.y) - average_means(total, block)[0]])
    if effects is None:
        return replace(block, designs=(terms,))
    found, direct, following = _at_modes(plain, effects, _mean_root(plain), block)
    return replace(block, designs=(terms, -found.hess[0, 0] * np.sum(direct * following, axis=0, keepdims=True)))


def _total_gradient(estimate: Estimate, block: Block) -> tuple[Array]:
    return (average_means(estimate, block)[2],)


def _clustered_root(plain: Estimate, total: Estimate | None, sandwich: Clustered, is_conservative: bool) -> Array:
    """The cluster sandwich of a maximum of the likelihood, or of the balanced `total` that was made from it.

    A group with the score s has the influence V·s. Balance adds the move d of the intercept that makes up for the
    group's residual r, and for what V·s does to the fitted total, whose gradient is G: d·(r - G'V·s)/G'd.
    """
    problem, bread = plain.problem, plain.root
    effects = FittedEffects.of(plain) if is_conservative else None
    rows = problem.rows.together().transformed(partial(_holding_terms, plain, total, effects))
    sandwich = replace(sandwich, leverage=_held_leverage if is_conservative else None)
    matrix, response = bread.T, bread
    if total is not None:
        level, (gradient,) = total.problem.level_direction(0), problem.rows.total(partial(_total_gradient, total))
        level = level / (gradient @ level)
        matrix = np.pad(matrix, (0, 1))
        matrix[-1, -1], response = 1.0, np.c_[bread - np.outer(level, gradient @ bread), level]
    meat = sandwich.meat_of(matrix, rows, held_values, problem.moves.shape[1])
    if problem.penalty_weights.any():
        own = slice(bread.shape[1])
        prior = prior_root(problem, bread, bread @ meat[own, own] @ bread.T, design_effect(problem)) @ bread
        meat[own, own] += prior.T @ prior
    return response @ square_root(meat)


def _excess_meat(estimate: Estimate, effects: FittedEffects, root: Array, block: Block) -> tuple[Array]:
    terms, _, following = _at_modes(estimate, effects, root, block)
    curvature = -terms.hess[0, 0]
    leverage = curvature * (effects.row_variances(block, {0: 1.0}) + np.sum(following**2, axis=0))
    excess = terms.grad[0] ** 2 / np.clip(1 - leverage, _LEAST_LEFT, 1) - curvature
    return (block.weighted(following * excess) @ following.T,)


def _within_groups_root(estimate: Estimate) -> Array:
    """The covariance of a mixed GLM whose rows have another spread than it says, but whose effects are as it says.

    Its information in the mean is Σ w·x·x' plus a part from the effects' prior, for each row's curvature w and its
    design x with the modes following. The meat has the row's squared slope s²/(1 - h) in place of w.
    """
    problem, mean, root = estimate.problem, estimate.problem.slices[0], _mean_root(estimate)
    (excess,) = problem.rows.total(partial(_excess_meat, estimate, FittedEffects.of(estimate), root))
    values, vectors = np.linalg.eigh(np.eye(len(excess)) + excess)
    stretch = vectors * np.sqrt(np.maximum(values, _LEAST_LEFT)) @ vectors.T
    result = estimate.root.copy()
    result[mean] = root[mean] @ stretch @ np.linalg.lstsq(root[mean], estimate.root[mean], rcond=1e-12)[0]
    return result


def grouped_root(
    estimate: Estimate, balance: Balance | None, sandwich: Clustered | None, is_conservative: bool
) -> Array:
    """A root of the covariance of `theta`. Only ``balance="glm"`` has a robust one without clusters."""
    if balance is None or balance.kind == "total":
        assert sandwich is not None
        plain = estimate if balance is None else balance.first
        root = _clustered_root(plain, None if balance is None else estimate, sandwich, is_conservative)
        is_new = estimate.problem.active & ~plain.problem.active  # a shape that balance has brought back from a limit
        return np.hstack([root, estimate.root * is_new[:, None]]) if is_new.any() else root
    first = balance.first
    root = _within_groups_root(first) if sandwich is None else _clustered_root(first, None, sandwich, is_conservative)
    return np.hstack([embedding(first.problem, estimate.problem) @ root, balance.shapes_root])
