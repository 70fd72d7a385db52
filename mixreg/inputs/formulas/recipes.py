"""A one-sided formula as a recipe: learnt on the fit's rows, and then able to build the design of any others."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
import statsmodels.formula

from ...special.types import Array
from ..frames.columns import as_floats, is_numeric, snapshot, text_note
from ..frames.types import Namespace
from . import probes
from .engine import Engine, Spec
from .expressions import Expression, Labels, bare, labelled, level_codes, level_type
from .feed import UNSEEN, FrameFeed
from .patsy_engine import Patsy
from .syntax import mentions

#: What each stateful transform has learnt.
States: TypeAlias = dict[str, dict[str, object]]

_ALWAYS_KNOWN = {"np": np, "pd": pd}


def engine_named(name: str) -> Engine:
    """The engine of that name. formulaic is imported only when it is asked for."""
    if name == "patsy":
        return Patsy()
    from .formulaic_engine import Formulaic

    return Formulaic()


def expressions_of(formula: str, engine: Engine, columns: Collection[str]) -> dict[str, Expression]:
    """A formula's expressions, by their code."""
    return {code: Expression.read(code, columns) for codes in engine.terms(formula).values() for code in codes}


@dataclass(frozen=True)
class Recipe:
    """A one-sided formula with all that it needs from the caller and from the data that it was learnt on."""

    formula: str
    engine_name: str
    expressions: dict[str, Expression]
    #: The functions, modules and constants that it names.
    namespace: dict[str, object]
    #: Once it is learnt: the engine's description of the design, and each column's type.
    spec: Spec = None
    dtypes: Mapping[str, np.dtype | pd.CategoricalDtype] = field(default_factory=dict)
    #: False for a recipe of format 1 that was saved without rows. Its trials run on the new rows.
    was_tried: bool = True

    @classmethod
    def read(cls, formula: str, columns: Collection[str], namespace: Namespace, engine_name: str = "") -> Recipe:
        """The recipe, not yet learnt, of a formula over `columns`. By default the engine is statsmodels'."""
        engine_name = engine_name or statsmodels.formula.options.formula_engine
        used = []
        borrowed: dict[str, object] = {}
        for name, use in mentions(formula, columns):
            if name in columns and use != "function":
                used.append(name)
            elif name in namespace:
                borrowed[name] = snapshot(namespace[name])
            elif name in _ALWAYS_KNOWN:
                borrowed[name] = _ALWAYS_KNOWN[name]
            elif use == "variable":
                raise ValueError(f"The formula uses {name!r}, which is not among the columns {list(columns)[:30]}.")
        return cls(formula, engine_name, expressions_of(formula, engine_named(engine_name), used), borrowed)

    @cached_property
    def engine(self) -> Engine:
        return engine_named(self.engine_name)

    @cached_property
    def columns(self) -> list[str]:
        """The columns of the data that it uses."""
        return list(dict.fromkeys(name for expression in self.expressions.values() for name in expression.columns))

    @cached_property
    def uses(self) -> dict[str, list[str]]:
        """The expressions that use each column."""
        return {name: [code for code, x in self.expressions.items() if name in x.columns] for name in self.columns}

    @cached_property
    def levels(self) -> dict[str, list[Hashable]]:
        """The levels of each expression that is coded as a factor."""
        return {} if self.spec is None else self.engine.levels(self.spec)

    @cached_property
    def level_types(self) -> dict[str, pd.CategoricalDtype]:
        return {code: level_type(levels) for code, levels in self.levels.items()}

    def codes_as_factor(self, column: str) -> bool:
        """Whether a column, as it stands, is coded as a factor."""
        return any(one.column == column and code in self.levels for code, one in self.expressions.items())

    def level_orders(self, column: pd.Series) -> Iterator[list[Hashable]]:
        """Each order that it gives to a column's levels: as they were coded, or else as ``levels=`` states them."""
        for code, expression in self.expressions.items():
            if expression.column is not None and expression.column == column.name:
                if code in self.levels:
                    yield self.levels[code]
                elif expression.states_levels and len(expression.columns) == 1:
                    frame = column.dropna().to_frame()
                    with expression.explained():
                        given = expression.evaluator(self.engine, self.namespace, frame)(frame)
                    if isinstance(given, Labels) and given.levels is not None:
                        yield list(given.levels)

    def bins(self, column: str) -> bool:
        """Whether some expression turns a column into levels or booleans."""
        computed = [x for x in self.expressions.values() if column in x.columns and x.column is None]
        return any(x.code in self.levels or x.is_comparison for x in computed)

    def tried(self, frame: pd.DataFrame) -> Recipe:
        """The recipe with what trials on complete rows show of each expression."""
        found = {}
        for code, expression in self.expressions.items():
            try:
                found[code] = probes.tried(expression, self.engine, self.namespace, frame)
            except ValueError as error:
                if note := text_note(frame, expression.columns):
                    raise ValueError(f"{error} {note}") from error.__cause__
                raise
        return replace(self, expressions=found)

    def labels(self, frame: pd.DataFrame) -> dict[str, pd.Series]:
        """Each row's level, for every expression whose values are labels."""
        found = {code: x.labels(self.engine, self.namespace, frame) for code, x in self.expressions.items()}
        return {code: labels for code, labels in found.items() if labels is not None}

    def factors(self, frame: pd.DataFrame) -> dict[str, pd.Series]:
        """`labels`, without the columns of numbers that the formula takes as they are."""
        found = self.labels(frame).items()
        return {code: x for code, x in found if self.expressions[code].is_declared_factor or not is_numeric(x)}

    def require_columns(self, frame: pd.DataFrame) -> None:
        """Raise if new rows lack a column that it uses."""
        if absent := [name for name in self.columns if name not in frame.columns]:
            plural = "s" if len(absent) > 1 else ""
            raise ValueError(f"The new data lack the column{plural} {absent}, used in {self.formula!r}.")

    def check_meaning(self, frame: pd.DataFrame) -> None:
        """Raise if an expression would not mean on these rows what it meant in the fit."""
        for expression in self.expressions.values():
            if not self._holds_for(expression, frame):
                raise ValueError(across_rows_message(expression, "so it cannot be computed for other rows or values"))

    def unlabelled_rows(self, frame: pd.DataFrame) -> dict[str, Array]:
        """The rows to which a computed factor gives no level, as ``g.map(...)`` does where it has no entry."""
        gaps = {}
        for code, expression in self.expressions.items():
            if expression.column is None and expression.fingerprint is None:
                labels = expression.labels(self.engine, self.namespace, frame)
                if labels is not None and labels.hasnans:
                    gaps[f"The term {code!r}"] = labels.isna().to_numpy()
        return gaps

    def learn(self, frame: pd.DataFrame) -> tuple[Recipe, Array]:
        """The recipe with its levels and transforms settled on complete rows, and their design, rows × columns."""
        feed = FrameFeed(self, frame)
        with feed.explained():
            spec, design = self.engine.learn(self.formula, feed, self.namespace, self.labels(frame).keys())
        dtypes = {name: _learnt_type(frame[name]) for name in self.columns}
        return replace(self, spec=spec, dtypes=dtypes), feed.with_gaps(design)

    def described(self, skeleton: pd.DataFrame, frame: pd.DataFrame) -> Recipe:
        """The recipe learnt on `frame`, of which the engine sees only a `skeleton` that has every level."""
        feed = FrameFeed(self, skeleton)
        with feed.explained():
            spec = self.engine.describe(self.formula, feed, self.namespace, self.labels(skeleton).keys())
        learnt = replace(self, spec=spec, dtypes={name: _learnt_type(frame[name]) for name in self.columns})
        learnt.relearn_transforms(lambda alone: alone.transform_states(frame))
        return learnt

    def transform_states(self, frame: pd.DataFrame) -> States:
        """What the stateful transforms of a recipe that is not yet learnt make of these rows."""
        learnt = self.tried(frame).learn(frame)[0]
        return dict(learnt.engine.transform_states(learnt.spec))

    def relearn_transforms(self, states_of: Callable[[Recipe], States]) -> None:
        """Replace what each stateful transform has learnt. `states_of` learns a recipe of that one expression."""
        states = self.engine.transform_states(self.spec)
        for code in dict.fromkeys(key.rpartition("#")[0] or key for key in states):
            if code.startswith("Q("):
                continue  # formulaic counts Q as stateful, but it learns nothing
            alone = Recipe.read(f"0 + {code}", self.columns, self.namespace, self.engine_name)
            for key, state in states_of(alone).items():
                states[key].clear()
                states[key].update(state)

    def part(self, terms: Collection[str]) -> Recipe:
        """The learnt recipe of some of its terms."""
        spec = self.engine.part(self.spec, terms)
        codes = [code for used in self.engine.term_expressions(spec).values() for code in used]
        return replace(self, spec=spec, expressions={code: self.expressions[code] for code in codes})

    def value(self, code: str, frame: pd.DataFrame) -> object:
        """One learnt expression on complete rows, before any coding."""
        expression = self.expressions[code]
        if expression.column is not None and code in self.levels:
            return frame[expression.column]
        variables = expression.variables(self._in_learnt_types(frame, expression.columns))
        with expression.explained(), np.errstate(all="ignore"):
            value = self.engine.value(self.spec, code, {"C": labelled} | variables, self.namespace)
            return expression.in_row_order(bare(value), frame.index)

    def design(self, frame: pd.DataFrame) -> Array:
        """The design of new, complete rows: rows × columns."""
        frame = self._in_learnt_types(frame, self.columns)
        self.check_meaning(frame)
        feed = FrameFeed(self, frame)
        with feed.explained():
            return feed.with_gaps(self.engine.build(self.spec, feed, self.namespace))

    def _in_learnt_types(self, frame: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
        columns = {name: self._as_learnt(frame[name], name) for name in names}
        return pd.DataFrame(columns, index=frame.index, copy=False)

    def _as_learnt(self, column: pd.Series, name: str) -> pd.Series:
        """A new column in the type that it had in the fit, so that code does to it what it did there."""
        dtype, what = self.dtypes[name], f"Column {name!r}"
        if dtype == column.dtype == float and not self.codes_as_factor(name):
            return column
        for code, kind in self.level_types.items():
            if code in self.expressions and self.expressions[code].column == name and dtype.kind != "b":
                codes = level_codes(column, kind.categories, what, UNSEEN)
                if len(self.uses[name]) == 1 and dtype.kind not in "fi":  # no other code needs its own type
                    return pd.Series(pd.Categorical.from_codes(codes, dtype=kind, validate=False), column.index)
        if isinstance(dtype, pd.CategoricalDtype):
            codes = level_codes(column, level_type(dtype.categories.tolist()).categories, what, UNSEEN)
            values = pd.Categorical.from_codes(codes, dtype=dtype)
        elif dtype.kind in "fib":
            values = as_floats(column.astype(object) if column.dtype == "category" else column, what)
            if dtype.kind == "b" and not np.isin(values, (0, 1)).all():
                raise ValueError(f"{what} was boolean in the fit, so it must be True or False.")
            if dtype.kind != "f" and np.all((values == np.round(values)) & (np.abs(values) < 2**63)):
                values = column.to_numpy(dtype)
        else:
            return column.astype(dtype if column.dtype.kind == dtype.kind else object)
        return pd.Series(values, column.index, copy=False)

    def _holds_for(self, expression: Expression, frame: pd.DataFrame) -> bool:
        """Whether an expression means on these rows what it meant in the fit."""
        setting = expression, self.engine, self.namespace
        if expression.fingerprint is not None:
            try:
                return probes.fingerprint(*setting, frame) == expression.fingerprint
            except Exception:
                return False
        if self.was_tried or expression.column is not None or expression.is_arithmetic(frame, self.namespace):
            return True
        moved = {name: 1.01 * frame[name] + 0.01 for name in expression.columns if frame[name].dtype.kind == "f"}
        return not probes.depends_on_other_rows(*setting, pd.concat([frame, frame.assign(**moved)]))


def across_rows_message(expression: Expression, consequence: str) -> str:
    """What to say of an expression whose value for a row depends on other rows."""
    if expression.by_label:
        return (
            f"The term {expression.code!r} takes rows from outside the data, {consequence}. Make those values a "
            "column of the data, and fit again."
        )
    return (
        f"In the term {expression.code!r} a row's value depends on other rows, as with x.mean() or x.rank(), "
        f"{consequence}. Use center(x) or standardize(x), which remember what they learn, write fixed numbers such as "
        "bin edges into the formula, or compute the column before the fit."
    )


def _learnt_type(column: pd.Series) -> np.dtype | pd.CategoricalDtype:
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "mM":
        return column.dtype
    if not is_numeric(column):
        return np.dtype(object)
    return np.dtype({"boolean": bool, "integer": np.int64}.get(pd.api.types.infer_dtype(column), float))
