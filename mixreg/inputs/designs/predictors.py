"""The columns of one linear predictor: their names and terms, and how to make them for any rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ...exceptions import handful, warn
from ...linalg.design import Design, column, dense, some_columns, stacked, with_missing_rows
from ...special.types import Array
from ...terms.priors import Monotone, OnColumns, Ridge
from ...terms.smooths import Smooth
from ..formulas.recipes import Recipe
from ..frames.columns import as_design
from ..frames.types import Matrix
from .coding import coded_design, is_worth_coding, skeleton_rows
from .smooth_terms import SmoothTerm


@dataclass(frozen=True)
class Columns:
    """The description of one predictor's design."""

    names: list[str]
    #: The indices in `names` of each term's columns.
    terms: dict[str, list[int]]
    recipe: Recipe | None = None
    #: The columns that were dropped as aliased, each with the weights that make it from the others.
    aliases: dict[str, Array] = field(default_factory=dict)
    #: Where there are such, the names before they were dropped.
    full_names: list[str] | None = None
    #: Their columns follow those of the recipe.
    smooths: tuple[SmoothTerm, ...] = ()

    @classmethod
    def learn(
        cls, recipe: Recipe, frame: pd.DataFrame, drop: Sequence[str] = (), is_coded: bool = False
    ) -> tuple[Design, Columns]:
        """Learn a recipe on complete rows: their design, columns × rows, less those in `drop`; and its description."""
        if recipe.formula.replace(" ", "") in ("0", "-1"):
            return np.empty((0, len(frame))), cls([], {}, recipe)
        if is_coded:
            recipe = recipe.described(frame.loc[skeleton_rows(recipe, frame)], frame)
            design = coded_design(recipe, frame)
        else:
            recipe, matrix = recipe.learn(frame)
            design = as_design(matrix, repr(recipe.formula))[0]
        columns = cls(list(recipe.spec.column_names), recipe.engine.term_columns(recipe.spec), recipe)
        if unknown := [name for name in drop if name not in columns.names]:
            raise ValueError(f"drop_cols names {unknown}, which are not among the columns {columns.names}.")
        kept = [j for j, name in enumerate(columns.names) if name not in drop]
        return some_columns(design, kept) if drop else design, columns.keeping(kept)

    def with_smooths(self, smooths: Sequence[SmoothTerm]) -> Columns:
        """The description with the columns of some learnt smooths added."""
        names, terms = list(self.names), dict(self.terms)
        for curve in (curve for smooth in smooths for curve in smooth.curves):
            if curve.label in terms:
                raise ValueError(f"The formula has the smooth {curve.label} twice. Keep one.")
            terms[curve.label] = list(range(len(names), len(names) + len(curve.names)))
            names += curve.names
        return replace(self, names=names, terms=terms, smooths=tuple(smooths))

    @property
    def recipes(self) -> list[Recipe]:
        """Its own, if it came from a formula, and those of its smooths."""
        return [] if self.recipe is None else [self.recipe, *(x for smooth in self.smooths for x in smooth.recipes)]

    @property
    def variables(self) -> list[str]:
        """The columns of the data that it uses."""
        return list(dict.fromkeys(name for recipe in self.recipes for name in recipe.columns))

    @property
    def curves(self) -> list[Smooth]:
        """Those of its smooths that have a column. One that was only a line loses it if other terms span that."""
        return [curve for smooth in self.smooths for curve in smooth.curves if curve.label in self.terms]

    @property
    def priors(self) -> tuple[OnColumns, ...]:
        """A ridge for each smooth that can bend, with no smoothing parameter yet; and a bound for each monotone one."""
        found: list[OnColumns] = []
        for curve in self.curves:
            end = self.terms[curve.label][-1] + 1
            if curve.penalised_count:
                found.append(Ridge.on(end - curve.penalised_count, end, curve.roughness))
            if (rises := curve.rises) is not None:
                found.append(Monotone(end - rises.shape[1], end, rises))
        return tuple(found)

    def keeping(self, kept: list[int]) -> Columns:
        """The description of only some of the columns."""
        index = {old: new for new, old in enumerate(kept)}
        terms = {term: [index[j] for j in indices if j in index] for term, indices in self.terms.items()}
        return replace(self, names=[self.names[j] for j in kept], terms={term: x for term, x in terms.items() if x})

    def design(self, frame: pd.DataFrame) -> Array:
        """The design of new rows by the recipe, columns × rows, with NaN for the incomplete ones."""
        return np.asarray(self.compact_design(frame, 0))

    def compact_design(self, frame: pd.DataFrame, rows: float | None = None) -> Design:
        """`design`, coded if that pays for so many `rows`: by default, for those of `frame`."""
        recipe = self.recipe
        assert recipe is not None
        for one in self.recipes:
            one.require_columns(frame)
        complete = np.ones(len(frame), dtype=bool)
        for name in self.variables:
            complete &= ~np.asarray(frame[name].array.isna())
        if not self.names or not complete.any():
            return np.full((len(self.names), len(frame)), np.nan)
        frame = frame if complete.all() else frame.loc[complete, self.variables]
        parts: list[Design] = [smooth.design(frame) for smooth in self.smooths]
        names = [name for smooth in self.smooths for name in smooth.names]
        if recipe.spec is not None:
            levels = {code: len(found) for code, found in recipe.levels.items()}
            is_coded = is_worth_coding(recipe, levels, len(frame) if rows is None else rows)
            parts.insert(0, coded_design(recipe, frame) if is_coded else recipe.design(frame).T)
            names = [*recipe.spec.column_names, *names]
        return with_missing_rows(self._for_prediction(stacked(parts) if self.smooths else parts[0], names), complete)

    def from_matrix(self, values: Matrix, what: str) -> Design:
        """A design that the caller gave for new rows, columns × rows. It may still hold the aliased columns."""
        wanted = self.names
        if isinstance(values, pd.Series) and len(self.full_names or wanted) > 1:
            values = values.to_frame().T
        elif np.ndim(values) == 1 and len(self.full_names or wanted) > 1:  # type: ignore[arg-type]
            values = np.reshape(dense(values), (1, -1))
        if isinstance(values, pd.DataFrame):
            given = [str(name) for name in values.columns]
            if self.full_names is not None and set(self.full_names) <= set(given):
                wanted = self.full_names
            if set(wanted) <= set(given):
                values = values.iloc[:, [given.index(name) for name in wanted]]
            elif any(name in wanted and wanted.index(name) != j for j, name in enumerate(given)):
                raise ValueError(f"{what} has the columns {given}, but the model's are {wanted}.")
        design = as_design(values, what)[0]
        if self.full_names is not None and len(design) == len(self.full_names):
            return self._for_prediction(design, self.full_names)
        if len(design) != len(wanted):
            raise ValueError(
                f"{what} has {len(design)} columns, but the model has {len(wanted)}: {handful(wanted, 20)}."
            )
        return design

    def in_use(self, design: Design, names: list[str]) -> tuple[Design, Array, list[str]]:
        """The columns in use, from a design with all of `names`; the rows that need aliased ones; and those ones."""
        index = {name: j for j, name in enumerate(names)}
        kept = design if names == self.names else some_columns(design, [index[name] for name in self.names])
        needed, rows = [], np.zeros(design.shape[1], dtype=bool)
        for name, weights in self.aliases.items():
            alias = column(design, index[name])
            used = np.flatnonzero(weights)
            parts = weights[used, None] * np.asarray(some_columns(kept, used))
            off = np.abs(alias - parts.sum(axis=0)) > 1e-6 * (np.abs(alias) + np.abs(parts).sum(axis=0))
            if off.any():
                needed.append(name)
                rows |= off
        return kept, rows, needed

    def _for_prediction(self, design: Design, names: list[str]) -> Design:
        """The columns in use, with a warning if some row needs an aliased one."""
        kept, rows, needed = self.in_use(design, names)
        if needed:
            warn(
                f"The data cannot tell what to predict for {np.count_nonzero(rows):,} of these rows, such as those in "
                f"an empty cell: they need the aliased columns {handful(needed)}. Their values take those "
                "coefficients as 0, and would change with the order of the terms or levels.",
                SpecificationWarning,
            )
        return kept


INTERCEPT = Columns(["Intercept"], {"Intercept": [0]})
