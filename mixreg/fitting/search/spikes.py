"""What a search makes of the runs that end on a spike: a proper maximum short of it, or an error that says why not."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...exceptions import SpikeError
from ...families.base import Limit
from ...special.types import Array
from ..objectives.choice import objective_of
from ..problems.problem import Problem
from ..solvers.barriers import run_from
from ..solvers.collapse import NoSpreadError
from ..solvers.runs import Run, Settings

_RUNG_ITERATIONS = 25
_SLACK = 1e-6  # in log-likelihood
_TIED_SHARE = 0.03  # of the rows at one value, from which ties are to blame


def has_isolated_collapse(end: Run) -> bool:
    """Whether a submodel singles out rows with no spread, so that the likelihood has no maximum at all."""
    return end.collapse is not None and end.collapse.isolating_shape() is not None


def _llf_without_effects(end: Run) -> float:
    return objective_of(end.problem).loglike(np.where(end.problem.is_effect, 0.0, end.theta))


def _wins_by_effects(end: Run, other: Run) -> bool:
    """Whether `end` would lie below `other` but for its random effects, of which `other` makes no use."""
    return end.problem.has_random_mean and _llf_without_effects(end) < other.llf < _llf_without_effects(other) + _SLACK


@dataclass
class SpikeRecord:
    """All that a search has learnt of spikes."""

    #: The runs that ended on one.
    runs: list[Run] = field(default_factory=list)
    #: The best maximum of a contained model from which the way up is a spike.
    llf_below: float = -np.inf
    #: The limits from just inside which a run ended on one, and which so are no maximum short of it.
    beside: set[tuple[Limit, ...]] = field(default_factory=set)

    def sift(self, ends: list[Run]) -> list[Run]:
        """Keep those that ended on a spike, and give the others."""
        proper = []
        for end in ends:
            if end.collapse is not None and has_isolated_collapse(end):
                raise NoSpreadError(end.collapse)
            if end.is_spike():
                self.runs.append(end)
            else:
                proper.append(end)
        return proper

    def note_way_up(self, llf: float) -> None:
        self.llf_below = max(self.llf_below, llf)

    def beat(self, best: Run) -> bool:
        """A local maximum that is beaten on the way to a spike does not describe the data.

        One at a cusp is let off, since any run towards a spike gains by the tips; but not if it is beaten by effects.
        """
        if self.llf_below > best.llf + _SLACK:
            return True
        passing = [run for run in self.runs if run.bounded_llf > best.llf + _SLACK and run.collapse is None]
        return any(not best.is_nonsmooth() or _wins_by_effects(run, best) for run in passing)

    def maximum_on_the_way(self, problem: Problem, start: Array, runs: list[Run], settings: Settings) -> Run:
        """The first local maximum on the way to the spike, or else an error."""
        found = _first_maximum(problem, start, runs, settings)
        if found is None or found.problem.family.reached in self.beside:
            raise self.error(problem)
        return found

    def error(self, problem: Problem) -> SpikeError:
        return _spike_error(problem, self.runs)


def _first_maximum(problem: Problem, start: Array, runs: list[Run], settings: Settings) -> Run | None:
    """The local maximum nearest to the tame end of the shape that leads to the spike. None if the way is all uphill.

    Hold the shape at each of its rungs in turn. Where the likelihood falls towards the spike, a maximum lies behind:
    either one of `runs`, or one that a run from the rung before will find.
    """
    spikes = problem.family.traits.spikes
    if spikes is None or spikes.shape is None or spikes.shape not in problem.scalar_shapes:
        return None
    direction = problem.level_direction(spikes.shape)
    towards = np.sign(spikes.rungs[1] - spikes.rungs[0])
    highest = -np.inf
    for rung in spikes.rungs:
        held = problem.constrained(direction[None], np.array([rung]))
        end = run_from(held, start, replace(settings, maxiter=_RUNG_ITERATIONS))
        if end is None or end.is_spike() or end.is_lost_in_approximation:
            return None
        if towards * (end.sums.score @ direction) < 0:
            for found in (run_from(problem, start if highest > end.llf else end.theta, settings), *runs):
                if found is None or not found.converged:
                    continue
                if found.llf > max(highest, end.llf) - _SLACK and not found.is_spike():
                    return max([found, *runs], key=lambda one: one.llf + _SLACK * len(one.problem.family.reached))
        start, highest = end.theta, max(highest, end.llf)
    return None


def _spike_error(problem: Problem, ends: list[Run]) -> SpikeError:
    """The error for a problem whose runs have these `ends`, all on spikes."""
    spikes = problem.family.traits.spikes
    collapses = [end.collapse for end in ends if end.collapse is not None]
    if spikes is None or (ends and len(collapses) == len(ends)):
        return NoSpreadError(collapses[0])
    sample = problem.rows.sample
    values, groups, counts = np.unique(sample.y, return_inverse=True, return_counts=True)
    shares = np.bincount(groups, sample.weighted(1.0)) / sample.total(1.0)
    top = int(np.argmax(shares))
    if shares[top] >= _TIED_SHARE and counts[top] > problem.bases[0].size + 1:
        cause = f"Tied values make this likely: {shares[top]:.0%} of the responses are exactly {values[top]:g}."
    else:
        cause = spikes.cause
    return SpikeError(
        "The likelihood has no proper maximum on these data: it rises without bound as the density becomes an "
        f"infinite spike on one or more rows. {cause} {spikes.advice}"
    )
