"""Plots of a response with its fitted law: over all the rows, or along one covariate."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..families.responses import Response
from ..special.types import Array
from . import layout, scatters

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The marks by which a later call finds an earlier one's work.
_BARS = "mixreg-observed"
_CURVE, _LOG_CURVE = _CURVES = "mixreg-fitted", "mixreg-fitted-log10"


def is_wide(values: Array) -> bool:
    """Whether values are positive and so skewed that only a log axis shows them."""
    return bool(values.size and values.min() > 0 and values.max() > 15 * np.median(values))


class Histogram(NamedTuple):
    """Bars and a fitted curve. Their heights are per unit of the x axis, whatever a bar's width."""

    edges: Array
    heights: Array
    #: What the censored rows add to each bar.
    censored: Array | None
    x: Array
    fitted: Array
    #: The observed and fitted share of each point mass that is not among the bars.
    masses: Mapping[int, tuple[float, float]]
    is_count: bool
    #: Whether `edges` and `x` are log10 of the response.
    is_logged: bool
    #: The centre and unit of an axis that is logarithmic in the tails, if it needs one.
    stretch: tuple[float, float] | None


def shows_logs(ax: Axes) -> bool | None:
    """Whether a histogram on these axes is of log10 of the response; None if they have none."""
    return next((line.get_gid() == _LOG_CURVE for line in ax.lines if line.get_gid() in _CURVES), None)


def _with_shares(label: str, shares: Mapping[int, float]) -> str:
    return ", ".join([label, *(f"{100 * share:.3g}% at {place}" for place, share in shares.items())])


def _bars(ax: Axes, histogram: Histogram) -> None:
    """Draw the bars, unless the axes have them. Those of other data are an outline."""
    edges, heights = histogram.edges, histogram.heights
    earlier = [patch.get_data() for patch in ax.patches if patch.get_gid() == _BARS and hasattr(patch, "get_data")]
    if any(np.array_equal(x.edges, edges) and np.allclose(x.values, heights, atol=0) for x in earlier):
        return
    name = f"observed {len(earlier) + 1}" if earlier else "observed"
    label = _with_shares(name, {place: shares[0] for place, shares in histogram.masses.items()})
    ax.stairs(heights, edges, fill=not earlier, color="0.4" if earlier else "0.8", label=label, gid=_BARS)
    if histogram.censored is not None and histogram.censored.any() and not earlier:
        style: dict[str, Any] = {
            "facecolor": "none",
            "edgecolor": "0.6",
            "hatch": "////",
            "label": "censored, spread by the fit",
        }
        ax.stairs(heights + histogram.censored, edges, baseline=heights, fill=True, **style)


def _scale_heights(ax: Axes, log: bool) -> None:
    """Show every bar and curve, but do not follow a curve far into a spike or down to nothing."""
    bars = np.concatenate([patch.get_data().values for patch in ax.patches if hasattr(patch, "get_data")])
    peak = max(np.nanmax(line.get_ydata()) for line in ax.lines if line.get_gid() in _CURVES)
    top = np.clip(peak, bars.max(), 2 * bars.max())
    if log:
        ax.set(yscale="log", ylim=(bars[bars > 0].min() / 30, 1.5 * top))
    else:
        ax.set_ylim(0, 1.03 * top)


def density(ax: Axes, histogram: Histogram, name: str, log: bool, label: str | None) -> None:
    """A histogram under a fitted curve, which joins any that the axes already have."""
    _bars(ax, histogram)
    rank = sum(line.get_gid() in _CURVES for line in ax.lines)
    if label is None:
        label = f"fitted {rank + 1}" if rank else "fitted"
    label = _with_shares(str(label), {place: shares[1] for place, shares in histogram.masses.items()})
    style = layout.line_style(rank)
    if histogram.is_count:
        style |= {"marker": "os^Dv"[rank % 5], "markersize": 3, "linewidth": 1}
    ax.plot(histogram.x, histogram.fitted, label=label, gid=_LOG_CURVE if histogram.is_logged else _CURVE, **style)
    if histogram.stretch is not None:
        layout.stretch(ax, *histogram.stretch, *histogram.edges[[0, -1]])
    elif histogram.is_count:
        layout.whole_ticks(ax.xaxis)
    for patch in ax.patches:
        patch.sticky_edges.x.clear()  # or the frame would hide the last bar
    ax.set_xmargin(0.02)
    _scale_heights(ax, log or ax.get_yscale() == "log")
    tails = " (log scale in the tail)" if histogram.stretch else ""
    ax.set_xlabel(f"log10({name})" if histogram.is_logged else name + tails, parse_math=False)
    if histogram.is_count:
        ax.set_ylabel("probability of each count" if histogram.stretch else "probability")
    else:
        ax.set_ylabel("density")
    if not ax.get_title():
        layout.title(ax, f"Observed and fitted law of {name}")
    layout.legend(ax)


class EffectCurve(NamedTuple):
    """A response's fitted law along one covariate, and the data. The levels of a factor are at 0, 1, …"""

    covariate: str
    response: str
    #: What else was held, or averaged over.
    note: str
    levels: list[str] | None
    x: Array
    y: Array
    grid: Array
    #: The ends of each central band, by its probability, widest first.
    spans: Mapping[float, Array]
    #: None for a binary response, whose quantiles say nothing.
    median: Array | None
    mean: Array
    mean_label: str
    #: The ends of the mean's confidence band, and its level.
    interval: Array
    confidence: float
    kind: Response
    #: Which of the fit's rows `x` and `y` are.
    rows: Array


def _bands(ax: Axes, found: EffectCurve) -> None:
    for rank, (level, span) in enumerate(found.spans.items()):
        style: dict[str, Any] = {
            "color": "C0",
            "alpha": 0.16 + 0.16 * min(rank, 2),
            "linewidth": 0,
            "label": f"central {layout.percent(level)}",
        }
        if found.levels is None:
            ax.fill_between(found.grid, *span.T, zorder=2.1, **style)
        else:
            ax.bar(found.grid, span[:, 1] - span[:, 0], 0.6, span[:, 0], zorder=2.1, **style)


def _centres(ax: Axes, found: EffectCurve) -> None:
    """The mean's confidence band, the median and the mean."""
    label = f"{layout.percent(found.confidence)} confidence in the mean"
    median: dict[str, Any] = {"linestyle": "--"}
    mean: dict[str, Any] = {}
    if found.levels is not None:
        width = float(np.clip(0.5 * layout.size(ax)[0] / found.grid.size, 2, 14))
        median = {"linestyle": "", "marker": "_", "markersize": width, "markeredgewidth": 1.5}
        mean = {"linestyle": "", "marker": "o", "markersize": min(0.7 * width, 4)}
    if np.isfinite(found.interval).all(axis=1).any():
        if found.levels is None:
            ax.fill_between(
                found.grid,
                *found.interval.T,
                facecolor=(1, 0.5, 0.05, 0.55),
                edgecolor="0.2",
                lw=0.4,
                label=label,
                zorder=2.2,
            )
        else:
            ax.vlines(found.grid, *found.interval.T, color="C1", linewidth=0.7 * width, label=label, zorder=2.2)
    if found.median is not None:
        ax.plot(found.grid, found.median, color="navy", label="median", zorder=2.3, **median)
    if np.isfinite(found.mean).any():
        ax.plot(found.grid, found.mean, color="black", label=found.mean_label, zorder=2.3, **mean)


def _scale_response(ax: Axes, found: EffectCurve) -> None:
    """Choose the y axis: logarithmic for a wide response, down to a short linear stretch if that has zeros."""
    positive, is_whole = found.y[found.y > 0], bool(np.all(found.y == np.round(found.y)))
    if found.kind.is_multiplicative and is_wide(positive):
        if positive.size == found.y.size and all(span.min() > 0 for span in found.spans.values()):
            ax.set_yscale("log")
        else:
            least = 10 ** np.floor(np.log10(np.quantile(positive, 0.02)))
            ax.set_yscale("symlog", linthresh=least, linscale=0.5)
            ax.set_ylim(bottom=-0.2 * least)
        layout.plain_ticks(ax.yaxis)
    elif found.kind.is_discrete and is_whole and found.median is not None:
        layout.whole_ticks(ax.yaxis)


def _points(ax: Axes, found: EffectCurve, kinds: Mapping[str, Array], weights: Array | None, color: str) -> None:
    is_whole = np.all(found.x == np.round(found.x))
    is_piled = found.levels is not None or (is_whole and np.ptp(found.grid) <= 20 and found.kind.is_discrete)
    jitter = np.random.default_rng(0).uniform(-0.2, 0.2, found.x.size) if is_piled else 0
    ax.use_sticky_edges = False
    if found.rows.size:
        own = {name: rows[found.rows] for name, rows in kinds.items() if rows[found.rows].any()}
        scatters.points(ax, found.x + jitter, found.y, own, color, None if weights is None else weights[found.rows])


def _label_effect(ax: Axes, found: EffectCurve, legend_title: str | None = None) -> None:
    _scale_response(ax, found)
    if found.levels is not None:
        layout.level_ticks(ax, found.levels)
    elif np.all(found.x == np.round(found.x)):
        layout.whole_ticks(ax.xaxis)
    ax.set_xlabel(found.covariate, parse_math=False)
    ax.set_ylabel(found.response, parse_math=False)
    layout.title(ax, f"{found.response} by {found.covariate}", f"({found.note})" if found.note else "")
    layout.legend(ax, legend_title)
    if found.kind.link == "logit":  # the legend's room is no part of the scale
        low, high = ax.get_ylim()
        ax.set_yticks([tick for tick in ax.get_yticks().round(9) if max(low, 0) <= tick <= min(high, 1)])


def effect(ax: Axes, found: EffectCurve, kinds: Mapping[str, Array], weights: Array | None) -> None:
    """Curves inside nested bands over the data; for a factor, marks inside bars."""
    _points(ax, found, kinds, weights, "0.55")
    _bands(ax, found)
    _centres(ax, found)
    _label_effect(ax, found)


def effects_by_level(ax: Axes, by: str, curves: Mapping[str, EffectCurve], weights: Array | None) -> None:
    """For each level of a factor, in a colour of its own: its rows, and its mean in a confidence band."""
    for rank, (level, found) in enumerate(curves.items()):
        style = layout.line_style(rank)
        has_mean = np.isfinite(found.mean).any() or found.median is None
        centre = found.mean if has_mean or found.median is None else found.median
        _points(ax, found, {}, weights, style["color"])
        if found.levels is None:
            ax.fill_between(found.grid, *found.interval.T, color=style["color"], alpha=0.15, linewidth=0, zorder=2.2)
            ax.plot(found.grid, centre, label=level, zorder=2.3, **style)
        else:
            places = found.grid + 0.5 * ((rank + 0.5) / len(curves) - 0.5)
            ax.vlines(places, *found.interval.T, color=style["color"], linewidth=2, zorder=2.2)
            ax.plot(places, centre, "o", color=style["color"], markeredgecolor="black", label=level, zorder=2.3)
    shown = f"{found.mean_label}, with {layout.percent(found.confidence)} confidence" if has_mean else "median"
    x, y = (np.concatenate(parts) for parts in zip(*((one.x, one.y) for one in curves.values()), strict=True))
    _label_effect(ax, found._replace(x=x, y=y, note="; ".join(filter(None, [shown, found.note]))), by)
