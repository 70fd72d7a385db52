"""What a climb maximises: the log-likelihood, with any random effects integrated out, less any penalty."""

from typing import cast

import numpy as np

from ...linalg.design import Matrix
from ...special.types import Array
from ..problems.problem import Problem
from ..sweeps.sweep import Sums, row_products, sum_rows
from .laplace import Laplace
from .quadrature import Quadrature


def integrator(problem: Problem) -> Quadrature | Laplace:
    """What integrates the random effects of a problem."""
    assert problem.effects is not None
    if "integrator" not in problem.memory:
        problem.memory["integrator"] = Laplace(problem) if problem.effects.is_laplace else Quadrature(problem)
    return cast(Quadrature | Laplace, problem.memory["integrator"])


def evaluate(
    problem: Problem, theta: Array, tabulate: bool = True, *, floor: float = -np.inf, exact: bool = False
) -> Sums:
    """The likelihood at `theta`. Where it or a derivative is not finite, `llf` is -inf.

    Random effects make derivatives dear. They are then left out at or below `floor`, and the Hessian may be only good
    enough for a climb unless it is to be `exact`.
    """
    penalty = problem.penalty(theta)
    if problem.effects is None:
        sums = sum_rows(problem, theta, tabulate)
    else:
        with np.errstate(all="ignore"):
            sums = integrator(problem).sums(theta, floor + penalty, exact)
    if not problem.is_penalised or sums.llf == -np.inf:  # the penalty of such a point may be NaN
        return sums
    root = problem.penalty_root
    return Sums(sums.llf - penalty, sums.score - (root @ theta) @ root, sums.hessian - root.T @ root)


def loglike(problem: Problem, theta: Array) -> float:
    """The value of `evaluate`, with no table, no barrier and no cusp rounded off."""
    if problem.effects is None:
        return problem.loglike(problem.to_raw @ theta) - problem.penalty(theta)
    with np.errstate(all="ignore"):
        return integrator(problem).loglike(theta) - problem.penalty(theta)


def integration_error(problem: Problem) -> float:
    """By how much the last evaluation may be off, so that a step uphill can seem to fall."""
    return 0.0 if problem.effects is None else integrator(problem).error


def outer_product(problem: Problem, theta: Array) -> Matrix | None:
    """The information as the spread of independent scores, of rows or of groups; None if there are too few such."""
    if problem.effects is None:
        information = row_products(problem, theta)
    elif isinstance(groups := integrator(problem), Quadrature) and groups.has_many_groups:
        with np.errstate(all="ignore"):
            information = groups.outer_product(theta)
    else:
        return None
    return information + problem.penalty_root.T @ problem.penalty_root if problem.is_penalised else information
