"""The stages of `fit`: checking what is asked for, the maximum, any balance, and the standard errors."""

from dataclasses import replace

from statsmodels.tools.sm_exceptions import ConvergenceWarning, SpecificationWarning

from ..exceptions import LimitWarning, SpikeError, warn, whole_number
from ..fitting.balance.choice import balanced_fit
from ..fitting.balance.stages import check_balance
from ..fitting.estimates import methods
from ..fitting.estimates.methods import Method
from ..fitting.estimates.reml import restricted_estimate
from ..fitting.objectives.restricted import OTHER_MEANS
from ..fitting.problems.effects import MOST_AXES
from ..fitting.problems.problem import Problem
from ..fitting.solvers.collapse import NoSpreadError
from ..fitting.solvers.runs import Settings
from ..fitting.solvers.tally import counted_steps
from ..inference.standard_errors import Covariance
from ..inputs.specification import Specification
from ..results.fitted import Fit, Model
from ..results.tables.endings import convergence_note, no_spread_message, rivals_note
from ..results.tables.notes import laplace_warning
from ..special.types import Array

_MOST_NODES = {1: 150, 2: 50, 3: 20}  # along each of so many effects


def balance_kind(balance: str | None, model: Specification) -> str | None:
    """The balance that the fit will have. No GLM takes censored or truncated averages, so those are left to the law."""
    if not model.weighting.has_unknown_law or model.dataset.is_partly_seen:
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


def with_reml(problem: Problem, method: Method, balance: str | None, nodes: int | None) -> Problem:
    """The restricted problem, or an error if REML has no meaning beside the other options."""
    if problem.tied[problem.slices[0]].any():
        raise ValueError(OTHER_MEANS)
    if balance is not None or problem.rows.sample.sampling is not None:
        raise ValueError(
            "REML integrates a likelihood over the mean's coefficients, but balance=, a mixture's var_weights and "
            "sampling_weights take them from other equations. Leave reml out; or for var_weights, use mixing='none'."
        )
    if not method.is_default or nodes not in (None, 1):
        raise ValueError(
            "REML is Laplace's approximation, climbed by Newton's method. Leave out nodes, method and accelerate."
        )
    return replace(problem.with_nodes(1 if problem.shifted else None), is_restricted=True)


def check_method(problem: Problem, method: Method, balance: str | None, has_start: bool) -> None:
    """Raise unless the method and the balance suit the problem, and each other."""
    if problem.shifted and method.name == "em" and not method.accelerate:
        raise ValueError("Plain EM does not integrate random effects. Leave accelerate at True.")
    if problem.monotone and method.name != "em":
        raise ValueError(f"method={method.name!r} knows no bounds, so it cannot keep a curve monotone. Leave it out.")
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
            plain = None if balance == "glm" else methods.estimate(replace(problem, is_restricted=False), start, method)
            if plain is not None and problem.is_restricted:
                plain = restricted_estimate(problem, plain, settings)
            posed = problem if plain is None else problem.with_nodes(plain.problem.effects.nodes)
            found, stages, effects = balanced_fit(posed, balance, settings, plain)
    except NoSpreadError as error:
        raise SpikeError(no_spread_message(error.collapse, model.specification)) from None
    errors = covariance.of(found, stages, use_t)
    if stages is not None:
        found = replace(found, root=errors.root)
    return Fit(
        model,
        problem.with_nodes(found.problem.effects.nodes).with_smoothing(found.problem.smoothing),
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
    if (fit.problem.effects.nodes is None or fit.problem.is_restricted) and (doubt := laplace_warning(fit)):
        warn(doubt, SpecificationWarning)
