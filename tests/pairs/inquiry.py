"""Fitting a case and questioning it, with every error, warning and NaN held against the lists."""

import traceback
import warnings
from typing import NamedTuple

import numpy as np
from pairs import advice
from pairs.lists import ERRORS, NANS, WARNINGS, listed
from pairs.questions import QUESTIONS, numbers

import mixreg
from mixreg.results.fitted import fit_of

_SEEDS = 4
#: A null that is far from the data can have either fault under Laplace's approximation, and the data decide where.
_AT_A_FAR_NULL = "is not concave at the fit under the null", "Laplace's approximation has no smooth maximum there"
_NAMES = {question.name for question in QUESTIONS}


class Problem(NamedTuple):
    #: "fit", or the name of a question, a twin or an identity.
    check: str
    text: str


class Unanswered(Exception):
    """The question was refused, failed, or was not put to this case."""


class Outcome(NamedTuple):
    value: object
    error: Exception | None
    warnings: list


def attempt(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return Outcome(action(), None, caught)
        except Exception as error:
            return Outcome(None, error, caught)


def described(error):
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({place.filename}:{place.lineno})"


def _unlisted_errors(case, name, error):
    expected = [entry.says for entry in listed(ERRORS, case, name)]
    if error is None:
        yield from (f"is listed as refused ({says!r}), but answers" for says in expected)
    elif not isinstance(error, ValueError | TypeError) or not any(says in str(error) for says in expected):
        yield f"raises {described(error)}"


def _unlisted_warnings(case, name, outcome):
    expected = [entry.says for entry in listed(WARNINGS, case, name)]
    given = {f"{caught.category.__name__}: {caught.message}" for caught in outcome.warnings}
    yield from (f"warns {text}" for text in given if not any(says in text for says in expected))
    if outcome.error is None:
        yield from (
            f"is listed as warning ({says!r}), but does not" for says in expected if says not in " ".join(given)
        )


def _unlisted_nans(case, name, value):
    found = numbers(value)
    if listed(NANS, case, name):
        if not np.isnan(found).any():
            yield "is listed as NaN, but answers"
    elif not np.isfinite(found).all():
        yield f"is not finite: {value}"


def _bad_advice(case, outcome):
    messages = {str(caught.message) for caught in outcome.warnings} | {str(outcome.error or "")}
    for message in messages:
        yield from (f"recommends {name}, which is refused" for name in advice.refused_questions(case, message))
        for refit in advice.refits(case, message):
            if (error := attempt(refit.fit).error) is not None:
                yield f"says {message!r}, and that raises {described(error)}"


def _has_left_laplace(outcome):
    """Whether quadrature has taken over, so that the model's own `score` is not the fit's; or would, if it could."""
    if outcome.value is None:
        return "REML rests on Laplace's approximation" in str(outcome.error)
    has_failed = any("Laplace's approximation has no smooth max" in str(caught.message) for caught in outcome.warnings)
    return has_failed or fit_of(outcome.value).problem.effects.nodes == "enough"


def _fails_at_a_far_null(fit, outcome):
    said = " ".join([str(outcome.error), *(str(caught.message) for caught in outcome.warnings)])
    return fit_of(fit).problem.effects.is_laplace and any(words in said for words in _AT_A_FAR_NULL)


def _draws(case):
    """An amount's own zeros and noise would hide a series, or the extra zeros of groups, so those cases get less.

    Their first two draws are passed over: there a mixed Tweedie's own zeros explain the extra ones just as well.
    """
    precision, first = 1, 0
    if case.is_amount and (case.has("series") or (case.has("zeros") and case.has("grouped"))):
        precision, first = (3 if case.has("random_shape") else 9), 2  # a random shape needs some noise to show in
    return (case.with_data(seed, precision) for seed in range(first, first + _SEEDS))


class Inquiry:
    """A case's fit, or None; its answers so far; and the problems that were met."""

    def __init__(self, case, outcome=None):
        self.case = case
        self.problems = []
        self.answers = {}
        outcome = outcome or attempt(case.fit)
        self._judge("fit", outcome)
        self.fit = outcome.value

    @classmethod
    def on_new_data(cls, case):
        """Data whose maximum is at a limit of the family are drawn again, since a limit has NaNs of its own."""
        for drawn in _draws(case):
            outcome = attempt(drawn.fit)
            is_at_limit = any(caught.category is mixreg.LimitWarning for caught in outcome.warnings)
            if not is_at_limit and not _has_left_laplace(outcome):
                break
        return cls(drawn, outcome)

    def _judge(self, name, outcome):
        """Note the outcome's problems, and return whether it is a sound answer."""
        texts = [*_unlisted_errors(self.case, name, outcome.error), *_unlisted_warnings(self.case, name, outcome)]
        texts += _bad_advice(self.case, outcome)
        if outcome.error is None and name != "fit":
            texts += _unlisted_nans(self.case, name, outcome.value)
        self.problems += [Problem(name, text) for text in texts]
        return outcome.error is None and not texts

    def ask(self, question):
        if question.applies(self.fit):
            outcome = attempt(lambda: question.answer(self.fit, self.case))
            if not _fails_at_a_far_null(self.fit, outcome) and self._judge(question.name, outcome):
                self.answers[question.name] = outcome.value

    def __getitem__(self, name):
        assert name in _NAMES, name
        if name not in self.answers:
            raise Unanswered(name)
        return self.answers[name]
