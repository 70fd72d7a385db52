"""The numbers of `plot_density`: bars over the whole range of the response, and the fitted law of all the rows."""

from __future__ import annotations

import numpy as np

from ...fitting.problems.rows import Block
from ...graphics.responses import Histogram, is_wide
from ...inference.pooled import Pooled
from ...special.types import Array
from ..fitted import Fit
from ..weighted import weighted_quantiles

_MOST_COUNTS = 100  # counts that each get a bar
_POINTS = 241  # of a fitted curve
_FAR = 40  # the range, in interquartile ranges, beyond which a linear axis hides the bulk

#: The centre and unit of an axis that is logarithmic in the tails.
Stretch = tuple[float, float] | None


def _usual_bins(weights: Array) -> int:
    return int(np.clip(2 * weights.sum() ** 0.4, 8, 60))


def _count_edges(y: Array, weights: Array, bins: int | None) -> tuple[Array, Stretch]:
    """Edges at halves. Unless `bins` is given, a long tail gets bars that widen, and 0 has its own."""
    low, high = y.min(), y.max()
    if bins is None and high - low < _MOST_COUNTS:
        return np.arange(low, high + 2) - 0.5, None
    if bins is None and high > 15 * max(weighted_quantiles(y, weights, [0.5])[0], 1):
        widths = np.diff(np.unique(np.round(np.geomspace(low + 1, high + 2, _usual_bins(weights) // 2 + 4))))
        return low - 0.5 + np.r_[0, np.cumsum(np.sort(widths))], (
            0,
            1,
        )  # rounding could leave a bar narrower than the last
    width = np.ceil((high - low + 1) / (bins or _usual_bins(weights)))
    if bins is None and low == 0:
        return np.r_[0, np.arange(1, high + width + 1, width)] - 0.5, None
    return np.arange(low, high + width + 1, width) - 0.5, None


def _edges(y: Array, weights: Array, bins: int | None, is_signed: bool) -> tuple[Array, Stretch]:
    """Edges from the least value to the largest: more if the tails are long, and widening if they are very long."""
    low, high = y.min(), y.max()
    start, lower, centre, upper, end = weighted_quantiles(y, weights, [0.005, 0.25, 0.5, 0.75, 0.995])
    if is_signed and high - low > _FAR * (upper - lower) > 0:
        digits = -int(np.floor(np.log10(upper - lower) + 0.5))
        centre, unit = float(round(centre, digits)) + 0.0, 10.0**-digits
        first, last = np.arcsinh((np.array([low, high]) - centre) / unit)
        steps = np.linspace(first, last, (bins or _usual_bins(weights)) + 1)
        return np.r_[low, centre + unit * np.sinh(steps[1:-1]), high], (centre, unit)
    longer = min((high - low) / (end - start), 3) if end > start else 1
    return np.histogram_bin_edges(y, bins or int(_usual_bins(weights) * longer)), None


def _fitted_bars(law: Pooled, edges: Array, widths: Array) -> tuple[Array, Array]:
    """The middle of each bar of counts, and its fitted height."""
    middles = (edges[:-1] + edges[1:]) / 2
    if np.diff(edges).max() == 1:
        return middles, law.density(middles)
    return middles, law.probabilities(edges) / widths


def _fitted_curve(law: Pooled, edges: Array, responses: Array, is_logged: bool) -> tuple[Array, Array]:
    """Points that are spread over the bars alike, and the density there: of log10 of the response, if it is logged."""
    x = np.interp(np.linspace(0, edges.size - 1, _POINTS), np.arange(edges.size), edges)
    if not is_logged:
        return x, law.density(x)
    values = np.clip(10**x, responses.min(), responses.max())
    return x, law.density(values) * (values * np.log(10))


def histogram_of(fit: Fit, block: Block, bins: int | None, is_logged: bool | None) -> Histogram:
    """The response and its fitted law in these rows. Heights are shares of all of them, point masses included.

    `is_logged` is how an earlier plot on the same axes took the response, if there is one.
    """
    family, seen = fit.estimate.problem.family, block.observation
    is_count = family.response.is_discrete
    counted = block.weighted(1.0)
    shares = counted / counted.sum()
    is_exact = np.ones(block.y.size, dtype=bool) if block.censoring is None else block.censoring == 0
    in_range = is_count | ~np.isin(block.y, family.atoms)
    y, weights = block.y[in_range], counted[in_range]
    if is_logged is None:
        is_logged = (
            not is_count
            and family.response.is_multiplicative
            and is_wide(np.r_[y.min(), weighted_quantiles(y, weights, [0.5]), y.max()])
        )
    elif is_logged and (is_count or y.min() <= 0):
        raise ValueError("These axes show the log of a response, which this one does not allow. Give it its own axes.")
    y = np.log10(y) if is_logged else y
    edges, stretch = _count_edges(y, weights, bins) if is_count else _edges(y, weights, bins, family.response.is_signed)
    widths = np.diff(edges)
    heights = np.histogram(y, edges, weights=(shares * is_exact)[in_range])[0] / widths

    window = seen.window(block.y.size) if seen is not None and seen.is_truncated else None
    law = Pooled.of(fit.estimate, block, window, shares)
    if is_count:
        x, fitted = _fitted_bars(law, edges, widths)
    else:
        x, fitted = _fitted_curve(law, edges, block.y[in_range], is_logged)

    indices = [] if is_count else list(family.atoms)
    at, censored = np.array(indices, dtype=float), None
    observed = (block.y == at[:, None]) @ (shares * is_exact)
    if seen is not None and not is_exact.all():
        low, high = seen.interval(block.y)
        rows = np.flatnonzero(~is_exact)
        spread = Pooled.of(fit.estimate, block.take(rows), (low[rows], high[rows]), shares[rows])
        censored = spread.probabilities(10**edges if is_logged else edges) / widths
        censored = np.where(
            censored > 1e-9 * heights.max(), censored, 0.0
        )  # the rounding of an edge at a censoring point
        observed = observed + (spread.density(at) if indices else 0)
    masses = dict(zip(indices, zip(observed, law.density(at), strict=True), strict=True)) if indices else {}
    return Histogram(edges, heights, censored, x, fitted, masses, is_count, is_logged, stretch)
