"""The rows at which marginal means are taken: one for each cell, averaged over every combination of the other factors.

A design is a sum over terms. So its average over all the combinations is

    base + Σ (its average over one set of factors, with the others at their first level - base),

for sets that share no term, where `base` has all of them at their first level. The whole grid is never written out.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet

from ...exceptions import handful
from ...inputs.datasets.dataset import Dataset
from ...inputs.designs.predictors import Columns
from ...inputs.formulas.levels import indices_among
from ...inputs.frames.columns import as_floats, is_numeric
from ...inputs.frames.sides import SIDES, block_fields, check_fitted_with, sides_that_are, typical_sides
from ...inputs.other_rows.chosen_rows import built_by
from ...linalg.design import Design, summed
from ...special.types import Array, Value

_MOST_ROWS = 2_000_000  # of one set's grid
_MOST_ENTRIES = 50_000_000  # cells × columns


@dataclass(frozen=True)
class ReferenceGrid:
    """Each variable's values, and which variables tell the cells apart; the last of those runs fastest."""

    dataset: Dataset
    values: dict[str, pd.Series]
    shown: list[str]
    #: The rows' weights, for means.
    weights: Array
    #: For a variable that enters only through bands, their names. Each of its `values` stands for one band.
    bands: dict[str, list[str]]

    @classmethod
    def read(cls, dataset: Dataset, shown: Sequence[str], at: Mapping[str, object], weights: Array) -> ReferenceGrid:
        pairs = zip(dataset.designs, dataset.columns, strict=True)
        if any(design is not None and columns.recipe is None for design, columns in pairs):
            raise ValueError(
                "marginal_means must know which columns make a factor, so every design has to come from a formula. "
                "For arrays, use get_prediction(rows, average=True)."
            )
        variables = dataset.variables()
        shown = [_column_named(dataset, name) for name in shown]
        at = {_column_named(dataset, name): x for name, x in at.items()}
        if not shown or len(set(shown)) < len(shown):
            raise ValueError(f"Name at least one factor, and each only once in factor and by together, not {shown}.")
        values, bands = {}, {}
        for name, column in variables.items():
            if name in at:
                values[name] = chosen_values(dataset, column, at[name])
            elif (banded := bands_of(dataset, column)) is not None:
                values[name], bands[name], _ = banded
            elif (levels := _levels(dataset, column)) is not None:
                values[name] = levels
            elif name in shown:
                raise ValueError(
                    f"{name!r} is a number, so it has no levels. Choose some, as in at={{{name!r}: [1, 2]}}."
                )
            else:
                values[name] = pd.Series([np.average(as_floats(column, name), weights=weights)])
        return cls(dataset, values, shown, weights, bands)

    @cached_property
    def index(self) -> pd.Index:
        """The cells."""
        self._require_few(self.shown)
        labels = [self.bands.get(name) or self.values[name].tolist() for name in self.shown]
        index = pd.MultiIndex.from_product(labels, names=self.shown)
        return index if index.nlevels > 1 else index.get_level_values(0)

    @property
    def averaged(self) -> list[str]:
        return [name for name, x in self.values.items() if name not in self.shown and len(x) > 1]

    @property
    def held(self) -> dict[str, object]:
        """The one value of each variable that is neither shown nor averaged over."""
        return {name: x.tolist()[0] for name, x in self.values.items() if name not in self.shown and len(x) == 1}

    def _require_few(self, names: list[str]) -> None:
        """Count the combinations of some variables, before any is written out."""
        if (count := math.prod(len(self.values[name]) for name in names)) > _MOST_ROWS:
            raise ValueError(
                f"The levels of {handful(names)} have {count:,} combinations, and at most {_MOST_ROWS:,} are written "
                "out. Choose some of their levels with at=."
            )

    def _frame(self, varied: list[str]) -> pd.DataFrame:
        """Each cell's combinations of some variables in turn, with every other at its first value."""
        names = [*self.shown, *varied]
        sizes = [len(self.values[name]) for name in names]
        self._require_few(names)
        indices = dict(zip(names, np.indices(sizes).reshape(len(names), -1), strict=True))
        first = np.zeros(math.prod(sizes), int)
        return pd.DataFrame({name: x.array.take(indices.get(name, first)) for name, x in self.values.items()})

    def _average(self, build: Callable[[pd.DataFrame], Design], terms: list[list[str]]) -> Array:
        """The average of a design in each cell, columns × cells, from the variables of each of its terms."""
        base = np.asarray(build(self._frame([])))
        total, cells = base.copy(), len(self.index)
        for varied in _linked([[name for name in term if name in self.averaged] for term in terms]):
            frame = self._frame(varied)
            size = len(frame) // cells
            starts = np.arange(cells + 1) * size  # each cell's rows are consecutive
            averaging = sparse.csr_array((np.full(len(frame), 1 / size), np.arange(len(frame)), starts))
            total += summed(averaging, build(frame)).T - base
        return total

    def _design(self, columns: Columns) -> tuple[Array, Array]:
        """A predictor's average design; and which cells need an aliased column, and so cannot be estimated."""
        whole = replace(columns, names=columns.full_names or columns.names, aliases={})
        if len(whole.names) * len(self.index) > _MOST_ENTRIES:
            raise ValueError(f"{len(self.index):,} means are too many for this model. Choose some levels with at=.")
        design, needs_alias, _ = columns.in_use(
            self._average(whole.compact_design, list(term_variables(columns).values())), whole.names
        )
        return np.asarray(design), needs_alias

    def side(self, name: str) -> Array:
        """A side that rows need, such as the exposure, in each cell: its column's value, or else its mean."""
        dataset = self.dataset
        if (column := dataset.side_columns.get(name)) not in self.values:
            return np.full(len(self.index), np.average(dataset.sides[name], weights=self.weights))
        # Like all else, several exposures are averaged on the predictor's scale.
        to, back = (np.log, np.exp) if SIDES[name].is_logged else (np.array, np.array)
        with np.errstate(all="ignore"):
            return back(self._average(lambda frame: to(frame[column].to_numpy(float))[None], [[column]])[0])

    @property
    def known(self) -> dict[str, float]:
        """The known data, such as the trials, at their means."""
        sides = {name: self.dataset.sides[name] for name in sides_that_are("known") if name in self.dataset.sides}
        return typical_sides(sides, partial(np.average, weights=self.weights))

    def rows(self, given: Mapping[str, float]) -> tuple[Dataset, Array]:
        """One row for each cell, and which of them cannot be estimated. `given` has numbers for some sides."""
        dataset = self.dataset
        check_fitted_with(dataset.sides, given)
        if unfitted := [name for name in given if name not in dataset.sides]:
            raise ValueError(
                f"The model was not fitted with {unfitted[0]}=. Choose the columns of an offset() with at=."
            )
        needed = [name for name in sides_that_are("needed") if name in dataset.sides and name not in given]
        sides: dict[str, Value] = {name: self.side(name) for name in needed}
        sides |= self.known
        is_unknown = np.zeros(len(self.index), bool)

        def average_design(columns: Columns) -> Array:
            design, needs_alias = self._design(columns)
            is_unknown[needs_alias] = True
            return design

        rows = built_by(dataset, len(self.index), average_design, {**sides, **given})
        with np.errstate(all="ignore"):
            parts = *rows.designs, rows.effect_design, *block_fields(rows.sides).values()
        if not all(np.isfinite(part).all() for part in parts if part is not None):
            raise ValueError("Some term of the formula, or the exposure, has no finite value at the chosen values.")
        return rows, is_unknown


def _column_named(dataset: Dataset, name: str) -> str:
    """A variable's column, which may go by its code in the formula, such as ``C(zone)``."""
    expressions = [x for recipe in dataset.recipes for x in recipe.expressions.values() if len(x.columns) == 1]
    codes = {x.code: x.columns[0] for x in expressions}
    variables = list(dataset.variables().columns)
    if name not in variables and any(name == grouping.name for grouping in dataset.groupings):
        raise ValueError(
            f"{name!r} is the grouping of a random effect, so its levels have no marginal means. See random_effects, "
            f"or get_prediction(average=True, by={name!r})."
        )
    if not isinstance(name, str) or (name not in variables and name not in codes):
        raise ValueError(f"{name!r} is not among the model's variables, which are {handful(variables, 20)}.")
    return name if name in variables else codes[name]


def _levels(dataset: Dataset, column: pd.Series) -> pd.Series | None:
    """An entry of the column for each level of a factor; None for a number. As in emmeans, two values make a factor."""
    is_covariate = column.name in dataset.covariates()
    if not is_covariate or not (dataset.is_factor(column.name) or column.nunique() == 2):
        return None
    return column.iloc[dataset.levels(column).first_rows]


def bands_of(dataset: Dataset, column: pd.Series) -> tuple[pd.Series, list[str], Array] | None:
    """If a variable enters only through computed factors, as by `pd.cut`: a value in each band, its name, and each
    row's band."""
    name, labels = column.name, {}
    if dataset.sides_from(name) or name in dataset.offset_variables:
        return None
    for recipe in dataset.recipes:
        for code in recipe.uses.get(name, []):
            expression = recipe.expressions[code]
            is_factor = code in recipe.levels or expression.is_comparison
            if expression.column is not None or len(expression.columns) > 1 or not is_factor:
                return None
            labels[code] = np.asarray(recipe.value(code, column.to_frame()), dtype=object)
    if not labels:
        return None
    order = np.argsort(dataset.levels(column).codes, kind="stable")
    ordered = pd.DataFrame(labels).iloc[order]
    firsts, codes = ordered.drop_duplicates(), ordered.groupby(list(labels), sort=False, dropna=False).ngroup()
    names = [", ".join(map(str, band)) for band in firsts.to_numpy()]
    return column.iloc[firsts.index], names, codes.sort_index().to_numpy()


def chosen_values(dataset: Dataset, column: pd.Series, given: object) -> pd.Series:
    """One or several values that the user chose for a variable: finite numbers, or levels that it has."""
    name, array = column.name, np.array(given, dtype=object)
    values = array.ravel().tolist()
    if not values or array.ndim > 1 or len(set(values)) < len(values):
        raise ValueError(f"Choose one value of {name!r}, or a list of distinct ones, not {given!r}.")
    if is_numeric(column) and not dataset.codes_as_factor(name):
        numbers = as_floats(pd.Series(values), f"The chosen value of {name!r}")
        if not np.isfinite(numbers).all():
            raise ValueError(f"The chosen values of {name!r} must be finite, not {given!r}.")
        return pd.Series(values)
    levels = dataset.levels(column)
    indices = indices_among(levels.labels, pd.Index(values, tupleize_cols=False))
    if np.any(indices < 0):
        known = handful(levels.labels.tolist(), 10)
        raise ValueError(f"{name!r} has no level {values[np.argmin(indices)]!r}. It has {known}.")
    return column.iloc[levels.first_rows[indices]]


def term_variables(columns: Columns) -> dict[str, list[str]]:
    """The variables of each term. Those of a design that came as an array are its columns."""
    if (recipe := columns.recipe) is None:
        return {name: [name] for name in columns.names}
    terms = recipe.engine.terms(recipe.formula).items()
    found = {term: [name for code in codes for name in recipe.expressions[code].columns] for term, codes in terms}
    for smooth in columns.smooths:
        label = smooth.label if smooth.by is None else f"{smooth.label}:{smooth.by.name}"
        found[label] = [name for one in smooth.recipes for name in one.columns]
    return {term: list(dict.fromkeys(names)) for term, names in found.items()}


def _linked(terms: list[list[str]]) -> list[list[str]]:
    """The variables in sets, such that no term has variables of two sets."""
    sets = DisjointSet(name for term in terms for name in term)
    for term in terms:
        for name in term[1:]:
            sets.merge(term[0], name)
    return [sorted(one) for one in sets.subsets()]
