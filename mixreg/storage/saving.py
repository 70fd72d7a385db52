"""Saving and loading. A model or result is pickled as `restore`, a format version, and plain state.

The state names no class of this package, so the classes are free to change. Only the path of `restore` is not.
"""

from __future__ import annotations

import os
import pickle
import secrets
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from .. import compat
from ..families.classical import Classical
from ..families.counts import MixedPoisson
from ..families.gega import GeGa
from ..families.masses import WithMasses
from ..families.mixing import MIXINGS
from ..families.nef import NEF
from ..families.pig import PIGFamily
from ..families.skew_t import SkewTFamily
from ..fitting.basis import Basis
from ..fitting.estimate import Estimate
from ..fitting.problem import Constraints, Problem
from ..fitting.rows import MemoryRows, NoRows
from ..inference.covariance import Clustered, Sandwich, Serial
from ..inputs.dataset import Columns, Dataset, Selection
from ..inputs.links import resolve_link
from ..inputs.robust import StandardErrors
from ..versioning import FORMAT, check_format
from .saved_recipes import recipe_from, recipe_state

_FAMILIES: dict[str, tuple[Any, tuple[str, ...]]] = {
    "GeGaModel": (GeGa, ()),
    "PIGModel": (PIGFamily, ()),
    "NEFModel": (NEF, ("has_location", "spread")),
    "MixedPoissonModel": (MixedPoisson, ()),
    "SkewTModel": (SkewTFamily, ("spread",)),
    "ClassicalModel": (Classical, ("name",)),
}
_SANDWICHES = {"HC0": Sandwich, "HC1": Sandwich, "HAC": Serial, "cluster": Clustered}
_ESTIMATE = "theta", "history", "converged", "root", "unsettled", "runaway_rows", "outer_product"
#: The model classes by name, which they fill in as they are defined.
MODELS: dict[str, Any] = {}


def _picked(source: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def _model_state(model: Any, keep_rows: bool, portable: bool) -> dict[str, Any]:
    problem, dataset = model._problem, model._dataset
    kind = next(one.__name__ for one in type(model).__mro__ if one.__name__ in _FAMILIES)
    keep_rows, masses = keep_rows and isinstance(problem.rows, MemoryRows), isinstance(problem.family, WithMasses)
    hidden = None if keep_rows else len(dataset.selection.given) or None
    dataset = dataset if keep_rows else dataset.emptied()
    family = _picked(problem.family.base if masses else problem.family, _FAMILIES[kind][1])
    return {
        "class": kind,
        "attributes": {name: getattr(model, name) for name in ("mixing", "law") if hasattr(model, name)},
        "family": family | ({"spread": 0.0} if "spread" in family and not keep_rows else {}),
        "masses": (problem.family.masses, problem.family.filler if keep_rows else 0.5) if masses else None,
        "link": model.link,
        "nobs": model.nobs,
        "bases": [
            _picked(basis, ("to_raw", "from_raw", "constant"))
            | {"delicate": basis.ill_conditioned, "implicit": basis.implicit}
            for basis in problem.bases
        ],
        "data": _picked(dataset, ("response", "y", "designs", "sides", "side_columns", "formula", "frame")),
        "selection": _picked(dataset.selection, ("given", "labelled", "kept", "dropped")),
        "columns": [(x.names, x.terms, x.recipe and recipe_state(x.recipe, portable, hidden)) for x in dataset.columns],
    }


def _model_from(state: Mapping[str, Any]) -> Any:
    model = MODELS[state["class"]].__new__(MODELS[state["class"]])
    vars(model).update(state["attributes"])
    mixing = {"mixing": MIXINGS[model.mixing]} if hasattr(model, "mixing") else {}
    family = _FAMILIES[state["class"]][0](**mixing, **state["family"])
    family = family if state["masses"] is None else WithMasses(family, *state["masses"])
    model.link, link = resolve_link(state["link"], family.parameters[0])
    columns = tuple(Columns(names, terms, recipe and recipe_from(recipe)) for names, terms, recipe in state["columns"])
    dataset = Dataset(columns=columns, selection=Selection(**state["selection"]), **state["data"])
    rows = MemoryRows(dataset.block()) if dataset.y.size else NoRows(state["nobs"])
    model._describe(Problem(family, rows, tuple(Basis(*basis.values()) for basis in state["bases"]), link), dataset)
    return model


def _state(thing: Any, keep_rows: bool, portable: bool) -> dict[str, Any]:
    results = compat.unwrapped(thing)
    if not hasattr(results, "_estimate"):
        return {"model": _model_state(thing, keep_rows, portable)}
    model, errors = _model_state(results.model, keep_rows, portable), results._errors
    keep_rows, constraints = bool(model["data"]["y"].size), results._problem.constraints
    return {
        "model": model,
        "wrapped": results is not thing,
        "method": results.method,
        "constraints": constraints and tuple(constraints),
        "limits": [limit.key for limit in results._estimate.problem.family.reached],
        "estimate": _picked(results._estimate, _ESTIMATE),
        "errors": _picked(errors, ("cov_type", "root", "use_t", "description", "df")),
        "sandwich": vars(errors.sandwich) if errors.sandwich and keep_rows else None,
        # What the summary needs and only the rows could give again.
        "known": {} if keep_rows else {"llnull": results.llnull, "_notes": results._notes},
    }


def _from(state: Mapping[str, Any]) -> Any:
    model = _model_from(state["model"])
    if "estimate" not in state:
        return model
    face = problem = replace(model._problem, constraints=state["constraints"] and Constraints(*state["constraints"]))
    while left := set(state["limits"]) - {limit.key for limit in face.family.reached}:
        face = next(beyond for limit, beyond in face.limit_problems.items() if limit.key in left)
    sandwich = state["sandwich"] and _SANDWICHES[state["errors"]["cov_type"]](**state["sandwich"])
    errors = StandardErrors(**state["errors"], sandwich=sandwich)
    wrapper = model._results_for(problem, Estimate(face, **state["estimate"]), state["method"], errors)
    vars(compat.unwrapped(wrapper)).update(state["known"])
    return wrapper if state["wrapped"] else compat.unwrapped(wrapper)


def copied(thing: Any, keep_rows: bool = True) -> Any:
    """A new model or result with the same state."""
    return _from(_state(thing, keep_rows, portable=False))


def reduced(thing: Any) -> tuple[Any, ...]:
    """What pickle stores. The state is a pickle of its own, so that its version is checked before it is read."""
    return restore, (FORMAT, pickle.dumps(_state(thing, keep_rows=True, portable=True), 4))


def restore(version: int, payload: bytes) -> Any:
    """The inverse of `reduced`."""
    check_format(version)
    return _from(pickle.loads(payload))


def save(thing: Any, file: Any, remove_data: bool) -> None:
    """Pickle to an open file; or to a path, which is replaced only once the new file is whole."""
    content = pickle.dumps(copied(thing, keep_rows=False) if remove_data else thing, 4)
    if hasattr(file, "write"):
        file.write(content)
        return
    target = Path(os.path.realpath(file))
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(file)) from error
    finally:
        draft.unlink(missing_ok=True)


def load(file: Any) -> Any:
    """Open a saved result or model, from a path or an open file.

    A saved file is a pickle, and loading one runs code. Open only files from a source that you trust.
    """
    try:
        return pickle.loads(file.read() if hasattr(file, "read") else Path(file).read_bytes())
    except (pickle.UnpicklingError, EOFError) as error:
        raise ValueError(f"{file} is not a saved result, or is damaged: {error}") from error
