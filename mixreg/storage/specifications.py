"""A model's family, link and data as plain state."""

import pickle
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict

import pandas as pd

from ..families.base import Family
from ..families.classical import Classical
from ..families.counts import MixedPoisson
from ..families.gega import GeGa
from ..families.masses import WithMasses
from ..families.mixing import MIXINGS
from ..families.mixture import MixtureFamily
from ..families.nef import NEF
from ..families.pig import PIGFamily
from ..families.skew_t import SkewTFamily
from ..fitting.basis import Basis
from ..fitting.problem import Problem
from ..fitting.rows import MemoryRows, NoRows
from ..inputs.dataset import Dataset
from ..inputs.links import resolve_link
from ..inputs.predictors import Columns
from ..inputs.selection import Selection
from ..inputs.specification import Specification
from ..inputs.weights import Weighting
from .formats import State
from .matrices import packed, unpacked
from .pickling import Scope
from .recipes import recipe_from, recipe_state

#: Each family's class, and the fields to save besides its mixing law.
_FAMILIES: dict[str, tuple[Callable[..., Family], tuple[str, ...]]] = {
    "Ge-Ga": (GeGa, ()),
    "PIG": (PIGFamily, ()),
    "NEF": (NEF, ("has_location", "spread")),
    "mixed Poisson": (MixedPoisson, ()),
    "skew-t": (SkewTFamily, ("spread",)),
    "classical": (Classical, ("name",)),
}
_BASIS = "to_raw", "from_raw", "constant", "ill_conditioned", "implicit", "lone"
_DATASET = "response", "y", "sides", "side_columns", "side_numbers", "formula", "frame"
_SELECTION = "given", "labelled", "kept", "dropped"
_COLUMNS = "names", "terms", "aliases", "full_names"


def picked(source: object, names: Iterable[str]) -> State:
    """Some attributes of an object."""
    return {name: getattr(source, name) for name in names}


def keeps_rows(specification: Specification, scope: Scope) -> bool:
    """Whether the state will hold rows. Those of a Dask frame are never saved."""
    return scope.rows and isinstance(specification.problem.rows, MemoryRows)


def specification_state(specification: Specification, scope: Scope) -> State:
    scope, problem = scope._replace(rows=keeps_rows(specification, scope)), specification.problem
    return {
        "family": _family_state(problem.family, scope),
        "link": specification.link,
        "nobs": problem.rows.nobs,
        "bases": [{name: packed(x) for name, x in picked(basis, _BASIS).items()} for basis in problem.bases],
        "weighting": asdict(specification.weighting),
        "dataset": _dataset_state(specification.dataset, scope),
    }


def specification_from(state: State) -> Specification:
    family, dataset = _family_from(state["family"]), _dataset_from(state["dataset"])
    link, other_link = resolve_link(state["link"], family.parameters[0])
    weighting = Weighting(**state["weighting"])
    rows = weighting.rows(MemoryRows(dataset.block())) if dataset.y.size else NoRows(state["nobs"])
    bases = tuple(Basis(**{name: unpacked(x) for name, x in basis.items()}) for basis in state["bases"])
    return Specification(Problem(family, rows, bases, other_link), dataset, link, weighting)


def _family_state(family: Family, scope: Scope) -> State:
    """`filler` and `spread` can be values of the response, so they go with the rows. Only a refit needs them."""
    masses = None
    if isinstance(family, WithMasses):
        masses = family.masses, family.filler if scope.rows else 0.5
        family = family.base
    kind = next(name for name, (cls, _) in _FAMILIES.items() if cls is type(family))
    fields = picked(family, _FAMILIES[kind][1])
    if "spread" in fields and not scope.rows:
        fields["spread"] = 0.0
    mixing = family.mixing.name if isinstance(family, MixtureFamily) else None
    return {"kind": kind, "fields": fields, "mixing": mixing, "masses": masses}


def _family_from(state: State) -> Family:
    fields = state["fields"]
    if state["mixing"] is not None:
        fields = fields | {"mixing": MIXINGS[state["mixing"]]}
    family = _FAMILIES[state["kind"]][0](**fields)
    return family if state["masses"] is None else WithMasses(family, *state["masses"])


def _dataset_state(dataset: Dataset, scope: Scope) -> State:
    hidden = None
    if not scope.rows:
        hidden = len(dataset.selection.given) or None
        dataset = dataset.emptied()

    def columns_state(columns: Columns) -> State:
        recipe = None if columns.recipe is None else recipe_state(columns.recipe, scope.portable, hidden)
        return picked(columns, _COLUMNS) | {"recipe": recipe}

    response = None
    if dataset.computed_response is not None:
        with suppress(pickle.PicklingError):  # only the scoring of new rows needs it
            response = columns_state(dataset.computed_response)
    return picked(dataset, _DATASET) | {
        "designs": [packed(design) for design in dataset.designs],
        "selection": picked(dataset.selection, _SELECTION),
        "columns": [columns_state(columns) for columns in dataset.columns],
        "offset": None if dataset.offset is None else columns_state(dataset.offset),
        "computed_response": response,
    }


def _dataset_from(state: State) -> Dataset:
    def optional(name: str) -> Columns | None:
        return None if state[name] is None else _columns_from(state[name], state["frame"])

    return Dataset(
        **{name: state[name] for name in _DATASET},
        designs=tuple(map(unpacked, state["designs"])),
        selection=Selection(**state["selection"]),
        columns=tuple(_columns_from(columns, state["frame"]) for columns in state["columns"]),
        offset=optional("offset"),
        computed_response=optional("computed_response"),
    )


def _columns_from(state: State, frame: pd.DataFrame | None) -> Columns:
    recipe = None if state["recipe"] is None else recipe_from(state["recipe"], frame)
    return Columns(**{name: state[name] for name in _COLUMNS}, recipe=recipe)
