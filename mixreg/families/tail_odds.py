"""log(F/S) at a bound of censoring or truncation, with its derivatives in the predictors.

A mixture's tail is an integral, and its derivatives are differences, so each row costs dozens of integrals. With
constant shapes, all of them are smooth functions of one variable: the residual, if the family has one, and otherwise
the mean's predictor, for each bound that many rows share. Tables in that variable serve every pass at those shapes, of
which random effects make hundreds.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..special import jet
from ..special.jet import Jet, value_of
from ..special.tiles import Tiles
from ..special.types import Array, Value
from .base import Family

_STEP = 1e-3
_TOLERANCE = 2e-12  # of a table, in the odds and in their changes over a step
_NODES, _WIDTH, _HALVINGS = 24, 1.0, 2  # of a tile
_SHARED, _MOST_BOUNDS = 24, 12  # the rows at one bound that earn it a table, and how many bounds can have one


def log_odds(family: Family, predictors: Sequence[Value], bounds: Array) -> Value:
    """log(F/S) at the bounds, which can be infinite. It takes jets."""
    rows = np.flatnonzero(np.isfinite(bounds))
    if not rows.size:
        return bounds
    has_derivatives = any(isinstance(x, Jet) for x in predictors)
    plain = [jet.taken(value_of(x), rows) for x in predictors]
    columns = _columns(family, plain, bounds[rows], has_derivatives)
    value, *derivatives = (jet.spread(x, rows, bounds.size) for x in columns)
    value = np.where(np.isfinite(bounds), value, bounds)
    if not has_derivatives:
        return value
    active = family.active
    slopes, second = derivatives[: len(active)], derivatives[len(active) :]
    return jet.compose([predictors[j] for j in active], value, slopes, _symmetric(second, len(active)))


def _symmetric(entries: list[Array], size: int) -> list[list[Array]]:
    """A symmetric matrix, from its diagonal followed by the entries above that."""
    pairs = [(k, k) for k in range(size)] + list(combinations(range(size), 2))
    upper = dict(zip(pairs, entries, strict=True))
    return [[upper[min(i, j), max(i, j)] for j in range(size)] for i in range(size)]


def _columns(family: Family, predictors: list[Value], bounds: Array, has_derivatives: bool) -> Array:
    """`_directly`, but from tables for the rows that can have one."""
    eta, *shapes = predictors
    if bounds.size < _SHARED or any(np.ptp(x) != 0 for x in shapes):
        return _directly(family, predictors, bounds, has_derivatives)
    odds = _Odds(family, id(family), tuple(float(np.ravel(x)[0]) for x in shapes), has_derivatives)
    eta, form = np.broadcast_to(eta, bounds.shape), family.traits.residual
    return _by_bound(odds, eta, bounds) if form is None else _by_residual(odds, form.split(bounds, eta)[0])


def _directly(family: Family, predictors: list[Value], bounds: Array, has_derivatives: bool) -> Array:
    """`_differences`, or its first row alone."""
    if has_derivatives:
        return _differences(family, predictors, bounds)
    return np.subtract(*family.law(predictors).log_tails(bounds))[None]


class _Odds(NamedTuple):
    """`_directly` at constant shapes. It is the key of the tables that are kept."""

    family: Family
    #: Of the family, since two that compare equal can differ in a barrier.
    identity: int
    shapes: tuple[float, ...]
    has_derivatives: bool

    def at(self, eta: Value, bounds: Array) -> Array:
        return _directly(self.family, [eta, *self.shapes], bounds, self.has_derivatives)

    def tabulated(self, function: Callable[[Array], Array], steps: Array) -> Callable[[Array], Array]:
        """Times their `steps`, all the derivatives have the same rounding error, so one tolerance serves."""
        sizes = np.ones((1, 1))
        if self.has_derivatives:
            sizes = np.r_[1, steps, steps**2, [a * b for a, b in combinations(steps, 2)]][:, None]
        tolerances = np.full(sizes.size, _TOLERANCE)
        tiles = Tiles(lambda x: function(x) * sizes, (_NODES,), tolerances, width=_WIDTH, halvings=_HALVINGS)
        return lambda x: tiles(x) / sizes


def _by_residual(odds: _Odds, residuals: Array) -> Array:
    is_usable = np.isfinite(residuals)
    found = _table_in_residual(odds)(residuals[is_usable])
    result = np.zeros((len(found), residuals.size))
    result[0] = -np.inf  # a bound at or below 0, for a positive response
    result[:, is_usable] = found
    return result


@lru_cache(maxsize=8)
def _table_in_residual(odds: _Odds) -> Callable[[Array], Array]:
    """Its tiles lie along the arcsinh of the standardised residual, and so widen in the tails."""
    form, predictors = odds.family.traits.residual, [0.0, *odds.shapes]
    assert form is not None
    location, spread = odds.family.law(predictors).locate()
    centre = form.split(np.array([location]), 0.0)[0][0]
    steps = np.ravel(_steps(odds.family, predictors))
    table = odds.tabulated(lambda x: odds.at(0.0, form.response(centre + 2 * spread * np.sinh(x))), steps)
    return lambda residuals: table(np.arcsinh((residuals - centre) / (2 * spread)))


def _by_bound(odds: _Odds, eta: Array, bounds: Array) -> Array:
    distinct, counts = np.unique(bounds, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:_MOST_BOUNDS]
    shared = distinct[commonest[counts[commonest] >= _SHARED]]
    parts = [np.flatnonzero(bounds == bound) for bound in shared]
    found = [_table_in_mean(odds, bound)(eta[rows]) for bound, rows in zip(shared, parts, strict=True)]
    if (rest := np.flatnonzero(~np.isin(bounds, shared))).size:
        parts.append(rest)
        found.append(odds.at(eta[rest], bounds[rest]))
    return np.hstack(found)[:, np.argsort(np.concatenate(parts))]


@lru_cache(maxsize=4 * _MOST_BOUNDS)
def _table_in_mean(odds: _Odds, bound: float) -> Callable[[Array], Array]:
    steps = np.full(len(odds.family.active), _STEP)
    return odds.tabulated(lambda eta: odds.at(eta, np.full(eta.size, bound)), steps)


def _steps(family: Family, predictors: list[Value]) -> list[Value]:
    """For each active predictor, a change that is small beside the scale on which the cdf bends."""
    spread = family.law(predictors).locate()[1]
    steps = []
    for j in family.active:
        parameter = family.parameters[j]
        if j == 0:
            scale = spread if parameter.has_unit else np.minimum(spread, 1.0)
        elif parameter.has_unit:  # a drift, which τ multiplies
            scale = spread * np.exp(-family.traits.rescaling.log_scale(predictors))
        else:
            scale = 2.0
        steps.append(_STEP * scale * (1 + np.abs(predictors[j]) * parameter.grows))
    return steps


def _differences(family: Family, predictors: list[Value], bounds: Array) -> Array:
    """Rows of log(F/S), then its slopes, its second derivatives, and those in each pair of predictors."""
    count, steps = len(family.active), _steps(family, predictors)
    axes, pairs = np.eye(count), list(combinations(range(count), 2))
    diagonals = np.reshape([axes[i] + axes[j] for i, j in pairs], (-1, count))
    moves = np.vstack([np.zeros(count), axes, -axes, diagonals, -diagonals])
    shifts = {j: moves[:, k, None] * steps[k] for k, j in enumerate(family.active)}
    stacked = [
        np.broadcast_to(x + shifts.get(j, 0.0), (len(moves), bounds.size)).ravel() for j, x in enumerate(predictors)
    ]
    odds = np.subtract(*family.law(stacked).log_tails(np.tile(bounds, len(moves)))).reshape(len(moves), -1)
    # Far enough out a tail is 0 to rounding, and so is every derivative that is made from it.
    changes = np.where(np.isfinite(odds).all(axis=0), odds[1:] - odds[0], 0.0)
    up, down, forward, backward = np.split(changes, [count, 2 * count, 2 * count + len(pairs)])
    bends = up + down
    crosses = [
        (forward[k] + backward[k] - bends[i] - bends[j]) / (2 * steps[i] * steps[j]) for k, (i, j) in enumerate(pairs)
    ]
    slopes = [(up[k] - down[k]) / (2 * steps[k]) for k in range(count)]
    return np.array([odds[0], *slopes, *(bends[k] / steps[k] ** 2 for k in range(count)), *crosses])
