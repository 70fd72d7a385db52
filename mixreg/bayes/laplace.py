"""A normal law near the exact posterior, which guides both the refinement and the sampler."""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from ..special.types import Array
from .exact import Exact
from .vmp import Graph

_ROUNDS = 12
_CELLS = 30_000  # points × rows in a round


class Normal(NamedTuple):
    """mean + root·ε for standard normal ε, with the inverse of `root` and the log of its determinant."""

    mean: Array
    root: Array
    inverse: Array
    log_volume: float


class Laplace:
    """The posterior with its likelihood taken as quadratic: normal given the blocks' standard deviations.

    The quadratic has the slope and curvature of the likelihood on average over this law itself. Those at the mode
    would do for many rows, but with a sharp slant they rest on the few rows near the edge.
    """

    def __init__(self, exact: Exact, graph: Graph, rng: np.random.Generator) -> None:
        variance, slant, nu = (node.q.masses @ node.q.x for node in (graph.variance, graph.slant, graph.nu))
        self.exact, self.log_sds = exact, np.array([-0.5 * np.log(node.q.moments[2]) for node in graph.penalties])
        self._information, self._linear = np.zeros((exact.data.size + 3,) * 2), np.zeros(exact.data.size + 3)
        self._gram = exact.data.design.T * exact.data.weights @ exact.data.design
        start = exact.point(graph.theta.q.mean, np.sqrt(variance), slant, nu)[None]
        self._highest = exact.unpenalised(start)[0]
        self.adapt(start, 1.0)
        pairs = int(np.clip(_CELLS // (2 * exact.data.y.size), 1, 50))
        best, kept = -np.inf, dict(vars(self))
        for done in range(_ROUNDS + 1):
            log_sds = np.clip(self.draw_log_sds(rng, pairs), *(self.log_sds + self._widths * [[-2], [2]]))
            laws, size = [*map(self.given, log_sds)], min(1.0, 0.25 * (1 + done))  # feel the way out from the start
            moves = [size * law.root @ rng.standard_normal(law.mean.size) for law in laws]
            points = np.array(
                [law.mean + side * move for side in (1, -1) for law, move in zip(laws, moves, strict=True)]
            )
            if size == 1:
                # With many coefficients the rounds can drift towards an overfitted corner, and their lower bound falls.
                heights = exact.unpenalised(points) + exact.penalty(points, np.tile(log_sds, (2, 1)))
                bound = np.mean(heights) + np.mean([law.log_volume for law in laws]) + np.log(self._widths.sum(0)).sum()
                kept, best = dict(vars(self)) if bound > best - 3 else kept, max(best, bound)
            if done < _ROUNDS:
                self.adapt(points, 0.5 if done < 8 else 0.3)
        vars(self).update(kept)

    def adapt(self, points: Array, share: float) -> None:
        """Move the quadratic by this share of the way to the one that these points give."""
        heights = self.exact.unpenalised(points)
        points = points[heights >= min(self._highest - 10 * points.shape[1], heights.max())]  # wild ones swamp a mean
        gradient, information = self.exact.quadratic(points)
        if not np.isfinite(gradient.sum() + information.sum()):
            return
        centre, precisions = points.mean(axis=0), self.exact.precisions(self.log_sds)
        values, vectors = np.linalg.eigh(information)
        information = vectors * np.maximum(np.abs(values), 1e-6) @ vectors.T
        # A direction that is flat here is not a boundless one.
        information += linalg.block_diag(0.05 * np.exp(-2 * centre[-3]) * self._gram, 0.5 * np.eye(3))
        here = self._normal(tuple(self.log_sds)).mean if self._linear.any() else centre
        self._information = self._information + share * (information - self._information)
        self.log_sds = self.log_sds.copy()
        blend = self._information + np.diag(precisions)
        step = share * np.linalg.solve(blend, gradient + information @ (centre - here) - precisions * here)
        # Wild draws can give a wild step. A mean belongs in the bulk, not far below the best point seen.
        trials = here + np.r_[0.5 ** np.arange(8), 0][:, None] * step / max(1.0, 2 * np.abs(step[-3:]).max())
        for trial in trials:
            height = self.exact.unpenalised(trial[None])[0]
            if height > self._highest - 2 * trial.size:
                break
        self._linear, self._highest = blend @ trial, max(self._highest, height)
        for k in range(self.log_sds.size):
            bounds = self.log_sds[k] + np.array([-0.7, 0.7])
            self.log_sds[k] = optimize.minimize_scalar(partial(self._cost, k), bounds=bounds, options={"xatol": 0.02}).x
        self._widths = np.array([[self._width(k, side) for k in range(self.log_sds.size)] for side in (-1, 1)])
        self._remembered = lru_cache(max(16, 20_000_000 // centre.size**2))(self._normal)

    def _normal(self, log_sds: tuple[float, ...]) -> Normal:
        inverse = np.linalg.cholesky(self._information + np.diag(self.exact.precisions(np.array(log_sds)))).T
        root = linalg.solve_triangular(inverse, np.eye(len(inverse)))
        return Normal(root @ (self._linear @ root), root, inverse, -np.log(inverse.diagonal()).sum())

    def given(self, log_sds: Array) -> Normal:
        """The normal law at these standard deviations, rounded so that its factors can be reused."""
        return self._remembered(tuple(np.round(np.clip(log_sds, -20, 20) * 20) / 20))

    def _cost(self, k: int, value: float) -> float:
        """Minus the log of the marginal density of the standard deviations, as one of them varies."""
        log_sds = np.where(np.arange(self.log_sds.size) == k, value, self.log_sds)
        law = self._normal(tuple(log_sds))
        return -float(0.5 * self._linear @ law.mean + law.log_volume + self.exact.penalty(0 * law.mean, log_sds))

    def _width(self, k: int, side: int) -> float:
        """Half the distance at which the marginal log-density has fallen by 2."""
        floor, distances = self._cost(k, self.log_sds[k]) + 2, 0.03 * 1.4 ** np.arange(17)
        return next((x for x in distances if self._cost(k, self.log_sds[k] + side * x) > floor), distances[-1]) / 2

    def draw_log_sds(self, rng: np.random.Generator, size: int) -> Array:
        """Draws from independent two-piece t laws, which follow the marginal's skew."""
        shape = size, self.log_sds.size
        left = rng.random(shape) < self._widths[0] / self._widths.sum(axis=0)
        return self.log_sds + np.abs(rng.standard_t(4, shape)) * np.where(left, -self._widths[0], self._widths[1])

    def log_sd_density(self, log_sds: Array) -> Array:
        """The log-density of `draw_log_sds`, up to a constant."""
        gaps = log_sds - self.log_sds
        return -2.5 * np.log1p((gaps / np.where(gaps < 0, *self._widths)) ** 2 / 4).sum(axis=-1)
