"""The likelihood of one grouping's random effects, by quadrature.

`nodes.py` or `grids.py` places each group's nodes, and `group_scores.py` takes the derivatives from them.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from ...linalg.design import dense
from ...linalg.threads import ordered_map
from ...special.types import Array
from ..problems.problem import Problem
from ..problems.rows import BLOCK_ROWS, Block, quietly
from ..sweeps.sweep import Sums, Sweep, row_products
from . import grids, nodes
from .group_scores import Derivatives, GroupScores
from .integrands import Integrand, Rules
from .objective import Conditional, GroupTerms, Objective
from .precision import Layout, Precision
from .shifting import Shifting, sweep_at

_PASSES = 40  # over the rows, in one evaluation with one effect, unless the last took more
_TRIED_FOR_EACH_KEPT = 4  # nodes
_MORE_NODES = 16  # with several effects, as a multiple of those for one
_SAME = 1e-4  # standard errors between two points that share their nodes
_MOST_SCORES = 2_000_000  # groups × parameters in a piece


@dataclass
class _Piece:
    """Some whole groups, with their rows in order."""

    block: Block
    levels: Array
    sizes: Array
    #: The centres of their nodes at the last evaluation: columns × groups.
    guesses: Array | None = None

    @property
    def sampling(self) -> Array:
        """Each group's sampling weight."""
        return self.block.sampling_of_groups(self.sizes)


def _pieces_of(block: Block, cost: int, parameters: int) -> Iterator[_Piece]:
    """`cost` is that of a row, as a multiple of its cost with one effect."""
    assert block.members is not None
    order = np.argsort(block.members[0], kind="stable")
    levels, sizes = np.unique(block.members[0], return_counts=True)
    ends = np.cumsum(sizes)
    by_rows = (ends - sizes) * cost // (BLOCK_ROWS // 2)
    numbers = np.maximum(by_rows, np.arange(sizes.size) * parameters * cost // _MOST_SCORES)
    for groups in np.split(np.arange(sizes.size), np.flatnonzero(np.diff(numbers)) + 1):
        rows = order[ends[groups[0]] - sizes[groups[0]] : ends[groups[-1]]]
        yield _Piece(block.take(rows), levels[groups], sizes[groups])


def roughly_integrated(problem: Problem) -> Problem:
    """The problem with a few nodes and no check. It leaves its sorted rows and its modes to the problem itself."""
    rough = problem.with_nodes("rough")
    rough.memory["pieces"] = problem.memory.setdefault("pieces", [])
    return rough


class _Nodes(NamedTuple):
    """A piece at one point, with the nodes of its groups."""

    block: Block
    integrand: Integrand
    centres: Array
    rules: Rules


class _Evaluation(NamedTuple):
    """A point, its Hessian, and there each piece's nodes and modes' slopes in `theta`."""

    theta: Array
    hessian: Array
    nodes: list[_Nodes]
    mode_slopes: list[Array]

    def serves(self, theta: Array, effects: slice) -> bool:
        """Whether `theta` is no further off than a run's last step."""
        move = theta - self.theta
        is_near = abs(move @ self.hessian @ move) < _SAME**2
        return bool(is_near and np.all(np.abs(move[effects]) <= _SAME * np.abs(theta[effects])))


class Quadrature(Objective):
    """It remembers the last modes."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        block, self.effects = problem.rows.in_memory("A random effect"), problem.effects
        assert block.members is not None
        self._members = block.members[0]
        self._last: _Evaluation | None = None
        self._placed, self._highest_modes = nodes.placed, nodes.highest_modes
        self._cost, self._passes = 1, _PASSES
        if not self.effects.is_scalar:
            self._placed, self._highest_modes = grids.placed, grids.highest_modes
            self._cost = _MORE_NODES
        self.pieces = cast(list[_Piece], problem.memory.setdefault("pieces", []))
        if not self.pieces:
            self.pieces += list(_pieces_of(block, self._cost, problem.size))  # all or none, should Ctrl-C come
        self.groups = sum(piece.sizes.size for piece in self.pieces)

    def _has_kinks(self, theta: Array) -> bool:
        """Whether the integrand is not smooth in u, as when the effect moves a cusp or an edge past the rows."""
        return self.problem.has_random_mean and self.problem.is_nonsmooth(theta)

    def _nodes(self, sweep: Sweep, is_nonsmooth: bool, is_exact: bool, piece: _Piece) -> _Nodes | None:
        block, predictors = sweep.prepare(piece.block)
        factor = self.effects.factor(sweep.coefficients[self.problem.effect_slice])
        loadings = np.array([self.effects.loadings(factor, block, j) for j in self.problem.shifted])
        shifting = Shifting.of(sweep, block.unsampled(), predictors)
        integrand = Integrand(shifting, loadings, piece.sizes, np.arange(block.y.size))
        found = self._placed(integrand, piece.guesses, self.effects.fixed_nodes, is_nonsmooth, is_exact)
        return None if found is None else _Nodes(block, integrand, *found)

    def _all_nodes(
        self, theta: Array, passes: int = _PASSES, is_exact: bool = True
    ) -> tuple[Sweep, list[_Nodes], float]:
        """The sweep, each piece's nodes, and the log-likelihood."""
        sweep = sweep_at(self.problem, theta, passes * self._cost)
        task = partial(quietly, partial(self._nodes, sweep, self._has_kinks(theta), is_exact))
        found = [one for one in ordered_map(task, self.pieces) if one is not None]
        if len(found) < len(self.pieces):
            return sweep, found, -np.inf
        llf = sum(one.rules.log_likelihoods @ piece.sampling for one, piece in zip(found, self.pieces, strict=True))
        return sweep, found, float(llf) if np.isfinite(llf) else -np.inf

    def _loglike(self, theta: Array) -> float:
        return self._all_nodes(theta, passes=0)[2]

    def _sums(self, theta: Array, floor: float, exact: bool) -> Sums:
        sweep, found, llf = self._all_nodes(theta, self._passes, exact)
        size = self.problem.size
        if not llf > floor:
            return self._value_alone(llf)
        self.error = sum(one.rules.error for one in found)
        kept = sum(len(x.log_terms) * one.integrand.sizes[x.owners].sum() for one in found for x in one.rules.parts)
        self._passes = max(_PASSES, _TRIED_FOR_EACH_KEPT * int(kept) // (self.problem.rows.count * self._cost))
        for piece, one in zip(self.pieces, found, strict=True):
            piece.guesses = one.centres
        score = np.zeros(size)
        hessian = np.zeros((size, size))
        products = np.zeros((size, size))
        mode_slopes = []
        derivatives = ordered_map(partial(quietly, partial(self._derivatives, sweep, theta)), found)
        for piece, (scores, own, mode_slope) in zip(self.pieces, derivatives, strict=True):
            score += piece.sampling @ scores
            hessian += own
            products += scores.T * piece.sampling @ scores
            mode_slopes.append(mode_slope @ sweep.transform)
        # A cusp has curvature that no nodes can catch. Enough groups tell the information by their scores, and as the
        # likelihood is a function of σ², the rest of its curvature in σ is the score over σ.
        is_cusp = self.problem.integrates_cusps(theta)
        is_awkward = 2 * sum(one.rules.awkward for one in found) > self.groups
        if is_cusp and is_awkward and self.effects.is_scalar and self.has_many_groups and not exact:
            hessian = -products
            sds = self.problem.effect_slice.start + self.effects.diagonal
            hessian[sds, sds] += np.fmin(score[sds] / sweep.coefficients[sds], 0.0)
        sums = sweep.in_theta(llf, score, hessian)
        self._last = _Evaluation(theta.copy(), sums.hessian, found, mode_slopes)
        return sums

    def _derivatives(self, sweep: Sweep, theta: Array, found: _Nodes) -> Derivatives:
        """The nodes follow a smooth peak, or an edge of the support. They cannot follow the cusps of several rows."""
        has_edge = any(np.isinf(rule.log_terms).any() for rule in found.rules.parts)
        follow = has_edge or self.problem.family.traits.hard_edge is not None or not self._has_kinks(theta)
        blur = not self.effects.is_scalar and self._has_kinks(theta)
        return GroupScores(sweep, found.block, found.integrand, found.rules, blur).derivatives(follow or blur)

    @property
    def has_many_groups(self) -> bool:
        """Whether the spread of their scores can stand in for the information."""
        return self.groups > 3 * self.problem.size

    def by_group(self, theta: Array) -> GroupTerms:
        """A level with no rows has 0."""
        sweep, found, llf = self._all_nodes(theta)
        loglikes, scores = np.zeros(self.effects.levels), np.zeros((self.effects.levels[0], self.problem.size))
        if llf == -np.inf:
            return GroupTerms(loglikes + llf, scores + np.nan, self._members)
        for piece, one in zip(self.pieces, found, strict=True):
            loglikes[piece.levels] = one.rules.log_likelihoods
            scores[piece.levels] = self._derivatives(sweep, theta, one).scores @ sweep.transform
        return GroupTerms(loglikes, scores, self._members)

    def _score_products(self, theta: Array) -> Array | None:
        if not theta[self.problem.effect_slice].any():  # the rows are then independent
            return dense(row_products(self.problem, theta))
        if not self.has_many_groups:
            return None
        terms = self.by_group(theta)
        return terms.scores.T * terms.sampling(self.problem.rows.in_memory("This")) @ terms.scores

    def conditional(self, theta: Array, root: Array) -> Conditional:
        """Each level's precision is the inverse of the mean square about its mode. One with no rows keeps its prior."""
        if self._last is None or not self._last.serves(theta, self.problem.effect_slice):
            self._sums(theta, -np.inf, exact=False)
        assert self._last is not None
        before, _, found, mode_slopes = self._last
        self._last = None  # it holds a copy of the rows
        (levels,), width = self.effects.levels, self.effects.width
        mode = np.zeros((levels, width))
        mean_squares = np.tile(np.eye(width), (levels, 1, 1))
        derivative = np.zeros((levels, width, self.problem.size))
        all_modes = ordered_map(partial(quietly, self._modes), found)
        for piece, one, modes, mode_slope in zip(self.pieces, found, all_modes, mode_slopes, strict=True):
            mode[piece.levels] = modes.T + mode_slope @ (theta - before)
            mean_squares[piece.levels] = one.rules.mean_squares(modes)
            derivative[piece.levels] = mode_slope
        pattern = Layout.of(self.effects, np.empty((1, 0), int)).pattern
        precision = Precision(pattern, np.linalg.inv(mean_squares), np.empty((width, 0)), np.empty(0))
        return Conditional(mode.ravel(), derivative.reshape(mode.size, -1), precision)

    def _modes(self, found: _Nodes) -> Array:
        """The mode beside each group's highest node: columns × groups."""
        heights = [found.integrand.take(rule.owners).at(rule.nodes) for rule in found.rules.parts]
        return self._highest_modes(found.integrand, found.rules.best_nodes(heights))

    def draw(self, theta: Array, rng: np.random.Generator) -> Array:
        """Each level's u, drawn from its nodes by their shares. It finds the modes afresh, so the seed decides."""
        for piece in self.pieces:
            piece.guesses = None
        draws = np.zeros((self.effects.levels[0], self.effects.width))
        for piece, one in zip(self.pieces, self._all_nodes(theta)[1], strict=True):
            heights = [rule.log_terms + rng.gumbel(size=rule.log_terms.shape) for rule in one.rules.parts]
            draws[piece.levels] = one.rules.best_nodes(heights).T
        return draws.ravel()
