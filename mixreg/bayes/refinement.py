"""From an approximation to the exact posterior, by adaptive importance sampling."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from ..special.types import Array
from .diagnostics import pareto_shape
from .laplace import Laplace

_TRIAL_RUNS = 4
_BUDGET = 50_000_000  # draws × rows; with very many rows the posterior is so nearly normal that few draws do


class Refined(NamedTuple):
    """Equally weighted draws, and what the weights said of them."""

    points: Array
    log_sds: Array
    effective_size: float
    proposals: int
    pareto_shape: float


def _effective(log_weights: Array) -> float:
    return float(1 / np.sum(special.softmax(log_weights) ** 2))


def _tempered(log_weights: Array, least: float) -> Array:
    """Normalised weights, flattened if need be until `least` draws are effective."""
    for power in 0.8 ** np.arange(60):
        if _effective(power * log_weights) >= least:
            break
    return special.softmax(power * log_weights)


def _resampled(weights: Array, draws: int, rng: np.random.Generator) -> Array:
    """The numbers of `draws` proposals, by systematic resampling, in random order."""
    picks = np.searchsorted(np.cumsum(weights), (np.arange(draws) + rng.random()) / draws * weights.sum())
    return rng.permutation(np.minimum(picks, weights.size - 1))


def refine(laplace: Laplace, draws: int, rng: np.random.Generator) -> Refined:
    """Propose from a t law about `laplace`, moved by trial runs to the weighted mean and covariance."""
    exact = laplace.exact
    size = exact.data.size + 3
    count = int(np.clip(_BUDGET // exact.data.y.size, min(500, draws), draws))
    df = max(7, size)
    centre, spread = np.zeros(size), np.eye(size)
    trials_left = _TRIAL_RUNS if count == draws else 0
    while True:
        number = max(count // 4, min(count, 500)) if trials_left else count
        proposal = stats.multivariate_t(centre, spread, df)
        standard, log_sds = proposal.rvs(number, rng), laplace.draw_log_sds(rng, number)
        points = np.empty_like(standard)
        log_density = proposal.logpdf(standard) + laplace.log_sd_density(log_sds)
        for i, law in enumerate(map(laplace.given, log_sds)):
            points[i] = law.mean + law.root @ standard[i]
            log_density[i] -= law.log_volume
        log_weights = exact.unpenalised(points) + exact.penalty(points, log_sds) - log_density
        weights = _tempered(log_weights, min(50, number / 4))
        if not trials_left:
            break
        trials_left = 0 if _effective(log_weights) > 0.6 * number else trials_left - 1
        effective = 1 / np.sum(weights**2)
        trust = effective / (effective + size**2 / 3)  # a covariance needs many more draws than a mean
        spread += trust * (np.cov(standard.T, aweights=weights) - spread)
        centre += effective / (effective + size / 2) * (weights @ standard - centre)
    picks = _resampled(weights, draws, rng)
    return Refined(points[picks], log_sds[picks], _effective(log_weights), count, pareto_shape(log_weights))
