"""Each shortcut gives what the plain way gives."""

from unittest import mock

import mpmath
import numpy as np
import pytest
import samples
from net.passes import counted_rows
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mixreg
from mixreg.distributions.pig_law import PIG
from mixreg.fitting.problems import rows
from mixreg.fitting.search import sampled
from mixreg.fitting.solvers import driver
from mixreg.fitting.solvers.progress import Progress
from mixreg.fitting.sweeps import count_table, residual_table, tilted_table
from mixreg.fitting.sweeps.sweep import Sweep
from mixreg.special.gig_integral import integral_moments
from mixreg.special.jet import Jet
from mixreg.special.table import PANEL, Curves, Table

EXTREME_COUNTS = [0, 60, 1025, 1e6, 1e12]


def counts(mixing, size=20_000, **options):
    frame = samples.simulated("poisson", "gamma", size).astype({"y": float})
    frame.loc[:4, "y"] = EXTREME_COUNTS
    frame.loc[5:8, "x"] = [-200, -12, 12, 60]
    return samples.model("poisson", mixing, "y ~ x", frame, **options)


def counted_fit(made, **options):
    """The fit, and how many rows it evaluated or read from a table."""
    with counted_rows() as work:
        return samples.fit(made, **options), work


def row_terms(problem, theta, tabulate, shift=0.0, reach=0.0, **options):
    with np.errstate(all="ignore"):
        sweep = Sweep.at(problem, theta, tabulate, reach=reach, passes=10 if reach else 1)
        assert (sweep.table is not None) == tabulate
        block, (eta, *shapes) = sweep.prepare(problem.rows.block.take(slice(0, 2000)))
        return sweep.row_terms(block, [eta + shift, *shapes], **options)


def assert_same_terms(one, other, tolerance=1e-9):
    assert_allclose(one.value, other.value, rtol=tolerance, atol=tolerance)
    for key, value in (other.grad | other.hess).items():
        assert_allclose((one.grad | one.hess)[key], value, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("level", [-12.0, -3.0, 0.7, 6.0, 25.0])
@pytest.mark.parametrize("mixing", samples.MIXINGS)
def test_the_count_table_matches_direct_evaluation(mixing, level):
    made = counts(mixing)
    problem = samples.problem(made)
    theta = problem.from_raw @ np.r_[0.5, 0.4, level, [-1.7] * (mixing == "gig")]
    fast, direct = (row_terms(problem, theta, tabulate) for tabulate in (True, False))
    # Rounding in a row evaluated directly grows with its count, and differs with the rows beside it.
    assert_same_terms(*(x.map(lambda term: np.delete(term, [3, 4])) for x in (fast, direct)))
    assert_allclose(fast.value[3:5], direct.value[3:5], rtol=1e-12)


def test_the_count_table_gives_scipys_negative_binomial():
    made = counts("gamma")
    problem, (y, x) = samples.problem(made), (made.endog[9:2000], made.exog[9:2000, 1])
    found, mean = row_terms(problem, problem.from_raw @ np.r_[0.5, 0.4, np.log(3)], True), np.exp(0.5 + 0.4 * x)
    assert_allclose(found.value[9:], stats.nbinom.logpmf(y, 3, 3 / (3 + mean)), atol=1e-10, rtol=0)
    assert_allclose(found.grad[0][9:], 3 * (y - mean) / (3 + mean), atol=1e-10, rtol=0)
    assert_allclose(found.hess[0, 0][9:], -3 * mean * (3 + y) / (3 + mean) ** 2, atol=1e-10, rtol=0)


@pytest.mark.parametrize("tabulate", [False, True])
@pytest.mark.parametrize("family", [samples.POISSON, samples.NEF, samples.SKEW_T])
def test_a_sweep_in_the_mean_alone_matches_the_full_one_wherever_the_mean_moves(family, tabulate):
    made = samples.model(*family, "y ~ x", samples.simulated(*family, 16_000))
    problem = samples.problem(made)
    theta, shift = problem.from_raw @ np.r_[0.5, 0.4, np.full(made.k_extra, 0.7)], np.linspace(-6, 6, 2000)
    alone = row_terms(problem, theta, tabulate, shift, reach=2.0, only=[0])
    assert (list(alone.grad), list(alone.hess)) == ([0], [(0, 0)])
    assert_same_terms(row_terms(problem, theta, False, shift), alone)


@pytest.mark.parametrize("kind", ["plain", "weighted", "zero", "hurdle", "censored", "truncated"])
def test_counts_have_the_same_fit_with_and_without_the_table(kind, monkeypatch):
    frame = samples.simulated("poisson", "gamma", 8000)
    frame.loc[::5, "y"] = 0
    frame = frame[frame["y"] > 0] if kind == "truncated" else frame
    options = {
        "plain": {},
        "weighted": {"freq_weights": frame["w"], "offset": 0.3 * frame["z"]},
        "zero": {"submodels": {"zero": "~ 1"}},
        "hurdle": {"submodels": {"hurdle": "~ 1"}},
        "censored": {"censoring": 1 * (frame["y"] > 6)},
        "truncated": {"truncation": (1, None)},
    }[kind]
    made = samples.model("poisson", "gamma", "y ~ x", frame, **options)
    monkeypatch.setattr(tilted_table, "_WORTH_IT", np.inf)
    plain, spent_without = counted_fit(made, cov_type="HC0")
    monkeypatch.setattr(count_table, "_WORTH_IT", 0)
    monkeypatch.setattr(count_table, "_ROWS_A_PANEL", 50)
    quick, spent = counted_fit(made, cov_type="HC0")
    samples.assert_same_fit(quick, plain)
    assert spent["read"] >= len(frame)
    assert spent_without["read"] == 0


def test_a_table_from_series_sees_a_kink_and_a_hole():
    def function(x):
        return np.array([np.sin(x), np.abs(x - 0.3) ** 1.5, np.log(x + 1.9)])

    x = np.r_[np.linspace(-2.1, 2.1, 9001), 0.3, np.nan]
    with np.errstate(all="ignore"):
        table = Table(function, -2, 2, 16 * PANEL, np.ones(3), panels=True)
        assert_allclose(table(x), function(x), atol=3e-10, rtol=3e-10)
    assert table.bad.mean() < 0.3


def test_curves_are_direct_off_the_table_and_sum_with_weights():
    def function(k, x):
        asked.append(k.size)
        return np.array([np.sin(x + k), k * np.exp(-x * x)])

    asked, rng = [], np.random.default_rng(0)
    k, x = np.r_[rng.integers(0, 4, 500), 4, -1, 1.5, 0, 3], np.r_[rng.uniform(-1, 2, 503), -1.01, 2.0]
    weights = rng.random(k.size)
    (values,), (total,) = Curves(function, 4, -1.0, 3, np.ones(2), 1e-8).split(k, x, [0], [1], weights)
    assert asked[-1] == 5
    assert_allclose(values, function(k, x)[0], atol=1e-10)
    assert_allclose(total, function(k, x)[1] @ weights, rtol=1e-10)


@pytest.mark.parametrize("constant", [1e-9, 0.3, 11.5, 1e9, 1e17])
@pytest.mark.parametrize("step", [1.0, 0.37])
def test_gamma_functions_taken_once_for_each_count_are_the_same(constant, step):
    shape = constant + step * np.random.default_rng(0).poisson(4, 1500)
    with np.errstate(over="ignore"):  # in moments that do not exist
        whole, parts = integral_moments(shape, 0.0), [integral_moments(x, 0.0) for x in np.split(shape, 3)]
    assert_array_equal(whole.log_value, np.hstack([part.log_value for part in parts]))
    assert_array_equal(whole.mean, np.hstack([part.mean for part in parts]))
    assert_array_equal(whole.cov, np.concatenate([part.cov for part in parts], axis=2))


@pytest.mark.parametrize("log_phi", [-np.inf, -12.0, -3.0, 1.0, 5.5, 14.0, 25.0])
def test_the_pigs_table_matches_its_bessel_functions(log_phi):
    y = np.r_[np.random.default_rng(0).random(2998), 1e-200, 1 - 1e-15]

    def terms(y):
        return PIG(Jet.variable(np.full(y.size, 0.3), 0), Jet.variable(np.float64(log_phi), 1)).logpdf(y)

    with np.errstate(all="ignore"):
        assert_same_terms(terms(y).map(lambda term: term[2000:]), terms(y[2000:]), tolerance=1e-10)


def test_the_pigs_table_against_mpmath():
    y = np.linspace(0.001, 0.999, 2500)
    found = PIG(Jet.variable(np.zeros(y.size), 0), np.log(4.0)).logpdf(y).value
    for k in range(0, y.size, 357):
        spread = mpmath.mpf(y[k]) * (1 - mpmath.mpf(y[k]))
        r = mpmath.sqrt(1 + (y[k] - 0.5) ** 2 / spread)
        density = mpmath.exp(4) * mpmath.besselk(1, 4 * r) / (mpmath.pi * r * spread**1.5)
        assert_allclose(found[k], float(mpmath.log(density)), rtol=1e-13, atol=1e-13)


@pytest.mark.parametrize("rule", [(driver, "is_arriving"), (Progress, "is_quadratic")])
@pytest.mark.parametrize("mixing", ["invgamma", "invgauss", "recipinvgauss"])
def test_each_rule_that_ends_a_run_early_spares_passes_and_leaves_the_same_maximum(mixing, rule, monkeypatch):
    kernel = "nef" if rule[0] is driver else "gega"  # a real response always has a second start
    models = [samples.model(kernel, mixing, "y ~ x", samples.simulated(kernel, mixing, 80, k)) for k in range(8)]
    with counted_rows() as spent:
        quick = [samples.fit(made) for made in models]
    monkeypatch.setattr(*rule, lambda *_: False)
    with counted_rows() as spent_without:
        plain = [samples.fit(made) for made in models]
    for one, other in zip(quick, plain, strict=True):
        samples.assert_same_fit(one, other)
    assert spent.total() < spent_without.total()


@pytest.mark.parametrize(("family", "table"), [(samples.NEF, residual_table), (("poisson", "invgauss"), count_table)])
def test_a_table_takes_over_the_rows_and_leaves_the_same_maximum(family, table, monkeypatch):
    made = samples.model(*family, "y ~ x + z", samples.simulated(*family, 50_000))
    monkeypatch.setattr(tilted_table, "_WORTH_IT", np.inf)
    quick, spent = counted_fit(made)
    monkeypatch.setattr(table, "_WORTH_IT", np.inf)
    plain, spent_without = counted_fit(made)
    samples.assert_same_fit(quick, plain)
    assert spent["read"] >= 50_000
    assert spent_without["read"] == 0
    assert spent["evaluated"] < spent_without["evaluated"]


@pytest.mark.parametrize("family", [samples.NEF, samples.POISSON])
def test_a_warm_up_spares_passes_and_leaves_the_same_maximum(family, monkeypatch):
    monkeypatch.setattr(rows, "SAMPLE_ROWS", 400)
    frame = samples.simulated(*family, 50_000)  # beyond this, the information is from before the last tiny step
    made = samples.model(*family, "y ~ x + z", frame)
    quick, spent = counted_fit(made)
    monkeypatch.setattr(sampled, "_WORTH_IT", np.inf)
    plain, spent_without = counted_fit(made)
    samples.assert_same_fit(quick, plain)
    assert spent.total() < spent_without.total()


def test_a_warm_up_survives_a_level_whose_sampled_counts_are_all_zero(monkeypatch):
    monkeypatch.setattr(rows, "SAMPLE_ROWS", 400)
    frame = samples.simulated("poisson", "gamma", 40_000).assign(rare=lambda frame: 1.0 * (frame.index < 60))
    frame.loc[:59, "y"] = 0
    frame.loc[33, "y"] = 2
    made = mixreg.MixedPoissonModel.from_formula("y ~ x + rare", frame, mixing="gamma")
    with mock.patch.object(sampled, "followed", wraps=sampled.followed) as followed:
        quick = samples.fit(made)
    sample = followed.call_args.args[0].rows.block
    assert set(sample.y[sample.designs[0][2] == 1]) == {0}
    monkeypatch.setattr(sampled, "_WORTH_IT", np.inf)
    assert_allclose(quick.llf, samples.fit(made).llf, rtol=1e-11)
    assert quick.converged
