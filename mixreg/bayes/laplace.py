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
_FULL_SPREAD_FROM = 3  # the round from which draws have their whole spread; earlier ones feel the way out
_BOUND_SLACK = 3.0  # a round whose lower bound is this far below the best one's is not kept


class Normal(NamedTuple):
    """mean + root·ε for standard normal ε, with the inverse of `root` and the log of its determinant."""

    mean: Array
    root: Array
    inverse: Array
    log_volume: float


class _Quadratic:
    """A log-likelihood linear·x - x'·information·x/2, and the posterior that it gives with the blocks' priors."""

    def __init__(self, exact: Exact, information: Array, linear: Array) -> None:
        self.exact, self.information, self.linear = exact, information, linear
        #: `normal`, for standard deviations that recur.
        self.remembered = lru_cache(max(16, 20_000_000 // linear.size**2))(self.normal)

    def normal(self, log_sds: tuple[float, ...]) -> Normal:
        """The posterior, given the logs of the blocks' standard deviations."""
        inverse = np.linalg.cholesky(self.information + np.diag(self.exact.precisions(np.array(log_sds)))).T
        root = linalg.solve_triangular(inverse, np.eye(len(inverse)))
        return Normal(root @ (self.linear @ root), root, inverse, -np.log(inverse.diagonal()).sum())

    def _cost(self, log_sds: Array, k: int, value: float) -> float:
        """Minus the log of the marginal density of the standard deviations, with the k-th one's log at `value`."""
        log_sds = np.where(np.arange(log_sds.size) == k, value, log_sds)
        law = self.normal(tuple(log_sds))
        return -float(0.5 * self.linear @ law.mean + law.log_volume + self.exact.penalty(0 * law.mean, log_sds))

    def likelier(self, log_sds: Array) -> Array:
        """The logs of the standard deviations, each moved in turn some way towards its marginal mode."""
        log_sds = log_sds.copy()
        for k in range(log_sds.size):
            cost, bounds = partial(self._cost, log_sds, k), log_sds[k] + np.array([-0.7, 0.7])
            log_sds[k] = optimize.minimize_scalar(cost, bounds=bounds, options={"xatol": 0.02}).x
        return log_sds

    def widths(self, log_sds: Array) -> Array:
        """To the left and to the right of each, half the distance at which the marginal log-density has fallen by 2."""
        return np.array([[self._reach(log_sds, k, side) / 2 for k in range(log_sds.size)] for side in (-1, 1)])

    def _reach(self, log_sds: Array, k: int, side: int) -> float:
        enough = self._cost(log_sds, k, log_sds[k]) + 2
        for distance in 0.03 * 1.4 ** np.arange(17):
            if self._cost(log_sds, k, log_sds[k] + side * distance) > enough:
                break
        return distance


class _State(NamedTuple):
    """All that a round of adaptation changes."""

    quadratic: _Quadratic
    #: The centre of the marginal law of the blocks' log standard deviations, and its left and right widths.
    log_sds: Array
    widths: Array
    #: The highest unpenalised log-density among the means so far.
    highest: float


class Laplace:
    """The posterior with its likelihood taken as quadratic: normal given the blocks' standard deviations.

    The quadratic has the slope and curvature of the likelihood on average over this law itself. Those at the mode
    would do for many rows, but with a sharp slant they rest on the few rows near the edge.
    """

    def __init__(self, exact: Exact, graph: Graph, rng: np.random.Generator) -> None:
        self.exact = exact
        self._gram = exact.data.design.T * exact.data.weights @ exact.data.design
        variance, slant, nu = (node.q.masses @ node.q.x for node in (graph.variance, graph.slant, graph.nu))
        start = exact.point(graph.theta.q.mean, np.sqrt(variance), slant, nu)[None]
        log_sds = np.array([-0.5 * np.log(node.q.moments[2]) for node in graph.penalties])
        flat = _Quadratic(exact, np.zeros((start.size, start.size)), np.zeros(start.size))
        self._state = _State(flat, log_sds, np.ones((2, log_sds.size)), exact.unpenalised(start)[0])
        self.adapt(start, 1.0)
        self._adapt_to_own_draws(rng)

    @property
    def log_sds(self) -> Array:
        """The likeliest logs of the blocks' standard deviations."""
        return self._state.log_sds

    def _adapt_to_own_draws(self, rng: np.random.Generator) -> None:
        """Draw and adapt in rounds, and keep the last state whose lower bound is near the best.

        With many coefficients the rounds can drift towards an overfitted corner, and their lower bound then falls.
        """
        best, kept = -np.inf, self._state
        for done in range(_ROUNDS + 1):
            points, log_sds = self._draw_pairs(rng, spread=min(1.0, (1 + done) / (1 + _FULL_SPREAD_FROM)))
            if done >= _FULL_SPREAD_FROM:
                bound = self._lower_bound(points, log_sds)
                if bound > best - _BOUND_SLACK:
                    kept = self._state
                best = max(best, bound)
            if done < _ROUNDS:
                self.adapt(points, 0.5 if done < 8 else 0.3)
        self._state = kept

    def _draw_pairs(self, rng: np.random.Generator, spread: float) -> tuple[Array, Array]:
        """Points followed by their mirror images about the mean, and the log standard deviations of each pair."""
        pairs = int(np.clip(_CELLS // (2 * self.exact.data.y.size), 1, 50))
        left, right = self._state.widths
        log_sds = np.clip(self.draw_log_sds(rng, pairs), self.log_sds - 2 * left, self.log_sds + 2 * right)
        laws = [self.given(one) for one in log_sds]
        means = np.array([law.mean for law in laws])
        moves = np.array([spread * law.root @ rng.standard_normal(law.mean.size) for law in laws])
        return np.vstack([means + moves, means - moves]), log_sds

    def _lower_bound(self, points: Array, log_sds: Array) -> float:
        """The mean log posterior of `_draw_pairs` plus the entropy of this law, up to a constant."""
        heights = self.exact.unpenalised(points) + self.exact.penalty(points, np.tile(log_sds, (2, 1)))
        log_volume = np.mean([self.given(one).log_volume for one in log_sds])
        return np.mean(heights) + log_volume + np.log(self._state.widths.sum(axis=0)).sum()

    def adapt(self, points: Array, share: float) -> None:
        """Move the quadratic by this share of the way to the one that these points give."""
        old, highest = self._state.quadratic, self._state.highest
        heights = self.exact.unpenalised(points)
        points = points[heights >= min(highest - 10 * points.shape[1], heights.max())]  # wild ones swamp a mean
        gradient, seen = self.exact.quadratic(points)
        if not np.isfinite(gradient.sum() + seen.sum()):
            return
        centre, precisions = points.mean(axis=0), self.exact.precisions(self.log_sds)
        seen = self._made_definite(seen, log_scale=centre[-3])
        information = old.information + share * (seen - old.information)
        penalised = information + np.diag(precisions)

        here = old.normal(tuple(self.log_sds)).mean if old.linear.any() else centre
        step = share * np.linalg.solve(penalised, gradient + seen @ (centre - here) - precisions * here)
        mean, height = self._step_within_bulk(here, step)

        quadratic = _Quadratic(self.exact, information, penalised @ mean)
        log_sds = quadratic.likelier(self.log_sds)
        self._state = _State(quadratic, log_sds, quadratic.widths(log_sds), max(highest, height))

    def _made_definite(self, information: Array, log_scale: float) -> Array:
        """The information with its eigenvalues made positive, and a little more: flat here is not boundless."""
        values, vectors = np.linalg.eigh(information)
        positive = vectors * np.maximum(np.abs(values), 1e-6) @ vectors.T
        return positive + linalg.block_diag(0.05 * np.exp(-2 * log_scale) * self._gram, 0.5 * np.eye(3))

    def _step_within_bulk(self, here: Array, step: Array) -> tuple[Array, float]:
        """Wild draws can give a wild step. Halve it until it ends near the best point's height, and give its own."""
        step = step / max(1.0, 2 * np.abs(step[-3:]).max())
        for fraction in (*0.5 ** np.arange(8), 0.0):
            trial = here + fraction * step
            height = self.exact.unpenalised(trial[None])[0]
            if height > self._state.highest - 2 * trial.size:
                break
        return trial, height

    def given(self, log_sds: Array) -> Normal:
        """The normal law at these standard deviations, rounded so that its factors can be reused."""
        return self._state.quadratic.remembered(tuple(np.round(np.clip(log_sds, -20, 20) * 20) / 20))

    def draw_log_sds(self, rng: np.random.Generator, size: int) -> Array:
        """Draws from independent two-piece t laws, which follow the marginal's skew."""
        shape = size, self.log_sds.size
        left, right = self._state.widths
        goes_left = rng.random(shape) < left / (left + right)
        return self.log_sds + np.abs(rng.standard_t(4, shape)) * np.where(goes_left, -left, right)

    def log_sd_density(self, log_sds: Array) -> Array:
        """The log-density of `draw_log_sds`, up to a constant."""
        gaps = log_sds - self.log_sds
        return -2.5 * np.log1p((gaps / np.where(gaps < 0, *self._state.widths)) ** 2 / 4).sum(axis=-1)
