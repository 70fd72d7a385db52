"""The public upper-crossing root finder."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mixreg.special import upper_crossing_root


def constant_at(root):
    with mp.workdps(40):
        s = mp.mpf(root)
        return float(mp.digamma(s) - mp.log(s - 1) - 1 / (s - 1))


@given(st.floats(-6, 8), st.floats(1.001, 1e4))
def test_it_finds_any_root_from_any_start(log_excess, start):
    root = 1 + 10**log_excess
    assert_allclose(upper_crossing_root(constant_at(root), start), root, rtol=1e-12)


@pytest.mark.parametrize("start", [2.0, 9.0])
def test_the_plain_iteration_reaches_the_root_without_crossing_it(start):
    path = [start]
    assert_allclose(upper_crossing_root(constant_at(3), start, accelerate=False, callback=path.append), 3, rtol=2e-10)
    assert np.all(np.diff(path) * (3 - start) > 0)
    assert np.all((3 - np.array(path)) * (3 - start) > 0)


@pytest.mark.parametrize(
    ("arguments", "options", "error", "words"),
    [
        ((0.0,), {}, ValueError, "below 0"),
        ((-1.0, 1.0), {}, ValueError, "above 1"),
        ((-0.1,), {"callback": print}, ValueError, "accelerate=False"),
        ((constant_at(1.5),), {"accelerate": False}, ValueError, "only from s = 2"),
        ((constant_at(30),), {"accelerate": False, "maxiter": 50}, RuntimeError, "after 50 steps"),
    ],
)
def test_what_it_cannot_do_is_named(arguments, options, error, words):
    with pytest.raises(error, match=words):
        upper_crossing_root(*arguments, **options)
