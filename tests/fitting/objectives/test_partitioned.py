"""One grouping on a Dask frame gives the answers that it gives in memory."""

import pytest
from numpy.testing import assert_allclose
from panels import gamma_model, normal_model, panel, poisson_model

import mixreg

dd = pytest.importorskip("dask.dataframe")

ROWS = panel(24, 6).sample(frac=1, random_state=0, ignore_index=True).assign(name=lambda x: "no. " + x.g.astype(str))
ROWS.loc[:2, "name"] = None


def _counts(formula, rows, **options):
    return mixreg.MixedPoissonModel.from_formula(formula, rows, mixing="gamma", **options)


@pytest.mark.parametrize(
    ("model", "formula", "options", "keywords"),
    [
        (poisson_model, "count ~ x + (1 | name)", {}, {"cov_type": "cluster"}),
        (poisson_model, "serial ~ x + ar1(t | g)", {}, {}),
        (gamma_model, "amount ~ x + (1 | g)", {"sampling_weights": "share"}, {"balance": "total"}),
        pytest.param(normal_model, "drifting ~ arm + (1 + center(t) | g)", {}, {"reml": True}, marks=pytest.mark.study),
        pytest.param(_counts, "serial ~ x + (1 | I(g // 2))", {}, {"balance": "glm"}, marks=pytest.mark.study),
    ],
)
@pytest.mark.filterwarnings("ignore:With only")
@pytest.mark.slow
def test_the_fit_is_that_in_memory(model, formula, options, keywords):
    frame = dd.from_pandas(ROWS, npartitions=3)
    spread, held = (model(formula, rows, **options).fit(**keywords) for rows in (frame, ROWS))
    assert spread.llf == pytest.approx(held.llf, abs=1e-6)
    assert_allclose(spread.params, held.params, atol=1e-5)
    assert_allclose(spread.bse, held.bse, rtol=1e-3)
    for name, effects in held.random_effects_se.items():
        assert spread.random_effects[name].index.tolist() == effects.index.tolist()
        assert_allclose(spread.random_effects_se[name], effects, rtol=1e-3)
    assert_allclose(spread.predict().compute(), held.predict(), rtol=1e-4, atol=1e-5)
    assert_allclose(held.predict(frame, random="average").compute(), held.predict(ROWS, random="average"))
    assert "std err" in spread.summary().as_text()


def test_two_groupings_are_refused():
    with pytest.raises(ValueError, match="for one grouping"):
        poisson_model("count ~ (1 | g) + (1 | t)", dd.from_pandas(ROWS, npartitions=3))
