"""The kinds of response: what values each can take, the scale of its mean, and the GLM that matches it.

Whatever depends on the kind of a response asks its `Response`, so a new kind is one more class here.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np
from scipy import special
from statsmodels.genmod import families as glm

from ..distributions.classical import Bernoulli
from ..distributions.kernels import Gamma, Normal, Poisson
from ..distributions.law import Law
from ..distributions.supports import Support
from ..special.types import Array, Value

Link: TypeAlias = Literal["log", "logit", "identity"]

_TWEEDIE_POWER = 1.5


class Fault(NamedTuple):
    """One way in which some values cannot be of a kind of response."""

    rows: Array
    #: What those values are, and what to do about them.
    what: str
    advice: str


def _infinite(y: Array) -> Fault:
    return Fault(np.isinf(y), "infinite", "Correct or drop those rows.")


def _negative(y: Array) -> Fault:
    return Fault(y < 0, "negative", "Correct or drop those rows, or use a model for real responses.")


@dataclass(frozen=True)
class Response(ABC):
    """A kind of response."""

    #: Its name as `compare` takes it, and what its values must be, as the end of a sentence.
    name: ClassVar[str]
    requirement: ClassVar[str]
    support: ClassVar[Support]
    #: The default link, on whose scale the mean has no bound.
    link: ClassVar[Link]
    #: The name of the matching GLM, whose estimating equations need only the mean and `variance`.
    glm_name: ClassVar[str]
    #: The point masses that a model of it can add, with their places.
    masses: ClassVar[Mapping[str, int]] = {}
    #: The keywords that its models take, besides those of every model.
    keywords: ClassVar[tuple[str, ...]] = ()
    #: The ends of the mean's range, -1 for the lower and +1 for the upper, at which a row can keep a likelihood.
    closed_ends: ClassVar[tuple[int, ...]] = ()

    @property
    def is_discrete(self) -> bool:
        return self.support.is_discrete

    @property
    def is_signed(self) -> bool:
        """Whether it can be negative. Its spread then has a unit of its own, and is no share of its size."""
        return self.support.bounds[0] < 0

    @property
    def is_multiplicative(self) -> bool:
        """Whether the terms of the default link multiply its mean."""
        return self.link == "log"

    @abstractmethod
    def faults(self, y: Array) -> list[Fault]:
        """The ways of lying outside the support, other than at the place of a point mass."""

    @abstractmethod
    def working(self, y: Array) -> Array:
        """A finite transform of y to the scale of the default link, for least squares."""

    @abstractmethod
    def variance(self, mean: Value) -> Value:
        """The variance function V(μ)."""

    def slope_over_variance(self, eta: Value) -> Value:
        """μ'/V(μ) under the default link. It is 1 where that link is the canonical one."""
        return 1.0

    @abstractmethod
    def glm_law(self, eta: Value) -> Law:
        """A law whose score is the matching GLM's, (y - μ)·μ'/V(μ)."""

    @abstractmethod
    def deviances(self, y: Array, mean: Array, has_masses: bool) -> Array:
        """Each row's deviance in the matching GLM."""


class Real(Response):
    name = "real"
    requirement = "finite"
    support = Support.REAL
    link = "identity"
    glm_name = "normal"

    def faults(self, y: Array) -> list[Fault]:
        return [_infinite(y)]

    def working(self, y: Array) -> Array:
        return y

    def variance(self, mean: Value) -> Value:
        return 1.0

    def glm_law(self, eta: Value) -> Law:
        return Normal(eta, 0.0, 0.0)

    def deviances(self, y: Array, mean: Array, has_masses: bool) -> Array:
        return (y - mean) ** 2


class Positive(Response):
    name = "positive"
    requirement = "positive and finite, in (0, inf)"
    support = Support.POSITIVE
    link = "log"
    glm_name = "gamma"
    masses: ClassVar = {"zero": 0}
    keywords = "exposure", "var_weights"

    def faults(self, y: Array) -> list[Fault]:
        return [_infinite(y), _negative(y)]

    def working(self, y: Array) -> Array:
        return np.log(y)

    def variance(self, mean: Value) -> Value:
        return mean**2

    def slope_over_variance(self, eta: Value) -> Value:
        return np.exp(-eta)

    def glm_law(self, eta: Value) -> Law:
        return Gamma(eta, 1.0)

    def deviances(self, y: Array, mean: Array, has_masses: bool) -> Array:
        """The gamma deviance is infinite at 0, so with a mass there it is Tweedie's."""
        family = glm.Tweedie(var_power=_TWEEDIE_POWER) if has_masses else glm.Gamma(glm.links.Log())
        return family.resid_dev(y, mean) ** 2


class Proportion(Response):
    name = "unit"
    requirement = "strictly between 0 and 1, in (0, 1)"
    support = Support.UNIT
    link = "logit"
    glm_name = "binomial"
    masses: ClassVar = {"zero": 0, "one": 1}

    def faults(self, y: Array) -> list[Fault]:
        advice = "If it is in percent, divide it by 100." if y.max() <= 100 else "Rescale it to a proportion."
        return [_infinite(y), _negative(y), Fault(y > 1, "above 1", advice)]

    def working(self, y: Array) -> Array:
        return special.logit(y)

    def variance(self, mean: Value) -> Value:
        return mean * (1 - mean)

    def glm_law(self, eta: Value) -> Law:
        return Bernoulli(eta)

    def deviances(self, y: Array, mean: Array, has_masses: bool) -> Array:
        return glm.Binomial().resid_dev(y, mean) ** 2


class Count(Response):
    name = "count"
    requirement = "a count: 0, 1, 2, ..."
    support = Support.COUNT
    link = "log"
    glm_name = "Poisson"
    masses: ClassVar = {"zero": 0, "hurdle": 0}
    keywords = ("exposure",)
    closed_ends = (-1,)

    def faults(self, y: Array) -> list[Fault]:
        fraction = Fault(y != np.round(y), "not a whole number", "For a rate, fit the count with exposure=.")
        return [_infinite(y), _negative(y), fraction]

    def working(self, y: Array) -> Array:
        return np.log(y + 0.5)

    def variance(self, mean: Value) -> Value:
        return mean

    def glm_law(self, eta: Value) -> Law:
        return Poisson(eta)

    def deviances(self, y: Array, mean: Array, has_masses: bool) -> Array:
        return glm.Poisson().resid_dev(y, mean) ** 2


REAL, POSITIVE, PROPORTION, COUNT = Real(), Positive(), Proportion(), Count()
#: Every kind, by its name.
RESPONSES: dict[str, Response] = {one.name: one for one in (POSITIVE, PROPORTION, REAL, COUNT)}
