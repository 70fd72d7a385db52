"""Satterthwaite's degrees of freedom, which allow for the error in a REML fit's own variances.

Let V(ψ) be the covariance of the mean's coefficients, and A that of the other parameters ψ. A contrast c has

    df = 2·(c'Vc)² / g'Ag,    where g is the gradient of c'V(ψ)c.

With G_k the derivative of V along the columns of a root of A, g'Ag = Σ (c'G_k·c)².
"""

import numpy as np

from ..fitting.estimates.estimate import Estimate
from ..fitting.objectives.choice import objective_of
from ..fitting.objectives.restricted import Restricted
from ..special.types import Array

#: Degrees of freedom at which t is the normal.
MANY = 1e10


def covariance_slopes(estimate: Estimate) -> Array:
    """The G_k, in the user's coefficients."""
    problem, objective = estimate.problem, objective_of(estimate.problem)
    assert isinstance(objective, Restricted)
    to_raw = problem.bases[0].to_raw
    moves = np.linalg.qr((estimate.root * ~problem.mask(lambda j: j == 0)[:, None]).T[:, objective.others], mode="r")
    whole = np.zeros((len(moves), problem.size))
    whole[:, objective.others] = moves
    slopes = [to_raw @ objective.covariance_slope(estimate.theta, move) @ to_raw.T for move in whole if move.any()]
    return np.reshape(slopes, (len(slopes), *to_raw.shape))


def degrees(slopes: Array, contrasts: Array, variances: Array) -> Array:
    """Those of each row of `contrasts`, whose first columns are the mean's."""
    of_mean = contrasts[:, : slopes.shape[1]]
    spreads = np.sum(np.sum(of_mean @ slopes * of_mean, axis=2) ** 2, axis=0)
    with np.errstate(all="ignore"):
        return np.where(spreads == 0, MANY, np.fmin(2 * variances**2 / spreads, MANY))


def joint_degrees(slopes: Array, contrasts: Array, root: Array) -> float:
    """The denominator's for an F test, given a root of the contrasts' covariance.

    Each of their q principal axes has its own ν. F has the mean E/q, for E = Σ ν/(ν - 2), and so df = 2E/(E - q).
    """
    axes, lengths, _ = np.linalg.svd(root, full_matrices=False)
    kept = lengths > 1e-8 * lengths.max(initial=0.0)
    each = degrees(slopes, axes[:, kept].T @ contrasts, lengths[kept] ** 2)
    if each.size < 2 or each.min() <= 2:
        return float(each.min(initial=MANY))
    return float(2 + each.size / np.sum(1 / (each - 2)))
