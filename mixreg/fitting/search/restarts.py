"""Further starts, for the problems whose likelihood is apt to have modes that the default starts miss.

They are tried on a few thousand rows at most. More rows than that seldom leave two modes close in height.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle

import numpy as np

from ...families.base import Limit
from ...special.types import Array, Value
from ..objectives.choice import objective_of
from ..problems.problem import Problem
from ..solvers.runs import Run
from .ranking import DISTINCT
from .starts import Start, default_starts, just_inside, typical_change
from .subsets import Subsets, lacks_moment, rivals
from .thresholds import threshold_starts

_THRESHOLD_ROUNDS = 3  # how often to look for thresholds again, from a better fit
_ENOUGH = 4  # runs in a row that only find the best fit again
_STEEP = 0.3  # the sd of a shape's predictor over the rows, from which its opposite is another start
_NO_SD, _WIDE_SD = 1e-3, 2.0  # of random effects, in typical changes of their predictor
_WIDE_REACH = 3.0  # how far below the best such a start may lie
_FEW_ROWS_EACH = 15  # rows for each parameter, below which modes are many
_SCATTER_ROWS = 1000
_SCATTER_RUNS, _SCATTER_ITERATIONS = 8, 130  # in all, if they find nothing new
_FOR_EACH_NEW, _MOST_ALLOWANCE = 1.5, 4.0  # multiples of those
_NEW = 0.01  # in log-likelihood
_NARROWING = 4.5
_PROBES, _FOR_EACH_RIVAL, _MOST_SUBSETS = 6, 12, 80  # starts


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
        """Least squares on random rows, for as long as that shows more maxima. Few rows have had `_scattered` too."""
        root, is_large = self.root, self.root.rows.count > _SCATTER_ROWS
        if root.shifted or root.is_sparse or not lacks_moment(self.best, 2 if is_large else 1):
            return
        rng = np.random.default_rng(1)
        for made in range(_MOST_SUBSETS):
            if made >= _PROBES * is_large + _FOR_EACH_RIVAL * len(rivals(self.best, self.runs)):
                return
            yield Start(root, self._around(self._subsets.drawn(self.default[root.slices[0]], rng), 0))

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
        target = (root.family.working_response(block.y, *block.known(root.family)) - offset)[inside]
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

    def _around(self, mean: Array, choice: int, narrowing: float = 1.0) -> Array:
        """One of the family's starts, around these coordinates of the mean."""
        starts = default_starts(self.root, np.pad(mean, (0, self.root.size - mean.size)), narrowing)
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

    def _for_outlier_modes(self) -> list[Callable[[np.random.Generator], Array]]:
        """A real response has a mode for each choice of outliers, given heavy tails, few rows or a submodel.

        A cusp adds a small peak at each row, and the highest of those lie near the best fit.
        """
        root, best = self.root, self.best
        if root.family.traits.spikes is None or not root.bases[0].size or root.link is not None:
            return []
        if best.problem.family.traits.cusp is not None and best.is_nonsmooth():
            return [self._near_best, self._concentrated]
        if self._has_few_rows or self._submodels or lacks_moment(best, 2):
            return [self._concentrated, self._on_subset, self._concentrated, self._near_best]
        return []

    def _scattered(self) -> Iterator[Start]:
        """Random starts of each kind that suits the problem, in turn. Each new maximum that they find earns more."""
        kinds = self._for_outlier_modes()
        is_loose = "p" in self.root.family.index or self._has_few_rows
        if self._submodels and is_loose:
            kinds.append(self._shaken)
        rng, known = np.random.default_rng(0), len(self.runs)  # a fixed seed, so that a fit depends on data alone
        for made, kind in enumerate(cycle(kinds)):
            allowance = min(1 + _FOR_EACH_NEW * self._new_maxima(known), _MOST_ALLOWANCE)
            iterations = sum(len(end.history) for end in self.runs[known:])
            if made >= allowance * _SCATTER_RUNS or iterations >= allowance * _SCATTER_ITERATIONS:
                return
            yield Start(self.root, kind(rng))

    def _new_maxima(self, known: int) -> int:
        """How many smooth maxima have been found that none of the first so many runs had reached."""
        llfs = [end.llf for end in self.runs[:known]]
        for end in self.runs[known:]:
            if min(abs(end.llf - llf) for llf in llfs) > _NEW and end.is_interior_maximum():
                llfs.append(end.llf)
        return len(llfs) - known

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
        """A narrow law about the half of the rows that fit best. One as wide as all the rows lets the rest pull."""
        mean = self._subsets.trimmed(self.default[self.root.slices[0]], rng)
        return self._around(mean, int(rng.integers(6)), _NARROWING)

    def _on_subset(self, rng: np.random.Generator) -> Array:
        mean = self._subsets.drawn(self.default[self.root.slices[0]], rng)
        return self._around(mean, int(rng.integers(6)))
