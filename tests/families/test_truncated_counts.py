"""The likelihood and the law of counts that are truncated, censored or above a hurdle, and their limits."""

import numpy as np
import pytest
import samples
import statsmodels.api as sm
from count_laws import averaged, chance_between, hurdle, model, with_hurdle
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.discrete.truncated_model import TruncatedLFNegativeBinomialP, TruncatedLFPoisson
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from statsmodels.tools.sm_exceptions import SpecificationWarning

import mixreg

FRAME = with_hurdle()
POSITIVE = FRAME.query("y > 0")
FEW = FRAME[:40]
SHAPES = {"gamma": [0.9], "invgamma": [1.8], "invgauss": [0.7], "recipinvgauss": [-0.5], "gig": [0.2, -1.3]}
#: Whether there is a hurdle, the truncation, and the counts at or beyond which a row is censored.
SCHEMES = {
    "hurdle": (True, None, None),
    "zero-truncated": (False, (1, None), None),
    "window": (False, (2, 5), None),
    "fractional window": (False, (0.5, 4.5), None),
    "at most 3": (False, (None, 3), None),
    "censored": (False, None, (1, 4)),
    "censored and zero-truncated": (False, (1, None), (2, 4)),
    "hurdle, at most 4": (True, (0, 4), None),
    "hurdle, censored": (True, None, (1, 4)),
    "hurdle, censored at 0": (True, None, (0, 3)),
}


def assert_derivatives(made, point):
    """The score and Hessian are the central differences of the log-likelihood and score."""
    assert_allclose(made.score(point), approx_fprime(point, made.loglike, 1e-4, centered=True), rtol=1e-5, atol=1e-6)
    assert_allclose(made.hessian(point), approx_fprime(point, made.score, 1e-4, centered=True), rtol=1e-5, atol=1e-6)


CASES = [(mixing, scheme) for mixing in samples.MIXINGS for scheme in SCHEMES]
QUICK = [case for case in CASES if case[0] == "invgauss" or case[1] in ("hurdle", "window", "censored")]


@pytest.mark.parametrize(("mixing", "scheme"), samples.studies_except(CASES, *QUICK))
def test_the_likelihood_is_that_of_quadrature(mixing, scheme):
    has_hurdle, window, caps = SCHEMES[scheme]
    lower, upper = window or (None, None)
    lower, upper = np.ceil(lower or 0), np.floor(upper or np.inf)
    frame = FEW[FEW["y"].between(lower, upper)]
    y, sides, options = frame["y"].to_numpy(), 0, {"truncation": window}
    if caps:
        y, sides = y.clip(*caps), (y >= caps[1]) * 1 - (y <= caps[0])
        options["censoring"] = sides
    made = (hurdle if has_hurdle else model)(frame.assign(y=y), mixing, **options)
    point = np.r_[0.4, 0.3, SHAPES[mixing], [-0.5, 0.8] * has_hurdle]
    mean, zero = np.exp(0.4 + 0.3 * frame["x"].to_numpy()), special.expit(-0.5 + 0.8 * frame["z"].to_numpy())

    def counts(low, high):
        return chance_between(mixing, SHAPES[mixing], mean, low, high)

    def chance(low, high):
        if not has_hurdle:
            return counts(low, high)
        return zero * (low == 0) + (1 - zero) * counts(np.maximum(low, 1), high) / counts(1, np.inf)

    wanted = chance(np.where(sides < 0, lower, y), np.where(sides > 0, upper, y)) / chance(lower, upper)
    assert_allclose(made.loglikeobs(point), np.log(wanted), rtol=1e-8)
    assert_derivatives(made, point)


@pytest.mark.parametrize("level", [-9.0, -30.0])
@pytest.mark.parametrize("mixing", samples.MIXINGS)
def test_the_likelihood_keeps_its_digits_where_a_positive_count_is_rare(mixing, level):
    frame = FEW.query("0 < y < 4")
    made, point = model(frame, mixing, truncation=(1, None)), np.r_[level, 0.8, SHAPES[mixing]]
    mean, y = np.exp(level + 0.8 * frame["x"].to_numpy()), frame["y"].to_numpy()
    exact, some = (chance_between(mixing, SHAPES[mixing], mean, *ends) for ends in ((y, y), (1, np.inf)))
    assert_allclose(made.loglikeobs(point), np.log(exact / some), rtol=1e-9, atol=1e-10)
    assert_derivatives(made, point)


def test_large_bounds_are_included_too():
    rng = np.random.default_rng(2)
    frame = FEW.assign(y=rng.integers(70, 121, len(FEW)))
    frame.loc[:1, "y"] = [70, 120]
    sides = 1 * frame["y"].between(111, 119)
    made, point = model(frame, truncation=(70, 120), censoring=sides), np.array([4.5, 0.1, np.log(6)])
    law = stats.nbinom(6, 6 / (6 + np.exp(4.5 + 0.1 * frame["x"])))
    seen = np.where(sides, law.cdf(120) - law.cdf(frame["y"] - 1), law.pmf(frame["y"]))
    assert_allclose(made.loglikeobs(point), np.log(seen / (law.cdf(120) - law.cdf(69))), rtol=1e-9)
    assert_allclose(made.score(point), approx_fprime(point, made.loglike, 1e-4, centered=True), rtol=1e-4)


@pytest.mark.parametrize("lower", [1, 2])
def test_the_truncated_negative_binomial_is_statsmodels(lower):
    frame = FRAME[FRAME["y"] >= lower]
    fit = model(frame, truncation=(lower, None)).fit()
    peer = TruncatedLFNegativeBinomialP(frame["y"].to_numpy(), fit.model.exog, truncation=lower - 1)
    point = np.r_[fit.params.iloc[:2], np.exp(-fit.params.iloc[2])]
    assert_allclose(fit.llf, peer.loglike(point))
    assert np.abs(peer.score(point)).max() < 1e-4
    assert_allclose(fit.bse.iloc[:2], np.sqrt(np.diag(np.linalg.inv(-peer.hessian(point))))[:2], rtol=1e-4)
    assert_allclose(fit.predict(), np.exp(fit.model.exog @ point[:2]))


def test_residuals_of_truncated_and_censored_counts_lie_in_their_steps():
    frame = POSITIVE.query("y <= 7").assign(capped=lambda f: 1 * (f["y"] >= 5), y=lambda f: f["y"].clip(upper=5))
    fit = model(frame, truncation=(1, 7), censoring="capped").fit()
    lam = np.exp(fit.params.iloc[2])
    law = stats.nbinom(lam, lam / (lam + fit.predict()))
    ends = frame["y"] - 1, frame["y"].mask(frame["capped"] == 1, 7)
    low, high = ((law.cdf(end) - law.cdf(0)) / (law.cdf(7) - law.cdf(0)) for end in ends)
    place = (stats.norm.cdf(fit.resid_quantile) - low) / (high - low)
    assert np.all((place > 0) & (place < 1))
    assert stats.kstest(place, "uniform").pvalue > 0.01
    assert (fit.simulate(rng=0) == 0).any()  # draws are of the response before truncation


def law_at(mixing, log_mean, shapes, log_odds):
    """A function that predicts for one row of a hurdle model with these coefficients."""
    made = hurdle(FEW, mixing, "y ~ 1", submodels={"hurdle": "~ 1"})
    return lambda which, **more: np.asarray(made.predict(np.r_[log_mean, shapes, log_odds], which=which, **more))[0]


@given(st.floats(-25, 5), st.floats(-6, 5), st.floats(-4, 4), st.integers(1, 6), st.floats(0.01, 0.99))
def test_a_negative_binomial_hurdle_is_scipys_law_rescaled(log_mean, log_lam, log_odds, count, level):
    predict, lam, mean = law_at("gamma", log_mean, [log_lam], log_odds), np.exp(log_lam), np.exp(log_mean)
    odds = mean / lam
    factor = special.expit(-log_odds) / -np.expm1(-lam * np.log1p(odds))

    def beyond(k):  # nbinom.sf, in a form that keeps its digits at tiny means
        return factor * stats.beta.cdf(odds / (1 + odds), k + 1, lam)

    assert_allclose(predict("sf", u=count), beyond(count), rtol=1e-7)
    assert_allclose(predict("prob", u=count), beyond(count - 1) - beyond(count), rtol=1e-7, atol=1e-14)
    assert_allclose(predict("mean"), factor * mean, rtol=1e-9)
    found = predict("quantile", q=level)
    assert beyond(found) <= 1 - level + 1e-9
    assert found == 0 or beyond(found - 1) > 1 - level - 1e-9


@pytest.mark.parametrize("mean", [1e-40, 1e-17, 1e-11, 3e-6, 2e-4, 3e-3, 0.5])
@pytest.mark.parametrize("mixing", samples.MIXINGS)
def test_the_variance_keeps_its_digits_where_nearly_every_count_is_1(mixing, mean):
    def expected(function):
        return averaged(mixing, SHAPES[mixing], mean, function)

    def excess(rate):  # E[Y - 1; Y > 0]
        return rate * special.gammainc(1, rate) - special.gammainc(2, rate)

    some = expected(lambda rate: -np.expm1(-rate))
    first, pairs = expected(excess) / some, expected(np.square) / some
    variance = law_at(mixing, np.log(mean), SHAPES[mixing], -300.0)("variance")
    assert_allclose(variance, pairs - first * (1 + first), rtol=1e-7)


@pytest.mark.parametrize("mixing", samples.studies_except(samples.MIXINGS, "gamma", "recipinvgauss"))
def test_without_mixing_the_counts_are_truncated_poisson(mixing):
    frame = FRAME.assign(y=(FRAME["y"] > 0) * (1 + np.random.default_rng(1).binomial(4, 0.5, len(FRAME))))
    with pytest.warns(mixreg.LimitWarning, match="no mixing.*limiting hurdle Poisson model"):
        fit = hurdle(frame, mixing).fit()
    positive = frame.query("y > 0")
    peer = TruncatedLFPoisson(positive["y"], sm.add_constant(positive["x"])).fit(method="newton", disp=0)
    logit = sm.Logit(frame["y"] == 0, sm.add_constant(frame["z"])).fit(disp=0)
    assert_allclose(fit.llf, peer.llf + logit.llf)
    assert_allclose(np.c_[fit.params, fit.bse][:2], np.c_[peer.params, peer.bse], rtol=1e-4)
    assert_allclose(fit.predict(positive, which="conditional_mean"), peer.predict(), rtol=1e-6)
    assert fit.lr_test_mixing().statistic == 0


def test_a_tail_without_a_mean_keeps_its_probabilities():
    frame = FRAME.assign(y=(FRAME["y"] > 0) * stats.zipf.rvs(1.7, size=len(FRAME), random_state=3).clip(max=100))
    with pytest.warns(mixreg.LimitWarning, match="too heavy for a mean"):
        fit = hurdle(frame, "invgamma", "y ~ 1").fit()
    with pytest.warns(mixreg.MeanWarning, match="infinite"):
        assert np.isposinf(fit.predict(which="conditional_mean")).all()
    counts, repeats = np.unique(frame.query("y > 0")["y"], return_counts=True)

    def loss(log_scale):  # the rate is scale/E for a standard exponential E
        k = np.r_[0, counts]
        bessel = np.log(2 * special.kv(k - 1, 2 * np.exp(log_scale / 2)))
        terms = bessel + (k + 1) * log_scale / 2 - special.gammaln(k + 1)
        return -repeats @ (terms[1:] - np.log1p(-np.exp(terms[0])))

    best = optimize.minimize_scalar(loss, bounds=(-2, 2))
    logit = sm.Logit(frame["y"] == 0, sm.add_constant(frame["z"])).fit(disp=0)
    assert_allclose(fit.llf, logit.llf - best.fun, rtol=1e-9)
    assert_allclose(np.log(fit.predict(which="prob", u="y")).sum(), fit.llf)
    with pytest.raises(ValueError, match=r"leave it infinite. Use mixing='gamma'"):
        samples.fit(fit.model, balance="total")


@pytest.mark.parametrize("has_hurdle", [True, False])
def test_a_small_mean_with_a_wide_spread_is_the_logarithmic_series(has_hurdle):
    frame = FRAME.assign(y=(FRAME["y"] > 0) * stats.zipf.rvs(2.3, size=len(FRAME), random_state=3))
    positive = frame.query("y > 0")
    with pytest.warns(mixreg.LimitWarning, match="logarithmic series"):
        fit = (hurdle(frame) if has_hurdle else model(positive, truncation=(1, None))).fit()

    def series(point):
        return stats.logser(special.expit(point[0] + point[1] * positive["x"]))

    def loss(point):
        return -stats.logser.logpmf(positive["y"], special.expit(point[0] + point[1] * positive["x"])).sum()

    best = optimize.minimize(loss, [0.0, 0.0], jac="3-point")
    logit = sm.Logit(frame["y"] == 0, sm.add_constant(frame["z"])).fit(disp=0)
    assert fit.converged
    assert_allclose(fit.llf, has_hurdle * logit.llf - best.fun, atol=1e-6, rtol=0)
    error = np.sqrt(np.linalg.inv(approx_hess(best.x, loss))[1, 1])
    assert_allclose([fit.params["x"], fit.bse["x"]], [best.x[1], error], rtol=1e-4)
    assert fit.bse[["Intercept", "lam_Intercept"]].isna().all()
    assert "only weakly" not in " ".join(str(fit.summary()).split())  # lam has no interval to be warned about
    if has_hurdle:
        law, rest = series(best.x), 1 - fit.predict(positive, which="hurdle")
        assert_allclose(fit.predict(positive, which="conditional_mean"), law.mean(), rtol=1e-5)
        assert_allclose(fit.predict(positive, which="variance"), rest * law.moment(2) - (rest * law.mean()) ** 2, 1e-5)
        assert_allclose(fit.predict(positive, which="quantile", q=0.95), law.isf(0.05 / rest))
        draws = fit.simulate(positive.iloc[[0] * 1000], rng=0)
        assert stats.binomtest((draws == 1).sum(), 1000, rest.iloc[0] * law.pmf(1)[0]).pvalue > 0.001
    else:
        with pytest.warns(mixreg.MeanWarning, match="its mean is 0.*which='sf'"):
            means = fit.predict()
        with pytest.warns(SpecificationWarning, match="upper tail"):  # the counts follow Zipf's law
            assert_allclose(means / fit.predict(which="sf", u=0), series(best.x).mean(), rtol=1e-5)


def test_a_hurdle_without_zeros_is_the_truncated_model():
    with pytest.warns(mixreg.LimitWarning, match="limiting zero-truncated mixed Poisson model"):
        fit = hurdle(POSITIVE).fit()
    assert_allclose(fit.llf, model(POSITIVE, truncation=(1, None)).fit().llf)
    assert_allclose(fit.predict(), fit.predict(which="conditional_mean"))
    assert fit.predict(which="quantile", q=0.0).min() == 1
