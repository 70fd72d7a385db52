"""Fits on data as they come, against multi-start optimisers."""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import pytest
import samples
import zero_inflated
from net import real_formulas

import mixreg

pytestmark = pytest.mark.study

CAUSES = "ridge", "boundary of the link", "no spread", "shrink it to 0", "infinite spike", "collinear", "Too few rows"


@pytest.fixture(scope="module")
def outcomes():
    with ProcessPoolExecutor(2) as pool:
        return [one for found in pool.map(real_formulas.run, range(300)) for one in found]


def test_each_fit_converges_or_names_its_cause(outcomes):
    print(Counter(one.ending for one in outcomes))
    print(*((one.about, round(one.cost)) for one in sorted(outcomes, key=lambda one: -one.cost)[:5]), sep="\n")
    failed = [one for one in outcomes if one.ending != "converged"]
    assert [one for one in failed if not any(cause in one.message for cause in CAUSES)] == []


def test_no_fit_ends_below_the_optimiser_but_beside_a_cusp(outcomes):
    """With a cusp in the density, every data point is a small spike of the likelihood."""
    short = [one for one in outcomes if one.shortfall > 1e-3]
    print(*((one.about, one.shortfall) for one in short), sep="\n")
    assert [one.about for one in short if "not smooth at its location" not in one.message] == []


def shortfall(seed):
    frame = zero_inflated.frame(seed)
    model = mixreg.MixedPoissonModel.from_formula("y ~ x1 + x2", frame, mixing="gamma", submodels={"zero": "~ z1 + z2"})
    fit = samples.fit(model)
    assert fit.converged
    return zero_inflated.best_found(frame) - fit.llf


def test_no_zero_inflated_fit_ends_below_the_optimiser():
    with ProcessPoolExecutor(2) as pool:
        assert max(pool.map(shortfall, range(200))) < 1e-3
