"""Choosing the weights of the smooths' penalties, by marginal likelihood.

A smooth's m penalised coefficients b cost λ|b|²/2, as if they were normal with variance 1/λ. Near a maximum the
log-likelihood is quadratic. With every other parameter eliminated, it is r'b - b'Mb/2 in all such coefficients, and
integrating them out leaves

    criterion = r'(M + Λ)⁻¹r/2 + Σ m·log(λ)/2 - log det(M + Λ)/2,    for the diagonal Λ of all the λ.

That is maximised in each λ in turn, over its whole range since it can have two modes, and at no cost in sweeps. A climb
then renews r and M, until the degrees of freedom settle.

The observed information M can be near 0, or below it, where few rows speak, as is common for a shape. The criterion
would then promise a rise without end. So M is held above a share of the outer product of the scores.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from ...families.quasi import Quasi
from ...linalg.design import Matrix, dense, spans_of
from ...special.types import Array
from ..objectives.choice import objective_of
from ..problems.problem import Problem
from ..problems.rows import Block
from ..solvers.barriers import climb
from ..solvers.information import root_and_flat
from ..solvers.runs import Climb, Settings
from ..sweeps.least_squares import least_squares
from .search import maximise
from .starts import default_starts, just_inside

_FIRST_WEIGHT = 1 / 300  # beside the information of one row
_GRID = np.arange(-22.0, 12.5, 0.5)  # log λ, beside the smooth's own information
_LONGEST_FALL = 5.0  # in log λ, between climbs
_FLOOR = 0.25  # the least information, as a share of the outer product of the scores
_PLENTY = 1_000  # rows for each penalised coefficient, from which the mean's information needs no floor
_SETTLED, _ROUGHLY_SETTLED = 1e-5, 0.05  # a change in degrees of freedom
_MOST_CYCLES, _MOST_CLIMBS, _MOST_SEARCHES = 30, 40, 3
_MOST_FAILURES = 3  # climbs in a row that reach no maximum, after which no more weights are tried
_DAMP_FROM = 10  # climbs, after which the moves shrink, in case they go round in a circle


def weights_of(problem: Problem) -> list[float]:
    """The weight of every penalty, predictor by predictor."""
    return [one.weight for basis in problem.bases for one in basis.penalties]


def with_weights(problem: Problem, source: Problem | list[float]) -> Problem:
    """The problem with the weights of another that has the same smooths."""
    weights = source if isinstance(source, list) else weights_of(source)
    if weights == weights_of(problem):
        return problem
    keys = [(j, k) for j, basis in enumerate(problem.bases) for k in range(len(basis.penalties))]
    return _reweighted(problem, dict(zip(keys, weights, strict=True)))


def _reweighted(problem: Problem, weights: dict[tuple[int, int], float]) -> Problem:
    """The problem with new weights for some penalties, each known by its predictor and its number there."""
    bases = []
    for j, basis in enumerate(problem.bases):
        penalties = [one._replace(weight=weights.get((j, k), one.weight)) for k, one in enumerate(basis.penalties)]
        bases.append(replace(basis, penalties=tuple(penalties)))
    return replace(problem, bases=tuple(bases))


def _with_first_weights(problem: Problem) -> Problem:
    """A moderate weight for each penalty that has none, in the unit of its predictor."""
    sample = problem.rows.sample
    weights: dict[tuple[int, int], float] = {}
    for j, basis in enumerate(problem.bases):
        unit = 1.0
        if basis.penalties and j == 0 and problem.link is not None:
            observed = sample.on_mean_scale(problem.family)
            unit = float(np.std(problem.link.of_mean((observed + observed.mean()) / 2)))
        elif problem.family.parameters[j].has_unit:
            unit = float(np.mean(np.abs(sample.y - np.median(sample.y)))) or 1.0
        weights |= {(j, k): _FIRST_WEIGHT / unit**2 for k, one in enumerate(basis.penalties) if not one.weight}
    return _reweighted(problem, weights)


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


def _free_parts(problem: Problem) -> dict[tuple[int, int], Array]:
    """For each penalty in play, orthonormal rows that pick what the constraints leave free of its coefficients."""
    parts = {}
    for j in problem.family.active:
        for k, (start, stop, _) in enumerate(problem.bases[j].penalties):
            own = range(problem.size)[problem.slices[j]][start:stop]
            parts[j, k] = dense(problem.identity[own])
    if (constraints := problem.constraints) is None or not parts:
        return parts

    def free_part(picks: Array) -> Array:
        loadings = picks @ problem.to_raw
        held = linalg.null_space(np.vstack([loadings, constraints.matrix]).T, 1e-11)[: len(picks)]
        return linalg.null_space(held.T).T @ picks if held.size else picks

    parts = {key: free_part(picks) for key, picks in parts.items()}
    parts = {key: free for key, free in parts.items() if len(free)}
    if not parts:
        return parts
    together = np.vstack(list(parts.values()))
    if len(free_part(together)) < len(together):
        raise ValueError(
            "A constraint ties the penalised coefficients of one smooth to those of another, so their smoothness "
            "cannot be chosen. For a shared curve, write one s() of the variable."
        )
    return parts


def _eliminated(problem: Problem, information: Matrix, picks: Array) -> tuple[Array, Array]:
    """The information in some coefficients, with all else eliminated; and the matrix that does so to a score."""
    root = root_and_flat(problem, information)[0]
    loadings = picks @ root
    precision = linalg.pinvh(loadings @ loadings.T, atol=0, rtol=1e-15)
    return precision, precision @ loadings @ root.T


def _raised_to(matrix: Array, floor: Array, metric: Array) -> Array:
    """`matrix`, raised to `floor` along those axes of a positive definite `metric` on which it is below that."""
    scale = np.sqrt(metric.diagonal())
    values, vectors = np.linalg.eigh(metric / scale / scale[:, None])
    lengths = np.sqrt(np.maximum(values, 1e-14))
    to_identity, back = vectors / lengths / scale[:, None], vectors * lengths * scale[:, None]
    lacks, axes = np.linalg.eigh(to_identity.T @ (floor - matrix) @ to_identity)
    return matrix + (back @ axes) * np.maximum(lacks, 0.0) @ (back @ axes).T


def _needs_floor(problem: Problem, keys: list[tuple[int, int]], size: int) -> bool:
    """Whether the floor is worth its sweep. The scores of a quasi-likelihood are in another unit, and give none."""
    if isinstance(problem.family, Quasi):
        return False
    return any(j > 0 for j, _ in keys) or problem.rows.nobs < _PLENTY * size


class _Quadratic(NamedTuple):
    """M and r, for the penalties that the data can speak of."""

    keys: list[tuple[int, int]]
    spans: list[slice]
    information: Array
    pull: Array
    #: For each penalty: its λ, and the total information in its coefficients.
    lams: Array
    units: Array

    @classmethod
    def at(cls, end: Climb, parts: dict[tuple[int, int], Array]) -> _Quadratic:
        problem, keys, sizes = end.problem, list(parts), [len(part) for part in parts.values()]
        spans = spans_of(sizes)
        lams = np.array([problem.bases[j].penalties[k].weight for j, k in keys]) * problem.rows.nobs
        chosen = np.vstack(list(parts.values()))
        picks, back = chosen @ problem.to_raw, problem.from_raw @ chosen.T
        is_rough = end.is_rough()
        products = (
            objective_of(problem).outer_product(end.theta)
            if is_rough or _needs_floor(problem, keys, len(picks))
            else None
        )
        information = products if is_rough and products is not None else -end.sums.hessian
        own_information = np.sum(back * (information @ back), axis=0) - np.repeat(lams, sizes)
        units = np.array([np.abs(own_information[span]).sum() + 1e-300 for span in spans])

        # M + Λ is the inverse of the coefficients' covariance. A λ far above M would swamp it, so hold λ down.
        held_down = np.repeat(np.minimum(lams, units), sizes)
        excess, b = np.repeat(lams, sizes) - held_down, picks @ end.theta
        surplus = picks.T * excess @ picks
        precision, to_picks = _eliminated(problem, information - surplus, picks)
        pull = precision @ b + to_picks @ (end.sums.score + (excess * b) @ picks)
        observed = precision - np.diag(held_down)
        if products is None:
            floored = _raised_to(observed, -observed, np.diag(np.repeat(units, sizes)))
        else:
            spread = _eliminated(problem, products - surplus, picks)[0]
            floored = _raised_to(observed, _FLOOR * (spread - np.diag(held_down)), spread)
        return cls(keys, spans, floored, pull + (floored - observed) @ b, lams, units)

    def covariance(self, lams: Array) -> Array:
        diagonal = np.repeat(lams, [span.stop - span.start for span in self.spans])
        scale = np.sqrt(self.information.diagonal() + diagonal)
        return np.linalg.inv((self.information + np.diag(diagonal)) / scale / scale[:, None]) / scale / scale[:, None]

    def freedoms(self, lams: Array) -> Array:
        """The degrees of freedom of each penalty's coefficients."""
        variances = self.covariance(lams).diagonal()
        return np.array([np.sum(1 - lam * variances[span]) for lam, span in zip(lams, self.spans, strict=True)])

    def best(self, factor: float) -> Array:
        """The λ that maximise the criterion, for a log-likelihood that is `factor` times too large."""
        lams = self.lams.copy()
        for _ in range(_MOST_CYCLES):
            before, covariance = self.freedoms(lams), self.covariance(lams)
            for k, span in enumerate(self.spans):
                variances, axes = np.linalg.eigh(covariance[span, span])
                pulls = (covariance[span] @ self.pull) @ axes / variances
                old = lams[k]
                lams[k] = _best_alone(np.maximum(1 / variances - old, 0), pulls**2 / factor, self.units[k])
                change = lams[k] - old
                # Woodbury's identity gives the covariance at the new λ.
                columns = covariance[:, span] @ axes
                covariance -= columns * (change / (1 + change * variances)) @ columns.T
            if np.abs(self.freedoms(lams) - before).max() < _SETTLED / 10:
                break
        return lams


def _best_alone(information: Array, squares: Array, unit: float) -> float:
    """The λ that maximises Σ squares/(information + λ) + Σ log(λ/(information + λ))."""

    def slope(log_lam: float) -> float:
        totals = information + unit * np.exp(log_lam)
        return float(np.sum(information / totals - unit * np.exp(log_lam) * squares / totals**2))

    lams = unit * np.exp(_GRID)[:, None]
    best = int(np.argmax(np.sum(squares / (information + lams) - np.log1p(information / lams), axis=1)))
    low, high = _GRID[max(best - 1, 0)], _GRID[min(best + 1, _GRID.size - 1)]
    return float(unit * np.exp(optimize.brentq(slope, low, high) if slope(low) > 0 > slope(high) else _GRID[best]))


def _settled(end: Climb, settings: Settings, nobs: float) -> Climb:
    """Climbs in the same limiting model, each with the weights that the last one asks for."""
    failures = 0
    for count in range(_MOST_CLIMBS):
        problem = end.problem
        if not (parts := _free_parts(problem)):
            break
        try:
            quadratic = _Quadratic.at(end, parts)
            best = quadratic.best(dispersion(problem, end.theta, nobs))
        except np.linalg.LinAlgError:  # rounding has swamped the information, so the weights are not settled
            return replace(end, stop="stuck")
        # At a hard edge or a tip, M jumps whenever another row comes to rest there, so the moves shrink from the start.
        damp_from, enough = (0, _ROUGHLY_SETTLED) if end.is_rough() else (_DAMP_FROM, _SETTLED)
        share = 0.7 ** max(count - damp_from, 0)
        if share * np.abs(quadratic.freedoms(best) - quadratic.freedoms(quadratic.lams)).max() < enough:
            break
        ratios = np.maximum(best / quadratic.lams, np.exp(-_LONGEST_FALL))
        weights = quadratic.lams * ratios**share / problem.rows.nobs
        found = climb(_reweighted(problem, dict(zip(quadratic.keys, weights, strict=True))), end.theta, settings)
        if found is None or found.is_spike():
            break
        end = found
        failures = 0 if end.converged else failures + 1
        if end.stopped_near_limit or failures == _MOST_FAILURES:
            break
    return end


def maximise_smoothly(
    problem: Problem, settings: Settings, start: Array | None = None, nobs: float | None = None
) -> Climb:
    """`maximise`, with the weights of any penalties chosen too. The climb's problem has them.

    A quasi-likelihood needs `nobs`, the number of rows before they were weighted.
    """
    if not problem.is_penalised:
        return maximise(problem, settings, start)
    problem = _with_first_weights(problem)
    end = maximise(problem, settings, start)
    if not settings.maxiter:
        return end
    for _ in range(_MOST_SEARCHES):
        with np.errstate(all="ignore"):
            settled = _settled(end, settings, nobs or problem.rows.nobs)
            problem = with_weights(problem, settled.problem)
            if isinstance(problem.family, Quasi):  # it has one mode and no limit
                return settled
            default = default_starts(problem, least_squares(problem))[0]
            inside = just_inside(settled.problem, settled.theta, problem, default)
        # Other weights can favour another mode or limit.
        end = maximise(problem, settings, hint=inside) if start is None else maximise(problem, settings, inside)
        if not (settled.converged or end.converged):  # other weights have not helped
            return end
        if end.problem.family == settled.problem.family and end.llf < settled.llf + 1e-3:
            return settled if settled.converged else end
    return end
