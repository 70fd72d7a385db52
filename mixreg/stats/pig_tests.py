"""Zhang's tests for samples of proportions. Each is a likelihood-ratio test between two PIG regressions."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..exceptions import check_keywords, probability
from ..families.pig import PIGFamily
from ..fitting.estimates.estimate import Estimate, conclude
from ..fitting.problems.basis import orthonormal_basis
from ..fitting.problems.problem import Problem
from ..fitting.problems.rows import Block, MemoryRows
from ..inference import likelihood_ratio
from ..inference.bootstrap import calibrated
from ..inference.replicates import Run
from ..inputs.frames.columns import as_vector, some_rows
from ..special.types import Array
from ..storage.formats import State
from ..storage.pickling import register


@dataclass(frozen=True)
class PIGTestResult:
    """A test on one degree of freedom. Like scipy's, it unpacks as ``statistic, pvalue``."""

    statistic: float
    pvalue: float
    df: int
    #: "mu" and "phi" under the null hypothesis; with "_x" and "_y" where the two samples have their own.
    null_estimates: dict[str, float]
    #: The same under the alternative.
    estimates: dict[str, float]

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))


def _result_state(test: PIGTestResult) -> State:
    return {
        "statistic": test.statistic,
        "pvalue": test.pvalue,
        "df": test.df,
        "null_estimates": test.null_estimates,
        "estimates": test.estimates,
    }


def _result_from(state: State) -> PIGTestResult:
    return PIGTestResult(
        statistic=state["statistic"],
        pvalue=state["pvalue"],
        df=state["df"],
        null_estimates=state["null_estimates"],
        estimates=state["estimates"],
    )


register("PIG test", PIGTestResult, _result_state, _result_from)


def _sample(values: ArrayLike, name: str) -> Array:
    x = as_vector(values, name)
    if (outside := ~((x > 0) & (x < 1))).any():
        raise ValueError(
            f"{name} must lie strictly between 0 and 1, but is missing or outside on "
            f"{some_rows(outside, np.arange(x.size))}. Drop those values, or divide percentages by 100."
        )
    if x.size < 2 or np.ptp(x) == 0:
        raise ValueError(f"{name} needs at least two different values.")
    return x


def _problem(y: Array, mean: Array | None, phi: Array | None) -> Problem:
    """A PIG regression whose designs are None or the indicators of two samples."""
    rows = MemoryRows(Block(y, (mean, phi)))
    return Problem(PIGFamily(), rows, (orthonormal_basis(rows, 0), orthonormal_basis(rows, 1)))


def _named(estimate: Estimate) -> dict[str, float]:
    problem = estimate.problem
    coefficients = estimate.limiting_coefficients()
    estimates = dict[str, float]()
    for name, parameter, span in zip(("mu", "phi"), problem.family.parameters, problem.slices, strict=True):
        values = parameter.natural(coefficients[span]).tolist()
        estimates |= dict(zip([name] if len(values) == 1 else [f"{name}_x", f"{name}_y"], values, strict=True))
    return estimates


def _test(restricted: Problem, full: Problem, bootstrap: int | None, run: Run) -> PIGTestResult:
    check_keywords("This test", run, ["bootstrap", *Run.__annotations__])
    smaller, larger = likelihood_ratio.refit(restricted), likelihood_ratio.refit(full)
    value = likelihood_ratio.statistic(likelihood_ratio.supremum(larger), likelihood_ratio.supremum(smaller))
    test, null = likelihood_ratio.chi2_test(float(value), 1, ""), conclude(smaller)
    if bootstrap is not None:
        test = calibrated(test, full, restricted, null, bootstrap, **run)
    return PIGTestResult(test.statistic, test.pvalue, 1, _named(null), _named(conclude(larger)))


def _stacked(x: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
    first, second = _sample(x, "x"), _sample(y, "y")
    return np.r_[first, second], np.repeat(np.eye(2), [first.size, second.size], axis=1)


def pig_mean_test(x: ArrayLike, mean: float, *, bootstrap: int | None = None, **run: Unpack[Run]) -> PIGTestResult:
    """The likelihood-ratio test that a sample of proportions, from a proportional inverse Gaussian law, has this mean.

    Parameters
    ----------
    x : array_like
        Values strictly between 0 and 1.
    mean : float
        The mean under the null hypothesis.
    bootstrap : int, optional
        Take the p-value from this many samples drawn under the null, not from chi-square.
    **run
        `rng`, `workers` and `progress`, as in `lr_test`.

    Returns
    -------
    PIGTestResult
        `statistic`, `pvalue` and `df`; and "mu" and "phi" in the dicts `null_estimates` and `estimates`.
    """
    full = _problem(_sample(x, "x"), None, None)
    held = full.constrained(np.array([[1.0, 0.0]]), special.logit([probability(mean, "mean")]))
    return _test(held, full, bootstrap, run)


def pig_symmetry_test(x: ArrayLike, *, bootstrap: int | None = None, **run: Unpack[Run]) -> PIGTestResult:
    """Test that a PIG sample is symmetric: that its mean is 1/2. The keywords are those of `pig_mean_test`."""
    return pig_mean_test(x, 0.5, bootstrap=bootstrap, **run)


def pig_two_sample_mean_test(
    x: ArrayLike, y: ArrayLike, *, bootstrap: int | None = None, **run: Unpack[Run]
) -> PIGTestResult:
    """Test that two PIG samples of one precision have the same mean. The keywords are those of `pig_mean_test`."""
    both, groups = _stacked(x, y)
    return _test(_problem(both, None, None), _problem(both, groups, None), bootstrap, run)


def pig_two_sample_precision_test(
    x: ArrayLike, y: ArrayLike, *, bootstrap: int | None = None, **run: Unpack[Run]
) -> PIGTestResult:
    """Test that two PIG samples, each with its own mean, have the same precision. Keywords as in `pig_mean_test`."""
    both, groups = _stacked(x, y)
    return _test(_problem(both, groups, None), _problem(both, groups, groups), bootstrap, run)
