"""var_weights and sampling_weights."""

import pickle

import numpy as np
import pytest
import samples
import stacked
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning

import mixreg


@pytest.fixture(scope="module")
def averages():
    rng = np.random.default_rng(0)
    frame = samples.simulated("gega", "invgamma", 600).assign(n=rng.integers(1, 9, 600))
    values = frame.loc[frame.index.repeat(frame["n"]), "x"]
    return frame.assign(y=(np.exp(0.4 * values) * rng.lognormal(size=len(values))).groupby(level=0).mean())


@pytest.fixture(scope="module")
def averaged(averages):
    return mixreg.GeGaModel.from_formula("y ~ x + g", averages, var_weights="n").fit()


def test_var_weights_give_the_weighted_glms_mean(averages, averaged):
    family = sm.families.Gamma(sm.families.links.Log())
    glm = smf.glm("y ~ x + g", averages, family=family, var_weights=averages["n"]).fit(cov_type="HC0", tol=1e-13)
    assert_allclose(averaged.params[:4], glm.params, atol=1e-8)
    assert_allclose(averaged.bse[:4], glm.bse, rtol=1e-6)


def test_each_shape_has_the_log_count_as_a_covariate(averages, averaged):
    shapes = dict.fromkeys(["alpha", "lam"], "~ np.log(n)")
    made = mixreg.GeGaModel.from_formula("y ~ x + g", averages, submodels=shapes)
    assert_allclose(averaged.params, made.fit_constrained((np.eye(8)[:4], averaged.params[:4])).params, atol=1e-5)


def test_new_rows_are_single_values_unless_told(averages, averaged):
    new = averages.head(20)
    variance = {n: averaged.predict(new, which="variance", var_weights=n) for n in (None, 1, 8, "n")}
    assert_allclose(variance[None], variance[1])
    assert (variance[8] < variance[1] / 3).all()
    assert_allclose(variance["n"], averaged.predict(which="variance")[:20])
    assert_allclose(averaged.predict(new, var_weights=8), averaged.predict(new))


def test_averages_of_one_size_say_nothing_of_a_single_value(averages):
    fit = mixreg.GeGaModel.from_formula("y ~ x", averages.query("n == 4"), var_weights="n")
    with pytest.raises(ValueError, match="var_weights=4"):
        samples.fit(fit).predict(averages, which="quantile", q=0.5)


def test_var_weights_refuse_the_likelihoods_slopes(averaged):
    with pytest.raises(ValueError, match="biases"):
        averaged.model.fit(balance="total")


@pytest.mark.parametrize(("kernel", "mixing"), [pair for pair in samples.KERNELS if pair[0] not in ("gega", "nef")])
def test_a_family_with_no_law_of_averages_refuses_var_weights(kernel, mixing):
    with pytest.raises(ValueError if kernel == "skewt" else TypeError, match="var_weights"):
        samples.model(kernel, mixing, "y ~ x", samples.simulated(kernel, mixing, 50), var_weights="w")


@pytest.mark.parametrize("name", ["var_weights", "sampling_weights"])
def test_negative_weights_are_refused(averages, name):
    with pytest.raises(ValueError, match=name):
        mixreg.GeGaModel.from_formula("y ~ x", averages, **{name: averages["n"] - 2})


@pytest.mark.parametrize("name", ["var_weights", "sampling_weights"])
@pytest.mark.parametrize("has_rows", [True, False])
def test_saving(averages, name, has_rows):
    fit = mixreg.GeGaModel.from_formula("y ~ x", averages, **{name: "n"}).fit()
    expected = str(fit.summary()), fit.predict(averages, which="quantile", q=0.9)
    if not has_rows:
        fit.remove_data()
    opened = pickle.loads(pickle.dumps(fit))
    assert str(opened.summary()) == expected[0]
    assert_allclose(opened.predict(averages, which="quantile", q=0.9), expected[1])


@pytest.mark.parametrize(("kernel", "mixing"), samples.KERNELS)
def test_sampling_weights_estimate_as_frequencies_with_the_errors_of_their_rows(kernel, mixing):
    frame = samples.simulated(kernel, mixing, 300)
    fit = samples.fit(samples.model(kernel, mixing, "y ~ x", frame, sampling_weights="w"))
    repeated = samples.model(kernel, mixing, "y ~ x", frame.loc[frame.index.repeat(frame["w"])].reset_index())
    by_row = samples.fit(repeated, cov_type="cluster", cov_kwds={"groups": "index", "use_correction": False})
    assert_allclose(fit.params, by_row.params, atol=1e-6)
    assert_allclose(fit.bse, by_row.bse, rtol=1e-5)
    assert fit.nobs == 300


def test_sampling_weights_in_clusters():
    frame = samples.simulated("gega", "invgamma").assign(firm=lambda f: f.index % 30)
    made = mixreg.GeGaModel.from_formula("y ~ x", frame, sampling_weights="w")
    fit = made.fit(cov_type="cluster", cov_kwds={"groups": "firm", "use_correction": False})

    def scores(point):
        return stacked.derivatives(lambda p: stacked.beta_prime(frame["y"], p[0] + p[1] * frame["x"], *p[2:]), point)

    assert_allclose(
        fit.cov_params(), stacked.sandwich(scores, fit.params.to_numpy(), frame["w"], frame["firm"]), rtol=1e-4
    )


@settings(max_examples=8)
@given(factor=st.floats(1e-8, 1e8), balance=st.sampled_from([None, "total", "glm"]))
def test_rescaling_sampling_weights_changes_nothing(factor, balance):
    frame = samples.simulated("gega", "invgamma", 200)
    one, other = (
        mixreg.GeGaModel.from_formula("y ~ x", frame, sampling_weights=frame["w"] * k).fit(balance=balance)
        for k in (1, factor)
    )
    samples.assert_same_fit(one, other)
    assert_allclose(one.calibration("g")[["ratio", "lower"]], other.calibration("g")[["ratio", "lower"]])
    assert_allclose(one.balance_test().statistic, other.balance_test().statistic, rtol=1e-5)


def test_a_weighted_likelihood_is_not_taken_for_a_true_one():
    fit = mixreg.GeGaModel.from_formula("y ~ x", samples.simulated("gega", "invgamma"), sampling_weights="w").fit()
    assert np.isnan(fit.aic)
    assert "LLR" not in str(fit.summary())
    with pytest.warns(SpecificationWarning, match="sampling weights"):
        fit.lr_test("x = 0")


def test_sampling_weights_with_masses_and_censoring():
    frame = samples.simulated("gega", "invgamma").assign(y=lambda f: f["y"].mask(f.index % 5 == 0, 0).clip(upper=5))
    options = {"submodels": {"zero": "~ z"}, "censoring": frame["y"] == 5}
    sampled, counted = (
        samples.fit(mixreg.GeGaModel.from_formula("y ~ x", frame, **options, **{name: "w"}))
        for name in ("sampling_weights", "freq_weights")
    )
    assert_allclose(sampled.params, counted.params, atol=1e-5)
    assert (sampled.bse[:2] > 1.2 * counted.bse[:2]).all()


def test_a_law_far_outside_the_fitted_counts_warns_and_the_mean_does_not(averages):
    fit = samples.fit(mixreg.GeGaModel.from_formula("y ~ 1", averages, var_weights=10 + np.arange(len(averages)) % 30))
    assert np.isfinite(fit.predict(averages[:2])).all()
    assert np.isfinite(fit.predict(averages[:2], which="quantile", q=0.5, var_weights=20)).all()
    with pytest.warns(SpecificationWarning, match="averages of 10 to 39 values, so the law of an average of 1 "):
        fit.predict(averages[:2], which="quantile", q=0.5)
