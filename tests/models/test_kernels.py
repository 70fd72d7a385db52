"""The kernels alone, `mixing="none"`: against statsmodels, and as the null of their mixtures."""

import numpy as np
import pytest
import samples
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import mixreg

LINKS = sm.families.links
GAMMA = sm.families.Gamma(LINKS.Log())


def plain(kernel, formula, frame, **options):
    return samples.model(kernel, "none", formula, frame, **options).fit()


def test_the_gamma_kernel_has_the_glms_slopes_and_the_shapes_maximum():
    frame, formula = samples.real("engel"), "foodexp ~ np.log(income)"
    fit, glm = plain("gega", formula, frame), smf.glm(formula, frame, family=GAMMA).fit(tol=1e-13)
    assert list(fit.params.index) == [*glm.params.index, "alpha_Intercept"]
    assert_allclose(fit.params[:2], glm.params, rtol=1e-7)
    alpha = stats.gamma.fit(frame["foodexp"] / glm.fittedvalues, floc=0)[0]
    assert_allclose(fit.shapes.loc["alpha"].iloc[0], alpha, rtol=1e-6)
    assert_allclose(fit.llf, stats.gamma.logpdf(frame["foodexp"], alpha, scale=glm.fittedvalues / alpha).sum())


def test_the_poisson_kernel_is_the_glm_with_an_exposure():
    frame, formula = samples.real("MASS/Insurance"), "Claims ~ C(District) + Group + Age"
    fit = plain("poisson", formula, frame, exposure="Holders")
    glm = smf.glm(formula, frame, family=sm.families.Poisson(), exposure=frame["Holders"]).fit(tol=1e-13)
    assert_allclose([fit.llf, fit.aic, fit.llnull], [glm.llf, glm.aic, glm.llnull], rtol=1e-9)
    assert_allclose(fit.params, glm.params, rtol=1e-6)
    assert_allclose(fit.bse, glm.bse, rtol=1e-6)
    assert fit.shapes.empty


def test_the_normal_kernel_is_least_squares():
    frame, formula = samples.real("stackloss"), "STACKLOSS ~ AIRFLOW + WATERTEMP"
    fit, ols = plain("nef", formula, frame), smf.ols(formula, frame).fit()
    assert list(fit.params.index) == [*ols.params.index, "sigma2_Intercept"]
    assert_allclose(fit.params[:3], ols.params, rtol=1e-8)
    assert_allclose(fit.bse[:3], ols.bse * np.sqrt(ols.df_resid / ols.nobs), rtol=1e-6)
    assert_allclose(fit.llf, ols.llf, rtol=1e-12)


def test_the_normal_kernel_with_random_slopes_is_the_linear_mixed_model():
    frame = samples.real("lme4/sleepstudy")
    fit = plain("nef", "Reaction ~ Days + (1 + Days | Subject)", frame)
    peer = smf.mixedlm("Reaction ~ Days", frame, groups="Subject", re_formula="~Days").fit(reml=False)
    assert_allclose(fit.llf, peer.llf, atol=1e-5)
    assert_allclose(fit.params[:2], peer.fe_params, rtol=1e-6)
    assert_allclose(fit.variance_components["estimate"][:2], np.sqrt(np.diag(peer.cov_re)), rtol=1e-3)


def test_a_poisson_kernel_with_extra_zeros_is_statsmodels_zero_inflated_poisson():
    frame = samples.real("pscl/bioChemists")
    fit = plain("poisson", "art ~ ment + kid5", frame, submodels={"zero": "~ ment"})
    peer = sm.ZeroInflatedPoisson.from_formula("art ~ ment + kid5", frame, exog_infl=sm.add_constant(frame[["ment"]]))
    params = np.r_[fit.params[3:], fit.params[:3]]
    assert_allclose(fit.llf, peer.loglike(params), rtol=1e-12)
    assert np.abs(peer.score(params)).max() < 1e-3


@pytest.mark.parametrize("kernel", ["gega", "nef", "poisson"])
def test_a_kernel_has_no_limit_and_names_its_method(kernel):
    fit = plain(kernel, "y ~ x", samples.simulated(kernel, "gamma", 100))
    assert (fit.converged, fit.limit, fit.method) == (True, None, "Newton")
    assert_allclose(fit.model.fit(accelerate=False).params, fit.params, atol=1e-4)


def test_a_shape_of_the_mixing_law_is_refused():
    with pytest.raises(ValueError, match=r"key 'lam', but this model's keys are \['alpha', 'zero'\]"):
        plain("gega", "y ~ x", samples.simulated("gega", "gamma", 50), submodels={"lam": "~ x"})


@pytest.mark.parametrize(("kernel", "mixing"), [("gega", "invgauss"), ("poisson", "gamma")])
def test_a_mixture_against_its_kernel_has_half_the_chi_squares_p_value(kernel, mixing):
    frame = samples.simulated(kernel, mixing, 400)
    mixture, alone = samples.model(kernel, mixing, "y ~ x", frame).fit(), plain(kernel, "y ~ x", frame)
    statistic, pvalue, df = mixture.compare_lr_test(alone)
    assert_allclose(statistic, 2 * (mixture.llf - alone.llf))
    assert statistic > 1
    assert df == 1
    assert_allclose([pvalue, mixture.lr_test_mixing().pvalue], stats.chi2.sf(statistic, 1) / 2, rtol=1e-6)


def test_a_kernel_with_fewer_terms_has_the_mixture_of_two_chi_squares():
    frame = samples.simulated("poisson", "gamma", 120, seed=2)
    mixture = samples.model("poisson", "gamma", "y ~ x + z", frame).fit()
    statistic, pvalue, df = mixture.compare_lr_test(plain("poisson", "y ~ x", frame))
    assert df == 2
    assert_allclose(pvalue, stats.chi2.sf(statistic, [1, 2]).mean(), rtol=1e-9)


def test_a_mixture_that_is_its_kernel_has_a_p_value_of_one():
    frame = samples.simulated("poisson", "gamma", 60).assign(y=np.arange(60) % 3 + 4)
    mixture = samples.fit(samples.model("poisson", "gamma", "y ~ x", frame))
    statistic, pvalue, _ = mixture.compare_lr_test(plain("poisson", "y ~ x", frame))
    assert_allclose([statistic, pvalue], [0, 1], atol=1e-8)


def test_the_kernel_of_another_response_is_not_nested():
    frame = samples.simulated("gega", "gamma", 60)
    with pytest.raises(ValueError, match="nested"):
        mixreg.GeGaModel.from_formula("y ~ x", frame, mixing="gamma").fit().compare_lr_test(
            plain("nef", "y ~ x", frame)
        )
