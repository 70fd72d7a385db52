"""A fit as it sees some rows: at their groups' own effects, at effects of 0, or averaged over all groups.

A view turns the rows into a block of independent ones, so that whatever predicts needs to know nothing of random
effects. Own effects become offsets. The average is that of `fitting/problems/averaging.py`. Each grouping has its own
choice of the three.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice, repeat

import numpy as np

from ..distributions.law import Law
from ..fitting.estimates.estimate import Estimate
from ..fitting.estimates.fitted_effects import FittedEffects
from ..fitting.estimates.forecasts import Innovations, located, reaching
from ..fitting.problems.averaging import averaged_problem, with_effect_sds
from ..fitting.problems.problem import Problem
from ..fitting.problems.rows import Block
from ..linalg.design import dense
from ..special.types import Array
from .covariance import square_root
from .row_gradients import RowGradients

_COLUMNS = 16  # directions at a time, which bounds the memory
_BATCH = 64  # gradients at a time


@dataclass(frozen=True)
class View:
    """An estimate whose problem gives the laws of the rows that `block` returns."""

    estimate: Estimate
    #: The covariance of `theta` is this times its transpose.
    root: Array
    #: The groups' own effects, of which there are none unless the view takes those.
    own: FittedEffects

    @staticmethod
    def of(estimate: Estimate, root: Array, effects: FittedEffects, choices: Sequence[str]) -> View:
        """The view at a choice for each grouping: "fitted", "zero" or "average"."""
        is_fitted, is_averaged = (np.array([x == name for x in choices], dtype=bool) for name in ("fitted", "average"))
        own = effects.of_groupings(is_fitted)
        if not (is_averaged.any() and estimate.problem.shifted):
            return View(estimate, root, own)
        return View(estimate, root, own).averaging(is_averaged[estimate.problem.effects.column_groupings])

    @staticmethod
    def at_point(problem: Problem, theta: Array, choices: Sequence[str]) -> View:
        """The view at parameters that are taken as known."""
        none = np.empty((problem.size, 0))
        estimate = Estimate(problem, theta, [np.nan], False, none, none, {})
        effects = FittedEffects.of(estimate) if "fitted" in choices else FittedEffects.none(problem.size)
        return View.of(estimate, none, effects, choices)

    @property
    def problem(self) -> Problem:
        return self.estimate.problem

    def block(self, block: Block) -> Block:
        """The rows, ready for the laws of `problem`."""
        own = reaching(self.own, block)
        return self.with_spreads(own.added_to(located(own, block)))

    def with_spreads(self, block: Block) -> Block:
        """Rows that have their own effects, with whatever this view averages over."""
        return block

    def averaging(self, is_averaged: Array | None = None) -> AverageView:
        """The view that also averages over the effects of some columns."""
        grouped = self.problem
        is_averaged = np.zeros(grouped.effects.width, dtype=bool) if is_averaged is None else is_averaged
        averaged = replace(self.estimate, problem=averaged_problem(grouped))
        return AverageView(averaged, self.root, self.own, grouped, is_averaged)

    def reaching(self, block: Block, for_law: bool) -> View:
        """The view that knows any new times of a series that these rows have: for their means, or for their laws."""
        own = reaching(self.own, block, with_innovations=not for_law)
        if own is self.own or not for_law:
            return replace(self, own=own)
        average = self if isinstance(self, AverageView) else self.averaging()
        return replace(average, own=own, innovations=Innovations(self.own.effects, own))

    def simulation_laws(self, block: Block, rng: np.random.Generator) -> Iterator[Law]:
        """For one data set after another, the laws from which to draw the rows that `block` returned."""
        return repeat(self.problem.law(block, self.estimate.coefficients))

    @property
    def plain_problem(self) -> Problem:
        """That of the rows at given effects."""
        return self.problem

    def drawn_shifts(self, block: Block, count: int, rng: np.random.Generator) -> dict[int, Array]:
        """What the effects that it averages over add to some predictors, in so many draws: draws × rows."""
        return {}

    def row_variances(self, block: Block, slopes: Mapping[int, Array]) -> Array:
        """The variance of the estimate of a function of each row's predictors, from its slopes in them."""
        gradients = RowGradients(self.problem, block, slopes)
        to_raw = self.problem.to_raw
        if slopes.keys().isdisjoint(self.own.effects.predictors):
            return gradients.squared_lengths(to_raw @ self.root)
        total = self.own.row_variances(block, slopes)
        for start in range(0, self.root.shape[1], _COLUMNS):
            root = self.root[:, start : start + _COLUMNS]
            total += np.sum((gradients.along(to_raw @ root) + self.own.through_modes(block, slopes, root)) ** 2, axis=0)
        return total

    def gradient(self, block: Block, slopes: Mapping[int, Array]) -> Array:
        """That of a plain sum over the rows, from their slopes: in the coefficients, and then in any own effects."""
        return np.r_[self.problem.gradient(replace(block, weights=None), slopes), self.own.gradient(block, slopes)]

    def row_contrasts(self, block: Block, slopes: Mapping[int, Array]) -> Array:
        """Each row's gradient in the mean's coefficients, with any own effects following them: rows × coefficients."""
        problem, mean = self.problem, self.problem.slices[0]
        moves = dense(problem.from_raw)[:, mean]
        direct = RowGradients(problem, block, slopes).along(problem.to_raw @ moves)
        return np.transpose(direct + self.own.through_modes(block, slopes, moves))

    def contrasts(self, gradients: Array) -> Array:
        """The same for estimates that have these gradients, in all the coefficients."""
        gradients, in_effects = np.hsplit(gradients, [self.problem.size])
        return gradients + in_effects @ self.own.derivative @ self.problem.from_raw

    def error_root(self, gradients: Array) -> Array:
        """Rows whose inner products are the covariances of estimates with such gradients; NaN if one is unsettled."""
        gradients, in_effects = np.hsplit(gradients, [self.problem.size])
        with np.errstate(all="ignore"):
            root = gradients @ self.problem.to_raw @ self.root
            if in_effects.size:
                within = square_root(np.nan_to_num(self.own.covariance(in_effects)))
                root = np.hstack([root + in_effects @ self.own.derivative @ self.root, within])
            return np.where(self.estimate.involves(gradients, self.estimate.unsettled)[:, None], np.nan, root)

    def standard_errors(self, gradients: Iterable[Array]) -> Array:
        """Those of any number of estimates, from the gradient of each."""
        remaining, found = iter(gradients), [np.empty(0)]
        while batch := list(islice(remaining, _BATCH)):
            found.append(np.linalg.norm(self.error_root(np.array(batch)), axis=1))
        return np.concatenate(found)


@dataclass(frozen=True)
class AverageView(View):
    """The view that averages over the law of the random effects."""

    #: The problem that has those effects.
    grouped: Problem
    #: Which of their columns are averaged over.
    is_averaged: Array
    #: Those of a series' new times, which are averaged over too.
    innovations: Innovations | None = None

    def _scaled(self, block: Block, scales: Array) -> Block:
        rows = block.of_predictors(range(len(self.grouped.bases)))
        return replace(rows, effect_design=scales * np.asarray(block.effect_design))

    def with_spreads(self, block: Block) -> Block:
        sds, turning = (0.0, None) if self.innovations is None else self.innovations.sds(block)
        rows = self._scaled(block, self.is_averaged[:, None] + sds)
        found = with_effect_sds(self.grouped, self.estimate.coefficients, rows, turning)
        return replace(found, effect_design=block.effect_design)

    def simulation_laws(self, block: Block, rng: np.random.Generator) -> Iterator[Law]:
        """Each data set has fresh effects, which the rows of a group share."""
        rows = self._scaled(block, self.is_averaged[:, None])
        while True:
            future = {} if self.innovations is None else self.innovations.drawn_shifts(block, rng)
            yield self.grouped.law_at_fresh_effects(rows.shifted(future), self.estimate.coefficients, rng)

    @property
    def plain_problem(self) -> Problem:
        return self.grouped

    def cells(self, block: Block) -> Array:
        """Those of any rows, as a `Block` has them for new ones."""
        if block.cells is not None:
            return block.cells
        members = np.asarray(block.members)
        cells = np.stack([members, 0 * members], axis=1).astype(float)
        for prior, _, _ in self.grouped.effects.series:
            cells[prior.grouping] = prior.series[members[prior.grouping]], prior.times[members[prior.grouping]]
        return cells

    def drawn_shifts(self, block: Block, count: int, rng: np.random.Generator) -> dict[int, Array]:
        """The rows are written out once for each draw, with groups of their own."""
        size, cells = block.y.size, self.cells(block)
        groups = np.array([np.unique(codes, return_inverse=True)[1] for codes in cells[:, 0]])
        cells = np.tile(cells, count)
        cells[:, 0] = np.tile(groups, count) + np.outer(groups.max(axis=1) + 1, np.repeat(np.arange(count), size))
        design = np.tile(self.is_averaged[:, None] * np.asarray(block.effect_design), count)
        copies = Block(
            np.zeros(count * size), (), members=cells[:, 0].astype(np.intp), effect_design=design, cells=cells
        )
        parameters = self.estimate.coefficients[self.grouped.effect_slice]
        drawn = self.grouped.effects.drawn_shifts(parameters, copies, rng)
        shifts = {j: values.reshape(count, size) for j, values in drawn.items()}
        for draw in range(count) if self.innovations is not None else ():
            assert self.innovations is not None
            for j, future in self.innovations.drawn_shifts(block, rng).items():
                shifts[j][draw] += future
        return shifts
