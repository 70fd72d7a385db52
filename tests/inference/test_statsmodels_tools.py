"""Wald tests of terms, and the tools of statsmodels that take a fit."""

import numpy as np
import samples
from numpy.testing import assert_allclose
from plain_fits import fit_at_limit, limit_cases
from statsmodels.imputation import mice
from statsmodels.iolib.summary2 import summary_col

import mixreg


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


@limit_cases
def test_wald_tests_at_a_limit_are_missing_where_the_errors_are(name, formula, mixing):
    fit = fit_at_limit(name, formula, mixing)
    assert fit.wald_test_terms().table["statistic"].isna().to_list() == fit.bse.isna().to_list()


@limit_cases
def test_summary_col_works_at_a_limit(name, formula, mixing):
    fit = fit_at_limit(name, formula, mixing)
    assert f"{fit.params.iloc[1]:.4f}" in str(summary_col([fit, fit], stars=True))


def test_multiple_imputation():
    frame = samples.simulated("pig", None)[["y", "x", "z"]]
    whole = samples.model("pig", None, "y ~ x + z", frame).fit()
    frame.loc[:39, "z"] = np.nan
    pooled = mice.MICE("y ~ x + z", mixreg.PIGModel, mice.MICEData(frame, rng=0), n_skip=0).fit(1, 4)
    assert np.all(np.abs(pooled.params - whole.params) < whole.bse)
    assert "phi_Intercept" in str(pooled.summary())
