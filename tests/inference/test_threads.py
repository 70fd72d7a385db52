"""mixreg beside the caller's own threads."""

import os
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
import samples
from scipy import stats

import mixreg


@pytest.fixture
def eager_switching():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


@pytest.mark.usefixtures("eager_switching")
@pytest.mark.parametrize("job", ["predict", "bootstrap"])
def test_the_warning_filters_are_left_as_they_were(job, engine):
    frame = samples.simulated("pig", None, 60)
    fit = samples.model("pig", None, "y ~ center(x) + g", frame).fit()
    call = {"predict": lambda _: fit.predict(frame), "bootstrap": lambda i: fit.lr_test("center(x) = 0", 2, rng=i)}[job]
    call(0)  # imports may add filters of their own
    filters, before = warnings.filters, list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(call, range(60 if job == "predict" else 12)))
    assert warnings.filters is filters
    assert filters == before


@pytest.mark.slow
def test_workers_take_a_lambda_and_do_not_fork_beside_a_thread(monkeypatch):
    def power(workers):
        return mixreg.stats.power(lambda x: stats.ttest_1samp(x, 0), stats.norm(0.5), 20, rng=0, workers=workers)

    monkeypatch.delattr(os, "fork")
    done = threading.Event()
    thread = threading.Thread(target=done.wait)
    thread.start()
    try:
        assert power(2) == power(1)
    finally:
        done.set()
        thread.join()
