"""The continuous ranked probability score, ∫(F(t) - 1{y ≤ t})² dt, of each row's law at its response.

With m a middle value of the law, it is |y - m| plus the integral of that integrand less 1 between m and y, which dies
away in both tails. That is taken by Gauss's rule, on panels between the law's quantiles, of which y makes one more.
"""

import numpy as np
from scipy import special

from ..special.types import Array
from .inflated import Inflated
from .law import Law
from .supports import Support

_SCORES = np.array([-7.0, -5, -3.5, -2.5, -1.7, -1, -0.4, 0, 0.4, 1, 1.7, 2.5, 3.5, 4.7, 6, 7.5])  # of the quantiles
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_WIDEST = 50  # how many times nearer to an end of the support a panel can get
_SUMMED = 300  # counts, beyond which a sum is taken as an integral
_NEGLIGIBLE = 1e-6  # a tail, whose square is what counts


def crps(law: Law, y: Array) -> Array:
    """It is infinite for a tail that falls no faster than 1/√t."""
    body = law.law if isinstance(law, Inflated) else law
    if law.support.is_discrete:
        return _of_counts(law, body, y)
    edges = _quantiles(body, y.size)
    middle, (low, high) = edges[len(edges) // 2], law.support.bounds
    total = np.abs(y - middle) + _integral(law, y, middle, edges)
    for end, edge in ((low, edges[0]), (high, edges[-1])):  # beyond the edges the integrand is all but flat
        if np.isfinite(end):
            total += np.abs(edge - end) * _integrand(law, y, middle, (edge + end) / 2)
    return total


def _quantiles(law: Law, count: int) -> Array:
    """Levels × rows, of the law less any zeros. They are drawn in where they run too fast towards an end."""
    above = np.exp(law.log_tails(np.zeros(count))[1]) if law.has_zeros else np.ones(count)
    upper = [law.quantile(special.ndtr(-z) * above, upper=True) for z in _SCORES]
    low, high = law.support.bounds
    found = np.clip(upper, max(np.nextafter(low, np.inf) + 1e-300, -1e150), min(high - 1e-15, 1e150))
    found, middle = np.maximum.accumulate(found, axis=0), _SCORES.size // 2
    for k in range(middle - 1, -1, -1) if np.isfinite(low) else ():
        found[k] = np.maximum(found[k], low + (found[k + 1] - low) / _WIDEST)
    for k in range(middle + 1, _SCORES.size) if np.isfinite(high) else ():
        found[k] = np.minimum(found[k], high - (high - found[k - 1]) / _WIDEST)
    return found


def _integrand(law: "Law | _Smoothed", y: Array, middle: Array, t: Array) -> Array:
    below, above = np.exp(law.log_tails(t))
    on_left, on_right = np.where(t < y, below**2, -below * (1 + above)), np.where(t < y, -above * (1 + below), above**2)
    return np.where(t < middle, on_left, on_right)


def _integral(law: "Law | _Smoothed", y: Array, middle: Array, edges: Array) -> Array:
    """Between the first and the last of some edges, on the scale of `Support.line`."""
    line, is_real = law.support.line, law.support is Support.REAL
    centre, unit = (middle, (edges[len(edges) // 2 + 2] - edges[len(edges) // 2 - 2]) / 2) if is_real else (0.0, 1.0)
    places = line.forward((np.sort(np.vstack([edges, np.clip(y, edges[0], edges[-1])]), axis=0) - centre) / unit)
    total = np.zeros(y.size)
    for start, width in zip(places, np.diff(places, axis=0), strict=False):
        for node, weight in zip(_NODES, _WEIGHTS, strict=True) if width.any() else ():
            x = start + width * (node + 1) / 2
            height = _integrand(law, y, middle, centre + unit * line.back(x)) * np.exp(line.log_slope(x))
            total += weight * width / 2 * unit * height
    near, far = (np.abs(edge - centre) * _integrand(law, middle, middle, edge) for edge in edges[-2:])
    return np.where((far > near) & (edges[-1] > 1e6 * np.abs(edges[-2])), np.inf, total)


def _of_counts(law: Law, body: Law, y: Array) -> Array:
    first = np.maximum(body.quantile(np.full(y.size, _NEGLIGIBLE**2)), 0.0)
    middle = body.quantile(np.full(y.size, 0.5))
    at_zero = np.exp(law.log_tails(np.zeros(y.size))[0]) * (first > 0)  # the cdf below `first`, from a point mass
    total = np.abs(y - middle) + at_zero * (at_zero * first - 2 * np.maximum(first - y, 0))
    rows = np.arange(y.size)
    for k in range(_SUMMED):
        terms = _integrand(law.take(rows), y[rows], middle[rows], t := first[rows] + k)
        total[rows] += terms
        rows = rows[(t < middle[rows]) | (np.abs(terms) > _NEGLIGIBLE**2)]
        if not rows.size:
            return total
    edges = np.maximum(_quantiles(body.take(rows), rows.size), first[rows] + _SUMMED)
    edges = np.vstack([first[rows] + _SUMMED, edges])
    total[rows] += _integral(_Smoothed(law.take(rows)), y[rows], middle[rows], edges)
    return total


class _Smoothed:
    """A law of large counts whose tails run straight through the middles of their steps."""

    support = Support.POSITIVE

    def __init__(self, law: Law) -> None:
        self.law = law

    def log_tails(self, t: Array) -> Array:
        whole, share = np.divmod(t - 0.5, 1)
        return np.log((1 - share) * np.exp(self.law.log_tails(whole)) + share * np.exp(self.law.log_tails(whole + 1)))
