"""The input path for a Dask frame: formulas are learnt once, and each partition is then read where it lies."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd

from ...families.base import Family
from ...fitting.problems.dask_rows import DaskRows, on_partitions
from ...fitting.problems.rows import Block
from ...special.types import Array
from ..designs.coding import SKELETON_ROWS, skeleton_rows
from ..designs.design_size import check_size
from ..designs.groupings import Grouping
from ..designs.predictors import INTERCEPT, Columns
from ..designs.smooth_terms import SmoothTerm
from ..formulas.recipes import Recipe, States, across_rows_message
from ..frames.columns import some_rows
from ..frames.selection import Selection
from ..frames.types import DaskFrame
from . import checks
from .dataset import Dataset, FormulaOffset
from .left_side import response_and_trials
from .options import FormulaSource, RowOptions
from .request import CompleteRows, Request, read_request


@dataclass(frozen=True)
class PartitionReader:
    """Makes the same checked rows from a partition as the in-memory path does from a whole frame."""

    request: Request
    options: RowOptions
    family: Family
    #: Once they are learnt: the columns of each predictor, of a computed response, and of the formulas' offsets.
    predictors: tuple[Columns, ...] = ()
    response: Columns | None = None
    offsets: tuple[FormulaOffset, ...] = ()
    #: And the one grouping of any random effects.
    grouping: Grouping | None = None
    #: The columns of clusters, if those are wanted. With none, they are that grouping's groups or series.
    groups: tuple[str, ...] | None = None

    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.request.used, *self.options.side_columns.values(), *(self.groups or ())]))

    def grouped(self, names: list[str]) -> PartitionReader:
        return replace(self, groups=tuple(names))

    def outer_groups(self, frame: pd.DataFrame) -> Array:
        assert self.grouping is not None
        members = self._members(frame)
        return np.r_[self.grouping.series_and_times()[0], -1][members] if self.grouping.is_serial else members

    def _members(self, frame: pd.DataFrame) -> Array:
        assert self.grouping is not None
        return self.grouping.members(frame, None) if len(frame) else np.empty(0, np.intp)

    def complete(self, partition: pd.DataFrame) -> CompleteRows:
        """The rows of a partition that the formulas should learn from."""
        rows = CompleteRows.of(partition, self.request.used, self.options)
        return rows.with_levels(self.request, self.options.missing)

    def dataset(self, partition: pd.DataFrame) -> Dataset:
        frame, sides, selection, _ = CompleteRows.of(partition, self.request.used, self.options)
        if self.response is not None:
            values = self.response.design(frame)
        else:
            values = self.request.response.as_it_stands(frame) if len(frame) else np.empty((1, 0))
        y, trials = response_and_trials(values, "trials" in sides)
        sides |= trials | {one.side: one.columns.design(frame)[0] for one in self.offsets}
        designs = tuple(None if x.recipe is None else x.compact_design(frame, np.inf) for x in self.predictors)
        dataset = Dataset(
            self.request.response.name,
            y,
            designs,
            self.predictors,
            sides,
            selection,
            self.options.side_columns,
            self.options.side_numbers,
            computed_response=self.response,
            offsets=self.offsets,
        )
        if self.grouping is not None:
            members = self._members(frame)
            design = np.where(members < 0, np.nan, self.grouping.design(frame))
            dataset = replace(dataset, groupings=(self.grouping,), members=members[None], effect_design=design)
        return dataset.with_known(self.options.known).without_gaps(self.options.missing)

    def __call__(self, frame: pd.DataFrame) -> Block:
        dataset = self.dataset(frame)
        codes = [_hashed(dataset.selection.pick(frame[name], name)) for name in self.groups or ()]
        if self.groups == ():
            codes = [dataset.selection.take(self.outer_groups(frame))]
        return replace(dataset.block(), groups=np.array(codes) if codes else None)

    def census(self, frame: pd.DataFrame) -> Array:
        """Check a partition. Gives its rows, their frequency, the rows dropped, and sums that identify them."""
        dataset = self.dataset(frame)
        if dataset.y.size:
            checks.check_values(dataset, self.family)
        block = dataset.block()
        marks = [block.weighted(np.abs(block.y) ** power).sum() for power in (0.5, 1)]
        for side in (block.censoring, block.lower, block.upper):
            marks.append(0.0 if side is None else np.arctan(side).sum())  # arctan, since a bound can be infinite
        marks.append(0.0 if block.var_weights is None else np.log(block.var_weights).sum())
        marks += [np.sqrt(values).sum() for values in block.known(self.family)]
        return np.array([block.y.size, block.weighted(1.0).sum(), dataset.selection.dropped, *marks])


def _hashed(labels: pd.Series) -> Array:
    """Codes for clusters, on which all partitions agree without meeting."""
    codes, distinct = pd.factorize(labels)
    if (gaps := codes < 0).any():
        raise ValueError(f"groups is missing on {some_rows(gaps, labels.index)}. Fill or drop those rows.")
    return pd.util.hash_array(np.array([_spelling(label) for label in distinct.tolist()], dtype=object))[codes]


def _spelling(label: Hashable) -> str:
    """Text that two labels share exactly if they are equal: as 2 and 2.0 are, but not "2" and "2.0", or 2 and "2"."""
    if isinstance(label, str):
        return f"text {label}"
    if isinstance(label, int | float | Decimal | np.integer | np.floating | np.bool_) and float(label).is_integer():
        return f"whole {int(label)}"
    return f"other {label}"


def _selectable(frame: DaskFrame) -> DaskFrame:
    """The frame as it is now, whatever is assigned to it later, in a form from which columns can be selected.

    Dask's optimiser fails when it moves a selection above `categorize`. It moves nothing above `map_partitions`.
    """
    if any(type(step).__name__ == "Categorize" for step in frame.expr.walk()):
        return frame.map_partitions(pd.DataFrame.copy, deep=False)
    return frame.copy()


def _skeleton_of(
    reader: PartitionReader, count: int, cap_gb: float, partition: pd.DataFrame
) -> tuple[pd.DataFrame, int, Counter[str]]:
    """A few complete rows that show every level in a partition, how many rows it dropped, and for what."""
    frame, _, selection, _ = reader.complete(partition)
    keep = np.zeros(len(frame), dtype=bool)
    if len(frame):
        check_size(reader.request.predictors, frame, cap_gb, np.inf)
        of_effects = [recipe for grouping in reader.request.groupings for recipe in grouping.column_recipes]
        for recipe in reader.request.predictors + of_effects:
            keep |= skeleton_rows(recipe, frame, count)
    return frame.loc[keep], len(partition) - len(frame), selection.gaps


def _skeleton(data: DaskFrame, reader: PartitionReader, cap_gb: float) -> pd.DataFrame:
    """A few complete rows that show every level in the data."""
    from dask.dataframe.dispatch import concat

    found = on_partitions(data, partial(_skeleton_of, reader, 2 + SKELETON_ROWS // data.npartitions, cap_gb))
    parts, dropped, gaps = zip(*found, strict=True)
    skeleton = concat(list(parts), ignore_index=True)
    for name, column in skeleton.items():
        if not isinstance(column.dtype, pd.CategoricalDtype):
            continue
        orders = {tuple(part[name].cat.categories) for part in parts if len(part)}
        if len(orders) > 1:  # categories that Dask does not know are in no order of the user's
            skeleton[name] = column.cat.reorder_categories(column.cat.categories.sort_values())
    Selection(skeleton.index, True, dropped=sum(dropped), gaps=sum(gaps, Counter())).require_rows()
    return skeleton


def _learnt_states(recipe: Recipe, *parts: pd.DataFrame) -> States:
    from dask.dataframe.dispatch import concat

    return recipe.transform_states(concat(list(parts), ignore_index=True))


def _complete_columns(reader: PartitionReader, names: list[str], partition: pd.DataFrame) -> pd.DataFrame:
    return reader.complete(partition).frame[names]


def _relearn_transforms(recipe: Recipe | None, data: DaskFrame, reader: PartitionReader) -> None:
    """Let each stateful transform see all of its own column, in one task on one worker."""
    import dask

    def states_of(alone: Recipe) -> States:
        narrow = dask.delayed(partial(_complete_columns, reader, alone.columns), pure=False)
        learn = dask.delayed(partial(_learnt_states, alone), pure=False)
        return dict(learn(*map(narrow, data.to_delayed())).compute())

    if recipe is not None and recipe.spec is not None:
        recipe.relearn_transforms(states_of)


def _points_of(reader: PartitionReader, term: SmoothTerm, partition: pd.DataFrame) -> pd.DataFrame | None:
    """A partition's distinct values and levels for a smooth, with their frequencies."""
    frame, sides, _, _ = reader.complete(partition)
    if not len(frame):
        return None
    points = term.points(frame, sides.get("freq_weights"))
    return points.groupby(list(points.columns[:-1]), observed=True, sort=False, as_index=False).sum()


def _learnt_smooth(data: DaskFrame, reader: PartitionReader, term: SmoothTerm, recipes: list[Recipe]) -> SmoothTerm:
    """The knots lie at quantiles of the distinct values, so all of those come to this process."""
    for recipe in term.number_recipes:
        _relearn_transforms(recipe, data, reader)
    parts = [part for part in on_partitions(data, partial(_points_of, reader, term)) if part is not None]
    return term.with_curves(pd.concat(parts, ignore_index=True), np.inf, recipes)


def _learnt_reader(source: FormulaSource, data: DaskFrame, reader: PartitionReader) -> PartitionReader:
    """The reader with its formulas learnt: their levels on a skeleton, and their transforms on whole columns."""
    skeleton = _skeleton(data, reader, source.max_design_gb)
    request = reader.request.tried(skeleton)
    for expression in (one for recipe in request.recipes for one in recipe.expressions.values()):
        if expression.fingerprint is not None:
            raise ValueError(across_rows_message(expression, "and would differ from one Dask partition to the next"))
    response = request.response.learn(skeleton)[1]
    offsets = request.learn_offsets(skeleton)[1]
    reader = replace(reader, request=request)
    mean, of_shapes = request.learn_predictors(skeleton, source, partial(_learnt_smooth, data, reader))
    predictors = [mean[1], *(of_shapes[x][1] if x in of_shapes else INTERCEPT for x in reader.options.submodels)]
    for described in (*predictors, response, *(one.columns for one in offsets)):
        if described is not None:
            _relearn_transforms(described.recipe, data, reader)
    reader = replace(reader, predictors=tuple(predictors), response=response, offsets=offsets)
    return replace(reader, grouping=_learnt_grouping(data, reader, skeleton)) if request.groupings else reader


def _labels_of(reader: PartitionReader, names: list[str], partition: pd.DataFrame) -> pd.DataFrame:
    """The distinct rows of some columns, among those that the model will use."""
    kept = reader.dataset(partition).selection.kept
    return (partition if kept is None else partition.iloc[kept])[names].drop_duplicates()


def _learnt_grouping(data: DaskFrame, reader: PartitionReader, skeleton: pd.DataFrame) -> Grouping:
    """Its columns are learnt as a predictor's are. The labels of all its levels come to this process."""
    from dask.dataframe.dispatch import concat

    recipes = [recipe for columns in reader.predictors for recipe in columns.recipes]
    grouping = reader.request.groupings[0].learn(skeleton, recipes)[0]
    for recipe in grouping.column_recipes:
        _relearn_transforms(recipe, data, reader)
    parts = on_partitions(data, partial(_labels_of, reader, list(dict.fromkeys(grouping.label_columns))))
    return replace(grouping, levels=grouping.coded(concat(parts, ignore_index=True), recipes).labels)


def read_dask(source: FormulaSource, family: Family, options: RowOptions) -> tuple[Dataset, DaskRows]:
    """The description of the data, which holds no row, and the rows where they lie."""
    if options.subset is not None:
        raise ValueError("With a Dask frame, subset cannot be an array. Filter the frame first.")
    for name, value in {**options.submodels, **options.sides}.items():
        if value is not None and not isinstance(value, str | int | float):
            raise ValueError(f"With a Dask frame, {name} cannot be an array. Make it a column, and pass its name.")
    frame = _selectable(source.data)
    request = read_request(source, pd.DataFrame(columns=frame.columns), options)[0]
    if len(request.groupings) > 1:
        raise ValueError(
            "On a Dask frame, a shuffle brings the rows of each group together, which it can do for one grouping and "
            f"not for {[one.key for one in request.groupings]}. Keep one, or call frame.compute() first."
        )
    check_size(request.predictors, pd.DataFrame(), source.max_design_gb, from_text=True)
    reader = PartitionReader(request, options, family)
    data = frame[reader.columns()]
    reader = _learnt_reader(source, data, reader)

    census = np.array(on_partitions(data, reader.census))
    count, _, dropped, *marks = census.sum(axis=0)
    selection = Selection(pd.RangeIndex(int(count)), True, dropped=int(dropped))
    selection.require_rows()
    described = reader.dataset(pd.DataFrame(columns=reader.columns(), dtype=float))
    dataset = replace(
        replace(described, selection=selection).emptied(),
        formula=source.formula,
        source=frame,
        fingerprint=np.r_[count, marks],
    )
    return dataset, DaskRows(frame, reader, census[:, 1].tolist(), int(count))


def _reader_of(rows: DaskRows) -> PartitionReader:
    reader = rows.source.reader
    assert isinstance(reader, PartitionReader)
    return reader


def with_predictors(rows: DaskRows, predictors: tuple[Columns, ...]) -> DaskRows:
    """The same rows, read into other columns."""
    return DaskRows(rows.frame, replace(_reader_of(rows), predictors=predictors), rows.frequencies, rows.count)


def lazy_predictions(
    predict: Callable[[pd.DataFrame], object],
    rows: DaskRows | DaskFrame,
    levels: Sequence[float] | None,
    names: list[str],
) -> DaskFrame:
    """`predict` of each partition of a frame, or of a fit's own rows, not yet computed.

    It gives a column for each of `levels`, or a Series if there are none. `names` are the columns that it may
    need. They are selected first, or Dask would split the frame otherwise than it does any one column.
    """
    meta = pd.Series(dtype=float) if levels is None else pd.DataFrame(columns=levels, dtype=float)
    if not isinstance(rows, DaskRows):
        needed = [name for name in rows.columns if name in names] or list(rows.columns[:1])
        return _selectable(rows)[needed].map_partitions(predict, meta=meta)
    reader = _reader_of(rows)

    def fitted(part: pd.DataFrame) -> object:
        kept = reader.dataset(part).selection.kept
        return predict(part if kept is None else part.iloc[kept])

    return rows.frame[list(dict.fromkeys([*reader.columns(), *names]))].map_partitions(fitted, meta=meta)
