"""Random sums of stable terms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mixreg.stats import mixed_poisson_stable_cf, random_sums

T = np.array([-0.9, 0.1, 0.4])


def gap(summand, rate, index, skew, loc, scale):
    """How far the sums' empirical characteristic function lies from the limit's."""
    sums = random_sums(summand, rate, 1.5, 6000, "gamma", rng=0)
    limit = mixed_poisson_stable_cf(T, index, skew, 1.5, "gamma", loc, scale)
    return np.abs(np.exp(1j * np.outer(T, sums)).mean(axis=1) - limit).max()


@pytest.mark.parametrize(
    ("summand", "limit"),
    [
        (stats.levy_stable(1.5, 1, 0.4, 1.7), (1.5, 1, 0.4, 1.7)),
        (stats.levy_stable(beta=-0.8, alpha=1, scale=1.7), (1, -0.8, 0, 1.7)),
        (stats.levy_stable(2, 0, loc=1), (2, 0, 1, 1)),
        (stats.cauchy(2, 1.5), (1, 0, 2, 1.5)),
        (stats.levy(1, scale=2), (0.5, 1, 1, 2)),
        (stats.levy_l(), (0.5, -1, 0, 1)),
    ],
)
def test_they_converge_to_the_mixed_poisson_stable_law(summand, limit):
    assert gap(summand, 60, *limit) < 0.03 < gap(summand, 0.5, *limit)


@pytest.mark.parametrize(("index", "shift"), [(1.5, 1.7), (1, -2 / np.pi * 1.7 * np.log(1.7))])
def test_a_summand_in_s0_parameters_is_read_in_them(index, shift):
    in_s0 = stats.levy_stable(index, 1, 0.4, 1.7)
    in_s0.dist.parameterization = "S0"
    sums = [random_sums(one, 5, 2, 50, rng=0) for one in (in_s0, stats.levy_stable(index, 1, 0.4 + shift, 1.7))]
    assert_allclose(*sums, atol=1e-9)


def test_other_summands_without_a_variance_are_refused():
    with pytest.raises(ValueError, match="or be stable"):
        random_sums(stats.t(1.5), 10, 2, 5)
