"""How near two numbers must be."""

import numpy as np
from pairs.questions import numbers

#: For two fits of one problem. A fit stops when its Newton decrement is below `tol` = 1e-11 a row. With 300 rows that
#: is within √(2 · 300 · 1e-11) = 8e-5 standard errors of the maximum, so two fits differ by twice that at most. No
#: answer's standard error is much above the larger of 1 and its size.
TWO_FITS = 2e-4
#: For two ways to compute one thing from one fit, either of which may take an integral, a root or a maximum.
ONE_FIT = 1e-7
#: For the same arithmetic on the same numbers.
ROUNDING = 1e-12
#: For a reloaded fit, whose coordinates are made again to 1e-15, in an answer that divides a difference by a step of
#: 1e-5 or more, or that iterates from those coordinates.
MAGNIFIED_ROUNDING = 1e-10
#: For a log-likelihood with random effects. Each of 12 groups is integrated to 1e-6, by the fit and by the test.
INTEGRAL = 2.4e-5
#: For a simulation, in its own standard errors. Thousands of such checks then pass together 99 times in 100.
SIMULATION = 4.8


def assert_close(found, expected, tolerance):
    """Within `tolerance`, times the size of a number that exceeds 1. NaNs and infinities must be in the same places."""
    found, expected = numbers(found), numbers(expected)
    assert found.shape == expected.shape, f"has {found.size} numbers, and not {expected.size}"
    with np.errstate(invalid="ignore"):
        gaps = np.abs(found - expected) / np.maximum(np.abs(expected), 1)
    is_same = (found == expected) | (np.isnan(found) & np.isnan(expected))
    gaps = np.where(is_same, 0, np.nan_to_num(gaps, nan=np.inf))
    if gaps.size:
        worst = gaps.argmax()
        assert gaps[worst] <= tolerance, f"differs by {gaps[worst]:.1e}: {found[worst]:.9g} for {expected[worst]:.9g}"
