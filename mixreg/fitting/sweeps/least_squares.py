"""Least squares on the working response, from which every search starts."""

from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ...linalg.design import CodedDesign
from ...special.types import Array
from ..problems.effects import Shifts
from ..problems.problem import Problem
from ..problems.rows import Block, MemoryRows, Rows
from .sweep import Sweep

_MOST_PASSES = 60
_LEAST_SHARE = 0.03  # of the noise's variance, for a random effect to start from; at 0 it would never move
_SHAPE_SD = 0.5


def target_of(problem: Problem, block: Block, centre: float | Array) -> Array:
    """The response on the scale of the mean's predictor; under another link, drawn half way to `centre`."""
    if problem.link is None:
        target = problem.family.working_response(block.y, *block.known(problem.family))
    else:
        target = problem.link.of_mean(0.5 * (block.on_mean_scale(problem.family) + centre))
    return target if block.offset is None else target - block.offset


def _centre(problem: Problem, block: Block) -> float:
    """The average response, on the scale of the mean."""
    return float(np.average(block.on_mean_scale(problem.family), weights=block.weights))


def fits_exactly(problem: Problem, rows: Rows | None = None) -> bool:
    """Whether the mean's design reproduces a continuous response, so that the likelihood has no bound.

    `rows` are some of the problem's; by default, all.
    """

    def misses(block: Block, coefficients: Array) -> tuple[int]:
        target = target_of(problem, block, block.y)
        return (int(np.count_nonzero(~(np.abs(target - coefficients @ block.design(0)) <= tolerance))),)

    rows = rows or problem.rows
    sample, basis = rows.sample, problem.bases[0]
    is_coded = isinstance(sample.designs[0], CodedDesign)
    if problem.family.response.is_discrete or not basis.size:
        return False
    with np.errstate(all="ignore"):
        target = target_of(problem, sample, sample.y)
        if not np.isfinite(target).all():
            return False
        tolerance = 1e-13 * np.abs(target).max() + 1e-9 * np.ptp(target)
        if not is_coded:
            design = basis.written_out(sample.design(0))
            coefficients = basis.to_raw @ np.linalg.lstsq(design, target)[0]
        elif rows is problem.rows and problem.link is None and problem.constraints is None:
            coefficients = basis.to_raw @ least_squares(problem)[problem.slices[0]]
        else:
            coefficients = _by_conjugate_gradients(problem, MemoryRows(sample))
        if misses(sample, coefficients)[0]:
            return False
        if is_coded:  # the sample may lack some levels
            coefficients = _by_conjugate_gradients(problem, rows)
    return not rows.total(partial(misses, coefficients=coefficients))[0]


def _by_conjugate_gradients(problem: Problem, rows: Rows) -> Array:
    """The least-squares coefficients on some rows, on which the basis is nearly orthonormal."""
    to_raw = problem.bases[0].to_raw

    def normal(theta: Array) -> Array:
        coefficients = to_raw @ theta
        return rows.total(lambda block: (block.design(0) @ block.weighted(coefficients @ block.design(0)),))[0] @ to_raw

    (products,) = rows.total(lambda block: (block.design(0) @ block.weighted(target_of(problem, block, block.y)),))
    operator = LinearOperator((to_raw.shape[1],) * 2, normal, dtype=float)
    return to_raw @ cg(operator, products @ to_raw, rtol=1e-13, maxiter=_MOST_PASSES)[0]


def _projection(sweep: Sweep, centre: float, block: Block) -> tuple[Array]:
    block, _ = sweep.prepare(block)
    target = block.weighted(target_of(sweep.problem, block, centre))
    design = block.designs[0]
    return (target.sum(keepdims=True) if design is None else design @ target,)


def least_squares(problem: Problem) -> Array:
    """A point whose mean is the least-squares fit of the family's working response, with any random effects' spread."""
    theta, mean = np.zeros(problem.size), problem.slices[0]
    sweep, sample = Sweep.at(problem, theta, tabulate=False), problem.rows.sample
    centre = _centre(problem, sample)
    if problem.net is None:
        (products,) = problem.rows.total(partial(_projection, sweep, centre))
        theta[mean] = products @ sweep.transform[mean, mean] / problem.rows.nobs
    else:
        theta[mean] = problem.net.near
    theta[problem.effect_slice] = moment_effects(problem, theta)[0]
    theta = problem.feasible(theta)
    level = problem.level_direction(0)
    if problem.link is None or not level.any():
        return theta
    # A link such as the identity can put a fitted mean out of range: draw the fit towards a constant.
    flat = problem.link.of_mean(centre) * level
    for _ in range(12):
        if not has_impossible_means(problem, theta):
            break
        theta = problem.feasible(0.5 * (theta + flat))
    return theta


def moment_effects(problem: Problem, theta: Array) -> tuple[Array, Shifts]:
    """Coordinates for the random effects, and what they add to each row, from the residuals of the mean of `theta`.

    Each of the mean's orthonormal columns in turn gets a one-way analysis of variance, and its shrunken effects are
    taken off. Residuals say little of a shape's effects, which start from a moderate standard deviation.
    """
    effects, parameters = problem.effects, problem.family.parameters
    if not effects.size:
        return np.empty(0), {}
    block = problem.rows.whole_groups()
    assert block.members is not None
    coefficients = problem.bases[0].to_raw @ theta[problem.slices[0]]
    residuals = target_of(problem, block, _centre(problem, block)) - coefficients @ block.design(0)
    unit = np.median(np.abs(residuals))
    sds = np.array([_SHAPE_SD * (unit if parameters[j].has_unit else 1.0) for j in effects.column_predictors])

    columns, shifts = effects.to_raw.T @ block.effect_design, np.zeros(block.y.size)
    for k in np.argsort(np.array(effects.levels)[effects.column_groupings], kind="stable"):
        if effects.column_predictors[k] == 0:
            codes = block.members[effects.column_groupings[k]]
            sds[k], predicted = _one_way(block, codes, columns[k], residuals - shifts)
            shifts += columns[k] * predicted[codes]
    coordinates = effects.of_lower(np.diag(sds))
    for series in effects.series:
        coordinates[series.angle] = series.prior.first_angle / effects.units[series.angle]
    return coordinates, {0: shifts}


def _one_way(block: Block, codes: Array, z: Array, residuals: Array) -> tuple[float, Array]:
    """The standard deviation of the levels' slopes on an orthonormal column z, and each level's shrunken slope."""
    sums = np.bincount(codes, block.weighted(z * residuals))
    sizes = np.bincount(codes, block.weighted(z * z))
    nobs = block.total(1.0)
    levels = np.count_nonzero(sizes)
    total = block.total(residuals**2)
    between = np.sum(sums[sizes > 0] ** 2 / sizes[sizes > 0])
    noise = (total - between) / (nobs - levels) if nobs > 1.2 * levels else total / nobs / 2
    noise = max(noise, 1e-12 * total / nobs)
    variance = max((between - levels * noise) / nobs, _LEAST_SHARE * noise)
    return np.sqrt(variance), sums / (sizes + noise / variance)


def has_impossible_means(problem: Problem, theta: Array) -> bool:
    """Whether the link puts some row's mean out of its range."""
    return bool(problem.rows.total(partial(_impossible_means, Sweep.at(problem, theta, tabulate=False)))[0])


def _impossible_means(sweep: Sweep, block: Block) -> tuple[int]:
    eta = sweep.problem.on_default_link(sweep.prepare(block)[1])[0]
    return (int(np.count_nonzero(~np.isfinite(eta))),)
