"""Balanced fits and the checks of a mean, under laws that are not the one fitted, at n = 2,000."""

import warnings

import numpy as np
import pytest
import samples
from scipy import special, stats

import mixreg

pytestmark = pytest.mark.study
ROWS, REPLICATES = 2000, 1500


def bills(rng, size):
    """Real medical bills, resampled, with mean 1."""
    spent = samples.real("Ecdat/MedExp").query("med > 0")["med"].to_numpy()
    return rng.choice(spent / spent.mean(), size)


def claims(rng, size):
    """Real fire claims, resampled, with mean 1."""
    paid = samples.real("evir/danish").iloc[:, -1].to_numpy()
    return rng.choice(paid / paid.mean(), size)


#: Laws of y/μ.
WRONG = {
    "lognormal": lambda rng, size: rng.lognormal(-0.5, 1, size),
    "Weibull": lambda rng, size: rng.weibull(0.7, size) / special.gamma(1 + 1 / 0.7),
    "real claims": claims,
}


def draw_design(rng):
    return np.c_[np.ones(ROWS), rng.normal(size=ROWS), rng.integers(0, 2, ROWS)]


def coverage(law):
    """The coverage of the mean; and that of an average of y/μ, with its usual interval, if μ's slopes were known."""
    rng, beta, row, outcomes = np.random.default_rng(1), np.array([1, 0.3, -0.4]), np.array([[1, 0, 0.5]]), []
    for _ in range(REPLICATES):
        design, ratios = draw_design(rng), law(rng, ROWS)
        fit = samples.fit(mixreg.GeGaModel(np.exp(design @ beta) * ratios, design), balance="total")
        lower, upper = np.vstack([fit.conf_int()[1:3], fit.get_prediction(row).conf_int()]).T
        truth = np.r_[beta[1:], np.exp(row @ beta)]
        by_average = abs(ratios.mean() - 1) < 1.96 * stats.sem(ratios)
        outcomes.append([*((lower < truth) & (truth < upper)), by_average, fit.balance_test().pvalue < 0.05])
    *slopes, mean, average, size = np.mean(outcomes, axis=0)
    print(f"slopes covered {slopes[0]:.1%} and {slopes[1]:.1%}, the mean {mean:.1%}, an average {average:.1%}")
    print(f"balance_test rejected {size:.1%}")
    assert all(0.93 <= share <= 0.97 for share in slopes)
    assert 0.03 <= size <= 0.07
    return mean, average


@pytest.mark.parametrize("law", WRONG)
def test_coverage_and_the_size_of_balance_test(law):
    assert coverage(WRONG[law])[0] >= 0.91


def test_where_an_average_undercovers_the_mean_does_no_worse():
    """One bill is 4% of the total, and most samples lack it."""
    mean, average = coverage(bills)
    assert mean >= average - 0.01


@pytest.mark.parametrize(("kernel", "mixing"), [("poisson", "invgauss"), ("poisson", "gamma"), samples.PIG])
def test_the_size_of_balance_test_for_counts_and_proportions(kernel, mixing):
    rng, rejected = np.random.default_rng(2), []
    for _ in range(1000):
        design = draw_design(rng)
        y = samples.response(rng, kernel, mixing, design @ [0.5, 0.3, -0.4])
        made = samples.MODELS[kernel](y, design, **({"mixing": mixing} if mixing else {}))
        rejected.append(samples.fit(made).balance_test().pvalue < 0.05)
    print(f"balance_test rejected {np.mean(rejected):.1%}")
    assert 0.03 <= np.mean(rejected) <= 0.07


@pytest.mark.parametrize("lam", [2.2, 2.5, 4])
def test_the_warning_is_rare_under_the_fitted_family(lam):
    rng, warned = np.random.default_rng(3), []
    for _ in range(500):
        design = draw_design(rng)
        y = np.exp(design @ [1, 0.3, -0.4]) * rng.gamma(2, 1 / 2, ROWS) * (lam - 1) / rng.gamma(lam, size=ROWS)
        with warnings.catch_warnings(record=True, action="always") as caught:
            samples.fit(mixreg.GeGaModel(y, design)).predict()
        warned.append(bool(caught))
    print(f"warned {np.mean(warned):.1%}")
    assert np.mean(warned) < 0.02


def test_var_weights_find_no_relativity_where_there_is_none():
    """One group's responses are averages of more bills than the other's, and all the bills share one law."""
    rng, relativities, rejected = np.random.default_rng(4), [], []
    for _ in range(1000):
        group = rng.integers(0, 2, ROWS)
        counts = 1 + rng.poisson(np.where(group, 6, 0.5))
        y = np.add.reduceat(bills(rng, counts.sum()), np.cumsum(counts) - counts) / counts
        fit = samples.fit(mixreg.GeGaModel(y, np.c_[np.ones(ROWS), group], var_weights=counts))
        relativities.append(np.exp(fit.params[1]))
        rejected.append(fit.pvalues[1] < 0.05)
    print(f"mean relativity {np.mean(relativities):.3f}; its test rejected {np.mean(rejected):.1%}")
    assert abs(np.mean(relativities) - 1) < 0.03
    assert 0.03 <= np.mean(rejected) <= 0.07
