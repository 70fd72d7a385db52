"""From the end of a run to an estimate: the last step, the covariance, and what is not estimable."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...families.traits import NO_RESCALING, Rescaling
from ...linalg.design import Matrix, dense, row_lengths
from ...special.types import Array
from ..objectives.choice import objective_of
from ..problems.problem import Problem
from ..problems.rows import Block
from ..solvers.newton import scaled_spectrum
from ..solvers.runs import Run
from ..sweeps.least_squares import least_squares
from ..sweeps.sweep import Sweep
from .diagnosis import Diagnosis, diagnose
from .resting import resting_bounds, root_beside_bounds

_CHEAP = 50_000  # rows up to which the information is taken again after the last, tiny, step
_NEGLIGIBLE_DECREMENT = 1e-19  # a row: a last step that gains less leaves the information as it is
_ROUNDING = 1e-9  # the relative fall in log-likelihood that the last step may seem to bring
_NO_INFORMATION = 1e-6  # a row, on a predictor that runs off
_FAR_OUT = 5.0  # a coefficient that runs off is above so many of the standard errors that it would otherwise have
_LOST = 20.0  # a standard error of the location, in sds of the response or on the log scale, that says nothing
_VANISHED = 1e-6  # twice the log-likelihood that it may cost to put a standard deviation at 0
_AT_END = 1e-5  # and a series' correlation at ±1, where Q is all but singular and rounding inflates the curvature
_SADDLE = -1e-2  # an eigenvalue of the scaled information that differences cannot explain


@dataclass(frozen=True)
class Estimate:
    """A maximum of the likelihood, in the coordinates of `problem`, which may be a limiting model."""

    problem: Problem
    theta: Array
    history: list[float]
    converged: bool
    #: The covariance of `theta` is ``root @ root.T``, in the directions that are estimable.
    root: Array
    #: Columns: the directions along which the data do not settle `theta`.
    unsettled: Array
    #: For predictors that run off on some rows only: how many rows go to -∞, and how many to +∞.
    runaway_rows: dict[int, tuple[int, int]]
    #: The information is the outer product of the scores, because the density is not smooth.
    outer_product: bool = False
    #: How many rows have a mean of 0, or a probability of 1, on the boundary of the link.
    boundary_rows: int = 0
    #: Why it did not converge. A fit that was saved in format 1 has none.
    diagnosis: Diagnosis | None = None
    #: How many lower maxima were found, if the tail is so heavy that there may be more.
    rivals: int = 0

    @property
    def llf(self) -> float:
        return self.history[-1]

    @cached_property
    def coefficients(self) -> Array:
        """The coefficients of the limiting model: finite, and 0 for shapes that have run off."""
        return self.problem.to_raw @ self.theta

    def with_coefficients(self, coefficients: Array) -> Estimate:
        """The same estimate, whose coefficients are these to the last digit, which the way from `theta` may change."""
        exact = replace(self)
        vars(exact)["coefficients"] = coefficients
        return exact

    @property
    def _rescaling(self) -> Rescaling:
        """The predictors that have grown without end as the latent scale shrank to 0, if it did."""
        family = self.problem.family
        return family.traits.rescaling if any(limit.rescales for limit in family.reached) else NO_RESCALING

    @property
    def vanished(self) -> Array:
        """Which parameters of the random effects rest at a standard deviation of 0 or a correlation of ±1."""
        return _on_boundary(self.problem, self.theta)

    @property
    def resting(self) -> Array:
        """The bounds of monotone curves on which it rests."""
        return resting_bounds(self.problem.bounds, self.theta, self.root)

    def infinite_directions(self) -> Array:
        """Columns: the directions in which `theta` is infinite, undefined or on a boundary, because of a limit."""
        problem, rescaling = self.problem, self._rescaling
        gone = ~problem.active | problem.mask(lambda j: j in rescaling.multiplied)
        shifts = [problem.level_direction(j) for j in rescaling.shifted]
        aliases = [] if problem.alias is None else [problem.alias]
        return np.column_stack([dense(problem.identity[:, gone | self.vanished]), *shifts, *aliases])

    def estimable(self, contrasts: Matrix) -> Array:
        """Which linear functions of the coefficients, one to a row, have a finite estimate."""
        return ~self.involves(contrasts, np.hstack([self.infinite_directions(), self.unsettled]))

    def involves(self, contrasts: Matrix, directions: Array) -> Array:
        """Which linear functions of the coefficients change along any of `directions`."""
        loadings = contrasts @ self.problem.to_raw
        threshold = 1e-4 * row_lengths(loadings)[:, None]
        return (np.abs(loadings @ directions) > threshold).any(axis=1)

    def settled_coefficients(self) -> Array:
        """`limiting_coefficients`, with no trace of where the search stopped.

        One that separates some rows is ±inf. If all are separated, or on a ridge, not even its sign need be settled.
        """
        values = self.limiting_coefficients()
        is_loose = self.involves(self.problem.identity, self.unsettled) & np.isfinite(values)
        is_partial = 0 < sum(self.runaway_rows.get(0, (0, 0))) < round(self.problem.rows.nobs)
        is_far = np.abs(values) > _FAR_OUT * row_lengths(self.problem.to_raw) / np.sqrt(self.problem.rows.nobs)
        return np.where(is_loose, np.where(is_partial & is_far, np.copysign(np.inf, values), np.nan), values)

    def limiting_coefficients(self) -> Array:
        """The coefficients of the whole family: ±inf where they run off, NaN where they stop mattering."""
        problem, family = self.problem, self.problem.family
        values, identity = self.coefficients.copy(), problem.identity
        sides = {family.index[limit.shape]: limit.side for limit in family.reached}
        values[~problem.active] = np.nan
        for j in self._rescaling.shifted:
            sides.setdefault(j, 1)
        for j in self._rescaling.multiplied:
            part = values[problem.slices[j]]
            part[:] = np.where(part == 0, 0.0, np.copysign(np.inf, part))
        for j, side in sides.items():
            direction = side * problem.level_direction(j)
            running = self.involves(identity, direction[:, None])
            values[running] = np.copysign(np.inf, problem.to_raw @ direction)[running]
        return values


def _in_columns_of_zeros(problem: Problem, values: Array) -> Array:
    """Which coordinates belong to a column of the random effects' L that no constraint holds, and has no `values`."""
    span, columns = problem.effect_slice, problem.effects.entries[1]
    mask = np.zeros(problem.size, dtype=bool)
    mask[span] = np.bincount(columns, ((values != 0) | problem.tied)[span] & problem.effects.is_spread)[columns] == 0
    return mask & problem.active & ~problem.tied


def _angles(problem: Problem) -> tuple[Array, Array]:
    """The coordinates of the series' angles that are free to move, and the value of each for a correlation of 1."""
    is_angle = problem.is_effect & ~problem.is_spread & problem.active & ~problem.tied
    return np.flatnonzero(is_angle), np.pi / 2 / problem.effects.units[is_angle[problem.effect_slice]]


def _on_boundary(problem: Problem, theta: Array) -> Array:
    mask, (angles, ends) = _in_columns_of_zeros(problem, theta), _angles(problem)
    mask[angles] |= np.abs(np.abs(theta[angles]) / ends - 1) < 1e-12
    return mask


def _tidy_angles(problem: Problem, theta: Array, curvatures: Array) -> Array:
    """The same point, with each angle within ±π/2; and at an end, if it is all but there."""
    (angles, ends), tidy = _angles(problem), theta.copy()
    turned = np.arcsin(np.sin(theta[angles] / ends * np.pi / 2)) * 2 / np.pi * ends
    is_at_end = (ends - np.abs(turned)) ** 2 * curvatures[angles] < _AT_END
    tidy[angles] = np.where(is_at_end, np.copysign(ends, turned), turned)
    return tidy


def _tidy_effects(problem: Problem, theta: Array, hessian: Matrix) -> tuple[Array, Matrix]:
    """The same point, with a column of L that has all but vanished at 0, and no diagonal entry below 0."""
    objective = objective_of(problem)
    effects = problem.effects
    span = problem.effect_slice
    curvatures = np.abs(hessian.diagonal())
    tidy = _tidy_angles(problem, theta, curvatures)
    tidy[_in_columns_of_zeros(problem, theta**2 * curvatures > _VANISHED)] = 0.0
    if np.any(tidy != theta) and not objective.loglike(tidy) > objective.loglike(theta) - 10 * _VANISHED:
        tidy = _tidy_angles(problem, theta, curvatures + np.inf)
    columns = effects.entries[1]
    is_turned = (tidy[span][effects.diagonal] < 0) & (np.bincount(columns, problem.tied[span] & effects.is_spread) == 0)
    signs = np.ones(problem.size)
    signs[span] = np.where(is_turned[columns] & effects.is_spread, -1.0, 1.0)
    if effects.is_laplace or problem.rows.count <= _CHEAP:
        return tidy * signs + 0.0, objective.evaluate(tidy * signs, exact=True).hessian
    return tidy * signs + 0.0, hessian * signs * signs[:, None]


def _is_saddle(problem: Problem, hessian: Matrix) -> bool:
    return bool(scaled_spectrum(-problem.free.T @ hessian @ problem.free)[0][0] < _SADDLE)


def _moving_rows(problem: Problem, theta: Array, move: Array, block: Block) -> tuple[Array]:
    """For each predictor, how many rows go far down and far up. The mean is judged on its default link's scale."""
    sweep = Sweep.at(problem, move, tabulate=False)
    changes = problem.linear_parts(sweep.prepare(block)[0], sweep.coefficients)
    if problem.link is not None:
        eta = problem.predictors(block, problem.to_raw @ theta)[0]
        changes[0] = problem.link.to_default(eta + changes[0]) - problem.link.to_default(eta)
    return (np.array([[block.weighted(1.0 * (side * x > 0.1)).sum() for side in (-1, 1)] for x in changes]),)


def _runaway(end: Run) -> tuple[Array, dict[int, tuple[int, int]]]:
    """A converged run whose next step is still long is on a plateau that rises to infinity.

    Under a link such as the probit, a short step of the mean can be a long one in its log-odds.
    """
    problem = end.problem
    hides_length = problem.link is not None and bool(problem.family.response.closed_ends) and not end.boundary_rows
    move = np.where(problem.unitless | problem.mask(lambda j: j == 0 and hides_length), end.step.delta, 0.0)
    if not end.converged or not (hides_length or np.linalg.norm(move) * np.sqrt(problem.rows.nobs) >= 0.1):
        return np.empty((problem.size, 0)), {}
    (counts,) = problem.rows.total(partial(_moving_rows, problem, end.theta, move))
    rows = {j: (round(down), round(up)) for j, (down, up) in enumerate(counts) if down + up > 0}
    if not rows:
        return np.empty((problem.size, 0)), {}
    move = np.where(problem.mask(lambda j: j in rows), move, 0.0)
    return (move / np.linalg.norm(move))[:, None], rows


def _all_runaways(problem: Problem, root: Array, step: Array, rows: dict[int, tuple[int, int]]) -> Array:
    """The run's `step` to infinity is one direction, but each level that runs off has its own.

    Those are the directions in which a row has next to no information, so that the variance is vast.
    """
    if not rows:
        return step
    least = (_NO_INFORMATION * problem.rows.nobs) ** -0.5
    part = root * problem.mask(lambda j: j in rows)[:, None]
    vectors, spreads, _ = np.linalg.svd(part[:, np.linalg.norm(part, axis=0) > 0.1 * least], full_matrices=False)
    found = vectors[:, spreads > least]
    return found if np.linalg.norm(step.T @ found) > 1 - 1e-6 else np.hstack([step, found])


def _truncation_ridge(problem: Problem, root: Array) -> Array:
    """The ridge on which the bulk of a truncated law leaves the window, if the data cannot tell where the bulk is.

    The tail that is left in view tends to an exponential or a power law, so the run ends only for want of gain.
    """
    sample = problem.rows.sample
    if sample.observation is None or not sample.observation.is_truncated or problem.link is not None:
        return np.empty((problem.size, 0))
    loadings = problem.level_direction(0) @ root
    unit = np.std(sample.y) if problem.family.parameters[0].has_unit else 1.0
    if np.linalg.norm(loadings) < _LOST * unit:
        return np.empty((problem.size, 0))
    ridge = root @ loadings
    return (ridge / np.linalg.norm(ridge))[:, None]


def _at_rest(problem: Problem, theta: Array, flat: Array) -> Array:
    """`theta` with the mean of rows that are all at a point mass put back at a typical value.

    The likelihood does not depend on that mean, so a run can leave it anywhere, and far enough to spoil predictions.
    """
    mean = problem.mask(lambda j: j == 0)
    idle = flat[:, np.linalg.norm(flat[~mean], axis=0) < 1e-6] * mean[:, None]
    if not idle.size or not problem.family.is_mass(problem.rows.sample.y).any():
        return theta
    with np.errstate(all="ignore"):
        moved = theta + idle @ np.linalg.lstsq(idle, least_squares(problem) - theta)[0]
        before, after = (objective_of(problem).loglike(x) for x in (theta, moved))
    return moved if after > before - _ROUNDING * (1 + abs(before)) else theta


def _after_last_step(end: Run) -> tuple[Array, Matrix, float]:
    """The point, the Hessian and the log-likelihood after one more step; or before it, if it falls.

    The step that was too small to continue for squares the error, so it is still worth taking. Rounding
    hides the rise that it brings, so that is read from the quadratic model.
    """
    problem = end.problem
    final = problem.within_bounds(end.step.taken(end.theta, 1.0))
    promised = float(end.llf + end.step.decrement / 2)
    rounding = _ROUNDING * (1 + abs(end.llf))
    is_worth_a_sweep = end.step.decrement > _NEGLIGIBLE_DECREMENT * problem.rows.nobs and problem.rows.count <= _CHEAP
    if is_worth_a_sweep and not problem.shifted:  # or else `_tidy_effects` takes the Hessian again
        sums = objective_of(problem).evaluate(final)
        llf = promised if sums.llf > promised - 1e-3 * rounding else max(sums.llf, end.llf)
    else:
        sums, llf = end.sums, promised
    if sums.llf > end.llf - rounding:
        return final, sums.hessian, llf
    return end.theta, end.sums.hessian, end.llf


def conclude(end: Run, last_step: bool = True) -> Estimate:
    """The estimate at the end of a run."""
    problem = end.problem
    theta, hessian, history = end.theta, end.sums.hessian, end.history
    runaway, runaway_rows = _runaway(end)
    if last_step and end.converged and not runaway_rows and not end.boundary_rows and end.step.upward is None:
        theta, hessian, llf = _after_last_step(end)
        history = [*history[:-1], llf]
    free, diagnosis = problem, diagnose(end)
    if problem.shifted:
        theta, hessian = _tidy_effects(problem, theta, hessian)
        if (vanished := _on_boundary(problem, theta)).any():
            free = problem.constrained(np.eye(problem.size)[vanished], theta[vanished])
        if (
            problem.effects.is_laplace
            and end.converged
            and not runaway_rows
            and not problem.has_kinks
            and _is_saddle(free, hessian)
        ):
            diagnosis = Diagnosis("approximation", {})
    products = objective_of(problem).outer_product(theta) if end.is_nonsmooth() else None
    if products is not None:
        hessian = -products
        unrounded = objective_of(problem).loglike(theta)  # the run saw the tip rounded off
        history = [*history[:-1], max(history[-1], unrounded)]
    root, flat = root_beside_bounds(free, theta, -hessian)
    runaway = _all_runaways(problem, root, runaway, runaway_rows)
    ridge = flat[:, :0] if runaway_rows else _truncation_ridge(problem, root)
    return Estimate(
        problem=problem,
        theta=_at_rest(problem, theta, flat),
        history=history,
        converged=diagnosis is None,
        root=root,
        unsettled=np.hstack([runaway, flat, ridge]),
        runaway_rows=runaway_rows,
        outer_product=products is not None,
        boundary_rows=end.boundary_rows,
        diagnosis=diagnosis,
        rivals=end.rivals,
    )
