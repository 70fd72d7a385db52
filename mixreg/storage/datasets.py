"""A model's data, and the description of its columns, smooths and groupings, as plain state."""

import pickle
from contextlib import suppress
from dataclasses import asdict, dataclass

import pandas as pd

from ..inputs.dataset import Dataset, FormulaOffset
from ..inputs.factors import Factor
from ..inputs.formulas import Recipe
from ..inputs.groupings import Grouping
from ..inputs.predictors import Columns
from ..inputs.selection import Selection
from ..inputs.sides import FORMULA_OFFSET
from ..inputs.smooth_terms import Curve, SmoothTerm
from ..inputs.splines import Spline
from .formats import State
from .matrices import packed, unpacked
from .pickling import Scope, picked
from .recipes import recipe_from, recipe_state

_DATASET = "response", "y", "sides", "side_columns", "side_numbers", "formula", "frame", "members", "effect_design"
_SELECTION = "given", "labelled", "kept", "dropped"
_COLUMNS = "names", "terms", "aliases", "full_names"
_SMOOTH = "name", "size", "period"
_CURVE = "label", "level", "ends", "centre", "trends"


@dataclass(frozen=True)
class _Writer:
    """Turns whatever holds a recipe into state. Its fields are passed on to `recipe_state`."""

    portable: bool
    hidden_rows: int | None

    def recipe(self, recipe: Recipe) -> State:
        return recipe_state(recipe, self.portable, self.hidden_rows)

    def factor(self, factor: Factor) -> State:
        return {"name": factor.name, "recipe": self.recipe(factor.recipe)}

    def smooth(self, term: SmoothTerm) -> State:
        curves = [picked(x, _CURVE) | {"spline": None if x.spline is None else asdict(x.spline)} for x in term.curves]
        by = None if term.by is None else self.factor(term.by)
        return picked(term, _SMOOTH) | {"variable": self.recipe(term.variable), "by": by, "curves": curves}

    def columns(self, columns: Columns) -> State:
        recipe = None if columns.recipe is None else self.recipe(columns.recipe)
        return picked(columns, _COLUMNS) | {"recipe": recipe, "smooths": list(map(self.smooth, columns.smooths))}

    def grouping(self, grouping: Grouping) -> State:
        parts = {
            "factors": list(map(self.factor, grouping.factors)),
            "columns": list(map(self.columns, grouping.columns)),
        }
        return picked(grouping, ("is_split", "levels")) | parts


def dataset_state(dataset: Dataset, scope: Scope) -> State:
    hidden_rows = None
    if not scope.rows:
        hidden_rows = len(dataset.selection.given) or None  # 0 if the rows were removed before
        dataset = dataset.emptied()
    writer = _Writer(scope.portable, hidden_rows)
    response = None
    if dataset.computed_response is not None:
        with suppress(pickle.PicklingError):  # only the scoring of new rows needs it
            response = writer.columns(dataset.computed_response)
    return picked(dataset, _DATASET) | {
        "designs": [packed(design) for design in dataset.designs],
        "selection": picked(dataset.selection, _SELECTION),
        "columns": [writer.columns(columns) for columns in dataset.columns],
        "groupings": [writer.grouping(grouping) for grouping in dataset.groupings],
        "offset": None,
        "offsets": [[one.side, one.predictor, writer.columns(one.columns)] for one in dataset.offsets],
        "computed_response": response,
    }


def dataset_from(state: State) -> Dataset:
    def optional(name: str) -> Columns | None:
        return None if state[name] is None else _columns_from(state[name], state["frame"])

    offsets = state.get("offsets", [] if state["offset"] is None else [[FORMULA_OFFSET, 0, state["offset"]]])
    return Dataset(
        **{name: state[name] for name in _DATASET},
        designs=tuple(map(unpacked, state["designs"])),
        selection=Selection(**state["selection"]),
        columns=tuple(_columns_from(columns, state["frame"]) for columns in state["columns"]),
        groupings=tuple(map(_grouping_from, state["groupings"])),
        offsets=tuple(FormulaOffset(side, j, _columns_from(x, state["frame"])) for side, j, x in offsets),
        computed_response=optional("computed_response"),
    )


def _factor_from(state: State) -> Factor:
    return Factor(state["name"], recipe_from(state["recipe"]))


def _curve_from(state: State) -> Curve:
    return Curve(
        **{name: state[name] for name in _CURVE}, spline=None if state["spline"] is None else Spline(**state["spline"])
    )


def _smooth_from(state: State) -> SmoothTerm:
    return SmoothTerm(
        **{name: state[name] for name in _SMOOTH},
        variable=recipe_from(state["variable"]),
        by=None if state["by"] is None else _factor_from(state["by"]),
        curves=tuple(map(_curve_from, state["curves"])),
    )


def _columns_from(state: State, frame: pd.DataFrame | None = None) -> Columns:
    recipe = None if state["recipe"] is None else recipe_from(state["recipe"], frame)
    smooths = tuple(map(_smooth_from, state["smooths"]))
    return Columns(**{name: state[name] for name in _COLUMNS}, recipe=recipe, smooths=smooths)


def _grouping_from(state: State) -> Grouping:
    factors = tuple(map(_factor_from, state["factors"]))
    columns = tuple(map(_columns_from, state["columns"]))
    return Grouping(factors, columns, state["is_split"], state["levels"])
