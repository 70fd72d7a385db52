"""The text of a formula: its sides, the names in it, and the terms that no engine should be left to read.

Patsy and formulaic take what they do not know for Python, so that R's ``(1 | g)`` would be a bitwise OR. Every
formula therefore passes through `read_terms` first, which is the one place that gives a term a meaning of our own.
"""

import ast
import math
import re
import sys
from collections.abc import Container, Iterator
from contextlib import suppress
from itertools import accumulate, groupby
from typing import Literal, NamedTuple

from statsmodels.tools.sm_exceptions import SpecificationWarning

from ...exceptions import warn
from ...terms import BASES
from ..frames.types import Namespace

_TOKEN = re.compile(
    r"""\bQ\(\s*(?P<quoted>r?(?P<quote>['"])(?:\\.|[^\\])*?(?P=quote))\s*\) | `(?P<ticked>[^`]*)`
    | '(?:\\.|[^'\\])*' | "(?:\\.|[^"\\])*"
    | (?<![\w.])(?P<name>[^\W\d]\w*(?:\.[^\W\d]\w*)*) | (?P<open>[(\[{]) | (?P<close>[)\]}])
    | (?P<operator>\*\*|\|\||[-+~|^/:*,])""",
    re.VERBOSE,
)
_LONG_SUM = 100  # terms


class _Token(NamedTuple):
    match: re.Match[str]
    #: How many brackets are open around it.
    depth: int
    #: Whether one of them belongs to Python, as in ``np.log(``, and not to the formula.
    in_code: bool


def _tokens(formula: str) -> Iterator[_Token]:
    brackets: list[bool] = []
    for match in _TOKEN.finditer(formula):
        if match["close"]:
            brackets = brackets[:-1]
        yield _Token(match, len(brackets), any(brackets))
        if match["open"]:
            follows_a_name = re.search(r"[\w)\]]$", formula[: match.start()].rstrip())
            brackets.append(match["open"] != "(" or bool(follows_a_name))


def _name_in(match: re.Match[str]) -> str | None:
    """The name that a token is, if any. That inside Q() is a Python string, in which a backslash begins an escape."""
    if (literal := match["quoted"]) is None:
        return match["ticked"] or match["name"]
    with suppress(SyntaxError, ValueError):
        return str(ast.literal_eval(literal))
    return literal[1:-1]


class Mention(NamedTuple):
    """A name in a formula. It is a variable that stands as a term or alone in C(), a function, or part of code."""

    name: str
    use: Literal["variable", "function", "code"]


def mentions(formula: str, columns: Container[str]) -> list[Mention]:
    """The names in a formula, without evaluating it."""
    found = []
    for match, _, in_code in _tokens(formula):
        name = _name_in(match)
        before = formula[: match.start()].rstrip()
        after = formula[match.end() :].lstrip()
        is_keyword = re.match(r"=(?!=)", after)
        if not name or is_keyword:
            continue
        alone_in_c = re.search(r"(?<![\w.])C\($", before) and after[:1] in ",)"
        if match["name"] and "." in name and name not in columns:
            found.append(Mention(name.split(".")[0], "code"))
        elif after.startswith("("):
            found.append(Mention(name, "function"))
        elif alone_in_c or not (in_code or after.startswith((".", "["))):
            found.append(Mention(name, "variable"))
        else:
            found.append(Mention(name, "code"))
    return found


def sole_name(text: str, columns: Container[str]) -> str | None:
    """The column, if the text is nothing but its name, quoted or not."""
    match = _TOKEN.fullmatch(text)
    name = None if match is None else _name_in(match)
    return name if name in columns else None


def quoted(text: str, columns: Container[str]) -> str:
    """A column's name in a form that both engines read, whatever that name; any other code as it is."""
    name = sole_name(text, columns)
    if name is None or name.isidentifier() or text.startswith("Q("):
        return text
    return f"Q({name!r})"


def as_python(code: str) -> str:
    """Code with formulaic's backticks rewritten as Q(), which Python can parse."""
    return _TOKEN.sub(lambda match: f"Q({match['ticked']!r})" if match["ticked"] else match[0], code)


def split(formula: str) -> tuple[str, str]:
    """The two sides of a formula; the left one may be empty."""
    if not isinstance(formula, str):
        raise TypeError(f"A formula must be a string such as 'y ~ x', not {type(formula).__name__}.")
    for match, depth, _ in _tokens(formula):
        if match["operator"] == "~" and depth == 0:
            return formula[: match.start()].strip(), formula[match.end() :].strip()
    return "", formula.strip()


def caller_namespace(eval_env: int | Namespace | None, depth: int) -> Namespace:
    """The variables that a formula can see, for statsmodels' `eval_env`; `depth` counts our own frames."""
    if eval_env is None or isinstance(eval_env, int):
        if eval_env == -1:
            return {}
        frame = sys._getframe(depth + 1 + (eval_env or 0))
        return {**frame.f_globals, **frame.f_locals}
    return getattr(eval_env, "namespace", eval_env)


class RandomTerm(NamedTuple):
    """One grouping's share of a term such as ``(1 + x | a/b)``."""

    #: The formula of its columns.
    columns: str
    #: The code of each factor, whose levels are crossed to make the grouping.
    factors: tuple[str, ...]
    #: Whether it has two bars, so that its columns' effects are not correlated.
    is_split: bool
    #: The p of ``(1 | p | g)``. The terms of a grouping that share it are correlated.
    tag: str | None = None
    #: Whether it is ``ar1(time | g)``, whose last factor is the time.
    is_serial: bool = False


class RightSide(NamedTuple):
    """One side of a formula, sorted by who reads each term."""

    #: What the formula engine turns into columns.
    fixed: str
    #: The code inside each ``offset(...)``.
    offsets: list[str]
    #: The keyword of each curve, such as "s", and the code inside its brackets.
    smooths: list[tuple[str, str]]
    random: list[RandomTerm]


def _how_to_write(keyword: str) -> str:
    if keyword == "offset":
        return "as in 'y ~ x + offset(np.log(t))'. Put any sign or factor inside its brackets."
    return f"as in 'y ~ g + {keyword}(x)'. For a curve in each level of a factor, write {keyword}(x, by=g)."


def read_terms(side: str, namespace: Namespace) -> RightSide:
    """Sort the terms of one side of a formula, and refuse those that would be misread."""
    fixed, random, calls = [], [], []
    keywords = [name for name in ("offset", *BASES) if not callable(namespace.get(name))]
    for sign, term in _summands(side):
        if sign != "-" and (found := _random_terms(term)):
            random += found
            continue
        if _calls(term, "ar1") and not callable(namespace.get("ar1")):
            random.append(_serial_term(sign, term))
            continue
        _refuse_bars(term)
        _check_powers(term)
        _check_tensor(term, namespace)
        own = next((name for name in keywords if _calls(term, name)), None)
        if own is None:
            fixed.append(f"{sign} {term}")
        elif sign != "-" and (argument := _sole_argument(term, own)):
            calls.append((own, argument))
        else:
            raise ValueError(f"In {sign + term!r}, {own}() must be added as a term of its own, {_how_to_write(own)}")
    if random or calls:
        side = " ".join(fixed).strip().removeprefix("+").strip() or "1"
    offsets = [argument for keyword, argument in calls if keyword == "offset"]
    return RightSide(side, offsets, [call for call in calls if call[0] != "offset"], random)


def pair(side: str) -> tuple[str, str] | None:
    """The two parts of a response that is written ``a + b``, or as R's ``cbind(a, b)``; None for any other."""
    inside = re.fullmatch(r"cbind\s*\((.*)\)", side.strip(), re.DOTALL)
    parts = _divided(side, ("+",)) if inside is None else _divided(inside[1], (",",))
    return (parts[0].strip(), parts[1].strip()) if len(parts) == 2 else None


def arithmetic(side: str) -> str | None:
    """The first -, / or * outside any brackets. A formula reads those as operators on terms, and not on numbers."""
    marks = (match["operator"] for match, depth, _ in _tokens(side) if depth == 0)
    return next((mark for mark in marks if mark in ("-", "/", "*")), None)


def _divided(text: str, operators: Container[str]) -> list[str]:
    """The parts between the outermost of these operators."""
    marks = [match for match, depth, _ in _tokens(text) if depth == 0 and match["operator"] in operators]
    starts = [0, *(mark.end() for mark in marks)]
    ends = [*(mark.start() for mark in marks), len(text)]
    return [text[start:end].strip() for start, end in zip(starts, ends, strict=True)]


def term_count(formula: str) -> tuple[int, bool]:
    """How many terms a formula crosses its own into; and whether that is exact, as it is if none is written twice."""
    factors: list[str] = []

    def count(text: str) -> int:
        if len(parts := [term for sign, term in _summands(text) if sign != "-"]) != 1 or parts[0] != text:
            return sum(map(count, parts))
        if len(parts := _divided(text, ("/",))) > 1:
            return sum(map(count, parts))
        if len(parts := _divided(text, ("*",))) > 1:
            return math.prod(1 + count(part) for part in parts) - 1
        if len(parts := _divided(text, (":",))) > 1:
            return math.prod(map(count, parts))
        if len(parts := _divided(text, ("**", "^"))) > 1 and parts[1].isdecimal():
            base = count(parts[0])
            return sum(math.comb(base, order) for order in range(1, min(int(parts[1]), base) + 1))
        if _is_bracketed(text):
            return count(text[1:-1].strip())
        factors.append(text)
        return int(text not in ("", "0", "1"))

    return count(formula.strip()), len(set(factors)) == len(factors) and "-" not in formula


def in_short_sums(formula: str) -> str:
    """The same formula, with a long sum as a sum of bracketed ones. Patsy calls itself once for each + in a row."""
    summands = list(_summands(formula)) if formula.count("+") > _LONG_SUM else []
    if len(summands) <= _LONG_SUM:
        return formula
    parts = []
    for is_plain, run in groupby(summands, lambda one: one[0] != "-" and one[1] not in ("", "0", "1")):
        terms = list(run)
        if not is_plain:
            parts += [f"{sign} {term}" for sign, term in terms]
            continue
        for start in range(0, len(terms), _LONG_SUM):
            parts.append(f"{terms[start][0]} ({' + '.join(term for _, term in terms[start : start + _LONG_SUM])})")
    return " ".join(parts)


def _is_bracketed(term: str) -> bool:
    outermost = [token.match[0] for token in _tokens(term) if token.depth == 0]
    return outermost == ["(", ")"] and term.startswith("(") and term.endswith(")")


def _random_terms(term: str) -> list[RandomTerm]:
    """What a term in brackets with a bar stands for; empty for any other term."""
    inside = term[1:-1] if _is_bracketed(term) else ""
    columns, *groupings = _divided(inside, ("|", "||"))
    if not groupings:
        return []
    is_split = len(_divided(inside, ("||",))) > 1
    tag = groupings.pop(0) if len(groupings) == 2 and re.fullmatch(r"\w+", groupings[0]) and not is_split else None
    nested = [_divided(part, (":",)) for part in _divided(groupings[0], ("/",))]
    factors = [factor for part in nested for factor in part]
    if len(groupings) > 1 or not columns or not _are_plain(factors):
        raise ValueError(
            f"Cannot read the random effect {term!r}. Write its columns, one bar and a grouping, as in (1 + x | g). A "
            "grouping is g, a:b or a/b. For crossed groupings, add a term for each: (1 | a) + (1 | b). To correlate "
            "terms of two formulas, give both a tag between single bars, as in (1 | p | g)."
        )
    _refuse_bars(columns)
    _check_powers(columns)
    return [RandomTerm(columns, tuple(factors[:end]), is_split, tag) for end in accumulate(map(len, nested))]


def _are_plain(factors: list[str]) -> bool:
    """Whether they are distinct, and each is one variable or call."""
    is_plain = all(x and not x.startswith("(") and len(_divided(x, ("+", "-", "*", "**", "^"))) == 1 for x in factors)
    return is_plain and len(set(factors)) == len(factors)


def _serial_term(sign: str, term: str) -> RandomTerm:
    """``ar1(time | g)``, ``ar1(time | a:b)`` or ``ar1(time)``. glmmTMB's ``time + 0`` is the same."""
    time, *series = _divided(_sole_argument(term, "ar1") or "", ("|",))
    time = re.sub(r"^0\s*\+\s*|\s*(\+\s*0|-\s*1)$", "", time)
    factors = [*(_divided(series[0], (":",)) if series else ()), time]
    is_simple = all(len(_divided(x, ("/", ":", ",", "||"))) == 1 for x in factors)
    if sign == "-" or len(series) > 1 or not (is_simple and _are_plain(factors)):
        raise ValueError(
            f"Cannot read {term!r}. Add it as a term of its own: ar1(time | g) for a series in each level of g or of "
            "a:b, or ar1(time) for one series."
        )
    return RandomTerm("1", tuple(factors), is_split=False, is_serial=True)


def _summands(side: str) -> Iterator[tuple[str, str]]:
    """The parts between the outermost + and - signs, each with the sign before it."""
    sign, start = "", 0
    for match, depth, _ in _tokens(side):
        if depth == 0 and match["operator"] in ("+", "-"):
            yield sign, side[start : match.start()].strip()
            sign, start = match["operator"], match.end()
    yield sign, side[start:].strip()


def _calls(term: str, function: str) -> bool:
    return Mention(function, "function") in mentions(term, ())


def _sole_argument(term: str, function: str) -> str | None:
    """What stands in the brackets, if the whole term is one call of `function`."""
    outermost = [token.match[0] for token in _tokens(term) if token.depth == 0]
    if outermost != [function, "(", ")"] or not (term.startswith(function) and term.endswith(")")):
        return None
    return term[term.index("(") + 1 : -1].strip()


def _refuse_bars(term: str) -> None:
    for match, depth, in_code in _tokens(term):
        if in_code or match["operator"] not in ("|", "||"):
            continue
        if depth:
            raise ValueError(
                f"In {term!r}, a random effect must be added as a term of its own, as in 'y ~ x + (1 + x | g)'. For "
                "'a or b' of two booleans, write I(a | b)."
            )
        raise ValueError(
            f"In {term!r}, '|' does not divide a formula into parts. Give a shape or the zeros a regression of their "
            "own with submodels=, as in submodels={'zero': '~ z'}. A random effect goes in brackets, as in (1 | g). "
            "For 'a or b' of two booleans, write I(a | b)."
        )


def _check_powers(term: str) -> None:
    """Outside code, a power crosses a sum of terms with itself. Of one variable, it was meant as arithmetic."""
    for match, _, in_code in _tokens(term):
        base = term[: match.start()].rstrip()
        if in_code or match["operator"] not in ("^", "**") or _ends_with_several_terms(base):
            continue
        if match["operator"] == "^":
            raise ValueError(f"In {term!r}, '^' is not a power. Use ** inside I(), as in I(x ** 2).")
        warn(
            f"In {term!r}, '**' crosses a term with itself, which leaves it as it was, so no power was fitted. Put "
            "arithmetic inside I(), as in I(x ** 2).",
            SpecificationWarning,
        )


def _check_tensor(term: str, namespace: Namespace) -> None:
    """Patsy's te() multiplies the bases that it is given. Given bare variables, as in mgcv, it gives one column."""
    if "te" not in namespace and re.fullmatch(r"te\(\s*[\w.]+\s*(,\s*[\w.]+\s*)+\)", term):
        warn(
            f"{term!r} is patsy's te(), which gives only the product of these variables, and not mgcv's smooth "
            "surface. For that, write s(x, z); or give it bases, as in te(cr(x, df=4), cr(z, df=4)).",
            SpecificationWarning,
        )


def _ends_with_several_terms(text: str) -> bool:
    """Whether the text ends with a bracket of the formula's own that holds more than one term."""
    tokens = list(_tokens(text))
    if not text.endswith(")") or not tokens[-1].match["close"]:
        return False
    openings = [i for i, token in enumerate(tokens) if token.match["open"] and token.depth == tokens[-1].depth]
    inside = tokens[openings[-1] + 1 : -1] if openings else []
    names = [token for token in inside if not token.in_code and token.match.lastgroup in ("name", "quoted", "ticked")]
    return len(names) > 1
