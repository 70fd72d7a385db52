"""A learnt formula as plain state, so that it builds designs in another process without the data it was learnt on."""

import copyreg
import importlib
import pickle
from collections import OrderedDict
from collections.abc import Mapping
from types import ModuleType
from typing import Any, Never

import numpy as np
import pandas as pd
import patsy

from ..inputs.formulas import Recipe


class _Absent:
    """Stands in for something that a formula uses and that could not be loaded."""

    def __init__(self, name: str, why: str) -> None:
        self.message = f"the formula uses {name!r}, which {why}"

    def __call__(self, *_: Any, **__: Any) -> Never:
        raise ValueError(self.message)

    def __getattr__(self, name: str) -> Never:
        raise AttributeError(self.__dict__.get("message", name))


def _packed(name: str, value: Any) -> tuple[str, Any]:
    if isinstance(value, ModuleType):
        return "module", value.__name__
    try:
        return ("absent", "was not saved") if isinstance(value, _Absent) else ("pickle", pickle.dumps(value, 4))
    except Exception as error:
        raise pickle.PicklingError(
            f"A formula uses {name!r}, which cannot be saved ({error}). Define it at the top level of a module, or "
            "compute that column before fitting."
        ) from error


def _unpacked(name: str, kind: str, value: Any) -> Any:
    if kind in ("live", "absent"):
        return value if kind == "live" else _Absent(name, value)
    try:
        return importlib.import_module(value) if kind == "module" else pickle.loads(value)
    except (ImportError, AttributeError) as error:
        return _Absent(name, f"this process lacks ({error}). Define or import it before loading")


def _patsy_state(spec: Any) -> dict[str, Any]:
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
    terms = [
        (
            [factor.code for factor in term.factors],
            [
                (
                    [factor.code for factor in part.factors],
                    {factor.code: (x.matrix, x.column_suffixes) for factor, x in part.contrast_matrices.items()},
                    part.num_columns,
                )
                for part in parts
            ],
        )
        for term, parts in spec.term_codings.items()
    ]
    return {"names": spec.column_names, "factors": factors, "terms": terms}


def _patsy_spec(state: Mapping[str, Any], namespace: dict[str, Any]) -> Any:
    environment = patsy.EvalEnvironment([namespace, vars(importlib.import_module("patsy.builtins"))])
    factors, infos, codings = {code: patsy.EvalFactor(code) for code in state["factors"]}, {}, []
    for code, about in state["factors"].items():
        transforms = {name: kind.__new__(kind) for name, (kind, _) in about["transforms"].items()}
        for name, (_, learnt) in about["transforms"].items():
            vars(transforms[name]).update(learnt)
        memory = {"eval_env": environment, "eval_code": about["code"], "transforms": transforms}
        infos[factors[code]] = patsy.FactorInfo(
            factors[code], about["type"], memory, about["columns"], about["categories"]
        )
    for codes, parts in state["terms"]:
        subterms = [
            patsy.SubtermInfo(
                [factors[code] for code in own],
                {factors[code]: patsy.ContrastMatrix(*x) for code, x in contrasts.items()},
                count,
            )
            for own, contrasts, count in parts
        ]
        codings.append((patsy.Term([factors[code] for code in codes]), subterms))
    return patsy.DesignInfo(state["names"], infos, OrderedDict(codings))


def recipe_state(recipe: Recipe, portable: bool, hide_rows: int | None) -> dict[str, Any]:
    """`portable` state can be pickled. Any variable of the caller's with `hide_rows` rows is left out."""
    namespace = {}
    for name, value in recipe.namespace.items():
        if isinstance(value, pd.DataFrame | pd.Series | np.ndarray | list) and np.shape(value)[:1] == (hide_rows,):
            namespace[name] = "absent", "held rows of the data, and was removed with them"
        else:
            namespace[name] = _packed(name, value) if portable else ("live", value)
    spec = _patsy_state(recipe.spec) if recipe.engine == "patsy" and recipe.spec is not None else recipe.spec
    plain = {name: getattr(recipe, name) for name in ("formula", "engine", "uses", "dtypes", "levels")}
    return plain | {"namespace": namespace, "spec": spec}


def recipe_from(state: Mapping[str, Any]) -> Recipe:
    """The inverse of `recipe_state`."""
    namespace, spec = {name: _unpacked(name, *packed) for name, packed in state["namespace"].items()}, state["spec"]
    spec = _patsy_spec(spec, namespace) if state["engine"] == "patsy" and spec is not None else spec
    return Recipe(state["formula"], state["engine"], state["uses"], namespace, spec, state["dtypes"], state["levels"])


def _reduced(recipe: Recipe) -> tuple[Any, ...]:
    return recipe_from, (recipe_state(recipe, portable=False, hide_rows=None),)


copyreg.pickle(Recipe, _reduced)  # for Dask's workers, to which cloudpickle carries any function or module
