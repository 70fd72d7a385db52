"""Handing a frame's rows to a formula engine, one expression at a time."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Protocol

import numpy as np
import pandas as pd

from ...special.types import Array
from ..frames.columns import as_floats, is_numeric
from .engine import Engine, Feed, Spec
from .expressions import Expression, holds_labels, level_codes, level_type

UNSEEN = "the fit did not see"


class RecipeLike(Protocol):
    """What a feed needs of a `Recipe`."""

    @property
    def formula(self) -> str: ...

    @property
    def expressions(self) -> dict[str, Expression]: ...

    @property
    def spec(self) -> Spec: ...

    @property
    def engine(self) -> Engine: ...

    @property
    def levels(self) -> dict[str, list[Hashable]]: ...

    @property
    def level_types(self) -> dict[str, pd.CategoricalDtype]: ...


class FrameFeed(Feed):
    """Feeds a frame to the engine, and notes the rows to which a factor gives no level."""

    def __init__(self, recipe: RecipeLike, frame: pd.DataFrame) -> None:
        self.recipe, self.frame, self.count = recipe, frame, len(frame)
        self.gaps = np.zeros(self.count, dtype=bool)
        #: The expression that the engine asked for last, which is the one to blame for an error.
        self.running: str | None = None

    def variables(self, code: str) -> dict[str, object]:
        self.running = code
        return {"C": partial(self._declared_factor, code)} | self.recipe.expressions[code].variables(self.frame)

    def finish(self, code: str, value: object) -> object:
        value = self.recipe.expressions[code].in_row_order(value, self.frame.index)
        if isinstance(value, pd.Series | np.ndarray | pd.Index | pd.Categorical | list) and np.ndim(value) == 1:
            column = value if isinstance(value, pd.Series) else pd.Series(value, copy=False)
            is_factor = holds_labels(column) if self.recipe.spec is None else code in self.recipe.levels
            if is_factor:
                value = self._levels(code, column)
            elif column.dtype == float:
                value = column
            elif column.dtype.kind not in "mM" and column.dtype != bool:
                value = pd.Series(as_floats(column, "it"), copy=False)
        self.running = None
        return value

    def _declared_factor(self, code: str, values: object, *contrast: object, **options: object) -> object:
        """Stands in for C(), and hands on to the engine's."""
        labels = pd.Series(self.recipe.expressions[code].in_row_order(values, self.frame.index), copy=False)
        if len(contrast) > 1:  # patsy takes the levels by position too
            contrast, options["levels"] = contrast[:1], contrast[1]
        stated = options.pop("levels", None)
        if stated is not None and self.recipe.spec is None:
            stated = list(stated)  # type: ignore[call-overload]
            level_codes(labels, level_type(stated).categories, "it", "is not among its levels=")
            labels = self._filled(labels.astype(object))
            return self.recipe.engine.categorical(labels, *contrast, levels=stated, **options)
        labels = self._levels(code, labels)
        if isinstance(values, np.ndarray) and is_numeric(labels):  # patsy's names of levels show their type
            return self.recipe.engine.categorical(labels.to_numpy(), *contrast, **options)
        return self.recipe.engine.categorical(labels, *contrast, **options)

    def _levels(self, code: str, labels: pd.Series) -> pd.Series:
        """Labels with no gap, and with the levels that the fit has or will have."""
        if code in self.recipe.levels:
            kind = self.recipe.level_types[code]
            codes = labels.array.codes if labels.dtype is kind else level_codes(labels, kind.categories, "it", UNSEEN)
            self.gaps |= codes < 0
            return pd.Series(pd.Categorical.from_codes(np.maximum(codes, 0), dtype=kind, validate=False))
        labels = self._filled(labels)
        if not isinstance(labels.dtype, pd.CategoricalDtype):
            return labels.astype(object) if holds_labels(labels) else labels
        used = labels.cat.remove_unused_categories().cat
        levels = pd.Index(used.categories.tolist(), dtype=object, tupleize_cols=False)
        return pd.Series(pd.Categorical.from_codes(used.codes, levels, ordered=used.ordered))

    def _filled(self, labels: pd.Series) -> pd.Series:
        """The engines would read a gap as a level, or as the reference level. Note it, and lend it another row's."""
        gaps = labels.isna().to_numpy()
        self.gaps |= gaps
        return labels.iloc[np.where(gaps, np.argmin(gaps), np.arange(gaps.size))].reset_index(drop=True)

    def with_gaps(self, design: Array) -> Array:
        """The design, with NaN on the rows that lacked a level."""
        return np.where(self.gaps[:, None], np.nan, design) if self.gaps.any() else design

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Raise any error of the engine's as one that names the term."""
        try:
            yield
        except Exception as error:
            if self.running is None:
                raise ValueError(f"Cannot build the design of {self.recipe.formula!r}: {error}") from error
            raise self.recipe.expressions[self.running].explanation(error) from error
