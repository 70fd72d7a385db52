"""Slopes of any function of the predictors, by differences that suit an estimate's errors."""

from collections.abc import Callable

import numpy as np

from ...special.types import Array, Value
from .estimate import Estimate


def steps(estimate: Estimate) -> list[float]:
    """For each predictor, a change that is small beside its curvature and large beside rounding."""
    problem, sizes = estimate.problem, []
    for j, span in enumerate(problem.slices):
        spread = np.linalg.norm(estimate.root[span]) * np.sqrt(problem.rows.nobs)
        sizes.append(1e-4 if problem.is_unitless(j) or not spread else 1e-4 * spread)
    return sizes


def slopes(
    estimate: Estimate, function: Callable[[list[Value], int], Array], predictors: list[Value], count: int
) -> dict[int, Array]:
    """Each row's slope in each predictor that the law depends on, by central differences."""
    found = {}
    for j, step in enumerate(steps(estimate)):
        if j in estimate.problem.family.active:
            with np.errstate(all="ignore"):
                up = function([*predictors[:j], predictors[j] + step, *predictors[j + 1 :]], count)
                down = function([*predictors[:j], predictors[j] - step, *predictors[j + 1 :]], count)
                found[j] = (up - down) / (2 * step)
    return found
