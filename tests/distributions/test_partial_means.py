"""Probabilities, layers and shortfalls, against scipy's quadrature of the density."""

import functools
from itertools import pairwise

import numpy as np
import pytest
import samples
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

CONTINUOUS = [family for family in samples.FAMILIES if family[0] != "poisson"]
continuous = pytest.mark.parametrize(
    ("kernel", "mixing"), samples.studies_except(CONTINUOUS, samples.GEGA, samples.PIG, samples.NEF, samples.SKEW_T)
)
ROW = {"x": [0.7]}


@functools.cache
def fitted(kernel, mixing):
    return samples.fit(samples.model(kernel, mixing, "y ~ x", samples.simulated(kernel, mixing)))


def expectation(fit, function, low=-np.inf, high=np.inf):
    law = fit.get_distribution(ROW)
    ends = np.ravel(law.support())
    breaks = np.unique(np.clip([*ends, *law.ppf([0.001, 0.5, 0.999]), *fit.predict(ROW, which="linear")], *ends))
    pieces = pairwise(np.unique(np.clip(breaks, low, high)))
    return sum(integrate.quad(lambda y: function(y) * law.pdf(y).item(), a, b, epsrel=1e-9)[0] for a, b in pieces)


@continuous
def test_a_layer(kernel, mixing):
    fit = fitted(kernel, mixing)
    low, high = np.ravel(fit.predict(ROW, which="quantile", q=[0.3, 0.99]))
    expected = expectation(fit, lambda y: y - low, low, high) + (high - low) * 0.01
    assert_allclose(fit.predict(ROW, which="layer", u=(low, high)), expected, rtol=1e-7)


@continuous
@pytest.mark.parametrize(("side", "level"), [("lower", 0.01), ("upper", 0.975)])
def test_a_shortfall(kernel, mixing, side, level):
    fit = fitted(kernel, mixing)
    bound = fit.predict(ROW, which="quantile", q=level).item()
    ends, chance = ((-np.inf, bound), level) if side == "lower" else ((bound, np.inf), 1 - level)
    found = fit.get_prediction(ROW, which="tail_mean", q=level, side=side)
    assert_allclose(found.predicted, expectation(fit, lambda y: y, *ends) / chance, rtol=1e-7)
    assert found.conf_int()[0, 0] < found.predicted[0] < found.conf_int()[0, 1]


@continuous
@settings(max_examples=8)
@given(level=st.floats(1e-6, 1 - 1e-6))
def test_the_two_tails_add_up_to_the_mean(kernel, mixing, level):
    fit = fitted(kernel, mixing)
    lower, upper = (fit.predict(ROW, which="tail_mean", q=level, side=side) for side in ("lower", "upper"))
    assert_allclose(level * lower + (1 - level) * upper, fit.predict(ROW), rtol=1e-7)


def test_thresholds_from_columns():
    fit, new = fitted(*samples.GEGA), samples.simulated("gega", "invgamma", 5).assign(top=lambda f: f["w"] + 2)
    limited = [fit.predict(new, which="limited_mean", u=new[name].to_numpy()) for name in ("w", "top")]
    assert_allclose(fit.predict(new, which="layer", u=("w", "top")), limited[1] - limited[0])
    assert_allclose(fit.predict(new, which="sf", u="w"), fit.get_distribution(new).sf(new["w"]))


def test_count_probabilities_and_their_errors():
    fit = fitted("poisson", "gamma")

    def law(params):
        return stats.nbinom(np.exp(params[2]), 1 / (1 + np.exp(params[0] + 0.7 * params[1] - params[2])))

    for which, method in (("prob", "pmf"), ("cdf", "cdf"), ("sf", "sf")):
        found, params = fit.get_prediction(ROW, which=which, u=3), fit.params.to_numpy()
        slope = (
            np.array(
                [getattr(law(params + h), method)(3) - getattr(law(params - h), method)(3) for h in 1e-5 * np.eye(3)]
            )
            / 2e-5
        )
        assert_allclose(found.predicted, getattr(law(params), method)(3), rtol=1e-9)
        assert_allclose(found.se, np.sqrt(slope @ fit.cov_params() @ slope), rtol=1e-5)
    assert fit.predict(ROW, which="prob", u=2.5).item() == 0


@pytest.mark.parametrize(
    ("question", "reason"),
    [
        ({"which": "layer", "u": 3}, r"u=\(low, high\)"),
        ({"which": "layer", "u": (5, 3)}, "low not above high"),
        ({"which": "prob", "u": 3}, "which must be"),
        ({"which": "sf", "q": 0.5}, "takes u="),
        ({"which": "sf", "u": "absent"}, "absent"),
        ({"which": "quantile", "q": 0.1, "side": "lower"}, "tail_mean"),
    ],
)
def test_a_bad_question(question, reason):
    with pytest.raises(ValueError, match=reason):
        fitted(*samples.GEGA).predict(ROW, **question)
