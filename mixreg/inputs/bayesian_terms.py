"""The penalised terms of a Bayesian fit: columns whose coefficients are normal, with one variance to be learnt.

They come from the model's own priors, and from the keywords `splines=` and `random_intercepts=`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..exceptions import whole_number
from ..fitting.problems.rows import Block
from ..linalg.design import some_columns
from ..special.types import Array
from ..terms.splines import Spline
from .datasets.dataset import Dataset
from .datasets.lookup import Lookup
from .designs.groupings import terms_of
from .formulas.levels import indices_among
from .frames.columns import as_floats, some_rows
from .frames.types import PenalisedColumns
from .specification import Specification


@dataclass(frozen=True)
class KeywordSpline:
    """The curved part of a spline in a column. The standard deviation of its coefficients is the curve's, in RMS."""

    name: str
    basis: Spline
    levels = None

    @property
    def label(self) -> str:
        return f"s({self.name})"

    @classmethod
    def learn(cls, name: str, column: pd.Series, knots: int | None) -> KeywordSpline:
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
        spline = Spline.with_knots(distinct, count)
        size = np.sqrt(np.mean(np.sum(spline.at(x) ** 2, axis=1)))
        return cls(name, replace(spline, coefficients=spline.coefficients / size))

    def design(self, column: pd.Series) -> Array:
        return self.basis.at(as_floats(column, f"The spline's column {self.name!r}"))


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
        codes = indices_among(self.levels, pd.Index(column))
        if (unseen := (codes < 0) & column.notna().to_numpy()).any():
            raise ValueError(
                f"Column {self.name!r} has the level {column[unseen].tolist()[0]!r}, which the fit did not see. Leave "
                "the column out to predict for a typical group."
            )
        return np.where(codes[:, None] < 0, np.nan, codes[:, None] == np.arange(len(self.levels)))


PenalisedTerm = KeywordSpline | RandomIntercepts


class FormulaTerm(NamedTuple):
    """The coefficients that one of the model's own priors covers."""

    label: str
    #: None for a curve.
    levels: pd.Index | None
    width: int
    #: Their columns on a block, as rows × columns.
    design: Callable[[Block], Array]


def formula_terms(model: Specification) -> list[FormulaTerm]:
    """One for each prior: the curves, and then the random effects."""
    problem, dataset = model.problem, model.dataset
    model.require_identified()
    if problem.monotone:
        raise ValueError("A Bayesian fit has normal priors, which cannot keep a curve monotone. Use fit().")
    labels = [curve.label for curve in dataset.columns[0].curves if curve.penalised_names]
    terms = [
        FormulaTerm(label, None, ridge.prior.width, partial(_curve_design, ridge.indices))
        for label, ridge in zip(labels, problem.ridges, strict=True)
    ]
    for column, term in enumerate(terms_of(dataset.groupings)):
        grouping = dataset.groupings[term.grouping]
        if grouping.is_serial:
            raise ValueError(f"A Bayesian fit takes its groups as independent, so it has no {term.label}. Use fit().")
        if len(term.names) > 1:
            raise ValueError(
                f"A Bayesian fit gives each column of a random effect its own variance, but {term.label} has "
                f"correlations. Write it with two bars, as in (1 + x || {grouping.name}), or use fit()."
            )
        label = grouping.name if term.names == ["Intercept"] else f"{term.names[0]}|{grouping.name}"
        design = partial(problem.effects.level_design, column)
        terms.append(FormulaTerm(label, grouping.levels, problem.effects.levels[term.grouping], design))
    return terms


def _curve_design(columns: Array, block: Block) -> Array:
    return np.asarray(some_columns(block.design(0), columns)).T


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
        terms.append((KeywordSpline.learn(name, column, knots), column))
    for name, given in _requests(groups).items():
        column = _column(name, given, dataset, "random_intercepts")
        terms.append((RandomIntercepts.learn(name, column, dataset), column))
    return terms
