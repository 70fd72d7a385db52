"""Likelihoods with several maxima: the fit is the highest, whatever the order of the rows."""

import numpy as np
import pytest
import samples
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning

import mixreg


def test_a_grouping_of_single_rows_does_not_hide_the_mixing():
    chicks, formula = samples.real("lme4/grouseticks"), "TICKS ~ C(YEAR) + cHEIGHT + (1 | BROOD) + (1 | LOCATION)"
    contained = samples.model("poisson", "gamma", formula, chicks).fit()
    with pytest.warns(mixreg.LimitWarning, match=r"sd -> 0 of \(1 \| INDEX\)"):
        fit = samples.model("poisson", "gamma", formula + " + (1 | INDEX)", chicks).fit()
    assert fit.llf > contained.llf - 1e-6 > -888.91
    assert_allclose(fit.lr_test_mixing().pvalue, 0.05, atol=0.005)


@pytest.mark.parametrize(("seed", "copies"), samples.studies_except([(0, 1), (1, 1), (2, 5), (3, 20)], (1, 1)))
@pytest.mark.slow
def test_a_tail_with_no_mean_gets_its_highest_maximum_and_a_warning(seed, copies):
    """Runs from least squares on 30 random rows reach 1334.1 one time in six, and none goes higher."""
    seals = samples.real("ggplot2/seals")
    seals = seals.loc[seals.index.repeat(copies)].sample(frac=1, random_state=seed)
    with pytest.warns(SpecificationWarning, match="has several maxima"):
        fit = mixreg.SkewTModel.from_formula("delta_long ~ delta_lat + long + lat", seals).fit()
    assert_allclose(fit.llf / copies, 1334.14, atol=0.01)
    assert "has several maxima" in str(fit.summary())


def test_one_population_with_such_a_tail_has_one_maximum():
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    fit = mixreg.SkewTModel.from_formula("y ~ x", {"x": x, "y": x + rng.standard_t(0.7, 300)}).fit()
    assert fit.shapes.loc["nu", "estimate"] < 1
    assert "several maxima" not in str(fit.summary())


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_a_hard_edge_with_an_idle_effect_is_not_below_the_model_without_it(seed):
    rows = {"y": np.random.default_rng(seed).exponential(size=40), "g": np.arange(40) % 8}
    grouped, plain = (samples.fit(mixreg.SkewTModel.from_formula(x, rows)) for x in ("y ~ (1 | g)", "y ~ 1"))
    assert grouped.llf > plain.llf - 1e-5
