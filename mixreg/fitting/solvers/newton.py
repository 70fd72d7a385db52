"""Louis's acceleration: a Newton step on the observed information, kept within reason.

With score g and observed information I, the step is δ = I⁻¹g. Four things change it.

1. Some coordinates move along a curve, on which the likelihood is nearer to quadratic than along a line. For a curve
   θ(δ) with θ'(0) = 1, the score stays g and the information becomes I - g·θ''(0). The curves are

       θ + δ  →  θ - s·log(1 - s·δ)    for a shape with a limit at s·∞, which then lies at δ = s
       θ + δ  →  θ·exp(δ/θ)            for a large shape that matters by its order of magnitude

   and the one in `scale_ridge.py`.
2. Negative eigenvalues of I are turned over, which keeps the step uphill away from a maximum.
3. A step that is too long is damped, and one that would pass a limit stops short of it.
4. It heeds the bounds of monotone curves, and a lasso (`kinks.py`).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...families.base import Limit
from ...linalg.arrow import Arrow
from ...linalg.design import Matrix
from ...special.types import Array
from ..problems.problem import Problem
from ..sweeps.sweep import Sums
from .kinks import Kinks
from .scale_ridge import ScaleRidge

_STRIDE = 3.0  # the longest step in the unitless predictors, in RMS
_LONGEST_TURN = 0.7  # of the angle of a series, whose range is π
_NEAREST = 0.97  # the largest share of the way to a limit that one step goes
_FARTHEST = -9.0  # and a step away multiplies the distance to the limit by 10 at most
_FAR_SIDE = -3.0  # a predictor this far from a limit is on its way elsewhere
_LARGE = 10.0  # the size from which a shape that `grows` moves by a factor
LEAST_EIGENVALUE = 1e-13  # of the scaled information: a flatter direction is taken to have this one
_SADDLE_EIGENVALUE = -1e-6  # below this, the likelihood curves upwards
_RESTRAINTS = 30  # rounds of damping and holding, at most


class Step(NamedTuple):
    """A proposed move."""

    delta: Array
    #: The Newton decrement: twice the rise that the move should bring.
    decrement: float
    #: The limits at which the quadratic model puts the maximum.
    aims: frozenset[Limit]
    #: A move along which the likelihood curves upwards, if there is one.
    upward: Array | None
    path: StepPath

    def taken(self, theta: Array, fraction: float) -> Array:
        """The point `fraction` of the way along."""
        return self.path.moved(theta, fraction * self.delta)


class StepPath(NamedTuple):
    """The coordinates that do not move in a straight line."""

    #: Those that move in their distance to a limit, each with that limit.
    by_distance: dict[int, Limit]
    #: Those that are large, and so move by a factor.
    by_factor: list[int]
    ridge: ScaleRidge | None

    def information(self, theta: Array, sums: Sums) -> Matrix:
        """The information along the curves."""
        bends = np.zeros(theta.size)
        for index, limit in self.by_distance.items():
            bends[index] -= limit.side * sums.score[index]
        for index in self.by_factor:
            bends[index] -= sums.score[index] / theta[index]
        diagonal = np.diag(bends) if isinstance(sums.hessian, np.ndarray) else sparse.diags_array(bends)
        information = diagonal - sums.hessian
        return information if self.ridge is None else information + self.ridge.curvature(theta, sums.score)

    def moved(self, theta: Array, tangent: Array) -> Array:
        """The point that a move along `tangent` reaches."""
        delta = tangent.copy()
        for index, limit in self.by_distance.items():
            delta[index] = -limit.side * np.log1p(-limit.side * delta[index])
        for index in self.by_factor:
            delta[index] = theta[index] * np.expm1(delta[index] / theta[index])
        return theta + delta if self.ridge is None else self.ridge.moved(theta, delta)


def _curves(problem: Problem, theta: Array) -> StepPath:
    ridge, parameters = ScaleRidge.at(problem, theta), problem.family.parameters
    by_distance = _limits_ahead(problem, theta) if ridge is None else {}  # that ridge is straight in the predictors
    by_factor = [
        index for j, index in problem.scalar_shapes.items() if parameters[j].grows and abs(theta[index]) > _LARGE
    ]
    return StepPath(by_distance, by_factor, ridge)


def _limits_ahead(problem: Problem, theta: Array) -> dict[int, Limit]:
    """The shapes to move in ε = exp(-side·predictor), such as 1/α, rather than in the predictor.

    The likelihood is nearly quadratic in ε, the ridge between α and λ is straight in it, and a limit is
    the finite point ε = 0. In the predictor, Newton's method would creep one unit an iteration.
    """
    ahead = {}
    for j, index in problem.scalar_shapes.items():
        limits = [limit for limit in problem.limit_problems if problem.family.index[limit.shape] == j]
        for limit in limits:
            if limit.smooth and limit.side * theta[index] > (_FAR_SIDE if len(limits) == 1 else 0):
                ahead[index] = limit
    return ahead


class _TrustRegion(NamedTuple):
    """The moves that are short enough to trust."""

    #: How much a step of 1 in each coordinate counts towards the stride.
    weights: Array
    by_distance: dict[int, Limit]

    def length(self, delta: Array) -> float:
        part = delta * self.weights
        return float(np.sqrt(part @ part))

    def overshoots(self, delta: Array) -> dict[int, float]:
        """Each move towards or away from a limit, as a multiple of the longest one allowed."""
        multiples = {}
        for index, limit in self.by_distance.items():
            share = limit.side * delta[index]
            multiples[index] = max(share / _NEAREST, share / _FARTHEST)
        return multiples

    def contains(self, delta: Array) -> bool:
        return not (self.length(delta) > _STRIDE or max(self.overshoots(delta).values(), default=0.0) > 1)


def _trust_region(problem: Problem, theta: Array, by_distance: dict[int, Limit]) -> _TrustRegion:
    weights = problem.unitless.astype(float)
    weights[list(by_distance)] = 0.0
    for j, part in enumerate(problem.slices):
        if problem.family.parameters[j].grows:
            weights[part] = _STRIDE / (1 + np.linalg.norm(theta[part]))
        elif not problem.bases[j].implicit:  # a predictor that separates the rows may double
            weights[part] /= max(1.0, np.linalg.norm(problem.slopes(theta, j)[part]) / _STRIDE)
    for j in problem.shifted:
        of_effects = problem.is_spread & (problem.owners == j)
        if (spread := np.linalg.norm(theta[of_effects])) > 0:  # a predictor's random effects may treble
            weights[of_effects] = _STRIDE / (2 * spread)
    weights[problem.is_effect & ~problem.is_spread] = _STRIDE / _LONGEST_TURN
    return _TrustRegion(weights, by_distance)


def scaled_spectrum(information: Array) -> tuple[Array, Array, Array]:
    """Eigenvalues and vectors of a matrix scaled to a unit diagonal, and that scale."""
    scale = np.sqrt(np.abs(information.diagonal()))
    scale[scale < 1e-150] = 1.0
    values, vectors = np.linalg.eigh(information / scale / scale[:, None])
    return values, vectors, scale


def step_space(problem: Problem, information: Matrix, score: Array) -> tuple[Array, Array]:
    """Columns that span the allowed step I⁻¹g, and I in those columns. For a sparse problem they are few."""
    if not problem.is_sparse or problem.net is not None:
        return problem.free, problem.free.T @ information @ problem.free
    allowed = problem.moves.T @ information @ problem.moves
    space, within = Arrow.of(allowed, problem.disjoint_moves).solution_space(score @ problem.moves)
    return problem.moves @ space, within


def newton_step(problem: Problem, theta: Array, sums: Sums) -> Step:
    """The step from `theta`, where the likelihood has `sums`."""
    path = _curves(problem, theta)
    free, information = step_space(problem, path.information(theta, sums), sums.score)
    step, face = _step_among(free, information, problem, theta, sums, path)
    if face is None:
        return step
    return _step_among(free @ face, face.T @ information @ face, problem, theta, sums, path)[0]


def _step_among(
    free: Array, information: Array, problem: Problem, theta: Array, sums: Sums, path: StepPath
) -> tuple[Step, Array | None]:
    """The step in the columns `free`; and any combinations of them in which to take it again.

    Across a kink the score is not 0, so the likelihood can curve upwards there even at the maximum. To turn that over
    would spoil the step along the kink.
    """
    values, vectors, scale = scaled_spectrum(information)
    moves = free / scale  # work in these columns, in which the information has a unit diagonal
    score, kinks = sums.score @ moves, Kinks.at(problem, theta, moves)
    sizes = np.maximum(np.abs(values), LEAST_EIGENVALUE)
    positive = (vectors * sizes) @ vectors.T
    step = vectors @ (score @ vectors / sizes) if kinks is None else kinks.best_step(positive, score, {})
    delta = moves @ step
    aims = frozenset(limit for index, limit in path.by_distance.items() if limit.side * delta[index] >= 1)
    upward = moves @ vectors[:, 0] if len(values) and values[0] < _SADDLE_EIGENVALUE else None
    face = None if kinks is None or upward is None else kinks.face(step) / scale[:, None]

    region = _trust_region(problem, theta, path.by_distance)
    if not region.contains(delta):
        step = _restrained(positive, score, moves, region, kinks)
    delta = moves @ step if kinks is None else kinks.delta(step)
    return Step(delta=delta, decrement=_gain(score, step, kinks), aims=aims, upward=upward, path=path), face


def _gain(score: Array, step: Array, kinks: Kinks | None) -> float:
    """The rise that a step would bring if the likelihood were straight."""
    return float(score @ step) if kinks is None else max(float(score @ step) - kinks.cost_of(step), 0.0)


def _restrained(information: Array, score: Array, moves: Array, region: _TrustRegion, kinks: Kinks | None) -> Array:
    """A step inside `region`, in the columns of `moves`.

    It solves (I + μ·D)·step = g, where step'·D·step is the squared length, as in Levenberg and Marquardt's method.
    Each round either holds the coordinate that overshoots most at its bound, or raises μ. Holding can lose more than
    simply shrinking the step, so the better of the two is taken.
    """
    damper = moves.T * region.weights**2 @ moves
    damping = 0.0
    held: dict[int, float] = {}
    solve = _solve_holding if kinks is None else kinks.best_step
    for _ in range(_RESTRAINTS):
        step = solve(information + damping * damper, score, held)
        delta = moves @ step
        length, overshoots = region.length(delta), region.overshoots(delta)
        overshoot = max(overshoots.values(), default=0.0)
        shrunk = step / max(1.0, overshoot, length / _STRIDE)
        if not held:
            without_holding = shrunk
        if overshoot > 1 + 1e-9:
            worst = max(overshoots, key=lambda index: overshoots[index])
            column = int(np.argmax(moves[worst]))
            held[column] = step[column] / overshoot
        elif length > 1.1 * _STRIDE:
            damping = max(3 * damping, abs(_gain(score, step, kinks)) / length**2 * (length / _STRIDE - 1) / 4)
        else:
            break
    return shrunk if _gain(score, shrunk, kinks) >= _gain(score, without_holding, kinks) else without_holding


def _solve_holding(matrix: Array, target: Array, held: dict[int, float]) -> Array:
    """Solve ``matrix @ x = target``, with some of the equations replaced by ``x[column] = value``."""
    matrix, target = matrix.copy(), target.copy()
    for column, value in held.items():
        matrix[column] = 0.0
        matrix[column, column] = 1.0
        target[column] = value
    return np.linalg.solve(matrix, target)
