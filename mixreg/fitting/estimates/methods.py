"""The choice of fitting method: accelerated EM, plain EM, or one of statsmodels' optimizers."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from statsmodels.base.model import LikelihoodModel

from ...exceptions import SpikeError
from ...families.base import Family
from ...special.types import Array
from ..objectives.choice import objective_of
from ..problems.problem import Problem
from ..search.smoothing import maximise_smoothly
from ..solvers.barriers import run_from
from ..solvers.runs import LaplaceError, Run, Settings
from ..sweeps.sweep import Sums
from .diagnosis import START_ADVICE, Diagnosis, diagnose
from .estimate import Estimate, conclude

OPTIMIZERS = ("newton", "nm", "bfgs", "lbfgs", "powell", "cg", "ncg", "basinhopping", "minimize")
OPTIMIZER_OPTIONS = [
    *("gtol", "xtol", "ftol", "pgtol", "avextol", "factr", "norm", "epsilon", "m", "maxfun", "ridge_factor"),
    *("min_method", "niter", "niter_success", "T", "stepsize", "interval", "minimizer", "seed"),
]
#: Tolerances that take each optimizer as close to the maximum as the driver gets.
_TIGHT = {
    "bfgs": {"gtol": 1e-7},
    "cg": {"gtol": 1e-7},
    "lbfgs": {"pgtol": 1e-7, "factr": 10.0},
    "ncg": {"avextol": 1e-9},
    "nm": {"xtol": 1e-7, "ftol": 1e-13},
    "powell": {"xtol": 1e-7, "ftol": 1e-13},
}


class Method(NamedTuple):
    """How to run. The models' `fit` describes the fields."""

    name: str
    maxiter: int | None
    tol: float
    accelerate: bool
    options: Mapping[str, object]

    @property
    def is_default(self) -> bool:
        return self.name == "em" and self.accelerate

    def title(self, family: Family, em_steps: int) -> str:
        """What was run. The default takes an EM step, which for a plain GLM is IRLS, only where Newton's fails."""
        plain = "EM" if family.has_latent_scale else "IRLS"
        if self.is_default:
            return f"Newton and {plain}" if em_steps else "Newton"
        return plain if self.name == "em" else self.name


class _Scaled(LikelihoodModel):
    """A problem in coordinates where it starts at 0 and has about unit curvature per observation."""

    def __init__(self, best: Run) -> None:
        super().__init__(np.zeros(1))
        self.problem, self.origin = best.problem, best.start
        free, nobs = best.problem.free, best.problem.rows.nobs
        curvature = np.abs(np.diag(free.T @ objective_of(best.problem).evaluate(best.start).hessian @ free)) / nobs
        self.moves = free / np.sqrt(np.where(curvature > 0, curvature, 1.0))
        self.last: tuple[bytes, Sums] | None = None

    def point(self, params: Array) -> Array:
        return self.origin + self.moves @ params

    def sums(self, params: Array) -> Sums:
        if self.last is None or self.last[0] != params.tobytes():
            llf, score, hessian = objective_of(self.problem).evaluate(self.point(params))
            nobs = self.problem.rows.nobs
            scaled = Sums(llf / nobs, score @ self.moves / nobs, self.moves.T @ hessian @ self.moves / nobs)
            self.last = params.tobytes(), scaled
        return self.last[1]

    def loglike(self, params: Array) -> float:
        return max(self.sums(params).llf, -1e300)

    def score(self, params: Array) -> Array:
        return self.sums(params).score

    def hessian(self, params: Array) -> Array:
        return self.sums(params).hessian


def _optimize(best: Run, method: str, maxiter: int, options: Mapping[str, object]) -> Run:
    scaled = _Scaled(best)
    start = np.zeros(scaled.moves.shape[1])
    history = [scaled.loglike(start) * best.problem.rows.nobs]
    options = {**_TIGHT.get(method, {}), **options}

    def record(params: Array, *_: object) -> None:
        history.append(scaled.loglike(params) * best.problem.rows.nobs)

    with np.errstate(all="ignore"):
        found = scaled.fit(
            start,
            method,
            maxiter,
            disp=False,
            callback=record,
            skip_hessian=True,
            warn_convergence=False,
            **options,
        )
        end = run_from(best.problem, scaled.point(found.params), Settings(maxiter=0, tol=1e-8))
    if end is None:
        raise ValueError(f"method={method!r} left the region where the likelihood is finite. Use method='em'.")
    return replace(end, history=[*history[:-1], end.llf])


def _has_maximum(problem: Problem) -> bool:
    """Whether the default starts find one."""
    try:
        return maximise_smoothly(problem, Settings()).converged
    except SpikeError:
        return False


def _search(problem: Problem, settings: Settings, start: Array | None) -> Run:
    """The driver's maximum. A spike that only a given start leads to is the fault of that start."""
    try:
        return maximise_smoothly(problem, settings, start)
    except SpikeError:
        if start is None or not _has_maximum(problem):
            raise
    raise SpikeError(
        "From start_params the likelihood climbs to an infinite spike, but from the default starts it has a proper "
        f"maximum. {START_ADVICE}"
    )


def _may_fall_back(problem: Problem) -> bool:
    """Whether Laplace's approximation was not asked for, and quadrature could take its place."""
    effects = problem.effects
    return effects.is_laplace and effects.nodes is None and effects.allows_quadrature


def needs_quadrature(found: Estimate) -> bool:
    """Whether it failed for Laplace's approximation, whose place quadrature could take."""
    return _may_fall_back(found.problem) and found.diagnosis is not None and found.diagnosis.cause == "approximation"


def best_run(problem: Problem, settings: Settings, nobs: float | None) -> Run:
    """The run behind the default method's `estimate`."""
    if not _may_fall_back(problem):
        return maximise_smoothly(problem, settings, None, nobs)
    with suppress(LaplaceError):
        return maximise_smoothly(problem, replace(settings, may_give_up=True))
    return maximise_smoothly(problem.with_nodes("enough"), settings)


def estimate(problem: Problem, start: Array | None, method: Method) -> Estimate:
    """Maximise the likelihood. Where Laplace's approximation was not asked for and has no maximum, use quadrature."""
    if not _may_fall_back(problem):
        return _estimate(problem, start, method, Settings())
    with suppress(LaplaceError):
        found = _estimate(problem, start, method, Settings(may_give_up=True))
        if not needs_quadrature(found):
            return found
    return _estimate(problem.with_nodes("enough"), start, method, Settings())


def _estimate(problem: Problem, start: Array | None, method: Method, defaults: Settings) -> Estimate:
    """The maximum by one method.

    Only the accelerated driver can tell which mode or limit holds the maximum in reasonable time. Any
    other method is therefore given the model and the crude start from which that driver won, and the
    estimate is what it makes of them on its own.
    """
    name, maxiter, tol, _, options = method
    if method.is_default:
        settings = replace(defaults, maxiter=defaults.maxiter if maxiter is None else maxiter, tol=tol)
        found = conclude(_search(problem, settings, start))
        is_astray = start is not None and found.diagnosis is not None and found.diagnosis.cause != "rising"
        return replace(found, diagnosis=Diagnosis("start", {})) if is_astray and _has_maximum(problem) else found
    best = _search(problem, defaults, start)
    maxiter = 50_000 if maxiter is None else maxiter
    if name == "em":
        with np.errstate(all="ignore"):
            end = run_from(best.problem, best.start, Settings(maxiter, tol, accelerate=False, stop_near_limit=False))
        assert end is not None
    else:
        end = _optimize(best, name, maxiter, options)
    reached = end.llf > best.llf - 1e-4 - 1e-8 * problem.rows.nobs
    if end.converged and reached:
        return conclude(replace(end, boundary_rows=best.boundary_rows), last_step=False)
    found = conclude(replace(end, stop="maxiter"), last_step=False)
    return replace(found, diagnosis=diagnose(best) or Diagnosis("rising", {}))
