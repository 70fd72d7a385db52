"""Exact, vectorised GIG samplers."""

import numpy as np

from ..special.gig import GIG
from ..special.types import Array, RandomSource, Value

_HIGHEST_ORDER = 3  # beyond this the walk takes longer than rejection
_MANY, _AT_ONCE = 200_000, 16_384  # draws
_STEPS_IN_SPREAD = 100
_NEGLIGIBLE_DROP = 45.0  # beyond it lies less than the gap between two uniform numbers


def inverse_gaussian(rng: RandomSource, a: Value, b: Value, size: int | tuple[int, ...]) -> Array:
    """Draws of GIG(-1/2, a, b), by Michael, Schucany and Haas's two roots in a form that does not cancel."""
    z, half = np.sqrt(a) * np.sqrt(b), 0.5 * rng.standard_normal(size) ** 2
    root = z + half + np.sqrt(half * (half + 2 * z))
    with np.errstate(divide="ignore"):
        return np.where(rng.random(size) * (root + z) <= root, b / root, root / a)


def log_gig_draws(rng: RandomSource, law: GIG, size: int) -> Array:
    """Draws of log t, which stays in range where t would not."""
    steps = law.half_integer_steps(_HIGHEST_ORDER)
    walk = steps >= 0
    if walk.all():
        return law.mode + half_integer_draws(rng, steps, law.up, law.down, size)
    if not walk.any():
        return law.mode + rejection_draws(rng, law.up, law.down, size)
    up, down = np.broadcast_arrays(law.up, law.down)
    result = np.empty(size)
    result[walk] = half_integer_draws(rng, steps[walk], up[walk], down[walk], int(walk.sum()))
    result[~walk] = rejection_draws(rng, up[~walk], down[~walk], int((~walk).sum()))
    return law.mode + result


def half_integer_draws(rng: RandomSource, steps: Array, up: Value, down: Value, size: int | tuple[int, ...]) -> Array:
    """log t - mode at |p| = steps + 1/2, by Peña and Jauch's rejection-free walk.

    GIG(p) is an exponential plus GIG(p - 2) with probability K_(p-2)/K_p, else plus GIG(p - 1). The walk
    ends at ±1/2, and its exponentials add up to one gamma draw.
    """
    z = 2 * np.sqrt(up) * np.sqrt(down)
    ratios = [1.0]
    for step in range(1, int(np.max(steps, initial=0)) + 1):
        ratios.append(1 / ratios[-1] + (2 * step - 1) / z)
    level, count = steps, 0
    for step in range(len(ratios) - 1, 0, -1):
        here = level == step
        goes_down_two = rng.random(size) * (ratios[step] * ratios[step - 1]) < 1
        level = level - here * (1 + goes_down_two)
        count = count + here
    t = inverse_gaussian(rng, z, z, size)
    t = np.where(level == 0, 1 / t, t)
    if len(ratios) > 1:
        t += rng.standard_gamma(count, size) * (2 / z)
    return np.where(up >= down, 1, -1) * np.log(t) - 0.5 * (np.log(up) - np.log(down))


def rejection_draws(rng: RandomSource, up: Value, down: Value, size: int) -> Array:
    """log t - mode for any p, by rejection.

    The density of log t is log-concave, so it lies under its peak and under its tangents. With tangents
    taken where it has dropped by about 1, at least 60% of proposals are accepted at any parameters.
    """
    if size >= _MANY and np.size(up) == np.size(down) == 1 and 0 < np.sum(up + down) < np.inf:
        return _draws_under_steps(rng, GIG(0.0, np.ravel(up)[0], np.ravel(down)[0]), size)
    hat = np.array(np.broadcast_arrays(up, down, *_tangent(up, down), *_tangent(down, up)))
    result = np.full(size, np.nan)
    waiting = np.arange(size)
    for _ in range(200):  # ends only on NaN parameters: 0.4^200 is nothing
        if not waiting.size:
            break
        rising, falling, right, right_tail, left, left_tail = hat if hat.ndim == 1 else hat[:, waiting]
        # One uniform picks the piece of the hat and the place in it.
        d = rng.random(waiting.size) * (left_tail + left + right + right_tail) - (left + left_tail)
        share = np.maximum((d - right) / right_tail, (-left - d) / left_tail)
        depth = -np.log1p(-np.maximum(share, 0))
        d = np.where(share <= 0, d, np.where(d > 0, right + right_tail * depth, -left - left_tail * depth))
        accepted = GIG(0.0, rising, falling).drop(d) - depth <= rng.standard_exponential(waiting.size)
        result[waiting[accepted]] = d[accepted]
        waiting = waiting[~accepted]
    return result


def _steps(law: GIG) -> Array:
    """Steps of equal area over the density, from its mode outwards.

    The rows are their inner ends, signed widths, drops at the inner end, and least shares under the density.
    """
    area, steps = law.spread() / _STEPS_IN_SPREAD, []
    for side in (-1, 1):
        inner = drop = 0.0
        while drop < _NEGLIGIBLE_DROP:
            width = side * area * np.exp(drop)
            further = law.drop(inner + width)
            steps.append((inner, width, drop, np.exp(drop - further)))
            inner, drop = inner + width, further
    return np.array(steps).T.copy()


def _draws_under_steps(rng: RandomSource, law: GIG, size: int) -> Array:
    """Many draws of one law. All but a few lie under the lowest point of their step, and never meet the density."""
    with np.errstate(over="ignore"):
        inners, widths, drops, shares = _steps(law)
        result, done = np.empty(size), 0
        while done < size:
            places, heights = rng.random((2, _AT_ONCE))
            step = (places := places * inners.size).astype(np.intp)
            d = inners.take(step) + (places - step) * widths.take(step)
            is_under = heights < shares.take(step)
            unsure = np.flatnonzero(~is_under)
            is_under[unsure] = heights[unsure] < np.exp(drops[step[unsure]] - law.drop(d[unsure]))
            accepted = d[is_under][: size - done]
            result[done : done + accepted.size], done = accepted, done + accepted.size
    return result


def _tangent(up: Value, down: Value) -> tuple[Value, Value]:
    """On the side d > 0: where the tangent meets the peak's level, and its reciprocal slope."""
    law = GIG(0.0, up, down)
    d = law.reach(1.0)
    slope = np.where(up > 0, up * np.expm1(d), 0.0) - down * np.expm1(-d)
    return d - law.drop(d) / slope, 1 / slope
