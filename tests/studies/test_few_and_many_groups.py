"""REML with few groups, and the sandwiches with many."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from panels import normal_model, poisson_model

import mixreg

pytestmark = pytest.mark.study


def _rows(groups, size, rng):
    """`b` and `c` are standard normal effects of the groups, and `t` is a covariate of theirs."""
    g = np.repeat(np.arange(groups), size)
    b, c, t = rng.normal(size=(3, groups))[:, g]
    return pd.DataFrame({"g": g, "b": b, "c": c, "t": t, "x": rng.normal(size=g.size)})


def reml(rng):
    rows = _rows(10, 5, rng)
    rows["y"] = 0.3 * rows.t + 0.7 * rows.b + rng.normal(size=len(rows))
    return normal_model("y ~ t + x + (1 | g)", rows).fit(reml=True).conf_int().loc["t"]


def sandwich(rng):
    rows = _rows(100, 8, rng)
    rows["y"] = (0.3 + 0.5 * rows.c) * rows.x + 0.7 * rows.b + rng.normal(size=len(rows))
    return normal_model("y ~ x + (1 | g)", rows).fit(cov_type="cluster").conf_int().loc["x"]


def sandwich_of_counts(rng):
    rows = _rows(100, 8, rng)
    rows["y"] = rng.poisson(np.exp(1 + (0.3 + 0.25 * rows.c) * rows.x + 0.5 * rows.b))
    return poisson_model("y ~ x + (1 | g)", rows).fit(cov_type="cluster").conf_int().loc["x"]


def mixed_glm(rng):
    rows = _rows(60, 8, rng)
    rows["y"] = rng.poisson(np.exp(1 + 0.3 * rows.x + 0.5 * rows.b) * rng.gamma(2, 1 / 2, len(rows)))
    fit = mixreg.MixedPoissonModel.from_formula("y ~ x + (1 | g)", rows, mixing="gamma").fit(balance="glm")
    return fit.conf_int().loc["x"]


def _covers(interval, seed):
    with warnings.catch_warnings(action="ignore", category=mixreg.LimitWarning):
        lower, upper = interval(np.random.default_rng(seed))
    return lower < 0.3 < upper


@pytest.mark.parametrize(
    ("interval", "replicates"), [(reml, 600), (sandwich, 600), (sandwich_of_counts, 600), (mixed_glm, 400)]
)
def test_intervals_for_a_slope_cover(interval, replicates):
    with ProcessPoolExecutor(2) as pool:
        covered = np.mean(list(pool.map(partial(_covers, interval), range(replicates), chunksize=20)))
    print(interval.__name__, covered)
    assert 0.93 <= covered <= 0.97
