"""The one input path: from a formula or from arrays to complete, checked, private rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import compat
from ..special.types import Array
from . import formulas
from .columns import aligned, as_design, as_floats, as_frame, as_pandas, as_vector
from .dataset import INTERCEPT, LOWER, UPPER, Columns, Dataset, Selection
from .design_size import MAX_DESIGN_GB, check_size
from .formulas import Recipe


@dataclass(frozen=True)
class FormulaSource:
    """Stands in for `endog` when a model is made from a formula."""

    formula: str
    data: Any
    namespace: Mapping[str, Any]
    drop_cols: Sequence[str] = ()
    max_design_gb: float = MAX_DESIGN_GB


def side_arrays(options: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that give one value a row."""
    bounds = options.get("truncation")
    if bounds is not None and not (isinstance(bounds, tuple | list) and len(bounds) == 2):
        raise TypeError("truncation must be a pair (lower, upper) of numbers, columns or None, such as (500, None).")
    sides = {name: options.get(name) for name in ("offset", "exposure", "freq_weights", "censoring")}
    sides |= dict(zip((LOWER, UPPER), bounds or (), strict=False))
    return {name: values for name, values in sides.items() if values is not None}


def build_dataset(
    endog: Any, exog: Any, submodels: Mapping[str, Any], sides: Mapping[str, Any], missing: str, subset: Any
) -> Dataset:
    """`submodels` has an entry for every shape, in order, with None for a constant one."""
    if isinstance(endog, FormulaSource):
        dataset = _from_formula(endog, submodels, sides, missing, subset)
    else:
        dataset = _from_arrays(as_pandas(endog), as_pandas(exog), submodels, sides, subset)
    dataset = without_gaps(dataset, missing)
    require_rows(dataset.selection)
    return dataset


def _read_sides(sides: Mapping[str, Any], selection: Selection) -> dict[str, Array]:
    index = selection.given if selection.labelled else None
    return {
        name: as_vector(aligned(values, index, len(selection.given), name), name).copy()
        for name, values in sides.items()
    }


def _array_design(values: Any, selection: Selection, what: str, constant: str) -> tuple[Array | None, Columns]:
    if values is None:
        return None, INTERCEPT
    index = selection.given if selection.labelled else None
    design, names = as_design(aligned(values, index, len(selection.given), what), what)
    design = selection.take(design)
    if names is None:
        numbers = iter(range(1, len(design) + 1))
        ones = [bool(np.all(x[:64] == 1) and np.nanmin(x) == np.nanmax(x)) if x.size else False for x in design]
        first = ones.index(True) if any(ones) else None
        names = [constant if j == first else f"x{next(numbers)}" for j in range(len(design))]
    return design, Columns(names, {name: [j] for j, name in enumerate(names)})


def _from_arrays(endog: Any, exog: Any, submodels: Mapping[str, Any], sides: Mapping[str, Any], subset: Any) -> Dataset:
    for name, value in {"endog": endog, **submodels, **sides}.items():
        if isinstance(value, str):
            raise TypeError(f"{name} is the text {value!r}. Formulas and column names need from_formula.")
    label = endog.columns[0] if isinstance(endog, pd.DataFrame) else getattr(endog, "name", None)
    response = "y" if label is None else str(label)
    y = as_vector(endog, f"The response {response!r}").copy()
    labelled = [x for x in (endog, exog) if isinstance(x, pd.Series | pd.DataFrame) and len(x) == y.size]
    everything = Selection(labelled[0].index.copy() if labelled else pd.RangeIndex(y.size), bool(labelled))
    selection = everything.subset(subset)
    parts = [_array_design(np.ones(y.size) if exog is None else exog, selection, "exog", "const")]
    if exog is None:
        parts[0] = parts[0][0], INTERCEPT
    parts += [_array_design(x, selection, f"submodels[{shape!r}]", "Intercept") for shape, x in submodels.items()]
    designs, columns = zip(*parts, strict=True)
    taken = {name: selection.take(values) for name, values in _read_sides(sides, everything).items()}
    return Dataset(response, selection.take(y), designs, columns, taken, selection)


def _with_borrowed_columns(frame: pd.DataFrame, texts: list[str], namespace: Mapping[str, Any]) -> pd.DataFrame:
    """The frame, plus any of the caller's variables that a formula uses as a column."""
    borrowed = {}
    for name, use in (mention for text in texts for mention in formulas.mentions(text, frame.columns)):
        value: Any = None if name in frame.columns else namespace.get(name)
        arraylike = isinstance(value, np.ndarray | pd.Series | pd.Categorical) or (
            use != "code" and isinstance(value, list)
        )
        if arraylike and np.shape(value) == (len(frame),):
            value = aligned(value, frame.index, len(frame), repr(name))
            borrowed[name] = value.array if isinstance(value, pd.Series) else value
    return frame.assign(**borrowed) if borrowed else frame


def formula_design(recipe: Recipe, frame: pd.DataFrame, drop: Sequence[str] = ()) -> tuple[Array, Columns]:
    """Learn a recipe on complete rows: their design, less the columns in `drop`, and its description."""
    if recipe.formula.replace(" ", "") in ("0", "-1"):
        return np.empty((0, len(frame))), Columns([], {}, recipe)
    recipe, matrix = recipe.learn(frame)
    design, names = as_design(matrix, repr(recipe.formula))
    assert names is not None
    terms = compat.term_columns(recipe.engine, recipe.spec)
    if unknown := [name for name in drop if name not in names]:
        raise ValueError(f"drop_cols names {unknown}, which are not among the columns {names}.")
    if drop:
        kept = [j for j, name in enumerate(names) if name not in drop]
        terms = {term: [kept.index(j) for j in places if j in kept] for term, places in terms.items()}
        design, names = design[kept], [names[j] for j in kept]
    return design, Columns(names, {term: places for term, places in terms.items() if places}, recipe)


def formula_response(recipe: Recipe, frame: pd.DataFrame) -> Array:
    """The left side of a formula on complete rows."""
    if list(recipe.uses.values()) == [{"term"}] and len(formulas.mentions(recipe.formula, frame.columns)) == 1:
        (name,) = recipe.uses
        if not any(sign in recipe.formula.replace(name, "") for sign in "+-*/:"):
            return as_floats(frame[name], f"The response {name!r}").copy()
    try:
        design = formula_design(replace(recipe, formula=f"0 + {recipe.formula}"), frame)[0]
        if len(design) != 1:
            raise ValueError(f"The response {recipe.formula!r} must give one numeric column, not {len(design)}.")
    except Exception:
        for name in recipe.uses:  # text in a column is the likeliest cause, and the clearest to report
            as_floats(frame[name], f"Column {name!r} in the response")
        raise
    return design[0]


class Request(NamedTuple):
    """A model's formulas, not yet learnt, and the columns that its side arrays name."""

    response: Recipe
    mean: Recipe
    shapes: dict[str, Recipe]
    side_columns: dict[str, str]

    @property
    def recipes(self) -> list[Recipe]:
        return [self.response, self.mean, *self.shapes.values()]

    @property
    def used(self) -> list[str]:
        """The columns that the formulas use."""
        return list(dict.fromkeys(name for recipe in self.recipes for name in recipe.uses))


def read_request(
    source: FormulaSource, frame: pd.DataFrame, submodels: Mapping[str, Any], sides: Mapping[str, Any]
) -> tuple[Request, pd.DataFrame]:
    """The request, and the frame with any of the caller's variables that it uses as columns."""
    left, right = formulas.split(source.formula)
    if not left or not right:
        raise ValueError(f"The formula {source.formula!r} needs a response and predictors, as in 'y ~ x' or 'y ~ 1'.")
    texts = {}
    for shape, text in submodels.items():
        if isinstance(text, str):
            named, texts[shape] = formulas.split(text)
            if named not in ("", shape) or not texts[shape]:
                raise ValueError(f"submodels[{shape!r}] must be a one-sided formula such as '~ z', not {text!r}.")
    frame = _with_borrowed_columns(frame, [left, right, *texts.values()], source.namespace)
    response, mean, *shapes = (
        Recipe.read(text, frame.columns, source.namespace) for text in (left, right, *texts.values())
    )
    side_columns = {name: column for name, column in sides.items() if isinstance(column, str)}
    request = Request(response, mean, dict(zip(texts, shapes, strict=True)), side_columns)
    for name in (*request.used, *side_columns.values()):
        if (count := np.count_nonzero(frame.columns == name)) != 1:
            raise ValueError(f"The data must have one column named {name!r}, but have {count}.")
    return request, frame


def complete_rows(
    frame: pd.DataFrame, used: list[str], sides: Mapping[str, Any], missing: str, subset: Any = None
) -> tuple[pd.DataFrame, dict[str, Array], Selection]:
    """The used columns and side arrays on the rows that have them all, and which rows those are.

    Incomplete rows go before any formula sees them, or one NaN would spoil all of center(x).
    """
    selection = Selection(frame.index.copy(), labelled=True)
    arrays = _read_sides({name: frame[x] if isinstance(x, str) else x for name, x in sides.items()}, selection)
    selection = selection.subset(subset)
    gaps = {f"Column {name!r}": selection.take(frame[name].isna().to_numpy()) for name in used}
    gaps |= {name: selection.take(np.isnan(values)) for name, values in arrays.items()}
    weights = arrays.get("freq_weights")
    selection = selection.complete(gaps, missing, None if weights is None else selection.take(weights))
    taken = {name: selection.take(values) for name, values in arrays.items()}
    return frame[used] if selection.kept is None else frame[used].iloc[selection.kept], taken, selection


def _from_formula(
    source: FormulaSource, submodels: Mapping[str, Any], sides: Mapping[str, Any], missing: str, subset: Any
) -> Dataset:
    request, whole = read_request(source, as_frame(source.data), submodels, sides)
    response, mean, recipes, side_columns = request
    frame, taken, selection = complete_rows(whole, request.used, sides, missing, subset)
    require_rows(selection)
    y = formula_response(response, frame)
    check_size([mean, *recipes.values()], frame, source.max_design_gb)
    parts: list[tuple[Array | None, Columns]] = [formula_design(mean, frame, source.drop_cols)]
    for shape, values in submodels.items():
        if shape in recipes:
            design, described = formula_design(recipes[shape], frame)
            parts.append((None, INTERCEPT) if described.names == ["Intercept"] else (design, described))
        else:
            parts.append(_array_design(values, selection, f"submodels[{shape!r}]", "Intercept"))
    designs, columns = zip(*parts, strict=True)
    whole = whole.copy(deep=False)
    return Dataset(response.formula, y, designs, columns, taken, selection, side_columns, source.formula, frame, whole)


def require_rows(selection: Selection) -> None:
    """Raise if no row is left."""
    if not len(selection.labels):
        cause = f" after dropping {selection.dropped:,} with missing values" if selection.dropped else ""
        raise ValueError(f"There are no rows to fit{cause}. Check the data, subset and freq_weights.")


def without_gaps(dataset: Dataset, missing: str) -> Dataset:
    """Drop the rows where an array has a NaN, whether the caller gave it or a formula made it."""
    arrays = [(f"The response {dataset.response!r}", dataset.y), *dataset.sides.items()]
    for design, columns in zip(dataset.designs, dataset.columns, strict=True):
        if design is not None:
            arrays += [(f"Column {name!r}", values) for name, values in zip(columns.names, design, strict=True)]
    gaps: dict[str, Array] = {}
    for name, values in arrays:  # two designs can have columns of one name
        if (gap := np.isnan(values)).any():
            gaps[name] = gap | gaps.get(name, False)
    before = dataset.selection
    here = Selection(before.labels, before.labelled).complete(gaps, missing, dataset.sides.get("freq_weights"))
    if here.kept is None:
        return dataset
    selection = replace(before, kept=before.take(np.arange(len(before.given)))[here.kept])
    selection = replace(selection, dropped=before.dropped + here.dropped)
    return replace(
        dataset,
        y=here.take(dataset.y),
        designs=tuple(None if x is None else np.ascontiguousarray(here.take(x)) for x in dataset.designs),
        sides={name: here.take(values) for name, values in dataset.sides.items()},
        selection=selection,
        frame=None if dataset.frame is None else dataset.frame.iloc[here.kept],
    )
