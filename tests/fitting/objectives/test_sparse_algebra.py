"""The exact sparse factor and the iterative one, against dense algebra and against the blocked fit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from panels import poisson_model
from scipy import sparse

from mixreg.fitting.objectives import algebra, sparse_precision
from mixreg.linalg.selected_inverse import Elimination, SparseFactor


@settings(max_examples=20)
@given(st.integers(1, 60), st.floats(0, 0.3), st.integers(0, 1000))
def test_the_selected_inverse_is_the_inverse(size, density, seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(size, size)) * (rng.random((size, size)) < density)
    whole = root @ root.T + np.eye(size)
    matrix = sparse.csr_array(whole)
    factor = SparseFactor(Elimination(matrix), matrix.data)
    assert_allclose(factor.inverse, np.linalg.inv(whole)[whole != 0], atol=1e-10)
    assert factor.log_det == pytest.approx(np.linalg.slogdet(whole)[1])
    with pytest.raises(np.linalg.LinAlgError):
        SparseFactor(Elimination(matrix), -matrix.data)


@pytest.mark.parametrize("terms", ["(1 | a) + (1 | b)", "(1 + x | a) + (1 | b)"])
@pytest.mark.slow
def test_the_iterative_fit_is_within_its_stated_error(terms, monkeypatch):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"a": rng.integers(0, 300, 3000), "b": rng.integers(0, 100, 3000), "x": rng.normal(size=3000)})
    of_a, of_b, slopes = rng.normal(0, 0.4, (3, 300))
    rows["y"] = rng.poisson(np.exp(1 + (0.3 + slopes[rows.a] / 2) * rows.x + of_a[rows.a] + of_b[rows.b]))
    exact = poisson_model(f"y ~ x + {terms}", rows).fit()
    monkeypatch.setattr(algebra, "MOST_DENSE", 10)
    monkeypatch.setattr(sparse_precision, "_MOST_CROSSED", 10)
    fit = poisson_model(f"y ~ x + {terms}", rows).fit()
    stated = float(fit.summary().as_text().replace("\n", " ").split("standard error of ")[1].split()[0].rstrip("."))
    assert 0 < abs(fit.llf - exact.llf) < 3 * stated < 1
    assert np.abs((fit.params - exact.params) / exact.bse).max() < 0.03
    assert_allclose(fit.bse, exact.bse, rtol=0.01)
    assert_allclose(fit.random_effects_se["b"], exact.random_effects_se["b"], rtol=0.03)
    new = rows[:5].assign(b=7)
    assert_allclose(pickle.loads(pickle.dumps(fit)).get_prediction(new).se, exact.get_prediction(new).se, rtol=0.03)
    assert poisson_model(f"y ~ x + {terms}", rows).loglike(fit.params) == pytest.approx(fit.llf, abs=1e-5)
