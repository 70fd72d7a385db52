"""A starting point from shapes on their natural scale."""

from collections.abc import Hashable, Mapping

import numpy as np

from ...special.types import Array
from ..problems.problem import Problem
from ..sweeps.least_squares import least_squares
from .starts import default_starts


def start_at_shapes(problem: Problem, given: Mapping[Hashable, float], names: list[str]) -> Array | None:
    """The default start, with each shape that is `given` at that value on every row, and any coefficients as given.

    None if a shape is at a limit, which means the default starts.
    """
    family = problem.family
    shapes = {parameter.name: j for j, parameter in enumerate(family.parameters) if j}
    if unknown := [name for name in given if name not in shapes and name not in names]:
        raise ValueError(f"start_params names {unknown}, but the shapes are {list(shapes)} and the params {names}.")
    with np.errstate(all="ignore"):
        theta = default_starts(problem, least_squares(problem))[0]
        before = problem.levels(theta)
        for name, j in shapes.items():
            if name not in given:
                continue
            level = family.parameters[j].predictor(np.float64(given[name]))
            if np.isnan(level) and not np.isnan(given[name]):
                raise ValueError(f"start_params has {name} = {given[name]:g}, which is outside that shape's range.")
            theta = problem.with_constant_shape(theta, j, level)
    if not np.isfinite(theta).all():
        return None
    for j, parameter in enumerate(family.parameters):
        if j and parameter.has_unit:  # a drift adds to the mean, so the location makes room for it
            theta -= (problem.levels(theta)[j] - before[j]) * problem.level_direction(0)
    coefficients = problem.to_raw @ theta
    return problem.from_raw @ np.array([given.get(name, x) for name, x in zip(names, coefficients, strict=True)])
