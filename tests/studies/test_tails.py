"""The accuracy claimed for the distributions, over many more shapes than the quick tests try."""

import accuracy
import numpy as np
import pytest


@pytest.mark.study
@pytest.mark.parametrize("name", accuracy.NAMES)
def test_tails_and_quantiles(name):
    rng = np.random.default_rng(0)
    checked = sum(accuracy.check(name, accuracy.random_shapes(name, rng)) for _ in range(200))
    print(f"{checked} tails checked")
    assert checked > 800
