"""Time mixreg beside its peers: python benchmarks/run.py [WORD ...] runs the cases whose names hold every word.

Each time is the best of a few runs, taken in turn with the peer's, of building the model, fitting it and
computing standard errors. The exit status is 1 if a ratio misses its target.
"""

import sys
import time
import warnings
from collections.abc import Callable

import after_fit
import awkward
import factors
import footprint
import laws
import penalised
import pricing
import r_peers
import regression
import responses
import structured
import sweeps
from case import Case, Timed

import mixreg


def seconds(job: Callable[[], object], calls: int) -> tuple[float, object]:
    start = time.perf_counter()
    for _ in range(calls):
        answer = job()
    return answer if isinstance(answer, Timed) else ((time.perf_counter() - start) / calls, answer)


def measure(case: Case) -> bool:
    try:
        ours, theirs, check = case.prepare()
        if "glum" in case.peer:
            import glum  # noqa: F401
    except ModuleNotFoundError as error:
        print(f"| {case.name} | {case.peer} | skipped: {error} | | | |", flush=True)
        return True
    our_times, their_times = [], []
    while len(our_times) < 5:
        elapsed, our_answer = seconds(ours, case.calls)
        our_times.append(elapsed)
        if sum(their_times) * case.calls < 10:
            elapsed, their_answer = seconds(theirs, case.calls)
            their_times.append(elapsed)
        if sum(our_times) * case.calls > 15:
            break
    check(our_answer, their_answer)
    ratio = min(our_times) / min(their_times)
    met = case.target is None or ratio <= case.target
    verdict = "" if case.target is None else f"{case.target:g}" + ("" if met else " (missed)")
    print(
        f"| {case.name} | {case.peer} | {min(our_times):.3g} | {min(their_times):.3g} | {ratio:.2g} | {verdict} |",
        flush=True,
    )
    return met


def main(words: list[str]) -> int:
    warnings.simplefilter("ignore", mixreg.LimitWarning)
    print("| case | peer | mixreg's | peer's | ratio | at most |\n|---|---|---|---|---|---|")
    chosen = [
        case
        for module in (
            regression,
            responses,
            factors,
            structured,
            penalised,
            pricing,
            sweeps,
            after_fit,
            awkward,
            r_peers,
            footprint,
            laws,
        )
        for case in module.CASES
        if all(word in f"{case.name} {case.peer}" for word in words)
    ]
    outcomes = [measure(case) for case in chosen]
    return int(not outcomes or not all(outcomes))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
