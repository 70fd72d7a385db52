"""A fit's smooths: where each lies among the coefficients, its degrees of freedom, and its test."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...fitting.estimates.resting import resting_bounds
from ...inference.smoothness import flatness_test
from ...inference.smooths import as_chi_square, monotone_test, smooth_test, whole_degrees
from ...inputs.designs.smooth_terms import SmoothTerm
from ...inputs.specification import prefix
from ...special.types import Array
from ...terms.smooths import Smooth
from ..fitted import Fit

_FLAT = 1e-3  # a slope, in standard errors


class FittedCurve(NamedTuple):
    """A smooth's curve or surface, with the indices of its coefficients in `params`."""

    predictor: int
    term: SmoothTerm
    curve: Smooth
    indices: Array


def curves_of(fit: Fit) -> dict[str, FittedCurve]:
    """Every curve of every predictor, by its label."""
    found = {}
    for j, columns in enumerate(fit.specification.columns):
        for term in columns.smooths:
            for curve in (curve for curve in term.curves if curve.label in columns.terms):
                indices = fit.problem.slices[j].start + np.array(columns.terms[curve.label])
                found[prefix(fit.problem.family, j) + curve.label] = FittedCurve(j, term, curve, indices)
    return found


def flatness_of(fit: Fit, indices: Array) -> tuple[float, float, int] | None:
    """`flatness_test` of some coefficients, if they are a whole surface's, or the penalised ones of a curve.

    Wald's test of those rejects too seldom. It has its level for a curve with its line.
    """
    smoothed, surfaces = fit.smoothed, [x.indices for x in curves_of(fit).values() if len(x.term.variables) > 1]
    is_surface = any(np.array_equal(indices, own) for own in surfaces)
    for ridge in smoothed.problem.ridges:
        if np.array_equal(ridge.indices, indices[-ridge.indices.size :] if is_surface else indices):
            return flatness_test(smoothed, indices[: -ridge.indices.size], ridge)
    return None


def _test(fit: Fit, one: FittedCurve) -> tuple[float, float, int]:
    """The chi-square that it is 0 on every row, its p-value and its degrees of freedom."""
    df, root = (
        whole_degrees(fit.freedoms.reference[one.indices].sum()),
        fit.contrast_root(fit.problem.identity[one.indices]),
    )
    if np.isnan(root).any():
        return np.nan, np.nan, df
    if (found := flatness_of(fit, one.indices)) is not None:
        return found
    root = root[:, : fit.errors.conditional_root.shape[1]]
    if one.term.form.direction and one.term.multiplier is None and root.any():
        freedoms = fit.freedoms.reference[one.indices]
        statistic, pvalue, df = monotone_test(fit.estimate.coefficients[one.indices], root, freedoms)
        return as_chi_square(pvalue, df, statistic), pvalue, df
    return *smooth_test(fit.problem, fit.estimate.coefficients, root, one.indices, df), df


def smooth_table(fit: Fit) -> pd.DataFrame:
    """Each curve's degrees of freedom, and its test with those of that; NaN for one that the data do not settle."""
    rows = {}
    for label, one in curves_of(fit).items():
        plays_part = one.predictor in fit.estimate.problem.family.active
        rows[label] = [fit.freedoms.effective[one.indices].sum() if plays_part else np.nan, *_test(fit, one)]
    return pd.DataFrame.from_dict(rows, "index", np.dtype(float), ["edf", "statistic", "pvalue", "df"])


def smooth_notes(fit: Fit) -> list[str]:
    """On reference levels, on monotone curves that are flat, and on what the errors allow for."""
    lines = _reference_notes(fit) + _monotone_notes(fit)
    if fit.errors.smoothness_columns:
        lines.append("Standard errors and degrees of freedom allow for having chosen the smoothness.")
    return lines


def _reference_notes(fit: Fit) -> list[str]:
    """A note on each smooth by levels of which just one has given up its straight line, as in s(x) + s(x, by=g)."""
    lines = []
    for columns in fit.specification.columns:
        for term in (term for term in columns.smooths if term.by is not None):
            bare = [curve.label for curve in term.curves if not set(curve.free_names) <= set(columns.names)]
            if len(bare) == 1:
                lines.append(
                    f"{bare[0]} is a reference: its test is of its bend alone, and the other levels' tests take in "
                    "how their slopes differ from its own. To test whether the curves differ, use compare_lr_test."
                )
    return lines


def _monotone_notes(fit: Fit) -> list[str]:
    lines, (problem, theta, root, _) = [], fit.smoothed
    labels = {one.indices[-1]: (label, one.term.form.direction) for label, one in curves_of(fit).items()}
    for indices, bounds in problem.monotone:
        label, direction = labels[indices[-1]]
        allowed, barred = ("rise", "fall")[::direction]
        if not len(resting_bounds(bounds, theta, root)):
            continue
        if np.all(bounds @ theta < _FLAT * np.linalg.norm(bounds @ root, axis=1)):
            lines.append(
                f"{label} is flat: it may only {allowed}, and the data run the other way, or show no trend. Leave out "
                "monotone= to see which."
            )
        else:
            lines.append(f"{label} is held level in places, where a free curve would {barred}.")
    return lines
