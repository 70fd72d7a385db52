"""A formula's design with its factors kept as codes. The engine sees one row for each cell of a term.

A term of factors alone has the same columns on every row of a cell, so those rows make its table. With one number v in
the term, a row's columns are v times those of its cell at v = 1.
"""

import math
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ...linalg.design import CodedDesign, Design, Sparse, from_cells, some_columns, stacked
from ...special.types import Array
from ..formulas.recipes import Recipe
from ..frames.columns import as_floats

MOST_COLUMNS = 10_000  # at the default max_design_gb; the covariance of so many coefficients takes 0.8 GB
_WIDE = 24  # columns from factors, from which codes are faster than dummies
_LARGE = 200_000  # entries in a design, from which that pays for the coding
SKELETON_ROWS = 400  # rows, besides one for each level, on which a formula finds its columns
_FIRST_ROWS = 20_000
_MOST_MERGED = 140  # cells
_PIECE = 4_000_000  # entries to write out at a time, for a term that has no table


def term_widths(recipe: Recipe, levels: dict[str, int]) -> dict[str, int]:
    """About how many columns each term makes, given how many levels each factor has."""
    terms = recipe.engine.terms(recipe.formula)
    return {term: math.prod(levels.get(code, 1) for code in codes) for term, codes in terms.items()}


def is_worth_coding(recipe: Recipe, levels: dict[str, int], rows: float) -> bool:
    """Whether to code the design of so many rows. A term that looks across rows needs them all, and so cannot be."""
    if any(one.fingerprint is not None or one.by_label for one in recipe.expressions.values()) or not recipe.was_tried:
        return False
    if rows * MOST_COLUMNS < _LARGE:  # so few rows need no parsing
        return False
    width = sum(width for width in term_widths(recipe, levels).values() if width > 1)
    return width >= _WIDE and width * rows >= _LARGE


def skeleton_rows(recipe: Recipe, frame: pd.DataFrame, count: int = SKELETON_ROWS) -> Array:
    """A mask of about `count` rows, and of one row in each level of every factor."""
    keep = np.arange(len(frame)) % max(len(frame) // count, 1) == 0
    for labels in recipe.factors(frame).values():
        keep[_a_row_of_each(_codes(labels))] = True
    return keep


def _codes(labels: pd.Series) -> Array:
    """0, 1, ... for the labels that are present, with a missing label as one more."""
    if isinstance(labels.dtype, pd.CategoricalDtype):
        codes = labels.cat.codes.to_numpy()
        if codes.min() == 0 and np.bincount(codes).all():
            return codes
    return pd.factorize(labels, use_na_sentinel=False)[0]


def _a_row_of_each(cells: Array) -> Array:
    """A row in each cell. Most cells show among the first rows."""
    shown = np.full(int(cells.max()) + 1, -1)
    for end in (_FIRST_ROWS, cells.size):
        if shown.min() < 0:
            shown[cells[:end]] = np.arange(min(end, cells.size))
    return shown


class _Table(NamedTuple):
    """Some terms, as each row's cell, a table of cells × columns, and each row's number if they have one."""

    cells: Array
    table: Sparse
    number: Array | None
    #: The indices of its columns in the design.
    indices: list[int]


def coded_design(recipe: Recipe, frame: pd.DataFrame) -> Design:
    """The design of complete rows by a learnt recipe: columns × rows."""
    indices = recipe.engine.term_columns(recipe.spec)
    terms = {term: used for term, used in recipe.engine.term_expressions(recipe.spec).items() if indices[term]}
    codes = {code: _codes(_as_series(recipe.value(code, frame))) for code in recipe.levels}
    plain = [term for term, used in terms.items() if not any(code in codes for code in used)]
    found = {term: _table(recipe.part([term]), frame, codes, indices[term]) for term in terms if term not in plain}
    tables = _merged([table for table in found.values() if table is not None])

    numbers = np.ascontiguousarray(recipe.part(plain).design(frame).T) if plain else np.empty((0, len(frame)))
    parts: list[Design] = [_side_by_side(numbers, tables)]
    order = [index for term in plain for index in indices[term]] + [index for one in tables for index in one.indices]
    for term, table in found.items():
        if table is None:
            parts.append(_written_in_pieces(recipe.part([term]), frame))
            order += indices[term]
    return some_columns(parts[0] if len(parts) == 1 else stacked(parts), np.argsort(order))


def _as_series(value: Any) -> pd.Series:
    return value if isinstance(value, pd.Series) else pd.Series(value if np.ndim(value) == 1 else np.ravel(value))


def _table(term: Recipe, frame: pd.DataFrame, codes: dict[str, Array], indices: list[int]) -> _Table | None:
    """None for a term whose numbers are not one finite column."""
    cells, *others = (codes[code] for code in term.expressions if code in codes)
    for other in others:
        cells = pd.factorize(cells.astype(np.intp) * (int(other.max()) + 1) + other)[0]
    shown = _a_row_of_each(cells)
    numeric = [code for code in term.expressions if code not in codes]
    if not numeric:
        return _Table(cells, sparse.csr_array(term.design(frame.iloc[shown])), None, indices)
    if (number := _number(term, frame, numeric)) is None:
        return None
    nonzero = np.flatnonzero(number)  # a cell is shown by a row whose number is not 0, if it has one
    shown[cells[nonzero]] = nonzero
    table = term.design(frame.iloc[shown]) / np.where(number[shown] == 0, 1.0, number[shown])[:, None]
    return _Table(cells, sparse.csr_array(table), number, indices)


def _merged(tables: list[_Table]) -> list[_Table]:
    """Pairs of small terms as one, with a cell for each pair of their cells. Fewer terms make products cheaper."""
    is_small = [x.number is None and np.isfinite(x.table.data).all() for x in tables]
    small = sorted(compress(tables, is_small), key=lambda one: one.table.shape[0])
    done = [table for table, flag in zip(tables, is_small, strict=True) if not flag]
    while small:
        large = small.pop()
        if not small or large.table.shape[0] * small[0].table.shape[0] > _MOST_MERGED:
            done.append(large)
            continue
        least = small.pop(0)
        first, second = np.indices((large.table.shape[0], least.table.shape[0])).reshape(2, -1)
        cells = large.cells.astype(np.int32) * least.table.shape[0] + least.cells
        table = sparse.hstack([large.table[first], least.table[second]], "csr")
        done.append(_Table(cells, table, None, large.indices + least.indices))
    return done


def _side_by_side(numbers: Array, tables: list[_Table]) -> CodedDesign:
    """The design of `numbers`, and then of the columns of each table."""
    rows, count = numbers.shape[1], len(tables)
    kind = np.int32 if rows * count < 2**31 else np.int64
    cells, entries = np.empty((rows, count), kind), np.ones((rows, count))
    start = 0
    for k, one in enumerate(tables):
        np.add(one.cells, start, out=cells[:, k], dtype=kind, casting="unsafe")
        if one.number is not None:
            entries[:, k] = one.number
        start += one.table.shape[0]
    matrix = sparse.csr_array((entries.ravel(), cells.ravel(), count * np.arange(rows + 1, dtype=kind)), (rows, start))
    coding = sparse.block_diag([sparse.eye_array(len(numbers)), *(one.table.T for one in tables)], "csr")
    return CodedDesign(numbers, matrix, sparse.csr_array(coding))


def _number(term: Recipe, frame: pd.DataFrame, numeric: list[str]) -> Array | None:
    """The product of a term's numbers; None unless that is one finite column."""
    product = np.ones(len(frame))
    for code in numeric:
        value = term.value(code, frame)
        if np.size(value) != len(frame):  # type: ignore[arg-type]
            return None
        product *= as_floats(_as_series(value), f"The term {code!r}")
    return product if np.isfinite(product).all() else None


def _written_in_pieces(term: Recipe, frame: pd.DataFrame) -> Design:
    length = max(_PIECE // len(term.spec.column_names), 1)
    pieces = [
        sparse.csr_array(term.design(frame.iloc[start : start + length])) for start in range(0, len(frame), length)
    ]
    return from_cells(sparse.vstack(pieces, "csr"))
