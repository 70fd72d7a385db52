"""The description of a model's columns, smooths and groupings as plain state."""

from dataclasses import dataclass

import pandas as pd

from ..inputs.designs.factors import Factor
from ..inputs.designs.groupings import Grouping
from ..inputs.designs.predictors import Columns
from ..inputs.designs.smooth_terms import Curve, SmoothTerm
from ..inputs.designs.splines import Spline
from ..inputs.formulas.recipes import Recipe
from .formats import State
from .recipes import recipe_from, recipe_state


@dataclass(frozen=True)
class Writer:
    """Turns whatever holds a recipe into state. Its fields are passed on to `recipe_state`."""

    portable: bool
    hidden_rows: int | None

    def recipe(self, recipe: Recipe) -> State:
        return recipe_state(recipe, self.portable, self.hidden_rows)

    def factor(self, factor: Factor) -> State:
        return {"name": factor.name, "recipe": self.recipe(factor.recipe)}

    def smooth(self, term: SmoothTerm) -> State:
        return {
            "name": term.name,
            "variable": self.recipe(term.variable),
            "by": None if term.by is None else self.factor(term.by),
            "size": term.size,
            "period": term.period,
            "curves": list(map(_curve_state, term.curves)),
        }

    def columns(self, columns: Columns) -> State:
        return {
            "names": columns.names,
            "terms": columns.terms,
            "recipe": None if columns.recipe is None else self.recipe(columns.recipe),
            "aliases": columns.aliases,
            "full_names": columns.full_names,
            "smooths": list(map(self.smooth, columns.smooths)),
        }

    def grouping(self, grouping: Grouping) -> State:
        return {
            "factors": list(map(self.factor, grouping.factors)),
            "columns": list(map(self.columns, grouping.columns)),
            "is_split": grouping.is_split,
            "levels": grouping.levels,
        }


def _factor_from(state: State) -> Factor:
    return Factor(name=state["name"], recipe=recipe_from(state["recipe"]))


def _smooth_from(state: State) -> SmoothTerm:
    return SmoothTerm(
        name=state["name"],
        variable=recipe_from(state["variable"]),
        by=None if state["by"] is None else _factor_from(state["by"]),
        size=state["size"],
        period=state["period"],
        curves=tuple(map(_curve_from, state["curves"])),
    )


def columns_from(state: State, frame: pd.DataFrame | None = None) -> Columns:
    return Columns(
        names=state["names"],
        terms=state["terms"],
        recipe=None if state["recipe"] is None else recipe_from(state["recipe"], frame),
        aliases=state["aliases"],
        full_names=state["full_names"],
        smooths=tuple(map(_smooth_from, state["smooths"])),
    )


def grouping_from(state: State) -> Grouping:
    return Grouping(
        factors=tuple(map(_factor_from, state["factors"])),
        columns=tuple(map(columns_from, state["columns"])),
        is_split=state["is_split"],
        levels=state["levels"],
    )


def _curve_state(curve: Curve) -> State:
    return {
        "label": curve.label,
        "level": curve.level,
        "ends": curve.ends,
        "centre": curve.centre,
        "spline": None if curve.spline is None else spline_state(curve.spline),
        "trends": curve.trends,
    }


def _curve_from(state: State) -> Curve:
    return Curve(
        label=state["label"],
        level=state["level"],
        ends=state["ends"],
        centre=state["centre"],
        spline=None if state["spline"] is None else spline_from(state["spline"]),
        trends=state["trends"],
    )


def spline_state(spline: Spline) -> State:
    return {
        "name": spline.name,
        "low": spline.low,
        "range": spline.range,
        "knots": spline.knots,
        "coefficients": spline.coefficients,
        "is_cyclic": spline.is_cyclic,
    }


def spline_from(state: State) -> Spline:
    return Spline(
        name=state["name"],
        low=state["low"],
        range=state["range"],
        knots=state["knots"],
        coefficients=state["coefficients"],
        is_cyclic=state["is_cyclic"],
    )
