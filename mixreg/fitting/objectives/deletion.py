"""What one observation adds to the score of a likelihood with random effects: the gradient of log p(y | the others).

Its score at the fitted effects is no guide in a small group, whose effects have moved to fit it.
"""

from dataclasses import replace

import numpy as np

from ...special.types import Array
from ..problems.problem import Problem
from ..problems.rows import MemoryRows
from .laplace import Laplace
from .modes import Mode
from .quadrature import Quadrature

_SMALL = 8  # rows in a group
_STEP = 1e-3  # standard errors


def deletion_scores(problem: Problem, theta: Array, moves: Array) -> Array:
    """That gradient along some moves of about a standard error, as rows × moves. It is NaN where it is not computed."""
    if problem.rows.sample.sampling is not None:
        block = problem.rows.in_memory("A row's influence")
        unsampled = deletion_scores(replace(problem, rows=MemoryRows(block.unsampled())), theta, moves)
        return unsampled * np.asarray(block.sampling)[:, None]
    if problem.effects.is_laplace:
        return _by_laplace(problem, theta, moves)
    return _by_quadrature(problem, theta) @ moves


def _by_quadrature(problem: Problem, theta: Array) -> Array:
    """For the rows of small groups: their group's score, less that of a copy of the group which lacks the row."""
    block = problem.rows.in_memory("A random effect")
    assert block.members is not None
    codes = block.members[0]
    sizes = np.bincount(codes)
    scores = np.full((codes.size, problem.size), np.nan)
    if not (rows := np.flatnonzero(sizes[codes] <= _SMALL)).size:
        return scores
    # Copy k holds the rows of the group of rows[k].
    lengths, first = sizes[codes[rows]], (np.cumsum(sizes) - sizes)[codes[rows]]
    copies = np.repeat(np.arange(rows.size), lengths)
    within = np.arange(copies.size) - (np.cumsum(lengths) - lengths)[copies]
    members = np.argsort(codes, kind="stable")[first[copies] + within]
    weights = block.weighted(1.0)
    removed = np.minimum(weights[rows], 1.0)
    left = weights[members] - (members == rows[copies]) * removed[copies]

    scores[rows] = Quadrature(problem).by_group(theta).scores[codes[rows]]
    if (kept := left > 0).any():
        lacking = replace(block.take(members[kept]), members=copies[None, kept], weights=left[kept])
        effects = replace(problem.effects, levels=(rows.size,))
        scores[rows] -= Quadrature(replace(problem, rows=MemoryRows(lacking), effects=effects)).by_group(theta).scores
    scores[rows] /= removed[:, None]
    return scores


def _log_predictive(mode: Mode) -> Array:
    """Laplace's approximation to log p(y | the others), for one observation of each row.

    With g and W its slopes and curvatures in the shifted predictors, and V the covariance of those given all the rows,
    their covariance given the others is C = (I - VW)⁻¹V, and

        log p = ℓ - g'Cg/2 + log det(I - VW)/2.
    """
    joint = mode.joint
    copies = np.maximum(joint.block.weighted(1.0), 1.0)
    terms = joint.shifting.terms(joint.shifts(mode.u)[:, None], shifted_only=True)
    slopes = np.vstack([terms.grad[j] for j in joint.shifting.shifted]).T / copies[:, None]
    solved = mode.row_solutions()
    covariances = np.einsum("jcn,kcn->njk", joint.loadings, solved)
    left = np.eye(len(solved)) - covariances @ np.moveaxis(mode.weights / copies, -1, 0)
    determinants = np.linalg.det(left)
    left[~(determinants > 0)] = np.eye(len(solved))  # the others alone have no such mode
    squares = np.einsum("nj,njk,nk->n", slopes, np.linalg.solve(left, covariances), slopes)
    logs = terms.value[0] / copies - squares / 2 + np.log(determinants) / 2
    return logs * copies / joint.block.weighted(1.0)


def _by_laplace(problem: Problem, theta: Array, moves: Array) -> Array:
    """By central differences, so that it does not depend on which moves span the parameters."""
    values = np.full((problem.rows.count, 2 * moves.shape[1]), np.nan)
    modes = Laplace(problem).modes_around(theta, _STEP * np.hstack([moves, -moves]))
    if next(modes) is not None:
        for k, mode in enumerate(modes):
            if mode is not None:
                values[:, k] = _log_predictive(mode)
    ahead, behind = np.hsplit(values, 2)
    return (ahead - behind) / (2 * _STEP)
