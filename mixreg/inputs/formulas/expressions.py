"""One expression of a formula, such as ``x``, ``C(g)`` or ``I(x ** 2)``: what it should see, and what it gives."""

from __future__ import annotations

import ast
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...exceptions import handful
from ...special.types import Array
from ..frames.columns import is_numeric
from ..frames.types import Namespace
from .engine import Engine
from .syntax import as_python, mentions

#: The engines' own functions that give each row a number from that row and from what they have learnt.
_ROW_WISE = {"I", "center", "standardize", "scale", "bs", "cr", "cc", "cs", "te", "poly"}
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.FloorDiv, ast.Mod, ast.USub, ast.UAdd, ast.cmpop)
_STRUCTURE = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.Constant, ast.List, ast.Tuple, ast.keyword, ast.Load)
TOO_DEEP = (
    "Python takes a chain of about 200 operations in one expression, such as a sum inside I(). Compute it as a column "
    "first, as with frame[names].sum(axis=1)."
)
#: The engines' functions that give several columns, and the name of their second argument, which says how many.
_WIDE = {"bs": "df", "cr": "df", "cc": "df", "cs": "df", "poly": "degree"}
_FROM_R = {
    "factor": "C(x)",
    "log": "np.log(x)",
    "sqrt": "np.sqrt(x)",
    "exp": "np.exp(x)",
    "ifelse": "np.where(condition, a, b)",
    "poly": "x + I(x ** 2)",
    "contr": "C(x, Sum), or another of patsy's codings",
    "ns": "cr(x, df=4, constraints='center')",
}


@dataclass(frozen=True)
class Expression:
    """The code, its columns, and what running it on the data has shown."""

    code: str
    columns: tuple[str, ...]
    #: Whether columns of integers stay so. Otherwise it sees floats, in which arithmetic does not wrap round.
    integers: bool = True
    #: Whether it takes rows from outside the frame, which pandas then pairs with the frame's by label.
    by_label: bool = False
    #: If a row's value depends on other rows: a digest of the only rows on which it means what it did in the fit.
    fingerprint: str | None = None

    @classmethod
    def read(cls, code: str, columns: Collection[str]) -> Expression:
        if code in columns:
            return cls(code, (code,))
        used = [name for name, use in mentions(code, columns) if name in columns and use != "function"]
        return cls(code, tuple(dict.fromkeys(used)))

    @cached_property
    def tree(self) -> ast.expr:
        if self.code in self.columns:  # formulaic gives the name of a quoted column without its quotes
            return ast.Name(self.code)
        with self.explained():
            return ast.parse(as_python(self.code), mode="eval").body

    @property
    def is_declared_factor(self) -> bool:
        """Whether it is a call of C()."""
        return _called(self.tree) == "C"

    @property
    def is_comparison(self) -> bool:
        """Whether it is a comparison, alone or in I()."""
        node = self.tree
        if isinstance(node, ast.Call) and _called(node) == "I":
            node = node.args[0]
        return isinstance(node, ast.Compare)

    @cached_property
    def column(self) -> str | None:
        """The column, if it is one as it stands, alone or in C()."""
        node = self.tree
        while isinstance(node, ast.Call) and _called(node) == "C" and node.args:
            node = node.args[0]
        return self._column_at(node)

    @property
    def states_levels(self) -> bool:
        """Whether it gives C() a list of levels, by name or by position."""
        calls = (node for node in ast.walk(self.tree) if isinstance(node, ast.Call) and _called(node) == "C")
        return any(len(call.args) > 2 or any(keyword.arg == "levels" for keyword in call.keywords) for call in calls)

    def width(self, namespace: Namespace) -> int:
        """About how many columns of numbers it gives, as far as its text tells. That of a spline is its `df`."""
        width = 1
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Call) and _called(node) in _WIDE and _called(node) not in namespace:
                named = [keyword.value for keyword in node.keywords if keyword.arg == _WIDE[str(_called(node))]]
                sizes = [_whole_constant(size, namespace) for size in (*node.args[1:2], *named)]
                width *= max([1, *sizes])
        return width

    def _column_at(self, node: ast.AST) -> str | None:
        name: object = node.id if isinstance(node, ast.Name) else None
        if isinstance(node, ast.Call) and _called(node) == "Q" and node.args:
            name = getattr(node.args[0], "value", None)
        return str(name) if name in self.columns else None

    def is_arithmetic(self, frame: pd.DataFrame, namespace: Namespace) -> bool:
        """Whether it is plain arithmetic on numeric columns, and so needs no trial."""

        def is_plain(node: ast.AST) -> bool:
            if self._column_at(node) is not None:
                return True
            if isinstance(node, ast.Call):
                return _is_row_wise(node, namespace) and all(map(is_plain, [*node.args, *node.keywords]))
            return isinstance(node, _ARITHMETIC + _STRUCTURE) and all(map(is_plain, ast.iter_child_nodes(node)))

        return bool(self.columns) and is_plain(self.tree) and all(is_numeric(frame[name]) for name in self.columns)

    def variables(self, frame: pd.DataFrame) -> dict[str, object]:
        """Its columns of complete rows, in types that both engines read alike."""
        index = frame.index if self.by_label else pd.RangeIndex(len(frame))
        plain = {name: self._plain(frame[name]) for name in self.columns}
        return {name: x if x.index.identical(index) else x.set_axis(index) for name, x in plain.items()}

    def _plain(self, column: pd.Series) -> pd.Series:
        if isinstance(column.dtype, pd.CategoricalDtype):
            return column
        if is_numeric(column):
            kind = pd.api.types.infer_dtype(column)
            if kind == "boolean":
                return pd.Series(column.to_numpy(bool), copy=False)
            whole = kind == "integer" and self.integers and column.max() < 2**63
            return pd.Series(column.to_numpy(np.int64 if whole else float), copy=False)
        if self.column is not None:
            return pd.Series(_sorted_categories(column))
        return column if column.dtype.kind in "mM" else pd.Series(column.to_numpy(dtype=object), dtype=object)

    def evaluator(self, engine: Engine, namespace: Namespace, frame: pd.DataFrame) -> Callable[[pd.DataFrame], object]:
        """The expression as a function of rows, with any stateful transform learnt on `frame`. C() gives `Labels`."""
        if self.code in self.columns:
            return lambda rows: self.variables(rows)[self.code]
        with np.errstate(all="ignore"):
            run = engine.evaluator(self.code, namespace, {"C": labelled} | self.variables(frame))

        def evaluate(rows: pd.DataFrame) -> object:
            with np.errstate(all="ignore"):
                return run({"C": labelled} | self.variables(rows))

        return evaluate

    def in_row_order(self, value: object, index: pd.Index) -> object:
        """A value with one entry for each row of `index`, in that order. Any labels are replaced by positions."""
        if np.isscalar(value):
            raise ValueError("it gives one value, and not one for each row")
        if not isinstance(value, pd.Series | pd.DataFrame | np.ndarray | pd.Index | pd.Categorical | list):
            return value
        if isinstance(value, pd.Series | pd.DataFrame) and self.by_label and not value.index.equals(index):
            if not value.index.is_unique or not index.isin(value.index).all():
                raise ValueError("its rows do not have the data's labels. Make it a column of the data")
            return value.loc[index].reset_index(drop=True)
        count = np.shape(value)[:1]
        if count != (len(index),):
            raise ValueError(
                f"it gives {count[0] if count else 1:,} values for the {len(index):,} rows in use. Make it a column "
                "of the data"
            )
        if isinstance(value, pd.Series | pd.DataFrame) and not value.index.identical(pd.RangeIndex(len(index))):
            return value.reset_index(drop=True)
        return value

    def labels(self, engine: Engine, namespace: Namespace, frame: pd.DataFrame) -> pd.Series | None:
        """Each row's level, or None if the expression gives numbers or booleans."""
        if self.is_arithmetic(frame, namespace):
            return None
        if self.column is not None:
            return frame[self.column].reset_index(drop=True)
        with self.explained():
            value = self.evaluator(engine, namespace, frame)(frame)
            if isinstance(value, Labels) or holds_labels(value):
                return pd.Series(self.in_row_order(bare(value), frame.index))
        return None

    def explanation(self, error: Exception) -> ValueError:
        """Whatever went wrong in the caller's code, as an error that names the term."""
        wrapped = type(error).__module__.startswith(("patsy", "formulaic"))
        cause = error.__cause__ if wrapped and error.__cause__ is not None else error
        name = cause.name if isinstance(cause, NameError) else None
        hint = f" Write {_FROM_R[name]}." if name in _FROM_R else ""
        if "truth value" in str(cause):
            hint = " Join conditions with & and |, and bracket each, as in I((x > 0) & (z > 0))."
        if isinstance(cause, RecursionError):
            return ValueError(f"The term {self.code[:40]!r}... is nested too deeply. {TOO_DEEP}")
        return ValueError(f"The term {self.code!r} cannot be computed: {str(cause).rstrip('.')}.{hint}")

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Raise the `explanation` of any error."""
        try:
            yield
        except Exception as error:
            raise self.explanation(error) from error


class Labels(NamedTuple):
    """What C() was given."""

    values: object
    levels: Iterable[Hashable] | None


def labelled(values: object, contrast: object = None, levels: Iterable[Hashable] | None = None, **_: object) -> Labels:
    """Stands in for C(), where no coding is wanted."""
    return values if isinstance(values, Labels) else Labels(values, levels)


def bare(value: object) -> object:
    """An expression's value, out of any `Labels`."""
    return value.values if isinstance(value, Labels) else value


def holds_labels(value: object) -> bool:
    """Whether a computed value is a column of text, categories or other objects."""
    if isinstance(value, list):
        value = np.asarray(value)
    return getattr(value, "ndim", 0) == 1 and getattr(getattr(value, "dtype", None), "kind", "f") in "OUST"


def level_type(levels: Sequence[Hashable]) -> pd.CategoricalDtype:
    """The type of a column with these levels, in this order."""
    return pd.CategoricalDtype(pd.Index(levels, dtype=object, tupleize_cols=False))


def level_codes(labels: pd.Series, levels: pd.Index, what: str, verdict: str) -> Array:
    """Each label's index among `levels`, or -1 if it is missing. Any other label is an error."""
    if isinstance(labels.dtype, pd.CategoricalDtype):
        own, distinct = labels.array.codes, labels.dtype.categories
    else:
        own, distinct = pd.factorize(labels.to_numpy(dtype=object))
    if len(own) < len(distinct):  # look up only those in use
        own, distinct = np.where(own < 0, -1, np.arange(len(own))), [distinct[k] for k in own]
    codes = np.array([*(_place(levels, label) for label in distinct), -1])[own]
    if (unknown := (codes < 0) & (own >= 0)).any():
        raise ValueError(
            f"{what} has the level {labels[unknown].tolist()[0]!r}, which {verdict}. Its levels are "
            f"{handful(levels.tolist())}. Recode or drop those rows."
        )
    return codes


def _place(levels: pd.Index, label: Hashable) -> int:
    try:
        return int(levels.get_loc(label))
    except KeyError:
        return -1


def _sorted_categories(column: pd.Series) -> pd.Categorical:
    """A column of labels as the engines are to code it. Different types do not compare, so they go by type first."""
    codes, found = pd.factorize(column)
    levels = found.tolist()
    order = sorted(range(len(levels)), key=lambda i: (type(levels[i]).__name__, levels[i]))
    return pd.Categorical.from_codes(np.argsort(order)[codes], pd.Index([levels[i] for i in order], dtype=object))


def _whole_constant(node: ast.expr, namespace: Namespace) -> int:
    """The value of an argument that is a whole number; 0 for any other, of which the engine will speak."""
    try:
        return int(eval(ast.unparse(node), dict(namespace)))
    except Exception:
        return 0


def _called(node: ast.AST) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def _is_row_wise(call: ast.Call, namespace: Namespace) -> bool:
    """Whether a call is of an engine's own transform, or of a NumPy function that takes floats one at a time."""
    function = call.func
    if isinstance(function, ast.Attribute) and isinstance(function.value, ast.Name):
        found = getattr(np, function.attr, None) if namespace.get(function.value.id) is np else None
        return isinstance(found, np.ufunc) and found.signature is None and "d" * found.nin + "->d" in found.types
    return _called(call) in _ROW_WISE and _called(call) not in namespace
