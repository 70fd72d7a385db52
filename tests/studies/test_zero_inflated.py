"""Zero-inflated counts, against a multi-start optimiser."""

from concurrent.futures import ProcessPoolExecutor

import pytest
import samples
import zero_inflated

import mixreg

pytestmark = pytest.mark.study


def shortfall(seed):
    frame = zero_inflated.frame(seed)
    model = mixreg.MixedPoissonModel.from_formula("y ~ x1 + x2", frame, mixing="gamma", submodels={"zero": "~ z1 + z2"})
    fit = samples.fit(model)
    assert fit.converged
    return zero_inflated.best_found(frame) - fit.llf


def test_no_zero_inflated_fit_ends_below_the_optimiser():
    with ProcessPoolExecutor(2) as pool:
        assert max(pool.map(shortfall, range(200))) < 1e-3
