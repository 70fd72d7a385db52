"""A kind of curve that is one class works wherever a smooth does."""

import io
from dataclasses import dataclass

import numpy as np
import pytest
import samples
from grouped_fits import grouped
from numpy.testing import assert_allclose

import mixreg
from mixreg.terms.curves import BASES, CurveBasis


@pytest.fixture
def frame():
    @dataclass(frozen=True)
    class BrokenLine(CurveBasis, keyword="broken"):
        knots: np.ndarray

        @classmethod
        def over(cls, distinct, size):
            return cls(np.quantile(distinct, np.linspace(0, 1, size)[1:-1]))

        def at(self, values):
            return np.maximum(values[:, None] - self.knots, 0)

    yield grouped("nef", "gamma").eval("y = y + 4 * abs(z)")
    del BASES["broken"]


def test_one_knot_is_shrunk_as_empirical_bayes_does(frame):
    """With a normal law, a single penalised coefficient is shrunk by 1 - 1/t²."""
    fit = samples.model("nef", "none", "y ~ broken(z, k=3)", frame).fit()
    line = np.c_[np.ones(len(frame)), frame.z]
    bend = np.maximum(frame.z - frame.z.median(), 0)
    bend, rest = (x - line @ np.linalg.lstsq(line, x)[0] for x in (bend, frame.y))
    shrinkage = 1 - fit.shapes.loc["sigma2", "estimate"] * (bend @ bend) / (bend @ rest) ** 2
    assert_allclose(fit.fittedvalues, frame.y - rest + shrinkage * bend * (bend @ rest) / (bend @ bend), atol=1e-5)
    assert fit.smooths["edf"].item() == pytest.approx(1 + shrinkage, abs=1e-3)


def test_it_goes_in_a_submodel_beside_a_random_effect_and_is_saved(frame):
    formula, submodels = "y ~ broken(z) + (1 | g)", {"sigma2": "~ broken(x, k=4)"}
    fit, file = samples.model("nef", "none", formula, frame, submodels=submodels).fit(), io.BytesIO()
    assert list(fit.smooths.index) == ["broken(z)", "sigma2_broken(x)"]
    fit.save(file, remove_data=True)
    assert_allclose(mixreg.load(io.BytesIO(file.getvalue())).predict(frame), fit.fittedvalues, rtol=1e-10)
