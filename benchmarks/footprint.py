"""Memory, import time, and a fit to more rows than the workers can hold."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from case import Case, Jobs, Timed
from regression import MILLION, simulate

import mixreg

_NAMES = [f"x{j}" for j in range(1, 10)]


def _agree(*_: Any) -> None:
    """These cases have no second answer to compare."""


def memory(rows: int, columns: int, with_model: bool) -> Jobs:
    y, design = simulate("invgauss", rows, columns)

    def ours() -> Timed:
        model = None if with_model else mixreg.GeGaModel(y, design, "invgauss")
        tracemalloc.start()
        errors = (model or mixreg.GeGaModel(y, design, "invgauss")).fit().bse
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return Timed(peak / 1e6, errors)

    return ours, lambda: Timed(design.nbytes / 1e6, None), _agree


def imports() -> Jobs:
    def timed(before: str, module: str) -> Timed:
        script = (
            f"import time{before}; start = time.perf_counter(); import {module}; print(time.perf_counter() - start)"
        )
        return Timed(float(subprocess.check_output([sys.executable, "-c", script])), None)

    compileall.compile_dir(Path(mixreg.__file__).parent, quiet=1)  # as pip does, and has done for the peer
    return partial(timed, ", statsmodels.api", "mixreg"), partial(timed, "", "statsmodels.api"), _agree


@cache
def _files(parts: int) -> tempfile.TemporaryDirectory:
    folder = tempfile.TemporaryDirectory()
    for part in range(parts):
        y, design = simulate("invgamma", 250_000, 10, seed=part)
        pd.DataFrame(design[:, 1:], columns=_NAMES).assign(y=y).to_parquet(Path(folder.name) / f"{part:02}.parquet")
    return folder


def _fit_files(read: Callable[[str], Any], parts: int) -> Any:
    return mixreg.GeGaModel.from_formula("y ~ " + " + ".join(_NAMES), read(_files(parts).name)).fit()


def _on_workers(parts: int, workers: int, memory: str) -> Timed:
    """The clock starts once each worker is up, and has imported mixreg."""
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    cluster = LocalCluster(n_workers=workers, threads_per_worker=1, memory_limit=memory, host="127.0.0.1", **quiet)
    with cluster, Client(cluster) as client:
        _files(parts)
        client.run(exec, "import mixreg, dask.dataframe, pyarrow.parquet")
        before, start = client.run(os.getpid), time.perf_counter()
        fit = _fit_files(dd.read_parquet, parts)
        spent = time.perf_counter() - start
        assert client.run(os.getpid) == before, "a worker ran out of memory and was restarted"
    return Timed(spent, fit)


def _same_fit(ours: Any, theirs: Any) -> None:
    assert np.allclose([ours.llf, *ours.params, *ours.bse], [theirs.llf, *theirs.params, *theirs.bse], 1e-8, 0)


def beyond_memory() -> Jobs:
    return partial(_on_workers, 80, 2, "1GB"), partial(_fit_files, pd.read_parquet, 80), _same_fit


def two_workers() -> Jobs:
    return partial(_on_workers, 40, 2, "3GB"), partial(_on_workers, 40, 1, "6GB"), _same_fit


CASES = [
    *(
        Case(
            f"peak MB of {what}, {rows:,} × {columns}", "the design's MB", target, partial(memory, rows, columns, whole)
        )
        for what, whole, target in (("fit()", False, 1), ("the model's own copy and fit()", True, None))
        for rows, columns in ((MILLION, 10), (100_000, 200))
    ),
    Case("import mixreg, after statsmodels.api", "import statsmodels.api", 0.2, imports),
    Case("Dask, 20,000,000 × 10 from Parquet, two 1 GB workers", "the same in memory", None, beyond_memory),
    Case("Dask, 10,000,000 × 10 from Parquet, two workers", "one worker", 0.65, two_workers),
]
