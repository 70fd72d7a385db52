"""Python's operators that do something else than a reader of R, or of mathematics, expects."""

import ast
from collections.abc import Callable

import numpy as np

from ...special.types import Array
from .expressions import Expression

_BITS = " If bits are meant, use NumPy's bitwise functions"
_ADVICE = {
    ast.BitXor: f"'^' is a bitwise XOR, not a power. Use **, as in I(x ** 2).{_BITS}",
    ast.BitOr: f"'|' of numbers is a bitwise OR. Bracket each condition, as in I((x > 0) | (z > 0)).{_BITS}",
    ast.BitAnd: f"'&' of numbers is a bitwise AND. Bracket each condition, as in I((x > 0) & (z > 0)).{_BITS}",
    ast.Invert: f"'~' of a number flips its bits. For 'not', compare it, as in I(x == 0).{_BITS}",
    ast.Add: "'+' of booleans is 'or', not a count. Write I(1 * a + 1 * b) for the count, or I(a | b)",
    ast.Sub: "booleans cannot be subtracted. Make them numbers, as in I(1 * a - 1 * b)",
    ast.Mult: "integers overflow. Convert the part that grows large, as in x.astype(float) * z",
    ast.Pow: "integers overflow. Convert the part that grows large, as in x.astype(float) ** 3",
}


def check_operators(expression: Expression, operand: Callable[[ast.expr], Array]) -> None:
    """Raise if an operator misleads on the values that it meets. `operand` gives the value of a part of the code."""
    for node in ast.walk(expression.tree):
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Invert):
            misleads = operand(node.operand).dtype.kind in "fiu"
        elif isinstance(node, ast.BinOp) and type(node.op) in _ADVICE:
            misleads = _misleads(node.op, operand(node.left), operand(node.right))
        else:
            continue
        if misleads:
            raise ValueError(f"In the term {expression.code!r}, {_ADVICE[type(node.op)]}.")


def _misleads(operator: ast.operator, left: Array, right: Array) -> bool:
    kinds = {left.dtype.kind, right.dtype.kind}
    if isinstance(operator, ast.BitXor | ast.BitOr):
        return _is_beyond_logic(left) or _is_beyond_logic(right)
    if isinstance(operator, ast.BitAnd):
        is_mask = "f" not in kinds and right.ndim == 0  # as in flags & 4
        return not is_mask and (_is_beyond_logic(left) or _is_beyond_logic(right))
    if left.ndim and right.ndim and left.shape != right.shape:
        return False
    if isinstance(operator, ast.Add):
        return kinds == {"b"} and bool(np.any(left & right))
    if isinstance(operator, ast.Sub):
        return kinds == {"b"}
    if not kinds <= {"i", "u"} or not (left.ndim or right.ndim):
        return False
    with np.errstate(all="ignore"):
        exact = left.astype(float) ** right if isinstance(operator, ast.Pow) else left.astype(float) * right
    return bool(np.abs(exact).max() >= 2.0**63)


def _is_beyond_logic(values: Array) -> bool:
    """On booleans, and on 0 and 1, the bitwise operators are logic."""
    return values.dtype.kind in "fiu" and not np.isin(values, (0, 1)).all()
