"""The maximum of the restricted likelihood, from that of the whole one."""

from functools import partial

import numpy as np

from ...special.types import Array
from ..problems.problem import Problem
from ..search.search import Search, searched
from ..search.starts import Start, default_starts, just_inside
from ..solvers.runs import Settings
from ..sweeps.least_squares import least_squares
from .estimate import Estimate, conclude


def _require_curvature(problem: Problem, plain: Estimate) -> None:
    """Raise unless the likelihood has a smooth peak in the mean's coefficients, over which to integrate."""
    if plain.problem.is_nonsmooth(plain.theta):
        raise ValueError(
            "REML needs the likelihood's curvature in the mean, but the fitted density has a cusp or an edge. Use "
            "reml=False, or another family."
        )
    if not np.any(np.linalg.norm(plain.unsettled[problem.slices[0]], axis=0) > 1e-3):
        return
    if plain.diagnosis is not None and plain.diagnosis.cause == "approximation":
        raise ValueError(
            "REML rests on Laplace's approximation, which has no smooth maximum on these data. Use reml=False, under "
            "which quadrature can take over, or fewer random effects."
        )
    raise ValueError(
        "REML integrates over the mean's coefficients, but the data do not settle them all, as when every response "
        "of a level is 0. Use reml=False, whose summary names them, and merge or drop that level."
    )


def _explore_from(start: Array, search: Search) -> None:
    """Where the peak in β flattens, -log det S rises without end. A run that is lost there shows no higher maximum."""
    search.explore([Start(search.root, start)], thorough=search.settings.maxiter > 0)
    if search.runs and search.runs[0].converged:
        search.runs = [run for run in search.runs if run.stop != "stuck"]


def restricted_estimate(problem: Problem, plain: Estimate, settings: Settings) -> Estimate:
    """Any smooths keep the smoothness that they have in the `plain` estimate."""
    _require_curvature(problem, plain)
    problem = problem.with_smoothing(plain.problem.smoothing)
    with np.errstate(all="ignore"):
        default = default_starts(problem, least_squares(problem))[0]
        start = just_inside(plain.problem, plain.theta, problem, default)
    has_run_off = problem.mask(lambda j: j in plain.runaway_rows)  # so far out, differences would show no way back
    return conclude(searched(problem, settings, partial(_explore_from, np.where(has_run_off, default, start))))
