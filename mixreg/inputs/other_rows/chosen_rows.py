"""Rows at chosen values, each set as a `Dataset`. `Specification.rows_at` makes one ready for a fit's laws."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ...linalg.design import Design, some_rows
from ...special.types import Array, Value
from ..datasets.dataset import Dataset
from ..designs.predictors import Columns
from ..frames.sides import side_named, typical_sides

#: A column: the number of its predictor, and its index in that design.
DesignColumn = tuple[int, int]
#: How to make the design of some rows, columns × rows, from its description.
DesignOf = Callable[[Columns], Design]


def _rebuilt(rows: Dataset, design_of: DesignOf) -> Dataset:
    """The rows with the designs of their predictors and random effects made afresh."""
    pairs = zip(rows.designs, rows.columns, strict=True)
    designs = tuple(None if design is None else design_of(columns) for design, columns in pairs)
    effects = [np.asarray(design_of(columns)) for grouping in rows.groupings for columns in grouping.columns]
    return replace(rows, designs=designs, effect_design=np.vstack(effects) if effects else None)


def _with_formula_offsets(rows: Dataset, design_of: DesignOf) -> Dataset:
    """The rows with the formulas' offset() terms computed afresh."""
    return replace(rows, sides=rows.sides | {one.side: np.asarray(design_of(one.columns))[0] for one in rows.offsets})


def _design_at(values: pd.DataFrame) -> DesignOf:
    """Designs from these values of the variables. A design that came as an array has its columns for variables."""

    def design_of(columns: Columns) -> Design:
        return values[columns.names].to_numpy(float).T if columns.recipe is None else columns.compact_design(values)

    return design_of


def built_by(dataset: Dataset, count: int, design_of: DesignOf, sides: Mapping[str, Value]) -> Dataset:
    """So many rows of no group, with these sides. `design_of` makes all that comes from a formula."""
    return _with_formula_offsets(_rebuilt(dataset.blank_rows(count, sides), design_of), design_of)


def at_covariates(dataset: Dataset, covariates: pd.DataFrame, sides: Mapping[str, Value]) -> Dataset:
    """Rows of no group at these covariates. Their whole offsets are among `sides`."""
    return _rebuilt(dataset.blank_rows(len(covariates), sides), _design_at(covariates))


def with_variables(dataset: Dataset, values: Mapping[str, object]) -> Dataset:
    """The same rows with other values of some variables, in every term and side that uses them."""
    sides = dict(dataset.sides)
    for name, value in values.items():
        for side in dataset.sides_from(name):
            sides[side] = np.zeros(dataset.y.size) + np.asarray(value, dtype=float)
    rows = replace(dataset, sides=sides)
    if dataset.frame is not None:
        frame = dataset.frame.assign(**{name: value for name, value in values.items() if name in dataset.frame})
        rows = replace(rows, frame=frame)
        if any(name in values for name in dataset.offset_variables):
            rows = _with_formula_offsets(rows, _design_at(frame))
    return _rebuilt(rows, _design_at(dataset.covariates().assign(**values)))


def with_columns(dataset: Dataset, values: Mapping[DesignColumn, Value]) -> Dataset:
    """The same rows with other values in some columns of their designs."""
    designs = [None if design is None else np.array(design) for design in dataset.designs]
    for (j, i), value in values.items():
        np.asarray(designs[j])[i] = value
    return replace(dataset, designs=tuple(designs))


def typical_row(dataset: Dataset, columns: Mapping[DesignColumn, float], typical: Callable[[Array], float]) -> Dataset:
    """One row of no group, with these values in the columns that vary. Its sides are typical, or else neutral."""
    required = {name: values for name, values in dataset.sides.items() if side_named(name).role != "optional"}
    row = dataset.blank_rows(1, typical_sides(required, typical))
    designs = tuple(None if design is None else some_rows(design, slice(1)) for design in dataset.designs)
    effect_design = None if dataset.effect_design is None else dataset.effect_design[:, :1]
    return with_columns(replace(row, designs=designs, effect_design=effect_design), columns)
