"""A `Fit` as plain state, and back. `storage` has the state of each of its parts."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

from ..inference.exceedances import Exceedances
from ..storage import estimates
from ..storage.formats import State
from ..storage.pickling import Saved, Scope, from_state, state_of
from ..storage.specifications import keeps_rows
from .fitted import Fit
from .regularization import Regularization, ValidatedPath


def fit_state(fit: Fit, scope: Scope) -> State:
    """The fit as plain state."""
    problem, has_rows = fit.problem, keeps_rows(fit.specification, scope)
    totals, of_all, tails = (None,) * 3 if has_rows else (fit.totals, fit.population_totals, fit.exceedances)
    return {
        "model": state_of(cast(Saved, fit.model), scope),
        "names": fit.specification.names,
        "method": fit.method,
        "iterations": fit.steps,
        "nodes": problem.effects.nodes,
        "reml": problem.is_restricted,
        "regularization": None if fit.regularization is None else _regularization_state(fit.regularization),
        "constraints": estimates.constraints_state(problem),
        "estimate": estimates.estimate_state(fit.estimate),
        "errors": estimates.errors_state(fit.errors, problem, has_rows),
        "balance": None if fit.balance is None else estimates.balance_state(fit.balance, problem),
        "effects": estimates.effects_state(fit.effects, problem),
        "totals": None if totals is None else estimates.totals_state(totals),
        "population totals": None if of_all is None else estimates.totals_state(of_all),
        "exceedances": None if tails is None else {"rows": tails.rows, "counts": tails.counts},
    }


def fit_from(state: State) -> Fit:
    """The inverse of `fit_state`."""
    model = from_state(state["model"])
    if state["names"] not in (None, model.specification.names):
        raise ValueError(f"This file has the coefficients {state['names']}, but its model has others.")
    problem = estimates.with_constraints(model.specification.problem, state["constraints"])
    problem = replace(problem.with_nodes(state["nodes"]), is_restricted=state.get("reml", False))
    estimate = estimates.estimate_from(state["estimate"], problem)
    problem = problem.with_smoothing(estimate.problem.smoothing)
    balance = None if state["balance"] is None else estimates.balance_from(state["balance"], problem)
    errors = estimates.errors_from(state["errors"], problem)
    effects = estimates.effects_from(state["effects"], estimate)
    fit = Fit(model, problem, estimate, errors, state["method"], balance, effects, state["iterations"])
    if (net := state.get("regularization")) is not None:
        fit.regularization = _regularization_from(net)
    if not problem.rows.count:
        fit.totals = None if state["totals"] is None else estimates.totals_from(state["totals"])
        of_all = state.get("population totals")
        fit.population_totals = None if of_all is None else estimates.totals_from(of_all)
        tails = state["exceedances"]
        fit.exceedances = None if tails is None else Exceedances(rows=tails["rows"], counts=tails["counts"])
    return fit


def _regularization_state(net: Regularization) -> State:
    path = None
    if (found := net.path) is not None:
        path = {"alphas": found.alphas, "slopes": found.slopes, "losses": found.losses, "errors": found.errors}
    return {
        "alpha": net.alpha,
        "lasso_share": net.lasso_share,
        "is_standardised": net.is_standardised,
        "slopes": net.slopes,
        "freedom_taken": net.freedom_taken,
        "path": path,
    }


def _regularization_from(state: State) -> Regularization:
    path = None
    if (found := state["path"]) is not None:
        path = ValidatedPath(found["alphas"], found["slopes"], found["losses"], found["errors"])
    return Regularization(
        alpha=state["alpha"],
        lasso_share=state["lasso_share"],
        is_standardised=state["is_standardised"],
        slopes=state["slopes"],
        freedom_taken=state["freedom_taken"],
        path=path,
    )
