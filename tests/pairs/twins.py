"""Twins: other ways to put the same problem, whose fits must give the same answers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pairs.accuracy import MAGNIFIED_ROUNDING, ONE_FIT, ROUNDING, TWO_FITS, assert_close
from pairs.cases import MEASURED
from pairs.inquiry import Inquiry, Problem
from pairs.questions import QUESTIONS, numbers

_RESPONSE_UNIT, _COVARIATE_UNIT, _MOVED = 250.0, 1e-3, 0.3
_MAGNIFYING = "get_influence", "get_margeff", "plot_profile", "lr_test"
_REFITTING = "score_test", "conf_int: bootstrap"


@dataclass(frozen=True)
class Twin:
    name: str
    applies: Callable
    #: The twin's case, from the first.
    make: Callable
    #: Questions that vary with any of these are not compared. "rows": their order and number. "units": those of the
    #: response and the covariates. "coefficients": what the slope of `x` means.
    changes: str = ""
    #: The factor by which the twin's responses are larger.
    unit: Callable = lambda case: 1.0
    #: The slope of `x` in the first fit, from the twin's.
    slope: Callable = lambda case, slope: slope
    tolerance: float = TWO_FITS
    #: Whether the slow questions are compared too.
    is_thorough: bool = False


def _shuffled(case):
    """HAC errors depend on which rows are neighbours, so for them the order is only reversed."""
    return case.edited(lambda rows: rows[::-1] if case.has("hac") else rows.sample(frac=1, random_state=0), new=False)


def _repeated(case):
    return case.without("freq_weights").edited(lambda rows: rows.loc[rows.index.repeat(rows.copies)], new=False)


def _unit(case):
    return _RESPONSE_UNIT if case.model.has_unit else 1.0


def _link_unit(case):
    """The factor by which the response's unit stretches the linear predictor: 1 for a log link."""
    ends = np.array([0.25, 0.5])
    return np.ptp(case.link(_unit(case) * ends)) / np.ptp(case.link(ends))


def _in_other_units(case):
    factors = dict.fromkeys(MEASURED, _unit(case)) | dict.fromkeys("xzvw", _COVARIATE_UNIT)
    factors |= {"known": _link_unit(case), "stands_for": 40.0}
    return case.edited(
        lambda rows: rows.assign(**{name: rows[name] * factors[name] for name in rows if name in factors})
    )


def _with_slope_in_offset(case):
    if case.has("offset"):
        return case.edited(lambda rows: rows.assign(known=rows.known + _MOVED * rows.x))
    return case.edited(lambda rows: rows.assign(years=rows.years * np.exp(_MOVED * rows.x)))


#: A case on Dask or from a file needs only this twin, since the twin is a case itself.
TRANSPARENT_TWINS = [
    Twin("in memory", lambda case: case.has("dask"), lambda case: case.without("dask"), is_thorough=True),
    Twin(
        "never saved",
        lambda case: case.has("saved", "no_rows"),
        lambda case: case.without("saved", "no_rows"),
        tolerance=ROUNDING,
        is_thorough=True,
    ),
]
TWINS = [
    Twin("shuffled", lambda case: True, _shuffled, "rows"),
    Twin("repeated rows", lambda case: case.has("freq_weights"), _repeated, "rows", is_thorough=True),
    Twin(
        "other units",
        lambda case: True,
        _in_other_units,
        "units",
        unit=_unit,
        slope=lambda case, slope: slope * _COVARIATE_UNIT / _link_unit(case),
    ),
    Twin(
        "slope in the offset",
        lambda case: case.has("offset", "exposure"),
        _with_slope_in_offset,
        "coefficients",
        slope=lambda case, slope: slope + _MOVED,
    ),
]


def _comparable(twin, first):
    for question in QUESTIONS:
        is_kept = set(twin.changes.split()).isdisjoint(question.varies_with.split())
        if is_kept and question.name in first.answers and (twin.is_thorough or not question.is_slow):
            yield question


def _differences(twin, first, second):
    """The name of each comparison, the twin's numbers as the first fit would give them, and the first fit's."""
    yield "slope", twin.slope(first.case, second.fit.params["x"]), first.fit.params["x"]
    for question in _comparable(twin, first):
        second.ask(question)
        if question.name in second.answers:
            found, expected = second[question.name], first[question.name]
            if question.per_row:
                found = found[~found.index.duplicated()].loc[expected.index]
            yield question.name, numbers(found) / twin.unit(first.case) ** question.power, expected


def disagreements(twin, first):
    """The problems that come of fitting the twin, and of asking it what the first fit has answered."""
    second = Inquiry(twin.make(first.case))
    if second.fit is None:
        yield Problem("fit", f"{twin.name}: has no fit")
    else:
        for name, found, expected in _differences(twin, first, second):
            least = ONE_FIT if name in _REFITTING else MAGNIFIED_ROUNDING * name.startswith(_MAGNIFYING)
            try:
                assert_close(found, expected, max(twin.tolerance, least))
            except AssertionError as error:
                yield Problem(name, f"{twin.name}: {error}")
    # The check of a tail draws residuals row by row, so each twin is another test at the level 0.001.
    others = [(check, text) for check, text in second.problems if "the fit's own rows contradict" not in text]
    yield from (Problem(check, f"{twin.name}: {text}") for check, text in others)
