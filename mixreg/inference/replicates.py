"""Monte Carlo runs that are reproducible on any number of cores, and show their progress."""

from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import TypedDict, TypeVar

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..exceptions import held_warnings, warn, whole_number
from ..progress_line import counted
from ..special.types import Seed

T = TypeVar("T")
Task = Callable[[np.random.Generator], T]

_BATCHES = 20  # for each worker: enough to share the work evenly, though each one carries a copy of the task


class Run(TypedDict, total=False):
    """How to run replicates. `lr_test` describes the keywords."""

    rng: Seed
    workers: int
    progress: bool | None


def _attempt(task: Task[T], seed: np.random.SeedSequence) -> T | ValueError:
    """One replicate, or the reason why it failed. A fit that does not converge is a failure."""
    with held_warnings() as held:
        try:
            outcome = task(np.random.default_rng(seed))
        except (ValueError, ConvergenceWarning) as error:
            return ValueError(str(error))
    stalled = [warning for warning in held if isinstance(warning, ConvergenceWarning)]
    return ValueError(str(stalled[0])) if stalled else outcome


def _attempt_all(task: Task[T], seeds: Sequence[np.random.SeedSequence]) -> list[T | ValueError]:
    return [_attempt(task, seed) for seed in seeds]


def _outcomes(task: Task[T], seeds: Sequence[np.random.SeedSequence], workers: int) -> Iterable[T | ValueError]:
    """The replicates in the order of their seeds. joblib starts fresh processes, and can send them a lambda."""
    if workers == 1:
        return (_attempt(task, seed) for seed in seeds)
    import joblib

    size = max(1, len(seeds) // (_BATCHES * joblib.effective_n_jobs(workers)))
    # The backend "multiprocessing", if the caller has chosen it, neither streams its results nor sends a lambda.
    can_stream = joblib.parallel.get_active_backend()[0].supports_return_generator
    task = task if can_stream else joblib.wrap_non_picklable_objects(task)
    jobs = (joblib.delayed(_attempt_all)(task, seeds[start : start + size]) for start in range(0, len(seeds), size))
    return chain.from_iterable(joblib.Parallel(workers, return_as="generator" if can_stream else "list")(jobs))


def replicate(
    task: Task[T], count: int, label: str, rng: Seed = None, workers: int = 1, progress: bool | None = None
) -> list[T]:
    """`task` on `count` independent random streams, less the replicates that fail, which are warned of."""
    count = whole_number(count, "The number of replicates", 2)
    if workers != -1:
        workers = whole_number(workers, "workers (or -1 for all cores)")
    seeds = np.random.SeedSequence(np.random.default_rng(rng).integers(2**63, size=2)).spawn(count)
    results = counted(_outcomes(task, seeds, workers), count, label, progress)
    failures = [one for one in results if isinstance(one, ValueError)]
    if failures:
        message = f"{len(failures)} of {count} replicates failed and were left out. The first said: {failures[0]}"
        if len(failures) > count // 2:
            raise ValueError(message)
        warn(message, ConvergenceWarning)
    return [one for one in results if not isinstance(one, ValueError)]
