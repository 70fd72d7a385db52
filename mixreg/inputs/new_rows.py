"""The rows to predict for: from new frames or designs to a block, and back to the caller's labels."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..fitting.problem import Problem
from ..fitting.rows import Block
from ..inference.quantities import Quantity
from ..special.types import Array, Value
from .checks import check_sides
from .columns import aligned, as_design, as_frame, as_pandas, as_vector
from .dataset import Columns, Dataset, total_offset


@dataclass(frozen=True)
class NewRows:
    """The complete rows among those asked about, and where they belong."""

    block: Block
    #: Which of the rows asked about are complete; None for all.
    complete: Array | None
    index: pd.Index | None

    def per_row(self, values: Any, what: str) -> Array | None:
        """A number or an array for the rows asked about, as an array for the complete ones."""
        if values is None:
            return None
        count = self.block.y.size if self.complete is None else self.complete.size
        values = as_vector(aligned(values, self.index, count, what), what)
        return values if self.complete is None else values[self.complete]

    def spread(self, values: Value) -> Array:
        """Values for the complete rows, with NaN for the others."""
        values = np.broadcast_to(values, (self.block.y.size, *np.shape(values)[1:])).astype(float)
        if self.complete is None:
            return values
        result = np.full((self.complete.size, *values.shape[1:]), np.nan)
        result[self.complete] = values
        return result

    def labelled(self, values: Value, columns: Any = None) -> Any:
        """`spread`, as pandas if the rows came as pandas."""
        values = self.spread(values)
        if self.index is None:
            return values
        return pd.Series(values, self.index) if values.ndim == 1 else pd.DataFrame(values, self.index, columns)


def fitted_rows(dataset: Dataset) -> NewRows:
    """The rows that the model was fitted to."""
    return NewRows(dataset.block(), None, dataset.selection.labels if dataset.selection.labelled else None)


def _from_array(columns: Columns, values: Any, what: str) -> Array:
    wanted = columns.names
    if isinstance(values, pd.Series) and len(wanted) > 1:
        values = values.to_frame().T
    if isinstance(values, pd.DataFrame):
        given = [str(name) for name in values.columns]
        if set(wanted) <= set(given):
            values = values.iloc[:, [given.index(name) for name in wanted]]
        elif any(name in wanted and wanted.index(name) != j for j, name in enumerate(given)):
            raise ValueError(f"{what} has the columns {given}, but the model's are {wanted}.")
    elif np.ndim(values) == 1 and len(wanted) > 1:
        values = np.reshape(values, (1, -1))
    design = as_design(values, what)[0]
    if len(design) != len(wanted):
        raise ValueError(f"{what} has {len(design)} columns, but the model has {len(wanted)}: {wanted}.")
    return design


def new_rows(
    dataset: Dataset,
    shapes: list[str],
    exog: Any,
    sides: Mapping[str, Any],
    submodels: Mapping[str, Any] | None,
    transform: bool = True,
) -> NewRows:
    """The rows of `exog`, or those of the fit if it is None, with any side arrays replaced."""
    sides = {name: values for name, values in sides.items() if values is not None}
    submodels = submodels or {}
    if unknown := [key for key in submodels if key not in shapes]:
        raise ValueError(f"submodels has the key {unknown[0]!r}, but this model's shapes are {shapes}.")
    if exog is None and not sides and not submodels:
        return fitted_rows(dataset)
    exog, frame = as_pandas(exog), None
    designs = list(dataset.designs)
    if exog is None:
        index, count = fitted_rows(dataset).index, dataset.y.size
        sides = {name: dataset.sides[name] for name in ("offset", "exposure") if name in dataset.sides} | sides
    elif dataset.formula is not None and transform:
        frame = as_frame(_series_as_frame(exog, dataset.columns[0]) if isinstance(exog, pd.Series) else exog)
        index, count = frame.index, len(frame)
        designs[0] = dataset.columns[0].design(frame)
    else:
        designs[0] = _from_array(dataset.columns[0], exog, "exog")
        count = np.asarray(designs[0]).shape[1]
        index = exog.index if isinstance(exog, pd.Series | pd.DataFrame) and len(exog) == count else None

    for j, shape in enumerate(shapes, start=1):
        columns, what = dataset.columns[j], f"submodels[{shape!r}]"
        if shape in submodels and designs[j] is not None:
            values = submodels[shape] if count == 1 else aligned(submodels[shape], index, count, what)
            designs[j] = _from_array(columns, values, what)
        elif designs[j] is not None and exog is not None:
            if frame is None or columns.recipe is None:
                raise ValueError(
                    f"{shape} has a submodel, so new rows need its design too: pass submodels={{{shape!r}: ...}}."
                )
            designs[j] = columns.design(frame)

    arrays = {}
    for name in ("offset", "exposure"):
        values = sides.get(name, dataset.side_columns.get(name))
        if isinstance(values, str):
            if frame is None or values not in frame.columns:
                raise ValueError(f"The new data lack the {name} column {values!r}. Add it, or pass {name}=.")
            values = frame[values]
        if values is not None:
            arrays[name] = as_vector(aligned(values, index, count, name), name)
        elif name in dataset.sides:
            raise ValueError(
                f"The model was fitted with an {name}, so new rows need one: pass {name}=, "
                f"with {int(name == 'exposure')} for none."
            )
    check_sides(arrays, pd.RangeIndex(count) if index is None else index)
    block = Block(np.zeros(count), tuple(designs), total_offset(arrays))
    complete = np.ones(count, dtype=bool)
    for part in (*designs, block.offset):
        if part is not None:
            complete &= np.isfinite(np.atleast_2d(part)).all(axis=0)
    return NewRows(block, None, index) if complete.all() else NewRows(block.take(complete), complete, index)


def _series_as_frame(series: pd.Series, columns: Columns) -> pd.DataFrame:
    """A Series is a column if the formula uses its name, and otherwise one row."""
    is_column = columns.recipe is not None and series.name in columns.recipe.uses
    return series.to_frame() if is_column else series.to_frame().T.infer_objects()


def predicted(problem: Problem, coefficients: Array, rows: NewRows, which: str, q: Any, u: Any) -> Array:
    """One quantity for each complete row; a column of it for each of several levels."""
    quantities = [Quantity(problem, which, level, rows.per_row(u, "u")) for level in (q if np.ndim(q) == 1 else [q])]
    values = np.column_stack([quantity.at(rows.block, coefficients) for quantity in quantities])
    return values if np.ndim(q) == 1 else values[:, 0]
