"""A count of the steps that a fit takes, over all its runs."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal

_steps: ContextVar[Counter[str] | None] = ContextVar("steps", default=None)


def note_step(kind: Literal["Newton", "EM"]) -> None:
    if (steps := _steps.get()) is not None:
        steps[kind] += 1


@contextmanager
def counted_steps() -> Iterator[Counter[str]]:
    """The steps of each kind that this thread takes within the block."""
    steps: Counter[str] = Counter()
    token = _steps.set(steps)
    try:
        yield steps
    finally:
        _steps.reset(token)
