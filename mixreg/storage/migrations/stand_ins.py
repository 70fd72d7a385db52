"""Inert objects for the classes that old pickles name, and the gate that keeps those pickles out of live classes.

`pickle.load` looks a class up by its module and name, makes an empty instance, and hands that its attributes. A path
that has gone is given a stand-in. Where a class still lives at the path, the look-up cannot be told from an import, so
the class is given a gate: attributes that lack the mark of today's pickles turn the empty instance into the stand-in,
before any code of the live class has seen them.

So such a class can change its fields and methods freely. Unless it is also renamed or moved, it must stay concrete and
have no slots; and a named tuple, which pickle makes by position, must keep its leading fields.
"""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import pandas as pd

from ..formats import State

_MARK = "__live__"
#: The name in old pickles of each stand-in, and of each live class that has a gate.
_OLD_NAMES: dict[type, str] = {}


class StandIn:
    """The attributes of an old object, which are read as ``old["name"]``. It has no behaviour."""

    #: For an object that users held: makes today's object, which this one then becomes.
    successor: ClassVar[Callable[["StandIn"], object] | None] = None
    #: scipy pickled this method, bound to a discrete distribution that had no attributes yet.
    _entropy = None

    def __new__(cls, *arguments: object) -> Self:
        return super().__new__(cls)

    def __setstate__(self, attributes: State | tuple[int, State]) -> None:
        """A posterior of format 1 put its version before its attributes."""
        vars(self).update(attributes[1] if isinstance(attributes, tuple) else attributes)
        if (successor := type(self).successor) is not None:
            _become(self, successor(self))

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def get(self, name: str) -> Any:
        return vars(self).get(name)


def _become(old: object, new: object) -> None:
    """pickle has already handed out `old`, so it cannot be replaced, only changed."""
    object.__setattr__(old, "__class__", type(new))
    object.__setattr__(old, "__dict__", vars(new))
    if isinstance(new, pd.DataFrame):  # its flags refer to the object itself
        object.__setattr__(old, "_flags", pd.Flags(old, allows_duplicate_labels=True))


def stand_in(name: str, like: type, successor: Callable[[StandIn], object] | None) -> type[StandIn]:
    """The stand-in for the class that old pickles call `name`. An instance can change class with one of `like`.

    Python allows that change if the two classes have the same last ancestor without a `__dict__`, such as `ABC`.
    """
    root = like
    while root.__dictoffset__ and root.__base__ is not None:
        root = root.__base__
    cls = type(name, (StandIn,) if root is object else (root, StandIn), {"successor": successor})
    _OLD_NAMES[cls] = name
    return cls


def tuple_stand_in(successor: Callable[..., object]) -> type:
    """The same for a named tuple: a class that gives what `successor` makes of the fields."""
    return type("TupleStandIn", (), {"__new__": lambda _, *fields: successor(*fields)})


def old_name(old: object) -> str | None:
    """What an old pickle called this object's class. One with no attributes passes no gate, but is known too."""
    return _OLD_NAMES.get(type(old))


def _set_attributes(thing: object, attributes: State) -> None:
    thing.__dict__.update(attributes)


def add_gate(live: type, old: type[StandIn]) -> None:
    """Send old pickles that name `live` to the stand-in, and mark those that it writes, as for Dask's workers."""
    if live in _OLD_NAMES:
        return
    _OLD_NAMES[live] = _OLD_NAMES[old]
    write: Callable[..., Any] = live.__getstate__
    read = getattr(live, "__setstate__", _set_attributes)

    def marked(self: object) -> State:
        return (write(self) or {}) | {_MARK: True}

    def gate(self: object, attributes: State) -> None:
        is_marked = isinstance(attributes, dict) and _MARK in attributes
        if is_marked or type(self) is not live:
            read(self, {name: value for name, value in attributes.items() if name != _MARK})
        else:
            object.__setattr__(self, "__class__", old)
            old.__setstate__(self, attributes)  # type: ignore[arg-type]

    live.__getstate__ = marked  # type: ignore[method-assign, assignment]
    live.__setstate__ = gate  # type: ignore[attr-defined]
