"""Which of several runs is the best."""

from ..objectives.choice import objective_of
from ..solvers.runs import Run

# Differences in log-likelihood:
DISTINCT = 1e-4  # maxima closer than this are taken for the same one
_TIE, _TIE_PER_ROW = 1e-7, 1e-11  # two runs this close are equally high
_BARRIER_COST, _BLUR_COST = 1e-4, 1e-3  # more than a maximum at a hard edge loses to its last barrier, or blur
_LAPLACE_NOISE = 1e-5  # beside a limit, the rows' curvatures in its log det have lost many digits
_MOST_NOISE = 1e-4  # of an integral's error, the most that can make a tie


def highest(ends: list[Run]) -> Run:
    """The last of the highest."""
    return max(reversed(ends), key=lambda run: run.llf)


def _barrier_cost(end: Run) -> float:
    if end.problem.family.traits.hard_edge is None:
        return 0.0
    return _BLUR_COST if end.problem.has_random_mean else _BARRIER_COST


def _simplicity(end: Run) -> tuple[bool, int, int, float]:
    """Ranks tied runs: converged first, then by fewer shapes left, fewer limits, and a higher start."""
    family = end.problem.family
    return end.converged, -len(family.active), -len(family.reached), end.history[0]


def best_of(ends: list[Run]) -> Run:
    """The highest run. A limit wins a tie, since no run towards it can quite reach it."""
    top = highest(ends)
    noise = min(objective_of(top.problem).error + _LAPLACE_NOISE * top.problem.effects.is_laplace, _MOST_NOISE)
    least = top.llf - (_TIE + _TIE_PER_ROW * top.problem.rows.nobs + noise)
    return max((end for end in ends if end.llf >= least - _barrier_cost(end)), key=_simplicity)
