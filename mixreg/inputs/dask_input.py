"""The input path for a Dask frame: formulas are learnt once, and each partition is then read where it lies."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .. import compat
from ..families.base import Family
from ..fitting.dask_rows import DaskRows, on_partitions
from ..fitting.rows import Block
from ..special.types import Array
from . import checks
from .columns import is_numeric, some_rows
from .dataset import INTERCEPT, Columns, Dataset, Selection
from .design_size import check_size, factor_labels
from .formulas import Recipe, mentions
from .reading import (
    FormulaSource,
    Request,
    complete_rows,
    formula_design,
    formula_response,
    read_request,
    require_rows,
    without_gaps,
)

_SKELETON = 400  # rows, besides one for each level, on which formulas find their columns


@dataclass(frozen=True)
class PartitionReader:
    """Makes the same checked rows from a partition as the in-memory path does from a whole frame."""

    request: Request
    sides: Mapping[str, Any]
    missing: str
    family: Family
    #: Once they are learnt: the columns of each predictor, and those of a response with a stateful transform.
    predictors: tuple[Columns, ...] = ()
    response: Columns | None = None
    groups: tuple[str, ...] = ()

    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.request.used, *self.request.side_columns.values(), *self.groups]))

    def grouped(self, names: list[str]) -> PartitionReader:
        return replace(self, groups=tuple(names))

    def complete(self, frame: pd.DataFrame) -> pd.DataFrame:
        return complete_rows(frame, self.request.used, self.sides, self.missing)[0]

    def dataset(self, whole: pd.DataFrame) -> Dataset:
        frame, sides, selection = complete_rows(whole, self.request.used, self.sides, self.missing)
        y = np.empty(0)
        if len(frame):
            y = (
                formula_response(self.request.response, frame)
                if self.response is None
                else self.response.design(frame)[0]
            )
        designs = tuple(None if columns.recipe is None else columns.design(frame) for columns in self.predictors)
        return without_gaps(
            Dataset(self.request.response.formula, y, designs, self.predictors, sides, selection), self.missing
        )

    def __call__(self, frame: pd.DataFrame) -> Block:
        dataset = self.dataset(frame)
        codes = [_hashed(dataset.selection.pick(frame[name], name), name) for name in self.groups]
        return replace(dataset.block(), groups=np.array(codes) if codes else None)

    def census(self, frame: pd.DataFrame) -> Array:
        """Check a partition. Gives its rows, their frequency, the rows dropped, and sums that identify them."""
        dataset = self.dataset(frame)
        if dataset.y.size:
            checks.check_values(dataset, self.family)
        block = dataset.block()
        seen = [np.zeros(1) if x is None else np.arctan(x) for x in (block.censoring, block.lower, block.upper)]
        marks = [block.weighted(np.abs(block.y) ** power).sum() for power in (0.5, 1)] + [x.sum() for x in seen]
        return np.array([block.y.size, block.weighted(1.0).sum(), dataset.selection.dropped, *marks])


def _hashed(labels: pd.Series, name: str) -> Array:
    """Codes on which all partitions agree without meeting."""
    if (gaps := labels.isna().to_numpy()).any():
        raise ValueError(f"groups is missing on {some_rows(gaps, labels.index)}. Fill or drop those rows.")
    if is_numeric(labels) and (labels % 1 == 0).all():
        return pd.util.hash_array(labels.to_numpy(np.int64).astype(str).astype(object))
    return pd.util.hash_array(labels.astype(object).map(lambda x: str(x).removesuffix(".0")).to_numpy(object))


def _skeleton(reader: PartitionReader, count: int, limit: float, partition: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """A few complete rows that show every level in a partition, and how many rows it dropped."""
    frame = reader.complete(partition)
    check_size(reader.request.recipes[1:], frame, limit)
    keep = np.arange(len(frame)) % max(len(frame) // count, 1) == 0
    for recipe in reader.request.recipes[1:]:
        tidy = recipe.tidy(frame)
        for code in {code for codes in compat.term_factors(recipe.engine, recipe.formula).values() for code in codes}:
            if (labels := factor_labels(code, recipe, tidy)) is not None:
                keep |= ~labels.duplicated().to_numpy()
    return frame.loc[keep], len(partition) - len(frame)


def _learnt_states(recipe: Recipe, *parts: pd.DataFrame) -> dict[str, Any]:
    from dask.dataframe.dispatch import concat

    learnt = recipe.learn(concat(list(parts), ignore_index=True))[0]
    return compat.transform_states(learnt.engine, learnt.spec)


def _learn(recipe: Recipe, skeleton: pd.DataFrame, data: Any, reader: PartitionReader, drop: Any = ()) -> Columns:
    """Levels come from the skeleton. A stateful transform sees all of its own column, in one task on one worker."""
    import dask

    columns = formula_design(recipe, skeleton, drop)[1]
    if columns.recipe is None or columns.recipe.spec is None:
        return columns
    states = compat.transform_states(recipe.engine, columns.recipe.spec)
    for code in dict.fromkeys(key.rpartition("#")[0] or key for key in states):
        text = f"0 + {code}"
        alone = replace(
            recipe,
            formula=text,
            uses={x: recipe.uses[x] for x, _ in mentions(text, list(recipe.uses)) if x in recipe.uses},
        )
        narrow = dask.delayed(lambda part, names=list(alone.uses): reader.complete(part)[names], pure=False)
        parts = [narrow(part) for part in data.to_delayed()]
        for key, state in (
            dask.delayed(lambda *x, own=alone: _learnt_states(own, *x), pure=False)(*parts).compute().items()
        ):
            states[key].clear()
            states[key].update(state)
    _require_row_by_row(columns.design, skeleton, recipe)
    return columns


def _require_row_by_row(design: Any, skeleton: pd.DataFrame, recipe: Recipe) -> None:
    """Raise unless the extreme rows of each column in the formula's code get the same design alone as together."""
    coded = [skeleton[name] for name, uses in recipe.uses.items() if "code" in uses]
    ranks = [pd.factorize(column.astype(object), sort=is_numeric(column))[0] for column in coded]
    rows = sorted({int(end) for rank in ranks for end in (rank.argmin(), rank.argmax(), rank.size - 1)})
    with np.errstate(all="ignore"):
        together = design(skeleton)[:, rows]
        alone = np.hstack([together[:, :0], *(design(skeleton.iloc[[row]]) for row in rows)])
    if not np.allclose(
        alone, together, rtol=1e-10, atol=1e-14 * np.abs(np.nan_to_num(together)).max(initial=0), equal_nan=True
    ):
        raise ValueError(
            f"In {recipe.formula!r} a row's value depends on other rows, as with x.mean() or x.shift(), and would "
            "differ by partition. Use center() or standardize(), or add the column to the Dask frame first."
        )


def read_dask(
    source: FormulaSource,
    family: Family,
    submodels: Mapping[str, Any],
    sides: Mapping[str, Any],
    missing: str,
    subset: Any,
) -> tuple[Dataset, DaskRows]:
    """The description of the data, which holds no row, and the rows where they lie."""
    from dask.dataframe.dispatch import concat

    given = {**submodels, **sides, "subset": subset}
    for name, value in given.items():
        if value is not None and (name == "subset" or not isinstance(value, str | int | float)):
            way = "Filter the frame first." if name == "subset" else "Make it a column, and pass its name."
            raise ValueError(f"With a Dask frame, {name} cannot be an array. {way}")
    request = read_request(source, pd.DataFrame(columns=source.data.columns), submodels, sides)[0]
    reader = PartitionReader(request, sides, missing, family)
    data = source.data[reader.columns()]
    found = on_partitions(data, partial(_skeleton, reader, 2 + _SKELETON // data.npartitions, source.max_design_gb))
    skeleton = concat([part for part, _ in found], ignore_index=True)
    for name, column in skeleton.items():  # categories that Dask does not know are in no order of the user's
        if (
            isinstance(column.dtype, pd.CategoricalDtype)
            and len({tuple(part[name].cat.categories) for part, _ in found if len(part)}) > 1
        ):
            skeleton[name] = column.cat.reorder_categories(column.cat.categories.sort_values())
    require_rows(Selection(skeleton.index, True, dropped=sum(dropped for _, dropped in found)))
    check_size(request.recipes[1:], skeleton, source.max_design_gb)

    formula_response(request.response, skeleton)  # for its errors
    response: Columns | None = None
    if request.response.formula not in request.response.uses:
        response = _learn(replace(request.response, formula=f"0 + {request.response.formula}"), skeleton, data, reader)
    shapes = [
        _learn(request.shapes[key], skeleton, data, reader) if key in request.shapes else INTERCEPT for key in submodels
    ]
    mean = _learn(request.mean, skeleton, data, reader, source.drop_cols)
    reader = replace(
        reader, predictors=(mean, *(INTERCEPT if x.names == ["Intercept"] else x for x in shapes)), response=response
    )

    census = np.array(on_partitions(data, reader.census))
    count, _, dropped, *marks = census.sum(axis=0)
    selection = Selection(pd.RangeIndex(int(count)), True, dropped=int(dropped))
    require_rows(selection)
    dataset = replace(
        reader.dataset(pd.DataFrame(columns=reader.columns(), dtype=float)), selection=selection
    ).emptied()
    dataset = replace(
        dataset,
        side_columns=request.side_columns,
        formula=source.formula,
        source=source.data,
        fingerprint=np.r_[count, marks],
    )
    return dataset, DaskRows(source.data, reader, census[:, 1].tolist(), int(count))


def lazy_predictions(predict: Any, rows: Any, exog: Any, levels: Any) -> Any:
    """`predict` of each partition of `exog`, or of the fit's own rows, as a lazy Dask collection."""
    meta = pd.DataFrame(columns=levels, dtype=float) if np.ndim(levels) else pd.Series(dtype=float)
    if exog is not None:
        return exog.map_partitions(predict, meta=meta)
    reader, frame = rows.source.reader, rows.frame

    def fitted(part: pd.DataFrame) -> Any:
        kept = reader.dataset(part).selection.kept
        return predict(part if kept is None else part.iloc[kept])

    return frame[reader.columns()].map_partitions(fitted, meta=meta)
