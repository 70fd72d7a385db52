"""``balance="glm"`` beside point masses, and `balance_test` beside smooths."""

import copy

import numpy as np
import pandas as pd
import pytest
import samples
import statsmodels.api as sm
import statsmodels.formula.api as smf
from curves import curved
from numpy.testing import assert_allclose

import mixreg


@pytest.fixture(scope="module")
def spending():
    return samples.real("sampleSelection/RandHIE").query("year == 2")[["meddol", "coins", "female", "xage"]].dropna()


def test_it_is_the_logit_and_gamma_model_with_their_sandwiches(engine, spending):
    model = mixreg.GeGaModel.from_formula("meddol ~ C(coins) + female", spending, submodels={"zero": "~ C(coins)"})
    fit, gamma = model.fit(balance="glm"), sm.families.Gamma(sm.families.links.Log())
    amounts = smf.glm("meddol ~ C(coins) + female", spending.query("meddol > 0"), family=gamma).fit(
        cov_type="HC0", tol=1e-12
    )
    zeros = smf.logit("none ~ C(coins)", spending.assign(none=1 * (spending["meddol"] == 0))).fit(
        disp=0, cov_type="HC0"
    )
    for part, own in [(amounts, slice(6)), (zeros, slice(-5, None))]:
        assert_allclose(fit.params[own], part.params, rtol=1e-5)
        assert_allclose(fit.bse[own], part.bse, rtol=1e-5)
    assert_allclose(fit.predict(spending), amounts.predict(spending) * (1 - zeros.predict(spending)), rtol=1e-6)


def test_a_smooth_is_that_of_the_positive_rows_alone_with_or_without_its_rows():
    rows = curved(samples.GEGA, size=900).assign(x=lambda x: x["x"].round(1))
    with_zeros = pd.concat([rows, rows.assign(y=0.0)], ignore_index=True)
    fit = samples.model(*samples.GEGA, "y ~ s(x)", with_zeros, submodels={"zero": "~ 1"}).fit(balance="glm")
    expected = samples.model(*samples.GEGA, "y ~ s(x)", rows).fit(balance="glm")
    light = copy.deepcopy(fit)
    light.remove_data()
    for one in (fit, light):
        assert_allclose(one.predict(rows, which="conditional_mean"), expected.predict(rows), rtol=1e-4)
        assert_allclose(one.smooths[["edf", "statistic"]], expected.smooths[["edf", "statistic"]], rtol=1e-3)


def test_the_test_runs_beside_a_smooth_whatever_the_balance(spending):
    model = mixreg.GeGaModel.from_formula("meddol ~ C(coins) + s(xage)", spending, submodels={"zero": "~ female"})
    statistics = [model.fit(balance=kind).balance_test().statistic for kind in (None, "total", "glm")]
    assert_allclose(statistics, statistics[0], rtol=1e-4)


@pytest.mark.parametrize(("tail_slope", "is_rejected"), [(0.0, False), (2.0, True)])
def test_beside_a_smooth_it_tells_slopes_of_the_mean_from_others(tail_slope, is_rejected):
    rng = np.random.default_rng(0)
    x, z = rng.random(4000), rng.integers(2, size=4000)
    lam = np.exp(1.5 - tail_slope * z)
    rows = {"x": x, "z": z, "y": np.exp(np.sin(5 * x)) * rng.gamma(3, 1 / 3, 4000) * rng.wald(1, lam)}
    pvalue = samples.fit(mixreg.GeGaModel.from_formula("y ~ z + s(x)", rows)).balance_test().pvalue
    assert pvalue < 1e-4 if is_rejected else pvalue > 0.05
