"""The likelihood of some rows, as a function of what the random effects add to their predictors."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...special import jet
from ...special.jet import Jet, taken
from ...special.types import Array, Value
from ..problems.problem import Problem
from ..problems.rows import BLOCK_ROWS, Block
from ..sweeps.row_table import jet_of, terms_by_key
from ..sweeps.sweep import Sweep

#: The values of u among which a search for a mode picks its start.
FIRST_GUESSES = np.array([0.0, -1, 1, -2, 2, -4, 4, -8, 8])
_REACH = 3.0  # standard deviations of the effects, for which a table leaves room


def sweep_at(problem: Problem, theta: Array, passes: int) -> Sweep:
    """A sweep for so many passes over the rows. A hard edge that effects move is blurred, to give it derivatives."""
    edge = problem.family.traits.hard_edge
    if edge is not None and theta[problem.of_random_mean].any():
        problem = replace(problem, family=edge.blurred())
    reach = _REACH * float(np.linalg.norm(theta[problem.is_spread]))
    return Sweep.at(problem, theta, tabulate=passes > 0, reach=reach, passes=passes)


def second_derivative(terms: Jet, j: int, k: int) -> Value:
    """That in two predictors. A jet holds each pair once, and leaves out those that are 0."""
    return terms.hess.get((min(j, k), max(j, k)), 0.0)


@dataclass(frozen=True)
class Shifting:
    """Its functions take shifts as predictors × layers × rows, for each of the problem's `shifted` predictors.

    They give terms as layers × rows, times the rows' frequencies.
    """

    sweep: Sweep
    #: The rows, without what made their predictors; and those predictors before any shift.
    block: Block
    predictors: list[Value]

    @classmethod
    def of(cls, sweep: Sweep, block: Block, predictors: list[Value]) -> Shifting:
        bare = replace(block, designs=(), offsets={}, members=None, effect_design=None)
        zeros = np.zeros(block.y.size)
        return cls(sweep, bare, [x + zeros if j in sweep.problem.shifted else x for j, x in enumerate(predictors)])

    @property
    def shifted(self) -> list[int]:
        return self.sweep.problem.shifted

    def take(self, rows: Array) -> Shifting:
        return Shifting(self.sweep, self.block.take(rows), [taken(x, rows) for x in self.predictors])

    def _pieces(self, shifts: Array) -> Iterator[tuple[slice, Block, list[Value]]]:
        """Runs of rows that fit in a cache. Unless a table can read layers, each is written out once for every one."""
        _, layers, count = shifts.shape
        length = max(BLOCK_ROWS // layers, 1)
        unweighted = self.block if self.block.weights is None else replace(self.block, weights=None)
        shift_of = dict(zip(self.shifted, shifts, strict=True))
        is_layered = layers == 1 or self.sweep.reads_layers(self.block)

        def written_out(rows: slice, values: Value) -> Value:
            if jet.is_scalar(values):
                return values
            return values[rows] if is_layered else np.tile(values[rows], layers)

        def moved(rows: slice, j: int) -> Array:
            layered = self.predictors[j][rows] + shift_of[j][:, rows]
            return layered if is_layered and layers > 1 else layered.ravel()

        for start in range(0, count, length):
            rows = slice(start, start + length)
            predictors = [
                moved(rows, j) if j in shift_of else written_out(rows, x) for j, x in enumerate(self.predictors)
            ]
            is_whole = is_layered and length >= count
            yield rows, unweighted if is_whole else unweighted.mapped(partial(written_out, rows)), predictors

    def values(self, shifts: Array) -> Array:
        """The log-likelihoods."""
        result = np.empty(shifts.shape[1:])
        for rows, block, predictors in self._pieces(shifts):
            result[:, rows] = self.sweep.row_values(block, predictors).reshape(len(result), -1)
        return self.block.weighted(result)

    def terms(self, shifts: Array, shifted_only: bool = False) -> Jet:
        """The log-likelihoods with their derivatives in all the predictors, or in the shifted ones alone."""
        shape = shifts.shape[1:]
        result: dict[tuple[int, ...], Array] = defaultdict(lambda: np.zeros(shape))
        for rows, block, predictors in self._pieces(shifts):
            found = self.sweep.row_terms(block, predictors, only=self.shifted if shifted_only else None)
            for key, values in terms_by_key(found).items():
                result[key][:, rows] = values.reshape(shape[0], -1) if np.size(values) > 1 else values
        return jet_of({key: self.block.weighted(values) for key, values in result.items()})
