"""What to use for the names in an old state that this process cannot give.

Up to format 3, state held the objects of pandas as pandas pickles them, and predictions could hold a coded design.
"""

import datetime
import zoneinfo
from importlib.util import find_spec

import pandas as pd

from ..formats import State
from .stand_ins import StandIn


def _text_type(storage: str, *_: object) -> pd.StringDtype:
    """The nearest that pandas 2 has to the text type of pandas 3."""
    return pd.StringDtype(storage)


def _backed_array(cls: type, *_: object) -> object:
    """An empty array of categories or times, for pandas 2, that takes its state as either pandas writes it."""

    def fill(array: pd.Categorical, state: tuple[object, ...]) -> None:
        array.__class__ = cls
        array.__setstate__((*state, {}) if len(state) == 2 else state)  # pandas 3 leaves out the empty attributes

    lenient = type(cls.__name__, (cls,), {"__setstate__": fill})
    return cls.__new__(lenient)  # type: ignore[call-overload]


def _time_index(cls: type[pd.DatetimeIndex], parts: State) -> pd.DatetimeIndex:
    """pandas 3 writes the step beside the times, and pandas 2 within them."""
    return cls(parts["data"], name=parts["name"], freq=parts.get("freq", parts["data"].freq))


_SUBSTITUTES: dict[tuple[str, str], object] = {
    ("mixreg.fitting.design", "CodedDesign"): StandIn,
    ("mixreg.fitting.design", "_Term"): StandIn,
}
if int(pd.__version__.split(".")[0]) < 3:
    _SUBSTITUTES["pandas", "StringDtype"] = _text_type
    _SUBSTITUTES["pandas._libs.arrays", "__pyx_unpickle_NDArrayBacked"] = _backed_array
    _SUBSTITUTES["pandas.core.indexes.datetimes", "_new_DatetimeIndex"] = _time_index
if find_spec("pytz") is None:  # from which pandas 2 takes its time zones
    _SUBSTITUTES["pytz", "_p"] = lambda name, *_: zoneinfo.ZoneInfo(name)
    _SUBSTITUTES["pytz", "_UTC"] = lambda: datetime.UTC


def substitute(module: str, name: str) -> object | None:
    """None if the name is to be imported as usual."""
    return _SUBSTITUTES.get((module, name))
