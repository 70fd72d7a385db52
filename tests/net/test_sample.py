"""A quick sample of each study, and the proof that the net catches a few more refusals."""

import itertools

import pytest

import mixreg
from mixreg.models.base import MixregModel
from net import record, rerun
from net.studies import STUDIES

#: The passes of a small sample vary more than those of a whole study.
PASS_MARGIN = 0.25


def cheap_seeds(study, count, most_passes):
    """The first seeds whose cases each took few passes."""
    dear = {int(one.case.partition("-")[0]) for one in record.fits(study).values() if one.passes > most_passes}
    return [seed for seed in STUDIES[study].seeds if seed not in dear][:count]


@pytest.mark.parametrize(
    ("study", "count", "most_passes"),
    [("stress", 30, 150), ("formulas", 3, 150), ("structured-stress", 6, 1000), ("structured-formulas", 6, 1000)],
)
def test_a_sample_is_no_worse_than_its_record(study, count, most_passes):
    outcomes = rerun.outcomes_of(study, cheap_seeds(study, count, most_passes))
    assert rerun.verdict(study, outcomes, PASS_MARGIN) == []


def test_refusing_one_fit_in_twenty_is_a_fault(monkeypatch):
    calls, fit = itertools.count(), MixregModel.fit

    def refusing(model):
        if next(calls) % 20 == 0:
            raise mixreg.SpikeError("The density becomes an infinite spike.")
        return fit(model)

    monkeypatch.setattr(MixregModel, "fit", refusing)
    (fault,) = rerun.verdict("stress", rerun.outcomes_of("stress", cheap_seeds("stress", 20, 60)), PASS_MARGIN)
    assert "new refusal" in fault
