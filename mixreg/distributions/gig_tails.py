"""Tail probabilities of the GIG."""

import numpy as np
from scipy import special

from ..special.gig import GIG
from ..special.incomplete import log_gamma_tail
from ..special.jet import exp_excess
from ..special.quadrature import log_quadrature
from ..special.types import Array

_HIGHEST_ORDER = 200  # beyond this the recurrence takes longer than quadrature


def log_gig_tail(law: GIG, u: Array, upper: Array) -> Array:
    """log P(log t > u) where `upper`, else log P(log t ≤ u)."""
    d, up, down, upper = np.broadcast_arrays(u - law.mode, law.up, law.down, upper)
    # 1/t is GIG too, so p ≥ 0 is all that there is to solve.
    flip = up < down
    d, upper = np.where(flip, -d, d), upper ^ flip
    up, down = np.maximum(up, down), np.minimum(up, down)
    result = np.full(d.shape, np.nan)
    edge = down == 0
    if edge.any():
        result[edge] = log_gamma_tail(up[edge], d[edge], upper[edge])
    steps = GIG(0.0, up, down).half_integer_steps(_HIGHEST_ORDER)
    if (rows := np.flatnonzero(steps >= 0)).size:
        survival = half_integer_survival(steps[rows], up[rows], down[rows], d[rows])
        tail = np.where(upper[rows], survival, 1 - survival)
        result[rows] = np.where(tail > np.where(upper[rows], 1e-200, 1e-3), np.log(tail), np.nan)
    if (rows := np.flatnonzero(np.isnan(result) & ~np.isnan(d))).size:
        # A lower tail is an upper tail of 1/t.
        rising = np.where(upper[rows], up[rows], down[rows])
        falling = np.where(upper[rows], down[rows], up[rows])
        start = np.where(upper[rows], d[rows], -d[rows])
        is_single = np.ndim(law.up) == 0 and np.ndim(law.down) == 0
        log_norm = law.log_norm() if is_single else GIG(0.0, rising, falling).log_norm()
        result[rows] = _beyond(rising, falling, start) - log_norm
    return result


def _beyond(up: Array, down: Array, start: Array) -> Array:
    """log ∫ exp(-up·E(d) - down·E(-d)) dd over d > start."""
    centre = np.maximum(start, 0)
    height = GIG(0.0, up, down).drop(centre)
    rise, fall = up * np.exp(centre), down * np.exp(-centre)
    slope = up * np.expm1(centre) - down * np.expm1(-centre)

    def integrand(rows: Array, d: Array) -> Array:
        excess = exp_excess if rise.max() + fall.max() > 1e6 else lambda d: np.expm1(d) - d
        return -slope[rows] * d - rise[rows] * excess(d) - fall[rows] * excess(-d)

    reach = np.minimum(GIG(0.0, rise, fall).reach(40.0), 40 / slope)
    scale = np.minimum(reach / 7, 1.0)
    return np.where(height < np.inf, log_quadrature(integrand, scale, centre - start, reach) - height, -np.inf)


def half_integer_survival(steps: Array, up: Array, down: Array, d: Array) -> Array:
    """P(log t > mode + d) at p = steps + 1/2, by Peña and Jauch's recurrence; NaN where it underflows.

    With t in units of √(b/a), z = √(ab) and ω = K_(p-2)(z)/K_p(z), S_p = ω S_(p-2) + (1 - ω) S_(p-1) +
    (2/z) f_p. It only adds, unlike the recurrence for the cdf.
    """
    z = 2 * np.sqrt(up) * np.sqrt(down)
    log_t = d + 0.5 * (np.log(up) - np.log(down))
    t = np.exp(log_t)
    near, far = 2 * np.sqrt(z) * np.sinh(log_t / 2), 2 * np.sqrt(z) * np.cosh(log_t / 2)
    bell = np.exp(-0.5 * near**2)
    main, mirror = special.ndtr(-near), 0.5 * special.erfcx(far / np.sqrt(2)) * bell
    before, survival = main - mirror, main + mirror  # the inverse Gaussian laws at p = -1/2 and 1/2
    density = np.sqrt(z / (2 * np.pi * t)) * bell
    ratio, result = 1.0, survival
    for step in range(1, int(steps.max()) + 1):
        last, ratio = ratio, 1 / ratio + (2 * step - 1) / z  # K_p/K_(p-1)
        density = density * (t / ratio)
        before, survival = survival, survival + (before - survival) / (last * ratio) + 2 * density / z
        result = np.where(steps == step, survival, result)
    return np.where(near**2 < 900, result, np.nan)
