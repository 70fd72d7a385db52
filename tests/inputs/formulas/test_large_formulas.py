"""Formulas that are long, deep or vast, and names and cells as spreadsheets leave them."""

import tracemalloc

import numpy as np
import pandas as pd
import patsy
import pytest
import samples
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning

import mixreg
from mixreg.inputs.formulas import syntax


@pytest.fixture
def rows():
    return samples.simulated(*samples.GEGA)


def _wide(columns, rows=50):
    rng = np.random.default_rng(0)
    return pd.DataFrame(rng.normal(size=(rows, columns))).add_prefix("v").assign(y=rng.normal(size=rows))


def _peak_megabytes(action, message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            action()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("term", ["bs(z, df=12000)", "cr(z, 12000)", "bs(z, df=size)", "bs(z, df=120):bs(y, df=100)"])
def test_a_vast_spline_is_refused_before_it_is_built(engine, term):
    frame = pd.DataFrame(np.random.default_rng(0).random((60_000, 2)), columns=["y", "z"])

    def build():
        mixreg.GeGaModel.from_formula(f"y ~ {term}", frame, eval_env={"size": 12_000})

    assert _peak_megabytes(build, "about 12,000 columns.* fewer degrees of freedom") < 50


def test_a_vast_grid_of_means_is_refused_before_it_is_built(rows):
    fit, values = samples.model(*samples.GEGA, "y ~ x + z + w", rows).fit(), np.linspace(0, 1, 1000).tolist()
    at = dict.fromkeys("xzw", values)
    assert _peak_megabytes(lambda: fit.marginal_means(list("xzw"), at=at), "1,000,000,000 combinations") < 50


@pytest.mark.parametrize(
    ("formula", "count"),
    [
        (" * ".join(f"v{k}" for k in range(14)), "16,383"),
        (" * ".join(f"v{k}" for k in range(40)), "1,099,511,627,775"),
        (f"({' + '.join(f'v{k}' for k in range(20))}) ** 6", "60,459"),
    ],
    ids=["14 crossed", "40 crossed", "a power"],
)
def test_too_many_terms_are_refused_with_their_total(engine, formula, count):
    with pytest.raises(ValueError, match=f"The formula would make {count} terms"):
        mixreg.NEFModel.from_formula(f"y ~ {formula}", _wide(40))


def _joined(parts):
    operators = st.sampled_from([" + ", " * ", ":", " / "])
    return st.builds("({}{}{})".format, parts, operators, parts) | parts.map("({} + ?) ** 2".format)


@given(st.recursive(st.just("?"), _joined, max_leaves=6))
def test_the_count_of_terms_is_never_below_the_engines(pattern):
    formula = pattern.replace("?", "v{}").format(*range(pattern.count("?")))
    count, actual = syntax.term_count(formula)[0], len(patsy.ModelDesc.from_formula(f"0 + {formula}").rhs_termlist)
    assert count == actual if "**" not in formula else count >= actual


@pytest.mark.parametrize("ending", ["", " - 1 - v7"])
@pytest.mark.slow
def test_a_formula_of_many_terms_is_least_squares(engine, ending):
    frame = _wide(520, 700)
    fit = mixreg.NEFModel.from_formula("y ~ " + " + ".join(frame.columns[:-1]) + ending, frame, mixing="none").fit()
    design = frame.assign(Intercept=1.0)[fit.params.index[:-1]]
    assert design.shape[1] == (519 if ending else 521)
    assert_allclose(fit.params[:-1], np.linalg.lstsq(design, frame["y"])[0], atol=1e-7)


@pytest.mark.slow
def test_too_long_a_chain_in_one_expression_states_the_cap(engine):
    frame = _wide(2000)
    with pytest.raises(ValueError, match=r"nested too deeply. Python takes a chain of about 200 operations"):
        mixreg.NEFModel.from_formula(f"y ~ I({' + '.join(frame.columns[:-1])})", frame)
    model = mixreg.NEFModel.from_formula(f"y ~ I({' + '.join(frame.columns[:200])})", frame)
    assert_allclose(model.exog[:, 1], frame.iloc[:, :200].sum(axis=1))


@pytest.mark.parametrize("name", ["cost\n(USD)", "a\tb", "a\\b", "it's", 'say "x"'])
def test_any_name_can_be_quoted(engine, rows, name):
    expected = samples.fit(samples.model(*samples.GEGA, "y ~ x + s(z)", rows))
    for column, formula in {"x": "y ~ Q({!r}) + s(z)", "z": "y ~ x + s(Q({!r}))", "y": "Q({!r}) ~ x + s(z)"}.items():
        renamed = rows.rename(columns={column: name})
        fit = samples.fit(samples.model(*samples.GEGA, formula.format(name), renamed))
        assert_allclose(fit.evaluate(renamed), expected.evaluate(rows))


@pytest.mark.parametrize("on_dask", [False, True])
def test_an_error_names_the_weight_or_the_column_that_leaves_no_rows(engine, rows, on_dask):
    source = (lambda x: pytest.importorskip("dask.dataframe").from_pandas(x, 2)) if on_dask else (lambda x: x)
    with pytest.raises(ValueError, match=r"freq_weights must be finite .* 1 row \(7\)"):
        samples.model(
            *samples.GEGA,
            "y ~ s(x)",
            source(rows.assign(w=np.where(rows.index == 7, np.inf, rows.w))),
            freq_weights="w",
        )
    with pytest.raises(ValueError, match="Column 'z' is missing on all of them"):
        samples.model(*samples.GEGA, "y ~ s(x) + z", source(rows.assign(z=np.nan)))
    halves = rows.assign(x=rows["x"].mask(rows.index < 250), z=rows["z"].mask(rows.index >= 250))
    with pytest.raises(ValueError, match=r"Column 'x' is missing on 250. Column 'z' is missing on 150"):
        samples.model(*samples.GEGA, "y ~ x + z", source(halves))


@pytest.mark.parametrize("cell", ["#N/A", "12 yrs"])
@pytest.mark.parametrize("term", ["s(age)", "s(np.log(age))", "bs(age, df=4)"])
def test_an_error_shows_the_cell_that_is_no_number(engine, rows, cell, term):
    rows["age"] = (20 + rows.index % 40).astype(str).where(rows.index != 300, cell)
    with pytest.raises(ValueError, match=f"Column 'age' is not numeric: it holds values such as '{cell}'"):
        samples.model(*samples.GEGA, f"y ~ {term}", rows)


@pytest.mark.parametrize("twins", [("North", "North."), ("St. Louis", "St Louis"), ("North-East", "North East")])
def test_levels_that_differ_by_punctuation_warn(engine, rows, twins):
    with pytest.warns(SpecificationWarning, match="differ only in punctuation"):
        samples.model(*samples.GEGA, "y ~ g", rows.replace({"g": dict(zip("ab", twins, strict=True))}))


@pytest.mark.parametrize("levels", [("A", "A+", "A-"), ("A", "A*", "A'"), ("C", "C#", "C++"), ("v1.5", "v15", "v1-5")])
def test_signs_that_carry_meaning_do_not(rows, levels):
    model = samples.model(*samples.GEGA, "y ~ g", rows.replace({"g": dict(zip("abc", levels, strict=True))}))
    assert model.exog.shape[1] == 3
