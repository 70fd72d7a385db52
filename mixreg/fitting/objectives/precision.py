"""The precision of the random effects, H = I + A'WA, and its blocked Cholesky factor.

With the effects of the largest grouping first,

    H = [D B; B' C],    F = D⁻¹B,    S = C - B'F,    log det H = log det D + log det S,
    H⁻¹ = [D⁻¹ + F·S⁻¹·F', -F·S⁻¹; -S⁻¹·F', S⁻¹].

D has a small block for each level, and B is sparse. S is dense for crossed groupings, and splits into a block for each
outer level of nested ones. That is found from the rows, not from the formula.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...linalg.dense_blocks import BlockFactor, Blocks
from ...linalg.design import Matrix, Sparse, dense
from ...special.types import Array
from ..problems.effects import Effects, PriorPrecision

_CHUNK = 4_000_000  # entries of a dense product at a time
_ROUNDING = 1e-12
_DENSE_SHARE = 0.05  # of B's entries that are not 0, from which BLAS forms B'F faster
_FEW_COLUMNS = 4
_SMALL = 10_000  # entries of B, up to which it is written out, since a sparse matrix costs more to make than to use


def are_same(values: Array, others: Array) -> bool:
    return bool(np.all(np.abs(values - others) <= _ROUNDING * np.abs(others)))


def _roots(blocks: Array) -> Array:
    """Cholesky's factor of each. LAPACK takes far longer than this over blocks of 1 × 1."""
    return np.sqrt(blocks) if blocks.shape[1] == 1 and blocks.min() > 0 else np.linalg.cholesky(blocks)


def _inverses(blocks: Array) -> Array:
    return 1 / blocks if blocks.shape[1] == 1 else np.linalg.inv(blocks)


@dataclass(frozen=True, eq=False)
class Pattern:
    """Where H is not 0. An *index* is a row of S, and a *pair* is a level of D with an index that it meets."""

    effects: Effects
    #: The effect at each index, and the blocks that the indices make up.
    others: Array
    blocks: Blocks
    #: Each pair's level and index, in the order of the levels.
    pair_levels: Array
    pair_indices: Array

    @classmethod
    def of(cls, effects: Effects, levels: Array, others: Array) -> tuple[Pattern, Array]:
        """From some levels of the largest grouping and the other effects that each meets; and the pair of each."""
        count = effects.count
        keys, pairs = np.unique(levels * count + others, return_inverse=True)
        pair_levels, pair_effects = np.divmod(keys, count)

        # The effects that share a level of D, directly or through others, make one block of S.
        size = count + effects.levels[effects.largest]
        links = sparse.coo_array((np.ones(keys.size), (count + pair_levels, pair_effects)), (size, size))
        rest = np.delete(np.arange(count), effects.spans[effects.largest])
        _, components = csgraph.connected_components(links, directed=False)
        _, labels, sizes = np.unique(components[rest], return_inverse=True, return_counts=True)
        order = np.lexsort((labels, sizes[labels]))
        index_of = np.zeros(count, dtype=np.intp)
        index_of[rest[order]] = np.arange(rest.size)
        pattern = cls(effects, rest[order], Blocks(np.sort(sizes)), pair_levels, index_of[pair_effects])
        return pattern, pairs.reshape(others.shape)

    @property
    def levels(self) -> int:
        return self.effects.levels[self.effects.largest]

    @cached_property
    def own_columns(self) -> Array:
        """Which columns belong to the largest grouping."""
        return self.effects.column_groupings == self.effects.largest

    @cached_property
    def index_of(self) -> Array:
        """The inverse of `others`."""
        indices = np.zeros(self.effects.count, dtype=np.intp)
        indices[self.others] = np.arange(self.others.size)
        return indices

    @cached_property
    def pair_starts(self) -> Array:
        return np.r_[0, np.cumsum(np.bincount(self.pair_levels, minlength=self.levels))]

    @cached_property
    def neighbours(self) -> Sparse | None:
        """For every two pairs of a level, the position of their two indices in S; None unless these are few."""
        counts = np.diff(self.pair_starts)[self.pair_levels]
        starts = np.r_[0, np.cumsum(counts)]
        if self.levels * self.others.size <= _SMALL or starts[-1] > min(
            _CHUNK, _DENSE_SHARE * counts.size * self.others.size
        ):
            return None
        pairs = np.arange(starts[-1]) + np.repeat(self.pair_starts[self.pair_levels] - starts[:-1], counts)
        positions = self.blocks.positions(np.repeat(self.pair_indices, counts), self.pair_indices[pairs])
        return sparse.csr_array((positions, pairs, starts), (counts.size, counts.size))

    def matrices(self, values: Array) -> list[Matrix]:
        """Values as columns × pairs, as a matrix of levels × indices for each column."""
        shape = self.levels, self.others.size
        if self.levels * self.others.size <= _SMALL:
            written = np.zeros((len(values), *shape))
            written[:, self.pair_levels, self.pair_indices] = values
            return list(written)
        return [sparse.csr_array((row, self.pair_indices, self.pair_starts), shape) for row in values]

    def spread_out(self, levels: Array, values: Array) -> Sparse:
        """Values as columns × entries, with each entry's in the columns of its own level: entries × effects."""
        width, count = values.shape
        indices = (levels[:, None] * width + np.arange(width)).ravel()
        return sparse.csr_array((values.T.ravel(), indices, np.arange(count + 1) * width), (count, self.levels * width))

    def by_level(self, levels: Array, left: Array, right: Array) -> Array:
        """Σ left·right' over the entries of each level, for two arrays of columns × entries: levels × columns²."""
        if len(left) > _FEW_COLUMNS:
            return (self.spread_out(levels, left).T @ right.T).reshape(self.levels, len(left), len(right))
        sums = [[np.bincount(levels, x * y, self.levels) for y in right] for x in left]
        return np.array(sums, dtype=float).transpose(2, 0, 1)


class Layout(NamedTuple):
    """Where some rows lie in a pattern."""

    pattern: Pattern
    #: Each row's level of the largest grouping; and for each other column, its index and its pair.
    levels: Array
    indices: Array
    pairs: Array

    @classmethod
    def of(cls, effects: Effects, members: Array) -> Layout:
        levels = members[effects.largest].astype(np.intp)
        others = effects.indices(members)[effects.column_groupings != effects.largest]
        pattern, pairs = Pattern.of(effects, levels, others)
        return cls(pattern, levels, pattern.index_of[others], pairs)

    def precision(self, loadings: Array, weights: Array, prior: PriorPrecision) -> Precision:
        """H, from the rows of each A_j as predictors × columns × rows, and w as predictors × predictors × rows.

        Here the `prior` is always the identity.
        """
        pattern, count = self.pattern, self.pattern.pair_levels.size
        is_own = pattern.own_columns
        width = int(is_own.sum())
        diagonal = np.tile(np.eye(width), (pattern.levels, 1, 1))
        across, corner = np.zeros((width, count)), np.zeros(pattern.blocks.size)
        positions = pattern.blocks.positions(self.indices[:, None], self.indices).ravel()
        for plain, weighted in zip(loadings, np.einsum("jkn,kcn->jcn", weights, loadings), strict=True):
            others = plain[~is_own]
            diagonal += pattern.by_level(self.levels, weighted[is_own], plain[is_own])
            across += [np.bincount(self.pairs.ravel(), (others * x).ravel(), count) for x in weighted[is_own]]
            corner += np.bincount(positions, (weighted[~is_own, None] * others).ravel(), pattern.blocks.size)
        return Precision(pattern, diagonal, across, corner)


class Precision(NamedTuple):
    """H in its parts: D as levels × columns × columns, B as columns × pairs, and C - I in its blocks."""

    pattern: Pattern
    diagonal: Array
    across: Array
    corner: Array

    def as_matrix(self) -> sparse.coo_array:
        """H, with an entry for every pair even if it is 0. Entries in one position are to be added."""
        pattern, effects = self.pattern, self.pattern.effects
        own = effects.by_level(np.arange(effects.count), effects.largest)
        in_own, in_others = own[pattern.pair_levels].T, pattern.others[pattern.pair_indices]
        filled = np.flatnonzero(self.corner)
        parts = [
            np.broadcast_arrays(own[:, :, None], own[:, None, :], self.diagonal),
            np.broadcast_arrays(in_own, in_others, self.across),
            np.broadcast_arrays(in_others, in_own, self.across),
            (*pattern.others[pattern.blocks.entries(filled)], self.corner[filled]),
            (pattern.others, pattern.others, np.ones(pattern.others.size)),
        ]
        rows, columns, values = (np.concatenate([x.ravel() for x in part]) for part in zip(*parts, strict=True))
        return sparse.coo_array((values, (rows, columns)), (effects.count, effects.count))

    @classmethod
    def of_matrix(cls, effects: Effects, matrix: sparse.coo_array) -> Precision:
        """The inverse of `as_matrix`."""
        span = effects.spans[effects.largest]
        width = np.count_nonzero(effects.column_groupings == effects.largest)
        indices = np.array([matrix.row, matrix.col], dtype=np.intp)
        values = matrix.data
        is_own = (span.start <= indices) & (indices < span.stop)
        levels, columns = np.divmod(indices - span.start, width)
        in_d = is_own.all(axis=0)
        in_b = is_own[0] & ~is_own[1]
        in_c = ~is_own.any(axis=0)

        pattern, pairs = Pattern.of(effects, levels[0, in_b], indices[1, in_b])
        diagonal = np.zeros((pattern.levels, width, width))
        across = np.zeros((width, pattern.pair_levels.size))
        np.add.at(diagonal, (levels[0, in_d], *columns[:, in_d]), values[in_d])
        np.add.at(across, (columns[0, in_b], pairs), values[in_b])
        corner = np.zeros(pattern.blocks.size)
        corner[pattern.blocks.diagonal] = -1.0
        np.add.at(corner, pattern.blocks.positions(*pattern.index_of[indices[:, in_c]]), values[in_c])
        return cls(pattern, diagonal, across, corner)

    def is_same(self, other: tuple) -> bool:
        """Whether another in the same pattern is this one, to rounding."""
        return all(are_same(mine, theirs) for mine, theirs in zip(self[1:], other[1:], strict=True))

    def factor(self) -> Cholesky:
        return Cholesky(self)


class Cholesky:
    """H, ready to solve with. Raises `LinAlgError` unless it is positive definite."""

    #: The standard error of `log_det`.
    error = 0.0

    def __init__(self, precision: Precision) -> None:
        self.precision, self.pattern = precision, precision.pattern
        pattern, blocks = self.pattern, self.pattern.blocks
        self.root = _roots(precision.diagonal)
        #: For each level of the largest grouping, columns whose products with their transposes add up to D⁻¹.
        self.axes = _inverses(self.root).swapaxes(1, 2)
        self.inverse = self.axes @ self.axes.swapaxes(1, 2)
        #: F, as columns × pairs.
        self.ratios = np.einsum("pab,bp->ap", self.inverse[pattern.pair_levels], precision.across)
        self._ratio_matrices = pattern.matrices(self.ratios)
        schur = precision.corner.copy()
        schur[blocks.diagonal] += 1.0
        if schur.size:
            self._eliminate(schur)
        self.schur = BlockFactor(blocks, schur)
        self.log_det = 2 * np.log(np.einsum("laa->la", self.root)).sum() + self.schur.log_det

    @property
    def log_pivots(self) -> Array:
        """Each effect's share of `log_det`. Those of an independent set add up to its own."""
        effects, roots = self.pattern.effects, np.empty(self.pattern.effects.count)
        effects.by_level(roots, effects.largest)[:] = np.einsum("laa->la", self.root)
        roots[self.pattern.others] = self.schur.root[self.pattern.blocks.diagonal]
        return 2 * np.log(roots)

    def _eliminate(self, schur: Array) -> None:
        """Take B'F off it."""
        pattern, count = self.pattern, self.pattern.others.size
        is_dense = pattern.blocks.is_single and pattern.pair_levels.size > _DENSE_SHARE * pattern.levels * count
        # With D = RR', that is G'G for G = R⁻¹B.
        entries = np.einsum("pba,bp->ap", self.axes[pattern.pair_levels], self.precision.across)
        for whitened in pattern.matrices(entries):
            if is_dense:
                for levels in self._chunks():
                    rows = dense(whitened[levels])
                    schur -= (rows.T @ rows).ravel()
            elif isinstance(whitened, np.ndarray):
                schur -= (whitened.T @ whitened)[*pattern.blocks.all_entries]
            else:
                part = (whitened.T @ whitened).tocoo()
                schur[pattern.blocks.positions(part.row, part.col)] -= part.data

    def _chunks(self) -> list[slice]:
        length = max(_CHUNK // self.pattern.others.size, 1)
        return [slice(start, start + length) for start in range(0, self.pattern.levels, length)]

    def _joined(self, own: Array, others: Array) -> Array:
        """The vectors of all effects, from `others` and what the largest grouping would have without them."""
        effects = self.pattern.effects
        result = np.empty((effects.count, own.shape[-1]))
        result[self.pattern.others] = others
        effects.by_level(result, effects.largest)[:] = own - np.stack([x @ others for x in self._ratio_matrices], 1)
        return result

    def solve(self, targets: Array) -> Array:
        """H⁻¹ times a vector of effects, or a matrix of them."""
        effects, columns = self.pattern.effects, targets.reshape(len(targets), -1)
        own = effects.by_level(columns, effects.largest)
        others = columns[self.pattern.others] - sum(x.T @ own[:, k] for k, x in enumerate(self._ratio_matrices))
        solved = self._joined(np.einsum("lab,lbk->lak", self.inverse, own), self.schur.solve(others))
        return solved.reshape(targets.shape)

    def draw(self, rng: np.random.Generator) -> Array:
        """A normal vector of covariance H⁻¹."""
        return self._joined(self.axes @ rng.standard_normal((*self.axes.shape[:2], 1)), self.schur.draw(rng))[:, 0]

    def _crossed(self, levels: Array, indices: Array) -> Array:
        """F·S⁻¹ at some levels, which are in order, and indices: columns × entries."""
        pattern, result = self.pattern, np.zeros((len(self.ratios), levels.size))
        if pattern.blocks.is_single:
            inverse = self.schur.inverse.reshape(pattern.others.size, -1)
            for chunk, (k, ratios) in product(self._chunks(), enumerate(self._ratio_matrices)):
                run = slice(*np.searchsorted(levels, [chunk.start, chunk.stop]))
                if run.stop > run.start:
                    result[k, run] = (ratios[chunk] @ inverse)[levels[run] - chunk.start, indices[run]]
            return result
        counts = np.diff(pattern.pair_starts)[levels]
        for part in np.array_split(np.arange(levels.size), 1 + counts.sum() // _CHUNK):
            entries = np.repeat(np.arange(part.size), counts[part])
            first = pattern.pair_starts[levels[part]] - (np.cumsum(counts[part]) - counts[part])
            pairs = np.arange(entries.size) + first[entries]
            inverse = self.schur.inverse_at(pattern.pair_indices[pairs], indices[part][entries])
            result[:, part] = [np.bincount(entries, x[pairs] * inverse, part.size) for x in self.ratios]
        return result

    @cached_property
    def _at_pairs(self) -> Array:
        if (places := self.pattern.neighbours) is None:
            return self._crossed(self.pattern.pair_levels, self.pattern.pair_indices)
        inverse = sparse.csr_array((self.schur.inverse.take(places.data), places.indices, places.indptr), places.shape)
        return (inverse @ self.ratios.T).T

    @cached_property
    def _own_covariances(self) -> Array:
        """The blocks of H⁻¹ for the levels of the largest grouping."""
        return self.inverse + self.pattern.by_level(self.pattern.pair_levels, self._at_pairs, self.ratios)

    def row_solutions(self, members: Array, loadings: Array, layout: Layout | None = None) -> Array:
        """H⁻¹a for each row a of A, at the row's own effects: columns × rows. The fit's own rows have a `layout`."""
        pattern, effects = self.pattern, self.pattern.effects
        own, others = loadings[pattern.own_columns], loadings[~pattern.own_columns]
        if layout is None:
            levels = members[effects.largest]
            indices = pattern.index_of[effects.indices(members)[~pattern.own_columns]]
            keys, pairs = np.unique(levels.astype(np.intp) * effects.count + indices, return_inverse=True)
            crossed = self._crossed(*np.divmod(keys, effects.count))[:, pairs.reshape(indices.shape)]
        else:
            levels, indices, crossed = layout.levels, layout.indices, self._at_pairs[:, layout.pairs]
        result = np.empty(loadings.shape)
        if len(own) > _FEW_COLUMNS:
            result[pattern.own_columns] = (
                pattern.spread_out(levels, own) @ self._own_covariances.reshape(-1, len(own))
            ).T
        else:
            result[pattern.own_columns] = np.einsum("nab,bn->an", self._own_covariances[levels], own)
        result[pattern.own_columns] -= np.einsum("arn,rn->an", crossed, others)
        among_others = self.schur.inverse_at(indices[:, None], indices)
        result[~pattern.own_columns] = np.einsum("rsn,sn->rn", among_others, others)
        result[~pattern.own_columns] -= np.einsum("arn,an->rn", crossed, own)
        return result
