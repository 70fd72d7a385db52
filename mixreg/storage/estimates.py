"""A fit's estimates, constraints, errors and random effects as plain state.

All are in terms of the user's coefficients, and not of the coordinates in which a solver moves. A covariance is saved
as a root, which times its transpose gives it.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..fitting.balance.choice import first_problem
from ..fitting.balance.stages import Balance
from ..fitting.balance.totals import Totals
from ..fitting.estimates.diagnosis import Diagnosis
from ..fitting.estimates.estimate import Estimate
from ..fitting.estimates.fitted_effects import FittedEffects
from ..fitting.objectives.algebra import precision_from
from ..fitting.objectives.objective import LaplaceCheck
from ..fitting.objectives.sparse_precision import SparsePrecision
from ..fitting.problems.problem import Problem
from ..fitting.problems.rows import NoRows
from ..inference.covariance import Clustered, Sandwich, Serial
from ..inference.standard_errors import StandardErrors
from .families import limit_keys
from .formats import State


def estimate_state(estimate: Estimate) -> State:
    diagnosis, to_raw = estimate.diagnosis, estimate.problem.to_raw
    return {
        "coefficients": estimate.coefficients,
        "covariance_root": to_raw @ estimate.root,
        "limits": limit_keys(estimate.problem.family),
        "smoothing_parameters": estimate.problem.smoothing,
        "history": estimate.history,
        "converged": estimate.converged,
        "unsettled_directions": to_raw @ estimate.unsettled,
        "runaway_rows": estimate.runaway_rows,
        "outer_product": estimate.outer_product,
        "boundary_rows": estimate.boundary_rows,
        "rivals": estimate.rivals,
        "diagnosis": None if diagnosis is None else {"cause": diagnosis.cause, "moving": diagnosis.moving},
    }


def estimate_from(state: State, problem: Problem) -> Estimate:
    """The estimate, as one of `problem` or of the limiting problem that the state names."""
    problem = problem.with_smoothing(state["smoothing_parameters"])
    while left := set(state["limits"]) - set(limit_keys(problem.family)):
        problem = next(beyond for limit, beyond in problem.limit_problems.items() if limit.key in left)
    diagnosis, from_raw = state["diagnosis"], problem.from_raw
    estimate = Estimate(
        problem=problem,
        theta=from_raw @ state["coefficients"],
        history=state["history"],
        converged=state["converged"],
        root=from_raw @ state["covariance_root"],
        unsettled=from_raw @ state["unsettled_directions"],
        runaway_rows=state["runaway_rows"],
        outer_product=state["outer_product"],
        boundary_rows=state["boundary_rows"],
        rivals=state["rivals"],
        diagnosis=None if diagnosis is None else Diagnosis(cause=diagnosis["cause"], moving=diagnosis["moving"]),
    )
    return estimate.with_coefficients(state["coefficients"])


def constraints_state(problem: Problem) -> State | None:
    if (constraints := problem.constraints) is None:
        return None
    return {"matrix": constraints.matrix @ problem.from_raw, "values": constraints.values}


def with_constraints(problem: Problem, state: State | None) -> Problem:
    return problem if state is None else problem.constrained(state["matrix"] @ problem.to_raw, state["values"])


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


def balance_state(balance: Balance, problem: Problem) -> State:
    root = problem.to_raw @ balance.shapes_root
    first = estimate_state(balance.first) | {"nobs": balance.first.problem.rows.nobs}
    return {"kind": balance.kind, "first": first, "shapes_covariance_root": root}


def balance_from(state: State, problem: Problem) -> Balance:
    posed = first_problem(problem, state["kind"])
    if not problem.rows.count and state["first"]["nobs"] is not None:  # a GLM weighs its rows in its own way
        posed = replace(posed, rows=NoRows(state["first"]["nobs"]))
    first = estimate_from(state["first"], posed)
    return Balance(kind=state["kind"], first=first, shapes_root=problem.from_raw @ state["shapes_covariance_root"])


def effects_state(fitted: FittedEffects, problem: Problem) -> State:
    """The modes of b, their derivative in the coefficients, and the entries of u's precision, to be added up."""
    check, precision = fitted.check, None
    if fitted.precision is not None:
        matrix = fitted.precision.as_matrix()
        is_sparse = isinstance(fitted.precision, SparsePrecision)
        precision = {"rows": matrix.row, "columns": matrix.col, "values": matrix.data, "is_sparse": is_sparse}
    return {
        "modes": fitted.values,
        "mode_derivative": fitted.derivative @ problem.from_raw,
        "precision": precision,
        "laplace_check": None if check is None else {"bias": check.bias, "multimodal": check.multimodal},
        "quadrature_error": fitted.error,
    }


def effects_from(state: State, estimate: Estimate) -> FittedEffects:
    problem, check, precision = estimate.problem, state["laplace_check"], None
    effects = problem.effects
    if (entries := state["precision"]) is not None:
        matrix = sparse.coo_array((entries["values"], (entries["rows"], entries["columns"])), (effects.count,) * 2)
        precision = precision_from(effects, matrix, entries.get("is_sparse", False))
    return FittedEffects(
        effects=effects,
        parameters=estimate.coefficients[problem.effect_slice],
        is_taken=np.ones(len(effects.levels), dtype=bool),
        values=state["modes"],
        derivative=state["mode_derivative"] @ problem.to_raw,
        precision=precision,
        check=None if check is None else LaplaceCheck(bias=check["bias"], multimodal=check["multimodal"]),
        error=state["quadrature_error"],
    )


def errors_state(errors: StandardErrors, problem: Problem, keep_rows: bool) -> State:
    """A sandwich can hold each row's cluster, and is of no use without the rows."""
    return {
        "cov_type": errors.cov_type,
        "covariance_root": problem.to_raw @ errors.root,
        "use_t": errors.use_t,
        "description": errors.description,
        "df": errors.df,
        "sandwich": _sandwich_state(errors.sandwich) if errors.sandwich is not None and keep_rows else None,
        "requested": errors.requested,
        "clusters": errors.clusters,
        "conservative": errors.is_conservative,
        "covariance_slopes": errors.covariance_slopes,
        "smoothness_columns": errors.smoothness_columns,
        "smoothness_df": errors.smoothness_df,
    }


def errors_from(state: State, problem: Problem) -> StandardErrors:
    return StandardErrors(
        cov_type=state["cov_type"],
        root=problem.from_raw @ state["covariance_root"],
        use_t=state["use_t"],
        description=state["description"],
        df=state["df"],
        sandwich=None if state["sandwich"] is None else _sandwich_from(state["sandwich"]),
        requested=state["requested"],
        clusters=state["clusters"],
        is_conservative=state["conservative"],
        covariance_slopes=state.get("covariance_slopes"),
        smoothness_columns=state.get("smoothness_columns", 0),
        smoothness_df=state.get("smoothness_df", 0.0),
    )


def _sandwich_state(sandwich: Sandwich) -> State:
    state: State = {"corrected": sandwich.corrected}
    if isinstance(sandwich, Serial):
        state["kernel"] = sandwich.kernel
    if isinstance(sandwich, Clustered):
        state |= {"groups": sandwich.groups, "columns": sandwich.columns}
    return state


def _sandwich_from(state: State) -> Sandwich:
    if "kernel" in state:
        return Serial(corrected=state["corrected"], kernel=state["kernel"])
    if "groups" in state:
        return Clustered(corrected=state["corrected"], groups=state["groups"], columns=state.get("columns", ()))
    return Sandwich(corrected=state["corrected"])
