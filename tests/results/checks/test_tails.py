"""Answers in a tail: the warning that the fit's own rows contradict it, and intervals that keep their bounds."""

import functools
import io
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning

import mixreg

CONTRADICTED = "that the fit's own rows contradict"


@functools.cache
def claims():
    """Like a motor book's average claims: sharply peaked, with a floor at 200, and a tail that is short of a power."""
    rng, size = np.random.default_rng(0), 4600
    rows = pd.DataFrame({"gender": rng.choice(["F", "M"], size), "numclaims": 1 + (rng.random(size) < 0.06)})
    costs = np.where(rows["gender"] == "M", 2100, 1800) * rng.wald(1, 0.38, size)
    return rows.assign(severity=np.maximum(costs, 200))


@functools.cache
def severity_fit(mixing, is_weighted=True):
    options = {"var_weights": "numclaims"} if is_weighted else {}
    model = mixreg.GeGaModel.from_formula("severity ~ gender", claims(), mixing=mixing, **options)
    return samples.fit(model, balance="glm")


@pytest.mark.parametrize("is_weighted", [True, False])
@pytest.mark.parametrize(("layer", "fault"), [((50_000, 1_000_000), "heavy"), ((1_000, 5_000), "light")])
@pytest.mark.slow
def test_a_mispriced_layer_warns_and_names_a_law_that_prices_it(layer, fault, is_weighted):
    rows = claims()[::20]
    with pytest.warns(SpecificationWarning, match=f'too {fault} there. With mixing="invgauss"'):
        severity_fit("invgamma", is_weighted).predict(rows, which="layer", u=layer)
    paid = (claims()["severity"].clip(*layer) - layer[0]).mean()
    price = severity_fit("invgauss", is_weighted).predict(rows, which="layer", u=layer).mean()
    spread = claims()["severity"].clip(*layer).std() / np.sqrt(len(claims()))
    assert abs(price - paid) < 3 * spread


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit, rows: fit.predict(rows, which="quantile", q=[0.5, 0.999]),
        lambda fit, rows: fit.predict(rows, which="sf", u=1e7),
        lambda fit, rows: fit.predict(rows, which="tail_mean", q=0.99),
        lambda fit, rows: fit.get_prediction(rows, which="cdf", u=60_000, average=True),
        lambda fit, rows: fit.marginal_means("gender", which="quantile", q=0.999),
        lambda fit, rows: fit.get_margeff(which="sf", u=60_000),
    ],
)
def test_every_way_to_ask_of_that_tail_warns_once(ask):
    with pytest.warns(SpecificationWarning, match=CONTRADICTED) as caught:
        ask(severity_fit("invgamma"), claims()[:3])
    assert len(caught) == 1


def test_the_middle_of_the_same_law_does_not():
    fit = severity_fit("invgamma")
    assert_allclose(fit.predict(claims(), which="quantile", q=0.5).median(), claims()["severity"].median(), rtol=0.2)


def test_a_fit_without_its_rows_still_warns():
    file = io.BytesIO()
    severity_fit("invgamma").save(file, remove_data=True)
    file.seek(0)
    with pytest.warns(SpecificationWarning, match=CONTRADICTED):
        mixreg.load(file).predict(claims()[:1], which="quantile", q=0.999)


@pytest.mark.parametrize("how", ["rows", "frequencies", "dask"])
def test_poisson_counts_that_are_too_spread_point_to_a_mixture(how):
    rows, options = samples.simulated("poisson", "gamma", size=3000), {}
    if how == "frequencies":
        rows, options = rows["y"].value_counts().reset_index(), {"freq_weights": "count"}
    if how == "dask":
        rows = pytest.importorskip("dask.dataframe").from_pandas(rows, npartitions=2)
    fit = samples.model("poisson", "none", "y ~ 1", rows, **options).fit()
    with pytest.warns(SpecificationWarning, match="too light there. With mixing="):
        fit.predict(which="sf", u=8)
    with pytest.warns(SpecificationWarning, match="lower tail .* too light there"):
        fit.predict(which="prob", u=0)


def _warns_of_any_tail(fit, rows):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit.predict(rows[:1], which="quantile", q=[1e-6, 0.001, 0.01, 0.05, 0.5, 0.9, 0.99, 0.999, 1 - 1e-6])
    return any(CONTRADICTED in str(warning.message) for warning in caught)


@pytest.mark.study
@pytest.mark.parametrize("variant", ["plain", "balanced", "sampled", "grouped"])
def test_the_warning_is_rare_on_data_from_the_fitted_law(variant):
    families = samples.KERNELS if variant != "balanced" else [samples.GEGA, samples.POISSON, ("gega", "invgauss")]
    alarms = []
    for seed in range(400):
        (kernel, mixing), rng = families[seed % len(families)], np.random.default_rng(seed)
        size = (200, 1000, 4000)[seed // 5 % (2 if variant == "grouped" else 3)]
        rows = pd.DataFrame({"x": rng.normal(size=size), "g": np.arange(size) // 10, "w": rng.lognormal(0, 0.8, size)})
        eta = 0.5 + 0.4 * rows["x"] + (variant == "grouped") * 0.6 * rng.normal(size=size)[rows["g"]]
        rows["y"] = samples.response(rng, kernel, mixing, eta.to_numpy())
        options = {"sampling_weights": "w"} if variant == "sampled" else {}
        model = samples.model(kernel, mixing, "y ~ x" + " + (1 | g)" * (variant == "grouped"), rows, **options)
        alarms.append(_warns_of_any_tail(samples.fit(model, balance="glm" if variant == "balanced" else None), rows))
    print(f"{variant}: {sum(alarms)} of {len(alarms)}")
    assert np.mean(alarms) < 0.02


@functools.cache
def weakly_mixed(mixing):
    rng = np.random.default_rng({"invgauss": 4, "invgamma": 10}[mixing])
    rows = pd.DataFrame({"x": rng.normal(size=60)})
    rows["y"] = 2000 * rng.gamma(2, 0.5, 60) * rng.wald(1, 10, 60)
    return mixreg.GeGaModel.from_formula("y ~ x", rows, mixing=mixing).fit(), rows


@pytest.mark.parametrize("mixing", ["invgauss", "invgamma"])
def test_far_in_a_tail_the_upper_limits_fall_and_stay_below_that_of_the_mean(mixing):
    (fit, rows), u = weakly_mixed(mixing), np.geomspace(3e3, 3e6, 25)
    copies = rows.iloc[[0] * u.size]
    chances = fit.get_prediction(copies, which="sf", u=u).conf_int()
    layers = fit.get_prediction(copies, which="layer", u=(u, np.inf)).conf_int()
    assert np.all(np.diff(chances[:, 1]) < 0)
    assert np.all(np.diff(layers[:, 1]) < 0)
    assert layers.max() < fit.get_prediction(rows[:1]).conf_int()[0, 1]
    assert_allclose(
        fit.get_prediction(copies[:9], which="cdf", u=u[:9]).conf_int()[:, 0], 1 - chances[:9, 1], rtol=1e-4
    )


def test_an_average_and_a_marginal_mean_of_one_row_have_its_limits():
    fit, rows = weakly_mixed("invgauss")
    expected = fit.get_prediction(rows[:1], which="sf", u=1e5).conf_int(0.1)
    average = fit.get_prediction(rows[:1], which="sf", u=1e5, average=True)
    means = fit.marginal_means("x", at={"x": rows["x"][0]}, which="sf", u=1e5)
    assert_allclose(pickle.loads(pickle.dumps(average)).conf_int(0.1), expected, rtol=1e-6)
    assert_allclose(pickle.loads(pickle.dumps(means)).summary_frame(0.1)[["lower", "upper"]], expected, rtol=1e-6)


def test_an_interval_does_not_pass_its_threshold():
    fit, _ = weakly_mixed("invgauss")
    far = pd.DataFrame({"x": [40.0]})
    assert fit.get_prediction(far, which="layer", u=(500, 700)).conf_int()[0, 1] <= 200
    assert fit.get_prediction(far, which="limited_mean", u=500).conf_int()[0, 1] <= 500
    assert fit.get_prediction(far, which="tail_mean", u=500).conf_int()[0, 0] >= 500
    assert fit.get_prediction(far, which="tail_mean", u=500, side="lower").conf_int()[0, 1] <= 500


@pytest.mark.parametrize("threshold", [{"q": 0.01}, {"u": -2.0}])
def test_a_low_tail_mean_warns_unless_its_side_is_stated(threshold):
    rows = samples.simulated("nef", "invgauss")
    fit = samples.model("nef", "invgauss", "y ~ x", rows).fit()
    with pytest.warns(SpecificationWarning, match="side='lower'"):
        unstated = fit.predict(rows[:2], which="tail_mean", **threshold)
    assert_allclose(unstated, fit.predict(rows[:2], which="tail_mean", side="upper", **threshold))
