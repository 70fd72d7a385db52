"""The side arrays: what is known of each row besides its response and covariates.

`SIDES` says where each goes in a `Block`, and where other rows than the fit's get it. New rows, reference grids, effect
curves and marginal effects all follow that table.
"""

from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

import numpy as np

from ..special.types import Array

LOWER, UPPER = "truncation[0]", "truncation[1]"
#: The side array that holds the sum of a formula's offset() terms.
FORMULA_OFFSET = "The formula's offset"
WEIGHTS = "freq_weights", "var_weights", "sampling_weights"
NO_LAW_OF_AVERAGES = "The model was fitted without var_weights, so it does not know the law of an average."


class Side(NamedTuple):
    """One kind of side array."""

    #: Its field in a `Block`. The sides of one field are added, and unless they are "observed", one has its name.
    field: str
    #: What rows to predict for do about it, if the fit had it.
    #: "needed": they bring it, by keyword or in the column that the fit named. That column is a variable of the model.
    #: "optional": they take `neutral`, unless it is given by keyword.
    #: "computed": a formula makes it from their variables.
    #: "observed": nothing, since it says how a response was seen and has no part in its law.
    role: Literal["needed", "optional", "computed", "observed"]
    #: The value at which it has no effect.
    neutral: float
    #: Whether it enters its field as a log.
    is_logged: bool = False
    #: Why rows to predict for cannot have it if the fit had none; None if they can.
    refusal: str | None = None


SIDES = {
    "offset": Side("offset", "needed", 0),
    FORMULA_OFFSET: Side("offset", "computed", 0),
    "exposure": Side("offset", "needed", 1, is_logged=True),
    "freq_weights": Side("weights", "observed", 1),
    "sampling_weights": Side("sampling", "observed", 1),
    "var_weights": Side("var_weights", "optional", 1, refusal=NO_LAW_OF_AVERAGES),
    "censoring": Side("censoring", "observed", 0),
    LOWER: Side("lower", "observed", -np.inf),
    UPPER: Side("upper", "observed", np.inf),
}


def sides_that_are(*roles: str) -> list[str]:
    """The names of the sides that have one of these roles."""
    return [name for name, side in SIDES.items() if side.role in roles]


def block_fields(sides: Mapping[str, Array]) -> dict[str, Array]:
    """Side arrays as the fields of a `Block`. Its offset is the sum of the offsets and the log of the exposure."""
    fields: dict[str, Array] = {}
    for name in sorted(sides, key=list(SIDES).index):  # a name that the table lacks is an error
        side = SIDES[name]
        term = np.log(sides[name]) if side.is_logged else sides[name]
        fields[side.field] = fields[side.field] + term if side.field in fields else term
    return fields


def typical_sides(sides: Mapping[str, Array], typical: Callable[[Array], float]) -> dict[str, float]:
    """One value for each side that has a part in a row's law, such as its median.

    The sides of one field are added first, since a sum of medians is not the median of the sum. The side that has the
    field's name stands for them all.
    """
    of_law = {name: sides[name] for name in sides_that_are("needed", "computed", "optional") if name in sides}
    return {field: typical(values) for field, values in block_fields(of_law).items()}


def check_fitted_with(fitted: Mapping[str, Array], given: Mapping[str, object]) -> None:
    """Raise if other rows are given a side that means nothing to a fit without it."""
    for name, side in SIDES.items():
        if side.refusal is not None and given.get(name) is not None and name not in fitted:
            raise ValueError(side.refusal)
