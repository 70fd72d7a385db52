"""Surfaces as maps with contours."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..special.types import Array
from . import layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DOTS = 3_000


class Sheet(NamedTuple):
    """One map."""

    x: Array
    z: Array
    #: z × x, with NaN where it is to be blank.
    heights: Array
    #: Where the data lie, 2 × rows.
    dots: Array | None
    title: str
    note: str


def contours(axes: Sequence[Axes], sheets: Sequence[Sheet], names: Sequence[str], what: str, to_scale: bool) -> None:
    """Maps that share their colours: blue below 0, and red above. They are drawn `to_scale` if x and z share a unit."""
    from matplotlib.colors import CenteredNorm
    from matplotlib.ticker import MaxNLocator

    heights = np.array([sheet.heights for sheet in sheets])
    levels = MaxNLocator(12).tick_values(np.nanmin(heights), np.nanmax(heights))
    norm = CenteredNorm(0, 1.15 * np.abs(levels).max())
    for ax, sheet in zip(axes, sheets, strict=True):
        filled = ax.contourf(sheet.x, sheet.z, sheet.heights, levels, cmap="RdBu_r", norm=norm)
        lines = ax.contour(sheet.x, sheet.z, sheet.heights, levels, colors="0.2", linewidths=0.5)
        ax.clabel(lines, np.asarray(lines.levels)[::2], fontsize=7)
        if sheet.dots is not None:
            dots = sheet.dots[:, :: sheet.dots.shape[1] // _MOST_DOTS + 1]
            ax.plot(*dots, ".", color="0.1", markersize=2.5, alpha=0.5, markeredgewidth=0)
        ax.set_xlabel(names[0], parse_math=False)
        ax.set_ylabel(names[1], parse_math=False)
        if to_scale:
            ax.set_aspect("equal")
        layout.title(ax, sheet.title, sheet.note)
    axes[0].figure.colorbar(filled, ax=list(axes)).set_label(what, parse_math=False)
