"""Over generated formulas and frames: a row's prediction is its own, and integers are their floats."""

import numpy as np
import pandas as pd
import pytest
import samples
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mixreg

ROWS = 60
# Code that gives each row its own value, and code that looks across rows.
OWN = ["{}", "{} ** 2", "{} ** 3", "{0} * {0} * {0}", "np.abs({}) ** 0.5", "{} % 7", "{}.clip(2, 5e6)", "{} + m"]
ACROSS = [
    "{0} - {0}.mean()",
    "{0} / {0}.std()",
    "{}.rank()",
    "{}.cumsum()",
    "{0} - {0}.min()",
    "{0} * ({0} > {0}.median())",
]
WRAPPERS = ["I({})", "center({})", "standardize({})", "np.arcsinh({})", "g:I({})"]

expressions = st.tuples(st.sampled_from(WRAPPERS), st.sampled_from(OWN + ACROSS))
cases = st.tuples(st.lists(expressions, min_size=1, max_size=2), st.sampled_from([10, 3_000_000]), st.integers(0, 99))
few = settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
pytestmark = pytest.mark.usefixtures("engine")


def made(case):
    """A formula, a frame with integer columns and shuffled labels, and the terms that look across rows."""
    parts, size, seed = case
    rng = np.random.default_rng(seed)
    frame = samples.simulated("pig", None, ROWS, seed).set_axis(rng.permutation(ROWS))
    frame = frame.assign(**{name: rng.integers(1, 3 * size, ROWS) for name in "jkm"})
    terms = [wrapper.format(code.format(name)) for (wrapper, code), name in zip(parts, "jk", strict=False)]
    across = [term for term, (_, code) in zip(terms, parts, strict=True) if code in ACROSS]
    return "y ~ C(w) + " + " + ".join(terms), frame, [term.removeprefix("g:").replace(" ", "") for term in across]


@few
@given(cases, st.lists(st.integers(0, ROWS - 1), min_size=1, max_size=8))
@pytest.mark.slow
def test_a_rows_prediction_does_not_depend_on_its_company(case, rows):
    formula, frame, across = made(case)
    fit = samples.fit(mixreg.PIGModel.from_formula(formula, frame))
    if across:
        with pytest.raises(ValueError, match="depends on other rows") as caught:
            fit.predict(frame.iloc[rows])
        assert any(term in str(caught.value).replace(" ", "") for term in across)
    else:
        pd.testing.assert_series_equal(fit.predict(frame.iloc[rows]), fit.predict().iloc[rows], rtol=1e-9)


@few
@given(cases)
@pytest.mark.slow
def test_an_integer_column_gives_the_design_of_its_floats(case):
    formula, frame, _ = made(case)
    floats = frame.astype(dict.fromkeys("jkm", float))
    whole, real = (mixreg.PIGModel.from_formula(formula, data).exog for data in (frame, floats))
    assert_allclose(whole, real, rtol=1e-9, atol=1e-12)
