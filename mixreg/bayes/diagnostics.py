"""Convergence diagnostics of chains, after Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special, stats

from ..special.types import Array, Value

_FEWEST_DRAWS = 20


def _split_scores(chains: Array) -> Array:
    """Each chain cut in two, with the draws replaced by the normal scores of their ranks."""
    half = chains.shape[1] // 2
    halves = np.vstack([chains[:, :half], chains[:, -half:]])
    return special.ndtri((stats.rankdata(halves).reshape(halves.shape) - 0.375) / (halves.size + 0.25))


def _variances(scores: Array) -> tuple[float, float]:
    """The variance within chains, and an estimate of the posterior's that the spread between them inflates."""
    return scores.var(axis=1, ddof=1).mean(), scores.var(axis=1).mean() + scores.mean(axis=1).var(ddof=1)


def r_hat(chains: Array) -> float:
    """The rank-normalised split R-hat of one quantity, chains × draws: the worse of bulk and tails."""
    pairs = (_variances(_split_scores(x)) for x in (chains, np.abs(chains - np.median(chains))))
    return max(float(np.sqrt(total / within)) if within > 0 else np.inf for within, total in pairs)


def effective_size(chains: Array) -> float:
    """The bulk effective sample size, summing autocorrelations by Geyer's initial monotone sequence."""
    scores = _split_scores(chains)
    length = scores.shape[1]
    within, total = _variances(scores)
    if not within > 0:
        return 1.0
    spectrum = np.abs(fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length)) ** 2
    correlation = 1 - (within - fft.irfft(spectrum)[:, :length].mean(axis=0) / length) / total
    correlation[0] = 1
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1
    return float(scores.size / max(time, 1 / np.log10(scores.size)))


def effective_sample_size(chain: ArrayLike) -> Value:
    """How many independent draws a Markov chain is worth: the bulk effective sample size of Vehtari and others.

    Draws run along the first axis, as from `gig_gibbs`, and each column gets a value of its own. It is computed from
    ranks, so it needs no moments. To pool several chains of one quantity, see a posterior's `ess`.
    """
    draws = np.asarray(chain, dtype=float)
    if not draws.ndim or len(draws) < _FEWEST_DRAWS:
        raise ValueError(
            f"chain needs at least {_FEWEST_DRAWS} draws along its first axis. Its shape is {draws.shape}."
        )
    if not np.isfinite(draws).all():
        raise ValueError("chain must be finite, with no missing values.")
    sizes = [effective_size(column[None]) for column in draws.reshape(len(draws), -1).T]
    return np.reshape(sizes, draws.shape[1:])[()]


def pareto_shape(log_weights: Array) -> float:
    """The tail index of importance weights, which is trusted below 0.7 (Vehtari and others, 2024).

    It is Zhang and Stephens's estimate of a generalized Pareto shape, from the largest weights.
    """
    count = int(min(log_weights.size / 5, 3 * np.sqrt(log_weights.size)))
    top = np.exp(np.sort(log_weights)[-count - 1 :] - log_weights.max())
    excess = top[1:] - top[0]
    if not excess[count // 4] > 0:
        return np.inf
    rates = 1 / excess[-1] + (1 - np.sqrt(50 / (np.arange(50) + 0.5))) / (3 * excess[count // 4])
    shapes = np.log1p(-np.outer(rates, excess)).mean(axis=1)
    rate = special.softmax(count * (np.log(-rates / shapes) - shapes)) @ rates
    return float(np.log1p(-rate * excess).mean())
