"""The parametric bootstrap: refits to responses drawn from a fitted model."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..fitting.estimate import Estimate, conclude
from ..fitting.problem import Problem
from ..fitting.rows import MemoryRows
from ..special.types import Array
from .likelihood_ratio import HypothesisTest, refit, supremum
from .replicates import replicate


def simulated_rows(problem: Problem, coefficients: Array, rng: np.random.Generator) -> MemoryRows:
    """The problem's rows with fresh responses. A row of frequency k becomes k rows, each with its own draw."""
    block = problem.rows.in_memory("Simulation")
    if block.weights is not None:
        counts = block.weights.astype(np.intp)
        if np.any(counts != block.weights):
            raise ValueError("Simulation needs freq_weights that are whole numbers, since each counts rows to draw.")
        block = replace(block.take(np.repeat(np.arange(counts.size), counts)), weights=None)
    with np.errstate(all="ignore"):
        return MemoryRows(replace(block, y=problem.law(block, coefficients).draw(rng, block.y.size)))


def lr_statistic(
    full: Problem, restricted: Problem, truth: Problem, coefficients: Array, rng: np.random.Generator
) -> float:
    """The likelihood-ratio statistic of one data set drawn from `truth`."""
    rows = simulated_rows(truth, coefficients, rng)
    null = refit(replace(restricted, rows=rows))
    return max(0.0, 2 * (supremum(refit(replace(full, rows=rows), null)) - supremum(null)))


def calibrated(
    test: HypothesisTest, full: Problem, restricted: Problem, null: Estimate, count: int, **run: Any
) -> HypothesisTest:
    """The test with its p-value from `count` data sets drawn from the fit under the null."""
    task = partial(lr_statistic, full, restricted, null.problem, null.coefficients)
    draws = np.array(replicate(task, count, "Bootstrap", **run))
    pvalue = (1 + np.count_nonzero(draws >= test.statistic - 1e-6)) / (1 + draws.size)
    return replace(test, pvalue=float(pvalue), reference=f"parametric bootstrap, {draws.size} replicates")


def refitted_coefficients(problem: Problem, estimate: Estimate, rng: np.random.Generator) -> Array:
    """The estimates from one data set drawn from the fit; infinite where they lie at a limit."""
    rows = simulated_rows(estimate.problem, estimate.coefficients, rng)
    return conclude(refit(replace(problem, rows=rows), estimate)).limiting_coefficients()
