"""The input path in memory: from a formula or from arrays to complete, private rows."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ...exceptions import warn
from ...linalg.design import CodedDesign, Design, column, some_rows
from ...special.types import Array
from ..designs.design_size import check_size
from ..designs.groupings import Grouping
from ..designs.predictors import INTERCEPT, Columns
from ..designs.smooth_terms import SmoothTerm
from ..formulas.recipes import Recipe
from ..frames.columns import as_design, as_frame, as_pandas, count_of_rows, snapshot
from ..frames.selection import Selection
from ..frames.types import Matrix, Vector
from .dataset import Dataset
from .left_side import read_endog, response_and_trials
from .options import FormulaSource, RowOptions
from .request import CompleteRows, read_request, read_sides


def build_dataset(endog: Vector | FormulaSource, exog: Matrix | None, options: RowOptions) -> Dataset:
    """The rows that a model will use."""
    if isinstance(endog, FormulaSource):
        dataset = _from_formula(endog, options)
    else:
        dataset = _from_arrays(as_pandas(endog), as_pandas(exog), options)
    dataset = dataset.with_known(options.known).without_gaps(options.missing)
    dataset.selection.require_rows()
    return dataset.without_empty_levels()


def _warn_of_lost_amounts(responses: Array) -> None:
    """Of the responses that var_weights of 0 leave out, an infinite one is some amount over no time."""
    if lost := int(np.isinf(responses).sum()):
        warn(
            f"{count_of_rows(lost)} with var_weights of 0 and an infinite response will be left out. If that is "
            "a cost over no time, it is missing from every total: correct the time.",
            SpecificationWarning,
        )


def _array_design(
    values: Matrix | None, selection: Selection, what: str, constant: str
) -> tuple[Design | None, Columns]:
    """A design that came as a matrix. Unnamed columns are x1, x2 and so on, but a column of ones is `constant`."""
    if values is None:
        return None, INTERCEPT
    design, names = as_design(selection.align(values, what), what)
    design = design if selection.kept is None else some_rows(design, selection.kept)
    if names is None:
        names = [f"x{j + 1}" for j in range(len(design))]
        ones = next((j for j in _full_columns(design) if _is_all_ones(column(design, j))), None)
        if ones is not None:
            names = [*names[:ones], constant, *names[ones:-1]]
    return design, Columns(names, {name: [j] for j, name in enumerate(names)})


def _full_columns(design: Design) -> Iterable[int]:
    """The columns that may have no 0."""
    if not isinstance(design, CodedDesign):
        return range(len(design))
    return np.flatnonzero(np.bincount(design.cells.indices) == design.shape[1]).tolist()


def _is_all_ones(values: Array) -> bool:
    return bool(values.size and np.all(values[:64] == 1) and np.nanmin(values) == np.nanmax(values))


def _from_arrays(endog: Vector, exog: Matrix | None, options: RowOptions) -> Dataset:
    for name, value in {"endog": endog, **options.submodels, **options.sides}.items():
        if isinstance(value, str):
            raise TypeError(f"{name} is the text {value!r}. Formulas and column names need from_formula.")
    label = endog.columns[0] if isinstance(endog, pd.DataFrame) else getattr(endog, "name", None)
    response = "y" if label is None else str(label)
    values = read_endog(endog, "trials" in options.known, f"The response {response!r}")
    y, trials = response_and_trials(values, "trials" in options.sides)
    labelled = [x for x in (endog, exog) if isinstance(x, pd.Series | pd.DataFrame) and len(x) == y.size]
    everything = Selection(labelled[0].index.copy(deep=True) if labelled else pd.RangeIndex(y.size), bool(labelled))
    selection = everything.subset(options.subset)
    mean: tuple[Design | None, Columns] = selection.take(np.ones((1, y.size))), INTERCEPT
    if exog is not None:
        mean = _array_design(exog, selection, "exog", "const")
    shapes = [_array_design(x, selection, f"submodels[{name!r}]", "Intercept") for name, x in options.submodels.items()]
    designs, columns = zip(mean, *shapes, strict=True)
    sides = {name: selection.take(values) for name, values in (read_sides(options.sides, everything) | trials).items()}
    if "var_weights" in sides:
        _warn_of_lost_amounts(selection.take(y)[sides["var_weights"] == 0])
    return Dataset(response, selection.take(y), designs, columns, sides, selection, side_numbers=options.side_numbers)


def _from_formula(source: FormulaSource, options: RowOptions) -> Dataset:
    untried, whole = read_request(source, as_frame(source.data), options)
    whole = snapshot(whole)
    rows = CompleteRows.of(whole, untried.used, options)
    rows.selection.require_rows()
    check_size(untried.predictors, rows.frame, source.max_design_gb, from_text=True)
    request = untried.tried(rows.frame)
    frame, sides, selection, timeless = rows.with_levels(request, options.missing)
    if len(frame) < len(rows.frame):
        selection.require_rows()
        request = untried.tried(frame)

    values, computed_response = request.response.learn(frame)
    y, trials = response_and_trials(values, "trials" in sides)
    if len(timeless):
        with np.errstate(all="ignore"), suppress(ValueError):  # nothing else is asked of these rows
            _warn_of_lost_amounts(request.response.learn(timeless)[0])

    def learn_smooth(term: SmoothTerm, recipes: list[Recipe]) -> SmoothTerm:
        return term.with_curves(term.points(frame, sides.get("freq_weights")), source.max_design_gb, recipes)

    mean, of_shapes = request.learn_predictors(frame, source, learn_smooth)
    parts: list[tuple[Design | None, Columns]] = [mean]
    for shape, given in options.submodels.items():
        if shape in request.shapes:
            parts.append(of_shapes.get(shape, (None, INTERCEPT)))
        else:
            parts.append(_array_design(given, selection, f"submodels[{shape!r}]", "Intercept"))
    designs, columns = zip(*parts, strict=True)
    of_offsets, offsets = request.learn_offsets(frame)
    dataset = Dataset(
        request.response.name,
        y,
        designs,
        columns,
        sides | trials | of_offsets,
        selection,
        side_columns=options.side_columns,
        side_numbers=options.side_numbers,
        formula=source.formula,
        computed_response=computed_response,
        offsets=offsets,
        frame=frame,
        source=whole,
    )
    return _with_groupings(dataset, request.groupings, frame) if request.groupings else dataset


def _with_groupings(dataset: Dataset, groupings: Sequence[Grouping], frame: pd.DataFrame) -> Dataset:
    """A row to which a computed grouping gives no level gets NaN in its columns, which makes it a missing row."""
    learnt, members, designs = zip(*(grouping.learn(frame, dataset.recipes) for grouping in groupings), strict=True)
    design = np.where(np.min(members, axis=0) < 0, np.nan, np.vstack(designs))
    return replace(dataset, groupings=learnt, members=np.array(members), effect_design=design)
