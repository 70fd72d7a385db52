"""The side arrays: what is known of each row besides its response and covariates.

`SIDES` says what values each may hold, where it goes in a `Block`, and where other rows than the fit's get it. New
rows, reference grids, effect curves and marginal effects all follow that table.
"""

from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

import numpy as np

from ...special.types import Array

LOWER, UPPER = "truncation[0]", "truncation[1]"
#: The side array that holds the sum of the offset() terms in the mean's formula.
FORMULA_OFFSET = "The formula's offset"
_SUBMODEL_OFFSET = "The offset in submodels"
WEIGHTS = "freq_weights", "var_weights", "sampling_weights"
NO_LAW_OF_AVERAGES = "The model was fitted without var_weights, so it does not know the law of an average."


class Rule(NamedTuple):
    """What the values of a side must be, and which of them are not. A missing value breaks no rule."""

    text: str
    is_broken: Callable[[Array], Array]


_FINITE = Rule("finite", np.isinf)
_POSITIVE = Rule("positive and finite", lambda x: (x <= 0) | np.isinf(x))
_NOT_NEGATIVE = Rule("finite and not negative", lambda x: (x < 0) | np.isinf(x))
_WHOLE = Rule("a whole number: 0, 1, 2, ...", lambda x: _NOT_NEGATIVE.is_broken(x) | (np.floor(x) < x))
_CENSORING = Rule("0 (exact), 1 (right-censored) or -1 (left-censored)", lambda x: ~np.isin(x, (-1, 0, 1)))


class Side(NamedTuple):
    """One kind of side array."""

    #: Its field in a `Block`. The sides of one field are added, and unless they are "observed", one has its name.
    field: str
    #: What rows to predict for do about it, if the fit had it.
    #: "needed": they bring it, by keyword or in the column that the fit named. That column is a variable of the model.
    #: "known": they bring it if they can, since their law needs it but their mean does not. It is a count.
    #: "optional": they take `neutral`, unless it is given by keyword.
    #: "computed": a formula makes it from their variables.
    #: "observed": nothing, since it says how a response was seen and has no part in its law.
    role: Literal["needed", "known", "optional", "computed", "observed"]
    #: The value at which it has no effect.
    neutral: float
    rule: Rule | None
    #: Whether it enters its field as a log.
    is_logged: bool = False
    #: Why rows to predict for cannot have it if the fit had none; None if they can.
    refusal: str | None = None


SIDES = {
    "offset": Side("offset", "needed", 0, _FINITE),
    FORMULA_OFFSET: Side("offset", "computed", 0, _FINITE),
    "exposure": Side("offset", "needed", 1, _POSITIVE, is_logged=True),
    "trials": Side("trials", "known", 1, _WHOLE, refusal="trials= belongs to a BinomialModel, and this is none."),
    "freq_weights": Side("weights", "observed", 1, _NOT_NEGATIVE),
    "var_weights": Side("var_weights", "optional", 1, _NOT_NEGATIVE, refusal=NO_LAW_OF_AVERAGES),
    "sampling_weights": Side("sampling", "observed", 1, _NOT_NEGATIVE),
    "censoring": Side("censoring", "observed", 0, _CENSORING),
    LOWER: Side("lower", "observed", -np.inf, None),
    UPPER: Side("upper", "observed", np.inf, None),
}


def submodel_offset(shape: str) -> str:
    """The name of the side array that holds the sum of the offset() terms in a submodel."""
    return f"{_SUBMODEL_OFFSET}[{shape!r}]"


def side_named(name: str) -> Side:
    """An entry of `SIDES`; or a submodel's offset, which is a field of its own."""
    return Side(name, "computed", 0, _FINITE) if name.startswith(_SUBMODEL_OFFSET) else SIDES[name]


def sides_that_are(*roles: str) -> list[str]:
    """The names of the sides in the table that have one of these roles."""
    return [name for name, side in SIDES.items() if side.role in roles]


def block_fields(sides: Mapping[str, Array]) -> dict[str, Array]:
    """Side arrays as the fields of a `Block`. The mean's offset is the sum of its offsets and the log exposure."""
    fields: dict[str, Array] = {}
    for name in dict.fromkeys([*(name for name in SIDES if name in sides), *sides]):  # added in the table's order
        side = side_named(name)
        term = np.log(sides[name]) if side.is_logged else sides[name]
        fields[side.field] = fields[side.field] + term if side.field in fields else term
    return fields


def typical_sides(sides: Mapping[str, Array], typical: Callable[[Array], float]) -> dict[str, float]:
    """One value for each side that has a part in a row's law, such as its median.

    The sides of one field are added first, since a sum of medians is not the median of the sum. The side that has the
    field's name stands for them all.
    """
    of_law = {name: values for name, values in sides.items() if side_named(name).role != "observed"}
    found = {field: typical(values) for field, values in block_fields(of_law).items()}
    return {name: max(round(x), 1) if side_named(name).role == "known" else x for name, x in found.items()}


def check_fitted_with(fitted: Mapping[str, Array], given: Mapping[str, object]) -> None:
    """Raise if other rows are given a side that means nothing to a fit without it."""
    for name, side in SIDES.items():
        if side.refusal is not None and given.get(name) is not None and name not in fitted:
            raise ValueError(side.refusal)
