"""The objects of pandas come back whole from their descriptions, in this pandas and in another."""

import datetime
import decimal
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from mixreg.storage import payloads

ROOT = Path(__file__).parents[2]
DAYS = pd.date_range("2020-03-28", periods=3)
COLUMNS = {
    "numbers": np.array([1.5, np.nan, 2], "float32"),
    "text": pd.Index(["a", np.nan, "é"]),
    "text as objects": pd.Index(["a", "b", "c"], object),
    "mixed": pd.Index([1, "3+", (2, pd.NA)], object, tupleize_cols=False),
    "nullable text": pd.array(["a", None, "a"], "string[python]"),
    "Arrow text": pd.array(["a", None, "a"], "string[pyarrow]"),
    "nullable integers": pd.array([2**62 + 1, None, 3], "Int64"),
    "nullable numbers": pd.array([0.5, None, 3], "Float32"),
    "nullable flags": pd.array([True, None, False], "boolean"),
    "categories": pd.Categorical(["b", None, "a"], ["c", "b", "a"], ordered=True),
    "bands": pd.cut([0.5, 1.5, 9], [0, 1, 2]),
    "days": DAYS,
    "seconds": DAYS.as_unit("s").insert(1, pd.NaT)[:3],
    "zoned times": DAYS.tz_localize("Europe/Paris"),
    "times at an offset": DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=2))),
    "durations": pd.timedelta_range("1h", periods=3, freq="h"),
    "periods": pd.PeriodIndex(["2020Q1", None, "2021Q3"], freq="Q-MAR"),
    "intervals": pd.interval_range(DAYS[0], periods=3, closed="left"),
    "sparse": pd.arrays.SparseArray([1, 1, 4], fill_value=1),
    "Arrow integers": pd.array([2**62 + 1, None, 3], "int64[pyarrow]"),
    "Arrow times": pd.array(DAYS.tz_localize("UTC"), pd.ArrowDtype(pa.timestamp("ns", "UTC"))),
    "Arrow decimals": pd.array([decimal.Decimal("1.10"), None, None], pd.ArrowDtype(pa.decimal128(4, 2))),
    "Arrow codes": pd.arrays.ArrowExtensionArray(pa.array(["a", None, "a"]).dictionary_encode()),
}
VALUES = [
    pd.Timestamp("2020-10-25 02:30:00.000000001+02:00").tz_convert("Europe/Paris"),
    pd.Timestamp("2020-01-01").as_unit("s"),
    pd.Timedelta(1),
    pd.Period("2020-02", "M"),
    pd.Interval(DAYS[0], DAYS[1], "both"),
    pd.NA,
    pd.NaT,
    pd.CategoricalDtype(),
    pd.IntervalDtype("int64", "left"),
    pd.DatetimeTZDtype("ms", "Asia/Tokyo"),
    pd.RangeIndex(9, 1, -2, name="row"),
]


def again(value):
    content = payloads.dumps(value)
    assert b"pandas" not in content
    assert b"pyarrow.lib" not in content
    return payloads.loads(content)


def series(name):
    return pd.Series(COLUMNS[name], dtype=COLUMNS[name].dtype)


@pytest.mark.parametrize("name", COLUMNS)
def test_a_column_comes_back_whole(name):
    column = series(name).set_axis([3, 3, 1]).rename(("a", 1))
    pd.testing.assert_series_equal(again(column), column, check_exact=True)


@pytest.mark.parametrize("name", [name for name in COLUMNS if name != "sparse"])
def test_an_index_comes_back_whole(name):
    index = COLUMNS[name] if isinstance(COLUMNS[name], pd.Index) else pd.Index(series(name))
    other = again(index)
    pd.testing.assert_index_equal(other, index, exact=True)
    assert getattr(other, "freq", None) == getattr(index, "freq", None)


@pytest.mark.parametrize("part", [np.s_[:, :], np.s_[:0, :], np.s_[:, :0], np.s_[:, [0, 0]]])
def test_a_frame_comes_back_whole(part):
    frame = pd.DataFrame({name: series(name) for name in COLUMNS}).set_index(["categories", "days"]).iloc[part]
    pd.testing.assert_frame_equal(again(frame), frame, check_exact=True, check_index_type=True)


@pytest.mark.parametrize("value", VALUES, ids=repr)
def test_a_single_value_comes_back_whole(value):
    assert repr(again(value)) == repr(value)


WRITE = """
import pickle, sys, public_objects, saved_answers
made = public_objects.made()
del made["Wald tests of terms"]  # statsmodels pickles it
entries = {name: (pickle.dumps(x), new, saved_answers.full_answers(x, new)) for name, (x, new) in made.items()}
pickle.dump(entries, open(sys.argv[1], "wb"))
"""
READ = """
import pickle, sys, saved_answers
for content, new, expected in pickle.load(open(sys.argv[1], "rb")).values():
    saved_answers.assert_same(saved_answers.full_answers(pickle.loads(content), new), expected)
"""


def run(python, *arguments):
    paths = os.pathsep.join([str(ROOT), str(ROOT / "tests")])
    command = [python, "-c", *arguments]
    return subprocess.run(command, env=os.environ | {"PYTHONPATH": paths}, check=True, stdout=subprocess.PIPE).stdout


@pytest.mark.study
@pytest.mark.parametrize("is_written_here", [True, False])
def test_every_object_opens_under_the_other_pandas(is_written_here, tmp_path):
    """The other is that of `make test-oldest`, or of the environment that OLDEST names."""
    other = ROOT / os.environ.get("OLDEST", ".venv-oldest") / "bin" / "python"
    if not other.exists():
        pytest.skip("Run `make test-oldest` first, which installs pandas 2.")
    assert run(other, "import pandas; print(pandas.__version__)").decode()[0] != pd.__version__[0]
    writer, reader = (sys.executable, other) if is_written_here else (other, sys.executable)
    run(writer, WRITE, tmp_path / "objects")
    assert len(pickle.loads((tmp_path / "objects").read_bytes())) > 50
    run(reader, READ, tmp_path / "objects")
