"""A summary's cells stay whole, and stay text, in every format."""

import csv
import io

import pandas as pd
import pytest
import samples

import mixreg

NAMES = ["Smith, J", 'say "hi"', "two\nlines", "=1+1", "+1", "-x", "@sum", " =2"]


@pytest.fixture(scope="module")
def fit():
    frame = samples.simulated("pig", None)
    design = pd.DataFrame({name: -frame["x"] * (frame.index % len(NAMES) == j) for j, name in enumerate(NAMES)})
    return mixreg.PIGModel(frame["y"], design).fit()


def coefficient_rows(fit):
    rows = list(csv.reader(io.StringIO(fit.summary().as_csv())))
    start = next(i for i, row in enumerate(rows) if "coef" in row) + 1
    return rows[start : start + len(NAMES)]


def test_csv_gives_each_name_one_cell_that_a_spreadsheet_will_not_run(fit):
    assert [row[0] for row in coefficient_rows(fit)] == [*NAMES[:3], *(f"'{name}" for name in NAMES[3:])]


def test_csv_keeps_negative_numbers_as_numbers(fit):
    assert fit.params.iloc[0] < 0
    assert [float(row[1]) for row in coefficient_rows(fit)] == pytest.approx(list(fit.params[NAMES]), abs=1e-4)


@pytest.mark.parametrize("form", ["as_text", "as_html", "as_latex", "as_csv"])
def test_extra_text_joins_the_notes(fit, form):
    summary = fit.summary()
    summary.add_extra_txt(["Source: our survey"])
    text = getattr(summary, form)()
    assert text.index("no intercept") < text.index("Source: our survey")
