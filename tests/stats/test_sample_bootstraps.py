"""The bootstrap of the tests on samples of proportions."""

import numpy as np
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose
from scipy import special

import mixreg
from mixreg import stats as tools


@pytest.mark.parametrize(
    ("test", "formula", "phi", "null"),
    [
        (lambda x, y, **run: tools.pig_symmetry_test(np.r_[x, y], **run), "y ~ 1", "~ 1", "Intercept = 0"),
        (
            lambda x, y, **run: tools.pig_mean_test(np.r_[x, y], special.expit(0.2), **run),
            "y ~ 1",
            "~ 1",
            "Intercept = 0.2",
        ),
        (tools.pig_two_sample_mean_test, "y ~ second", "~ 1", "second = 0"),
        (tools.pig_two_sample_precision_test, "y ~ second", "~ second", "phi_second = 0"),
    ],
)
def test_a_sample_tests_bootstrap_is_that_of_its_regression(test, formula, phi, null):
    y = samples.response(np.random.default_rng(0), "pig", None, np.zeros(30))
    frame = pd.DataFrame({"y": y, "second": np.repeat([0, 1], 15)})
    expected = mixreg.PIGModel.from_formula(formula, frame, submodels={"phi": phi}).fit().lr_test(null, 19, rng=1)
    assert_allclose(tuple(test(y[:15], y[15:], bootstrap=19, rng=1)), (expected.statistic, expected.pvalue), atol=1e-6)


def test_an_unknown_keyword_is_refused():
    with pytest.raises(TypeError, match=r"'seed'.* rng"):
        tools.pig_symmetry_test([0.2, 0.3, 0.5, 0.6], seed=1)
