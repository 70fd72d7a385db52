"""Saving, loading and pickling."""

import copy
import itertools
import operator
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import samples
import statsmodels.api as sm
import statsmodels.formula
from numpy.testing import assert_allclose

import mixreg
from mixreg.storage import pickling

FORMULA = "y ~ center(x) + C(g) * np.tanh(z) + bs(z, df=4) + C(w)"
SAVED = Path(__file__).parent.parent / "saved"


def fitted(kernel="gega", mixing="invgamma", size=300, formula=FORMULA):
    frame = samples.simulated(kernel, mixing, size).assign(o=lambda f: f["z"] / 10).rename(index="person {}".format)
    model = samples.model(kernel, mixing, formula, frame, offset="o", submodels={samples.SHAPE[kernel]: "~ x"})
    return samples.fit(model, cov_type="cluster", cov_kwds={"groups": np.arange(size) % 50}), frame


@pytest.mark.slow
def test_every_model_predicts_in_a_new_process(tmp_path, monkeypatch):
    """Both engines' files go to one process, because starting it takes longer than all the rest."""
    expected = {}
    for engine, (kernel, mixing) in itertools.product(["patsy", "formulaic"], samples.KERNELS):
        monkeypatch.setattr(statsmodels.formula.options, "formula_engine", engine)
        fit, frame = fitted(kernel, mixing)
        new = frame.drop(columns="y").iloc[[4, 9]]
        for light in (False, True):
            name = f"{engine}-{kernel}-{light}"
            fit.save(tmp_path / name, remove_data=light)
            expected[name] = new, fit.get_prediction(new).summary_frame(), str(fit.summary())
    pd.to_pickle(expected, tmp_path / "expected")
    script = """
import pandas as pd, pickle
for name, (new, table, summary) in pd.read_pickle("expected").items():
    with open(name, "rb") as file:
        fit = pickle.load(file)
    pd.testing.assert_frame_equal(fit.get_prediction(new).summary_frame(), table, rtol=1e-12, obj=name)
    assert str(fit.summary()) == summary, name
"""
    subprocess.run([sys.executable, "-W", "error", "-c", script], cwd=tmp_path, check=True)


def test_removed_data_leave_no_row_behind(engine, tmp_path):
    sizes = []
    for size in (300, 6000):
        fit, frame = fitted(size=size, formula="y ~ center(x) + g")
        fit.save(tmp_path / "fit", remove_data=True)
        content = (tmp_path / "fit").read_bytes()
        sizes.append(len(content))
        assert b"person" not in content
        values = frame[["x", "y", "o"]].to_numpy().ravel()
        assert not any(x.tobytes() in content or x.tobytes()[::-1] in content for x in values)
        assert len(fit.resid) == size
    assert abs(sizes[1] - sizes[0]) < 200


@pytest.fixture
def emptied(engine):
    fit, frame = fitted(formula="y ~ center(x) + g")
    assert len(fit.resid) == len(frame)  # so that there is a cached value to remove too
    fit.remove_data()
    return fit, frame


def test_a_fit_without_its_data_still_tests_and_predicts(emptied):
    fit, frame = emptied
    assert np.isfinite(fit.model.nobs + fit.wald_test("g[T.b] = 0").pvalue + fit.predict(frame).sum())


@pytest.mark.parametrize("name", ["predict", "get_influence", "get_margeff", "model.fit", "resid"])
def test_what_needs_the_removed_data_says_so(emptied, name):
    with pytest.raises(ValueError, match="remove_data"):
        operator.attrgetter(name)(emptied[0])()


@pytest.mark.parametrize("again", [copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))])
def test_a_copy_is_whole(again):
    name, formula, mixing = samples.AT_LIMITS[2]
    model = mixreg.GeGaModel.from_formula(formula + " + sleep_rem", samples.real(name), mixing=mixing)
    with pytest.warns(mixreg.LimitWarning):
        fit = model.fit_constrained("sleep_rem = 0", cov_type="HAC", cov_kwds={"maxlags": 2})
    other = again(fit)
    samples.assert_same_fit(other, fit, rtol=0)
    pd.testing.assert_series_equal(other.resid_quantile, fit.resid_quantile)
    test, own = other.score_test(), fit.score_test()
    # A copy finds the solver's coordinates from its coefficients, which can round their last digit.
    assert (test.statistic, test.pvalue) == pytest.approx((own.statistic, own.pvalue), rel=1e-13, abs=0)
    assert str(test) == str(own)
    samples.assert_same_fit(samples.fit(again(model)), samples.fit(model))


def test_a_failed_save_leaves_the_old_file_whole(tmp_path, monkeypatch):
    (fit, frame), path = fitted(), tmp_path / "fit"
    fit.save(path)
    before = path.read_bytes()

    def local(x):
        return x

    with pytest.raises(pickle.PicklingError, match="'local'"):
        samples.fit(mixreg.GeGaModel.from_formula("y ~ local(x)", frame)).save(path)

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        fit.save(path, remove_data=True)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [before]
    assert sm.load(path).llf == type(fit).load(path).llf == fit.llf


def test_a_newer_format_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(pickling, "FORMAT", 99)
    fitted()[0].save(tmp_path / "fit")
    with pytest.raises(ValueError, match=r"format 99.*Upgrade"):
        mixreg.load(tmp_path / "fit")


def test_a_damaged_file_is_refused(tmp_path):
    fitted()[0].save(tmp_path / "fit")
    (tmp_path / "fit").write_bytes((tmp_path / "fit").read_bytes()[:500])
    with pytest.raises(ValueError, match="damaged"):
        mixreg.load(tmp_path / "fit")


@pytest.mark.parametrize("version", [1, 2, 3])
def test_files_of_every_released_format_open(version):
    """Each holds fits to simulated rows, with new rows and what each fit predicted for them when it was saved."""
    for fit, new, medians, has_rows in mixreg.load(SAVED / f"format-{version}.pickle"):
        found = np.asarray(fit.predict(new, which="quantile", q=0.5))
        assert_allclose(found, medians, rtol=1e-8)
        assert "Intercept" in str(fit.summary())
        if has_rows:
            assert_allclose(samples.fit(fit.model).llf, fit.llf)
