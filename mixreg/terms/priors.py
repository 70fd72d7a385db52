"""The Gaussian priors that smooths and random effects put on their coefficients.

A term is some columns Z and a prior for their coefficients,

    b = Λ(θ)·u,    u ~ N(0, Q(θ)⁻¹).

A smooth's prior is a `Ridge`, whose θ is in Q. Its coefficients are *maximised*: they are among the parameters, and
the prior is a penalty on them. A random effect's is `Unstructured`, whose θ is in Λ, so that a variance of 0 is an
ordinary point. Its coefficients are *integrated* out, and θ takes their place among the parameters.
An `Autoregressive` effect has its standard deviation in Λ, and its correlation in Q.
A `Monotone` curve has a bound besides its `Ridge`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from scipy import linalg

from ..special.types import Array

_LEAST_DECAY = 1e-6  # of a correlation over a typical gap, which keeps Q finite


@dataclass(frozen=True, eq=False)
class OnColumns:
    """What is asked of the coefficients of a run of one predictor's columns."""

    start: int
    stop: int

    @property
    def columns(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def width(self) -> int:
        return self.stop - self.start


@dataclass(frozen=True, eq=False)
class Ridge(OnColumns):
    """Λ = I and Q = n·Σ λₖ Dₖ, for n observations and diagonal Dₖ that add up to I. Only a tensor has several."""

    #: The diagonal of each Dₖ: penalties × columns.
    roughness: Array
    #: The smoothing parameters λₖ; 0 until they are chosen.
    weights: tuple[float, ...]

    @classmethod
    def on(cls, start: int, stop: int, roughness: Array | None = None) -> Self:
        roughness = np.ones((1, stop - start)) if roughness is None else roughness
        return cls(start, stop, roughness, (0.0,) * len(roughness))

    def precision(self, nobs: float) -> Array:
        """The diagonal of Q."""
        return np.array(self.weights) * nobs @ self.roughness


@dataclass(frozen=True, eq=False)
class Monotone(OnColumns):
    """No coefficients are allowed for which any of ``rises @ coefficients`` is below 0. A solver's step sees to it."""

    rises: Array


def among(priors: Sequence[OnColumns], kept: Sequence[int] | Array) -> tuple[OnColumns, ...]:
    """The same priors in a design of only some columns, which are in order and include all of theirs."""
    starts = np.searchsorted(kept, [prior.start for prior in priors]).tolist()
    return tuple(replace(x, start=start, stop=start + x.width) for x, start in zip(priors, starts, strict=True))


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
    #: The order of the columns in which L is triangular, if it is not their own.
    order: tuple[int, ...] | None = None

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
        return np.array(self.order or range(self.width))[np.array(np.tril_indices(self.width))]

    @property
    def is_spread(self) -> Array:
        """Which entries of θ are in L."""
        return np.ones(self.size, dtype=bool)

    @property
    def whitener(self) -> Array:
        """M."""
        return self.to_raw if self.width > 1 else np.ones((1, 1))

    @property
    def units(self) -> Array:
        """For each entry of θ, the value that gives the predictor a standard deviation of 1, in RMS over the rows."""
        return np.ones(self.size) if self.width > 1 else np.abs(self.to_raw[0])


class Links(NamedTuple):
    """The pairs of levels that follow each other in a series, and the time between them."""

    earlier: Array
    later: Array
    gaps: Array


class Tridiagonal(NamedTuple):
    """What each link adds to Q: at both its ends of the diagonal, and between them. And what it adds to log det Q."""

    ends: Array
    between: Array
    log_det: Array


@dataclass(frozen=True, eq=False)
class Autoregressive:
    """Λ = σ, for one effect at each time of each series. Two of a series that lie d apart have the correlation ρ^d.

    Given the earlier of two neighbours, the later is N(r·u, 1 - r²) with r = ρ^d, so Q is tridiagonal. θ is σ and an
    angle a, with ρ = sin a. So ρ = ±1 is an ordinary point too; `rho` stops just short of it.
    """

    grouping: int
    predictors: tuple[int, ...]
    #: Each level's series and time.
    series: Array
    times: Array
    #: The typical time between neighbours in the data.
    gap: float = 1.0

    width = 1
    size = 2

    @property
    def to_raw(self) -> Array:
        return np.ones((1, 1))

    @property
    def whitener(self) -> Array:
        return self.to_raw

    @property
    def entries(self) -> Array:
        """The angle goes by the entry of σ, since it means nothing where that is 0."""
        return np.zeros((2, 2), dtype=np.intp)

    @property
    def is_spread(self) -> Array:
        return np.array([True, False])

    @property
    def units(self) -> Array:
        return np.array([1.0, self.gap**-0.5])

    @property
    def first_angle(self) -> float:
        """That which gives typical neighbours a correlation of a half."""
        return float(np.arcsin(0.5 ** (1 / self.gap)))

    @cached_property
    def order(self) -> Array:
        """The levels by series, and within those by time."""
        return np.lexsort((self.times, self.series))

    @cached_property
    def links(self) -> Links:
        is_link = np.diff(self.series[self.order]) == 0
        earlier, later = self.order[:-1][is_link], self.order[1:][is_link]
        return Links(earlier, later, self.times[later] - self.times[earlier])

    def rho(self, angle: float) -> float:
        return float(np.exp(-_LEAST_DECAY / self.gap) * np.sin(angle))

    def precision(self, angle: float) -> Tridiagonal:
        """Q - I."""
        r = self.rho(angle) ** self.links.gaps
        return Tridiagonal(r**2 / (1 - r**2), -r / (1 - r**2), -np.log1p(-(r**2)))

    def precision_slope(self, angle: float) -> Tridiagonal:
        """The derivative of `precision`."""
        rho, gaps = self.rho(angle), self.links.gaps
        r = rho**gaps
        slope = gaps * rho ** (gaps - 1) * self.rho(angle + np.pi / 2) / (1 - r**2) ** 2
        return Tridiagonal(2 * r * slope, -(1 + r**2) * slope, 2 * r * (1 - r**2) * slope)

    def draw(self, angle: float, rng: np.random.Generator) -> Array:
        """u, for every level."""
        r = np.zeros(self.times.size)
        r[self.links.later] = self.rho(angle) ** self.links.gaps
        r, u = r[self.order], np.empty(r.size)
        steps = np.array([np.ones(r.size), -np.roll(r, -1)])
        u[self.order] = linalg.solve_banded((1, 0), steps, np.sqrt(1 - r**2) * rng.standard_normal(r.size))
        return u


#: That of a random effect.
Prior: TypeAlias = Unstructured | Autoregressive
