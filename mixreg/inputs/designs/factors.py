"""A factor that no engine codes: the grouping of a random effect, or the `by` of a smooth."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..formulas.levels import Levels, levels_of
from ..formulas.recipes import Recipe
from ..formulas.syntax import quoted, sole_name
from ..frames.types import Namespace


@dataclass(frozen=True)
class Factor:
    """Its recipe is one call of C(), and is never learnt. That of a `by` which is a number is learnt as any other."""

    name: str
    recipe: Recipe

    @classmethod
    def read(cls, code: str, columns: Collection[str], namespace: Namespace) -> Factor:
        recipe = Recipe.read(f"0 + C({quoted(code, columns)})", columns, namespace)
        return cls(sole_name(code, columns) or code, recipe)

    def tried(self, frame: pd.DataFrame) -> Factor:
        return replace(self, recipe=self.recipe.tried(frame))

    def labels(self, frame: pd.DataFrame) -> pd.Series:
        """Each row's label, which is missing if any column that it needs is."""
        self.recipe.require_columns(frame)
        (expression,) = self.recipe.expressions.values()
        if expression.column is not None:
            return frame[expression.column].reset_index(drop=True)
        complete = np.flatnonzero(frame[self.recipe.columns].notna().all(axis=1))
        if not complete.size:
            return pd.Series(np.full(len(frame), np.nan))
        self.recipe.check_meaning(frame.iloc[complete])
        (labels,) = self.recipe.labels(frame.iloc[complete]).values()
        return labels.set_axis(complete).reindex(range(len(frame)))

    def levels(self, labels: pd.Series, recipes: Sequence[Recipe] = ()) -> Levels:
        """The levels of some of its `labels`, in its own stated order or that of the model's other `recipes`."""
        (expression,) = self.recipe.expressions.values()
        codes, found = levels_of(labels.rename(expression.column), [self.recipe, *recipes]).plain()
        return Levels(codes, found.rename(self.name))
