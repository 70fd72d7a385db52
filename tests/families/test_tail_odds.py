"""The tables of log(F/S) at bounds of censoring and truncation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from mixreg.families import tail_odds
from mixreg.families.binomial import BetaBinomialFamily
from mixreg.families.pig import PIGFamily
from mixreg.families.skew_t import SkewTFamily
from mixreg.special.jet import Jet

ROWS = 400
ETA = np.random.default_rng(0).normal(size=ROWS)


@pytest.fixture
def evaluated(monkeypatch):
    """The number of rows in each call that no table served."""
    counts, directly = [], tail_odds._directly

    def counted(family, predictors, bounds, has_derivatives):
        counts.append(bounds.size)
        return directly(family, predictors, bounds, has_derivatives)

    monkeypatch.setattr(tail_odds, "_directly", counted)
    return counts


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(-8, 8), st.floats(0, 3), st.floats(-5, 5))
def test_a_table_in_the_residual_gives_students_odds_and_their_slope(log_scale, log_nu, distance):
    scale, law = np.exp(log_scale), stats.t(np.exp(log_nu))
    predictors = [Jet.variable(x, j) for j, x in enumerate([scale * ETA, log_scale, 0.0, log_nu])]
    with np.errstate(divide="ignore"):  # as in a sweep
        odds, z = tail_odds.log_odds(SkewTFamily(), predictors, np.full(ROWS, scale * distance)), distance - ETA
    assert_allclose(odds.value, law.logcdf(z) - law.logsf(z), rtol=1e-10, atol=1e-10)
    assert_allclose(odds.grad[0], -law.pdf(z) / (law.cdf(z) * law.sf(z)) / scale, rtol=1e-5)


def test_tables_in_the_mean_serve_shared_bounds_beside_rare_and_infinite_ones(evaluated):
    bounds = np.resize([5.0, 12.0], ROWS)
    bounds[:4] = 3, 17, np.inf, -np.inf
    odds = tail_odds.log_odds(BetaBinomialFamily(), [ETA, np.log(9.0), np.full(ROWS, 20.0)], bounds)
    law = stats.betabinom(20, 9 * special.expit(ETA), 9 * special.expit(-ETA))
    chances = law.pmf(np.arange(21)[:, None])
    is_below = np.arange(21)[:, None] <= bounds
    with np.errstate(divide="ignore"):
        assert_allclose(odds, np.log(np.sum(chances * is_below, 0) / np.sum(chances * ~is_below, 0)), atol=1e-9)
    assert sum(evaluated) < ROWS


@pytest.mark.parametrize(("family", "shapes"), [(PIGFamily(), [1.5]), (SkewTFamily(), [0.0, 1.0, 1.5])])
def test_a_later_pass_at_the_same_shapes_reads_the_same_tables(family, shapes, evaluated):
    eta, bounds = 0.45 + 0.01 * ETA, np.full(ROWS, 0.3)
    tail_odds.log_odds(family, [eta, *shapes], bounds)
    evaluated.clear()
    odds = tail_odds.log_odds(family, [eta + 0.01, *shapes], bounds)
    assert evaluated == []
    assert_allclose(odds, np.subtract(*family.law([eta + 0.01, *shapes]).log_tails(bounds)), atol=1e-10)


def test_equal_families_with_other_barriers_share_no_table():
    half = next(limit for limit in SkewTFamily().limits() if limit.shape == "slant" and limit.side > 0)
    wide, narrow = (SkewTFamily(reached=(half,), barrier=x, is_blurred=True) for x in (0.5, 0.1))
    assert wide == narrow
    predictors, bounds = [0.1 * ETA, 0.0, 0.0, 2.0], np.full(ROWS, 0.6)
    for family in (wide, narrow):
        expected = np.subtract(*family.law(predictors).log_tails(bounds))
        assert_allclose(tail_odds.log_odds(family, predictors, bounds), expected, atol=1e-10)
