"""The likelihood of one scalar random effect by quadrature, with its score and Louis's information.

Write η = Xβ + σzu for the predictor that has the effect, so that σ is the coefficient of a covariate zu. Let S
and C be a group's score and Hessian given u, and E the mean over its nodes, each weighted by its share of the
likelihood. Fisher's and Louis's identities are

    score = E[S],    Hessian = E[C] + Cov[S].

In a large group those two terms nearly cancel. But the integral is the same if u moves with θ at any rate c. With f the
log of the integrand, b = E[∂S/∂u] and a = E[f''], the rate c = -b/a keeps the nodes on the peak, and gives

    score = E[S + c·f'],    Hessian = E[C] - b·b'/a + Cov[S + c·f'].
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...linalg.design import dense, summed
from ...linalg.threads import ordered_map
from ...special.panels import Panels, log_totals
from ...special.types import Array
from ..problems.problem import Problem
from ..problems.rows import BLOCK_ROWS, Block, quietly
from ..sweeps.sweep import Sums, Sweep
from .nodes import Integrand, Modes, Rules, adaptive_rules, find_modes, fixed_rules
from .objective import Conditional, Objective
from .precision import Layout, Precision
from .shifting import Shifting, sweep_at

_PASSES = 40  # over the rows, in one evaluation
_SAME = 1e-4  # standard errors between two points that share their nodes
_MOST_SCORES = 2_000_000  # groups × parameters in a piece


@dataclass
class _Piece:
    """Some whole groups, with their rows in order."""

    block: Block
    levels: Array
    sizes: Array
    #: Their modes at the last evaluation.
    guesses: Array | None = None


class _Nodes(NamedTuple):
    """A piece at one point, with the nodes of its groups."""

    block: Block
    integrand: Integrand
    modes: Modes
    rules: Rules

    def shares(self, rule: Panels) -> Array:
        """Each node's share of its group's likelihood."""
        totals = log_totals(rule.owners, rule.log_terms, self.integrand.sizes.size)
        return np.exp(rule.log_terms - totals[rule.owners])


class _Derivatives(NamedTuple):
    #: Groups × coefficients.
    scores: Array
    hessian: Array
    #: The derivative of each group's posterior mean of u: groups × coefficients.
    mode_slopes: Array


class _Evaluation(NamedTuple):
    """A point, its Hessian, and there each piece's nodes and modes' slopes in `theta`."""

    theta: Array
    hessian: Array
    nodes: list[_Nodes]
    mode_slopes: list[Array]

    def serves(self, theta: Array) -> bool:
        """Whether `theta` is no further off than a run's last step."""
        move = theta - self.theta
        return bool(abs(move @ self.hessian @ move) < _SAME**2 and abs(move[-1]) <= _SAME * abs(theta[-1]))


class Quadrature(Objective):
    """It remembers the last modes."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        block, self.effects = problem.rows.in_memory("A random effect"), problem.effects
        assert block.members is not None
        self._last: _Evaluation | None = None
        order = np.argsort(block.members[0], kind="stable")
        levels, sizes = np.unique(block.members[0], return_counts=True)
        ends = np.cumsum(sizes)
        numbers = np.maximum((ends - sizes) // (BLOCK_ROWS // 2), np.arange(sizes.size) * problem.size // _MOST_SCORES)
        self.groups, self.pieces = sizes.size, []
        for groups in np.split(np.arange(sizes.size), np.flatnonzero(np.diff(numbers)) + 1):
            rows = order[ends[groups[0]] - sizes[groups[0]] : ends[groups[-1]]]
            self.pieces.append(_Piece(block.take(rows), levels[groups], sizes[groups]))

    def _has_kinks(self, theta: Array) -> bool:
        """Whether the integrand is not smooth in u, as when the effect moves a cusp or an edge past the rows."""
        return self.problem.has_random_mean and self.problem.is_nonsmooth(theta)

    def _nodes(self, sweep: Sweep, is_nonsmooth: bool, is_exact: bool, piece: _Piece) -> _Nodes | None:
        block, predictors = sweep.prepare(piece.block)
        assert block.effect_design is not None
        loadings = sweep.coefficients[-1] * block.effect_design[0]
        integrand = Integrand(Shifting.of(sweep, block, predictors), loadings, piece.sizes, np.arange(block.y.size))
        modes = find_modes(integrand, piece.guesses)
        if modes is None:
            return None
        if self.effects.nodes is None:
            return _Nodes(block, integrand, modes, adaptive_rules(integrand, modes, is_nonsmooth, is_exact))
        return _Nodes(block, integrand, modes, fixed_rules(integrand, modes, self.effects.nodes))

    def _all_nodes(
        self, theta: Array, passes: int = _PASSES, is_exact: bool = True
    ) -> tuple[Sweep, list[_Nodes], float]:
        """The sweep, each piece's nodes, and the log-likelihood."""
        sweep = sweep_at(self.problem, theta, passes)
        task = partial(quietly, partial(self._nodes, sweep, self._has_kinks(theta), is_exact))
        found = [nodes for nodes in ordered_map(task, self.pieces) if nodes is not None]
        llf = sum(nodes.rules.log_likelihoods.sum() for nodes in found)
        return sweep, found, float(llf) if len(found) == len(self.pieces) and np.isfinite(llf) else -np.inf

    def _loglike(self, theta: Array) -> float:
        return self._all_nodes(theta, passes=0)[2]

    def _sums(self, theta: Array, floor: float, exact: bool) -> Sums:
        sweep, found, llf = self._all_nodes(theta, is_exact=exact)
        size = self.problem.size
        if not llf > floor:
            return self._value_alone(llf)
        self.error = sum(nodes.rules.error for nodes in found)
        for piece, nodes in zip(self.pieces, found, strict=True):
            piece.guesses = nodes.modes.locations
        score = np.zeros(size)
        hessian = np.zeros((size, size))
        products = np.zeros((size, size))
        mode_slopes = []
        for scores, own, mode_slope in ordered_map(partial(quietly, partial(self._derivatives, sweep, theta)), found):
            score += scores.sum(axis=0)
            hessian += own
            products += scores.T @ scores
            mode_slopes.append(mode_slope @ sweep.transform)
        # A cusp has curvature that no nodes can catch. Enough groups tell the information by their scores, and as the
        # likelihood is a function of σ², the rest of its curvature in σ is the score over σ.
        is_cusp = self.problem.family.traits.hard_edge is None and self._has_kinks(theta)
        is_awkward = 2 * sum(nodes.rules.awkward for nodes in found) > self.groups
        if is_cusp and is_awkward and self.has_many_groups and not exact:
            hessian = -products
            hessian[-1, -1] += min(score[-1] / sweep.coefficients[-1], 0.0)
        sums = sweep.in_theta(llf, score, hessian)
        self._last = _Evaluation(theta.copy(), sums.hessian, found, mode_slopes)
        return sums

    def _derivatives(self, sweep: Sweep, theta: Array, nodes: _Nodes) -> _Derivatives:
        """The nodes follow a smooth peak, or an edge of the support. They cannot follow the cusps of several rows."""
        has_edge = any(np.isinf(rule.log_terms).any() for rule in nodes.rules.parts)
        follow = has_edge or self.problem.family.traits.hard_edge is not None or not self._has_kinks(theta)
        return _derivatives(sweep, follow, nodes)

    @property
    def has_many_groups(self) -> bool:
        """Whether the spread of their scores can stand in for the information."""
        return self.groups > 3 * self.problem.size

    def _score_products(self, theta: Array) -> Array | None:
        if not self.has_many_groups:
            return None
        sweep, found, _ = self._all_nodes(theta)
        scores = np.vstack([self._derivatives(sweep, theta, nodes).scores for nodes in found]) @ sweep.transform
        return scores.T @ scores

    def conditional(self, theta: Array, root: Array) -> Conditional:
        """Each level's precision is the inverse of the mean square about its mode. One with no rows keeps its prior."""
        if self._last is None or not self._last.serves(theta):
            self._sums(theta, -np.inf, exact=False)
        assert self._last is not None
        before, _, found, mode_slopes = self._last
        self._last = None  # it holds a copy of the rows
        count = self.effects.count
        mode = np.zeros(count)
        mean_squares = np.ones(count)
        derivative = np.zeros((count, self.problem.size))
        all_modes = ordered_map(partial(quietly, _highest_modes), found)
        for piece, nodes, modes, mode_slope in zip(self.pieces, found, all_modes, mode_slopes, strict=True):
            squares = [(nodes.shares(x) * (x.nodes - modes[x.owners]) ** 2).sum(axis=0) for x in nodes.rules.parts]
            owners = np.concatenate([rule.owners for rule in nodes.rules.parts])
            mode[piece.levels] = modes + mode_slope @ (theta - before)
            mean_squares[piece.levels] = np.bincount(owners, np.concatenate(squares))
            derivative[piece.levels] = mode_slope
        pattern = Layout.of(self.effects, np.empty((1, 0), int)).pattern
        precision = Precision(pattern, 1 / mean_squares[:, None, None], np.empty((1, 0)), np.empty(0))
        return Conditional(mode, derivative, precision)

    def draw(self, theta: Array, rng: np.random.Generator) -> Array:
        """Each level's u, drawn from its nodes by their shares."""
        draws = np.zeros(self.effects.count)
        for piece, nodes in zip(self.pieces, self._all_nodes(theta)[1], strict=True):
            draws[piece.levels] = _best_nodes(
                nodes, [x.log_terms + rng.gumbel(size=x.nodes.shape) for x in nodes.rules.parts]
            )
        return draws


def _best_nodes(nodes: _Nodes, heights: list[Array]) -> Array:
    """Each group's node of the greatest height, given those of each part of the rules."""
    best = np.empty(nodes.integrand.sizes.size)
    for rule, height in zip(nodes.rules.parts, heights, strict=True):
        order = np.argsort(height.max(axis=0))
        best[rule.owners[order]] = rule.nodes[np.argmax(height, axis=0)[order], order]  # the last one written stays
    return best


def _highest_modes(nodes: _Nodes) -> Array:
    starts = _best_nodes(nodes, [nodes.integrand.take(rule.owners)(rule.nodes) for rule in nodes.rules.parts])
    modes = find_modes(nodes.integrand, starts, tolerance=1e-6)
    assert modes is not None
    return modes.locations


class _NodeScores(NamedTuple):
    """One part of the rules, with S, as nodes × slots × coefficients, and f' at its nodes."""

    rule: Panels
    shares: Array
    scores: Array
    slopes: Array


class _RowMeans:
    """Means over the nodes, for each row of a piece."""

    def __init__(self, count: int) -> None:
        self.count, zeros = count, partial(np.zeros, count)
        #: Of the second derivatives; and of those in the effect's predictor and another, times u.
        self.bends: dict[tuple[int, int], Array] = defaultdict(zeros)
        self.bends_times_u: dict[int, Array] = defaultdict(zeros)
        #: Of the first derivative in the effect's predictor, and of the second times u².
        self.slope, self.bend_times_square = zeros(), zeros()

    def add_part(self, problem: Problem, nodes: _Nodes, rule: Panels) -> _NodeScores:
        """Add the nodes of one part of the rules, and give their scores."""
        part, shares = nodes.integrand.take(rule.owners), nodes.shares(rule)
        u, weights = part.by_row(rule.nodes), part.by_row(shares)
        terms = part.shifting.terms((part.loadings * u)[None])
        if np.any(shares < 1e-100):  # such a node may lie outside the support
            terms = terms.map(lambda x: np.where(weights < 1e-100, 0.0, x))

        def mean(values: Array, weights: Array) -> Array:
            return np.bincount(part.rows, np.einsum("kn,kn->n", values, weights), self.count)

        k, times_u = part.predictor, weights * u
        for (i, j), bends in terms.hess.items():
            self.bends[i, j] += mean(bends, weights)
            if k in (i, j):
                self.bends_times_u[i + j - k] += mean(bends, times_u)
        self.slope += mean(terms.grad[k], weights)
        self.bend_times_square += mean(terms.hess[k, k], times_u * u)

        assert nodes.block.effect_design is not None
        scores = _by_slot(problem, nodes.block, part, terms.grad)
        along_z = part.by_slot(terms.grad[k] * nodes.block.effect_design[0, part.rows])
        scores[..., -1] = along_z * rule.nodes
        return _NodeScores(rule, shares, scores, part.by_slot(terms.grad[k] * part.loadings) - rule.nodes)


def _by_slot(problem: Problem, block: Block, part: Integrand, slopes: dict[int, Array]) -> Array:
    """Σ x·slope over each slot's rows, from slopes as layers × rows: layers × slots × coefficients."""
    layers, slots = len(slopes[part.predictor]), part.sizes.size
    total = np.zeros((layers, slots, problem.size))
    pattern = np.tile(part.rows, layers), np.r_[0, np.cumsum(np.tile(part.sizes, layers))]
    for j, slope in slopes.items():
        if block.designs[j] is None:
            total[..., problem.slices[j].start] = part.by_slot(slope)
        else:
            members = sparse.csr_array((slope.ravel(), *pattern), (layers * slots, block.y.size))
            total[..., problem.slices[j]] = summed(members, block.designs[j]).reshape(layers, slots, -1)
    return total


def _derivatives(sweep: Sweep, follow: bool, nodes: _Nodes) -> _Derivatives:
    """The formulas above, for the groups of one piece. Unless the nodes `follow` the peak, c is 0."""
    problem, whole, block = sweep.problem, nodes.integrand, nodes.block
    assert block.effect_design is not None
    means, z, a = _RowMeans(block.y.size), block.effect_design[0], whole.loadings
    parts = [means.add_part(problem, nodes, rule) for rule in nodes.rules.parts]

    unweighted = replace(block, weights=None)  # the terms hold the frequencies
    hessian = dense(sweep.contract(unweighted, means.bends))
    hessian[-1] = hessian[:, -1] = problem.gradient(unweighted, {j: z * x for j, x in means.bends_times_u.items()})
    hessian[-1, -1] = np.sum(z**2 * means.bend_times_square)

    rates = np.zeros((whole.sizes.size, problem.size))
    if follow:
        k = whole.predictor
        across = {j: (a * means.bends[min(j, k), max(j, k)])[None] for j in means.bends_times_u}
        pulls = _by_slot(problem, block, whole, across)[0]
        pulls[:, -1] = whole.by_slot(z * (means.slope + a * means.bends_times_u[k]))
        bends = whole.by_slot(a**2 * means.bends[k, k]) - 1
        rates = pulls / np.maximum(-bends, 1.0)[:, None]
        hessian += rates.T @ pulls + pulls.T @ rates + rates.T * bends @ rates

    scores, mode_slopes = np.zeros(rates.shape), np.zeros(rates.shape)
    for rule, shares, own, slopes in parts:
        own += slopes[..., None] * rates[rule.owners]
        np.add.at(scores, rule.owners, np.einsum("ks,ksp->sp", shares, own))
        own -= scores[rule.owners]
        np.add.at(mode_slopes, rule.owners, np.einsum("ks,ksp->sp", shares * rule.nodes, own))
        rooted = (np.sqrt(shares)[..., None] * own).reshape(-1, problem.size)
        hessian += rooted.T @ rooted
    return _Derivatives(scores, hessian, mode_slopes + rates)
