"""The four studies, and their seeds."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from . import real_formulas, stress


class Study(NamedTuple):
    #: The cases of one seed.
    cases: Callable
    seeds: Sequence[int]


STUDIES = {
    "stress": Study(stress.cases, range(2000)),
    "formulas": Study(real_formulas.cases, range(300)),
    "structured-stress": Study(stress.structured_cases, range(136)),
    "structured-formulas": Study(real_formulas.structured_cases, range(136)),
}
