"""The parametric bootstrap: refits to responses drawn from a fitted model."""

from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np

from ..fitting.estimates.estimate import Estimate, conclude
from ..fitting.problems.problem import Problem
from ..fitting.problems.rows import Block, MemoryRows
from ..special.types import Array
from .likelihood_ratio import HypothesisTest, refit, supremum
from .replicates import Run, replicate


def simulated_rows(
    problem: Problem, coefficients: Array, rng: np.random.Generator, size: int | None = None
) -> MemoryRows:
    """The problem's rows with fresh effects and responses; or `size` rows, drawn from them with replacement."""
    block = problem.rows.in_memory("Simulation").repeated("Simulation")
    if block.sampling is not None:
        raise ValueError(
            "Responses drawn from the model would not be sampled as the data were, so this cannot be done with "
            "sampling_weights. Use Wald or score tests and Wald intervals, which allow for the weights."
        )
    if size is not None:
        block = block.take(rng.integers(block.y.size, size=size))
    y = _drawn_responses(problem, coefficients, block, rng)
    if block.censoring is None:
        return MemoryRows(replace(block, y=y))
    low, high = _censoring_points(problem.rows.in_memory("Simulation"))
    # A count at the bound is censored too, unless the data show such counts as exact.
    exact = block.y[block.censoring == 0]
    ties = problem.family.response.is_discrete and not np.isin([low, high], exact).any()
    above, below = (y >= high, y <= low) if ties else (y > high, y < low)
    return MemoryRows(replace(block, y=np.clip(y, low, high), censoring=1.0 * above - below))


def _drawn_responses(problem: Problem, coefficients: Array, block: Block, rng: np.random.Generator) -> Array:
    """One response for each row, at fresh random effects and within any truncation."""
    seen = block.observation
    with np.errstate(all="ignore"):
        law = problem.law_at_fresh_effects(block, coefficients, rng)
        if seen is None or not seen.is_truncated:
            return law.draw(rng, block.y.size)
        lower, upper = seen.window(block.y.size)
        start, end = (np.exp(law.log_tails(x)[1]) for x in (np.nextafter(lower, -np.inf), upper))
        return np.clip(law.quantile(end + (start - end) * rng.random(lower.size), upper=True), lower, upper)


def _censoring_points(block: Block) -> tuple[float, float]:
    """The two values at which every row is censored, if the data show that there are such."""
    low, high = (np.unique(block.y[block.censoring == side]) for side in (-1, 1))
    if max(low.size, high.size) > 1 or (low > block.y.min()).any() or (high < block.y.max()).any():
        raise ValueError(
            "Simulation needs the value at which each row would have been censored, which is known only if all rows "
            "share it. Use the chi-square test or a profile interval."
        )
    return low[0] if low.size else -np.inf, high[0] if high.size else np.inf


def lr_statistic(
    full: Problem,
    restricted: Problem,
    truth: Problem,
    coefficients: Array,
    rng: np.random.Generator,
    size: int | None = None,
) -> float:
    """The likelihood-ratio statistic of one data set drawn from `truth`."""
    rows = simulated_rows(truth, coefficients, rng, size)
    null = refit(replace(restricted, rows=rows))
    if full.rows is not truth.rows:  # two models of the same responses, each with its own designs
        own = full.rows.in_memory("Simulation").repeated("Simulation")
        rows = MemoryRows(replace(own, y=rows.block.y, censoring=rows.block.censoring))
    return max(0.0, 2 * (supremum(refit(replace(full, rows=rows), null)) - supremum(null)))


def calibrated(
    test: HypothesisTest, full: Problem, restricted: Problem, null: Estimate, count: int, **run: Unpack[Run]
) -> HypothesisTest:
    """The test with its p-value from `count` data sets drawn from the fit under the null."""
    task = partial(lr_statistic, full, restricted, null.problem, null.coefficients)
    draws = np.array(replicate(task, count, "Bootstrap", **run))
    pvalue = (1 + np.count_nonzero(draws >= test.statistic - 1e-6)) / (1 + draws.size)
    return replace(test, pvalue=float(pvalue), reference=f"parametric bootstrap, {draws.size} replicates")


def _refitted_coefficients(problem: Problem, estimate: Estimate, rng: np.random.Generator) -> Array:
    """The estimates from one data set drawn from the fit; infinite where they lie at a limit."""
    rows = simulated_rows(estimate.problem, estimate.coefficients, rng)
    return conclude(refit(replace(problem, rows=rows), estimate)).limiting_coefficients()


def percentile_intervals(problem: Problem, estimate: Estimate, alpha: float, count: int, **run: Unpack[Run]) -> Array:
    """For each coefficient, the central 1 - `alpha` of its estimates on `count` data sets drawn from the fit."""
    draws = np.array(replicate(partial(_refitted_coefficients, problem, estimate), count, "Bootstrap", **run))
    # An order statistic, not an interpolation, since draws can be infinite. Where a coefficient played no part
    # in a replicate it could have been anything, so it counts against both ends.
    rank = max(int(alpha / 2 * (len(draws) + 1) + 1e-9), 1)
    lower, upper = (np.sort(np.where(np.isnan(draws), -np.inf, side * draws), axis=0)[rank - 1] for side in (1, -1))
    return np.c_[lower, -upper]
