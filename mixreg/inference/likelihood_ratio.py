"""Likelihood-ratio tests: refits under constraints, and their comparison with the full fit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..exceptions import warn
from ..fitting.basis import INTERCEPT
from ..fitting.driver import Climb, Settings
from ..fitting.estimate import Estimate
from ..fitting.problem import Constraints, Problem
from ..fitting.rows import SAMPLE_ROWS, Block
from ..fitting.search import maximise
from ..special.types import Array


@dataclass(frozen=True)
class HypothesisTest:
    """The outcome of a test. It unpacks as ``statistic, pvalue, df``."""

    statistic: float
    pvalue: float
    df: int
    #: The null hypothesis in words.
    null: str
    #: The law that `pvalue` is taken from.
    reference: str
    name: str = "Likelihood-ratio test"

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue, self.df))

    def __repr__(self) -> str:
        return (
            f"{self.name} of {self.null}\n"
            f"  statistic = {self.statistic:.4f}, df = {self.df}, p-value = {self.pvalue:.4g} ({self.reference})"
        )


def refit(problem: Problem, near: Estimate | Climb | None = None) -> Climb:
    """The maximum of a restricted problem. `near` is a fit to also start from."""
    hint = None
    if near is not None and near.problem.family.active == problem.family.active and near.theta.size == problem.size:
        hint = near.theta
    end = maximise(problem, Settings(), hint=hint)
    if not end.converged:
        warn(
            "The fit under the null hypothesis did not converge, so the test statistic may be too large.",
            ConvergenceWarning,
        )
    return end


def supremum(end: Climb) -> float:
    """The log-likelihood of a refit, with the rise that its last step would bring."""
    return end.llf + (end.step.gain / 2 if end.converged else 0.0)


def statistic(full: float, restricted: float) -> float:
    """Twice the fall in log-likelihood."""
    if restricted > full + 1e-4 + 1e-10 * abs(full):
        warn(
            f"The restricted fit's log-likelihood is {restricted - full:.3g} above the full fit's, so the full "
            "fit is not at its maximum. Refit it with more iterations or other start_params.",
            ConvergenceWarning,
        )
    return max(0.0, 2 * (full - restricted))


def chi2_test(value: float, df: int, null: str, name: str = HypothesisTest.name) -> HypothesisTest:
    """A statistic referred to the chi-square law."""
    return HypothesisTest(value, float(special.chdtrc(df, value)), df, null, "chi-square", name)


def boundary_test(value: float, null: str) -> HypothesisTest:
    """A statistic for one parameter that the null puts on its boundary."""
    pvalue = 0.5 * float(special.chdtrc(1, value)) if value > 1e-8 else 1.0
    return HypothesisTest(value, pvalue, 1, null, "half chi-square(0), half chi-square(1)")


def restrict(problem: Problem, constraints: Constraints) -> tuple[Problem, int]:
    """The problem under constraints on its coefficients, and how many independent ones they add."""
    restricted = problem.constrained(constraints.matrix @ problem.to_raw, constraints.values)
    df = problem.free.shape[1] - restricted.free.shape[1]
    if df == 0:
        raise ValueError("The constraints restrict nothing: they are empty, or the fit already imposes them.")
    return restricted, df


def _without_covariates(block: Block) -> Block:
    return replace(block, designs=(None, *block.designs[1:]))


def null_problem(problem: Problem) -> Problem:
    """The same shapes and offset, with an intercept alone for the mean."""
    rows = problem.rows.transformed(_without_covariates)
    return Problem(problem.family, rows, (INTERCEPT, *problem.bases[1:]), problem.link)


def _span(problem: Problem, j: int) -> tuple[Array, Array]:
    """On the sample, one value of predictor j and rows that span its moves."""
    sample, place = problem.rows.sample_of(SAMPLE_ROWS), problem.slices[j]
    design = np.ones((1, sample.y.size)) if sample.designs[j] is None else sample.designs[j]
    design = problem.bases[j].to_raw.T @ design
    origin = problem.feasible(np.zeros(problem.size))[place] @ design
    return origin + (0.0 if j or sample.offset is None else sample.offset), problem.free[place].T @ design


def contains(outer: Problem, inner: Problem) -> bool:
    """Whether `inner`, on the same rows, is a special case of `outer`."""
    if not outer.family.contains(inner.family) or outer.link != inner.link:
        return False
    for name, j in inner.family.index.items():
        (origin, moves), (own_origin, own_moves) = _span(outer, outer.family.index[name]), _span(inner, j)
        needed = np.vstack([own_moves, own_origin - origin])
        basis = linalg.orth(moves.T)
        if np.abs(needed - needed @ basis @ basis.T).max() > 1e-6 * max(1.0, np.abs(needed).max()):
            return False
    return True
