"""A Dask frame's categories, cluster labels and computed terms are read as they are in memory."""

import dask
import dask.dataframe as dd
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose

import mixreg

CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}


@pytest.fixture
def frame():
    with dask.config.set(scheduler="synchronous"):
        yield samples.simulated("pig", None, 240).assign(firm=lambda f: "f" + (f.index % 40).astype(str))


def fit(formula, data, **options):
    return mixreg.PIGModel.from_formula(formula, data).fit(**options)


@pytest.mark.parametrize("columns", [None, ["g"]])
def test_a_categorized_frame_gives_the_fit_in_memory(columns, frame):
    lazy = dd.from_pandas(frame, 2).categorize(columns)
    here, there = (fit("y ~ center(x) + g", data, **CLUSTERED) for data in (frame, lazy))
    samples.assert_same_fit(there, here)
    assert_allclose([there.predict().compute(), there.predict(lazy).compute()], [here.predict()] * 2)


def test_text_labels_that_spell_one_number_are_distinct_clusters(frame):
    frame["firm"] = [f"{i % 20}{'.0' * (i % 3 == 0)}" for i in frame.index]
    samples.assert_same_fit(*(fit("y ~ x", data, **CLUSTERED) for data in (dd.from_pandas(frame, 2), frame)))


def test_a_number_is_one_cluster_whatever_its_type_in_each_partition(frame):
    frame["firm"] = frame.index % 40
    parts = [dask.delayed(frame[:120]), dask.delayed(frame[120:].astype({"firm": float}))]
    lazy = dd.from_delayed(parts, meta=frame[:0], verify_meta=False)
    samples.assert_same_fit(*(fit("y ~ x", data, **CLUSTERED) for data in (lazy, frame)))


@pytest.mark.parametrize(
    "terms", ["x + offset(z / 10)", "center(x) + pd.cut(z, [-0.5, 0, 0.5])", "I((w * 3000000) ** 3)"]
)
def test_computed_terms_give_the_fit_in_memory(terms, frame, engine):
    here, there = (fit(f"y ~ {terms}", data) for data in (frame, dd.from_pandas(frame, 2)))
    samples.assert_same_fit(there, here)
    pd.testing.assert_series_equal(there.predict().compute(), here.predict(), check_index_type=False)
