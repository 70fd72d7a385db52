"""What a benchmark is."""

from collections.abc import Callable
from typing import Any, NamedTuple

#: Our job, the peer's, and a check that raises if their answers disagree.
Jobs = tuple[Callable[[], Any], Callable[[], Any], Callable[[Any, Any], None]]


class Case(NamedTuple):
    name: str
    peer: str
    #: The largest ratio of our time to the peer's that meets the goal; None for a case that is only measured.
    target: float | None
    prepare: Callable[[], Jobs]
    #: Calls to time together, for quick jobs.
    calls: int = 1


class Timed(NamedTuple):
    """What a job returns if it keeps its own measure, in place of the time that it took to call."""

    measure: float
    answer: Any
