"""Student's t law, with derivatives in its argument and in its degrees of freedom."""

import math
from functools import partial

import numpy as np
from scipy import special

from . import jet
from .chebyshev import interpolated
from .incomplete import log_skew_t_tail
from .jet import Jet, value_of
from .stirling import digamma_deficit, log_gamma_excess
from .types import Array, Value

_STEP = 0.01  # in log ν
# Five-point differences. The rows give the value, the first derivative and the second.
_STENCIL = np.array([[0, 0, 12, 0, 0], [1, -8, 0, 8, -1], [-1, 16, -30, 16, -1]]) / 12 / _STEP ** np.arange(3)[:, None]
_TOLERANCES = np.array([3e-14, 1e-11, 1e-9])


def log_t_peak(nu: Value) -> Value:
    """The log-density at 0: log Γ((ν+1)/2) - log Γ(ν/2) - log √(νπ), without its cancellation."""
    half = 0.5 * (nu + 1)
    gammas = log_gamma_excess(half) - log_gamma_excess(0.5 * nu)
    return gammas + half * jet.log1p(1 / nu) - 0.5 * np.log(2 * np.pi * math.e)


def _log_outer(size: Array, nu: Value) -> Array:
    """log T_ν(-size)."""
    size, nu = np.broadcast_arrays(size, nu)
    outer = np.log(special.stdtr(nu, -size))
    if (far := (outer < -600) & (size < np.inf)).any():
        zeros = np.zeros(np.count_nonzero(far))
        outer[far] = log_skew_t_tail(size[far], zeros, nu[far], zeros > 0)
    return outer


def _outer_columns(nu: Value, differences: bool, u: Array) -> Array:
    """`_log_outer` at sinh u; and its two derivatives in log ν, which have no closed form, by differences."""
    if not differences:
        return _log_outer(np.sinh(u), nu)[None]
    return np.tensordot(_STENCIL, [_log_outer(np.sinh(u), nu * np.exp(k * _STEP)) for k in range(-2, 3)], 1)


def log_t_cdf(x: Value, nu: Value) -> Value:
    """log T_ν(x), for finite ν; it takes jets."""
    w, df = np.atleast_1d(value_of(x)), value_of(nu)
    varies = isinstance(nu, Jet)
    u = np.arcsinh(np.abs(w))
    columns = partial(_outer_columns, df, varies)
    if np.shape(df) in ((), (*w.shape[:-1], 1)):  # one ν for a whole row of x
        outer, *in_nu = interpolated(columns, u, _TOLERANCES if varies else _TOLERANCES[:1])
    else:
        outer, *in_nu = columns(u)
    tail = np.exp(outer)
    value = np.where(w > 0, np.log1p(-tail), outer)
    if not varies and not isinstance(x, Jet):
        return value
    log_ratio, share = np.log1p(w * w / df), w / (df + w * w)
    slope = np.exp(log_t_peak(df) - 0.5 * (df + 1) * log_ratio - value)
    bend = -slope * ((df + 1) * share + slope)
    if not varies:
        return jet.compose([x], value, [slope], [[bend]])
    factor = np.where(w > 0, -tail / (1 - tail), 1.0)
    first = factor * in_nu[0]
    second = factor * (in_nu[1] + in_nu[0] ** 2) - first**2
    peak = df * (digamma_deficit(df / 2) - digamma_deficit((df + 1) / 2) + np.log1p(1 / df)) - 1
    cross = slope * (0.5 * (peak - df * log_ratio + (df + 1) * share * w) - first)
    return jet.compose([x, jet.log(nu)], value, [slope, first], [[bend, cross], [cross, second]])
