"""A problem averaged over its random effects, whose rows are then independent.

The standard deviation s that the effects give a predictor on each row becomes a further predictor. Its design is the
gradient of s in the effects' parameters, since s is that gradient times the parameters.
"""

from __future__ import annotations

from ...families.averaged import OverEffects
from .problem import Problem


def averaged_family(problem: Problem) -> OverEffects:
    """The problem's family, with a further predictor for the standard deviation of each that has random effects."""
    return OverEffects(problem.family, problem.link, tuple(problem.effects.predictors), reached=problem.family.reached)


