"""The rows to predict for: from new frames or designs to a dataset, and back to the caller's labels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np
import pandas as pd

from ...families.base import Family
from ...fitting.problems.rows import Block
from ...inference.views import View
from ...linalg.design import Design, finite_rows
from ...special.types import Array, Value
from ..datasets.checks import check_sides
from ..datasets.dataset import Dataset, FormulaOffset
from ..datasets.left_side import response_and_trials
from ..datasets.lookup import Lookup
from ..designs.groupings import Random, choices_of
from ..designs.predictors import Columns
from ..frames.columns import aligned, as_frame, as_pandas, has_named_columns
from ..frames.sides import SIDES, check_fitted_with, sides_that_are
from ..frames.types import Matrix, NewData, PerRow, Submodels


class RowKeywords(TypedDict, total=False):
    """What new rows may need besides their covariates. `predict` describes the keywords."""

    offset: PerRow | None
    exposure: PerRow | None
    trials: PerRow | None
    var_weights: PerRow | None
    submodels: Submodels | None
    random: Random


@dataclass(frozen=True)
class NewRows:
    """The complete rows among those asked about, and where they belong."""

    block: Block
    #: Which of the rows asked about are complete; None for all.
    complete: Array | None
    index: pd.Index | None
    #: Where the rows asked about have their columns. Saved predictions do not keep it.
    source: Lookup | None = None

    @property
    def lookup(self) -> Lookup:
        """All the rows asked about, complete or not."""
        return self.source or Lookup(self.block.y.size if self.complete is None else self.complete.size, self.index)

    def seen_by(self, view: View, for_law: bool) -> tuple[View, NewRows]:
        """The view that reaches these rows, and the rows as it sees them."""
        view = view.reaching(self.block, for_law)
        return view, replace(self, block=view.block(self.block))

    def per_row(self, given: PerRow, keyword: str) -> Array:
        """`Lookup.numbers`, on the complete rows."""
        values = self.lookup.numbers(given, keyword)
        return values if self.complete is None else values[self.complete]

    def spread(self, values: Value) -> Array:
        """Values for the complete rows, with NaN for the others."""
        values = np.broadcast_to(values, (self.block.y.size, *np.shape(values)[1:])).astype(float)
        if self.complete is None:
            return values
        result = np.full((self.complete.size, *values.shape[1:]), np.nan)
        result[self.complete] = values
        return result

    def labelled(self, values: Value, columns: Sequence[float] | None = None) -> Array | pd.Series | pd.DataFrame:
        """`spread`, as pandas if the rows came as pandas."""
        values = self.spread(values)
        if self.index is None:
            return values
        return pd.Series(values, self.index) if values.ndim == 1 else pd.DataFrame(values, self.index, columns)


@dataclass(frozen=True)
class AskedRows:
    """The rows asked about."""

    mean_design: Design
    lookup: Lookup

    @property
    def own(self) -> bool:
        """Whether they are the fit's own."""
        return self.lookup.dataset is not None

    @classmethod
    def read(cls, dataset: Dataset, given: NewData | None, transform: bool) -> AskedRows:
        exog, mean = as_pandas(given), dataset.columns[0]
        if exog is None:
            return cls(dataset.block().design(0), Lookup.of(dataset))
        if dataset.formula is not None and transform:
            frame = as_frame(_series_as_frame(exog, mean) if isinstance(exog, pd.Series) else exog)
            return cls(mean.compact_design(frame), Lookup(len(frame), frame.index, frame))
        design = mean.from_matrix(exog, "exog")
        labelled = isinstance(exog, pd.Series | pd.DataFrame) and len(exog) == design.shape[1]
        return cls(design, Lookup(design.shape[1], exog.index if labelled else None))

    def rows(self, dataset: Dataset, family: Family, given: RowKeywords) -> Dataset:
        """The rows, complete or not, with the sides that they need. Their responses are 0."""
        designs = self._designs(dataset, family, given)
        found = {name: self._needed_side(dataset, name, given) for name in sides_that_are("needed")}
        found |= {one.side: self._formula_offset(dataset, one, given) for one in dataset.offsets}
        sides = {name: values for name, values in found.items() if values is not None}
        members, effect_design, cells = self._effects(dataset, given.get("random", "fitted"))
        rows = dataset.blank_rows(self.lookup.count, sides)
        return replace(rows, designs=designs, members=members, effect_design=effect_design, effect_cells=cells)

    def optional_sides(self, dataset: Dataset, given: Mapping[str, PerRow | None]) -> dict[str, Array]:
        """The optional sides that are not to be neutral: those given. The fit's rows keep their own."""
        check_fitted_with(dataset.sides, given)
        sides = {}
        for name in sides_that_are("optional"):
            if (values := given.get(name)) is not None:
                sides[name] = self.lookup.numbers(values, name)
            elif self.own and name in dataset.sides:
                sides[name] = dataset.sides[name]
        if np.any(sides.get("var_weights", 1.0) <= 0):
            raise ValueError("var_weights must be positive, since an average of no values has no law.")
        return sides

    def known_sides(self, dataset: Dataset, given: Mapping[str, PerRow | None]) -> dict[str, Array]:
        """The known data, such as the trials, that these rows have: as given, or else from where the fit took them."""
        check_fitted_with(dataset.sides, given)
        sides, frame, pair = {}, self.lookup.frame, dataset.computed_response
        for name in (name for name in sides_that_are("known") if name in dataset.sides):
            column = dataset.side_columns.get(name)
            if (values := given.get(name)) is not None:
                sides[name] = self.lookup.numbers(values, name)
            elif self.own:
                sides[name] = dataset.sides[name]
            elif name in dataset.side_numbers:
                sides[name] = np.full(self.lookup.count, dataset.side_numbers[name])
            elif frame is not None and column in frame.columns:
                sides[name] = self.lookup.numbers(column, name)
            elif frame is not None and pair is not None and set(pair.variables) <= set(frame.columns):
                sides |= response_and_trials(pair.design(frame), has_other_trials=False)[1]
        return sides

    def weights_in_law(self, dataset: Dataset, family: Family, given: RowKeywords) -> dict[str, Array]:
        """var_weights from the column that the fit named, if its law takes them and these rows have that column."""
        column, frame = dataset.side_columns.get("var_weights"), self.lookup.frame
        is_open = "var_weights" in family.response.known and given.get("var_weights") is None and not self.own
        if not is_open or frame is None or column not in frame.columns:
            return {}
        weights = self.lookup.numbers(column, "var_weights")
        return {"var_weights": np.where(weights == 0, np.nan, weights)}  # an average of nothing has no law

    def _designs(self, dataset: Dataset, family: Family, given: RowKeywords) -> tuple[Design | None, ...]:
        """The design of every predictor."""
        shapes = family.shape_names
        submodels = given.get("submodels") or {}
        if unknown := [key for key in submodels if key not in shapes]:
            raise ValueError(f"submodels has the key {unknown[0]!r}, but this model's shapes are {shapes}.")
        others = [self._submodel_design(dataset, j + 1, name, submodels.get(name)) for j, name in enumerate(shapes)]
        return self.mean_design, *others

    def _effects(self, dataset: Dataset, random: Random) -> tuple[Array | None, Array | None, Array | None]:
        """The rows' `members`, `effect_design` and `cells`, as far as `random` needs them. One with no level gets NaN.

        "present", for posteriors, is "fitted" in each grouping whose columns the rows have, and "zero" in the others.
        """
        if not dataset.groupings or random == "zero":
            return None, None, None
        if self.own:
            return dataset.members, dataset.effect_design, None
        count = self.lookup.count
        frame = pd.DataFrame(index=range(count)) if self.lookup.frame is None else self.lookup.frame
        way_out = "Pass random='average' for the average over all groups, or random='zero' for an effect of 0."
        if random == "present":
            way_out = "Leave the column out to predict for a typical group."
            choices = ["fitted" if set(x.label_columns) <= set(frame.columns) else "zero" for x in dataset.groupings]
        else:
            choices = choices_of(dataset.groupings, random)
            if len(choices) > 1:
                way_out += " A dict chooses for one grouping alone, as in random={name: 'average'}."
        members, cells, designs = np.zeros((len(choices), count), np.intp), np.zeros((len(choices), 2, count)), []
        for k, (grouping, choice) in enumerate(zip(dataset.groupings, choices, strict=True)):
            if choice == "zero":
                designs.append(np.zeros((len(grouping.names), count)))
                continue
            cells[k] = grouping.fresh_cells(frame) if choice == "average" else grouping.own_cells(frame, way_out)
            designs.append(np.where(cells[k, 0] < 0, np.nan, grouping.design(frame)))
            if choice == "fitted" and not grouping.is_serial:  # the view finds those of a series
                members[k] = np.maximum(cells[k, 0], 0)
        return members, np.vstack(designs), cells

    def _submodel_design(self, dataset: Dataset, j: int, shape: str, given: str | Matrix | None) -> Design | None:
        columns, what = dataset.columns[j], f"submodels[{shape!r}]"
        if dataset.designs[j] is None:
            return None
        if given is not None:
            count = self.lookup.count
            return columns.from_matrix(given if count == 1 else aligned(given, self.lookup.index, count, what), what)
        if self.own:
            return dataset.designs[j]
        if self.lookup.frame is None or columns.recipe is None:
            raise ValueError(
                f"{shape} has a submodel, so new rows need its design too: pass submodels={{{shape!r}: ...}}."
            )
        return columns.compact_design(self.lookup.frame)

    def _needed_side(self, dataset: Dataset, name: str, given: Mapping[str, PerRow | None]) -> Array | None:
        """A side such as the exposure: as given, or else from where the fit took it."""
        values = given.get(name)
        if values is None:
            _refuse_stand_in(dataset, name, given)
            values = dataset.sides.get(name) if self.own else dataset.side_columns.get(name)
        if values is not None:
            return self.lookup.numbers(values, name)
        if name in dataset.sides:
            raise ValueError(
                f"The model was fitted with {name}=, so new rows need it too: pass {name}=, with "
                f"{SIDES[name].neutral:g} for none."
            )
        return None

    def _formula_offset(self, dataset: Dataset, offset: FormulaOffset, given: RowKeywords) -> Array | None:
        """The sum of a formula's offset() terms. A design cannot give it, so there `offset=` must include it."""
        frame = self.lookup.frame
        of_mean = [name for name, side in SIDES.items() if side.field == "offset" and offset.predictor == 0]
        passed = [name for name in of_mean if given.get(name) is not None]
        if frame is None and not self.own:
            if offset.predictor > 0:
                raise ValueError(f"{offset.side} is not in a design. Pass a frame of the formulas' variables.")
            if "offset" not in passed:
                raise ValueError("The formula has an offset(), which a design does not hold. Pass it as offset=.")
            return None
        if extra := [name for name in passed if name not in dataset.sides]:
            raise ValueError(
                f"The formula has its own offset(), to which {extra[0]}= would be added. To predict at another "
                "offset, change its columns in the new rows."
            )
        return dataset.sides[offset.side] if frame is None else offset.columns.design(frame)[0]


def _refuse_stand_in(dataset: Dataset, name: str, given: Mapping[str, PerRow | None]) -> None:
    """Raise if a side that the fit has is left out, and another is given that was plainly meant to replace it.

    An exposure is, since it would count the time twice. An offset can be a loading on top, unless it is 0.
    """
    others = [x for x in sides_that_are("needed") if x not in dataset.sides and given.get(x) is not None]
    others = [x for x in others if x != "offset" or (np.isscalar(given[x]) and given[x] == 0)]
    if others and name in dataset.sides:
        raise ValueError(
            f"The model was fitted with {name}=, to which {others[0]}= would be added. To replace it, pass "
            f"{name}={SIDES[name].neutral:g} as well. To keep both, pass its values or column as {name}=."
        )


def new_rows(
    dataset: Dataset, family: Family, exog: NewData | None, given: RowKeywords, transform: bool
) -> tuple[Dataset, Array | None, Lookup]:
    """The complete rows of `exog`, or those of the fit if it is None, with any side arrays replaced.

    Also which rows those are, or None for all; and where all the rows have their columns.
    """
    asked = AskedRows.read(dataset, exog, transform)
    rows, index = asked.rows(dataset, family, given), asked.lookup.index
    known = asked.known_sides(dataset, given) | asked.weights_in_law(dataset, family, given)
    check_sides(rows.sides | known, rows.selection.labels if index is None else index)
    rows = replace(rows, sides=rows.sides | asked.optional_sides(dataset, given))
    complete = np.ones(rows.y.size, dtype=bool)
    for part in (*rows.designs, *rows.sides.values(), rows.effect_design):
        if part is not None:
            complete &= finite_rows(part)
    rows = replace(rows, sides=rows.sides | known)  # a row that lacks these still has a mean
    if complete.all():
        return rows, None, asked.lookup
    return rows.taken(np.flatnonzero(complete), rows.selection.narrowed(complete)), complete, asked.lookup


def holds_variables(dataset: Dataset, exog: NewData | None) -> bool:
    """Whether some rows hold the variables of the mean's formula, and are not its design with labelled columns."""
    exog, mean = as_pandas(exog), dataset.columns[0]
    if dataset.formula is None or not has_named_columns(exog):
        return False
    frame = as_frame(exog)
    if set(mean.names) <= set(frame.columns):
        return set(mean.names) <= set(mean.variables)
    if frame.shape[1] != len(mean.names):
        return True
    has_intercept = "Intercept" in mean.names and (frame.iloc[:, mean.names.index("Intercept")] == 1).all()
    if has_intercept and frame.columns[mean.names.index("Intercept")] not in mean.variables:
        return False
    return set(mean.variables) <= set(frame.columns)


def _series_as_frame(series: pd.Series, columns: Columns) -> pd.DataFrame:
    """A Series is a column if the formula uses its name, and otherwise one row."""
    is_column = series.name in columns.variables
    return series.to_frame() if is_column else series.to_frame().T.infer_objects()
