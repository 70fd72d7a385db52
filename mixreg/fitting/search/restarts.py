"""Further starts, for the problems whose likelihood is apt to have modes that the default starts miss.

They are tried on a few thousand rows at most. More rows than that seldom leave two modes close in height.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle, islice

import numpy as np

from ...families.base import Limit
from ...special.types import Array, Value
from ..objectives.choice import objective_of
from ..problems.problem import Problem
from ..solvers.runs import Run
from .ranking import DISTINCT
from .starts import Start, default_starts, just_inside, typical_change
from .subsets import Subsets, lacks_moment
from .thresholds import threshold_starts

_THRESHOLD_ROUNDS = 3  # how often to look for thresholds again, from a better fit
_ENOUGH = 4  # runs in a row that only find the best fit again
_STEEP = 0.3  # the sd of a shape's predictor over the rows, from which its opposite is another start
_NO_SD, _WIDE_SD = 1e-3, 2.0  # of random effects, in typical changes of their predictor
_WIDE_REACH = 3.0  # how far below the best such a start may lie
_FEW_ROWS_EACH = 15  # rows for each parameter, below which modes are many
_SCATTER_ROWS = 1000
_SCATTER_RUNS, _SCATTER_ITERATIONS = 10, 150  # in all


@dataclass(frozen=True)
class Restarts:
    """Iterate over it for the starts. Each depends on the runs so far, so add each run before asking for more."""

    root: Problem
    default: Array
    runs: list[Run]

    def __iter__(self) -> Iterator[Start]:
        if self.root.rows.count > self.root.rows.sample.y.size or self.root.is_sparse:
            return
        if self.root.shifted:  # an integral is too dear for the others, and smooths out most of their modes
            yield from self._wide_effects()
            return
        yield from self._without_masses()
        yield from self._mirrored()
        for limit in self.root.limit_problems:
            yield from self._thresholds(limit)
        if self.root.rows.count <= _SCATTER_ROWS:
            yield from self._scattered()

    def for_heavy_tails(self) -> Iterator[Start]:
        """Those of `subsets.py`, for any number of rows. Few rows with a finite mean have had `_scattered`."""
        root = self.root
        if root.shifted or root.is_sparse or not lacks_moment(self.best, 1 + (root.rows.count > _SCATTER_ROWS)):
            return
        for mean in self._subsets.means(self.default[root.slices[0]], self.runs):
            yield Start(root, self._around(mean, 0))

    @cached_property
    def _subsets(self) -> Subsets:
        return Subsets(self.root)

    @property
    def best(self) -> Run:
        return max(self.runs, key=lambda run: run.llf)

    @property
    def _submodels(self) -> list[int]:
        """The shapes and masses with slopes that are free to move."""
        root = self.root
        return [j for j in root.family.active[1:] if root.bases[j].size > 1 and not root.tied[root.slices[j]].any()]

    @property
    def _has_few_rows(self) -> bool:
        return self.root.rows.nobs < _FEW_ROWS_EACH * self.root.size

    def _wide_effects(self) -> Iterator[Start]:
        """Large groups that agree can make a maximum at a variance of 0, while small ones far off make a higher one."""
        problem, theta = self.best.problem, self.best.theta.copy()
        diagonal = problem.effect_slice.start + problem.effects.diagonal
        changes = np.array([typical_change(problem, j) for j in problem.effects.column_predictors])
        is_zero = (np.abs(theta[diagonal]) < _NO_SD * changes) & (problem.active & ~problem.tied)[diagonal]
        theta[diagonal[is_zero]] = _WIDE_SD * changes[is_zero]
        if is_zero.any() and objective_of(problem).loglike(theta) > self.best.llf - _WIDE_REACH:
            yield Start(problem, theta)

    def _without_masses(self) -> Iterator[Start]:
        """The default start gives rows at a point mass a typical response, which can hide a close fit to the rest."""
        root, block = self.root, self.root.rows.sample
        inside = ~root.family.is_mass(block.y)
        if inside.all() or root.link is not None or root.family.response.is_discrete or not root.bases[0].size:
            return
        design, offset = self._mean_design()
        target = (root.family.working_response(block.y) - offset)[inside]
        mean = np.linalg.lstsq(design[inside], target)[0]
        own_spread = np.std(target - design[inside] @ mean)
        default_spread = np.std(target - design[inside] @ self.default[root.slices[0]])
        if own_spread < 0.5 * default_spread:
            yield Start(root, self._around(mean, 0))

    def _mean_design(self) -> tuple[Array, Value]:
        """Rows × coordinates, and the offset."""
        block = self.root.rows.sample
        design = self.root.bases[0].written_out(block.design(0))
        return design, 0.0 if block.offset is None else block.offset

    def _around(self, mean: Array, choice: int) -> Array:
        """One of the family's starts, around these coordinates of the mean."""
        starts = default_starts(self.root, np.pad(mean, (0, self.root.size - mean.size)))
        return starts[choice % len(starts)]

    def _mirrored(self) -> Iterator[Start]:
        """A mean that cannot fit all the rows may fit either end closely, with a submodel widening the other."""
        for j in self._submodels:
            best = self.best
            slopes = self.root.slopes(best.theta, j)
            size = float(np.linalg.norm(slopes))
            if j in best.problem.family.active and not self.root.family.parameters[j].is_mass and size > _STEEP:
                yield Start(self.root, self.default - slopes * np.clip(size, 1.0, 3.0) / size)

    def _thresholds(self, limit: Limit) -> Iterator[Start]:
        """The modes of `thresholds.py`, with the other parameters as at the limit, and then as in the best fit."""
        at_limit = [end for end in self.runs if limit in end.problem.family.reached]
        j = self.root.family.index[limit.shape]
        if not at_limit or not limit.smooth or j not in self._submodels:
            return
        end = max(at_limit, key=lambda run: run.llf)
        llfs: list[float] = []
        while len(llfs) <= _THRESHOLD_ROUNDS and all(abs(end.llf - llf) > DISTINCT for llf in llfs):
            llfs.append(end.llf)
            inner = self.root.at(tuple(one for one in end.problem.family.reached if one != limit))
            if inner is not None and limit in inner.limit_problems:
                theta = just_inside(end.problem, end.theta, inner, self.default)
                for start in threshold_starts(inner, theta, limit, self.root.levels(self.default)[j], self.best.llf):
                    if self._times_at_best() < _ENOUGH:
                        yield Start(inner, start)
            end = self.best

    def _times_at_best(self) -> int:
        """How many runs in a row have just ended at the best value."""
        llfs = [end.llf for end in reversed(self.runs)]
        return next((k for k, llf in enumerate(llfs) if llf < max(llfs) - DISTINCT), len(llfs))

    def _has_outlier_modes(self) -> bool:
        """A real response has a mode for each choice of outliers, given heavy tails, few rows or a submodel."""
        root, best = self.root, self.best
        if root.family.traits.spikes is None or not root.bases[0].size or root.link is not None:
            return False
        has_cusp = best.problem.family.traits.cusp is not None and best.is_nonsmooth()
        return self._has_few_rows or has_cusp or bool(self._submodels) or lacks_moment(best, 2)

    def _scattered(self) -> Iterator[Start]:
        """Random starts of each kind that suits the problem, in turn."""
        kinds = [self._near_best, self._concentrated] if self._has_outlier_modes() else []
        is_loose = "p" in self.root.family.index or self._has_few_rows
        if self._submodels and is_loose:
            kinds.append(self._shaken)
        rng, known = np.random.default_rng(0), len(self.runs)  # a fixed seed, so that a fit depends on data alone
        for kind in islice(cycle(kinds), _SCATTER_RUNS):
            if sum(len(end.history) for end in self.runs[known:]) < _SCATTER_ITERATIONS:
                yield Start(self.root, kind(rng))

    def _shaken(self, rng: np.random.Generator) -> Array:
        """The default start, with every unitless coordinate moved at random: the shapes' by much."""
        sizes = np.where(self.root.mask(lambda j: j == 0), 0.3, 1.5) * self.root.unitless
        return self.default + sizes * rng.standard_normal(self.root.size)

    def _near_best(self, rng: np.random.Generator) -> Array:
        """The best fit, with its mean moved by a few standard errors."""
        root, best = self.root, self.best
        theta = just_inside(best.problem, best.theta, root, self.default)
        spread = np.median(best.problem.law(root.rows.sample, root.to_raw @ best.theta).locate()[1])
        theta[root.slices[0]] += 4 * spread / np.sqrt(root.rows.nobs) * rng.standard_normal(root.bases[0].size)
        return theta

    def _concentrated(self, rng: np.random.Generator) -> Array:
        mean = self._subsets.trimmed(self.default[self.root.slices[0]], rng)
        return self._around(mean, int(rng.integers(6)))
