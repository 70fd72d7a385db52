"""The `fit` of the named laws, against the model classes, scipy's own laws, and the truth."""

import numpy as np
import pytest
import samples
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mixreg
from mixreg import distributions
from mixreg.distributions import gig, iga_ga, igau_ga, nig, normal_gamma, pig, poisson_ig, skew_t
from mixreg.distributions.supports import Support

MODELS = {
    "iga_ga": ("gega", "invgamma"),
    "igau_ga": ("gega", "invgauss"),
    "rigau_ga": ("gega", "recipinvgauss"),
    "pig": ("pig", None),
    "nig": ("nef", "invgauss"),
    "normal_gamma": ("nef", "gamma"),
    "poisson_ig": ("poisson", "invgauss"),
    "skew_t": ("skewt", None),
}


def llf(law, y, found):
    return (law.logpmf if law is poisson_ig else law.logpdf)(y, *found).sum()


def model_llf(name, y, formula="y ~ 1"):
    return samples.fit(samples.model(*MODELS[name], formula, {"y": y})).llf


@pytest.mark.parametrize("name", samples.studies_except(MODELS, "iga_ga", "rigau_ga", "pig", "poisson_ig", "skew_t"))
@pytest.mark.parametrize("unit", samples.studies_except([1e-8, 1e8], 1e8))
def test_the_fit_reaches_the_models_maximum_in_any_unit(name, unit):
    law, y = getattr(distributions, name), samples.simulated(*MODELS[name], size=200)["y"].to_numpy()
    y = {Support.REAL: unit * (y + 5000), Support.POSITIVE: unit * y}.get(law.lives_on, y)
    fixed = {Support.POSITIVE: {"floc": 0}, Support.UNIT: {"floc": 0, "fscale": 1}}.get(law.lives_on, {})
    assert_allclose(llf(law, y, law.fit(y, **fixed)), model_llf(name, y), rtol=0, atol=1e-5)


@pytest.mark.parametrize("name", ["nig", "normal_gamma"])
@pytest.mark.parametrize("days", samples.studies_except([300, 2780], 300))
def test_daily_returns_as_fractions(name, days):
    law, y = getattr(distributions, name), samples.real("MASS/SP500")["dat"].to_numpy()[:days] / 100
    assert_allclose(llf(law, y, law.fit(y, floc=0, fscale=1)), model_llf(name, y, "y ~ 0"), rtol=0, atol=1e-5)


@pytest.mark.study
@pytest.mark.parametrize("name", ["nig", "normal_gamma", "skew_t"])
@pytest.mark.parametrize("seed", range(4))
def test_small_skewed_samples_whose_maximum_may_be_one_sided(name, seed):
    law, y = getattr(distributions, name), 50 - np.random.default_rng(seed).gamma(3, size=40)
    assert llf(law, y, law.fit(y)) > model_llf(name, y) - 1e-3


def test_the_gig_against_scipys():
    y = stats.geninvgauss.rvs(-1.5, 2, size=200, random_state=0)
    p, z, _, scale = stats.geninvgauss.fit(y, floc=0)
    assert_allclose(gig.fit(1e9 * y, floc=0), [p, z / scale / 1e9, z * scale * 1e9, 0, 1], rtol=1e-2)
    assert llf(gig, y, gig.fit(y, floc=0)) > llf(stats.geninvgauss, y, (p, z, 0, scale)) - 1e-7


def test_fixed_shapes_give_the_laws_that_scipy_fits_exactly():
    y = 1e6 * np.random.default_rng(0).wald(1, 2, 200)
    shape, _, scale = stats.gamma.fit(y, floc=0)
    assert_allclose(gig.fit(y, fb=0, floc=0), [shape, 2 / scale, 0, 0, 1], rtol=1e-5)
    assert_allclose(gig.fit(y, f1=2, fix_b=0, floc=0), [shape, 2, 0, 0, scale], rtol=1e-5)
    laplace = stats.laplace.logpdf(y, *stats.laplace.fit(y)).sum()
    assert_allclose(llf(normal_gamma, y, normal_gamma.fit(y, fdrift=0, flam=1)), laplace, rtol=0, atol=1e-4)


def test_both_ends_of_a_proportion_can_be_free():
    y = pig.rvs(0.3, 5, size=200, random_state=0)
    free = llf(pig, y, pig.fit(y))
    assert free >= llf(pig, y, pig.fit(y, floc=0, fscale=1))
    assert_allclose(llf(pig, 1e4 + 100 * y, pig.fit(1e4 + 100 * y)), free - y.size * np.log(100), rtol=0, atol=1e-4)


def test_censored_data():
    y = iga_ga.rvs(2, 1e5, 4, size=200, random_state=0)
    capped, cut = np.minimum(y, 2e5), y > 2e5
    law = iga_ga(*iga_ga.fit(stats.CensoredData.right_censored(capped, cut), floc=0))
    wanted = samples.fit(mixreg.GeGaModel(capped, mixing="invgamma", censoring=cut)).llf
    assert_allclose(law.logpdf(y[~cut]).sum() + cut.sum() * law.logsf(2e5), wanted, rtol=0, atol=1e-5)


def test_the_fitted_mean_of_counts_is_the_samples():
    y = poisson_ig.rvs(3e4, 2, size=200, random_state=0)
    assert_allclose(poisson_ig.fit(y + 7, floc=7)[::2], [y.mean(), 7], rtol=1e-5)


@pytest.mark.parametrize("law", samples.studies_except([iga_ga, igau_ga], iga_ga))
def test_a_free_end_that_runs_onto_the_data_warns(law):
    y = samples.real("strikes")["duration"].to_numpy()
    with pytest.warns(RuntimeWarning, match="no maximum"):
        found = law.fit(y)
    assert llf(law, y, found) > llf(law, y, law.fit(y, floc=0))


def test_scipys_own_optimiser_is_still_on_offer():
    y = pig.rvs(0.3, 5, size=200, random_state=0)
    assert_allclose(
        pig.fit(y, floc=0, fscale=1, optimizer=optimize.fmin), pig.fit(y, 0.9, 100, floc=0, fscale=1), rtol=1e-3
    )


@pytest.mark.parametrize(
    ("law", "y", "options", "error", "message"),
    [
        (nig, [1, np.nan], {}, ValueError, "non-finite"),
        (nig, [2, 2], {}, ValueError, "two different values"),
        (nig, [1, 2], {"flam": -1}, ValueError, "outside its range"),
        (nig, [1, 2], {"flam": 1, "f2": 1}, ValueError, "fixed twice"),
        (nig, [1, 2], {"flamb": 1}, TypeError, "Did you mean 'flam'"),
        (skew_t, [1, 2], {"f0": 1, "f1": 1, "floc": 0, "fscale": 1}, ValueError, "nothing to estimate"),
        (gig, [0, 2], {"floc": 0}, ValueError, "strictly between"),
        (pig, [0.5, 2], {"fscale": 1}, ValueError, "fscale must be larger"),
        (poisson_ig, [0, 1.5], {}, ValueError, "whole numbers"),
    ],
)
def test_bad_input(law, y, options, error, message):
    with pytest.raises(error, match=message):
        law.fit(y, **options)
