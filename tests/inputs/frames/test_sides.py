"""A side array reaches every set of rows at chosen values through its one entry in the table of sides."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mixreg
from mixreg.fitting.problems.rows import Block
from mixreg.inputs.datasets import dataset as datasets
from mixreg.inputs.frames.sides import SIDES, Side
from mixreg.inputs.specification import Specification
from mixreg.results.fitted import fit_of
from mixreg.results.plots.effect_curves import effect_of

RNG = np.random.default_rng(3)
FRAME = pd.DataFrame({"x": RNG.normal(size=200), "f": ["a", "b"] * 100, "dose": RNG.uniform(1, 5, 200)})
FRAME["y"] = np.exp(0.3 * FRAME["x"]) * RNG.gamma(8, 1 / 8, 200) / RNG.gamma(8, 1 / 7, 200)
DOSE = FRAME["dose"].to_numpy()


@dataclass(frozen=True)
class DosedBlock(Block):
    dose: np.ndarray | None = None


@pytest.fixture
def dosed(monkeypatch):
    """A fit with a made-up side, and a list of the blocks that are then built at chosen values."""
    result = mixreg.GeGaModel.from_formula("y ~ f * x", FRAME).fit()
    monkeypatch.setitem(SIDES, "dose", Side("dose", "needed", 1, rule=None))
    monkeypatch.setattr(datasets, "Block", DosedBlock)
    old = result.model.specification
    dataset = replace(old.dataset, sides={"dose": DOSE}, side_columns={"dose": "dose"})
    result.model.specification = replace(old, dataset=dataset)
    built, rows_at = [], Specification.rows_at

    def recorded(self, rows, view):
        block = rows_at(self, rows, view)
        if rows is not None:
            built.append(block)
        return block

    monkeypatch.setattr(Specification, "rows_at", recorded)
    return result, built


QUESTIONS = {
    "new rows": (lambda fit: fit.predict(FRAME[:5]), DOSE[:5]),
    "incomplete rows": (lambda fit: fit.predict(FRAME[:3].assign(x=[0, np.nan, 1])), DOSE[[0, 2]]),
    "rows with responses": (lambda fit: fit.evaluate(FRAME[:50]), DOSE[:50]),
    "a grid": (lambda fit: fit.marginal_means("f"), DOSE.mean()),
    "a grid at a value": (lambda fit: fit.marginal_means("f", at={"dose": 2}), 2),
    "an effect curve": (lambda fit: effect_of(fit_of(fit), "f", {}, [0.5], 0.05), np.median(DOSE)),
    "a moved variable": (lambda fit: fit.get_margeff(by="variable"), DOSE),
    "a held variable": (lambda fit: fit.get_margeff({"dose": 3}, by="variable"), 3),
    "a held column": (lambda fit: fit.get_margeff(atexog={"x": 1}), DOSE),
    "a typical row": (lambda fit: fit.get_margeff("mean"), DOSE.mean()),
}


@pytest.mark.filterwarnings("ignore:Several columns are made from")
@pytest.mark.parametrize("question", QUESTIONS)
def test_a_new_side_reaches_the_rows(dosed, question):
    (result, built), (ask, expected) = dosed, QUESTIONS[question]
    ask(result)
    assert built
    for block in built:
        assert block.dose.shape == block.y.shape
        assert_allclose(block.dose, expected)


def test_new_rows_that_lack_a_new_side_are_refused(dosed):
    result, _ = dosed
    with pytest.raises(ValueError, match="lack the dose column"):
        result.predict(FRAME[["x", "f"]])


def test_the_fits_own_rows_take_an_exposure_by_name():
    result = mixreg.GeGaModel.from_formula("y ~ x", FRAME).fit()
    assert_allclose(result.predict(exposure="dose"), result.predict() * DOSE)


def test_marginal_means_take_a_whole_number_for_var_weights():
    result = mixreg.GeGaModel.from_formula("y ~ f", FRAME, var_weights=np.arange(200) % 4 + 1).fit()
    means = result.marginal_means("f", which="variance", var_weights=2).summary_frame()
    assert_allclose(means["estimate"], result.predict(FRAME[:2], which="variance", var_weights=2))
