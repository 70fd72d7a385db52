"""The search for the supremum of a likelihood, over a family's modes and limits.

A likelihood can have several modes, and its supremum can lie at a limit, which no run in the whole family reaches.

1. Explore. Run from each start. Wherever a run heads for a limit, go on from its end in the limiting problem,
   and so on outwards. Set aside the runs that end on a spike. Where more modes are likely, try `restarts.py`.
2. Settle. Take the highest run. If it lies at a limit, make sure that the likelihood rises all the way there, if
   need be by a run from just inside. That may find a higher point, so repeat until nothing is in doubt.

With many rows, both steps run on a sample first, and only its best maxima are run on all the rows.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...exceptions import SpikeError
from ...families.base import Limit
from ...special.types import Array
from ..problems.effects import NO_EFFECTS
from ..problems.problem import Problem
from ..solvers.barriers import run_from
from ..solvers.collapse import NoSpreadError
from ..solvers.runs import Run, Settings
from ..sweeps.least_squares import least_squares
from .light_rows import has_light_rows, scaled_back, with_unit_rows
from .ranking import DISTINCT, best_of, height, highest
from .restarts import Restarts
from .sampled import Sampled
from .simpler import embedded, special_cases
from .spikes import first_maximum, spike_error
from .starts import converted, default_starts, just_inside
from .warm_up import warmed_up

_SAMPLE_SETTINGS = Settings(maxiter=60, tol=1e-8)
_SPARE_IN_SPECIAL_CASE, _SPARE_AFTER_SPECIAL_CASES = 80, 160  # such a search is five, and its steps cost more

# Differences in log-likelihood:
_APPROACH_SLACK = 1e-5  # how far short of a limit's maximum a run may stop, beyond what its gain explains
_BEATEN_BY = 1e-6  # how much higher the way to a spike must be, to beat a maximum
_SAMPLE_MARGIN = 10.0  # a mode this far behind on the sample is not worth all the rows


class _Start(NamedTuple):
    theta: Array
    #: The history of the run that led here, if one did.
    earlier: list[float]


@dataclass
class _Search:
    """The runs made so far, in a problem and in its limiting problems."""

    root: Problem
    settings: Settings
    #: The least-squares point, if it is already known.
    known_fit: Array | None = None
    #: The runs that did not end on a spike, and those that did.
    runs: list[Run] = field(default_factory=list)
    spikes: list[Run] = field(default_factory=list)
    #: The best log-likelihood of a special case from which the way up is a spike.
    llf_below_spike: float = -np.inf
    #: The limits from just inside which a run ended on a spike, and which so are no maximum short of it.
    beside_spike: set[tuple[Limit, ...]] = field(default_factory=set)

    @cached_property
    def fitted(self) -> Array:
        return least_squares(self.root) if self.known_fit is None else self.known_fit

    @cached_property
    def starts(self) -> list[Array]:
        return default_starts(self.root, self.fitted)

    @property
    def _top_llf(self) -> float:
        return max(map(height, self.runs), default=-np.inf)

    # Step 1: explore

    def survey(self, hints: list[Array]) -> None:
        """Explore from the fits of the family's special cases, and from every default start."""
        spare = self.settings.spare
        for case in special_cases(self.root):
            self._explore_from_special_case(case)
            spare = min(spare, _SPARE_AFTER_SPECIAL_CASES)
        self.explore(self.root, self.starts + hints, thorough=True)
        if self.root.shifted:
            self._explore_without_effects()
        if not self.runs or self._is_beaten_by_spike(highest(self.runs)):
            return
        for problem, start in Restarts(self.root, self.starts[0], self.runs):
            if spare <= 0:
                break
            ends = self._climb_from(problem, [_Start(start, [])])
            spare -= sum(1 + end.sweeps for end in ends)
            # A start that was only a guess shows nothing by ending on a spike, unless it finds a level with no spread.
            self._record([end for end in ends if _has_isolated_collapse(end) or not end.is_spike()])

    def _explore_from_special_case(self, case: Problem) -> None:
        try:
            end = maximise(case, replace(self.settings, spare=_SPARE_IN_SPECIAL_CASE))
        except SpikeError:
            return
        found = embedded(self.root, end.problem, end.theta)
        if found is None:
            return
        problem, start = found
        if self._explore_for_spikes(problem, start):
            self.llf_below_spike = max(self.llf_below_spike, end.llf)

    def _explore_without_effects(self) -> None:
        """The spread can lie in the rows or in the groups, so the plain fit may be a mode of its own."""
        root, width = self.root, self.root.effect_slice.start
        if root.tied[root.effect_slice].any():
            return
        constraints = root.constraints
        if constraints is not None:
            constraints = constraints.within(slice(width))
        to_beat = self._top_llf
        plain = _Search(replace(root, effects=NO_EFFECTS, constraints=constraints), replace(self.settings, spare=0))
        try:
            plain.survey([])
            end = plain.settle()
        except SpikeError:
            return
        problem = root.at(end.problem.family.reached)
        if problem is not None and end.llf > to_beat + DISTINCT:
            self.explore(problem, [np.pad(end.theta, (0, root.size - width))], thorough=False)

    def explore(self, problem: Problem, starts: list[Array], thorough: bool) -> None:
        """Run from `starts`, then in every limiting problem that a run heads for.

        If `thorough`, also run in those that may hold a mode of their own. Problems with fewer limits go first,
        so that each has gathered all its starts by its turn.
        """
        waiting = {problem.family.reached: (problem, [_Start(theta, []) for theta in starts])}
        while waiting:
            current, its_starts = waiting.pop(min(waiting, key=len))
            ends = self._climb_in(current, its_starts)
            for limit, beyond in current.limit_problems.items():
                onward = self._onward_starts(current, limit, ends)
                if onward or (thorough and self._may_hold_mode(current, limit, ends)):
                    _, gathered = waiting.setdefault(beyond.family.reached, (beyond, []))
                    gathered.extend(onward)

    def _explore_for_spikes(self, problem: Problem, start: Array) -> list[Run]:
        """Explore from one start, and give the runs that ended on a spike."""
        known = len(self.spikes)
        self.explore(problem, [start], thorough=False)
        return self.spikes[known:]

    def _climb_in(self, problem: Problem, starts: list[_Start]) -> list[Run]:
        """Run from these starts, or from the default ones if none will do. Gives the ends that are not spikes."""
        ends = self._climb_from(problem, starts)
        if not ends:
            ends = self._climb_from(problem, [_Start(theta, []) for theta in default_starts(problem, self.fitted)])
        return self._record(ends)

    def _climb_from(self, problem: Problem, starts: list[_Start]) -> list[Run]:
        """A run from each start with a finite likelihood. It continues the history of the run that led there."""
        settings = replace(self.settings, to_beat=self._top_llf)
        ends: list[Run] = []
        for start in starts:
            end = run_from(problem, start.theta, replace(settings, known=(*self.runs, *ends)))
            if end is not None:
                lower = [llf for llf in start.earlier if llf <= end.history[0]]
                ends.append(replace(end, history=lower + end.history))
        return ends

    def _record(self, ends: list[Run]) -> list[Run]:
        """Keep these runs, and give those that did not end on a spike."""
        proper = []
        for end in ends:
            if end.collapse is not None and _has_isolated_collapse(end):
                raise NoSpreadError(end.collapse)
            if end.is_spike():
                self.spikes.append(end)
            else:
                proper.append(end)
        self.runs.extend(proper)
        return proper

    def _onward_starts(self, problem: Problem, limit: Limit, ends: list[Run]) -> list[_Start]:
        """A start at `limit`, from the highest of the runs that head for it; empty if none does."""
        heading = [end for end in ends if end.heads_for(limit)]
        if not heading:
            return []
        end = highest(heading)
        return [_Start(converted(problem, end.theta, problem.limit_problems[limit]), end.history)]

    def _may_hold_mode(self, problem: Problem, limit: Limit, ends: list[Run]) -> bool:
        if problem.has_random_mean:  # whose integral smooths out the modes that a few rows make
            return limit.always
        theta = highest(ends).theta if ends else self.starts[0]
        return problem.family.may_hold_mode(limit, problem.levels(theta), problem.rows.nobs, problem.bases[0].size)

    # Step 2: settle

    def settle(self) -> Run:
        """The best run, once it has run to its end and each of its limits has been tested from the inside."""
        tested: set[tuple[tuple[Limit, ...], Limit]] = set()
        while True:
            best = self._best()
            if best.stopped_near_limit or _was_given_up_early(best):  # nothing else did better after all
                self._resume(best)
                continue
            reached = best.problem.family.reached
            doubtful = [one for one in reached if (reached, one) not in tested and not self._approached(best, one)]
            if not doubtful:
                break
            tested.add((reached, doubtful[0]))
            self._test_from_inside(best, doubtful[0])
        return self._settle_short_of_spike() if self._is_beaten_by_spike(best) else best

    def _best(self) -> Run:
        """The highest run, or an error that says why there is none."""
        if not self.runs and self.spikes:
            raise spike_error(self.root, self.spikes)
        if not self.runs:
            raise ValueError(
                "The likelihood is not finite at any starting point. Check that the link keeps the mean in "
                "range and that the offset and constraints fit the data, or pass start_params."
            )
        return best_of(self.runs)

    def _resume(self, stopped: Run) -> None:
        """Replace a run that stopped early by the same run run to its end, and explore on from there."""
        self.runs = [end for end in self.runs if end is not stopped]
        iterations_left = self.settings.maxiter + 1 - len(stopped.history)
        settings = replace(self.settings, stop_near_limit=False, maxiter=iterations_left)
        settings = replace(settings, is_patient=_was_given_up_early(stopped))
        end = run_from(stopped.problem, stopped.theta, settings)
        if end is None:
            return
        end = replace(end, start=stopped.start, history=stopped.history[:-1] + end.history)
        if not self._record([end]):
            return
        for limit, beyond in end.problem.limit_problems.items():
            if end.heads_for(limit):
                self.explore(beyond, [converted(end.problem, end.theta, beyond)], thorough=False)

    def _approached(self, end: Run, limit: Limit) -> bool:
        """Whether a run has shown that the likelihood rises all the way to `end`, through `limit`."""
        others = set(end.problem.family.reached) - {limit}
        return any(
            set(one.problem.family.reached) == others
            and one.heads_for(limit)
            and end.llf - one.llf <= 3 * one.step.decrement + _APPROACH_SLACK
            for one in self.runs
        )

    def _test_from_inside(self, end: Run, limit: Limit) -> None:
        """Run from just inside one of the limits of `end`. If a spike lies uphill, drop the runs at its limits."""
        reached = end.problem.family.reached
        inner = self.root.at(tuple(one for one in reached if one != limit))
        if inner is None:
            return
        spikes = self._explore_for_spikes(inner, self._just_inside(end, inner))
        if spikes:
            self.beside_spike.add(reached)
        if any(spike.history[0] > end.llf for spike in spikes):
            self.runs = [one for one in self.runs if one.problem.family.reached != reached]

    def _just_inside(self, end: Run, target: Problem) -> Array:
        return just_inside(end.problem, end.theta, target, self.starts[0])

    def _is_beaten_by_spike(self, best: Run) -> bool:
        """A smooth local maximum that is beaten on the way to a spike does not describe the data."""
        floor = best.llf + _BEATEN_BY
        if self.llf_below_spike > floor:
            return True
        return (
            any(spike.bounded_llf > floor and spike.collapse is None for spike in self.spikes)
            and not best.is_nonsmooth()
        )

    def _settle_short_of_spike(self) -> Run:
        """The first local maximum on the way to the spike, or else an error."""
        maximum = first_maximum(self.root, self.starts[0], self.runs, self.settings)
        if maximum is None or maximum.problem.family.reached in self.beside_spike:
            raise spike_error(self.root, self.spikes)
        return maximum

    # From a sample to all the rows

    def contenders(self) -> list[Array]:
        """A start in the whole family for each distinct maximum that could be the best on more rows."""
        best = self.settle()
        kept = [best]
        for end in sorted(self.runs, key=height, reverse=True):
            if best.llf - _SAMPLE_MARGIN < end.llf < kept[-1].llf - DISTINCT and self._is_maximum(end):
                kept.append(end)
        return [self._just_inside(end, self.root) for end in kept]

    def _is_maximum(self, end: Run) -> bool:
        """Whether the likelihood falls from `end` in every direction, outwards to a limit or inwards from one."""
        if not end.converged or end.heads_for_a_limit():
            return False
        return all(self._approached(end, limit) for limit in end.problem.family.reached)

    def survey_sample_first(self, hints: list[Array]) -> None:
        """Survey a sample of the rows, and explore all the rows from its contenders."""
        sampled, settings = Sampled(self.root, self.fitted), replace(_SAMPLE_SETTINGS, margin=_SAMPLE_MARGIN)
        on_sample = _Search(sampled.problem, settings, known_fit=sampled.down(self.fitted))
        try:
            on_sample.survey([sampled.down(hint) for hint in hints])
            contenders = [sampled.up(theta) for theta in on_sample.contenders()]
        except ValueError:  # the sample has no maximum, but all the rows may
            self.survey(hints)
        else:
            self.explore(self.root, warmed_up(self.root, contenders), thorough=False)


def _was_given_up_early(end: Run) -> bool:
    """Whether it stopped for a slowness that is no sign of a ridge."""
    if end.stop == "crawling":
        return end.problem.family.traits.cusp is not None and end.is_nonsmooth()
    return end.stop == "behind"


def _has_isolated_collapse(end: Run) -> bool:
    return end.collapse is not None and end.collapse.isolating_shape() is not None


def maximise(problem: Problem, settings: Settings, start: Array | None = None, hint: Array | None = None) -> Run:
    """The run that reaches the supremum. `start` replaces the default starts; `hint` joins them."""
    is_light = has_light_rows(problem)
    search = _Search(with_unit_rows(problem) if is_light else problem, settings)
    hints = [] if hint is None else [hint]
    with np.errstate(all="ignore"):
        if start is not None:
            search.explore(search.root, [start], thorough=settings.maxiter > 0)
        elif Sampled.pays(search.root):
            search.survey_sample_first(hints)
        else:
            search.survey(hints)
        end = search.settle()
    return scaled_back(end, problem) if is_light else end
