"""Random fits of every family, with outliers, ties, rounding, wrong families and wild scales."""

import pytest
from net import judge, record, rerun

pytestmark = pytest.mark.study


def test_no_fit_of_independent_rows_is_worse_than_its_record():
    outcomes = rerun.outcomes_of("stress", workers=2)
    assert rerun.verdict("stress", outcomes) == []
    short = judge.below_the_oracle(outcomes, record.oracle("stress"))
    print("below the oracle:", short)
    assert short.keys() <= judge.may_be_below("stress", record.fits("stress"), record.oracle("stress"))


def test_no_fit_with_groups_or_smooths_is_worse_than_its_record():
    assert rerun.verdict("structured-stress", rerun.outcomes_of("structured-stress", workers=2)) == []
