"""The likelihood of independent rows."""

import numpy as np

from ...linalg.design import Matrix, dense
from ...special.types import Array
from ..sweeps.sweep import Sums, row_products, sum_rows
from .objective import Conditional, MeanSums, Objective

_SCREEN_BELOW = 30_000  # rows; from here on a table makes the derivatives of censored rows cheap
_SCREEN_SLACK = 1e-6  # by how much a log-likelihood without derivatives may differ from one with them


class Plain(Objective):
    """One sweep gives the value, the score and Louis's information."""

    is_sum = True

    @property
    def _screens(self) -> bool:
        """Whether to look at the value first. Derivatives of a cdf cost twenty times that, but it omits a barrier."""
        problem = self.problem
        has_barrier = problem.barrier > 0 or problem.family.traits.hard_edge is not None
        return problem.rows.sample.observation is not None and problem.rows.count < _SCREEN_BELOW and not has_barrier

    def _sums(self, theta: Array, floor: float, exact: bool) -> Sums:
        if floor > -np.inf and self._screens and not (llf := self._loglike(theta)) > floor - _SCREEN_SLACK:
            return self._value_alone(llf if np.isfinite(llf) else -np.inf)
        return sum_rows(self.problem, theta)

    def _loglike(self, theta: Array) -> float:
        return self.problem.loglike(self.problem.to_raw @ theta)

    def _score_products(self, theta: Array) -> Matrix:
        return row_products(self.problem, theta)

    def in_mean(self, theta: Array) -> MeanSums | None:
        (llf, score, hessian), mean = sum_rows(self.problem, theta), self.problem.slices[0]
        if llf == -np.inf or self.problem.is_nonsmooth(theta):
            return None
        return MeanSums(llf, score[mean], -dense(hessian)[mean, mean], llf)

    def conditional(self, theta: Array, root: Array) -> Conditional:
        """Any random effects belong to shapes that lie at a limit, and so play no part."""
        count = self.problem.effects.count
        return Conditional(np.zeros(count), np.zeros((count, theta.size)), None)
