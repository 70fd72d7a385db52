"""The search for the supremum of a likelihood, over a family's modes and limits."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..exceptions import SpikeError
from ..families.base import Limit
from ..special.types import Array
from .driver import Climb, Settings, climb
from .problem import Problem
from .rows import MemoryRows
from .special_cases import embedded, special_cases
from .starts import carried, default_starts, least_squares

_PILOT_FROM = 4  # with this many times the rows of the sample, search on the sample first
_PILOT_MARGIN = 10.0  # a mode this far behind in log-likelihood on the sample is not worth all the rows
_INSIDE = 3.0  # how far towards a limit, from a default start, to begin a climb that tests it
_BARRIER_COST = 1e-4  # more than a maximum at a wall loses to its last barrier
_NO_MAXIMUM = (
    "The likelihood has no proper maximum on these data: it rises without bound as the density becomes an infinite "
    "spike on one or more rows. Tied values, such as returns of exactly 0, make this likelier. "
)


@dataclass
class _Search:
    root: Problem
    settings: Settings
    #: The least-squares point, if it is already known.
    known_fit: Array | None = None
    climbs: list[Climb] = field(default_factory=list)
    spikes: list[Climb] = field(default_factory=list)
    #: The best log-likelihood of a special case from which the way up is a spike.
    floor: float = -np.inf

    @cached_property
    def fitted(self) -> Array:
        return least_squares(self.root) if self.known_fit is None else self.known_fit

    @cached_property
    def starts(self) -> list[Array]:
        return default_starts(self.root, self.fitted)

    def explore(self, problem: Problem, starts: list[Array], thorough: bool) -> None:
        """Climb from `starts`, then in every limiting model that a climb heads for."""
        pending = {problem.family.reached: (problem, [(start, list[float]()) for start in starts])}
        while pending:
            face, entries = pending.pop(min(pending, key=len))
            found = self._climb_from(face, entries)
            found = found or self._climb_from(face, [(start, []) for start in default_starts(face, self.fitted)])
            found = self._proper(found)
            for limit, beyond in face.limit_problems.items():
                heading = [one for one in found if one.heads_for(limit)]
                if heading or (thorough and self._may_hold_mode(face, limit, found)):
                    onward = pending.setdefault(beyond.family.reached, (beyond, []))[1]
                    for one in sorted(heading, key=_height)[-1:]:
                        onward.append((carried(face, one.theta, beyond), one.history))

    def _may_hold_mode(self, face: Problem, limit: Limit, found: list[Climb]) -> bool:
        ends = [one.theta for one in sorted(found, key=_height)[-1:]] or self.starts
        return face.family.may_hold_mode(limit, face.levels(ends[0]), face.rows.nobs, face.bases[0].size)

    def _climb_from(self, problem: Problem, entries: list[tuple[Array, list[float]]]) -> list[Climb]:
        """A climb from each start, which continues the history of the climb that led there."""
        settings = replace(self.settings, to_beat=max(map(_height, self.climbs), default=-np.inf))
        return [
            replace(one, history=[llf for llf in earlier if llf <= one.history[0]] + one.history)
            for start, earlier in entries
            if (one := climb(problem, start, settings)) is not None
        ]

    def _proper(self, found: list[Climb]) -> list[Climb]:
        """Record climbs, and return those that did not end on a spike."""
        before = len(self.climbs)
        for one in found:
            (self.spikes if one.is_spike() else self.climbs).append(one)
        return self.climbs[before:]

    def survey(self, hints: list[Array]) -> None:
        """Explore from every default start, and from the fits of the family's special cases."""
        for case in special_cases(self.root):
            with suppress(SpikeError):
                end = maximise(case, self.settings)
                if (found := embedded(self.root, end.problem, end.theta)) is not None:
                    known = len(self.spikes)
                    self.explore(found[0], [found[1]], thorough=False)
                    self.floor = max(self.floor, end.llf if self.spikes[known:] else -np.inf)
        self.explore(self.root, self.starts + hints, thorough=True)

    def best(self) -> Climb:
        """The highest climb. A limit wins a tie, since no climb towards it can quite reach it."""
        if not self.climbs and self.spikes:
            raise SpikeError(_NO_MAXIMUM + self.root.family.spike_advice)
        if not self.climbs:
            raise ValueError(
                "The likelihood is not finite at any starting point. Check that the link keeps the mean in "
                "range and that the offset and constraints fit the data, or pass start_params."
            )
        top, slack = max(one.llf for one in self.climbs), 1e-7 + 1e-11 * self.root.rows.nobs
        tied = [one for one in self.climbs if one.llf >= top - slack - _BARRIER_COST * abs(one.problem.family.wall)]
        return max(tied, key=_simplicity)

    def inside(self, end: Climb, target: Problem) -> Array:
        """A point of `target` just inside the limits at which `end` lies."""
        filler = self.starts[0].copy()
        for limit in end.problem.family.reached:
            filler += _INSIDE * limit.side * self.root.level_direction(self.root.family.index[limit.shape])
        return carried(end.problem, end.theta, target, filler)

    def approached(self, end: Climb, limit: Limit) -> bool:
        """Whether a climb has shown that the likelihood rises all the way to `end`, through `limit`."""
        others = set(end.problem.family.reached) - {limit}
        return any(
            set(one.problem.family.reached) == others
            and one.heads_for(limit)
            and end.llf - one.llf <= 3 * one.step.gain + 1e-5
            for one in self.climbs
        )

    def settle(self) -> Climb:
        """The best climb, once each of its limits has been tested from the inside."""
        tested: set[tuple[tuple[Limit, ...], Limit]] = set()
        while True:
            best = self.best()
            reached = best.problem.family.reached
            if best.handed_over:  # the limiting model did not do better after all
                self.climbs = [one for one in self.climbs if one is not best]
                rest = replace(self.settings, hand_over=False, maxiter=self.settings.maxiter + 1 - len(best.history))
                for more in filter(None, [climb(best.problem, best.theta, rest)]):
                    more = replace(more, start=best.start, history=best.history[:-1] + more.history)
                    for limit, beyond in more.problem.limit_problems.items() if self._proper([more]) else ():
                        if more.heads_for(limit):
                            self.explore(beyond, [carried(more.problem, more.theta, beyond)], thorough=False)
                continue
            doubtful = [one for one in reached if (reached, one) not in tested and not self.approached(best, one)]
            if not doubtful:
                # A smooth local maximum that is beaten on the way to a spike does not describe the data.
                beaten = any(one.bounded_llf > best.llf + 1e-6 for one in self.spikes) and not best.is_rough()
                if beaten or self.floor > best.llf + 1e-6:
                    raise SpikeError(_NO_MAXIMUM + self.root.family.spike_advice)
                return best
            tested.add((reached, doubtful[0]))
            parent = self.root.at(tuple(one for one in reached if one != doubtful[0]))
            if parent is None:
                continue
            known = len(self.spikes)
            self.explore(parent, [self.inside(best, parent)], thorough=False)
            if any(one.history[0] > best.llf for one in self.spikes[known:]):  # uphill from here is a spike
                self.climbs = [one for one in self.climbs if one.problem.family.reached != reached]

    def contenders(self) -> list[Array]:
        """A start in the whole family for each distinct maximum that could be the best on more rows."""
        best = self.settle()
        kept = [best]
        for one in sorted(self.climbs, key=_height, reverse=True):
            limits = one.problem.family.reached
            is_maximum = one.converged and not any(one.heads_for(limit) for limit in one.problem.limit_problems)
            is_maximum = is_maximum and all(self.approached(one, limit) for limit in limits)
            if is_maximum and best.llf - _PILOT_MARGIN < one.llf < kept[-1].llf - 1e-4:
                kept.append(one)
        return [self.inside(one, self.root) for one in kept]


def _simplicity(one: Climb) -> tuple[bool, int, int, float]:
    family = one.problem.family
    return one.converged, -len(family.active), -len(family.reached), one.history[0]


def _height(one: Climb) -> float:
    return one.llf


def maximise(problem: Problem, settings: Settings, start: Array | None = None, hint: Array | None = None) -> Climb:
    """The climb that reaches the supremum. `start` replaces the default starts; `hint` joins them."""
    with np.errstate(all="ignore"):
        search = _Search(problem, settings)
        sample = problem.rows.sample
        hints = [] if hint is None else [hint]
        if start is not None:
            search.explore(problem, [start], thorough=settings.maxiter > 0)
        elif isinstance(problem.rows, MemoryRows) and problem.rows.count <= _PILOT_FROM * sample.y.size:
            search.survey(hints)
        else:
            pilot = _Search(replace(problem, rows=MemoryRows(sample)), Settings(60, 1e-8), search.fitted)
            pilot.survey(hints)
            try:
                search.explore(problem, pilot.contenders(), thorough=False)
            except ValueError:  # the sample has no maximum, but all the rows may
                search.survey(hints)
        return search.settle()
