"""Factors that were probably not meant get the same fit and one warning. Ordinary ones get none."""

import numpy as np
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning

import mixreg

pytestmark = pytest.mark.usefixtures("engine")
DAYS = pd.date_range("2020-01-01", periods=12)
NUMBERS = np.arange(12) * 1.5 + 10.25


def model(levels, formula="y ~ v", **options):
    frame = samples.simulated("pig", None, 120)
    values = pd.Series(levels).iloc[np.arange(120) % len(levels)].reset_index(drop=True)
    return mixreg.PIGModel.from_formula(formula, frame.assign(v=values), **options)


SUSPECTS = {
    "dates": (DAYS, r"'v' holds dates.*12 levels.*trend.*C\(v\)"),
    "dates with a zone": (DAYS.tz_localize("UTC"), "holds dates"),
    "date objects": (DAYS.date, r"pd.to_datetime\(v\)"),
    "dates as text": (DAYS.strftime("%d/%m/%Y"), r"pd.to_datetime\(v\)"),
    "periods": (DAYS.to_period("D"), "holds dates"),
    "durations": (DAYS - DAYS[0], "holds durations"),
    "decimal commas": ([f"{x}".replace(".", ",") for x in NUMBERS], "'v' looks like numbers.*'10,25'.*decimal="),
    "currency": ([f"${x}" for x in NUMBERS], r"'\$10.25'"),
    "percent": ([f"{x} %" for x in NUMBERS], "'10.25 %'"),
    "thousands": ([f"{1000 * x:,.0f}" for x in NUMBERS], "thousands="),
    "a stray sign": ([*map(str, NUMBERS), "?"], r"'\?' among them.*na_values="),
    "a stray sign among a few counts": (["1", "2", "3", "."], r"'\.' among them"),
    "numbers and a word": ([*NUMBERS, "refused"], "'refused' among them"),
    "plain decimals": (list(map(str, NUMBERS)), "pd.to_numeric"),
    "case and spaces": (["North", "north", "North ", "South"], r"case or spaces: \['North', 'North ', 'north'\]"),
    "a blank": (["North", " ", "South"], "a blank level, ' '"),
}


@pytest.mark.parametrize("kind", SUSPECTS)
def test_a_suspect_factor_warns_once_and_is_fitted_all_the_same(kind):
    levels, message = SUSPECTS[kind]
    with pytest.warns(SpecificationWarning, match=message) as caught:
        found = model(levels, submodels={"phi": "~ v"})
    assert [warning.filename for warning in caught] == [__file__]
    assert found.exog.shape[1] == len(levels)


@pytest.mark.parametrize("kind", list(SUSPECTS)[:-2])
def test_saying_that_a_factor_is_meant_silences_the_warning(kind):
    levels = SUSPECTS[kind][0]
    assert model(levels, "y ~ C(v)").exog.shape == model(pd.Categorical(levels)).exog.shape


@pytest.mark.parametrize("kind", ["dates", "date objects", "periods", "durations"])
def test_the_trend_that_the_warning_shows_is_a_line_in_days(kind):
    with pytest.warns(SpecificationWarning) as caught:
        model(SUSPECTS[kind][0])
    trend = str(caught[0].message).split("write ")[1].split(". If")[0]
    assert_allclose(np.diff(model(SUSPECTS[kind][0], f"y ~ {trend}").exog[:12, 1]), 1)


@pytest.mark.parametrize(
    "levels",
    [
        ["a", "b", "c"],
        ["0", "1", "2", "3+"],
        ["1", "2", "3", "other"],
        [f"{5 * i}-{5 * i + 4}" for i in range(12)],
        [f"{2130 + i:05}" for i in range(30)],
        [str(1990 + i) for i in range(30)],
        [f"A{i}" for i in range(30)],
        ["5 mg", "10 mg", "20 mg"],
        ["AA", "Aa", "aa"],
        ["1st", "2nd", "3rd"],
        DAYS[:2],
    ],
    ids=lambda levels: str(levels[0]),
)
def test_ordinary_labels_do_not_warn(levels):
    assert model(levels).exog.shape[1] == len(levels)


def test_slips_warn_inside_c_too_unless_the_levels_are_listed():
    with pytest.warns(SpecificationWarning, match="case or spaces"):
        model(["m", "M", "f"], "y ~ C(v)")
    assert model(["m", "M", "f"], "y ~ C(v, levels=['f', 'm', 'M'])").exog.shape[1] == 3


def test_a_comparison_warns_once():
    frame = samples.simulated("pig", None, 120).replace({"g": {"b": "A"}})
    with pytest.warns(SpecificationWarning, match="case or spaces") as caught:
        mixreg.compare("y ~ g", frame)
    assert len(caught) == 1
