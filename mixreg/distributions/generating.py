"""The generating function G(z) = E[z^N] of a count, for complex z in the unit disc.

It is taken in u = 1 - z and on the log scale, which keeps every digit where z is near 1. A mixed Poisson count's is the
Laplace transform of its latent scale at μu, which for a GIG is a ratio of Bessel functions.
"""

import numpy as np
from scipy import special

from ..special.gig import GIG
from ..special.types import Array
from .binomial import Binomial
from .inflated import Inflated
from .kernels import Poisson
from .law import Law
from .mixture import Mixture
from .zero_truncated import ZeroTruncated, log_chance_positive


def log_generating(law: Law, u: Array) -> Array:
    """log G(1 - u), on any branch. The last axis of `u` runs over the laws."""
    if isinstance(law, Inflated):
        return special.log1p(np.exp(law.log_shares()[1]) * special.expm1(log_generating(law.law, u)))
    if isinstance(law, ZeroTruncated):
        return special.log1p(np.exp(-log_chance_positive(law.law)) * special.expm1(log_generating(law.law, u)))
    if isinstance(law, Poisson):
        return -np.exp(law.log_mean) * u
    if isinstance(law, Mixture) and isinstance(law.kernel, Poisson):
        return _log_laplace(law.tau, np.exp(law.kernel.log_mean) * u)
    if isinstance(law, Binomial):
        return law.trials * special.log1p(-law.mean() / np.maximum(law.trials, 1) * u)
    tails = np.zeros(u.shape, complex)  # G = 1 - u·Σ P(N > k)·z^k, by Horner's rule
    for k in range(int(np.max(law.trials)) - 1, -1, -1):
        tails = tails * (1 - u) + np.exp(law.log_tails(np.full(u.shape[-1], float(k)))[1])
    return special.log1p(-u * tails)


def _log_laplace(tau: GIG, s: Array) -> Array:
    """log E[exp(-sτ)], for a density proportional to τ^(p - 1)·exp(-(aτ + b/τ)/2)."""
    p, a, b = tau.natural()
    if np.all(b == 0):
        return -p * special.log1p(2 * s / a)
    if np.all(p == -0.5) and np.all(a > 0):
        return _of_inverse_gaussian(a, b, s)
    if np.all(a == 0):
        w = np.sqrt(2 * b * s)
        exact = np.log(2 * special.kve(p, w)) - w - p * np.log(w / 2) - special.gammaln(-p)
    else:
        w, rise = np.sqrt(a * b), np.sqrt(1 + 2 * s / a)
        ratio = special.kve(p, w * rise) / special.kve(p, w)
        exact = np.log(ratio) - 2 * w * s / a / (1 + rise) - p / 2 * special.log1p(2 * s / a)
    return np.where(np.isfinite(exact), exact, _by_cumulants(tau, s))


def _of_inverse_gaussian(a: Array, b: Array, s: Array) -> Array:
    return -2 * np.sqrt(b / a) * s / (1 + np.sqrt(1 + 2 * s / a))


def _by_cumulants(tau: GIG, s: Array) -> Array:
    """Where a Bessel function overflows, s is tiny or τ all but constant. An inverse Gaussian is then near enough."""
    mean, variance = tau.expectations()[1], tau.variance()
    matched = _of_inverse_gaussian(mean / variance, mean**3 / variance, s)
    return np.where(np.isfinite(variance), matched, -mean * s)
