"""A model's own copy of its data, and which of the caller's rows it holds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import MissingValuesError
from ..fitting.rows import Block
from ..special.types import Array
from .columns import aligned, as_pandas, as_vector, is_numeric, some_rows
from .formulas import Recipe


@dataclass(frozen=True)
class Columns:
    """The description of one predictor's design."""

    names: list[str]
    #: The columns of each term.
    terms: dict[str, list[int]]
    recipe: Recipe | None = None

    def design(self, frame: pd.DataFrame) -> Array:
        """The design of new rows by the recipe, columns × rows, with NaN for the incomplete ones."""
        recipe = self.recipe
        assert recipe is not None
        if absent := [name for name in recipe.uses if name not in frame.columns]:
            raise ValueError(
                f"The new data lack the column{'s' * (len(absent) > 1)} {absent}, used in {recipe.formula!r}."
            )
        complete = frame[list(recipe.uses)].notna().all(axis=1).to_numpy()
        design = np.full((len(self.names), len(frame)), np.nan)
        if self.names and complete.any():
            names = list(recipe.spec.column_names)
            design[:, complete] = recipe.design(frame.loc[complete]).T[[names.index(name) for name in self.names]]
        return design


LOWER, UPPER = "truncation[0]", "truncation[1]"
_OBSERVATION = "censoring", LOWER, UPPER
INTERCEPT = Columns(["Intercept"], {"Intercept": [0]})


@dataclass(frozen=True)
class Selection:
    """Which of the caller's rows are in use."""

    #: The labels of all the caller's rows.
    given: pd.Index
    #: Whether the caller's data had labels of their own.
    labelled: bool
    #: The positions in use, or None for all.
    kept: Array | None = None
    #: How many rows went for having a missing value.
    dropped: int = 0

    @property
    def labels(self) -> pd.Index:
        return self.given if self.kept is None else self.given[self.kept]

    def take(self, values: Array) -> Array:
        """The entries in use, of an array whose last axis runs over all the caller's rows."""
        return values if self.kept is None else values[..., self.kept]

    def pick(self, values: Any, what: str) -> Any:
        """The entries in use, of values given for all the caller's rows or for those in use alone."""
        values = as_pandas(values)
        labelled = isinstance(values, pd.Series | pd.DataFrame)
        values = values if labelled or np.ndim(values) == 0 else np.asarray(values)
        shortened = np.ndim(values) and len(values) != len(self.given)
        if shortened and self.kept is not None and (len(values) == self.kept.size or (labelled and self.labelled)):
            return aligned(values, self.labels if self.labelled else None, self.kept.size, what)
        values = aligned(values, self.given if self.labelled else None, len(self.given), what)
        return values if self.kept is None else (values.iloc if labelled else values)[self.kept]

    def narrowed(self, keep: Array, dropped: int = 0) -> Selection:
        """The selection with only those of its rows that `keep` marks."""
        if keep.all():
            return self
        kept = np.flatnonzero(keep) if self.kept is None else self.kept[keep]
        return replace(self, kept=kept, dropped=self.dropped + dropped)

    def subset(self, subset: Any) -> Selection:
        """The rows that statsmodels' `subset` picks: a mask, a slice or labels."""
        if subset is None:
            return self
        subset = as_pandas(subset)
        if not isinstance(subset, slice) and pd.api.types.infer_dtype(subset) == "boolean":
            mask = aligned(subset, self.given if self.labelled else None, len(self.given), "subset")
            return self.narrowed(as_vector(mask, "subset") == 1)
        try:
            kept = pd.Series(np.arange(len(self.given)), self.given).loc[subset]
        except KeyError as error:
            raise ValueError(f"subset must be a boolean mask or row labels, but {error}.") from error
        return replace(self, kept=np.atleast_1d(kept))

    def complete(self, gaps: Mapping[str, Array], missing: str, weights: Array | None) -> Selection:
        """Without the rows that have a gap in any column, or a frequency of zero."""
        if missing not in ("none", "drop", "raise"):
            raise ValueError(f"missing must be 'none', 'drop' or 'raise', not {missing!r}.")
        keep = np.ones(len(self.labels), dtype=bool) if weights is None else weights != 0
        wanted = np.count_nonzero(keep)
        for name, gap in gaps.items():
            if missing != "drop" and (gap & keep).any():
                raise MissingValuesError(
                    f"{name} is missing on {some_rows(gap & keep, self.labels)}. Pass missing='drop' to leave "
                    "such rows out."
                )
            keep &= ~gap
        return self.narrowed(keep, int(wanted - np.count_nonzero(keep)))


@dataclass(frozen=True)
class Dataset:
    """A model's own copy of its data. Designs are columns × rows, and None is an intercept alone."""

    response: str
    y: Array
    designs: tuple[Array | None, ...]
    columns: tuple[Columns, ...]
    #: The offset, exposure and other arrays with one value a row, where given.
    sides: dict[str, Array]
    selection: Selection
    #: The column that each side array came from, where it was given by name.
    side_columns: dict[str, str] = field(default_factory=dict)
    formula: str | None = None
    #: The columns that the formulas use.
    frame: pd.DataFrame | None = None
    #: All of the caller's frame, in which `fit` can look up clusters by name.
    source: Any = None
    #: For rows that are not held here, sums by which to tell them from others.
    fingerprint: Array | None = None

    def has_rows_of(self, other: Dataset) -> bool:
        """Whether two datasets hold the same responses, in the same order, seen alike and as often."""
        if self.fingerprint is not None or other.fingerprint is not None:
            one, another = (np.nan if x is None else x for x in (self.fingerprint, other.fingerprint))
            return bool(np.allclose(one, another, rtol=1e-12, atol=0))
        mine, theirs = (dataset.sides.get("freq_weights", np.ones(dataset.y.size)) for dataset in (self, other))
        seen = all(np.array_equal(self.sides.get(name, 0), other.sides.get(name, 0)) for name in _OBSERVATION)
        return seen and np.array_equal(self.y, other.y) and np.array_equal(mine, theirs)

    def covariates(self) -> pd.DataFrame:
        """What the designs were made from: columns of the frame, or of the designs that came as arrays."""
        found: dict[str, Any] = {}
        for design, columns in zip(self.designs, self.columns, strict=True):
            if columns.recipe is not None and self.frame is not None:
                found |= {name: self.frame[name].array for name in columns.recipe.uses}
            elif design is not None:
                found |= {name: x for name, x in zip(columns.names, design, strict=True) if name not in found}
        return pd.DataFrame(found, copy=False)

    def is_factor(self, name: str) -> bool:
        """Whether a covariate has levels, with nothing between them."""
        column = self.covariates()[name]
        levelled = any(name in (one.recipe.levels or ()) for one in self.columns if one.recipe is not None)
        return levelled or not is_numeric(column) or bool(column.astype(float).isin((0, 1)).all())

    def rows_at(self, covariates: pd.DataFrame) -> Block:
        """Rows with other values of `covariates`, and no response or offset."""
        designs = tuple(
            None
            if x is None
            else columns.design(covariates)
            if columns.recipe
            else covariates[columns.names].to_numpy(float).T
            for x, columns in zip(self.designs, self.columns, strict=True)
        )
        return Block(np.zeros(len(covariates)), designs)

    def emptied(self) -> Dataset:
        """The description of the data, without any row."""
        return replace(
            self,
            y=np.empty(0),
            designs=tuple(None if x is None else np.empty((len(x), 0)) for x in self.designs),
            sides={name: np.empty(0) for name in self.sides},
            selection=replace(self.selection, given=pd.RangeIndex(0), kept=None),
            frame=None,
            source=None,
        )

    def block(self) -> Block:
        """The rows as the fitting engine takes them."""
        return Block(
            self.y,
            self.designs,
            total_offset(self.sides),
            self.sides.get("freq_weights"),
            None,
            *map(self.sides.get, _OBSERVATION),
        )


def total_offset(sides: Mapping[str, Array]) -> Array | None:
    """The offset plus the log of the exposure."""
    if "exposure" not in sides:
        return sides.get("offset")
    return np.log(sides["exposure"]) + sides.get("offset", 0.0)
