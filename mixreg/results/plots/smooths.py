"""The plot of a smooth: a curve in its band, or a surface as a map."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ...exceptions import probability
from ...graphics import layout, maps, plots
from ...inputs.specification import prefix
from ...special.types import Array
from ...terms.footprints import is_near
from ..fitted import Fit, FromFit
from ..tables.smooths import FittedCurve, curves_of
from ..tables.structure import one_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS, _MAP_POINTS = 200, 90
_UNSURE = 8.0  # times the errors where the data are thick, from which a map is blank even near a row
_SLICES = (1 / 6, 1 / 2, 5 / 6)  # of a third variable, through the cells that hold rows


class SmoothPlots(FromFit):
    def plot_smooth(
        self, name: str | None = None, ax: Axes | list[Axes] | None = None, *, alpha: float = 0.05
    ) -> Figure:
        """A smooth's share of its predictor, in a pointwise band of level 1 - `alpha`, over a rug of the data.

        `name` is a label of `smooths`. That of a term with ``by=``, such as "s(age)", draws all its levels. The band
        includes the error in the predictor's level, without which it would pinch where a straight curve crosses 0.
        Beside random effects it does not.

        A surface is a map with contours, which is blank far from the data and where they say next to nothing. It has a
        panel for each level, and for each of three values of any third variable. Its title gives the band's width.
        """
        fit, curves = self._fit, curves_of(self._fit)
        terms = {label: prefix(fit.problem.family, x.predictor) + x.term.label for label, x in curves.items()}
        name = name if name in curves else one_of(name, list(dict.fromkeys(terms.values())), "smooth")
        chosen = [curves[name]] if name in curves else [x for label, x in curves.items() if terms[label] == name]
        if chosen[0].predictor not in fit.estimate.problem.family.active:
            raise ValueError(f"{name} plays no part in this fit, since its shape lies at a limit.")
        draw = _draw_curves if len(chosen[0].term.variables) == 1 else _draw_surfaces
        return draw(fit, chosen, name, ax, probability(alpha, "alpha"))


def _function_at(fit: Fit, one: FittedCurve, values: Array) -> tuple[Array, Array]:
    """The function, and its standard error together with that of its predictor's mean over the rows.

    Beside random effects that mean is left out: its error is mostly their spread, which says nothing of the curve.
    A coefficient that varies is given whole, with the slope of any plain term in its number.
    """
    problem, columns = fit.estimate.problem, fit.specification.columns[one.predictor]
    names, multiplier = one.curve.names, one.term.multiplier
    if multiplier is not None and names[0] not in columns.names:
        names = [multiplier.name, *names[1:]]
    kept = [k for k, name in enumerate(names) if name in columns.names]  # it may have lost its line
    indices = problem.slices[one.predictor].start + np.array([columns.names.index(names[k]) for k in kept])
    design = one.curve.design(*values)[kept].T
    root = design @ (problem.to_raw[indices] @ fit.errors.root)
    if one.predictor not in problem.shifted and multiplier is None:
        root += problem.level_direction(one.predictor) @ fit.errors.root
    return design @ fit.estimate.coefficients[indices], np.linalg.norm(root, axis=1)


def _seen_values(fit: Fit, one: FittedCurve) -> Array | None:
    """Those of the term's variables on the fit's rows, within any period; None if the rows are gone."""
    if (frame := fit.dataset.frame) is None:
        return None
    values = one.term.values(frame)
    for x, period in zip(values, one.term.form.periods, strict=True):
        if period is not None:
            x[:] = period[0] + (x - period[0]) % np.ptp(period)
    return values


def _what_it_is(one: FittedCurve) -> str:
    multiplier = one.term.multiplier
    return "effect on the link's scale" if multiplier is None else f"coefficient of {multiplier.name}"


def _draw_curves(
    fit: Fit, chosen: list[FittedCurve], name: str, given: Axes | list[Axes] | None, alpha: float
) -> Figure:
    term = chosen[0].term
    figure, (ax, *_) = plots.canvas(given)
    for rank, one in enumerate(chosen):
        x = np.linspace(*one.curve.ranges[0], _POINTS)
        values, errors = _function_at(fit, one, x[None])
        level = None if term.by is None else str(one.curve.level)
        plots.curve(ax, x, values, fit.reference.interval(values, errors, alpha), rank, level)
    if (seen := _seen_values(fit, chosen[0])) is not None:
        plots.rug(ax, seen[0])
    if term.by is not None:
        layout.legend(ax, term.by.name)
    ax.set_xlabel(term.form.variables[0], parse_math=False)
    ax.set_ylabel(_what_it_is(chosen[0]), parse_math=False)
    layout.title(ax, name if np.isnan(errors).all() else f"{name}, with its {layout.percent(1 - alpha)} band")
    return figure


def _sheets(fit: Fit, one: FittedCurve, name: str, alpha: float) -> list[maps.Sheet]:
    """The panels of one surface."""
    term, ranges = one.term, one.curve.ranges
    cells = next(cells for curve, cells in zip(term.curves, term.footprints, strict=True) if curve is one.curve)
    x, z = (np.linspace(*ends, _MAP_POINTS) for ends in ranges[:2])
    plane = np.reshape(np.meshgrid(x, z), (2, -1))
    title = name if term.by is None else f"{prefix(fit.problem.family, one.predictor)}{one.curve.label}"
    slices = {title: plane}
    if len(ranges) == 3:
        places = np.quantile(np.argwhere(cells)[:, 2], _SLICES, method="nearest") / (len(cells) - 1)
        thirds = np.interp(np.unique(places), (0, 1), ranges[2])
        slices = {
            f"{title}, at {term.form.variables[2]} = {t:.3g}": np.vstack([plane, 0 * plane[0] + t]) for t in thirds
        }
    seen = _seen_values(fit, one) if len(ranges) == 2 else None
    if seen is not None and term.by is not None:
        seen = seen[:, term.by.labels(fit.dataset.frame).to_numpy() == one.curve.level]
    sheets = []
    for title, points in slices.items():
        (values, errors), shown = _function_at(fit, one, points), is_near(cells, points, ranges)
        shown &= ~(errors > _UNSURE * np.quantile(errors[shown], 0.1))
        half = float(np.median(errors[shown]) * fit.reference.critical_value(alpha))
        note = "" if np.isnan(half) else f"its {layout.percent(1 - alpha)} band is typically ±{half:.2g}"
        sheets.append(maps.Sheet(x, z, np.where(shown, values, np.nan).reshape(z.size, x.size), seen, title, note))
    return sheets


def _draw_surfaces(
    fit: Fit, chosen: list[FittedCurve], name: str, ax: Axes | list[Axes] | None, alpha: float
) -> Figure:
    sheets, form = [sheet for one in chosen for sheet in _sheets(fit, one, name, alpha)], chosen[0].term.form
    across = min(len(sheets), 3)
    figure, axes = plots.canvas(ax, math.ceil(len(sheets) / across), across, len(sheets))
    if ax is None and form.is_isotropic:
        figure.set_layout_engine("compressed")
    maps.contours(axes[: len(sheets)], sheets, form.variables, _what_it_is(chosen[0]), form.is_isotropic)
    return figure
