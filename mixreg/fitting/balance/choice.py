"""The one way in to a balanced fit."""

from ..estimates.estimate import Estimate
from ..estimates.fitted_effects import FittedEffects
from ..problems.problem import Problem
from ..solvers.runs import Settings
from .grouped import balanced_with_effects
from .kernel import balanced_as_mixed_glm
from .stages import Balance, balanced


def balanced_fit(
    problem: Problem, kind: str | None, settings: Settings, plain: Estimate | None
) -> tuple[Estimate, Balance | None, FittedEffects]:
    """The estimate with that kind of balance, its stages, and the groups' own effects.

    `plain` is the maximum of the likelihood, which only "glm" does without.
    """
    if plain is not None:
        problem = problem.with_smoothing(plain.problem.smoothing)
        if kind is None:
            return plain, None, FittedEffects.of(plain)
        if problem.shifted:
            return balanced_with_effects(problem, plain, settings)
    elif problem.shifted:
        return balanced_as_mixed_glm(problem, settings)
    estimate, stages = balanced(problem, settings, plain)
    return estimate, stages, FittedEffects.of(estimate)
