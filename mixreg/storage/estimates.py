"""An estimate and its standard errors as plain state."""

import numpy as np

from ..fitting.balance import Balance, glm_problem
from ..fitting.diagnosis import Diagnosis
from ..fitting.estimate import Estimate
from ..fitting.grouped.blocked import Pattern, Precision
from ..fitting.grouped.dense_blocks import Blocks
from ..fitting.grouped.fitted import FittedEffects
from ..fitting.grouped.trust import Doubt
from ..fitting.problem import Problem
from ..fitting.smoothing import weights_of, with_weights
from ..inference.covariance import Clustered, Sandwich, Serial
from ..inputs.robust import StandardErrors
from .formats import State
from .pickling import picked

_ESTIMATE = "theta", "history", "converged", "root", "unsettled", "runaway_rows", "outer_product", "boundary_rows"
_ERRORS = "cov_type", "root", "use_t", "description", "df", "requested", "clusters"
_EFFECTS = "factor", "values", "drifts", "error"
_PATTERN = "others", "pair_levels", "pair_places"
_SANDWICHES = {"HC0": Sandwich, "HC1": Sandwich, "HAC": Serial, "cluster": Clustered}


def estimate_state(estimate: Estimate) -> State:
    limits = [limit.key for limit in estimate.problem.family.reached]
    diagnosis = None if estimate.diagnosis is None else estimate.diagnosis._asdict()
    return picked(estimate, _ESTIMATE) | {
        "limits": limits,
        "diagnosis": diagnosis,
        "weights": weights_of(estimate.problem),
    }


def estimate_from(state: State, problem: Problem) -> Estimate:
    """The estimate, as one of `problem` or of the limiting problem that the state names."""
    problem = with_weights(problem, state["weights"])
    while left := set(state["limits"]) - {limit.key for limit in problem.family.reached}:
        problem = next(beyond for limit, beyond in problem.limit_problems.items() if limit.key in left)
    diagnosis = None if state["diagnosis"] is None else Diagnosis(**state["diagnosis"])
    return Estimate(problem, **{name: state[name] for name in _ESTIMATE}, diagnosis=diagnosis)


def balance_state(balance: Balance) -> State:
    return {"kind": balance.kind, "first": estimate_state(balance.first), "shapes_root": balance.shapes_root}


def balance_from(state: State, problem: Problem) -> Balance:
    first = estimate_from(state["first"], glm_problem(problem) if state["kind"] == "glm" else problem)
    return Balance(state["kind"], first, state["shapes_root"])


def effects_state(effects: FittedEffects) -> State:
    pattern, diagonal, across, corner = effects.precision
    filled = np.flatnonzero(corner)
    return picked(effects, _EFFECTS) | {
        "nodes": effects.effects.nodes,
        "doubt": None if effects.doubt is None else effects.doubt._asdict(),
        "pattern": picked(pattern, _PATTERN) | {"sizes": pattern.blocks.sizes},
        "precision": (diagonal, across, filled, corner[filled]),
    }


def effects_from(state: State, problem: Problem) -> FittedEffects:
    assert problem.effects is not None
    blocks = Blocks(state["pattern"]["sizes"])
    pattern = Pattern(problem.effects, blocks=blocks, **{name: state["pattern"][name] for name in _PATTERN})
    diagonal, across, filled, values = state["precision"]
    corner = np.zeros(blocks.size)
    corner[filled] = values
    doubt = None if state["doubt"] is None else Doubt(**state["doubt"])
    precision = Precision(pattern, diagonal, across, corner)
    return FittedEffects(**{name: state[name] for name in _EFFECTS}, precision=precision, doubt=doubt)


def errors_state(errors: StandardErrors, keep_rows: bool) -> State:
    """A sandwich can hold each row's cluster, and is of no use without the rows."""
    sandwich = vars(errors.sandwich) if errors.sandwich is not None and keep_rows else None
    return picked(errors, _ERRORS) | {"sandwich": sandwich}


def errors_from(state: State) -> StandardErrors:
    sandwich = None if state["sandwich"] is None else _SANDWICHES[state["cov_type"]](**state["sandwich"])
    return StandardErrors(**{name: state[name] for name in _ERRORS}, sandwich=sandwich)
