"""With many rows, the simpler problem is a sample of them.

The maximum of m rows out of n lies about k·n/(2m) below the true one in log-likelihood, for k parameters. From a few
thousand rows out of a million, that is too far for Newton's method to be quadratic, and costs up to six passes. From a
tenth of the rows, it costs three. So each maximum of the sample is first followed to that of a larger one.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...linalg.design import CodedDesign
from ...special.types import Array
from ..objectives.quadrature import roughly_integrated
from ..problems.basis import INTERCEPT, NO_COLUMNS
from ..problems.problem import Problem
from ..problems.rows import SAMPLE_ROWS, Block, MemoryRows
from ..solvers.barriers import followed
from ..solvers.progress import longest_move
from ..solvers.runs import Run, Settings
from .simpler import Simpler
from .starts import Start, default_starts, just_inside

_SAMPLE_FIRST_FROM = 4  # with this many times the rows of the sample, search on the sample first
_ROWS_EACH = 15  # for each coefficient: with fewer, least squares is too rough a guide to hold the mean at
_LEAST_LEVELS = 50  # in a sample of whole groups
_STRETCH = 25  # neighbouring levels of a series
_SETTINGS = Settings(maxiter=60, tol=1e-8, margin=10.0)  # a mode further behind on the sample is not worth all the rows

# The larger sample:
_SHARE = 10  # rows for each one in it
_WORTH_IT = 8  # times the rows of the first sample
_SHORT = 0.1  # the longest last step, in any unitless coordinate
_LARGER_SETTINGS = Settings(maxiter=8, tol=5e-5)  # a decrement smaller than its own sampling error


@dataclass(frozen=True)
class Sampled(Simpler):
    """A problem on a sample of its rows.

    No sample can fit a factor with many levels. So a coded mean is held at least squares, but for its level.
    With random effects, the sample is of whole levels of the largest grouping.
    """

    #: The least-squares point of the whole problem.
    fitted: Array

    @staticmethod
    def pays(problem: Problem) -> bool:
        rows = problem.rows
        if problem.shifted:
            return not rows.sample.is_coded and _sampled_share(problem) < 1 / _SAMPLE_FIRST_FROM
        if isinstance(rows.sample.designs[0], CodedDesign) and not _can_hold_mean(problem):
            return False
        return not isinstance(rows, MemoryRows) or rows.count > _SAMPLE_FIRST_FROM * rows.sample.y.size

    @property
    def _holds_mean(self) -> bool:
        return isinstance(self.whole.rows.sample.designs[0], CodedDesign)

    @cached_property
    def problem(self) -> Problem:
        whole, sample = self.whole, self.whole.rows.sample
        if whole.shifted:
            return _on_some_groups(whole)
        if not self._holds_mean:
            return replace(whole, rows=MemoryRows(sample))
        has_level = whole.bases[0].constant is not None
        offset = whole.predictors(sample, whole.to_raw @ self.fitted)[0]
        design = None if has_level else np.empty((0, sample.y.size))
        rows = MemoryRows(sample.with_mean(design, offset))
        small = Problem(whole.family, rows, (INTERCEPT if has_level else NO_COLUMNS, *whole.bases[1:]), whole.link)
        if whole.constraints is None:
            return small
        matrix, values = whole.constraints
        of_shapes = np.abs(matrix[:, whole.slices[0]]).max(axis=1) < 1e-13
        matrix = np.pad(matrix[of_shapes, whole.slices[0].stop :], ((0, 0), (small.bases[0].size, 0)))
        return small.constrained(matrix, values[of_shapes]) if of_shapes.any() else small

    def settings(self, of_whole: Settings) -> Settings:
        return _SETTINGS

    def least_squares(self) -> Array:
        return self.down(self.fitted)

    def starts(self, maxima: list[Run], to_beat: float) -> list[Start]:
        """All in the whole family, since more rows may not lie at the sample's limits."""
        default = default_starts(self.problem, self.least_squares())[0]
        thetas = [self._up(just_inside(end.problem, end.theta, self.problem, default)) for end in maxima]
        if (larger := self._larger_sample()) is not None:
            thetas = [_nearby_maximum(larger, theta) for theta in thetas]
        return [Start(self.whole, theta) for theta in thetas]

    def _larger_sample(self) -> Problem | None:
        whole = self.whole
        rows = self.whole.rows
        size = self.whole.rows.count // _SHARE
        if whole.shifted:  # all the rows, with a rough integral; a discrete response's peaks are broad enough for that
            is_suited = (
                whole.effects.nodes is None and not whole.effects.is_laplace and whole.family.response.is_discrete
            )
            return roughly_integrated(whole) if is_suited else None
        if not isinstance(rows, MemoryRows) or size < _WORTH_IT * rows.sample.y.size:
            return None
        if rows.sample.is_coded:  # least squares on all the rows knows a rare level better than any sample does
            return None
        return replace(whole, rows=MemoryRows(rows.sample_of(size)))

    def down(self, theta: Array) -> Array:
        if not self._holds_mean:
            return theta
        whole = self.whole
        level = [] if whole.bases[0].constant is None else whole.level_changes(theta - self.fitted)[:1]
        return np.r_[level, theta[whole.slices[0].stop :]]

    def _up(self, theta: Array) -> Array:
        """The inverse of `down`."""
        whole = self.whole
        if whole.shifted:  # a sample can miss a variance, and a run from 0 would not find it
            is_lost = whole.is_spread & (np.abs(theta) < 0.3 * self.fitted)
            return np.where(is_lost, self.fitted, theta)
        if not self._holds_mean:
            return theta
        width = whole.slices[0].stop
        point = np.r_[self.fitted[:width], theta[theta.size - (whole.size - width) :]]
        return point if whole.bases[0].constant is None else point + theta[0] * whole.level_direction(0)


def _nearby_maximum(problem: Problem, start: Array) -> Array:
    """The maximum to which `start` plainly leads, or else itself."""
    end = followed(problem, start, _LARGER_SETTINGS)
    # A long last step is on a plateau, such as that of a rare level whose few rows in the sample are all 0.
    if end is None or longest_move(problem, end.step.delta) >= _SHORT:
        return start
    return end.step.taken(end.theta, 1.0)


def _sampled_share(problem: Problem) -> float:
    """The share of the largest grouping's levels that a sample needs. Other groupings see only those rows."""
    effects, rows = problem.effects, problem.rows
    wanted = max(SAMPLE_ROWS, rows.sample.y.size) * len(effects.levels)
    return max(wanted / rows.count, _LEAST_LEVELS / effects.levels[effects.largest])


def _of_levels(grouping: int, is_drawn: Array, block: Block) -> Block:
    assert block.members is not None
    return block.take(is_drawn[block.members[grouping]])


def _on_some_groups(problem: Problem) -> Problem:
    """The levels of a series are drawn in stretches, which keep their correlation."""
    effects = problem.effects
    stretches = np.arange(effects.levels[effects.largest])
    for series in effects.series:
        if series.prior.grouping == effects.largest:
            stretches = np.argsort(series.prior.order) // _STRETCH
    is_drawn = np.random.default_rng(0).random(stretches.max() + 1)[stretches] < _sampled_share(problem)
    sample = Block.concatenated(problem.rows.map_parts(partial(_of_levels, effects.largest, is_drawn)))
    return problem.on_groups_of(sample)[0]


def _can_hold_mean(problem: Problem) -> bool:
    return problem.rows.count >= _ROWS_EACH * problem.bases[0].size
