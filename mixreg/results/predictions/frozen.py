"""A fit's laws as a frozen scipy.stats distribution."""

from typing import Self, cast

import numpy as np
from scipy import stats

from ...distributions.faces import Continuous, Discrete, Domain
from ...distributions.law import Law
from ...distributions.supports import Support
from ...families.averaged import OverEffects
from ...families.base import Family
from ...inputs.datasets.links import OtherLink
from ...special.types import Array, Value
from ...storage.distributions import Distribution, settings_state, with_settings
from ...storage.families import at_limits, family_from, family_state, limit_keys
from ...storage.formats import State
from ...storage.pickling import Saved, Scope


class _Fitted(Saved, kind="fitted distribution"):
    """A family, at a limit or not, whose shapes in scipy's sense are its linear predictors."""

    domains: tuple[Domain, ...]
    lives_on: Support

    def __new__(cls, **options: object) -> Self:
        return object.__new__(cls)

    def __init__(self, family: Family, **options: object) -> None:
        self.family, self.lives_on = family, family.response.support
        self.domains = tuple(Domain(f"eta_{parameter.name}", -np.inf) for parameter in family.parameters)
        self.domains += tuple(Domain(name, -1) for name in family.response.known)
        super().__init__(**options)

    def _updated_ctor_param(self) -> dict[str, object]:
        return super()._updated_ctor_param() | {"family": self.family}  # type: ignore[misc]

    def law(self, *shapes: Value) -> Law:
        return self.family.law(shapes)

    def _state(self, scope: Scope) -> State:
        family, averaged = self.family, None
        if isinstance(family, OverEffects):
            link = None if family.link is None else cast(OtherLink, family.link).link
            averaged = {"link": link, "predictors": list(family.shifted), "correlated": family.is_correlated}
            family = family.base
        state = {"family": family_state(family, scope.rows), "limits": limit_keys(self.family), "averaged": averaged}
        return state | settings_state(cast(Distribution, self))

    @classmethod
    def _from_state(cls, state: State) -> Self:
        family = at_limits(family_from(state["family"]), state["limits"])
        if state["averaged"] is not None:
            link = state["averaged"]["link"]
            other_link = None if link is None else OtherLink(link, family.parameters[0])
            shifted, is_correlated = tuple(state["averaged"]["predictors"]), state["averaged"].get("correlated", False)
            family = OverEffects(family, other_link, shifted, is_correlated, reached=family.reached)
        return cast(Self, with_settings(_distribution(family), state))


class _FittedContinuous(_Fitted, Continuous):
    """The fitted law of each row."""


class _FittedDiscrete(_Fitted, Discrete):
    """The fitted law of each row."""


def _distribution(family: Family) -> Distribution:
    if family.response.is_discrete:
        return _FittedDiscrete(family=family, name="fitted")
    # scipy gives no probability to the ends of a continuous support, so move them just past any point masses.
    ends = zip("ab", family.response.support.bounds, (-np.inf, np.inf), strict=True)
    wider = {end: np.nextafter(x, away) for end, x, away in ends if x in family.atoms}
    return _FittedContinuous(family=family, name="fitted", **wider)


def frozen(family: Family, predictors: list[Array]) -> stats.distributions.rv_frozen:
    """The distribution with one law for each row of `predictors`."""
    return _distribution(family)(*predictors)
