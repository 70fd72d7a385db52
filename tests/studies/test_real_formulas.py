"""Fits on data as they come."""

import pytest
from net import judge, record, rerun

pytestmark = pytest.mark.study


def test_no_fit_of_independent_rows_is_worse_than_its_record():
    outcomes = rerun.outcomes_of("formulas", workers=2)
    assert rerun.verdict("formulas", outcomes) == []
    short = judge.below_the_oracle(outcomes, record.oracle("formulas"))
    print("below the oracle:", short)
    assert short.keys() <= judge.may_be_below("formulas", record.fits("formulas"), record.oracle("formulas"))


def test_no_fit_with_groups_or_smooths_is_worse_than_its_record():
    assert rerun.verdict("structured-formulas", rerun.outcomes_of("structured-formulas", workers=2)) == []
