"""Each function draws on the axes that it is given."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import special, stats

from ..special.types import Array

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def canvas(
    ax: Axes | Sequence[Axes] | Array | None, rows: int = 1, columns: int = 1, count: int | None = None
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
    size = (6.4, 4.2) if rows * columns == 1 else (min(4.8 * columns, 11), 3.4 * rows)
    figure, axes = pyplot.subplots(rows, columns, figsize=size, layout="constrained")
    for spare in np.ravel(axes)[count:]:
        spare.remove()
    return figure, list(np.ravel(axes))[:count]


def points(ax: Axes, x: Array, y: Array, color: str = "C0") -> None:
    """A scatter that stays legible and light with many rows."""
    alpha = float(np.clip(18 / np.sqrt(len(y)), 0.05, 0.8))
    ax.plot(x, y, ".", color=color, markersize=5, markeredgewidth=0, alpha=alpha, rasterized=len(y) > 5000)


def labelled_points(ax: Axes, x: Array, y: Array, labels: pd.Index | Array, marked: Array) -> None:
    """`points`, with the rows at `marked` named."""
    points(ax, x, y)
    ax.plot(x[marked], y[marked], "o", color="C3", markersize=4)
    for rank, row in enumerate(marked[np.argsort(-y[marked])]):
        offset = (4, -9 if rank % 2 else 3)
        ax.annotate(
            str(labels[row]), (x[row], y[row]), offset, textcoords="offset points", fontsize=8, parse_math=False
        )
    ax.margins(0.08)


def residual_scatter(ax: Axes, x: Array, residuals: Array) -> None:
    """Residuals, with their means over equal shares of the rows."""
    points(ax, x, residuals)
    for level in (-1.96, 0, 1.96):
        ax.axhline(level, color="0.4", linewidth=0.8, linestyle="--" if level else "-")
    if np.ptp(x) > 0:
        shares = np.array_split(np.argsort(x, kind="stable"), int(np.clip(x.size // 30, 2, 15)))
        ax.plot([x[rows].mean() for rows in shares], [residuals[rows].mean() for rows in shares], color="C1")


def qq(ax: Axes, residuals: Array, alpha: float, count: int, rng: np.random.Generator) -> None:
    """Sorted residuals against normal quantiles, in a pointwise envelope of `count` normal samples."""
    size = residuals.size
    ends = np.geomspace(1, size, 150).astype(int) - 1
    ranks = (
        np.arange(size) if size <= 2000 else np.unique(np.r_[ends, size - 1 - ends, np.arange(0, size, size // 1000)])
    )
    # The uniform order statistics at these ranks, from the gamma gaps between them.
    running = rng.gamma(np.diff(np.r_[-1, ranks, size]), size=(count, ranks.size + 1)).cumsum(axis=1)
    envelope = special.ndtri(np.quantile(running[:, :-1] / running[:, -1:], [alpha / 2, 1 - alpha / 2], axis=0))
    expected = special.ndtri((ranks + 0.625) / (size + 0.25))
    ax.fill_between(expected, *envelope, color="0.85", label=f"{1 - alpha:.0%} envelope")
    ax.plot(expected, expected, color="0.4", linewidth=0.8)
    ax.plot(expected, np.sort(residuals)[ranks], ".", markersize=4)
    ax.set(xlabel="normal quantile", ylabel="quantile residual")
    ax.legend(loc="upper left", frameon=False)


def density(ax: Axes, edges: Array, heights: Array, x: Array, fitted: Array, discrete: bool) -> None:
    """A histogram under a fitted curve."""
    ax.stairs(heights, edges, fill=True, color="0.82", label="observed")
    ax.plot(x, fitted, ".-" if discrete else "-", label="fitted")
    ax.set_ylim(0, 1.1 * min(max(heights.max(), np.nanmax(fitted)), 2 * heights.max()))
    ax.legend(frameon=False)


def bands(
    ax: Axes, x: Sequence[object] | Array, curves: Mapping[str, Array], spans: Mapping[str, Array], steps: bool
) -> None:
    """Curves inside nested bands, widest first; with `steps`, marks inside bars at each of a few levels."""
    places = np.arange(len(x)) if steps else np.asarray(x)
    for rank, (name, span) in enumerate(spans.items()):
        alpha, (lower, upper) = 0.18 + 0.14 * rank, span.T
        if steps:
            ax.bar(places, upper - lower, 0.4, lower, color="C0", alpha=alpha, linewidth=0, label=name)
        else:
            ax.fill_between(places, lower, upper, color="C0", alpha=alpha, linewidth=0, label=name)
    for rank, (name, curve) in enumerate(curves.items()):
        ax.plot(places, curve, "o" if steps else "-", color=("C0", "C1")[rank], label=name)
    if steps:
        ax.set_xticks(places, [str(level) for level in x], parse_math=False)
        ax.use_sticky_edges = False
    ax.legend(frameon=False)


def profile(ax: Axes, values: Array, statistics: Array, interval: Array, critical: float, alpha: float) -> None:
    """A likelihood-ratio statistic, with the interval in which it is below its critical value."""
    ax.plot(values, statistics)
    ax.axhline(critical, color="0.4", linewidth=0.8, linestyle="--")
    label = f"{1 - alpha:.0%} interval: {interval[0]:.4g} to {interval[1]:.4g}"
    ax.axvspan(*np.clip(interval, values.min(), values.max()), color="0.9", label=label)
    ax.set(ylabel="likelihood-ratio statistic", ylim=(-0.1, 2.5 * critical))
    ax.legend(loc="upper center", frameon=False)


def ratios(ax: Axes, labels: Sequence[str], values: Array, intervals: Array) -> None:
    """A ratio for each group, with its interval, about a line at 1."""
    places = np.arange(len(labels))
    ax.axhline(1, color="0.4", linewidth=0.8)
    ax.vlines(places, *intervals.T, color="C0")
    ax.plot(places, values, "o", color="C0")
    crowded = len(labels) * max(map(len, labels)) > 50
    ax.set_xticks(places, labels, parse_math=False, rotation=45 if crowded else 0, ha="right" if crowded else "center")


def curve(ax: Axes, x: Array, values: Array, band: Array, rank: int, label: str | None) -> None:
    """One of several curves, in its band."""
    if rank == 0:
        ax.axhline(0, color="0.4", linewidth=0.8)
    ax.fill_between(x, *band.T, color=f"C{rank}", alpha=0.2, linewidth=0)
    ax.plot(x, values, color=f"C{rank}", label=label)


def rug(ax: Axes, x: Array) -> None:
    """Ticks along the foot of the axes, at a few hundred quantiles of the data."""
    ticks = np.unique(np.quantile(x, np.linspace(0, 1, 400), method="nearest"))
    ax.vlines(ticks, 0, 0.025, color="0.3", linewidth=0.6, transform=ax.get_xaxis_transform())


def caterpillar(ax: Axes, labels: Sequence[str], values: Array, half_widths: Array) -> None:
    """Values in order, from the foot up, with their intervals. As many are named as there is room for."""
    order, places = np.argsort(values, kind="stable"), np.arange(values.size)
    values, half_widths, is_crowded = values[order], half_widths[order], values.size > 100
    ax.axvline(0, color="0.4", linewidth=0.8)
    ends = values - half_widths, values + half_widths
    color, width = ("#b5d1e6", 0.6) if is_crowded else ("#8fbbd9", 1.2)  # opaque, so that a crowd stays pale
    ax.hlines(places, *ends, color=color, linewidth=width, zorder=1, rasterized=values.size > 2000)
    ax.plot(values, places, "o", color="C0", markersize=1.5 if is_crowded else 3.5)
    named = places if values.size <= 24 else np.linspace(0, values.size - 1, 12).round().astype(int)
    ax.set_yticks(named, [labels[k] for k in order[named].tolist()], parse_math=False, fontsize=8)


def marginal(ax: Axes, draws: Array, name: str, label: str | None) -> None:
    """A kernel estimate of the density of some draws."""
    low, high = np.quantile(draws, [0.001, 0.995])
    x = np.linspace(low, high, 200)
    ax.plot(x, stats.gaussian_kde(draws[draws < 2 * high - low])(x), label=label)
    ax.set_xlabel(name, parse_math=False)
    ax.set_yticks([])
