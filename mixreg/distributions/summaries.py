"""Moments, entropy and expectations of any `Law`, each worked out with the law's location or scale set aside."""

from collections.abc import Callable, Sequence
from math import comb

import numpy as np

from ..special.types import Array, Value
from .expectation import expectation
from .law import Law
from .supports import Support


def _placed(law: Law, loc: Value, scale: Value) -> tuple[Law, Value, Value]:
    """A law of z, and the offset and factor with which loc + scale·y = offset + factor·z."""
    base, shift = law.unshifted()
    if law.support is Support.POSITIVE:
        return base, loc, scale * np.exp(shift)
    return base, loc + scale * shift, scale


def _shifted_moment(law: Law, order: int, offset: Value, factor: Value = 1.0) -> Value:
    """E(offset + factor·z)^order, by the binomial theorem. It exists just when E z^order does."""
    top = law.moment(order)
    total = offset**order + factor**order * top
    if np.any(offset != 0):
        total = total + sum(comb(order, k) * offset ** (order - k) * factor**k * law.moment(k) for k in range(1, order))
    return np.where(np.isfinite(top), total, top)


def raw_moment(law: Law, order: int, loc: Value = 0.0, scale: Value = 1.0) -> Value:
    """E(loc + scale·y)^order."""
    base, offset, factor = _placed(law, loc, scale)
    return _shifted_moment(base, order, offset, factor) if order else 1.0


def standardised_moment(law: Law, order: int, size: int) -> Array:
    """E((y - mean)/sd)^order, for each of `size` rows."""
    base = law.unshifted()[0]
    size = 1 if base.is_single else size
    mean, sd = np.broadcast_to(base.mean(), size), np.sqrt(np.broadcast_to(base.var(), size))
    result = _shifted_moment(base, order, -mean) / sd**order
    # Raw moments cancel if the law is narrow beside its mean, and leave the range of a double at extreme scales.
    narrow = (np.abs(mean) > 10 * sd) & np.isfinite(result)
    rows = np.flatnonzero((narrow | (np.abs(np.log10(sd)) > 60)) & (sd > 0) & np.isfinite(sd))
    mean, sd = mean[rows], sd[rows]
    result[rows] = expectation(base.take(rows), lambda row, y, _: ((y - mean[row]) / sd[row]) ** order, rows.size)
    return result


def entropy(law: Law, size: int) -> Array:
    """-E log f(y), where f is a probability at a point mass and a density elsewhere."""
    base, shift = law.unshifted()
    size = 1 if base.is_single else size
    result = expectation(base, lambda _, __, log_density: -log_density, size)
    if law.support is not Support.POSITIVE:
        return result
    zero = np.zeros(size)
    return result + shift * np.where(base.is_atom(zero), np.exp(base.log_tails(zero)[1]), 1.0)


def expected(
    law: Law,
    function: Callable[[Array], Array] | None,
    loc: Array,
    scale: Array,
    bounds: tuple[Array, Array],
    conditional: bool,
    points: Sequence[float],
) -> Array:
    """E function(x) for x = loc + scale·y, over the `bounds` of x or conditional on them. None stands for x itself."""
    if function is None and np.all(bounds[0] == -np.inf) and np.all(bounds[1] == np.inf):
        return loc + scale * law.mean()
    base, offset, factor = _placed(law, loc, scale)
    low, high = ((bound - offset) / factor for bound in bounds)
    cuts = (np.asarray(points, dtype=float) - offset[:, None]) / factor[:, None]

    def integrand(rows: Array, z: Array, _: Array) -> Array:
        x = offset[rows] + factor[rows] * z
        return x if function is None else function(x)

    result = expectation(base, integrand, loc.size, low, high, cuts)
    if conditional:
        return result / expectation(base, lambda _, z, __: np.ones(z.size), loc.size, low, high)
    return result
