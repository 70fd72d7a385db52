"""From the information to a covariance, over the directions that the data settle."""

import numpy as np

from ...linalg.arrow import Arrow
from ...linalg.design import Matrix
from ...special.types import Array
from ..problems.problem import Problem
from .newton import scaled_spectrum

_IDLE = 1e-200  # a row: a level with less information than this has none
_FLAT = 1e-12  # an eigenvalue of the scaled information below which its direction is not settled


def root_and_flat(problem: Problem, information: Matrix) -> tuple[Array, Array]:
    """A root of the information's inverse over the moves that it informs; and unit columns for those it does not."""
    allowed = problem.moves.T @ information @ problem.moves
    if problem.is_sparse:
        arrow = Arrow.of(allowed, problem.disjoint_moves & (allowed.diagonal() > _IDLE * problem.rows.nobs))
        scale = np.sqrt(np.maximum(np.abs(allowed.diagonal()[arrow.rest]), 1e-300))
        values, vectors = np.linalg.eigh(arrow.small / scale / scale[:, None])
        moves = problem.moves @ arrow.extended(vectors / scale[:, None])
        of_disjoint = (problem.moves @ arrow.disjoint_directions()).toarray()
    else:
        values, vectors, scale = scaled_spectrum(allowed)
        moves = problem.free / scale @ vectors
        of_disjoint = np.empty((problem.size, 0))
    informed = values > _FLAT
    flat = moves[:, ~informed] / np.linalg.norm(moves[:, ~informed], axis=0)
    return np.hstack([of_disjoint, moves[:, informed] / np.sqrt(values[informed])]), flat
