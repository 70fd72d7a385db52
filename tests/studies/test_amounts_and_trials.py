"""The coverage of 95% intervals in the Tweedie and binomial models."""

import amounts
import numpy as np
import pandas as pd
import pytest
import samples
from scipy import special

import mixreg

pytestmark = pytest.mark.study
ROWS, REPLICATES = 600, 1000


def _tweedie(seed, lam):
    rows = amounts.frame(ROWS, seed, phi=4.0, lam=lam)
    return mixreg.TweedieModel.from_formula("rate ~ x", rows, var_weights="years", mixing="invgauss" if lam else "none")


def _binomial(seed, phi):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"x": rng.normal(size=ROWS), "n": rng.integers(1, 20, ROWS) if phi else 1})
    chance = special.expit(0.5 + 0.4 * rows["x"])
    chance = rng.beta(chance * phi, (1 - chance) * phi) if phi else chance
    return mixreg.BinomialModel.from_formula("y ~ x", rows.assign(y=rng.binomial(rows["n"], chance)), trials="n")


@pytest.mark.parametrize(
    ("make", "mixing", "shapes"),
    [(_tweedie, None, [4.0, 1.4]), (_tweedie, 1.0, [4.0, 1.4, 1.0]), (_binomial, None, []), (_binomial, 6.0, [6.0])],
)
def test_intervals_cover_at_their_level(make, mixing, shapes):
    truth, covered = np.array([0.5, 0.4, *shapes]), []
    for seed in range(REPLICATES):
        fit = samples.fit(make(seed, mixing))
        lower, upper = np.vstack([fit.conf_int()[:2], fit.shapes[["lower", "upper"]]]).T
        covered.append((lower < truth) & (truth < upper))
    coverage = np.mean(covered, axis=0)
    print(make.__name__, mixing, coverage)
    assert np.all((coverage >= 0.93) & (coverage <= 0.97))
