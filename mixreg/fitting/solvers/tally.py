"""A count of the steps that a fit takes, over all its runs, which can be shown as it grows."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import count
from typing import Literal

from ...progress_line import ProgressLine
from ..problems.problem import Problem

_steps: ContextVar[Counter[str] | None] = ContextVar("steps", default=None)
_watcher: ContextVar[Callable[[str], None] | None] = ContextVar("watcher", default=None)
_QUIET = 2.0  # seconds


def note_step(problem: Problem, kind: Literal["Newton", "EM"], llf: float) -> None:
    if (steps := _steps.get()) is not None:
        steps[kind] += 1
    if (watcher := _watcher.get()) is not None:
        watcher(f"this run's log-likelihood is {llf:.3f}, on {problem.rows.nobs:,.0f} rows")


@contextmanager
def shown_steps() -> Iterator[None]:
    """Show the steps that this thread takes within the block, once they have taken a while."""
    numbers = count(1)
    with ProgressLine(_QUIET) as line:
        token = _watcher.set(lambda height: line.show(f"step {next(numbers)}, {line.seconds:.0f} s: {height}"))
        try:
            yield
        finally:
            _watcher.reset(token)


@contextmanager
def counted_steps() -> Iterator[Counter[str]]:
    """The steps of each kind that this thread takes within the block."""
    steps: Counter[str] = Counter()
    token = _steps.set(steps)
    try:
        yield steps
    finally:
        _steps.reset(token)
