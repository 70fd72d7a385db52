"""Which designs to code, and refusing those that are too large before any of them is built."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..formulas.recipes import Recipe
from .coding import MOST_COLUMNS, is_worth_coding, term_widths

MAX_DESIGN_GB = 2.0
_BYTES_A_CODE = 12


def check_size(recipes: Sequence[Recipe], frame: pd.DataFrame, cap_gb: float, rows: float | None = None) -> list[bool]:
    """Whether to code each design of `frame`, or of so many `rows` like them. Raises if they are over `cap_gb`."""
    if not (isinstance(cap_gb, int | float) and cap_gb > 0):
        raise ValueError(f"max_design_gb must be a positive number, not {cap_gb!r}.")
    widths, codings, size = [], [], 0.0
    for recipe in recipes:
        levels = {code: _count(labels) for code, labels in recipe.factors(frame).items()}
        terms = term_widths(recipe, levels)
        widths += [(width, term) for term, width in terms.items()]
        codings.append(is_worth_coding(recipe, levels, len(frame) if rows is None else rows))
        bytes_a_row = _BYTES_A_CODE * len(terms) if codings[-1] else 8 * sum(terms.values())
        size += 1e-9 * len(frame) * bytes_a_row
    total = sum(width for width, _ in widths)
    most = MOST_COLUMNS * (cap_gb / MAX_DESIGN_GB) ** 0.5
    width, term = max(widths, default=(0, ""))
    if total > most:
        fault = f"and the cap is {most:,.0f} columns in all, which goes with the cap of {cap_gb:g} GB"
    elif width >= max(len(frame), 1000):
        fault = "with a column for every row"
    elif size > cap_gb:
        fault = f"and the design would take {size:.2g} GB, above the cap of {cap_gb:g} GB"
    else:
        return codings
    raise ValueError(
        f"The term {term!r} would make about {width:,} columns, {fault}. If it is an identifier, drop it or use it for "
        "cluster-robust errors; if it is a number stored as text, convert it. To raise the cap, pass max_design_gb=."
    )


def _count(labels: pd.Series) -> int:
    if isinstance(labels.dtype, pd.CategoricalDtype):
        return int(np.count_nonzero(np.bincount(labels.cat.codes.to_numpy(np.intp) + 1)[1:]))
    return int(labels.nunique())
