import functools

import numpy as np
import pandas as pd
import pytest
import samples
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from net.passes import counted_rows
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import mixreg
from mixreg.fitting.objectives.choice import objective_of
from mixreg.fitting.solvers.em import em_direction
from mixreg.fitting.sweeps import residual_table
from mixreg.fitting.sweeps.sweep import Sweep

families = pytest.mark.parametrize(
    ("kernel", "mixing"), samples.studies_except(samples.FAMILIES, *samples.QUICK_FAMILIES)
)
kernels = pytest.mark.parametrize(("kernel", "mixing"), samples.KERNELS)


@pytest.mark.parametrize("submodel", [False, True])
@pytest.mark.parametrize(("kernel", "mixing"), samples.studies_except(samples.KERNELS, samples.GEGA, samples.PIG))
def test_plain_and_accelerated_em_agree(kernel, mixing, submodel):
    submodels = {samples.SHAPE[kernel]: "~ z"} if submodel else None
    made = samples.model(kernel, mixing, "y ~ x", samples.simulated(kernel, mixing), submodels=submodels)
    fast, plain = made.fit(), made.fit(accelerate=False)
    assert_allclose(plain.llf, fast.llf, atol=1e-6, rtol=0)
    assert np.all(np.abs(plain.params - fast.params) < 1e-3 * fast.bse)
    assert plain.mle_retvals["iterations"] > 2 * fast.mle_retvals["iterations"]
    for result in (fast, plain):
        assert np.all(np.diff(result.mle_retvals["llf_history"]) >= 0)


@families
def test_an_em_step_stays_at_the_maximum_and_climbs_elsewhere(kernel, mixing):
    made = samples.model(kernel, mixing, "y ~ x", samples.simulated(kernel, mixing, 3000, seed=1))
    problem, theta = samples.point(made, made.fit().params)
    assert_allclose(em_direction(problem, theta, objective_of(problem).evaluate(theta)), 0, atol=1e-7)
    theta = theta + 0.2
    for _ in range(10):
        before = objective_of(problem).evaluate(theta)
        theta = theta + em_direction(problem, theta, before)
        assert objective_of(problem).evaluate(theta).llf > before.llf


@pytest.mark.parametrize(("kernel", "mixing"), samples.studies_except(samples.FAMILIES, *samples.KERNELS))
def test_parameters_are_recovered(kernel, mixing):
    result = samples.model(kernel, mixing, "y ~ x", samples.simulated(kernel, mixing, 20_000, seed=2)).fit()
    assert np.all(np.abs(result.params[:2] - [0.5, 0.4]) < 3.5 * result.bse[:2])
    truth = samples.true_shapes(kernel, mixing)
    assert np.all(np.abs(result.shapes["estimate"] - truth) < 3.5 * result.shapes["std_err"])


@kernels
def test_frequency_weights_are_repeated_rows(kernel, mixing):
    frame = samples.simulated(kernel, mixing).assign(w=lambda frame: frame["w"] - 1)
    options = {"submodels": {samples.SHAPE[kernel]: "~ z"}}
    weighted = samples.fit(samples.model(kernel, mixing, "y ~ x + g", frame, freq_weights="w", **options))
    repeated = samples.fit(
        samples.model(kernel, mixing, "y ~ x + g", frame.loc[frame.index.repeat(frame["w"])], **options)
    )
    samples.assert_same_fit(weighted, repeated)
    for name in ("llnull", "bic", "df_resid", "prsquared"):
        assert_allclose(getattr(weighted, name), getattr(repeated, name), rtol=1e-9)
    assert_allclose(weighted.pseudo_rsquared("correlation"), repeated.pseudo_rsquared("correlation"), rtol=1e-7)


@functools.cache
def fit_in_plain_units(kernel, mixing):
    return samples.model(kernel, mixing, "y ~ x + z", samples.simulated(kernel, mixing)).fit()


@kernels
@pytest.mark.parametrize(("factor", "origin"), [(1e9, 0), (1e-9, 0), (1, 1e6)])
def test_units_of_a_covariate(kernel, mixing, factor, origin):
    frame = samples.simulated(kernel, mixing)
    plain = fit_in_plain_units(kernel, mixing)
    moved = samples.model(kernel, mixing, "y ~ x + z", frame.assign(x=frame["x"] * factor + origin)).fit()
    units = np.where(plain.params.index == "x", factor, 1)
    assert_allclose(moved.llf, plain.llf, atol=1e-7, rtol=0)
    assert_allclose((moved.params * units)[1:], plain.params[1:], rtol=1e-7)
    assert_allclose((moved.bse * units)[1:], plain.bse[1:], rtol=1e-7)
    for test in ("wald_test", "lr_test"):
        assert_allclose(*(getattr(result, test)("x = 0, z = 0").statistic for result in (moved, plain)), rtol=1e-7)


@given(st.floats(-25, 25), st.sampled_from(samples.MIXINGS[:3]), st.integers(0, 5))
def test_units_of_a_positive_response(log_factor, mixing, seed):
    frame = samples.simulated("gega", mixing, 40, seed)
    design = sm.add_constant(frame["x"].to_numpy())
    plain, scaled = (samples.fit(mixreg.GeGaModel(frame["y"] * np.exp(k), design, mixing)) for k in (0, log_factor))
    assert_allclose(scaled.llf + 40 * log_factor, plain.llf, atol=1e-7, rtol=0)
    assert_allclose(scaled.params.iloc[0] - log_factor, plain.params.iloc[0], atol=1e-6)
    assert_allclose(scaled.bse, plain.bse, rtol=1e-5)
    assert scaled.limit == plain.limit


def test_offset_and_exposure():
    frame = samples.simulated("gega", "invgamma").assign(t=lambda frame: frame["w"] / 2)
    rate = mixreg.GeGaModel.from_formula("y ~ x", frame).fit()
    frame["total"] = frame["y"] * frame["t"] * np.exp(frame["z"])
    total = mixreg.GeGaModel.from_formula("total ~ x", frame, exposure="t", offset=frame["z"].to_numpy()).fit()
    assert_allclose(total.params, rate.params, rtol=1e-7)
    assert_allclose(total.llr, rate.llr, rtol=1e-8)
    assert_allclose(total.predict(frame, offset=0), rate.predict(frame) * frame["t"], rtol=1e-7)


@pytest.fixture(scope="module")
def groups_with_the_log_link():
    return mixreg.GeGaModel.from_formula("y ~ g", samples.simulated("gega", "invgauss")).fit()


@pytest.mark.parametrize("link", ["Identity", "InversePower", "Sqrt"])
def test_the_link_is_immaterial_for_groups(groups_with_the_log_link, link):
    frame, default = samples.simulated("gega", "invgauss"), groups_with_the_log_link
    other = mixreg.GeGaModel.from_formula("y ~ g", frame, link=getattr(sm.families.links, link)()).fit()
    assert_allclose(other.predict(), default.predict(), rtol=1e-7)
    assert_allclose([other.llf, other.llnull], [default.llf, default.llnull], rtol=1e-10)


@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "newton", "nm", "powell", "ncg", "cg"])
def test_statsmodels_optimizers(method):
    made = samples.model("gega", "invgamma", "y ~ x", samples.simulated("gega", "invgamma"))
    other, default = made.fit(method=method), made.fit()
    assert np.all(np.abs(other.params - default.params) < 5e-3 * default.bse)
    assert other.method == method


@pytest.mark.parametrize("options", [{}, {"accelerate": False}, {"method": "bfgs"}])
def test_running_out_of_iterations_is_reported(options):
    made = samples.model("gega", "invgamma", "y ~ x", samples.simulated("gega", "invgamma"))
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        result = made.fit(maxiter=1, **options)
    assert not result.converged
    assert "did not converge" in str(result.summary())


def test_start_params_and_a_silent_repeatable_fit(capsys):
    made = samples.model("gega", "invgamma", "y ~ x", samples.simulated("gega", "invgamma"))
    before, first = dict(vars(made)), made.fit()
    for start in (first.params[::-1], [3, -1, 4, -3], [0, 0, np.inf, 0]):
        samples.assert_same_fit(made.fit(start_params=start), first)
    assert vars(made).keys() == before.keys()
    assert capsys.readouterr().out == ""


def test_a_shape_that_runs_off_for_one_group_only():
    rng = np.random.default_rng(0)
    light = rng.uniform(0.5, 1.5, 200)  # less skewed than any gamma
    frame = pd.DataFrame(
        {"y": np.r_[stats.betaprime.rvs(12, 5, size=200, random_state=rng), light], "g": [0] * 200 + [1] * 200}
    )
    with pytest.warns(mixreg.LimitWarning, match="lam -> inf on 200 rows"):
        result = mixreg.GeGaModel.from_formula("y ~ g", frame, submodels={"lam": "~ g", "alpha": "~ g"}).fit()
    parts = [samples.fit(mixreg.GeGaModel(part["y"])) for _, part in frame.groupby("g")]
    assert_allclose(result.llf, parts[0].llf + parts[1].llf, atol=1e-6, rtol=0)
    assert np.isnan(result.bse["lam_g"])
    assert_allclose(result.bse["lam_Intercept"], parts[0].bse["lam_Intercept"], rtol=1e-4)


def test_the_chi_square_limit():
    rng = np.random.default_rng(4)
    y = rng.poisson(1 / rng.gamma(0.6, size=300))
    with pytest.warns(mixreg.LimitWarning, match="lam -> inf"):
        result = mixreg.MixedPoissonModel(y, mixing="recipinvgauss").fit()
    assert_allclose(result.llf, stats.nbinom.logpmf(y, 0.5, 0.5 / (0.5 + y.mean())).sum(), rtol=1e-10)


def test_pig_with_no_precision():
    y = np.r_[np.random.default_rng(0).uniform(size=60), 1e-14, 1 - 1e-14]
    with pytest.warns(mixreg.LimitWarning, match="phi -> 0"):
        result = mixreg.PIGModel(y).fit()
    mean = result.predict()[0]
    density = mean * (1 - mean) / (np.pi * (y * (1 - y) + (y - mean) ** 2) * np.sqrt(y * (1 - y)))
    assert_allclose(result.llf, np.log(density).sum())
    assert result.shapes.loc["phi", "estimate"] == 0


@pytest.mark.parametrize(("kernel", "mixing"), [family for family in samples.FAMILIES if family[0] in ("gega", "nef")])
def test_the_residual_table_matches_direct_evaluation(kernel, mixing):
    frame = samples.simulated(kernel, mixing, 40_000)
    frame.loc[:3, "y"] = [1e-30, 1e-6, 1e3, 1e5]
    made = samples.model(kernel, mixing, "y ~ x", frame)
    for level in (-3.0, 0.7, 6.0):
        problem, theta = samples.point(made, np.r_[0.5, 0.4, np.full(made.k_extra, level)])
        fast, direct = Sweep.at(problem, theta), Sweep.at(problem, theta, tabulate=False)
        assert fast.table is not None
        block = problem.rows.block.take(slice(0, 5000))
        with np.errstate(all="ignore"):
            one, other = (sweep.row_terms(*sweep.prepare(block)) for sweep in (fast, direct))
        assert_allclose(one.value, other.value, rtol=1e-12, atol=1e-9)
        for key, value in (other.grad | other.hess).items():
            assert_allclose((one.grad | one.hess)[key], value, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("shape", [None, "no mixing", "alpha -> inf"])
def test_a_sample_and_a_table_find_the_same_maximum_with_less_work(shape, monkeypatch):
    rng = np.random.default_rng(5)
    frame = samples.simulated("gega", "invgamma", 35_000).assign(rare=lambda frame: 1.0 * (frame.index % 9000 == 7))
    if shape:
        frame["y"] = rng.weibull(2, len(frame)) ** (1 if shape == "no mixing" else -1)
    made = mixreg.GeGaModel.from_formula("y ~ x + rare", frame)
    with counted_rows() as spent:
        fast = samples.fit(made)
    monkeypatch.setattr("mixreg.fitting.search.sampled._SAMPLE_FIRST_FROM", np.inf)
    with counted_rows() as spent_without_a_sample:
        samples.assert_same_fit(fast, samples.fit(made))
    monkeypatch.setattr(residual_table, "_WORTH_IT", np.inf)
    with counted_rows() as spent_without_either:
        samples.assert_same_fit(fast, samples.fit(made))
    assert spent.total() < spent_without_a_sample.total()
    assert spent["read"] >= len(frame)
    assert spent_without_either["read"] == 0
    assert fast.limit is None if shape is None else shape in fast.limit


def test_results_do_not_depend_on_the_number_of_threads(monkeypatch):
    frame, fits = samples.simulated("gega", "invgauss", 70_000), []
    for count in ("1", "3"):
        monkeypatch.setenv("MIXREG_NUM_THREADS", count)
        fits.append(samples.model("gega", "invgauss", "y ~ x + z + g", frame).fit(cov_type="HC0"))
    assert [fits[0].llf, *fits[0].params, *fits[0].bse] == [fits[1].llf, *fits[1].params, *fits[1].bse]
