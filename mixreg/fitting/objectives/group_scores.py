"""Each group's score, and Louis's information, from the nodes of a quadrature.

Write η_j = X_j·β_j + Z_j·M·L·u, so that an entry (r, c) of L is the coefficient of a covariate (M'z)_r·u_c. Let S and C
be a group's score and Hessian given u, and E the mean over its nodes, each weighted by its share of the likelihood.
Fisher's and Louis's identities are

    score = E[S],    Hessian = E[C] + Cov[S].

In a large group those two terms nearly cancel. But the integral is the same if u moves with θ at any rates R. With f
the log of the integrand, B = E[∂S/∂u] and A = E[f''], the rates R = -A⁻¹B keep the nodes on the peak, and give

    score = E[S + R'f'],    Hessian = E[C] + R'B + B'R + R'AR + Cov[S + R'f'].
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...linalg.design import dense, summed
from ...special.panels import Panels
from ...special.types import Array
from ..problems.rows import Block
from ..sweeps.sweep import Sweep
from .integrands import Integrand, Rules

_BLUR = 0.25  # posterior standard deviations of a row's location


class Derivatives(NamedTuple):
    """In the coefficients of a prepared block."""

    #: Groups × coefficients.
    scores: Array
    hessian: Array
    #: The derivative of each group's posterior mean of u: groups × columns × coefficients.
    mode_slopes: Array


class _Entry(NamedTuple):
    """An entry (r, c) of L."""

    #: Its place among the coefficients.
    place: int
    predictor: int
    #: (M'z)_r on each row, and c.
    z: Array
    column: int


class _NodeScores(NamedTuple):
    """One part of the rules, with S as nodes × slots × coefficients, and f' as columns × nodes × slots."""

    rule: Panels
    shares: Array
    scores: Array
    slopes: Array


def _blurred(part: Integrand, shifts: Array, shares: Array, values: Array) -> tuple[Array, Array]:
    """ℓ_0 and ℓ_00 by differences, which stay bounded at a cusp, and catch its curvature between the nodes."""
    spreads = np.sqrt(np.sum(shares * (shifts[0] - np.sum(shares * shifts[0], axis=0)) ** 2, axis=0))
    steps = np.zeros((len(shifts), 1, spreads.size))
    steps[0] = _BLUR * np.maximum(spreads, 1e-3 * spreads.max() + 1e-150)
    below, above = (part.shifting.values(shifts + side * steps) for side in (-1, 1))
    return (above - below) / (2 * steps[0]), (above - 2 * values + below) / steps[0] ** 2


class GroupScores:
    """The formulas above, for some whole groups. ℓ_j and ℓ_jk are a row's derivatives in its predictors."""

    def __init__(self, sweep: Sweep, block: Block, integrand: Integrand, rules: Rules, blur: bool) -> None:
        """With `blur`, the derivatives in the location are averaged over about the gap between two nodes.

        Sampling weights multiply each group's Hessian, and not its score.
        """
        self.blur = blur
        self.sweep, self.problem, self.whole = sweep, sweep.problem, integrand
        self.block = replace(block, weights=block.sampling)  # the terms hold the frequencies
        self.sampling = block.sampling_of_groups(integrand.sizes)
        self.entries = list(self._entries())
        self.loadings = dict(zip(self.problem.shifted, integrand.loadings, strict=True))
        #: For each row, with j a shifted predictor: E[ℓ_j], E[ℓ_kl], E[ℓ_jk·u_c] and E[ℓ_jk·u_c·u_d], by those indices.
        self.means: dict[tuple[int, ...], Array] = defaultdict(partial(np.zeros, block.y.size))
        self.parts = [self._at_nodes(rule, rules.shares(rule)) for rule in rules.parts]

    def _entries(self) -> Iterator[_Entry]:
        problem, effects = self.problem, self.problem.effects
        columns = effects.whitener.T @ self.block.effect_design
        for place, (row, column) in enumerate(zip(*effects.entries, strict=True), problem.effect_slice.start):
            if (j := int(effects.column_predictors[row])) in problem.shifted:
                yield _Entry(place, j, columns[row], int(column))

    def _mean_bend(self, j: int, k: int, *columns: int) -> Array:
        """E[ℓ_jk], times u in each of these columns."""
        return self.means[min(j, k), max(j, k), *sorted(columns)]

    def _at_nodes(self, rule: Panels, shares: Array) -> _NodeScores:
        """The scores at one part's nodes, which are also added to `means`."""
        part, shifted = self.whole.take(rule.owners), self.problem.shifted
        u, weights = part.by_row(rule.nodes), part.by_row(shares)
        terms = part.shifting.terms(part.shifts(u))
        if self.blur:
            terms.grad[0], terms.hess[0, 0] = _blurred(part, part.shifts(u), weights, terms.value)
        if np.any(shares < 1e-100):  # such a node may lie outside the support
            terms = terms.map(lambda x: np.where(weights < 1e-100, 0.0, x))

        def add(key: tuple[int, ...], values: Array, weights: Array) -> None:
            self.means[key] += np.bincount(part.rows, np.einsum("kn,kn->n", values, weights), self.block.y.size)

        times_u = weights * u
        for j in shifted:
            add((j,), terms.grad[j], weights)
        for (j, k), bends in terms.hess.items():
            add((j, k), bends, weights)
            for c in range(len(u) if j in shifted or k in shifted else 0):
                add((j, k, c), bends, times_u[c])
                for d in range(c, len(u) if j in shifted and k in shifted else 0):
                    add((j, k, c, d), bends, times_u[c] * u[d])

        scores = self._by_slot(part, terms.grad)
        for place, j, z, c in self.entries:
            scores[..., place] = part.by_slot(terms.grad[j] * z[part.rows]) * rule.nodes[c]
        pulls = sum(a[:, None] * terms.grad[j] for j, a in zip(shifted, part.loadings, strict=True))
        return _NodeScores(rule, shares, scores, part.by_slot(np.asarray(pulls)) - rule.nodes)

    def _by_slot(self, part: Integrand, slopes: Mapping[int, Array]) -> Array:
        """Σ x·slope over each slot's rows, from slopes as layers × rows: layers × slots × coefficients."""
        problem, block = self.problem, self.block
        layers, slots = len(slopes[problem.shifted[0]]), part.sizes.size
        total = np.zeros((layers, slots, problem.size))
        pattern = np.tile(part.rows, layers), np.r_[0, np.cumsum(np.tile(part.sizes, layers))]
        for j, slope in slopes.items():
            if block.designs[j] is None:
                total[..., problem.slices[j].start] = part.by_slot(slope)
            else:
                members = sparse.csr_array((slope.ravel(), *pattern), (layers * slots, block.y.size))
                total[..., problem.slices[j]] = summed(members, block.designs[j]).reshape(layers, slots, -1)
        return total

    def _mean_hessian(self) -> Array:
        """Σ E[C]."""
        problem = self.problem
        bends = {(key[0], key[1]): values for key, values in self.means.items() if len(key) == 2}
        hessian = dense(self.sweep.contract(self.block, bends))
        for place, j, z, c in self.entries:
            across = {k: z * self._mean_bend(j, k, c) for k in problem.varying}
            hessian[place] = hessian[:, place] = problem.gradient(self.block, across)
        for one, other in product(self.entries, repeat=2):
            bend = self._mean_bend(one.predictor, other.predictor, one.column, other.column)
            hessian[one.place, other.place] = self.block.total(one.z * other.z * bend)
        return hessian

    def _along_u(self, predictor: int, *columns: int) -> Array:
        """E[∂ℓ_predictor/∂u], times u in each of these columns: columns × rows."""
        return np.asarray(sum(a * self._mean_bend(j, predictor, *columns) for j, a in self.loadings.items()))

    def _pulls(self) -> Array:
        """B, as groups × columns × coefficients."""
        pulls = self._by_slot(self.whole, {j: self._along_u(j) for j in self.problem.varying})
        for place, j, z, c in self.entries:
            pulls[..., place] = self.whole.by_slot(z * self._along_u(j, c))
            pulls[c, :, place] += self.whole.by_slot(z * self.means[j,])
        return pulls.swapaxes(0, 1)

    def _curvatures(self) -> Array:
        """A, as groups × columns × columns."""
        bends = np.asarray(sum(a[:, None] * self._along_u(j) for j, a in self.loadings.items()))
        return np.moveaxis(self.whole.by_slot(bends), -1, 0) - np.eye(len(bends))

    def derivatives(self, follow: bool) -> Derivatives:
        """Unless the nodes `follow` the peak, R is 0."""
        size, hessian = self.problem.size, self._mean_hessian()
        rates = np.zeros((self.whole.sizes.size, self.problem.effects.width, size))
        if follow and np.isfinite(curvatures := self._curvatures()).all():
            pulls = self._pulls()
            values, vectors = np.linalg.eigh(-curvatures)
            rates = vectors / np.maximum(values, 1.0)[:, None] @ vectors.swapaxes(1, 2) @ pulls
            half = (rates * self.sampling[:, None, None]).reshape(-1, size).T @ (
                pulls + curvatures @ rates / 2
            ).reshape(-1, size)
            hessian += half + half.T

        scores, mode_slopes = np.zeros((len(rates), size)), rates.copy()
        for rule, shares, own, slopes in self.parts:
            own += np.einsum("cks,scp->ksp", slopes, rates[rule.owners])
            np.add.at(scores, rule.owners, np.einsum("ks,ksp->sp", shares, own))
            own -= scores[rule.owners]
            np.add.at(mode_slopes, rule.owners, np.einsum("cks,ksp->scp", shares * rule.nodes, own))
            rooted = (np.sqrt(shares * self.sampling[rule.owners])[..., None] * own).reshape(-1, size)
            hessian += rooted.T @ rooted
        return Derivatives(scores, hessian, mode_slopes)
