"""Barreto-Souza, Oliveira and Silva's simulation at (drift, sigma2, lam) = (3, 4, 2) and n = 1000."""

from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mixreg

pytestmark = pytest.mark.study


@pytest.mark.parametrize(
    ("mixing", "published"), [("gamma", [0.0922, 0.2948, 0.1846]), ("invgauss", [0.0921, 0.2827, 0.2254])]
)
def test_standard_errors_and_the_method_of_moments(mixing, published):
    rng, errors, by_em, by_moments = np.random.default_rng(0), [], [], []
    for _ in range(1000):
        tau = rng.gamma(2, 0.5, 1000) if mixing == "gamma" else rng.wald(1, 2, 1000)
        y = rng.normal(3 * tau, 2 * np.sqrt(tau))
        shapes = mixreg.NEFModel.from_formula("y ~ 0", {"y": y}, mixing=mixing).fit().shapes
        errors.append(shapes["std_err"])
        by_em.append(shapes["estimate"])
        with suppress(ValueError):
            by_moments.append(mixreg.stats.nef_method_of_moments(y, mixing))
    em, moments = (np.sqrt(np.mean((np.array(found) - [3, 4, 2]) ** 2, axis=0)) for found in (by_em, by_moments))
    print(f"mean standard errors {np.mean(errors, axis=0).round(4)}, RMSE {em.round(3)} against {moments.round(3)}")
    assert_allclose(np.mean(errors, axis=0), published, rtol=0.05)
    assert np.all(em[1:] < moments[1:])
