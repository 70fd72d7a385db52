"""Censored and truncated responses."""

import functools
import itertools

import numpy as np
import pytest
import samples
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import mixreg

CONTINUOUS = [("gega", "invgamma"), ("gega", "invgauss"), ("pig", None), ("nef", "invgauss"), ("skewt", None)]


def observed(kernel, mixing, size=700):
    """Rows above a bound that varies, with the top 15% right-censored at one value."""
    frame = samples.simulated(kernel, mixing, size)
    low, middle, high = frame["y"].quantile([0.05, 0.15, 0.85])
    frame = frame.assign(
        d=np.where(frame["g"] == "a", low, middle), c=1 * (frame["y"] > high), y=frame["y"].clip(upper=high)
    )
    return frame.query("y >= d")


@pytest.mark.parametrize(
    ("kind", "submodels"),
    samples.studies_except(itertools.product(["censored", "truncated", "both"], [{}, {"alpha": "~ z"}]), ("both", {})),
)
@pytest.mark.slow
def test_against_a_likelihood_written_with_scipy(kind, submodels):
    frame = samples.simulated("gega", "invgamma", 900).assign(low=lambda f: 0.1 * f["w"]).query("low < y < 12")
    sides = np.select([frame["y"] > 3, frame["y"] < 0.5], [1, -1]) * (kind != "truncated")
    frame = frame.assign(c=sides, y=frame["y"].clip(0.5, 3).where(sides != 0, frame["y"]))
    low, high = (0, np.inf) if kind == "censored" else (frame["low"], 12)

    def loglike(p):
        alpha, excess = np.exp(p[2] + (p[3] * frame["z"] if submodels else 0)), np.exp(p[-1])
        law, y = stats.betaprime(alpha, excess + 1, scale=np.exp(p[0] + p[1] * frame["x"]) * excess / alpha), frame["y"]
        seen = np.select([sides > 0, sides < 0], [law.cdf(high) - law.cdf(y), law.cdf(y) - law.cdf(low)], law.pdf(y))
        return frame["w"] @ np.log(seen / (law.cdf(high) - law.cdf(low)))

    options = {"truncation": None if kind == "censored" else ("low", 12), "submodels": submodels, "freq_weights": "w"}
    fit = mixreg.GeGaModel.from_formula("y ~ x", frame, censoring="c", **options).fit()
    point = fit.params.to_numpy()
    assert_allclose([fit.llf, fit.model.loglike(point + 0.1)], [loglike(point), loglike(point + 0.1)], rtol=1e-10)
    assert -optimize.minimize(lambda p: -loglike(p), point).fun < fit.llf + 1e-6
    assert_allclose(fit.bse, np.sqrt(np.diag(np.linalg.inv(-approx_hess(point, loglike)))), rtol=2e-3)


def incomplete(kernel, mixing, size=700):
    frame = observed(kernel, mixing, size)
    return samples.model(kernel, mixing, "y ~ x", frame, censoring="c", truncation=("d", None)), frame


@functools.cache
def fitted(kernel, mixing):
    model, frame = incomplete(kernel, mixing)
    return samples.fit(model), frame


fits = pytest.mark.parametrize(("kernel", "mixing"), samples.studies_except(CONTINUOUS, samples.GEGA))


@pytest.mark.parametrize("size", samples.studies_except([60, 700], 60))
@pytest.mark.parametrize(("kernel", "mixing"), CONTINUOUS)
def test_score_and_hessian_are_differences_of_the_likelihood(kernel, mixing, size):
    model, _ = incomplete(kernel, mixing, size)
    point = np.r_[0.5, 0.4, np.full(len(model.exog_names) - 2, 0.7)]
    assert_allclose(model.score(point), approx_fprime(point, model.loglike, centered=True), rtol=1e-5, atol=1e-4)
    assert_allclose(model.hessian(point), approx_fprime(point, model.score, 1e-3, centered=True), rtol=1e-3, atol=0.02)


@fits
def test_the_likelihood_is_made_of_the_fitted_laws_tails(kernel, mixing):
    fit, frame = fitted(kernel, mixing)
    law = fit.get_distribution()
    seen = np.where(frame["c"], law.logsf(frame["y"]), law.logpdf(frame["y"]))
    assert_allclose(fit.llf, np.sum(seen - law.logsf(frame["d"])))


@fits
def test_the_slope_is_recovered(kernel, mixing):
    fit, _ = fitted(kernel, mixing)
    assert abs(fit.params["x"] - 0.4) < 3 * fit.bse["x"]


@fits
def test_quantile_residuals_are_normal(kernel, mixing):
    fit, _ = fitted(kernel, mixing)
    assert stats.kstest(fit.resid_quantile, "norm").pvalue > 0.05


@fits
def test_the_summary_counts_the_censored_rows(kernel, mixing):
    fit, frame = fitted(kernel, mixing)
    assert f"{frame['c'].sum()} rows are right-censored" in str(fit.summary())


def test_censoring_with_point_masses_is_still_a_logit_plus_the_interior():
    frame = observed("gega", "invgauss").assign(y=lambda f: f["y"].mask((f["z"] > 0.5) & (f["c"] == 0), 0))
    fit = samples.fit(mixreg.GeGaModel.from_formula("y ~ x", frame, censoring="c", submodels={"zero": "~ 1"}))
    inside = samples.fit(mixreg.GeGaModel.from_formula("y ~ x", frame.query("y > 0"), censoring="c"))
    assert_allclose(fit.llf, inside.llf + stats.bernoulli.logpmf(frame["y"] == 0, np.mean(frame["y"] == 0)).sum())
    assert_allclose(fit.bse.iloc[:2], inside.bse.iloc[:2], rtol=1e-4)


@pytest.mark.slow
def test_the_baselines_are_scipys_censored_fits():
    frame = observed("gega", "invgamma", 200)
    table = mixreg.compare("y ~ 1", frame, censoring="c")
    data = stats.CensoredData.right_censored(frame["y"], frame["c"] == 1)
    for name, law in (("gamma", stats.gamma), ("lognormal", stats.lognorm)):
        best = law(*law.fit(data, floc=0))
        assert_allclose(
            table.loc[name, "llf"],
            np.where(frame["c"], best.logsf(frame["y"]), best.logpdf(frame["y"])).sum(),
            atol=1e-4,
        )


@pytest.fixture(scope="module")
def fixed_censoring():
    frame = observed("gega", "invgamma", 400)
    return samples.fit(mixreg.GeGaModel.from_formula("y ~ x + z", frame, censoring="c", truncation=("d", None)))


@pytest.fixture(scope="module")
def varied_censoring():
    frame = observed("gega", "invgamma", 400)
    return samples.fit(mixreg.GeGaModel.from_formula("y ~ x", frame, censoring=frame["z"] > 0.8))


def test_the_bootstrap_runs_on_censored_and_truncated_rows(fixed_censoring):
    assert fixed_censoring.lr_test("x = 0", 2, rng=0).pvalue == 1 / 3


@pytest.mark.study
def test_the_bootstrap_censors_and_truncates_its_draws(fixed_censoring):
    assert abs(fixed_censoring.lr_test("z = 0", 19, rng=0).pvalue - fixed_censoring.lr_test("z = 0").pvalue) < 0.3


def test_the_bootstrap_needs_to_know_where_every_row_would_be_censored(varied_censoring):
    with pytest.raises(ValueError, match="would have been censored"):
        varied_censoring.lr_test("x = 0", 5)


def test_fits_with_different_censoring_are_not_compared(fixed_censoring, varied_censoring):
    with pytest.raises(ValueError, match="different rows"):
        fixed_censoring.compare_lr_test(varied_censoring)


BAD_OPTIONS = {
    "unknown code": ({"censoring": "w"}, ValueError, r"0 \(exact\)"),
    "all censored": ({"censoring": 1}, ValueError, "only 0 values"),
    "rows out of bounds": ({"truncation": (1, None)}, ValueError, "outside the truncation bounds on"),
    "bounds reversed": ({"truncation": (5, 1)}, ValueError, "below its upper"),
    "one bound": ({"truncation": 1}, TypeError, "pair"),
}


@pytest.mark.parametrize(("options", "error", "message"), BAD_OPTIONS.values(), ids=BAD_OPTIONS)
def test_bad_censoring_or_truncation_is_refused_with_the_cause(options, error, message):
    with pytest.raises(error, match=message):
        mixreg.GeGaModel.from_formula("y ~ x", observed("gega", "invgamma", 100), **options)


def test_censoring_at_the_truncation_bound_is_refused():
    frame = observed("gega", "invgamma", 100)
    with pytest.raises(ValueError, match="no room"):
        mixreg.GeGaModel.from_formula("y ~ x", frame, truncation=(None, frame["y"].max()), censoring="c")
