"""Holds new outcomes against the record. A case may end better than it did, or at another limit, but not worse.

The log-likelihood of a smooth rises and falls with the weight that is chosen for its penalty. So fits with smooths are
compared by llf - edf, which is -AIC/2 but for a constant. That hardly moves with a small change of weight, and it falls
with a worse mode or a much worse weight.
"""

import tomllib
from pathlib import Path
from typing import NamedTuple

import numpy as np

#: How far a log-likelihood may lie below another, or from the oracle's at the same estimates.
TOLERANCE = 1e-3
#: How far llf - edf may fall.
SMOOTH_TOLERANCE = 0.05
#: The share by which a study's total of passes over the rows may rise.
PASS_MARGIN = 0.02

ACCEPTED = Path(__file__).with_name("accepted.toml")
_FITTED = ("converged", "stopped")


class Fault(NamedTuple):
    #: The case's name, or "all" for the study as a whole.
    case: str
    kind: str
    evidence: str = ""


def height(outcome):
    return outcome.llf - outcome.edf


def is_confirmed(outcome):
    """Whether the llf that a fit reports is the oracle's at the same estimates."""
    return abs(outcome.llf - outcome.oracle_llf) <= TOLERANCE


def _replaces_failure(new, old):
    return new.fell_back and old.ending == "stopped"


def _kinds_of_fault(new, old):
    if not np.isclose(new.checksum, old.checksum, rtol=2e-6, atol=0):
        yield "other data"
        return
    if new.ending in ("failed", "cut off") and new.ending != old.ending:
        yield new.ending
    if new.ending == "refused" and old.ending in _FITTED:
        yield "new refusal"
    if new.ending == "stopped" and old.ending == "converged":
        yield "no longer converges"
    if new.detail.startswith("unnamed") and not old.detail.startswith("unnamed"):
        yield "unnamed cause"
    if new.ending not in _FITTED:
        return
    # Where Laplace's approximation had no maximum, the value at which it stopped is no likelihood to match.
    if not _replaces_failure(new, old) and height(new) < height(old) - (SMOOTH_TOLERANCE if old.edf else TOLERANCE):
        yield "lower maximum"
    # A higher llf is no gain if it is wrong, or on a spike. Where the oracle already differed, it cannot tell.
    if not is_confirmed(new) and (is_confirmed(old) or old.ending not in _FITTED):
        yield "llf not confirmed"
    if new.is_spike and not old.is_spike:
        yield "new spike"


def _described(outcome):
    return (
        f"{outcome.ending} ({outcome.detail}), llf {outcome.llf:.4f}, oracle's {outcome.oracle_llf:.4f}, "
        f"edf {outcome.edf:.2f}"
    )


def faults(outcomes, recorded, pass_margin=PASS_MARGIN):
    """What is worse in `outcomes` than in `recorded`, which maps each case's name to its outcome in the record."""
    assert outcomes, "there is nothing to judge"
    found = []
    for new in outcomes:
        old = recorded[new.case]
        evidence = f"was {_described(old)}; is {_described(new)}"
        found += [Fault(new.case, kind, evidence) for kind in _kinds_of_fault(new, old)]
    now, before = total_passes(outcomes, recorded)
    if now > (1 + pass_margin) * before:
        found.append(Fault("all", "more passes", f"{now:,.0f}, from {before:,.0f}"))
    return found


def total_passes(outcomes, recorded):
    """The passes of these cases now, and in the record. A quadrature's have nothing there to be held against."""
    outcomes = [one for one in outcomes if not _replaces_failure(one, recorded[one.case])]
    return sum(one.passes for one in outcomes), sum(recorded[one.case].passes for one in outcomes)


def accepted(study, path=ACCEPTED):
    """Each pair of a case and a kind of fault that a study accepts, and whether rounding decides if it shows."""
    entries = tomllib.loads(path.read_text("utf-8")).get("accepted", [])
    for entry in entries:
        if entry.keys() - {"by_rounding"} != {"study", "case", "fault", "reason"} or not entry["reason"].strip():
            raise ValueError(f"Each entry of {path.name} needs a study, a case, a fault and a reason: {entry}")
    own = [entry for entry in entries if entry["study"] == study]
    return {(str(entry["case"]), entry["fault"]): entry.get("by_rounding", False) for entry in own}


def unexcused(found, exceptions, judged):
    """The faults that are not among `exceptions`, and the exceptions for `judged` cases that excuse nothing."""
    left = [fault for fault in found if (fault.case, fault.kind) not in exceptions]
    unused = {key for key, by_rounding in exceptions.items() if not by_rounding} - {
        (fault.case, fault.kind) for fault in found
    }
    return left + [Fault(case, "needless exception", kind) for case, kind in sorted(unused) if case in judged]


def below_the_oracle(outcomes, bests):
    """How far each fit lies below the oracle's best, for those that do."""
    shortfalls = {one.case: bests[one.case].best - one.llf for one in outcomes if one.ending in _FITTED}
    return {case: shortfall for case, shortfall in shortfalls.items() if shortfall > TOLERANCE}


def may_be_below(study, recorded, bests):
    """The cases that were below the oracle's best in the record, and those whose lower maximum is accepted."""
    lower = {case for case, fault in accepted(study) if fault == "lower maximum"}
    return below_the_oracle(recorded.values(), bests).keys() | lower
