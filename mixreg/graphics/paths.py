"""The path of a penalised fit, from the greatest alpha on the left to the least."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..special.types import Array
from . import layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED = 6


def _along_alphas(ax: Axes, chosen: float) -> None:
    ax.axvline(chosen, linestyle="--", **layout.GUIDE)
    ax.set(xscale="log", xlabel="alpha")
    ax.xaxis.set_inverted(True)


def slopes(ax: Axes, alphas: Array, effects: Array, names: Sequence[str], chosen: float) -> None:
    """`effects` are alphas × slopes. Those that are largest at the `chosen` alpha are named."""
    sizes = np.abs(effects[np.argmin(np.abs(alphas - chosen))])
    order = np.lexsort((-np.abs(effects).max(axis=0), -sizes))
    order = order[np.count_nonzero(effects, axis=0)[order] > 0]
    if order[_NAMED:].size:
        ax.plot(alphas, effects[:, order[_NAMED:]], color="0.75", linewidth=0.6)
    for rank, j in enumerate(order[:_NAMED]):
        ax.plot(alphas, effects[:, j], label=layout.shortened(names[j]), **layout.line_style(rank))
    _along_alphas(ax, chosen)
    ax.set_ylabel("slope × its column's sd")
    layout.legend(ax)
    layout.title(ax, f"{np.count_nonzero(sizes):,} of {sizes.size:,} slopes are not 0 at alpha = {chosen:.3g}")


def losses(ax: Axes, alphas: Array, values: Array, errors: Array, chosen: float) -> None:
    ax.fill_between(alphas, values - errors, values + errors, color="C0", alpha=0.2, linewidth=0)
    ax.plot(alphas, values, ".-", color="C0")
    _along_alphas(ax, chosen)
    ax.set_ylabel("minus the mean log-density")
    layout.title(ax, "The loss on held-out rows, ± its standard error")
