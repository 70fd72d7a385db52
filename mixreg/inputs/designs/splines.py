"""The one spline basis, of smooth terms and of Bayesian fits."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

from ...special.types import Array
from ..frames.columns import as_floats


@dataclass(frozen=True)
class Spline:
    """The nonlinear part of a cubic spline, in a basis where ∫f''² is the sum of squared coefficients.

    This is O'Sullivan's penalty. Beyond the data the curve goes on as a straight line, unless it is cyclic.
    """

    name: str
    #: The least value of the column, and its range; or those of its period. The knots lie in [0, 1].
    low: float
    range: float
    #: The B-spline, as arrays, since a pickled BSpline does not open under another version of scipy.
    knots: Array
    coefficients: Array
    is_cyclic: bool = False

    @property
    def label(self) -> str:
        return f"s({self.name})"

    @classmethod
    def over(cls, name: str, distinct: Array, count: int) -> Spline:
        """`count` + 2 functions, with `count` interior knots at quantiles of some sorted values."""
        low, span = distinct[0], np.ptp(distinct)
        breaks = np.quantile((distinct - low) / span, np.linspace(0, 1, count + 2))
        knots = np.r_[0, 0, 0, breaks, 1, 1, 1]
        return cls(name, low, span, knots, _of_unit_penalty(knots, np.eye(count + 4), count + 2))

    @classmethod
    def cyclic(cls, name: str, period: tuple[float, float], count: int) -> Spline:
        """All but the constant of `count` functions that join smoothly at the ends of a period, on even knots."""
        knots = np.arange(-3, count + 4) / count
        wrapped = np.eye(count)[np.arange(count + 3) % count]
        return cls(name, period[0], period[1] - period[0], knots, _of_unit_penalty(knots, wrapped, count - 1), True)

    @classmethod
    def learn(cls, name: str, column: pd.Series, knots: int | None) -> Spline:
        """For a Bayesian keyword. The standard deviation of its coefficients is that of the curve, in RMS."""
        x = as_floats(column, f"The spline's column {name!r}")
        distinct = np.unique(x)
        if not np.isfinite(distinct).all():
            raise ValueError(f"The spline's column {name!r} has infinite values. Correct or drop those rows.")
        count = int(np.clip(distinct.size // 4, 1, 20)) if knots is None else knots
        if distinct.size < count + 4:
            raise ValueError(
                f"A spline with {count} interior knot(s) needs {count + 4} distinct values, but {name!r} has "
                f"{distinct.size}. Ask for fewer knots, or put it in the formula as a line or a factor."
            )
        spline = cls.over(name, distinct, count)
        size = np.sqrt(np.mean(np.sum(spline.at(x) ** 2, axis=1)))
        return replace(spline, coefficients=spline.coefficients / size)

    def at(self, values: Array) -> Array:
        """Rows × functions."""
        x = (np.where(np.isinf(values), np.nan, values) - self.low) / self.range
        curve = BSpline(self.knots, self.coefficients, 3)
        if self.is_cyclic:
            return curve(x % 1)
        inside = np.clip(x, 0, 1)
        result, beyond = curve(inside), np.flatnonzero(x != inside)
        result[beyond] += curve(inside[beyond], 1) * (x - inside)[beyond, None]
        return result

    def design(self, column: pd.Series) -> Array:
        return self.at(as_floats(column, f"The spline's column {self.name!r}"))


def _of_unit_penalty(knots: Array, functions: Array, count: int) -> Array:
    """The `count` combinations of some splines whose second derivatives are orthonormal, from the roughest."""
    breaks = knots[3:-3]
    # f'' is piecewise linear, so two Gauss points a piece integrate its square exactly.
    nodes = (breaks[:-1, None] + np.diff(breaks)[:, None] * (0.5 + np.array([-1, 1]) / np.sqrt(12))).ravel()
    bends = BSpline(knots, functions, 3)(nodes, 2) * np.sqrt(np.repeat(np.diff(breaks), 2) / 2)[:, None]
    _, values, vectors = np.linalg.svd(bends, full_matrices=False)
    return functions @ vectors[:count].T / values[:count]
