"""A thin-plate spline: a surface with one smoothness in every direction, so that a rotation does not change it.

Its roughness is the integral of the squares of all its second derivatives. With knots tₖ, the smoothest surfaces are a
plane plus Σ δₖ η(|x - tₖ|), where δ is orthogonal to every plane at the knots. η(r) is r² log r in two variables, and
-r in three. Their roughness is δ'Eδ, for the matrix E of η between the knots. The basis is the leading eigenvectors
of E among such δ, much as in Wood (2003).
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from ..special.types import Array
from .smooths import Smooth, mean_products, trends_and_scale

_KNOTS_EACH = 8  # for each function, if there are many distinct points
_TIE = 1e-7  # relative: distances or eigenvalues that only rounding tells apart
_FLAT = 1e-10  # the least eigenvalue, beside the greatest
_CHUNK = 256  # rows whose distances to the knots fit in a cache


@dataclass(frozen=True)
class ThinPlate(Smooth):
    """Its columns have mean 0 over the rows, and the penalised ones have no trend there either."""

    variables: tuple[str, ...]
    ends: tuple[tuple[float, float], ...]
    #: The mean of the rows, and their root mean square distance from it, which is the unit of the knots.
    centre: Array
    radius: float
    #: Knots × variables; and the δ of each function, knots × functions.
    knots: Array
    loadings: Array
    #: As in a `Curve`.
    trends: Array

    @classmethod
    def learn(
        cls, names: tuple[str, Hashable], variables: tuple[str, ...], size: int, values: Array, weights: Array
    ) -> ThinPlate:
        """The surface of about `size` functions, the plane's included, for weighted values: variables × rows."""
        centre = values @ weights / weights.sum()
        radius = float(np.sqrt(np.sum((values - centre[:, None]) ** 2 @ weights) / weights.sum()))
        points = (_distinct(values).T - centre) / (radius or 1.0)
        if np.linalg.matrix_rank(points - points.mean(axis=0), 1e-9 * np.sqrt(len(points))) < len(variables):
            raise ValueError(
                f"The points of {names[0]} lie on one line or plane, so they show no surface. Smooth fewer variables."
            )
        knots = _knots(points, _KNOTS_EACH * size)
        loadings = _smoothest(knots, size - 1 - len(variables))
        ends = tuple((float(x.min()), float(x.max())) for x in values)
        trends = np.zeros((1 + len(variables), loadings.shape[1]))
        plate = cls(*names, variables, ends, centre, radius, knots, loadings, trends)
        if not plate.penalised_count:
            return plate
        trends, scale = trends_and_scale(mean_products(plate._with_constant, values, weights), len(trends))
        return replace(plate, loadings=loadings / scale, trends=trends)

    @property
    def free_parts(self) -> list[str]:
        return list(self.variables)

    @property
    def penalised_count(self) -> int:
        return int(self.loadings.shape[1])

    @property
    def ranges(self) -> list[tuple[float, float]]:
        return list(self.ends)

    def _with_constant(self, *values: Array) -> Array:
        points = (np.column_stack(values) - self.centre) / self.radius
        points[np.isinf(points)] = np.nan
        bent = np.empty((len(points), self.penalised_count))
        for start in range(0, len(points), _CHUNK):
            bent[start : start + _CHUNK] = _radial(points[start : start + _CHUNK], self.knots) @ self.loadings
        plane = np.vstack([np.ones(len(points)), points.T])
        return np.vstack([plane, bent.T - self.trends.T @ plane])

    def design(self, *values: Array) -> Array:
        return self._with_constant(*values)[1:]


def _radial(points: Array, knots: Array) -> Array:
    """η, up to a factor: points × knots."""
    squares = cdist(points, knots, "sqeuclidean")
    if points.shape[1] == 3:
        return -np.sqrt(squares)
    squares += 1e-300
    return squares * np.log(squares)


def _distinct(values: Array) -> Array:
    ordered = values[:, np.lexsort(values)]
    return ordered[:, np.r_[True, np.diff(ordered).any(axis=0)]]


def _knots(points: Array, count: int) -> Array:
    """About `count` of some distinct points, evenly through the order of their distances from the centre.

    Points at the same distance, as on a grid, are taken or left together, or else a rotation could choose others.
    """
    if len(points) <= 2 * count:
        return points
    distances = np.linalg.norm(points, axis=1)
    order = np.argsort(distances, kind="stable")
    rings = np.cumsum(np.r_[False, np.diff(distances[order]) > _TIE / len(points) ** 0.5])
    wanted = max(round(count * (rings[-1] + 1) / len(points)), 2)
    chosen = order[np.isin(rings, np.linspace(0, rings[-1], wanted).round())]
    return points[chosen[:: max(chosen.size // (2 * count), 1)]]  # they are too many if most lie on one circle


def _smoothest(knots: Array, count: int) -> Array:
    """The δ of so many surfaces of unit roughness, the largest first; and of any that tie with the last."""
    allowed = linalg.null_space(np.c_[np.ones(len(knots)), knots].T)
    values, vectors = np.linalg.eigh(allowed.T @ _radial(knots, knots) @ allowed)
    if not values.size:
        return allowed
    least = max(values[-min(count, values.size)] * (1 - _TIE), _FLAT * values[-1])
    return (allowed @ vectors[:, values >= least] / np.sqrt(values[values >= least]))[:, ::-1]
