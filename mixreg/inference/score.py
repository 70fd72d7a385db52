"""Rao's score test, from the fit under the null hypothesis alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from ..fitting.estimates.estimate import Estimate
from ..fitting.objectives.choice import objective_of
from ..fitting.problems.basis import CollinearError, orthonormal_basis
from ..fitting.problems.problem import Problem
from ..fitting.problems.rows import MemoryRows
from ..fitting.solvers.newton import scaled_spectrum
from ..linalg.design import Design, Matrix, dense, stacked
from ..special.types import Array
from .covariance import Sandwich, likelihood_scores, square_root
from .joint import check_level, chi2_statistic


def _covariance_root(problem: Problem, null: Estimate, hessian: Matrix) -> tuple[Array, str]:
    """A root of the inverse information of `problem` at the fit under the null, and which information that is."""
    free, kind = problem.free, "observed information"
    values, vectors, scale = scaled_spectrum(-free.T @ hessian @ free)
    if null.outer_product or values[0] < -1e-9:  # far from the maximum, the likelihood need not be concave
        if (products := objective_of(problem).outer_product(null.theta)) is None:
            raise ValueError(
                "The likelihood is not concave at the fit under the null, so it has no score test. Use lr_test."
            )
        values, vectors, scale = scaled_spectrum(free.T @ products @ free)
        kind = "outer product of scores"
    is_informed = values > 1e-12
    return (free / scale @ vectors)[:, is_informed] / np.sqrt(values[is_informed]), kind


def score_statistic(
    full: Problem, null: Estimate, sandwich: Sandwich | None, clusters: Sequence[int]
) -> tuple[float, int, str]:
    """The statistic of the constraints that `null` adds to `full`, its degrees of freedom, and its information.

    If the null fit lies at a limit, this is the test within the limiting model.
    """
    limiting = full.at(null.problem.family.reached)
    if limiting is None or limiting.free.shape[1] <= null.problem.free.shape[1]:
        raise ValueError("The fit under the null lies at a limit where the constraints have no score. Use lr_test.")
    if limiting.family.traits.hard_edge is not None:
        raise ValueError("The fit under the null rests on the edge of the data, where it has no score. Use lr_test.")
    if np.any(null.problem.tied[full.effect_slice] & ~full.tied[full.effect_slice]):
        raise ValueError("The score of a random effect's standard deviation is always 0 at 0. Use lr_test.")
    if null.vanished.any():  # test within the model that lacks those effects
        picks = np.eye(full.size)[null.vanished]
        zeros = np.zeros(np.count_nonzero(null.vanished))
        limiting = limiting.constrained(picks, zeros)
        null = replace(null, problem=null.problem.constrained(picks, zeros))
    if len(resting := null.resting):  # and within that whose curves are flat where these are
        limiting, null = limiting.holding(resting), replace(null, problem=null.problem.holding(resting))
    free, sums = limiting.free, objective_of(limiting).evaluate(null.theta, exact=True)
    root, kind = _covariance_root(limiting, null, sums.hessian)
    tested = free @ linalg.null_space(null.problem.free.T @ free, rcond=1e-8)
    # In coordinates of unit information, the part of the score that the constraints hold back.
    directions = root @ np.linalg.qr(root.T @ tested)[0]
    score, df = sums.score @ directions, tested.shape[1]
    if sandwich is None:
        return float(score @ score), df, kind
    meat = sandwich.meat_of(directions.T, *likelihood_scores(limiting, null.theta), full.free.shape[1])
    value = chi2_statistic(score, square_root(meat), clusters, "The score test")
    if len(clusters) == 2 and not np.isnan(value):  # with one kind of cluster, it rejects too seldom if anything
        check_level(df, clusters, "The score test")
    return value, df, "sandwich"


def widened(problem: Problem, estimate: Estimate, extra: Design) -> tuple[Problem, Estimate]:
    """The problem with more columns for the mean, and the estimate as its point with their coefficients at 0."""
    if not np.isfinite(extra).all():
        raise ValueError("exog_extra must be finite on every row of the fit.")
    block = problem.rows.in_memory("exog_extra")
    indices = [problem.bases[0].size] * len(extra)
    rows = MemoryRows(replace(block, designs=(stacked([block.design(0), extra]), *block.designs[1:])))
    try:
        basis = orthonormal_basis(rows, 0, problem.bases[0].priors)
        full = replace(problem, rows=rows, bases=(basis, *problem.bases[1:]), constraints=None)
    except CollinearError:
        raise ValueError("exog_extra is collinear with the model's columns. Drop what the model already has.") from None
    if problem.constraints is not None:
        matrix, values = problem.constraints
        full = full.constrained(np.insert(matrix @ problem.from_raw, indices, 0, axis=1) @ full.to_raw, values)
    null = full.constrained(dense(full.to_raw[indices[0] : indices[0] + len(extra)]), np.zeros(len(extra)))
    limiting = null.at(estimate.problem.family.reached)
    assert limiting is not None
    theta, root = (
        full.from_raw @ np.insert(problem.to_raw @ x, indices, 0, 0) for x in (estimate.theta, estimate.root)
    )
    return full, replace(estimate, problem=limiting, theta=theta, root=root)
