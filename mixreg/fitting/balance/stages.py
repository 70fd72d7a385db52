"""Fits whose mean adds up, in stages.

A mixture's likelihood discounts large values, so its fitted mean leans on the law of the tail. A balanced fit takes the
mean from equations that hold whatever that law is:

    "total"   the maximum-likelihood slopes, and the intercept that solves Σ w (y - E[y]) = 0
    "glm"     the quasi-likelihood equations of the matching GLM

The shapes then maximise the likelihood with the mean held. Point masses are part of the mean, so "total" holds them
too, as it does the shapes of counts above a hurdle. Beside a continuous law, "glm" is the two-part model: the GLM is of
the rows at no mass, and the likelihood of the masses is a logit's, which is maximised with the shapes'.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...families.base import Family
from ...families.masses import WithMasses
from ...families.nesting import matching_kernel
from ...families.quasi import Quasi
from ...special.types import Array, Value
from ..estimates.estimate import Estimate, conclude
from ..problems.basis import NO_COLUMNS
from ..problems.effects import NO_EFFECTS
from ..problems.problem import Constraints, Problem
from ..problems.rows import Block, Rows
from ..search.search import maximise
from ..search.smoothing import maximise_smoothly
from ..search.starts import default_starts
from ..solvers.barriers import followed
from ..solvers.runs import Settings
from ..sweeps.least_squares import least_squares
from .intercept import balanced_level
from .mean import can_move_level, in_mean, keeping_total, total_slope

_MANY_ROWS = 50_000  # from which a search for the shapes is worth sparing
_NEAR = 0.05  # a move of the mean, in the standard errors of one row


@dataclass(frozen=True)
class Balance:
    """The stages behind a balanced estimate."""

    kind: str
    #: For "total" the maximum of the likelihood, and for "glm" the fit of the quasi-likelihood.
    first: Estimate
    #: The shapes' inverse information with the mean held is this times its transpose.
    shapes_root: Array


def check_balance(problem: Problem, kind: str) -> None:
    """Raise unless this kind of balance has a meaning for the problem."""
    if kind not in ("total", "glm"):
        raise ValueError(f"balance must be 'total', 'glm' or None, not {kind!r}.")
    if not problem.family.predicts_mean:
        raise ValueError(
            "balance= needs a model whose linear predictor gives the mean, as var_weights do, but that of the "
            f"{problem.family.title} model gives a location. For a mean that adds up, use least squares or a GLM."
        )
    if problem.rows.count and problem.rows.sample.observation is not None:
        raise ValueError(
            "balance= matches the fitted mean to the observed responses, but censored or truncated responses do not "
            "add up to the mean. Fit without it."
        )
    if kind == "glm" and problem.shifted:
        _check_mixed_glm(problem)
    if kind == "glm" and isinstance(problem.family, WithMasses) and not problem.family.has_separate_masses:
        raise ValueError(
            "balance='glm' has no meaning with point masses on a law that has zeros of its own, since the mean of what "
            "is seen then depends on that law, and no GLM has it. Use balance='total'."
        )
    if kind == "total" and not can_move_level(problem):
        other = ", or use balance='glm'" if can_balance(problem, "glm") else ""
        raise ValueError(
            "balance='total' moves the intercept, but this model has none, or a constraint holds it. Give it a free "
            f"intercept{other}."
        )
    constraints_on(problem, first_stage(problem, kind))


def _check_mixed_glm(problem: Problem) -> None:
    if matching_kernel(problem.family) is None:
        raise ValueError(
            "With random effects, balance='glm' takes the mean from a mixed GLM. That needs a likelihood to integrate, "
            "and a proportion without trials has none with a GLM's equations. Use balance='total'."
        )
    if any(j and not problem.family.parameters[j].is_mass for j in problem.effects.predictors):
        raise ValueError(
            "This takes the mean and the random effects from a mixed GLM, which has no place for a random effect in a "
            "shape. Drop that effect, or fit by likelihood: with balance='total', or for var_weights, mixing='none'."
        )


def can_balance(problem: Problem, kind: str) -> bool:
    try:
        check_balance(problem, kind)
    except ValueError:
        return False
    return True


def first_stage(problem: Problem, kind: str) -> Array:
    """The coordinates that are held while the shapes are fitted."""
    if kind == "glm" and problem.effects.size:
        return problem.mask(lambda j: j == 0 or problem.family.parameters[j].is_mass, effects=True)
    return in_mean(problem) if kind == "total" else problem.mask(lambda j: j == 0)


def constraints_on(problem: Problem, part: Array) -> Constraints | None:
    """The constraints on some of the coordinates. None of them may tie those to the rest."""
    if problem.constraints is None:
        return None
    matrix, values = problem.constraints
    left, singular, _ = np.linalg.svd(matrix[:, part], full_matrices=False)
    if np.any((singular > 1e-9) & (singular < 1 - 1e-9)):
        raise ValueError("balance= fits the mean and the shapes in turn, so no constraint can tie the two together.")
    own = left[:, singular > 0.5].T
    return Constraints(own @ matrix * part, own @ values) if len(own) else None


def without_effects(problem: Problem, rows: Rows) -> Problem:
    """The problem of the predictors alone, on rows that have values of the random effects in their offsets."""
    width = problem.effect_slice.start
    constraints = constraints_on(problem, problem.mask(lambda _: True))
    if constraints is not None:
        constraints = constraints.within(slice(width))
    bases = [replace(x, implicit=False) if j in problem.effects.predictors else x for j, x in enumerate(problem.bases)]
    return replace(problem, rows=rows, bases=tuple(bases), effects=NO_EFFECTS, constraints=constraints)


def glm_weights(family: Family, block: Block) -> Value:
    """What each observation counts for in the GLM: as many values as it is the average of, and nothing at a mass."""
    return block.in_totals(~family.is_mass(block.y) if family.has_separate_masses else 1.0)


def glm_rows(family: Family, block: Block) -> Block:
    """The rows as the GLM takes them, before `glm_weights`. One at a mass gets a response that is in its range."""
    rows = block.of_predictors([0])
    if not isinstance(family, WithMasses):
        return rows
    return replace(rows, y=np.where(family.is_mass(rows.y), family.filler, rows.y))


def _weighted_glm_rows(family: Family, block: Block) -> Block:
    rows, counts = glm_rows(family, block), glm_weights(family, block)
    return replace(rows, weights=block.weighted(counts)) if np.ndim(counts) else rows


def glm_nobs(problem: Problem) -> float:
    """How many observations the GLM has."""
    if not problem.family.has_separate_masses:
        return problem.rows.nobs
    return float(problem.rows.total(partial(_count_at_no_mass, problem.family))[0])


def _count_at_no_mass(family: Family, block: Block) -> tuple[float]:
    return (block.total(1.0 * ~family.is_mass(block.y)),)


def glm_problem(problem: Problem) -> Problem:
    """The matching GLM's quasi-likelihood, for the mean alone."""
    mean = problem.slices[0]
    constraints = constraints_on(problem, problem.mask(lambda j: j == 0))
    if constraints is not None:
        constraints = constraints.within(mean)
    rows = problem.rows.transformed(partial(_weighted_glm_rows, problem.family))
    response = problem.family.response.with_unit_of(rows.sample.y) if rows.count else problem.family.response
    return Problem(Quasi(response), rows, problem.bases[:1], problem.link, constraints)


def glm_estimate(problem: Problem, settings: Settings) -> Estimate:
    glm, start = glm_problem(problem), None
    if np.ndim(glm_weights(problem.family, problem.rows.sample)):  # least squares needs the weights that made the basis
        unweighted = replace(glm, rows=problem.rows.transformed(partial(glm_rows, problem.family)))
        start = default_starts(unweighted, least_squares(unweighted))[0]
    return conclude(maximise_smoothly(glm, settings, start, glm_nobs(problem)))


def _mean_as_offset(coefficients: Array, block: Block) -> Block:
    eta = coefficients @ block.design(0) + (0.0 if block.offset is None else block.offset)
    return block.with_mean(np.empty((0, block.y.size)), eta)


def shapes_problem(problem: Problem, theta: Array, kind: str) -> Problem:
    """The problem of the shapes alone, with the mean's predictor at `theta` as an offset, and the first stage held."""
    mean, rest = problem.slices[0], problem.mask(lambda j: j > 0)
    rows = problem.rows.transformed(partial(_mean_as_offset, problem.bases[0].to_raw @ theta[mean]))
    constraints = constraints_on(problem, ~first_stage(problem, kind))
    if constraints is not None:
        constraints = constraints.within(rest)
    shapes = Problem(problem.family, rows, (NO_COLUMNS, *problem.bases[1:]), problem.link, constraints)
    held = (first_stage(problem, kind) & problem.active)[rest]
    return shapes.constrained(np.eye(shapes.size)[held], theta[rest][held]) if held.any() else shapes


def balanced(problem: Problem, settings: Settings, first: Estimate, kind: str) -> tuple[Estimate, Balance]:
    """The balanced estimate, with no covariance yet, and its stages. `first` is the plain estimate, or the GLM's."""
    if kind == "glm":
        theta = np.pad(first.theta, (0, problem.size - first.theta.size))
        share = first.problem.rows.nobs / problem.rows.nobs  # a penalty's weight is for each observation
        of_mean = [weight * share for weight in first.problem.smoothing]
        problem = problem.with_smoothing(of_mean + problem.smoothing[len(of_mean) :])
        shapes = conclude(maximise_smoothly(shapes_problem(problem, theta, kind), settings))
        problem = replace(problem, bases=(problem.bases[0], *shapes.problem.bases[1:]))
    else:
        problem = _at_mass_limits(problem.with_smoothing(first.problem.smoothing), first)
        theta = balanced_level(problem, first.theta)
        shapes = _shapes_estimate(shapes_problem(problem, theta, kind), settings, _nearby_shapes(first, theta))

    final = problem.at(shapes.problem.family.reached)
    assert final is not None
    width = problem.bases[0].size
    shapes_root, shapes_unsettled = (np.pad(x, ((width, 0), (0, 0))) for x in (shapes.root, shapes.unsettled))
    mean_rows = {j: counts for j, counts in first.runaway_rows.items() if in_mean(problem)[problem.slices[j].start]}
    whole = np.r_[theta[:width], shapes.theta]
    penalty = final.penalty(whole) - shapes.problem.penalty(shapes.theta)
    estimate = Estimate(
        problem=final,
        theta=whole,
        history=[llf - penalty for llf in shapes.history],
        converged=first.converged and shapes.converged,
        root=shapes_root,
        unsettled=np.hstack([_unsettled_in_mean(problem, theta, first, kind), shapes_unsettled]),
        runaway_rows=mean_rows | shapes.runaway_rows,
        boundary_rows=first.boundary_rows,
        diagnosis=first.diagnosis or shapes.diagnosis,
    )
    return estimate, Balance(kind, first, shapes_root)


def _shapes_estimate(shapes: Problem, settings: Settings, nearby: Array | None) -> Estimate:
    """The maximum by one run from a point that is known to be `nearby`, or else by a search."""
    end = None if nearby is None else followed(shapes, nearby, settings)
    return conclude(end or maximise(shapes, settings))


def _nearby_shapes(plain: Estimate, theta: Array) -> Array | None:
    """The shapes that go with the mean of `theta`, if that is so near the plain fit that no search is needed.

    That near, the likelihood is quadratic, so they follow the mean by their regression on it.
    """
    problem, held = plain.problem, in_mean(plain.problem)
    if problem.family.reached or plain.unsettled.size or not plain.converged or problem.rows.count < _MANY_ROWS:
        return None
    standardised = np.linalg.lstsq(plain.root[held], (theta - plain.theta)[held])[0]
    if np.linalg.norm(standardised) > _NEAR * np.sqrt(problem.rows.nobs):
        return None
    return (theta + ~held * (plain.root @ standardised))[problem.slices[0].stop :]


def _at_mass_limits(problem: Problem, plain: Estimate) -> Problem:
    """The problem at those of the plain fit's limits that are part of the mean, such as an absent mass."""
    family, reached = problem.family, plain.problem.family.reached
    if family.mean_needs_law and any(limit.rescales for limit in reached):
        raise ValueError(
            "Above a hurdle the shapes are part of the mean, and these leave it infinite. Use mixing='gamma'."
        )
    absent = [limit for limit in reached if in_mean(problem)[problem.slices[family.index[limit.shape]].start]]
    found = problem.at(tuple(absent))
    assert found is not None
    return found


def _unsettled_in_mean(problem: Problem, theta: Array, first: Estimate, kind: str) -> Array:
    """Columns: the directions in which the first stage left the mean unsettled."""
    if kind == "glm" or not first.unsettled.size:
        return np.pad(first.unsettled, ((0, problem.size - len(first.unsettled)), (0, 0)))
    moves = keeping_total(problem, total_slope(problem, theta)) @ first.unsettled
    lengths = np.linalg.norm(moves, axis=0)
    return moves[:, lengths > 1e-3] / lengths[lengths > 1e-3]
