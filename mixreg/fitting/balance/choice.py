"""The one way in to a balanced fit."""

from ..estimates.estimate import Estimate
from ..estimates.fitted_effects import FittedEffects
from ..problems.problem import Problem
from ..solvers.runs import Settings
from .grouped import balanced_with_effects
from .kernel import balanced_as_mixed_glm, kernel_problem, mixed_glm
from .stages import Balance, balanced, glm_estimate, glm_problem


def first_problem(problem: Problem, kind: str | None) -> Problem:
    """That of the stage which gives the mean's slopes."""
    if kind != "glm":
        return problem
    return kernel_problem(problem) if problem.shifted else glm_problem(problem)


def balanced_fit(
    problem: Problem, kind: str | None, settings: Settings, first: Estimate | None
) -> tuple[Estimate, Balance | None, FittedEffects]:
    """The estimate with that kind of balance, its stages, and the groups' own effects.

    `first` is the estimate of `first_problem`. That of a GLM can be left out.
    """
    if first is None:
        first = mixed_glm(problem, settings) if problem.shifted else glm_estimate(problem, settings)
    if kind != "glm":
        problem = problem.with_smoothing(first.problem.smoothing)
    if kind is None:
        return first, None, FittedEffects.of(first)
    if problem.shifted:
        return (balanced_as_mixed_glm if kind == "glm" else balanced_with_effects)(problem, first, settings)
    estimate, stages = balanced(problem, settings, first, kind)
    return estimate, stages, FittedEffects.of(estimate)
