"""Fits a study's cases again, and gives the judge's verdict."""

import functools
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from . import judge, record
from .outcomes import outcome
from .studies import STUDIES

#: A fit that has run away is cut off, but only well beyond any that the record holds.
_MOST_PASSES = 5 * record.MOST_PASSES


@functools.cache
def _recorded(study):
    return record.fits(study)


def _seed_outcomes(study, seed):
    cases = [case for case in STUDIES[study].cases(seed) if _recorded(study)[case.name].ending != "cut off"]
    return [outcome(case, _MOST_PASSES) for case in cases]


def outcomes_of(study, seeds=None, workers=1):
    """The outcomes of some seeds, or of all."""
    job = functools.partial(_seed_outcomes, study)
    seeds = STUDIES[study].seeds if seeds is None else seeds
    if workers == 1:
        return [one for seed in seeds for one in job(seed)]
    with ProcessPoolExecutor(workers) as pool:
        return [one for found in pool.map(job, seeds) for one in found]


def verdict(study, outcomes, pass_margin=judge.PASS_MARGIN):
    """A line for each fault that is not accepted. It prints what else has changed."""
    recorded = _recorded(study)
    now, before = judge.total_passes(outcomes, recorded)
    print(f"{study}: {dict(Counter(one.ending for one in outcomes))}; {now:,.0f} passes, from {before:,.0f}")
    for new in outcomes:
        old = recorded[new.case]
        rise = judge.height(new) - judge.height(old)
        if (new.ending, new.detail) != (old.ending, old.detail) or abs(rise) > judge.TOLERANCE:
            print(f"  {new.case}: {old.ending} ({old.detail}) -> {new.ending} ({new.detail}), {rise:+.4f}")
    found = judge.faults(outcomes, recorded, pass_margin)
    left = judge.unexcused(found, judge.accepted(study), {one.case for one in outcomes})
    return [f"{study} {fault.case}: {fault.kind}: {fault.evidence}" for fault in left]
