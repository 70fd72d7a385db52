"""The rows of a regression. A fit sees them only as sums over blocks, and as a small sample."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial, reduce
from typing import Never, TypeAlias, TypeVar, cast

import numpy as np

from ...families.base import Family
from ...families.observation import Observation
from ...linalg.design import CodedDesign, Design, joined, some_rows
from ...linalg.threads import NARROW, ordered_map
from ...special.types import Array, Value

S = TypeVar("S")
T = TypeVar("T")
#: What one block adds to some totals: a tuple of numbers, arrays or anything else that adds up.
BlockSums = TypeVar("BlockSums", bound=tuple)

#: Each row's clusters, kinds × rows; or, for a Dask frame, the names of the columns that hold them.
Groups: TypeAlias = Array | list[str]

BLOCK_ROWS = 32_768  # a quarter of that for a wide design, and twice that for a coded one
SAMPLE_ROWS = 4_096


@dataclass(frozen=True)
class Block:
    """Some rows. Designs are transposed (columns × rows); None stands for an intercept alone.

    Every field after `offsets` is a *side array*, whose last axis runs over the rows. Whatever picks, repeats or joins
    rows goes through `mapped` or `concatenated`, so a new side array needs only its field here.
    """

    y: Array
    designs: tuple[Design | None, ...]
    #: What is added to a predictor on each row, by the predictor's number.
    offsets: Mapping[int, Array] = field(default_factory=dict)
    weights: Array | None = None
    #: Each row's cluster, of one kind or more: kinds × rows.
    groups: Array | None = None
    #: The parts of an `Observation`.
    censoring: Array | None = None
    lower: Array | None = None
    upper: Array | None = None
    #: Each row's sampling weight. `weights` is then this times the row's frequency.
    sampling: Array | None = None
    #: How many values each response is the average of.
    var_weights: Array | None = None
    #: How many trials each count of successes is out of.
    trials: Array | None = None
    #: For random effects: each row's level in each grouping, groupings × rows; and their columns, columns × rows.
    members: Array | None = None
    effect_design: Array | None = None
    #: For new rows, whose levels need not be the fit's: in each grouping, the number of a row's group or series, and
    #: its time. It is groupings × 2 × rows.
    cells: Array | None = None

    @property
    def offset(self) -> Array | None:
        """That of the mean's predictor."""
        return self.offsets.get(0)

    @property
    def sides(self) -> dict[str, Array]:
        """The side arrays that it has."""
        return {name: values for name in _SIDES if (values := getattr(self, name)) is not None}

    def known(self, family: Family) -> list[Value]:
        """The side arrays that the family's law takes. One that new rows lack is None."""
        return [getattr(self, name) for name in family.response.known]

    def on_mean_scale(self, family: Family) -> Array:
        """The responses in the unit of the mean: successes as shares of their trials, and others as they are."""
        return family.response.on_mean_scale(self.y, *self.known(family))

    @property
    def observation(self) -> Observation | None:
        """How the rows were censored or truncated, if they were."""
        parts = self.censoring, self.lower, self.upper
        return None if all(part is None for part in parts) else Observation(*parts)

    def design(self, predictor: int) -> Design:
        """The design of a predictor, with an intercept written out."""
        design = self.designs[predictor]
        return np.ones((1, self.y.size)) if design is None else design

    @property
    def is_coded(self) -> bool:
        return any(isinstance(design, CodedDesign) for design in self.designs)

    def mapped(self, function: Callable[[Array], Array], designs: tuple[Design | None, ...] = ()) -> Block:
        """The block with `function` applied to the response, every offset and every side array; and these designs."""
        offsets = {j: function(offset) for j, offset in self.offsets.items()}
        sides = {name: function(values) for name, values in self.sides.items()}
        return Block(function(self.y), designs, offsets, **sides)

    def take(self, index: slice | Array) -> Block:
        """The rows at `index`."""
        designs = tuple(None if design is None else some_rows(design, index) for design in self.designs)
        return self.mapped(lambda values: values[..., index], designs)

    @classmethod
    def concatenated(cls, blocks: Sequence[Block]) -> Block:
        """The rows of several blocks that have the same predictors and side arrays."""
        first = blocks[0]
        designs = tuple(
            None if design is None else joined([block.design(j) for block in blocks])
            for j, design in enumerate(first.designs)
        )
        offsets = {j: np.concatenate([block.offsets[j] for block in blocks]) for j in first.offsets}
        sides = {name: np.concatenate([block.sides[name] for block in blocks], axis=-1) for name in first.sides}
        return cls(np.concatenate([block.y for block in blocks]), designs, offsets, **sides)

    def of_predictors(self, kept: Sequence[int]) -> Block:
        """The rows with the designs and offsets of only these predictors, which are numbered afresh."""
        offsets = {new: self.offsets[old] for new, old in enumerate(kept) if old in self.offsets}
        return replace(self, designs=tuple(self.designs[j] for j in kept), offsets=offsets)

    def with_mean(self, design: Design | None, offset: Array | None) -> Block:
        """The rows with another design and offset for the mean."""
        offsets = {j: values for j, values in self.offsets.items() if j > 0}
        if offset is not None:
            offsets[0] = offset
        return replace(self, designs=(design, *self.designs[1:]), offsets=offsets)

    def shifted(self, shifts: Mapping[int, Array]) -> Block:
        """The rows with something added to some predictors."""
        if not shifts:
            return self
        moved = {j: self.offsets[j] + shift if j in self.offsets else shift for j, shift in shifts.items()}
        return replace(self, offsets={**self.offsets, **moved})

    def reweighted(self, factor: float) -> Block:
        """The rows with every frequency times `factor`."""
        return replace(self, weights=self.weighted(factor))

    def weighted(self, values: Value) -> Array:
        """`values` for every row, times the row's frequency."""
        if self.weights is not None:
            return values * self.weights
        return values if np.ndim(values) else np.full(self.y.size, values)

    @property
    def trial_weights(self) -> Array:
        """Each row's weight in an average of means: its frequency times any trials, each of which counts once."""
        return self.weighted(1.0 if self.trials is None else self.trials)

    def total(self, values: Value) -> Value:
        """The sum of `weighted`."""
        return values * self.y.size if self.weights is None and not np.ndim(values) else self.weighted(values).sum()

    def in_totals(self, values: Value) -> Value:
        """What means or averages add to a total: each counts for as many values as it is the average of."""
        return values if self.var_weights is None else values * self.var_weights

    def is_ordinary(self, family: Family) -> Array:
        """Which rows are neither censored nor at one of the family's point masses."""
        return ~family.is_mass(self.y) & (True if self.censoring is None else self.censoring == 0)

    def repeated(self, purpose: str) -> Block:
        """The block with each row of frequency k written out k times."""
        if self.weights is None:
            return self
        counts = np.round(self.frequencies).astype(np.intp)
        if not np.allclose(counts, self.frequencies, rtol=1e-12, atol=0):
            raise ValueError(f"{purpose} needs freq_weights that are whole numbers, since it writes each row out.")
        written = self.take(np.repeat(np.arange(counts.size), counts))
        return replace(written, weights=written.sampling)

    @property
    def frequencies(self) -> Array:
        """How many observations each row stands for."""
        return self.weighted(1.0 if self.sampling is None else 1 / self.sampling)

    @property
    def stands_for(self) -> Value:
        """Each row's sampling weight; 1 if there are none."""
        return 1.0 if self.sampling is None else self.sampling

    def unsampled(self) -> Block:
        """The rows with their frequencies alone, as they count within a group. A sampling weight is the group's."""
        return self if self.sampling is None else replace(self, weights=self.frequencies, sampling=None)

    def sampling_of_groups(self, sizes: Array) -> Array:
        """The sampling weight of each group, for rows that lie in groups of these sizes, one after another."""
        return np.ones(sizes.size) if self.sampling is None else self.sampling[np.cumsum(sizes) - 1]

    def averaged(self, powers: Mapping[int, int]) -> Block:
        """The rows with some shapes multiplied by these powers of their var_weights."""
        if not powers:
            return self
        logs = np.zeros(self.y.size) if self.var_weights is None else np.log(self.var_weights)
        designs = tuple(self.design(j) if j in powers else design for j, design in enumerate(self.designs))
        return replace(self, designs=designs).shifted({j: power * logs for j, power in powers.items()})

    @property
    def row_weights(self) -> Value:
        """What one observation counts for in a total of the response: its sampling weight times its var_weights."""
        sampling = self.stands_for
        return sampling if self.var_weights is None else sampling * self.var_weights

    def sample(self, size: int) -> Block:
        """About `size` rows, one drawn from each of as many runs of equal total frequency."""
        if self.y.size <= size:
            return self
        return self.at_frequencies(sample_positions(size, self.y.size if self.weights is None else self.weights.sum()))

    def at_frequencies(self, indices: Array) -> Block:
        """The rows in which the running total of the frequencies passes these places."""
        if self.weights is None:
            return self.take(indices.astype(np.intp))
        found = np.minimum(np.searchsorted(np.cumsum(self.weights), indices), self.y.size - 1)
        index, counts = np.unique(found, return_counts=True)
        return replace(self.take(index), weights=counts.astype(float))

    def pieces(self) -> list[Block]:
        """The rows in blocks that fit in a cache."""
        if not self.is_narrow:
            length = BLOCK_ROWS // 4
        elif self.is_coded:
            length = 2 * BLOCK_ROWS
        else:
            length = BLOCK_ROWS
        if self.y.size <= length:
            return [self] if self.y.size else []
        return [self.take(slice(start, start + length)) for start in range(0, self.y.size, length)]

    @cached_property
    def is_narrow(self) -> bool:
        full = [x.numbers if isinstance(x, CodedDesign) else x for x in self.designs if x is not None]
        return sum(map(len, full)) <= NARROW


_SIDES = [one.name for one in fields(Block)[3:]]  # those after `offsets`


def sample_positions(size: int, total: float) -> Array:
    """Where a sample falls in the running total of frequencies. The seed is fixed, so a fit depends on data alone."""
    return (np.arange(size) + np.random.default_rng(0).random(size)) / size * total


def quietly(function: Callable[[S], T], part: S) -> T:
    """`function` of a part of the rows, with floating-point warnings off."""
    with np.errstate(all="ignore"):
        return function(part)


def add_sums(left: BlockSums, right: BlockSums) -> BlockSums:
    """Two blocks' sums, added term by term."""
    return cast(BlockSums, tuple(a + b for a, b in zip(left, right, strict=True)))


class Rows(ABC):
    """A source of blocks."""

    #: How many rows are stored.
    count: int

    @abstractmethod
    def map(self, function: Callable[[Block], T]) -> Iterable[T]:
        """`function` of each block, in order, with floating-point warnings off."""

    @abstractmethod
    def transformed(self, function: Callable[[Block], Block]) -> Rows:
        """The rows with `function` applied to every block."""

    @abstractmethod
    def sample_of(self, size: int) -> Block:
        """About `size` rows that stand for all of them."""

    @cached_property
    def sample(self) -> Block:
        """A few thousand rows, or more for a wide design. A coded mean needs no more, as it is not fitted on them."""
        sample = self.sample_of(SAMPLE_ROWS)
        designs = sample.designs[1:] if isinstance(sample.designs[0], CodedDesign) else sample.designs
        wanted = 50 * max((len(design) for design in designs if design is not None), default=1)
        return sample if wanted <= SAMPLE_ROWS else self.sample_of(wanted)

    @abstractmethod
    def in_memory(self, purpose: str) -> Block:
        """All the rows as one block, or an error that says `purpose` needs them."""

    def together(self) -> Rows:
        """The same rows, in parts that hold whole groups. A part is what `transformed` and `map_parts` are given."""
        return self

    def map_parts(self, function: Callable[[Block], T]) -> list[T]:
        """`function` of each part that has rows, with floating-point warnings off."""
        return [quietly(function, self.in_memory("A random effect"))]

    def whole_groups(self) -> Block:
        """All the rows; or if they are not in memory, those of some groups that stand for all."""
        return self.in_memory("A random effect")

    def require(self, purpose: str) -> None:
        """Raise if the rows are gone, with a message that says `purpose` needs them."""
        if not self.count:
            self.in_memory(purpose)

    def labelled(self, groups: Groups) -> Rows:
        """The rows with their clusters filled in."""
        return self.transformed(partial(replace, groups=np.asarray(groups)))

    def reweighted(self, factor: float) -> Rows:
        """The rows with every frequency times `factor`."""
        return self.transformed(partial(Block.reweighted, factor=factor))

    def total(self, function: Callable[[Block], BlockSums]) -> BlockSums:
        """The sum over blocks of each of the values that `function` returns."""
        return reduce(add_sums, self.map(function))

    @cached_property
    def nobs(self) -> float:
        """The number of rows, counting frequencies."""
        return float(self.total(lambda block: (block.y.size if block.weights is None else block.weights.sum(),))[0])


class MemoryRows(Rows):
    """Rows held in memory, swept in cache-sized blocks."""

    def __init__(self, block: Block) -> None:
        self.block = block
        self.count = block.y.size

    def map(self, function: Callable[[Block], T]) -> Iterable[T]:
        return ordered_map(partial(quietly, function), self._pieces, self.block.is_narrow)

    @cached_property
    def _pieces(self) -> list[Block]:
        return self.block.pieces()

    def transformed(self, function: Callable[[Block], Block]) -> MemoryRows:
        return MemoryRows(function(self.block))

    def in_memory(self, purpose: str) -> Block:
        return self.block

    def sample_of(self, size: int) -> Block:
        return self.block.sample(size)


class NoRows(Rows):
    """What is left of rows that were removed: their number."""

    def __init__(self, nobs: float) -> None:
        self.nobs, self.count = nobs, 0

    def in_memory(self, purpose: str) -> Never:
        raise ValueError(
            f"{purpose} needs the fit's rows, which remove_data removed; those of a Dask frame are never saved. "
            "Estimates, the summary, Wald tests and predictions for new rows still work."
        )

    def map(self, function: Callable[[Block], T]) -> Iterable[T]:
        self.in_memory("This")

    def transformed(self, function: Callable[[Block], Block]) -> Rows:
        return self

    def sample_of(self, size: int) -> Block:
        self.in_memory("This")
