"""The maximum of a likelihood with smooths, and their smoothing parameters.

A run at some smoothing parameters gives the `Criterion` that chooses the next, until the degrees of freedom settle.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...exceptions import SpikeError
from ...families.quasi import Quasi
from ...special.types import Array
from ..problems.problem import Problem
from ..problems.rows import Block
from ..solvers.barriers import run_from
from ..solvers.runs import Run, Settings
from .criterion import Criterion, free_coefficients
from .search import Search, maximise, searched
from .starts import Start, just_inside, typical_change

_FIRST_WEIGHT = 1 / 300  # beside the information of one row
_LONGEST_FALL = 5.0  # in log λ, between runs
_SETTLED, _ROUGHLY_SETTLED = 1e-5, 0.05  # a change in degrees of freedom
_MOST_RUNS, _MOST_SEARCHES = 40, 3
_MOST_FAILURES = 3  # runs in a row that reach no maximum, after which no more weights are tried
_DAMP_FROM = 10  # runs, after which the moves shrink, in case they go round in a circle


def _with_first_weights(problem: Problem) -> Problem:
    """A moderate smoothing parameter for each smooth that has none."""
    predictors = [ridge.predictor for ridge in problem.ridges for _ in ridge.prior.weights]
    firsts = [_FIRST_WEIGHT / typical_change(problem, j) ** 2 for j in predictors]
    return problem.with_smoothing([own or first for own, first in zip(problem.smoothing, firsts, strict=True)])


def _pearson_sum(problem: Problem, coefficients: Array, block: Block) -> tuple[float]:
    law = problem.law(block, coefficients)
    return (block.total((block.y - law.mean()) ** 2 / law.var()),)


def _sampling_sum(block: Block) -> tuple[float]:
    assert block.sampling is not None
    return (block.total(block.sampling),)


def design_effect(problem: Problem) -> float:
    """Kish's Σw²/Σw: the factor by which unequal sampling weights, of mean 1, overstate the information."""
    rows = problem.rows
    return 1.0 if rows.sample.sampling is None else rows.total(_sampling_sum)[0] / rows.nobs


def dispersion(problem: Problem, theta: Array, nobs: float) -> float:
    """The factor by which a quasi-likelihood or a weighted one, of so many rows, overstates their information."""
    if not isinstance(problem.family, Quasi):
        return design_effect(problem)
    return design_effect(problem) * problem.rows.total(partial(_pearson_sum, problem, problem.to_raw @ theta))[0] / nobs


def _settled(end: Run, settings: Settings, nobs: float) -> Run:
    """Runs in the same limiting model, each with the weights that the last one asks for."""
    failures = 0
    for count in range(_MOST_RUNS):
        problem = end.problem
        if not (free := free_coefficients(problem)):
            break
        try:
            criterion = Criterion.at(end, free)
            best = criterion.best(dispersion(problem, end.theta, nobs))
        except np.linalg.LinAlgError:  # rounding has swamped the information, so the weights are not settled
            return replace(end, stop="stuck")
        # At a hard edge or a tip, M jumps whenever another row comes to rest there, so the moves shrink from the start.
        damp_from, enough = (0, _ROUGHLY_SETTLED) if end.is_nonsmooth() else (_DAMP_FROM, _SETTLED)
        share = 0.7 ** max(count - damp_from, 0)
        if share * np.abs(criterion.taken(best) - criterion.taken(criterion.lambdas)).max() < enough:
            break
        ratios = np.maximum(best / criterion.lambdas, np.exp(-_LONGEST_FALL))
        weights = np.array(problem.smoothing)
        weights[[x.number for x in criterion.penalties]] = criterion.lambdas * ratios**share / problem.rows.nobs
        found = run_from(problem.with_smoothing(weights.tolist()), end.theta, settings)
        if found is None or found.is_spike():
            break
        end = found
        failures = 0 if end.converged else failures + 1
        if end.stopped_near_limit or end.is_lost_in_approximation or failures == _MOST_FAILURES:
            break
    return end


def _first_run(problem: Problem, settings: Settings, start: Array | None) -> Run:
    """A maximum at the first weights. A whole search follows once they have settled, so one run will mostly do.

    It will not for a real response or with a submodel, whose several modes can each settle at weights of their own,
    unless random effects smooth those away.
    """
    has_modes = (problem.family.response.is_signed and not problem.has_random_mean) or problem.has_submodel
    if start is None and not has_modes:
        with suppress(SpikeError):
            if (end := searched(problem, settings, Search.glance)).converged or end.is_lost_in_approximation:
                return end
    return maximise(problem, settings, start)


def _explore_beside(settled: Run, from_defaults: bool, search: Search) -> None:
    inside = just_inside(settled.problem, settled.theta, search.root, search.starts[0])
    if from_defaults:
        search.survey(inside)
    else:
        search.explore([Start(search.root, inside)], thorough=True)


def maximise_smoothly(
    problem: Problem, settings: Settings, start: Array | None = None, nobs: float | None = None
) -> Run:
    """`maximise`, with the weights of any penalties chosen too. The run's problem has them.

    A quasi-likelihood needs `nobs`, the number of rows before they were weighted.
    """
    if not problem.is_penalised:
        return maximise(problem, settings, start)
    problem = _with_first_weights(problem)
    if not settings.maxiter:
        return maximise(problem, settings, start)
    end = _first_run(problem, settings, start)
    for made in range(_MOST_SEARCHES):
        with np.errstate(all="ignore"):
            settled = _settled(end, settings, nobs or problem.rows.nobs)
        problem = problem.with_smoothing(settled.problem.smoothing)
        if isinstance(problem.family, Quasi):  # it has one mode and no limit
            return settled
        # Another mode or limit may be higher at these weights.
        from_defaults = start is None and not (made and problem.has_random_mean)
        end = searched(problem, settings, partial(_explore_beside, settled, from_defaults))
        if not (settled.converged or end.converged):  # other weights have not helped
            return end
        if end.problem.family == settled.problem.family and end.llf < settled.llf + 1e-3:
            return settled if settled.converged else end
    return end
