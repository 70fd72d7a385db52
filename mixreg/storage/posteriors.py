"""Posteriors, and the penalised terms of a Bayesian fit, as plain state."""

import copyreg
from dataclasses import fields

from ..bayes.posterior import Posterior
from ..inputs.bayesian import BayesianTerms
from ..inputs.bayesian_terms import FormulaTerm, PenalisedTerm, RandomIntercepts
from ..inputs.splines import Spline
from .formats import State
from .pickling import BUILDERS, Reduced, picked, reduced

_TERMS: dict[str, type[PenalisedTerm]] = {"spline": Spline, "random intercepts": RandomIntercepts}
_POSTERIOR = "states", "names", "title", "markov"
_FINDINGS = "mean", "std", "converged", "_notes"


def posterior_state(posterior: Posterior) -> State:
    arguments = {name: getattr(posterior, f"_{name}") for name in _POSTERIOR}
    return {"arguments": arguments, "findings": picked(posterior, _FINDINGS)}


def fill_posterior(posterior: Posterior, state: State) -> None:
    """Give a posterior the draws and summaries that `posterior_state` took."""
    Posterior.__init__(posterior, **state["arguments"])
    vars(posterior).update(state["findings"])


def _fields_of(term: PenalisedTerm | FormulaTerm) -> State:
    return picked(term, (field.name for field in fields(term)))


def terms_state(terms: BayesianTerms) -> State:
    penalised = [
        (kind, _fields_of(term)) for term in terms.penalised for kind, cls in _TERMS.items() if isinstance(term, cls)
    ]
    of_formula = [_fields_of(term) for term in terms.of_formula]
    return picked(terms, ("names", "lines", "columns")) | {"penalised": penalised, "of_formula": of_formula}


def terms_from(state: State) -> BayesianTerms:
    penalised = [_TERMS[kind](**values) for kind, values in state["penalised"]]
    of_formula = tuple(FormulaTerm(**values) for values in state["of_formula"])
    return BayesianTerms(state["names"], state["lines"], penalised, state["columns"], of_formula)


def _posterior_from(state: State) -> Posterior:
    posterior = Posterior.__new__(Posterior)
    fill_posterior(posterior, state)
    return posterior


def _reduced(posterior: Posterior) -> Reduced:
    return reduced({"kind": "posterior"} | posterior_state(posterior))


# A plain posterior lies below this package, so it cannot derive from `Saved`.
BUILDERS["posterior"] = _posterior_from
copyreg.pickle(Posterior, _reduced)
