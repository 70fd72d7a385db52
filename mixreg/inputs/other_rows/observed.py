"""New rows with their responses, to hold a fit against."""

from dataclasses import replace
from typing import TypeAlias

import pandas as pd

from ...families.base import Family
from ...special.types import Array
from ..datasets import checks
from ..datasets.dataset import Dataset
from ..datasets.left_side import read_endog, response_and_trials
from ..datasets.lookup import Lookup
from ..datasets.options import side_arrays
from ..formulas import syntax
from ..frames.columns import as_floats, as_frame
from ..frames.selection import Selection
from ..frames.sides import LOWER, SIDES, UPPER, sides_that_are
from ..frames.types import Data, Matrix, PerRow, Vector
from .new_rows import AskedRows, RowKeywords

#: Named columns; or, for a model made from arrays, the pair (endog, exog).
Observed: TypeAlias = Data | tuple[Vector, Matrix]


class ObservedKeywords(RowKeywords, total=False):
    """The side arrays of new rows, where the fit did not take them from a column of that name."""

    freq_weights: PerRow | None
    sampling_weights: PerRow | None
    censoring: PerRow | None
    truncation: tuple[PerRow | None, PerRow | None] | None


def observed_rows(dataset: Dataset, family: Family, data: Observed, given: ObservedKeywords) -> Dataset:
    """The complete rows of `data`, read as the fit's own were."""
    if isinstance(data, tuple) and len(data) == 2:
        asked = AskedRows.read(dataset, data[1], transform=False)
        values = read_endog(data[0], "trials" in dataset.sides, "The response")
        if values.shape[1] != asked.lookup.count:
            raise ValueError(f"The response has {values.shape[1]:,} rows, but the design has {asked.lookup.count:,}.")
    elif dataset.formula is None:
        raise TypeError("This model was made from arrays, so data must be the pair (endog, exog).")
    else:
        frame = as_frame(data)
        asked = AskedRows.read(dataset, frame, transform=True)
        values = response_of(dataset, frame)
    rows, lookup = asked.rows(dataset, family, given), asked.lookup
    y, trials = response_and_trials(values, given.get("trials") is not None)
    sides = rows.sides | asked.known_sides(dataset, given) | trials | _weights_and_bounds(dataset, lookup, given)
    if lacking := [name for name in family.response.known if name not in sides]:
        raise ValueError(f"The model had {lacking[0]}, so these rows need them too. Pass {lacking[0]}=.")
    selection = rows.selection if lookup.index is None else Selection(lookup.index, labelled=True)
    rows = replace(rows, y=y, sides=sides, selection=selection, source=lookup.frame).without_gaps("drop")
    if not rows.y.size:
        raise ValueError("data has no complete row to hold the fit against.")
    checks.check_values(rows, family)
    return rows


def _weights_and_bounds(dataset: Dataset, lookup: Lookup, given: ObservedKeywords) -> dict[str, Array]:
    """The weights, censoring and truncation of new rows: as given, or else from where the fit took them."""
    passed, sides = side_arrays(given), {}
    for name in sides_that_are("optional", "observed"):
        is_bound = name in (LOWER, UPPER)
        keyword = "truncation" if is_bound else name
        if given.get(keyword) is not None:
            values = passed.get(name)
        else:
            values = dataset.side_columns.get(name, dataset.side_numbers.get(name))
            if values is None and name in dataset.sides:
                neutral = "(None, None)" if is_bound else f"{SIDES[name].neutral:g}"
                raise ValueError(
                    f"The model had {keyword}, so these rows need it too. Pass {keyword}=, with {neutral} for none."
                )
        if values is not None:
            sides[name] = lookup.numbers(values, name)
    return sides


def response_of(dataset: Dataset, frame: pd.DataFrame) -> Array:
    """Columns × rows."""
    if dataset.computed_response is not None:
        return dataset.computed_response.design(frame)
    name = syntax.sole_name(dataset.response, frame.columns)
    if name is None:
        raise ValueError(f"The data must hold the response, {dataset.response!r}, as a column.")
    return as_floats(frame[name], f"The response {name!r}")[None]
