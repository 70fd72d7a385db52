"""The one place where the form of the random effects' precision is chosen."""

from typing import TypeAlias

from scipy import sparse

from ...special.types import Array
from ..problems.effects import Effects
from .precision import Cholesky, Layout, Precision
from .sparse_precision import SparseLayout, SparsePrecision, SparseSolver

AnyLayout: TypeAlias = Layout | SparseLayout
AnyPrecision: TypeAlias = Precision | SparsePrecision
Solver: TypeAlias = Cholesky | SparseSolver

MOST_DENSE = 5_000  # effects in one dense block, whose factor then takes 0.2 GB
_DEAR = 2_000


def layout_of(effects: Effects, members: Array) -> AnyLayout:
    """Blocks, unless there is a series or a block would be too large."""
    if not effects.series:
        layout = Layout.of(effects, members)
        if layout.pattern.blocks.sizes.max(initial=0) <= MOST_DENSE:
            return layout
    return SparseLayout.of(effects, members)


def quicker_layout(effects: Effects, members: Array, layout: AnyLayout) -> SparseLayout | None:
    """One that escapes the cubic cost of a large dense block, though its log det may be only an estimate."""
    is_dear = isinstance(layout, Layout) and layout.pattern.blocks.sizes.max(initial=0) > _DEAR
    return SparseLayout.of(effects, members) if is_dear else None


def precision_from(effects: Effects, matrix: sparse.coo_array, is_sparse: bool) -> AnyPrecision:
    """The inverse of a precision's `as_matrix`."""
    return (SparsePrecision if is_sparse else Precision).of_matrix(effects, matrix)
