"""What keeps an interval within the values that its quantity can take.

A Wald interval is symmetric on a link scale. That can pass a bound, such as the width of a layer. And far in a tail,
where the log of a probability is far from linear in the parameters, it reaches values that no law near the estimate
has: its upper end can rise with the threshold, to 1. There the end is taken from the laws themselves, as the value at

    η + z·Σg/√(g'Σg),

for a row's predictors η, their covariance Σ, the quantity's slopes g and the critical value z. That is the point of the
confidence region at which, to first order, the quantity is greatest. The average of those bounds an average's end.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import interpolate

from ..families.base import Family, Parameter
from ..fitting.estimates.slopes import slopes
from ..fitting.problems.rows import Block
from ..special.jet import taken
from ..special.types import Array, Value
from .quantities import Quantity, interval
from .views import View

_CRITICAL_VALUES = np.array([0, 1, 2, 3, 4.5, 7])
#: Standard errors on the link scale: from the first to the second, the end moves from Wald's to that of the laws.
_LINEAR, _CURVED = 0.3, 0.6
#: The size of a probability's log odds: it does so only in a tail, which begins at about 0.1 and is whole from 0.03.
_MIDDLE, _TAIL = 2.2, 3.5
_NEAREST = 1e-3  # of a shape's distance from a limit


class Bounds(NamedTuple):
    """For some estimates of one quantity."""

    low: Array
    high: Array
    #: The estimates that lie far in a tail; and for each, its end on the link scale at every critical value.
    curved: Array
    ends: Array

    @classmethod
    def none(cls) -> Bounds:
        return cls(np.array([-np.inf]), np.array([np.inf]), np.empty(0, int), np.empty((0, _CRITICAL_VALUES.size)))

    def interval(self, scale: Parameter, values: Array, errors: Array, critical: Value) -> Array:
        """Intervals as values × 2. Each can have its own critical value."""
        found = interval(scale, values, errors, critical)
        if (
            self.curved.size
            and np.max(critical := np.broadcast_to(critical, values.shape)[self.curved]) <= _CRITICAL_VALUES[-1]
        ):
            values, errors = values[self.curved], errors[self.curved]
            sides = _sides(scale, values)
            wald = scale.predictor(values) + sides * critical * _link_errors(scale, values, errors)
            of_laws = _each_at(self.ends, critical)
            end = wald - sides * _share_of_laws(scale, values, errors) * np.maximum(sides * (wald - of_laws), 0)
            with np.errstate(over="ignore"):
                found[self.curved, (sides > 0).astype(int)] = scale.natural(end)
        return np.clip(found, self.low[:, None], self.high[:, None])


def _each_at(ends: Array, critical: Array) -> Array:
    """Each estimate's end, between those of `_CRITICAL_VALUES`."""
    cubics = interpolate.PchipInterpolator(_CRITICAL_VALUES, ends, axis=1).c
    pieces = np.clip(np.searchsorted(_CRITICAL_VALUES, critical, "right") - 1, 0, _CRITICAL_VALUES.size - 2)
    return np.polyval(cubics[:, pieces, np.arange(len(ends))], critical - _CRITICAL_VALUES[pieces])


def _link_errors(scale: Parameter, values: Array, errors: Array) -> Array:
    with np.errstate(all="ignore"):
        return errors / scale.slope(scale.predictor(values))


def _share_of_laws(scale: Parameter, values: Array, errors: Array) -> Array:
    """How far each end goes from Wald's to that of the laws, from 0 to 1."""
    share = np.interp(_link_errors(scale, values, errors), [_LINEAR, _CURVED], [0, 1])
    if scale.link != "logit":
        return share
    with np.errstate(all="ignore"):
        return share * np.interp(np.abs(scale.predictor(values)), [_MIDDLE, _TAIL], [0, 1])


def _sides(scale: Parameter, values: Array) -> Array:
    """+1 for a value near 0, whose upper end is at stake, and -1 for a probability near 1."""
    return np.where((scale.link == "logit") & (values > 0.5), -1.0, 1.0)


def _steepest_moves(view: View, block: Block, gradient: dict[int, Array]) -> dict[int, Array]:
    """Σg/√(g'Σg) for each row. Each covariance comes from the variance of a sum."""
    largest = np.max(np.abs(list(gradient.values())), axis=0)  # the square of a slope could underflow
    gradient = {j: slope / largest for j, slope in gradient.items()}
    ones = np.ones(block.y.size)
    variances = {j: view.row_variances(block, {j: ones}) for j in gradient}
    moves = {j: variances[j] * slope for j, slope in gradient.items()}
    for j, k in combinations(gradient, 2):
        ratio = np.nan_to_num(np.sqrt(variances[j] / variances[k]), nan=1.0, posinf=1.0)  # to weigh the two alike
        of_sum = view.row_variances(block, {j: ones, k: ratio})
        covariance = np.nan_to_num((of_sum - variances[j] - ratio**2 * variances[k]) / (2 * ratio))
        moves[j], moves[k] = moves[j] + covariance * gradient[k], moves[k] + covariance * gradient[j]
    length = np.sqrt(sum(moves[j] * slope for j, slope in gradient.items()))
    return {j: np.nan_to_num(move / length, posinf=0.0, neginf=0.0) for j, move in moves.items()}


def _along_curve(family: Family, j: int, predictor: Value, move: Array) -> Array:
    """What a move comes to for a shape that is near a limit.

    The likelihood is then quadratic in its distance from there, such as 1/λ, and not in log λ, whose error is vast.
    """
    for limit in family.limits():
        if family.index[limit.shape] == j and limit.smooth and family.parameters[j].link == "log":
            bent = -limit.side * np.log(np.maximum(1 - limit.side * move, _NEAREST))
            move = np.where(limit.side * predictor > 0, bent, move)
    return move


def _furthest(view: View, quantity: Quantity, block: Block, sides: Array) -> Array:
    """The quantity at that point, for every critical value and row."""
    count, predictors = block.y.size, view.problem.predictors(block, view.estimate.coefficients)
    moves = _steepest_moves(view, block, slopes(view.estimate, quantity, predictors, count))

    def at(critical: float) -> Array:
        moved = list(predictors)
        for j, move in moves.items():
            moved[j] = predictors[j] + _along_curve(view.problem.family, j, predictors[j], critical * sides * move)
        return quantity(moved, count)

    return np.array([at(critical) for critical in _CRITICAL_VALUES])


def bounds_of(
    view: View,
    quantity: Quantity,
    block: Block,
    estimates: tuple[Array, Array],
    averaging: tuple[Array, Array] | None = None,
) -> Bounds:
    """For some estimates and their errors: of each row, or of the averages that rows' groups and shares make.

    A row of share 0 is in no group.
    """
    (values, errors), scale, count = estimates, quantity.scale, block.y.size
    groups, shares = averaging or (np.arange(count), np.ones(count))

    def averages(rows: Array) -> Callable[[Array], Array]:
        return lambda of_rows: np.bincount(groups[rows], shares[rows] * of_rows, values.size)

    used = np.flatnonzero(shares > 0)
    low, high = (averages(used)((end + np.zeros(count))[used]) for end in quantity.range)
    curved = np.flatnonzero((_share_of_laws(scale, values, errors) > 0) & quantity.fades_in_tail)
    if not curved.size:
        return Bounds.none()._replace(low=low, high=high)
    rows = used[np.isin(groups[used], curved)]
    bound = tuple(taken(x, rows) for x in quantity.bound) if quantity.which == "layer" else taken(quantity.bound, rows)
    with np.errstate(all="ignore"):
        furthest = _furthest(
            view, replace(quantity, bound=bound), block.take(rows), _sides(scale, values)[groups[rows]]
        )
        ends = scale.predictor(np.transpose([averages(rows)(x)[curved] for x in furthest]))
    # Past some point the path can turn back, but the region still holds that point.
    sides = _sides(scale, values[curved])[:, None]
    ends = sides * np.fmax.accumulate(sides * ends, axis=1)
    is_known = np.isfinite(ends).all(axis=1)
    return Bounds(low, high, curved[is_known], ends[is_known])
