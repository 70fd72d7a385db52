"""Maxima at a family's limits."""

import numpy as np
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose
from scipy import stats

import mixreg


def test_a_shape_that_runs_off_for_one_group_only():
    rng = np.random.default_rng(0)
    light = rng.uniform(0.5, 1.5, 200)  # less skewed than any gamma
    frame = pd.DataFrame(
        {"y": np.r_[stats.betaprime.rvs(12, 5, size=200, random_state=rng), light], "g": [0] * 200 + [1] * 200}
    )
    with pytest.warns(mixreg.LimitWarning, match="lam -> inf on 200 rows"):
        result = mixreg.GeGaModel.from_formula("y ~ g", frame, submodels={"lam": "~ g", "alpha": "~ g"}).fit()
    parts = [samples.fit(mixreg.GeGaModel(part["y"])) for _, part in frame.groupby("g")]
    assert_allclose(result.llf, parts[0].llf + parts[1].llf, atol=1e-6, rtol=0)
    assert np.isnan(result.bse["lam_g"])
    assert_allclose(result.bse["lam_Intercept"], parts[0].bse["lam_Intercept"], rtol=1e-4)


def test_the_chi_square_limit():
    rng = np.random.default_rng(4)
    y = rng.poisson(1 / rng.gamma(0.6, size=300))
    with pytest.warns(mixreg.LimitWarning, match="lam -> inf"):
        result = mixreg.MixedPoissonModel(y, mixing="recipinvgauss").fit()
    assert_allclose(result.llf, stats.nbinom.logpmf(y, 0.5, 0.5 / (0.5 + y.mean())).sum(), rtol=1e-10)


def test_pig_with_no_precision():
    y = np.r_[np.random.default_rng(0).uniform(size=60), 1e-14, 1 - 1e-14]
    with pytest.warns(mixreg.LimitWarning, match="phi -> 0"):
        result = mixreg.PIGModel(y).fit()
    mean = result.predict()[0]
    density = mean * (1 - mean) / (np.pi * (y * (1 - y) + (y - mean) ** 2) * np.sqrt(y * (1 - y)))
    assert_allclose(result.llf, np.log(density).sum())
    assert result.shapes.loc["phi", "estimate"] == 0
