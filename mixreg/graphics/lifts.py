"""Lift charts and Lorenz curves."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..special.types import Array
from . import layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 1_000


def lift(ax: Axes, rates: Mapping[str, Array]) -> None:
    """Each bin's rates. The first are observed."""
    for rank, (label, values) in enumerate(rates.items()):
        places = np.arange(1, values.size + 1)
        style = layout.line_style(rank - 1) if rank else {"color": "0.15", "linestyle": ""}
        ax.plot(places, values, marker="." if rank else "o", label=label, **style)
    layout.whole_ticks(ax.xaxis)
    layout.legend(ax)


def lorenz(ax: Axes, curves: Mapping[str, tuple[Array, Array]]) -> None:
    ax.plot([0, 1], [0, 1], **layout.GUIDE)
    for rank, (label, (exposure, losses)) in enumerate(curves.items()):
        x = exposure if exposure.size <= _POINTS else np.linspace(0, 1, _POINTS)
        ax.plot(x, np.interp(x, exposure, losses), label=label, **layout.line_style(rank))
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="share of the exposure, from the lowest predicted rate up")
    ax.set_ylabel("share of the observed total")
    ax.legend(loc="upper left", frameon=False, fontsize=8)
