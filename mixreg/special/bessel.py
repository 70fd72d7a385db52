"""The modified Bessel function of the second kind, on the log scale."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .gig_integral import log_integral
from .types import Value


def log_bessel_k(p: ArrayLike, z: ArrayLike) -> Value:
    """log K_p(z), without overflow or underflow.

    Parameters
    ----------
    p : array_like
        The order, any real number.
    z : array_like
        The argument. The result is inf at 0, -inf at infinity, and NaN below 0.

    Returns
    -------
    float or ndarray
        log K_p(z), with `p` and `z` broadcast together.

    Examples
    --------
    >>> from mixreg.special import log_bessel_k
    >>> print(f"{log_bessel_k(200, 1):.9f}")
    995.868702480
    """
    order, argument = np.broadcast_arrays(np.abs(np.asarray(p, dtype=float)), np.asarray(z, dtype=float))
    with np.errstate(all="ignore"):
        # The two terms of the peak cancel where the result is near 0, so they get what digits the machine has.
        long_p, long_z = order.astype(np.longdouble), argument.astype(np.longdouble)
        root = np.hypot(long_p, long_z)
        ratio = long_p / long_z
        peak = long_p * np.where(ratio < 1e300, np.arcsinh(ratio), np.log(2 * long_p) - np.log(long_z)) - root
        up = (0.5 * (root + long_p)).astype(float)
        down = 0.25 * argument * (argument / up)
        result = (peak + log_integral(up, down) - np.log(2)).astype(float)
        # Below 1e-140, `down` underflows though it still matters to orders near 0. Two terms are exact there.
        tiny = (argument < 1e-140) & (order < 0.25)
        if tiny.any():
            result = np.where(tiny, _near_zero(order, argument), result)
    result = np.where((argument == 0) | (np.isinf(order) & (argument < np.inf)), np.inf, result)
    result = np.where((argument == np.inf) & (order < np.inf), -np.inf, result)
    return np.where((argument >= 0) & (order >= 0), result, np.nan)[()]


def _near_zero(p: Value, z: Value) -> Value:
    """log of (Γ(1+p) (z/2)^-p - Γ(1-p) (z/2)^p) / 2p."""
    plus, minus = special.gammaln(1 + p), special.gammaln(1 - p)
    rate = np.log(2) - np.log(z) + np.where(p < 1e-5, -np.euler_gamma, (plus - minus) / (2 * p))
    return (plus + minus) / 2 + p * rate + np.log(rate * special.exprel(-2 * p * rate))
