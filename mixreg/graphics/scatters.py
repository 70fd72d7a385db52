"""Plots with a point for each row."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from ..special.types import Array
from . import layout

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

#: The marker of each kind of row that is not an ordinary one.
_MARKERS = {"zeros": "x", "ones": "+", "censored: at least": "^", "censored: at most": "v"}


def points(
    ax: Axes, x: Array, y: Array, kinds: Mapping[str, Array], color: str = "C0", weights: Array | None = None
) -> None:
    """A scatter that stays legible and light with many rows. `kinds` picks the rows that get markers of their own.

    The area of a point grows with its weight.
    """
    plain = ~np.any([np.zeros(y.size, dtype=bool), *kinds.values()], axis=0)
    shared: dict[str, Any] = {"alpha": float(np.clip(18 / np.sqrt(y.size), 0.3, 0.8)), "rasterized": y.size > 5000}
    size = 3.0 if y.size <= 20_000 else 2.0
    for name, rows in {"_rows": plain, **kinds}.items():
        marker = _MARKERS.get(name, "o")
        style: dict[str, Any] = {"marker": marker, "color": color if marker == "o" else "0.2", "label": name, **shared}
        edge = 0.6 if marker in "x+" else 0.0
        width = size if marker == "o" else size + 1
        if weights is None or np.ptp(weights) == 0:
            ax.plot(x[rows], y[rows], linestyle="", markersize=width, markeredgewidth=edge, **style)
        else:
            ax.scatter(x[rows], y[rows], width**2 * np.clip(weights / weights.mean(), 0.3, 25)[rows], lw=edge, **style)


def _name_rows(ax: Axes, x: Array, y: Array, labels: pd.Index, marked: Array) -> None:
    ax.plot(x[marked], y[marked], "o", color="C3", markersize=6, fillstyle="none")
    layout.name_points(ax, x[marked], y[marked], [str(labels[row]).removesuffix(" 00:00:00") for row in marked])


def residual_scatter(ax: Axes, x: Array, residuals: Array, kinds: Mapping[str, Array]) -> None:
    """Residuals, with their means over equal shares of the rows."""
    points(ax, x, residuals, kinds)
    for level in (-1.96, 0, 1.96):
        ax.axhline(level, linestyle="--" if level else "-", **layout.GUIDE)
    if np.ptp(x) > 0:
        # Tied rows stay together, or the order of the data would pass for a trend.
        cuts = np.quantile(x, np.linspace(0, 1, int(np.clip(x.size // 30, 2, 15)) + 1)[1:-1])
        shares = np.unique(np.searchsorted(cuts, x), return_inverse=True)[1]
        means = [np.bincount(shares, values) / np.bincount(shares) for values in (x, residuals)]
        ax.plot(*means, color="black", linewidth=1.5, label="local mean")
    ax.set_ylabel("quantile residual")
    layout.legend(ax)


def influence(
    ax: Axes,
    leverage: Array,
    distance: Array,
    kinds: Mapping[str, Array],
    apart: Array,
    labels: pd.Index,
    marked: Array,
) -> None:
    """Cook's distance by leverage. The rows `apart` have no leverage, and stand in a strip beside its axis."""
    x, reach = leverage, np.nanmax(leverage)
    if apart.any():
        x = np.where(apart, reach * np.random.default_rng(0).uniform(-0.2, -0.1, x.size), leverage)
    points(ax, x, distance, kinds)
    ax.margins(0.08)
    ax.locator_params(axis="x", nbins=5)
    if apart.any():
        ticks = [tick for tick in ax.get_xticks() if 0 <= tick <= 1.05 * reach]
        ax.set_xticks([-0.15 * reach, *ticks], ["none", *(f"{tick:g}" for tick in ticks)])
        ax.axvline(-0.05 * reach, **layout.GUIDE)
    ax.set(xlabel="leverage on the mean", ylabel="Cook's distance")
    layout.legend(ax)
    _name_rows(ax, x, distance, labels, marked)


def latent_scales(
    ax: Axes, x: Array, scales: Array, kinds: Mapping[str, Array], labels: pd.Index, marked: Array, log: bool
) -> None:
    """Latent scales about a line at 1. The rows of `kinds` that have none are ticks along the foot."""
    known = ~np.isnan(scales)
    points(ax, x[known], scales[known], {name: rows[known] for name, rows in kinds.items() if rows[known].any()})
    ax.axhline(1, **layout.GUIDE)
    ax.set(ylabel="latent scale", yscale="log" if log else "linear")
    ax.margins(0.08)
    if absent := [name.partition(":")[0] for name, rows in kinds.items() if (rows & ~known).any()]:
        label = f"{' and '.join(dict.fromkeys(absent))}: no latent scale"
        foot: dict[str, Any] = {
            "transform": ax.get_xaxis_transform(),
            "rasterized": x.size > 5000,
            "markeredgewidth": 0.5,
        }
        ax.plot(x[~known], np.full(np.sum(~known), 0.02), "|", color="0.2", label=label, **foot)
    layout.legend(ax)
    if log:
        layout.plain_ticks(ax.yaxis)
    _name_rows(ax, x, scales, labels, marked)


def qq(ax: Axes, residuals: Array, alpha: float, count: int, rng: np.random.Generator) -> None:
    """Sorted residuals against normal quantiles, in a pointwise envelope of `count` normal samples."""
    size = residuals.size
    ranks = np.arange(size)
    if size > 2000:  # a thousand in the bulk, and more towards each end
        ends = np.geomspace(1, size, 150).astype(int) - 1
        ranks = np.unique(np.r_[ends, size - 1 - ends, np.arange(0, size, size // 1000)])
    # The uniform order statistics at these ranks, from the gamma gaps between them.
    running = rng.gamma(np.diff(np.r_[-1, ranks, size]), size=(count, ranks.size + 1)).cumsum(axis=1)
    envelope = special.ndtri(np.quantile(running[:, :-1] / running[:, -1:], [alpha / 2, 1 - alpha / 2], axis=0))
    expected = special.ndtri((ranks + 0.625) / (size + 0.25))
    ax.fill_between(expected, *envelope, color="0.85", label=f"{layout.percent(1 - alpha)} envelope")
    ax.plot(expected, expected, **layout.GUIDE)
    ax.plot(expected, np.sort(residuals)[ranks], ".", markersize=4)
    ax.set(xlabel="normal quantile", ylabel="quantile residual")
    ax.legend(loc="upper left", frameon=False, fontsize=8)
