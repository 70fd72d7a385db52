"""A family that adds predictors of its own to another one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ..special.types import Array, Value
from .base import Family, Limit
from .responses import Response
from .traits import Traits


@dataclass(frozen=True)
class Wrapper(Family):
    """Its parameters are those of `base`, then its own.

    A subclass gives its title, parameters, law, limits and starts. This class passes on the rest.
    """

    base: Family

    @cached_property
    def inner(self) -> Family:
        """`base`, at those of its limits that are reached."""
        return replace(self.base, reached=tuple(limit for limit in self.reached if limit.shape in self.base.index))

    @cached_property
    def _count(self) -> int:
        """How many of the predictors belong to `base`."""
        return len(self.base.parameters)

    def of_base(self, predictors: Sequence[Value]) -> list[Value]:
        """What `inner` takes: the predictors of `base`, and the known data."""
        return [*predictors[: self._count], *self.known(predictors)]

    @property
    def response(self) -> Response:
        return self.base.response

    @cached_property
    def traits(self) -> Traits[Family]:
        # These two leave the inner law unchanged, so they hold whatever is built on it.
        return Traits(rescaling=self.inner.traits.rescaling, exchangeable=self.inner.traits.exchangeable)

    @property
    def predicts_mean(self) -> bool:
        return self.base.predicts_mean

    @property
    def mean_needs_law(self) -> bool:
        return self.base.mean_needs_law

    @property
    def has_latent_scale(self) -> bool:
        return self.base.has_latent_scale

    @property
    def is_shift(self) -> bool:
        return self.inner.is_shift

    @property
    def powers_of_count(self) -> Mapping[int, int]:
        return self.base.powers_of_count

    @property
    def atoms(self) -> tuple[int, ...]:
        return self.base.atoms

    def deviances(self, y: Array, expected: Array, *known: Value) -> Array:
        return self.base.deviances(y, expected, *known)

    def leads_to(self, limit: Limit, levels: Sequence[float]) -> bool:
        return self.inner.leads_to(limit, levels[: self._count])
