"""The judge fails what it should, and nothing else."""

import numpy as np
import pytest

from net import judge, record, rerun
from net.outcomes import Outcome
from net.studies import STUDIES

FIT = Outcome("1", 5.0, "converged", "", passes=100.0, llf=-50.0, oracle_llf=-50.0)
STOP = FIT._replace(ending="stopped", detail="ridge")
REFUSAL = Outcome("1", 5.0, "refused", "spike", passes=100.0)


def at(llf, outcome=FIT, **changes):
    return outcome._replace(llf=llf, oracle_llf=llf, **changes)


def kinds(old, new):
    return [fault.kind for fault in judge.faults([new], {"1": old})]


@pytest.mark.parametrize(
    ("old", "new", "kind"),
    [
        (FIT, REFUSAL, "new refusal"),
        (STOP, REFUSAL, "new refusal"),
        (FIT, STOP, "no longer converges"),
        (FIT, at(-50.002), "lower maximum"),
        (STOP, at(-50.002), "lower maximum"),
        (at(-50.0, edf=3.0), at(-50.1, edf=3.0), "lower maximum"),
        (at(-50.0, edf=3.0), at(-49.0, edf=8.0), "lower maximum"),
        (FIT, FIT._replace(llf=-49.0), "llf not confirmed"),
        (FIT, FIT._replace(oracle_llf=np.nan), "llf not confirmed"),
        (REFUSAL, FIT._replace(llf=-49.0), "llf not confirmed"),
        (REFUSAL, at(20.0, is_spike=True), "new spike"),
        (REFUSAL, REFUSAL._replace(detail="unnamed: shapes do not match"), "unnamed cause"),
        (REFUSAL, REFUSAL._replace(ending="failed"), "failed"),
        (FIT, REFUSAL._replace(ending="cut off"), "cut off"),
        (FIT, FIT._replace(passes=103.0), "more passes"),
        (FIT, FIT._replace(checksum=5.001), "other data"),
    ],
)
def test_a_worse_outcome_is_a_fault(old, new, kind):
    assert kinds(old, new) == [kind]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (REFUSAL, REFUSAL),
        (REFUSAL, FIT),
        (STOP, FIT),
        (FIT, at(-50.0005)),
        (FIT, at(-49.0, detail="lam -> inf")),
        (at(-50.0, edf=3.0), at(-50.3, edf=2.7)),
        (FIT, FIT._replace(passes=101.0)),
    ],
)
def test_an_outcome_that_is_no_worse_passes(old, new):
    assert kinds(old, new) == []


def test_an_exception_excuses_only_its_own_fault():
    found = [judge.Fault("1", "lower maximum"), judge.Fault("1", "new spike"), judge.Fault("2", "lower maximum")]
    assert judge.unexcused(found, {("1", "lower maximum"): False}, {"1", "2"}) == found[1:]


def test_an_exception_that_a_judged_case_does_not_need_is_a_fault():
    left = judge.unexcused(
        [], {("1", "new refusal"): False, ("2", "new refusal"): False, ("1", "new spike"): True}, {"1"}
    )
    assert left == [judge.Fault("1", "needless exception", "new refusal")]


def test_exceptions_are_read_for_their_own_study(tmp_path):
    path = tmp_path / "accepted.toml"
    path.write_text('[[accepted]]\nstudy = "stress"\ncase = 7\nfault = "new refusal"\nreason = "It is a spike."')
    assert judge.accepted("stress", path) == {("7", "new refusal"): False}
    assert judge.accepted("formulas", path) == {}


def test_an_exception_needs_a_reason(tmp_path):
    path = tmp_path / "accepted.toml"
    path.write_text('[[accepted]]\nstudy = "stress"\ncase = "7"\nfault = "new refusal"\nreason = ""')
    with pytest.raises(ValueError, match="a reason"):
        judge.accepted("stress", path)


@pytest.mark.parametrize("study", STUDIES)
def test_the_record_holds_every_seed_and_the_oracles_value_for_each_case(study):
    fits = record.fits(study)
    assert {int(name.partition("-")[0]) for name in fits} == set(STUDIES[study].seeds)
    assert record.oracle(study).keys() == fits.keys()


def test_the_record_is_not_extended_by_other_source(tmp_path, monkeypatch):
    path = tmp_path / "fits" / "stress.csv"
    path.parent.mkdir()
    path.write_text("# Fitted by mixreg at commit abc1234\n")
    monkeypatch.setattr(record, "source_is_that_of", lambda commit: commit != "abc1234")
    with pytest.raises(SystemExit, match="record of commit abc1234"):
        record.record_fits("stress", STUDIES["stress"], "def5678", tmp_path)


def test_recording_goes_on_where_it_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(record, "source_is_that_of", lambda commit: True)
    for seeds in ([15], [15, 13]):
        record.record_fits("stress", STUDIES["stress"]._replace(seeds=seeds), "abc1234", tmp_path)
    assert len((tmp_path / "fits" / "stress.csv").read_text().splitlines()) == 4
    assert judge.faults(rerun.outcomes_of("stress", [15, 13]), record.fits("stress", tmp_path)) == []
