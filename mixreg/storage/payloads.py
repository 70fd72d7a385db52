"""State as bytes: a pickle in which every object of pandas is replaced by its description.

The pickler makes that exchange, so it reaches the objects that others hold too, such as a formula engine's levels.
"""

import io
import pickle
from typing import Any

from . import frames
from .formats import State
from .migrations.substitutes import substitute


class _Writer(pickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, 4)
        # An object that occurs twice is written once. It is held here so that no other takes its id.
        self._described: dict[int, tuple[object, State | None]] = {}

    def persistent_id(self, value: object) -> State | None:
        if not issubclass(type(value), frames.TYPES):
            return None
        if id(value) not in self._described:
            self._described[id(value)] = value, frames.described(value)
        return self._described[id(value)][1]


class _Reader(pickle.Unpickler):
    def persistent_load(self, description: State) -> object:
        return frames.rebuilt(description)

    def find_class(self, module: str, name: str) -> object:
        return substitute(module, name) or super().find_class(module, name)


def dumps(value: object) -> bytes:
    file = io.BytesIO()
    _Writer(file).dump(value)
    return file.getvalue()


def loads(content: bytes) -> Any:
    """The inverse of `dumps`. It reads an ordinary pickle too."""
    return _Reader(io.BytesIO(content)).load()
