"""Posteriors, and the penalised terms of a Bayesian fit, as plain state."""

from ..bayes.posterior import Posterior
from ..inputs.bayesian import BayesianTerms
from ..inputs.bayesian_terms import KeywordSpline, PenalisedTerm, RandomIntercepts, formula_terms
from ..inputs.specification import Specification
from .formats import State
from .pickling import register
from .smooths import spline_from, spline_state


def posterior_state(posterior: Posterior) -> State:
    return {
        "arguments": {
            "states": posterior._states,
            "names": posterior._names,
            "title": posterior._title,
            "markov": posterior._markov,
        },
        "findings": {
            "mean": posterior.mean,
            "std": posterior.std,
            "converged": posterior.converged,
            "notes": posterior._notes,
        },
    }


def fill_posterior(posterior: Posterior, state: State) -> None:
    """Give a posterior the draws and summaries that `posterior_state` took."""
    given, findings = state["arguments"], state["findings"]
    Posterior.__init__(posterior, given["states"], given["names"], given["title"], given["markov"])
    posterior.mean = findings["mean"]
    posterior.std = findings["std"]
    posterior.converged = findings["converged"]
    posterior._notes = findings["notes"]


def _posterior_from(state: State) -> Posterior:
    posterior = Posterior.__new__(Posterior)
    fill_posterior(posterior, state)
    return posterior


def terms_state(terms: BayesianTerms) -> State:
    return {
        "names": terms.names,
        "lines": terms.lines,
        "penalised": list(map(_penalised_state, terms.penalised)),
        "columns": terms.columns,
    }


def terms_from(state: State, model: Specification) -> BayesianTerms:
    return BayesianTerms(
        names=state["names"],
        lines=state["lines"],
        penalised=[_penalised_from(kind, term) for kind, term in state["penalised"]],
        columns=state["columns"],
        of_formula=tuple(formula_terms(model)),
    )


def _penalised_state(term: PenalisedTerm) -> tuple[str, State]:
    if isinstance(term, KeywordSpline):
        return "spline", {"name": term.name} | spline_state(term.basis)
    return "random intercepts", {"name": term.name, "levels": term.levels}


def _penalised_from(kind: str, state: State) -> PenalisedTerm:
    if kind == "spline":
        return KeywordSpline(name=state["name"], basis=spline_from(state))
    return RandomIntercepts(name=state["name"], levels=state["levels"])


register("posterior", Posterior, posterior_state, _posterior_from)
