"""The stages of `fit`: checking what is asked for, the maximum, any balance, and the standard errors."""

from dataclasses import replace

from statsmodels.tools.sm_exceptions import ConvergenceWarning, SpecificationWarning

from ..exceptions import LimitWarning, SpikeError, warn, whole_number
from ..fitting.balance.choice import balanced_fit
from ..fitting.balance.stages import check_balance
from ..fitting.estimates import methods
from ..fitting.estimates.methods import Method
from ..fitting.problems.effects import MOST_AXES
from ..fitting.problems.problem import Problem
from ..fitting.solvers.collapse import NoSpreadError
from ..fitting.solvers.runs import Settings
from ..fitting.solvers.tally import counted_steps
from ..inference.standard_errors import Covariance
from ..inputs.datasets.weights import Weighting
from ..results.fitted import Fit, Model
from ..results.tables.endings import convergence_note, no_spread_message, rivals_note
from ..results.tables.notes import laplace_warning
from ..special.types import Array

_MOST_NODES = {1: 150, 2: 50, 3: 20}  # along each of so many effects


def balance_kind(balance: str | None, weighting: Weighting) -> str | None:
    """The balance that the fit will have."""
    if not weighting.has_unknown_law:
        return balance
    if balance == "total":
        raise ValueError(
            "The law of an average changes with its count, which biases the likelihood's slopes. So var_weights always "
            "take the mean from the weighted GLM: leave balance= out."
        )
    return balance or "glm"


def with_nodes(problem: Problem, nodes: int | None) -> Problem:
    """The problem with its integral set, and no memory of earlier fits."""
    if nodes is not None:
        if not problem.shifted:
            raise ValueError("nodes= is for a random effect, such as (1 | g), and this model has none.")
        nodes = whole_number(nodes, "nodes")
        if nodes > 1 and not problem.effects.allows_quadrature:
            raise ValueError(
                f"Quadrature needs one grouping, with {MOST_AXES} effects at most. Any others take Laplace's "
                "approximation, so leave nodes out."
            )
        if nodes > (most := _MOST_NODES.get(problem.effects.width, 1)):
            raise ValueError(f"nodes can be {most} at most for these random effects. Use fewer, or leave it out.")
    return problem.with_nodes(nodes)


def check_method(problem: Problem, method: Method, balance: str | None, has_start: bool) -> None:
    """Raise unless the method and the balance suit the problem, and each other."""
    if problem.shifted and method.name == "em" and not method.accelerate:
        raise ValueError("Plain EM does not integrate random effects. Leave accelerate at True.")
    if balance is not None:
        check_balance(problem, balance)
    if balance == "glm" and (has_start or method.name != "em" or not method.accelerate):
        raise ValueError("start_params, method and accelerate steer the likelihood's climb, which 'glm' does not make.")


def fitted(
    model: Model, covariance: Covariance, start: Array | None, method: Method, balance: str | None, use_t: bool
) -> Fit:
    """The fit of the problem that `covariance` was asked of."""
    problem = covariance.problem
    settings = Settings(Settings.maxiter if method.maxiter is None else method.maxiter, method.tol)
    try:
        with counted_steps() as steps:
            plain = None if balance == "glm" else methods.estimate(problem, start, method)
            if plain is not None:
                problem = problem.with_nodes(plain.problem.effects.nodes)
            found, stages, effects = balanced_fit(problem, balance, settings, plain)
    except NoSpreadError as error:
        raise SpikeError(no_spread_message(error.collapse, model.specification)) from None
    errors = covariance.of(found, stages, use_t)
    if stages is not None:
        found = replace(found, root=errors.root)
    return Fit(
        model,
        problem.with_smoothing(found.problem.smoothing),
        found,
        errors,
        method.title(problem.family, steps["EM"]),
        stages,
        effects,
        steps.total() if method.is_default else None,
    )


def warn_of_ending(fit: Fit, limit: str | None) -> None:
    """Of no convergence, a limit, several maxima, and an approximation that was not asked for and is not sound."""
    if not fit.estimate.converged:
        warn(convergence_note(fit.estimate), ConvergenceWarning)
    elif limit:
        warn(limit, LimitWarning)
    if rivals := rivals_note(fit.estimate):
        warn(rivals, SpecificationWarning)
    if fit.problem.effects.nodes is None and (doubt := laplace_warning(fit)):
        warn(doubt, SpecificationWarning)
