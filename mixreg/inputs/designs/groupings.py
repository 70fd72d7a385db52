"""The random effects of a formula: each grouping with its terms, and each row's level and columns."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...exceptions import handful
from ...fitting.problems.effects import Effects
from ...special.types import Array
from ..formulas.levels import Levels, crossed, indices_among
from ..formulas.recipes import Recipe
from ..formulas.syntax import RandomTerm, read_terms
from ..frames.types import Namespace
from .coding import term_widths
from .factors import Factor
from .predictors import Columns

MOST_COLUMNS = 20  # in one term


class EffectTerm(NamedTuple):
    """Some columns whose effects are correlated. Their names and its label begin as their predictor's do."""

    grouping: int
    predictor: int
    names: list[str]
    label: str


class WrittenTerm(NamedTuple):
    """What stands before the bar of one random effect, in one predictor's formula."""

    columns: Columns
    #: Whether it has two bars.
    is_split: bool
    predictor: int
    #: What the names of that predictor's coefficients begin with.
    prefix: str

    @property
    def names(self) -> list[str]:
        return [self.prefix + name for name in self.columns.names]


@dataclass(frozen=True)
class Grouping:
    """A grouping as it was written, in any of the formulas. Once it is learnt, it has levels, and names for columns."""

    factors: tuple[Factor, ...]
    terms: tuple[WrittenTerm, ...]
    levels: pd.Index | None = None

    @property
    def columns(self) -> list[Columns]:
        return [term.columns for term in self.terms]

    def _with_columns(self, columns: Iterable[Columns]) -> Grouping:
        return replace(self, terms=tuple(x._replace(columns=own) for x, own in zip(self.terms, columns, strict=True)))

    @property
    def name(self) -> str:
        return ":".join(factor.name for factor in self.factors)

    @property
    def names(self) -> list[str]:
        return [name for term in self.terms for name in term.names]

    def names_in(self, predictor: int) -> list[str]:
        """Those of its effects in one predictor."""
        return [name for term in self.terms if term.predictor == predictor for name in term.names]

    @property
    def column_recipes(self) -> list[Recipe]:
        return [recipe for columns in self.columns for recipe in columns.recipes]

    @property
    def label_columns(self) -> list[str]:
        """The columns of the data that give a row's level."""
        return [name for factor in self.factors for name in factor.recipe.columns]

    def tried(self, frame: pd.DataFrame) -> Grouping:
        tried = self._with_columns(Columns([], {}, recipe.tried(frame)) for recipe in self.column_recipes)
        return replace(tried, factors=tuple(factor.tried(frame) for factor in self.factors))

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
        learnt = replace(self._with_columns(columns), levels=levels)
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
        indices = indices_among(self.levels, labels)
        if np.any(indices < 0):
            unseen = handful(labels[indices < 0].tolist(), 3)
            raise ValueError(
                f"The fit did not see {unseen} in {self.name!r}, so it has no effect for those rows. {way_out}"
            )
        return np.r_[indices, -1][codes]

    def companions(self, frame: pd.DataFrame) -> Array:
        """Codes that new rows share if they are of one group, seen or not. A row with no label is a group by itself."""
        if not set(self.label_columns) <= set(frame.columns):
            return np.arange(len(frame))
        codes, labels = self._coded(frame)
        return np.where(codes < 0, len(labels) + np.arange(len(frame)), codes)

    def design(self, frame: pd.DataFrame) -> Array:
        """Its columns for new rows: columns × rows, with NaN for the incomplete ones."""
        return np.vstack([columns.design(frame) for columns in self.columns])


def read_groupings(
    formulas: Sequence[tuple[int, str, Sequence[RandomTerm]]], columns: Collection[str], namespace: Namespace
) -> tuple[Grouping, ...]:
    """The random terms of some formulas, gathered by their groupings. Each comes with its predictor and prefix."""
    found: dict[frozenset[str], Grouping] = {}
    for predictor, prefix, terms in formulas:
        for term in terms:
            inner = read_terms(term.columns, namespace)
            if inner.smooths or inner.offsets:
                raise ValueError(
                    f"A random effect's columns cannot hold s() or offset(), but they are {term.columns!r}."
                )
            factors = tuple(Factor.read(code, columns, namespace) for code in term.factors)
            key = frozenset(factor.name for factor in factors)
            old = found.get(key, Grouping(factors, ()))
            own = Columns([], {}, Recipe.read(term.columns, columns, namespace))
            found[key] = replace(old, terms=(*old.terms, WrittenTerm(own, term.is_split, predictor, prefix)))
    return tuple(found.values())


def terms_of(groupings: Sequence[Grouping]) -> list[EffectTerm]:
    """Every term of some learnt groupings. One with two bars gives a term for each of its columns."""
    terms = []
    for number, grouping in enumerate(groupings):
        for columns, is_split, predictor, prefix in grouping.terms:
            for names in [[name] for name in columns.names] if is_split else [columns.names]:
                parts = ["1" if "Intercept" in names else "0", *(name for name in names if name != "Intercept")]
                label = f"{prefix}({' + '.join(parts)} | {grouping.name})"
                terms.append(EffectTerm(number, predictor, [prefix + name for name in names], label))
    return terms


def parameter_names(groupings: Sequence[Grouping], effects: Effects) -> list[str]:
    """A standard deviation for a term of one column, and otherwise the entries of a Cholesky factor."""
    found = [""] * effects.size
    for term, prior, parameters in zip(terms_of(groupings), effects.priors, effects.term_parameters, strict=True):
        names, group = term.names, groupings[term.grouping].name
        if len(names) == 1:
            found[parameters] = [f"sd({names[0]}|{group})"]
        else:
            found[parameters] = [f"chol({names[i]}, {names[j]}|{group})" for i, j in prior.entries.T]
    return found
