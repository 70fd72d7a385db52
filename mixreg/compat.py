"""Everything that touches a private name of statsmodels, so that an upgrade has one place to break."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import LikelihoodResultsWrapper
from statsmodels.formula._manager import FormulaManager

from .special.types import Array


class Wrapper(LikelihoodResultsWrapper):
    """Labels a result's arrays when the model was given pandas objects."""

    _wrap_attrs = LikelihoodResultsWrapper._wrap_attrs | dict.fromkeys(["resid_pearson", "resid_quantile"], "rows")


def unwrapped(results: Any) -> Any:
    """The results object inside a wrapper."""
    return getattr(results, "_results", results)


def default_engine() -> str:
    """The formula engine that statsmodels is set to use."""
    return FormulaManager().engine


def evaluate_formula(engine: str, formula: Any, frame: pd.DataFrame, namespace: Mapping[str, Any]) -> tuple[Any, Any]:
    """A one-sided formula, or the specification of one, on a frame: the matrix and its specification.

    Rows with missing values are kept, for the caller to deal with.
    """
    manager = FormulaManager(engine)
    keep = manager.get_na_action("raise", types=[]) if engine == "patsy" else "ignore"
    matrix = manager.get_matrices(formula, frame, eval_env=dict(namespace), pandas=engine != "patsy", na_action=keep)
    return matrix, manager.spec


def term_factors(engine: str, formula: str) -> dict[str, list[str]]:
    """The code of the factors of each term, without evaluating any."""
    if engine == "patsy":
        return {
            term.name(): [x.code for x in term.factors] for term in patsy.ModelDesc.from_formula(formula).rhs_termlist
        }
    import formulaic

    terms: Any = formulaic.Formula(formula)
    return {str(term): [factor.expr for factor in term.factors] for term in terms}


def transform_states(engine: str, spec: Any) -> dict[str, Any]:
    """What each stateful transform of a specification has learnt, by its code. The values can be changed in place."""
    if engine != "patsy":
        return dict(spec.transform_state)
    infos = spec.factor_infos.items()
    return {f"{factor.code}#{name}": vars(x) for factor, info in infos for name, x in info.state["transforms"].items()}


def term_columns(engine: str, spec: Any) -> dict[str, list[int]]:
    """The columns of each term, under patsy's name for the intercept."""
    slices = FormulaManager(engine).get_term_name_slices(spec)
    return {"Intercept" if str(term) == "1" else str(term): list(range(s.start, s.stop)) for term, s in slices.items()}


def parse_constraints(constraints: Any, names: list[str]) -> tuple[Array, Array]:
    """(R, q) of R·params = q, from anything that `t_test` takes."""
    # patsy reads every coefficient name, whichever engine made it.
    try:
        parsed = FormulaManager("patsy").get_linear_constraints(constraints, names)
    except Exception as error:
        raise ValueError(
            f"Cannot read the constraints {constraints!r}: {error}\nThe parameters are {names}."
        ) from error
    matrix, values = (
        np.asarray(parsed.constraint_matrix, float),
        np.ravel(parsed.constraint_values).astype(float),
    )
    if not (np.isfinite(matrix).all() and np.isfinite(values).all()):
        raise ValueError(f"The constraints {constraints!r} hold a value that is not finite.")
    return matrix, values
