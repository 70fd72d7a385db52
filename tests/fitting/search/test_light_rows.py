"""A common factor in freq_weights multiplies the log-likelihood and the information, and moves no estimate."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose

from mixreg import SkewTModel

ROWS = 200


def skewed(seed, drift):
    """Its weights average 1."""
    rng = np.random.default_rng(seed)
    x, scale = rng.normal(size=ROWS), 1 / rng.gamma(2.5, 1 / 2.5, ROWS)
    y = 1 + x + drift * scale + np.sqrt(scale) * rng.normal(size=ROWS)
    weights = rng.uniform(0.5, 1.5, ROWS)
    return pd.DataFrame({"y": y, "x": x, "w": weights / weights.mean()})


def fitted(frame, factor):
    model = SkewTModel.from_formula("y ~ x", frame.assign(w=factor * frame["w"]), freq_weights="w")
    return samples.fit(model)


def assert_scaled(light, usual, factor):
    assert_allclose(light.params, usual.params, rtol=1e-6)
    assert_allclose(light.llf, factor * usual.llf, rtol=1e-9)
    assert_allclose(light.bse, usual.bse / np.sqrt(factor), rtol=1e-4)


@pytest.mark.parametrize(("seed", "drift", "total"), [(1, 0.5, 2e-4), (3, 3.0, 1.0), (7, 3.0, 1e-9)])
def test_small_weights_give_the_fit_of_the_same_weights_rescaled(seed, drift, total):
    frame = skewed(seed, drift)
    assert_scaled(fitted(frame, total / ROWS), fitted(frame, 1.0), total / ROWS)


def test_small_weights_in_a_dask_frame_give_the_fit_of_the_same_weights_rescaled():
    frame = skewed(1, 0.5)
    assert_scaled(fitted(dd.from_pandas(frame, npartitions=2), 1e-6), fitted(frame, 1.0), 1e-6)


def test_small_weights_at_a_hard_edge_give_the_fit_of_the_same_weights_rescaled():
    frame = skewed(0, 0.0)
    frame["y"] = frame["x"] + np.abs(frame["y"] - 1 - frame["x"])
    light, usual = fitted(frame, 1e-6), fitted(frame, 1.0)
    assert np.isinf(usual.params).any()
    assert_allclose(light.params, usual.params, rtol=1e-5)
