"""Starts for a submodel whose shape is at a limit on most rows, and far from it on the rest.

Where the data say little for a shape, such as the inflation of zeros, the likelihood of its submodel has many modes.
In each, the shape matters only on one side of a plane in the submodel's covariates. A constant start finds none of
them. So hold the other parameters, and let g(i, v) be what row i gains when the shape's predictor goes from the limit
to v. Along each of many directions, a running sum of g finds the best plane.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from ...families.base import Limit
from ...special.types import Array
from ..problems.problem import Problem

#: Moves of the predictor from a default start, away from the limit. The first stands for the limit itself.
_VALUES = np.array([-25.0, -4.5, -3.0, -1.5, 0.0, 1.5, 8.0])
_DIRECTIONS = 256
_MOST_ENTRIES = 200_000  # rows × directions
_SLACK = 4.0  # what refitting the other parameters may add to a plane's gain
_PLANES = 3  # for each value, at most
_SAME = 0.6  # two planes with this share of their rows in common lead to one mode
_ASIDE = 3.0  # how much nearer the limit the plane lies than a single row beyond it
_SOFT_SLOPE = 5.0  # of the predictor, for each standard deviation along the direction


class _Plane(NamedTuple):
    rise: float
    direction: Array
    #: Where it cuts the direction, and how far from there the nearest rows lie.
    cut: float
    margin: float
    beyond: Array


def threshold_starts(problem: Problem, theta: Array, limit: Limit, usual: float, to_beat: float) -> Iterator[Array]:
    """`theta`, with the shape of `limit` switched on beyond each plane that may raise the likelihood to `to_beat`.

    `usual` is the level of that shape at a default start.
    """
    j, block = problem.family.index[limit.shape], problem.rows.sample
    span, level = problem.slices[j], problem.level_direction(j)
    flat = problem.with_constant_shape(theta, j, usual)
    heights = np.array(
        [problem.row_loglikes(problem.to_raw @ (flat - limit.side * value * level), block) for value in _VALUES]
    )
    if not np.isfinite(heights[0]).all():
        return
    rises = np.nan_to_num(heights[1:] - heights[0], nan=-1e6, neginf=-1e6)
    needed = to_beat - heights[0].sum() - _SLACK
    directions = _directions(level[span], block.y.size)
    positions = directions @ problem.bases[j].to_raw.T @ block.design(j)
    order = np.argsort(-positions, axis=1)

    tried: list[_Plane] = []
    for value, rise in zip(_VALUES[:0:-1], rises[::-1], strict=True):
        planes = _best_planes(rise, directions, positions, order, max(needed, 0.0))
        if len(directions) == 2:  # one covariate gives few planes, so its outermost rows get a turn alone
            planes += _best_planes(rise, directions, positions, order[:, :2], max(needed, 0.0))
        for plane in planes:
            is_sharp = value == _VALUES[-1]
            if not is_sharp and any(_overlap(plane, other) > _SAME for other in tried):
                continue
            tried.append(plane)
            # Each tilt is the predictor's move at the plane, and its slope.
            leanings = [(0.0, value / plane.margin), (0.0, _SOFT_SLOPE)] if is_sharp else [(value, _SOFT_SLOPE)]
            if not is_sharp and np.count_nonzero(plane.beyond) == 1:
                leanings.append((value - _ASIDE, _ASIDE / plane.margin))
            for move, slope in leanings:
                start = flat - limit.side * (move - slope * plane.cut) * level
                start[span] -= limit.side * slope * plane.direction
                yield start


def _directions(constant: Array, rows: int) -> Array:
    """Evenly spread unit vectors in a design's coordinates, at right angles to its constant."""
    across = np.linalg.svd(constant[None])[2][1:]
    count = min(_DIRECTIONS, _MOST_ENTRIES // rows)
    if len(across) == 1:
        return np.vstack([across, -across])
    if len(across) == 2:
        angles = 2 * np.pi * np.arange(count) / count
        return np.column_stack([np.cos(angles), np.sin(angles)]) @ across
    points = special.ndtri(stats.qmc.Halton(len(across), seed=0).random(count // 2))
    points = np.vstack([np.eye(len(across))[: count // 4], points])
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    return np.vstack([points, -points]) @ across


def _best_planes(rise: Array, directions: Array, positions: Array, order: Array, least: float) -> list[_Plane]:
    """A few distinct planes, beyond which the rows gain most, and more than `least`."""
    ranked = np.take_along_axis(positions, order, axis=1)
    gaps = ranked[:, :-1] - ranked[:, 1:]
    totals = np.where(gaps > 1e-9, np.cumsum(rise[order], axis=1)[:, :-1], -np.inf)  # no plane parts tied rows
    last, best = totals.argmax(axis=1), totals.max(axis=1)
    planes: list[_Plane] = []
    for k in np.lexsort((-gaps[np.arange(last.size), last], -np.round(best, 9))):
        if not best[k] > least or len(planes) == _PLANES:
            break
        margin = gaps[k, last[k]] / 2
        cut = ranked[k, last[k]] - margin
        plane = _Plane(best[k], directions[k], cut, margin, positions[k] > cut)
        if all(_overlap(plane, other) <= _SAME for other in planes):
            planes.append(plane)
    return planes


def _overlap(one: _Plane, other: _Plane) -> float:
    return np.count_nonzero(one.beyond & other.beyond) / np.count_nonzero(one.beyond | other.beyond)
