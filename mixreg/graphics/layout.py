"""Where text goes, so that it covers neither the data nor other text; and the scales of axes."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..special.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

#: The look of a line that guides the eye, such as that at 0.
GUIDE: dict[str, Any] = {"color": "0.4", "linewidth": 0.8}

_DASHES = "-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (8, 3))
_LONGEST = 28  # characters in the name of a level
_SMALLEST = 6.0  # points


def line_style(rank: int) -> dict[str, Any]:
    """The look of one of several curves. They differ in their dashes too, for print without colour."""
    return {"color": f"C{rank % 10}", "linestyle": _DASHES[rank % len(_DASHES)]}


def percent(level: float) -> str:
    """A level such as 95% or 99.9%."""
    return f"{100 * level:.6g}%"


def size(ax: Axes) -> Array:
    """The width and height of the axes, in points."""
    return np.asarray(ax.bbox.size) * 72 / ax.figure.dpi


def title(ax: Axes, heading: str, note: str = "") -> None:
    """A title, over a note if there is one, in lines that fit the axes."""
    width = max(int(size(ax)[0] / 5.2), 20)
    ax.set_title("\n".join(textwrap.wrap(heading, width) + textwrap.wrap(note, width)), fontsize=10, parse_math=False)


def legend(ax: Axes, heading: str | None = None) -> None:
    """A legend along the top, in room that is made for it above the present range."""
    handles, labels = ax.get_legend_handles_labels()
    if not handles:
        return
    for columns in range(min(len(handles), 6), 0, -1):
        box = ax.legend(
            handles, labels, loc="upper center", ncols=columns, title=heading, frameon=False, fontsize=8,
            title_fontsize=8, columnspacing=1.2, borderaxespad=0.2,
        )  # fmt: skip
        for text in (*box.get_texts(), box.get_title()):
            text.set_parse_math(False)
        if (extent := box.get_window_extent()).width <= ax.bbox.width:
            break
    for handle in box.legend_handles:
        if handle is not None and (hasattr(handle, "set_markersize") or hasattr(handle, "set_sizes")):
            handle.set_alpha(1)  # the points of a crowd are too pale to be seen alone
    box.set_in_layout(False)
    scale, share = ax.yaxis.get_transform(), min(1.15 * extent.height / ax.bbox.height + 0.02, 0.6)
    low, high = scale.transform(np.array(ax.get_ylim()))
    ax.set_ylim(top=scale.inverted().transform(np.array([low + (high - low) / (1 - share)]))[0])


def _free_level(wanted: float, height: float, taken: Sequence[float], tries: int) -> float:
    """The nearest level, in steps of a line's height, that is within the axes and clear of those taken."""
    for distance in range(tries):
        for level in (wanted - distance * height, wanted + distance * height):
            is_inside = abs(2 * level - 1) < 1 - height
            if is_inside and all(abs(level - other) > 0.99 * height for other in taken):
                return level
    return wanted


def name_points(ax: Axes, x: Array, y: Array, names: Sequence[str]) -> None:
    """Write each name beside its point, or on a thin line from it if another name is there. Set the ranges first."""
    ax.get_xlim(), ax.get_ylim()  # this brings automatic ranges up to date
    places = ax.transAxes.inverted().transform(ax.transData.transform(np.c_[x, y]))
    gap, height = np.array([7, 11]) / size(ax)
    taken = [(across - gap / 2, across + gap / 2, level) for across, level in places]
    for row in np.argsort(-places[:, 1]):
        name, (across, level) = shortened(names[row]), places[row]
        width = gap * (0.8 * len(name) + 0.5)
        left = across + gap if across + gap + width < 1 else across - gap - width
        beside = [other for start, end, other in taken if start < left + width and left < end]
        level = _free_level(level, height, beside, 4 * len(names))
        taken.append((left, left + width, level))
        line = {"arrowstyle": "-", "color": "0.4", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 2}
        ax.annotate(
            name, (x[row], y[row]), (left if left > across else left + width, level), textcoords="axes fraction",
            ha="left" if left > across else "right", va="center", fontsize=8, parse_math=False, arrowprops=line,
            bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5},
        ).set_in_layout(False)  # fmt: skip


def shortened(name: str) -> str:
    """A long name without its middle, since names differ most at their ends."""
    return name if len(name) <= _LONGEST else f"{name[: _LONGEST // 2]}…{name[1 - _LONGEST // 2 :]}"


def level_ticks(ax: Axes, names: Sequence[str]) -> None:
    """Name the places 0, 1, … on the x axis: upright, slanted or on end. Of too many, only some are named."""
    short = [shortened(name) for name in names]
    names = short if len(set(short)) == len(set(names)) else names
    room, places = 0.9 * size(ax)[0] / len(names), np.arange(len(names))
    if 6.5 * max(map(len, names)) < room:
        ax.set_xticks(places, names, parse_math=False)
    elif room > 16:
        ax.set_xticks(places, names, parse_math=False, fontsize=8, rotation=45, ha="right", rotation_mode="anchor")
    else:
        step, points = int(np.ceil(_SMALLEST / room)), float(np.clip(room, _SMALLEST, 8))
        ax.set_xticks(places[::step], names[::step], parse_math=False, fontsize=points, rotation=90)
    ax.set_xlim(-0.6, len(names) - 0.4)


def size_for_levels(names: Sequence[str]) -> tuple[float, float]:
    """The inches of a figure with these names along its foot."""
    longest = min(max(map(len, names)), _LONGEST)
    return float(np.clip(0.12 * len(names), 6.4, 11)), 4.4 + (0.05 * longest if longest * len(names) > 50 else 0)


def whole_ticks(axis: Axis) -> None:
    """Ticks at whole numbers only."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def plain_ticks(axis: Axis) -> None:
    """On a logarithmic axis, write 100 for 10², and mark 2 and 5 too if there are few powers of ten."""
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    low, high = axis.get_view_interval()
    if axis.get_scale() == "log" and high < 300 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def stretch(ax: Axes, centre: float, unit: float, low: float, high: float) -> None:
    """Make the x axis linear within about `unit` of `centre`, and logarithmic beyond."""
    ax.set_xscale(
        "function", functions=(lambda x: np.arcsinh((x - centre) / unit), lambda z: centre + unit * np.sinh(z))
    )
    powers = unit * 10.0 ** np.arange(np.ceil(np.log10((high - low) / unit)) + 1)
    is_two_sided = low < centre - unit
    if powers.size > (4 if is_two_sided else 6):
        powers = powers[1::2]
    elif is_two_sided and centre != 0:  # long numbers need more room
        powers = powers[1:]
    ticks = centre + np.r_[-powers[::-1], 0, powers]
    ticks = ticks[(low <= ticks) & (ticks <= high)]
    ax.set_xticks(ticks, [f"{tick:.10g}" for tick in ticks])
