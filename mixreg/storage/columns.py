"""The description of a model's columns, smooths and groupings as plain state."""

from dataclasses import dataclass

import pandas as pd

from ..inputs.designs.factors import Factor
from ..inputs.designs.groupings import Grouping, WrittenTerm
from ..inputs.designs.predictors import Columns
from ..inputs.designs.smooth_terms import SmoothTerm
from ..inputs.formulas.recipes import Recipe
from ..terms import BASES
from ..terms.curves import Curve, CurveBasis
from ..terms.splines import Spline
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
            "kind": term.kind,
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
            "terms": [
                {
                    "columns": self.columns(x.columns),
                    "is_split": x.is_split,
                    "predictor": x.predictor,
                    "prefix": x.prefix,
                    "tag": x.tag,
                }
                for x in grouping.terms
            ],
            "levels": grouping.levels,
            "is_serial": grouping.is_serial,
            "shares_name": grouping.shares_name,
        }


def _factor_from(state: State) -> Factor:
    return Factor(name=state["name"], recipe=recipe_from(state["recipe"]))


def _smooth_from(state: State) -> SmoothTerm:
    if state["kind"] not in BASES:
        raise ValueError(f"This file has a term {state['kind']}(). Define its basis first, or upgrade mixreg.")
    return SmoothTerm(
        kind=state["kind"],
        name=state["name"],
        variable=recipe_from(state["variable"]),
        by=None if state["by"] is None else _factor_from(state["by"]),
        size=state["size"],
        period=state["period"],
        curves=tuple(_curve_from(curve, BASES[state["kind"]]) for curve in state["curves"]),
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
        terms=tuple(
            WrittenTerm(
                columns_from(term["columns"]), term["is_split"], term["predictor"], term["prefix"], term.get("tag")
            )
            for term in state["terms"]
        ),
        levels=state["levels"],
        is_serial=state.get("is_serial", False),
        shares_name=state.get("shares_name", False),
    )


def _curve_state(curve: Curve) -> State:
    return {
        "label": curve.label,
        "level": curve.level,
        "ends": curve.ends,
        "centre": curve.centre,
        "has_line": curve.has_line,
        "basis": None if curve.basis is None else _basis_state(curve.basis),
        "scale": curve.scale,
        "trends": curve.trends,
    }


def _curve_from(state: State, kind: type[CurveBasis]) -> Curve:
    return Curve(
        label=state["label"],
        level=state["level"],
        ends=state["ends"],
        centre=state["centre"],
        has_line=state["has_line"],
        basis=None if state["basis"] is None else _basis_from(state["basis"], kind),
        scale=state["scale"],
        trends=state["trends"],
    )


def _basis_state(basis: CurveBasis) -> State:
    """A user's own kind is saved under the names of its fields."""
    return spline_state(basis) if isinstance(basis, Spline) else dict(vars(basis))


def _basis_from(state: State, kind: type[CurveBasis]) -> CurveBasis:
    return spline_from(state) if kind is Spline else kind(**state)


def spline_state(spline: Spline) -> State:
    return {
        "low": spline.low,
        "range": spline.range,
        "knots": spline.knots,
        "coefficients": spline.coefficients,
        "is_cyclic": spline.is_cyclic,
    }


def spline_from(state: State) -> Spline:
    return Spline(
        low=state["low"],
        range=state["range"],
        knots=state["knots"],
        coefficients=state["coefficients"],
        is_cyclic=state["is_cyclic"],
    )
