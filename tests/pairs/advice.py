"""Following the advice in a message: each call that it recommends must be one that the case can make."""

import ast
import re
from dataclasses import replace

from pairs.features import Feature
from pairs.lists import ERRORS, listed
from pairs.questions import QUESTIONS

_ADVICE = re.compile(r"\b(?:Use|Look at|Refit with|Fit with|Try|Pass) (.*?)(?:\.\s|\.$)")
_FIT_KEYWORD = re.compile(r"(balance|cov_type|nodes)=('\w+'|\"\w+\"|\d+)")
_CALL = re.compile(r"\w+_\w+|\w+(?=\()")


def _with_keyword(case, name, value):
    kept = [feature for feature in case.features if name not in feature.fit_keywords]
    return replace(case, features=(*kept, Feature("advice", fit_keywords={name: value})))


def refits(case, message):
    """The case with each keyword of `fit` that a piece of advice begins with."""
    found = (_FIT_KEYWORD.match(advice) for advice in _ADVICE.findall(message))
    return [_with_keyword(case, match[1], ast.literal_eval(match[2])) for match in found if match]


def refused_questions(case, message):
    """The questions that the message recommends, though the case refuses them whatever rows are at hand."""
    names = {name for advice in _ADVICE.findall(message) for name in _CALL.findall(advice)}
    with_rows = case.without("dask", "no_rows")
    return [one.name for one in QUESTIONS if one.name in names and listed(ERRORS, with_rows, one.name)]
