"""Intervals and tests with 50 groups of 8."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import grouped
import numpy as np
import pytest
import samples

pytestmark = pytest.mark.study

FAMILIES = [samples.GEGA, samples.PIG, samples.NEF, samples.SKEW_T, ("poisson", "gamma")]
REPLICATES = 600


def covers(family, seed):
    """Whether the intervals hold the slope within groups, and the one between them."""
    fit = samples.fit(samples.model(*family, "y ~ x + t + (1 | g)", grouped.frame(*family, seed=seed)))
    lower, upper = fit.conf_int().loc[["x", "t"]].to_numpy().T
    return (lower < [0.4, -0.3]) & (upper > [0.4, -0.3])


def rejects(family, seed):
    rows = grouped.frame(*family, sd=0.0, seed=10_000 + seed)
    mixed, plain = (samples.fit(samples.model(*family, f"y ~ x + t{term}", rows)) for term in (" + (1 | g)", ""))
    return mixed.compare_lr_test(plain)[1] < 0.05


def strictly(task, family, seed):
    with warnings.catch_warnings(action="error"):
        return task(family, seed)


def replicates(task, family):
    with ProcessPoolExecutor(2) as pool:
        return np.array(list(pool.map(partial(strictly, task, family), range(REPLICATES), chunksize=20)))


@pytest.mark.parametrize("family", FAMILIES)
def test_intervals_for_slopes_cover(family):
    covered = replicates(covers, family)
    print(family, covered.mean(axis=0), covered.mean())
    assert 0.93 <= covered.mean() <= 0.97


@pytest.mark.parametrize("family", FAMILIES)
def test_the_test_of_a_variance_holds_its_level(family):
    level = replicates(rejects, family).mean()
    print(family, level)
    assert 0.02 <= level <= 0.07
