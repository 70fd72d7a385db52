"""The exponential families that variational messages belong to. Each is made from its natural parameters.

For the sake of acceleration, each also has a `place`, can be `moved` to another, and gives the `pull` on its place:
the gradient of the lower bound, if the messages to its node add up to `natural`.
"""

import math
from abc import ABC, abstractmethod
from copy import copy
from typing import ClassVar, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special, stats

from ..distributions import inverse_sqrt_nadarajah, moon_rock, sea_sponge
from ..distributions.natural_laws import InverseSqrtNadarajahLaw, MoonRockLaw, SeaSpongeLaw
from ..special.types import Array


def frozen_normal(mean: Array, root: Array) -> stats.distributions.rv_frozen:
    """The normal law with covariance `root`·`root`'. Given that matrix, scipy would call unlike scales singular."""
    triangle = linalg.qr(root.T, mode="economic")[1].T
    return stats.multivariate_normal(
        mean.copy(), stats.Covariance.from_cholesky(triangle * np.sign(triangle.diagonal()))
    )


class Gaussian:
    """A normal q-density for coefficients. `natural` is one matrix: ``np.c_[precision, precision @ mean]``.

    Attributes
    ----------
    mean : ndarray
        The mean vector.
    cov : ndarray
        The covariance matrix.
    entropy : float
        The differential entropy.
    """

    def __init__(self, natural: ArrayLike) -> None:
        natural = np.asarray(natural, dtype=float)
        if natural.ndim != 2 or natural.shape[1] != len(natural) + 1:
            raise ValueError(f"natural must be np.c_[precision, precision @ mean], but its shape is {natural.shape}.")
        factor = np.linalg.cholesky(natural[:, :-1])
        #: The covariance is this times its transpose.
        self.root = linalg.solve_triangular(factor, np.eye(len(factor)), lower=True).T
        self.mean = self.root @ (natural[:, -1] @ self.root)
        self.entropy = len(factor) / 2 * np.log(2 * np.pi * math.e) - np.log(factor.diagonal()).sum()

    @property
    def cov(self) -> Array:
        return self.root @ self.root.T

    def distribution(self) -> stats.distributions.rv_frozen:
        """The same law as a frozen `scipy.stats.multivariate_normal`."""
        return frozen_normal(self.mean, self.root)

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
    #: How many natural parameters it has.
    size: ClassVar[int]

    def __init__(self, natural: ArrayLike) -> None:
        natural = np.array(natural, dtype=float)
        if natural.shape != (self.size,):
            raise ValueError(f"{type(self).__name__} takes {self.size} natural parameters, not {natural.tolist()}.")
        self.natural = natural
        u = np.linspace(-60.0, 60.0, 161)
        for _ in range(12):  # close in on the mode: with many rows the density is very narrow
            x, log_slope = self.transform(u)
            statistics = self.statistics(x)
            log_height = natural @ statistics + log_slope
            bulk = np.flatnonzero(log_height > log_height.max() - 40)
            if not bulk.size or (log_height[[0, -1]] > log_height.max() - 15).any():
                raise ValueError(
                    f"The natural parameters {natural.tolist()} give no proper density, or one of an extreme scale. "
                    "Add the prior's message, or rescale the data."
                )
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
        """x at `u`, and log dx/du."""
        return np.exp(u), u

    @staticmethod
    @abstractmethod
    def statistics(x: Array) -> Array: ...

    @staticmethod
    @abstractmethod
    def frozen(natural: Array) -> stats.distributions.rv_frozen: ...

    def distribution(self) -> stats.distributions.rv_frozen:
        """The same law as a frozen distribution of `mixreg.distributions`."""
        return self.frozen(self.natural)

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
        cdf = np.cumsum(self.masses) - self.masses / 2
        return self.transform(np.interp(rng.random(size), cdf, self.u))[0]


class InverseSqrtNadarajah(Scalar):
    """A q-density for a variance, with statistics log x, 1/√x and 1/x. Without the middle one it is inverse-χ².

    It has its `natural` parameters, the means of its statistics as `moments`, and its `entropy`.
    """

    lever, size = 2, 3

    @staticmethod
    def statistics(x: Array) -> Array:
        return InverseSqrtNadarajahLaw.statistics(x)

    @staticmethod
    def frozen(natural: Array) -> stats.distributions.rv_frozen:
        return inverse_sqrt_nadarajah(*natural)


class SeaSponge(Scalar):
    """A q-density for a slant, with statistics log(1 + x²), x² and x√(1 + x²); and x, which carries a prior's mean.

    It has its `natural` parameters, the means of its statistics as `moments`, and its `entropy`. Those two come from
    one grid about the mode. If there are several sharp modes, take them from `distribution()`.
    """

    lever, size = 2, 4

    @staticmethod
    def transform(u: Array) -> tuple[Array, Array]:
        return np.sinh(u / 4), np.log(np.cosh(u / 4) / 4)

    @staticmethod
    def statistics(x: Array) -> Array:
        return SeaSpongeLaw.statistics(x)

    @staticmethod
    def frozen(natural: Array) -> stats.distributions.rv_frozen:
        return sea_sponge(*natural)


class MoonRock(Scalar):
    """A q-density for ν, with statistics (x/2) log(x/2) - log Γ(x/2) and x; and log x, for a gamma prior's shape.

    It has its `natural` parameters, the means of its statistics as `moments`, and its `entropy`. It is x/2 that has
    the Moon Rock law, so `distribution()` is ``moon_rock(η1, 2·η2, η3, scale=2)``.
    """

    lever, size = 1, 3

    @staticmethod
    def transform(u: Array) -> tuple[Array, Array]:
        return np.exp(0.7 * u - 20), 0.7 * u - 20 + np.log(0.7)

    @staticmethod
    def statistics(x: Array) -> Array:
        return np.array([MoonRockLaw.statistics(x / 2)[0], x, np.log(x)])

    @staticmethod
    def frozen(natural: Array) -> stats.distributions.rv_frozen:
        return moon_rock(natural[0], 2 * natural[1], natural[2], scale=2)


Density: TypeAlias = Gaussian | Scalar
