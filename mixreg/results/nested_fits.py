"""Two fits of the same rows, one of which is to be a special case of the other."""

from dataclasses import replace

import numpy as np

from ..families.nesting import is_count_hurdle
from ..fitting.estimate import Estimate, conclude
from ..fitting.problem import Problem
from ..fitting.smoothing import with_weights
from ..inference import likelihood_ratio
from ..inference.nested import contains
from .fitted import Fit
from .structure import curves_of


def require_nested(fit: Fit, other: Fit) -> None:
    """Raise unless `other` is a special case of `fit`."""
    if not fit.dataset.has_rows_of(other.dataset):
        raise ValueError(
            "The two fits use different rows, responses, weights, censoring or truncation, so their likelihoods cannot "
            "be compared. Drop incomplete rows once, and fit both models to what remains."
        )
    df, is_nested = fit.problem.moves.shape[1] - other.problem.moves.shape[1], contains(fit.problem, other.problem)
    if df <= 0 and (is_nested or contains(other.problem, fit.problem)):
        raise ValueError("restricted must have fewer parameters: call compare_lr_test on the larger fit.")
    if is_nested:
        return
    cause = "it differs in family, link or offset, or has a term that this one lacks"
    if is_count_hurdle(fit.problem.family) != is_count_hurdle(other.problem.family):
        cause = "a hurdle gives counts another chance of 0 than a plain or zero-inflated model does"
    raise ValueError(f"The restricted model is not nested in this one: {cause}. Compare them by AIC or vuong_test.")


def like_with_like(fit: Fit, other: Fit) -> tuple[Problem, Estimate, float, float]:
    """The smaller problem and its estimate, with the statistic and its degrees of freedom.

    The smaller model is fitted again if it must be, so that both have one kind of integral. If the two have the same
    smooths, it also takes the penalties of the larger, and the test is of the parameters alone.
    """
    problem, larger, smaller = other.problem, curves_of(fit), curves_of(other)
    if problem.effects is not None and fit.problem.effects is not None:
        nodes = 1 if fit.problem.effects.is_laplace else fit.problem.effects.nodes
        if nodes != (1 if problem.effects.is_laplace else problem.effects.nodes):
            problem = replace(problem, effects=replace(problem.effects, nodes=nodes))
    are_alike = [(x, len(y.curve.names)) for x, y in larger.items()] == [
        (x, len(y.curve.names)) for x, y in smaller.items()
    ]
    if are_alike and larger:
        problem = with_weights(problem, fit.problem)
    null = other.estimate if problem is other.problem else conclude(likelihood_ratio.refit(problem, other.estimate))
    df: float = fit.problem.moves.shape[1] - problem.moves.shape[1]
    if are_alike:
        return problem, null, likelihood_ratio.statistic(fit.estimate.llf, null.llf), df
    df += np.sum(fit.freedoms.reference - 1) - np.sum(other.freedoms.reference - 1)
    return problem, null, max(2 * (fit.llf - null.llf - null.problem.penalty(null.theta)), 0.0), float(df)
