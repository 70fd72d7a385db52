"""Robust standard errors."""

import numpy as np
import pandas as pd
import pytest
import samples
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from plain_fits import fit_at_limit
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from statsmodels.tools.sm_exceptions import SpecificationWarning

import mixreg


def untidy_wages():
    frame = samples.real("AER/CPS1985").sample(frac=1, random_state=0)
    frame["w"], frame["firm"] = np.arange(len(frame)) % 3 + 1, [f"f{age}" for age in frame["age"]]
    frame.loc[frame.index[[3, 40]], "education"] = np.nan
    return frame


@pytest.mark.parametrize("kind", ["HC0", "HC1", "cluster", "two-way", "HAC"])
def test_sandwiches_against_one_built_from_scipys_density(kind, engine):
    frame = untidy_wages()
    options = {
        "cluster": {"groups": frame["firm"].to_numpy()},
        "two-way": {"groups": ["firm", "experience"], "use_correction": False},
        "HAC": {"maxlags": 4},
    }.get(kind)
    model = mixreg.GeGaModel.from_formula("wage ~ education", frame, freq_weights="w")
    fit = model.fit(cov_type=kind.replace("two-way", "cluster"), cov_kwds=options)
    rows = frame.loc[frame.index.repeat(frame["w"])].dropna().reset_index(drop=True)

    def loglikes(p):
        alpha, excess = np.exp(p[2:])
        scale = np.exp(p[0] + p[1] * rows["education"]) * excess / alpha
        return stats.betaprime.logpdf(rows["wage"], alpha, excess + 1, scale=scale)

    point, n = fit.params.to_numpy(), len(rows)
    scores, bread = (
        approx_fprime(point, loglikes, centered=True),
        np.linalg.inv(approx_hess(point, lambda p: loglikes(p).sum())),
    )
    firm, years = (np.equal.outer(*[pd.factorize(rows[name])[0]] * 2) for name in ("firm", "experience"))
    firms = rows["firm"].nunique()
    kernel = {
        "HC0": np.eye(n),
        "HC1": np.eye(n) * n / (n - 4),
        "cluster": firm * firms / (firms - 1) * (n - 1) / (n - 4),
        "two-way": 1.0 * (firm | years),
        "HAC": np.maximum(1 - np.abs(np.subtract.outer(*[np.arange(n)] * 2)) / 5, 0),
    }[kind]
    assert_allclose(fit.bse, np.sqrt(np.diag(bread @ scores.T @ kernel @ scores @ bread)), rtol=1e-3)
    assert_allclose(fit.t_test("education = 0").sd, fit.bse["education"])
    assert fit.cov_type in str(fit.summary())


def test_a_sandwich_at_a_limit_is_the_limiting_models():
    frame = samples.real("strikes")
    glm = smf.glm("duration ~ iprod", frame, family=sm.families.Gamma(sm.families.links.Log())).fit(
        cov_type="HC0", tol=1e-12
    )
    fit = fit_at_limit("strikes", "duration ~ iprod", "invgamma", cov_type="HC0")
    assert "no mixing" in fit.limit
    assert_allclose(fit.bse.iloc[:2], glm.bse, rtol=1e-5)


@pytest.fixture(scope="module")
def wages():
    return mixreg.GeGaModel.from_formula("wage ~ education", untidy_wages())


BAD_SANDWICHES = {
    "unknown type": ("HC4", None, "No other type"),
    "no groups": ("cluster", None, "groups"),
    "negative lags": ("HAC", {"maxlags": -1}, "maxlags"),
    "one cluster": ("cluster", {"groups": np.ones(534)}, "two clusters"),
    "short groups": ("cluster", {"groups": np.arange(500)}, "500 rows"),
}


@pytest.mark.parametrize(("kind", "options", "message"), BAD_SANDWICHES.values(), ids=BAD_SANDWICHES)
def test_a_bad_sandwich_is_refused_with_the_cause(wages, kind, options, message):
    with pytest.raises(ValueError, match=message):
        wages.fit(cov_type=kind, cov_kwds=options)


def test_rows_without_a_cluster_are_refused(wages):
    frame = untidy_wages()
    with pytest.raises(ValueError, match="missing on"):
        wages.fit(cov_type="cluster", cov_kwds={"groups": frame["firm"].where(frame["age"] != 30)})


@pytest.fixture(scope="module")
def clustered(wages):
    return wages.fit(cov_type="cluster", cov_kwds={"groups": untidy_wages().dropna()["firm"].sort_index()}, use_t=True)


def test_a_series_of_clusters_is_matched_by_label(wages, clustered):
    assert_allclose(clustered.bse, wages.fit(cov_type="cluster", cov_kwds={"groups": "firm"}).bse)


def test_clustered_t_tests_count_the_clusters(clustered):
    assert_allclose(clustered.pvalues, 2 * stats.t.sf(np.abs(clustered.tvalues), untidy_wages()["firm"].nunique() - 1))


@pytest.mark.parametrize(
    ("test", "arguments"), [("lr_test", ["education = 0"]), ("lr_test_terms", []), ("lr_test_mixing", [])]
)
def test_likelihood_ratio_tests_warn_that_they_are_not_robust(clustered, test, arguments):
    with pytest.warns(SpecificationWarning, match="assumes"):
        getattr(clustered, test)(*arguments)
