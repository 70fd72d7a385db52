"""Rating tables multiply to the predictions, and agree with the coefficients."""

import io

import numpy as np
import pandas as pd
import pytest
import samples
from books import BOOK, counts, relativity_of
from numpy.testing import assert_allclose

import mixreg

FRAME = BOOK.assign(age=np.round(2 * BOOK.x).clip(-3, 3), size=BOOK.broker % 4)


def fitted(terms):
    formula = f"grouped ~ {terms}"
    return samples.fit(mixreg.MixedPoissonModel.from_formula(formula, FRAME, mixing="none", exposure="years"))


def levels(names):
    return FRAME[names].map(lambda x: f"{x + 0:g}" if isinstance(x, float) else str(x)).agg(":".join, axis=1)


@pytest.mark.parametrize(
    ("terms", "variables"),
    [
        ("zone + van + (1 | broker)", ["zone", "van", "broker"]),
        ("C(zone, Sum) * C(size)", ["zone", "size", "zone size"]),
        ("0 + zone + age + I(age ** 2)", ["zone", "age"]),
        ("zone:van + zone:age", ["zone", "zone van", "zone age"]),
        ("zone + s(age, k=5, by=zone) + s(age, size, k=3)", ["zone", "age", "age zone", "age size"]),
        ("age + (1 + age | broker)", ["age", "broker age"]),
        ("ar1(size | zone)", ["zone size"]),
    ],
)
def test_the_relativities_multiply_to_the_prediction(terms, variables):
    fit = fitted(terms)
    table = fit.rating_table()
    names = table["term"].unique()[1:]
    assert len(names) == len(variables)
    factors = [relativity_of(table, term, levels(own.split())) for term, own in zip(names, variables, strict=True)]
    assert_allclose(table["relativity"][0] * FRAME.years * np.prod(factors, axis=0), fit.predict(), rtol=1e-10)
    assert_allclose(table.groupby("term")["weight"].sum(), FRAME.years.sum())


def test_a_factor_has_the_ratios_of_its_coefficients_and_its_own_reference():
    fit = fitted("C(zone, Treatment('b')) + van")
    table = fit.rating_table(alpha=0.1).set_index("level")
    assert table.loc["b", ["relativity", "lower", "upper"]].tolist() == [1, 1, 1]
    expected = fit.ratios(alpha=0.1)[["ratio", "lower", "upper"]]
    assert_allclose(table.loc[["base", "a", "c", "1"], ["relativity", "lower", "upper"]], expected, rtol=1e-7)
    assert_allclose(table.loc[list("abc"), "weight"], FRAME.groupby("zone").years.sum())


def test_an_interaction_is_1_along_a_chosen_base():
    table = fitted("zone * C(size)").rating_table(base={"zone": "c", "size": 2}).set_index("level")["relativity"]
    assert_allclose(table[["c", "2", "c:0", "c:3", "a:2", "b:2"]], 1)
    assert table["base"] == pytest.approx(
        FRAME.query("zone == 'c' and size == 2").pipe(lambda x: x.grouped.sum() / x.years.sum())
    )


def test_random_effects_are_credibility_relativities():
    fit = fitted("(1 | broker)")
    table = fit.rating_table().query("term == '(1 | broker)'")
    assert_allclose(np.log(table["relativity"]), fit.random_effects["broker"]["Intercept"])
    assert_allclose(
        np.log(table["upper"] / table["relativity"]) / 1.959964, fit.random_effects_se["broker"]["Intercept"], 1e-6
    )


def test_a_curve_is_listed_on_a_grid_or_in_bands():
    fit = fitted("s(x)")
    for table in (fit.rating_table(), fit.rating_table(at={"x": [-1, 0.5, 2]}, base={"x": 2})):
        grid = table["level"][1:].astype(float)
        assert_allclose(
            table["relativity"][0] * table["relativity"][1:], fit.predict({"x": grid}, exposure=1), rtol=1e-9
        )
    table = fit.rating_table(bands={"x": [-np.inf, -0.5, 1, np.inf]}, base={"x": 3})
    bands = pd.cut(FRAME.x, [-np.inf, -0.5, 1, np.inf], right=False)
    means = (FRAME.years * np.log(fit.predict(FRAME, exposure=1))).groupby(
        bands, observed=True
    ).sum() / FRAME.years.groupby(bands, observed=True).sum()
    assert_allclose(table["relativity"][0] * table["relativity"][1:], np.exp(means), rtol=0.01)
    assert table["level"].tolist() == ["base", "[-inf, -0.5)", "[-0.5, 1)", "[1, inf]"]
    assert table["relativity"].iloc[-1] == 1


def test_bands_of_the_formula_are_levels():
    table = fitted("pd.cut(x, [-9, 0, 9])").rating_table()
    assert_allclose(table["weight"][1:], FRAME.years.groupby(FRAME.x > 0).sum())
    assert_allclose(
        table["relativity"][0] * table["relativity"][1:] * table["weight"][1:], FRAME.grouped.groupby(FRAME.x > 0).sum()
    )


def test_a_constant_mass_goes_into_the_base():
    fit = mixreg.GeGaModel.from_formula(
        "loss ~ zone", BOOK, mixing="none", submodels={"zero": "~ 1", "alpha": "~ x"}
    ).fit()
    table = fit.rating_table()
    assert_allclose(table["relativity"][0] * relativity_of(table, "zone", BOOK.zone), fit.predict(), rtol=1e-10)


def test_a_design_of_arrays_and_a_penalised_fit_are_rated():
    design = pd.DataFrame({"const": 1.0, "van": BOOK.van, "age": FRAME.age})
    fit = mixreg.MixedPoissonModel(BOOK.claims, design, mixing="none", offset=np.log(BOOK.years)).fit_regularized(
        alpha=0.01
    )
    table = fit.rating_table()
    product = relativity_of(table, "van", BOOK.van) * relativity_of(table, "age", levels(["age"]))
    assert_allclose(table["relativity"][0] * product * BOOK.years, fit.predict())
    assert table["lower"].isna().all()


def test_a_fit_without_rows_takes_a_book_and_the_table_is_exported():
    file = io.BytesIO()
    counts().save(file, remove_data=True)
    light = mixreg.load(io.BytesIO(file.getvalue()))
    with pytest.raises(ValueError, match="data="):
        light.rating_table()
    table = pd.read_csv(io.StringIO(light.rating_table(BOOK).to_csv(index=False)))
    pd.testing.assert_frame_equal(table, counts().rating_table(), check_dtype=False)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mixreg.BinomialModel.from_formula("van ~ x", BOOK).fit().rating_table(), "link is Logit"),
        (
            lambda: samples.fit(
                mixreg.MixedPoissonModel.from_formula("claims ~ x", BOOK, submodels={"hurdle": "~ 1"})
            ).rating_table(),
            "hurdle",
        ),
        (
            lambda: samples.fit(
                mixreg.GeGaModel.from_formula("loss ~ x", BOOK, submodels={"zero": "~ x"})
            ).rating_table(),
            "terms of its own",
        ),
        (lambda: counts().rating_table(at={"age": [1]}), "variables are"),
        (lambda: counts().rating_table(bands={"zone": [0, 1]}), "is a factor"),
        (lambda: counts().rating_table(bands={"x": [0, 1]}), "hold all its values"),
        (lambda: counts().rating_table(base={"zone": "z"}), "one of its levels"),
    ],
)
def test_a_table_that_makes_no_sense_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
