"""Random effects on rows that are not in memory. Each part holds whole groups, so the parts' integrals add up."""

from __future__ import annotations

from dataclasses import replace
from functools import partial, reduce

import numpy as np
from scipy import sparse

from ...linalg.design import Matrix
from ...special.types import Array
from ..problems.problem import Problem
from ..problems.rows import Block, NoRows, add_sums
from ..sweeps.sweep import Sums
from .algebra import precision_from
from .laplace import Laplace
from .objective import Conditional, LaplaceCheck, MeanSums, Objective
from .quadrature import Quadrature


def integral_of(problem: Problem, share: float = 1.0) -> Laplace | Quadrature:
    """The objective of random effects on rows in memory, which are that `share` of a fit's."""
    return Laplace(problem, share) if problem.effects.is_laplace else Quadrature(problem)


def _own_integral(problem: Problem, block: Block) -> Laplace | Quadrature:
    return integral_of(problem.on_groups_of(block)[0], block.total(1.0) / problem.rows.nobs)


def _part_sums(problem: Problem, theta: Array, exact: bool, block: Block) -> tuple[float, Array, Matrix, float]:
    integral = _own_integral(problem, block)
    return *integral.evaluate(theta, exact=exact), integral.error


def _part_loglike(problem: Problem, theta: Array, block: Block) -> float:
    return _own_integral(problem, block).loglike(theta)


def _part_in_mean(problem: Problem, theta: Array, block: Block) -> MeanSums | None:
    return _own_integral(problem, block).in_mean(theta)


def _part_products(problem: Problem, theta: Array, block: Block) -> Array:
    terms = _own_integral(problem, block).by_group(theta)
    return terms.scores.T * terms.sampling(block) @ terms.scores


def _part_conditional(
    problem: Problem, theta: Array, root: Array, block: Block
) -> tuple[Array, Conditional, sparse.coo_array]:
    own, places = problem.on_groups_of(block)
    found = integral_of(own).conditional(theta, root)
    assert found.precision is not None
    return places, found._replace(precision=None), found.precision.as_matrix()


class Partitioned(Objective):
    """The workers keep nothing between evaluations, so each searches for its modes afresh."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._map = problem.rows.together().map_parts
        #: What the workers are sent. The penalty is taken off once, here.
        bases = tuple(replace(basis, priors=()) for basis in problem.bases)
        self._sent = replace(problem, rows=NoRows(problem.rows.nobs), bases=bases)

    def _sums(self, theta: Array, floor: float, exact: bool) -> Sums:
        llf, score, hessian, error = reduce(add_sums, self._map(partial(_part_sums, self._sent, theta, exact)))
        if llf == -np.inf:
            return self._value_alone(llf)
        self.error = error
        return Sums(llf, score, hessian)

    def _loglike(self, theta: Array) -> float:
        return sum(self._map(partial(_part_loglike, self._sent, theta)))

    def _score_products(self, theta: Array) -> Array | None:
        if self.problem.effects.is_laplace or self.problem.effects.levels[0] <= 3 * self.problem.size:
            return None
        return np.sum(self._map(partial(_part_products, self._sent, theta)), axis=0)

    def in_mean(self, theta: Array) -> MeanSums | None:
        parts = self._map(partial(_part_in_mean, self._sent, theta))
        found = [part for part in parts if part is not None]
        return MeanSums(*reduce(add_sums, found)) if len(found) == len(parts) else None

    def conditional(self, theta: Array, root: Array) -> Conditional:
        """The parts' biases point one way, since their groups are alike, and so they add up."""
        effects = self.problem.effects
        mode, derivative = np.zeros(effects.count), np.zeros((effects.count, theta.size))
        entries, checks = [], []
        for places, found, matrix in self._map(partial(_part_conditional, self._sent, theta, root)):
            mode[places], derivative[places] = found.mode, found.derivative
            entries.append((matrix.data, places[matrix.row], places[matrix.col]))
            checks += [] if found.check is None else [found.check]
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        matrix = sparse.coo_array((values, (rows, columns)), (effects.count, effects.count))
        check = LaplaceCheck(*reduce(add_sums, checks)) if checks else None
        return Conditional(mode, derivative, precision_from(effects, matrix, bool(effects.series)), check)
