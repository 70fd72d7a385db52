"""The rows that a fold holds out, as the fit to the others sees them."""

from dataclasses import replace

import numpy as np

from ..fitting.estimates.estimate import Estimate
from ..fitting.estimates.fitted_effects import FittedEffects
from ..fitting.problems.averaging import averaged_family
from ..fitting.problems.basis import INTERCEPT
from ..fitting.problems.problem import Problem
from ..fitting.problems.rows import Block
from ..special.types import Array


def share_of(block: Block, shares: Array) -> Block:
    """So much of each row."""
    rows = shares > 0
    part = block.take(rows)
    return part if np.all(shares[rows] == 1) else replace(part, weights=part.weighted(shares[rows]))


def over_unknown_effects(estimate: Estimate, effects: FittedEffects, test: Block) -> tuple[Estimate, Block]:
    """Each held-out row is averaged over what the other rows leave unknown of its effects: all, for a new group."""
    problem, family = estimate.problem, averaged_family(estimate.problem)
    spreads = [*effects.predictor_sds(test).values(), *(effects.predictor_correlation(test, *x) for x in family.pairs)]
    averaged = Problem(family, problem.rows, (*problem.bases, *[INTERCEPT] * len(spreads)))
    rows = replace(effects.added_to(test), designs=(*test.designs, *(x[None] for x in spreads)))
    theta = np.r_[estimate.theta[: problem.effect_slice.start], np.ones(len(spreads))]
    return replace(estimate, problem=averaged, theta=theta), rows
