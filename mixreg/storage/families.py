"""A family, and the scale of one of its parameters, as plain state. Only here is a family made from state."""

from collections.abc import Collection

from ..families.base import Family, Parameter
from ..families.binomial import BetaBinomialFamily
from ..families.classical import Classical
from ..families.counts import MixedPoisson
from ..families.gega import GeGa
from ..families.masses import WithMasses
from ..families.mixing import MIXINGS
from ..families.mixture import MixtureFamily
from ..families.nef import NEF
from ..families.pig import PIGFamily
from ..families.responses import USUAL_POWER, Amount
from ..families.skew_t import SkewTFamily
from ..families.tweedie import TweedieKernel
from .formats import State


def family_state(family: Family, keep_rows: bool) -> State:
    """A family, apart from the limits that it has reached.

    `filler`, `spread` and `least` can be values of the response, so they go with the rows. Only a refit needs them.
    """
    masses = None
    if isinstance(family, WithMasses):
        masses = family.masses, family.filler if keep_rows else 0.5
        family = family.base
    fields: State = {}
    match family:
        case GeGa():
            kind = "Ge-Ga"
        case PIGFamily():
            kind = "PIG"
        case MixedPoisson():
            kind = "mixed Poisson"
        case NEF():
            kind = "NEF"
            fields = {"has_location": family.has_location, "spread": family.spread if keep_rows else 0.0}
        case SkewTFamily():
            kind = "skew-t"
            fields = {"spread": family.spread if keep_rows else 0.0}
        case BetaBinomialFamily():
            kind = "beta-binomial"
        case TweedieKernel():
            kind = "Tweedie"
            amounts = family.amounts if keep_rows else Amount()
            fields = {"power": family.power, "is_heaped": family.is_heaped}
            fields |= {"dispersion": amounts.dispersion, "least": amounts.least}
        case Classical():
            kind = "classical"
            fields = {"name": family.name}
        case _:
            raise TypeError(f"The family {type(family).__name__} cannot be saved. Add it to storage/families.py.")
    mixing = family.mixing.name if isinstance(family, MixtureFamily) else None
    return {"kind": kind, "fields": fields, "mixing": mixing, "masses": masses}


def family_from(state: State) -> Family:
    family = _without_masses(state)
    if state["masses"] is None:
        return family
    masses, filler = state["masses"]
    return WithMasses(base=family, masses=masses, filler=filler)


def _without_masses(state: State) -> Family:
    fields = state["fields"]
    match state["kind"]:
        case "Ge-Ga":
            return GeGa(mixing=MIXINGS[state["mixing"]])
        case "PIG":
            return PIGFamily()
        case "mixed Poisson":
            return MixedPoisson(mixing=MIXINGS[state["mixing"]])
        case "NEF":
            return NEF(mixing=MIXINGS[state["mixing"]], has_location=fields["has_location"], spread=fields["spread"])
        case "skew-t":
            return SkewTFamily(spread=fields["spread"])
        case "beta-binomial":
            return BetaBinomialFamily()
        case "Tweedie":
            amounts = Amount(fields["power"] or USUAL_POWER, fields["dispersion"], fields["least"])
            kernel = TweedieKernel(power=fields["power"], is_heaped=fields["is_heaped"], amounts=amounts)
            return kernel.with_mixing(MIXINGS.get(state["mixing"]))
        case "classical":
            return Classical(name=fields["name"])
    raise ValueError(f"This file holds a family of the kind {state['kind']!r}. Upgrade mixreg to open it.")


def limit_keys(family: Family) -> list[str]:
    """The lasting names of the limits that a family has reached."""
    return [limit.key for limit in family.reached]


def at_limits(family: Family, keys: Collection[str]) -> Family:
    """The family at the limits that `limit_keys` gave."""
    while left := set(keys) - set(limit_keys(family)):
        family = family.at(next(limit for limit in family.limits() if limit.key in left))
    return family


def scale_state(scale: Parameter) -> State:
    """The scale on which a report builds its intervals."""
    return {"name": scale.name, "link": scale.link, "floor": scale.floor, "ceiling": scale.ceiling}


def scale_from(state: State) -> Parameter:
    return Parameter(name=state["name"], link=state["link"], floor=state["floor"], ceiling=state.get("ceiling", 1.0))
