"""Orthonormal coordinates for a design, which make a fit blind to the units and origins of covariates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import linalg, sparse

from ...linalg.arrow import Arrow, disjoint_columns
from ...linalg.dependence import DEPENDENT, first_dependence, rounding_of, without_rounding
from ...linalg.design import (
    CodedDesign,
    Design,
    Matrix,
    Sparse,
    as_coded,
    combined,
    dense,
    row_lengths,
    stacked,
    weighted_product,
)
from ...special.types import Array
from ...terms.priors import OnColumns, Ridge
from .rows import Block, Rows

_WELL_CONDITIONED = 1e-6  # least eigenvalue of the scaled Gram matrix at which it keeps ten digits
_MANY_LEVELS = 64  # disjoint columns, from which sparse matrices pay
_NO_SPREAD = 1e-7  # a standard deviation, beside the mean
_QR_ROWS = 8_192
#: What a penalised column adds to its own mean square in a basis, so that it never depends on the others.
RIDGE = 1e-6


class CollinearError(ValueError):
    """Some columns of a design are linearly dependent. `triangle` is R of the design's QR decomposition."""

    def __init__(self, predictor: int, columns: list[int], triangle: Array) -> None:
        super().__init__(predictor, columns, triangle)
        self.predictor, self.columns, self.triangle = predictor, columns, triangle


@dataclass(frozen=True)
class Basis:
    """Coefficients are ``to_raw @ coordinates``; a unit coordinate moves the predictor by 1, in RMS."""

    to_raw: Matrix
    from_raw: Matrix
    #: The coordinates of the predictor 1, if the design can produce it.
    constant: Array | None
    #: Sums of products of the raw columns lose too many digits: change coordinates row by row.
    ill_conditioned: bool = False
    #: There is no design: the predictor is one number for all rows.
    implicit: bool = False
    #: So many of the first coordinates are each one level of a factor (see `arrow.py`). If any are, it is sparse.
    disjoint: int = 0
    #: Those of the predictor's smooths.
    priors: tuple[OnColumns, ...] = ()
    #: If it is a shape's and that has an offset: the coordinates of the offset's least-squares fit.
    offset: Array | None = None

    @property
    def size(self) -> int:
        return int(self.to_raw.shape[0])

    @property
    def intercept(self) -> int | None:
        """The coefficient that alone moves the whole predictor, if one does."""
        if self.constant is None:
            return None
        moves = np.abs(self.to_raw @ self.constant)
        moving = np.flatnonzero(moves > 1e-8 * moves.max())
        return int(moving[0]) if moving.size == 1 else None

    def moments(self) -> tuple[Array, Array]:
        """The mean and standard deviation of each column; or without an intercept, 0 and its root mean square."""
        if self.constant is None or self.intercept is None:
            return np.zeros(self.size), row_lengths(self.from_raw.T)
        means = self.constant @ self.from_raw
        if self.disjoint:
            return means, np.sqrt(np.maximum(row_lengths(self.from_raw.T) ** 2 - means**2, 0.0))
        return means, np.linalg.norm(self.from_raw - np.outer(self.constant, means), axis=0)

    def in_coordinates(self, design: Design) -> Design:
        """The design with these orthonormal columns, worked out row by row."""
        if not self.disjoint:
            return dense(self.to_raw).T @ design
        return stacked(
            [combined(self.to_raw[:, : self.disjoint].T, design), dense(self.to_raw[:, self.disjoint :]).T @ design]
        )

    def written_out(self, design: Design) -> Array:
        """`in_coordinates` as a plain array, rows × coordinates, for least squares on a sample."""
        return np.asarray(self.in_coordinates(design)).T


INTERCEPT = Basis(np.ones((1, 1)), np.ones((1, 1)), np.ones(1), implicit=True)
NO_COLUMNS = Basis(np.empty((0, 0)), np.empty((0, 0)), None)


def orthonormal_basis(rows: Rows, predictor: int, priors: tuple[OnColumns, ...] = ()) -> Basis:
    """The basis of one predictor's design. Raises `CollinearError` if there is none."""
    sample = rows.sample.designs[predictor]
    if sample is None:
        return INTERCEPT
    if not len(sample):
        return NO_COLUMNS

    ridge = np.zeros(len(sample))
    for prior in priors:
        if isinstance(prior, Ridge):
            ridge[prior.columns] = RIDGE
    basis = replace(_basis(rows, predictor, ridge), priors=priors)
    if predictor == 0 or predictor not in rows.sample.offsets:
        return basis
    (products,) = rows.total(lambda block: (block.design(predictor) @ block.weighted(block.offsets[predictor]),))
    return replace(basis, offset=products @ basis.to_raw / rows.nobs)


def centred_basis(means: Array, sds: Array, intercept: int | None, priors: tuple[OnColumns, ...]) -> Basis:
    """A basis that only centres and scales each column, for a lasso, whose columns may be collinear.

    Every coordinate but the `intercept`'s is then a multiple of its coefficient. Without one, nothing is centred.
    """
    sizes = np.hypot(means, sds) if intercept is None else sds.copy()
    sizes[sizes == 0] = 1.0
    to_raw, from_raw = np.diag(1 / sizes), np.diag(sizes)
    if intercept is None:
        return Basis(to_raw, from_raw, None, priors=priors)
    to_raw[intercept], from_raw[intercept] = -means / sizes / means[intercept], means
    to_raw[intercept, intercept] = 1 / means[intercept]
    is_far = bool(np.any(np.abs(np.delete(means / sizes, intercept)) > _WELL_CONDITIONED**-0.5))
    return Basis(to_raw, from_raw, 1.0 * (np.arange(means.size) == intercept), is_far, priors=priors)


def unidentified_basis(rows: Rows, priors: tuple[OnColumns, ...]) -> Basis:
    """The `centred_basis` of a mean whose columns have no orthonormal one."""
    means = rows.total(lambda block: (block.design(0) @ block.weighted(1.0),))[0] / rows.nobs
    sds = np.sqrt(np.maximum(rows.total(partial(_squared_deviations, means))[0], 0.0) / rows.nobs)
    sds[sds <= _NO_SPREAD * np.abs(means)] = 0.0
    constants = np.flatnonzero((sds == 0) & (means != 0))
    return centred_basis(means, sds, int(constants[0]) if constants.size else None, priors)


def _squared_deviations(means: Array, block: Block) -> tuple[Array]:
    design, weights = block.design(0), block.weighted(1.0)
    if not isinstance(design, CodedDesign):
        return ((design - means[:, None]) ** 2 @ weights,)
    return (
        weighted_product(design, weights, design).diagonal() - means * (2 * (design @ weights) - means * weights.sum()),
    )


def _basis(rows: Rows, predictor: int, ridge: Array) -> Basis:
    sample = rows.sample.design(predictor)
    gram, means = (total / rows.nobs for total in rows.total(partial(_products, predictor)))
    if ridge.any():
        gram = gram + (sparse.diags_array(ridge) if sparse.issparse(gram) else np.diag(ridge))
    norms = np.sqrt(gram.diagonal())
    usable = np.all((norms > 1e-140) & (norms < 1e140))
    # Random effects tie the levels of a factor together, so that no Hessian is an arrow.
    if isinstance(sample, CodedDesign) and len(sample) > _MANY_LEVELS and usable and rows.sample.members is None:
        is_disjoint = disjoint_columns(_overlaps(rows, predictor, gram))
        if np.count_nonzero(is_disjoint) >= _MANY_LEVELS:
            return _arrow_basis(rows, predictor, Arrow.of(gram, is_disjoint), norms, means, ridge)
    gram = dense(gram)
    ill_conditioned = not usable or _is_ill_conditioned(gram, norms)
    if ill_conditioned:
        triangle = _triangle(rows, predictor, np.asarray, ridge)
        _check_independence(predictor, triangle, sample)
    else:
        triangle = np.linalg.cholesky(gram).T
    to_raw = linalg.lapack.dtrtri(triangle)[0]
    return Basis(to_raw, triangle, _constant(sample, means, triangle, to_raw), ill_conditioned)


def _products(predictor: int, block: Block) -> tuple[Matrix, Array]:
    design, weights = block.design(predictor), block.weighted(1.0)
    return weighted_product(design, weights, design), design @ weights


def _is_ill_conditioned(gram: Array, norms: Array) -> bool:
    return bool(norms.size and np.linalg.eigvalsh(gram / np.outer(norms, norms))[0] < _WELL_CONDITIONED)


def _overlaps(rows: Rows, predictor: int, gram: Matrix) -> Sparse:
    """Which pairs of columns share a row. The Gram matrix tells, unless negative entries can cancel in it."""

    def has_negatives(block: Block) -> bool:
        design = as_coded(block.design(predictor))
        return bool(np.any(design.cells.data < 0) or np.any(design.coding.data < 0))

    def overlaps(block: Block) -> tuple[Sparse]:
        design = as_coded(block.design(predictor))
        sizes = CodedDesign(np.abs(design.numbers), abs(design.cells), abs(design.coding))
        return (sparse.csr_array(weighted_product(sizes, np.ones(block.y.size), sizes)),)

    found = rows.total(overlaps)[0] if any(rows.map(has_negatives)) else sparse.csr_array(gram)
    # A column that is held in full may overlap any other.
    sample = as_coded(rows.sample.design(predictor))
    is_full = abs(sample.coding[:, : len(sample.numbers)]).sum(axis=1) > 0
    return sparse.csr_array(sparse.diags_array(1.0 * ~is_full) @ found)


def _arrow_basis(rows: Rows, predictor: int, gram: Arrow, norms: Array, means: Array, ridge: Array) -> Basis:
    """The disjoint columns as they are, and then the rest with those taken out, so that both matrices stay sparse."""
    count, identity = gram.disjoint.size, np.eye(gram.rest.size)
    ill_conditioned = _is_ill_conditioned(gram.small, norms[gram.rest])
    if ill_conditioned:
        residuals = gram.extended(identity).T
        triangle = _triangle(rows, predictor, lambda design: residuals @ design, ridge)
    else:
        triangle = np.linalg.cholesky(gram.small).T
    upper = np.zeros((gram.rest.size, count))
    lower = np.zeros((gram.size, gram.rest.size))
    lower[:count], lower[count:] = np.sqrt(gram.diagonal)[:, None] * gram.loadings, triangle
    ordered = sparse.hstack([sparse.vstack([sparse.diags_array(np.sqrt(gram.diagonal)), upper]), lower], "csc")
    from_raw = sparse.csr_array(ordered[:, np.argsort(np.r_[gram.disjoint, gram.rest])])
    sample = rows.sample.design(predictor)
    doubtful = max(1e3 * DEPENDENT, 10 * rounding_of(sample).max()) if ill_conditioned else 0.0
    if ill_conditioned and np.linalg.svd(triangle / norms[gram.rest], compute_uv=False)[-1] < doubtful:
        _check_independence(predictor, np.asarray(np.linalg.qr(from_raw.toarray(), mode="r")), sample)
    inverse = linalg.solve_triangular(triangle, identity)
    to_raw = sparse.hstack([gram.disjoint_directions(), sparse.csr_array(gram.extended(inverse))], "csr")
    constant = _constant(sample, means, from_raw, to_raw)
    return Basis(to_raw, from_raw, constant, ill_conditioned, disjoint=count)


def _triangle(rows: Rows, predictor: int, columns_of: Callable[[Design], Array], ridge: Array) -> Array:
    """R of the QR decomposition of some columns made from the design, from those of its blocks."""

    def triangle(block: Block) -> Array:
        found = []
        for start in range(0, block.y.size, _QR_ROWS if block.is_coded else block.y.size):
            part = block.take(slice(start, start + _QR_ROWS)) if block.is_coded else block
            found.append((columns_of(part.design(predictor)) * np.sqrt(part.weighted(1.0))).T)
            found = [np.asarray(np.linalg.qr(np.vstack(found), mode="r"))]
        return found[0]

    penalised = np.flatnonzero(ridge)  # a ridge is a made-up row for each penalised column
    made_up = np.sqrt(ridge * rows.nobs)[:, None] * (np.arange(ridge.size)[:, None] == penalised)
    stack = np.vstack([*rows.map(triangle), columns_of(made_up).T])
    size = stack.shape[1]
    return np.linalg.qr(np.vstack([stack, np.zeros((size, size))]), mode="r") / np.sqrt(rows.nobs)


def _check_independence(predictor: int, triangle: Array, sample: Design) -> None:
    triangle = without_rounding(triangle, rounding_of(sample))
    if dependence := first_dependence(triangle):
        raise CollinearError(predictor, dependence, triangle)


def _constant(sample: Design, means: Array, from_raw: Matrix, to_raw: Matrix) -> Array | None:
    """The coordinates of the predictor 1, or None if the design cannot make it."""
    if isinstance(sample, CodedDesign):  # a sample can miss a rare level, but a projection of length 1 cannot
        projection = means @ to_raw
        if abs(projection @ projection - 1) > 1e-9:
            return None
        coefficients = to_raw @ projection
        whole = np.round(coefficients)
        return from_raw @ whole if np.allclose(whole, coefficients, 0, 1e-9) else projection
    for column in np.flatnonzero(np.ptp(sample, axis=1) == 0):
        value = sample[column, 0]
        if value != 0 and abs(means[column] / value - 1) < 1e-12:
            return from_raw[:, column] / value
    projection = means @ to_raw
    return projection if np.abs((to_raw @ projection) @ sample - 1).max() < 1e-8 else None
