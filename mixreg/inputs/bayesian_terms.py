"""The penalised terms of a Bayesian fit: blocks of coefficients that are normal with a variance to be learnt.

The formula's own ``s(x)`` is read in `smooth_terms`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..exceptions import whole_number
from ..fitting.problems.rows import Block
from ..linalg.design import some_columns
from ..special.types import Array
from .datasets.dataset import Dataset
from .datasets.lookup import Lookup
from .designs.groupings import terms_of
from .designs.splines import Spline
from .formulas.levels import places_among
from .frames.columns import some_rows
from .frames.types import PenalisedColumns


@dataclass(frozen=True)
class RandomIntercepts:
    """One coefficient for each level of a column."""

    name: str
    levels: pd.Index

    @property
    def label(self) -> str:
        return self.name

    @classmethod
    def learn(cls, name: str, column: pd.Series, dataset: Dataset) -> RandomIntercepts:
        levels = dataset.levels(column.rename(name)).plain().labels.rename(None)
        if not 1 < len(levels) < len(column):
            raise ValueError(
                f"Random intercepts need at least two groups, and fewer groups than rows, but {name!r} has "
                f"{len(levels):,} in {len(column):,} rows."
            )
        return cls(name, levels)

    def design(self, column: pd.Series) -> Array:
        codes = places_among(self.levels, pd.Index(column))
        if (unseen := (codes < 0) & column.notna().to_numpy()).any():
            raise ValueError(
                f"Column {self.name!r} has the level {column[unseen].tolist()[0]!r}, which the fit did not see. Leave "
                "the column out to predict for a typical group."
            )
        return np.where(codes[:, None] < 0, np.nan, codes[:, None] == np.arange(len(self.levels)))


@dataclass(frozen=True)
class FormulaTerm:
    """A curve of the formula's s(), or one column of its random effects. Its design comes from a block of rows."""

    label: str
    #: For a curve, its penalised columns in the mean's design.
    start: int = 0
    stop: int = 0
    #: For a random effect: its grouping, its column in a block's `effect_design`, and the levels.
    grouping: int = 0
    column: int = 0
    levels: pd.Index | None = None

    @property
    def name(self) -> str:
        return self.label

    @property
    def width(self) -> int:
        return self.stop - self.start if self.levels is None else len(self.levels)

    def design(self, block: Block) -> Array:
        if self.levels is None:
            return np.asarray(some_columns(block.design(0), range(self.start, self.stop))).T
        assert block.members is not None and block.effect_design is not None
        is_member = block.members[self.grouping][:, None] == np.arange(self.width)
        return is_member * block.effect_design[self.column][:, None]


PenalisedTerm = Spline | RandomIntercepts


def formula_terms(dataset: Dataset) -> list[FormulaTerm]:
    """The penalised terms that the formula itself has."""
    mean = dataset.columns[0]
    labels = [curve.label for curve in mean.curves if curve.penalised_names]
    terms = [FormulaTerm(label, one.start, one.stop) for label, one in zip(labels, mean.penalties, strict=True)]
    for column, (number, names, label) in enumerate(terms_of(dataset.groupings)):
        grouping = dataset.groupings[number]
        if len(names) > 1:
            raise ValueError(
                f"A Bayesian fit gives each column of a random effect its own variance, but {label} has correlations. "
                f"Write it with two bars, as in (1 + x || {grouping.name}), or use fit()."
            )
        label = grouping.name if names == ["Intercept"] else f"{names[0]}|{grouping.name}"
        terms.append(FormulaTerm(label, grouping=number, column=column, levels=grouping.levels))
    return terms


def _requests(request: PenalisedColumns | None) -> dict[str, object]:
    """For each name: its values, a number of knots, or None."""
    if isinstance(request, Mapping):
        return dict(request)
    return dict.fromkeys([request] if isinstance(request, str) else request or ())


def _column(name: str, values: object, dataset: Dataset, keyword: str) -> pd.Series:
    """The column that a keyword asks for, on the rows in use."""
    lookup = Lookup.of(dataset)
    is_by_name = values is None or np.isscalar(values)
    if is_by_name and not lookup.has_column(name):
        raise ValueError(f"{keyword} names {name!r}, which the data lack. Pass {{{name!r}: values}}.")
    column = pd.Series(lookup.labels(name if is_by_name else values, repr(name)), copy=True)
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
        terms.append((RandomIntercepts.learn(name, column, dataset), column))
    return terms
