"""A model's family, link and data as plain state."""

from collections.abc import Callable
from dataclasses import asdict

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
from ..fitting.effects import Effects
from ..fitting.problem import Problem
from ..fitting.rows import MemoryRows, NoRows
from ..inputs.links import resolve_link
from ..inputs.specification import Specification
from ..inputs.weights import Weighting
from .datasets import dataset_from, dataset_state
from .formats import State
from .matrices import packed, unpacked
from .pickling import Scope, picked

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
_EFFECTS = "levels", "groupings", "widths", "to_raw"


def keeps_rows(specification: Specification, scope: Scope) -> bool:
    """Whether the state will hold rows. Those of a Dask frame are never saved."""
    return scope.rows and isinstance(specification.problem.rows, MemoryRows)


def specification_state(specification: Specification, scope: Scope) -> State:
    scope = scope._replace(rows=keeps_rows(specification, scope))
    problem = specification.problem
    return {
        "family": _family_state(problem.family, scope),
        "link": specification.link,
        "nobs": problem.rows.nobs,
        "bases": [{name: packed(x) for name, x in picked(basis, _BASIS).items()} for basis in problem.bases],
        "effects": None if problem.effects is None else picked(problem.effects, _EFFECTS),
        "weighting": asdict(specification.weighting),
        "dataset": dataset_state(specification.dataset, scope),
    }


def specification_from(state: State) -> Specification:
    family, dataset = _family_from(state["family"]), dataset_from(state["dataset"])
    link, other_link = resolve_link(state["link"], family.parameters[0])
    weighting = Weighting(**state["weighting"])
    rows = weighting.rows(MemoryRows(dataset.block())) if dataset.y.size else NoRows(state["nobs"])
    bases = tuple(
        Basis(**{name: unpacked(x) for name, x in basis.items()}, penalties=columns.penalties)
        for basis, columns in zip(state["bases"], dataset.columns, strict=True)
    )
    effects = None if state["effects"] is None else Effects(**state["effects"])
    return Specification(Problem(family, rows, bases, other_link, effects=effects), dataset, link, weighting)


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
