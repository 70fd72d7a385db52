"""The law of a total: against closed forms, series and simulation."""

import pickle

import numpy as np
import pandas as pd
import pytest
import samples
from books import BOOK, amounts, averages, counts, rows
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, stats
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

import mixreg

pytestmark = pytest.mark.filterwarnings("ignore:This answer rests on")
LEVELS = np.array([0.05, 0.5, 0.9, 0.995])


def assert_is_law_of(total, draws):
    """The draws lie below its quantiles as often as it says, to within four standard errors and its own."""
    quantiles = total.ppf(LEVELS)
    shares, chances = np.mean(draws[:, None] <= quantiles, axis=0), total.cdf(quantiles)
    own = chances - total.cdf(quantiles - total.error(LEVELS)) if total.method != "transform" else 0
    assert np.all(np.abs(shares - chances) <= 4 * np.sqrt(chances * (1 - chances) / draws.size) + own + 1e-12)
    assert abs(total.mean() - draws.mean()) < 4 * total.std() / np.sqrt(draws.size)


def simulated(fit, frame, size, deductible=0, limit=np.inf):
    draws = fit.get_distribution(frame).rvs((size, len(frame)), random_state=0)
    return np.clip(draws - deductible, 0, limit).sum(axis=1)


@pytest.mark.parametrize("count", [1, 7, 400, 100_000])
def test_a_sum_of_gammas_is_a_gamma(count):
    fit = amounts("light ~ 1", "none")
    shape = fit.shapes.loc["alpha", "estimate"]
    total, law = fit.total(rows(count)), stats.gamma(shape * count, scale=fit.fittedvalues[0] / shape)
    assert_allclose(total.ppf(LEVELS), law.ppf(LEVELS), rtol=2e-5)
    assert_allclose([total.mean(), total.std()], [law.mean(), law.std()], rtol=1e-10)
    assert total.sf(law.isf(1e-8)) == pytest.approx(1e-8, rel=0.01)
    worst = law.mean() * stats.gamma.sf(law.ppf(0.995), shape * count + 1, scale=law.kwds["scale"]) / 0.005
    assert total.tail_mean(0.995) == pytest.approx(worst, rel=2e-5)
    assert total.error(0.995) < 1e-4 * total.ppf(0.995)


@pytest.mark.parametrize("count", [1, 300, 100_000])
def test_a_sum_of_poissons_is_a_poisson(count):
    fit = counts(mixing="none")
    total, law = fit.total(rows(count)), stats.poisson(fit.predict(rows(count)).sum())
    assert_array_equal(total.ppf(LEVELS), law.ppf(LEVELS))
    assert_allclose(total.cdf(law.ppf(LEVELS) + 0.5), law.cdf(law.ppf(LEVELS)), atol=2e-6)


def tweedie_quantile(rate, shape, scale, level):
    """That of a Poisson number of gamma events, by its series."""
    n = np.arange(1, int(rate + 12 * rate**0.5 + 40))
    chances = stats.poisson.pmf(n, rate)
    highest = 30 * (rate + 1) * shape * scale
    return optimize.brentq(lambda x: chances @ stats.gamma.sf(x, n * shape, scale=scale) - (1 - level), 1e-9, highest)


@pytest.mark.parametrize("count", [1, 40, 20_000])
@pytest.mark.slow
def test_a_sum_of_tweedie_rates_is_the_tweedie_of_their_whole_time(count):
    frame = BOOK.eval("rate = loss / years")
    fit = mixreg.TweedieModel.from_formula("rate ~ 1", frame, mixing="none", power=1.4, var_weights="years").fit()
    mean, phi = fit.predict(BOOK).iloc[0], fit.shapes.loc["phi", "estimate"]
    rate = rows(count).years.sum() * mean**0.6 / (phi * 0.6)
    total = fit.total(rows(count))
    assert total.ppf(0.995) == pytest.approx(tweedie_quantile(rate, 1.5, phi * 0.4 * mean**0.4, 0.995), rel=2e-5)
    assert total.cdf(0) == pytest.approx(np.exp(-rate), abs=1e-9)


def test_poisson_claims_of_one_gamma_are_a_tweedie():
    frequency, severity = counts(mixing="none"), averages("cost ~ 1")
    shape, mean = severity.shapes.loc["alpha", "estimate"], severity.predict(BOOK).iloc[0]
    expected = tweedie_quantile(frequency.predict(BOOK).sum(), shape, mean / shape, 0.995)
    assert mixreg.Compound(frequency, severity).total(BOOK).ppf(0.995) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("count", "deductible", "limit"), [(300, 0, np.inf), (100, 400, 1000), (20, 200, np.inf)])
def test_a_heavy_tail_agrees_with_a_simulation(count, deductible, limit):
    total = amounts().total(rows(count), deductible, limit)
    assert_is_law_of(total, simulated(amounts(), rows(count), 10_000, deductible, limit))
    layers = amounts().predict(rows(count), which="layer", u=(deductible, deductible + limit))
    assert total.mean() == pytest.approx(layers.sum(), rel=1e-9)


@pytest.mark.parametrize("deductible", [0, 150])
def test_one_row_has_its_own_law_far_into_the_tail(deductible):
    total, law = amounts().total(rows(1), deductible), amounts().get_distribution(rows(1))
    x = np.ravel([law.isf(tail) for tail in (0.05, 1e-3, 1e-6, 1e-9, 1e-14)])
    assert_allclose(total.sf(x[:-1] - deductible), [0.05, 1e-3, 1e-6, 1e-9], rtol=1e-4)
    assert total.sf(x[-1] - deductible) / 1e-14 == pytest.approx(1, rel=0.1)  # four powers of ten beyond the table
    assert total.tail_mean(0.999) + deductible == pytest.approx(
        amounts().predict(rows(1), which="tail_mean", q=0.999)[0], 1e-4
    )
    square = integrate.quad(lambda u: 2 * np.exp(2 * u) * law.sf(np.exp(u) + deductible)[0], -10, 60, limit=200)[0]
    assert total.var() == pytest.approx(square - total.mean() ** 2, rel=1e-4)


def test_far_out_one_large_loss_makes_the_total():
    total = amounts().total()
    excess = 30 * total.mean()
    assert total.sf(total.mean() + excess) == pytest.approx(amounts().predict(which="sf", u=excess).sum(), rel=0.05)


def test_a_limit_makes_atoms_and_an_end():
    total, law = amounts().total(rows(2), 50, 100), amounts().get_distribution(rows(2))
    assert total.cdf(0) == pytest.approx(law.cdf(50).prod(), rel=1e-9)
    assert total.sf(200 - 1e-9) == pytest.approx(law.sf(150).prod(), rel=1e-5)
    assert (total.sf(200), total.ppf(0.9999), total.ppf(1)) == (0, 200, 200)


@pytest.mark.slow
def test_a_law_with_no_variance_or_no_mean_reports_infinity():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"y": rng.gamma(3, size=800) / rng.gamma(1.5, size=800)})
    frame["wild"] = rng.gamma(3, size=800) / rng.gamma(0.6, size=800)
    total = mixreg.GeGaModel.from_formula("y ~ 1", frame, mixing="invgamma").fit(balance="total").total(deductible=2)
    assert total.mean() < total.tail_mean(0.99) < np.inf == total.std()
    wild = samples.fit(mixreg.GeGaModel.from_formula("wild ~ 1", frame, mixing="invgamma"))
    with pytest.warns(mixreg.MeanWarning):
        total = wild.total(frame[:20])
    assert total.mean() == total.std() == total.tail_mean(0.99) == np.inf
    draws = simulated(wild, frame[:20], 20_000)
    assert np.mean(draws <= total.ppf(0.9)) == pytest.approx(0.9, abs=0.01)
    assert np.isfinite(wild.total(frame[:20], limit=100).std())


@pytest.mark.parametrize(
    ("mixing", "mass"),
    [("invgauss", None), ("invgamma", None), ("recipinvgauss", None), ("gamma", "zero"), ("gamma", "hurdle")],
)
def test_one_count_has_its_own_law(mixing, mass):
    options = {"mixing": mixing, "submodels": {mass: "~ van"} if mass else None}
    fit = samples.fit(
        mixreg.MixedPoissonModel.from_formula("claims ~ x", BOOK.eval("claims = claims * (broker > 5)"), **options)
    )
    k = np.arange(12)
    assert_allclose(fit.total(rows(1)).sf(k), fit.get_distribution(rows(1)).sf(k), rtol=1e-5, atol=1e-10)


@pytest.mark.slow
def test_counts_take_a_layer_and_trials():
    assert_is_law_of(counts().total(rows(60), 1, 2), simulated(counts(), rows(60), 10_000, 1, 2))
    frame = BOOK.assign(n=5 + BOOK.broker, wins=stats.betabinom.rvs(5 + BOOK.broker, 2, 3, random_state=0))
    fit = mixreg.BinomialModel.from_formula("wins ~ x", frame, trials="n").fit()
    assert_is_law_of(fit.total(frame[:80]), simulated(fit, frame[:80], 10_000))


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.sampled_from([1e-6, 1, 1e9]))
def test_weights_order_and_units_change_nothing(seed, unit):
    frame = BOOK[:150].assign(copies=np.random.default_rng(seed).integers(1, 4, 150))
    weighted = mixreg.GeGaModel.from_formula("light ~ x", frame, mixing="none", freq_weights="copies").fit()
    written = (
        frame.loc[frame.index.repeat(frame.copies)].sample(frac=1, random_state=seed).eval(f"light = light * {unit}")
    )
    other = mixreg.GeGaModel.from_formula("light ~ x", written, mixing="none").fit().total(deductible=40 * unit)
    assert_allclose(other.ppf(LEVELS) / unit, weighted.total(deductible=40).ppf(LEVELS), rtol=2e-5)


@pytest.mark.parametrize(("count", "method"), [(600, "simulation"), (1500, "transform and simulation")])
def test_rows_of_a_new_group_share_its_effect(count, method):
    fit, frame = counts("grouped ~ x + (1 | broker)", "none"), rows(count).assign(broker=np.arange(count) % 3 + 100)
    total, rng = fit.total(frame, random="average"), np.random.default_rng(5)
    sd, means = (
        fit.variance_components["estimate"].item(),
        fit.predict(frame, random="zero").groupby(frame.broker).sum(),
    )
    assert total.method == method
    assert_is_law_of(total, rng.poisson(np.exp(rng.normal(0, sd, (100_000, 3))) @ means))
    exact = means.sum() * np.exp(sd**2 / 2) + np.sum(means**2) * np.exp(sd**2) * np.expm1(sd**2)
    assert total.var() == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize("count", [900, 6000])
def test_uncertainty_adds_the_error_of_the_mean(count):
    fit = counts("grouped ~ x + (1 | broker)", "none")
    known, total = (fit.total(rows(count), uncertain=uncertain) for uncertain in (False, True))
    error = count * fit.get_prediction(rows(count), average=True).se.item()
    assert total.var() == pytest.approx(known.var() + (error * total.mean() / known.mean()) ** 2, rel=0.01)
    assert np.std(total.rvs(20_000, rng=0)) == pytest.approx(total.std(), rel=0.03)
    assert "with the parameters' uncertainty" in repr(total)
    assert "at known parameters" in repr(known)


@pytest.mark.slow
def test_a_simulated_tail_goes_on_and_warns_where_the_draws_run_out():
    total = amounts("light ~ x", "none").total(rows(900), uncertain=True)
    assert 0 < total.sf(total.mean() + 5 * total.std()) < 1e-5
    with pytest.warns(ValueWarning, match="beyond what the simulation resolves"):
        assert total.isf(1e-13) > total.mean() + 6 * total.std()


def test_it_is_saved_whole():
    total = amounts().total(rows(50))
    again = pickle.loads(pickle.dumps(total))
    assert (again.ppf(1 - 1e-8), again.tail_mean(0.9), repr(again)) == (
        total.ppf(1 - 1e-8),
        total.tail_mean(0.9),
        repr(total),
    )


@pytest.mark.filterwarnings("error:This answer rests on")
@pytest.mark.slow
def test_a_tail_that_the_rows_contradict_warns():
    with pytest.warns(SpecificationWarning, match="too light"):
        amounts(mixing="none").total(deductible=1000)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: amounts().total(BOOK.assign(x=BOOK.x.mask(BOOK.index < 3))), "3 rows"),
        (lambda: amounts().total(BOOK[:0]), "has none"),
        (lambda: amounts().total(deductible=-1), "0 or more"),
        (lambda: amounts().total(limit=BOOK.x), "one above 0"),
        (lambda: counts().total(limit=2.5), "whole numbers"),
        (lambda: amounts().total(rows(2)).ppf(99.5), "between 0 and 1"),
        (lambda: mixreg.NEFModel(BOOK.x, mixing="none").fit().total(), "amounts or counts"),
        (lambda: counts().model.fit_regularized(alpha=1).total(uncertain=True), "no standard errors"),
    ],
)
def test_a_total_that_makes_no_sense_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.slow
def test_a_law_with_almost_nothing_near_zero(seed):
    """Its transform falls below rounding, and its alpha is all but infinite, with a vast standard error."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.normal(size=500)}).assign(y=lambda f: np.exp(0.3 * f.x) * 3 / rng.gamma(4, size=500))
    fit = samples.fit(mixreg.GeGaModel.from_formula("y ~ x", frame))
    assert_allclose(fit.total(frame[:1]).ppf(LEVELS), fit.get_distribution(frame[:1]).ppf(LEVELS), rtol=1e-4)
    known = fit.total(frame[:10])
    assert_is_law_of(known, simulated(fit, frame[:10], 20_000))
    assert_allclose(fit.total(frame[:10], uncertain=True).ppf(LEVELS[:3]), known.ppf(LEVELS[:3]), rtol=0.05)


@pytest.mark.slow
def test_a_high_layer_with_uncertain_parameters_often_pays_nothing():
    fit, book = amounts("light ~ 1", "none"), rows(2000)
    total, rng = fit.total(book, 600, 100, uncertain=True), np.random.default_rng(0)
    mean, alpha = np.exp(rng.multivariate_normal(fit.params, fit.cov_params(), 20_000)).T
    law = stats.gamma(alpha, scale=mean / alpha)
    payers = rng.binomial(2000, law.sf(600))
    own = np.repeat(np.arange(mean.size), payers)
    losses = stats.gamma.isf(rng.random(own.size) * law.sf(600)[own], alpha[own], scale=(mean / alpha)[own])
    draws = np.bincount(own, np.minimum(losses - 600, 100), mean.size)
    points = np.array([0, 50, 100, 250])
    assert 0.05 < np.mean(draws == 0) < 0.95
    assert_allclose(total.cdf(points), np.mean(draws[:, None] <= points, axis=0), atol=0.015)


def test_rows_need_the_column_of_their_var_weights():
    with pytest.raises(ValueError, match="times its var_weights, but these rows lack the column 'claims'"):
        averages().total(BOOK.drop(columns="claims"))
    paid = BOOK.query("claims > 0")
    mixture = samples.fit(mixreg.GeGaModel.from_formula("cost ~ x", paid, var_weights="claims"))
    assert mixture.total(paid).mean() == pytest.approx(mixture.predict(paid) @ paid.claims)
    assert averages().total(BOOK[["x", "zone"]], var_weights=1).mean() == pytest.approx(averages().predict(BOOK).sum())


def test_a_tweedie_without_var_weights_needs_none_for_new_rows():
    frame = pd.DataFrame({"y": mixreg.distributions.tweedie(2.0, 1.5, 1.4).rvs(200, random_state=0)})
    fit = mixreg.TweedieModel.from_formula("y ~ 1", frame, mixing="none").fit()
    assert_allclose(fit.total(frame[:50]).mean(), 50 * frame["y"].mean(), rtol=1e-6)
