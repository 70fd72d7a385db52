"""Point masses at 0 and 1, as a wrapper round any family whose response allows them.

Counts have two kinds of mass at 0. "zero" inflates: the count law gives zeros too. "hurdle" gives all the zeros, and
the count law is truncated to match. A Tweedie law gives zeros too, so there "zero" inflates.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Self

import numpy as np

from ..distributions.inflated import Inflated
from ..distributions.zero_truncated import ZeroTruncated, log_chance_positive
from ..special import jet
from ..special.types import Array, Value
from .base import EMTerms, Family, Limit, Parameter
from .responses import AMOUNT, POSITIVE, RESPONSES
from .traits import Traits
from .wrapper import Wrapper

#: The place of every kind of mass.
PLACES = {name: place for response in RESPONSES.values() for name, place in response.masses.items()}
_ABSENT = {
    name: Limit(f"no {'one' if place else 'zero'}s", name, -1, f"the data need no point mass at {place}", always=True)
    for name, place in PLACES.items()
}


@dataclass(frozen=True)
class WithMasses(Wrapper):
    """`base`, with one more predictor for each mass: its log-odds against a draw from `base`."""

    masses: tuple[str, ...]
    #: A typical value inside the support, which stands in for the masses in the least-squares start.
    filler: float = field(default=0.5, compare=False)

    @property
    def is_hurdle(self) -> bool:
        """Whether it is a hurdle for counts."""
        return "hurdle" in self.masses

    @property
    def inflates(self) -> bool:
        """Whether a 0 can come from `base` as well as from the mass."""
        return self.response.has_zeros and not self.is_hurdle

    @property
    def has_separate_masses(self) -> bool:
        return not self.response.has_zeros

    @property
    def atoms(self) -> tuple[int, ...]:
        return tuple(PLACES[name] for name in self.masses)

    @property
    def title(self) -> str:
        kept = [name for name in self.masses if self.index[name] in self.active]
        if not kept:
            return f"zero-truncated {self.inner.title}" if self.is_hurdle else self.inner.title
        if self.is_hurdle or self.response == POSITIVE:
            return f"hurdle {self.inner.title}"
        return f"{'-'.join(kept)}-inflated {self.inner.title}"

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*self.base.parameters, *(Parameter(name, "logit", is_mass=True) for name in self.masses))

    @cached_property
    def traits(self) -> Traits[Family]:
        return replace(super().traits, has_count_table=self.inner.traits.has_count_table)

    @property
    def mean_needs_law(self) -> bool:
        return self.is_hurdle

    def expected(self, predictors: Sequence[Value]) -> Value:
        own = self.of_base(predictors)
        mean = self.inner.expected(own)
        if self.is_hurdle:
            mean = jet.exp(jet.log(mean) - log_chance_positive(self.inner.law(own)))
        _, rest, one = Inflated.shares_at(*self.log_odds(predictors))
        return jet.exp(rest) * mean + jet.exp(one) if "one" in self.masses else jet.exp(rest) * mean

    def adapted(self, y: Array, weights: Array, columns: int, *known: Value) -> Self:
        inside = y[~self.is_mass(y)]
        filler = float(np.median(inside)) if inside.size else self.filler
        return replace(self, base=self.base.adapted(y, weights, columns, *known), filler=filler)

    def log_odds(self, predictors: Sequence[Value]) -> list[Value]:
        """Those of 0 and of 1; -∞ for a mass that is absent."""
        odds: list[Value] = [-np.inf, -np.inf]
        for name in self.masses:
            if self.index[name] in self.active:
                odds[PLACES[name]] = predictors[self.index[name]]
        return odds

    def law(self, predictors: Sequence[Value]) -> Inflated:
        law = self.inner.law(self.of_base(predictors))
        return Inflated(ZeroTruncated(law) if self.is_hurdle else law, *self.log_odds(predictors))

    def natural(self, j: int, predictors: Sequence[Value]) -> Value:
        if j < self._count:
            return super().natural(j, predictors)
        zero, _, one = Inflated.shares_at(*self.log_odds(predictors))
        return np.exp(one if self.parameters[j].name == "one" else zero)

    def is_mass(self, y: Array) -> Array:
        return np.isin(y, [] if self.inflates else [PLACES[name] for name in self.masses])

    def limits(self) -> tuple[Limit, ...]:
        return (*self.inner.limits(), *(_ABSENT[name] for name in self.masses if _ABSENT[name] not in self.reached))

    def may_hold_mode(self, limit: Limit, levels: Sequence[float], nobs: float, columns: int) -> bool:
        return limit.always and (self.inflates or limit not in _ABSENT.values())

    def working_response(self, y: Array, *known: Value) -> Array:
        return self.inner.working_response(np.where(self.is_mass(y), self.filler, y), *known)

    def deviances(self, y: Array, expected: Array, *known: Value) -> Array:
        """The gamma deviance is infinite at 0, so with a mass there it is Tweedie's."""
        if self.response == POSITIVE:
            return AMOUNT.deviances(y, expected)
        return super().deviances(y, expected, *known)

    def starts(self, y: Array, eta: Array, weights: Array, *known: Value) -> list[list[float]]:
        inside = y > 0 if self.response.has_zeros else ~self.is_mass(y)
        odds = [np.log((weights @ (y == PLACES[name]) + 0.5) / (weights @ inside + 0.5)) for name in self.masses]
        if np.count_nonzero(inside) < 3:  # a sample of many rows can miss the few that are inside
            made_up = self.filler * np.array([0.5, 1])
            starts = self.inner.starts(made_up, eta[:2], np.ones(2), *(x[:2] for x in known))
            return [[*levels, *odds] for levels in starts]
        starts = self.inner.starts(y[inside], eta[inside], weights[inside], *(x[inside] for x in known))
        points = [[*levels, *odds] for levels in starts]
        if self.inflates:  # the zeros may just as well come from the mixing
            points += [[*levels, odds[0] - 2] for levels in self.inner.starts(y, eta, weights, *known)]
        return points

    def em_terms(self, y: Array, predictors: Sequence[Value]) -> EMTerms:
        # The inner family's terms count by the chance that a row came from it.
        law = self.law(predictors)
        share = law.from_law(y)
        inner = self.inner.em_terms(law.inside(y), self.of_base(predictors))
        weights = {pair: np.where(share > 0, share * x, 0.0) for pair, x in inner.weights.items()}
        statistics = {}
        if inner.statistics and not self.is_hurdle:  # the closed forms know nothing of truncation
            statistics = {name: np.where(share > 0, share * x, 0.0) for name, x in inner.statistics.items()}
            statistics["share"] = share
        # The masses have the weights of a multinomial logit.
        chances = {j: self.natural(j, predictors) for j in self.active if j >= self._count}
        for i, j in combinations_with_replacement(chances, 2):
            weights[i, j] = chances[i] * ((i == j) - chances[j])
        return EMTerms(weights, statistics)

    def em_shapes(self, means: Mapping[str, float], levels: Sequence[float]) -> dict[str, float]:
        return self.inner.em_shapes({name: x / means["share"] for name, x in means.items()}, levels[: self._count])
