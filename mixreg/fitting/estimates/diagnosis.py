"""Why a run did not end at a maximum. One diagnosis serves every family.

Three causes are found elsewhere, since they give no such run. Separation converges to a limit (`estimate.py`); a
level with no spread (`collapse.py`) and an absurd offset (`offsets.py`) are errors.
"""

from typing import Literal, NamedTuple

import numpy as np

from ...special.types import Array
from ..solvers.runs import Run
from ..sweeps.least_squares import has_impossible_means

_ENOUGH = 100  # iterations, after which Newton's method has no finite maximum within reach
_LEADING = 0.15  # the share of the largest move from which a predictor counts as moving
START_ADVICE = (
    "Leave start_params out, or check their scale: an array is read as `params` are, with shapes on their link scale, "
    "and a Series named by shapes on their natural scale."
)


class Diagnosis(NamedTuple):
    """What held a run back.

    rising: it ran out of iterations on its way to a finite point.
    boundary: its next step would put some means out of the link's range.
    ridge: some parameters move together, for less and less rise.
    approximation: the integral over the random effects has no smooth maximum there.
    start: the user's start led astray, since the default ones converge.
    """

    cause: Literal["rising", "boundary", "ridge", "approximation", "start"]
    #: On a ridge, the predictors that move, each with the sign of the change in its level; 0 if only its slopes move.
    moving: dict[int, int]


def diagnose(end: Run) -> Diagnosis | None:
    """None for a run that converged."""
    if end.converged:
        return None
    problem = end.problem
    with np.errstate(all="ignore"):
        if end.stop == "maxiter" and len(end.history) <= _ENOUGH:
            return Diagnosis("rising", {})
        if end.is_lost_in_approximation:
            return Diagnosis("approximation", {})
        if problem.link is not None and has_impossible_means(problem, end.step.taken(end.theta, 1.0)):
            return Diagnosis("boundary", {})
        return Diagnosis("ridge", _moving(end, end.late_move if end.late_move.any() else end.step.delta))


def _moving(end: Run, move: Array) -> dict[int, int]:
    """The predictors that take a real part in `move`, each measured in its own unit."""
    problem, sizes = end.problem, {}
    for j in problem.family.active:
        parameter, part = problem.family.parameters[j], problem.slices[j]
        unit = np.std(problem.rows.sample.y) if parameter.has_unit else 1.0
        sizes[j] = np.linalg.norm(move[part]) / (unit + parameter.grows * np.linalg.norm(end.theta[part]))
    levels, moving = problem.level_changes(move), {}
    for j, size in sizes.items():
        if size >= _LEADING * max(sizes.values()):
            is_level = abs(levels[j]) > 0.9 * np.linalg.norm(move[problem.slices[j]])
            moving[j] = int(np.sign(levels[j])) if is_level else 0
    return moving
