"""Every kernel with every mixing law, and the named members against scipy and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import samples
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import mixreg

ABSENCE = "Days ~ Eth + Sex + Age + Lrn"


def dax():
    return 100 * np.log(samples.real("datasets/EuStockMarkets")["DAX"]).diff().dropna()


@pytest.mark.parametrize(("kernel", "mixing"), samples.MIXTURES)
def test_the_density_has_mass_one_and_the_predicted_mean(kernel, mixing):
    u = np.arange(-14, 10, 0.002)
    y, width = {
        "gega": (np.exp(u), 0.002 * np.exp(u)),
        "nef": (np.sinh(u), 0.002 * np.cosh(u)),
        "poisson": (np.arange(20_000.0), 1.0),
    }[kernel]
    made = samples.MODELS[kernel](y, mixing=mixing)
    params = np.r_[0.3, np.full(made.k_extra, 1.2)]
    mass = np.exp(made.loglikeobs(params)) * width
    assert_allclose([mass.sum(), mass @ y], [1, made.predict(params)[0]], rtol=1e-8)


@pytest.mark.parametrize("kernel", ["gega", "nef", "poisson"])
@pytest.mark.parametrize("truth", samples.studies_except(samples.MIXINGS[:4], "invgauss"))
def test_gig_is_never_below_its_special_cases(kernel, truth):
    frame = samples.simulated(kernel, truth, 150, seed=7)
    llf = {mixing: samples.fit(samples.model(kernel, mixing, "y ~ x", frame)).llf for mixing in samples.MIXINGS}
    assert llf["gig"] >= max(llf.values()) - 1e-7


def test_the_negative_binomial_is_statsmodels():
    frame = samples.real("MASS/quine").assign(t=lambda frame: 1 + frame.index % 3)
    ours = mixreg.MixedPoissonModel.from_formula(ABSENCE, frame, mixing="gamma", exposure="t").fit()
    theirs = sm.NegativeBinomial.from_formula(ABSENCE, frame, exposure=frame["t"])
    theirs = theirs.fit(theirs.fit(disp=False, maxiter=200).params, method="newton", disp=False)
    assert_allclose(ours.llf, theirs.llf, rtol=1e-11)
    assert_allclose(ours.params[:-1], theirs.params[:-1], rtol=1e-6)
    assert_allclose(ours.bse[:-1], theirs.bse[:-1], rtol=1e-6)
    assert_allclose(1 / ours.shapes.loc["lam", "estimate"], theirs.params["alpha"], rtol=1e-6)


@given(st.floats(-2, 2), st.floats(0.2, 5), st.floats(0.1, 10), st.floats(-3, 3, allow_subnormal=False))
def test_nig_and_generalized_hyperbolic_densities_are_scipys(drift, sigma2, lam, p):
    y = np.array([-4.0, -0.3, 0.1, 0.5, 1.0, 6.0])
    for mixing, order in (("invgauss", -0.5), ("gig", p)):
        ratio = special.kv(order + 1, lam) / special.kv(order, lam)
        delta, beta = np.sqrt(sigma2 * lam / ratio), drift / sigma2
        a, b = delta * np.sqrt(lam * ratio / sigma2 + beta**2), delta * beta
        law = stats.genhyperbolic(p, a, b, 0.2, delta) if mixing == "gig" else stats.norminvgauss(a, b, 0.2, delta)
        params = [0.2, drift, np.log(sigma2), np.log(lam), p][: 4 + (mixing == "gig")]
        assert_allclose(mixreg.NEFModel(y, mixing=mixing).loglikeobs(params), law.logpdf(y), rtol=1e-9, atol=1e-9)


def test_real_returns_and_counts():
    """The maxima of R's fBasics, MASS and actuar."""
    result = mixreg.NEFModel(dax()).fit()
    assert_allclose(result.llf, -2576.43279929559, atol=1e-6, rtol=0)
    assert_allclose(result.shapes["estimate"], [-0.0427172923, 1.0425428609, 0.9239110212], rtol=1e-5)
    for mixing, llf in (("gamma", -546.575509144992), ("invgauss", -554.568722927549)):
        made = mixreg.MixedPoissonModel.from_formula(ABSENCE, samples.real("MASS/quine"), mixing=mixing)
        assert_allclose(made.fit().llf, llf, atol=1e-7, rtol=0)


@pytest.mark.parametrize("mixing", samples.studies_except(samples.MIXINGS, "invgauss", "gamma"))
def test_fractions_and_percentages_give_the_same_fit(mixing):
    percent, fraction = (samples.fit(mixreg.NEFModel(dax() / unit, mixing=mixing)) for unit in (1, 100))
    assert_allclose(fraction.llf - percent.nobs * np.log(100), percent.llf, atol=1e-5, rtol=0)
    assert_allclose(100 * fraction.params[:2], percent.params[:2], atol=1e-5)
    assert_allclose(100 * fraction.bse[:2], percent.bse[:2], rtol=1e-3)


def test_exact_zeros_do_not_draw_the_normal_gamma_into_a_spike():
    result = mixreg.NEFModel(dax(), mixing="gamma").fit()
    assert result.shapes.loc["lam", "estimate"] > 1
    assert "outer product of scores" in " ".join(str(result.summary()).split())
    scores = result.model.score_obs(result.params)
    assert_allclose(result.cov_params(), np.linalg.inv(scores.T @ scores), rtol=1e-6)


@pytest.mark.parametrize("mixing", ["gamma", "recipinvgauss", pytest.param("gig", marks=pytest.mark.study)])
def test_a_spike_is_an_error_that_names_the_way_out(mixing):
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match='mixing="invgauss"'):
        mixreg.NEFModel(np.sqrt(rng.gamma(0.25, size=400)) * rng.normal(size=400), mixing=mixing).fit()


def test_errors_without_a_mean():
    y = np.random.default_rng(0).standard_cauchy(400)
    with pytest.warns(mixreg.LimitWarning, match="too heavy for a mean"):
        result = mixreg.NEFModel(y, mixing="invgamma").fit()
    assert result.converged
    assert 0 <= result.llf - stats.t.logpdf(y, *stats.t.fit(y, fdf=2)).sum() < 5


def test_the_law_without_a_location():
    rng = np.random.default_rng(1)
    tau = rng.wald(1, 2, 3000)
    result = mixreg.NEFModel.from_formula("y ~ 0", {"y": rng.normal(3 * tau, 2 * np.sqrt(tau))}).fit()
    assert list(result.params.index) == ["drift_Intercept", "sigma2_Intercept", "lam_Intercept"]
    assert np.all(np.abs(result.shapes["estimate"] - [3, 4, 2]) < 3 * result.shapes["std_err"])
    assert "Regression Results" in str(result.summary())


@pytest.mark.parametrize("count", samples.studies_except([3, 19], 3))
def test_the_mixing_test_of_a_drift_beside_a_location_is_bootstrapped(count):
    result = samples.model("nef", "invgauss", "y ~ x", samples.simulated("nef", "invgauss")).fit()
    test = result.lr_test_mixing(count, rng=0)
    assert (test.pvalue, test.df) == (1 / (count + 1), 2)
    assert_allclose(test.statistic, 2 * (result.llf - sm.OLS(result.model.endog, result.model.exog).fit().llf))


@pytest.mark.parametrize("mixing", samples.MIXINGS[:4])
def test_counts_of_a_million(mixing):
    rng = np.random.default_rng(2)
    y = rng.poisson(3e5 * samples.latent(rng, mixing, 300))
    counts, amounts = mixreg.MixedPoissonModel(y, mixing=mixing).fit(), y / y.mean()
    assert y.max() > 1e6
    shapes = counts.shapes.loc["lam"]
    assert abs(shapes["estimate"] - samples.true_shapes("poisson", mixing)[0]) < 3 * shapes["std_err"]
    assert np.corrcoef(counts.latent_scale(), amounts)[0, 1] > 0.9999


@pytest.mark.parametrize(("value", "message"), [(-1, "negative"), (2.5, "not a whole number.*exposure")])
def test_counts_must_be_counts(value, message):
    with pytest.raises(ValueError, match=message):
        mixreg.MixedPoissonModel(pd.Series([0, 3, value, 1, 7]))
