"""A frequency times a severity: against the two fits by themselves, and a simulation."""

import io

import numpy as np
import pandas as pd
import pytest
from books import BOOK, amounts, averages, counts, relativity_of, rows
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning

import mixreg


@pytest.fixture(scope="module")
def compound():
    return mixreg.Compound(counts(), averages())


def test_the_premium_is_the_product_and_its_log_has_both_variances(compound):
    frame = BOOK[:20].assign(zone=BOOK.zone.mask(BOOK.index == 3))
    first, second, both = (fit.get_prediction(frame) for fit in (counts(), averages(), compound))
    assert_allclose(compound.predict(frame), first.predicted * second.predicted)
    half = 1.959964 * np.hypot(first.se / first.predicted, second.se / second.predicted)
    assert_allclose(both.conf_int(), both.predicted[:, None] * np.exp(np.c_[-half, half]), rtol=1e-6)
    pd.testing.assert_series_equal(compound.predict(), compound.predict(BOOK))


def test_an_average_has_the_delta_methods_error(compound):
    frame = BOOK.query("zone == 'b'")
    premiums, variance = compound.predict(frame).to_numpy(), 0.0
    for fit in (counts(), averages()):
        design = fit.model.specification.columns[0].design(frame)
        gradient = design @ premiums / len(frame)
        variance += gradient @ fit.cov_params().to_numpy()[: len(design), : len(design)] @ gradient
    found = compound.get_prediction(BOOK, average=True, by="zone").summary_frame().loc["b"]
    assert_allclose(found[["predicted", "se"]], [premiums.mean(), variance**0.5], rtol=1e-6)


def test_the_tariff_multiplies_to_the_premium_though_some_groups_had_no_claim():
    frame = BOOK.assign(broker=np.where((BOOK.claims == 0) & (BOOK.index % 9 == 0), 99, BOOK.broker))
    frame["cost"] *= np.exp(0.4 * np.sin(frame.broker))
    frequency = mixreg.MixedPoissonModel.from_formula(
        "claims ~ van + (1 | broker)", frame, mixing="none", exposure="years"
    )
    severity = mixreg.GeGaModel.from_formula(
        "cost ~ zone + van + (1 | broker)", frame, mixing="none", var_weights="claims"
    )
    compound = mixreg.Compound(frequency.fit(), severity.fit())
    table = compound.rating_table()
    factors = [relativity_of(table, term, frame[term.strip("(1 |)")]) for term in ("van", "zone", "(1 | broker)")]
    assert_allclose(
        table["relativity"][0] * frame.years * np.prod(factors, axis=0), compound.predict(frame), rtol=1e-10
    )
    unseen = table.set_index("level").loc["99"]
    assert unseen["relativity"] == pytest.approx(np.exp(compound.frequency.random_effects["broker"].loc[99].item()))
    errors = (
        compound.frequency.random_effects_se["broker"].loc[99].item(),
        compound.severity.variance_components["estimate"].item(),
    )
    assert np.log(unseen["upper"] / unseen["relativity"]) == pytest.approx(1.959964 * np.hypot(*errors), rel=1e-5)


def test_the_deductible_and_limit_are_for_each_claim():
    compound, frame, size = mixreg.Compound(counts(), amounts()), rows(40), 20_000
    claims = counts().get_distribution(frame).rvs((size, 40), random_state=0).astype(int).ravel()
    owners = np.repeat(np.arange(claims.size), claims)
    scales = (amounts().predict(frame) / amounts().predict(frame).iloc[0]).to_numpy()[owners % 40]
    losses = scales * amounts().get_distribution(frame[:1]).rvs((owners.size, 1), random_state=1).ravel()
    draws, total = np.bincount(owners // 40, np.clip(losses - 50, 0, 500), size), compound.total(frame, 50, 500)
    levels = np.array([0.1, 0.5, 0.9, 0.995])
    assert np.all(
        np.abs(np.mean(draws[:, None] <= total.ppf(levels), axis=0) - levels)
        < 4 * np.sqrt(levels * (1 - levels) / size)
    )
    assert total.mean() == pytest.approx(compound.predict(frame, deductible=50, limit=500).sum())
    assert total.std() == pytest.approx(draws.std(), rel=0.02)


def test_one_claim_or_none_is_the_two_part_model():
    frame = BOOK.assign(any=1 * (BOOK.claims > 0), paid=BOOK.loss.where(BOOK.claims > 0))
    compound = mixreg.Compound(
        mixreg.BinomialModel.from_formula("any ~ x", frame).fit(),
        mixreg.GeGaModel.from_formula("paid ~ x", frame, mixing="none").fit(),
    )
    whole = mixreg.GeGaModel.from_formula("loss ~ x", frame, mixing="none", submodels={"zero": "~ x"}).fit()
    assert_allclose(compound.predict(frame), whole.predict(), rtol=1e-6)
    assert_allclose(
        compound.total(frame[:5], limit=300).ppf([0.5, 0.99]), whole.total(frame[:5], limit=300).ppf([0.5, 0.99]), 1e-5
    )
    assert_allclose(compound.lift(frame), whole.lift(frame), rtol=1e-5)


def test_checks_are_of_each_rows_whole_loss(compound):
    table = compound.calibration("zone", BOOK)
    assert_allclose(table["observed"], BOOK.groupby("zone").loss.sum())
    assert_allclose(table["expected"], compound.predict(BOOK).groupby(BOOK.zone).sum())
    assert_allclose(compound.lift(BOOK.drop(columns="cost"), observed="loss"), compound.lift())
    tweedie = mixreg.TweedieModel.from_formula("loss ~ x", BOOK, mixing="none", power=1.5, exposure="years").fit()
    assert compound.lift(BOOK, against=tweedie)["against"].sum() == pytest.approx(tweedie.predict().sum())
    with pytest.raises(ValueError, match="observed="):
        compound.lift(BOOK.drop(columns="cost"))
    with pytest.raises(ValueError, match="missing on"):
        compound.lift(BOOK.assign(cost=np.nan))


def test_it_is_saved(compound):
    file = io.BytesIO()
    compound.save(file, remove_data=True)
    light = mixreg.load(io.BytesIO(file.getvalue()))
    assert_allclose(light.get_prediction(BOOK[:5]).summary_frame(), compound.get_prediction(BOOK[:5]).summary_frame())
    pd.testing.assert_frame_equal(light.rating_table(BOOK), compound.rating_table())


def test_it_takes_a_count_and_then_an_amount():
    with pytest.raises(ValueError, match="wrong way round"):
        mixreg.Compound(averages(), counts())
    with pytest.raises(TypeError, match="two mixreg fits"):
        mixreg.Compound(counts().model, averages())
    with pytest.raises(ValueError, match="count it twice"):
        mixreg.Compound(
            counts(), mixreg.GeGaModel.from_formula("light ~ 1", BOOK, mixing="none", exposure="years").fit()
        )


def test_its_scores_are_those_of_its_premiums():
    compound = mixreg.Compound(counts(), averages())
    premiums, ordered = compound.predict(BOOK), BOOK.iloc[np.argsort(compound.predict(BOOK) / BOOK.years)]
    shares = [np.r_[0, np.cumsum(ordered[name]) / ordered[name].sum()] for name in ("loss", "years")]
    gini = 1 - np.diff(shares[1]) @ (shares[0][1:] + shares[0][:-1])
    assert_allclose(compound.evaluate(BOOK), [premiums.sum() / BOOK.loss.sum(), gini])
    with pytest.raises(TypeError, match="is of single claims"):
        compound.calibration(layer=(1, 2))


def test_a_total_warns_of_counts_whose_tail_the_rows_contradict():
    frame = BOOK.assign(claims=np.random.default_rng(0).negative_binomial(0.3, 0.15, len(BOOK)))
    poisson = mixreg.MixedPoissonModel.from_formula("claims ~ x", frame, mixing="none").fit()
    with pytest.warns(SpecificationWarning, match="quantile of claims.*too light"):
        mixreg.Compound(poisson, averages()).total(frame[:200])
