"""The plain EM step: weighted least squares for coefficients, closed forms for constant shapes."""

from functools import partial

import numpy as np

from ...families.base import EMTerms
from ...linalg.design import Matrix
from ...special.jet import Jet
from ...special.types import Array, Value
from ..problems.problem import Problem
from ..problems.rows import Block
from ..sweeps.sweep import Sums, Sweep
from .kinks import Kinks
from .newton import LEAST_EIGENVALUE, scaled_spectrum, step_space

_STRIDE = 3.0  # the longest closed-form move of a shape's predictor


def wls_weights(problem: Problem, block: Block, predictors: list[Value]) -> EMTerms:
    """The E-step of each row, with its weights on the scale of the problem's link."""
    weights, statistics = problem.family.em_terms(block.y, problem.on_default_link(predictors))
    if problem.link is not None:
        slope = problem.link.to_default(Jet.variable(predictors[0], 0)).grad[0]
        weights = {pair: weight * slope ** pair.count(0) for pair, weight in weights.items()}
    return EMTerms(weights, statistics)


def _e_step(sweep: Sweep, block: Block) -> tuple[Matrix, Array, tuple[str, ...]]:
    block, predictors = sweep.prepare(block)
    weights, statistics = wls_weights(sweep.problem, block, predictors)
    totals = np.array([block.weighted(values).sum() for values in statistics.values()])
    return sweep.contract(block, weights), totals, tuple(statistics)


def em_direction(problem: Problem, theta: Array, sums: Sums) -> Array:
    """The move from `theta` to the EM update.

    The surrogate and the likelihood have the same score, so regressing the working response on a design
    with weights W is the move (X'WX)^-1 · score.
    """
    sweep = Sweep.at(problem, theta, tabulate=False)
    grams, totals, names = zip(*problem.rows.map(partial(_e_step, sweep)), strict=True)
    whole = sweep.transform.T @ sum(grams[1:], grams[0]) @ sweep.transform
    if problem.has_penalty:
        whole = whole + problem.penalty_root.T @ problem.penalty_root
    if not np.isfinite(whole.sum()):
        return np.zeros_like(theta)
    free, gram = step_space(problem, whole, sums.score)
    values, vectors, scale = scaled_spectrum(gram)
    sizes = np.maximum(values, LEAST_EIGENVALUE)
    if (kinks := Kinks.at(problem, theta, free / scale)) is None:
        moves = free / scale @ vectors
        delta = moves @ (sums.score @ moves / sizes)
    else:
        score = sums.score @ kinks.moves * (gram.diagonal() > 0)
        delta = kinks.delta(kinks.best_step(vectors * sizes @ vectors.T, score, {}))

    if names[0] and not problem.family.reached and problem.rows.sample.observation is None:
        means = dict(zip(names[0], np.sum(totals, axis=0) / problem.rows.nobs, strict=True))
        for name, update in problem.family.em_shapes(means, problem.levels(theta)).items():
            index = problem.scalar_shapes.get(problem.family.index[name])
            if index is not None and not np.isnan(update):
                delta[index] = np.clip(update - theta[index], -_STRIDE, _STRIDE)
    return delta / max(1.0, float(np.linalg.norm(delta[problem.unitless])) / (3 * _STRIDE))
