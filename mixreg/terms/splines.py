"""The one spline basis, of smooth terms and of Bayesian fits."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import BSpline

from ..special.types import Array
from .curves import CurveBasis

_PIECES = 4  # between two knots. With 1, a curve that barely rises would often be taken for one that falls.


@dataclass(frozen=True)
class Spline(CurveBasis, keyword="s"):
    """The nonlinear part of a cubic spline, in a basis where ∫f''² is the sum of squared coefficients.

    This is O'Sullivan's penalty. Beyond the data the curve goes on as a straight line, unless it is cyclic.
    """

    #: The least value of the column, and its range; or those of its period. The knots lie in [0, 1].
    low: float
    range: float
    #: The B-spline, as arrays, since a pickled BSpline does not open under another version of scipy.
    knots: Array
    coefficients: Array
    is_cyclic: bool = False

    @classmethod
    def with_knots(cls, distinct: Array, count: int) -> Spline:
        """`count` + 2 functions, with `count` interior knots at quantiles of some sorted values."""
        low, span = distinct[0], np.ptp(distinct)
        breaks = np.quantile((distinct - low) / span, np.linspace(0, 1, count + 2))
        knots = np.r_[0, 0, 0, breaks, 1, 1, 1]
        return cls(low, span, knots, _of_unit_penalty(knots, np.eye(count + 4), count + 2))

    @classmethod
    def over(cls, distinct: Array, size: int) -> Spline:
        spline = cls.with_knots(distinct, max(size - 4, 0))
        return replace(spline, coefficients=spline.coefficients[:, 2 - size :])  # for 3, the smoother of two

    @classmethod
    def cyclic(cls, period: tuple[float, float], size: int) -> Spline:
        """They join smoothly at the ends of the period, on even knots."""
        knots = np.arange(-3, size + 4) / size
        wrapped = np.eye(size)[np.arange(size + 3) % size]
        return cls(period[0], period[1] - period[0], knots, _of_unit_penalty(knots, wrapped, size - 1), True)

    def at(self, values: Array) -> Array:
        x = (np.where(np.isinf(values), np.nan, values) - self.low) / self.range
        curve = BSpline(self.knots, self.coefficients, 3)
        if self.is_cyclic:
            return curve(x % 1)
        inside = np.clip(x, 0, 1)
        result, beyond = curve(inside), np.flatnonzero(x != inside)
        result[beyond] += curve(inside[beyond], 1) * (x - inside)[beyond, None]
        return result

    def slope_bounds(self) -> Array:
        """The slope is a quadratic on each short piece, and so lies within the range of its three Bézier points.

        Those at the ends of a piece lie between their neighbours, so only the middle ones and the outermost are needed.
        """
        breaks, curve = self.knots[3:-3], BSpline(self.knots, self.coefficients, 3)
        cuts = np.interp(np.arange((breaks.size - 1) * _PIECES + 1) / _PIECES, np.arange(breaks.size), breaks)
        middles = curve(cuts[:-1], 1) + curve(cuts[:-1], 2) * np.diff(cuts)[:, None] / 2
        return np.vstack([curve(0.0, 1), middles, curve(1.0, 1)]) / self.range


def _of_unit_penalty(knots: Array, functions: Array, count: int) -> Array:
    """The `count` combinations of some splines whose second derivatives are orthonormal, from the roughest."""
    breaks = knots[3:-3]
    # f'' is piecewise linear, so two Gauss points a piece integrate its square exactly.
    nodes = (breaks[:-1, None] + np.diff(breaks)[:, None] * (0.5 + np.array([-1, 1]) / np.sqrt(12))).ravel()
    bends = BSpline(knots, functions, 3)(nodes, 2) * np.sqrt(np.repeat(np.diff(breaks), 2) / 2)[:, None]
    _, values, vectors = np.linalg.svd(bends, full_matrices=False)
    return functions @ vectors[:count].T / values[:count]
