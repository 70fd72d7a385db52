"""An estimate and its standard errors as plain state."""

from ..fitting.balance import Balance, glm_problem
from ..fitting.diagnosis import Diagnosis
from ..fitting.estimate import Estimate
from ..fitting.problem import Problem
from ..inference.covariance import Clustered, Sandwich, Serial
from ..inputs.robust import StandardErrors
from .formats import State
from .specifications import picked

_ESTIMATE = "theta", "history", "converged", "root", "unsettled", "runaway_rows", "outer_product", "boundary_rows"
_ERRORS = "cov_type", "root", "use_t", "description", "df", "requested", "clusters"
_SANDWICHES = {"HC0": Sandwich, "HC1": Sandwich, "HAC": Serial, "cluster": Clustered}


def estimate_state(estimate: Estimate) -> State:
    limits = [limit.key for limit in estimate.problem.family.reached]
    diagnosis = None if estimate.diagnosis is None else estimate.diagnosis._asdict()
    return picked(estimate, _ESTIMATE) | {"limits": limits, "diagnosis": diagnosis}


def estimate_from(state: State, problem: Problem) -> Estimate:
    """The estimate, as one of `problem` or of the limiting problem that the state names."""
    while left := set(state["limits"]) - {limit.key for limit in problem.family.reached}:
        problem = next(beyond for limit, beyond in problem.limit_problems.items() if limit.key in left)
    diagnosis = None if state["diagnosis"] is None else Diagnosis(**state["diagnosis"])
    return Estimate(problem, **{name: state[name] for name in _ESTIMATE}, diagnosis=diagnosis)


def balance_state(balance: Balance) -> State:
    return {"kind": balance.kind, "first": estimate_state(balance.first), "shapes_root": balance.shapes_root}


def balance_from(state: State, problem: Problem) -> Balance:
    first = estimate_from(state["first"], glm_problem(problem) if state["kind"] == "glm" else problem)
    return Balance(state["kind"], first, state["shapes_root"])


def errors_state(errors: StandardErrors, keep_rows: bool) -> State:
    """A sandwich can hold each row's cluster, and is of no use without the rows."""
    sandwich = vars(errors.sandwich) if errors.sandwich is not None and keep_rows else None
    return picked(errors, _ERRORS) | {"sandwich": sandwich}


def errors_from(state: State) -> StandardErrors:
    sandwich = None if state["sandwich"] is None else _SANDWICHES[state["cov_type"]](**state["sandwich"])
    return StandardErrors(**{name: state[name] for name in _ERRORS}, sandwich=sandwich)
