"""Starts for a family from the fits of the smaller families that it contains."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...families.nesting import embedding, special_families
from ...special.types import Array
from ..problems.problem import Problem
from ..problems.rows import Block


def _without_design(j: int, block: Block) -> Block:
    return block.of_predictors([k for k in range(len(block.designs)) if k != j])


def special_cases(problem: Problem) -> Iterator[Problem]:
    """The problems with the shape p settled, unless a constraint holds the mixing law or p has random effects."""
    j = problem.family.index.get("p", 0)
    if j in problem.effects.predictors:
        return
    for family in special_families(problem.family):
        constraints, kept = problem.constraints, problem.mask(lambda k: k != j, effects=True)
        if constraints is not None:
            if np.abs(constraints.matrix[:, problem.slices[j - 1].start : problem.slices[j].stop]).max() > 1e-13:
                return
            constraints = constraints.within(kept)
        rows = problem.rows.transformed(partial(_without_design, j))
        bases = problem.bases[:j] + problem.bases[j + 1 :]
        effects = problem.effects.renumbered(lambda k: k - (k > j))
        yield replace(problem, family=family, rows=rows, bases=bases, constraints=constraints, effects=effects)


def embedded(problem: Problem, case: Problem, theta: Array) -> tuple[Problem, Array] | None:
    """The point `theta` of a special case, as a point of `problem` or of one of its limits."""
    j = problem.family.index["p"]
    found = embedding(problem.family, case.family, case.levels(theta))
    if found is None or not (problem.level_direction(j).any() and problem.level_direction(j - 1).any()):
        return None
    point = np.zeros(problem.size)
    point[problem.mask(lambda k: k != j, effects=True)] = theta
    point[problem.slices[j - 1]] *= found.lam_factor
    target = problem.at(found.limits)
    return None if target is None else (target, point + found.p * problem.level_direction(j))
