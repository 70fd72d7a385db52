"""Zhang's tests for samples of proportions. Each is a likelihood-ratio test between two PIG regressions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..exceptions import probability
from ..families.pig import PIGFamily
from ..fitting.basis import orthonormal_basis
from ..fitting.estimate import conclude
from ..fitting.problem import Problem
from ..fitting.rows import Block, MemoryRows
from ..inference import likelihood_ratio
from ..inputs.columns import as_vector, some_rows
from ..special.types import Array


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


def _fit(y: Array, mean: Array | None, phi: Array | None, held: float | None = None) -> tuple[float, dict[str, float]]:
    """The log-likelihood and estimates, for designs that are None or the indicators of two samples."""
    rows = MemoryRows(Block(y, (mean, phi)))
    problem = Problem(PIGFamily(), rows, (orthonormal_basis(rows, 0), orthonormal_basis(rows, 1)))
    if held is not None:
        problem = problem.constrained(np.array([[1.0, 0.0]]), special.logit([held]))
    end = likelihood_ratio.refit(problem)
    coefficients, estimates = conclude(end).limiting_coefficients(), dict[str, float]()
    for name, parameter, place in zip(("mu", "phi"), problem.family.parameters, problem.slices, strict=True):
        values = parameter.natural(coefficients[place]).tolist()
        estimates |= dict(zip([name] if len(values) == 1 else [f"{name}_x", f"{name}_y"], values, strict=True))
    return likelihood_ratio.supremum(end), estimates


def _test(null: tuple[float, dict[str, float]], full: tuple[float, dict[str, float]]) -> PIGTestResult:
    value = likelihood_ratio.statistic(full[0], null[0])
    return PIGTestResult(float(value), float(special.chdtrc(1, value)), 1, null[1], full[1])


def _stacked(x: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
    first, second = _sample(x, "x"), _sample(y, "y")
    return np.r_[first, second], np.repeat(np.eye(2), [first.size, second.size], axis=1)


def pig_mean_test(x: ArrayLike, mean: float) -> PIGTestResult:
    """Test that a PIG sample has this mean."""
    x = _sample(x, "x")
    return _test(_fit(x, None, None, probability(mean, "mean")), _fit(x, None, None))


def pig_symmetry_test(x: ArrayLike) -> PIGTestResult:
    """Test that a PIG sample is symmetric, which is to say that its mean is 1/2."""
    return pig_mean_test(x, 0.5)


def pig_two_sample_mean_test(x: ArrayLike, y: ArrayLike) -> PIGTestResult:
    """Test that two PIG samples of one precision have the same mean."""
    both, groups = _stacked(x, y)
    return _test(_fit(both, None, None), _fit(both, groups, None))


def pig_two_sample_precision_test(x: ArrayLike, y: ArrayLike) -> PIGTestResult:
    """Test that two PIG samples, each with its own mean, have the same precision."""
    both, groups = _stacked(x, y)
    return _test(_fit(both, groups, None), _fit(both, groups, groups))
