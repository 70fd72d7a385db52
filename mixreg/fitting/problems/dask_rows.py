"""Rows in the partitions of a Dask frame. Each sweep works on them where they are, and sends back only sums."""

from __future__ import annotations

import os
import pickle
import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from itertools import chain
from typing import TYPE_CHECKING, Generic, Never, Protocol, TypeVar

import numpy as np

from ...special.types import Array
from .rows import Block, BlockSums, Groups, NoRows, Rows, add_sums, quietly, sample_positions

if TYPE_CHECKING:
    import dask.dataframe as dd
    import pandas as pd
    from dask.delayed import Delayed
    from distributed import Client

T = TypeVar("T")

#: In place of the columns of clusters: the groups or series of the random effects.
OWN_GROUPS: list[str] = []
_GROUP = "mixreg: group"  # a column by which to shuffle
_SAMPLED_ROWS, _SAMPLED_GROUPS = 100_000, 50  # in `whole_groups`: about so many, and at least so many
_SYSTEM = getattr(os, "sysconf_names", {})
_KEPT_SHARE = 0.3  # of the free memory, which the blocks may take
_MOST_KEPT_LOCALLY = 2e9  # bytes, since a process cannot tell what its container allows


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


def _tasks(function: Callable[..., object], *each: Iterable[object]) -> list[Delayed]:
    import dask

    shared = dask.delayed(Opaque(function), traverse=False, pure=False)
    return [dask.delayed(_call, pure=False)(shared, *items) for items in zip(*each, strict=True)]


def _computed(function: Callable[..., T], *each: Iterable[object]) -> list[T]:
    import dask

    return list(dask.compute(*_tasks(function, *each)))


def on_partitions(frame: dd.DataFrame, function: Callable[..., T], *each: Iterable[object]) -> list[T]:
    """`function` of each partition, and of its item of any further lists, on Dask's current scheduler."""
    return _computed(function, frame.to_delayed(), *each)


def _client() -> Client | None:
    import dask

    client = getattr(dask.base.get_scheduler(), "__self__", None)
    return client if hasattr(client, "scheduler_info") else None


def _room() -> float:
    """The bytes that blocks may take: on the workers of a cluster, or else in this process."""
    import dask

    if (client := _client()) is not None:
        workers = client.scheduler_info()["workers"].values()
        free = [(one["memory_limit"] or 0) - one["metrics"]["memory"] for one in workers]
        return _KEPT_SHARE * min(free, default=0) * len(client.nthreads())
    if dask.config.get("scheduler", None) in ("processes", "multiprocessing") or "SC_AVPHYS_PAGES" not in _SYSTEM:
        return 0.0
    return min(_KEPT_SHARE * os.sysconf("SC_AVPHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), _MOST_KEPT_LOCALLY)


def _bytes_a_row(reader: Reader, frame: pd.DataFrame) -> float:
    block = reader(frame)
    return len(pickle.dumps(block)) / max(block.y.size, 1)


@dataclass
class _Kept:
    """The blocks that one reader makes of the partitions. They stay in memory, if they fit, while their rows live."""

    #: The id of the cluster's client, or None for this process; and the blocks, or None if there is no room.
    by_client: dict[str | None, list[Delayed] | None] = field(default_factory=dict)

    def blocks(self, frame: dd.DataFrame, reader: Reader, count: int, first: int) -> list[Delayed]:
        """They hold so many rows, some of which are in the partition `first`."""
        import dask

        key = getattr(_client(), "id", None)
        if key not in self.by_client:
            (size,) = on_partitions(frame.partitions[[first]], partial(_bytes_a_row, reader))
            fits = size * count < _room()
            self.by_client = {key: list(dask.persist(*_tasks(reader, frame.to_delayed()))) if fits else None}
        return self.by_client[key] or _tasks(reader, frame.to_delayed())


@dataclass(frozen=True)
class _Source:
    """All that a worker needs in order to make a partition's blocks."""

    reader: Reader
    transforms: tuple[Callable[[Block], Block], ...] = ()

    def transform(self, block: Block) -> Block:
        for function in self.transforms:
            block = function(block)
        return block

    def _whole(self, block: Block) -> list[Block]:
        return [quietly(self.transform, block)] if block.y.size else []

    def map(self, function: Callable[[Block], T], block: Block) -> list[T]:
        return [quietly(function, piece) for whole in self._whole(block) for piece in whole.pieces()]

    def map_whole(self, function: Callable[[Block], T], block: Block) -> list[T]:
        return [quietly(function, whole) for whole in self._whole(block)]

    def of_groups(self, share: float, frame: pd.DataFrame) -> Block:
        """The rows of a seeded share of the groups."""
        groups = self.reader.outer_groups(frame)
        draws = np.random.default_rng(0).random(groups.max(initial=0) + 1)
        return self.reader(frame[(draws[groups] < share) | (groups < _SAMPLED_GROUPS)])

    def total(self, function: Callable[[Block], BlockSums], block: Block) -> list[BlockSums]:
        sums = self.map(function, block)
        return [reduce(add_sums, sums)] if sums else []


def _sample(block: Block, indices: Array | None) -> Block:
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
        self._kept = _Kept()

    def _with(self, source: _Source) -> DaskRows:
        rows = DaskRows(self.frame, source.reader, self.frequencies, self.count)
        rows.source, rows._samples = source, self._samples
        rows._is_together, rows._shuffled = self._is_together, self._shuffled
        if source.reader is self.source.reader:
            rows._kept = self._kept
        return rows

    def _each(self, function: Callable[..., T], *each: Iterable[object]) -> list[T]:
        """`function` of each partition's block. A shuffled frame is in memory already."""
        frame, reader = self._frame(), self.source.reader
        if self._is_together:
            return _computed(function, _tasks(reader, frame.to_delayed()), *each)
        return _computed(
            function, self._kept.blocks(frame, reader, self.count, int(np.argmax(self.frequencies))), *each
        )

    def _frame(self) -> dd.DataFrame:
        reader = self.source.reader
        frame, key = self.frame[reader.columns()], tuple(reader.columns())
        if self._is_together and key not in self._shuffled:
            meta = frame.dtypes.to_dict() | {_GROUP: np.intp}
            labelled = frame.map_partitions(
                partial(_with_groups, Opaque(reader.outer_groups)), meta=meta, enforce_metadata=False
            )
            self._shuffled[key] = labelled.shuffle(on=_GROUP, shuffle_method="tasks").persist()
        return self._shuffled[key] if self._is_together else frame

    def together(self) -> DaskRows:
        rows = self._with(self.source)
        rows._is_together = True
        return rows

    def map_parts(self, function: Callable[[Block], T]) -> list[T]:
        return list(chain.from_iterable(self._each(partial(self.source.map_whole, function))))

    def whole_groups(self) -> Block:
        if None not in self._samples:
            self._samples[None] = Block.concatenated(
                on_partitions(self._frame(), partial(self.source.of_groups, _SAMPLED_ROWS / self.count))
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
            self._samples[size] = Block.concatenated(self._each(_sample, wanted))
        return self.source.transform(self._samples[size])

    def in_memory(self, purpose: str) -> Never:
        raise ValueError(
            f"{purpose} needs all the rows at once, but they are in a Dask frame. Summaries, tests, profile intervals "
            "and predict work there. For the rest, fit a sample in memory, such as frame.sample(frac=0.01).compute()."
        )
