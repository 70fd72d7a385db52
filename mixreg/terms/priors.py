"""The Gaussian priors that smooths and random effects put on their coefficients.

A term is some columns Z and a prior for their coefficients,

    b = Λ(θ)·u,    u ~ N(0, Q(θ)⁻¹).

A smooth's prior is a `Ridge`, whose θ is in Q. Its coefficients are *maximised*: they are among the parameters, and
the prior is a penalty on them. A random effect's is `Unstructured`, whose θ is in Λ, so that a variance of 0 is an
ordinary point. Its coefficients are *integrated* out, and θ takes their place among the parameters.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..special.types import Array


@dataclass(frozen=True)
class Ridge:
    """Λ = I and Q = nλ·I, for n observations, on a run of one predictor's columns."""

    start: int
    stop: int
    #: The smoothing parameter λ; 0 until it is chosen.
    weight: float = 0.0

    @property
    def columns(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def width(self) -> int:
        return self.stop - self.start

    def precision(self, nobs: float) -> Array:
        """The diagonal of Q."""
        return np.full(self.width, self.weight * nobs)


@dataclass(frozen=True, eq=False)
class Unstructured:
    """Q = I and Λ = M·L, for the effects of each level of a grouping, independently of the other levels.

    M makes the columns orthonormal, and L is lower triangular. θ is the entries of L, row by row. They are free, so a
    correlation of ±1 is an ordinary point too. One column has M = 1, so that its θ is its standard deviation.
    """

    grouping: int
    #: The predictor to which each column's effect is added.
    predictors: tuple[int, ...]
    #: The matrix that makes the columns orthonormal over the rows.
    to_raw: Array

    @property
    def width(self) -> int:
        return len(self.predictors)

    @property
    def size(self) -> int:
        """The length of θ."""
        return self.width * (self.width + 1) // 2

    @cached_property
    def entries(self) -> Array:
        """The row of each entry of θ in L, and below that its column."""
        return np.array(np.tril_indices(self.width))

    @property
    def whitener(self) -> Array:
        """M."""
        return self.to_raw if self.width > 1 else np.ones((1, 1))

    @property
    def units(self) -> Array:
        """For each entry of θ, the value that gives the predictor a standard deviation of 1, in RMS over the rows."""
        return np.ones(self.size) if self.width > 1 else np.abs(self.to_raw[0])
