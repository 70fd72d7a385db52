"""Simpler problems, whose maxima are starts for a whole one. The search treats them all alike."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...families.base import Family
from ...families.nesting import embedding, special_families
from ...special.types import Array
from ..problems.effects import NO_EFFECTS
from ..problems.problem import Problem
from ..problems.rows import Block
from ..solvers.runs import Run, Settings
from .starts import Start

_SPARE_IN_SPECIAL_CASE = 80  # sweeps: such a search is one of five
_SMALL_GROUP = 3  # rows in a level, on average


@dataclass(frozen=True)
class Simpler(ABC):
    whole: Problem

    @cached_property
    @abstractmethod
    def problem(self) -> Problem:
        """The simpler problem itself."""

    @abstractmethod
    def settings(self, of_whole: Settings) -> Settings:
        """How to search it. With a `margin`, lower maxima are wanted too."""

    def least_squares(self) -> Array | None:
        """Its least-squares point, if that is known."""
        return None

    def down(self, theta: Array) -> Array | None:
        """A point of the whole problem as one of the simpler; None if it has none to match."""
        return None

    @abstractmethod
    def starts(self, maxima: list[Run], to_beat: float) -> list[Start]:
        """Starts in the whole problem or its limits, from the simpler one's maxima. The best of those comes first."""


def _without_design(j: int, block: Block) -> Block:
    return block.of_predictors([k for k in range(len(block.designs)) if k != j])


@dataclass(frozen=True)
class SpecialCase(Simpler):
    """GIG mixing with its shape p settled. Its likelihood is so flat in p that a run can end below one of these."""

    family: Family

    @staticmethod
    def all_of(whole: Problem) -> Iterator[SpecialCase]:
        """There are none if a constraint holds the mixing law, or p has random effects."""
        p = whole.family.index.get("p")
        if p is None or p in whole.effects.predictors:
            return
        if not whole.tied[whole.mask(lambda j: j in (p - 1, p))].any():
            yield from (SpecialCase(whole, family) for family in special_families(whole.family))

    @property
    def _kept(self) -> Array:
        return self.whole.owners != self.whole.family.index["p"]

    @cached_property
    def problem(self) -> Problem:
        whole, p = self.whole, self.whole.family.index["p"]
        return replace(
            whole,
            family=self.family,
            rows=whole.rows.transformed(partial(_without_design, p)),
            bases=whole.bases[:p] + whole.bases[p + 1 :],
            constraints=None if whole.constraints is None else whole.constraints.within(self._kept),
            effects=whole.effects.renumbered(lambda j: j - (j > p)),
        )

    def settings(self, of_whole: Settings) -> Settings:
        return replace(of_whole, spare=_SPARE_IN_SPECIAL_CASE, margin=0.0)

    def starts(self, maxima: list[Run], to_beat: float) -> list[Start]:
        whole, best, p = self.whole, maxima[0], self.whole.family.index["p"]
        found = embedding(whole.family, best.problem.family, best.problem.levels(best.theta))
        if found is None or not (whole.level_direction(p).any() and whole.level_direction(p - 1).any()):
            return []
        theta = np.zeros(whole.size)
        theta[self._kept] = best.theta
        theta[whole.slices[p - 1]] *= found.lam_factor
        problem = whole.at(found.limits)
        return [] if problem is None else [Start(problem, theta + found.p * whole.level_direction(p), best.llf)]


@dataclass(frozen=True)
class WithoutEffects(Simpler):
    """Every random effect at 0. The spread can lie in the rows or in the groups, so this may be a mode of its own."""

    @staticmethod
    def all_of(whole: Problem) -> Iterator[WithoutEffects]:
        if whole.shifted and not whole.tied[whole.is_effect].any():
            yield WithoutEffects(whole)

    @cached_property
    def problem(self) -> Problem:
        whole = self.whole
        constraints = None if whole.constraints is None else whole.constraints.within(~whole.is_effect)
        return replace(whole, effects=NO_EFFECTS, constraints=constraints)

    def settings(self, of_whole: Settings) -> Settings:
        return replace(of_whole, spare=0, margin=0.0)

    def starts(self, maxima: list[Run], to_beat: float) -> list[Start]:
        best = maxima[0]
        problem = self.whole.at(best.problem.family.reached)
        if problem is None or best.llf <= to_beat:
            return []
        return [Start(problem, np.pad(best.theta, (0, self.whole.effects.size)))]


@dataclass(frozen=True)
class WithoutSmallGroups(Simpler):
    """One of several groupings at 0.

    Groups of a row or two can stand in for the latent scale. A run then ends at a limit, and misses the mixing's mode.
    """

    grouping: int

    @staticmethod
    def all_of(whole: Problem) -> Iterator[WithoutSmallGroups]:
        levels = whole.effects.levels
        if len(levels) > 1 and whole.family.has_latent_scale and not whole.tied[whole.is_effect].any():
            small = [k for k, count in enumerate(levels) if whole.rows.nobs < _SMALL_GROUP * count]
            yield from (WithoutSmallGroups(whole, k) for k in small)

    @cached_property
    def problem(self) -> Problem:
        whole, effects = self.whole, self.whole.effects
        is_own = effects.column_groupings[effects.entries[0]] == self.grouping
        return whole.constrained(np.eye(whole.size)[whole.effect_slice][is_own], np.zeros(is_own.sum()))

    def settings(self, of_whole: Settings) -> Settings:
        return replace(of_whole, spare=0, margin=0.0)

    def starts(self, maxima: list[Run], to_beat: float) -> list[Start]:
        best = maxima[0]
        problem = self.whole.at(best.problem.family.reached)
        return [] if problem is None or best.llf <= to_beat else [Start(problem, best.theta)]
