"""The maximum of the restricted likelihood, from that of the whole one."""

import numpy as np

from ..problems.problem import Problem
from ..search.search import maximise
from ..search.starts import default_starts, just_inside
from ..solvers.runs import Settings
from ..sweeps.least_squares import least_squares
from .estimate import Estimate, conclude


def restricted_estimate(problem: Problem, plain: Estimate, settings: Settings) -> Estimate:
    """Any smooths keep the smoothness that they have in the `plain` estimate."""
    if plain.problem.is_nonsmooth(plain.theta):
        raise ValueError(
            "REML needs the likelihood's curvature in the mean, but the fitted density has a cusp or an edge. Use "
            "reml=False, or another family."
        )
    if np.any(np.linalg.norm(plain.unsettled[problem.slices[0]], axis=0) > 1e-3):
        raise ValueError(
            "REML integrates over the mean's coefficients, but the data do not settle them all, as when every response "
            "of a level is 0. Use reml=False, whose summary names them, and merge or drop that level."
        )
    problem = problem.with_smoothing(plain.problem.smoothing)
    with np.errstate(all="ignore"):
        default = default_starts(problem, least_squares(problem))[0]
        start = just_inside(plain.problem, plain.theta, problem, default)
    has_run_off = problem.mask(lambda j: j in plain.runaway_rows)  # so far out, differences would show no way back
    return conclude(maximise(problem, settings, np.where(has_run_off, default, start)))
