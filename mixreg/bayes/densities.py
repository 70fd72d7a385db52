"""The exponential families that variational messages belong to. Each is made from its natural parameters.

For the sake of acceleration, each also has a `place`, can be `moved` to another, and gives the `pull` on its place:
the gradient of the lower bound, if the messages to its node add up to `natural`.
"""

import math
from abc import ABC, abstractmethod
from copy import copy
from typing import ClassVar, Self, TypeAlias

import numpy as np
from scipy import linalg, special

from ..special.stirling import log_gamma_excess
from ..special.types import Array


class Gaussian:
    """The normal law. Its natural parameters are one matrix: the precision, beside the precision times the mean."""

    def __init__(self, natural: Array) -> None:
        factor = np.linalg.cholesky(natural[:, :-1])
        #: The covariance is this times its transpose.
        self.root = linalg.solve_triangular(factor, np.eye(len(factor)), lower=True).T
        self.mean = self.root @ (natural[:, -1] @ self.root)
        self.entropy = len(factor) / 2 * np.log(2 * np.pi * math.e) - np.log(factor.diagonal()).sum()

    @property
    def place(self) -> Array:
        return self.mean

    def pull(self, natural: Array) -> Array:
        return natural[:, -1] - natural[:, :-1] @ self.mean

    def moved(self, place: Array) -> Self:
        other = copy(self)
        other.mean = place
        return other

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return self.mean + rng.standard_normal((size, self.mean.size)) @ self.root.T


class Scalar(ABC):
    """A density exp(natural · statistics(x)), by the trapezoid rule on a scale u where it is nearly normal."""

    #: The natural parameter that moves it.
    lever: ClassVar[int]

    def __init__(self, natural: Array) -> None:
        self.natural, u = natural, np.linspace(-60.0, 60.0, 161)
        for _ in range(12):  # close in on the mode: with many rows the density is very narrow
            x, log_slope = self.transform(u)
            statistics = self.statistics(x)
            log_height = natural @ statistics + log_slope
            bulk = np.flatnonzero(log_height > log_height.max() - 40)
            if not bulk.size or (log_height[[0, -1]] > log_height.max() - 15).any():
                raise ValueError("The natural parameters give no proper density.")
            if bulk[-1] - bulk[0] > 100:
                break
            u = np.linspace(u[max(bulk[0] - 1, 0)], u[min(bulk[-1] + 1, 160)], 161)
        log_height -= log_height.max()
        total = special.logsumexp(log_height)
        self.u, self.x, self.masses = u, x, np.exp(log_height - total)
        #: The mean of each statistic.
        self.moments = statistics @ self.masses
        self.place = np.array([self.masses @ u])
        self.root = np.sqrt([[self.masses @ (u - self.place) ** 2]])
        self._centred = statistics - self.moments[:, None]
        self.entropy = self.masses @ (total - log_height + log_slope) + np.log(u[1] - u[0])

    @staticmethod
    def transform(u: Array) -> tuple[Array, Array]:
        """x, and log dx/du."""
        return np.exp(u), u

    @staticmethod
    @abstractmethod
    def statistics(x: Array) -> Array:
        """The sufficient statistics, along the first axis."""

    def pull(self, natural: Array) -> Array:
        tilt = self.masses * self._centred[self.lever]
        return np.array([(natural - self.natural) @ self._centred @ tilt / (self.u @ tilt)])

    def moved(self, place: Array) -> Self:
        # Turn the lever until the log-density is as steep at the new place as it was at the old.
        x, log_slope = self.transform(np.add.outer(np.r_[self.place, place], [-1e-3, 1e-3]))
        rises, natural = np.diff(self.statistics(x))[..., 0], self.natural.copy()
        old, new = natural @ rises + np.diff(log_slope)[:, 0]
        natural[self.lever] += (old - new) / rises[self.lever, 1]
        return type(self)(natural)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return self.transform(np.interp(rng.random(size), np.cumsum(self.masses) - self.masses / 2, self.u))[0]


class InverseSqrtNadarajah(Scalar):
    """For a variance: statistics log x, 1/√x and 1/x. Without the middle one it is the inverse-χ² family."""

    lever = 2

    @staticmethod
    def statistics(x: Array) -> Array:
        return np.array([np.log(x), x**-0.5, 1 / x])


class SeaSponge(Scalar):
    """For a slant: statistics log(1 + x²), x² and x√(1 + x²); and x, which carries a prior's mean."""

    lever = 2

    @staticmethod
    def transform(u: Array) -> tuple[Array, Array]:
        return np.sinh(u / 4), np.log(np.cosh(u / 4) / 4)

    @staticmethod
    def statistics(x: Array) -> Array:
        return np.array([np.log1p(x * x), x * x, x * np.hypot(1, x), x])


class MoonRock(Scalar):
    """For degrees of freedom: statistics (x/2) log(x/2) - log Γ(x/2) and x; and log x, for a gamma prior's shape."""

    lever = 1

    @staticmethod
    def transform(u: Array) -> tuple[Array, Array]:
        return np.exp(0.7 * u - 20), 0.7 * u - 20 + np.log(0.7)

    @staticmethod
    def statistics(x: Array) -> Array:
        return np.array([x / 2 - log_gamma_excess(x / 2), x, np.log(x)])


Density: TypeAlias = Gaussian | Scalar
