"""The summary as text, HTML and LaTeX."""

import re
from html.parser import HTMLParser

import pytest

import mixreg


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
