"""Smooths of variables that are very skewed or hold a stray value, and curves that overlap."""

import numpy as np
import pytest
import samples
from curves import curved, fitted
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning

import mixreg


@pytest.mark.parametrize("sdlog", [3, 4])
@pytest.mark.parametrize("seed", range(4))
def test_a_strong_effect_of_a_lognormal_variable_is_found_and_tests_so(sdlog, seed):
    rng = np.random.default_rng(seed)
    x = np.exp(sdlog * rng.normal(size=400))
    eta = 2 * x / (1 + x)
    rows = {"x": x, "y": rng.gamma(3, np.exp(eta) / 3)}
    fit, flat = (mixreg.GeGaModel.from_formula(formula, rows, mixing="none").fit() for formula in ("y ~ s(x)", "y ~ 1"))
    assert np.std(fit.predict(which="linear") - eta) < 0.15
    assert fit.smooths["statistic"].item() > 2 * (fit.llf - flat.llf) > 200


def test_one_far_value_leaves_the_curve_and_its_test_as_they_are():
    rows = curved(samples.GEGA)
    near, far = (
        fitted("y ~ s(x)", rows.assign(x=rows["x"].mask(rows.index == 3, x)), samples.GEGA) for x in (1e3, 1e7)
    )
    assert_allclose(far.smooths[["edf", "statistic"]], near.smooths[["edf", "statistic"]], rtol=1e-3)


@pytest.mark.parametrize("code", [999_999_999, -999_999_999])
def test_a_code_for_missing_that_would_lose_the_curve_is_named(engine, code):
    rows = curved()
    rows.loc[3, "x"] = code
    with pytest.raises(ValueError, match=rf"The smooth s\(x\) has the value {code}, .* code for missing"):
        fitted("y ~ s(x)", rows)


@pytest.mark.parametrize("shared", ["s(x)", "x", "I(2 * x)"])
def test_curves_by_level_do_not_fake_the_means_of_the_levels(engine, shared):
    rows = curved(samples.GEGA, size=600)
    rows["y"] *= np.exp(rows["g"] == "a")
    with pytest.warns(SpecificationWarning, match="Add g to the formula"):
        fit = fitted(f"y ~ {shared} + s(x, by=g)", rows, samples.GEGA)
    assert fit.params.filter(like="[line]").abs().max() < 5
    if shared == "s(x)":
        assert fit.smooths["pvalue"][1:].min() > 0.01
        assert f"{fit.smooths.index[-1]} is a reference" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize("model", [mixreg.NEFModel, mixreg.SkewTModel])
@pytest.mark.parametrize(("formula", "unit"), [("y ~ s(x)", 1e300), ("y ~ s(x)", 1e-148), ("y ~ x", 1e-300)])
def test_a_unit_whose_square_no_float_holds_is_named(model, formula, unit):
    rows = curved(samples.GEGA)
    with pytest.raises(ValueError, match=r"'y' is on a scale of \de[-+]\d{3}, .* Change its unit"):
        model.from_formula(formula, rows.assign(y=rows["y"] * unit))


def test_a_tiny_unit_leaves_a_law_without_noise_as_it_is():
    rows = curved(samples.GEGA)
    plain, tiny = (samples.fit(mixreg.NEFModel.from_formula("y ~ x", rows.assign(y=rows.y * x))) for x in (1, 1e-150))
    assert_allclose(tiny.llf + 400 * np.log(1e-150), plain.llf, atol=1e-4)
