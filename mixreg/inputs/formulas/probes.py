"""Probes of an expression: runs on a few rows, which show what its text cannot.

Any function may stand in a formula, so faults are found by behaviour: whether integers wrap round in it, and whether a
row's value depends on the rows that come with it.
"""

import ast
import hashlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ...special.types import Array
from ..frames.columns import is_numeric
from ..frames.types import Namespace
from .engine import Engine
from .expressions import Expression, Labels, bare, holds_labels
from .operators import check_operators

_SCATTERED = 50  # rows in the trial on a thin, reversed sample
_EXACT = 2**53  # floats hold every integer up to here


def tried(expression: Expression, engine: Engine, namespace: Namespace, frame: pd.DataFrame) -> Expression:
    """The expression, with what trials on these complete rows show of it."""
    if expression.column is not None:
        return replace(expression, integers=expression.is_declared_factor)
    if expression.is_arithmetic(frame, namespace) and _is_safe_in_floats(expression, frame):
        return replace(expression, integers=False)
    expression = replace(expression, integers=_needs_integers(expression, engine, namespace, frame))
    check_operators(expression, partial(_operand, expression, engine, namespace, frame))
    if not depends_on_other_rows(expression, engine, namespace, frame):
        return expression
    expression = replace(expression, by_label=_takes_outside_rows(expression, engine, namespace, frame))
    with expression.explained():
        return replace(expression, fingerprint=fingerprint(expression, engine, namespace, frame))


def _is_safe_in_floats(expression: Expression, frame: pd.DataFrame) -> bool:
    """Whether plain arithmetic meets no boolean, and no integer too long for a float."""
    if any(isinstance(node, ast.Compare) for node in ast.walk(expression.tree)):
        return False
    for name in expression.columns:
        kind = pd.api.types.infer_dtype(frame[name])
        if kind == "boolean" or (kind == "integer" and max(frame[name].max(), -int(frame[name].min())) > _EXACT):
            return False
    return True


def _table(value: object) -> Array:
    """Any value as rows × columns."""
    values = bare(value)
    array = np.atleast_1d(np.asarray(values, dtype=object if holds_labels(values) else None))
    return array.reshape(len(array), -1)


def _value(expression: Expression, engine: Engine, namespace: Namespace, frame: pd.DataFrame) -> object:
    """The expression's value, or None if it raises."""
    try:
        return expression.evaluator(engine, namespace, frame)(frame)
    except Exception:
        return None


def _agree(one: Array, other: Array) -> bool:
    """Whether two tables are equal, to rounding if they hold numbers."""
    if one.shape != other.shape:
        return False
    if one.dtype.kind in "fiub" and other.dtype.kind in "fiub":
        one, other = one.astype(float), other.astype(float)
        size = np.abs(one[np.isfinite(one)]).max(initial=0)
        return bool(np.allclose(one, other, rtol=1e-9, atol=1e-13 * size, equal_nan=True))
    missing = pd.isna(one)
    return bool(np.array_equal(missing, pd.isna(other)) and np.all(one[~missing] == other[~missing]))


def _operand(
    expression: Expression, engine: Engine, namespace: Namespace, frame: pd.DataFrame, node: ast.expr
) -> Array:
    """The value of a part of the expression; an array of objects if it has none by itself."""
    value = _value(replace(expression, code=ast.unparse(node)), engine, namespace, frame)
    return np.asarray(value if isinstance(value, pd.Series | np.ndarray | np.number | int | float) else None)


def _needs_integers(expression: Expression, engine: Engine, namespace: Namespace, frame: pd.DataFrame) -> bool:
    """Whether floats would not do: because it indexes with its integers, say, or makes levels or text of them."""
    whole = [name for name in expression.columns if pd.api.types.infer_dtype(frame[name]) == "integer"]
    if not whole:
        return False
    with_integers = _value(expression, engine, namespace, frame)
    with_floats = _value(replace(expression, integers=False), engine, namespace, frame)
    if with_integers is None or np.isscalar(with_integers):
        return with_floats is None
    table = _table(with_integers)
    if with_floats is not None and _agree(table, _table(with_floats)):
        makes_levels = isinstance(with_integers, Labels) or holds_labels(with_integers)
        return makes_levels  # a level is named 2, not 2.0
    exact = _with_python_integers(expression, engine, namespace, frame, whole)
    if exact is not None and _agree(table, exact):
        return True
    return with_floats is None


def _with_python_integers(
    expression: Expression, engine: Engine, namespace: Namespace, frame: pd.DataFrame, whole: list[str]
) -> Array | None:
    """The expression's table in integers that cannot overflow; None if it does not take them."""
    variables = expression.variables(frame)
    variables |= {name: pd.Series(frame[name].tolist(), dtype=object) for name in whole}
    variables = {"C": lambda values, *_, **__: values} | variables
    try:
        table = _table(engine.evaluator(expression.code, namespace, variables)(variables))
    except Exception:
        return None
    return table.astype(float) if is_numeric(pd.Series(table.ravel())) else table


def _extremes(values: pd.Series | Array) -> list[int]:
    """The rows of the least and greatest value; for labels, of the first and last to appear."""
    column = pd.Series(values)
    ranks = column.to_numpy(float) if is_numeric(column) else pd.factorize(column)[0]
    return [int(np.argmin(ranks)), int(np.argmax(ranks))]


def depends_on_other_rows(expression: Expression, engine: Engine, namespace: Namespace, frame: pd.DataFrame) -> bool:
    """Whether some rows get other values when they come without the rest, or in another order."""
    with expression.explained():
        evaluate = expression.evaluator(engine, namespace, frame)
        together = _table(evaluate(frame))
    count = len(frame)
    if len(together) != count:
        return True
    telling = {0, count // 2, count - 1, *_extremes(together[:, 0])}
    for name in expression.columns:
        telling.update(_extremes(frame[name]))
    # A row comes twice, so that a function that cannot take a single value is not blamed for it.
    trials = [np.array([row, row]) for row in sorted(telling)]
    trials.append(np.arange(count)[:: -max(1, count // _SCATTERED)])
    return not all(_gives(evaluate, frame.iloc[rows], together[rows]) for rows in trials)


def _gives(evaluate: Callable[[pd.DataFrame], object], rows: pd.DataFrame, expected: Array) -> bool:
    try:
        return _agree(expected, _table(evaluate(rows)))
    except Exception:
        return False


def _takes_outside_rows(expression: Expression, engine: Engine, namespace: Namespace, frame: pd.DataFrame) -> bool:
    """Whether it names a pandas object of the caller's, or gives more rows than it was given."""
    names = {node.id for node in ast.walk(expression.tree) if isinstance(node, ast.Name)}
    if any(isinstance(namespace.get(name), pd.DataFrame | pd.Series) for name in names):
        return True
    half = frame.iloc[: len(frame) // 2]
    value = _value(expression, engine, namespace, half)
    return value is None or len(_table(value)) != len(half)


def fingerprint(expression: Expression, engine: Engine, namespace: Namespace, frame: pd.DataFrame) -> str:
    """A digest of the expression's columns and values on these rows. No row can be read back from it."""
    value = expression.evaluator(engine, namespace, frame)(frame)
    value = expression.in_row_order(bare(value), frame.index)
    digest = hashlib.sha256()
    for part in (*expression.variables(frame).values(), value):
        table = _table(part)
        # Single precision, since the last digits of a computed value differ between machines.
        with np.errstate(over="ignore"):
            numbers = table.astype(np.float32) if table.dtype.kind in "fiub" else None
        digest.update(repr(table.tolist()).encode() if numbers is None else numbers.tobytes())
    return digest.hexdigest()
