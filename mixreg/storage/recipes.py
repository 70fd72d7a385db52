"""A learnt formula as plain state, so that it builds designs in another process without the data it was learnt on."""

import copyreg
import importlib
import pickle
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from types import ModuleType
from typing import Never

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from ..inputs.formulas.engine import Spec
from ..inputs.formulas.expressions import Expression
from ..inputs.formulas.patsy_engine import FedFactor
from ..inputs.formulas.recipes import Recipe, expressions_of
from . import payloads
from .formats import State


class _Absent:
    """Stands in for something that a formula uses and that could not be loaded."""

    def __init__(self, name: str, why: str) -> None:
        self.message = f"the formula uses {name!r}, which {why}"

    def __call__(self, *_: object, **__: object) -> Never:
        raise ValueError(self.message)

    def __getattr__(self, name: str) -> Never:
        raise AttributeError(self.__dict__.get("message", name))


def _packed(name: str, value: object) -> State:
    """One of the caller's variables, in a form that opens in another process."""
    if isinstance(value, ModuleType):
        return {"module": value.__name__}
    if isinstance(value, _Absent):
        return {"absent": "was not saved"}
    try:
        return {"pickle": payloads.dumps(value)}
    except Exception as error:
        raise pickle.PicklingError(
            f"A formula uses {name!r}, which cannot be saved ({error}). Define it at the top level of a module, or "
            "compute that column before fitting."
        ) from error


def _unpacked(name: str, packed: State) -> object:
    if "live" in packed:
        return packed["live"]
    if "absent" in packed:
        return _Absent(name, packed["absent"])
    try:
        return importlib.import_module(packed["module"]) if "module" in packed else payloads.loads(packed["pickle"])
    except (ImportError, AttributeError) as error:
        return _Absent(name, f"this process lacks ({error}). Define or import it before loading")


def _patsy_state(spec: Spec) -> State:
    """patsy refuses to be pickled, so take its description apart."""
    factors = {
        factor.code: {
            "type": info.type,
            "columns": info.num_columns,
            "categories": info.categories,
            "code": info.state["eval_code"],
            "transforms": {name: (type(x), vars(x)) for name, x in info.state["transforms"].items()},
        }
        for factor, info in spec.factor_infos.items()
    }
    terms = []
    for term, subterms in spec.term_codings.items():
        terms.append(([factor.code for factor in term.factors], [_subterm_state(subterm) for subterm in subterms]))
    return {"names": spec.column_names, "factors": factors, "terms": terms}


def _subterm_state(subterm: patsy.SubtermInfo) -> tuple[list[str], State, int]:
    contrasts = {factor.code: (x.matrix, x.column_suffixes) for factor, x in subterm.contrast_matrices.items()}
    return [factor.code for factor in subterm.factors], contrasts, subterm.num_columns


def _subterm_from(codes: list[str], contrasts: State, count: int) -> patsy.SubtermInfo:
    matrices = {FedFactor(code): patsy.ContrastMatrix(*x) for code, x in contrasts.items()}
    return patsy.SubtermInfo([FedFactor(code) for code in codes], matrices, count)


def _factor_from(code: str, state: State, environment: patsy.EvalEnvironment) -> patsy.FactorInfo:
    transforms = {}
    for name, (kind, learnt) in state["transforms"].items():
        transforms[name] = kind.__new__(kind)
        vars(transforms[name]).update(learnt)
    memory = {"eval_env": environment, "eval_code": state["code"], "transforms": transforms}
    return patsy.FactorInfo(FedFactor(code), state["type"], memory, state["columns"], state["categories"])


def _patsy_spec(state: State, namespace: dict[str, object]) -> Spec:
    environment = patsy.EvalEnvironment([namespace, vars(patsy.builtins)])
    factors = {FedFactor(code): _factor_from(code, about, environment) for code, about in state["factors"].items()}
    codings = OrderedDict()
    for codes, subterms in state["terms"]:
        codings[patsy.Term([FedFactor(code) for code in codes])] = [_subterm_from(*subterm) for subterm in subterms]
    return patsy.DesignInfo(state["names"], factors, codings)


def _expression_state(expression: Expression) -> State:
    return {
        "code": expression.code,
        "columns": expression.columns,
        "integers": expression.integers,
        "by_label": expression.by_label,
        "fingerprint": expression.fingerprint,
    }


def _expression_from(state: State) -> Expression:
    return Expression(
        code=state["code"],
        columns=state["columns"],
        integers=state["integers"],
        by_label=state["by_label"],
        fingerprint=state["fingerprint"],
    )


def recipe_state(recipe: Recipe, portable: bool, hide_rows: int | None) -> State:
    """`portable` state can be pickled. Any variable of the caller's with `hide_rows` rows is left out."""
    namespace: State = {}
    for name, value in recipe.namespace.items():
        if isinstance(value, pd.DataFrame | pd.Series | np.ndarray | list) and np.shape(value)[:1] == (hide_rows,):
            namespace[name] = {"absent": "held rows of the data, and was removed with them"}
        else:
            namespace[name] = _packed(name, value) if portable else {"live": value}
    is_patsy = recipe.engine_name == "patsy" and recipe.spec is not None
    return {
        "formula": recipe.formula,
        "engine": recipe.engine_name,
        "expressions": list(map(_expression_state, recipe.expressions.values())) if recipe.was_tried else None,
        "namespace": namespace,
        "spec": _patsy_state(recipe.spec) if is_patsy else recipe.spec,
        "dtypes": recipe.dtypes,
    }


def recipe_from(state: State, frame: pd.DataFrame | None = None) -> Recipe:
    """The inverse of `recipe_state`. `frame` holds the rows that it was learnt on, if they were saved."""
    namespace = {name: _unpacked(name, packed) for name, packed in state["namespace"].items()}
    spec = state["spec"]
    if state["engine"] == "patsy" and spec is not None:
        spec = _patsy_spec(spec, namespace)
    expressions = {about["code"]: _expression_from(about) for about in state["expressions"] or ()}
    recipe = Recipe(state["formula"], state["engine"], expressions, namespace, spec, state["dtypes"])
    return _tried_late(recipe, frame) if state["expressions"] is None else recipe


def _tried_late(recipe: Recipe, frame: pd.DataFrame | None) -> Recipe:
    """A recipe that was saved without trials. Its coefficients rest on integers as they were, so those stay."""
    expressions = expressions_of(recipe.formula, recipe.engine, recipe.dtypes.keys())
    recipe = replace(recipe, expressions=expressions, was_tried=False)
    if frame is None:
        return recipe
    with suppress(ValueError):  # a function that this process lacks, or a term that is now refused
        found = recipe.tried(frame).expressions
        expressions = {code: replace(x, fingerprint=found[code].fingerprint) for code, x in expressions.items()}
        return replace(recipe, expressions=expressions, was_tried=True)
    return recipe


def _reduced(recipe: Recipe) -> tuple[Callable[[State], Recipe], tuple[State]]:
    return recipe_from, (recipe_state(recipe, portable=False, hide_rows=None),)


copyreg.pickle(Recipe, _reduced)  # for Dask's workers, to which cloudpickle carries any function or module
