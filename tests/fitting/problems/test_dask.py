"""Fits to Dask frames, on a real cluster on loopback, against the same fits in memory."""

import os
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import samples
import statsmodels.formula
from distributed import Client, LocalCluster, get_worker
from numpy.testing import assert_allclose

import mixreg
from mixreg.fitting.problems import dask_rows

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


class Fits:
    """One fit with every kind of side column, made in memory (`here`) and on the cluster (`there`)."""

    def __init__(self, folder, kernel, mixing):
        self.frame, self.lazy = on_disk(folder, kernel, mixing, 2000)
        options = {"offset": "o", "freq_weights": "w", "submodels": {samples.SHAPE[kernel]: "~ standardize(z)"}}
        robust = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
        self.here, self.there = (
            samples.model(kernel, mixing, FORMULA, data, **options).fit(**robust) for data in (self.frame, self.lazy)
        )


@pytest.fixture(
    scope="module",
    params=[
        pytest.param((*samples.PIG, "patsy"), id="pig-patsy"),
        pytest.param((*samples.PIG, "formulaic"), id="pig-formulaic", marks=pytest.mark.study),
        pytest.param(("gega", "invgauss", "patsy"), id="gega-patsy", marks=pytest.mark.study),
        pytest.param(("gega", "invgauss", "formulaic"), id="gega-formulaic", marks=pytest.mark.study),
    ],
)
def fits(request, client, tmp_path_factory):
    kernel, mixing, engine = request.param
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(statsmodels.formula.options, "formula_engine", engine)
        return Fits(tmp_path_factory.mktemp("parts"), kernel, mixing)


def test_estimates_and_clustered_errors_are_those_in_memory(fits):
    assert_same(fits.there, fits.here)


def test_the_null_model_is_that_in_memory(fits):
    assert_allclose(fits.there.llnull, fits.here.llnull, rtol=1e-10)


def test_the_summary_counts_the_dropped_rows(fits):
    assert "2 rows with missing values" in str(fits.there.summary())


@pytest.mark.parametrize("rows", ["fitted", "new"])
@pytest.mark.slow
def test_predictions_are_lazy_and_are_those_in_memory(fits, rows):
    predictions = fits.there.predict(fits.lazy if rows == "new" else None, which="quantile", q=[0.5, 0.9])
    assert dask.is_dask_collection(predictions)
    expected = fits.here.predict(fits.frame if rows == "new" else None, which="quantile", q=[0.5, 0.9])
    pd.testing.assert_frame_equal(predictions.compute(), expected, rtol=1e-7)


def test_a_saved_fit_predicts_for_a_pandas_frame(fits, tmp_path):
    fits.there.save(tmp_path / "fit")
    assert_allclose(mixreg.load(tmp_path / "fit").predict(fits.frame[:3]), fits.here.predict(fits.frame[:3]))


@pytest.mark.parametrize(("kernel", "mixing"), samples.studies_except(samples.KERNELS, samples.PIG))
@pytest.mark.slow
def test_every_model(client, tmp_path, kernel, mixing):
    frame, lazy = on_disk(tmp_path, kernel, mixing, 40_000)
    here, there = (samples.model(kernel, mixing, "y ~ x + z", data).fit() for data in (frame, lazy))
    assert_same(there, here)
    assert_allclose(there.lr_test("z = 0").statistic, here.lr_test("z = 0").statistic, atol=1e-6)


def test_a_worker_lost_in_mid_fit(client, tmp_path, monkeypatch):
    monkeypatch.setattr(dask_rows, "_room", lambda: 0)  # so that each pass runs the formula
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


def test_a_worker_lost_with_the_blocks_that_it_kept(client, tmp_path):
    frame, lazy = on_disk(tmp_path, "gega", "invgamma")
    model = mixreg.GeGaModel.from_formula("y ~ x", lazy)
    client.restart_workers([worker for worker, keys in client.has_what().items() if keys][:1])
    assert_same(model.fit(), mixreg.GeGaModel.from_formula("y ~ x", frame).fit())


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


@pytest.fixture
def synchronous():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(scope="module")
def lazy(tmp_path_factory):
    return on_disk(tmp_path_factory.mktemp("parts"), "pig", None, 400)[1]


@pytest.fixture(scope="module")
def fit(lazy):
    with dask.config.set(scheduler="synchronous"):
        return mixreg.PIGModel.from_formula("y ~ x + z", lazy).fit()


def test_nested_fits_can_be_compared(synchronous, fit, lazy):
    smaller = mixreg.PIGModel.from_formula("y ~ x", lazy).fit()
    assert_allclose(fit.compare_lr_test(smaller)[0], fit.lr_test("z = 0").statistic)


def test_fits_to_different_rows_are_not_compared(synchronous, fit, lazy):
    with pytest.raises((ValueError, TypeError), match="different rows"):
        fit.compare_lr_test(mixreg.PIGModel.from_formula("y ~ z", lazy).fit())


NEED_ROWS_IN_MEMORY = {
    "residuals": lambda fit, lazy: fit.resid_quantile,
    "bootstrap": lambda fit, lazy: fit.lr_test("z = 0", 9),
    "HAC": lambda fit, lazy: fit.model.fit(cov_type="HAC", cov_kwds={"maxlags": 1}),
    "compare": lambda fit, lazy: mixreg.compare("y ~ x", lazy),
}


@pytest.mark.parametrize("call", NEED_ROWS_IN_MEMORY.values(), ids=NEED_ROWS_IN_MEMORY)
def test_what_needs_the_rows_in_memory_says_so(synchronous, fit, lazy, call):
    with pytest.raises((ValueError, TypeError), match="Dask frame"):
        call(fit, lazy)


def test_an_offset_must_be_a_column(synchronous, lazy):
    with pytest.raises((ValueError, TypeError), match="Make it a column"):
        mixreg.PIGModel.from_formula("y ~ x", lazy, offset=lazy["o"].compute())


@pytest.mark.parametrize("term", ["I(z - z.mean())", "I(w / w.max())"])
def test_a_term_that_depends_on_other_rows_is_refused(synchronous, lazy, term):
    with pytest.raises((ValueError, TypeError), match="depends on other rows"):
        mixreg.PIGModel.from_formula(f"y ~ {term}", lazy)


def test_a_response_outside_the_support_is_refused(synchronous, lazy):
    with pytest.raises((ValueError, TypeError), match="percent"):
        mixreg.PIGModel.from_formula("I(y * 100) ~ x", lazy)


def test_unknown_categories_do_not_follow_the_partitions():
    frame = samples.simulated("pig", None).sort_values("g", ascending=False).reset_index(drop=True)
    with dask.config.set(scheduler="synchronous"):
        lazy = dd.from_pandas(frame, 4).astype({"g": "category"})
        assert_same(*(mixreg.PIGModel.from_formula("y ~ g", data).fit() for data in (lazy, frame)))


@pytest.mark.parametrize(
    ("weights", "balance"),
    samples.studies_except(
        [("sampling_weights", "total"), ("var_weights", None), ("freq_weights", "glm"), ("sampling_weights", None)],
        ("sampling_weights", "total"),
    ),
)
@pytest.mark.slow
def test_balanced_and_weighted_fits(client, tmp_path, weights, balance):
    here, there = (
        mixreg.GeGaModel.from_formula("y ~ x + g", data, offset="o", **{weights: "w"}).fit(balance=balance)
        for data in on_disk(tmp_path, *samples.GEGA, 1500)
    )
    assert_allclose([*there.params, *there.bse], [*here.params, *here.bse], rtol=1e-6)
    assert_allclose(there.balance_test().statistic, here.balance_test().statistic, rtol=1e-5)
    assert_allclose(there.predict(which="sf", u="w").compute().dropna(), here.predict(which="sf", u="w"), rtol=1e-6)
