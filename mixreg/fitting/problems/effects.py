"""The random effects of a problem: what they are, and how their parameters make their covariance.

Each level of a grouping has a vector of effects b = F·u, with u standard normal, and adds z'b to the mean's predictor
of its rows. The effects of one term, such as (1 + x | g), are correlated, and those of different terms are not. For
each term F = M·L, where M makes its columns z orthonormal and L is lower triangular. The entries of L are the
parameters. They are free, so a standard deviation of 0 or a correlation of ±1 is an ordinary point.

A term of one column has M = 1, so that its parameter is its standard deviation.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ...linalg.design import spans_of
from ...special.types import Array
from .basis import Basis, orthonormal_basis
from .rows import Block, MemoryRows


@dataclass(frozen=True, eq=False)
class Effects:
    """A *column* is one of a block's `effect_design`. A vector of effects has those of each level, end to end."""

    #: For each grouping, how many levels it has.
    levels: tuple[int, ...]
    #: For each term, its grouping and how many columns it has. The terms of a grouping are neighbours.
    groupings: tuple[int, ...]
    widths: tuple[int, ...]
    #: Columns × columns, with a block for each term: those that make its columns orthonormal.
    to_raw: Array
    #: The quadrature's nodes; None for as many as accuracy needs, and 1 for Laplace's approximation.
    nodes: int | None = None

    @classmethod
    def of(cls, block: Block, levels: tuple[int, ...], groupings: tuple[int, ...], widths: tuple[int, ...]) -> Effects:
        """Raises `CollinearError`, with the term as its predictor, if a term's columns are dependent."""
        assert block.effect_design is not None
        designs = tuple(block.effect_design[span] for span in spans_of(widths))
        rows = MemoryRows(Block(block.y, designs, weights=block.weights))
        blocks = [orthonormal_basis(rows, term).to_raw for term in range(len(widths))]
        return cls(levels, groupings, widths, linalg.block_diag(*blocks))

    @property
    def is_scalar(self) -> bool:
        """Whether each row has one effect."""
        return self.widths == (1,)

    @property
    def is_laplace(self) -> bool:
        return not self.is_scalar or self.nodes == 1

    # The columns

    @cached_property
    def term_columns(self) -> list[slice]:
        return spans_of(self.widths)

    @cached_property
    def owners(self) -> Array:
        """The grouping of each column."""
        return np.repeat(self.groupings, self.widths)

    @cached_property
    def grouping_columns(self) -> list[slice]:
        return spans_of(np.bincount(self.owners).tolist())

    # The parameters

    @cached_property
    def entries(self) -> tuple[Array, Array]:
        """The row and the column of each parameter in L: term by term, and row by row within a term."""
        pairs = [np.add(np.tril_indices(span.stop - span.start), span.start) for span in self.term_columns]
        rows, columns = np.hstack(pairs)
        return rows, columns

    @cached_property
    def term_parameters(self) -> list[slice]:
        return spans_of([width * (width + 1) // 2 for width in self.widths])

    @property
    def size(self) -> int:
        return self.term_parameters[-1].stop

    @property
    def _is_alone(self) -> Array:
        """Which columns are the only one of their term."""
        return np.repeat(self.widths, self.widths) == 1

    @cached_property
    def _scales(self) -> Array:
        """For the column of a term that has no other, the inverse of its RMS; and 1 for the rest."""
        return np.where(self._is_alone, np.abs(self.to_raw.diagonal()), 1.0)

    @cached_property
    def basis(self) -> Basis:
        """In its coordinates, a parameter of 1 gives the predictor a standard deviation of 1, in RMS."""
        scales = self._scales[self.entries[0]]
        return Basis(np.diag(scales), np.diag(1 / scales), None)

    @cached_property
    def mixer(self) -> Array:
        """M, for all the columns."""
        return np.where(np.diag(self._is_alone), 1.0, self.to_raw)

    def lower(self, parameters: Array) -> Array:
        """L, for all the columns."""
        lower = np.zeros(self.to_raw.shape)
        lower[self.entries] = parameters
        return lower

    def factor(self, parameters: Array) -> Array:
        """F, for all the columns. Their covariance is F·F'."""
        return self.mixer @ self.lower(parameters)

    # Vectors of effects

    @cached_property
    def spans(self) -> list[slice]:
        """Where the effects of each grouping lie."""
        return spans_of((np.bincount(self.owners) * self.levels).tolist())

    @property
    def count(self) -> int:
        return self.spans[-1].stop

    @cached_property
    def largest(self) -> int:
        """The grouping that has the most effects."""
        return int(np.argmax([span.stop - span.start for span in self.spans]))

    def by_level(self, vector: Array, grouping: int) -> Array:
        """A view of one grouping's effects, as levels × columns. Any further axes stay."""
        columns = self.grouping_columns[grouping]
        return vector[self.spans[grouping]].reshape(-1, columns.stop - columns.start, *vector.shape[1:])

    def places(self, members: Array) -> Array:
        """Where each row's effects lie in a vector: columns × rows."""
        found = []
        for codes, span, columns in zip(members, self.spans, self.grouping_columns, strict=True):
            width = columns.stop - columns.start
            found.append(span.start + width * codes.astype(np.intp) + np.arange(width)[:, None])
        return np.vstack(found)

    def multiplied(self, matrix: Array, vector: Array) -> Array:
        """Each level's effects times its grouping's block of a matrix over the columns. Any second axis stays."""
        result = np.empty(vector.shape)
        for grouping, columns in enumerate(self.grouping_columns):
            own = self.by_level(vector, grouping)
            self.by_level(result, grouping)[:] = np.einsum("ab,lb...->la...", matrix[columns, columns], own)
        return result

    def drawn_shifts(self, parameters: Array, block: Block, rng: np.random.Generator) -> Array:
        """What fresh effects add to each row's predictor. Its levels need not be the fit's."""
        assert block.members is not None and block.effect_design is not None
        loadings, shifts = self.factor(parameters).T @ block.effect_design, np.zeros(block.y.size)
        for grouping, loading in zip(self.owners, loadings, strict=True):
            codes = block.members[grouping]
            shifts += loading * rng.standard_normal(codes.max(initial=-1) + 1)[codes]
        return shifts
