"""A fit's total beside the observed one."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...special.types import Array
from ..estimates.estimate import Estimate
from ..estimates.fitted_effects import FittedEffects
from ..problems.rows import Block, Rows


def fitted_means(estimate: Estimate, block: Block) -> Array:
    with np.errstate(all="ignore"):
        return estimate.problem.law(block, estimate.coefficients).mean() + np.zeros(block.y.size)


# A total is off if it misses by more than this share, and by more than this many standard errors.
_TOLERATED_SHARE, _TOLERATED_ERRORS = 0.05, 3.0


class Totals(NamedTuple):
    """The weighted totals of the response and of its fitted mean, and the standard error of the first.

    The first is NaN for censored or truncated responses, which do not add up to the mean.
    """

    observed: float
    fitted: float
    std_err: float
    #: How far the fitted total may fall short only because random effects are shrunk to their modes.
    shrinkage: float = 0.0

    @property
    def gap(self) -> float:
        gaps = self.fitted - self.observed, self.observed - self.fitted - self.shrinkage, 0.0
        return float(np.max(gaps))

    @property
    def is_off(self) -> bool:
        if np.isnan(self.observed):
            return not np.isfinite(self.fitted)
        return not self.gap <= max(_TOLERATED_SHARE * abs(self.observed), _TOLERATED_ERRORS * self.std_err)

    @property
    def has_ratio(self) -> bool:
        """Whether the observed total is known, and far enough from 0 to divide by."""
        return abs(self.observed) > self.std_err

    @property
    def ratio(self) -> float:
        return self.fitted / self.observed if self.observed else np.nan


def _total_sums(estimate: Estimate, block: Block) -> tuple[Array]:
    mean = fitted_means(estimate, block)
    # The residuals are taken about the mean rescaled to balance; for a real response, about the mean shifted.
    direction = np.ones(mean.size) if estimate.problem.family.response.is_signed else mean
    error, weights = block.y - mean, block.row_weights * block.frequencies
    firsts = [weights @ x for x in (block.y, mean, direction)]
    seconds = [weights * block.row_weights @ x for x in (error**2, error * direction, direction**2)]
    return (np.array(firsts + seconds),)


def totals(estimate: Estimate, rows: Rows) -> Totals:
    """The totals over some form of the fit's rows, in one pass."""
    (sums,) = rows.total(partial(_total_sums, estimate))
    observed, fitted, direction, errors, cross, directions = sums.tolist()
    if estimate.problem.rows.sample.observation is not None:
        return Totals(np.nan, fitted, np.nan)
    if not np.isfinite(fitted):
        return Totals(observed, fitted, 0.0)
    move = (observed - fitted) / direction
    return Totals(observed, fitted, max(errors - 2 * move * cross + move**2 * directions, 0.0) ** 0.5)


def spread_rows(effects: FittedEffects, block: Block) -> Block:
    """The rows at Gauss-Hermite nodes for the law of their effects given the responses: three for each predictor."""
    rows = effects.added_to(block)
    for j, sds in effects.predictor_sds(block).items():
        count = rows.y.size
        nodes, shares = np.repeat([[-np.sqrt(3), 0, np.sqrt(3)], [1 / 6, 2 / 3, 1 / 6]], count, axis=1)
        rows = rows.take(np.tile(np.arange(count), 3)).shifted({j: np.resize(sds, 3 * count) * nodes})
        rows = replace(rows, weights=rows.weighted(shares))
    return replace(rows, members=None, effect_design=None)


def fitted_totals(estimate: Estimate, effects: FittedEffects) -> Totals:
    """The totals over the fit's rows, at their groups' own effects."""
    problem = estimate.problem
    if not problem.shifted:
        return totals(estimate, problem.rows)
    problem.rows.require("The fitted total")
    found = totals(estimate, problem.rows.transformed(effects.added_to))
    if not np.isfinite(found.fitted) or problem.family.response.is_signed:
        return found
    unshrunk = totals(estimate, problem.rows.transformed(partial(spread_rows, effects)))
    return found._replace(shrinkage=max(unshrunk.fitted - found.fitted, 0))
