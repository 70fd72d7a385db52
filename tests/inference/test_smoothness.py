"""The test that a smooth does not bend, and errors that allow for the smoothness, against sums written in the rows."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import mixreg


def made_up(height, seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=150)
    return pd.DataFrame({"x": x, "y": x + height * np.sin(2 * np.pi * x) + rng.normal(size=150)})


def fitted(terms, frame, **options):
    return mixreg.NEFModel.from_formula(f"y ~ {terms}", frame, mixing="none").fit(**options)


def spectrum(fit):
    """The bent columns less their trends, in units of the noise: their axes, and singular values."""
    bent = fit.model.exog[:, fit._fit.problem.ridges[0].indices] / np.sqrt(fit.shapes.loc["sigma2", "estimate"])
    return linalg.svd(bent, full_matrices=False)[:2]


@pytest.mark.parametrize("seed", [1, 3])
def test_the_p_value_of_a_bend_is_that_of_a_simulation(seed):
    frame = made_up(0.35, seed)
    fit = fitted("x + s(x)", frame)
    axes, sizes = spectrum(fit)
    ratios = np.outer(sizes**2, np.geomspace(1e-4, 1e4, 120))

    def statistics(z):
        return np.max(z**2 @ (ratios / (1 + ratios)) - np.log1p(ratios).sum(axis=0), axis=-1)

    seen = statistics(frame.y.to_numpy() @ axes / np.sqrt(fit.shapes.loc["sigma2", "estimate"]))
    expected = np.mean(statistics(np.random.default_rng(9).normal(size=(100_000, sizes.size))) >= seen)
    assert 0.001 < expected < 0.3
    assert fit.smooths["pvalue"].item() == pytest.approx(expected, rel=0.2)


def test_every_way_to_ask_for_linearity_agrees():
    frame = made_up(0.35, 3)
    fit = fitted("x + s(x)", frame)
    others = [
        fit.lr_test_terms().loc["s(x)", "pvalue"],
        fit.wald_test_terms().table.loc["s(x)", "pvalue"],
        fitted("s(x)", frame).compare_lr_test(fitted("x", frame))[1],
    ]
    assert_allclose(np.array(others, float), fit.smooths["pvalue"].item(), rtol=1e-3)


@pytest.mark.parametrize(("height", "seed"), [(0.0, 0), (0.6, 0)], ids=["straight", "bent"])
def test_unconditional_errors_average_over_the_smoothness(height, seed):
    frame = made_up(height, seed)
    plain, fit = fitted("s(x)", frame), fitted("s(x)", frame, unconditional=True)
    assert (plain.smooths["edf"].item() < 1.001) == (height == 0)
    (axes, sizes), variance = spectrum(plain), plain.shapes.loc["sigma2", "estimate"]
    z, ratios = frame.y.to_numpy() @ axes / np.sqrt(variance), np.outer(np.geomspace(1e-7, 1e7, 600), sizes**2)
    kept, chosen = ratios / (1 + ratios), sizes**2 / (sizes**2 + plain._fit.problem.penalty_weights.max())
    chances = np.exp(np.sum(z**2 * kept - np.log1p(ratios), axis=1) / 2) * np.gradient((1 + kept.sum(axis=1)) ** 1.5)
    shifts, chances = (kept - chosen) * z, chances / chances.sum()
    values, vectors = linalg.eigh(np.diag(chances @ kept - chosen) + shifts.T * chances @ shifts, np.diag(chosen))
    root = axes * chosen @ vectors * np.sqrt(np.maximum(values, 0))
    added = fit.get_prediction().se ** 2 - plain.get_prediction().se ** 2
    assert_allclose(added, variance * np.sum(root**2, axis=1), rtol=0.1, atol=0.02 * added.max())
    assert fit.aic - plain.aic == pytest.approx(2 * np.sum(root**2), rel=0.1)
    assert_allclose(fit.params, plain.params)
    assert_allclose(fit.smooths, plain.smooths)


def test_unconditional_errors_are_saved_and_change_nothing_without_a_smooth():
    frame, file = made_up(0.6, 0), io.BytesIO()
    fit = fitted("s(x)", frame, unconditional=True)
    fit.save(file, remove_data=True)
    light = mixreg.load(io.BytesIO(file.getvalue()))
    assert_allclose([light.aic, *light.bse, *light.smooths.iloc[0]], [fit.aic, *fit.bse, *fit.smooths.iloc[0]])
    assert_allclose(fitted("x", frame, unconditional=True).bse, fitted("x", frame).bse)
