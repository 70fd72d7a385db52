"""Rows in the partitions of a Dask frame. Each sweep reads them where they are, and sends back only sums."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from functools import partial, reduce
from itertools import chain
from typing import Any, Never, Protocol, TypeVar

import numpy as np

from .rows import Block, NoRows, Rows, add_sums, quietly, sample_places

T = TypeVar("T")


class Reader(Protocol):
    """Turns a partition into a block."""

    def columns(self) -> list[str]:
        """The columns that it reads."""

    def grouped(self, names: list[str]) -> Reader:
        """A reader that also fills in clusters from these columns."""

    def __call__(self, frame: Any) -> Block:
        """The partition's complete rows."""


class Opaque:
    """A function that Dask sends as it is, without searching it for collections."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function


def _call(opaque: Opaque, *arguments: Any) -> Any:
    return opaque.function(*arguments)


def on_partitions(frame: Any, function: Callable[..., T], *each: Iterable[Any]) -> list[T]:
    """`function` of each partition, and of its item of any further lists, on Dask's current scheduler."""
    import dask

    shared = dask.delayed(Opaque(function), traverse=False, pure=False)
    tasks = [dask.delayed(_call, pure=False)(shared, *items) for items in zip(frame.to_delayed(), *each, strict=True)]
    return list(dask.compute(*tasks))


def _joined(blocks: list[Block]) -> Block:
    def join(parts: Any) -> Any:
        if isinstance(parts[0], tuple):
            return tuple(map(join, zip(*parts, strict=True)))
        return None if parts[0] is None else np.concatenate(parts, axis=-1)

    return Block(*(join([getattr(block, field.name) for block in blocks]) for field in fields(Block)))


@dataclass(frozen=True)
class _Source:
    """All that a worker needs in order to make a partition's blocks."""

    reader: Reader
    transforms: tuple[Callable[[Block], Block], ...] = ()

    def transform(self, block: Block) -> Block:
        return reduce(lambda rows, function: function(rows), self.transforms, block)

    def map(self, function: Callable[[Block], T], frame: Any) -> list[T]:
        return [quietly(function, block) for block in self.transform(self.reader(frame)).pieces()]

    def total(self, function: Callable[[Block], tuple[Any, ...]], frame: Any) -> list[tuple[Any, ...]]:
        sums = self.map(function, frame)
        return [reduce(add_sums, sums)] if sums else []

    def sample(self, frame: Any, places: Any) -> Block:
        block = self.reader(frame)
        return block if places is None else block.at_frequencies(places)


class DaskRows(Rows):
    """`frequencies` is the total of each partition, and `count` the number of rows in all."""

    def __init__(self, frame: Any, reader: Reader, frequencies: list[float], count: int) -> None:
        self.frame, self.source, self.frequencies = frame, _Source(reader), frequencies
        self.count, self.nobs, self._samples = count, float(sum(frequencies)), dict[int, Block]()

    def _with(self, source: _Source) -> DaskRows:
        rows = DaskRows(self.frame, source.reader, self.frequencies, self.count)
        rows.source, rows._samples = source, self._samples
        return rows

    def _each(self, function: Callable[..., T], *each: Iterable[Any]) -> list[T]:
        return on_partitions(self.frame[self.source.reader.columns()], function, *each)

    def __reduce__(self) -> tuple[Any, ...]:
        # A task holds the problem, and so these rows. It needs only their number.
        return NoRows, (self.nobs,)

    def map(self, function: Callable[[Block], T]) -> Iterable[T]:
        return chain.from_iterable(self._each(partial(self.source.map, function)))

    def total(self, function: Callable[[Block], tuple[Any, ...]]) -> tuple[Any, ...]:
        return reduce(add_sums, chain.from_iterable(self._each(partial(self.source.total, function))))

    def transformed(self, function: Callable[[Block], Block]) -> DaskRows:
        return self._with(replace(self.source, transforms=(*self.source.transforms, function)))

    def labelled(self, groups: Any) -> DaskRows:
        return self._with(replace(self.source, reader=self.source.reader.grouped(groups)))

    def sample_of(self, size: int) -> Block:
        """The very rows that the same data would give in memory."""
        if size not in self._samples:
            ends, places = np.cumsum([0, *self.frequencies]), sample_places(size, self.nobs)
            parts = np.split(places, np.searchsorted(places, ends[1:-1]))
            wanted = [None if self.count <= size else part - start for part, start in zip(parts, ends, strict=False)]
            self._samples[size] = _joined(self._each(self.source.sample, wanted))
        return self.source.transform(self._samples[size])

    def in_memory(self, purpose: str) -> Never:
        raise ValueError(
            f"{purpose} needs all the rows at once, but they are in a Dask frame. Summaries, tests, profile intervals "
            "and predict work there. For the rest, fit a sample in memory, such as frame.sample(frac=0.01).compute()."
        )
