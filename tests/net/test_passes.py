"""The count of passes sees each kind of work. If one of these fails, the net's totals mean nothing."""

import grouped
import numpy as np
import pytest
import samples

from net import passes

kernels = pytest.mark.parametrize(("kernel", "mixing"), samples.KERNELS)


@kernels
def test_a_log_likelihood_is_one_pass(kernel, mixing):
    made = samples.model(kernel, mixing, "y ~ x", samples.simulated(kernel, mixing, 100))
    with passes.counted_rows() as rows:
        made.loglike(np.full(2 + made.k_extra, 0.5))
    assert rows == {"evaluated": 100}


def test_a_law_inside_another_is_counted_once():
    frame = samples.simulated("poisson", "gamma", 100)
    made = samples.model("poisson", "gamma", "y ~ x", frame, submodels={"zero": "~ 1"})
    with passes.counted_rows() as rows:
        made.loglike(np.full(4, 0.5))
    assert rows == {"evaluated": 100}


@pytest.mark.parametrize(("kernel", "mixing"), [samples.GEGA, samples.POISSON])
def test_rows_read_from_a_table_are_counted(kernel, mixing):
    made = samples.model(kernel, mixing, "y ~ x", samples.simulated(kernel, mixing, 20_000))
    with passes.counted_rows() as rows:
        made.fit()
    assert rows["read"] >= 20_000


def test_each_e_step_is_counted():
    made = samples.model(*samples.PIG, "y ~ x", samples.simulated(*samples.PIG, 100))
    with passes.counted_rows() as rows:
        fit = made.fit(accelerate=False)
    assert rows["E-step"] >= 100 * fit.mle_retvals["iterations"] > 0


@pytest.mark.parametrize(("term", "least"), [("(1 | g)", 5), ("(1 | g) + (1 | h)", 2)])
def test_an_integral_counts_its_nodes_or_its_steps_to_the_mode(term, least):
    frame = grouped.frame(*samples.PIG, groups=10)
    made = samples.model(*samples.PIG, f"y ~ x + {term}", frame)
    with passes.counted_rows() as rows:
        made.loglike(np.full(3 + term.count("|"), 0.5))
    assert rows.total() >= least * len(frame)


def test_work_beyond_the_cap_is_cut_off():
    made = samples.model(*samples.PIG, "y ~ x", samples.simulated(*samples.PIG, 100))
    with pytest.raises(passes.TooManyRowsError), passes.counted_rows(most=150):
        made.fit()


def test_seeing_no_work_is_an_error():
    with pytest.raises(passes.CountError, match="No log-density"), passes.counted_rows():
        pass


def test_a_method_that_has_gone_is_an_error(monkeypatch):
    base, _, size = passes.WORK["read"]
    monkeypatch.setitem(passes.WORK, "read", (base, "renamed", size))
    with pytest.raises(passes.CountError, match="renamed"), passes.counted_rows():
        pass
