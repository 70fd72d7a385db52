"""What the fitting engine needs to know about a family."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np
from scipy import special

from ..distributions.law import Law
from ..special import jet
from ..special.jet import Jet
from ..special.types import Array, Value
from .responses import Link, Response
from .traits import Traits


@dataclass(frozen=True)
class Parameter:
    """A quantity with its own linear predictor. A log link starts at `floor`, and a logit runs from it to `ceiling`."""

    name: str
    link: Link = "log"
    floor: float = 0.0
    #: The predictor is in the response's unit, so no step in it is large or small by itself.
    has_unit: bool = False
    #: The predictor matters by its order of magnitude, so a step should not do more than double it.
    grows: bool = False
    #: It is the probability of a point mass, and not a shape.
    is_mass: bool = False
    ceiling: float = 1.0

    def natural(self, predictor: Value) -> Value:
        """The parameter at a value of its predictor; it takes jets."""
        if self.link == "identity":
            return predictor
        if self.link == "logit":
            return self.floor + (self.ceiling - self.floor) * jet.expit(predictor)
        return self.floor + jet.exp(predictor)

    def slope(self, predictor: Value) -> Value:
        """The derivative of `natural`."""
        if self.link == "identity":
            return 1.0
        if self.link == "logit":
            return (self.ceiling - self.floor) * special.expit(predictor) * special.expit(-predictor)
        return np.exp(predictor)

    def predictor(self, natural: Value) -> Value:
        """The inverse of `natural`; it takes jets."""
        if self.link == "identity":
            return natural
        if self.link == "logit":
            return jet.log(natural - self.floor) - jet.log1p((self.ceiling - 1) - natural)
        return jet.log(natural - self.floor)

    @property
    def link_name(self) -> str:
        argument = f"{self.name}-{self.floor:g}" if self.floor else self.name
        if self.link == "logit" and self.floor:
            return f"log(({argument})/({self.ceiling:g}-{self.name}))"
        return f"{self.link}({argument})"


#: The key of the limit at which a mixture is its kernel.
NO_MIXING = "no mixing"


@dataclass(frozen=True)
class Limit:
    """A limit of a family: the predictor of `shape` runs to `side`·∞ and a simpler model remains."""

    #: Names the limit in saved results, so it never changes.
    key: str
    shape: str
    side: int
    #: What the limit means to a user, as the end of a sentence.
    meaning: str
    #: The likelihood is smooth in exp(-side·predictor) at 0, so Newton's method can aim at the limit.
    smooth: bool = True
    #: Fit it even if no run heads its way: it may hold a separate mode.
    always: bool = False
    #: The latent scale shrinks to 0 on the way, and other predictors grow to make up for it: see `Rescaling`.
    rescales: bool = False
    #: Other shapes that stop mattering there.
    idle: tuple[str, ...] = ()


class MeanLink(Protocol):
    """A link other than the family's default."""

    def to_default(self, eta: Value) -> Value:
        """The user's predictor as the default link's. It takes jets, and is NaN for an impossible mean."""

    def of_mean(self, mean: Value) -> Value:
        """A mean as the user's predictor."""


class EMTerms(NamedTuple):
    """An E-step: per-row WLS weights by pair of predictors, and the statistics whose means update the shapes."""

    weights: dict[tuple[int, int], Value]
    statistics: dict[str, Value]


@dataclass(frozen=True)
class Family(ABC):
    """A law for each value of the predictors: the mean's first, then one for each shape.

    Wherever a family is given the predictors of some rows, their known data follow in the same list.

    A family must give the six members of the first group below. With those it can be fitted, tested and plotted.

    A family at some of its limits is the same object with `reached` filled in. It keeps all its
    predictors and ignores those that have run off.
    """

    reached: tuple[Limit, ...] = field(default=(), kw_only=True)

    #: What to tell the user when a fit ends where the density is not smooth.
    nonsmooth_note: ClassVar[str] = ""

    # What every family gives

    @property
    @abstractmethod
    def title(self) -> str:
        """The family's name in a summary."""

    @property
    @abstractmethod
    def response(self) -> Response:
        """The kind of response that it models."""

    @property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]:
        """The mean, then the shapes."""

    @abstractmethod
    def law(self, predictors: Sequence[Value]) -> Law:
        """Each row's law. The mean's predictor is on the scale of the default link."""

    @abstractmethod
    def limits(self) -> tuple[Limit, ...]:
        """The limits one step further out."""

    @abstractmethod
    def starts(self, y: Array, eta: Array, weights: Array, *known: Value) -> list[list[float]]:
        """Starting points, given a least-squares `eta`: a shift of `eta`, then each shape's predictor."""

    # What a family may replace

    @cached_property
    def traits(self) -> Traits[Family]:
        """Its fast paths and its difficulties, such as spikes or a hard edge."""
        return Traits()

    @property
    def predicts_mean(self) -> bool:
        """Whether the first predictor is the link of the mean, point masses aside, and not of a location."""
        return True

    @property
    def mean_needs_law(self) -> bool:
        """Whether E[y] depends on the shapes too, as it does above a hurdle."""
        return False

    @property
    def has_latent_scale(self) -> bool:
        """Whether it is a mixture over a scale, which gives EM something to average over."""
        return True

    @property
    def is_shift(self) -> bool:
        """Whether the mean's predictor only adds to y, or to log y, point masses aside."""
        return self.traits.residual is not None

    @property
    def powers_of_count(self) -> Mapping[int, int]:
        """If it knows the law of an average of w values: the shapes that are multiplied by a power of w, and that."""
        return {}

    def expected(self, predictors: Sequence[Value]) -> Value:
        """E[y] of a family that `predicts_mean`. Unlike the law's own mean, it takes jets."""
        return self.response.on_own_scale(self.parameters[0].natural(predictors[0]), *self.known(predictors))

    @property
    def without_mixing(self) -> Family | None:
        """For a mixture, its kernel as a family of its own."""
        return None

    def adapted(self, y: Array, weights: Array, columns: int, *known: Value) -> Self:
        """The family, told what it needs to know of the data: a sample of its rows, and the mean's columns.

        `weights` are how often each y was seen exactly, and so are 0 for a censored one.
        """
        return self

    def working_response(self, y: Array, *known: Value) -> Array:
        """A transform of y whose least-squares fit starts the mean."""
        return self.response.working(y, *known)

    def deviances(self, y: Array, expected: Array, *known: Value) -> Array:
        """Each row's deviance in the matching GLM."""
        return self.response.deviances(y, expected, *known)

    def natural(self, j: int, predictors: Sequence[Value]) -> Value:
        """Parameter j on its natural scale."""
        return self.parameters[j].natural(predictors[j])

    def is_mass(self, y: Array) -> Array:
        """Which responses can only have come from a point mass."""
        return np.zeros(y.size, dtype=bool)

    @property
    def has_separate_masses(self) -> bool:
        """Whether a continuous law has point masses beside it, so that the likelihood falls into two parts."""
        return False

    @property
    def atoms(self) -> tuple[int, ...]:
        """The values that stand out for a probability of their own: point masses, and the 0 of an amount."""
        return (0,) if self.response.has_zeros and not self.response.is_discrete else ()

    def contains(self, other: Family) -> bool:
        """Whether `other` is this family, or this family with some shapes held at finite values."""
        return other == self

    def leads_to(self, limit: Limit, levels: Sequence[float]) -> bool:
        """Whether `limit` is the one that its shape runs to, with the other predictors at these levels."""
        return True

    def may_hold_mode(self, limit: Limit, levels: Sequence[float], nobs: float, columns: int) -> bool:
        """Whether to fit `limit` although a run that ended at these levels does not head its way."""
        return limit.always

    def em_terms(self, y: Array, predictors: Sequence[Value]) -> EMTerms:
        """The E-step. With no latent variable, the weights are the observed curvatures."""
        observed = self.law(self.variables(predictors)).logpdf(y).hess
        return EMTerms({(j, j): np.abs(observed[j, j]) for j in self.active}, {})

    def em_shapes(self, means: Mapping[str, float], levels: Sequence[float]) -> dict[str, float]:
        """Closed-form M-steps for constant shapes: new predictors, from the means of the statistics."""
        return {}

    # What follows from the above

    @property
    def shape_names(self) -> list[str]:
        """The names of all its parameters but the first, which is the mean or the location."""
        return [parameter.name for parameter in self.parameters[1:]]

    @cached_property
    def index(self) -> dict[str, int]:
        """The position of each parameter."""
        return {parameter.name: j for j, parameter in enumerate(self.parameters)}

    @cached_property
    def active(self) -> tuple[int, ...]:
        """The predictors that the law depends on."""
        gone = {self.index[name] for limit in self.reached for name in (limit.shape, *limit.idle)}
        return tuple(j for j in range(len(self.parameters)) if j not in gone)

    def known(self, predictors: Sequence[Value]) -> Sequence[Value]:
        """The known data that follow some predictors."""
        return predictors[len(self.parameters) :]

    def for_mean(self, predictors: Sequence[Value]) -> Sequence[Value]:
        """The predictors, with neutral known data unless the mean depends on those. So a mean can do without them."""
        if self.mean_needs_law:
            return predictors
        return [*predictors[: len(self.parameters)], *self.response.known.values()]

    def variables(self, predictors: Sequence[Value]) -> list[Value]:
        """The predictors as independent variables to differentiate in."""
        return [Jet.variable(x, j) if j in self.active else x for j, x in enumerate(predictors)]

    def at(self, limit: Limit) -> Self:
        """The family that remains at `limit`."""
        return replace(self, reached=tuple(sorted((*self.reached, limit), key=lambda one: one.key)))

    def limiting_predictors(self, predictors: Sequence[Value]) -> list[Value]:
        """The predictors of the whole family that answer to those of the limiting model."""
        values = list(predictors)
        if any(limit.rescales for limit in self.reached):
            for j in self.traits.rescaling.shifted:
                values[j] = np.inf
            for j in self.traits.rescaling.multiplied:
                values[j] = np.where(values[j] == 0, 0.0, np.copysign(np.inf, values[j]))
        for limit in self.reached:
            values[self.index[limit.shape]] = limit.side * np.inf
            for name in limit.idle:
                values[self.index[name]] = np.nan
        return values

    def __getstate__(self) -> dict[str, object]:
        # What is cached stays out of a pickle, so that its classes are free to change.
        return {one.name: getattr(self, one.name) for one in fields(self)}
