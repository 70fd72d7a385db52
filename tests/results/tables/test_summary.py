"""The summary as text, HTML and LaTeX."""

import re
from html.parser import HTMLParser

import pytest
import samples
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import mixreg
from mixreg.fitting.solvers import driver
from mixreg.fitting.solvers.line_search import LineSearch


@pytest.fixture(scope="module")
def summary(frame):
    """A summary whose title and names hold what HTML and LaTeX would take for markup."""
    labels = frame["g"].map({"a": "1", "b": "<script>&", "c": r"50%_\x{$"})
    return mixreg.GeGaModel.from_formula("y ~ g", frame.assign(g=labels)).fit().summary(title="<b>")


def test_an_html_summary_keeps_names_as_text(summary):
    seen = []
    parser = HTMLParser()
    parser.handle_data = seen.append
    parser.feed(summary.as_html())
    assert {"g[T.<script>&]", "<b>"} <= set(seen)


def test_a_latex_summary_keeps_names_as_text(summary):
    latex = summary.as_latex()
    assert r"g{[}T.50\%\_\textbackslash{}x\{\${]}" in latex
    assert not re.search(r"(?<!\\)[%_$#<>]", latex)


def test_the_tables_of_a_text_summary_have_one_width(summary):
    assert len({len(line) for table in summary.tables for line in str(table).splitlines()}) == 1


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ s(x)"])
def test_the_summary_names_the_steps_that_were_taken_and_counts_them_all(formula, monkeypatch):
    moves, in_order = [], driver._Iteration._in_order
    monkeypatch.setattr(driver._Iteration, "_in_order", lambda run, point: moves.append(1) or in_order(run, point))
    model = samples.model(*samples.GEGA, formula, samples.simulated(*samples.GEGA))
    fit = model.fit()
    total, made = fit.mle_retvals["total_iterations"], len(moves)
    assert (
        fit.mle_retvals["iterations"] < made <= total <= made + 3
    )  # a run that arrives at a known maximum jumps there
    assert re.search(rf"Method: +Newton  .*Iterations: +{total}  ", str(fit.summary()), re.DOTALL)
    monkeypatch.setattr(LineSearch, "along_newton", lambda *_: None)
    with pytest.warns(ConvergenceWarning):
        assert model.fit(maxiter=3).method == "Newton and EM"
