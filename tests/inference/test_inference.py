"""Constrained fits, score tests, intervals and sandwiches."""

import functools

import numpy as np
import pandas as pd
import pytest
import samples
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.imputation import mice
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from statsmodels.tools.sm_exceptions import SpecificationWarning

import mixreg

CRITICAL = stats.chi2.ppf(0.95, 1)


@functools.cache
def at_limit(name, formula, mixing, **options):
    return samples.fit(mixreg.GeGaModel.from_formula(formula, samples.real(name), mixing=mixing), **options)


@functools.cache
def constrained(kernel, mixing):
    return samples.model(kernel, mixing, "y ~ x + z", samples.simulated(kernel, mixing)).fit_constrained("z = 0.1")


kernels = pytest.mark.parametrize(("kernel", "mixing"), samples.KERNELS)
# A profile refits many times, which takes seconds for the families with more shapes.
profiled = pytest.mark.parametrize(
    ("kernel", "mixing"), samples.studies_except(samples.KERNELS, samples.PIG, samples.POISSON)
)


@kernels
def test_a_constrained_fit_is_the_fit_of_the_smaller_model(kernel, mixing):
    frame, held = samples.simulated(kernel, mixing), constrained(kernel, mixing)
    smaller = samples.model(kernel, mixing, "y ~ x", frame, offset=0.1 * frame["z"]).fit()
    assert_allclose([held.llf, held.aic, held.df_resid, held.df_model], [smaller.llf, smaller.aic, smaller.df_resid, 1])
    assert_allclose(held.params.drop("z"), smaller.params, atol=1e-6)
    assert_allclose(held.bse.drop("z"), smaller.bse, rtol=1e-5)


@kernels
def test_a_held_coefficient_has_no_error(kernel, mixing):
    assert constrained(kernel, mixing).bse["z"] == 0


@profiled
def test_the_profile_interval_of_a_held_coefficient_is_its_value(kernel, mixing):
    assert_allclose(constrained(kernel, mixing).conf_int(method="profile").loc["z"], 0.1)


@kernels
def test_a_held_term_is_not_tested(kernel, mixing):
    assert list(constrained(kernel, mixing).lr_test_terms().index) == ["x"]


@kernels
def test_the_summary_counts_the_constraints(kernel, mixing):
    assert "1 linear constraint" in str(constrained(kernel, mixing).summary())


@kernels
def test_the_score_test_by_its_definition_and_in_its_three_forms(kernel, mixing):
    frame = samples.simulated(kernel, mixing)
    model = samples.model(kernel, mixing, "y ~ x + g", frame)
    constraints = "g[T.b] = 0, g[T.c] = 0"
    held = model.fit_constrained(constraints)
    point = held.params.to_numpy()
    score = approx_fprime(point, model.loglike, centered=True)
    expected = score @ np.linalg.solve(-approx_hess(point, model.loglike), score)
    smaller = samples.model(kernel, mixing, "y ~ x", frame).fit()
    extra = pd.get_dummies(frame["g"], drop_first=True)
    for test in (model.fit().score_test(constraints), held.score_test(), smaller.score_test(exog_extra=extra)):
        assert_allclose(tuple(test), (expected, stats.chi2.sf(expected, 2), 2), rtol=1e-3)


def test_the_robust_score_test_is_boos_statistic():
    model = samples.model("pig", None, "y ~ x + z", samples.simulated("pig", None))
    point = model.fit_constrained("z = 0").params
    efficient = model.score_obs(point) @ np.linalg.inv(model.hessian(point))[2]
    assert_allclose(
        model.fit(cov_type="HC0").score_test("z = 0").statistic, efficient.sum() ** 2 / (efficient @ efficient)
    )


def assert_inverts_the_test(fit):
    intervals = fit.conf_int(method="profile")
    for name, ends in intervals.iterrows():
        assert ends[0] <= fit.params[name] <= ends[1]
        for end in ends[np.isfinite(ends)]:
            assert_allclose(fit.lr_test(f"{name} = {end!r}").statistic, CRITICAL, atol=1e-4)
    return intervals


@profiled
def test_profile_limits_are_where_the_statistic_is_critical(kernel, mixing):
    fit = samples.model(kernel, mixing, "y ~ x", samples.simulated(kernel, mixing, 800)).fit()
    intervals = assert_inverts_the_test(fit)
    assert np.isfinite(intervals).all(axis=None)
    assert_allclose(intervals.loc["x"], fit.conf_int().loc["x"], atol=0.1 * fit.bse["x"])


@pytest.mark.parametrize(("name", "formula", "mixing"), samples.studies_except(samples.AT_LIMITS, samples.AT_LIMITS[0]))
def test_profiles_are_open_towards_a_limit(name, formula, mixing):
    fit = at_limit(name, formula, mixing)
    intervals = assert_inverts_the_test(fit)
    assert np.isfinite(intervals.iloc[1]).all()
    assert np.isinf(intervals[np.isinf(fit.params)]).any(axis=1).all()
    shapes = fit.get_shapes(method="profile")
    assert ((shapes["lower"] <= shapes["estimate"]) & (shapes["estimate"] <= shapes["upper"])).all()


@pytest.fixture(scope="module")
def proportions():
    return samples.model("pig", None, "y ~ x + z", samples.simulated("pig", None)).fit()


@pytest.mark.parametrize("count", samples.studies_except([39, 399], 39))
def test_the_bootstrap_is_reproducible_on_any_number_of_workers(proportions, count):
    one, two = (proportions.conf_int(method="bootstrap", bootstrap=count, rng=3, workers=k) for k in (1, 2))
    pd.testing.assert_frame_equal(one, two)


def test_the_bootstrap_is_silent_by_default(proportions, capsys):
    proportions.conf_int(method="bootstrap", bootstrap=39, rng=3)
    assert not capsys.readouterr().err


def test_the_bootstrap_shows_its_workers_progress_on_request(proportions, capsys):
    proportions.conf_int(method="bootstrap", bootstrap=39, rng=3, workers=2, progress=True)
    assert "39/39" in capsys.readouterr().err


def test_bootstrap_intervals_are_near_walds(proportions):
    found = proportions.conf_int(method="bootstrap", bootstrap=399, rng=3)
    assert np.all(np.abs(found - proportions.conf_int()).max(axis=1) < 0.5 * proportions.bse)


@pytest.mark.study
def test_a_bootstrap_pvalue_is_near_the_chi_square_one(proportions):
    assert abs(proportions.lr_test("z = 0", 399, rng=1).pvalue - proportions.lr_test("z = 0").pvalue) < 0.08


def test_a_bootstrap_pvalue_counts_the_data_as_a_replicate(proportions):
    assert proportions.lr_test("x = 0", 49, rng=1).pvalue == 1 / 50


def test_two_fits_and_a_constraint_give_the_same_bootstrap_test(proportions):
    smaller = samples.model("pig", None, "y ~ x", samples.simulated("pig", None)).fit()
    assert proportions.compare_lr_test(smaller, 49, rng=1)[1] == proportions.lr_test("z = 0", 49, rng=1).pvalue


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
    fit = at_limit("strikes", "duration ~ iprod", "invgamma", cov_type="HC0")
    assert "no mixing" in fit.limit
    assert_allclose(fit.bse.iloc[:2], glm.bse, rtol=1e-5)


@pytest.fixture(scope="module")
def wages():
    return mixreg.GeGaModel.from_formula("wage ~ education", untidy_wages())


BAD_SANDWICHES = {
    "unknown type": ("HC3", None, "No other type"),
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


def test_wald_test_terms_has_the_submodels_terms(engine):
    fit = samples.model("pig", None, "y ~ x + g", samples.simulated("pig", None), submodels={"phi": "~ g"}).fit()
    table = fit.wald_test_terms(combine_terms=["g"]).table
    assert table["df_constraint"].to_dict() == {
        "Intercept": 1,
        "x": 1,
        "g": 2,
        "phi_Intercept": 1,
        "phi_g": 2,
        "g (all terms)": 4,
    }
    slopes = fit.params.iloc[-2:]
    assert_allclose(table.loc["phi_g", "statistic"], slopes @ np.linalg.solve(fit.cov_params().iloc[-2:, -2:], slopes))
    assert "phi_g" in str(fit.wald_test_terms())


limits = pytest.mark.parametrize(("name", "formula", "mixing"), samples.AT_LIMITS)


@limits
def test_wald_tests_at_a_limit_are_missing_where_the_errors_are(name, formula, mixing):
    fit = at_limit(name, formula, mixing)
    assert fit.wald_test_terms().table["statistic"].isna().to_list() == fit.bse.isna().to_list()


@limits
def test_the_score_test_works_at_a_limit(name, formula, mixing):
    fit = at_limit(name, formula, mixing)
    slope = fit.params.index[1]
    assert 0 < fit.score_test(f"{slope} = {fit.params[slope] + 0.3 * fit.bse[slope]}").statistic < 0.2


@pytest.mark.parametrize(("name", "formula", "mixing"), samples.studies_except(samples.AT_LIMITS, samples.AT_LIMITS[0]))
def test_the_bootstrap_works_at_a_limit(name, formula, mixing):
    fit = at_limit(name, formula, mixing)
    lower, upper = fit.conf_int(method="bootstrap", bootstrap=39, rng=0).iloc[1]
    assert lower < fit.params.iloc[1] < upper


@limits
def test_summary_col_works_at_a_limit(name, formula, mixing):
    fit = at_limit(name, formula, mixing)
    assert f"{fit.params.iloc[1]:.4f}" in str(summary_col([fit, fit], stars=True))


def test_multiple_imputation():
    frame = samples.simulated("pig", None)[["y", "x", "z"]]
    whole = samples.model("pig", None, "y ~ x + z", frame).fit()
    frame.loc[:39, "z"] = np.nan
    pooled = mice.MICE("y ~ x + z", mixreg.PIGModel, mice.MICEData(frame, rng=0), n_skip=0).fit(1, 4)
    assert np.all(np.abs(pooled.params - whole.params) < whole.bse)
    assert "phi_Intercept" in str(pooled.summary())
