"""``balance="glm"`` with random effects: the mean, any point masses and the effects are those of a mixed GLM.

That is the maximum likelihood fit of the plain kernel, with the same effects. Its equations for the mean are a GLM's,
so they do not lean on the law of the tail. The shapes are then fitted with all that held, and with each row's effect
spread over its law given the responses.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...families.base import Family
from ...families.nesting import matching_kernel
from ...special.types import Array
from ..estimates import methods
from ..estimates.estimate import Estimate, conclude
from ..estimates.fitted_effects import FittedEffects
from ..objectives.choice import objective_of
from ..problems.basis import INTERCEPT
from ..problems.problem import Problem
from ..problems.rows import Block
from ..search.smoothing import maximise_smoothly
from ..solvers.runs import Settings
from .stages import Balance, constraints_on, first_stage, shapes_problem, without_effects
from .totals import spread_rows


def _shared(problem: Problem) -> list[int]:
    """The predictors that a family and its kernel both have: the mean, and the masses."""
    return [j for j, parameter in enumerate(problem.family.parameters) if j == 0 or parameter.is_mass]


def _kernel_of(problem: Problem) -> tuple[Family, int]:
    """The kernel, and how many shapes it has."""
    family = matching_kernel(problem.family)
    assert family is not None
    return family, len(family.parameters) - len(_shared(problem))


def for_kernel(problem: Problem, block: Block) -> Block:
    """Some of a problem's rows, as its mixed GLM takes them."""
    (family, shapes), rows = _kernel_of(problem), block.of_predictors(_shared(problem))
    offsets = {j and j + shapes: offset for j, offset in rows.offsets.items()}
    rows = replace(rows, designs=(rows.designs[0], *[None] * shapes, *rows.designs[1:]), offsets=offsets)
    return rows if rows.var_weights is None else rows.averaged(family.powers_of_count)


def kernel_problem(problem: Problem) -> Problem:
    """The mixed GLM. Its dispersion is one number, divided by any var_weights."""
    (family, shapes), shared = _kernel_of(problem), _shared(problem)
    is_weighted = bool(problem.rows.count and family.powers_of_count) and problem.rows.sample.var_weights is not None
    of_shapes = [replace(INTERCEPT, implicit=not is_weighted)] * shapes
    kernel = Problem(
        family,
        problem.rows.transformed(partial(for_kernel, problem)),
        (problem.bases[0], *of_shapes, *(problem.bases[j] for j in shared[1:])),
        problem.link,
        effects=problem.effects.renumbered(lambda j: j and shared.index(j) + shapes),
    )
    if (constraints := constraints_on(problem, first_stage(problem, "glm"))) is None:
        return kernel
    return kernel.constrained(constraints.matrix @ embedding(kernel, problem), constraints.values)


def embedding(kernel: Problem, problem: Problem) -> Array:
    """The matrix that takes the mixed GLM's `theta` to that of the whole problem, with its shapes at 0."""
    matrix = np.zeros((problem.size, kernel.size))
    matrix[first_stage(problem, "glm"), first_stage(kernel, "glm")] = 1.0
    return matrix


def mixed_glm(problem: Problem, settings: Settings) -> Estimate:
    return methods.estimate(
        kernel_problem(problem), None, methods.Method("em", settings.maxiter, settings.tol, True, {})
    )


def balanced_as_mixed_glm(
    problem: Problem, first: Estimate, settings: Settings
) -> tuple[Estimate, Balance, FittedEffects]:
    """The balanced estimate with the models' own covariance, its stages, and the groups' own effects."""
    shared, effects = _shared(problem), FittedEffects.of(first)
    of_kernel = dict(zip(shared, _shared(first.problem), strict=True))
    bases = [first.problem.bases[of_kernel[j]] if j in shared else x for j, x in enumerate(problem.bases)]
    problem = replace(problem, bases=tuple(bases)).with_nodes(first.problem.effects.nodes)
    into, width = embedding(first.problem, problem), problem.effect_slice.start
    effects = replace(effects, effects=problem.effects, derivative=effects.derivative @ into.T)

    absent = problem.at(first.problem.family.reached)  # the kernel's only limits are those of its masses
    assert absent is not None
    theta, mean = into @ first.theta, problem.slices[0].stop
    alone = without_effects(absent, problem.rows.transformed(partial(spread_rows, effects)))
    shapes = conclude(maximise_smoothly(shapes_problem(alone, theta[:width], "total"), settings))
    bases = [x if j in shared else shapes.problem.bases[j] for j, x in enumerate(bases)]
    final = replace(problem, bases=tuple(bases)).at(shapes.problem.family.reached)
    assert final is not None
    theta[mean:width] = shapes.theta
    shapes_root, unsettled = (
        np.pad(x, ((mean, problem.effects.size), (0, 0))) for x in (shapes.root, shapes.unsettled)
    )
    lengths = np.linalg.norm(into @ first.unsettled, axis=0)
    of_problem = {k: j for j, k in of_kernel.items()}
    estimate = Estimate(
        problem=final,
        theta=theta,
        history=[*first.history[:-1], objective_of(final).loglike(theta)],
        converged=first.converged and shapes.converged,
        root=np.hstack([into @ first.root, shapes_root]),
        unsettled=np.hstack([(into @ first.unsettled)[:, lengths > 1e-3] / lengths[lengths > 1e-3], unsettled]),
        runaway_rows={of_problem[k]: x for k, x in first.runaway_rows.items() if k in of_problem} | shapes.runaway_rows,
        diagnosis=first.diagnosis or shapes.diagnosis,
    )
    return estimate, Balance("glm", first, shapes_root), effects
