"""Rows in the partitions of a Dask frame. Each sweep reads them where they are, and sends back only sums."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import chain
from typing import TYPE_CHECKING, Generic, Never, Protocol, TypeVar

import numpy as np

from ...special.types import Array
from .rows import Block, BlockSums, Groups, NoRows, Rows, add_sums, quietly, sample_positions

if TYPE_CHECKING:
    import dask.dataframe as dd
    import pandas as pd

T = TypeVar("T")


class Reader(Protocol):
    """Turns a partition into a block."""

    def columns(self) -> list[str]:
        """The columns that it reads."""

    def grouped(self, names: list[str]) -> Reader:
        """A reader that also fills in clusters from these columns."""

    def __call__(self, frame: pd.DataFrame) -> Block:
        """The partition's complete rows."""


@dataclass(frozen=True)
class _Reweighted:
    """A reader whose frequencies are those of another, times a factor."""

    reader: Reader
    factor: float

    def columns(self) -> list[str]:
        return self.reader.columns()

    def grouped(self, names: list[str]) -> Reader:
        return replace(self, reader=self.reader.grouped(names))

    def __call__(self, frame: pd.DataFrame) -> Block:
        return self.reader(frame).reweighted(self.factor)


class Opaque(Generic[T]):
    """A function that Dask sends as it is, without searching it for collections."""

    def __init__(self, function: Callable[..., T]) -> None:
        self.function = function


def _call(opaque: Opaque[T], *arguments: object) -> T:
    return opaque.function(*arguments)


def on_partitions(frame: dd.DataFrame, function: Callable[..., T], *each: Iterable[object]) -> list[T]:
    """`function` of each partition, and of its item of any further lists, on Dask's current scheduler."""
    import dask

    shared = dask.delayed(Opaque(function), traverse=False, pure=False)
    tasks = [dask.delayed(_call, pure=False)(shared, *items) for items in zip(frame.to_delayed(), *each, strict=True)]
    return list(dask.compute(*tasks))


@dataclass(frozen=True)
class _Source:
    """All that a worker needs in order to make a partition's blocks."""

    reader: Reader
    transforms: tuple[Callable[[Block], Block], ...] = ()

    def transform(self, block: Block) -> Block:
        for function in self.transforms:
            block = function(block)
        return block

    def map(self, function: Callable[[Block], T], frame: pd.DataFrame) -> list[T]:
        return [quietly(function, block) for block in self.transform(self.reader(frame)).pieces()]

    def total(self, function: Callable[[Block], BlockSums], frame: pd.DataFrame) -> list[BlockSums]:
        sums = self.map(function, frame)
        return [reduce(add_sums, sums)] if sums else []

    def sample(self, frame: pd.DataFrame, indices: Array | None) -> Block:
        block = self.reader(frame)
        return block if indices is None else block.at_frequencies(indices)


class DaskRows(Rows):
    """`frequencies` is the total of each partition, and `count` the number of rows in all."""

    def __init__(self, frame: dd.DataFrame, reader: Reader, frequencies: list[float], count: int) -> None:
        self.frame, self.source, self.frequencies = frame, _Source(reader), frequencies
        self.count, self.nobs = count, float(sum(frequencies))
        self._samples: dict[int, Block] = {}

    def _with(self, source: _Source) -> DaskRows:
        rows = DaskRows(self.frame, source.reader, self.frequencies, self.count)
        rows.source, rows._samples = source, self._samples
        return rows

    def _each(self, function: Callable[..., T], *each: Iterable[object]) -> list[T]:
        return on_partitions(self.frame[self.source.reader.columns()], function, *each)

    def __reduce__(self) -> tuple[type[NoRows], tuple[float]]:
        # A task holds the problem, and so these rows. It needs only their number.
        return NoRows, (self.nobs,)

    def map(self, function: Callable[[Block], T]) -> Iterable[T]:
        return chain.from_iterable(self._each(partial(self.source.map, function)))

    def total(self, function: Callable[[Block], BlockSums]) -> BlockSums:
        return reduce(add_sums, chain.from_iterable(self._each(partial(self.source.total, function))))

    def transformed(self, function: Callable[[Block], Block]) -> DaskRows:
        return self._with(replace(self.source, transforms=(*self.source.transforms, function)))

    def labelled(self, groups: Groups) -> DaskRows:
        return self._with(replace(self.source, reader=self.source.reader.grouped(list(groups))))

    def reweighted(self, factor: float) -> DaskRows:
        reader = _Reweighted(self.source.reader, factor)
        rows = DaskRows(self.frame, reader, [factor * total for total in self.frequencies], self.count)
        rows.source = replace(self.source, reader=reader)
        return rows

    def sample_of(self, size: int) -> Block:
        """The very rows that the same data would give in memory."""
        if size not in self._samples:
            ends = np.cumsum([0, *self.frequencies])
            indices = sample_positions(size, self.nobs)
            parts = np.split(indices, np.searchsorted(indices, ends[1:-1]))
            wanted = [None if self.count <= size else part - start for part, start in zip(parts, ends, strict=False)]
            self._samples[size] = Block.concatenated(self._each(self.source.sample, wanted))
        return self.source.transform(self._samples[size])

    def in_memory(self, purpose: str) -> Never:
        raise ValueError(
            f"{purpose} needs all the rows at once, but they are in a Dask frame. Summaries, tests, profile intervals "
            "and predict work there. For the rest, fit a sample in memory, such as frame.sample(frac=0.01).compute()."
        )
