"""A model's formulas, read but not yet learnt, and the rows on which they are complete."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ...linalg.design import Design, stacked
from ...special.types import Array
from ..designs.design_size import check_size, check_term_count
from ..designs.groupings import Grouping, read_groupings
from ..designs.predictors import Columns
from ..designs.smooth_terms import SmoothTerm, without_overlaps
from ..formulas import syntax
from ..formulas.recipes import Recipe
from ..frames.columns import aligned, as_frame, as_vector
from ..frames.selection import Selection
from ..frames.sides import FORMULA_OFFSET, submodel_offset
from ..frames.types import Namespace, PerRow
from .checks import check_sides
from .dataset import FormulaOffset, counted
from .left_side import LeftSide
from .options import FormulaSource, RowOptions

LearntPredictor: TypeAlias = tuple[Design, Columns]
#: Learns a smooth's curves from all the rows, given the recipes that may put its levels in order.
LearnSmooth: TypeAlias = Callable[[SmoothTerm, list[Recipe]], SmoothTerm]


class OffsetTerms(NamedTuple):
    """A `FormulaOffset` that is not yet learnt."""

    side: str
    predictor: int
    recipe: Recipe


@dataclass(frozen=True)
class Request:
    """A model's formulas."""

    response: LeftSide
    mean: Recipe
    shapes: dict[str, Recipe]
    offsets: tuple[OffsetTerms, ...]
    #: The smooths of each of `predictors`.
    smooths: tuple[tuple[SmoothTerm, ...], ...]
    groupings: tuple[Grouping, ...]

    @property
    def predictors(self) -> list[Recipe]:
        return [self.mean, *self.shapes.values()]

    @property
    def recipes(self) -> list[Recipe]:
        found = [self.response.recipe, *self.predictors, *(one.recipe for one in self.offsets)]
        found += [recipe for smooths in self.smooths for smooth in smooths for recipe in smooth.recipes]
        for grouping in self.groupings:
            found += [*grouping.column_recipes, *(factor.recipe for factor in grouping.factors)]
        return found

    @property
    def used(self) -> list[str]:
        """The columns that the formulas use."""
        return list(dict.fromkeys(name for recipe in self.recipes for name in recipe.columns))

    def tried(self, frame: pd.DataFrame) -> Request:
        """The request, with every recipe tried on complete rows."""
        return replace(
            self,
            response=self.response.tried(frame),
            mean=self.mean.tried(frame),
            shapes={name: recipe.tried(frame) for name, recipe in self.shapes.items()},
            offsets=tuple(one._replace(recipe=one.recipe.tried(frame)) for one in self.offsets),
            smooths=tuple(tuple(smooth.tried(frame) for smooth in smooths) for smooths in self.smooths),
            groupings=tuple(grouping.tried(frame) for grouping in self.groupings),
        )

    def learn_offsets(self, frame: pd.DataFrame) -> tuple[dict[str, Array], tuple[FormulaOffset, ...]]:
        """The side arrays that the offset() terms make on complete rows, and how to compute them."""
        sides, offsets = {}, []
        for side, predictor, recipe in self.offsets:
            design, columns = Columns.learn(recipe, frame)
            if len(design) != 1:
                raise ValueError(f"{side} must give one numeric column, not {len(design)}.")
            sides[side] = np.asarray(design)[0]
            offsets.append(FormulaOffset(side, predictor, columns))
        return sides, tuple(offsets)

    def learn_predictors(
        self, frame: pd.DataFrame, source: FormulaSource, learn_smooth: LearnSmooth
    ) -> tuple[LearntPredictor, dict[str, LearntPredictor]]:
        """The mean's design on complete rows with its description; and those of the submodels that are not constant."""
        codings = check_size(self.predictors, frame, source.max_design_gb)
        parametric = [
            Columns.learn(recipe, frame, () if j else source.drop_cols, codings[j])
            for j, recipe in enumerate(self.predictors)
        ]
        recipes = [recipe for _, columns in parametric for recipe in columns.recipes]
        learnt = []
        for (design, columns), smooths in zip(parametric, self.smooths, strict=True):
            terms = [learn_smooth(smooth.with_variables(frame), recipes) for smooth in without_overlaps(smooths)]
            design = stacked([design, *(term.design(frame) for term in terms)]) if terms else design
            learnt.append((design, columns.with_smooths(terms)))
        mean, *shapes = learnt
        return mean, {name: x for name, x in zip(self.shapes, shapes, strict=True) if self._needs_design(name, x[1])}

    def _needs_design(self, shape: str, columns: Columns) -> bool:
        """A submodel of an intercept alone needs none, unless it has an offset."""
        return columns.names != ["Intercept"] or any(one.side == submodel_offset(shape) for one in self.offsets)


def read_request(source: FormulaSource, frame: pd.DataFrame, options: RowOptions) -> tuple[Request, pd.DataFrame]:
    """The request, and the frame with any of the caller's variables that it uses as columns."""
    left, right = syntax.split(source.formula)
    if not left or not right:
        raise ValueError(f"The formula {source.formula!r} needs a response and predictors, as in 'y ~ x' or 'y ~ 1'.")
    shapes = {name: _one_sided(name, text) for name, text in options.submodels.items() if isinstance(text, str)}
    frame, namespace = _with_callers_rows(frame, [left, right, *shapes.values()], source.namespace)

    def recipe(text: str) -> Recipe:
        return Recipe.read(text, frame.columns, namespace)

    def smooths(terms: syntax.RightSide) -> tuple[SmoothTerm, ...]:
        return tuple(SmoothTerm.read(*call, frame.columns, namespace) for call in terms.smooths)

    mean = syntax.read_terms(right, namespace)
    shape_terms = {name: syntax.read_terms(text, namespace) for name, text in shapes.items()}
    for terms in (mean, *shape_terms.values()):
        check_term_count(terms.fixed, source.max_design_gb)
    offsets = [(FORMULA_OFFSET, 0, mean.offsets)]
    random = [(0, "", mean.random)]
    for j, name in enumerate(options.submodels, start=1):
        if name in shape_terms:
            offsets.append((submodel_offset(name), j, shape_terms[name].offsets))
            random.append((j, f"{name}_", shape_terms[name].random))
    request = Request(
        response=LeftSide.read(left, frame.columns, namespace, "trials" in options.known),
        mean=recipe(mean.fixed),
        shapes={name: recipe(terms.fixed) for name, terms in shape_terms.items()},
        smooths=tuple(map(smooths, (mean, *shape_terms.values()))),
        groupings=read_groupings(random, frame.columns, namespace),
        offsets=tuple(
            OffsetTerms(side, j, _offset_recipe(parts, frame.columns, namespace)) for side, j, parts in offsets if parts
        ),
    )
    for name in (*request.used, *options.side_columns.values()):
        if (count := np.count_nonzero(frame.columns == name)) != 1:
            raise ValueError(f"The data must have one column named {name!r}, but have {count}.")
    return request, frame


def _one_sided(shape: str, text: str) -> str:
    left, right = syntax.split(text)
    if left not in ("", shape) or not right:
        raise ValueError(f"submodels[{shape!r}] must be a one-sided formula such as '~ z', not {text!r}.")
    return right


def _offset_recipe(parts: list[str], columns: Collection[str], namespace: Namespace) -> Recipe:
    """The sum of the offset() terms. They keep that name, so that errors speak of what the user wrote."""
    total = parts[0] if len(parts) == 1 else " + ".join(f"({part})" for part in parts)
    if any(name == "offset" for name, _ in syntax.mentions(total, columns)):  # a column or variable of that name
        return Recipe.read(f"0 + I({total})", columns, namespace)
    return Recipe.read(f"0 + offset({total})", columns, {**namespace, "offset": np.positive})


def _with_callers_rows(frame: pd.DataFrame, texts: list[str], namespace: Namespace) -> tuple[pd.DataFrame, Namespace]:
    """Match the caller's variables that have the frame's rows: vectors become columns, and frames get its order."""
    columns, tables = {}, {}
    for name, use in (mention for text in texts for mention in syntax.mentions(text, frame.columns)):
        value = None if name in frame.columns else namespace.get(name)
        is_vector = isinstance(value, np.ndarray | pd.Series | pd.Categorical)
        if (is_vector or (isinstance(value, list) and use == "variable")) and np.asarray(value).shape == (len(frame),):
            column = aligned(value, frame.index, len(frame), repr(name))
            columns[name] = column.array if isinstance(column, pd.Series) else column
        elif isinstance(value, pd.DataFrame) and _is_reordering(value.index, frame.index):
            tables[name] = value.loc[frame.index]
    if columns:
        frame = frame.assign(**columns)
    if tables:
        namespace = {**namespace, **tables}
    return frame, namespace


def _is_reordering(index: pd.Index, other: pd.Index) -> bool:
    unique = len(index) == len(other) and index.is_unique and other.is_unique
    return unique and not index.equals(other) and bool(other.isin(index).all())


def read_sides(sides: Mapping[str, PerRow], selection: Selection) -> dict[str, Array]:
    """A private copy of each side array, over all the caller's rows."""
    return {name: as_vector(selection.align(values, name), name).copy() for name, values in sides.items()}


class CompleteRows(NamedTuple):
    """The used columns and side arrays on the rows that have them all, and which rows those are."""

    frame: pd.DataFrame
    sides: dict[str, Array]
    selection: Selection
    #: The used columns on the rows that var_weights of 0 leave out.
    timeless: pd.DataFrame

    @classmethod
    def of(cls, frame: pd.DataFrame, used: list[str], options: RowOptions) -> CompleteRows:
        """Incomplete rows go before any formula sees them, or one NaN would spoil all of center(x).

        The frequencies are checked now, since smooths learn from them.
        """
        everything = Selection(frame.index.copy(), labelled=True)
        given = {name: frame[x] if isinstance(x, str) else x for name, x in options.sides.items()}
        arrays = read_sides(given, everything)
        selection = everything.subset(options.subset)
        gaps = {f"Column {name!r}": selection.take(frame[name].isna().to_numpy()) for name in used}
        gaps |= {name: selection.take(np.isnan(values)) for name, values in arrays.items()}
        weights = counted(arrays)
        is_timeless = selection.take(arrays.get("var_weights", np.ones(len(frame))) == 0)
        timeless = selection.take(np.arange(len(frame)))[is_timeless]
        selection = selection.complete(gaps, options.missing, None if weights is None else selection.take(weights))
        taken = {name: selection.take(values) for name, values in arrays.items()}
        check_sides({name: values for name, values in taken.items() if name == "freq_weights"}, selection.labels)
        frame = as_frame(frame[used])
        complete = frame if selection.kept is None else frame.iloc[selection.kept]
        return cls(complete, taken, selection, frame.iloc[timeless])

    def with_levels(self, request: Request, missing: str) -> CompleteRows:
        """Without the rows to which a computed factor gives no level."""
        if not len(self.frame):
            return self
        gaps: dict[str, Array] = {}
        for recipe in request.predictors:
            gaps |= recipe.unlabelled_rows(self.frame)
        if not gaps:
            return self
        selection, here = self.selection.without(gaps, missing)
        sides = {name: here.take(x) for name, x in self.sides.items()}
        return self._replace(frame=self.frame.iloc[here.kept], sides=sides, selection=selection)
