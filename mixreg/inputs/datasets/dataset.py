"""A model's own copy of its data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...fitting.problems.rows import Block
from ...linalg.design import CodedDesign, Design, doubtful_columns, some_rows
from ...special.types import Array, Value
from ..designs.groupings import Grouping
from ..designs.predictors import Columns
from ..formulas.levels import Levels, crossed, levels_of
from ..formulas.recipes import Recipe
from ..frames.columns import is_numeric
from ..frames.selection import Selection
from ..frames.sides import LOWER, SIDES, UPPER, WEIGHTS, block_fields, sides_that_are

_OBSERVATION = "censoring", LOWER, UPPER


class FormulaOffset(NamedTuple):
    """The offset() terms in the formula of one predictor."""

    #: The side array that holds their sum.
    side: str
    predictor: int
    #: How to compute it.
    columns: Columns


@dataclass(frozen=True)
class Dataset:
    """A model's own copy of its data. Designs are columns × rows, and None is an intercept alone."""

    response: str
    y: Array
    designs: tuple[Design | None, ...]
    columns: tuple[Columns, ...]
    #: The side arrays: the offset, the exposure and whatever else has one value a row, where given.
    sides: dict[str, Array]
    selection: Selection
    #: The column that each side array came from, where it was given by name.
    side_columns: dict[str, str] = field(default_factory=dict)
    #: The one number that each side array came from, where it was given so.
    side_numbers: dict[str, float] = field(default_factory=dict)
    formula: str | None = None
    #: How to compute the response, if it is not a column as it stands. Two columns are successes and failures.
    computed_response: Columns | None = None
    offsets: tuple[FormulaOffset, ...] = ()
    #: The columns that the formulas use.
    frame: pd.DataFrame | None = None
    #: All of the caller's frame, of pandas or Dask, in which `fit` can look up clusters by name.
    source: pd.DataFrame | None = None
    #: For rows that are not held here, sums by which to tell them from others.
    fingerprint: Array | None = None
    #: The random effects, and their parts of a `Block`.
    groupings: tuple[Grouping, ...] = ()
    members: Array | None = None
    effect_design: Array | None = None
    effect_cells: Array | None = None

    @property
    def recipes(self) -> list[Recipe]:
        """Those of the predictors that came from formulas, of their smooths, and of the random effects' columns."""
        return [recipe for columns in self.columns for recipe in columns.recipes] + self._effect_recipes

    @property
    def _effect_recipes(self) -> list[Recipe]:
        return [recipe for grouping in self.groupings for recipe in grouping.column_recipes]

    @property
    def indirect_variables(self) -> list[str]:
        """The covariates that act through a smooth or a random slope, and so through no one coefficient."""
        recipes = [recipe for columns in self.columns for smooth in columns.smooths for recipe in smooth.recipes]
        return [name for recipe in recipes + self._effect_recipes for name in recipe.columns]

    @property
    def offset_variables(self) -> list[str]:
        """The columns that the formulas' offset() terms use."""
        return [name for one in self.offsets for name in one.columns.variables]

    @property
    def used_columns(self) -> list[str]:
        """The columns from which rows to predict for may take something, besides their groups."""
        of_trials = [] if self.computed_response is None else self.computed_response.variables
        of_recipes = [name for recipe in self.recipes for name in recipe.columns]
        return [*of_recipes, *self.offset_variables, *self.side_columns.values(), *of_trials]

    @property
    def is_of_averages(self) -> bool:
        """Whether the user gave `var_weights` other than 1. A family that needs them has them in any case."""
        return "var_weights" in self.sides and self.side_numbers.get("var_weights") != 1

    @property
    def is_partly_seen(self) -> bool:
        """Whether the responses are censored or truncated."""
        return any(name in self.sides for name in _OBSERVATION)

    @property
    def label_columns(self) -> list[str]:
        """The columns that give the rows' groups."""
        return [name for grouping in self.groupings for name in grouping.label_columns]

    def has_rows_of(self, other: Dataset) -> bool:
        """Whether two datasets hold the same responses, in the same order, seen alike and as often."""
        if self.fingerprint is not None or other.fingerprint is not None:
            one, another = (np.empty(0) if x is None else x for x in (self.fingerprint, other.fingerprint))
            return one.shape == another.shape and bool(np.allclose(one, another, rtol=1e-12, atol=0))
        seen = all(np.array_equal(self.sides.get(name, 0), other.sides.get(name, 0)) for name in _OBSERVATION)
        if not (seen and np.array_equal(self.y, other.y)):
            return False
        # A law of counts with no trials can be held against one that has them, since both give P(Y = y).
        shared = [name for name in sides_that_are("known") if name in self.sides and name in other.sides]
        return all(
            np.allclose(self._weights(name), other._weights(name), rtol=1e-12, atol=0) for name in (*WEIGHTS, *shared)
        )

    def _weights(self, name: str) -> Array:
        weights = self.sides.get(name, np.ones(1))
        return weights / weights.mean() if name == "sampling_weights" else weights

    def column(self, name: str) -> pd.Series:
        """Any column of the caller's frame, on the rows in use."""
        if self.source is not None and name in self.source.columns:
            return self.selection.pick(self.source[name], repr(name))
        for known in (self.frame, self.covariates()):
            if known is not None and name in known.columns:
                return known[name]
        hint = " A saved fit keeps only those that it used: pass its values." if self.source is None else ""
        raise ValueError(f"The data have no column {name!r}.{hint}")

    def covariates(self) -> pd.DataFrame:
        """What the designs were made from: columns of the frame, or of the designs that came as arrays."""
        found: dict[str, object] = {}
        for design, columns in zip(self.designs, self.columns, strict=True):
            if columns.recipe is not None and self.frame is not None:
                found |= {name: self.frame[name].array for name in columns.variables}
            elif design is not None:
                for name, values in zip(columns.names, np.asarray(design), strict=True):
                    found.setdefault(name, values)
        if self.frame is not None:
            found |= {name: self.frame[name].array for name in self.indirect_variables}
        return pd.DataFrame(found, self.selection.labels, copy=False)

    def variables(self) -> pd.DataFrame:
        """`covariates`, and the columns that make the sides which new rows need, such as the exposure."""
        found = {name: self.sides[side] for side, name in self.side_columns.items() if SIDES[side].role == "needed"}
        if self.frame is not None:
            found |= {name: self.frame[name].array for name in self.offset_variables}
        covariates = self.covariates()
        return covariates.assign(**{name: x for name, x in found.items() if name not in covariates})

    def codes_as_factor(self, name: str) -> bool:
        """Whether a formula takes a column as a factor: in a term, or as the `by` of a smooth."""
        by_factors = [x.by for columns in self.columns for x in columns.smooths if x.by is not None]
        is_by = any(one.column == name for factor in by_factors for one in factor.recipe.expressions.values())
        return is_by or any(recipe.codes_as_factor(name) for recipe in self.recipes)

    def is_factor(self, name: str) -> bool:
        """Whether a covariate has levels, with nothing between them."""
        column = self.covariates()[name]
        return self.codes_as_factor(name) or not is_numeric(column) or bool(column.astype(float).isin((0, 1)).all())

    def levels(self, column: pd.Series) -> Levels:
        """The levels of any column, in the order that the model's formulas give to a variable of its name."""
        groupings = [factor.recipe for grouping in self.groupings for factor in grouping.factors]
        return levels_of(column, self.recipes + groupings)

    def cells(self, columns: pd.DataFrame) -> Levels:
        """The combinations of the `levels` of some columns that occur."""
        return crossed([self.levels(column) for _, column in columns.items()])

    def sides_from(self, name: str) -> list[str]:
        """Which of the sides that new rows need, such as the exposure, were given as this column."""
        return [side for side in sides_that_are("needed") if self.side_columns.get(side) == name]

    def blank_rows(self, count: int, sides: Mapping[str, Value]) -> Dataset:
        """So many rows to predict for, whose designs are still to be made. An optional side is neutral unless given."""
        neutral = {name: SIDES[name].neutral for name in sides_that_are("optional") if name in self.sides}
        return replace(
            self.emptied(),
            y=np.zeros(count),
            sides={name: np.full(count, values, float) for name, values in {**neutral, **sides}.items()},
            selection=Selection(pd.RangeIndex(count), labelled=False),
        )

    def emptied(self) -> Dataset:
        """The description of the data, without any row."""
        return replace(
            self,
            y=np.empty(0),
            designs=tuple(None if x is None else np.empty((len(x), 0)) for x in self.designs),
            sides={name: np.empty(0) for name in self.sides},
            selection=replace(self.selection, given=pd.RangeIndex(0), kept=None),
            frame=None,
            source=None,
            members=None,
            effect_design=None,
            effect_cells=None,
        )

    def without_gaps(self, missing: str) -> Dataset:
        """Without the rows where an array has a NaN, whether the caller gave it or a formula made it."""
        arrays = [(f"The response {self.response!r}", self.y), *self.sides.items()]
        for design, columns in zip(self.designs, self.columns, strict=True):
            arrays += [(f"Column {columns.names[j]!r}", values) for j, values in doubtful_columns(design)]
        if self.effect_design is not None:
            arrays.append(("A random effect's grouping or column", self.effect_design.sum(axis=0)))
        gaps: dict[str, Array] = {}
        for name, values in arrays:  # two designs can have columns of one name
            if (gap := np.isnan(values)).any():
                gaps[name] = gap | gaps.get(name, False)
        selection, here = self.selection.without(gaps, missing, self._informative())
        return self if here.kept is None else self.taken(here.kept, selection)

    def _informative(self) -> Array | None:
        """Which rows have no weight of 0, and are not 0 successes in 0 trials; None for all."""
        rows = counted(self.sides)
        if "trials" not in self.sides:
            return rows
        return ((self.sides["trials"] != 0) | (np.abs(self.y) > 0)) & (True if rows is None else rows)

    def with_known(self, defaults: Mapping[str, float]) -> Dataset:
        """With these values for whatever known data were not given."""
        absent = {name: value for name, value in defaults.items() if name not in self.sides}
        filled = {name: np.full(self.y.size, value) for name, value in absent.items()}
        return replace(self, sides=self.sides | filled, side_numbers=self.side_numbers | absent)

    def taken(self, kept: Array, selection: Selection) -> Dataset:
        """The rows at the positions `kept`, which are that `selection` of the caller's."""
        return replace(
            self,
            y=self.y[kept],
            designs=tuple(None if x is None else _kept_rows(x, kept) for x in self.designs),
            sides={name: values[kept] for name, values in self.sides.items()},
            selection=selection,
            frame=None if self.frame is None else self.frame.iloc[kept],
            members=None if self.members is None else self.members[:, kept],
            effect_design=None if self.effect_design is None else self.effect_design[:, kept],
            effect_cells=None if self.effect_cells is None else self.effect_cells[..., kept],
        )

    def without_empty_levels(self) -> Dataset:
        """Without the levels of a grouping that have lost all their rows."""
        if self.members is None:
            return self
        groupings, members = [], []
        for grouping, codes in zip(self.groupings, self.members, strict=True):
            assert grouping.levels is not None
            is_used = np.bincount(codes, minlength=len(grouping.levels)) > 0
            groupings.append(replace(grouping, levels=grouping.levels[is_used]))
            members.append((np.cumsum(is_used) - 1)[codes])
        return replace(self, groupings=tuple(groupings), members=np.array(members))

    def block(self) -> Block:
        """The rows as they were read. `Weighting.block` makes them ready for the likelihood."""
        fields = block_fields(self.sides)
        indices = {"offset": 0} | {one.side: one.predictor for one in self.offsets}
        offsets = {j: fields.pop(name) for name, j in indices.items() if name in fields}
        fields |= {} if self.effect_cells is None else {"cells": self.effect_cells}
        return Block(self.y, self.designs, offsets, members=self.members, effect_design=self.effect_design, **fields)


def counted(sides: Mapping[str, Array]) -> Array | None:
    """Which rows have no weight of 0; None if there are no weights."""
    weights = [sides[name] for name in WEIGHTS if name in sides]
    return np.all(np.array(weights) != 0, axis=0) if weights else None


def _kept_rows(design: Design, kept: Array) -> Design:
    taken = some_rows(design, kept)
    return taken.without_empty_cells() if isinstance(taken, CodedDesign) else np.ascontiguousarray(taken)
