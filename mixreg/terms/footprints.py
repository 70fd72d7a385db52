"""Where a surface has seen data, as a coarse grid. A map needs that, and the rows may be gone by then."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from ..special.types import Array

_CELLS = 25  # along each variable
_REACH = {2: 0.08, 3: 0.16}  # for so many variables, as a share of the range of each


def _shares(values: Array, ranges: Sequence[tuple[float, float]]) -> Array:
    """Rows × variables, from 0 to 1. Only a cyclic variable can lie outside its range."""
    low, high = np.transpose(ranges)
    shares = (values.T - low) / (high - low)
    return np.where(np.abs(shares - 0.5) > 0.5 + 1e-9, shares % 1, shares)


def footprint(values: Array, ranges: Sequence[tuple[float, float]]) -> Array:
    """Which cells hold a row. `values` are variables × rows."""
    cells = np.zeros((_CELLS,) * len(values), dtype=bool)
    cells[tuple(np.clip(_shares(values, ranges) * _CELLS, 0, _CELLS - 1).astype(np.intp).T)] = True
    return cells


def is_near(cells: Array, values: Array, ranges: Sequence[tuple[float, float]]) -> Array:
    """Which of some other rows lie near such a cell."""
    return KDTree((np.argwhere(cells) + 0.5) / len(cells)).query(_shares(values, ranges))[0] < _REACH[cells.ndim]
