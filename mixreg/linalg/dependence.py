"""Linear relations among the columns of a design, read from the triangle R of its QR decomposition."""

import numpy as np
from scipy import linalg

from ..special.types import Array
from .design import Design, some_rows

#: The least singular value of the scaled design at which a column is still its own.
DEPENDENT = 1e-12
_NOTHING_NEW = 1e-11  # the share of a column's length that lies outside the span of those before it
_SINGLE = 3 * float(np.finfo(np.float32).eps)  # what a few operations in single precision lose
_LOOKED_AT = 500  # rows


def first_dependence(triangle: Array) -> list[int]:
    """The columns in one linear relation, among the earliest columns that have one; empty if there is none."""
    scaled = triangle / np.maximum(np.abs(triangle).max(axis=0), 1e-300)
    if np.linalg.svd(scaled, compute_uv=False)[-1] > DEPENDENT:
        return []
    low, high = 0, len(scaled)
    while high - low > 1:
        middle = (low + high) // 2
        independent = np.linalg.svd(scaled[:middle, :middle], compute_uv=False)[-1] > DEPENDENT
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
    while kept and (dependence := first_dependence(np.asarray(np.linalg.qr(unit[:, kept], mode="r")))):
        del kept[dependence[-1]]  # a relation that rounding hid
    return kept


def rounding_of(design: Design) -> Array:
    """Each column's relative error: that of single precision if its values show it, and else 0.

    Such values fit in float32, and need most of its digits. Whole numbers are exact.
    """
    values = np.asarray(some_rows(design, slice(None, None, max(design.shape[1] // _LOOKED_AT, 1))))
    digits = np.frexp(values)[0] * 2.0**24
    is_single = (digits % 1 == 0).all(axis=1) & (digits % 16 != 0).any(axis=1) & (values % 1 != 0).any(axis=1)
    return _SINGLE * is_single


def without_rounding(triangle: Array, errors: Array) -> Array:
    """The triangle, with each column that those before it span to within their relative `errors` made so exactly."""
    if not errors.any():
        return triangle
    lengths = np.maximum(linalg.norm(triangle, axis=0), 1e-300)
    unit, kept = triangle / lengths, list[int]()
    span, inverse = np.zeros(unit.shape), np.zeros(unit.shape)  # of the kept columns: Q', and the inverse of their R
    for j, column in enumerate(unit.T):
        count, rest, along = len(kept), column, np.zeros(len(kept))
        for _ in range(2):  # the second pass removes what rounding left of the first
            along += (part := span[:count] @ rest)
            rest = rest - part @ span[:count]
        shares, length = inverse[:count, :count] @ along, float(np.linalg.norm(rest))
        if length > errors[j] + np.abs(shares) @ errors[kept] + _NOTHING_NEW:
            span[count], inverse[: count + 1, count] = rest / length, np.r_[-shares, 1.0] / length
            kept.append(j)
        elif length > _NOTHING_NEW:
            unit[:, j] = unit[:, kept] @ np.where(np.abs(shares) > 10 * _SINGLE, shares, 0.0)
    return unit * lengths
