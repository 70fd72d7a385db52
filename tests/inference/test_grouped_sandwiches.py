"""Each independent group's score and log-likelihood, and what is made from them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import gamma_model, normal_model, panel, poisson_model
from statsmodels.tools.numdiff import approx_fprime

import mixreg

ROWS = panel(48, 5)
TERMS = {"(1 | g)": "g", "(1 + x | g)": "g", "(1 | g) + (1 | site)": "site", "ar1(t | g)": "g"}


@pytest.mark.parametrize("terms", TERMS)
def test_each_group_has_its_own_likelihood_and_score(terms):
    model = poisson_model(f"count ~ x + {terms}", ROWS)
    params = np.linspace(0.8, 0.3, len(model.exog_names))
    each = model.loglikeobs(params)
    assert each.sum() == pytest.approx(model.loglike(params))
    assert_allclose(model.score_obs(params), approx_fprime(params, model.loglikeobs, 1e-5, centered=True), atol=1e-4)
    changed = poisson_model(f"count ~ x + {terms}", ROWS.assign(count=ROWS["count"] + (ROWS[TERMS[terms]] == 7)))
    assert np.flatnonzero(~np.isclose(changed.loglikeobs(params), each)).tolist() == [7]


@pytest.mark.parametrize("groups", [None, "site"])
def test_the_sandwich_is_made_of_them(groups):
    model = poisson_model("count ~ x + (1 | g)", ROWS)
    fit = model.fit(cov_type="cluster", cov_kwds=groups and {"groups": groups})
    scores, bread = model.score_obs(fit.params), np.linalg.inv(model.information(fit.params))
    scores = scores.reshape(16, 3, -1).sum(axis=1) if groups else scores
    factor = len(scores) / (len(scores) - 1) * 239 / 237
    assert_allclose(fit.cov_params(), factor * bread @ scores.T @ scores @ bread, rtol=1e-5)
    assert fit.df_resid_inference == len(scores) - 1
    wider = model.fit(cov_type="cluster", cov_kwds={"groups": groups, "conservative": True}).bse / fit.bse
    assert wider.between(1, 1.4).all()
    assert 0 < fit.score_test("x = 0").statistic < len(scores)


@pytest.mark.parametrize(
    ("terms", "options", "says"),
    [
        ("(1 | g)", {"cov_type": "cluster", "cov_kwds": {"groups": "t"}}, "hold whole groups"),
        ("(1 | g) + (1 | t)", {"cov_type": "cluster"}, "tie all the rows together"),
        ("(1 | g)", {"cov_type": "HC1"}, "Use cov_type='cluster'"),
    ],
)
def test_clusters_that_are_not_independent_are_refused(terms, options, says):
    with pytest.raises(ValueError, match=says):
        poisson_model(f"count ~ x + {terms}", ROWS).fit(**options)


@pytest.mark.parametrize("terms", ["(1 | g)", "(1 + x || g)", "ar1(t | g)"])
def test_a_sampling_weight_is_so_many_copies_of_its_group(terms):
    rows = ROWS.assign(copies=1 + ROWS.g % 2, y=ROWS.drifting + ROWS.x * np.sin(ROWS.g))
    written = pd.concat([rows, rows[rows.copies == 2].eval("g = g + 100")])
    weighted = normal_model(f"y ~ x + {terms}", rows, sampling_weights="copies")
    fit, expected = weighted.fit(), normal_model(f"y ~ x + {terms}", written).fit()
    assert_allclose(fit.params, expected.params, atol=1e-5)
    assert_allclose(1.5 * weighted.hessian(fit.params), expected.model.hessian(fit.params), rtol=1e-2, atol=0.05)
    assert fit.cov_type == "cluster"
    assert_allclose(
        fit.random_effects["g"], expected.random_effects["g"].iloc[: len(fit.random_effects["g"])], atol=1e-4
    )


def test_sampling_weights_within_a_group_are_refused():
    with pytest.raises(ValueError, match="Give each outermost group one weight"):
        poisson_model("count ~ x + (1 | g)", ROWS, sampling_weights="w")


def test_vuong_counts_groups():
    first, second = (gamma_model(f"amount ~ {terms}", ROWS).fit() for terms in ("x + (1 | g)", "t + I(x**2)"))
    gaps = first.model.loglikeobs(first.params) - second.model.loglikeobs(second.params).reshape(48, 5).sum(axis=1)
    assert mixreg.stats.vuong_test(first, second).statistic == pytest.approx(gaps.sum() / gaps.std() / np.sqrt(48))


def test_folds_keep_clusters_whole():
    options = {"kind": "binomial", "cv": 3, "formula": "I(count > 2) ~ x + (1 | g)", "data": ROWS}
    folds = (np.random.default_rng(0).permutation(48) % 3)[ROWS.g]
    expected = mixreg.compare(**options | {"cv": folds})["cv_log_score"]
    for asked in ({"groups": "g"}, {"cov_type": "cluster"}):
        assert_allclose(mixreg.compare(**options, **asked)["cv_log_score"], expected)
