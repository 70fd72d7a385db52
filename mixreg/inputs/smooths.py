"""Penalised terms: blocks of coefficients that are normal with a variance to be learnt."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

from ..exceptions import whole_number
from ..special.types import Array
from .columns import as_floats, some_rows
from .dataset import Dataset
from .types import PenalisedColumns


@dataclass(frozen=True)
class Spline:
    """The nonlinear part of a cubic spline, in a basis where ∫f''² is the sum of squared coefficients.

    This is O'Sullivan's penalty. Beyond the data the curve goes on as a straight line.
    """

    name: str
    #: The least value of the column, and its range. The knots lie in [0, 1].
    low: float
    range: float
    #: The B-spline, as arrays, since a pickled BSpline does not open under another version of scipy.
    knots: Array
    coefficients: Array

    @property
    def label(self) -> str:
        return f"s({self.name})"

    @classmethod
    def learn(cls, name: str, column: pd.Series, knots: int | None) -> Spline:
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
        low, span = distinct[0], np.ptp(distinct)
        breaks = np.quantile((distinct - low) / span, np.linspace(0, 1, count + 2))
        sequence = np.r_[0, 0, 0, breaks, 1, 1, 1]
        # f'' is piecewise linear, so two Gauss points a piece integrate its square exactly.
        nodes = (breaks[:-1, None] + np.diff(breaks)[:, None] * (0.5 + np.array([-1, 1]) / np.sqrt(12))).ravel()
        bends = BSpline(sequence, np.eye(count + 4), 3)(nodes, 2) * np.sqrt(np.repeat(np.diff(breaks), 2) / 2)[:, None]
        _, values, vectors = np.linalg.svd(bends, full_matrices=False)
        spline = cls(name, low, span, sequence, vectors[: count + 2].T / values[: count + 2])
        # Scaled so that the standard deviation of the coefficients is that of the curve, in RMS over the rows.
        size = np.sqrt(np.mean(np.sum(spline.design(column) ** 2, axis=1)))
        return replace(spline, coefficients=spline.coefficients / size)

    def design(self, column: pd.Series) -> Array:
        x = (as_floats(column, f"The spline's column {self.name!r}") - self.low) / self.range
        x = np.where(np.isinf(x), np.nan, x)
        inside, curve = np.clip(x, 0, 1), BSpline(self.knots, self.coefficients, 3)
        return curve(inside) + curve(inside, 1) * (x - inside)[:, None]


@dataclass(frozen=True)
class RandomIntercepts:
    """One coefficient for each level of a column."""

    name: str
    levels: pd.Index

    @property
    def label(self) -> str:
        return self.name

    @classmethod
    def learn(cls, name: str, column: pd.Series) -> RandomIntercepts:
        levels = pd.Index(column.astype(object).unique())
        if not 1 < len(levels) < len(column):
            raise ValueError(
                f"Random intercepts need at least two groups, and fewer groups than rows, but {name!r} has "
                f"{len(levels):,} in {len(column):,} rows."
            )
        return cls(name, levels)

    def design(self, column: pd.Series) -> Array:
        codes = self.levels.get_indexer(column.astype(object))
        if (unseen := (codes < 0) & column.notna().to_numpy()).any():
            raise ValueError(
                f"Column {self.name!r} has the level {column[unseen].tolist()[0]!r}, which the fit did not see. Leave "
                "the column out to predict for a typical group."
            )
        return np.where(codes[:, None] < 0, np.nan, codes[:, None] == np.arange(len(self.levels)))


PenalisedTerm = Spline | RandomIntercepts


def _requests(request: PenalisedColumns | None) -> dict[str, object]:
    """For each name: its values, a number of knots, or None."""
    if isinstance(request, Mapping):
        return dict(request)
    return dict.fromkeys([request] if isinstance(request, str) else request or ())


def _column(name: str, values: object, dataset: Dataset, keyword: str) -> pd.Series:
    """The column that a keyword asks for, on the rows in use."""
    if values is None or np.isscalar(values):
        try:
            column = dataset.column(name).copy()
        except ValueError:
            raise ValueError(f"{keyword} names {name!r}, which the data lack. Pass {{{name!r}: values}}.") from None
    else:
        column = pd.Series(dataset.selection.pick(values, repr(name)), copy=True)
    if (gaps := column.isna().to_numpy()).any():
        raise ValueError(f"{name!r} is missing on {some_rows(gaps, dataset.selection.labels)}. Drop those rows.")
    return column


def penalised_terms(
    dataset: Dataset, splines: PenalisedColumns | None, groups: PenalisedColumns | None
) -> list[tuple[PenalisedTerm, pd.Series]]:
    """Each term that the user asks for, with its column."""
    terms: list[tuple[PenalisedTerm, pd.Series]] = []
    for name, given in _requests(splines).items():
        column = _column(name, given, dataset, "splines")
        knots = whole_number(given, "The number of knots") if np.isscalar(given) else None
        terms.append((Spline.learn(name, column, knots), column))
    for name, given in _requests(groups).items():
        column = _column(name, given, dataset, "random_intercepts")
        terms.append((RandomIntercepts.learn(name, column), column))
    return terms
