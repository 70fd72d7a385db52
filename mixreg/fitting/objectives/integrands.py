"""Each group's integral over the effects of one grouping, and the rules that stand for it.

With A_j the loadings of the effects on predictor j, a group's likelihood is L = ∫ exp(f(u)) du, where

    f(u) = Σℓ(η + A·u) + log φ(u).

`nodes.py` places the nodes for one effect, and `grids.py` those for several.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import hermite_e

from ...special.panels import Panels, log_totals
from ...special.types import Array
from .shifting import Shifting

LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


class Integrand:
    """f, for some *slots*: each is a group, and a group can fill several. Its rows are those of each slot in turn."""

    def __init__(self, shifting: Shifting, loadings: Array, sizes: Array, rows: Array) -> None:
        self.shifting, self.sizes = shifting, sizes
        #: The rows of each A_j, as shifted predictors × columns × rows.
        self.loadings = loadings
        #: The number of each row in the block that it came from.
        self.rows = rows

    @cached_property
    def starts(self) -> Array:
        return np.cumsum(self.sizes) - self.sizes

    def take(self, slots: Array) -> Self:
        if slots.size == self.sizes.size and np.array_equal(slots, np.arange(slots.size)):
            return self
        sizes = self.sizes[slots]
        rows = np.arange(sizes.sum()) + np.repeat(self.starts[slots] - (np.cumsum(sizes) - sizes), sizes)
        return type(self)(self.shifting.take(rows), self.loadings[..., rows], sizes, self.rows[rows])

    def by_slot(self, values: Array) -> Array:
        """Sums over the rows of each slot, along the last axis."""
        return np.add.reduceat(values, self.starts, axis=-1)

    def by_row(self, values: Array) -> Array:
        """Each slot's values on all its rows, along the last axis."""
        return np.repeat(values, self.sizes, axis=-1)

    def shifts(self, u: Array) -> Array:
        """A_j·u as predictors × nodes × rows, from u as columns × nodes × rows."""
        return np.einsum("jcn,ckn->jkn", self.loadings, u)

    def with_prior(self, total: Array, nodes: Array) -> Array:
        """f, from the rows' total at these nodes, whose first axis is the columns."""
        log_prior = -np.sum(nodes**2, axis=0) / 2 - len(nodes) * LOG_ROOT_TWO_PI
        return np.where(total < np.inf, total + log_prior, -np.inf)

    def at(self, nodes: Array) -> Array:
        """f as nodes × slots, at nodes that are columns × nodes × slots."""
        return self.with_prior(self.by_slot(self.shifting.values(self.shifts(self.by_row(nodes)))), nodes)


class Rules(NamedTuple):
    """Nodes for every group, all of which lie in one of the `parts`. A part's nodes are columns × nodes × slots."""

    parts: list[Panels]
    #: The log-likelihood of each group, and a bound on the error of their sum.
    log_likelihoods: Array
    error: float
    #: For how many groups no two rules agreed.
    awkward: int = 0

    def shares(self, part: Panels) -> Array:
        """Each node's share of its group's likelihood."""
        totals = log_totals(part.owners, part.log_terms, self.log_likelihoods.size)
        return np.exp(part.log_terms - totals[part.owners])

    def best_nodes(self, heights: list[Array]) -> Array:
        """Each group's node of the greatest height, as columns × groups, given the heights of each part's nodes."""
        best = np.empty((len(self.parts[0].nodes), self.log_likelihoods.size))
        for part, height in zip(self.parts, heights, strict=True):
            order = np.argsort(height.max(axis=0))  # the last one written stays
            best[:, part.owners[order]] = part.nodes[:, np.argmax(height, axis=0)[order], order]
        return best

    def mean_squares(self, centres: Array) -> Array:
        """E[(u - centre)(u - centre)'] for centres that are columns × groups: groups × columns × columns."""
        total = np.zeros((centres.shape[1], len(centres), len(centres)))
        for part in self.parts:
            gaps = part.nodes - centres[:, None, part.owners]
            np.add.at(total, part.owners, np.einsum("ks,aks,bks->sab", self.shares(part), gaps, gaps))
        return total


@cache
def hermite_rule(count: int) -> tuple[Array, Array]:
    """Columns of the nodes z, and of log ω + z²/2."""
    nodes, weights = hermite_e.hermegauss(count)
    return nodes[:, None], (np.log(weights) + nodes**2 / 2)[:, None]


def log_sums(rule: Panels) -> Array:
    """The log of each slot's integral."""
    top = rule.log_terms.max(axis=0)
    return top + np.log(np.exp(rule.log_terms - top).sum(axis=0))


#: The rule for some groups, with so many nodes along each axis.
RuleOf = Callable[[Array, int], Panels]


def fixed_rules(rule_of: RuleOf, groups: int, count: int, finer: int) -> Rules:
    """So many nodes for every group. A `finer` rule tells the error."""
    rule, check = (rule_of(np.arange(groups), nodes) for nodes in (count, finer))
    return Rules([rule], log_sums(rule), float(np.abs(log_sums(check) - log_sums(rule)).sum()))


class Ladder(NamedTuple):
    """Rules of ever more nodes, of which each group takes the first two that agree."""

    rule_of: RuleOf
    counts: Sequence[int]
    #: Between the log-likelihoods of a group on two rungs.
    agreement: float
    #: Whether a group for which none agree takes the last two. If not it is left out, with a log-likelihood of NaN.
    must_serve: bool

    def rules(self, groups: Array, of: int, is_exact: bool) -> Rules:
        """For some of so many groups.

        The higher rung gives the log-likelihood. The lower serves the derivatives, unless they must be exact.
        """
        parts: list[Panels] = []
        values, error, awkward = np.full(of, np.nan), 0.0, 0
        if not groups.size:
            return Rules(parts, values, error)
        rule = self.rule_of(groups, self.counts[0])
        for count in self.counts[1:]:
            finer = self.rule_of(rule.owners, count)
            logs = log_sums(finer)
            gaps = np.abs(logs - log_sums(rule))
            is_done = gaps < self.agreement
            if self.must_serve and count == self.counts[-1]:
                awkward, is_done, rule = int(np.sum(~is_done)), np.ones_like(is_done), finer
            if is_done.any():
                parts.append(Panels(*(x[..., is_done] for x in (finer if is_exact else rule))))
                values[rule.owners[is_done]] = logs[is_done]
                error += gaps[is_done].sum()
            if is_done.all():
                break
            rule = Panels(*(x[..., ~is_done] for x in finer))
        return Rules(parts, values, float(error), awkward)
