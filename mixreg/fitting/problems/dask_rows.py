"""Rows in the partitions of a Dask frame. Each sweep reads them where they are, and sends back only sums."""

from __future__ import annotations

import uuid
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

#: In place of the columns of clusters: the groups or series of the random effects.
OWN_GROUPS: list[str] = []
_GROUP = "mixreg: group"  # a column by which to shuffle
_SAMPLED_ROWS, _SAMPLED_GROUPS = 100_000, 50  # in `whole_groups`: about so many, and at least so many


class Reader(Protocol):
    """Turns a partition into a block."""

    def columns(self) -> list[str]:
        """The columns that it reads."""

    def grouped(self, names: list[str]) -> Reader:
        """A reader that also fills in clusters from these columns."""

    def outer_groups(self, frame: pd.DataFrame) -> Array:
        """The number of each row's group or series, or -1."""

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

    def outer_groups(self, frame: pd.DataFrame) -> Array:
        return self.reader.outer_groups(frame)

    def __call__(self, frame: pd.DataFrame) -> Block:
        return self.reader(frame).reweighted(self.factor)


class Opaque(Generic[T]):
    """A function that Dask sends as it is, without searching it for collections."""

    def __init__(self, function: Callable[..., T]) -> None:
        self.function, self._token = function, uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        return self._token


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

    def _whole(self, frame: pd.DataFrame) -> list[Block]:
        return [quietly(self.transform, block)] if (block := self.reader(frame)).y.size else []

    def map(self, function: Callable[[Block], T], frame: pd.DataFrame) -> list[T]:
        return [quietly(function, block) for whole in self._whole(frame) for block in whole.pieces()]

    def map_whole(self, function: Callable[[Block], T], frame: pd.DataFrame) -> list[T]:
        return [quietly(function, whole) for whole in self._whole(frame)]

    def of_groups(self, share: float, frame: pd.DataFrame) -> Block:
        """The rows of a seeded share of the groups."""
        groups = self.reader.outer_groups(frame)
        draws = np.random.default_rng(0).random(groups.max(initial=0) + 1)
        return self.reader(frame[(draws[groups] < share) | (groups < _SAMPLED_GROUPS)])

    def total(self, function: Callable[[Block], BlockSums], frame: pd.DataFrame) -> list[BlockSums]:
        sums = self.map(function, frame)
        return [reduce(add_sums, sums)] if sums else []

    def sample(self, frame: pd.DataFrame, indices: Array | None) -> Block:
        block = self.reader(frame)
        return block if indices is None else block.at_frequencies(indices)


def _with_groups(opaque: Opaque[Array], frame: pd.DataFrame) -> pd.DataFrame:
    return frame.assign(**{_GROUP: opaque.function(frame)})


class DaskRows(Rows):
    """`frequencies` is the total of each partition, and `count` the number of rows in all."""

    def __init__(self, frame: dd.DataFrame, reader: Reader, frequencies: list[float], count: int) -> None:
        self.frame, self.source, self.frequencies = frame, _Source(reader), frequencies
        self.count, self.nobs = count, float(sum(frequencies))
        self._samples: dict[int | None, Block] = {}
        #: Whether they are read from a shuffled frame; and such frames, by their columns, which the workers hold.
        self._is_together = False
        self._shuffled: dict[tuple[str, ...], dd.DataFrame] = {}

    def _with(self, source: _Source) -> DaskRows:
        rows = DaskRows(self.frame, source.reader, self.frequencies, self.count)
        rows.source, rows._samples = source, self._samples
        rows._is_together, rows._shuffled = self._is_together, self._shuffled
        return rows

    def _each(self, function: Callable[..., T], *each: Iterable[object]) -> list[T]:
        reader = self.source.reader
        frame, key = self.frame[reader.columns()], tuple(reader.columns())
        if self._is_together and key not in self._shuffled:
            meta = frame.dtypes.to_dict() | {_GROUP: np.intp}
            labelled = frame.map_partitions(
                partial(_with_groups, Opaque(reader.outer_groups)), meta=meta, enforce_metadata=False
            )
            self._shuffled[key] = labelled.shuffle(on=_GROUP, shuffle_method="tasks").persist()
        return on_partitions(self._shuffled[key] if self._is_together else frame, function, *each)

    def together(self) -> DaskRows:
        rows = self._with(self.source)
        rows._is_together = True
        return rows

    def map_parts(self, function: Callable[[Block], T]) -> list[T]:
        return list(chain.from_iterable(self._each(partial(self.source.map_whole, function))))

    def whole_groups(self) -> Block:
        if None not in self._samples:
            self._samples[None] = Block.concatenated(
                self._each(partial(self.source.of_groups, _SAMPLED_ROWS / self.count))
            )
        return self.source.transform(self._samples[None])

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
