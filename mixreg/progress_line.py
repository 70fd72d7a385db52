"""One line of progress on stderr, for work that takes more than a moment."""

import sys
import time
from collections.abc import Iterable
from contextlib import AbstractContextManager
from typing import TypeVar

T = TypeVar("T")

_PAUSE = 0.25  # seconds between two reports


class ProgressLine(AbstractContextManager["ProgressLine"]):
    """It is silent for the first `delay` seconds. However the work ends, Ctrl-C included, it leaves a whole line."""

    def __init__(self, delay: float) -> None:
        self._began = time.monotonic()
        self._due, self._width = self._began + delay, 0

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def show(self, text: str, is_last: bool = False) -> None:
        if time.monotonic() >= self._due or (is_last and self._width):
            print(f"\r{text:{self._width}}", end="", file=sys.stderr, flush=True)
            self._due, self._width = time.monotonic() + _PAUSE, len(text)

    def __exit__(self, *_: object) -> None:
        if self._width:
            print(file=sys.stderr, flush=True)


def _delay(progress: bool | None) -> float:
    """By default only a long run that someone watches shows its progress."""
    if progress is not None:
        return 0.0 if progress else float("inf")
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return 1.0 if watched else float("inf")


def counted(outcomes: Iterable[T], total: int, label: str, progress: bool | None) -> list[T]:
    """Gather so many outcomes, and show how many are done."""
    done: list[T] = []
    with ProgressLine(_delay(progress)) as line:
        for outcome in outcomes:
            done.append(outcome)
            left = line.seconds * (total - len(done)) / len(done)
            line.show(f"{label}: {len(done)}/{total}, {left:.0f} s left", is_last=len(done) == total)
    return done
