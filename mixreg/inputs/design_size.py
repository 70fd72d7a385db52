"""Refusing a design that would not fit in memory, before any of it is built."""

import math
from collections.abc import Iterable

import pandas as pd

from .formulas import Recipe

MAX_DESIGN_GB = 2.0


def check_size(recipes: Iterable[Recipe], frame: pd.DataFrame, limit: float) -> None:
    """Raise if the designs of `frame` would take more than `limit` gigabytes."""
    if not (isinstance(limit, int | float) and limit > 0):
        raise ValueError(f"max_design_gb must be a positive number, not {limit!r}.")
    rows, widths = len(frame), []
    for recipe in recipes:
        levels = {code: labels.nunique() for code, labels in recipe.labels(frame).items()}
        for term, codes in recipe.engine.terms(recipe.formula).items():
            widths.append((math.prod(levels.get(code, 1) for code in codes), term))
    total = sum(width for width, _ in widths)
    width, term = max(widths, default=(0, ""))
    size = 8e-9 * total * max(rows, total)
    if size > limit or width >= max(rows, 1000):
        rule = f"above the limit of {limit:g} GB" if size > limit else "with a column for every row"
        raise ValueError(
            f"The term {term!r} would make about {width:,} columns, and the design would take {size:.2g} GB, {rule}. "
            "If it is an identifier, drop it or use it for cluster-robust errors; if it is a number stored as text, "
            "convert it. To raise the limit, pass max_design_gb=."
        )
