"""Point masses and zero inflation, and the limited and tail means."""

import functools

import numpy as np
import pytest
import samples
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import mixreg


def inflated(kernel, mixing, size=600):
    frame, level = samples.simulated(kernel, mixing, size), np.random.default_rng(5).random(size)
    frame["y"] = frame["y"].mask(level < special.expit(-1 + frame["z"] + frame["x"] / 2), 0)
    submodels = {"zero": "~ z + x"} | ({"one": "~ z"} if kernel == "pig" else {})
    return frame.assign(y=frame["y"].mask(level > 0.9, 1)) if kernel == "pig" else frame, submodels


@pytest.mark.parametrize("mixing", samples.studies_except(samples.MIXINGS, "invgamma"))
def test_medical_spending_is_a_logit_plus_the_interior_fit(mixing):
    frame = samples.real("Ecdat/MedExp")
    fit = samples.fit(
        mixreg.GeGaModel.from_formula("med ~ lc + age", frame, mixing=mixing, submodels={"zero": "~ lc + sex"})
    )
    logit = smf.logit("I(1 * (med == 0)) ~ lc + sex", frame).fit(disp=0)
    inside = samples.fit(mixreg.GeGaModel.from_formula("med ~ lc + age", frame.query("med > 0"), mixing=mixing))
    assert_allclose(fit.llf, logit.llf + inside.llf, atol=1e-6, rtol=0)
    assert_allclose(fit.bse, np.r_[inside.bse, logit.bse], rtol=1e-3)
    means = fit.model.predict(fit.params), inside.model.predict(inside.params, fit.model.exog)
    assert_allclose(means[0], (1 - logit.predict()) * means[1], rtol=1e-5)


def test_zeros_and_ones_are_a_multinomial_logit_plus_the_interior_fit(engine):
    frame, _ = inflated("pig", None)
    fit = mixreg.PIGModel.from_formula("y ~ x", frame, submodels={"one": "~ z", "zero": "~ z"}).fit()
    logit = sm.MNLogit((frame["y"] == 0) + 2 * (frame["y"] == 1), sm.add_constant(frame["z"])).fit(disp=0)
    inside = mixreg.PIGModel.from_formula("y ~ x", frame.query("0 < y < 1")).fit()
    assert_allclose(fit.llf, logit.llf + inside.llf)
    assert_allclose(fit.params, np.r_[inside.params, logit.params[0], logit.params[1]], atol=1e-6)
    assert_allclose(np.c_[fit.predict(which="zero"), fit.predict(which="one")], logit.predict()[:, 1:], atol=1e-7)
    assert "Zero-one-inflated PIG" in str(fit.summary())


def test_the_zero_inflated_negative_binomial_is_statsmodels():
    frame, submodels = inflated("poisson", "gamma", 2000)
    fit = samples.model("poisson", "gamma", "y ~ x", frame, submodels=submodels).fit()
    peer = sm.ZeroInflatedNegativeBinomialP(frame["y"], fit.model.exog, sm.add_constant(frame[["z", "x"]]))
    point = np.r_[fit.params.iloc[3:], fit.params.iloc[:2], np.exp(-fit.params.iloc[2])]
    assert_allclose(fit.llf, peer.loglike(point))
    assert np.abs(peer.score(point)).max() < 1e-4
    assert_allclose(fit.predict(which="variance"), peer.predict(point, which="var"))


class Mixture:
    """A fit with point masses, and many draws for its first row."""

    def __init__(self, kernel, mixing):
        self.frame, self.submodels = inflated(kernel, mixing)
        self.fit = samples.fit(samples.model(kernel, mixing, "y ~ x", self.frame, submodels=self.submodels))
        self.row = self.frame[:1]
        self.draws = self.fit.simulate(self.frame.iloc[[0] * 200_000], rng=0)


MIXING_OF = {"gega": "invgauss", "pig": None, "poisson": "invgauss"}


@functools.cache
def mixture(kernel):
    return Mixture(kernel, MIXING_OF[kernel])


@pytest.fixture(params=MIXING_OF)
def whole(request):
    return mixture(request.param)


def test_mean_and_variance_are_those_of_the_draws(whole):
    predicted = [whole.fit.predict(whole.row, which=which).item() for which in ("mean", "variance")]
    assert_allclose([whole.draws.mean(), whole.draws.var()], predicted, rtol=0.04)


def test_quantiles_are_those_of_the_draws(whole):
    levels = [0.02, 0.6, 0.8, 0.97]
    assert_allclose(
        whole.fit.predict(whole.row, which="quantile", q=levels).iloc[0], whole.draws.quantile(levels), rtol=0.03
    )


def test_the_mass_at_zero_is_that_of_the_draws(whole):
    assert_allclose(whole.fit.get_distribution(whole.row).cdf(0), (whole.draws == 0).mean(), atol=0.005)


def test_quantile_residuals_are_normal(whole):
    assert stats.kstest(whole.fit.resid_quantile, "norm").pvalue > 0.05


def test_marginal_effects_include_the_masses(whole):
    above, below = (whole.fit.predict(whole.frame.assign(x=whole.frame["x"] + step)) for step in (1e-5, -1e-5))
    assert_allclose(
        whole.fit.get_margeff().summary_frame().loc["x", "dy/dx"], ((above - below) / 2e-5).mean(), rtol=1e-6
    )


def test_the_terms_of_a_mass_are_tested(whole):
    assert whole.fit.lr_test_terms().loc["zero_z", "pvalue"] < 0.01


def test_intervals_of_predictions_are_finite(whole):
    assert np.isfinite(whole.fit.get_prediction(whole.frame[:5]).summary_frame()).all(axis=None)


def test_influence_is_finite(whole):
    assert np.isfinite(whole.fit.get_influence().summary_frame()).all(axis=None)


def test_latent_scales_are_finite(whole):
    assert np.isfinite(whole.fit.latent_scale().sum())


def test_the_correlation_pseudo_rsquared_is_finite(whole):
    assert np.isfinite(whole.fit.pseudo_rsquared("correlation"))


@pytest.mark.parametrize("whole", samples.studies_except(MIXING_OF, "pig"), indirect=True)
def test_plain_em_finds_the_same_maximum(whole):
    assert_allclose(samples.fit(whole.fit.model, accelerate=False, tol=1e-8).llf, whole.fit.llf, atol=1e-3)


@pytest.mark.parametrize("whole", samples.studies_except(MIXING_OF, "gega", "pig"), indirect=True)
@pytest.mark.slow
def test_compare_gives_every_family_the_masses(whole):
    table = mixreg.compare("y ~ x", whole.frame, submodels=whole.submodels)
    assert np.isclose(table["llf"], whole.fit.llf).any()
    assert table["error"].isna().all()


def test_a_mass_that_the_data_lack_is_a_limit():
    frame = samples.simulated("pig", None)
    with pytest.warns(mixreg.LimitWarning, match="no point mass at 0"):
        fit = mixreg.PIGModel.from_formula("y ~ x", frame, submodels={"zero": "~ 1"}).fit()
    assert_allclose(fit.llf, mixreg.PIGModel.from_formula("y ~ x", frame).fit().llf)


def test_too_few_values_beside_the_mass_are_refused():
    frame = samples.simulated("pig", None)
    with pytest.raises(ValueError, match="only 2 values"):
        mixreg.PIGModel.from_formula("y ~ x", frame.assign(y=frame["y"] * (frame.index < 2)), submodels={"zero": "~ 1"})


def test_only_proportions_have_a_mass_at_one():
    frame = samples.simulated("pig", None)
    with pytest.raises(ValueError, match="key 'one'"):
        mixreg.GeGaModel.from_formula("y ~ x", frame, submodels={"one": "~ 1"})


@pytest.mark.parametrize("submodels", [{}, {"alpha": "~ z"}])
def test_limited_and_tail_means_by_the_beta_prime_formula(submodels):
    frame, masses = inflated("gega", "invgamma")
    fit = samples.model("gega", "invgamma", "y ~ x", frame, submodels=masses | submodels).fit()
    alpha, lam, mean = (fit.predict(which=name) for name in ("alpha", "lam", "mean"))
    share = 1 - fit.predict(which="zero")
    scale = mean / share * (lam - 1) / alpha
    for u in (1e-6, 3.0, 1e9, np.linspace(1, 50, len(frame))):
        beyond, biased = (
            share * stats.betaprime.sf(u, alpha, lam, scale=scale),
            stats.betaprime(alpha + 1, lam - 1, scale=scale),
        )
        assert_allclose(fit.predict(which="limited_mean", u=u), mean * biased.cdf(u) + u * beyond, rtol=1e-9)
        assert_allclose(fit.predict(which="tail_mean", u=u), mean * biased.sf(u) / beyond, rtol=1e-8)
    assert_allclose(
        fit.predict(which="tail_mean", q=0.99), fit.predict(which="tail_mean", u=fit.predict(which="quantile", q=0.99))
    )
    assert_allclose(fit.predict(which="limited_mean", u=np.inf), mean)
    assert_allclose(fit.predict(which="tail_mean", u=0), mean / share)


def test_the_limited_mean_is_finite_where_the_mean_is_not():
    frame = samples.real("ggplot2/msleep")
    fit = samples.fit(mixreg.GeGaModel.from_formula("bodywt ~ sleep_total", frame))
    law = fit.get_distribution(frame[:1])
    expected = integrate.quad(lambda x: np.exp(x) * law.sf(np.exp(x)).item(), -30, np.log(100), limit=200)[0]
    assert_allclose(fit.get_prediction(frame[:1], which="limited_mean", u=100).predicted, expected, rtol=1e-7)
    with pytest.warns(mixreg.MeanWarning, match="infinite"):
        assert np.isinf(fit.predict(which="tail_mean", q=0.9)).all()
