"""Fits to Dask frames, on a real cluster on loopback, against the same fits in memory."""

import os
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import samples
from distributed import Client, LocalCluster, get_worker
from numpy.testing import assert_allclose

import mixreg

FORMULA = "y ~ center(x) + g + C(w > 1) + bs(z, df=4)"
# A killed worker leaves its sockets for the garbage collector, and some tests pass over the cluster on purpose.
pytestmark = pytest.mark.filterwarnings(
    "ignore::pytest.PytestUnraisableExceptionWarning",
    "ignore::ResourceWarning",
    "ignore:Running on a single-machine scheduler",
)


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "silence_logs": 60}
    quiet = {
        "dashboard_address": None,
        "worker_dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(**options, **quiet) as cluster, Client(cluster) as connected:
        yield connected


def on_disk(folder, kernel, mixing, size=6000):
    """Four Parquet files: the first lacks a level, the second is empty, and the third has gaps."""
    frame = samples.simulated(kernel, mixing, size).assign(o=lambda f: f["z"] / 10, firm=lambda f: f.index % 70)
    frame.loc[: size // 4, "g"] = frame.loc[: size // 4, "g"].replace("a", "b")
    frame.loc[[size // 3, size // 3 + 5], "x"] = np.nan
    for number, (start, stop) in enumerate([(0, size // 4), (0, 0), (size // 4, size // 2), (size // 2, size)]):
        frame.iloc[start:stop].to_parquet(folder / f"{number}.parquet", index=True)
    return frame, dd.read_parquet(folder)


def assert_same(one, other):
    assert list(one.params.index) == list(other.params.index)
    assert (one.nobs, one.limit) == (other.nobs, other.limit)
    assert_allclose([one.llf, *one.params, *one.bse], [other.llf, *other.params, *other.bse], rtol=1e-8, atol=1e-9)


def test_summary_tests_robust_errors_and_predictions(client, tmp_path, engine):
    frame, lazy = on_disk(tmp_path, "gega", "invgauss", 2000)
    options = {"offset": "o", "freq_weights": "w", "submodels": {"alpha": "~ standardize(z)"}}
    robust = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
    here, there = (samples.model("gega", "invgauss", FORMULA, data, **options).fit(**robust) for data in (frame, lazy))
    assert_same(there, here)
    assert_allclose(there.llnull, here.llnull, rtol=1e-10)
    assert "2 rows with missing values" in str(there.summary())
    for new in (None, lazy):
        predictions = there.predict(new, which="quantile", q=[0.5, 0.9])
        assert dask.is_dask_collection(predictions)
        expected = here.predict(None if new is None else frame, which="quantile", q=[0.5, 0.9])
        pd.testing.assert_frame_equal(predictions.compute(), expected, rtol=1e-7)
    there.save(tmp_path / "fit")
    assert_allclose(mixreg.load(tmp_path / "fit").predict(frame[:3]), here.predict(frame[:3]))


@pytest.mark.parametrize(("kernel", "mixing"), samples.KERNELS)
def test_every_model(client, tmp_path, kernel, mixing):
    frame, lazy = on_disk(tmp_path, kernel, mixing, 40_000)
    here, there = (samples.model(kernel, mixing, "y ~ x + z", data).fit() for data in (frame, lazy))
    assert_same(there, here)
    assert_allclose(there.lr_test("z = 0").statistic, here.lr_test("z = 0").statistic, atol=1e-6)


def test_a_worker_lost_in_mid_fit(client, tmp_path):
    frame, lazy = on_disk(tmp_path, "gega", "invgamma")
    fuse = str(tmp_path / "fuse")

    def fragile(x):
        try:
            get_worker()
            os.rename(fuse, f"{fuse}.blown")  # which only one task can do
        except (ValueError, FileNotFoundError):
            return x
        os._exit(1)

    model = mixreg.GeGaModel.from_formula("y ~ fragile(x)", lazy)
    Path(fuse).touch()
    assert_same(model.fit(cov_type="HC1"), mixreg.GeGaModel.from_formula("y ~ fragile(x)", frame).fit(cov_type="HC1"))
    assert Path(f"{fuse}.blown").exists()


def test_limits_masses_and_censoring_on_the_threaded_scheduler():
    frame = samples.real("engel").assign(c=lambda f: f["foodexp"] > 1500)
    frame.loc[:9, "foodexp"] = 0
    with dask.config.set(scheduler="threads"):
        here, there = (
            samples.fit(
                mixreg.GeGaModel.from_formula(
                    "foodexp ~ np.log(income)", data, censoring="c", submodels={"zero": "~ 1"}
                )
            )
            for data in (frame, dd.from_pandas(frame, 3))
        )
        assert there.limit
        assert_same(there, here)


def test_what_cannot_work_says_so(tmp_path):
    frame, lazy = on_disk(tmp_path, "pig", None, 400)
    with dask.config.set(scheduler="synchronous"):
        fit, smaller = (mixreg.PIGModel.from_formula(formula, lazy).fit() for formula in ("y ~ x + z", "y ~ x"))
        assert_allclose(fit.compare_lr_test(smaller)[0], fit.lr_test("z = 0").statistic)
        for call, message in [
            (lambda: fit.resid_quantile, "Dask frame"),
            (lambda: fit.lr_test("z = 0", 9), "Dask frame"),
            (lambda: fit.model.fit(cov_type="HAC", cov_kwds={"maxlags": 1}), "Dask frame"),
            (lambda: fit.compare_lr_test(mixreg.PIGModel.from_formula("y ~ z", lazy).fit()), "different rows"),
            (lambda: mixreg.compare("y ~ x", lazy), "Dask frame"),
            (lambda: mixreg.PIGModel.from_formula("y ~ x", lazy, offset=frame["o"]), "Make it a column"),
            (lambda: mixreg.PIGModel.from_formula("y ~ I(z - z.mean())", lazy), "depends on other rows"),
            (lambda: mixreg.PIGModel.from_formula("y ~ I(w / w.max())", lazy), "depends on other rows"),
            (lambda: mixreg.PIGModel.from_formula("I(y * 100) ~ x", lazy), "percent"),
        ]:
            with pytest.raises((ValueError, TypeError), match=message):
                call()


def test_unknown_categories_do_not_follow_the_partitions():
    frame = samples.simulated("pig", None).sort_values("g", ascending=False).reset_index(drop=True)
    with dask.config.set(scheduler="synchronous"):
        lazy = dd.from_pandas(frame, 4).astype({"g": "category"})
        assert_same(*(mixreg.PIGModel.from_formula("y ~ g", data).fit() for data in (lazy, frame)))
