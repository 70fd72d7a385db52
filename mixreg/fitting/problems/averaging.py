"""A problem averaged over its random effects, whose rows are then independent.

The standard deviation s that the effects give a predictor on each row becomes a further predictor. Its design is the
gradient of s in the effects' parameters, since s is that gradient times the parameters.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...families.averaged import OverEffects
from ...special.types import Array
from .problem import Problem
from .rows import Block


def averaged_family(problem: Problem) -> OverEffects:
    """The problem's family, with a further predictor for the standard deviation of each that has random effects."""
    return OverEffects(problem.family, problem.link, tuple(problem.effects.predictors), reached=problem.family.reached)


def averaged_problem(problem: Problem) -> Problem:
    """It has the same coordinates, and takes the rows that `with_effect_sds` gives."""
    return Problem(averaged_family(problem), problem.rows, problem.all_bases)


def with_effect_sds(problem: Problem, coefficients: Array, block: Block) -> Block:
    """The rows, with a further design for each predictor that has random effects."""
    effects = problem.effects
    factor = effects.factor(coefficients[problem.effect_slice])
    whitened = effects.whitener.T @ block.effect_design
    rows, columns = effects.entries
    designs = []
    for j in effects.predictors:
        loadings = effects.loadings(factor, block, j)
        directions = loadings / np.maximum(np.linalg.norm(loadings, axis=0), 1e-300)
        is_own = effects.parameter_predictors == j
        designs.append(whitened[rows[is_own]] * directions[columns[is_own]])
    return replace(block, designs=(*block.designs, *designs))
