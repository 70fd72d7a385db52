"""A problem averaged over its random effects, whose rows are then independent.

The standard deviation s that the effects give a predictor on each row becomes a further predictor. Its design is the
gradient of s in the effects' parameters, since s is that gradient times the parameters. So does the
correlation r of two predictors, if the model has such. Its gradient times the parameters is 0, so r is its offset.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from ...families.averaged import OverEffects
from ...linalg.design import spans_of
from ...special.types import Array
from .basis import Basis
from .problem import Problem
from .rows import Block


def averaged_family(problem: Problem) -> OverEffects:
    """The problem's family, with further predictors for the standard deviations and correlations of its own."""
    effects = problem.effects
    predictors, reached = tuple(effects.predictors), problem.family.reached
    return OverEffects(problem.family, problem.link, predictors, effects.ties_predictors, reached=reached)


@dataclass(frozen=True)
class _Correlated(Problem):
    """Its last predictors are correlations. They have no coordinates of their own, but share those of the sds."""

    #: How many predictors the family has before it is averaged, and how many of those have effects.
    counts: tuple[int, int] = (0, 0)

    @property
    def all_bases(self) -> tuple[Basis, ...]:
        return self.bases[: sum(self.counts)]

    @cached_property
    def slices(self) -> list[slice]:
        own = spans_of(basis.size for basis in self.all_bases)
        return own + [slice(own[self.counts[0]].start, own[-1].stop)] * (len(self.bases) - len(own))

    @cached_property
    def owners(self) -> Array:
        return np.repeat(np.arange(len(self.all_bases)), [basis.size for basis in self.all_bases])

    def is_unitless(self, predictor: int) -> bool:
        return predictor >= sum(self.counts) or super().is_unitless(predictor)


def averaged_problem(problem: Problem) -> Problem:
    """It has the same coordinates, and takes the rows that `with_effect_sds` gives."""
    family, effects = averaged_family(problem), problem.effects
    if not family.pairs:
        return Problem(family, problem.rows, problem.all_bases)
    shared = Basis(np.diag(effects.units), np.diag(1 / effects.units), None)
    bases = (*problem.all_bases, *[shared] * len(family.pairs))
    return _Correlated(family, problem.rows, bases, counts=(len(problem.bases), len(effects.predictors)))


def with_effect_sds(problem: Problem, coefficients: Array, block: Block, turning: Array | None = None) -> Block:
    """The rows, with a design for each further predictor.

    If a series' column depends on its angle, as an innovation's does, `turning` is that derivative: columns × rows.
    """
    effects, parameters = problem.effects, coefficients[problem.effect_slice]
    factor = effects.factor(parameters)
    rows, columns = effects.entries
    whitened = (effects.whitener.T @ block.effect_design)[rows] * effects.is_spread[:, None]
    if turning is not None:
        whitened[~effects.is_spread] = (factor.T @ turning)[rows[~effects.is_spread]]
    is_own = {j: effects.parameter_predictors == j for j in effects.predictors}
    loadings = {j: effects.loadings(factor, block, j) for j in effects.predictors}
    sds = {j: np.maximum(np.linalg.norm(x, axis=0), 1e-300) for j, x in loadings.items()}
    directions = {j: loadings[j] / sds[j] for j in loadings}
    designs = [*block.designs, *((whitened * directions[j][columns])[is_own[j]] for j in loadings)]
    offsets, angles = dict(block.offsets), parameters * ~effects.is_spread
    for place, j in enumerate(loadings if turning is not None else (), len(block.designs)):
        offsets[place] = -angles[is_own[j]] @ designs[place]
    for pair in combinations(loadings, 2) if effects.ties_predictors else ():
        correlation, design = np.sum(directions[pair[0]] * directions[pair[1]], axis=0), np.zeros(whitened.shape)
        for j, k in (pair, pair[::-1]):
            slopes = (directions[k] - correlation * directions[j]) / np.where(sds[j] > 1e-300, sds[j], np.inf)
            design[is_own[j]] = (whitened * slopes[columns])[is_own[j]]
        offsets[len(designs)] = correlation - angles @ design
        designs.append(design)
    return replace(block, designs=tuple(designs), offsets=offsets)
