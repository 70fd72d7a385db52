"""New rows with their responses, to hold a fit against."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..families.base import Family
from ..special.types import Array
from . import checks, syntax
from .columns import as_floats, as_frame, as_vector
from .dataset import LOWER, UPPER, Dataset
from .new_rows import AskedRows, RowKeywords
from .options import side_arrays
from .selection import Selection
from .types import Data, Matrix, PerRow, Vector

#: Named columns; or, for a model made from arrays, the pair (endog, exog).
Observed: TypeAlias = Data | tuple[Vector, Matrix]

#: What to pass for each keyword, so that it has no effect.
_NEUTRAL = {"freq_weights": "1", "sampling_weights": "1", "var_weights": "1", "censoring": "0"}


class ObservedKeywords(RowKeywords, total=False):
    """The side arrays of new rows, where the fit did not take them from a column of that name."""

    freq_weights: PerRow | None
    sampling_weights: PerRow | None
    censoring: PerRow | None
    truncation: tuple[PerRow | None, PerRow | None] | None


def observed_rows(dataset: Dataset, family: Family, data: Observed, given: ObservedKeywords) -> Dataset:
    """The complete rows of `data`, read as the fit's own were."""
    if isinstance(data, tuple) and len(data) == 2:
        asked, y = AskedRows.read(dataset, data[1], transform=False), as_vector(data[0], "The response")
        if y.size != asked.count:
            raise ValueError(f"The response has {y.size:,} rows, but the design has {asked.count:,}.")
    elif dataset.formula is None:
        raise TypeError("This model was made from arrays, so data must be the pair (endog, exog).")
    else:
        frame = as_frame(data)
        asked, y = AskedRows.read(dataset, frame, transform=True), _response(dataset, frame)
    designs, sides = asked.designs(dataset, family, given), asked.offsets(dataset, given)
    sides |= _weights_and_bounds(dataset, asked, given)
    selection = Selection(pd.RangeIndex(y.size) if asked.index is None else asked.index, asked.index is not None)
    rows = replace(dataset, y=y, designs=designs, sides=sides, selection=selection, frame=None, source=asked.frame)
    members, columns = asked.effects(dataset, given.get("random", "fitted"))
    rows = replace(rows, members=members, effect_design=columns).without_gaps("drop")
    if not rows.y.size:
        raise ValueError("data has no complete row to hold the fit against.")
    checks.check_values(rows, family)
    return rows


def _weights_and_bounds(dataset: Dataset, asked: AskedRows, given: ObservedKeywords) -> dict[str, Array]:
    """The weights, censoring and truncation of new rows: as given, or else from where the fit took them."""
    passed, sides = side_arrays(given), {}
    for name in (*_NEUTRAL, LOWER, UPPER):
        keyword = name if name in _NEUTRAL else "truncation"
        if given.get(keyword) is not None:
            values = passed.get(name)
        else:
            values = dataset.side_columns.get(name, dataset.side_numbers.get(name))
            if values is None and name in dataset.sides:
                neutral = _NEUTRAL.get(name, "(None, None)")
                raise ValueError(
                    f"The model had {keyword}, so these rows need it too. Pass {keyword}=, with {neutral} for none."
                )
        if values is not None:
            sides[name] = asked.per_row(values, name)
    return sides


def _response(dataset: Dataset, frame: pd.DataFrame) -> Array:
    if dataset.computed_response is not None:
        return np.asarray(dataset.computed_response.design(frame)[0])
    name = syntax.sole_name(dataset.response, frame.columns)
    if name is None:
        raise ValueError(f"The data must hold the response, {dataset.response!r}, as a column.")
    return as_floats(frame[name], f"The response {name!r}")
