"""The rows to predict for: from new frames or designs to a block, and back to the caller's labels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypedDict

import numpy as np
import pandas as pd

from ..families.base import Family
from ..fitting.design import Design, finite_rows
from ..fitting.rows import Block
from ..special.types import Array, Value
from .checks import check_sides
from .columns import aligned, as_frame, as_pandas, as_vector, has_named_columns
from .dataset import FORMULA_OFFSET, Dataset, total_offset
from .predictors import Columns
from .types import Matrix, NewData, PerRow, Submodels
from .weights import NO_LAW_OF_AVERAGES


class RowKeywords(TypedDict, total=False):
    """What new rows may need besides their covariates. `predict` describes the keywords."""

    offset: PerRow | None
    exposure: PerRow | None
    var_weights: PerRow | None
    submodels: Submodels | None
    random: str


def _no_column(name: str) -> pd.Series:
    raise ValueError(f"A design has no column {name!r} to look up. Pass the values themselves.")


def _column_of(frame: pd.DataFrame, name: str) -> pd.Series:
    if name not in frame.columns:
        raise ValueError(f"The new data lack the column {name!r}. Add it, or pass the values themselves.")
    return frame[name]


@dataclass(frozen=True)
class NewRows:
    """The complete rows among those asked about, and where they belong."""

    block: Block
    #: Which of the rows asked about are complete; None for all.
    complete: Array | None
    index: pd.Index | None
    #: Gives any column of the rows asked about, by name.
    column: Callable[[str], pd.Series] = _no_column

    @property
    def count(self) -> int:
        """How many rows were asked about, complete or not."""
        return self.block.y.size if self.complete is None else self.complete.size

    def has_column(self, name: str) -> bool:
        try:
            self.column(name)
        except ValueError:
            return False
        return True

    def per_row(self, values: PerRow, what: str) -> Array:
        """A number, an array or a column's name for the rows asked about, as an array for the complete ones."""
        if isinstance(values, str):
            values = self.column(values).to_numpy()
        array = as_vector(aligned(values, self.index, self.count, what), what)
        return array if self.complete is None else array[self.complete]

    def spread(self, values: Value) -> Array:
        """Values for the complete rows, with NaN for the others."""
        values = np.broadcast_to(values, (self.block.y.size, *np.shape(values)[1:])).astype(float)
        if self.complete is None:
            return values
        result = np.full((self.complete.size, *values.shape[1:]), np.nan)
        result[self.complete] = values
        return result

    def labelled(self, values: Value, columns: Sequence[float] | None = None) -> Array | pd.Series | pd.DataFrame:
        """`spread`, as pandas if the rows came as pandas."""
        values = self.spread(values)
        if self.index is None:
            return values
        return pd.Series(values, self.index) if values.ndim == 1 else pd.DataFrame(values, self.index, columns)


def fitted_rows(dataset: Dataset, block: Block) -> NewRows:
    """The rows that the model was fitted to."""
    return NewRows(block, None, dataset.selection.own_labels, dataset.column)


@dataclass(frozen=True)
class AskedRows:
    """The rows asked about."""

    mean_design: Design
    index: pd.Index | None
    #: Their named columns, if they came so.
    frame: pd.DataFrame | None = None
    #: Whether they are the fit's own.
    own: bool = False

    @property
    def count(self) -> int:
        return self.mean_design.shape[1]

    @classmethod
    def read(cls, dataset: Dataset, given: NewData | None, transform: bool) -> AskedRows:
        exog, mean = as_pandas(given), dataset.columns[0]
        if exog is None:
            return cls(dataset.block().design(0), dataset.selection.own_labels, own=True)
        if dataset.formula is not None and transform:
            frame = as_frame(_series_as_frame(exog, mean) if isinstance(exog, pd.Series) else exog)
            return cls(mean.compact_design(frame), frame.index, frame)
        design = mean.from_matrix(exog, "exog")
        labelled = isinstance(exog, pd.Series | pd.DataFrame) and len(exog) == design.shape[1]
        return cls(design, exog.index if labelled else None)

    def per_row(self, given: PerRow, name: str) -> Array:
        """A side array, from a number, an array or the name of a column."""
        if isinstance(given, str):
            if self.frame is None or given not in self.frame.columns:
                raise ValueError(f"The new data lack the {name} column {given!r}. Add it, or pass {name}=.")
            given = self.frame[given]
        return as_vector(aligned(given, self.index, self.count, name), name)

    def designs(self, dataset: Dataset, family: Family, given: RowKeywords) -> tuple[Design | None, ...]:
        """The design of every predictor."""
        shapes = family.shape_names
        submodels = given.get("submodels") or {}
        if unknown := [key for key in submodels if key not in shapes]:
            raise ValueError(f"submodels has the key {unknown[0]!r}, but this model's shapes are {shapes}.")
        others = [self._submodel_design(dataset, j + 1, name, submodels.get(name)) for j, name in enumerate(shapes)]
        return self.mean_design, *others

    def offsets(self, dataset: Dataset, given: RowKeywords) -> dict[str, Array]:
        """The side arrays that add to the mean's predictor."""
        found = {
            "offset": self._side(dataset, "offset", given.get("offset")),
            "exposure": self._side(dataset, "exposure", given.get("exposure")),
            FORMULA_OFFSET: self._formula_offset(dataset, given),
        }
        return {name: values for name, values in found.items() if values is not None}

    def var_weights(self, dataset: Dataset, given: PerRow | None) -> Array | None:
        """How many values each response is to be the average of: by default 1, but the fit's rows keep their own."""
        if "var_weights" not in dataset.sides:
            if given is not None:
                raise ValueError(NO_LAW_OF_AVERAGES)
            return None
        if given is None:
            return dataset.sides["var_weights"] if self.own else np.ones(self.count)
        counts = self.per_row(dataset.column(given) if self.own and isinstance(given, str) else given, "var_weights")
        if np.any(counts <= 0):
            raise ValueError("var_weights must be positive, since an average of no values has no law.")
        return counts

    def effects(self, dataset: Dataset, random: str) -> tuple[Array | None, Array | None]:
        """The rows' `members` and `effect_design`, as far as `random` needs them. A row with no level gets NaN.

        "present", for posteriors, is "fitted" in each grouping whose columns the rows have, and "zero" in the others.
        """
        if not dataset.groupings or random == "zero":
            return None, None
        if self.own:
            return dataset.members, dataset.effect_design
        frame = pd.DataFrame(index=range(self.count)) if self.frame is None else self.frame
        way_out = "Pass random='average' for the average over all groups, or random='zero' for an effect of 0."
        if random == "present":
            way_out = "Leave the column out to predict for a typical group."
        members, designs = [], []
        for grouping in dataset.groupings:
            if random == "present" and not set(grouping.label_columns) <= set(frame.columns):
                members.append(np.zeros(self.count, int))
                designs.append(np.zeros((len(grouping.names), self.count)))
            else:
                members.append(grouping.companions(frame) if random == "average" else grouping.members(frame, way_out))
                designs.append(np.where(members[-1] < 0, np.nan, grouping.design(frame)))
        return np.maximum(members, 0), np.vstack(designs)

    def _submodel_design(self, dataset: Dataset, j: int, shape: str, given: str | Matrix | None) -> Design | None:
        columns, what = dataset.columns[j], f"submodels[{shape!r}]"
        if dataset.designs[j] is None:
            return None
        if given is not None:
            return columns.from_matrix(given if self.count == 1 else aligned(given, self.index, self.count, what), what)
        if self.own:
            return dataset.designs[j]
        if self.frame is None or columns.recipe is None:
            raise ValueError(
                f"{shape} has a submodel, so new rows need its design too: pass submodels={{{shape!r}: ...}}."
            )
        return columns.compact_design(self.frame)

    def _side(self, dataset: Dataset, name: str, given: PerRow | None) -> Array | None:
        """The offset or the exposure: as given, or else from where the fit took it."""
        if given is None:
            given = dataset.sides.get(name) if self.own else dataset.side_columns.get(name)
        if given is not None:
            return self.per_row(given, name)
        if name in dataset.sides:
            neutral = 1 if name == "exposure" else 0
            raise ValueError(
                f"The model was fitted with an {name}, so new rows need one: pass {name}=, with {neutral} for none."
            )
        return None

    def _formula_offset(self, dataset: Dataset, given: RowKeywords) -> Array | None:
        """The sum of the formula's offset() terms. A design cannot give it, so there `offset=` must include it."""
        if dataset.offset is None:
            return None
        passed = [name for name in ("offset", "exposure") if given.get(name) is not None]
        if self.frame is None and not self.own:
            if "offset" not in passed:
                raise ValueError("The formula has an offset(), which a design does not hold. Pass it as offset=.")
            return None
        if extra := [name for name in passed if name not in dataset.sides]:
            raise ValueError(
                f"The formula has its own offset(), to which {extra[0]}= would be added. To predict at another "
                "offset, change its columns in the new rows."
            )
        return dataset.sides[FORMULA_OFFSET] if self.frame is None else dataset.offset.design(self.frame)[0]


def new_rows(dataset: Dataset, family: Family, exog: NewData | None, given: RowKeywords, transform: bool) -> NewRows:
    """The rows of `exog`, or those of the fit if it is None, with any side arrays replaced."""
    asked = AskedRows.read(dataset, exog, transform)
    designs, sides = asked.designs(dataset, family, given), asked.offsets(dataset, given)
    check_sides(sides, pd.RangeIndex(asked.count) if asked.index is None else asked.index)
    counts = asked.var_weights(dataset, given.get("var_weights"))
    members, columns = asked.effects(dataset, given.get("random", "fitted"))
    block = Block(
        np.zeros(asked.count), designs, total_offset(sides), var_weights=counts, members=members, effect_design=columns
    )
    complete = np.ones(asked.count, dtype=bool)
    for part in (*designs, block.offset, counts, columns):
        if part is not None:
            complete &= finite_rows(part)
    rows = NewRows(block, None, asked.index) if complete.all() else NewRows(block.take(complete), complete, asked.index)
    if asked.frame is not None:
        return replace(rows, column=partial(_column_of, asked.frame))
    return replace(rows, column=dataset.column) if asked.own else rows


def holds_variables(dataset: Dataset, exog: NewData | None) -> bool:
    """Whether some rows hold the variables of the mean's formula, and are not its design with labelled columns."""
    exog, mean = as_pandas(exog), dataset.columns[0]
    if dataset.formula is None or not has_named_columns(exog):
        return False
    frame = as_frame(exog)
    if set(mean.names) <= set(frame.columns):
        return set(mean.names) <= set(mean.variables)
    if frame.shape[1] != len(mean.names):
        return True
    has_intercept = "Intercept" in mean.names and (frame.iloc[:, mean.names.index("Intercept")] == 1).all()
    if has_intercept and frame.columns[mean.names.index("Intercept")] not in mean.variables:
        return False
    return set(mean.variables) <= set(frame.columns)


def _series_as_frame(series: pd.Series, columns: Columns) -> pd.DataFrame:
    """A Series is a column if the formula uses its name, and otherwise one row."""
    is_column = series.name in columns.variables
    return series.to_frame() if is_column else series.to_frame().T.infer_objects()
