"""The one place where a problem's objective is chosen."""

from dataclasses import replace
from typing import cast

from ..problems.dask_rows import DaskRows
from ..problems.problem import Problem
from .objective import Objective
from .partitioned import Partitioned, integral_of
from .plain import Plain
from .restricted import Restricted


def _integral(problem: Problem) -> Objective:
    if problem.is_restricted:
        return Restricted(problem, objective_of(replace(problem, is_restricted=False)))
    return Partitioned(problem) if isinstance(problem.rows, DaskRows) else integral_of(problem)


def objective_of(problem: Problem) -> Objective:
    """An integral is kept with its problem, since each of its evaluations starts from the modes of the last."""
    if not (problem.shifted or problem.is_restricted):
        return Plain(problem)
    if "objective" not in problem.memory:
        problem.memory["objective"] = _integral(problem)
    return cast(Objective, problem.memory["objective"])
