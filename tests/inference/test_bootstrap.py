"""The parametric bootstrap."""

import numpy as np
import pandas as pd
import pytest
import samples
from plain_fits import fit_at_limit


@pytest.fixture(scope="module")
def proportions():
    return samples.model("pig", None, "y ~ x + z", samples.simulated("pig", None)).fit()


@pytest.mark.parametrize("count", samples.studies_except([39, 399], 39))
@pytest.mark.slow
def test_the_bootstrap_is_reproducible_on_any_number_of_workers(proportions, count):
    one, two = (proportions.conf_int(method="bootstrap", bootstrap=count, rng=3, workers=k) for k in (1, 2))
    pd.testing.assert_frame_equal(one, two)


def test_the_bootstrap_is_silent_by_default(proportions, capsys):
    proportions.conf_int(method="bootstrap", bootstrap=39, rng=3)
    assert not capsys.readouterr().err


def test_the_bootstrap_shows_its_workers_progress_on_request(proportions, capsys):
    proportions.conf_int(method="bootstrap", bootstrap=39, rng=3, workers=2, progress=True)
    assert "39/39" in capsys.readouterr().err


@pytest.mark.slow
def test_bootstrap_intervals_are_near_walds(proportions):
    found = proportions.conf_int(method="bootstrap", bootstrap=399, rng=3)
    assert np.all(np.abs(found - proportions.conf_int()).max(axis=1) < 0.5 * proportions.bse)


@pytest.mark.study
def test_a_bootstrap_pvalue_is_near_the_chi_square_one(proportions):
    assert abs(proportions.lr_test("z = 0", 399, rng=1).pvalue - proportions.lr_test("z = 0").pvalue) < 0.08


def test_a_bootstrap_pvalue_counts_the_data_as_a_replicate(proportions):
    assert proportions.lr_test("x = 0", 49, rng=1).pvalue == 1 / 50


def test_two_fits_and_a_constraint_give_the_same_bootstrap_test(proportions):
    smaller = samples.model("pig", None, "y ~ x", samples.simulated("pig", None)).fit()
    assert proportions.compare_lr_test(smaller, 49, rng=1)[1] == proportions.lr_test("z = 0", 49, rng=1).pvalue


@pytest.mark.parametrize(("name", "formula", "mixing"), samples.studies_except(samples.AT_LIMITS, samples.AT_LIMITS[0]))
def test_the_bootstrap_works_at_a_limit(name, formula, mixing):
    fit = fit_at_limit(name, formula, mixing)
    lower, upper = fit.conf_int(method="bootstrap", bootstrap=39, rng=0).iloc[1]
    assert lower < fit.params.iloc[1] < upper
