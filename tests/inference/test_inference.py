"""Constrained fits, score tests, intervals and sandwiches."""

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


def at_limit(name, formula, mixing, **options):
    return samples.fit(mixreg.GeGaModel.from_formula(formula, samples.real(name), mixing=mixing), **options)


@pytest.mark.parametrize(("kernel", "mixing"), samples.KERNELS)
def test_a_constrained_fit_is_the_fit_of_the_smaller_model(kernel, mixing):
    frame = samples.simulated(kernel, mixing)
    held = samples.model(kernel, mixing, "y ~ x + z", frame).fit_constrained("z = 0.1")
    smaller = samples.model(kernel, mixing, "y ~ x", frame, offset=0.1 * frame["z"]).fit()
    assert_allclose([held.llf, held.aic, held.df_resid, held.df_model], [smaller.llf, smaller.aic, smaller.df_resid, 1])
    assert_allclose(held.params.drop("z"), smaller.params, atol=1e-6)
    assert_allclose(held.bse.drop("z"), smaller.bse, rtol=1e-5)
    assert held.bse["z"] == 0
    assert_allclose(held.conf_int(method="profile").loc["z"], 0.1)
    assert list(held.lr_test_terms().index) == ["x"]
    assert "1 linear constraint" in str(held.summary())


@pytest.mark.parametrize(("kernel", "mixing"), samples.KERNELS)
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


@pytest.mark.parametrize(("kernel", "mixing"), samples.KERNELS)
def test_profile_limits_are_where_the_statistic_is_critical(kernel, mixing):
    fit = samples.model(kernel, mixing, "y ~ x", samples.simulated(kernel, mixing, 800)).fit()
    intervals = assert_inverts_the_test(fit)
    assert np.isfinite(intervals).all(axis=None)
    assert_allclose(intervals.loc["x"], fit.conf_int().loc["x"], atol=0.1 * fit.bse["x"])


@pytest.mark.parametrize(("name", "formula", "mixing"), samples.AT_LIMITS)
def test_profiles_are_open_towards_a_limit(name, formula, mixing):
    fit = at_limit(name, formula, mixing)
    intervals = assert_inverts_the_test(fit)
    assert np.isfinite(intervals.iloc[1]).all()
    assert np.isinf(intervals[np.isinf(fit.params)]).any(axis=1).all()
    shapes = fit.get_shapes(method="profile")
    assert ((shapes["lower"] <= shapes["estimate"]) & (shapes["estimate"] <= shapes["upper"])).all()


def test_the_bootstrap_is_reproducible_on_any_number_of_workers(capsys):
    fit = samples.model("pig", None, "y ~ x + z", samples.simulated("pig", None)).fit()
    one = fit.conf_int(method="bootstrap", bootstrap=399, rng=3)
    assert not capsys.readouterr().err
    pd.testing.assert_frame_equal(one, fit.conf_int(method="bootstrap", bootstrap=399, rng=3, workers=2, progress=True))
    assert "399/399" in capsys.readouterr().err
    assert np.all(np.abs(one - fit.conf_int()).max(axis=1) < 0.5 * fit.bse)
    assert abs(fit.lr_test("z = 0", 399, rng=1).pvalue - fit.lr_test("z = 0").pvalue) < 0.08
    assert fit.lr_test("x = 0", 49, rng=1).pvalue == 1 / 50
    smaller = samples.model("pig", None, "y ~ x", samples.simulated("pig", None)).fit()
    assert fit.compare_lr_test(smaller, 49, rng=1)[1] == fit.lr_test("z = 0", 49, rng=1).pvalue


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


def test_robust_fits_refuse_what_they_do_not_compute_and_warn_of_what_is_not_robust():
    frame = untidy_wages()
    model = mixreg.GeGaModel.from_formula("wage ~ education", frame)
    for kind, options, message in [
        ("HC3", None, "No other type"),
        ("cluster", None, "groups"),
        ("HAC", {"maxlags": -1}, "maxlags"),
        ("cluster", {"groups": np.ones(534)}, "two clusters"),
        ("cluster", {"groups": np.arange(500)}, "500 rows"),
        ("cluster", {"groups": frame["firm"].where(frame["age"] != 30)}, "missing on"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(cov_type=kind, cov_kwds=options)
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": frame.dropna()["firm"].sort_index()}, use_t=True)
    assert_allclose(fit.bse, model.fit(cov_type="cluster", cov_kwds={"groups": "firm"}).bse)
    assert_allclose(fit.pvalues, 2 * stats.t.sf(np.abs(fit.tvalues), frame["firm"].nunique() - 1))
    for call in (lambda: fit.lr_test("education = 0"), fit.lr_test_terms, fit.lr_test_mixing):
        with pytest.warns(SpecificationWarning, match="assumes"):
            call()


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


@pytest.mark.parametrize(("name", "formula", "mixing"), samples.AT_LIMITS)
def test_the_other_tests_work_at_a_limit(name, formula, mixing):
    fit = at_limit(name, formula, mixing)
    table, slope = fit.wald_test_terms().table, fit.params.index[1]
    assert table["statistic"].isna().to_list() == fit.bse.isna().to_list()
    assert 0 < fit.score_test(f"{slope} = {fit.params[slope] + 0.3 * fit.bse[slope]}").statistic < 0.2
    lower, upper = fit.conf_int(method="bootstrap", bootstrap=39, rng=0).loc[slope]
    assert lower < fit.params[slope] < upper
    assert f"{fit.params[slope]:.4f}" in str(summary_col([fit, fit], stars=True))


def test_multiple_imputation():
    frame = samples.simulated("pig", None)[["y", "x", "z"]]
    whole = samples.model("pig", None, "y ~ x + z", frame).fit()
    frame.loc[:39, "z"] = np.nan
    pooled = mice.MICE("y ~ x + z", mixreg.PIGModel, mice.MICEData(frame, rng=0), n_skip=0).fit(1, 4)
    assert np.all(np.abs(pooled.params - whole.params) < whole.bse)
    assert "phi_Intercept" in str(pooled.summary())
