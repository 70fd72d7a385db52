"""A fit recovers its parameters, whatever the units, weights, offsets and link."""

import functools

import numpy as np
import pytest
import samples
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mixreg

kernels = pytest.mark.parametrize(("kernel", "mixing"), samples.KERNELS)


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
@pytest.mark.slow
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
