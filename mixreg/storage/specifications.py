"""A model's family, link and data as plain state."""

from ..fitting.problems.basis import Basis
from ..fitting.problems.effects import Effects
from ..fitting.problems.problem import Problem
from ..fitting.problems.rows import MemoryRows, NoRows
from ..inputs.datasets.links import resolve_link
from ..inputs.datasets.weights import Weighting
from ..inputs.designs.predictors import Columns
from ..inputs.specification import Specification
from ..terms.priors import Autoregressive, Prior, Unstructured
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
        "designs": [_basis_state(basis) for basis in problem.bases],
        "effects": _effects_state(problem.effects),
        "weighting": _weighting_state(specification.weighting),
        "needs_penalty": specification.needs_penalty,
        "dataset": dataset_state(specification.dataset, scope),
    }


def specification_from(state: State) -> Specification:
    family, dataset = family_from(state["family"]), dataset_from(state["dataset"])
    link, other_link = resolve_link(state["link"], family.parameters[0])
    weighting = _weighting_from(state["weighting"])
    rows = weighting.rows(MemoryRows(dataset.block())) if dataset.y.size else NoRows(state["nobs"])
    bases = tuple(_basis_from(basis, columns) for basis, columns in zip(state["designs"], dataset.columns, strict=True))
    effects = _effects_from(state["effects"])
    problem = Problem(family, rows, bases, other_link, effects=effects)
    return Specification(problem, dataset, link, weighting, state.get("needs_penalty"))


def _basis_state(basis: Basis) -> State:
    """What a design X leaves without its rows: R with R'R = X'X/n, R⁻¹, and two fits on the columns X·R⁻¹."""
    return {
        "gram_root": packed(basis.from_raw),
        "whitener": packed(basis.to_raw),
        "constant": basis.constant,
        "ill_conditioned": basis.ill_conditioned,
        "intercept_alone": basis.implicit,
        "disjoint_columns": basis.disjoint,
        "offset": basis.offset,
    }


def _basis_from(state: State, columns: Columns) -> Basis:
    return Basis(
        to_raw=unpacked(state["whitener"]),
        from_raw=unpacked(state["gram_root"]),
        constant=state["constant"],
        ill_conditioned=state["ill_conditioned"],
        implicit=state["intercept_alone"],
        disjoint=state["disjoint_columns"],
        offset=state["offset"],
        priors=columns.priors,
    )


def _prior_state(prior: Prior) -> State:
    state: State = {"grouping": prior.grouping, "predictors": prior.predictors}
    if isinstance(prior, Autoregressive):
        return state | {"series": prior.series, "times": prior.times, "gap": prior.gap}
    return state | {"whitener": prior.to_raw}


def _prior_from(state: State) -> Prior:
    grouping, predictors = state["grouping"], tuple(state["predictors"])
    if "series" in state:
        return Autoregressive(grouping, predictors, state["series"], state["times"], state["gap"])
    return Unstructured(grouping, predictors, state["whitener"])


def _effects_state(effects: Effects) -> State:
    return {"levels": effects.levels, "terms": list(map(_prior_state, effects.priors))}


def _effects_from(state: State) -> Effects:
    return Effects(tuple(state["levels"]), tuple(map(_prior_from, state["terms"])))


def _weighting_state(weighting: Weighting) -> State:
    return {
        "sampling_factor": weighting.sampling_factor,
        "has_log_count": weighting.has_log_count,
        "common_count": weighting.common_count,
        "count_range": weighting.count_range,
        "masses": weighting.masses,
        "powers": dict(weighting.powers),
    }


def _weighting_from(state: State) -> Weighting:
    return Weighting(
        sampling_factor=state["sampling_factor"],
        has_log_count=state["has_log_count"],
        common_count=state["common_count"],
        count_range=state["count_range"],
        masses=state.get("masses", 0),
        powers=state.get("powers", {}),
    )
