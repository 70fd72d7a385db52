"""Tables, samples and threads leave a fit as it is."""

import numpy as np
import pytest
import samples
from net.passes import counted_rows
from numpy.testing import assert_allclose

import mixreg
from mixreg.fitting.sweeps import residual_table
from mixreg.fitting.sweeps.sweep import Sweep


@pytest.mark.parametrize(("kernel", "mixing"), [family for family in samples.FAMILIES if family[0] in ("gega", "nef")])
def test_the_residual_table_matches_direct_evaluation(kernel, mixing):
    frame = samples.simulated(kernel, mixing, 40_000)
    frame.loc[:3, "y"] = [1e-30, 1e-6, 1e3, 1e5]
    made = samples.model(kernel, mixing, "y ~ x", frame)
    for level in (-3.0, 0.7, 6.0):
        problem, theta = samples.point(made, np.r_[0.5, 0.4, np.full(made.k_extra, level)])
        fast, direct = Sweep.at(problem, theta), Sweep.at(problem, theta, tabulate=False)
        assert fast.table is not None
        block = problem.rows.block.take(slice(0, 5000))
        with np.errstate(all="ignore"):
            one, other = (sweep.row_terms(*sweep.prepare(block)) for sweep in (fast, direct))
        assert_allclose(one.value, other.value, rtol=1e-12, atol=1e-9)
        for key, value in (other.grad | other.hess).items():
            assert_allclose((one.grad | one.hess)[key], value, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("shape", [None, "no mixing", "alpha -> inf"])
def test_a_sample_and_a_table_find_the_same_maximum_with_less_work(shape, monkeypatch):
    rng = np.random.default_rng(5)
    frame = samples.simulated("gega", "invgamma", 35_000).assign(rare=lambda frame: 1.0 * (frame.index % 9000 == 7))
    if shape:
        frame["y"] = rng.weibull(2, len(frame)) ** (1 if shape == "no mixing" else -1)
    made = mixreg.GeGaModel.from_formula("y ~ x + rare", frame)
    with counted_rows() as spent:
        fast = samples.fit(made)
    monkeypatch.setattr("mixreg.fitting.search.sampled._SAMPLE_FIRST_FROM", np.inf)
    with counted_rows() as spent_without_a_sample:
        samples.assert_same_fit(fast, samples.fit(made))
    monkeypatch.setattr(residual_table, "_WORTH_IT", np.inf)
    with counted_rows() as spent_without_either:
        samples.assert_same_fit(fast, samples.fit(made))
    assert spent.total() < spent_without_a_sample.total()
    assert spent["read"] >= len(frame)
    assert spent_without_either["read"] == 0
    assert fast.limit is None if shape is None else shape in fast.limit


def test_results_do_not_depend_on_the_number_of_threads(monkeypatch):
    frame, fits = samples.simulated("gega", "invgauss", 70_000), []
    for count in ("1", "3"):
        monkeypatch.setenv("MIXREG_NUM_THREADS", count)
        fits.append(samples.model("gega", "invgauss", "y ~ x + z + g", frame).fit(cov_type="HC0"))
    assert [fits[0].llf, *fits[0].params, *fits[0].bse] == [fits[1].llf, *fits[1].params, *fits[1].bse]
