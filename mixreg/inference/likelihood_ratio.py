"""Likelihood-ratio tests: refits under constraints, and their comparison with the full fit."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from scipy import special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..exceptions import warn
from ..fitting.estimates.estimate import Estimate
from ..fitting.problems.basis import INTERCEPT
from ..fitting.problems.problem import Constraints, Problem
from ..fitting.problems.rows import Block
from ..fitting.search.search import maximise
from ..fitting.solvers.runs import Run, Settings

_IMMATERIAL = 1e-3  # what a statistic could still lose, when a refit is stuck at a kink such as a censored Cauchy's


@dataclass(frozen=True)
class HypothesisTest:
    """The outcome of a test. It unpacks as ``statistic, pvalue, df``.

    Attributes
    ----------
    statistic, pvalue : float
        The test statistic, and its p-value.
    df : float
        The degrees of freedom: a whole number, unless the test involves smooths.
    null : str
        The null hypothesis in words.
    reference : str
        The law that `pvalue` is taken from.
    name : str
        The kind of test.
    """

    statistic: float
    pvalue: float
    df: float
    null: str
    reference: str
    name: str = "Likelihood-ratio test"

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue, self.df))

    def __repr__(self) -> str:
        return (
            f"{self.name} of {self.null}\n"
            f"  statistic = {self.statistic:.4f}, df = {self.df}, p-value = {self.pvalue:.4g} ({self.reference})"
        )


#: `chi2_test` or `boundary_test`: the test of a statistic, from it, its degrees of freedom and its null hypothesis.
NullLaw = Callable[[float, float, str], HypothesisTest]


def refit(problem: Problem, near: Estimate | Run | None = None) -> Run:
    """The maximum of a restricted problem. `near` is a fit to also start from."""
    hint = None
    if near is not None and near.problem.family.active == problem.family.active and near.theta.size == problem.size:
        hint = near.theta
    end = maximise(problem, Settings(), hint=hint)
    if not end.converged and not (end.stop == "stuck" and end.step.decrement < _IMMATERIAL):
        warn(_not_converged(end), ConvergenceWarning)
    return end


def _not_converged(end: Run) -> str:
    opening, effects = "The fit under the null hypothesis did not converge", end.problem.effects
    if not (effects.is_laplace and end.is_lost_in_approximation):
        return f"{opening}, so the test statistic may be too large."
    cure = " Refit with nodes=9, for quadrature." if effects.allows_quadrature and not end.problem.is_restricted else ""
    return f"{opening}, as Laplace's approximation has no smooth maximum there. The test may err either way.{cure}"


def supremum(end: Run) -> float:
    """The log-likelihood of a refit, with the rise that its last step would bring."""
    return end.llf + (end.step.decrement / 2 if end.converged else 0.0)


def statistic(full: float, restricted: float) -> float:
    """Twice the fall in log-likelihood."""
    if restricted > full + 1e-4 + 1e-10 * abs(full):
        warn(
            f"The restricted fit's log-likelihood is {restricted - full:.3g} above the full fit's, so the full "
            "fit is not at its maximum. Refit it with more iterations or other start_params.",
            ConvergenceWarning,
        )
    return max(0.0, 2 * (full - restricted))


def chi2_test(value: float, df: float, null: str, name: str = HypothesisTest.name) -> HypothesisTest:
    """A statistic referred to the chi-square law."""
    return HypothesisTest(value, float(special.chdtrc(df, value)), df, null, "chi-square", name)


def boundary_test(value: float, df: float, null: str) -> HypothesisTest:
    """A statistic for `df` parameters, one of which the null puts on its boundary: ½χ²(df - 1) + ½χ²(df)."""
    tails = special.chdtrc(df, value) + (special.chdtrc(df - 1, value) if df > 1 else 0.0)
    pvalue = float(tails) / 2 if value > 1e-8 else 1.0
    return HypothesisTest(value, pvalue, df, null, f"half chi-square({df - 1}), half chi-square({df})")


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
    """The same shapes, offset and random effects, with an intercept alone for the mean."""
    rows = problem.rows.transformed(_without_covariates)
    return replace(problem, rows=rows, bases=(INTERCEPT, *problem.bases[1:]), constraints=None)
