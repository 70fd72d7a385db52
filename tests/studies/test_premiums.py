"""The coverage of a premium's interval, and a heavy total against a large simulation. Run with -s for the figures."""

import numpy as np
import pytest
from books import amounts, policies, rows
from samples import fit

import mixreg

pytestmark = pytest.mark.study


@pytest.mark.parametrize("mixing", ["none", "invgamma"])
def test_the_interval_of_a_premium_covers(mixing):
    new, covered = policies(5, seed=10**6), []
    for seed in range(1000):
        frame = policies(2000, seed)
        frequency = mixreg.MixedPoissonModel.from_formula(
            "claims ~ x + zone + van", frame, mixing="gamma", exposure="years"
        )
        if mixing == "none":
            severity = mixreg.GeGaModel.from_formula("cost ~ x + zone", frame, mixing=mixing, var_weights="claims")
        else:
            severity = mixreg.GeGaModel.from_formula("heavy ~ x + zone", frame.query("claims > 0"), mixing=mixing)
        lower, upper = mixreg.Compound(fit(frequency), fit(severity)).get_prediction(new).conf_int().T
        covered.append((lower <= new.frequency * new.severity) & (new.frequency * new.severity <= upper))
    print(f"{mixing}: the premiums' intervals cover {np.mean(covered, axis=0).round(3)}")
    assert 0.93 <= np.mean(covered) <= 0.97


def test_a_heavy_total_is_within_the_error_of_two_million_draws():
    total, law = amounts().total(rows(100)), amounts().get_distribution(rows(100))
    draws = np.concatenate([law.rvs((20_000, 100), random_state=seed).sum(axis=1) for seed in range(100)])
    tails = np.array([0.5, 5e-3, 1e-4])
    scores = (np.mean(draws[:, None] > total.isf(tails), axis=0) - tails) / np.sqrt(tails * (1 - tails) / draws.size)
    print(f"the total's tails are {scores.round(1)} standard errors from the simulation's")
    assert np.abs(scores).max() < 3
