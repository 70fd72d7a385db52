"""Orthonormal coordinates for a design, which make a fit blind to the units and origins of covariates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..special.types import Array
from .rows import Block, Rows
from .threads import product

_WELL_CONDITIONED = 1e-6  # least eigenvalue of the scaled Gram matrix at which it keeps ten digits
_DEPENDENT = 1e-12  # least singular value of the scaled design at which a column is still its own
_NOTHING_NEW = 1e-11  # the share of a column's length that lies outside the span of those before it


class CollinearError(ValueError):
    """Some columns of a design are linearly dependent. `triangle` is R of the design's QR decomposition."""

    def __init__(self, predictor: int, columns: list[int], triangle: Array) -> None:
        super().__init__(predictor, columns, triangle)
        self.predictor, self.columns, self.triangle = predictor, columns, triangle


@dataclass(frozen=True)
class Basis:
    """Coefficients are ``to_raw @ coordinates``; a unit coordinate moves the predictor by 1, in RMS."""

    to_raw: Array
    from_raw: Array
    #: The coordinates of the predictor 1, if the design can produce it.
    constant: Array | None
    #: Sums of products of the raw columns lose too many digits: change coordinates row by row.
    ill_conditioned: bool = False
    #: There is no design: the predictor is one number for all rows.
    implicit: bool = False

    @property
    def size(self) -> int:
        return len(self.to_raw)


INTERCEPT = Basis(np.ones((1, 1)), np.ones((1, 1)), np.ones(1), implicit=True)
NO_COLUMNS = Basis(np.empty((0, 0)), np.empty((0, 0)), None)


def orthonormal_basis(rows: Rows, predictor: int) -> Basis:
    """The basis of one predictor's design. Raises `CollinearError` if there is none."""
    sample = rows.sample.designs[predictor]
    if sample is None:
        return INTERCEPT
    if not len(sample):
        return NO_COLUMNS

    def products(block: Block) -> tuple[Array, Array]:
        design = np.asarray(block.designs[predictor])
        weighted = design if block.weights is None else design * block.weights
        return product(weighted, design), weighted.sum(axis=1)

    gram, means = (total / rows.nobs for total in rows.total(products))
    norms = np.sqrt(np.diag(gram))
    usable = np.all((norms > 1e-140) & (norms < 1e140))
    ill_conditioned = not usable or np.linalg.eigvalsh(gram / np.outer(norms, norms))[0] < _WELL_CONDITIONED
    triangle = _checked_triangle(rows, predictor) if ill_conditioned else np.linalg.cholesky(gram).T
    to_raw = linalg.lapack.dtrtri(triangle)[0]
    return Basis(to_raw, triangle, _constant(sample, means, triangle, to_raw), ill_conditioned)


def _checked_triangle(rows: Rows, predictor: int) -> Array:
    """R of the design's QR decomposition, from those of its blocks."""

    def triangle(block: Block) -> Array:
        return np.asarray(np.linalg.qr((block.designs[predictor] * np.sqrt(block.weighted(1.0))).T, mode="r"))

    stacked = np.vstack(list(rows.map(triangle)))
    size = stacked.shape[1]
    result = np.linalg.qr(np.vstack([stacked, np.zeros((size, size))]), mode="r") / np.sqrt(rows.nobs)
    if dependence := _first_dependence(result):
        raise CollinearError(predictor, dependence, result)
    return result


def _first_dependence(triangle: Array) -> list[int]:
    """The columns in one linear relation, among the earliest columns that have one; empty if there is none."""
    scaled = triangle / np.maximum(np.abs(triangle).max(axis=0), 1e-300)
    if np.linalg.svd(scaled, compute_uv=False)[-1] > _DEPENDENT:
        return []
    low, high = 0, len(scaled)
    while high - low > 1:
        middle = (low + high) // 2
        independent = np.linalg.svd(scaled[:middle, :middle], compute_uv=False)[-1] > _DEPENDENT
        low, high = (middle, high) if independent else (low, middle)
    null = np.linalg.svd(scaled[:high, :high])[2][-1]
    return np.flatnonzero(np.abs(null) > 1e-9).tolist()


def independent_columns(triangle: Array) -> list[int]:
    """The columns that those before them do not span, by Gram-Schmidt from left to right."""
    unit = triangle / np.maximum(linalg.norm(triangle, axis=0), 1e-300)
    basis, kept = np.empty_like(unit), list[int]()
    for j, column in enumerate(unit.T):
        span = basis[: len(kept)]
        for _ in range(2):  # the second pass removes what rounding left of the first
            column = column - (span @ column) @ span
        if (length := np.linalg.norm(column)) > _NOTHING_NEW:
            basis[len(kept)] = column / length
            kept.append(j)
    while kept and (dependence := _first_dependence(np.asarray(np.linalg.qr(unit[:, kept], mode="r")))):
        del kept[dependence[-1]]  # a relation that rounding hid
    return kept


def _constant(sample: Array, means: Array, from_raw: Array, to_raw: Array) -> Array | None:
    for column in np.flatnonzero(np.ptp(sample, axis=1) == 0):
        value = sample[column, 0]
        if value != 0 and abs(means[column] / value - 1) < 1e-12:
            return from_raw[:, column] / value
    projection = means @ to_raw
    return projection if np.abs((to_raw @ projection) @ sample - 1).max() < 1e-8 else None
