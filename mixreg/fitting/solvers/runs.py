"""A run is the iterations from one start. These are its settings, and what it leaves behind."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from ...families.base import Limit
from ...special.types import Array
from ..problems.problem import Problem
from ..sweeps.sweep import Sums
from .collapse import Collapse
from .newton import Step
from .unbounded import is_on_spike

# When a run is on its way to a limit:
_HEADING_MOVE = 0.2  # its next step moves the shape's predictor this far towards it,
_PLATEAU_CURVATURE = 1e-4  # or the likelihood bends less than this in that predictor,
_ARRIVED_ROWS = 0.02  # or fewer rows than this are expected beyond a soft edge.
_BLURRED_ROWS = 10

#: Why a run stopped.
#:
#: near limit: a limit was clearly its destination.     spike: the likelihood has no bound there.
#: blocked: by the boundary of the link.                behind: it will not catch up with a better run.
#: crawling: it rises by next to nothing.               stuck: no step rises.
Stop: TypeAlias = Literal["converged", "near limit", "spike", "blocked", "behind", "crawling", "stuck", "maxiter"]


class LaplaceError(Exception):
    """Laplace's approximation has no smooth maximum."""


@dataclass(frozen=True)
class Settings:
    """When a run may stop."""

    maxiter: int = 500
    #: Stop when the Newton decrement per observation is below this.
    tol: float = 1e-11
    accelerate: bool = True
    #: Stop early once a limit is clearly the destination, for the limiting model to take over.
    stop_near_limit: bool = True
    #: The best log-likelihood so far, which a run gives up on once it is out of reach.
    to_beat: float = -np.inf
    #: Go on for as long as it rises at all, as a run to the tip of a cusp must.
    is_patient: bool = False
    #: How far below `to_beat` a maximum is still wanted.
    margin: float = 0.0
    #: The sweeps that a search may spend on further starts, in all.
    spare: int = 1200
    #: Raise `LaplaceError` as soon as that approximation fails on the way to the best, for quadrature to take over.
    may_give_up: bool = False
    #: Earlier runs. One that is about to arrive at the same maximum as any of these ends there at once.
    known: tuple[Run, ...] = field(default=(), compare=False, repr=False)


@dataclass(frozen=True, kw_only=True)
class Run:
    """Where a run began and ended."""

    problem: Problem
    start: Array
    theta: Array
    sums: Sums
    #: The step that it would have taken next.
    step: Step
    #: The log-likelihood at the start, and after each iteration.
    history: list[float]
    stop: Stop
    #: Its move over the later half of its iterations.
    late_move: Array
    #: The highest log-likelihood that it passed at which the likelihood was bounded.
    bounded_llf: float
    #: The sweeps that its line searches took.
    sweeps: int = 0
    #: The rows that lost their spread, if any did.
    collapse: Collapse | None = None
    #: How many rows have a mean that rests on the boundary of the link.
    boundary_rows: int = 0
    #: For the best run of a search: how many lower maxima it found that tell another story.
    rivals: int = 0

    @property
    def converged(self) -> bool:
        return self.stop == "converged"

    @property
    def stopped_near_limit(self) -> bool:
        return self.stop == "near limit"

    @property
    def llf(self) -> float:
        return self.history[-1]

    def heads_for(self, limit: Limit) -> bool:
        """Whether it ended on its way to `limit`."""
        problem, levels = self.problem, self.problem.levels(self.theta)
        if not problem.family.leads_to(limit, levels):
            return False
        j = problem.family.index[limit.shape]
        if limit.side * problem.level_changes(self.step.delta)[j] > _HEADING_MOVE:
            return True
        direction = problem.level_direction(j)
        if limit.side * levels[j] > 0 and abs(direction @ self.sums.hessian @ direction) < _PLATEAU_CURVATURE:
            return True
        return has_arrived(problem, self.theta, limit)

    def heads_for_a_limit(self) -> bool:
        """Whether it ended on its way to any limit that its problem can reach."""
        return any(self.heads_for(limit) for limit in self.problem.limit_problems)

    def is_nonsmooth(self) -> bool:
        """Whether it ended where the density has no second derivative."""
        return self.problem.is_nonsmooth(self.theta)

    @property
    def is_lost_in_approximation(self) -> bool:
        """Whether it stopped because its integral is too rough: Laplace's anywhere, or a quadrature's at a cusp."""
        effects = self.problem.effects
        if self.stop not in ("stuck", "crawling"):
            return False
        return effects.is_laplace or self.problem.integrates_cusps(self.theta)

    def is_spike(self) -> bool:
        """Whether it ended where the likelihood is infinite, or owes its value to a point of infinite density."""
        return self.collapse is not None or is_on_spike(self.problem, self.theta, self.llf)

    def is_interior_maximum(self) -> bool:
        """Whether it converged to a smooth maximum, short of every limit and spike."""
        is_smooth = self.converged and self.step.upward is None and not self.is_nonsmooth()
        return is_smooth and not self.heads_for_a_limit() and not self.is_spike()


def has_arrived(problem: Problem, theta: Array, limit: Limit) -> bool:
    """Whether the rows can no longer tell a soft edge from the hard one at `limit`, which no Newton step can aim at."""
    edge = problem.family.traits.soft_edge
    if edge is None or limit.shape != edge.shape:
        return False
    # Random effects blur the edge, so that more rows do not make it any plainer.
    rows = _BLURRED_ROWS if problem.has_random_mean else problem.rows.nobs
    return bool(edge.rows_beyond(limit.side, problem.levels(theta), rows) < _ARRIVED_ROWS)
