"""What the plots draw, read back from their artists."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mixreg


@functools.cache
def rows(size=2500):
    rng = np.random.default_rng(5)
    x, z, years = rng.normal(size=size), rng.normal(size=size), rng.lognormal(1, 1, size)
    mean, is_zero = np.exp(0.5 * x) * rng.gamma(4, 1 / 4, size), rng.random(size) < 1 / (1 + np.exp(1 - z))
    cost = 50 * mean * rng.lognormal(0, 1, size)
    return pd.DataFrame({"x": x, "z": z, "years": years, "cost": cost, "bill": cost * ~is_zero}).assign(
        claims=rng.poisson(mean * years),
        visits=rng.poisson(2 * mean) * ~is_zero,
        w=rng.integers(1, 4, size) + 3 * (x > 1),
        g=rng.integers(40, size=size),
    )


def counts(formula, frame=None, **options):
    frame = rows() if frame is None else frame
    return mixreg.MixedPoissonModel.from_formula(formula, frame, mixing="gamma", **options).fit()


@functools.cache
def fit_of(kind):
    if kind == "bill":
        return mixreg.GeGaModel.from_formula("bill ~ x", rows(), submodels={"zero": "~ z"}).fit()
    if kind == "rate":
        return counts("claims ~ x", exposure="years")
    return counts("visits ~ x", submodels={kind: "~ z"})


def line(ax, label):
    return next(x for x in ax.lines if x.get_label().startswith(label)).get_data()


def band(ax, label):
    """Its places, and its lower and upper ends."""
    x, y = next(x for x in ax.collections if x.get_label().startswith(label)).get_paths()[0].vertices.T
    ends = pd.Series(y).groupby(x).agg(["min", "max"])
    return ends.index.to_numpy(), ends["min"].to_numpy(), ends["max"].to_numpy()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def overprint(texts):
    texts[0].figure.canvas.draw()
    return any(a.overlaps(b) for a, b in itertools.combinations(map(Text.get_window_extent, texts), 2))


@pytest.mark.parametrize("kind", ["zero", "hurdle", "rate"])
def test_the_fitted_probabilities_are_the_average_over_all_rows(kind):
    ax = fit_of(kind).plot_density().axes[0]
    edges, law = ax.patches[0].get_data().edges, fit_of(kind).get_distribution()
    assert_allclose(line(ax, "fitted")[1][:5], np.diff([law.cdf(edge).mean() for edge in edges[:6]]), rtol=1e-3)


def test_the_fitted_density_is_the_average_over_all_rows():
    x, height = (values[::30] for values in line(fit_of("bill").plot_density().axes[0], "fitted"))
    law = fit_of("bill").get_distribution()
    assert_allclose(height, [law.pdf(y).mean() * y * np.log(10) for y in 10**x], rtol=3e-3)


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.integers(0, 1000))
def test_the_order_of_the_rows_does_not_move_the_curve(seed):
    shuffled = counts("visits ~ x", rows().sample(frac=1, random_state=seed), submodels={"zero": "~ z"})
    assert_allclose(*(line(x.plot_density().axes[0], "fitted")[1] for x in (shuffled, fit_of("zero"))), rtol=1e-4)


@pytest.mark.parametrize(("plot", "label"), [(("plot_density",), "fitted"), (("plot_effect", "x"), "mean")])
def test_frequencies_draw_as_rows_written_out(plot, label):
    frame = rows(300)
    fits = (
        counts("visits ~ x + z", frame, freq_weights="w"),
        counts("visits ~ x + z", frame.iloc[frame.index.repeat(frame.w)]),
    )
    assert_allclose(*(line(getattr(x, plot[0])(*plot[1:]).axes[0], label) for x in fits), rtol=1e-4)


@pytest.mark.parametrize("kind", ["zero", "bill", "rate"])
def test_the_bars_reach_the_largest_response(kind):
    ax, largest = fit_of(kind).plot_density().axes[0], fit_of(kind).model.endog.max()
    assert ax.get_xlim()[1] > ax.patches[0].get_data().edges[-1] >= (np.log10(largest) if kind == "bill" else largest)


def test_the_bars_of_very_long_tails_hold_every_row_and_resolve_the_bulk():
    y = stats.t.rvs(1.2, size=1000, random_state=1)
    heights, edges, _ = mixreg.SkewTModel(y).fit().plot_density().axes[0].patches[0].get_data()
    assert (heights * np.diff(edges)).sum() == pytest.approx(1)
    assert (heights * np.diff(edges)).max() < 0.25


def test_the_ticks_of_a_stretched_axis_do_not_overprint():
    fit = mixreg.SkewTModel(1000 + stats.t.rvs(1.2, size=1000, random_state=1)).fit()
    assert not overprint(fit.plot_density().axes[0].get_xticklabels())


def test_counts_get_whole_ticks():
    ticks = (
        counts("y ~ 1", pd.DataFrame({"y": np.repeat([0, 1, 2, 3], [80, 12, 5, 3])}))
        .plot_density()
        .axes[0]
        .get_xticks()
    )
    assert_array_equal(ticks, np.round(ticks))


def test_a_log_scale_shows_the_lowest_bar():
    ax = fit_of("zero").plot_density(log=True).axes[0]
    assert ax.get_yscale() == "log"
    assert ax.get_ylim()[0] < 1 / len(rows())


def test_overlays_share_one_histogram_and_differ_without_colour():
    ax = fit_of("zero").plot_density(label="inflated").axes[0]
    fit_of("hurdle").plot_density(ax, label="hurdle")
    assert legend(ax) == ["observed", "inflated", "hurdle"]
    assert ax.lines[0].get_linestyle() != ax.lines[1].get_linestyle()


def test_counts_refuse_axes_that_show_logs():
    with pytest.raises(ValueError, match="own axes"):
        fit_of("zero").plot_density(fit_of("bill").plot_density().axes[0])


def test_the_legend_has_the_share_of_zeros():
    share = f"{100 * np.mean(rows().bill == 0):.3g}% at 0"
    assert legend(fit_of("bill").plot_density().axes[0]) == [f"observed, {share}", f"fitted, {share}"]


def test_a_right_model_meets_its_bars_under_censoring_and_truncation():
    rng = np.random.default_rng(0)
    y, limit, least = rng.gamma(3, size=9000), rng.choice([2.0, 4, 9], 9000), rng.choice([0.5, 1.5], 9000)
    y, limit, least = y[y > least], limit[y > least], least[y > least]
    fit = mixreg.GeGaModel(np.minimum(y, limit), censoring=y > limit, truncation=(least, None)).fit()
    ax = fit.plot_density(bins=17).axes[0]
    heights, edges, _ = ax.patches[1].get_data()
    assert_allclose(heights, np.histogram(y, edges)[0] / y.size / np.diff(edges), atol=0.015)
    assert_allclose(heights, np.interp(edges[1:] - 0.25, *line(ax, "fitted")), atol=0.02)


@pytest.mark.parametrize("formula", [None, "claims ~ x + offset(np.log(years))"])
def test_an_exposure_gives_rates(formula):
    ax = (fit_of("rate") if formula is None else counts(formula)).plot_effect("x").axes[0]
    assert_allclose(ax.lines[0].get_ydata(), rows().claims / rows().years)
    x, mean = line(ax, "mean")
    assert_allclose(mean, fit_of("rate").predict(pd.DataFrame({"x": x, "years": 1.0})), rtol=1e-6)


def test_the_band_of_a_rate_is_that_of_the_mixture_over_exposures():
    (x, _, upper), years = band(fit_of("rate").plot_effect("x").axes[0], "central 90%"), rows().years
    law = fit_of("rate").get_distribution(rows().assign(x=x[30]))
    assert law.cdf(upper[30] * years).mean() == pytest.approx(0.95, abs=0.005)


def test_the_mean_rate_above_a_hurdle_is_averaged_over_exposures():
    frame = rows().assign(high=rows().x > 0)
    fit = counts("claims ~ high", frame, exposure="years", submodels={"hurdle": "~ np.log(years)"})
    years = frame.years[frame.high]
    new = pd.DataFrame({"high": True, "years": 2.0}, years.index)
    mean = line(fit.plot_effect("high", at={"years": 2.0}).axes[0], "mean")[1][1]
    assert mean == pytest.approx(np.mean(fit.get_distribution(new, exposure=years).mean() / years), rel=0.01)


def test_an_offset_is_taken_from_a_real_response():
    frame = rows(300).assign(y=lambda f: f.x + 5 * f.years + stats.t.rvs(4, size=300, random_state=0))
    ax = mixreg.SkewTModel.from_formula("y ~ x + offset(5 * years)", frame).fit().plot_effect("x").axes[0]
    assert_allclose(ax.lines[0].get_ydata(), frame.y - 5 * frame.years)


@pytest.mark.parametrize("kind", ["rate", "hurdle", "bill"])
def test_the_confidence_band_is_that_of_get_prediction(kind):
    x, *ends = band(fit_of(kind).plot_effect("x", alpha=0.1).axes[0], "90% confidence")
    new = pd.DataFrame({"x": x, "z": rows().z.median(), "years": 1.0})
    assert_allclose(np.transpose(ends), fit_of(kind).get_prediction(new).conf_int(0.1), rtol=1e-6)


def test_the_title_of_an_effect_names_the_rate():
    assert fit_of("rate").plot_effect("x").axes[0].get_title() == "claims / years by x"


@pytest.mark.parametrize("kind", ["rate", "bill"])
def test_the_legend_of_an_effect_is_above_the_data(kind):
    ax = fit_of(kind).plot_effect("x").axes[0]
    ax.figure.canvas.draw()
    assert ax.get_legend().get_window_extent().y0 > ax.transData.transform(ax.dataLim.max)[1]


@pytest.mark.parametrize("plot", ["plot_effect", "plot_calibration"])
def test_many_long_levels_do_not_overprint(plot):
    fit = counts("visits ~ site", rows().assign(site=rows().g.map("the general hospital of district {}".format)))
    assert not overprint(getattr(fit, plot)("site").axes[0].get_xticklabels())


@pytest.mark.parametrize("formula", ["claims ~ x", "claims ~ x + (1 | h)"])
def test_two_panels_show_one_draw_of_the_residuals(formula):
    scatter, qq, *_ = counts(formula, rows(300).assign(h=lambda f: f.years.rank() // 20)).plot_diagnostics(rng=3).axes
    assert_array_equal(np.sort(scatter.lines[0].get_ydata()), qq.lines[-1].get_ydata())


@pytest.mark.parametrize("kind", ["hurdle", "bill"])
def test_zeros_stand_beside_the_axis_of_leverage(kind):
    x, distance = line(fit_of(kind).plot_diagnostics().axes[3], "zeros")
    assert x.max() < 0
    assert_array_equal(distance, fit_of(kind).get_influence().cooks_distance[0][fit_of(kind).model.endog == 0])


@pytest.mark.parametrize("kind", ["hurdle", "bill"])
def test_zeros_get_no_latent_scale(kind):
    fit = fit_of(kind)
    assert_array_equal(fit.plot_latent_scale().axes[0].lines[0].get_ydata(), fit.latent_scale()[fit.model.endog > 0])


def test_the_names_of_equal_rows_do_not_overprint():
    frame = pd.concat([rows(300), *[rows(300)[:1].assign(visits=40)] * 5], ignore_index=True)
    assert not overprint(counts("visits ~ x", frame).plot_diagnostics(labels=5).axes[3].texts)
