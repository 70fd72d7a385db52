"""Tail probabilities of the gamma, beta and Student t laws, whose logs stay right where scipy's underflow."""

import numpy as np
from scipy import special

from . import jet
from .jet import exp_excess, softplus
from .quadrature import log_complement, log_quadrature
from .stirling import log_gamma_excess
from .types import Array, Value

_BETA_TERMS = 12  # pairs of terms of a continued fraction, which converges fast where a tail underflows


def log_gamma_tail(shape: Value, v: Value, upper: Value) -> Array:
    """log P(G > e^v) where `upper`, else log P(G ≤ e^v), for G gamma with this shape and mean 1."""
    shape, v, upper = np.broadcast_arrays(shape, v, upper)
    x, result = shape * np.exp(v), np.empty(v.shape)
    result[upper] = special.gammaincc(shape[upper], x[upper])
    result[~upper] = special.gammainc(shape[~upper], x[~upper])
    np.log(result, out=result)
    far = (result < -600) | (x < 1e-290)
    if np.any(shape > 1e4):  # scipy cuts its series short there
        far |= (shape > 1e4) & (shape * exp_excess(v) > 8)
    if far.any():
        shape, v, x = shape[far], v[far], x[far]
        terms = 40 if np.any(shape > 1e4) else 8
        fraction = np.where(v > 0, _upper_fraction(shape, x, terms), _lower_fraction(shape, x, terms))
        outer = np.where(x < np.inf, -shape * exp_excess(v) - log_gamma_excess(shape) - np.log(fraction), -np.inf)
        result[far] = np.where(upper[far] == (v > 0), outer, log_complement(outer))
    return result


def _upper_fraction(a: Array, x: Array, terms: int) -> Array:
    """x^a e^-x / Γ(a, x), by Legendre's continued fraction."""
    gap = x - a
    value = gap + 2 * terms + 1
    for k in range(terms, 0, -1):
        value = gap + (2 * k - 1) - k * (k - a) / value
    return value


def _lower_fraction(a: Array, x: Array, terms: int) -> Array:
    """x^a e^-x / γ(a, x), by a continued fraction of positive terms."""
    gap = a - x
    value = gap + terms
    for k in range(terms, 0, -1):
        value = gap + (k - 1) + k * x / value
    return value


def log_beta_tail(a: Value, b: Value, logit: Value, upper: Value) -> Array:
    """log P(B > x) where `upper`, else log P(B ≤ x), for B ~ Beta(a, b) and x = expit(`logit`)."""
    a, b, logit, upper = np.broadcast_arrays(a, b, logit, upper)
    # Only the smaller of x and 1 - x is known to full precision, and 1 - B is Beta(b, a).
    is_mirrored = logit > 0
    first, second, upper = np.where(is_mirrored, b, a), np.where(is_mirrored, a, b), upper != is_mirrored
    logit = -np.abs(logit)
    x = special.expit(logit)
    tail = special.betainc(first, second, x)
    tail[upper] = 1 - tail[upper]
    if (cancels := upper & (tail < 1e-3)).any():  # the complement is several times slower
        tail[cancels] = special.betaincc(first[cancels], second[cancels], x[cancels])
    result = np.log(tail)
    if (far := result < -600).any():
        first, second, logit, upper = first[far], second[far], logit[far], upper[far]
        result[far] = _log_far_beta_tail(
            np.where(upper, second, first), np.where(upper, first, second), np.where(upper, -logit, logit)
        )
    return result


def _log_far_beta_tail(a: Array, b: Array, logit: Array) -> Array:
    """log P(B ≤ x) far below the mean: x^a (1 - x)^b / (a·B(a, b)), over the usual continued fraction."""
    x, fraction = special.expit(logit), 1.0
    for m in range(_BETA_TERMS, -1, -1):
        fraction = 1 - (a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1)) / fraction
        if m:
            fraction = 1 + m * (b - m) * x / ((a + 2 * m - 1) * (a + 2 * m)) / fraction
    return -a * softplus(-logit) - b * softplus(logit) - np.log(a * fraction) - special.betaln(a, b)


def log_skew_t_tail(z: Array, slant: Array, nu: Array, inner: Array) -> Array:
    """For z ≥ 0 and a standard skew-t Z: log P(Z ≤ z) where `inner`, else log P(Z > z).

    Z is a coordinate of a spherical t pair conditioned on a half-plane. In polar coordinates,
    P(Z > z) = (1/π) ∫ S(z cosh t) sech t dt over t > -asinh(slant), where S(r) = (1 + r²/ν)^(-ν/2) is
    the radius's survival function. With 1 - S in its place, the integral is P(0 < Z ≤ z).
    """
    lowest = np.clip(-np.arcsinh(slant), -750, 750)
    centre = np.maximum(lowest, 0)
    log_z, normal = np.log(z), np.isinf(nu)
    finite_nu = np.where(normal, 1.0, nu)

    def integrand(rows: Array, d: Array) -> Array:
        log_cosh = jet.log_cosh(centre[rows] + d)
        log_square, df = 2 * (log_z[rows] + log_cosh), finite_nu[rows]
        log_survival = np.where(normal[rows], -0.5 * np.exp(log_square), -0.5 * df * softplus(log_square - np.log(df)))
        if inner[rows].any():
            log_survival = np.where(inner[rows], log_complement(log_survival), log_survival)
        return log_survival - log_cosh

    steepness = 1 / (1 / (z * np.cosh(np.minimum(centre, 300))) ** 2 + 1 / nu)
    scale = np.where(inner, 1.0, 1 / np.minimum(1 + np.sqrt(steepness) + steepness * np.tanh(centre), 1e150))
    reach = 45 + np.where(inner, np.clip(-log_z, 0, 750), 0)
    result = log_quadrature(integrand, scale, np.minimum(centre - lowest, reach), reach) - np.log(np.pi)
    return np.where(inner, np.logaddexp(result, np.log(np.arctan2(1, slant) / np.pi)), result)
