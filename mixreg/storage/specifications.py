"""A model's family, link and data as plain state."""

from ..fitting.problems.basis import Basis
from ..fitting.problems.effects import Effects
from ..fitting.problems.problem import Problem
from ..fitting.problems.rows import MemoryRows, NoRows
from ..inputs.datasets.links import resolve_link
from ..inputs.datasets.weights import Weighting
from ..inputs.designs.predictors import Columns
from ..inputs.specification import Specification
from .datasets import dataset_from, dataset_state
from .families import family_from, family_state
from .formats import State
from .matrices import packed, unpacked
from .pickling import Scope


def keeps_rows(specification: Specification, scope: Scope) -> bool:
    """Whether the state will hold rows. Those of a Dask frame are never saved."""
    return scope.rows and isinstance(specification.problem.rows, MemoryRows)


def specification_state(specification: Specification, scope: Scope) -> State:
    scope = scope._replace(rows=keeps_rows(specification, scope))
    problem = specification.problem
    return {
        "family": family_state(problem.family, scope.rows),
        "link": specification.link,
        "nobs": problem.rows.nobs,
        "bases": [_basis_state(basis) for basis in problem.bases],
        "effects": None if problem.effects is None else _effects_state(problem.effects),
        "weighting": _weighting_state(specification.weighting),
        "dataset": dataset_state(specification.dataset, scope),
    }


def specification_from(state: State) -> Specification:
    family, dataset = family_from(state["family"]), dataset_from(state["dataset"])
    link, other_link = resolve_link(state["link"], family.parameters[0])
    weighting = _weighting_from(state["weighting"])
    rows = weighting.rows(MemoryRows(dataset.block())) if dataset.y.size else NoRows(state["nobs"])
    bases = tuple(_basis_from(basis, columns) for basis, columns in zip(state["bases"], dataset.columns, strict=True))
    effects = None if state["effects"] is None else _effects_from(state["effects"])
    return Specification(Problem(family, rows, bases, other_link, effects=effects), dataset, link, weighting)


def _basis_state(basis: Basis) -> State:
    return {
        "to_raw": packed(basis.to_raw),
        "from_raw": packed(basis.from_raw),
        "constant": basis.constant,
        "ill_conditioned": basis.ill_conditioned,
        "implicit": basis.implicit,
        "lone": basis.lone,
        "offset": basis.offset,
    }


def _basis_from(state: State, columns: Columns) -> Basis:
    return Basis(
        to_raw=unpacked(state["to_raw"]),
        from_raw=unpacked(state["from_raw"]),
        constant=state["constant"],
        ill_conditioned=state["ill_conditioned"],
        implicit=state["implicit"],
        lone=state["lone"],
        offset=state["offset"],
        penalties=columns.penalties,
    )


def _effects_state(effects: Effects) -> State:
    return {
        "levels": effects.levels,
        "groupings": effects.groupings,
        "widths": effects.widths,
        "to_raw": effects.to_raw,
    }


def _effects_from(state: State) -> Effects:
    return Effects(levels=state["levels"], groupings=state["groupings"], widths=state["widths"], to_raw=state["to_raw"])


def _weighting_state(weighting: Weighting) -> State:
    return {
        "sampling_factor": weighting.sampling_factor,
        "has_log_count": weighting.has_log_count,
        "common_count": weighting.common_count,
        "count_range": weighting.count_range,
    }


def _weighting_from(state: State) -> Weighting:
    return Weighting(
        sampling_factor=state["sampling_factor"],
        has_log_count=state["has_log_count"],
        common_count=state["common_count"],
        count_range=state["count_range"],
    )
