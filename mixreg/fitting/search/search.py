"""The search for the supremum of a likelihood, over a family's modes and limits.

A likelihood can have several modes, and its supremum can lie at a limit, which no run in the whole family reaches.

1. Explore. Make a run from each start: the maxima of simpler problems (`simpler.py`), the family's own, and where more
   modes are likely those of `restarts.py`. Wherever a run heads for a limit, go on from its end in the limiting
   problem, and so on outwards. Set aside the runs that end on a spike (`spikes.py`).
2. Settle. Take the highest run. If it lies at a limit, make sure that the likelihood rises all the way there, if
   need be by a run from just inside. That may find a higher point, so repeat until nothing is in doubt.

With many rows the simpler problem is a sample of them (`sampled.py`), and its maxima are the only starts.
A run over random effects costs as much as a plain search, and the integral smooths most modes away, so it has fewer.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...families.base import Limit
from ...special.types import Array
from ..problems.problem import Problem
from ..solvers.barriers import run_from
from ..solvers.runs import LaplaceError, Run, Settings
from ..sweeps.least_squares import least_squares
from .light_rows import has_light_rows, scaled_back, with_unit_rows
from .ranking import DISTINCT, best_of, highest
from .restarts import Restarts
from .sampled import Sampled
from .simpler import Simpler, SpecialCase, WithoutEffects, WithoutSmallGroups
from .spikes import SpikeRecord, has_isolated_collapse
from .starts import Start, converted, default_starts, just_inside
from .subsets import lacks_moment, rivals

_SPARE_AFTER_SPECIAL_CASES = 160  # sweeps: those were four searches already, and these steps cost more
_REACH = 10.0  # in log-likelihood: what a search may find beyond its first run
_MOST_RIVALS = 8
_APPROACH_SLACK = 1e-5  # how far short of a limit's maximum a run may stop, beyond what its decrement explains


@dataclass
class Search:
    """The runs made so far, in a problem and in its limiting problems."""

    root: Problem
    settings: Settings
    #: The least-squares point, if it is already known.
    known_fit: Array | None = None
    #: The runs that did not end on a spike.
    runs: list[Run] = field(default_factory=list)
    spikes: SpikeRecord = field(default_factory=SpikeRecord)

    @cached_property
    def fitted(self) -> Array:
        return least_squares(self.root) if self.known_fit is None else self.known_fit

    @cached_property
    def starts(self) -> list[Array]:
        return default_starts(self.root, self.fitted)

    @property
    def _top_llf(self) -> float:
        return max((run.llf for run in self.runs), default=-np.inf)

    # Step 1: explore

    def survey(self, hint: Array | None = None) -> None:
        """Explore from every kind of start, and from any `hint`."""
        if Sampled.pays(self.root) and self._explore_from(Sampled(self.root, self.fitted), hint):
            return
        self._survey_all_rows(hint)

    def glance(self) -> None:
        """Explore from the first default start alone; or with many rows, from a sample's maxima."""
        if not (Sampled.pays(self.root) and self._explore_from(Sampled(self.root, self.fitted))):
            self.explore([Start(self.root, self.starts[0])])

    def _survey_all_rows(self, hint: Array | None) -> None:
        spare, cases = self.settings.spare, list(SpecialCase.all_of(self.root))
        if cases:
            spare = min(spare, _SPARE_AFTER_SPECIAL_CASES)
        starts = [Start(self.root, theta) for theta in (self.starts if hint is None else [hint, *self.starts])]
        if self.root.has_random_mean:
            self._explore_sparingly(starts, cases)
        elif not (cases or self.root.has_submodel or self.root.family.response.is_signed):
            self.explore(starts[:1], thorough=True)
            if not (self.runs and highest(self.runs) is self.runs[0] and self.runs[0].is_interior_maximum()):
                self.explore(starts[1:])  # a smooth maximum above the limits on both sides leaves no room for another
        else:
            for case in cases:
                self._explore_from(case)
            self.explore(starts, thorough=True)
        if self.runs and highest(self.runs).problem.family.reached:
            for smaller in WithoutSmallGroups.all_of(self.root):
                self._explore_from(smaller)
        for plain in WithoutEffects.all_of(self.root):
            if self._is_within_reach(plain):
                self._explore_from(plain)
        if self.runs and not self.spikes.beat(highest(self.runs)):
            self._restart(spare)

    def _explore_sparingly(self, starts: list[Start], cases: list[SpecialCase]) -> None:
        """From the first start; from the others if that leaves a doubt; and from the best special case, if it wins."""
        self.explore(starts[:1], thorough=True)
        if not self.runs or not best_of(self.runs).converged or self.root.family.traits.soft_edge:
            self.explore(starts[1:])
        onward: list[Start] = []
        for case in cases:
            search = Search(case.problem, case.settings(self.settings))
            if not self._is_lost:
                search.glance()
            if search._top_llf > self._top_llf + DISTINCT:
                onward += case.starts([highest(search.runs)], -np.inf)
        self.explore(sorted(onward, key=lambda start: start.llf)[-1:])

    @property
    def _is_lost(self) -> bool:
        """Whether the integral has failed more than once, and above every other run. More starts would fail too."""
        failures = sum(end.is_lost_in_approximation for end in self.runs)
        return failures > 1 and highest(self.runs).is_lost_in_approximation

    def _explore_from(self, simpler: Simpler, hint: Array | None = None) -> bool:
        """Search a simpler problem, and explore from its maxima. False if it has none, which the whole still may."""
        search = Search(simpler.problem, simpler.settings(self.settings), simpler.least_squares())
        try:
            search.survey(None if hint is None else simpler.down(hint))
            maxima = search.maxima()
        except ValueError:
            return False
        starts = simpler.starts(maxima, self._top_llf + DISTINCT)
        if self.explore(starts):
            self.spikes.note_way_up(max(start.llf for start in starts))
        return True

    def _is_within_reach(self, simpler: Simpler) -> bool:
        """Whether one run in a contained model ends so near the best so far that a search of it might win."""
        search = Search(simpler.problem, simpler.settings(self.settings))
        search.glance()
        return not search.runs or search._top_llf > self._top_llf - _REACH

    def _restart(self, spare: int) -> None:
        restarts = Restarts(self.root, self.starts[0], self.runs)
        for start in restarts:
            if spare <= 0:
                break
            spare -= self._guess(start)
        if self.settings.spare:
            for start in restarts.for_heavy_tails():
                self._guess(start)

    def _guess(self, start: Start) -> int:
        """Make a run, and give its sweeps. If it is the best so far, follow it into any limit that it heads for.

        A guess shows nothing by ending on a spike or getting stuck on a slope, unless it finds a level with no spread.
        """
        to_beat, ends = self._top_llf + DISTINCT, self._runs_from([start])
        telling = [end for end in ends if not (end.is_spike() or (end.stop == "stuck" and end.step.decrement > 1))]
        self._record([end for end in ends if has_isolated_collapse(end)])
        leading = [end for end in self._record(telling) if end.llf > to_beat and not end.stopped_near_limit]
        for limit in start.problem.limit_problems:
            self.explore(_onward_starts(leading, limit))
        return sum(1 + end.sweeps for end in ends)

    def explore(self, starts: list[Start], thorough: bool = False) -> list[Run]:
        """Make a run from each start, then in every limiting problem that one heads for. Gives those on a spike.

        If `thorough`, also try the limits that may hold a mode of their own. Problems with fewer limits go first, so
        that each has gathered all its starts by its turn.
        """
        spikes_before = len(self.spikes.runs)
        waiting: dict[tuple[Limit, ...], tuple[Problem, list[Start]]] = {}
        for start in starts:
            waiting.setdefault(start.problem.family.reached, (start.problem, []))[1].append(start)
        while waiting and not self._is_lost:
            problem, its_starts = waiting.pop(min(waiting, key=len))
            ends = self._runs_from(its_starts)
            if not ends:
                ends = self._runs_from([Start(problem, theta) for theta in default_starts(problem, self.fitted)])
            ends = self._record(ends)
            for limit, beyond in problem.limit_problems.items():
                onward = _onward_starts(ends, limit)
                if onward or (thorough and self._may_hold_mode(problem, limit, ends)):
                    waiting.setdefault(beyond.family.reached, (beyond, []))[1].extend(onward)
        return self.spikes.runs[spikes_before:]

    def _runs_from(self, starts: list[Start]) -> list[Run]:
        """A run from each start with a finite likelihood. It continues the history of the run that led there."""
        settings = replace(self.settings, to_beat=self._top_llf)
        ends: list[Run] = []
        for start in starts:
            end = run_from(start.problem, start.theta, replace(settings, known=(*self.runs, *ends)))
            if end is not None:
                if settings.may_give_up and _leads_nowhere(end, [*self.runs, *ends]):
                    raise LaplaceError
                lower = [llf for llf in start.history if llf <= end.history[0]]
                ends.append(replace(end, history=lower + end.history))
        return ends

    def _record(self, ends: list[Run]) -> list[Run]:
        """Keep these runs, and give those that did not end on a spike."""
        proper = self.spikes.sift(ends)
        self.runs.extend(proper)
        return proper

    def _may_hold_mode(self, problem: Problem, limit: Limit, ends: list[Run]) -> bool:
        if problem.has_random_mean:  # whose integral smooths out the modes that a few rows make
            return limit.always
        theta = highest(ends).theta if ends else self.starts[0]
        return problem.family.may_hold_mode(limit, problem.levels(theta), problem.rows.nobs, problem.bases[0].size)

    # Step 2: settle

    def settle(self) -> Run:
        """The best run, once it has been taken to its end and each of its limits has been tested from the inside."""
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
        if self.spikes.beat(best):
            return self.spikes.maximum_on_the_way(self.root, self.starts[0], self.runs, self.settings)
        return replace(best, rivals=len(self._rivals(best)))

    def _rivals(self, best: Run) -> list[Run]:
        """Other maxima that are worth a word: with a tail that has no mean, there are often more than were found."""
        others = rivals(best, self.runs) if len(self.runs) > 1 and best.problem.family.response.is_signed else []
        return others if others and lacks_moment(best, 1) else []

    def maxima(self) -> list[Run]:
        """The best run, and then each other distinct maximum within the settings' margin of it."""
        kept = [self.settle()]
        for end in sorted(self.runs, key=lambda run: run.llf, reverse=True):
            if kept[0].llf - self.settings.margin < end.llf < kept[-1].llf - DISTINCT and self._is_maximum(end):
                kept.append(end)
        if self.settings.margin:  # a sample says little of which of these is the highest on all the rows
            kept += [end for end in self._rivals(kept[0]) if end.llf < kept[-1].llf - DISTINCT][:_MOST_RIVALS]
        return kept

    def _best(self) -> Run:
        """The highest run, or an error that says why there is none."""
        if not self.runs and self.spikes.runs:
            raise self.spikes.error(self.root)
        if not self.runs:
            raise ValueError(
                "The likelihood is not finite at any starting point. Check that the link keeps the mean in "
                "range and that the offset and constraints fit the data, or pass start_params."
            )
        return best_of(self.runs)

    def _resume(self, stopped: Run) -> None:
        """Replace a run that stopped early by the same one taken to its end, and explore on from there."""
        self.runs = [end for end in self.runs if end is not stopped]
        iterations_left = self.settings.maxiter + 1 - len(stopped.history)
        is_patient = _was_given_up_early(stopped)
        settings = replace(self.settings, stop_near_limit=False, maxiter=iterations_left, is_patient=is_patient)
        end = run_from(stopped.problem, stopped.theta, settings)
        if end is not None:
            ends = self._record([replace(end, start=stopped.start, history=stopped.history[:-1] + end.history)])
            for limit in end.problem.limit_problems:
                self.explore(_onward_starts(ends, limit))

    def _approached(self, end: Run, limit: Limit) -> bool:
        """Whether a run has shown that the likelihood rises all the way to `end`, through `limit`."""
        others = set(end.problem.family.reached) - {limit}
        return any(
            set(one.problem.family.reached) == others
            and one.heads_for(limit)
            and end.llf - one.llf <= 3 * one.step.decrement + _APPROACH_SLACK
            for one in self.runs
        )

    def _is_maximum(self, end: Run) -> bool:
        """Whether the likelihood falls from `end` in every direction, outwards to a limit or inwards from one."""
        if not end.converged or end.heads_for_a_limit():
            return False
        return all(self._approached(end, limit) for limit in end.problem.family.reached)

    def _test_from_inside(self, end: Run, limit: Limit) -> None:
        """Explore from just inside one of the limits of `end`. If a spike lies uphill, drop the runs at its limits."""
        reached = end.problem.family.reached
        inner = self.root.at(tuple(one for one in reached if one != limit))
        if inner is None:
            return
        on_spikes = self.explore([Start(inner, just_inside(end.problem, end.theta, inner, self.starts[0]))])
        if on_spikes:
            self.spikes.beside.add(reached)
        if any(run.history[0] > end.llf for run in on_spikes):
            self.runs = [one for one in self.runs if one.problem.family.reached != reached]


def _onward_starts(ends: list[Run], limit: Limit) -> list[Start]:
    """A start at `limit`, from the highest of the runs that head for it; empty if none does."""
    heading = [end for end in ends if end.heads_for(limit)]
    if not heading:
        return []
    end = highest(heading)
    beyond = end.problem.limit_problems[limit]
    return [Start(beyond, converted(end.problem, end.theta, beyond), history=end.history)]


def _leads_nowhere(end: Run, others: list[Run]) -> bool:
    """Whether Laplace's approximation has failed above every other run, and not for the nearness of a limit.

    A first run that fails close to a maximum does not show that, since no limit has been tried yet.
    """
    is_highest = all(end.llf > other.llf for other in others)
    is_near_limit = end.step.decrement < 1 and (not others or end.heads_for_a_limit())
    return is_highest and end.is_lost_in_approximation and not is_near_limit


def _was_given_up_early(end: Run) -> bool:
    """Whether it stopped for a slowness that is no sign of a ridge, as on the way to the tip of a cusp."""
    if end.stop == "crawling":
        return end.problem.family.traits.cusp is not None and end.is_nonsmooth()
    return end.stop == "behind"


def searched(problem: Problem, settings: Settings, explore: Callable[[Search], object]) -> Run:
    """The best run, after some way of exploring."""
    is_light = has_light_rows(problem)
    search = Search(with_unit_rows(problem) if is_light else problem, settings)
    with np.errstate(all="ignore"):
        explore(search)
        end = search.settle()
    return scaled_back(end, problem) if is_light else end


def maximise(problem: Problem, settings: Settings, start: Array | None = None, hint: Array | None = None) -> Run:
    """The run that reaches the supremum. `start` replaces the default starts; `hint` joins them."""
    if start is None:
        return searched(problem, settings, lambda search: search.survey(hint))
    return searched(problem, settings, lambda search: search.explore([Start(search.root, start)], settings.maxiter > 0))
