"""From a sample's maximum towards that of very many rows, by way of a larger sample.

The maximum of m rows out of n lies about k·n/(2m) below the true one in log-likelihood, for k parameters. From a few
thousand rows out of a million, that is too far for Newton's method to be quadratic, and costs up to six passes. From a
tenth of the rows, it costs three.
"""

from dataclasses import replace

from ...special.types import Array
from ..problems.problem import Problem
from ..problems.rows import MemoryRows
from ..solvers.driver import interior_run
from ..solvers.progress import longest_move
from ..solvers.runs import Settings

_SHARE = 10  # rows for each one in the larger sample
_WORTH_IT = 8  # times the rows of the first sample
_SHORT = 0.1  # the longest last step, in any unitless coordinate
_SETTINGS = Settings(maxiter=8, tol=5e-5)  # a gain smaller than its own sampling error


def warmed_up(problem: Problem, starts: list[Array]) -> list[Array]:
    """Each start, moved to the larger sample's maximum if it plainly leads to one."""
    rows, size = problem.rows, problem.rows.count // _SHARE
    if not isinstance(rows, MemoryRows) or problem.shifted or size < _WORTH_IT * rows.sample.y.size:
        return starts
    if rows.sample.is_coded:  # least squares on all the rows knows a rare level better than any sample does
        return starts
    larger = replace(problem, rows=MemoryRows(rows.sample_of(size)))
    return [_moved(larger, start) for start in starts]


def _moved(larger: Problem, start: Array) -> Array:
    end = interior_run(larger, start, _SETTINGS)
    if end is None or not end.converged or end.step.upward is not None or end.is_spike():
        return start
    if end.heads_for_a_limit():
        return start
    # A long last step is on a plateau, such as that of a rare level whose few rows in the sample are all 0.
    return end.step.taken(end.theta, 1.0) if longest_move(larger, end.step.delta) < _SHORT else start
