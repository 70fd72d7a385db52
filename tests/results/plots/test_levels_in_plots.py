"""Plots in which each level has its own rows, and each bar a height that can be compared."""

import numpy as np
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose

import mixreg

pyplot = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(scope="module")
def chicks():
    rows = samples.real("datasets/ChickWeight").assign(Diet=lambda x: x["Diet"].astype(str))
    yield samples.fit(mixreg.GeGaModel.from_formula("weight ~ Time * Diet", rows, mixing="none")), rows
    pyplot.close("all")


def _lines(figure, label):
    return [line for line in figure.axes[0].lines if line.get_label() == label]


def test_a_curve_at_one_level_lies_over_the_rows_of_that_level(chicks):
    fit, rows = chicks
    (points,) = _lines(fit.plot_effect("Time", at={"Diet": "3"}), "_rows")
    assert_allclose(points.get_xydata(), rows.query("Diet == '3'")[["Time", "weight"]])


def test_by_overlays_the_mean_and_the_rows_of_each_level(chicks):
    fit, rows = chicks
    figure = fit.plot_effect("Time", by="Diet")
    for points, (diet, own) in zip(_lines(figure, "_rows"), rows.groupby("Diet"), strict=True):
        (curve,) = _lines(figure, diet)
        assert_allclose(curve.get_ydata(), fit.predict(pd.DataFrame({"Time": curve.get_xdata(), "Diet": diet})))
        assert_allclose(points.get_ydata(), own["weight"])
        assert points.get_color() == curve.get_color()
    with pytest.raises(ValueError, match=r"by must be another factor.*one of \[\]"):
        fit.plot_effect("Diet", by="Time")


def test_a_smooth_law_of_counts_is_drawn_without_a_zigzag():
    rows = samples.real("MASS/epil")
    ax = samples.model(*samples.POISSON, "y ~ trt + lbase", rows).fit().plot_density().axes[0]
    heights, edges, _ = ax.patches[0].get_data()
    assert_allclose(heights @ np.diff(edges), 1)
    assert np.all(np.diff(edges, 2) >= 0)
    assert np.count_nonzero(np.diff(np.sign(np.diff(ax.lines[0].get_ydata())))) == 1
    pyplot.close("all")
