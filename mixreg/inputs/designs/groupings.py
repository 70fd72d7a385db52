"""The random effects of a formula: each grouping with its terms, and each row's level and columns."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ...exceptions import handful, warn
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
_CHOICES = "fitted", "zero", "average"

#: How to take the random effects: one of `_CHOICES` for all the groupings, or one for each of some, by name.
Random: TypeAlias = str | Mapping[str, str]


class EffectTerm(NamedTuple):
    """Some columns whose effects are correlated. Their names and its label begin as their predictor's do."""

    grouping: int
    #: That of each column.
    predictors: list[int]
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
    tag: str | None = None


@dataclass(frozen=True)
class Grouping:
    """A grouping as it was written, in any of the formulas. Once it is learnt, it has levels, and names for columns.

    That of ``ar1(time | g)`` has a level for each time of each series, and the time is its last factor.
    """

    factors: tuple[Factor, ...]
    terms: tuple[WrittenTerm, ...]
    levels: pd.Index | None = None
    is_serial: bool = False
    #: Whether it is a series, and another grouping has its `name`.
    shares_name: bool = False

    @property
    def columns(self) -> list[Columns]:
        return [term.columns for term in self.terms]

    def _with_columns(self, columns: Iterable[Columns]) -> Grouping:
        return replace(self, terms=tuple(x._replace(columns=own) for x, own in zip(self.terms, columns, strict=True)))

    @property
    def name(self) -> str:
        return ":".join(factor.name for factor in self._outer_factors or self.factors)

    @property
    def key(self) -> str:
        """A name that no other grouping has."""
        return self.serial_label if self.shares_name else self.name

    @property
    def _outer_factors(self) -> tuple[Factor, ...]:
        """Those that make its groups or series."""
        return self.factors[:-1] if self.is_serial else self.factors

    @property
    def serial_label(self) -> str:
        series = f" | {self.name}" if self._outer_factors else ""
        return f"{self.terms[0].prefix}ar1({self.factors[-1].name}{series})"

    def serial_name(self, what: str) -> str:
        """Such as "rho(time)", with its predictor's prefix."""
        return f"{self.terms[0].prefix}{what}({self.factors[-1].name})"

    def _names_of(self, term: WrittenTerm) -> list[str]:
        return [self.serial_name("ar1")] if self.is_serial else [term.prefix + name for name in term.columns.names]

    @property
    def names(self) -> list[str]:
        return [name for term in self.terms for name in self._names_of(term)]

    def names_in(self, predictor: int) -> list[str]:
        """Those of its effects in one predictor."""
        return [name for term in self.terms if term.predictor == predictor for name in self._names_of(term)]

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

    def coded(self, frame: pd.DataFrame, recipes: Sequence[Recipe] = ()) -> Levels:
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
        members, levels = self.coded(frame, recipes)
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

    def _outer(self) -> Grouping:
        """The learnt grouping of its series, with no times."""
        assert self.levels is not None
        return Grouping(self._outer_factors, self.terms, self.levels.droplevel(-1).unique())

    def _times(self, labels: pd.Index | pd.Series) -> Array:
        """Labels of the time, as numbers. A missing one is NaN."""
        values = pd.Series(list(labels), dtype=object)
        is_number = values.map(lambda x: isinstance(x, Real | str) and not isinstance(x, bool))
        times = pd.to_numeric(values.where(is_number), errors="coerce").to_numpy(float)
        if (is_wrong := values.notna().to_numpy() & ~(np.isfinite(times) & (np.floor(times) == times))).any():
            raise ValueError(
                f"The time of {self.serial_label} must be whole numbers, but it has {values[is_wrong].iloc[0]!r}. "
                "Count it in steps, as (date - date.min()).dt.days does, or multiply it by a unit and round."
            )
        return times

    def series_and_times(self) -> tuple[Array, Array]:
        """Those of each level of a series."""
        assert self.levels is not None
        times = self._times(self.levels.get_level_values(-1))
        return self.levels.droplevel(-1).factorize()[0] if self._outer_factors else np.zeros(times.size, int), times

    def _require_columns(self, frame: pd.DataFrame, way_out: str) -> None:
        if absent := [name for name in self.label_columns if name not in frame.columns]:
            raise ValueError(
                f"The new data lack the column {absent[0]!r}, which gives each row's own effect. {way_out}"
            )

    def members(self, frame: pd.DataFrame, way_out: str | None) -> Array:
        """Each row's level, or -1 if it has none. One that the fit did not see is an error, if there is a `way_out`."""
        assert self.levels is not None
        self._require_columns(frame, way_out or "")
        codes, labels = self.coded(frame)
        indices = indices_among(self.levels, labels)
        if way_out is not None and np.any(indices < 0):
            unseen = handful(labels[indices < 0].tolist(), 3)
            raise ValueError(
                f"The fit did not see {unseen} in {self.name!r}, so it has no effect for those rows. {way_out}"
            )
        return np.r_[indices, -1][codes]

    def own_cells(self, frame: pd.DataFrame, way_out: str) -> Array:
        """Each new row's level or series, or -1; and below that its time, which may be new, or -1 for that too."""
        if not self.is_serial:
            return np.array([self.members(frame, way_out), np.zeros(len(frame))])
        self._require_columns(frame, way_out)
        series = self._outer().members(frame, way_out) if self._outer_factors else 0
        times = self._times(self.factors[-1].labels(frame))
        return np.array([np.where(np.isnan(times), -1, series), np.nan_to_num(times)])

    def fresh_cells(self, frame: pd.DataFrame) -> Array:
        """`own_cells` for groups that the fit need not have seen. A row with no label is a group by itself."""
        codes, times = np.full(len(frame), -1), np.zeros(len(frame))
        if set(self.label_columns) <= set(frame.columns):
            outer = Grouping(self._outer_factors, self.terms)
            codes = outer.coded(frame).codes if outer.factors else np.zeros(len(frame), int)
            times = self._times(self.factors[-1].labels(frame)) if self.is_serial else times
        is_alone = (codes < 0) | np.isnan(times)
        return np.array(
            [np.where(is_alone, codes.max(initial=-1) + 1 + np.arange(len(frame)), codes), np.nan_to_num(times)]
        )

    def design(self, frame: pd.DataFrame) -> Array:
        """Its columns for new rows: columns × rows, with NaN for the incomplete ones."""
        return np.vstack([columns.design(frame) for columns in self.columns])


def read_groupings(
    formulas: Sequence[tuple[int, str, Sequence[RandomTerm]]], columns: Collection[str], namespace: Namespace
) -> tuple[Grouping, ...]:
    """The random terms of some formulas, gathered by their groupings. Each comes with its predictor and prefix."""
    found: dict[object, Grouping] = {}
    for predictor, prefix, terms in formulas:
        for term in terms:
            inner = read_terms(term.columns, namespace)
            if inner.smooths or inner.offsets:
                raise ValueError(
                    f"A random effect's columns cannot hold s() or offset(), but they are {term.columns!r}."
                )
            factors = tuple(Factor.read(code, columns, namespace) for code in term.factors)
            names = [factor.name for factor in factors]
            key = (*names, predictor) if term.is_serial else frozenset(names)
            old = found.get(key, Grouping(factors, (), is_serial=term.is_serial))
            own = Columns([], {}, Recipe.read(term.columns, columns, namespace))
            found[key] = replace(old, terms=(*old.terms, WrittenTerm(own, term.is_split, predictor, prefix, term.tag)))
    names = [grouping.name for grouping in found.values()]
    return tuple(
        replace(one, terms=_by_tag(one, columns), shares_name=one.is_serial and names.count(one.name) > 1)
        for one in found.values()
    )


def _by_tag(grouping: Grouping, columns: Collection[str]) -> tuple[WrittenTerm, ...]:
    """Its terms, with each that has a tag moved up to the first of that tag."""
    tags = [term.tag for term in grouping.terms]
    lone = [tag for tag in tags if tag is not None and tags.count(tag) == 1]
    if lone and lone[0] in columns:
        raise ValueError(
            f"In (... | {lone[0]} | {grouping.name}), {lone[0]!r} is a tag, which correlates the term with any other "
            f"that has it. But none has, and it names a column. For nested groupings, write {lone[0]}/{grouping.name}."
        )
    if lone:
        warn(
            f"No other term of {grouping.name!r} has the tag {lone[0]!r}, so it correlates nothing. Give the terms "
            "that are to be correlated the same tag and the same grouping.",
            SpecificationWarning,
        )
    places = [k if tag is None else tags.index(tag) for k, tag in enumerate(tags)]
    return tuple(grouping.terms[k] for k in np.argsort(places, kind="stable"))


def terms_of(groupings: Sequence[Grouping]) -> list[EffectTerm]:
    """Every term of some learnt groupings. Two bars give a term for each column, and a tag joins several into one."""
    terms: list[EffectTerm] = []
    for number, grouping in enumerate(groupings):
        if grouping.is_serial:
            terms.append(EffectTerm(number, [grouping.terms[0].predictor], grouping.names, grouping.serial_label))
            continue
        last_tag = None
        for columns, is_split, predictor, prefix, tag in grouping.terms:
            for names in [[name] for name in columns.names] if is_split else [columns.names]:
                parts = ["1" if "Intercept" in names else "0", *(name for name in names if name != "Intercept")]
                label = f"{prefix}({' | '.join([' + '.join(parts), *([tag] if tag else []), grouping.name])})"
                term = EffectTerm(number, [predictor] * len(names), [prefix + name for name in names], label)
                if tag is not None and tag == last_tag:
                    _, predictors, earlier, labels = terms.pop()
                    term = EffectTerm(number, predictors + term.predictors, earlier + term.names, f"{labels} + {label}")
                terms.append(term)
            last_tag = tag
    return terms


def parameter_names(groupings: Sequence[Grouping], effects: Effects) -> list[str]:
    """A standard deviation for a term of one column, with the angle of a series; or else a Cholesky factor."""
    found = np.empty(effects.size, dtype=object)
    for term, prior, parameters in zip(terms_of(groupings), effects.priors, effects.term_parameters, strict=True):
        names, grouping = term.names, groupings[term.grouping]
        if len(names) > 1:
            found[parameters] = [f"chol({names[i]}, {names[j]}|{grouping.name})" for i, j in prior.entries.T]
        else:
            found[parameters[0]] = f"sd({names[0]}|{grouping.name})"
        if grouping.is_serial:
            found[parameters[1]] = f"arcsin({grouping.serial_name('rho')}|{grouping.name})"
    return list(found)


def choices_of(groupings: Sequence[Grouping], random: Random, default: str = "fitted") -> list[str]:
    """What `random=` asks of each grouping. A name stands for all that have it, unless one is given by its own key."""
    given = dict(random) if isinstance(random, Mapping) else {}
    for choice in given.values() if isinstance(random, Mapping) else [random]:
        if not isinstance(choice, str) or choice not in _CHOICES:
            raise ValueError(
                f"random must be 'fitted', 'zero' or 'average', or a dict of those by grouping, not {choice!r}."
            )
    known = list(dict.fromkeys(name for one in groupings for name in (one.name, one.key)))
    if unknown := [name for name in given if _unspaced(name) not in map(_unspaced, known)]:
        raise ValueError(f"random has the key {unknown[0]!r}, but the model's groupings are {known}.")
    default = random if isinstance(random, str) else default
    given = {_unspaced(name): choice for name, choice in given.items()}
    return [given.get(_unspaced(one.key), given.get(_unspaced(one.name), default)) for one in groupings]


def _unspaced(name: object) -> str:
    return re.sub(r"\s*\|\s*", "|", str(name))
