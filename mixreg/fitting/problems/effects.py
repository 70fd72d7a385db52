"""The random effects of a problem: the terms whose coefficients are integrated out, taken together.

Each level of a grouping has a vector of effects b = F·u, with u standard normal. Each effect, times its column z, is
added to one predictor of the level's rows. F = M·L has a block for each term, from its prior (`terms/priors.py`). The
levels are independent, except for those of a series, so the precision Q of all the u is the identity or tridiagonal.

A model without random effects has an `Effects` of no terms, which has no parameters and adds nothing to any row.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...linalg.design import spans_of
from ...special.types import Array, Value
from ...terms.priors import Autoregressive, Prior
from .basis import Basis
from .rows import Block

#: What random effects add to each row's predictors, by the predictor's number.
Shifts: TypeAlias = dict[int, Array]
Nodes: TypeAlias = int | Literal["enough", "rough"] | None
_ROUGH_NODES = 5
#: How many effects of a grouping a quadrature can take.
MOST_AXES = 3


class Series(NamedTuple):
    """An autoregressive term, with the index of its angle among the parameters."""

    prior: Autoregressive
    angle: int
    #: Where the two ends of each link lie in a vector of effects: 2 × links.
    ties: Array


class PriorPrecision(NamedTuple):
    """Q: its diagonal, and its entries between the `ties`. `log_pivots` are each effect's share of log det Q."""

    diagonal: Array
    ties: Array
    between: Array
    log_pivots: Array

    def times(self, u: Array) -> Array:
        beside = np.bincount(self.ties.ravel(), (self.between * u[self.ties[::-1]]).ravel(), u.size)
        return self.diagonal * u + beside

    def as_matrix(self) -> sparse.csr_array:
        places = np.hstack([np.tile(np.arange(self.diagonal.size), (2, 1)), self.ties, self.ties[::-1]])
        return sparse.csr_array((np.concatenate([self.diagonal, self.between, self.between]), tuple(places)))


class Outermost(NamedTuple):
    """The sets of rows and effects that share nothing, and so are independent: the number of each one's set."""

    of_rows: Array
    of_effects: Array

    @property
    def size(self) -> int:
        return int(self.of_effects.max()) + 1

    def weights(self, of_rows: Array) -> Array:
        """Each set's, from that of one of its rows; 1 if it has none."""
        weights = np.ones(self.size)
        weights[self.of_rows] = of_rows
        return weights


@dataclass(frozen=True, eq=False)
class Effects:
    """A *column* is one of a block's `effect_design`. A vector of effects has those of each level, end to end."""

    #: For each grouping, how many levels it has.
    levels: tuple[int, ...] = ()
    #: The prior of each term. The terms of a grouping are neighbours.
    priors: tuple[Prior, ...] = ()
    #: The quadrature's nodes along each effect, which may be as many as are "enough"; or 1 for Laplace's approximation.
    #: None is the default: enough for one effect, and Laplace's for several. "rough" is a few, unchecked, for a start.
    nodes: Nodes = None

    @property
    def is_scalar(self) -> bool:
        """Whether each row has one effect."""
        return self.width == 1

    @property
    def is_laplace(self) -> bool:
        return self.nodes == 1 or (self.nodes is None and (self.width > 1 or bool(self.series)))

    @property
    def fixed_nodes(self) -> int | None:
        """The number of nodes, if it is set."""
        if self.nodes == "rough":
            return _ROUGH_NODES
        return None if self.nodes == "enough" else self.nodes

    @property
    def allows_quadrature(self) -> bool:
        """Whether the likelihood is a product of integrals in few enough dimensions."""
        return len(self.levels) == 1 and self.width <= MOST_AXES and not self.series

    @property
    def ties_predictors(self) -> bool:
        """Whether the effects of different predictors are correlated."""
        return any(len(set(prior.predictors)) > 1 for prior in self.priors)

    def renumbered(self, number: Callable[[int], int]) -> Effects:
        """The same effects, for a family that gives its predictors other numbers."""
        priors = [replace(prior, predictors=tuple(map(number, prior.predictors))) for prior in self.priors]
        return replace(self, priors=tuple(priors))

    def on_levels_of(self, block: Block) -> tuple[Effects, Block, Array]:
        """The effects of only the levels that some rows have; those rows in them; and where they lie in a vector."""
        assert block.members is not None
        kept, members = zip(*(np.unique(codes, return_inverse=True) for codes in block.members), strict=True)
        priors = list(self.priors)
        for term, prior in enumerate(priors):
            if isinstance(prior, Autoregressive):
                own = kept[prior.grouping]
                priors[term] = replace(prior, series=prior.series[own], times=prior.times[own])
        places = [self.by_level(np.arange(self.count), k)[own].ravel() for k, own in enumerate(kept)]
        fewer = replace(self, levels=tuple(map(len, kept)), priors=tuple(priors))
        return fewer, replace(block, members=np.array(members)), np.concatenate(places)

    # The columns

    @cached_property
    def term_columns(self) -> list[slice]:
        return spans_of(prior.width for prior in self.priors)

    @cached_property
    def column_groupings(self) -> Array:
        return np.array([prior.grouping for prior in self.priors for _ in prior.predictors], dtype=np.intp)

    @cached_property
    def column_predictors(self) -> Array:
        return np.array([j for prior in self.priors for j in prior.predictors], dtype=np.intp)

    @property
    def width(self) -> int:
        """How many columns there are."""
        return self.column_predictors.size

    @cached_property
    def predictors(self) -> list[int]:
        """Those that have a random effect."""
        return np.unique(self.column_predictors).tolist()

    @cached_property
    def grouping_columns(self) -> list[slice]:
        return spans_of(np.bincount(self.column_groupings).tolist())

    def _block_diagonal(self, blocks: Sequence[Array]) -> Array:
        matrix = np.zeros((self.width, self.width))
        for columns, block in zip(self.term_columns, blocks, strict=True):
            matrix[columns, columns] = block
        return matrix

    @cached_property
    def to_raw(self) -> Array:
        """The matrix that makes the columns of each term orthonormal."""
        return self._block_diagonal([prior.to_raw for prior in self.priors])

    @cached_property
    def whitener(self) -> Array:
        """M, for all the columns."""
        return self._block_diagonal([prior.whitener for prior in self.priors])

    # The parameters, which go predictor by predictor as the coefficients do

    @cached_property
    def term_parameters(self) -> list[Array]:
        owners = [prior.predictors[row] for prior in self.priors for row in prior.entries[0]]
        places = np.argsort(np.argsort(owners, kind="stable"))
        return [places[span] for span in spans_of(prior.size for prior in self.priors)]

    @cached_property
    def size(self) -> int:
        return sum(prior.size for prior in self.priors)

    @cached_property
    def entries(self) -> tuple[Array, Array]:
        """The row and the column of each parameter in L."""
        entries = np.empty((2, self.size), dtype=np.intp)
        for prior, columns, parameters in zip(self.priors, self.term_columns, self.term_parameters, strict=True):
            entries[:, parameters] = columns.start + prior.entries
        return entries[0], entries[1]

    @cached_property
    def is_spread(self) -> Array:
        """Which parameters are entries of L. The others are the angles of `series`."""
        mask = np.empty(self.size, dtype=bool)
        for prior, parameters in zip(self.priors, self.term_parameters, strict=True):
            mask[parameters] = prior.is_spread
        return mask

    @cached_property
    def diagonal(self) -> Array:
        """For each column, the parameter that is its entry on the diagonal of L."""
        rows, columns = self.entries
        parameters = np.flatnonzero((rows == columns) & self.is_spread)
        return parameters[np.argsort(rows[parameters])]

    @cached_property
    def parameter_predictors(self) -> Array:
        return self.column_predictors[self.entries[0]]

    @cached_property
    def units(self) -> Array:
        """For each parameter, the value that gives its predictor a standard deviation of 1, in RMS."""
        units = np.empty(self.size)
        for prior, parameters in zip(self.priors, self.term_parameters, strict=True):
            units[parameters] = prior.units
        return units

    @cached_property
    def bases(self) -> tuple[Basis, ...]:
        """For each of `predictors`, coordinates for its parameters, in those units."""
        units = [self.units[self.parameter_predictors == j] for j in self.predictors]
        return tuple(Basis(np.diag(unit), np.diag(1 / unit), None) for unit in units)

    def lower(self, parameters: Array) -> Array:
        """L, for all the columns."""
        lower = np.zeros((self.width, self.width))
        np.add.at(lower, self.entries, parameters * self.is_spread)
        return lower

    def of_lower(self, matrix: Array) -> Array:
        """The entries of a matrix over the columns that answer to the parameters in L; 0 for the angles."""
        return np.where(self.is_spread, matrix[self.entries], 0.0)

    def factor(self, parameters: Array) -> Array:
        """F, for all the columns. Their covariance is F·F'."""
        return self.whitener @ self.lower(parameters)

    # Vectors of effects

    @cached_property
    def spans(self) -> list[slice]:
        """Where the effects of each grouping lie."""
        widths = (columns.stop - columns.start for columns in self.grouping_columns)
        return spans_of(width * levels for width, levels in zip(widths, self.levels, strict=True))

    @cached_property
    def count(self) -> int:
        return sum(span.stop - span.start for span in self.spans)

    @cached_property
    def largest(self) -> int:
        """The grouping that has the most effects."""
        return int(np.argmax([span.stop - span.start for span in self.spans]))

    def by_level(self, vector: Array, grouping: int) -> Array:
        """A view of one grouping's effects, as levels × columns. Any further axes stay."""
        columns = self.grouping_columns[grouping]
        return vector[self.spans[grouping]].reshape(-1, columns.stop - columns.start, *vector.shape[1:])

    def indices(self, members: Array) -> Array:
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

    # Series

    @cached_property
    def series(self) -> list[Series]:
        return [
            Series(prior, int(parameters[1]), self.spans[prior.grouping].start + np.array(prior.links[:2]))
            for prior, parameters in zip(self.priors, self.term_parameters, strict=True)
            if isinstance(prior, Autoregressive)
        ]

    @cached_property
    def ties(self) -> Array:
        """Those of all the series."""
        return np.hstack([np.empty((2, 0), dtype=np.intp), *(one.ties for one in self.series)])

    def precision(self, parameters: Array) -> PriorPrecision:
        """Q."""
        parts = [np.array(one.prior.precision(parameters[one.angle])) for one in self.series]
        ends, between, log_dets = np.hstack([np.empty((3, 0)), *parts])
        diagonal = 1.0 + np.bincount(self.ties.ravel(), np.tile(ends, 2), self.count)
        return PriorPrecision(diagonal, self.ties, between, np.bincount(self.ties[1], log_dets, self.count))

    # On some rows

    def outermost(self, members: Array) -> Outermost:
        """They are the levels of the outermost grouping, in its order. Crossed groupings make one set of all rows."""
        indices = self.indices(members)
        within = [self.by_level(np.arange(self.count), k).T for k in range(len(self.levels))]
        pairs = [np.array([np.broadcast_to(x[0], x.shape).ravel(), x.ravel()]) for x in (indices, *within)]
        ends = np.hstack([*pairs, self.ties])
        links = sparse.coo_array((np.ones(ends.shape[1], bool), tuple(ends)), (self.count, self.count))
        count, labels = csgraph.connected_components(links, directed=False)
        first = np.full(count, self.count)
        coarsest = within[int(np.argmin(self.levels))][0]
        np.minimum.at(first, labels[coarsest], coarsest)
        labels = np.argsort(np.argsort(first, kind="stable"))[labels]
        return Outermost(labels[indices[0]], labels)

    def level_design(self, column: int, block: Block) -> Array:
        """Z for one column, written out as rows × levels."""
        assert block.members is not None and block.effect_design is not None
        grouping = self.column_groupings[column]
        is_member = block.members[grouping][:, None] == np.arange(self.levels[grouping])
        return is_member * block.effect_design[column][:, None]

    def loadings(self, factor: Array, block: Block, predictor: int) -> Array:
        """A = ZF for one predictor: what a unit of each u adds to it, as columns × rows."""
        assert block.effect_design is not None
        is_own = self.column_predictors == predictor
        return factor[is_own].T @ block.effect_design[is_own]

    def shifts(self, block: Block, vectors: Array) -> Shifts:
        """Z times a vector of effects, or a matrix of them. The rows are the last axis."""
        shifts = {}
        for j in self.predictors:
            assert block.members is not None and block.effect_design is not None
            is_own = self.column_predictors == j
            effects = vectors[self.indices(block.members)[is_own]]
            shifts[j] = np.einsum("cn,cn...->...n", block.effect_design[is_own], effects)
        return shifts

    def row_gradients(self, block: Block, slopes: Mapping[int, Value]) -> Array:
        """A function's derivative in each row's own effects, from its slopes in the predictors: columns × rows."""
        gradients = np.empty((self.width, block.y.size))
        for column, j in enumerate(self.column_predictors):
            assert block.effect_design is not None
            gradients[column] = block.effect_design[column] * slopes.get(j, 0.0)
        return gradients

    def drawn_shifts(self, parameters: Array, block: Block, rng: np.random.Generator) -> Shifts:
        """What fresh effects add to each row. Its levels need not be the fit's."""
        u = np.empty((self.width, block.y.size))
        for column, grouping in enumerate(self.column_groupings):
            assert block.members is not None
            codes = block.members[grouping] if block.cells is None else block.cells[grouping, 0].astype(np.intp)
            u[column] = rng.standard_normal(codes.max(initial=-1) + 1)[codes]
        for prior, angle, _ in self.series:
            assert block.members is not None
            codes = block.members[prior.grouping]
            if block.cells is not None:
                (series, times), codes = np.unique(block.cells[prior.grouping], axis=1, return_inverse=True)
                prior = replace(prior, series=series, times=times)
            u[self.grouping_columns[prior.grouping].start] = prior.draw(parameters[angle], rng)[codes.ravel()]
        factor = self.factor(parameters)
        return {j: np.sum(self.loadings(factor, block, j) * u, axis=0) for j in self.predictors}


NO_EFFECTS = Effects()
