"""The power and size of the PIG sample tests, and the coverage of prediction intervals."""

from functools import partial

import numpy as np
import pytest
import samples

from mixreg import stats
from mixreg.distributions import pig

pytestmark = pytest.mark.study
# Table 3.2 of Zhang's thesis: 1,000 replicates of the symmetry test at n = 30, 50 and 100.
PUBLISHED = {(1, 0.5): [0.947, 0.996, 1], (0.6, 0.5): [0.162, 0.234, 0.382], (6, 5): [0.437, 0.662, 0.915]}


@pytest.mark.parametrize("thetas", PUBLISHED)
def test_the_published_power_table(thetas):
    for size, published in zip((30, 50, 100), PUBLISHED[thetas], strict=True):
        found = stats.power(stats.pig_symmetry_test, pig(thetas[0] / sum(thetas), sum(thetas)), size, rng=size)
        print(thetas, size, found.power, published)
        pooled = (found.power + published) / 2
        assert abs(found.power - published) <= 3 * np.sqrt(2 * pooled * (1 - pooled) / 1000)


@pytest.mark.parametrize(
    ("test", "truth"),
    [
        (stats.pig_symmetry_test, pig(0.5, 3)),
        (partial(stats.pig_mean_test, mean=0.3), pig(0.3, 3)),
        (stats.pig_two_sample_mean_test, (pig(0.3, 3), pig(0.3, 3))),
        (stats.pig_two_sample_precision_test, (pig(0.3, 3), pig(0.6, 3))),
    ],
)
def test_size(test, truth):
    found = stats.power(test, truth, 100, replicates=3000, rng=0)
    print(f"size {found.power:.2%}")
    assert 0.038 <= found.power <= 0.062


@pytest.mark.parametrize(("kernel", "mixing"), [one for one in samples.KERNELS if one[0] != "poisson"])
def test_prediction_intervals_from_100_rows(kernel, mixing):
    covered = []
    for seed in range(200):
        frame = samples.simulated(kernel, mixing, 200, seed)
        fit = samples.fit(samples.model(kernel, mixing, "y ~ x + z", frame[:100]))
        covered.append(frame["y"][100:].between(*fit.get_prediction(frame[100:]).conf_int(0.1, obs=True).T).mean())
    print(f"coverage {np.mean(covered):.2%}")
    assert 0.88 <= np.mean(covered) <= 0.92
