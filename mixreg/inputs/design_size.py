"""Refusing a design that would not fit in memory, before any of it is built."""

import math
import re
from typing import Any

import pandas as pd

from .. import compat
from .formulas import Recipe, mentions

MAX_DESIGN_GB = 2.0


def factor_labels(code: str, recipe: Recipe, frame: pd.DataFrame) -> pd.Series | None:
    """Each row's level of a factor of a formula; None if it is numeric, or if that cannot be told cheaply."""
    values: Any = frame.get(code)
    if values is None:
        worded = any(name in frame and frame[name].dtype.kind == "O" for name, _ in mentions(code, frame.columns))
        if not (worded or re.search(r"\b(C|astype|Categorical)\(", code)):
            return None
        inner = {"C": lambda x, *_, **__: pd.Series(x).astype(object), "Q": frame.get, "I": lambda x: x}
        inner |= dict.fromkeys(["Treatment", "Sum", "Poly", "Helmert", "Diff"], lambda *_, **__: None)
        try:  # the formula engine is about to run this same code
            values = pd.Series(eval(re.sub("`([^`]*)`", r"Q('\1')", code), inner | recipe.namespace, frame))
        except Exception:
            return None
    return values if values.dtype.kind == "O" else None


def check_size(recipes: list[Recipe], frame: pd.DataFrame, limit: float) -> None:
    """Raise if the designs of `frame` would take more than `limit` gigabytes."""
    if not (isinstance(limit, int | float) and limit > 0):
        raise ValueError(f"max_design_gb must be a positive number, not {limit!r}.")
    rows, widths = len(frame), []
    for recipe in recipes:
        tidy = recipe.tidy(frame)
        for term, codes in compat.term_factors(recipe.engine, recipe.formula).items():
            labels = (factor_labels(code, recipe, tidy) for code in codes)
            widths.append((math.prod(x.nunique() for x in labels if x is not None), term))
    total, (width, term) = sum(width for width, _ in widths), max(widths, default=(0, ""))
    size = 8e-9 * total * max(rows, total)
    if size > limit or width >= max(rows, 1000):
        rule = f"above the limit of {limit:g} GB" if size > limit else "with a column for every row"
        raise ValueError(
            f"The term {term!r} would make about {width:,} columns, and the design would take {size:.2g} GB, {rule}. "
            "If it is an identifier, drop it or use it for cluster-robust errors; if it is a number stored as text, "
            "convert it. To raise the limit, pass max_design_gb=."
        )
