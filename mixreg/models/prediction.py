"""Rows to predict for, and the quantities that can be predicted."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..distributions.law import Law
from ..fitting.problem import Problem
from ..fitting.rows import Block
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


def _from_frame(columns: Columns, frame: pd.DataFrame) -> Array:
    recipe = columns.recipe
    assert recipe is not None
    if absent := [name for name in recipe.uses if name not in frame.columns]:
        raise ValueError(f"The new data lack the column{'s' * (len(absent) > 1)} {absent}, used in {recipe.formula!r}.")
    complete = frame[list(recipe.uses)].notna().all(axis=1).to_numpy()
    design = np.full((len(columns.names), len(frame)), np.nan)
    if columns.names and complete.any():
        names = list(recipe.spec.column_names)
        design[:, complete] = recipe.design(frame.loc[complete]).T[[names.index(name) for name in columns.names]]
    return design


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
        designs[0] = _from_frame(dataset.columns[0], frame)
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
            designs[j] = _from_frame(columns, frame)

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


def _quantiles(law: Law, q: Any, count: int) -> Array:
    levels = np.asarray(q, dtype=float)
    if levels.ndim > 1 or not np.all((levels >= 0) & (levels <= 1)):
        raise ValueError(f"q must be a level between 0 and 1, such as 0.99, or a list of them, not {q!r}.")
    values = np.column_stack([law.quantile(np.full(count, level)) for level in levels.ravel()])
    return values if levels.ndim else values[:, 0]


def predicted(problem: Problem, coefficients: Array, block: Block, which: str, q: Any = None) -> Value:
    """One quantity for each row of a block."""
    family = problem.family
    choices = ["mean", "linear", "variance", "quantile", *(parameter.name for parameter in family.parameters[1:])]
    if which not in choices:
        raise ValueError(f"which must be one of {choices}, not {which!r}.")
    if (which == "quantile") != (q is not None):
        raise ValueError("which='quantile' and q= go together, as in predict(which='quantile', q=0.99).")
    with np.errstate(all="ignore"):
        if which == "quantile":
            return _quantiles(problem.law(block, coefficients), q, block.y.size)
        if which in ("mean", "variance"):
            law = problem.law(block, coefficients)
            return law.mean() if which == "mean" else law.var()
        j = 0 if which == "linear" else family.index[which]
        value = family.limiting_predictors(problem.predictors(block, coefficients))[j]
        return value if which == "linear" else family.parameters[j].natural(value)
