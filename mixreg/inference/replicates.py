"""Monte Carlo runs that are reproducible on any number of cores, and show their progress."""

import multiprocessing
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from typing import Any, TypeVar

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ModelWarning

from ..exceptions import whole_number

T = TypeVar("T")
_installed: list[Callable[[np.random.Generator], Any]] = []  # in a worker process, its task


def _attempt(task: Callable[[np.random.Generator], T], seed: Any) -> T | ValueError:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        warnings.simplefilter("error", ConvergenceWarning)
        try:
            return task(np.random.default_rng(seed))
        except (ValueError, ConvergenceWarning) as error:
            return ValueError(str(error))


def _install(task: Callable[[np.random.Generator], Any]) -> None:
    _installed.append(task)


def _attempt_installed(seed: Any) -> Any:
    return _attempt(_installed[-1], seed)


def _counted(outcomes: Iterable[T], total: int, label: str, progress: bool | None) -> Iterator[T]:
    """Pass the outcomes on, rewriting one line of progress. By default only a long, watched run shows it."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    began = time.monotonic()
    due, shown = began + (0 if progress else 1 if progress is None and watched else np.inf), False
    for done, outcome in enumerate(outcomes, start=1):
        now = time.monotonic()
        if now >= due or (shown and done == total):
            left = (now - began) * (total - done) / done
            print(
                f"\r{label}: {done}/{total}, {left:.0f} s left  ",
                end="\n" * (done == total),
                file=sys.stderr,
                flush=True,
            )
            due, shown = now + 0.25, True
        yield outcome


def replicate(
    task: Callable[[np.random.Generator], T],
    count: int,
    label: str,
    rng: Any = None,
    workers: int = 1,
    progress: bool | None = None,
) -> list[T]:
    """`task` on `count` independent random streams, less the replicates that fail, which are warned of."""
    count = whole_number(count, "The number of replicates", 2)
    workers = (os.cpu_count() or 1) if workers == -1 else whole_number(workers, "workers (or -1 for all cores)")
    seeds = np.random.SeedSequence(np.random.default_rng(rng).integers(2**63, size=2)).spawn(count)
    with ExitStack() as stack:
        outcomes: Iterable[Any] = (_attempt(task, seed) for seed in seeds)
        if workers > 1:
            # Forking hands over any task, even a lambda; elsewhere the task has to be picklable.
            context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
            pool = ProcessPoolExecutor(workers, context, _install, (task,))
            stack.callback(pool.shutdown, cancel_futures=True)
            outcomes = pool.map(_attempt_installed, seeds, chunksize=max(1, count // (50 * workers)))
        results = list(_counted(outcomes, count, label, progress))
    failures = [one for one in results if isinstance(one, ValueError)]
    if failures:
        message = f"{len(failures)} of {count} replicates failed and were left out. The first said: {failures[0]}"
        if len(failures) > count // 2:
            raise ValueError(message)
        warnings.warn(message, ConvergenceWarning, stacklevel=4)
    return [one for one in results if not isinstance(one, ValueError)]
