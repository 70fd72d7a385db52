"""Every plot draws, and draws what it says."""

import functools
import itertools
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import samples
import statsmodels.api as sm
from numpy.testing import assert_allclose
from plain_fits import COVARIATE, at_limit, fitted

import mixreg


@functools.cache
def small_fit(kernel, mixing):
    return fitted(kernel, mixing, size=150)[0]


plots = pytest.mark.parametrize("plot", ["qq", "density", "latent_scale", "effect", "profile", "diagnostics"])


def assert_draws(fit, plot, covariate):
    if plot == "diagnostics":
        assert len(fit.plot_diagnostics().axes) == 4
        return
    arguments = {"effect": [covariate], "profile": [fit.shapes.index[-1]]}.get(plot, [])
    figure, ax = plt.subplots()
    assert getattr(fit, f"plot_{plot}")(*arguments, ax=ax) is figure
    assert ax.lines
    figure.canvas.draw()


@plots
@pytest.mark.parametrize(("kernel", "mixing"), samples.studies_except(samples.KERNELS, samples.PIG, samples.POISSON))
def test_each_plot_draws(kernel, mixing, plot):
    assert_draws(small_fit(kernel, mixing), plot, "g" if mixing else "x")


@plots
@pytest.mark.parametrize(
    ("name", "engine"),
    samples.studies_except(itertools.product(COVARIATE, ["patsy", "formulaic"]), ("engel", "formulaic")),
    indirect=["engine"],
)
def test_each_plot_draws_at_a_limit(name, engine, plot):
    assert_draws(at_limit(name, engine), plot, COVARIATE[name])


@pytest.fixture(scope="module")
def with_an_outlier():
    frame = samples.simulated("gega", "invgamma").rename(index="row {}".format)
    frame.loc["row 7", "y"] *= 1000
    return mixreg.GeGaModel(frame["y"], sm.add_constant(frame["x"])).fit()


def test_the_plot_of_latent_scales_labels_the_outlier(with_an_outlier):
    assert "row 7" in [text.get_text() for text in with_an_outlier.plot_latent_scale(labels=1).axes[0].texts]


def test_the_plotted_density_holds_nearly_all_the_mass(with_an_outlier):
    x, height = with_an_outlier.plot_density().axes[0].lines[0].get_data()
    assert 0.97 < np.trapezoid(height, x) <= 1


def test_the_plotted_effect_is_the_predicted_mean(with_an_outlier):
    x, mean = with_an_outlier.plot_effect("x").axes[0].lines[-1].get_data()
    assert_allclose(mean, with_an_outlier.predict(pd.DataFrame({"const": 1.0, "x": x})))


def test_plots_name_the_extra_if_matplotlib_is_absent(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"mixreg\[plot\]"):
        fitted("pig", None)[0].plot_qq()
