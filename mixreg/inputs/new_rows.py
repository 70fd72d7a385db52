"""The rows to predict for: from new frames or designs to a block, and back to the caller's labels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypedDict

import numpy as np
import pandas as pd

from ..fitting.rows import Block
from ..special.types import Array, Value
from .checks import check_sides
from .columns import aligned, as_frame, as_pandas, as_vector
from .dataset import FORMULA_OFFSET, Dataset, total_offset
from .predictors import Columns
from .types import Matrix, NewData, PerRow, Submodels


class RowKeywords(TypedDict, total=False):
    """What new rows may need besides their covariates. `predict` describes the keywords."""

    offset: PerRow | None
    exposure: PerRow | None
    submodels: Submodels | None


@dataclass(frozen=True)
class NewRows:
    """The complete rows among those asked about, and where they belong."""

    block: Block
    #: Which of the rows asked about are complete; None for all.
    complete: Array | None
    index: pd.Index | None

    def per_row(self, values: PerRow | None, what: str) -> Array | None:
        """A number or an array for the rows asked about, as an array for the complete ones."""
        if values is None:
            return None
        count = self.block.y.size if self.complete is None else self.complete.size
        array = as_vector(aligned(values, self.index, count, what), what)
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
    return NewRows(block, None, dataset.selection.labels if dataset.selection.labelled else None)


@dataclass(frozen=True)
class _Asked:
    """The rows asked about."""

    mean_design: Array
    index: pd.Index | None
    #: Their named columns, if they came so.
    frame: pd.DataFrame | None = None
    #: Whether they are the fit's own.
    own: bool = False

    @property
    def count(self) -> int:
        return self.mean_design.shape[1]

    @classmethod
    def read(cls, dataset: Dataset, given: NewData | None, transform: bool) -> _Asked:
        exog, mean = as_pandas(given), dataset.columns[0]
        if exog is None:
            labels = dataset.selection.labels if dataset.selection.labelled else None
            return cls(np.asarray(dataset.designs[0]), labels, own=True)
        if dataset.formula is not None and transform:
            frame = as_frame(_series_as_frame(exog, mean) if isinstance(exog, pd.Series) else exog)
            return cls(mean.design(frame), frame.index, frame)
        design = mean.from_matrix(exog, "exog")
        labelled = isinstance(exog, pd.Series | pd.DataFrame) and len(exog) == design.shape[1]
        return cls(design, exog.index if labelled else None)

    def submodel_design(self, dataset: Dataset, j: int, shape: str, given: str | Matrix | None) -> Array | None:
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
        return columns.design(self.frame)

    def side(self, dataset: Dataset, name: str, given: PerRow | None) -> Array | None:
        """The offset or the exposure: as given, or else from where the fit took it."""
        if given is None:
            given = dataset.sides.get(name) if self.own else dataset.side_columns.get(name)
        if isinstance(given, str):
            if self.frame is None or given not in self.frame.columns:
                raise ValueError(f"The new data lack the {name} column {given!r}. Add it, or pass {name}=.")
            given = self.frame[given]
        if given is not None:
            return as_vector(aligned(given, self.index, self.count, name), name)
        if name in dataset.sides:
            neutral = 1 if name == "exposure" else 0
            raise ValueError(
                f"The model was fitted with an {name}, so new rows need one: pass {name}=, with {neutral} for none."
            )
        return None

    def formula_offset(self, dataset: Dataset, given: RowKeywords) -> Array | None:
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


def new_rows(dataset: Dataset, shapes: list[str], exog: NewData | None, given: RowKeywords, transform: bool) -> NewRows:
    """The rows of `exog`, or those of the fit if it is None, with any side arrays replaced."""
    submodels = given.get("submodels") or {}
    if unknown := [key for key in submodels if key not in shapes]:
        raise ValueError(f"submodels has the key {unknown[0]!r}, but this model's shapes are {shapes}.")
    asked = _Asked.read(dataset, exog, transform)
    designs: list[Array | None] = [asked.mean_design]
    for j, shape in enumerate(shapes, start=1):
        designs.append(asked.submodel_design(dataset, j, shape, submodels.get(shape)))
    found = {
        "offset": asked.side(dataset, "offset", given.get("offset")),
        "exposure": asked.side(dataset, "exposure", given.get("exposure")),
        FORMULA_OFFSET: asked.formula_offset(dataset, given),
    }
    sides = {name: values for name, values in found.items() if values is not None}
    check_sides(sides, pd.RangeIndex(asked.count) if asked.index is None else asked.index)

    block = Block(np.zeros(asked.count), tuple(designs), total_offset(sides))
    complete = np.ones(asked.count, dtype=bool)
    for part in (*designs, block.offset):
        if part is not None:
            complete &= np.isfinite(np.atleast_2d(part)).all(axis=0)
    if complete.all():
        return NewRows(block, None, asked.index)
    return NewRows(block.take(complete), complete, asked.index)


def _series_as_frame(series: pd.Series, columns: Columns) -> pd.DataFrame:
    """A Series is a column if the formula uses its name, and otherwise one row."""
    is_column = columns.recipe is not None and series.name in columns.recipe.columns
    return series.to_frame() if is_column else series.to_frame().T.infer_objects()
