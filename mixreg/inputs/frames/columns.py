"""Turning the caller's columns, of whatever type, into plain arrays; and errors that point at rows."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from ...linalg.design import Design, from_cells
from ...special.types import Array
from .types import Data, Matrix, Vector

T = TypeVar("T")

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")


def is_dask(data: object) -> bool:
    """Whether `data` is a Dask collection."""
    return hasattr(type(data), "__dask_graph__")


def as_pandas(data: Any) -> Any:
    """A polars or Arrow table or column as pandas, with Arrow's dictionaries as categories; anything else as it is."""
    if is_dask(data):
        raise TypeError("Only from_formula and predict take a Dask frame. Pass column names, or compute() the rows.")
    if hasattr(data, "to_pandas") and not isinstance(data, pd.DataFrame | pd.Series):
        if type(data).__module__.startswith("polars"):  # its own conversion needs pyarrow
            if not hasattr(data, "columns"):
                numeric = data.dtype.is_numeric()
                return pd.Series(data.to_numpy() if numeric else data.to_list(), name=data.name or None)
            return pd.DataFrame({name: _polars_column(data[name]) for name in data.columns})
        return data.to_pandas()
    if isinstance(data, pd.Series) and _is_dictionary(data.dtype):
        return data.array.__arrow_array__().to_pandas().set_axis(data.index).rename(data.name)
    if isinstance(data, pd.DataFrame) and any(map(_is_dictionary, dtypes := data.dtypes.tolist())):
        data = data.copy(deep=False)
        for j in np.flatnonzero(list(map(_is_dictionary, dtypes))):
            data.isetitem(j, as_pandas(data.iloc[:, j]).array)
    return data


def _is_dictionary(dtype: object) -> bool:
    return isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "index_type")


def _polars_column(column: Any) -> Any:
    values = as_pandas(column)
    levels = getattr(column.dtype, "categories", None) if type(column.dtype).__name__ == "Enum" else None
    return values if levels is None else pd.Categorical(values, categories=list(levels))


def has_named_columns(data: object) -> bool:
    """Whether it is a frame, a dict of columns, or an array with fields."""
    return isinstance(data, pd.DataFrame | Mapping) or bool(getattr(getattr(data, "dtype", None), "names", None))


def as_frame(given: Data) -> pd.DataFrame:
    """Anything with named columns as a DataFrame."""
    data = as_pandas(given)
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping):
        return as_frame(pd.DataFrame(dict(data), [0] if all(np.ndim(x) == 0 for x in data.values()) else None))
    if has_named_columns(data):
        return pd.DataFrame(data)
    raise TypeError(f"A formula needs named columns, such as a DataFrame or a dict, not {type(data).__name__}.")


def snapshot(value: T) -> T:
    """An array, frame or container as it is now, safe from the caller's later edits; anything else as it is."""
    if isinstance(value, pd.DataFrame | pd.Series):
        copied = value.copy()  # copy-on-write would not guard against edits of an array that the frame was made from
        copied.index = value.index.copy(deep=True)
        return copied
    return copy.copy(value) if isinstance(value, np.ndarray | list | dict | set) else value


def is_numeric(column: pd.Series) -> bool:
    """Whether a column holds real numbers or booleans, under any dtype."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    if column.dtype == object:
        return pd.api.types.infer_dtype(column) in _NUMBERS
    return column.dtype.kind in "fiub" or str(column.dtype).startswith("decimal")


def stray_value(column: pd.Series) -> object:
    """A value that keeps a column from being numbers: the first that does not read as one, or else the first."""
    present = column.dropna()
    unreadable = present[pd.to_numeric(present.astype(str), errors="coerce").isna()]
    return next(iter(unreadable if len(unreadable) else present), None)


def text_note(frame: pd.DataFrame, names: Iterable[str]) -> str:
    """A sentence on the first of these columns that holds text, with the cell to blame; empty if none does."""
    for name in names:
        if frame[name].dtype.kind in "OU" and not is_numeric(frame[name]):
            return f"Column {name!r} is not numeric: it holds values such as {stray_value(frame[name])!r}."
    return ""


def as_floats(column: pd.Series, what: str) -> Array:
    """A column as float64, with NaN where it is missing. It may share memory with `column`."""
    if not is_numeric(column):
        example = stray_value(column)
        raise ValueError(
            f"{what} is not numeric: it has dtype {column.dtype} and holds values such as {example!r}. Convert "
            "it to numbers first, for instance with pd.to_numeric after removing any signs or separators."
        )
    if column.dtype == object:
        column = column.where(column.notna(), np.nan)
    return column.to_numpy(dtype=float, na_value=np.nan)


def as_vector(given: Vector, what: str) -> Array:
    """One number for each row, as float64."""
    values = as_pandas(given)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.Series):
        return as_floats(values, what)
    array = _unmasked(values)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"{what} must have one value for each row, but has shape {array.shape}.")
    return array.astype(float, copy=False) if array.dtype.kind in "fiub" else as_floats(pd.Series(array), what)


def _unmasked(values: Any) -> Array:
    return np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else np.asarray(values)


def as_design(given: Matrix, what: str) -> tuple[Design, list[str] | None]:
    """A fresh copy of a design matrix, transposed to columns × rows, with its names if it has any."""
    if sparse.issparse(given):
        return _sparse_design(given, what), None
    names = getattr(getattr(given, "design_info", None), "column_names", None)
    values = as_pandas(given)
    if isinstance(values, pd.Series):
        values = values.to_frame("x1" if values.name is None else values.name)
    if not isinstance(values, pd.DataFrame):
        array = _unmasked(values)
        if array.ndim not in (1, 2):
            raise ValueError(f"{what} must be a matrix with a row for each observation, but has shape {array.shape}.")
        array = array[:, None] if array.ndim == 1 else array
        if array.dtype.kind in "fiub":
            design = np.empty(array.shape[::-1])
            for start in range(0, len(array), 2048):  # a transpose in cache-sized pieces is several times faster
                design[:, start : start + 2048] = array[start : start + 2048].T
            return design, names
        return as_design(pd.DataFrame(array), what)[0], names
    design = np.empty(values.shape[::-1])
    for j, (name, column) in enumerate(values.items()):
        design[j] = as_floats(column, f"Column {name!r} of {what}")
    return design, [str(name) for name in values.columns]


def _sparse_design(given: Any, what: str) -> Design:
    if given.ndim != 2 or given.dtype.kind not in "fiub":
        raise ValueError(
            f"{what} must be a matrix of real numbers, but has shape {given.shape} and type {given.dtype}."
        )
    cells = sparse.csr_array(given, dtype=float, copy=True)
    cells.sum_duplicates()
    cells.eliminate_zeros()
    return from_cells(cells)


def aligned(given: object, index: pd.Index | None, count: int, what: str) -> Any:
    """Values in the order of the data's rows: by label if both have labels, else by position."""
    values = as_pandas(given)
    if values is None:
        return None
    if not sparse.issparse(values) and np.ndim(values) == 0:
        return np.full(count, values)
    if index is not None and isinstance(values, pd.Series | pd.DataFrame) and not values.index.equals(index):
        if not values.index.is_unique or not index.isin(values.index).all():
            raise ValueError(
                f"The index of {what} does not match the data's. Give it the same index, or pass an array to "
                "match rows by position."
            )
        return values.loc[index]
    length = values.shape[0] if sparse.issparse(values) else len(values)
    if length != count:
        raise ValueError(f"{what} has {length:,} rows, but the data have {count:,}.")
    return values


def some_rows(mask: Array, labels: pd.Index | Array) -> str:
    """'3 rows (2, 5, 9)': how many rows a mask picks, and the labels of the first few."""
    indices = np.flatnonzero(mask)
    shown = ", ".join(repr(label) for label in pd.Index(labels[indices[:5]]).tolist())
    if indices.size > 5:
        shown += ", ..."
    return f"{count_of_rows(indices.size)} ({shown})"


def count_of_rows(count: int) -> str:
    """'1 row', or '2,000 rows'."""
    return "1 row" if count == 1 else f"{count:,} rows"
