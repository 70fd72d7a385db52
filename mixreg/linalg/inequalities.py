"""The shortest vector that meets some linear inequalities."""

import numpy as np
from scipy import optimize

from ..special.types import Array

_IDLE = 1e-11  # the length of a row, beside the longest, that only rounding has left


def shortest_above(matrix: Array, floors: Array) -> Array | None:
    """The shortest x with ``matrix @ x >= floors``; None if there is none. Rows of zeros are passed over.

    This is Lawson and Hanson's least-distance programme: with u ≥ 0 the least-squares solution of G'u = 0 and h'u = 1,
    x is G'u / (1 - h'u). The rows need not be independent.
    """
    lengths = np.linalg.norm(matrix, axis=1)
    is_live = lengths > _IDLE * lengths.max(initial=0.0)
    rows, floors = matrix[is_live] / lengths[is_live, None], floors[is_live] / lengths[is_live]
    if not (unit := floors.max(initial=0.0)) > 0:
        return np.zeros(matrix.shape[1])
    system, target = np.vstack([rows.T, floors / unit]), np.r_[np.zeros(matrix.shape[1]), 1.0]
    residual = system @ optimize.nnls(system, target, maxiter=100 * len(rows))[0] - target
    return -unit * residual[:-1] / residual[-1] if residual[-1] < -1e-14 else None
