"""The objects of pandas as plain arrays and descriptions, since one pandas does not read the pickles of another.

A description can hold further objects of pandas, as a series holds its index. Those are described in their turn.
"""

import datetime
from contextlib import suppress
from importlib.util import find_spec

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray, ExtensionDtype

from .formats import State

_MASKED = pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray
_SCALARS = pd.Timestamp, pd.Timedelta, pd.Period, pd.Interval, type(pd.NA), type(pd.NaT)
#: What `described` takes.
TYPES = pd.DataFrame, pd.Series, pd.Index, ExtensionArray, ExtensionDtype, *_SCALARS


def described(value: object) -> State | None:
    """None for what another package has derived from pandas, which is then pickled in its own way."""
    if type(value).__module__.partition(".")[0] != "pandas":
        return None
    if isinstance(value, ExtensionArray):
        return _described_array(value)
    if isinstance(value, ExtensionDtype):
        return _described_dtype(value)
    if isinstance(value, _SCALARS):
        return _described_scalar(value)
    return _described_container(value)


def rebuilt(state: State) -> object:
    """The inverse of `described`."""
    rebuild = {"container": _container, "array": _array, "dtype": _dtype, "scalar": _scalar}[state["is"][0]]
    return rebuild(state["is"][1], state)


# Frames, series and indexes


def _values(column: pd.Series | pd.Index) -> np.ndarray | ExtensionArray:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _described_container(value: pd.DataFrame | pd.Series | pd.Index) -> State:
    if isinstance(value, pd.DataFrame):
        values = [_values(column) for _, column in value.items()]
        kind, parts = "frame", {"values": values, "index": value.index, "columns": value.columns, "attrs": value.attrs}
    elif isinstance(value, pd.Series):
        kind = "series"
        parts = {"values": _values(value), "index": value.index, "name": value.name, "attrs": value.attrs}
    elif isinstance(value, pd.RangeIndex):
        kind, parts = "range", {"start": value.start, "stop": value.stop, "step": value.step, "name": value.name}
    elif isinstance(value, pd.MultiIndex):
        kind, parts = "levels", {"levels": list(value.levels), "codes": list(value.codes), "names": list(value.names)}
    else:
        has_step = isinstance(value, pd.DatetimeIndex | pd.TimedeltaIndex)
        kind = "index"
        parts = {"values": _values(value), "name": value.name, "freq": value.freqstr if has_step else None}
    return {"is": ("container", kind)} | parts


def _container(kind: str, state: State) -> pd.DataFrame | pd.Series | pd.Index:
    """Each dtype is given, or pandas 3 would turn a column of objects into one of text."""
    if kind == "range":
        return pd.RangeIndex(state["start"], state["stop"], state["step"], name=state["name"])
    if kind == "levels":
        return pd.MultiIndex(state["levels"], state["codes"], names=state["names"])
    values = state["values"]
    if kind == "index":
        index = pd.Index(values, dtype=values.dtype, name=state["name"], tupleize_cols=False)
        if state["freq"] is not None:
            with suppress(ValueError):  # the name of a custom calendar does not give its holidays
                index.freq = state["freq"]
        return index
    if kind == "series":
        table = pd.Series(values, dtype=values.dtype, name=state["name"])
    else:
        columns = {j: pd.Series(column, dtype=column.dtype) for j, column in enumerate(values)}
        table = pd.DataFrame(columns, pd.RangeIndex(len(state["index"])))
        table.columns = state["columns"]
    table.index = state["index"]
    table.attrs = state["attrs"]
    return table


# Arrays


def _described_array(array: ExtensionArray) -> State:
    dtype = array.dtype
    parts: State
    if isinstance(array, pd.Categorical):
        kind, parts = "categorical", {"codes": array.codes, "dtype": dtype}
    elif isinstance(dtype, pd.StringDtype):
        codes, labels = array.factorize()
        codes = codes.astype(np.min_scalar_type(-len(labels) - 1))
        kind, parts = "text", {"codes": codes, "labels": list(labels), "dtype": dtype}
    elif isinstance(array, _MASKED):
        values = array.to_numpy(dtype.numpy_dtype, na_value=dtype.numpy_dtype.type(0))
        kind, parts = "nullable", {"values": values, "missing": array.isna(), "dtype": dtype}
    elif isinstance(dtype, pd.DatetimeTZDtype):
        kind, parts = "zoned times", {"utc": array.tz_convert(None).to_numpy(), "zone": _zone(dtype.tz)}
    elif isinstance(dtype, pd.PeriodDtype):
        kind, parts = "periods", {"ordinals": array.asi8, "dtype": dtype}
    elif isinstance(dtype, pd.IntervalDtype):
        kind, parts = "intervals", {"left": array.left, "right": array.right, "closed": array.closed}
    elif isinstance(dtype, pd.ArrowDtype):
        kind, parts = "values", {"values": array.__arrow_array__().to_pylist(), "dtype": dtype}
    elif isinstance(dtype, pd.SparseDtype):
        kind, parts = "values", {"values": array.to_dense(), "dtype": dtype}
    else:
        values = array.to_numpy()
        kind, parts = "values", {"values": values, "dtype": values.dtype}
    return {"is": ("array", kind)} | parts


def _array(kind: str, state: State) -> np.ndarray | ExtensionArray:
    if kind == "categorical":
        return pd.Categorical.from_codes(state["codes"], dtype=state["dtype"])
    if kind == "text":
        values = np.array([*state["labels"], np.nan], dtype=object)[state["codes"]]  # a missing value's code is -1
        return values if isinstance(state["dtype"], np.dtype) else pd.array(values, state["dtype"])
    if kind == "nullable":
        return state["dtype"].construct_array_type()(state["values"], state["missing"])
    if kind == "zoned times":
        return pd.array(state["utc"]).tz_localize("UTC").tz_convert(state["zone"])
    if kind == "periods":
        return pd.arrays.PeriodArray(state["ordinals"], dtype=state["dtype"])
    if kind == "intervals":
        return pd.arrays.IntervalArray.from_arrays(state["left"], state["right"], state["closed"])
    return pd.array(state["values"], state["dtype"])


# Types


def _zone(zone: datetime.tzinfo | None) -> str | datetime.tzinfo | None:
    """A zone by its name, since pandas 2 takes its zones from pytz, which pandas 3 does not install."""
    if zone is None or not type(zone).__module__.startswith(("pytz", "zoneinfo")):
        return zone
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    offset = zone.utcoffset(None)
    return name or (zone if offset is None else datetime.timezone(offset))


def _described_dtype(dtype: ExtensionDtype) -> State:
    parts: State
    if isinstance(dtype, pd.CategoricalDtype):
        kind, parts = "categorical", {"categories": dtype.categories, "ordered": dtype.ordered}
    elif isinstance(dtype, pd.StringDtype) and dtype.na_value is pd.NA:
        kind, parts = "nullable text", {"storage": dtype.storage}
    elif isinstance(dtype, pd.StringDtype):
        kind, parts = "text", {}
    elif isinstance(dtype, pd.DatetimeTZDtype):
        kind, parts = "zoned times", {"unit": dtype.unit, "zone": _zone(dtype.tz)}
    elif isinstance(dtype, pd.IntervalDtype):
        kind, parts = "intervals", {"ends": dtype.subtype, "closed": dtype.closed}
    elif isinstance(dtype, pd.SparseDtype):
        kind, parts = "sparse", {"values": dtype.subtype, "fill": dtype.fill_value}
    elif isinstance(dtype, pd.ArrowDtype):
        import pyarrow

        schema = pyarrow.schema([("values", dtype.pyarrow_dtype)])  # its bytes are in Arrow's own lasting format
        kind, parts = "Arrow", {"schema": schema.serialize().to_pybytes()}
    else:
        kind, parts = "named", {"name": dtype.name}
    return {"is": ("dtype", kind)} | parts


def _dtype(kind: str, state: State) -> np.dtype | ExtensionDtype:
    if kind == "categorical":
        return pd.CategoricalDtype(state["categories"], state["ordered"])
    if kind == "nullable text":
        return pd.StringDtype(state["storage"] if find_spec("pyarrow") else "python")
    if kind == "text":
        return pd.Index(["text"]).dtype  # whatever this pandas gives to text: `object` in pandas 2
    if kind == "zoned times":
        return pd.DatetimeTZDtype(state["unit"], state["zone"])
    if kind == "intervals":
        return pd.IntervalDtype(state["ends"], state["closed"])
    if kind == "sparse":
        return pd.SparseDtype(state["values"], state["fill"])
    if kind == "Arrow":
        import pyarrow

        return pd.ArrowDtype(pyarrow.ipc.read_schema(pyarrow.py_buffer(state["schema"])).types[0])
    return pd.api.types.pandas_dtype(state["name"])


# Single values


def _described_scalar(value: object) -> State:
    parts: State
    if isinstance(value, pd.Timestamp):
        kind, parts = "time", {"value": value.to_datetime64(), "zone": _zone(value.tz)}
    elif isinstance(value, pd.Timedelta):
        kind, parts = "duration", {"value": value.to_timedelta64()}
    elif isinstance(value, pd.Period):
        kind, parts = "period", {"ordinal": value.ordinal, "freq": value.freqstr}
    elif isinstance(value, pd.Interval):
        kind, parts = "interval", {"left": value.left, "right": value.right, "closed": value.closed}
    else:
        kind, parts = "NA" if value is pd.NA else "NaT", {}
    return {"is": ("scalar", kind)} | parts


def _scalar(kind: str, state: State) -> object:
    if kind == "time":
        time = pd.Timestamp(state["value"])
        return time if state["zone"] is None else time.tz_localize("UTC").tz_convert(state["zone"])
    if kind == "duration":
        return pd.Timedelta(state["value"])
    if kind == "period":
        return pd.Period(ordinal=state["ordinal"], freq=state["freq"])
    if kind == "interval":
        return pd.Interval(state["left"], state["right"], state["closed"])
    return pd.NA if kind == "NA" else pd.NaT
