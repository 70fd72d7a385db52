"""The kinds of response: what values each can take, the scale of its mean, and the GLM that matches it.

Whatever depends on the kind of a response asks its `Response`, so a new kind is one more class here.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from scipy import special
from statsmodels.genmod import families as glm

from ..distributions.binomial import Binomial
from ..distributions.classical import Bernoulli
from ..distributions.kernels import Gamma, Normal, Poisson
from ..distributions.law import Law
from ..distributions.supports import Support
from ..distributions.tweedie import Tweedie
from ..special.types import Array, Value

Link: TypeAlias = Literal["log", "logit", "identity"]
#: The Tweedie power of a deviance, and of the matching GLM unless the model holds another.
USUAL_POWER = 1.5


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
    #: The name of the matching GLM, whose estimating equations need only the mean and its variance function V(μ).
    glm_name: ClassVar[str]
    #: The point masses that a model of it can add, with their places.
    masses: ClassVar[Mapping[str, int]] = {}
    #: The keywords that its models take, besides those of every model.
    keywords: ClassVar[tuple[str, ...]] = ()
    #: The known data of a row, each with the value at which y is on the scale of its mean.
    known: ClassVar[Mapping[str, float]] = {}
    #: The ends of the mean's range, -1 for the lower and +1 for the upper, at which a row can keep a likelihood.
    closed_ends: ClassVar[tuple[int, ...]] = ()

    @property
    def glm_title(self) -> str:
        return self.glm_name

    @property
    def is_discrete(self) -> bool:
        return self.support.is_discrete

    @property
    def has_zeros(self) -> bool:
        """Whether its laws give 0 a probability of their own accord, so that a mass there only inflates it."""
        return self.is_discrete

    @property
    def is_signed(self) -> bool:
        """Whether it can be negative. Its spread then has a unit of its own, and is no share of its size."""
        return self.support.bounds[0] < 0

    @property
    def is_multiplicative(self) -> bool:
        """Whether the terms of the default link multiply its mean."""
        return self.link == "log"

    def on_mean_scale(self, y: Value, *known: Value) -> Value:
        """A value of the response in the unit of its mean."""
        return y

    def on_own_scale(self, mean: Value, *known: Value) -> Value:
        """The inverse of `on_mean_scale`. It takes jets."""
        return mean

    def with_unit_of(self, y: Array) -> Self:
        """The same kind, with its `glm_law` in the unit of these responses, if that law has a unit."""
        return self

    @abstractmethod
    def faults(self, y: Array, *known: Value) -> list[Fault]:
        """The ways of lying outside the support, other than at the place of a point mass."""

    @abstractmethod
    def working(self, y: Array, *known: Value) -> Array:
        """A finite transform of y to the scale of the default link, for least squares."""

    def least_variance(self, y: Array, expected: Array, *known: Value) -> Value:
        """The part of a row's variance that its mean alone implies."""
        return 0.0

    def total_interval(self, total: Array, half: Array, alpha: float, *known: Array) -> tuple[Array, Array]:
        """An interval for the expected total of some rows, from the observed `total` ± `half`. It keeps to the range.

        `known` are totals too.
        """
        return total * np.exp(-half / total), total * np.exp(half / total)

    def slope_over_variance(self, eta: Value) -> Value:
        """μ'/V(μ) under the default link. It is 1 where that link is the canonical one."""
        return 1.0

    @abstractmethod
    def glm_law(self, eta: Value, *known: Value) -> Law:
        """A law whose score is the matching GLM's, (y - μ)·μ'/V(μ)."""

    @abstractmethod
    def deviances(self, y: Array, expected: Array, *known: Value) -> Array:
        """Each row's deviance in the matching GLM, given its E[y]."""


@dataclass(frozen=True)
class Real(Response):
    #: The standard deviation of `glm_law`, by which a fit's tolerance means the same in any unit.
    unit: float = field(default=1.0, compare=False)

    name = "real"
    requirement = "finite"
    support = Support.REAL
    link = "identity"
    glm_name = "normal"
    keywords = ("var_weights",)

    def faults(self, y: Array, *known: Value) -> list[Fault]:
        return [_infinite(y)]

    def working(self, y: Array, *known: Value) -> Array:
        return y

    def total_interval(self, total: Array, half: Array, alpha: float, *known: Array) -> tuple[Array, Array]:
        return total - half, total + half

    def glm_law(self, eta: Value, *known: Value) -> Law:
        return Normal(eta, 0.0, 2 * np.log(self.unit))

    def with_unit_of(self, y: Array) -> Self:
        return replace(self, unit=float(np.std(y)) or 1.0)

    def deviances(self, y: Array, expected: Array, *known: Value) -> Array:
        return (y - expected) ** 2


class Positive(Response):
    name = "positive"
    requirement = "positive and finite, in (0, inf)"
    support = Support.POSITIVE
    link = "log"
    glm_name = "gamma"
    masses: ClassVar = {"zero": 0}
    keywords = "exposure", "var_weights"

    def faults(self, y: Array, *known: Value) -> list[Fault]:
        return [_infinite(y), _negative(y)]

    def working(self, y: Array, *known: Value) -> Array:
        return np.log(y)

    def slope_over_variance(self, eta: Value) -> Value:
        return np.exp(-eta)

    def glm_law(self, eta: Value, *known: Value) -> Law:
        return Gamma(eta, 1.0)

    def deviances(self, y: Array, expected: Array, *known: Value) -> Array:
        return glm.Gamma(glm.links.Log()).resid_dev(y, expected) ** 2


@dataclass(frozen=True)
class Amount(Response):
    """A total that can be exactly 0. Its known datum is the weight that divides its variance."""

    #: That of the matching GLM's variance function, μ^power.
    power: float = field(default=USUAL_POWER, compare=False)
    #: The dispersion of `glm_law`, by which a fit's tolerance means the same in any unit.
    dispersion: float = field(default=1.0, compare=False)
    #: What stands in for 0, and for anything smaller than itself, in `working`.
    least: float = field(default=1.0, compare=False)

    name = "nonnegative"
    requirement = "finite and not negative, in [0, inf)"
    support = Support.POSITIVE
    link = "log"
    glm_name = "Tweedie"
    masses: ClassVar = {"zero": 0}
    keywords = "exposure", "var_weights"
    known: ClassVar = {"var_weights": 1.0}
    closed_ends = (-1,)

    @property
    def glm_title(self) -> str:
        return f"{self.glm_name} (power {self.power:g})"

    @property
    def has_zeros(self) -> bool:
        return True

    def with_unit_of(self, y: Array) -> Self:
        if not y.any():
            return self
        mean = y.mean()
        dispersion = (np.var(y / mean) or 1.0) * mean ** (2 - self.power)
        return replace(self, dispersion=float(dispersion), least=float(y.min() / 2 if y.all() else mean / 10))

    def faults(self, y: Array, *known: Value) -> list[Fault]:
        return [_infinite(y), _negative(y)]

    def working(self, y: Array, *known: Value) -> Array:
        return np.log(np.maximum(y, self.least))

    def total_interval(self, total: Array, half: Array, alpha: float, *known: Array) -> tuple[Array, Array]:
        """Zeros alone say nothing of how large an amount would be."""
        lower, upper = super().total_interval(total, half, alpha)
        return np.where(total == 0, 0.0, lower), np.where(total == 0, np.inf, upper)

    def slope_over_variance(self, eta: Value) -> Value:
        return np.exp((1 - self.power) * eta)

    def glm_law(self, eta: Value, *known: Value) -> Law:
        """The weights are left to the rows, as they are in every matching GLM."""
        return Tweedie(eta, np.log(self.dispersion), (2 - self.power) / (self.power - 1))

    def deviances(self, y: Array, expected: Array, *known: Value) -> Array:
        """They are at one power for every fit, so that fits can be compared."""
        return glm.Tweedie(var_power=USUAL_POWER).resid_dev(y, expected) ** 2


class Proportion(Response):
    name = "unit"
    requirement = "strictly between 0 and 1, in (0, 1)"
    support = Support.UNIT
    link = "logit"
    glm_name = "binomial"
    masses: ClassVar = {"zero": 0, "one": 1}

    def faults(self, y: Array, *known: Value) -> list[Fault]:
        advice = "If it is in percent, divide it by 100." if y.max() <= 100 else "Rescale it to a proportion."
        return [_infinite(y), _negative(y), Fault(y > 1, "above 1", advice)]

    def working(self, y: Array, *known: Value) -> Array:
        return special.logit(y)

    def glm_law(self, eta: Value, *known: Value) -> Law:
        return Bernoulli(eta)

    def deviances(self, y: Array, expected: Array, *known: Value) -> Array:
        return glm.Binomial().resid_dev(y, expected) ** 2


class Count(Response):
    name = "count"
    requirement = "a count: 0, 1, 2, ..."
    support = Support.COUNT
    link = "log"
    glm_name = "Poisson"
    masses: ClassVar = {"zero": 0, "hurdle": 0}
    keywords = ("exposure",)
    closed_ends = (-1,)

    def faults(self, y: Array, *known: Value) -> list[Fault]:
        fraction = Fault(y != np.round(y), "not a whole number", "For a rate, fit the count with exposure=.")
        return [_infinite(y), _negative(y), fraction]

    def working(self, y: Array, *known: Value) -> Array:
        return np.log(y + 0.5)

    def least_variance(self, y: Array, expected: Array, *known: Value) -> Value:
        return y

    def total_interval(self, total: Array, half: Array, alpha: float, *known: Array) -> tuple[Array, Array]:
        """With no event at all, it is the exact Poisson interval."""
        lower, upper = super().total_interval(total, half, alpha)
        return np.where(total == 0, 0.0, lower), np.where(total == 0, -np.log(alpha / 2), upper)

    def glm_law(self, eta: Value, *known: Value) -> Law:
        return Poisson(eta)

    def deviances(self, y: Array, expected: Array, *known: Value) -> Array:
        return glm.Poisson().resid_dev(y, expected) ** 2


class Successes(Response):
    """A count of successes, out of a known number of trials. Its mean is the chance of a success."""

    name = "binomial"
    requirement = "a count of successes, from 0 to its trials"
    support = Support.COUNT
    link = "logit"
    glm_name = "binomial"
    masses: ClassVar = {"zero": 0, "hurdle": 0}
    keywords = ("trials",)
    known: ClassVar = {"trials": 1.0}
    closed_ends = -1, +1

    def on_mean_scale(self, y: Value, *known: Value) -> Value:
        (trials,) = known
        return y / trials

    def on_own_scale(self, mean: Value, *known: Value) -> Value:
        (trials,) = known
        return mean * trials

    def faults(self, y: Array, *known: Value) -> list[Fault]:
        (trials,) = known
        if y.max() <= 1:
            fraction = (
                "For a share of known trials, pass the count itself, as in I(np.round(share * n)), with trials='n'. "
                "For a proportion that has no trials, use PIGModel."
            )
        else:
            fraction = "Correct those rows. For a percentage, multiply it by its trials, divide by 100 and round."
        if np.all(trials == 1):
            excess = (
                "Pass trials=, or write the response as 'successes + failures'. If the values are codes, say which is "
                "a success, as in I(y == 2)."
            )
        else:
            excess = "Correct those rows. trials= counts the successes too, and not the failures alone."
        return [
            _infinite(y),
            Fault(y < 0, "negative", "Correct or drop those rows. Code a binary response as 0 and 1."),
            Fault(y != np.round(y), "not a whole number", fraction),
            Fault(y > trials, "above its trials", excess),
        ]

    def working(self, y: Array, *known: Value) -> Array:
        """The empirical logit."""
        (trials,) = known
        return np.log((y + 0.5) / (np.maximum(trials - y, 0) + 0.5))

    def least_variance(self, y: Array, expected: Array, *known: Value) -> Value:
        (trials,) = known
        return expected * np.maximum(1 - expected / trials, 0)

    def total_interval(self, total: Array, half: Array, alpha: float, *known: Array) -> tuple[Array, Array]:
        """It is symmetric in the log-odds. With no success or no failure, it is the exact binomial interval."""
        (trials,) = known
        share = total / trials
        centre, reach = special.logit(share), half / (total * (1 - share))
        unseen = -np.expm1(np.log(alpha / 2) / trials)
        ends = [share == 0, share >= 1]
        lower = np.select(ends, [0.0, 1 - unseen], special.expit(centre - reach))
        upper = np.select(ends, [unseen, 1.0], special.expit(centre + reach))
        return trials * lower, trials * upper

    def glm_law(self, eta: Value, *known: Value) -> Law:
        return Binomial(eta, *known)

    def deviances(self, y: Array, expected: Array, *known: Value) -> Array:
        (trials,) = known
        return 2 * (special.kl_div(y, expected) + special.kl_div(trials - y, np.maximum(trials - expected, 0)))


REAL, POSITIVE, AMOUNT, PROPORTION, COUNT, SUCCESSES = Real(), Positive(), Amount(), Proportion(), Count(), Successes()
#: Every kind, by its name.
RESPONSES: dict[str, Response] = {one.name: one for one in (POSITIVE, AMOUNT, PROPORTION, REAL, COUNT, SUCCESSES)}
