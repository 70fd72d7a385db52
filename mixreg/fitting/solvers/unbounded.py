"""Whether a run is on its way to a spike, where the likelihood has no bound.

There are two ways. The shapes can give the density an infinite peak, which the location then puts on a row; the family
declares those in `traits.Spikes`. Or a submodel can shrink the spread of rows that the mean fits (`collapse.py`).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...special.types import Array
from ..objectives.choice import objective_of
from ..problems.problem import Problem
from .collapse import Collapse, find_collapse

_PATIENCE = 6  # iterations to spend where the likelihood is unbounded, in case the run comes out again
_COLLAPSE_FROM, _COLLAPSE_EVERY = 9, 3  # the iterations at which to look for a collapse
_HIDDEN_PEAK = 0.1  # the log-likelihood that rounding off a cusp must hide, for the cusp to count as a spike


def allows_spike(problem: Problem, theta: Array) -> bool:
    """Whether, at the shapes of `theta`, moving the location onto a row makes the likelihood infinite."""
    spikes = problem.family.traits.spikes
    return spikes is not None and spikes.is_unbounded(problem.predictors(problem.rows.sample, problem.to_raw @ theta))


def is_on_spike(problem: Problem, theta: Array, llf: float) -> bool:
    """Whether the shapes allow a spike, or the `llf` that a run saw is owed to a point of infinite density."""
    if allows_spike(problem, theta):
        return True
    cusp = problem.family.traits.cusp
    if cusp is None or not cusp.is_rounded or problem.has_random_mean:  # an integral has no tip
        return False
    # The run saw the density with its tip rounded off. On a spike, that makes a difference.
    return not objective_of(problem).loglike(theta) < llf + _HIDDEN_PEAK


@dataclass
class SpikeWatch:
    """What one run has seen of spikes."""

    problem: Problem
    #: The log-likelihood at its last point whose shapes allow none.
    bounded_llf: float = -np.inf
    #: For how many iterations in a row they have allowed one.
    unbounded_for: int = 0

    def note(self, theta: Array, llf: float) -> None:
        if allows_spike(self.problem, theta):
            self.unbounded_for += 1
        else:
            self.unbounded_for, self.bounded_llf = 0, llf

    @property
    def has_waited(self) -> bool:
        """Whether the run has had its chance to come out again."""
        return self.unbounded_for > _PATIENCE

    def collapse(self, theta: Array, iteration: int) -> Collapse | None:
        """The rows that are losing their spread. To look takes a pass, so it is done only now and then."""
        is_due = iteration >= _COLLAPSE_FROM and iteration % _COLLAPSE_EVERY == 0
        return find_collapse(self.problem, theta) if is_due else None
