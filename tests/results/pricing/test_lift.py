"""Lift, Gini's index, the CRPS and the calibration of tails, against direct sums and integrals."""

import numpy as np
import pandas as pd
import pytest
import samples
from books import BOOK, amounts, counts
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import mixreg


def by_pairs(rates, exposure, losses):
    """Gini's index as a sum over pairs of rows, in which ties count for nothing."""
    return losses @ np.sign(np.subtract.outer(rates, rates)) @ exposure / (losses.sum() * exposure.sum())


@pytest.mark.parametrize("formula", ["claims ~ x", "claims ~ zone", "claims ~ 1"])
def test_gini_is_the_sum_over_pairs(formula):
    fit = counts(formula)
    expected = by_pairs(*(x.to_numpy() for x in (fit.predict(BOOK, exposure=1), BOOK.years, BOOK.claims)))
    assert fit.evaluate(BOOK, scores=["gini"])["gini"] == pytest.approx(expected, abs=1e-12)


def test_lift_is_that_of_sorted_rows():
    table, order = amounts().lift(bins=5), np.argsort(amounts().predict().to_numpy())
    expected = np.c_[np.ones(1500), BOOK.heavy, amounts().predict()][order].reshape(5, -1, 3).sum(axis=1)
    assert_allclose(table[["exposure", "observed", "expected"]], expected)


def test_the_order_is_of_the_rate_and_an_offset_is_an_exposure():
    other = mixreg.MixedPoissonModel.from_formula("claims ~ van + offset(np.log(years))", BOOK, mixing="gamma").fit()
    table = counts("claims ~ van").lift(BOOK, 4)
    vans = BOOK.query("van == 1")
    assert table["observed"][1] / table["exposure"][1] == pytest.approx(vans.claims.sum() / vans.years.sum())
    assert_allclose(table["exposure"], BOOK.years.sum() / 4)
    assert_allclose(other.lift(BOOK, 4), table)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.integers(1, 30))
def test_the_order_of_tied_rows_never_matters(seed, bins):
    fit, rival = counts("claims ~ zone"), counts("claims ~ van")
    for against in (None, rival):
        assert_allclose(fit.lift(BOOK.sample(frac=1, random_state=seed), bins, against), fit.lift(BOOK, bins, against))


def test_the_double_lift_is_in_order_of_the_ratio_on_the_rows_that_both_have():
    frame = BOOK.assign(x=BOOK.x.mask(BOOK.index < 40))
    table = counts("claims ~ zone").lift(frame, against=counts("claims ~ x"))
    assert (table["expected"] / table["against"]).is_monotonic_increasing
    assert_allclose(
        table.sum()[["observed", "against"]], [BOOK.claims[40:].sum(), counts("claims ~ x").predict(frame).sum()]
    )
    with pytest.raises(ValueError, match="same losses"):
        counts().lift(BOOK, against=amounts())


def test_the_plots_show_the_tables():
    pytest.importorskip("matplotlib")
    table, gini = counts().lift(), counts().evaluate(scores="gini")["gini"]
    assert_allclose(counts().plot_lift().axes[0].lines[0].get_ydata(), table["observed"] / table["exposure"])
    x, y = counts().plot_lorenz().axes[0].lines[1].get_data()
    assert 1 - 2 * np.trapezoid(y, x) == pytest.approx(gini, abs=1e-3)


def test_the_crps_of_a_normal_is_its_closed_form():
    fit = mixreg.NEFModel.from_formula("light ~ x", BOOK, mixing="none").fit()
    sd = fit.shapes.loc["sigma2", "estimate"] ** 0.5
    z = fit.resid / sd
    expected = sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    assert fit.evaluate(scores=["crps"])["crps"] == pytest.approx(expected.mean(), rel=1e-8)


def other_fit(name):
    frame = BOOK[:300].eval("share = (claims < 3) * loss / (loss + 200) + (claims >= 3)")
    made = {
        "heavy": lambda: amounts().model,
        "zeros": lambda: mixreg.GeGaModel.from_formula("loss ~ x", frame, mixing="none", submodels={"zero": "~ x"}),
        "tweedie": lambda: mixreg.TweedieModel.from_formula("loss ~ x", frame, mixing="none"),
        "shares": lambda: mixreg.PIGModel.from_formula("share ~ x", frame, submodels={"zero": "~ 1", "one": "~ 1"}),
        "skewed": lambda: mixreg.SkewTModel.from_formula("I(np.log(heavy) ** 3) ~ x", frame),
    }
    return samples.fit(made[name]()), frame


@pytest.mark.parametrize("name", ["heavy", "zeros", "tweedie", "shares", "skewed"])
def test_the_crps_is_the_integral(name):
    fit, frame = other_fit(name)
    responses = pd.Series(fit.model.endog[:300])
    for row in (responses.idxmin(), responses.idxmax()):
        law, y = fit.get_distribution(frame.loc[[row]]), responses[row]
        low, high = (0, 1) if name == "shares" else (-1e7 * (name == "skewed"), 1e9)
        pieces = [(law.cdf, low, y), (law.sf, y, high)]
        expected = 0.0
        for tail, start, end in (piece for piece in pieces if piece[1] < piece[2]):
            u = np.linspace(np.arcsinh(1e3 * start), np.arcsinh(1e3 * end), 4001)
            inside = np.clip(np.sinh(u) / 1e3, start + 1e-12, end - 1e-12)
            expected += integrate.simpson(tail(inside) ** 2 * np.cosh(u) / 1e3, x=u)
        assert fit.evaluate(frame.loc[[row]], scores=["crps"])["crps"] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("times", "zeros"), [(1, False), (400, False), (400, True)])
def test_the_crps_of_counts_is_the_sum(times, zeros):
    frame = BOOK[:60].assign(n=np.round(BOOK.light[:60] * times / 50) * (BOOK.van[:60] if zeros else 1))
    options = {"mixing": "none", "submodels": {"zero": "~ 1"}} if zeros else {"mixing": "gamma"}
    fit = mixreg.MixedPoissonModel.from_formula("n ~ x", frame, **options).fit()
    k = np.arange(40 * times)[:, None]
    expected = np.sum((fit.get_distribution(frame[:6]).cdf(k) - (frame.n[:6].to_numpy() <= k)) ** 2, axis=0).mean()
    assert fit.evaluate(frame[:6], scores=["crps"])["crps"] == pytest.approx(expected, rel=1e-5)


def test_compare_pools_the_further_scores_of_the_folds():
    frame = BOOK[:200].eval("fold = broker % 2")
    table = mixreg.compare("van ~ x", frame, kind="binomial", cv="fold", scores=["gini", "crps"])
    chances = pd.concat(
        mixreg.BinomialModel.from_formula("van ~ x", frame[frame.fold != k]).fit().predict(frame[frame.fold == k])
        for k in (0, 1)
    ).sort_index()
    assert table.loc["binomial", "cv_crps"] == pytest.approx(np.mean((chances - frame.van) ** 2))
    assert table.loc["binomial", "cv_gini"] == pytest.approx(
        by_pairs(chances.to_numpy(), np.ones(200), frame.van.to_numpy())
    )


def test_a_layer_and_a_threshold_show_which_tail_is_right():
    for fit, is_right in ((amounts(), True), (amounts(mixing="none"), False)):
        everything = np.zeros(1500)
        layer, above = (
            fit.calibration(everything, layer=(600, 5000)).iloc[0],
            fit.calibration(everything, threshold=900).iloc[0],
        )
        assert layer["observed"] == pytest.approx(np.clip(BOOK.heavy - 600, 0, 4400).sum())
        assert above["observed"] == np.sum(BOOK.heavy > 900)
        assert above["expected"] == pytest.approx(fit.get_distribution().sf(900).sum())
        assert [x["lower"] < 1 < x["upper"] for x in (layer, above)] == [is_right, is_right]


def test_a_layer_below_the_cap_can_be_checked_on_capped_claims():
    frame = BOOK.assign(paid=BOOK.heavy.clip(upper=500), side=1 * (BOOK.heavy > 500))
    fit = mixreg.GeGaModel.from_formula("paid ~ x", frame, censoring="side").fit()
    assert fit.calibration("van", layer=(100, 500))["observed"].sum() == pytest.approx(
        np.clip(BOOK.heavy - 100, 0, 400).sum()
    )
    assert fit.calibration("van", threshold=500)["observed"].sum() == frame.side.sum()
    with pytest.raises(ValueError, match="below every cap"):
        fit.calibration(layer=(100, 600))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: counts().evaluate(scores=["auc"]), "adds any of"),
        (lambda: mixreg.NEFModel(BOOK.x, mixing="none").fit().evaluate(scores=["gini"]), "cannot be negative"),
        (lambda: mixreg.compare("light ~ x", BOOK, scores=["gini"]), "need folds"),
        (lambda: amounts().calibration(layer=(5, 1)), "low below high"),
        (lambda: amounts().calibration(layer=(1, 5), threshold=3), "one of"),
        (lambda: counts().calibration(layer=(1, 5)), "threshold="),
        (lambda: counts().lift(bins=0), "bins"),
    ],
)
def test_a_check_that_makes_no_sense_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
