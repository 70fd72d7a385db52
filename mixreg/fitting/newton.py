"""Louis's acceleration: a Newton step on the observed information, kept within reason."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..families.base import Limit
from ..special.types import Array
from .problem import Problem
from .stretch import Stretch
from .sweep import Sums

_STRIDE = 3.0  # the longest step in the unitless predictors, in RMS
_NEAREST = 0.97  # the largest share of the way to a limit that one step goes
_FARTHEST = -9.0  # and a step away multiplies the distance to the limit by 10 at most


class Step(NamedTuple):
    """A proposed move."""

    delta: Array
    #: The Newton decrement: twice the rise that the move should bring.
    gain: float
    #: For coordinates measured by their distance to a limit, that limit.
    warped: dict[int, Limit]
    #: The limits at which the quadratic model puts the maximum.
    aims: frozenset[Limit]
    #: A move along which the likelihood curves upwards, if there is one.
    upward: Array | None
    stretch: Stretch | None
    #: Coordinates that are large, and so move by a factor.
    grown: list[int]

    def taken(self, theta: Array, fraction: float) -> Array:
        """The point `fraction` of the way along."""
        delta = fraction * self.delta
        for place, limit in self.warped.items():
            delta[place] = -limit.side * np.log1p(-limit.side * delta[place])
        for place in self.grown:
            delta[place] = theta[place] * np.expm1(delta[place] / theta[place])
        return theta + delta if self.stretch is None else self.stretch.moved(theta, delta)


def _warped(problem: Problem, theta: Array) -> dict[int, Limit]:
    """The shapes to move in ε = exp(-side·predictor), such as 1/α, rather than in the predictor.

    The likelihood is nearly quadratic in ε, the ridge between α and λ is straight in it, and a limit is
    the finite point ε = 0. In the predictor, Newton's method would creep one unit an iteration.
    """
    warped = {}
    for j, place in problem.lone_shapes.items():
        limits = [limit for limit in problem.limit_problems if problem.family.index[limit.shape] == j]
        for limit in limits:
            if limit.smooth and (len(limits) == 1 or limit.side * theta[place] > 0):
                warped[place] = limit
    return warped


def scaled_spectrum(information: Array) -> tuple[Array, Array, Array]:
    """Eigenvalues and vectors of a matrix scaled to a unit diagonal, and that scale."""
    scale = np.sqrt(np.abs(information.diagonal()))
    scale[scale < 1e-150] = 1.0
    values, vectors = np.linalg.eigh(information / scale / scale[:, None])
    return values, vectors, scale


def newton_step(problem: Problem, theta: Array, sums: Sums) -> Step:
    """The step from `theta`, where the likelihood has `sums`."""
    free, warped = problem.free, _warped(problem, theta)
    information = -sums.hessian
    stretch = Stretch.at(problem, theta)
    if stretch is not None:
        information += stretch.curvature(theta, sums.score)
        warped = {}  # the ridge is straight in the predictors themselves
    for place, limit in warped.items():
        information[place, place] -= limit.side * sums.score[place]
    parameters = problem.family.parameters
    grown = [place for j, place in problem.lone_shapes.items() if parameters[j].grows and abs(theta[place]) > 10]
    for place in grown:
        information[place, place] -= sums.score[place] / theta[place]
    values, vectors, scale = scaled_spectrum(free.T @ information @ free)
    moves = free / scale  # work in these columns, in which the information has a unit diagonal
    score = sums.score @ moves
    # Away from a maximum, turning negative eigenvalues over keeps the step uphill.
    sizes = np.maximum(np.abs(values), 1e-13)
    step = vectors @ (score @ vectors / sizes)

    capped = problem.unitless.astype(float)  # how much a step of 1 in each coordinate counts towards the stride
    capped[list(warped)] = 0.0
    for parameter, part in zip(parameters, problem.slices, strict=True):
        if parameter.grows:
            capped[part] = _STRIDE / (1 + np.linalg.norm(theta[part]))
    delta = moves @ step
    aims = frozenset(limit for place, limit in warped.items() if limit.side * delta[place] >= 1)
    if _length(delta, capped) > _STRIDE or _overshoot(delta, warped) > 1:
        step = _restrained((vectors * sizes) @ vectors.T, score, moves, capped, warped)
        delta = moves @ step
    upward = moves @ vectors[:, 0] if len(values) and values[0] < -1e-6 else None
    return Step(delta, float(score @ step), warped, aims, upward, stretch, grown)


def _length(delta: Array, capped: Array) -> float:
    part = delta * capped
    return float(np.sqrt(part @ part))


def _overshoot(delta: Array, warped: dict[int, Limit]) -> float:
    shares = [limit.side * delta[place] for place, limit in warped.items()]
    return max((max(share / _NEAREST, share / _FARTHEST) for share in shares), default=0.0)


def _restrained(information: Array, score: Array, moves: Array, capped: Array, warped: dict[int, Limit]) -> Array:
    """The step with the capped coordinates damped, and the warped ones held at their bounds."""
    damper = moves.T * capped**2 @ moves
    columns = {place: int(np.argmax(moves[place])) for place in warped}
    held: dict[int, float] = {}
    damping, fallback = 0.0, None
    for _ in range(30):
        matrix, target = information + damping * damper, score.copy()
        for column, value in held.items():
            matrix[column], target[column] = 0.0, value
            matrix[column, column] = 1.0
        step = np.linalg.solve(matrix, target)
        delta = moves @ step
        length, overshoot = _length(delta, capped), _overshoot(delta, warped)
        inside = step / max(1.0, overshoot, length / _STRIDE)
        if not held:
            fallback = inside
        if overshoot > 1 + 1e-9:
            place = max(warped, key=lambda place: _overshoot(delta, {place: warped[place]}))
            held[columns[place]] = step[columns[place]] / overshoot
        elif length > 1.1 * _STRIDE:
            damping = max(3 * damping, abs(float(score @ step)) / length**2 * (length / _STRIDE - 1) / 4)
        else:
            break
    return inside if fallback is None or score @ inside >= score @ fallback else fallback
