"""Which designs to code, and refusing those that are too large before any of them is built."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..formulas.recipes import Recipe
from ..formulas.syntax import term_count
from .coding import MOST_COLUMNS, is_worth_coding, term_widths

MAX_DESIGN_GB = 2.0
_BYTES_A_CODE = 12
_OVERCOUNT = 5  # how far a count of terms may overstate them, if some are written twice
_TO_BLAME = 0.2  # the share of all the columns from which one term is named

_IDENTIFIER = (
    "If it is an identifier, drop it or use it for cluster-robust errors; if it is a number stored as text, convert it."
)
_FEWER_TERMS = "Use fewer terms, or interactions of a lower order, as in (a + b + c) ** 2."
_RAISE_CAP = "To raise the cap, pass max_design_gb=."


class _Term(NamedTuple):
    width: int
    #: The columns that it would have if each factor had one level.
    numbers: int
    name: str


def _most_columns(cap_gb: float) -> float:
    if not (isinstance(cap_gb, int | float) and cap_gb > 0):
        raise ValueError(f"max_design_gb must be a positive number, not {cap_gb!r}.")
    return float(MOST_COLUMNS * (cap_gb / MAX_DESIGN_GB) ** 0.5)


def _column_cap(cap_gb: float) -> str:
    return f"and the cap is {_most_columns(cap_gb):,.0f} columns in all, which goes with the cap of {cap_gb:g} GB"


def check_term_count(formula: str, cap_gb: float) -> None:
    """Raise if a formula crosses its terms into more than the cap on columns, before an engine writes them out."""
    count, is_exact = term_count(formula)
    if count > _most_columns(cap_gb) * (1 if is_exact else _OVERCOUNT):
        raise ValueError(
            f"The formula would make {'' if is_exact else 'up to '}{count:,} terms, each of a column or more, "
            f"{_column_cap(cap_gb)}. {_FEWER_TERMS} {_RAISE_CAP}"
        )


def check_size(
    recipes: Sequence[Recipe], frame: pd.DataFrame, cap_gb: float, rows: float | None = None, *, from_text: bool = False
) -> list[bool]:
    """Whether to code each design of `frame`, or of so many `rows` like them. Raises if they are over `cap_gb`.

    If it is to go `from_text` alone it runs no code, and so takes a factor for one column.
    """
    terms, codings, size = [], [], 0.0
    for recipe in recipes:
        levels = {} if from_text else {code: _count(labels) for code, labels in recipe.factors(frame).items()}
        of_factors = term_widths(recipe, levels)
        of_numbers = term_widths(recipe, {code: x.width(recipe.namespace) for code, x in recipe.expressions.items()})
        own = [_Term(of_factors[name] * of_numbers[name], of_numbers[name], name) for name in of_factors]
        terms += own
        codings.append(is_worth_coding(recipe, levels, len(frame) if rows is None else rows))
        bytes_a_row = sum(_BYTES_A_CODE * term.numbers if codings[-1] else 8 * term.width for term in own)
        size += 1e-9 * len(frame) * bytes_a_row
    total = sum(term.width for term in terms)
    widest = max(terms, default=_Term(0, 0, ""))
    if total > _most_columns(cap_gb):
        fault = _column_cap(cap_gb)
    elif widest.width >= max(len(frame), 1000) and widest.numbers == 1:
        fault, total = "with a column for every row", widest.width
    elif size > cap_gb and (widest.numbers > 1 or not from_text):
        fault = f"and the design would take {size:.2g} GB, above the cap of {cap_gb:g} GB"
    else:
        return codings
    if widest.width < _TO_BLAME * total or widest.width == 1:
        raise ValueError(
            f"The formula would make about {total:,} columns in {len(terms):,} terms, {fault}. {_FEWER_TERMS} "
            f"{_RAISE_CAP}"
        )
    cure = _IDENTIFIER if widest.numbers**2 < widest.width else "Give it fewer degrees of freedom, or use s()."
    raise ValueError(
        f"The term {widest.name!r} would make about {widest.width:,} columns, {fault}. {cure} {_RAISE_CAP}"
    )


def _count(labels: pd.Series) -> int:
    if isinstance(labels.dtype, pd.CategoricalDtype):
        return int(np.count_nonzero(np.bincount(labels.cat.codes.to_numpy(np.intp) + 1)[1:]))
    return int(labels.nunique())
