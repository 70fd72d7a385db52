"""An estimate, its constraints and its standard errors as plain state."""

import numpy as np

from ..fitting.estimates.balance import Balance, glm_problem
from ..fitting.estimates.diagnosis import Diagnosis
from ..fitting.estimates.estimate import Estimate
from ..fitting.estimates.fitted_effects import FittedEffects
from ..fitting.objectives.laplace_check import Doubt
from ..fitting.objectives.precision import Pattern, Precision
from ..fitting.problems.problem import Constraints, Problem
from ..fitting.search.smoothing import weights_of, with_weights
from ..inference.covariance import Clustered, Sandwich, Serial
from ..inference.means import Totals
from ..inputs.cov_types import StandardErrors
from ..linalg.dense_blocks import Blocks
from .families import limit_keys
from .formats import State


def estimate_state(estimate: Estimate) -> State:
    diagnosis = estimate.diagnosis
    return {
        "limits": limit_keys(estimate.problem.family),
        "weights": weights_of(estimate.problem),
        "theta": estimate.theta,
        "history": estimate.history,
        "converged": estimate.converged,
        "root": estimate.root,
        "unsettled": estimate.unsettled,
        "runaway_rows": estimate.runaway_rows,
        "outer_product": estimate.outer_product,
        "boundary_rows": estimate.boundary_rows,
        "diagnosis": None if diagnosis is None else {"cause": diagnosis.cause, "moving": diagnosis.moving},
    }


def estimate_from(state: State, problem: Problem) -> Estimate:
    """The estimate, as one of `problem` or of the limiting problem that the state names."""
    problem = with_weights(problem, state["weights"])
    while left := set(state["limits"]) - set(limit_keys(problem.family)):
        problem = next(beyond for limit, beyond in problem.limit_problems.items() if limit.key in left)
    diagnosis = state["diagnosis"]
    return Estimate(
        problem=problem,
        theta=state["theta"],
        history=state["history"],
        converged=state["converged"],
        root=state["root"],
        unsettled=state["unsettled"],
        runaway_rows=state["runaway_rows"],
        outer_product=state["outer_product"],
        boundary_rows=state["boundary_rows"],
        diagnosis=None if diagnosis is None else Diagnosis(cause=diagnosis["cause"], moving=diagnosis["moving"]),
    )


def constraints_state(constraints: Constraints) -> State:
    return {"matrix": constraints.matrix, "values": constraints.values}


def constraints_from(state: State) -> Constraints:
    return Constraints(matrix=state["matrix"], values=state["values"])


def totals_state(totals: Totals) -> State:
    return {
        "observed": totals.observed,
        "fitted": totals.fitted,
        "std_err": totals.std_err,
        "shrinkage": totals.shrinkage,
    }


def totals_from(state: State) -> Totals:
    return Totals(
        observed=state["observed"], fitted=state["fitted"], std_err=state["std_err"], shrinkage=state["shrinkage"]
    )


def balance_state(balance: Balance) -> State:
    return {"kind": balance.kind, "first": estimate_state(balance.first), "shapes_root": balance.shapes_root}


def balance_from(state: State, problem: Problem) -> Balance:
    first = estimate_from(state["first"], glm_problem(problem) if state["kind"] == "glm" else problem)
    return Balance(kind=state["kind"], first=first, shapes_root=state["shapes_root"])


def effects_state(effects: FittedEffects) -> State:
    precision, doubt = effects.precision, effects.doubt
    pattern = precision.pattern
    filled = np.flatnonzero(precision.corner)
    return {
        "nodes": effects.effects.nodes,
        "factor": effects.factor,
        "values": effects.values,
        "drifts": effects.drifts,
        "error": effects.error,
        "doubt": None if doubt is None else {"shift": doubt.shift, "multimodal": doubt.multimodal},
        "pattern": {
            "others": pattern.others,
            "sizes": pattern.blocks.sizes,
            "pair_levels": pattern.pair_levels,
            "pair_places": pattern.pair_places,
        },
        "precision": (precision.diagonal, precision.across, filled, precision.corner[filled]),
    }


def effects_from(state: State, problem: Problem) -> FittedEffects:
    assert problem.effects is not None
    layout, doubt = state["pattern"], state["doubt"]
    pattern = Pattern(
        effects=problem.effects,
        others=layout["others"],
        blocks=Blocks(layout["sizes"]),
        pair_levels=layout["pair_levels"],
        pair_places=layout["pair_places"],
    )
    diagonal, across, filled, values = state["precision"]
    corner = np.zeros(pattern.blocks.size)
    corner[filled] = values
    return FittedEffects(
        factor=state["factor"],
        values=state["values"],
        drifts=state["drifts"],
        precision=Precision(pattern=pattern, diagonal=diagonal, across=across, corner=corner),
        doubt=None if doubt is None else Doubt(shift=doubt["shift"], multimodal=doubt["multimodal"]),
        error=state["error"],
    )


def errors_state(errors: StandardErrors, keep_rows: bool) -> State:
    """A sandwich can hold each row's cluster, and is of no use without the rows."""
    return {
        "cov_type": errors.cov_type,
        "root": errors.root,
        "use_t": errors.use_t,
        "description": errors.description,
        "df": errors.df,
        "sandwich": _sandwich_state(errors.sandwich) if errors.sandwich is not None and keep_rows else None,
        "requested": errors.requested,
        "clusters": errors.clusters,
    }


def errors_from(state: State) -> StandardErrors:
    return StandardErrors(
        cov_type=state["cov_type"],
        root=state["root"],
        use_t=state["use_t"],
        description=state["description"],
        df=state["df"],
        sandwich=None if state["sandwich"] is None else _sandwich_from(state["sandwich"]),
        requested=state["requested"],
        clusters=state["clusters"],
    )


def _sandwich_state(sandwich: Sandwich) -> State:
    state: State = {"corrected": sandwich.corrected}
    if isinstance(sandwich, Serial):
        state["kernel"] = sandwich.kernel
    if isinstance(sandwich, Clustered):
        state["groups"] = sandwich.groups
    return state


def _sandwich_from(state: State) -> Sandwich:
    if "kernel" in state:
        return Serial(corrected=state["corrected"], kernel=state["kernel"])
    if "groups" in state:
        return Clustered(corrected=state["corrected"], groups=state["groups"])
    return Sandwich(corrected=state["corrected"])
