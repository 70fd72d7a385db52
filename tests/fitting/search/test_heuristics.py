"""Each rule of the search earns its place: without it, some fit ends lower, fails, or takes more passes.

The data are cases of the net. `test_fast_paths.py` does the same for the rules that serve many rows.
"""

import numpy as np
import pandas as pd
import pytest
import samples
from grouped_fits import grouped
from net import judge, outcomes
from net.passes import counted_rows
from net.studies import STUDIES
from pairs.cases import CASES
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import mixreg
from mixreg.fitting.balance import stages
from mixreg.fitting.search import search, spikes
from mixreg.fitting.search.restarts import Restarts
from mixreg.fitting.search.search import Search
from mixreg.fitting.search.simpler import SpecialCase, WithoutEffects
from mixreg.fitting.solvers import barriers, driver, progress
from mixreg.fitting.solvers.line_search import LineSearch
from mixreg.fitting.solvers.progress import Progress


def _gives(value):
    return lambda *_: value


def _default_start(restarts, rng):
    return restarts.default


#: Where each rule is, what takes its place, and the study and case that need it.
FOR_THE_MAXIMUM = [
    (SpecialCase, "all_of", _gives([]), "stress", "94"),
    (Restarts, "_without_masses", _gives([]), "formulas", "217-0"),
    (Restarts, "_mirrored", _gives([]), "formulas", "66-1"),
    (Restarts, "_thresholds", _gives([]), "formulas", "73-1"),
    (Restarts, "_near_best", _default_start, "formulas", "150-4"),
    (Restarts, "_concentrated", _default_start, "formulas", "150-2"),
    (Restarts, "_on_subset", _default_start, "formulas", "59-2"),
    (Restarts, "_shaken", _default_start, "formulas", "113-1"),
    (Search, "_may_hold_mode", _gives(False), "stress", "449"),
    (spikes, "_first_maximum", _gives(None), "stress", "874"),
    (LineSearch, "along_short_newton", _gives(None), "structured-stress", "59"),
]
FOR_A_SPIKE = [
    (LineSearch, "along_em", _gives(None), "stress", "331"),
    (search, "_was_given_up_early", _gives(False), "stress", "825"),
    (spikes.SpikeRecord, "note_way_up", _gives(None), "stress", "1845"),
]
FOR_SPEED = [
    (driver._Iteration, "_is_near_limit", _gives(False), "stress", "523"),
    (Progress, "_hope_by_rises", _gives(np.inf), "stress", "651"),
    (Progress, "has_stalled", _gives(False), "stress", "261"),
    (barriers, "_next_stage_start", lambda stage, ends: ends[-1].theta, "stress", "1886"),
    (Search, "_test_from_inside", _gives(None), "stress", "331"),
]


def _with_and_without(monkeypatch, owner, rule, substitute, study, name):
    case = next(case for case in STUDIES[study].cases(int(name.partition("-")[0])) if case.name == name)
    with_rule = outcomes.outcome(case, 10_000)
    monkeypatch.setattr(owner, rule, substitute)
    return with_rule, outcomes.outcome(case, 10_000)


@pytest.mark.parametrize("entry", FOR_THE_MAXIMUM, ids=lambda entry: entry[1])
@pytest.mark.slow
def test_a_fit_is_worse_without_the_rule(entry, monkeypatch):
    with_rule, without = _with_and_without(monkeypatch, *entry)
    kinds = {fault.kind for fault in judge.faults([without], {with_rule.case: with_rule})}
    assert kinds & {"lower maximum", "new refusal"}


@pytest.mark.parametrize("entry", FOR_SPEED, ids=lambda entry: entry[1])
@pytest.mark.slow
def test_a_fit_is_slower_without_the_rule(entry, monkeypatch):
    with_rule, without = _with_and_without(monkeypatch, *entry)
    assert without.passes > 1.1 * with_rule.passes


@pytest.mark.parametrize("entry", FOR_A_SPIKE, ids=lambda entry: entry[1])
@pytest.mark.slow
def test_a_spike_goes_unseen_without_the_rule(entry, monkeypatch):
    with_rule, without = _with_and_without(monkeypatch, *entry)
    assert with_rule.detail == "spike"
    assert without.ending in ("converged", "stopped")


def test_a_hard_edge_without_effects_is_a_mode_of_its_own(monkeypatch):
    rng, g = np.random.default_rng(0), np.repeat(np.arange(8), 4)
    frame = pd.DataFrame({"y": rng.exponential(size=32) + 0.3 * rng.normal(size=8)[g], "g": g})
    model = mixreg.SkewTModel.from_formula("y ~ (1 | g)", frame)
    fit = samples.fit(model)
    assert fit.params["sd(Intercept|g)"] < 1e-2
    monkeypatch.setattr(WithoutEffects, "all_of", _gives([]))
    assert samples.fit(model).llf < fit.llf - 0.4


def _two_small_groups_far_off():
    noise = np.random.default_rng(0).normal(size=100)
    y = np.r_[np.tile((noise - noise.mean()) / noise.std(), 4), 5, -5]
    frame = pd.DataFrame({"y": y, "g": np.r_[np.repeat(np.arange(4), 100), 4, 5]})
    return mixreg.NEFModel.from_formula("y ~ (1 | g)", frame, mixing="none")


def test_small_groups_far_off_make_a_mode_of_their_own(monkeypatch):
    model = _two_small_groups_far_off()
    fit = model.fit()
    assert fit.llf == pytest.approx(model.fit(start_params=[0, 0, 2]).llf, abs=1e-6)
    monkeypatch.setattr(Restarts, "_wide_effects", _gives([]))
    assert samples.fit(model).llf < fit.llf - 5


def test_a_run_leaves_the_saddle_at_a_variance_of_zero(monkeypatch):
    model = samples.model("poisson", "none", "y ~ x + (1 | g)", grouped())
    start = np.r_[samples.model("poisson", "none", "y ~ x", grouped()).fit().params, 0.0]
    assert model.fit(start_params=start).llf == pytest.approx(model.fit().llf, abs=1e-6)
    monkeypatch.setattr(LineSearch, "off_saddle", _gives(None))
    assert samples.fit(model, start_params=start).params.iloc[-1] == 0


def test_a_step_is_doubled_far_down_an_exponential(monkeypatch):
    model = samples.model("poisson", "none", "y ~ x", grouped())
    iterations = model.fit(start_params=[60, 0]).mle_retvals["iterations"]
    monkeypatch.setattr(LineSearch, "_doubled", lambda _, here, higher: higher)
    assert model.fit(start_params=[60, 0]).mle_retvals["iterations"] > 1.5 * iterations


def test_a_smooth_beside_a_random_effect_takes_one_search_and_few_runs(monkeypatch):
    frame = grouped("gega", "invgamma", 40, 15).eval("y = y * exp(0.4 * sin(2 * x))")
    calls = []

    def counted(function):
        return lambda *given: (calls.append(function.__name__), function(*given))[1]

    monkeypatch.setattr(Search, "_survey_all_rows", counted(Search._survey_all_rows))
    monkeypatch.setattr(driver._Iteration, "run", counted(driver._Iteration.run))
    assert mixreg.GeGaModel.from_formula("y ~ s(x) + (1 | g)", frame).fit().converged
    assert calls.count("_survey_all_rows") == 1
    assert calls.count("run") <= 10


@pytest.mark.slow
def test_an_integral_that_is_not_smooth_is_given_up(monkeypatch):
    entry = progress, "_BROKEN_BY_LAPLACE", 1e-3, "structured-stress", "59"
    with_rule, without = _with_and_without(monkeypatch, *entry)
    assert with_rule.detail == without.detail == "Laplace"
    assert without.passes > 1.1 * with_rule.passes


def test_balance_of_many_rows_follows_the_shapes_without_a_search(monkeypatch):
    model = samples.model("gega", "invgamma", "y ~ x", samples.simulated("gega", "invgamma", 50_000))
    with counted_rows() as spent:
        quick = model.fit(balance="total")
    monkeypatch.setattr(stages, "_MANY_ROWS", np.inf)
    with counted_rows() as spent_without:
        searched = model.fit(balance="total")
    samples.assert_same_fit(quick, searched)
    assert spent.total() < spent_without.total()


def _three_groups_far_apart():
    return outcomes.model_of(STUDIES["structured-formulas"].cases(8)[0])


@pytest.mark.slow
def test_a_climb_from_cusp_to_cusp_ends_early_and_says_why(monkeypatch):
    """With the usual patience, rounding decides whether this climb ends among the cusps or on a spike."""
    monkeypatch.setattr(driver, "_ROUGH_SWEEPS", 10)
    with pytest.warns(ConvergenceWarning, match="every row makes a small peak"):
        fit = _three_groups_far_apart().fit()
    assert fit.mle_retvals["total_iterations"] < 100


@pytest.mark.slow
def test_groups_are_not_called_alike_because_the_runs_with_them_reach_a_spike(monkeypatch):
    """On their way they pass 40 above the maximum without the groups."""
    monkeypatch.setattr(driver, "_ROUGH_SWEEPS", np.inf)
    monkeypatch.setattr(spikes, "_first_maximum", _gives(None))  # whose own climb among cusps is left to rounding
    with pytest.raises(ValueError, match="infinite spike"):
        _three_groups_far_apart().fit()


@pytest.mark.slow
def test_a_run_along_a_split_of_laplaces_modes_soon_gives_way_to_quadrature():
    """Left to go on, it takes some 800 steps."""
    fit = next(case for case in CASES if str(case) == "compound-correlated").with_data(0).fit("1")
    assert fit.converged
    assert fit.mle_retvals["iterations"] < 200
