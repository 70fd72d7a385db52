"""2,000 random fits of every family, with outliers, ties, rounding, wrong families and wild scales."""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import pytest
from net import stress

pytestmark = pytest.mark.study


def test_nearly_every_fit_reaches_the_best_that_a_general_optimiser_finds():
    with ProcessPoolExecutor(2) as pool:
        outcomes = list(pool.map(stress.run, range(2000), chunksize=10))
    misses = [outcome for outcome in outcomes if outcome[2] > 1e-3]
    print(Counter(outcome[1] for outcome in outcomes), *misses, sep="\n")
    assert len(misses) <= 10
