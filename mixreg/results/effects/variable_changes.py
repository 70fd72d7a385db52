"""The versions of a fit's rows in which one variable of the data has moved, through every term that is made from it."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ...exceptions import handful, warn
from ...inference.views import View
from ...inputs.datasets.dataset import Dataset
from ...inputs.frames.columns import count_of_rows
from ...inputs.other_rows.chosen_rows import DesignColumn, with_variables
from ...linalg.design import column as design_column
from ...special.types import Array
from ..fitted import Fit
from .changes import Change, Version, column_of
from .reference_grid import chosen_values

_STEP = 1e-5  # of a variable's spread
_JUMP = 0.01  # of a column's range
_STRAIGHT, _ROUNDING = 1e-4, 1e-13  # a second difference that is none, beside the first difference or the value
_CUT, _MOST_CUTS = 100.0, 8
_SHORTEST = 1e-10  # step, beside the value
_INFINITE = 2.5  # the growth of a slope at its last cut


class Variables:
    """The fit's rows, with some variables held at chosen values."""

    def __init__(self, fit: Fit, view: View, chosen: Mapping[str | int, object]) -> None:
        self.fit, self.view, self.seen = fit, view, fit.rows_at(None, view)
        self.dataset = with_variables(fit.dataset, _checked(fit.dataset, chosen)) if chosen else fit.dataset
        self.rows = self._version(self.dataset) if chosen else Version.of(view, self.seen)

    def _version(self, rows: Dataset) -> Version:
        return Version.of(self.view, self.fit.rows_at(rows, self.view))

    def changes(self) -> Iterator[Change]:
        """One for each number, and one for each level of a factor but its first."""
        for name, column in self.fit.dataset.covariates().items():
            if self.fit.dataset.is_factor(name):
                yield from self._level_changes(column)
            else:
                yield self._number_change(column)

    def _level_changes(self, column: pd.Series) -> Iterator[Change]:
        indices = _own_columns(self.dataset, column.name)

        def at(row: int, level: object) -> Version:
            if indices is None:
                return self._version(with_variables(self.dataset, {column.name: level}))
            return self.rows.held({index: column_of(self.seen, index)[row] for index in indices})

        rows = self.fit.dataset.levels(column).first_rows
        first, *others = zip(rows, column.iloc[rows], strict=True)
        before = at(*first) if others else self.rows
        for row, level in others:
            yield Change(f"{column.name}[{level} - {first[1]}]", before, at(row, level), 1.0, None)

    def _number_change(self, column: pd.Series) -> Change:
        name, seen = column.name, column.to_numpy(dtype=float)
        values = self.dataset.covariates()[name].to_numpy(dtype=float)
        least, most = min(seen.min(), values.min()), max(seen.max(), values.max())
        # Small beside each value too, for the sake of logs; and inside the range, which splines cannot leave.
        step = _STEP * np.minimum(seen.std(), np.abs(values) if least > 0 else np.inf)
        low, high = np.maximum(values - step, least), np.minimum(values + step, most)
        if (indices := _own_columns(self.dataset, name)) is not None:
            before, after = (self.rows.moved(dict.fromkeys(indices, end - values)) for end in (low, high))
            return Change(name, before, after, high - low, values)
        step = self._short_enough(name, values, step + np.zeros(values.size), (least, most))
        low, high = np.maximum(values - step, least), np.minimum(values + step, most)
        # A row with no room on either side takes the slope just beside it.
        beside = np.where(values + 2 * step <= most, values + step, values - 2 * step)
        return self._rebuilt_change(name, values, (low, high), (beside, beside + step))

    def _bends(self, name: str, values: Array, step: Array, ends: tuple[float, float]) -> tuple[Array, Array]:
        """Which rows' predictors are not straight across a step each way; and the size of their slopes across it."""
        low, high = np.maximum(values - step, ends[0]), np.minimum(values + step, ends[1])
        versions = [self._version(with_variables(self.dataset, {name: x})) for x in (low, (low + high) / 2, high)]
        is_bent, slopes = np.zeros(values.size, dtype=bool), np.zeros(values.size)
        for before, middle, after in zip(*(version.predictors for version in versions), strict=True):
            if np.ndim(middle):
                rounding = _ROUNDING * (np.abs(middle) + np.median(np.abs(middle)))
                is_bent |= np.abs(before - 2 * middle + after) > _STRAIGHT * np.abs(after - before) + rounding
                slopes += np.abs(after - before) / (high - low)
        return is_bent, slopes

    def _short_enough(self, name: str, values: Array, first: Array, ends: tuple[float, float]) -> Array:
        """Each row's step, cut until the predictors are straight across it. At a jump none will do, so it stays."""
        step, shortest = first, _SHORTEST * np.abs(values)
        is_bent, slopes = self._bends(name, values, step, ends)
        growth = np.ones(values.size)
        for _ in range(_MOST_CUTS):
            if not (is_cut := is_bent & (step / _CUT > shortest)).any():
                break
            step, last = np.where(is_cut, step / _CUT, step), slopes
            is_bent, slopes = self._bends(name, values, step, ends)
            growth = np.where(is_cut & (slopes > 0), slopes / np.maximum(last, 1e-300), growth)
        is_jump = growth > _CUT / 2
        if (steep := int(np.sum((growth > _INFINITE) & ~is_jump))) > 0:
            warn(
                f"The slope in {name!r} is infinite on {count_of_rows(steep)}, as that of a square root is at 0, so "
                "its average means nothing. Take it at other values with at=, or compare two predictions.",
                SpecificationWarning,
            )
        return np.where(is_jump, first, step)

    def _rebuilt_change(
        self, name: str, values: Array, ends: tuple[Array, Array], spare: tuple[Array, Array]
    ) -> Change:
        """A move between `ends`; but not across a step, such as the edge of a bin. A row left no room takes `spare`."""
        dataset, (low, high) = self.dataset, ends
        before = with_variables(dataset, {name: low})
        after = with_variables(dataset, {name: high})
        down, up = self._jumps(before), self._jumps(after)
        if down.any() or up.any():
            low, high = np.where(down, values, low), np.where(up, values, high)
            low, high = np.where(high > low, (low, high), spare)
            before = with_variables(dataset, {name: low})
            after = with_variables(dataset, {name: high})
        if down.any() or up.any() or any(recipe.bins(name) for recipe in dataset.recipes):
            warn(
                f"{name!r} enters through bins or a threshold. Its effect is the slope between those steps, and leaves "
                "the steps out. For their effects, make the bins a column of the data, or use by='column' with "
                "dummy=True.",
                SpecificationWarning,
            )
        return Change(name, self._version(before), self._version(after), high - low, values)

    def _jumps(self, moved: Dataset) -> Array:
        """The rows on which a tiny move has changed some column of a design by a good share of its range in the fit."""
        rows = np.zeros(moved.y.size, dtype=bool)
        probe = np.random.default_rng(0).random(rows.size)  # a column that has changed has another product with it
        for fitted, design, other in zip(self.fit.dataset.designs, self.dataset.designs, moved.designs, strict=True):
            if fitted is not None and design is not None and other is not None:
                for i in np.flatnonzero(design @ probe != other @ probe).tolist():
                    old, new = design_column(design, i), design_column(other, i)
                    rows |= ~(np.abs(new - old) <= _JUMP * np.ptp(design_column(fitted, i)) + 1e-12 * np.abs(old))
        return rows


def _checked(dataset: Dataset, chosen: Mapping[str | int, object]) -> dict[str, object]:
    variables, found = dataset.variables(), {}
    for name, value in chosen.items():
        if not isinstance(name, str) or name not in variables:
            raise ValueError(f"{name!r} is not among the model's variables, which are {handful(list(variables), 20)}.")
        if np.ndim(value):  # type: ignore[arg-type]
            raise ValueError(f"Choose one value of {name!r}, not {value!r}. For several, call get_margeff for each.")
        (found[name],) = chosen_values(dataset, variables[name], value)
    return found


def _own_columns(dataset: Dataset, name: str) -> list[DesignColumn] | None:
    """The columns that hold a variable or code its levels; None if anything else is made from it."""
    if name in dataset.offset_variables or name in dataset.indirect_variables or dataset.sides_from(name):
        return None
    indices = []
    for j, (design, columns) in enumerate(zip(dataset.designs, dataset.columns, strict=True)):
        if (recipe := columns.recipe) is None:
            indices += [(j, i) for i, other in enumerate(columns.names) if other == name and design is not None]
            continue
        for term, codes in recipe.engine.terms(recipe.formula).items():
            expressions = [recipe.expressions[code] for code in codes]
            if any(name in expression.columns for expression in expressions):
                if columns.aliases or term not in columns.terms or [x.column for x in expressions] != [name]:
                    return None
                indices += [(j, i) for i in columns.terms[term]]
    return indices
