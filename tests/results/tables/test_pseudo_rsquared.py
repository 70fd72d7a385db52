"""The kinds of pseudo-R²."""

import numpy as np
import pytest
from numpy.testing import assert_allclose


def test_the_default_pseudo_rsquared_is_cox_and_snells(result):
    assert_allclose(result.prsquared, 1 - np.exp(2 * (result.llnull - result.llf) / 600))


def test_mcfaddens_pseudo_rsquared(result):
    assert_allclose(result.pseudo_rsquared("mcfadden"), 1 - result.llf / result.llnull)


def test_the_relative_pseudo_rsquared(result):
    assert_allclose(result.pseudo_rsquared("relative"), (result.llf - result.llnull) / result.llnull)


def test_the_correlation_pseudo_rsquared(result, frame):
    assert_allclose(result.pseudo_rsquared("correlation"), result.predict(which="linear").corr(np.log(frame["y"])) ** 2)


def test_an_unknown_pseudo_rsquared_is_answered_with_the_known_ones(result):
    with pytest.raises(ValueError, match="cox-snell"):
        result.pseudo_rsquared("adjusted")
