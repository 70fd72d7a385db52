"""What a solver maximises: the log-likelihood, with any random effects integrated out, less any penalty.

A subclass gives the likelihood, in whatever algebra makes it fast. It may keep anything from one evaluation to the
next, such as tables, modes or a factor, since only `theta` goes in and only sums come out.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from ...linalg.design import Matrix
from ...special.types import Array
from ..problems.problem import Problem
from ..problems.rows import Block
from ..sweeps.sweep import Sums
from .algebra import AnyPrecision

_TOLERATED_BIAS = 0.5  # standard errors
_KEPT_PROMISE = 0.01  # the share of its decrement that a step must bring to an integral


class LaplaceCheck(NamedTuple):
    """What is wrong with Laplace's approximation."""

    #: About how many standard errors it has moved the estimates.
    bias: float
    #: How many levels have a second mode.
    multimodal: int

    @property
    def is_serious(self) -> bool:
        return self.multimodal > 0 or self.bias > _TOLERATED_BIAS


class Conditional(NamedTuple):
    """The law of the random effects' u, given the responses."""

    mode: Array
    #: The mode's derivative in `theta`: effects × coordinates.
    derivative: Array
    #: The inverse of the covariance about the mode; None if no effect moves any row.
    precision: AnyPrecision | None
    #: None unless it comes from Laplace's approximation.
    check: LaplaceCheck | None = None


class GroupTerms(NamedTuple):
    """The log-likelihood and score of each outermost group, with no sampling weight; and the group of each row."""

    loglikes: Array
    #: Groups × coordinates.
    scores: Array
    of_rows: Array

    def sampling(self, block: Block) -> Array:
        """Each group's sampling weight."""
        weights = np.ones(self.loglikes.size)
        weights[self.of_rows] = block.stands_for
        return weights


class MeanSums(NamedTuple):
    """The joint log-density of the responses and u at u's mode, with its derivatives in the mean's coordinates."""

    height: float
    score: Array
    information: Array
    #: The log-likelihood there.
    llf: float


class Objective(ABC):
    """The objective of one problem."""

    #: Whether it is a plain sum over rows. If not it is an integral, which is dear, slightly noisy, and has no EM step.
    is_sum: ClassVar[bool] = False

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        #: By how much the last value may be off, so that a step uphill can seem to fall.
        self.error = 0.0

    # What a subclass gives, which knows nothing of the penalty

    @abstractmethod
    def _sums(self, theta: Array, floor: float, exact: bool) -> Sums: ...

    @abstractmethod
    def _loglike(self, theta: Array) -> float: ...

    @abstractmethod
    def _score_products(self, theta: Array) -> Matrix | None:
        """Σ s·s' over the scores s of the independent units, rows or groups; None if there are too few such."""

    @abstractmethod
    def conditional(self, theta: Array, root: Array) -> Conditional:
        """The random effects at an estimate whose covariance is `root` times its transpose."""

    def in_mean(self, theta: Array) -> MeanSums | None:
        """What REML needs, with no penalty; None where u has no smooth mode. A quadrature does not give it."""
        raise NotImplementedError

    # What solvers and inference ask

    def evaluate(self, theta: Array, *, floor: float = -np.inf, exact: bool = False) -> Sums:
        """The value, score and Hessian. Where any is not finite, `llf` is -inf.

        Derivatives that are dear may be left at 0 if the value is at or below `floor`. Unless it is to be `exact`, the
        Hessian may be only good enough for a step.
        """
        penalty = self.problem.penalty(theta)
        with np.errstate(all="ignore"):
            sums = self._sums(theta, floor + penalty, exact)
        if not self.problem.has_penalty or sums.llf == -np.inf:  # the penalty of such a point may be NaN
            return sums
        root = self.problem.penalty_root
        return Sums(sums.llf - penalty, sums.score - (root @ theta) @ root, sums.hessian - root.T @ root)

    def loglike(self, theta: Array) -> float:
        """The value alone, with no table, no barrier and no cusp rounded off."""
        with np.errstate(all="ignore"):
            return self._loglike(theta) - self.problem.penalty(theta)

    def outer_product(self, theta: Array) -> Matrix | None:
        """The information as the spread of the independent units' scores; None if there are too few such."""
        with np.errstate(all="ignore"):
            products = self._score_products(theta)
        if products is None or not self.problem.has_penalty:
            return products
        return products + self.problem.penalty_root.T @ self.problem.penalty_root

    def least_rise(self, decrement: float) -> float:
        """What a step must bring. An integral is even in a standard deviation, so a bare rise could hop between ±σ."""
        return 0.0 if self.is_sum else _KEPT_PROMISE * decrement - self.error

    def _value_alone(self, llf: float) -> Sums:
        size = self.problem.size
        return Sums(llf, np.zeros(size), np.zeros((size, size)))
