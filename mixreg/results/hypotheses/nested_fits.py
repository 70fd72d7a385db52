"""Two fits of the same rows, one of which is to be a special case of the other."""

import numpy as np

from ...families.nesting import is_count_hurdle
from ...fitting.estimates.estimate import Estimate, conclude
from ...fitting.objectives.restricted import OTHER_MEANS
from ...fitting.problems.effects import Nodes
from ...fitting.problems.problem import Problem
from ...inference import likelihood_ratio
from ...inference.nested import contains, has_same_mean
from ...inference.smooths import added_degrees
from ...special.types import Array
from ..fitted import Fit
from ..tables.smooths import curves_of


def _penalties(fit: Fit) -> dict[tuple[str, int], tuple[float, ...]]:
    """The weights of each smooth's penalties, by its label and size, in the order of `Problem.ridges`."""
    sizes = [(label, one.curve.penalised_count) for label, one in curves_of(fit).items() if one.curve.penalised_count]
    return {pair: ridge.prior.weights for pair, ridge in zip(sizes, fit.problem.ridges, strict=True)}


def require_nested(fit: Fit, other: Fit) -> None:
    """Raise unless `other` is a special case of `fit`."""
    for one in (fit, other):
        one.problem.rows.require("A likelihood-ratio test")
    if not fit.dataset.has_rows_of(other.dataset):
        raise ValueError(
            "The two fits use different rows, responses, weights, censoring or truncation, so their likelihoods cannot "
            "be compared. Drop incomplete rows once, and fit both models to what remains."
        )
    if fit.problem.is_restricted != other.problem.is_restricted:
        raise ValueError(
            "Only one of the two fits is by REML, so their likelihoods differ in kind. Refit it with reml=False; "
            "or if their means are the same, refit the other with reml=True."
        )
    if fit.problem.is_restricted and not has_same_mean(fit.problem, other.problem):
        raise ValueError(OTHER_MEANS)
    directions = {label: one.term.form.direction for label, one in curves_of(other).items()}
    for label, curve in curves_of(fit).items():
        if curve.term.form.direction not in (0, directions.get(label, curve.term.form.direction)):
            raise ValueError(f"{label} is monotone in this fit, but not so in the restricted one. Compare them by AIC.")
    df = fit.problem.moves.shape[1] - other.problem.moves.shape[1]
    is_nested = contains(fit.problem, other.problem)
    if df <= 0 and (is_nested or contains(other.problem, fit.problem)):
        raise ValueError("restricted must have fewer parameters: call compare_lr_test on the larger fit.")
    if is_nested:
        return
    cause = "it differs in family, link or offset, or has a term that this one lacks"
    if is_count_hurdle(fit.problem.family) != is_count_hurdle(other.problem.family):
        cause = "a hurdle gives counts another chance of 0 than a plain or zero-inflated model does"
    elif _penalties(other).keys() - _penalties(fit).keys():
        cause += (
            ". A smooth lies within another only if they have the same knots: to test for a curve in each level, "
            "compare s(x) + s(x, by=g) with s(x)"
        )
    raise ValueError(f"The restricted model is not nested in this one: {cause}. Compare them by AIC or vuong_test.")


def lone_addition(fit: Fit, other: Fit) -> Array:
    """The coefficients of the one smooth, or of its bend, that is all that `fit` adds to `other`; or else none."""
    added = [one for label, one in curves_of(fit).items() if label not in curves_of(other)]
    count = fit.problem.moves.shape[1] - other.problem.moves.shape[1]
    if len(added) != 1 or count not in (added[0].indices.size, added[0].curve.penalised_count):
        return np.empty(0, dtype=np.intp)
    return added[0].indices[-count:]


def _nodes(problem: Problem) -> Nodes:
    return 1 if problem.effects.is_laplace else problem.effects.nodes or "enough"


def like_with_like(fit: Fit, other: Fit) -> tuple[Problem, Estimate, float, float]:
    """The smaller problem and its estimate, with the statistic and its degrees of freedom.

    The smaller model is fitted again if it must be, so that both have one kind of integral. If the two have the same
    smooths, it also takes the penalties of the larger, and the test is of the parameters alone. If they
    have not, each keeps its own, and the degrees of freedom are those of `added_degrees`.
    """
    problem, larger, smaller = other.problem, _penalties(fit), _penalties(other)
    if problem.shifted and _nodes(fit.problem) != _nodes(problem):
        problem = problem.with_nodes(_nodes(fit.problem))
    are_alike = larger.keys() == smaller.keys()
    if are_alike:
        problem = problem.with_smoothing([weight for curve in smaller for weight in larger[curve]])
    null = other.estimate if problem is other.problem else conclude(likelihood_ratio.refit(problem, other.estimate))
    df: float = fit.problem.moves.shape[1] - problem.moves.shape[1]
    if are_alike:
        return problem, null, likelihood_ratio.statistic(fit.estimate.llf, null.llf), df
    free = df - fit.problem.penalised.sum() + other.problem.penalised.sum()
    mine, theirs = (one.freedoms.reference[one.problem.penalised].sum() for one in (fit, other))
    df = added_degrees(free, mine - theirs)
    return problem, null, max(2 * (fit.llf - null.llf - null.problem.penalty(null.theta)), 0.0), df
