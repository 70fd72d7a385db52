"""A factor that no engine codes: the grouping of a random effect, or the `by` of a smooth."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..special.types import Array
from .expressions import label_order
from .formulas import Recipe
from .syntax import quoted, sole_name
from .types import Namespace


@dataclass(frozen=True)
class Factor:
    """Its recipe is one call of C(), and is never learnt."""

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


def coded(labels: pd.Series) -> tuple[Array, pd.Index]:
    """Each label's place among the distinct ones, or -1 if it is missing; and those, in their natural order."""
    codes, levels = pd.factorize(labels)
    if isinstance(labels.dtype, pd.CategoricalDtype):
        order = np.argsort(labels.dtype.categories.get_indexer(levels))
    elif levels.dtype == object:
        order = label_order(levels.tolist())
    else:
        order = levels.argsort()
    return np.r_[np.argsort(order), -1][codes], pd.Index(levels[order].tolist(), tupleize_cols=False)


def places_among(levels: pd.Index, labels: pd.Index) -> Array:
    """The place of each label among some levels, or -1. The number 2 is 2.0, but it is not "2"."""
    return levels.astype(object).get_indexer(labels.astype(object))
