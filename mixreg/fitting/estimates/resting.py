"""A monotone curve that rests on some of its bounds, and so is flat there.

Its degrees of freedom are those of the moves along those bounds. Its errors must also allow for the moves across them,
since the true curve need not be flat where the fitted one is.
"""

import numpy as np
from scipy import linalg

from ...linalg.design import Matrix
from ...special.types import Array
from ..problems.problem import Problem
from ..solvers.information import root_and_flat

_NO_SLACK = 1e-5  # standard errors
_NO_ERROR = 1e-10  # relative


def resting_bounds(bounds: Array, theta: Array, root: Array) -> Array:
    """Those of some bounds on which `theta` rests. Its covariance is `root` times its transpose."""
    errors = np.linalg.norm(bounds @ root, axis=1)
    return bounds[(bounds @ theta <= _NO_SLACK * errors) & (errors > _NO_ERROR * np.abs(root).max(initial=0.0))]


def crossings(resting: Array, root: Array) -> Array:
    """Orthonormal combinations of the columns of `root` that span its moves across some bounds."""
    loadings = resting @ root
    if not len(loadings):
        return loadings.T
    return linalg.orth(loadings.T / np.linalg.norm(loadings, axis=1), _NO_ERROR)


def root_beside_bounds(problem: Problem, theta: Array, information: Matrix) -> tuple[Array, Array]:
    """`root_and_flat`, at a maximum that may rest on some bounds.

    The score across a bound is not 0, and that ties the curve to the shapes, so much that the information need not be
    positive. So the moves across are measured with all other predictors held.
    """
    if problem.monotone:
        parts = np.where(problem.is_effect, -1, problem.owners)
        alone = root_and_flat(problem, information * (parts == parts[:, None]))[0]
        if len(resting := resting_bounds(problem.bounds, theta, alone)):
            along, flat = root_and_flat(problem.holding(resting), information)
            return np.hstack([along, alone @ crossings(resting, alone)]), flat
    return root_and_flat(problem, information)
