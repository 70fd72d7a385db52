"""The standard deviations and correlations of random effects, with Wald and profile intervals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from ..fitting.estimates.estimate import Estimate
from ..fitting.problems.effects import Effects
from ..fitting.problems.problem import Problem
from ..fitting.search.search import maximise
from ..fitting.search.starts import default_starts, just_inside
from ..fitting.solvers.runs import Run, Settings
from ..fitting.sweeps.least_squares import least_squares
from ..linalg.design import dense
from ..special.types import Array
from ..terms.priors import Autoregressive, Unstructured
from .likelihood_ratio import supremum
from .profile import Profile

_PERFECT = 1 - 1e-12  # a correlation


def _rho_and_gradient(prior: Autoregressive, parameters: Array, sd: int, angle: int) -> tuple[float, Array]:
    sine, gradient = float(np.sin(parameters[angle])), np.zeros(parameters.size)
    if parameters[sd] == 0 or abs(sine) > _PERFECT:
        return np.sign(sine) if parameters[sd] else np.nan, gradient + np.nan
    gradient[angle] = prior.rho(parameters[angle] + np.pi / 2)
    return prior.rho(parameters[angle]), gradient


class Component(NamedTuple):
    """The standard deviation of one of a term's columns, or the correlation of two. With none, it is a series' ρ."""

    term: int
    columns: tuple[int, ...]

    def value_and_gradient(self, effects: Effects, parameters: Array) -> tuple[float, Array]:
        """The gradient is in the effects' parameters. Both are NaN where they are not defined."""
        if isinstance(prior := effects.priors[self.term], Autoregressive) and not self.columns:
            return _rho_and_gradient(prior, parameters, *effects.term_parameters[self.term])
        own = [effects.term_columns[self.term].start + column for column in self.columns]
        rows = effects.factor(parameters)[own]
        sds = np.linalg.norm(rows, axis=1)
        with np.errstate(all="ignore"):
            units = rows / sds[:, None]
            value = float(sds[0] if len(own) == 1 else np.clip(units[0] @ units[1], -1, 1))
            in_rows = units if len(own) == 1 else (units[::-1] - value * units) / sds[:, None]
        if len(own) == 2 and abs(value) > _PERFECT:
            value, in_rows = float(np.sign(value)), in_rows * np.nan
        return value, effects.of_lower(effects.whitener[own].T @ in_rows)

    def wald_interval(self, value: float, half: float) -> tuple[float, float]:
        """Symmetric in the log of a standard deviation, or in Fisher's z. At a boundary only that end is known."""
        is_sd = len(self.columns) == 1
        if (value == 0 and is_sd) or (value == -1):
            return value, np.nan
        if value == 1 and not is_sd:
            return np.nan, value
        with np.errstate(all="ignore"):
            if is_sd:
                return value * np.exp(-half / value), value * np.exp(half / value)
            centre, half = np.arctanh(value), half / (1 - value**2)
            return np.tanh(centre - half), np.tanh(centre + half)


def components_of(effects: Effects) -> list[Component]:
    """Term by term: its standard deviations, then its correlations."""
    found = []
    for term, prior in enumerate(effects.priors):
        found += [Component(term, (column,)) for column in range(prior.width)]
        found += [Component(term, pair) for pair in combinations(range(prior.width), 2)]
        found += [Component(term, ())] * isinstance(prior, Autoregressive)
    return found


def diagonal_picks(problem: Problem) -> Array:
    """The contrasts that pick the diagonal of L, the Cholesky factor of the random effects' covariance."""
    return dense(problem.identity[problem.effect_slice.start + problem.effects.diagonal])


def check_held_deviations(problem: Problem) -> None:
    """Raise if constraints hold a standard deviation below 0, which the likelihood would take for its opposite."""
    picks = diagonal_picks(problem)
    if np.any(problem.is_held(picks) & (picks @ problem.feasible(np.zeros(problem.size)) < -1e-12)):
        raise ValueError(
            "The constraints make the standard deviation of a random effect negative. Hold it at 0 or more."
        )


def _led_by(component: Component, problem: Problem, estimate: Estimate) -> tuple[Problem, Estimate]:
    """The same fit, in parameters for which the component's columns have the first rows of their term's L."""
    effects = problem.effects
    span, part, prior = effects.term_columns[component.term], problem.effect_slice, effects.priors[component.term]
    if not isinstance(prior, Unstructured) or prior.width == 1:
        return problem, estimate
    change, firsts = np.eye(prior.width), []
    for j in dict.fromkeys(prior.predictors[column] for column in component.columns):
        own = np.flatnonzero(np.array(prior.predictors) == j)
        leading = prior.to_raw[np.intersect1d(component.columns, own)][:, own]
        units = leading / np.linalg.norm(leading, axis=1)[:, None]
        change[np.ix_(own, own)] = np.vstack([units, linalg.null_space(leading).T])
        firsts += own[: len(leading)].tolist()
    order, lower = list(dict.fromkeys([*firsts, *range(prior.width)])), effects.lower(estimate.theta[part])
    triangle = linalg.qr((change @ lower[span, span])[order].T)[1].T
    lower[span, span][np.ix_(order, order)] = triangle * np.where(triangle.diagonal() < 0, -1, 1)
    priors = list(effects.priors)
    priors[component.term] = replace(prior, to_raw=prior.to_raw @ np.linalg.inv(change), order=tuple(order))
    angles = estimate.theta[part][~effects.is_spread]
    effects = replace(effects, priors=tuple(priors))
    theta = np.r_[estimate.theta[: part.start], effects.of_lower(lower)]
    theta[part][~effects.is_spread] = angles
    estimate = replace(estimate, problem=replace(estimate.problem, effects=effects), theta=theta)
    return replace(problem, effects=effects), estimate


def profile_interval(component: Component, problem: Problem, estimate: Estimate, alpha: float) -> tuple[float, float]:
    """The values of a component that the likelihood-ratio test, on χ²(1), does not reject."""
    prior, tied = problem.effects.priors[component.term], problem.tied[problem.effect_slice]
    if (
        prior.width > 1
        and (tied if problem.effects.ties_predictors else tied[problem.effects.term_parameters[component.term]]).any()
    ):
        return np.nan, np.nan
    problem, estimate = _led_by(component, problem, estimate)
    effects, critical = problem.effects, float(special.chdtri(1, alpha))
    own = effects.term_parameters[component.term]
    indices = problem.effect_slice.start + own
    if not component.columns:
        return _rho_interval(problem, estimate, indices, critical)
    if len(component.columns) == 2:
        return _correlation_interval(problem, estimate, indices[:3], critical)
    start = effects.term_columns[component.term].start
    unit = abs(effects.whitener[start + component.columns[0], effects.entries[0][own[0]]])
    lower, upper = Profile(problem, estimate, int(indices[0])).interval(alpha)
    return lower * unit, upper * unit


def _inside(problem: Problem, estimate: Estimate) -> Array:
    with np.errstate(all="ignore"):
        default = default_starts(problem, least_squares(problem))[0]
        return just_inside(estimate.problem, estimate.theta, problem, default)


def _excess(estimate: Estimate, end: Run, critical: float) -> float:
    return float(np.sqrt(max(2 * (estimate.llf - supremum(end)), 0.0)) - np.sqrt(critical))


def _rho_interval(problem: Problem, estimate: Estimate, indices: Array, critical: float) -> tuple[float, float]:
    """`indices` are those of the series' standard deviation and angle."""
    inside, pick = _inside(problem, estimate), dense(problem.to_raw[indices[1:]])
    if not inside[indices[0]]:  # a standard deviation of 0 goes with any correlation
        return -1.0, 1.0

    def excess(angle: float) -> float:
        return _excess(estimate, maximise(problem.constrained(pick, np.array([angle])), Settings(), inside), critical)

    return _sines_of_ends(excess, float((pick @ inside)[0]))


def _correlation_interval(problem: Problem, estimate: Estimate, indices: Array, critical: float) -> tuple[float, float]:
    """With L₁₁ ≥ 0, the correlation is sin(angle) if (L₂₁, L₂₂) lies on the ray (sin(angle), cos(angle))."""
    picks, inside = np.eye(problem.size)[indices], _inside(problem, estimate)
    first, second = indices[0], indices[1:]
    length = np.hypot(*inside[second])
    if not inside[first] * length > 0:  # a standard deviation of 0 goes with any correlation
        return -1.0, 1.0

    def excess(angle: float) -> float:
        ray, across = np.array([[np.sin(angle), np.cos(angle)], [np.cos(angle), -np.sin(angle)]]) @ picks[1:]
        held, start = problem.constrained(across[None], np.zeros(1)), inside.copy()
        start[second] = length * ray[second]
        end = maximise(held, Settings(), start)
        if end.theta[first] * (end.theta @ ray) < 0:  # it went through 0, to the opposite correlation
            crossed = picks[0] if end.theta[first] < 0 else ray
            end = maximise(held.constrained(crossed[None], np.zeros(1)), Settings(), start)
        return _excess(estimate, end, critical)

    return _sines_of_ends(excess, np.arctan2(*inside[second]))


def _sines_of_ends(excess: Callable[[float], float], best: float) -> tuple[float, float]:
    """Of the angles on each side of the `best` at which `excess` passes 0, or else of ±π/2."""
    ends = []
    for side in (-1, 1):
        inner, outer = best, side * np.pi / 2
        for share in (0.1, 0.3, 1.0):  # a run far from the estimate is slow, so look nearby first
            outer = best + share * (side * np.pi / 2 - best)
            if excess(outer) > 0:
                outer = optimize.brentq(excess, inner, outer, xtol=1e-5)
                break
            inner = outer
        ends.append(float(np.sin(outer)))
    return ends[0], ends[1]
