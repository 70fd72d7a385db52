"""Everything that touches a private name of statsmodels, so that an upgrade has one place to break."""

from typing import Any

import numpy as np
from statsmodels.base.model import LikelihoodResultsWrapper
from statsmodels.formula._manager import FormulaManager

from .special.types import Array


class Wrapper(LikelihoodResultsWrapper):
    """Labels a result's arrays when the model was given pandas objects."""

    _wrap_attrs = LikelihoodResultsWrapper._wrap_attrs | dict.fromkeys(["resid_pearson", "resid_quantile"], "rows")


def unwrapped(results: object) -> Any:
    """The results object inside a wrapper."""
    return getattr(results, "_results", results)


def parse_constraints(constraints: object, names: list[str]) -> tuple[Array, Array]:
    """(R, q) of R·params = q, from anything that `t_test` takes."""
    # patsy reads every coefficient name, whichever engine made it.
    try:
        parsed = FormulaManager("patsy").get_linear_constraints(constraints, names)
    except Exception as error:
        raise ValueError(
            f"Cannot read the constraints {constraints!r}: {error}\nThe parameters are {names}."
        ) from error
    matrix = np.asarray(parsed.constraint_matrix, float)
    values = np.ravel(parsed.constraint_values).astype(float)
    if not (np.isfinite(matrix).all() and np.isfinite(values).all()):
        raise ValueError(f"The constraints {constraints!r} hold a value that is not finite.")
    return matrix, values
