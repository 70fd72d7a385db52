"""The choice of an elastic net's alpha, by the log-likelihood of held-out rows.

The folds go down the path together, so that it can end once the held-out rows have plainly had enough.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..exceptions import SpikeError
from ..fitting.estimates.estimate import conclude
from ..fitting.estimates.fitted_effects import FittedEffects
from ..fitting.problems.rows import Block, MemoryRows
from ..fitting.regularized.path import Path
from ..fitting.regularized.working_set import Point, narrowed
from ..linalg.design import Sparse
from ..special.types import Array
from .held_out import over_unknown_effects, share_of

_EACH_DECADE, _MOST_ALPHAS = 8, 60
_FINER = 3  # where the spread can collapse, which leaves a short range of alphas
_DEPTH = 1e-3  # the last alpha, beside that at which the column of least spread could enter
_RIDGE_DEPTH = 1e-3  # and a further factor for a ridge, whose path starts that much higher
_LEVEL = 0.1  # a change in the held-out log-likelihood that is none
_BEYOND_EDGE = 5.0  # by how much less likely than any other a held-out row is taken to be, if it is impossible
_PAST, _PAST_FOR = 15.0, 3  # a fall in the held-out log-likelihood, and the alphas in a row that end the path by it


class Validated(NamedTuple):
    """For each alpha, from the greatest: the maximum on all the rows, and minus the held-out rows' mean log-density."""

    alphas: Array
    points: list[Point]
    losses: Array
    #: The standard errors of those, from their spread over the folds.
    errors: Array
    #: Whether it ended because some fit had no maximum.
    is_cut: bool


def default_alphas(path: Path) -> Array:
    """Evenly spaced in the log. Columns in small units enter late, so the path is longer if there are such."""
    shrinkage, sds = path.sets.shrinkage, path.sets.whole.bases[0].moments()[1]
    lasso, ridge, sds = (x[shrinkage.is_shrunk] for x in (*shrinkage, sds))
    spreads = np.where(lasso > 0, sds / np.where(lasso > 0, lasso, 1.0), sds**2 / np.where(ridge > 0, ridge, 1.0))
    is_live, highest = (sds > 0) & (path.entries > 0), path.highest() * (1 + 1e-6)
    if not is_live.any():
        return np.ones(1)
    lowest = _DEPTH * np.max(path.entries[is_live] / spreads[is_live]) * spreads[is_live].min()
    if not lasso.any():
        lowest *= _RIDGE_DEPTH
    finer = _FINER if path.sets.may_saturate and lasso.any() else 1
    count = min(round(_EACH_DECADE * np.log10(highest / lowest)) + 1, _MOST_ALPHAS)
    return np.geomspace(highest, lowest, finer * count)


def _held_out_loglike(point: Point, test: Block) -> float:
    problem, rows = point.run.problem, narrowed(point.columns, test)
    coefficients = problem.to_raw @ point.run.theta
    with np.errstate(all="ignore"):
        if problem.shifted:
            estimate = conclude(point.run, last_step=False)
            averaged, rows = over_unknown_effects(estimate, FittedEffects.of(estimate), rows)
            problem, coefficients = averaged.problem, averaged.coefficients
        values = problem.row_loglikes(coefficients, replace(rows, weights=None))
    is_possible = np.isfinite(values)
    return float(rows.total(np.where(is_possible, values, values[is_possible].min(initial=0.0) - _BEYOND_EDGE)))


def _has_ended(totals: Array, point: Point, width: int) -> bool:
    """Whether the held-out log-likelihood has plainly fallen, or is level with nearly every slope in."""
    if len(totals) <= _PAST_FOR:
        return False
    has_risen = totals.max() > totals[0] + _LEVEL
    is_full = np.count_nonzero(point.coefficients[:width]) > 0.9 * width
    is_level = has_risen and is_full and np.ptp(totals[-_PAST_FOR:]) < _LEVEL
    return bool(is_level or totals[-_PAST_FOR:].max() < totals.max() - _PAST)


def validated(path: Path, folds: Sparse, given: Sequence[float] | Array | None) -> Validated:
    """The path at the `given` alphas or its own, for as long as every fold has a maximum."""
    sets, block = path.sets, path.sets.whole.rows.in_memory("Cross-validation")
    others, tests = [], []
    for fold in range(folds.shape[0]):
        shares = folds[[fold]].toarray()[0]
        others.append(Path(sets.on(MemoryRows(share_of(block, 1 - shares)))))
        tests.append(share_of(block, shares))
    alphas = default_alphas(path) if given is None else np.unique(given)[::-1]
    points, loglikes, is_cut = list[Point](), list[list[float]](), False
    for alpha in alphas:
        try:
            found = [_held_out_loglike(one.at(alpha), test) for one, test in zip(others, tests, strict=True)]
            points.append(path.at(alpha))
        except SpikeError:
            if not points:
                raise
            is_cut = True
            break
        loglikes.append(found)
        totals = np.sum(loglikes, axis=1) * block.y.size / block.total(1.0)
        if given is None and _has_ended(totals, points[-1], sets.width):
            break
    sizes = np.array([test.total(1.0) for test in tests])
    with np.errstate(all="ignore"):
        losses = -np.sum(loglikes, axis=1) / sizes.sum()
        variances = (np.array(loglikes) / sizes + losses[:, None]) ** 2 @ sizes / sizes.sum()
    return Validated(alphas[: len(points)], points, losses, np.sqrt(variances / (len(sizes) - 1)), is_cut)
