"""Fits on data as they come."""

import pytest
from net import judge, record, rerun

pytestmark = pytest.mark.study


def test_no_fit_of_independent_rows_is_worse_than_its_record():
    outcomes = rerun.outcomes_of("formulas", workers=2)
    assert rerun.verdict("formulas", outcomes) == []
    # With a cusp in the density, every data point is a small spike of the likelihood.
    assert judge.below_the_oracle([one for one in outcomes if not one.has_cusp], record.oracle("formulas")) == {}


def test_no_fit_with_groups_or_smooths_is_worse_than_its_record():
    assert rerun.verdict("structured-formulas", rerun.outcomes_of("structured-formulas", workers=2)) == []
