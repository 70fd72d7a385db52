"""Observed against expected totals, level by level, with intervals that assume no law."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..distributions.binomial import Binomial
from ..families.responses import AMOUNT, RESPONSES, Response
from ..fitting.balance.totals import fitted_means
from ..fitting.estimates.estimate import Estimate
from ..fitting.problems.rows import Block
from ..special.types import Array
from .quantities import Quantity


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


class Outcomes(NamedTuple):
    """What some rows gave, and were expected to."""

    #: The rows, whose `y` is what is added up.
    block: Block
    means: Array
    response: Response
    #: The trials of a plain binomial, which are independent.
    trials: Array | None = None

    @classmethod
    def of_responses(cls, estimate: Estimate, block: Block) -> "Outcomes":
        with np.errstate(all="ignore"):
            law = estimate.problem.law(block, estimate.coefficients)
        trials = law.trials if isinstance(law, Binomial) else None
        return cls(block, fitted_means(estimate, block), estimate.problem.family.response, trials)

    @classmethod
    def of_layer(cls, estimate: Estimate, block: Block, low: float, high: float) -> "Outcomes":
        """What each response puts in a layer."""
        means = Quantity(estimate.problem, "layer", bound=(low, high)).at(block, estimate.coefficients)
        return cls(replace(block, y=np.clip(block.y, low, high) - low), means, AMOUNT)

    @classmethod
    def of_exceedances(cls, estimate: Estimate, block: Block, threshold: float) -> "Outcomes":
        """Whether each response is above a threshold, as one trial. One that is censored there is above it."""
        means = Quantity(estimate.problem, "sf", bound=threshold).at(block, estimate.coefficients)
        is_censored = False if block.censoring is None else (block.censoring > 0) & (block.y == threshold)
        ones = np.ones(block.y.size)
        rows = replace(block, y=1.0 * ((block.y > threshold) | is_censored), var_weights=None, trials=ones)
        return cls(rows, means, RESPONSES["binomial"], ones)


def calibration_table(
    outcomes: Outcomes, codes: Array, levels: pd.Index, alpha: float, clusters: Array | None = None
) -> pd.DataFrame:
    """For each level, the observed and expected totals, and their ratio R with an interval. `codes` are the rows'.

    The variance of the observed total is Σ (w(y - Rμ))² · n/(n - 1), which assumes no law. For counts it is at least a
    Poisson or binomial total's. The trials of a plain binomial are independent, so there each is one of the n.
    With `clusters`, as kinds × rows, each cluster is. A level that lies within one is taken as given that cluster.
    """
    block, mean, response, trials = outcomes
    weights = block.row_weights
    known = [1.0 if (values := getattr(block, name)) is None else values for name in response.known]

    def by_group(values: Array) -> Array:
        return np.bincount(codes, block.frequencies * values, len(levels))

    nobs = by_group(np.ones(1))
    observed, expected = by_group(weights * block.y), by_group(weights * mean)
    with np.errstate(all="ignore"):
        ratio = observed / expected
        matched = ratio[codes] * mean
        squares, units = (block.y - matched) ** 2, nobs
        if trials is not None:
            chance = matched / trials
            squares = block.y * (1 - chance) ** 2 + (trials - block.y) * chance**2
            units = by_group(trials)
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
