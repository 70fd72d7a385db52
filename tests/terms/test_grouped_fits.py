"""Where fits with random effects end: at glmmTMB's maximum, at limits, and the same in any units."""

import functools
import re
import warnings

import grouped
import grouped_fits
import numpy as np
import pandas as pd
import pytest
import samples
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning, SpecificationWarning

import mixreg

NB = "poisson", "gamma"
TICKS, ROADS = "TICKS ~ C(YEAR) + cHEIGHT + ", "fatal ~ beertax + unemp + "
#: From glmmTMB: the data, formula and exposure; then the standard deviations and any correlation, and their errors.
LAPLACE = {
    "single": ("lme4/grouseticks", TICKS + "(1 | BROOD)", None, [0.900308], [0.088623]),
    "nested": ("lme4/grouseticks", TICKS + "(1 | LOCATION/BROOD)", None, [0.593364, 0.697968], [0.188242, 0.130458]),
    "crossed": (
        "AER/Fatalities",
        ROADS + "(1 | state) + (1 | year)",
        "pop",
        [0.305860, 0.048963],
        [0.034036, 0.015344],
    ),
    "slopes": (
        "AER/Fatalities",
        ROADS + "(1 + unemp | state)",
        "pop",
        [0.289714, 0.008573, -0.416131],
        [0.037489, 0.007072, 0.312554],
    ),
}


@pytest.mark.parametrize("name", LAPLACE)
def test_laplace_agrees_with_glmmtmb(name):
    data, formula, exposure, estimates, errors = LAPLACE[name]
    found = samples.model(*NB, formula, samples.real(data), exposure=exposure).fit(nodes=1).variance_components
    assert_allclose(found["estimate"], estimates, atol=5e-5)
    assert_allclose(found["std_err"], errors, rtol=2e-3)


@pytest.mark.parametrize("family", samples.KERNELS)
def test_the_fit_is_the_maximum_of_the_integral(family):
    rows = grouped.frame(*family, groups=25, size=6, seed=2)
    fit = samples.fit(samples.model(*family, "y ~ x + (1 | g)", rows))
    assert fit.llf == pytest.approx(grouped.by_brute_force(*family, rows, fit.params, nodes=201), abs=1e-5)
    assert np.nanmax(np.abs(fit.model.score(fit.params) * fit.bse)) < 1e-3


def test_llf_is_the_whole_likelihood_at_any_number_of_nodes():
    made = samples.model(*NB, "y ~ x + (1 | g)", grouped.frame(*NB))
    best = made.fit().llf
    gaps = [abs(made.fit(nodes=nodes).llf - best) for nodes in (1, 2, 3, 7, 25)]
    assert max(gaps) < 1
    assert gaps[3] < 1e-3
    assert gaps[4] < 1e-6


def test_a_second_fit_of_one_model_is_the_same_to_the_last_digit():
    made = samples.model(*NB, "y ~ x + (1 + x | g)", grouped.frame(*NB, groups=20, slope_sd=0.5))
    assert made.fit().params.equals(made.fit().params)


@pytest.mark.parametrize("term", ["(1 | g)", "(1 | g) + (1 | h)"])
def test_a_frequency_repeats_a_row_within_its_group(term):
    rows = grouped.frame(*NB, groups=20).assign(y=lambda x: x["y"] + x["h"])
    weighted = samples.fit(samples.model(*NB, f"y ~ x + {term}", rows, freq_weights="w"))
    repeated = samples.fit(samples.model(*NB, f"y ~ x + {term}", rows.loc[rows.index.repeat(rows["w"])]))
    assert weighted.llf == pytest.approx(repeated.llf, abs=1e-6)
    assert_allclose(weighted.bse, repeated.bse, rtol=1e-3)


@functools.cache
def in_plain_units(term):
    rows = grouped.frame(*samples.NEF, groups=20, size=8, sd=1.0, slope_sd=0.8)
    return rows, samples.fit(samples.model(*samples.NEF, f"y ~ x + {term}", rows))


@pytest.mark.parametrize("term", samples.studies_except(["(1 | g)", "(1 + x | g)"], "(1 | g)"))
@settings(max_examples=2, deadline=None, derandomize=True)
@given(st.floats(-6, 6), st.floats(-1e4, 1e4), st.floats(-6, 6))
def test_units_and_origins_change_nothing(term, log_scale, shift, log_unit):
    (rows, plain), scale, unit = in_plain_units(term), 10**log_scale, 10**log_unit
    moved = rows.assign(x=scale * (rows["x"] + shift), y=unit * rows["y"])
    fit = samples.fit(samples.model(*samples.NEF, f"y ~ x + {term}", moved))
    assert fit.converged
    assert fit.llf + len(rows) * np.log(unit) == pytest.approx(plain.llf, abs=1e-5)
    assert fit.tvalues["x"] == pytest.approx(plain.tvalues["x"], rel=1e-3)


def alike_groups(family):
    """Every group has the same rows, so they differ less than chance would make them."""
    rows = grouped.frame(*family, groups=1, size=30, seed=1)
    return pd.concat([rows.assign(g=g) for g in range(8)], ignore_index=True)


@pytest.mark.parametrize("term", ["(1 | g)", "(1 + x | g)"])
@pytest.mark.parametrize("family", [NB, samples.PIG])
def test_a_standard_deviation_of_0_is_a_limit_with_the_plain_fit(family, term):
    rows = alike_groups(family)
    plain = samples.fit(samples.model(*family, "y ~ x", rows))
    with pytest.warns(mixreg.LimitWarning, match="sd -> 0"):
        fit = samples.model(*family, f"y ~ x + {term}", rows).fit()
    assert fit.converged
    assert fit.llf == pytest.approx(plain.llf, abs=1e-6)
    assert_allclose(fit.bse[plain.bse.index], plain.bse, rtol=1e-3)
    assert (fit.params.iloc[len(plain.params) :] == 0).all()


def test_a_perfect_correlation_is_a_limit():
    rows = alike_groups(samples.GEGA)
    rows["y"] *= np.exp((rows["g"] - 3.5) * (0.3 - 0.1 * rows["x"]))
    with pytest.warns(mixreg.LimitWarning, match="corr -> -1"):
        fit = samples.model(*samples.GEGA, "y ~ x + (1 + x | g)", rows).fit()
    assert fit.converged
    assert fit.variance_components["estimate"].iloc[2] == -1


def with_errors(draw, groups=30, size=6):
    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(groups), size)
    rows = pd.DataFrame({"g": g, "x": rng.normal(size=g.size)})
    return rows.assign(y=draw(rng, 0.4 * rows["x"].to_numpy() + rng.normal(size=groups)[g]))


def test_groups_can_take_up_all_the_spread_of_the_mixing():
    rows = with_errors(lambda rng, eta: rng.binomial(60, np.minimum(np.exp(eta) / 30, 1)))
    assert samples.model(*NB, "y ~ x", rows).fit().limit is None
    with pytest.warns(mixreg.LimitWarning, match="no mixing"):
        fit = samples.model(*NB, "y ~ x + (1 | g)", rows).fit()
    assert fit.llf == pytest.approx(grouped.by_brute_force(*NB, rows, fit.params, nodes=401), abs=1e-5)


@pytest.mark.parametrize(
    ("family", "draw", "limit"),
    [
        (samples.NEF, lambda rng, eta: eta + rng.exponential(size=eta.size), "sigma2 -> 0"),
        (samples.SKEW_T, lambda rng, eta: eta + 0.5 * rng.exponential(size=eta.size) ** 1.5, "slant -> inf"),
    ],
)
@pytest.mark.slow
def test_a_limit_with_an_edge_is_integrated_up_to_that_edge(family, draw, limit):
    rows = with_errors(draw, groups=24, size=4)
    with pytest.warns(mixreg.LimitWarning, match=limit):
        fit = samples.model(*family, "y ~ x + (1 | g)", rows).fit()
    assert fit.converged
    assert fit.llf == pytest.approx(grouped.by_brute_force(*family, rows, fit.params, nodes=8001), abs=0.05)


def sparse_counts():
    rows = with_errors(lambda rng, eta: rng.poisson(0.05 * np.exp(2.5 * eta)), groups=400, size=3)
    return rows.assign(h=np.arange(len(rows)) % 7)


def test_laplace_on_sparse_counts_warns():
    with (
        warnings.catch_warnings(action="ignore", category=mixreg.LimitWarning),
        pytest.warns(SpecificationWarning, match="sparse counts"),
    ):
        samples.fit(samples.model(*NB, "y ~ x + (1 | g) + (1 | h)", sparse_counts()))


def test_laplace_that_was_asked_for_says_in_the_summary_how_far_off_it_is():
    made = samples.model(*NB, "y ~ x + (1 | g)", sparse_counts())
    rough, exact = samples.fit(made, nodes=1), samples.fit(made)
    stated = re.search(r"cannot be trusted.* roughly ([\d.]+) standard", " ".join(str(rough.summary()).split()))[1]
    assert float(stated) == pytest.approx(
        np.nanmax(np.abs(rough.params.drop("lam_Intercept") - exact.params) / exact.bse), rel=0.3
    )
    assert "cannot be trusted" not in str(exact.summary())


@pytest.mark.study
def test_laplace_on_groups_with_several_modes_is_not_passed_off_as_sound():
    rows = with_errors(lambda rng, eta: 10 * eta + rng.standard_t(1.2, eta.size), groups=30, size=2)
    made = samples.model(*samples.SKEW_T, "y ~ x + (1 | g)", rows)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        assert "a second mode" in " ".join(str(samples.fit(made, nodes=1).summary()).split())
    assert samples.fit(made).converged


def test_many_groups_are_searched_on_a_sample_and_end_at_the_maximum():
    rows = grouped.frame(*NB, groups=2500, size=8)
    fit = samples.model(*NB, "y ~ x + t + (1 | g)", rows).fit()
    assert np.abs(fit.model.score(fit.params) * fit.bse).max() < 1e-2
    assert fit.llf == pytest.approx(fit.model.loglike(fit.params), abs=1e-4)
    assert np.abs((fit.params - [0.5, 0.4, -0.3, np.log(2.5), 0.6]) / fit.bse).max() < 3.5


def test_a_wide_coded_factor_goes_with_a_random_effect():
    rows = grouped.frame(*NB, groups=100, size=30)
    rows["f"] = np.random.default_rng(0).integers(80, size=len(rows))
    coded = samples.model(*NB, "y ~ x + C(f) + (1 | g)", rows).fit()
    dummies = pd.get_dummies(rows["f"], drop_first=True, dtype=float).to_numpy()
    written = (
        samples.MODELS["poisson"]
        .from_formula("y ~ x + dummies + (1 | g)", rows, mixing="gamma", eval_env={"dummies": dummies})
        .fit()
    )
    assert coded.llf == pytest.approx(written.llf, abs=1e-6)
    assert coded.bse["x"] == pytest.approx(written.bse["x"], rel=1e-5)


def test_an_optimiser_of_statsmodels_reaches_the_same_maximum():
    made = samples.model(*NB, "y ~ x + (1 | g)", grouped.frame(*NB, groups=20))
    assert made.fit(method="bfgs").llf == pytest.approx(made.fit().llf, abs=1e-6)


def test_many_rows_reach_the_maximum_though_their_last_steps_share_a_hessian():
    made = grouped_fits.count_model("x + (1 | g) + (1 | h)", grouped_fits.grouped(groups=300, size=70, other_sd=0.4))
    result = made.fit()
    assert np.abs(made.score(result.params) * result.bse).max() < 1e-3
