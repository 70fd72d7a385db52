"""One-sided formulas, under either engine: what they use, and their design on this or any other frame."""

from __future__ import annotations

import re
import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import compat
from ..special.types import Array
from .columns import as_floats, is_numeric

_TOKEN = re.compile(
    r"""\bQ\(\s*(?P<quote>['"])(?P<quoted>.*?)(?P=quote)\s*\) | `(?P<ticked>[^`]*)` | '[^']*' | "[^"]*"
    | (?<![\w.])(?P<name>[^\W\d]\w*(?:\.[^\W\d]\w*)*) | (?P<open>[(\[{]) | (?P<close>[)\]}]) | (?P<tilde>~)""",
    re.VERBOSE,
)


class Mention(NamedTuple):
    """A name in a formula, and how it is used: "term", "category" (inside C), "call" or "code"."""

    name: str
    use: str


def mentions(formula: str, columns: Any) -> list[Mention]:
    """The names in a formula, without evaluating it."""
    found, calls = [], []  # calls: for each open bracket, whether it belongs to code and not to the formula
    for token in _TOKEN.finditer(formula):
        before, after = formula[: token.start()].rstrip(), formula[token.end() :].lstrip()
        if token["open"]:
            calls.append(token["open"] != "(" or bool(re.search(r"[\w)\]]$", before)))
        elif token["close"]:
            calls = calls[:-1]
        elif (name := token["quoted"] or token["ticked"] or token["name"]) and not re.match(r"=(?!=)", after):
            whole = not token["name"] or name in columns or "." not in name
            if after.startswith("(") and whole:
                use = "call"
            elif whole and re.search(r"(?<![\w.])C\($", before) and after[:1] in ",)":
                use = "category"
            else:
                use = "term" if whole and not any(calls) and after[:1] not in (".", "[") else "code"
            found.append(Mention(name if whole else name.split(".")[0], use))
    return found


def split(formula: str) -> tuple[str, str]:
    """The two sides of a formula; the left one may be empty."""
    if not isinstance(formula, str):
        raise TypeError(f"A formula must be a string such as 'y ~ x', not {type(formula).__name__}.")
    depth = 0
    for token in _TOKEN.finditer(formula):
        depth += bool(token["open"]) - bool(token["close"])
        if token["tilde"] and depth == 0:
            return formula[: token.start()].strip(), formula[token.end() :].strip()
    return "", formula.strip()


def caller_namespace(eval_env: Any, depth: int) -> Mapping[str, Any]:
    """The variables that a formula can see, for statsmodels' `eval_env`; `depth` counts our own frames."""
    if eval_env is None or isinstance(eval_env, int):
        if eval_env == -1:
            return {}
        frame = sys._getframe(depth + 1 + (eval_env or 0))
        return {**frame.f_globals, **frame.f_locals}
    return getattr(eval_env, "namespace", eval_env)


def _plain(column: pd.Series, uses: set[str]) -> Any:
    """A complete column in a type that both engines read alike, and in which arithmetic does not wrap."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        used = column.cat.remove_unused_categories()
        levels = pd.Index(used.cat.categories.tolist(), dtype=object)
        return pd.Categorical.from_codes(used.cat.codes, levels, ordered=used.cat.ordered)
    if is_numeric(column):
        kind = pd.api.types.infer_dtype(column)
        return column.to_numpy(dtype={"boolean": bool, "integer": np.int64}.get(kind, float))
    if column.dtype.kind in "mM" and "term" not in uses:
        return column.array
    if "code" in uses:
        return pd.Series(column.to_numpy(dtype=object), dtype=object)
    codes, levels = pd.factorize(column)
    levels = levels.tolist()
    order = sorted(range(len(levels)), key=lambda i: (type(levels[i]).__name__, levels[i]))
    return pd.Categorical.from_codes(np.argsort(order)[codes], pd.Index([levels[i] for i in order], dtype=object))


@dataclass(frozen=True)
class Recipe:
    """A one-sided formula with all that it needs from the caller and from the data it was learnt on."""

    formula: str
    engine: str
    #: How the formula uses each column.
    uses: dict[str, set[str]]
    #: The functions, modules and constants that it names.
    namespace: dict[str, Any]
    spec: Any = None
    #: For each column, its type when the recipe was learnt, and its levels if it is used as a category.
    dtypes: Mapping[str, Any] | None = None
    levels: Mapping[str, list[Any]] | None = None

    @classmethod
    def read(cls, formula: str, columns: Any, namespace: Mapping[str, Any]) -> Recipe:
        """The recipe, not yet learnt, of a formula over `columns`."""
        uses: dict[str, set[str]] = {}
        borrowed = {}
        for name, use in mentions(formula, columns):
            if name in columns and use != "call":
                uses.setdefault(name, set()).add(use)
            elif name in namespace:
                borrowed[name] = namespace[name]
            elif name == "np":
                borrowed[name] = np
            elif use in ("term", "category"):
                raise ValueError(f"The formula uses {name!r}, which is not among the columns {list(columns)[:30]}.")
        return cls(formula, compat.default_engine(), uses, borrowed)

    def tidy(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The columns that the formula uses, in plain types, with the rows numbered from 0."""
        columns = {name: _plain(frame[name], uses) for name, uses in self.uses.items()}
        return pd.DataFrame(columns, index=pd.RangeIndex(len(frame)), copy=False)

    def learn(self, frame: pd.DataFrame) -> tuple[Recipe, Any]:
        """The recipe with its levels and transforms settled on complete rows, and their design."""
        frame = self.tidy(frame)
        matrix, spec = compat.evaluate_formula(self.engine, self.formula, frame, self.namespace)
        levels = {
            name: frame[name].unique().tolist()
            for name, uses in self.uses.items()
            if "category" in uses or ("term" in uses and frame[name].dtype.kind == "O")
        }
        return replace(self, spec=spec, dtypes=dict(frame.dtypes), levels=levels), matrix

    def design(self, frame: pd.DataFrame) -> Array:
        """The design of new, complete rows: rows × columns."""
        assert self.dtypes is not None and self.levels is not None
        columns = {}
        for name, dtype in self.dtypes.items():
            column = frame[name]
            if name in self.levels and (unseen := ~column.astype(object).isin(self.levels[name])).any():
                raise ValueError(
                    f"Column {name!r} has the level {column[unseen].tolist()[0]!r}, which the fit did not see. "
                    f"Its levels are {self.levels[name][:30]}. Recode or drop those rows."
                )
            if isinstance(dtype, pd.CategoricalDtype):
                codes = dtype.categories.get_indexer(column.astype(object))
                columns[name] = pd.Categorical.from_codes(codes, dtype=dtype)
            elif dtype.kind in "fib":
                values = as_floats(column.astype(object) if name in self.levels else column, f"Column {name!r}")
                if dtype.kind == "b" and not np.isin(values, (0, 1)).all():
                    raise ValueError(f"Column {name!r} was boolean in the fit, so it must be True or False.")
                columns[name] = values.astype(dtype) if np.all(values == np.round(values)) else values
            else:
                columns[name] = _plain(column, self.uses[name])
        tidy = pd.DataFrame(columns, index=pd.RangeIndex(len(frame)))
        with warnings.catch_warnings():
            # formulaic only warns of a level that it has not seen, and predicts the reference level.
            warnings.filterwarnings("error", message=".*categories outside of the nominated levels")
            try:
                return np.asarray(compat.evaluate_formula(self.engine, self.spec, tidy, self.namespace)[0], float)
            except Exception as error:
                raise ValueError(f"Cannot build the design of {self.formula!r} for the new rows: {error}") from error
