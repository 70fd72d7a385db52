"""The description of a model's columns, smooths and groupings as plain state."""

from dataclasses import dataclass

import pandas as pd

from ..inputs.designs.factors import Factor
from ..inputs.designs.groupings import Grouping, WrittenTerm
from ..inputs.designs.predictors import Columns
from ..inputs.designs.smooth_terms import SmoothTerm
from ..inputs.formulas.recipes import Recipe
from ..terms import BASES
from ..terms.forms import Form
from .formats import State
from .recipes import recipe_from, recipe_state
from .smooths import function_from, function_state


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
        form = term.form
        return {
            "kind": form.kind,
            "variables": [
                {"name": name, "recipe": self.recipe(recipe), "period": period}
                for name, recipe, period in zip(form.variables, term.variables, form.periods, strict=True)
            ],
            "by": None if term.by is None else self.factor(term.by),
            "multiplier": None if term.multiplier is None else self.factor(term.multiplier),
            "sizes": form.sizes,
            "direction": form.direction,
            "is_interaction": form.is_interaction,
            "is_isotropic": form.is_isotropic,
            "curves": list(map(function_state, term.curves)),
            "footprints": term.footprints,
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
    variables = state["variables"]
    form = Form(
        kind=state["kind"],
        variables=tuple(variable["name"] for variable in variables),
        sizes=state["sizes"],
        periods=tuple(variable["period"] for variable in variables),
        direction=state["direction"],
        is_interaction=state["is_interaction"],
        is_isotropic=state["is_isotropic"],
    )
    return SmoothTerm(
        form=form,
        variables=tuple(recipe_from(variable["recipe"]) for variable in variables),
        by=None if state["by"] is None else _factor_from(state["by"]),
        multiplier=None if state["multiplier"] is None else _factor_from(state["multiplier"]),
        curves=tuple(function_from(curve, BASES[state["kind"]]) for curve in state["curves"]),
        footprints=state["footprints"],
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
