"""Every model with every two features gives consistent numbers, or a refusal that `refusals.toml` lists.

To add a model, a feature, a question, a twin or an identity, add one entry to the file of that name. Then

    pytest tests/pairs -m study -k "gega and censoring"

runs some of the cases, whose ids are like `gega-censoring-offset`. The slow questions, which refit or draw, are put to
each pair of features in one of the models that take it, and to every case that should refuse them. With
PAIRS_ASK_ALL=1 in the environment they are put to every case.
"""

import collections
import os
import random
import re

import pytest
from pairs.cases import CASES
from pairs.identities import IDENTITIES
from pairs.inquiry import Inquiry, Problem, Unanswered, attempt, described
from pairs.lists import ERRORS, FAULTS, REFUSALS, WARNINGS, listed
from pairs.models import MODELS
from pairs.questions import QUESTIONS
from pairs.twins import TRANSPARENT_TWINS, TWINS, disagreements

import mixreg

FITTED = [case for case in CASES if not listed(ERRORS, case, "fit")]
REFUSED = [case for case in CASES if case not in FITTED]


def _one_model_for_each_pair():
    by_pair = collections.defaultdict(list)
    for case in FITTED:
        by_pair[tuple(case.names)].append(case)
    return {cases[turn % len(cases)] for turn, cases in enumerate(by_pair.values())}


ASKED_ALL = set(FITTED) if os.environ.get("PAIRS_ASK_ALL") else _one_model_for_each_pair()


class KnownFault(Exception):
    """All that is wrong with a case is in `faults.toml`."""


@pytest.fixture(autouse=True)
def _in_one_thread_and_with_no_figure_left():
    dask = pytest.importorskip("dask")
    pyplot = pytest.importorskip("matplotlib.pyplot")
    with dask.config.set(scheduler="synchronous"), pyplot.rc_context({"figure.max_open_warning": 0}):
        yield
    pyplot.close("all")


def _broken_identities(inquiry):
    for check in IDENTITIES:
        if check.applies(inquiry.case):
            outcome = attempt(lambda check=check: check(inquiry.fit, inquiry.case, inquiry))
            if outcome.error is not None and not isinstance(outcome.error, Unanswered):
                yield Problem(check.__name__, described(outcome.error))
            yield from (Problem(check.__name__, f"warns {caught.message}") for caught in outcome.warnings)


def _problems(case, asks_all):
    inquiry = Inquiry.on_new_data(case)
    if inquiry.fit is None:
        return inquiry.problems
    for question in QUESTIONS:
        if asks_all or not question.is_slow or listed(ERRORS + FAULTS, case, question.name):
            inquiry.ask(question)
    found = list(inquiry.problems)
    twins = [twin for twin in TRANSPARENT_TWINS if twin.applies(case)]
    if not twins:
        twins = [twin for twin in TWINS if twin.applies(case)]
        found += _broken_identities(inquiry)
    for twin in twins:
        found += disagreements(twin, inquiry)
    return found


def _check(case, asks_all):
    problems = _problems(case, asks_all)
    faults = [fault for fault in FAULTS if fault.covers(case) and case in FITTED]

    def shows(problem, fault):
        return problem.check in fault.questions and fault.says in problem.text

    wrong = [f"{x.check}: {x.text}" for x in problems if not any(shows(x, fault) for fault in faults)]
    wrong += [f"a known fault is gone: {fault.why}" for fault in faults if not any(shows(x, fault) for x in problems)]
    if wrong:
        pytest.fail("\n".join([str(case), *wrong]), pytrace=False)
    if faults:
        raise KnownFault


def _parameters(cases):
    for case in cases:
        reasons = [fault.why for fault in FAULTS if fault.covers(case) and case in FITTED]
        marks = [pytest.mark.xfail(strict=True, raises=KnownFault, reason=reason) for reason in reasons[:1]]
        yield pytest.param(case, id=str(case), marks=marks)


@pytest.mark.study
@pytest.mark.parametrize("case", list(_parameters(CASES)))
def test_a_pair_is_consistent_or_listed(case):
    _check(case, case in ASKED_ALL)


def _is_quick(case):
    slow = sum(map(case.has, ["grouped", "reml", "censoring", "truncation", "smooth", "dask"]))
    return slow <= (case.model.name in ("gamma", "normal", "poisson", "binomial"))


def _seeded_sample():
    """Each feature and each model at least once, and a few refusals. Dask makes a fit slow, and so comes once.

    So do integrals and tails, which come one at a time, and only with the plain kernels that have no series to sum.
    """
    rng = random.Random(0)
    pairs = [case for case in FITTED if len(case.features) == 2 and _is_quick(case)]
    rng.shuffle(pairs)
    waiting = {name for case in pairs for name in (case.model.name, *case.names)}
    chosen = []
    while waiting:
        usable = [case for case in pairs if "dask" in waiting or not case.has("dask")]
        chosen.append(max(usable, key=lambda case: len(waiting & {case.model.name, *case.names})))
        waiting -= {chosen[-1].model.name, *chosen[-1].names}
    return chosen + rng.sample(REFUSED, 30)


@pytest.mark.parametrize("case", list(_parameters(_seeded_sample())))
def test_a_sample_of_the_pairs(case):
    _check(case, asks_all=False)


def test_every_public_attribute_of_a_result_is_asked():
    fit = CASES[0].with_data(0).fit()
    public = {name for name in dir(fit) if not name.startswith("_")}
    assert public - {question.attribute for question in QUESTIONS} == set()


def test_every_public_model_is_among_the_models():
    public = {getattr(mixreg, name) for name in mixreg.__all__ if name.endswith("Model")}
    assert public == {model.cls for model in MODELS}


@pytest.mark.parametrize("entry", REFUSALS + WARNINGS + FAULTS, ids=lambda entry: re.sub(r"\W+", "_", entry.why)[:40])
def test_a_listed_entry_names_what_exists(entry):
    checks = {"fit", "slope", *(question.name for question in QUESTIONS), *(check.__name__ for check in IDENTITIES)}
    assert set(entry.questions) <= checks
    assert set(entry.models.split()) <= {name for model in MODELS for name in (model.name, *model.kinds.split())}
    assert any(map(entry.covers, CASES))
