"""A smooth gives up its straight lines to the terms before it, as in ``x + s(x)`` or ``s(x) + s(x, by=g)``.

Each curve of a `by` is centred within its level. So its line can differ from the other terms by a step between the
levels and nothing else, and huge slopes would then cancel to fake the levels' means. Such a line goes too.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ...fitting.problems.basis import CollinearError, orthonormal_basis
from ...fitting.problems.rows import Block, Rows
from ...linalg.dependence import independent_columns
from ...linalg.design import some_columns, stacked
from .predictors import Columns


def _with_levels_first(predictor: int, curves: list[list[int]], block: Block) -> Block:
    """The one design, after an indicator of the rows of each of these curves."""
    design = block.design(predictor)
    levels = np.array([np.asarray(some_columns(design, indices)).any(axis=0) for indices in curves], float)
    return replace(block, designs=(stacked([levels, design]) if curves else design,), offsets={})


def without_spanned_lines(rows: Rows, predictor: int, columns: Columns) -> tuple[Columns, list[int]] | None:
    """The description without such lines, and the indices of the columns kept; None if it has none.

    Columns that outnumber the rows span everything, and only a penalty can settle them.
    """
    if not columns.smooths or len(columns.names) > rows.count + sum(x.penalised_count for x in columns.curves):
        return None
    by_level = [x for smooth in columns.smooths if smooth.by is not None for x in smooth.curves if x.free_parts]
    curves = [columns.terms[curve.label] for curve in by_level]
    priors = tuple(replace(x, start=x.start + len(curves), stop=x.stop + len(curves)) for x in columns.priors)
    try:
        orthonormal_basis(rows.transformed(partial(_with_levels_first, predictor, curves)), 0, priors)
    except CollinearError as error:
        independent = {j - len(curves) for j in independent_columns(error.triangle)}
        lines = {name for curve in columns.curves for name in curve.free_names}
        kept = [j for j, name in enumerate(columns.names) if j in independent or name not in lines]
        _check_monotone_lines(columns, {columns.names[j] for j in kept})
        return columns.keeping(kept), kept
    return None


def _check_monotone_lines(columns: Columns, kept: set[str]) -> None:
    for curve in columns.curves:
        if curve.rises is not None and curve.free_names[-1] not in kept:
            raise ValueError(
                f"{curve.label} is monotone, but an earlier term holds its straight line, whose free slope would undo "
                "that. Drop that term, such as the x of x + s(x, monotone=...)."
            )
