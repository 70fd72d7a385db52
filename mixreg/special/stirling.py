"""What is left of log Γ and its derivatives once their large, cancelling terms are gone."""

from collections.abc import Callable

import numpy as np
from scipy import special

from .jet import elementary, is_scalar
from .types import Array, Value

_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)
_SERIES_FROM = 12.0


def _series(x: Value, divisor: Callable[[int], int]) -> Value:
    """The sum over even k ≥ 2 of B_k / (divisor(k) x^k)."""
    step = 1 / (x * x)
    total = 0.0
    for half in range(len(_BERNOULLI), 0, -1):
        total = (total + _BERNOULLI[half - 1] / divisor(2 * half)) * step
    return total


def _by_size(x: Value, small: Callable[[Value], Value], large: Callable[[Value], Value]) -> Value:
    if is_scalar(x):
        return small(x) if x < _SERIES_FROM else large(x)
    result = np.empty(np.shape(x))
    low = x < _SERIES_FROM
    result[low] = small(x[low])
    result[~low] = large(x[~low])
    return result


def _log_gamma_excess(x: Value) -> Value:
    return _by_size(
        x,
        lambda x: special.gammaln(x) + x - x * np.log(x),
        lambda x: 0.5 * np.log(2 * np.pi / x) + x * _series(x, lambda k: k * (k - 1)),
    )


def digamma_deficit(x: Value) -> Value:
    """log x - ψ(x)."""
    return _by_size(x, lambda x: np.log(x) - special.digamma(x), lambda x: 0.5 / x + _series(x, lambda k: k))


def trigamma_excess(x: Value) -> Value:
    """ψ'(x) - 1/x."""
    return _by_size(x, lambda x: special.zeta(2, x) - 1 / x, lambda x: (0.5 / x + _series(x, lambda k: 1)) / x)


#: log Γ(x) + x - x log x; it takes jets.
log_gamma_excess = elementary(_log_gamma_excess, lambda x, f: (-digamma_deficit(x), trigamma_excess(x)))


_SMALL_COUNTS = np.r_[0.0, _log_gamma_excess(np.arange(1.0, 1025.0)) + np.log(np.arange(1.0, 1025.0))]


def log_factorial_excess(count: Array) -> Array:
    """log k! + k - k log k of whole numbers k ≥ 0, by look-up where they are small."""
    if np.all(count < _SMALL_COUNTS.size):
        return _SMALL_COUNTS.take(count.astype(np.intp), mode="clip")
    positive = np.maximum(count, 1)
    return np.where(count == 0, 0.0, _log_gamma_excess(positive) + np.log(positive))
