"""Reading the arguments of a smooth term, such as ``s(x, z, k=8, by=g)``."""

import ast
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ...exceptions import check_keywords, whole_number
from ...terms.forms import Form, Period
from ..formulas.recipes import Recipe
from ..formulas.syntax import as_python, sole_name
from ..frames.types import Namespace

_KEYWORDS = ["k", "by", "cyclic", "monotone", "interaction", "isotropic"]
#: The default k for one, two and three variables: of each, and of a whole isotropic surface.
_SIZES, _ISOTROPIC_SIZES = {1: 10, 2: 7, 3: 5}, {2: 30, 3: 60}
_DIRECTIONS = {None: 0, "increasing": 1, "decreasing": -1}


class SmoothCall(NamedTuple):
    """A term as it was written."""

    form: Form
    #: The code of each variable, and of any `by`.
    codes: list[str]
    by: str | None


def numbers_recipe(code: str, columns: Collection[str], namespace: Namespace) -> Recipe:
    """The recipe of one column, in which arithmetic keeps its plain meaning."""
    is_plain = isinstance(ast.parse(code, mode="eval").body, ast.Name | ast.Call) or sole_name(code, columns)
    return Recipe.read(f"0 + {code}" if is_plain else f"0 + I({code})", columns, namespace)


def read_call(kind: str, arguments: str, columns: Collection[str], namespace: Namespace) -> SmoothCall:
    """From what stands inside its brackets."""
    text = as_python(f"{kind}({arguments})")
    try:
        call = ast.parse(text, mode="eval").body
    except SyntaxError as error:
        raise ValueError(f"Cannot read the term {text!r}: {error.msg}.") from None
    assert isinstance(call, ast.Call)
    given = {str(keyword.arg): ast.get_source_segment(text, keyword.value) or "" for keyword in call.keywords}
    has_constant = any(isinstance(argument, ast.Constant) for argument in call.args[1:])
    if "bs" in given or "None" in given or len(call.args) not in _SIZES or has_constant:
        raise ValueError(
            f"In {text!r}, {kind}() takes one to three variables, and the rest by name, as in s(x, k=8) or "
            "s(hour, cyclic=(0, 24)). It has no bs=: for a thin-plate spline write s(x, z, isotropic=True), and for "
            "bs='re' write (1 | g)."
        )
    check_keywords(f"{kind}()", given, _KEYWORDS)
    by = given.pop("by", "None")
    if by.startswith(("'", '"')):
        raise ValueError(f"In {text!r}, write the column of by= without quotes, as in s(x, by=g).")
    codes = [ast.get_source_segment(text, argument) or "" for argument in call.args]
    variables = tuple(sole_name(code, columns) or code for code in codes)
    options = {name: _constant(code, text, namespace) for name, code in given.items()}
    return SmoothCall(_form(kind, variables, options, text), codes, None if by == "None" else by)


def _constant(code: str, term: str, namespace: Namespace) -> object:
    """An argument that is no column. It can use the caller's variables, as any code in a formula can."""
    try:
        return eval(code, {"np": np, **namespace})
    except Exception as error:
        quotes = f" Write it in quotes, as '{code}'." if code in _DIRECTIONS else ""
        raise ValueError(f"In {term!r}, {code} cannot be computed: {error}.{quotes}") from error


def _form(kind: str, variables: tuple[str, ...], options: dict[str, object], term: str) -> Form:
    count, monotone = len(variables), options.get("monotone")
    if not isinstance(monotone, str | None) or monotone not in _DIRECTIONS:
        raise ValueError(f"In {term!r}, monotone= takes 'increasing' or 'decreasing', not {monotone!r}.")
    is_interaction, is_isotropic = (_flag(name, options.get(name, False), term) for name in _KEYWORDS[-2:])
    periods = _periods(options.get("cyclic"), count, term)
    faults = {
        "a variable stands twice. Name each once": len(set(variables)) < count,
        "interaction= and isotropic= need two or three variables": count == 1 and (is_interaction or is_isotropic),
        "monotone= is for a curve of one variable. Put it in a term of its own, beside the surface": (
            monotone and count > 1
        ),
        "a curve that repeats cannot be monotone. Leave out one of the two": monotone and any(periods),
        "an isotropic surface has no axes, and so no main effects, periods or basis of its own. Use s() without "
        "isotropic=": is_isotropic and (is_interaction or any(periods) or kind != "s"),
    }
    for fault, is_found in faults.items():
        if is_found:
            raise ValueError(f"In {term!r}, {fault}.")
    usual = _ISOTROPIC_SIZES[count] if is_isotropic else _SIZES[count] + is_interaction  # whose constants are left out
    sizes = _sizes(options.get("k", usual), count, is_isotropic, term)
    return Form(kind, variables, sizes, periods, _DIRECTIONS[monotone], is_interaction, is_isotropic)


def _flag(name: str, given: object, term: str) -> bool:
    if not isinstance(given, bool | np.bool_):
        raise ValueError(f"In {term!r}, {name}= takes True or False, not {given!r}.")
    return bool(given)


def _sizes(given: object, count: int, is_isotropic: bool, term: str) -> tuple[int, ...]:
    if is_isotropic:
        return (whole_number(given, f"k in {term!r}", count + 2),)
    each = given if isinstance(given, list | tuple) else [given] * count
    if len(each) != count:
        raise ValueError(f"In {term!r}, k= takes one number, or one for each variable, not {given!r}.")
    return tuple(whole_number(size, f"k in {term!r}", 3) for size in each)


def _periods(given: object, count: int, term: str) -> tuple[Period, ...]:
    if count == 1 or given is None or given is False:
        return (_period(given, term),) * count
    if (
        not isinstance(given, list | tuple)
        or len(given) != count
        or any(x is not False and np.isscalar(x) for x in given)
    ):
        raise ValueError(f"In {term!r}, cyclic= takes a period or None for each variable, as in [(0, 24), None].")
    return tuple(_period(one, term) for one in given)


def _period(given: object, term: str) -> Period:
    if given is None or given is False:
        return None
    ends = np.asarray(given)
    if ends.shape != (2,) or ends.dtype.kind not in "fiu" or not -np.inf < ends[0] < ends[1] < np.inf:
        raise ValueError(f"In {term!r}, cyclic= takes the two ends of the period, such as (0, 24), not {given!r}.")
    return float(ends[0]), float(ends[1])
