"""Rows whose frequencies average less than 1, as when they were scaled to add up to 1.

A search judges ties, edges and limits by fixed differences in log-likelihood, which suppose that a row counts about
once. For lighter rows every difference looks like a tie. But a common factor in the frequencies only multiplies the
log-likelihood, with any penalty or barrier. So the search runs on frequencies that average 1, and is scaled back.
"""

from dataclasses import replace

from ..problems.problem import Problem
from ..solvers.runs import Run
from ..sweeps.sweep import Sums

_LIGHT = 0.99  # a mean frequency that is below 1 by more than rounding


def has_light_rows(problem: Problem) -> bool:
    """Never with random effects, where the frequencies weigh the rows against the effects, and so are no factor."""
    return not problem.shifted and problem.rows.nobs < _LIGHT * problem.rows.count


def with_unit_rows(problem: Problem) -> Problem:
    """The problem with its frequencies scaled to average 1."""
    rows = problem.rows
    return replace(problem, rows=rows.reweighted(rows.count / rows.nobs))


def scaled_back(end: Run, problem: Problem) -> Run:
    """A run in `with_unit_rows(problem)`, as the same run on the rows of `problem`."""
    factor = problem.rows.nobs / problem.rows.count
    llf, score, hessian = end.sums
    return replace(
        end,
        problem=replace(end.problem, rows=problem.rows),
        sums=Sums(factor * llf, factor * score, factor * hessian),
        step=end.step._replace(decrement=factor * end.step.decrement),
        history=[factor * height for height in end.history],
        bounded_llf=factor * end.bounded_llf,
    )
