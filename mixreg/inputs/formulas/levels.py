"""A variable's levels, and their order. Whatever lists levels takes them from `levels_of`."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...special.types import Array
from .recipes import Recipe


class Levels(NamedTuple):
    """The levels that some rows have."""

    #: Each row's index among `labels`, or -1 if its label is missing.
    codes: Array
    #: The levels in their order, in the type of their column.
    labels: pd.Index

    @property
    def first_rows(self) -> Array:
        """The position of the first row in each level."""
        firsts = pd.Series(self.codes).drop_duplicates().sort_values()
        return firsts.index.to_numpy()[firsts.to_numpy() >= 0]

    def with_missing(self) -> Levels:
        """The levels with one more at the end, if some rows have no label."""
        if self.codes.min(initial=0) >= 0:
            return self
        count = len(self.labels)
        labels = self.labels.array.take(np.r_[:count, -1], allow_fill=True)
        return Levels(
            np.where(self.codes < 0, count, self.codes), pd.Index(labels, labels.dtype, name=self.labels.name)
        )

    def plain(self) -> Levels:
        """The same levels, with labels that owe nothing to the column's type, such as its unused categories."""
        return Levels(self.codes, pd.Index(self.labels.tolist(), tupleize_cols=False).rename(self.labels.name))


def levels_of(column: pd.Series, recipes: Iterable[Recipe] = ()) -> Levels:
    """The levels that occur in a column.

    They are in the order of the first of `recipes` that gives one to a column of this name. Otherwise they are in the
    order of a categorical's categories, or else sorted, with numbers before text.
    """
    codes, labels = pd.factorize(column)
    order = _formula_order(column, labels, recipes)
    if order is None:
        order = _natural_order(labels)
    return Levels(np.r_[np.argsort(order), -1][codes], labels[order].rename(column.name))


def _formula_order(column: pd.Series, labels: pd.Index, recipes: Iterable[Recipe]) -> Array | None:
    """The positions that put `labels` in a formula's order; None if no formula has all of them."""
    for recipe in recipes:
        for listed in recipe.level_orders(column):
            indices = indices_among(labels, pd.Index(listed, dtype=object, tupleize_cols=False))
            order = pd.unique(indices[indices >= 0])
            if order.size == labels.size:
                return order
    return None


def _natural_order(labels: pd.Index) -> Array:
    """The positions that sort `labels`. Those of different types do not compare, so they go by type first."""
    if labels.dtype != object:
        return labels.argsort()
    keys = [_sort_key(label) for label in labels]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=int)


def _sort_key(label: Hashable) -> tuple[str, Hashable]:
    return "" if isinstance(label, Real) else type(label).__name__, label


def crossed(factors: Sequence[Levels]) -> Levels:
    """The combinations of several factors' levels that occur. The last factor runs fastest."""
    first, *others = factors
    if not others:
        return first
    is_known = np.min([factor.codes for factor in factors], axis=0) >= 0
    cells = np.where(is_known, first.codes, -1)
    for factor in others:
        pairs = cells[is_known] * len(factor.labels) + factor.codes[is_known]
        _, rows, cells[is_known] = np.unique(pairs, return_index=True, return_inverse=True)
    labels = pd.MultiIndex(
        [factor.labels for factor in factors],
        [factor.codes[is_known][rows] for factor in factors],
        names=[factor.labels.name for factor in factors],
    )
    return Levels(cells, labels)


def indices_among(levels: pd.Index, labels: pd.Index) -> Array:
    """The index of each label among some levels, or -1. The number 2 is 2.0, but it is not "2"."""
    return levels.astype(object).get_indexer(labels.astype(object))
