"""New figures, and the plots of estimates. Each function draws on the axes that it is given."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from ..special.types import Array
from . import layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def canvas(
    ax: Axes | Sequence[Axes] | Array | None,
    rows: int = 1,
    columns: int = 1,
    count: int | None = None,
    size: tuple[float, float] | None = None,
) -> tuple[Figure, list[Axes]]:
    """The figure and a flat list of its axes: the caller's, or new ones, of which only `count` are kept."""
    count = count or rows * columns
    if ax is not None:
        axes = list(np.asarray(ax).flat)
        if len(axes) < count:
            raise ValueError(f"ax must hold {count} axes, as from plt.subplots({rows}, {columns}).")
        return axes[0].figure, axes
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            'Plots need matplotlib. Install the extra mixreg[plot], with pip install ".[plot]" in a clone.'
        ) from error
    size = size or ((6.4, 4.2) if rows * columns == 1 else (min(4.8 * columns, 11), 3.4 * rows))
    figure, axes = pyplot.subplots(rows, columns, figsize=size, layout="constrained")
    for spare in np.ravel(axes)[count:]:
        spare.remove()
    return figure, list(np.ravel(axes))[:count]


def one_panel(ax: Axes | None, size: tuple[float, float] | None = None) -> tuple[Figure, Axes]:
    """`canvas`, for a plot of one axes."""
    figure, axes = canvas(ax, size=size)
    return figure, axes[0]


def profile(ax: Axes, values: Array, statistics: Array, interval: Array, critical: float, alpha: float) -> None:
    """A likelihood-ratio statistic, with the interval in which it is below its critical value."""
    ax.plot(values, statistics)
    ax.axhline(critical, linestyle="--", **layout.GUIDE)
    ax.axvspan(*np.clip(interval, values.min(), values.max()), color="0.9")
    ax.set(ylabel="likelihood-ratio statistic", ylim=(-0.1, 2.5 * critical))
    layout.title(ax, f"{layout.percent(1 - alpha)} profile interval: {interval[0]:.4g} to {interval[1]:.4g}")
    if ax.get_xscale() == "log":
        layout.plain_ticks(ax.xaxis)


def ratios(ax: Axes, labels: Sequence[str], values: Array, intervals: Array) -> None:
    """A ratio for each group, with its interval, about a line at 1."""
    places = np.arange(len(labels))
    ax.axhline(1, **layout.GUIDE)
    ax.vlines(places, *intervals.T, color="C0")
    ax.plot(places, values, "o", color="C0", markersize=5 if len(labels) < 40 else 3)
    layout.level_ticks(ax, labels)


def curve(ax: Axes, x: Array, values: Array, band: Array, rank: int, label: str | None) -> None:
    """One of several curves, in its band."""
    if rank == 0:
        ax.axhline(0, **layout.GUIDE)
    ax.fill_between(x, *band.T, color=f"C{rank}", alpha=0.2 if label is None else 0.11, linewidth=0)
    ax.plot(x, values, label=label, **layout.line_style(rank))


def rug(ax: Axes, x: Array) -> None:
    """Ticks along the foot of the axes, at a few hundred quantiles of the data."""
    ticks = np.unique(np.quantile(x, np.linspace(0, 1, 400), method="nearest"))
    ax.vlines(ticks, 0, 0.025, color="0.3", linewidth=0.6, transform=ax.get_xaxis_transform())


def caterpillar(ax: Axes, labels: Sequence[str], values: Array, half_widths: Array) -> None:
    """Values in order, from the foot up, with their intervals. As many are named as there is room for."""
    order, places = np.argsort(values, kind="stable"), np.arange(values.size)
    values, half_widths, is_crowded = values[order], half_widths[order], values.size > 100
    ax.axvline(0, **layout.GUIDE)
    ends = values - half_widths, values + half_widths
    color, width = ("#b5d1e6", 0.6) if is_crowded else ("#8fbbd9", 1.2)  # opaque, so that a crowd stays pale
    ax.hlines(places, *ends, color=color, linewidth=width, zorder=1, rasterized=values.size > 2000)
    ax.plot(values, places, "o", color="C0", markersize=1.5 if is_crowded else 3.5)
    room = max(int(layout.size(ax)[1] / 9), 2)
    named = places if values.size <= room else np.linspace(0, values.size - 1, min(room, 12)).round().astype(int)
    ax.set_yticks(named, [layout.shortened(labels[k]) for k in order[named].tolist()], parse_math=False, fontsize=8)


def marginal(ax: Axes, draws: Array, name: str, label: str | None) -> None:
    """A kernel estimate of the density of some draws."""
    low, high = np.quantile(draws, [0.001, 0.995])
    x = np.linspace(low, high, 200)
    ax.plot(x, stats.gaussian_kde(draws[draws < 2 * high - low])(x), label=label, **layout.line_style(len(ax.lines)))
    ax.set_xlabel(name, parse_math=False)
    ax.set(ylabel="density", yticks=[])
    ax.locator_params(axis="x", nbins=5)
