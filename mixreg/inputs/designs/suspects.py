"""Factors that were probably not meant: dates and numbers read as text, and levels that differ only by a slip."""

import datetime
import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ...exceptions import handful, warn
from ..formulas.expressions import Expression
from ..formulas.recipes import Recipe
from .groupings import Grouping
from .predictors import Columns

_MANY = 8  # distinct numbers; fewer may well be labels, such as doses
_MANY_CODES = 20  # distinct whole numbers with nothing else among them; fewer may well be codes
_MOSTLY = 0.8  # of the levels

_TIMES = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64, pd.Period)
_DATE = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(\d\d){1,2}|\d\d?[- ][A-Za-z]{3,9}[- ](\d\d){1,2}"
    r"|[A-Za-z]{3,9}\.? \d\d?,? \d{4})([ T]\d\d?:\d\d.*)?"
)
_CURRENCY = r"([$€£¥₹]|R\$|USD|EUR|GBP|CHF)"
_UNIT = r"(%|[km]?g|[kcm]?m|ml|lbs?|mi|k|K|h|min|s|yrs?|years?|days?)"
_NUMBER = re.compile(
    rf"[-+−(<>]? ?{_CURRENCY}? ?[-−]?(\d+([.,' ]\d+)*\.?|[.,]\d+)([eE][-+]?\d+)? ?({_CURRENCY}|{_UNIT})?[-)*]?"
)
_NO_VALUE = re.compile(r"[-?.*_—–]*|n\.?/?[ad]\.?|nan|null|missing|#.*", re.IGNORECASE)
_GENOTYPE = re.compile(r"(([a-z])\2)+")


def warn_of_suspect_factors(recipes: Iterable[Recipe]) -> None:
    """One warning for each factor that looks like a mistake, however many formulas hold it."""
    messages: dict[str, None] = {}
    for recipe in recipes:
        for code, levels in recipe.levels.items():
            expression = recipe.expressions[code]
            what = f"Column {expression.column!r}" if expression.column else f"The term {code!r}"
            message = None
            if not _is_meant_as_factor(expression, recipe) and len(levels) > 2:
                name = code if code.isidentifier() or not expression.column else f"Q({expression.column!r})"
                message = _dates_message(what, name, levels) or _numbers_message(what, name, levels)
            if message is None and not re.search(r"\blevels\s*=", code):
                message = _slips_message(what, levels)
            if message is not None:
                messages[message] = None
    for message in messages:
        warn(message, SpecificationWarning)


def _is_meant_as_factor(expression: Expression, recipe: Recipe) -> bool:
    if expression.is_declared_factor or re.search(r"categor|\bstr\b|strftime|\bcut\(", expression.code, re.IGNORECASE):
        return True
    return any(isinstance(recipe.dtypes[name], pd.CategoricalDtype) for name in expression.columns)


def _tidy(level: Hashable) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(level)).split())


def _dates_message(what: str, name: str, levels: Sequence[Hashable]) -> str | None:
    dates = [level for level in levels if isinstance(level, _TIMES) or _DATE.fullmatch(_tidy(level))]
    if len(dates) < _MOSTLY * len(levels):
        return None
    if isinstance(dates[0], datetime.timedelta | np.timedelta64):
        kind, trend = "durations", f"I({name} / np.timedelta64(1, 'D'))"
    elif isinstance(dates[0], pd.Period):
        kind, trend = "dates", f"I(pd.PeriodIndex({name}).asi8)"
    else:
        stamps = name if isinstance(dates[0], pd.Timestamp) else f"pd.to_datetime({name})"
        kind, trend = "dates", f"I(({stamps} - pd.Timestamp('2000-01-01')).dt.days)"
    return (
        f"{what} holds {kind}, and was fitted as a factor with {len(levels):,} levels. For a trend, write {trend}. If "
        f"one level for each value is meant, write C({name})."
    )


def _numbers_message(what: str, name: str, levels: Sequence[Hashable]) -> str | None:
    texts = [_tidy(level) for level in levels]
    numbers = [text for text in texts if _NUMBER.fullmatch(text)]
    strays = [text for text in texts if not _NUMBER.fullmatch(text)]
    readable = pd.to_numeric(pd.Series(numbers, dtype=object), errors="coerce").notna()
    dressed = [text for text, plain in zip(numbers, readable, strict=True) if not plain]
    if not _were_numbers(numbers, strays, dressed):
        return None
    if dressed:
        cause = f"values such as {handful(dressed[:3])}"
        cure = "Remove the signs and separators, or pass decimal= or thousands= to read_csv."
    elif strays:
        cause = f"the value{'s' if len(strays) > 1 else ''} {handful(strays)} among them"
        cure = "Pass na_values= to read_csv, or convert it with pd.to_numeric(..., errors='coerce')."
    else:
        cause = f"values such as {handful(numbers[:3])}"
        cure = "Convert it with pd.to_numeric."
    return (
        f"{what} looks like numbers stored as text, with {cause}, so it was fitted as a factor with {len(levels):,} "
        f"levels. {cure} If a factor is meant, write C({name}) or give it a categorical type."
    )


def _were_numbers(numbers: list[str], strays: list[str], dressed: list[str]) -> bool:
    """Whether levels are measurements that failed to parse, and not labels such as "1", "2", "3+" or postcodes."""
    only_gaps = all(_NO_VALUE.fullmatch(text) for text in strays)
    if len(numbers) < _MANY:
        amounts = any(re.search(rf"\d,\d|{_CURRENCY}", text) for text in dressed)
        return only_gaps and len(numbers) > 1 and (bool(strays) or amounts)
    if not only_gaps and len(numbers) < _MOSTLY * (len(numbers) + len(strays)):
        return False
    if not all(text.isdecimal() for text in numbers):
        return True
    padded = any(len(text) > 1 and text.startswith("0") for text in numbers)
    fixed_width = len({len(text) for text in numbers}) == 1 and len(numbers[0]) > 3
    if padded or (fixed_width and not strays):
        return False
    return len(numbers) > _MANY_CODES or (only_gaps and bool(strays))


def _bare_spelling(level: str) -> str:
    """Without what a typist varies. Signs that carry meaning stay, as in A+, A*, C# and 1.5."""
    text = _tidy(level).casefold()
    bare = re.sub(r"(?<=[^\W\d])\.(?!\d)|[.,;:]+$|^[,;:]+", "", text)
    return re.sub(r"(?<=[^\W\d_]{2})[-_](?=[^\W\d_]{2})", " ", bare).strip() or text


def _slips_message(what: str, levels: Sequence[Hashable]) -> str | None:
    spellings: dict[str, list[str]] = {}
    for level in levels:
        if isinstance(level, str):
            spellings.setdefault(_bare_spelling(level), []).append(level)
    blanks = spellings.pop("", [])
    twins = [group for key, group in spellings.items() if len(group) > 1 and not _are_genotypes(key, group)]
    faults, cures = [], []
    if twins:
        faults.append(f"levels that differ only in punctuation, case or spaces: {handful(twins)}")
        cures.append("merge them, as with .str.strip(' .,').str.lower() or .replace()")
    if blanks:
        faults.append(f"a blank level, {handful(blanks)}")
        cures.append("make blanks missing with .replace(r'^\\s*$', None, regex=True)")
    if not faults:
        return None
    return (
        f"{what} has {', and '.join(faults)}. Each was fitted as a level of its own. If that is a slip, "
        f"{' and '.join(cures)}. If it is meant, list the levels with C(..., levels=[...])."
    )


def _are_genotypes(key: str, spellings: list[str]) -> bool:
    """Whether these are such as AA, Aa and aa, in which case is the whole point."""
    has_mixed_case = any(not text.isupper() and not text.islower() for text in spellings)
    return bool(_GENOTYPE.fullmatch(key)) and has_mixed_case and all(text == text.strip() for text in spellings)


def warn_of_shared_levels(predictors: Sequence[Columns], groupings: Sequence[Grouping]) -> None:
    """Each curve of ``s(x, by=g)`` has mean 0, so without a term in g its levels are forced to share one mean."""
    for j, columns in enumerate(predictors):
        present = set() if columns.recipe is None else set(columns.recipe.columns)
        present.update(name for grouping in groupings if grouping.names_in(j) for name in grouping.label_columns)
        for smooth in columns.smooths:
            if smooth.by is not None and not present & set(smooth.by.recipe.columns):
                warn(
                    f"Each curve of {smooth.label} has a mean of 0, so all the levels of {smooth.by.name!r} get the "
                    f"same mean. Add {smooth.by.name} to the formula to let them differ.",
                    SpecificationWarning,
                )
