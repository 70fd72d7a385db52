"""How an object of this package is pickled: as `restore`, a format version, and plain state."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, NamedTuple, Self

from .formats import FORMAT, State, check_format, current

Reduced = tuple[Callable[[int, bytes], Any], tuple[int, bytes]]

#: For each kind of saved object, the function that makes one from its state.
BUILDERS: dict[str, Callable[[State], object]] = {}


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
            BUILDERS[kind] = cls._from_state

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


def picked(source: object, names: Iterable[str]) -> State:
    """Some attributes of an object."""
    return {name: getattr(source, name) for name in names}


def state_of(thing: Saved, scope: Scope) -> State:
    """An object's state, with its kind."""
    return {"kind": thing._kind} | thing._state(scope)


def from_state(state: State) -> Any:
    """The inverse of `state_of`."""
    return BUILDERS[state["kind"]](state)


def copied(thing: Saved, keep_rows: bool = True) -> Any:
    """A new object with the same state."""
    return from_state(state_of(thing, Scope(keep_rows, portable=False)))


def reduced(state: State) -> Reduced:
    """What pickle stores. The state is a pickle of its own, so that its version is checked before it is read."""
    return restore, (FORMAT, pickle.dumps(state, 4))


def restore(version: int, payload: bytes) -> object:
    """The inverse of `reduced`. Saved files name this function, so it must stay importable from here."""
    check_format(version)
    return from_state(current(version, pickle.loads(payload)))
