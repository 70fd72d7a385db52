"""Observed against expected totals, level by level, with intervals that assume no law."""

import numpy as np
import pandas as pd
from scipy import special

from ..distributions.binomial import Binomial
from ..fitting.balance.totals import fitted_means
from ..fitting.estimates.estimate import Estimate
from ..fitting.problems.rows import Block
from ..special.types import Array


def _between_clusters(errors: Array, codes: Array, count: int, kinds: Array) -> tuple[Array, Array]:
    """For each level, Σ (a cluster's total error)² · G/(G - 1) over its G clusters; and G. `kinds` are crossed."""
    cells, rows = np.unique(np.vstack([codes, kinds]), axis=1, return_inverse=True)
    clusters = np.bincount(cells[0], minlength=count)
    return np.bincount(cells[0], np.bincount(rows.ravel(), errors) ** 2, count) * clusters / (clusters - 1), clusters


def _clustered(errors: Array, codes: Array, count: int, clusters: Array) -> tuple[Array, Array]:
    """The variance of each level's total error, and its fewest clusters. Two kinds add up, less what they share."""
    variances, counts = zip(*(_between_clusters(errors, codes, count, kind[None]) for kind in clusters), strict=True)
    variance = np.max(variances, axis=0)
    if len(clusters) > 1:
        variance = np.maximum(
            variance, np.sum(variances, axis=0) - _between_clusters(errors, codes, count, clusters)[0]
        )
    return variance, np.min(counts, axis=0)


def calibration_table(
    estimate: Estimate, block: Block, codes: Array, levels: pd.Index, alpha: float, clusters: Array | None = None
) -> pd.DataFrame:
    """For each level, the observed and expected totals, and their ratio R with an interval. `codes` are the rows'.

    The variance of the observed total is Σ (w(y - Rμ))² · n/(n - 1), which assumes no law. For counts it is at least a
    Poisson or binomial total's. The trials of a plain binomial are independent, so there each is one of the n.
    With `clusters`, as kinds × rows, each cluster is. A level that lies within one is taken as given that cluster.
    """
    family, weights = estimate.problem.family, block.row_weights
    mean = fitted_means(estimate, block)
    response = family.response
    known = block.known(family)

    def by_group(values: Array) -> Array:
        return np.bincount(codes, block.frequencies * values, len(levels))

    nobs = by_group(np.ones(1))
    observed, expected = by_group(weights * block.y), by_group(weights * mean)
    with np.errstate(all="ignore"):
        ratio = observed / expected
        matched = ratio[codes] * mean
        squares, units = (block.y - matched) ** 2, nobs
        if isinstance(law := estimate.problem.law(block, estimate.coefficients), Binomial):
            chance = matched / law.trials
            squares = block.y * (1 - chance) ** 2 + (law.trials - block.y) * chance**2
            units = by_group(law.trials)
        variance = by_group(weights**2 * squares) * units / (units - 1)
        if clusters is not None:
            between, counts = _clustered(
                block.frequencies * weights * (block.y - matched), codes, len(levels), clusters
            )
            variance, units = np.where(counts > 1, between, variance), np.where(counts > 1, counts, units)
        variance = np.fmax(variance, by_group(weights**2 * response.least_variance(block.y, matched, *known)))
        half = -special.stdtrit(units - 1, alpha / 2) * np.sqrt(variance)
        ends = response.total_interval(observed, half, alpha, *(by_group(weights * x) for x in known))
        lower, upper = np.sort(np.array(ends) / expected, axis=0)
    columns = {"nobs": nobs, "observed": observed, "expected": expected, "ratio": ratio, "lower": lower, "upper": upper}
    return pd.DataFrame(columns, levels)
