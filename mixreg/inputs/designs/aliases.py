"""Columns that are linear combinations of others: refusing them, or dropping them as R does."""

import re
from dataclasses import replace

import numpy as np
from scipy import linalg

from ...exceptions import handful
from ...fitting.problems.basis import CollinearError
from ...linalg.dependence import independent_columns
from ...special.types import Array
from .predictors import Columns


def collinear_message(error: CollinearError, columns: Columns, names: list[str]) -> str:
    """The cause and the way out. `names` are those of the predictor's coefficients."""
    involved = [names[column] for column in error.columns]
    if len(involved) == 1:
        cause = f"The column {involved[0]!r} is zero on every row"
    else:
        cause = (
            f"The columns [{handful(involved)}] are collinear: {involved[-1]!r} is a linear combination of the others"
        )
    return f"{cause}. {_cure(error, columns)}"


def _cure(error: CollinearError, columns: Columns) -> str:
    terms = [term for term, indices in columns.terms.items() if set(indices) & set(error.columns)]
    for term in terms:
        whole_basis = set(columns.terms[term]) <= set(error.columns) or ":" in term
        if re.search(r"\b(cr|cc|cs|te)\(", term) and "constraints" not in term and whole_basis:
            return f"The spline in {term!r} holds a constant of its own, so give it constraints='center'."
        if re.search(r"include_intercept\s*=\s*True", term):
            return f"The spline in {term!r} holds a constant of its own, so leave out include_intercept=True."
    empty_cell = "An interaction with an empty cell does this. " if any(":" in term for term in terms) else ""
    keep = ' For fit_regularized, pass aliased="keep".' * (error.predictor == 0)
    return f'{empty_cell}Drop it from the model, or pass aliased="drop" to leave out every such column.{keep}'


def without_aliases(columns: Columns, triangle: Array) -> tuple[Columns, list[int]]:
    """The description without each column that those before it span, and the indices of the columns kept.

    `triangle` is R of the design's QR decomposition, whose columns have the same linear relations as the design's.
    """
    lengths = np.maximum(linalg.norm(triangle, axis=0), 1e-300)
    unit = triangle / lengths
    kept = independent_columns(triangle)
    dropped = sorted(set(range(len(lengths))) - set(kept))
    shares = np.linalg.lstsq(unit[:, kept], unit[:, dropped], rcond=1e-15)[0].T
    weights = np.where(np.abs(shares) > 1e-9, shares, 0.0) * lengths[dropped, None] / lengths[kept]
    aliases = {columns.names[j]: row for j, row in zip(dropped, weights, strict=True)}
    return replace(columns.keeping(kept), aliases=aliases, full_names=columns.names), kept
