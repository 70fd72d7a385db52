"""The levels at which a tariff lists each variable."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...exceptions import handful
from ...inputs.datasets.dataset import Dataset
from ...inputs.frames.columns import as_floats, is_numeric
from ...special.types import Array
from ..effects.reference_grid import bands_of, chosen_values
from ..weighted import weighted_quantiles

#: How many points stand for a band. It is prime, so that each variable can go through them in another order.
POINTS = 11
_MOST_VALUES = 30  # of a number, up to which each is listed
_GRID = np.array([0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])


class Choices(NamedTuple):
    """The user's own grids, bands and base levels, by variable."""

    at: Mapping[str, object]
    bands: Mapping[str, Sequence[float]]
    base: Mapping[str, object]

    def check(self, variables: Sequence[str]) -> None:
        for keyword, given in zip(self._fields, self, strict=True):
            if not isinstance(given, Mapping):
                raise TypeError(f"{keyword} must be a dict by variable, not {given!r}.")
            if unknown := [name for name in given if name not in variables]:
                raise ValueError(
                    f"{keyword} names {unknown[0]!r}, but the mean's variables are {handful(variables, 20)}."
                )
        if both := set(self.at) & set(self.bands):
            raise ValueError(f"Give {both.pop()!r} either at= or bands=.")


class Scale(NamedTuple):
    """One variable's levels."""

    labels: list[str]
    #: The values that stand for each, level after level: one each, or `POINTS` for bands.
    values: pd.Series
    #: Each row's level, or -1.
    codes: Array
    is_number: bool
    base: int = 0

    def at(self, levels: Array, points: Array) -> pd.api.extensions.ExtensionArray:
        each = len(self.values) // len(self.labels)
        return self.values.array.take(levels * each + points % each)


def spelt(value: object) -> str:
    return f"{value + 0.0:.12g}" if isinstance(value, float) else str(value)


def scale_of(dataset: Dataset, column: pd.Series, weights: Array, choices: Choices) -> Scale:
    """That of a variable of this dataset's model, on any complete rows."""
    name = str(column.name)
    is_number = is_numeric(column) and column.dtype.kind != "b" and not dataset.codes_as_factor(name)
    if name in choices.bands:
        if not is_number:
            raise ValueError(f"{name!r} is a factor, so it has no bands. Choose some of its levels with at=.")
        return _banded(as_floats(column, name), weights, choices.bands[name], name)
    if name not in choices.at and (cut := bands_of(dataset, column)) is not None:
        return Scale(cut[1], cut[0], cut[2], is_number=False)
    if not is_number:
        levels = dataset.levels(column)
        values = (
            chosen_values(dataset, column, choices.at[name]) if name in choices.at else column.iloc[levels.first_rows]
        )
        codes = pd.Index(values.tolist(), dtype=object).get_indexer(levels.labels.tolist())[levels.codes]
        return Scale(list(map(spelt, values.tolist())), values, codes, is_number=False)
    x = as_floats(column, name)
    grid = (
        np.sort(chosen_values(dataset, column, choices.at[name]).to_numpy(float))
        if name in choices.at
        else _grid(x, weights)
    )
    codes = np.searchsorted((grid[1:] + grid[:-1]) / 2, x)
    return Scale(list(map(spelt, grid.tolist())), pd.Series(grid), codes, is_number=True)


def _grid(x: Array, weights: Array) -> Array:
    """Every value if they are few; and else the ends, with round numbers near some quantiles between them."""
    order = np.argsort(x)
    x, shares = x[order], np.cumsum(weights[order]) / weights.sum()
    distinct = x[np.r_[True, x[1:] > x[:-1]]]
    if distinct.size <= _MOST_VALUES:
        return distinct
    spread = np.subtract(*np.quantile(distinct, [0.75, 0.25]))
    digits = 0 if np.all(distinct % 1 == 0) and spread < 100 else -int(np.floor(np.log10(spread / 10)))
    rounded = np.round(x[np.searchsorted(shares, _GRID)], digits)
    return np.unique(np.r_[distinct[[0, -1]], rounded[(rounded > distinct[0]) & (rounded < distinct[-1])]])


def _banded(x: Array, weights: Array, given: Sequence[float], name: str) -> Scale:
    """Each band holds its lower edge, and the last both. It stands for the rows that are in it."""
    edges = np.asarray(given, dtype=float)
    if edges.ndim != 1 or edges.size < 2 or not np.all(np.diff(edges) > 0):
        raise ValueError(f"The bands of {name!r} must be their edges, in rising order, such as [18, 25, 40, 100].")
    if x.min() < edges[0] or x.max() > edges[-1]:
        raise ValueError(f"The bands of {name!r} must hold all its values, which run from {x.min():g} to {x.max():g}.")
    codes, shares = (
        np.minimum(np.searchsorted(edges, x, "right"), edges.size - 1) - 1,
        (np.arange(POINTS) + 0.5) / POINTS,
    )
    labels, points = [], []
    for band, (low, high) in enumerate(pairwise(edges.tolist())):
        labels.append(f"[{spelt(low)}, {spelt(high)}{']' if high == edges[-1] else ')'}")
        own = (codes == band) & (weights > 0)
        if own.any():
            points.append(weighted_quantiles(x[own], weights[own], shares))
        elif np.isfinite(high - low):
            points.append(low + (high - low) * shares)
        else:
            raise ValueError(f"The band {labels[-1]} of {name!r} has no end and no row. Leave it out, or close it.")
    return Scale(labels, pd.Series(np.concatenate(points)), codes, is_number=True)


def chosen_base(scale: Scale, name: str, given: object) -> int:
    """The level that the user names: by its label, or for a band by a value in it."""
    label = spelt(float(given)) if scale.is_number and isinstance(given, int | float) else spelt(given)
    if label in scale.labels:
        return scale.labels.index(label)
    if len(scale.values) > len(scale.labels) and isinstance(given, int | float):
        lows = [float(one[1:].partition(",")[0]) for one in scale.labels]
        return max(int(np.searchsorted(lows, given, "right")) - 1, 0)
    cure = " Add it to at=." * scale.is_number
    raise ValueError(
        f"The base of {name!r} must be one of its levels, {handful(scale.labels, 15)}, not {given!r}.{cure}"
    )
