"""How well each row is fitted, and how far it moves the fit."""

from typing import NamedTuple

import numpy as np

from ..distributions.inversion import normal_score
from ..fitting.em import wls_weights
from ..fitting.estimate import Estimate
from ..fitting.rows import Block
from ..fitting.sweep import Sweep
from ..special.types import Array


def quantile_residuals(estimate: Estimate, block: Block, rng: np.random.Generator) -> Array:
    """The normal score of each response. Where it has a probability of its own, a random point within that."""
    with np.errstate(all="ignore"):
        law = estimate.problem.law(block, estimate.coefficients)
        cdf, sf = law.log_tails(block.y)
        if (atoms := np.flatnonzero(law.is_atom(block.y))).size:
            cdf_before, sf_before = law.take(atoms).log_tails(np.nextafter(block.y[atoms], -np.inf))
            share = rng.random(atoms.size)
            cdf[atoms] = np.logaddexp(cdf[atoms] + np.log(share), cdf_before + np.log1p(-share))
            sf[atoms] = np.logaddexp(sf[atoms] + np.log(share), sf_before + np.log1p(-share))
        return normal_score(cdf, sf)


class RowInfluence(NamedTuple):
    leverage: Array
    cooks_distance: Array
    #: The coefficients less those of a fit without the row, to one Newton step: rows × coefficients.
    changes: Array


def row_influence(estimate: Estimate, block: Block) -> RowInfluence:
    """The influence of one copy of each row."""
    problem, mean = estimate.problem, estimate.problem.slices[0]
    with np.errstate(all="ignore"):
        sweep = Sweep.at(problem, estimate.theta, tabulate=False)
        weights = wls_weights(problem, block, problem.predictors(block, estimate.coefficients))[0][0, 0]
        design = (problem.bases[0].to_raw @ problem.free[mean]).T @ block.designs[0] * np.sqrt(weights)
        leverage = np.sum(design * (np.linalg.pinv(block.weighted(design) @ design.T, hermitian=True) @ design), axis=0)
        moves = sweep.row_scores(block).T @ estimate.root / np.where(leverage < 1 - 1e-9, 1 - leverage, np.nan)[:, None]
    distance = np.sum(moves**2, axis=1) / max(moves.shape[1], 1)
    changes = moves @ (problem.to_raw @ estimate.root).T
    return RowInfluence(leverage, distance, np.where(estimate.estimable(np.eye(problem.size)), changes, np.nan))
