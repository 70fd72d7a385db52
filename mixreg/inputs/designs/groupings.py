"""The random effects of a formula: each grouping with its terms, and each row's level and columns."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...exceptions import handful
from ...special.types import Array
from ..formulas.levels import Levels, crossed, places_among
from ..formulas.recipes import Recipe
from ..formulas.syntax import RandomTerm, read_terms
from ..frames.types import Namespace
from .coding import term_widths
from .factors import Factor
from .predictors import Columns

MOST_COLUMNS = 20  # in one term


class Term(NamedTuple):
    """Some columns whose effects are correlated."""

    grouping: int
    names: list[str]
    label: str


@dataclass(frozen=True)
class Grouping:
    """A grouping as it was written. Once it is learnt, it has levels, and its columns have names."""

    factors: tuple[Factor, ...]
    #: Each of its terms as it was written: its columns, and whether it has two bars.
    columns: tuple[Columns, ...]
    is_split: tuple[bool, ...]
    levels: pd.Index | None = None

    @property
    def name(self) -> str:
        return ":".join(factor.name for factor in self.factors)

    @property
    def names(self) -> list[str]:
        return [name for columns in self.columns for name in columns.names]

    @property
    def column_recipes(self) -> list[Recipe]:
        return [recipe for columns in self.columns for recipe in columns.recipes]

    @property
    def label_columns(self) -> list[str]:
        """The columns of the data that give a row's level."""
        return [name for factor in self.factors for name in factor.recipe.columns]

    def tried(self, frame: pd.DataFrame) -> Grouping:
        columns = tuple(Columns([], {}, recipe.tried(frame)) for recipe in self.column_recipes)
        return replace(self, factors=tuple(factor.tried(frame) for factor in self.factors), columns=columns)

    def _coded(self, frame: pd.DataFrame, recipes: Sequence[Recipe] = ()) -> Levels:
        """The levels that these rows have."""
        return crossed([factor.levels(factor.labels(frame), recipes) for factor in self.factors])

    def learn(self, frame: pd.DataFrame, recipes: Sequence[Recipe]) -> tuple[Grouping, Array, Array]:
        """The grouping learnt on complete rows; with each row's level, or -1, and its columns.

        `recipes` are those of the predictors, which may give its levels an order.
        """
        for recipe in self.column_recipes:
            counts = {code: labels.nunique() for code, labels in recipe.factors(frame).items()}
            if (width := sum(term_widths(recipe, counts).values())) > MOST_COLUMNS + len(counts):
                raise ValueError(
                    f"The random effect ({recipe.formula} | {self.name}) has about {width:,} columns, and the cap is "
                    f"{MOST_COLUMNS}. For one variance among the levels of a factor f, write (1 | {self.name}:f)."
                )
        designs, columns = zip(*(Columns.learn(recipe, frame) for recipe in self.column_recipes), strict=True)
        members, levels = self._coded(frame, recipes)
        learnt = replace(self, columns=columns, levels=levels)
        if not all(one.names for one in columns):
            raise ValueError(
                f"A random effect of {self.name!r} has no columns. For an intercept, write (1 | {self.name})."
            )
        if repeated := [name for name in dict.fromkeys(learnt.names) if learnt.names.count(name) > 1]:
            raise ValueError(
                f"{self.name!r} has two random effects of {repeated[0]!r}. A term has an intercept unless it says "
                f"otherwise, so write (1 + x || {self.name}) or (1 | {self.name}) + (0 + x | {self.name})."
            )
        return learnt, members, np.vstack([np.asarray(design) for design in designs])

    def members(self, frame: pd.DataFrame, way_out: str) -> Array:
        """Each new row's level, or -1 if it has none. A level that the fit did not see is an error."""
        assert self.levels is not None
        if absent := [name for name in self.label_columns if name not in frame.columns]:
            raise ValueError(
                f"The new data lack the column {absent[0]!r}, which gives each row's own effect. {way_out}"
            )
        codes, labels = self._coded(frame)
        places = places_among(self.levels, labels)
        if np.any(places < 0):
            unseen = handful(labels[places < 0].tolist(), 3)
            raise ValueError(
                f"The fit did not see {unseen} in {self.name!r}, so it has no effect for those rows. {way_out}"
            )
        return np.r_[places, -1][codes]

    def companions(self, frame: pd.DataFrame) -> Array:
        """Codes that new rows share if they are of one group, seen or not. A row with no label is a group by itself."""
        if not set(self.label_columns) <= set(frame.columns):
            return np.arange(len(frame))
        codes, labels = self._coded(frame)
        return np.where(codes < 0, len(labels) + np.arange(len(frame)), codes)

    def design(self, frame: pd.DataFrame) -> Array:
        """Its columns for new rows: columns × rows, with NaN for the incomplete ones."""
        return np.vstack([columns.design(frame) for columns in self.columns])


def read_groupings(terms: Sequence[RandomTerm], columns: Collection[str], namespace: Namespace) -> tuple[Grouping, ...]:
    """The terms, gathered by their groupings."""
    found: dict[frozenset[str], Grouping] = {}
    for term in terms:
        inner = read_terms(term.columns, namespace)
        if inner.smooths or inner.offsets:
            raise ValueError(f"A random effect's columns cannot hold s() or offset(), but they are {term.columns!r}.")
        factors = tuple(Factor.read(code, columns, namespace) for code in term.factors)
        key = frozenset(factor.name for factor in factors)
        old = found.get(key, Grouping(factors, (), ()))
        own = Columns([], {}, Recipe.read(term.columns, columns, namespace))
        found[key] = replace(old, columns=(*old.columns, own), is_split=(*old.is_split, term.is_split))
    return tuple(found.values())


def terms_of(groupings: Sequence[Grouping]) -> list[Term]:
    """Every term of some learnt groupings. One with two bars gives a term for each of its columns."""
    terms = []
    for number, grouping in enumerate(groupings):
        for columns, is_split in zip(grouping.columns, grouping.is_split, strict=True):
            correlated = [[name] for name in columns.names] if is_split else [columns.names]
            for names in correlated:
                parts = ["1" if "Intercept" in names else "0", *(name for name in names if name != "Intercept")]
                terms.append(Term(number, names, f"({' + '.join(parts)} | {grouping.name})"))
    return terms


def parameter_names(groupings: Sequence[Grouping]) -> list[str]:
    """A standard deviation for a term of one column, and otherwise the entries of a Cholesky factor."""
    found = []
    for number, names, _ in terms_of(groupings):
        group = groupings[number].name
        if len(names) == 1:
            found.append(f"sd({names[0]}|{group})")
        else:
            found += [
                f"chol({names[i]}, {names[j]}|{group})" for i, j in zip(*np.tril_indices(len(names)), strict=True)
            ]
    return found
