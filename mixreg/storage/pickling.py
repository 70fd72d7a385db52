"""How an object of this package is pickled: as `restore`, a format version, and plain state."""

from __future__ import annotations

import copyreg
import importlib
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

from . import payloads
from .formats import FORMAT, State, check_format
from .migrations.steps import current

T = TypeVar("T")
Reduced = tuple[Callable[[int, bytes], Any], tuple[int, bytes]]


class Kind(NamedTuple):
    """A class of saved objects, and the function that makes one from its state."""

    cls: type
    read: Callable[[State], object]


#: Each kind under the name that saved files hold.
KINDS: dict[str, Kind] = {}
#: The kinds whose module needs an extra, and so is imported only when a file holds one.
_OF_EXTRAS = {"regressor": "mixreg.sklearn"}


class Scope(NamedTuple):
    """What state is wanted for."""

    #: Whether to keep the rows of the data.
    rows: bool = True
    #: Whether it must open in another process. If not, the caller's functions are kept as they are.
    portable: bool = True


class Saved:
    """The base of whatever users can pickle or copy. A subclass names its `kind`, which saved files then hold."""

    _kind: ClassVar[str]

    def __init_subclass__(cls, kind: str | None = None) -> None:
        super().__init_subclass__()
        if kind is not None:
            cls._kind = kind
            KINDS[kind] = Kind(cls, cls._from_state)

    def _state(self, scope: Scope) -> State:
        raise NotImplementedError

    @classmethod
    def _from_state(cls, state: State) -> Self:
        raise NotImplementedError

    def __reduce__(self) -> Reduced:
        return reduced(state_of(self, Scope()))

    def __deepcopy__(self, memo: object = None) -> Self:
        return copied(self)

    __copy__ = __deepcopy__


def register(kind: str, cls: type[T], write: Callable[[T], State], read: Callable[[State], T]) -> None:
    """Pickle as plain state a class that cannot derive from `Saved`, such as a tuple or one below this package.

    A user's subclass is not affected, and is pickled by its own name.
    """
    KINDS[kind] = Kind(cls, read)
    copyreg.pickle(cls, lambda thing: reduced({"kind": kind} | write(thing)))


def state_of(thing: Saved, scope: Scope) -> State:
    """An object's state, with its kind."""
    return {"kind": thing._kind} | thing._state(scope)


def from_state(state: State) -> Any:
    """The inverse of `state_of`."""
    if state["kind"] in _OF_EXTRAS:
        importlib.import_module(_OF_EXTRAS[state["kind"]])
    return KINDS[state["kind"]].read(state)


def copied(thing: Saved, keep_rows: bool = True) -> Any:
    """A new object with the same state."""
    return from_state(state_of(thing, Scope(keep_rows, portable=False)))


def reduced(state: State) -> Reduced:
    """What pickle stores. The state is a pickle of its own, so that its version is checked before it is read."""
    return restore, (FORMAT, payloads.dumps(state))


def restore(version: int, payload: bytes) -> object:
    """The inverse of `reduced`. Saved files name this function, so it must stay importable from here."""
    check_format(version)
    return from_state(current(version, payloads.loads(payload)))
