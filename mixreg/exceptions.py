"""Warnings, errors, and the checks of simple arguments that raise them."""

import difflib
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real

from statsmodels.tools.sm_exceptions import MissingDataError, ModelWarning

_PACKAGE = os.path.dirname(__file__) + os.sep
_KINDS_OF_WEIGHT = (
    "A model takes three kinds of weight, which give different fits. freq_weights: the row stands for that many "
    "identical rows. var_weights, for amounts and NEFModel: the response is an average of that many values, as "
    "in a GLM. sampling_weights: inverse probabilities of selection, as from a survey. For counts over unequal times, "
    "use exposure; for successes out of a number of trials, BinomialModel with trials."
)
_held: ContextVar[list[Warning] | None] = ContextVar("held", default=None)


class LimitWarning(ModelWarning):
    """The maximum of the likelihood lies at a limit of the family, and the fit is the limiting model's."""


class MeanWarning(ModelWarning):
    """The mean that was asked for does not match the data: its total is off, or it is not finite."""


class MissingValuesError(MissingDataError, ValueError):
    """There are missing values, and `missing` does not say to drop them."""


class SpikeError(ValueError):
    """The likelihood has no proper maximum, only infinite spikes."""


def warn(message: str, category: type[Warning]) -> None:
    """Raise a warning that points at the caller's own line, however deep in the package it arises."""
    held = _held.get()
    if held is not None:
        held.append(category(message))
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and _is_library_code(frame.f_code.co_filename):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def _is_library_code(path: str) -> bool:
    return path.startswith(_PACKAGE) or f"{os.sep}statsmodels{os.sep}" in path or path.endswith("functools.py")


@contextmanager
def held_warnings() -> Iterator[list[Warning]]:
    """Collect what this thread would `warn` of, in place of raising it.

    `warnings.catch_warnings` would swap the filters of the whole process, which is unsafe beside other threads.
    """
    held: list[Warning] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def handful(items: Sequence[object], most: int = 5, show: Callable[[object], str] = repr) -> str:
    """The first few items as text, and a count of the rest."""
    shown = ", ".join(show(item) for item in items[:most])
    rest = len(items) - most
    return f"{shown} and {rest:,} more" if rest > 0 else shown


def whole_number(value: object, name: str, least: int = 1) -> int:
    """`value`, if it is a whole number of at least `least`."""
    if not isinstance(value, Real) or not float(value).is_integer() or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(float(value))


def probability(value: object, name: str) -> float:
    """`value`, if it lies strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
    return float(value)


def check_keywords(caller: str, given: Iterable[str], known: Sequence[str]) -> None:
    """Raise for the first keyword that is not `known`, suggesting what may have been meant."""
    for name in given:
        if name in known:
            continue
        close = difflib.get_close_matches(name, known, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"It takes {', '.join(known)}."
        if name == "mixing" and "submodels" in known:
            hint = "Its family has no choice of mixing law."
        if "weight" in name and ("freq_weights" in known or caller == "fit"):
            hint = _KINDS_OF_WEIGHT
        raise TypeError(f"{caller} got an unexpected keyword argument {name!r}. {hint}")
