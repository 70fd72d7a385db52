"""Penalised terms: blocks of coefficients that are normal with a variance to be learnt."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

from ..exceptions import whole_number
from ..special.types import Array
from .columns import as_floats, some_rows
from .dataset import Dataset


class Spline:
    """The nonlinear part of a cubic spline, in a basis where ∫f''² is the sum of squared coefficients.

    This is O'Sullivan's penalty. Beyond the data the curve goes on as a straight line.
    """

    def __init__(self, name: str, column: pd.Series, knots: int | None) -> None:
        self.name, self.label = name, f"s({name})"
        x = as_floats(column, f"The spline's column {name!r}")
        distinct = np.unique(x)
        if not np.isfinite(distinct).all():
            raise ValueError(f"The spline's column {name!r} has infinite values. Correct or drop those rows.")
        count = int(np.clip(distinct.size // 4, 1, 20)) if knots is None else whole_number(knots, "The number of knots")
        if distinct.size < count + 4:
            raise ValueError(
                f"A spline with {count} interior knot(s) needs {count + 4} distinct values, but {name!r} has "
                f"{distinct.size}. Ask for fewer knots, or put it in the formula as a line or a factor."
            )
        self.low, self.range = distinct[0], np.ptp(distinct)
        breaks = np.quantile((distinct - self.low) / self.range, np.linspace(0, 1, count + 2))
        sequence = np.r_[0, 0, 0, breaks, 1, 1, 1]
        # f'' is piecewise linear, so two Gauss points a piece integrate its square exactly.
        nodes = (breaks[:-1, None] + np.diff(breaks)[:, None] * (0.5 + np.array([-1, 1]) / np.sqrt(12))).ravel()
        bends = BSpline(sequence, np.eye(count + 4), 3)(nodes, 2) * np.sqrt(np.repeat(np.diff(breaks), 2) / 2)[:, None]
        _, values, vectors = np.linalg.svd(bends, full_matrices=False)
        # Kept as arrays, since a pickled BSpline does not open under another version of scipy.
        self.knots, self.coefficients = sequence, vectors[: count + 2].T / values[: count + 2]
        # Scaled so that the standard deviation of the coefficients is that of the curve, in RMS over the rows.
        self.coefficients /= np.sqrt(np.mean(np.sum(self.design(column) ** 2, axis=1)))

    def design(self, column: pd.Series) -> Array:
        x = (as_floats(column, f"The spline's column {self.name!r}") - self.low) / self.range
        x = np.where(np.isinf(x), np.nan, x)
        inside, curve = np.clip(x, 0, 1), BSpline(self.knots, self.coefficients, 3)
        return curve(inside) + curve(inside, 1) * (x - inside)[:, None]


class RandomIntercepts:
    """One coefficient for each level of a column."""

    def __init__(self, name: str, column: pd.Series) -> None:
        self.name, self.label, self.levels = name, name, pd.Index(column.astype(object).unique())
        if not 1 < len(self.levels) < len(column):
            raise ValueError(
                f"Random intercepts need at least two groups, and fewer groups than rows, but {name!r} has "
                f"{len(self.levels):,} in {len(column):,} rows."
            )

    def design(self, column: pd.Series) -> Array:
        codes = self.levels.get_indexer(column.astype(object))
        if (unseen := (codes < 0) & column.notna().to_numpy()).any():
            raise ValueError(
                f"Column {self.name!r} has the level {column[unseen].tolist()[0]!r}, which the fit did not see. Leave "
                "the column out to predict for a typical group."
            )
        return np.where(codes[:, None] < 0, np.nan, codes[:, None] == np.arange(len(self.levels)))


def _named(request: Any, dataset: Dataset, keyword: str) -> dict[str, pd.Series]:
    """The columns that a keyword asks for, on the rows in use."""
    if isinstance(request, str):
        request = [request]
    found = {}
    for name, values in (request if isinstance(request, Mapping) else dict.fromkeys(request or (), 0)).items():
        if np.ndim(values) == 0:
            if dataset.source is not None and name in dataset.source.columns:
                values = dataset.source[name]
            elif name in (known := dataset.covariates()):
                values = known[name].to_numpy()
            else:
                raise ValueError(f"{keyword} names {name!r}, which the data lack. Pass {{{name!r}: values}}.")
        found[name] = pd.Series(dataset.selection.pick(values, repr(name)))
        if (gaps := found[name].isna().to_numpy()).any():
            raise ValueError(f"{name!r} is missing on {some_rows(gaps, dataset.selection.labels)}. Drop those rows.")
    return found


def penalised_terms(dataset: Dataset, splines: Any, groups: Any) -> list[tuple[Spline | RandomIntercepts, pd.Series]]:
    """Each term that the user asks for, with its column."""
    knots = {name: x for name, x in splines.items() if np.ndim(x) == 0} if isinstance(splines, Mapping) else {}
    return [
        *((Spline(name, x, knots.get(name)), x) for name, x in _named(splines, dataset, "splines").items()),
        *((RandomIntercepts(name, x), x) for name, x in _named(groups, dataset, "random_intercepts").items()),
    ]
