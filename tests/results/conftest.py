"""A fit that several kinds of question are put to."""

import pytest
import samples

import mixreg


@pytest.fixture(scope="module")
def frame():
    return samples.simulated("gega", "invgamma", 600)


@pytest.fixture(scope="module")
def result(frame):
    return mixreg.GeGaModel.from_formula("y ~ x + g", frame, submodels={"alpha": "~ z"}).fit()
