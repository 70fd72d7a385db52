"""The one place where a problem's objective is chosen."""

from typing import cast

from ..problems.problem import Problem
from .laplace import Laplace
from .objective import Objective
from .plain import Plain
from .quadrature import Quadrature


def objective_of(problem: Problem) -> Objective:
    """An integral is kept with its problem, since each of its evaluations starts from the modes of the last."""
    if not problem.shifted:
        return Plain(problem)
    if "objective" not in problem.memory:
        problem.memory["objective"] = Laplace(problem) if problem.effects.is_laplace else Quadrature(problem)
    return cast(Objective, problem.memory["objective"])
