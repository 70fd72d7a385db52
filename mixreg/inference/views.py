"""A fit as it sees some rows: at their groups' own effects, at effects of 0, or averaged over all groups.

A view turns the rows into a block of independent ones, so that whatever predicts needs to know nothing of random
effects. Own effects become an offset. For the average, each row's standard deviation s of the effects becomes a further
predictor. Its design is the gradient of s in the effects' parameters, since s is that gradient times the parameters.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ..families.averaged import OverEffects
from ..fitting.estimates.estimate import Estimate
from ..fitting.estimates.fitted_effects import FittedEffects
from ..fitting.problems.effects import Effects
from ..fitting.problems.problem import Problem
from ..fitting.problems.rows import Block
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
    #: The groups' own effects, if the view takes those; or the effects that it averages over.
    own: FittedEffects | None = None
    averaged: Effects | None = None

    @classmethod
    def of(cls, estimate: Estimate, root: Array, effects: FittedEffects | None, random: str) -> View:
        """The view at one choice of the random effects."""
        if not isinstance(random, str) or random not in ("fitted", "zero", "average"):
            raise ValueError(f"random must be 'fitted', 'zero' or 'average', not {random!r}.")
        if random == "average" and estimate.problem.effects is not None:
            return cls.average(estimate, root)
        return cls(estimate, root, effects if random == "fitted" else None)

    @classmethod
    def at_point(cls, problem: Problem, theta: Array, random: str) -> View:
        """The view at parameters that are taken as known."""
        none = np.empty((problem.size, 0))
        estimate = Estimate(problem, theta, [np.nan], False, none, none, {})
        needs_modes = problem.effects is not None and random == "fitted"
        return cls.of(estimate, none, FittedEffects.of(estimate) if needs_modes else None, random)

    @classmethod
    def average(cls, estimate: Estimate, root: Array) -> View:
        problem = estimate.problem
        family = OverEffects(problem.family, problem.link, reached=problem.family.reached)
        averaged = Problem(family, problem.rows, problem.all_bases)
        return cls(replace(estimate, problem=averaged), root, averaged=problem.effects)

    @property
    def problem(self) -> Problem:
        return self.estimate.problem

    def block(self, block: Block) -> Block:
        """The rows, ready for the laws of `problem`."""
        if self.own is not None:
            return self.own.added_to(block)
        if self.averaged is None:
            return block
        columns = self.averaged.mixer.T @ block.effect_design
        loadings = self.averaged.lower(self.estimate.coefficients[self.problem.slices[-1]]).T @ columns
        spreads = np.linalg.norm(loadings, axis=0)
        rows, entries = self.averaged.entries
        spread_design = columns[rows] * (loadings[entries] / np.maximum(spreads, 1e-300))
        return replace(block, designs=(*block.designs, spread_design))

    def row_variances(self, block: Block, slopes: Mapping[int, Array]) -> Array:
        """The variance of the estimate of a function of each row's predictors, from its slopes in them."""
        gradients, to_raw = RowGradients(self.problem, block, slopes), self.problem.to_raw
        if self.own is None or 0 not in slopes:
            return gradients.squared_lengths(to_raw @ self.root)
        total = slopes[0] ** 2 * self.own.row_variances(block)
        for start in range(0, self.root.shape[1], _COLUMNS):
            root = self.root[:, start : start + _COLUMNS]
            through_effects = slopes[0] * self.own.at_rows(block, self.own.drifts @ root)
            total += np.sum((gradients.along(to_raw @ root) + through_effects) ** 2, axis=0)
        return total

    def gradient(self, block: Block, slopes: Mapping[int, Array]) -> Array:
        """That of a plain sum over the rows, from their slopes: in the coefficients, and then in any own effects."""
        total = self.problem.gradient(replace(block, weights=None), slopes)
        return total if self.own is None else np.r_[total, self.own.gathered(block, slopes[0])]

    def error_root(self, gradients: Array) -> Array:
        """Rows whose inner products are the covariances of estimates with such gradients; NaN if one is unsettled."""
        gradients, in_effects = np.hsplit(gradients, [self.problem.size])
        with np.errstate(all="ignore"):
            root = gradients @ self.problem.to_raw @ self.root
            if self.own is not None:
                within = square_root(np.nan_to_num(self.own.covariance(in_effects)))
                root = np.hstack([root + in_effects @ self.own.drifts @ self.root, within])
            return np.where(self.estimate.involves(gradients, self.estimate.unsettled)[:, None], np.nan, root)

    def standard_errors(self, gradients: Iterable[Array]) -> Array:
        """Those of any number of estimates, from the gradient of each."""
        remaining, found = iter(gradients), [np.empty(0)]
        while batch := list(islice(remaining, _BATCH)):
            found.append(np.linalg.norm(self.error_root(np.array(batch)), axis=1))
        return np.concatenate(found)
