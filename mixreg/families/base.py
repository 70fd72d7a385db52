"""What the fitting engine needs to know about a family."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np
from scipy import special

from ..distributions.law import Law, Support
from ..special import jet
from ..special.jet import Jet
from ..special.types import Array, Value


@dataclass(frozen=True)
class Parameter:
    """A quantity with its own linear predictor. `floor` is what a log link subtracts first."""

    name: str
    link: Literal["log", "logit", "identity"] = "log"
    floor: float = 0.0
    #: The predictor is in the response's unit, so no step in it is large or small by itself.
    has_unit: bool = False
    #: The predictor matters by its order of magnitude, so a step should not do more than double it.
    grows: bool = False
    #: It is the probability of a point mass, and not a shape.
    is_mass: bool = False

    def natural(self, predictor: Value) -> Value:
        """The parameter at a value of its predictor."""
        if self.link == "identity":
            return predictor
        return special.expit(predictor) if self.link == "logit" else self.floor + np.exp(predictor)

    def slope(self, predictor: Value) -> Value:
        """The derivative of `natural`."""
        if self.link == "identity":
            return 1.0
        return special.expit(predictor) * special.expit(-predictor) if self.link == "logit" else np.exp(predictor)

    def predictor(self, natural: Value) -> Value:
        """The inverse of `natural`; it takes jets."""
        if self.link == "identity":
            return natural
        return jet.log(natural) - jet.log1p(-natural) if self.link == "logit" else jet.log(natural - self.floor)

    @property
    def link_name(self) -> str:
        return f"{self.link}({self.name}{f'-{self.floor:g}' if self.floor else ''})"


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
    #: Fit it even if no climb heads its way: it may hold a separate mode.
    always: bool = False
    #: The latent scale shrinks to 0 on the way, and the family's `carriers` grow to make up for it.
    rescales: bool = False
    #: Other shapes that stop mattering there.
    idle: tuple[str, ...] = ()


class EMTerms(NamedTuple):
    """An E-step: per-row WLS weights by pair of predictors, and the statistics whose means update the shapes."""

    weights: dict[tuple[int, int], Value]
    statistics: dict[str, Value]


@dataclass(frozen=True)
class Family(ABC):
    """A law for each value of the predictors: the mean's first, then one for each shape.

    A family at some of its limits is the same object with `reached` filled in. It keeps all its
    predictors and ignores those that have run off.
    """

    reached: tuple[Limit, ...] = field(default=(), kw_only=True)

    #: Whether y and the mean's predictor enter the likelihood through one residual.
    has_residual: ClassVar[bool] = False
    #: What to tell the user when there is no maximum but a spike, and when a fit `is_rough`.
    spike_advice: ClassVar[str] = ""
    rough_note: ClassVar[str] = ""

    @property
    @abstractmethod
    def title(self) -> str:
        """The family's name in a summary."""

    @property
    @abstractmethod
    def support(self) -> Support:
        """Where the response lives."""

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

    def working_response(self, y: Array) -> Array:
        """A transform of y whose least-squares fit starts the mean."""
        return y

    @abstractmethod
    def starts(self, y: Array, eta: Array, weights: Array) -> list[list[float]]:
        """Starting points, given a least-squares `eta`: a shift of `eta`, then each shape's predictor."""

    @cached_property
    def index(self) -> dict[str, int]:
        """The position of each parameter."""
        return {parameter.name: j for j, parameter in enumerate(self.parameters)}

    @cached_property
    def active(self) -> tuple[int, ...]:
        """The predictors that the law depends on."""
        gone = {self.index[name] for limit in self.reached for name in (limit.shape, *limit.idle)}
        return tuple(j for j in range(len(self.parameters)) if j not in gone)

    def at(self, limit: Limit) -> Self:
        """The family that remains at `limit`."""
        return replace(self, reached=tuple(sorted((*self.reached, limit), key=lambda one: one.key)))

    def limiting_predictors(self, predictors: Sequence[Value]) -> list[Value]:
        """The predictors of the whole family that answer to those of the limiting model."""
        values = list(predictors)
        if any(limit.rescales for limit in self.reached):
            for j, how in self.carriers().items():
                values[j] = np.inf if how == "shift" else np.where(values[j] == 0, 0.0, np.copysign(np.inf, values[j]))
        for limit in self.reached:
            values[self.index[limit.shape]] = limit.side * np.inf
            for name in limit.idle:
                values[self.index[name]] = np.nan
        return values

    def adapted(self, y: Array, columns: int) -> Self:
        """The family, told what it needs to know of the data: a sample of y, and the width of the mean's design."""
        return self

    def natural(self, j: int, predictors: Sequence[Value]) -> Value:
        """Parameter j on its natural scale."""
        return self.parameters[j].natural(predictors[j])

    def is_mass(self, y: Array) -> Array:
        """Which responses can only have come from a point mass."""
        return np.zeros(y.size, dtype=bool)

    def contains(self, other: Family) -> bool:
        """Whether `other` is this family, or this family with some shapes held at finite values."""
        return other == self

    def leads_to(self, limit: Limit, levels: Sequence[float]) -> bool:
        """Whether `limit` is the one that its shape runs to, with the other predictors at these levels."""
        return True

    def may_hold_mode(self, limit: Limit, levels: Sequence[float], nobs: float, columns: int) -> bool:
        """Whether to fit `limit` although a climb that ended at these levels does not head its way."""
        return limit.always

    def has_arrived(self, limit: Limit, levels: Sequence[float], nobs: float) -> bool:
        """Whether so many rows can no longer tell these levels from a limit that Newton's method cannot aim at."""
        return False

    @property
    def wall(self) -> int:
        """+1 if every response must lie above its location, -1 if below, and otherwise 0."""
        return 0

    def near_wall(self, levels: Sequence[float], nobs: float) -> tuple[Limit, float] | None:
        """A limit with a wall that these levels all but have, and the distance from it at which no row feels it."""
        return None

    def softened(self) -> tuple[tuple[float, Family], ...]:
        """For a family with a `wall`: ever smaller weights of a log barrier, each with its version of the family."""
        return ()

    def special_cases(self) -> tuple[Family, ...]:
        """Families without the shape "p" that this one contains, inside or at a limit."""
        return ()

    def embedding(self, case: Family, levels: Sequence[float]) -> tuple[tuple[Limit, ...], float, float] | None:
        """Where a point of a special case lies: at which limits, the factor on lam's predictor, and p."""
        return None

    def exchangeable(self) -> tuple[int, int] | None:
        """Two shapes that can be swapped without changing the law; the first is reported as the smaller."""
        return None

    def absorbed(self) -> int | None:
        """A shape that only adds to the mean's predictor, so that an intercept leaves it unidentified."""
        return None

    @property
    def can_spike(self) -> bool:
        """Whether the likelihood can grow without bound."""
        return False

    @property
    def can_cusp(self) -> bool:
        """Whether the density can have a cusp or be infinite at a point, which its derivatives then round off."""
        return False

    def is_unbounded(self, predictors: Sequence[Value]) -> bool:
        """Whether, at these shapes, moving the location onto a data point makes the likelihood infinite."""
        return False

    def is_rough(self, predictors: Sequence[Value]) -> bool:
        """Whether, at these shapes, the density lacks a second derivative, which spoils Louis's information."""
        return False

    def variables(self, predictors: Sequence[Value]) -> list[Value]:
        """The predictors as independent variables to differentiate in."""
        return [Jet.variable(x, j) if j in self.active else x for j, x in enumerate(predictors)]

    def residual(self, y: Array, eta: Value) -> tuple[Array, Value]:
        """(r, c) such that log f(y) = g(r) + c, with dr/dη = -1, for a family that `has_residual`."""
        return y - eta, 0.0

    def at_residual(self, r: Array) -> Array:
        """The y that has residual `r` at η = 0."""
        return r

    def carriers(self) -> dict[int, Literal["shift", "stretch"]]:
        """The predictors that can absorb a factor of the latent scale: by adding its log, or by it."""
        return {}

    def log_scale(self, predictors: Sequence[Value]) -> Value:
        """The mode of log τ."""
        return 0.0

    def em_terms(self, y: Array, predictors: Sequence[Value]) -> EMTerms:
        """The E-step. With no latent variable, the weights are the observed curvatures."""
        observed = self.law(self.variables(predictors)).logpdf(y).hess
        return EMTerms({(j, j): np.abs(observed[j, j]) for j in self.active}, {})

    def em_shapes(self, means: Mapping[str, float], levels: Sequence[float]) -> dict[str, float]:
        """Closed-form M-steps for constant shapes: new predictors, from the means of the statistics."""
        return {}
