"""Joint tests on an estimated covariance: whether it has the rank for them, and the clusters to hold their level."""

from collections.abc import Sequence

import numpy as np
from scipy import special
from statsmodels.tools.sm_exceptions import ValueWarning

from ..exceptions import warn
from ..fitting.problems.problem import Constraints, Problem
from ..linalg.dependence import independent_columns
from ..special.types import Array

#: A standard error below this share of its usual size is rounding error.
NO_SPREAD = 1e-6
_NOMINAL, _TOLERATED = 0.05, 0.10  # a test's level, and the rate of false rejections above which it warns
_OF_DIFFERENCE, _OF_CONSERVATIVE = 0.4, 2.5


def independent_constraints(problem: Problem, constraints: Constraints) -> Constraints:
    """The same hypothesis without repeats, as contrasts that are orthonormal in the free coordinates."""
    loadings = constraints.matrix @ problem.to_raw @ problem.free
    moving = np.flatnonzero(~problem.is_held(constraints.matrix))
    columns = loadings[moving].T
    square = np.pad(columns, [(0, max(columns.shape) - length) for length in columns.shape])
    kept = moving[independent_columns(square)]
    mix = np.linalg.inv(np.linalg.qr(loadings[kept].T, mode="r")).T
    return Constraints(mix @ constraints.matrix[kept], mix @ constraints.values[kept])


def chi2_statistic(gaps: Array, root: Array, clusters: Sequence[int], what: str) -> float:
    """gaps' V⁻¹ gaps, for V = root root'; NaN, with a warning, if V is singular.

    The gaps are those of independent constraints, in units in which their standard errors should be about 1. The
    scores of G clusters add up to 0, so they span G - 1 directions at most.
    """
    vectors, spreads, _ = np.linalg.svd(root, full_matrices=False)
    rank = int(np.count_nonzero(spreads > NO_SPREAD))
    if len(clusters) == 1:
        rank = min(rank, clusters[0] - 1)
    if rank == gaps.size:
        return float(np.sum((gaps @ vectors / spreads) ** 2))
    cause = "A robust covariance has no spread for a level that has one row, or that lies within one cluster."
    if clusters and gaps.size >= min(clusters):
        cause = f"{min(clusters):,} clusters can test {min(clusters) - 1:,} at most."
    warn(
        f"{what} has {gaps.size} constraint(s), but their covariance has rank {rank}, so its statistic is NaN. {cause} "
        "Test fewer constraints, or use another cov_type.",
        ValueWarning,
    )
    return np.nan


def check_level(
    count: int,
    clusters: Sequence[int],
    what: str,
    df_denom: float | None = None,
    *,
    is_conservative: bool | None = None,
) -> None:
    """Warn if there are too few clusters for a joint test of `count` constraints: an F test, if it has a `df_denom`.

    With G clusters that are alike, Wald's W of q constraints follows Hotelling's law on ν = G - 1 degrees of freedom:
    W (ν - q + 1) / (ν q) is F(q, ν - q + 1). With two kinds of cluster the noise of both adds up: 1/ν = 1/ν₁ + 1/ν₂.
    Their covariance is a difference too, which in simulations acts as if ν were less; or, if it
    `is_conservative`, more. That is None for a score test, which has no such choice.
    """
    if count < 2 or not clusters:
        return
    df = 1 / sum(1 / (size - 1) for size in clusters)
    if len(clusters) > 1 and is_conservative is not None:
        df *= _OF_CONSERVATIVE if is_conservative else _OF_DIFFERENCE
    left = df - count + 1
    if df_denom is None:
        critical = special.chdtri(count, _NOMINAL)
    else:
        critical = count * special.fdtri(count, df_denom, 1 - _NOMINAL)
    if left <= 0 or special.fdtrc(count, left, critical * left / (df * count)) > _TOLERATED:
        cure = ", or refit with 'conservative': True in cov_kwds" if is_conservative is False else ""
        warn(
            f"{what} rests on {count} constraints and only {' and '.join(f'{size:,}' for size in clusters)} clusters, "
            f"so its p-value may be far too small: at the {_NOMINAL:.0%} level it can reject over {_TOLERATED:.0%} of "
            f"true hypotheses. Test fewer constraints at a time{cure}. With one kind of cluster and no balance, "
            "score_test is safer.",
            ValueWarning,
        )


def check_power(count: int, clusters: Sequence[int], what: str) -> None:
    """Warn if a test whose variance is taken under the null has too few clusters to find anything.

    Its statistic is s'(Σ s_g s_g')⁻¹s, for s the sum of the clusters' s_g, which cannot exceed their number.
    """
    if clusters and min(clusters) < 2 * special.chdtri(count, _NOMINAL):
        warn(
            f"{what} has only {min(clusters):,} clusters for {count} constraint(s), and its statistic cannot exceed "
            "the number of clusters. So a large p-value is no sign that the hypothesis holds. Try it unclustered too.",
            ValueWarning,
        )
