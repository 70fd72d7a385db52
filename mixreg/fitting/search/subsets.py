"""Starts for tails so heavy that the location can follow any large part of the rows, and leave the rest as outliers.

The likelihood then has a maximum for each such part. Least squares on a few random rows lies near one or another.
"""

from functools import cached_property

import numpy as np

from ...linalg.design import dense
from ...special.types import Array
from ..problems.problem import Problem
from ..solvers.runs import Run
from .ranking import DISTINCT

_ROWS_EACH = 2, 7  # in a subset, for each coefficient
_APART = 3.0  # standard errors between the locations of two maxima, from which they tell different stories


class Subsets:
    """Fits of the mean to some rows of the sample. They are drawn in an order that the rows' own plays no part in."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.block = problem, problem.rows.sample

    @cached_property
    def _order(self) -> Array:
        return np.lexsort((*np.asarray(self.block.design(0)), self.block.y))

    @cached_property
    def _design(self) -> Array:
        return self.problem.bases[0].written_out(self.block.design(0))[self._order]

    @cached_property
    def _target(self) -> Array:
        block = self.block
        return (block.y if block.offset is None else block.y - block.offset)[self._order]

    def _fitted(self, rows: Array, centre: Array) -> Array:
        """The mean's coordinates. What the rows leave open stays at `centre`."""
        design = self._design[rows]
        return centre + np.linalg.lstsq(design, self._target[rows] - design @ centre)[0]

    def trimmed(self, centre: Array, rng: np.random.Generator) -> Array:
        """Least trimmed squares: fit a few rows, then again and again the half that fits best."""
        count, width = self._design.shape
        rows = rng.permutation(count)[: width + 1]
        for _ in range(5):
            mean = self._fitted(rows, centre)
            rows = np.argsort(np.abs(self._target - self._design @ mean), kind="stable")[: (count + width + 1) // 2]
        return mean

    def drawn(self, centre: Array, rng: np.random.Generator) -> Array:
        """Least squares on a few random rows for each coefficient."""
        count, width = self._design.shape
        size = min(rng.choice(_ROWS_EACH) * width, (count + width + 1) // 2)
        return self._fitted(rng.permutation(count)[:size], centre)


def lacks_moment(end: Run, order: int) -> bool:
    """Whether it has fitted a real response a tail with no mean, for an `order` of 1, or with no variance, for 2."""
    problem = end.problem
    if problem.family.traits.spikes is None or not problem.bases[0].size or problem.link is not None:
        return False
    law = problem.law(problem.rows.sample, problem.to_raw @ end.theta)
    return not np.isfinite(law.mean() if order == 1 else law.var()).all()


def rivals(best: Run, runs: list[Run]) -> list[Run]:
    """The other maxima whose locations lie well apart from that of `best`, from the highest down."""
    mean = best.problem.slices[0]
    information = -dense(best.sums.hessian[mean, mean])
    found = [best]
    for end in sorted(runs, key=lambda run: run.llf, reverse=True):
        gap = (end.theta - best.theta)[mean]
        is_distinct = end.llf < found[-1].llf - DISTINCT and gap @ information @ gap > _APART**2
        if is_distinct and end.problem is best.problem and end.is_interior_maximum():
            found.append(end)
    return found[1:]
