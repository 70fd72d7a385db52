"""The coordinates of a problem: which belong to what, and which moves are allowed."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ...families.base import Family, MeanLink
from ...linalg.design import Matrix, dense, row_lengths, spans_of
from ...special.types import Array, Value
from .basis import Basis
from .effects import Effects


class Constraints(NamedTuple):
    """``matrix @ x = values``."""

    matrix: Array
    values: Array

    def within(self, part: slice | Array) -> Constraints:
        """The same constraints on a part of x, which must be all that they involve."""
        return Constraints(self.matrix[:, part], self.values)


class Coordinates:
    """The part of a `Problem` that needs no rows.

    A point is `theta`: the coordinates of every predictor in its basis, end to end; then any of the random effects.
    Predictors that have run off to a limit keep their place in `theta`, and never move.
    """

    family: Family
    bases: tuple[Basis, ...]
    link: MeanLink | None
    constraints: Constraints | None
    effects: Effects

    @cached_property
    def slices(self) -> list[slice]:
        """Where each predictor lies in `theta`."""
        return spans_of(basis.size for basis in self.bases)

    @property
    def size(self) -> int:
        return self.slices[-1].stop + self.effects.size

    @property
    def effect_slice(self) -> slice:
        """Where the parameters of the random effects lie."""
        return slice(self.slices[-1].stop, self.size)

    @property
    def all_bases(self) -> tuple[Basis, ...]:
        return (*self.bases, *self.effects.bases)

    @cached_property
    def disjoint(self) -> Array:
        """The coordinates that are each one level of the widest factor. The Hessian is diagonal in them."""
        widest = max(range(len(self.bases)), key=lambda j: self.bases[j].disjoint)
        mask = np.zeros(self.size, dtype=bool)
        mask[self.slices[widest]][: self.bases[widest].disjoint] = True
        return mask

    @cached_property
    def is_sparse(self) -> bool:
        """Whether its matrices are sparse, because of a factor with many levels."""
        return any(basis.disjoint for basis in self.bases)

    @property
    def identity(self) -> Matrix:
        return sparse.eye_array(self.size, format="csr") if self.is_sparse else np.eye(self.size)

    def block_diagonal(self, blocks: list[Matrix]) -> Matrix:
        """A matrix over `theta`, from one for each of `all_bases`."""
        if self.is_sparse:
            return sparse.block_diag([sparse.csr_array(block) for block in blocks], "csr")
        matrix = np.zeros((self.size, self.size))
        for span, block in zip(spans_of(map(len, blocks)), blocks, strict=True):
            matrix[span, span] = block
        return matrix

    @cached_property
    def to_raw(self) -> Matrix:
        """The matrix that takes `theta` to coefficients."""
        return self.block_diagonal([basis.to_raw for basis in self.all_bases])

    @cached_property
    def from_raw(self) -> Matrix:
        """The inverse of `to_raw`."""
        return self.block_diagonal([basis.from_raw for basis in self.all_bases])

    @cached_property
    def owners(self) -> Array:
        """The predictor to which each coordinate belongs, as a coefficient or as a parameter of its random effects."""
        of_coefficients = np.repeat(np.arange(len(self.bases)), [basis.size for basis in self.bases])
        return np.concatenate([of_coefficients, self.effects.parameter_predictors])

    @cached_property
    def is_effect(self) -> Array:
        """Which coordinates are parameters of the random effects."""
        return np.arange(self.size) >= self.effect_slice.start

    @cached_property
    def is_spread(self) -> Array:
        """Which of those are entries of L, such as a standard deviation. The others are the angles of series."""
        return np.concatenate([np.zeros(self.effect_slice.start, dtype=bool), self.effects.is_spread])

    def mask(self, predictors: Callable[[int], bool], effects: bool = False) -> Array:
        """Which coordinates are coefficients of the predictors that pass a test; or, if asked, of their effects too."""
        chosen = np.array([predictors(j) for j in range(len(self.bases))])[self.owners]
        return chosen if effects else chosen & ~self.is_effect

    @cached_property
    def active(self) -> Array:
        """The coordinates that the likelihood depends on."""
        return self.mask(lambda j: j in self.family.active, effects=True)

    @cached_property
    def shifted(self) -> list[int]:
        """The predictors that random effects move. Those of a shape that lies at a limit play no part."""
        return [j for j in self.effects.predictors if j in self.family.active]

    @property
    def has_random_mean(self) -> bool:
        """Whether random effects move the mean or location. The integral then smooths out any cusp or edge."""
        return 0 in self.effects.predictors

    @cached_property
    def of_random_mean(self) -> Array:
        """Which coordinates are parameters of those effects."""
        return self.is_spread & (self.owners == 0)

    @cached_property
    def varying(self) -> list[int]:
        """The predictors to differentiate in: the active ones, less a mean that is given while shapes are fitted."""
        return [j for j in self.family.active if self.bases[j].size or j in self.shifted] or [0]

    def is_unitless(self, predictor: int) -> bool:
        """Whether a step of 1 in a predictor is a large one, whatever the data's units."""
        return self.family.parameters[predictor].link != "identity" and (predictor > 0 or self.link is None)

    @cached_property
    def unitless(self) -> Array:
        """The coordinates of such predictors."""
        return self.mask(self.is_unitless, effects=True) | (self.is_effect & ~self.is_spread)

    @cached_property
    def tied(self) -> Array:
        """The coordinates that a constraint involves."""
        if self.constraints is None:
            return np.zeros(self.size, dtype=bool)
        return np.abs(self.constraints.matrix).max(axis=0) > 1e-13

    @cached_property
    def moves(self) -> Matrix:
        """Orthonormal columns that span the moves allowed: first those of the coordinates that are not tied."""
        identity = self.identity
        loose = identity[:, self.active & ~self.tied]
        if self.constraints is None:
            return loose
        tied = identity[:, self.tied] @ linalg.null_space(self.constraints.matrix[:, self.tied])
        return sparse.hstack([loose, tied], "csr") if self.is_sparse else np.hstack([loose, tied])

    @cached_property
    def free(self) -> Array:
        """`moves`, written out."""
        return dense(self.moves)

    @property
    def disjoint_moves(self) -> Array:
        """Which of `moves` are of one disjoint coordinate."""
        loose = self.disjoint[self.active & ~self.tied]
        return np.pad(loose, (0, self.moves.shape[1] - loose.size))

    def is_held(self, contrasts: Matrix) -> Array:
        """Which linear functions of the coefficients, one to a row, no allowed move changes."""
        loadings = contrasts @ self.to_raw
        return row_lengths(loadings @ self.moves) <= 1e-10 * row_lengths(loadings)

    def is_constant(self, predictor: int) -> bool:
        """Whether a predictor is one number for all rows."""
        return self.bases[predictor].implicit and predictor not in self.effects.predictors

    @property
    def has_submodel(self) -> bool:
        """Whether any shape or mass differs between rows."""
        return not all(self.is_constant(j) for j in range(1, len(self.bases)))

    @property
    def constant_shapes(self) -> list[int]:
        """The shapes that have no submodel."""
        return [j for j in range(1, len(self.bases)) if self.is_constant(j) and not self.family.parameters[j].is_mass]

    @cached_property
    def scalar_shapes(self) -> dict[int, int]:
        """The coordinate of each shape whose only coefficient is an intercept that is free to move by itself."""
        indices = {j: self.slices[j].start for j in self.family.active if j > 0 and self.bases[j].implicit}
        return {j: span for j, span in indices.items() if not self.tied[span]}

    def level_direction(self, predictor: int) -> Array:
        """The move that adds 1 to a predictor on every row; zeros if its design cannot."""
        direction = np.zeros(self.size)
        if self.bases[predictor].constant is not None:
            direction[self.slices[predictor]] = self.bases[predictor].constant
        return direction

    def intercept(self, predictor: int) -> int | None:
        """The index of the coefficient that alone moves a whole predictor, if one does."""
        own = self.bases[predictor].intercept
        return None if own is None else self.slices[predictor].start + own

    def slopes(self, theta: Array, predictor: int) -> Array:
        """The part of `theta` by which a predictor differs between rows; 0 in every other coordinate."""
        own, span, constant = np.zeros(self.size), self.slices[predictor], self.bases[predictor].constant
        own[span] = theta[span] if constant is None else theta[span] - (theta[span] @ constant) * constant
        return own

    def level_changes(self, move: Array) -> list[Value]:
        """What a move adds to each predictor's mean over the rows; 0 for a design without a constant."""
        return [
            np.float64(0.0) if basis.constant is None else move[span] @ basis.constant
            for span, basis in zip(self.slices, self.bases, strict=True)
        ]

    @cached_property
    def _shape_offsets(self) -> Array:
        """The shapes' offsets as a move, as nearly as their designs can make them."""
        move = np.zeros(self.size)
        for span, basis in zip(self.slices, self.bases, strict=True):
            if basis.offset is not None:
                move[span] = basis.offset
        return move

    def levels(self, theta: Array) -> list[Value]:
        """Each predictor's mean over the rows. That of the mean's predictor leaves out its offset."""
        return self.level_changes(theta + self._shape_offsets)

    def with_constant_shape(self, theta: Array, shape: int, level: float) -> Array:
        """`theta`, with a shape's predictor as near to `level` on every row as its design and its offset allow."""
        moved, span = theta.copy(), self.slices[shape]
        moved[span] = (level * self.level_direction(shape) - self._shape_offsets)[span]
        return moved
