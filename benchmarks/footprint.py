"""Memory, import time, and a fit to more rows than the workers can hold."""

import compileall
import os
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from case import Case, Jobs, Timed
from regression import MILLION, simulate

import mixreg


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


def parquet() -> Jobs:
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    folder, names = tempfile.TemporaryDirectory(), [f"x{j}" for j in range(1, 10)]
    for part in range(80):
        y, design = simulate("invgamma", 250_000, 10, seed=part)
        pd.DataFrame(design[:, 1:], columns=names).assign(y=y).to_parquet(Path(folder.name) / f"{part:02}.parquet")
    formula = "y ~ " + " + ".join(names)

    def on_workers() -> Any:
        quiet = {
            "dashboard_address": None,
            "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        }
        cluster = LocalCluster(n_workers=2, threads_per_worker=1, memory_limit="1GB", host="127.0.0.1", **quiet)
        with cluster, Client(cluster) as client:
            before = client.run(os.getpid)
            fit = mixreg.GeGaModel.from_formula(formula, dd.read_parquet(folder.name)).fit()
            assert client.run(os.getpid) == before, "a worker ran out of memory and was restarted"
        return fit

    def check(ours: Any, theirs: Any) -> None:
        assert np.allclose([ours.llf, *ours.params, *ours.bse], [theirs.llf, *theirs.params, *theirs.bse], 1e-8, 0)

    return on_workers, lambda: mixreg.GeGaModel.from_formula(formula, pd.read_parquet(folder.name)).fit(), check


CASES = [
    *(
        Case(
            f"peak MB of {what}, {rows:,} × {columns}", "the design's MB", target, partial(memory, rows, columns, whole)
        )
        for what, whole, target in (("fit()", False, 1), ("the model's own copy and fit()", True, None))
        for rows, columns in ((MILLION, 10), (100_000, 200))
    ),
    Case("import mixreg, after statsmodels.api", "import statsmodels.api", 0.2, imports),
    Case("Dask, 20,000,000 × 10 from Parquet, two 1 GB workers", "the same in memory", None, parquet),
]
