"""The keywords of a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypedDict

import numpy as np
from statsmodels.genmod.families import links

from ...families.base import Family
from ...families.responses import Response
from ..designs.design_size import MAX_DESIGN_GB
from ..frames.sides import LOWER, SIDES, UPPER
from ..frames.types import Data, Matrix, Namespace, PerRow, Submodels, Subset


class Options(TypedDict, total=False):
    """The keywords of every model. `GeGaModel` describes them all, but for `BinomialModel`'s trials."""

    submodels: Submodels | None
    link: links.Link | None
    offset: PerRow | None
    exposure: PerRow | None
    trials: PerRow | None
    freq_weights: PerRow | None
    var_weights: PerRow | None
    sampling_weights: PerRow | None
    censoring: PerRow | None
    truncation: tuple[PerRow | None, PerRow | None] | None
    missing: str
    subset: Subset | None
    aliased: Literal["raise", "drop", "keep"]


@dataclass(frozen=True)
class FormulaSource:
    """Stands in for `endog` when a model is made from a formula."""

    formula: str
    data: Data
    namespace: Namespace
    drop_cols: Sequence[str] = ()
    max_design_gb: float = MAX_DESIGN_GB


@dataclass(frozen=True)
class RowOptions:
    """The keywords that bear on how the rows are read."""

    #: An entry for every predictor but the mean's, in order, with None for a constant one.
    submodels: Submodels
    #: The side arrays that were given: whatever has one value a row.
    sides: Mapping[str, PerRow]
    missing: str
    subset: Subset | None
    #: The known data that the family's law takes, each with its value if it is not given.
    known: Mapping[str, float]

    @classmethod
    def read(cls, options: Options, submodels: Submodels, response: Response) -> "RowOptions":
        missing, subset = options.get("missing", "none"), options.get("subset")
        return cls(submodels, side_arrays(options), missing, subset, response.known)

    @property
    def side_columns(self) -> dict[str, str]:
        """The sides that were given as the name of a column."""
        return {name: column for name, column in self.sides.items() if isinstance(column, str)}

    @property
    def side_numbers(self) -> dict[str, float]:
        """The sides that were given as one number."""
        return {name: float(x) for name, x in self.sides.items() if isinstance(x, int | float | np.number)}


def side_arrays(options: Mapping[str, Any]) -> dict[str, PerRow]:
    """The keywords that give one value a row."""
    sides = {name: options.get(name) for name in SIDES}
    if (bounds := options.get("truncation")) is not None:
        if not (isinstance(bounds, tuple | list) and len(bounds) == 2):
            raise TypeError(
                "truncation must be a pair (lower, upper) of numbers, columns or None, such as (500, None)."
            )
        sides |= {LOWER: bounds[0], UPPER: bounds[1]}
    return {name: values for name, values in sides.items() if values is not None}


def read_submodels(family: Family, submodels: Submodels | None) -> dict[str, str | Matrix | None]:
    """An entry for each of the family's shapes, in order, with None where it is constant; then any point masses."""
    shapes = family.shape_names
    masses = list(family.response.masses)
    submodels = {} if submodels is None else submodels
    if not isinstance(submodels, Mapping):
        raise TypeError(f"submodels must be a dict such as {{{(shapes + masses)[0]!r}: '~ z'}}, not {submodels!r}.")
    if unknown := [key for key in submodels if key not in shapes + masses]:
        hint = ""
        if unknown[0] == "hurdle" and "zero" in masses:
            has_zeros = family.response.has_zeros
            hint = " For two parts, use GeGaModel with 'zero'." if has_zeros else " Here 'zero' is the hurdle."
        raise ValueError(f"submodels has the key {unknown[0]!r}, but this model's keys are {shapes + masses}.{hint}")
    if "zero" in submodels and "hurdle" in submodels:
        raise ValueError("A hurdle gives every 0, which leaves none to inflate. Keep one of 'zero' and 'hurdle'.")
    return {key: submodels.get(key) for key in shapes + [mass for mass in masses if mass in submodels]}
