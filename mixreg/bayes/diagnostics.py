"""Convergence diagnostics of chains, after Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021)."""

import numpy as np
from scipy import fft, special, stats

from ..special.types import Array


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
    length, (within, total) = scores.shape[1], _variances(scores)
    if not within > 0:
        return 1.0
    spectrum = np.abs(fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length)) ** 2
    correlation = 1 - (within - fft.irfft(spectrum)[:, :length].mean(axis=0) / length) / total
    correlation[0] = 1
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1
    return float(scores.size / max(time, 1 / np.log10(scores.size)))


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
