"""What to do when the runs end on a spike: look for a proper maximum short of it, or say why there is none."""

from dataclasses import replace

import numpy as np

from ...exceptions import SpikeError
from ...special.types import Array
from ..problems.problem import Problem
from ..solvers.barriers import run_from
from ..solvers.collapse import NoSpreadError
from ..solvers.runs import Run, Settings

_RUNG_ITERATIONS = 25
_SLACK = 1e-6
_TIED_SHARE = 0.03  # of the rows at one value, from which ties are to blame


def first_maximum(problem: Problem, start: Array, runs: list[Run], settings: Settings) -> Run | None:
    """The local maximum nearest to the tame end of the shape that leads to the spike. None if the way is all uphill.

    Hold the shape at each of its rungs in turn. Where the likelihood falls towards the spike, a maximum lies behind:
    either one of `runs`, or one that a run from the rung before will find.
    """
    spikes = problem.family.traits.spikes
    if spikes is None or spikes.shape is None or spikes.shape not in problem.scalar_shapes:
        return None
    direction, towards = problem.level_direction(spikes.shape), np.sign(spikes.rungs[1] - spikes.rungs[0])
    highest = -np.inf
    for rung in spikes.rungs:
        held = problem.constrained(direction[None], np.array([rung]))
        end = run_from(held, start, replace(settings, maxiter=_RUNG_ITERATIONS))
        if end is None or end.is_spike():
            return None
        if towards * (end.sums.score @ direction) < 0:
            for found in (run_from(problem, start if highest > end.llf else end.theta, settings), *runs):
                if found is None or not found.converged:
                    continue
                if found.llf > max(highest, end.llf) - _SLACK and not found.is_spike():
                    return max([found, *runs], key=lambda one: one.llf + _SLACK * len(one.problem.family.reached))
        start, highest = end.theta, max(highest, end.llf)
    return None


def spike_error(problem: Problem, ends: list[Run]) -> SpikeError:
    """The error for a problem whose runs have these `ends`, all on spikes."""
    spikes, collapses = problem.family.traits.spikes, [end.collapse for end in ends if end.collapse is not None]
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
