"""An offset() in the formula of a shape or a mass."""

import numpy as np
import pandas as pd
import pytest
import samples
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mixreg

SHAPES = [*((*family, samples.SHAPE[family[0]]) for family in samples.KERNELS), ("gega", "invgauss", "lam")]


@pytest.mark.parametrize(("kernel", "mixing", "shape"), [*SHAPES, ("poisson", "none", "zero")])
def test_an_offset_is_a_slope_that_is_held(kernel, mixing, shape):
    frame = samples.simulated(kernel, "gamma" if mixing == "none" else mixing)
    offset = samples.fit(samples.model(kernel, mixing, "y ~ x", frame, submodels={shape: "~ offset(0.3 * z)"}))
    free = samples.model(kernel, mixing, "y ~ x", frame, submodels={shape: "~ z"})
    held = samples.fit(free, constraints=f"{shape}_z = 0.3")
    assert_allclose(offset.llf, held.llf, rtol=1e-10)
    assert_allclose(offset.params, held.params[offset.params.index], atol=1e-4)
    assert_allclose(offset.bse, held.bse[offset.params.index], rtol=1e-3)
    new = pd.DataFrame({"x": [0.0, 1.0], "z": [-3.0, 2.0]})
    assert_allclose(*(fit.predict(new, which="cdf", u=0.7) for fit in (offset, held)), rtol=1e-4)


def test_an_offset_in_the_variance_is_weighted_least_squares():
    frame = samples.simulated("nef", "gamma")
    model = samples.model("nef", "none", "y ~ x", frame, submodels={"sigma2": "~ offset(-np.log(w))"})
    fit, peer = model.fit(), smf.wls("y ~ x", frame, weights=frame["w"]).fit()
    assert_allclose(fit.params[:2], peer.params, rtol=1e-6)
    assert_allclose(fit.llf, peer.llf)


def test_an_offset_alone_makes_a_shape_known():
    frame = samples.simulated("gega", "gamma").assign(size=2.0)
    fit = samples.model("gega", "none", "y ~ x", frame, submodels={"alpha": "~ 0 + offset(np.log(size))"}).fit()
    assert list(fit.params.index) == ["Intercept", "x"]
    assert_allclose(fit.llf, stats.gamma.logpdf(frame["y"], 2, scale=fit.predict() / 2).sum())


def test_known_variances_and_an_effect_for_each_row_are_a_meta_analysis():
    rng = np.random.default_rng(0)
    variances = rng.uniform(0.05, 0.5, 30)
    frame = pd.DataFrame({"y": rng.normal(1, np.sqrt(variances + 0.3)), "v": variances, "study": np.arange(30)})
    fit = samples.model("nef", "none", "y ~ (1 | study)", frame, submodels={"sigma2": "~ 0 + offset(np.log(v))"}).fit()
    best = optimize.minimize(
        lambda x: -stats.norm.logpdf(frame["y"], x[0], np.sqrt(variances + x[1] ** 2)).sum(), [0, 1]
    )
    assert_allclose(fit.llf, -best.fun, atol=1e-6)
    assert_allclose(fit.params, np.abs(best.x), rtol=1e-4)


def test_a_large_constant_offset_only_moves_the_intercept():
    frame = samples.simulated("gega", "invgauss").assign(far=40.0)
    plain = samples.model("gega", "invgauss", "y ~ x", frame).fit()
    moved = samples.model("gega", "invgauss", "y ~ x", frame, submodels={"alpha": "~ offset(far)"}).fit()
    assert_allclose(moved.params + np.array([0, 0, 40, 0]), plain.params, atol=1e-5)


def test_new_rows_must_bring_the_offsets_column():
    frame = samples.simulated("pig", None)
    fit = samples.model("pig", None, "y ~ x", frame, submodels={"phi": "~ offset(z)"}).fit()
    with pytest.raises(ValueError, match="'z'"):
        fit.predict(pd.DataFrame({"x": [0.0]}), which="variance")


def test_fits_with_different_offsets_are_not_nested():
    frame = samples.simulated("pig", None)
    larger = samples.model("pig", None, "y ~ x + g", frame, submodels={"phi": "~ offset(z)"}).fit()
    with pytest.raises(ValueError, match="nested"):
        larger.compare_lr_test(samples.model("pig", None, "y ~ x", frame).fit())


def test_the_bayesian_skew_t_does_not_drop_it():
    model = mixreg.SkewTModel.from_formula(
        "y ~ x", samples.simulated("skewt", None), submodels={"sigma": "~ offset(z)"}
    )
    with pytest.raises(ValueError, match="needs constant shapes"):
        model.fit_vmp()
