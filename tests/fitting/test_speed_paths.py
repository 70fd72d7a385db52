"""The quick ways to an answer give the answer of the plain ones."""

import numpy as np
import pandas as pd
import pytest
import samples
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, sparse, special, stats

import mixreg
from mixreg.distributions import gig
from mixreg.fitting.objectives import algebra
from mixreg.fitting.problems import dask_rows
from mixreg.fitting.solvers import driver, tally
from mixreg.fitting.sweeps.sweep import Sweep, sum_rows
from mixreg.fitting.sweeps.tilted_table import TiltedTable
from mixreg.inputs.datasets.dask_input import PartitionReader
from mixreg.linalg.design import congruent


def counts(rows, levels=(20, 8), seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"x": rng.normal(size=rows), "g": np.arange(rows) % levels[0], "h": rng.integers(levels[1], size=rows)}
    )
    effects = rng.normal(0, 0.5, levels[0])[frame.g] + rng.normal(0, 0.3, levels[1])[frame.h]
    return frame.assign(y=rng.poisson(np.exp(1 + 0.3 * frame.x + effects) * rng.gamma(3, 1 / 3, rows)))


def negative_binomial(formula, frame):
    return mixreg.MixedPoissonModel.from_formula(formula, frame, mixing="gamma")


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.sampled_from(["gamma", "none"]), st.floats(-6, 6), st.floats(-5, 18))
def test_a_tilt_gives_the_sums_of_the_law(mixing, level, log_lam):
    frame = counts(5000)
    frame.loc[:2, "y"] = 10**6  # beyond the table
    problem = mixreg.MixedPoissonModel.from_formula("y ~ x", frame, mixing=mixing).specification.problem
    theta = problem.from_raw @ np.array([level, 0.3, log_lam])[: problem.size]
    assert isinstance(Sweep.at(problem, theta).table, TiltedTable)
    for quick, plain in zip(sum_rows(problem, theta), sum_rows(problem, theta, tabulate=False), strict=True):
        assert_allclose(quick, plain, 1e-10, 1e-7)


def test_a_table_follows_a_cusp():
    y = np.random.default_rng(0).standard_normal(30_000) ** 3
    problem = mixreg.NEFModel(y, mixing="gamma").specification.problem
    theta = problem.from_raw @ [0.0, 0.2, 0.5, np.log(0.8)]
    sweep = Sweep.at(problem, theta)
    block, predictors = sweep.prepare(problem.rows.in_memory("This"))
    quick, plain = (x.row_terms(block, predictors) for x in (sweep, Sweep.at(problem, theta, tabulate=False)))
    assert "_table" in vars(sweep.table.table.function)
    assert_allclose(
        [quick.value, quick.grad[0], quick.hess[0, 0]], [plain.value, plain.grad[0], plain.hess[0, 0]], 1e-8, 1e-8
    )


@pytest.mark.parametrize(("p", "z"), [(2.3, 1.5), (0.01, 1e-3), (-40.0, 300.0)])
def test_many_draws_have_the_law(p, z):
    draws, levels = gig.rvs(p, z, z, size=400_000, random_state=0), np.array([1e-4, 0.01, 0.3, 0.5, 0.9, 0.9999])
    shares = np.mean(draws[:, None] <= stats.geninvgauss.ppf(levels, p, z), axis=0)
    assert np.all(np.abs(shares - levels) < 4 * np.sqrt(levels * (1 - levels) / draws.size))


def test_many_prediction_intervals_are_those_of_a_few():
    frame = counts(6000).assign(y=lambda f: np.random.default_rng(1).beta(np.exp(f.x / 2) * 3, 3))
    fit = samples.fit(mixreg.PIGModel.from_formula("y ~ x", frame[:200]))
    many, few = (fit.get_prediction(rows).conf_int(obs=True) for rows in (frame, frame[:20]))
    assert_allclose(many[:20], few, 1e-7)


@pytest.mark.parametrize("sd", [0.3, 1.9, 4.0])
def test_a_chance_averaged_over_groups_is_the_integral(sd):
    rng = np.random.default_rng(0)
    frame = counts(1500, (60, 2)).assign(y=lambda f: f.x + rng.normal(0, sd, 60)[f.g] > rng.logistic(size=1500))
    fit = mixreg.BinomialModel.from_formula("y ~ x + (1 | g)", frame.astype(int)).fit()
    eta, spread = fit.params["Intercept"] + fit.params["x"], fit.variance_components["estimate"].iloc[0]
    expected = integrate.quad(lambda z: special.expit(eta + spread * z) * stats.norm.pdf(z), -10, 10, epsabs=1e-13)[0]
    assert fit.predict({"x": [1]}, random="average").item() == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("cov_type", ["HC0", "HC3"])
def test_a_sandwich_with_a_wide_factor_is_that_of_least_squares(cov_type):
    frame = counts(3000, (450, 8))
    fit = mixreg.NEFModel.from_formula("y ~ x + C(g) + C(h)", frame, mixing="none").fit(cov_type=cov_type)
    assert fit.model.specification.problem.is_sparse
    expected = smf.ols("y ~ x + C(g) + C(h)", frame).fit(cov_type=cov_type).bse
    assert_allclose(fit.bse[expected.index], expected, 1e-7)


def test_full_columns_among_sparse_ones():
    rng = np.random.default_rng(0)
    columns = np.c_[np.eye(200), rng.normal(size=(200, 60))][:, rng.permutation(260)]
    root = rng.normal(size=(200, 200)) * (rng.random((200, 200)) < 0.02)
    found = congruent(sparse.csr_array(columns), sparse.csr_array(root @ root.T))
    assert_allclose(found.toarray(), columns.T @ root @ root.T @ columns, atol=1e-11)


def test_differences_by_another_algebra_leave_the_fit(monkeypatch):
    plain = negative_binomial("y ~ x + (1 | g) + (1 | h)", counts(600)).fit()
    monkeypatch.setattr(algebra, "_DEAR", 2)
    quick = negative_binomial("y ~ x + (1 | g) + (1 | h)", counts(600)).fit()
    assert_allclose([quick.llf, *quick.params, *quick.bse], [plain.llf, *plain.params, *plain.bse], 1e-5)


def test_a_long_fit_shows_its_steps_only_if_asked(monkeypatch, capsys):
    monkeypatch.setattr(tally, "_QUIET", 0.0)
    fit = negative_binomial("y ~ x", counts(200)).fit()
    assert capsys.readouterr().err == ""
    fit.model.fit(disp=True)
    assert capsys.readouterr().err.startswith("\rstep 1, 0 s: this run's log-likelihood is -")
    fit.conf_int(method="profile", progress=True)
    assert capsys.readouterr().err.rstrip().endswith("profile: 3/3, 0 s left")


def test_an_interrupted_fit_ends_its_line_and_leaves_the_model_whole(monkeypatch, capsys):
    model, steps, newton_step = negative_binomial("y ~ x + (1 | g)", counts(300)), iter(range(3)), driver.newton_step

    def interrupted(*arguments):
        if next(steps, None) is None:
            raise KeyboardInterrupt
        return newton_step(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(tally, "_QUIET", 0.0)
        patch.setattr(driver, "newton_step", interrupted)
        with pytest.raises(KeyboardInterrupt):
            model.fit(disp=True)
    assert capsys.readouterr().err.endswith("\n")
    assert_array_equal(model.fit().params, negative_binomial("y ~ x + (1 | g)", counts(300)).fit().params)


@pytest.mark.parametrize("has_room", [True, False])
def test_a_dask_frame_is_read_again_only_if_it_does_not_fit(monkeypatch, has_room):
    dask, dd = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe")
    reads, read = [], PartitionReader.__call__
    monkeypatch.setattr(dask_rows, "_room", lambda: 1e9 * has_room)
    with dask.config.set(scheduler="synchronous"):
        model = negative_binomial("y ~ x", dd.from_pandas(counts(400), npartitions=2))
        monkeypatch.setattr(PartitionReader, "__call__", lambda *arguments: reads.append(1) or read(*arguments))
        assert_allclose(model.fit().params, negative_binomial("y ~ x", counts(400)).fit().params, 1e-7)
    assert bool(reads) is not has_room


def test_the_averaged_chance_of_a_mass_is_the_same_from_its_table():
    frame = counts(1500)
    model = mixreg.MixedPoissonModel.from_formula("y ~ x", frame, mixing="none", submodels={"hurdle": "~ x + (1 | g)"})
    fit = model.fit()
    alone = fit.predict(frame[:20], random="average")
    assert_allclose(fit.predict(frame, random="average")[:20], alone, rtol=1e-11)
