"""P-values and intervals for all the pairwise differences of k estimates, which allow for their number."""

import numpy as np
from scipy import interpolate, special, stats
from statsmodels.stats.multitest import multipletests

from ..special.types import Array, Value
from .reference import Reference

ADJUSTMENTS = "tukey", "holm", "none"
_TINY = 1e-9  # a tail of the studentized range below this has lost most of its digits
_FEW = 10  # values
_RANGES = np.linspace(0, 14, 141)  # beyond which the tail of the plain range is nothing
_SCALES = 1_000  # nodes of the trapezoid rule in log s


def _range_tail(q: Array, k: int, df: float) -> Array:
    """P(studentized range > q). With finite `df`, scipy takes a double integral for each value.

    So for many, average the tail of the plain range over s, where df·s² is chi-square: P = E[P(range > q·s)].
    """
    if q.size <= _FEW or df == np.inf:
        return stats.studentized_range.sf(q, k, df)
    plain = interpolate.make_interp_spline(_RANGES, stats.studentized_range.sf(_RANGES, k, np.inf), k=7)
    least, most = stats.chi2.ppf(1e-16, df), stats.chi2.isf(1e-16, df)
    log_s = np.log(np.geomspace(least, most, _SCALES) / df) / 2
    weights = special.softmax(df * (log_s - np.exp(2 * log_s) / 2))
    tails = np.zeros(q.size)
    for scale, weight in zip(np.exp(log_s), weights, strict=True):
        tails += weight * np.where(q * scale < _RANGES[-1], plain(q * scale, extrapolate=False), 0.0)
    return tails


def _means(pairs: int) -> int:
    """The fewest estimates that have so many pairs."""
    return int(np.ceil((1 + np.sqrt(1 + 8 * pairs)) / 2))


def _rounded(df: Value | None, count: int) -> Array:
    """Degrees of freedom for each pair. Where they differ, three digits leave few distinct integrals to take."""
    if isinstance(df, np.ndarray):
        return np.array([float(f"{x:.3g}") for x in df])
    return np.full(count, np.inf if df is None else df)


def adjusted_pvalues(ratios: Array, adjust: str, df: Value | None) -> Array:
    """From each difference over its standard error. Tukey's is P(range of k normals > √2·|ratio|)."""
    pvalues = Reference(df).pvalue(ratios)
    known = np.isfinite(pvalues)
    pairs = int(known.sum())
    if adjust == "none" or pairs < 2:
        return pvalues
    if adjust == "holm":
        pvalues[known] = multipletests(pvalues[known], method="holm")[1]
        return pvalues
    bonferroni = np.minimum(pairs * pvalues, 1.0)  # which Tukey's never exceeds, and nears far in the tail
    plain = bonferroni > _TINY
    ranges, dfs = np.sqrt(2) * np.abs(ratios[plain]), _rounded(df, ratios.size)[plain]
    tukey = np.empty(ranges.size)
    for own in np.unique(dfs):
        tukey[dfs == own] = _range_tail(ranges[dfs == own], _means(pairs), own)
    bonferroni[plain] = np.clip(tukey, pvalues[plain], bonferroni[plain])
    return bonferroni


def critical_values(alpha: float, pairs: Array, adjust: str, df: Value | None) -> Array:
    """The multiples of standard errors for intervals that hold together, in families of so many `pairs`.

    Holm's test gets Bonferroni's.
    """
    found, dfs = np.empty(pairs.size), _rounded(df, pairs.size)
    for count in np.unique(pairs):
        level = alpha / max(count, 1) if adjust == "holm" else alpha
        found = np.where(pairs == count, Reference(df).critical_value(level), found)
        for own in np.unique(dfs[pairs == count]) if adjust == "tukey" and count > 1 else ():
            found[(pairs == count) & (dfs == own)] = stats.studentized_range.ppf(
                1 - alpha, _means(count), own
            ) / np.sqrt(2)
    return found
