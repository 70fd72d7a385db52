"""A model's response, as it is written: a column, an expression, or the pair of successes and failures."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...exceptions import handful
from ...special.types import Array
from ..designs.predictors import Columns
from ..formulas import syntax
from ..formulas.levels import levels_of
from ..formulas.recipes import Recipe
from ..frames.columns import as_design, as_floats, as_pandas, as_vector, is_numeric
from ..frames.types import Namespace, Vector
from .options import FormulaSource

_TRIALS_TWICE = (
    "The response holds successes and failures, whose sum is the trials, so it takes no trials= as well. Keep one."
)


@dataclass(frozen=True)
class LeftSide:
    """The left side of a formula."""

    #: As it was written.
    name: str
    recipe: Recipe
    #: Whether the model counts successes, and so takes a pair.
    has_trials: bool
    is_pair: bool

    @classmethod
    def read(cls, text: str, columns: Collection[str], namespace: Namespace, has_trials: bool) -> LeftSide:
        terms = syntax.read_terms(text, namespace)
        for what, found in {"offset()": terms.offsets, "A random effect": terms.random, "s()": terms.smooths}.items():
            if found:
                raise ValueError(f"{what} belongs on the right of a formula, but it is in the response.")
        code = syntax.quoted(terms.fixed, columns)
        pair = syntax.pair(code) if has_trials else None
        if pair is not None:
            # The second is spelt apart, or a formula engine would take two equal terms for one.
            code = f"I({pair[0]}) + I(+({pair[1]}))"
        elif (operator := syntax.arithmetic(code)) is not None:
            advice = f"Put arithmetic inside I(), as in I({text}) ~ ..."
            if has_trials and operator == "/":
                successes, _, trials = (part.strip() for part in text.partition("/"))
                advice = f"Write {successes} ~ ... with trials={trials!r}."
            raise ValueError(f"In the response {text!r}, {operator!r} joins terms, and is not arithmetic. {advice}")
        return cls(text, Recipe.read(f"0 + {code}", columns, namespace), has_trials, is_pair=pair is not None)

    @property
    def column(self) -> str | None:
        """The column, if the response is one as it stands."""
        expressions = list(self.recipe.expressions.values())
        return expressions[0].column if len(expressions) == 1 and not expressions[0].is_declared_factor else None

    def tried(self, frame: pd.DataFrame) -> LeftSide:
        try:
            return replace(self, recipe=self.recipe.tried(frame))
        except ValueError:
            self._blame_text(frame)
            raise

    def learn(self, frame: pd.DataFrame) -> tuple[Array, Columns | None]:
        """The response on complete rows, columns × rows; and how to compute it if it is not a column."""
        if self.column is not None:
            return self.as_it_stands(frame).copy(), None
        try:
            return self._computed(frame)
        except ValueError:
            self._blame_text(frame)
            raise

    def as_it_stands(self, frame: pd.DataFrame) -> Array:
        """A response that is a column, 1 × rows."""
        name = self.column
        if self.has_trials and not is_numeric(frame[name]):
            labels = levels_of(frame[name].dropna(), ()).labels.tolist()
            raise ValueError(
                f"The response {name!r} holds the labels {handful(labels)}. Say which is a success, as in "
                f"I({self.name} == {labels[-1]!r}) ~ ..."
            )
        return as_floats(frame[name], f"The response {name!r}")[None]

    def _computed(self, frame: pd.DataFrame) -> tuple[Array, Columns]:
        design, columns = Columns.learn(self.recipe, frame)
        values = np.asarray(design)
        is_condition = len(values) == 2 and len(columns.terms) == 1 and columns.names[1].endswith("True]")
        if is_condition and self.has_trials:
            return values[1:], columns.keeping([1])
        if len(values) == 1 or (self.is_pair and len(values) == len(columns.terms) == 2):
            return values, columns
        fault = f"The response {self.name!r} must give one numeric column, not {len(values)}."
        if self.has_trials:
            raise ValueError(f"{fault} It can also be 'successes + failures', or a condition such as I(y == 'yes').")
        raise ValueError(fault + " For a condition, or successes and failures, use BinomialModel." * (len(values) == 2))

    def _blame_text(self, frame: pd.DataFrame) -> None:
        """Text in a column is the likeliest cause of a failed response, and the clearest to report."""
        for name in self.recipe.columns:
            as_floats(frame[name], f"Column {name!r} in the response")


def read_endog(endog: Vector, has_trials: bool, what: str) -> Array:
    """A response that came as an array, columns × rows. A model of successes takes two columns too."""
    values = as_pandas(endog)
    if has_trials and is_pair(values):
        return np.array(as_design(values, what)[0])
    return as_vector(values, what)[None].copy()


def response_and_trials(values: Array, has_other_trials: bool) -> tuple[Array, dict[str, Array]]:
    """From a response's columns: y; and, if they are successes and failures, the side array of their trials."""
    if len(values) == 1:
        return values[0], {}
    if has_other_trials:
        raise ValueError(_TRIALS_TWICE)
    return values[0], {"trials": values[0] + values[1]}


def is_pair(endog: Vector | FormulaSource) -> bool:
    """Whether a response is written as successes and failures."""
    if isinstance(endog, FormulaSource):
        return syntax.pair(syntax.split(endog.formula)[0]) is not None
    return np.shape(as_pandas(endog))[1:] == (2,)
