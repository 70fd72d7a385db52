"""Effects and means that could be read as the answer to another question."""

import numpy as np
import pytest
import samples
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import SpecificationWarning

import mixreg
from mixreg.inference import multiplicity


def test_effects_at_the_groups_own_say_so_and_warn_where_new_groups_differ():
    fit = samples.fit(
        mixreg.GeGaModel.from_formula(
            "weight ~ Time * C(Diet) + I(Time**2) + (Time | Chick)", samples.real("datasets/ChickWeight")
        )
    )
    with pytest.warns(SpecificationWarning, match=r"errors of 'Time' hold for these groups only.*random='average'"):
        found = fit.get_margeff()
    assert "hold for these groups only" in str(found.summary())
    assert_allclose(fit.get_margeff(random="fitted").margeff_se, found.margeff_se)
    assert fit.get_margeff(random="average").margeff_se[0] > 5 * found.margeff_se[0]


@pytest.mark.parametrize("model", [mixreg.NEFModel, mixreg.SkewTModel])
def test_locations_are_not_headed_as_means(model):
    fit = samples.fit(model.from_formula("y ~ g", samples.simulated("nef", "invgauss")))
    text = str(fit.marginal_means("g"))
    assert "Marginal Locations of y" in text
    assert 'which="mean"' in text
    assert "Marginal Means of y" in str(fit.marginal_means("g", which="mean"))


@pytest.mark.parametrize("sdlog", [3, 6])
@pytest.mark.parametrize("term", ["np.log1p(v)", "offset(0.1 * np.log1p(v)) + np.arcsinh(v)"])
def test_the_effect_of_a_variable_of_many_orders_is_its_derivative(engine, sdlog, term):
    rng = np.random.default_rng(0)
    v = np.exp(5 + sdlog * rng.normal(size=500)) * (rng.random(500) > 0.2)
    fit = mixreg.GeGaModel.from_formula(f"y ~ {term}", {"v": v, "y": rng.gamma(5, (1 + v) ** 0.2)}, mixing="none").fit()
    beta = fit.params.iloc[1]
    slopes = 0.1 / (1 + v) + beta / np.hypot(1, v) if "offset" in term else beta / (1 + v)
    assert_allclose(fit.get_margeff(by="variable").margeff, np.mean(fit.predict() * slopes), rtol=5e-4)


def test_an_infinite_slope_warns():
    rows = samples.simulated(*samples.GEGA).assign(v=lambda x: x["x"].clip(lower=0))
    with pytest.warns(SpecificationWarning, match="The slope in 'v' is infinite"):
        samples.model(*samples.GEGA, "y ~ np.sqrt(v)", rows).fit().get_margeff(by="variable")


@pytest.mark.parametrize("adjust", ["tukey", "holm"])
def test_pairs_that_cannot_be_estimated_take_no_allowance(adjust):
    rows = samples.simulated(*samples.GEGA).query("g != 'c' or w != 1")
    fit = samples.model(*samples.GEGA, "y ~ g * C(w)", rows, aliased="drop").fit()
    with pytest.warns(SpecificationWarning, match="so they are NaN"):
        means = fit.marginal_means("g", by="w")
    adjusted, plain = means.pairwise(adjust), means.pairwise("none")
    assert_allclose(adjusted.loc[1], plain.loc[1])
    assert (adjusted.loc[2, "upper"] > plain.loc[2, "upper"]).all()


@pytest.mark.parametrize(("means", "df"), [(6, 2), (12, 9), (60, 300), (20, 20_000)])
def test_tukeys_many_pairs_have_scipys_pvalues_from_few_of_its_integrals(means, df, monkeypatch):
    ratios, sizes = np.linspace(0.05, 5.5, means * (means - 1) // 2), []
    some = slice(None, None, ratios.size // 6)
    expected, tail = stats.studentized_range.sf(np.sqrt(2) * ratios[some], means, df), stats.studentized_range.sf
    monkeypatch.setattr(stats.studentized_range, "sf", lambda q, k, df: sizes.append((q.size, df)) or tail(q, k, df))
    assert_allclose(multiplicity.adjusted_pvalues(ratios, "tukey", df)[some], expected, rtol=1e-5, atol=1e-10)
    assert sizes == [(141, np.inf)]
