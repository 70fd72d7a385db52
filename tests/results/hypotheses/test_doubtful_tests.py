"""Tests that cannot be trusted or cannot be made say why, and what statsmodels does with a result holds."""

import joblib
import numpy as np
import pytest
import samples
from grouped_fits import count_fit
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning


@pytest.mark.parametrize(
    "test",
    [
        lambda fit: fit.lr_test("z = 0"),
        lambda fit: fit.lr_test_mixing(),
        lambda fit: fit.wald_test("z = 0"),
        lambda fit: fit.t_test("z = 0"),
        lambda fit: fit.wald_test_terms(),
        lambda fit: fit.compare_lr_test(samples.model(*samples.GEGA, "y ~ z", samples.simulated(*samples.GEGA)).fit()),
    ],
)
def test_a_test_on_a_fit_that_did_not_converge_warns(test):
    with pytest.warns(ConvergenceWarning):
        fit = samples.model(*samples.GEGA, "y ~ x + z", samples.simulated(*samples.GEGA)).fit(maxiter=2)
    with pytest.warns(ConvergenceWarning) as caught:
        test(fit)
    assert any("takes the fit for a maximum, but it did not converge" in str(x.message) for x in caught)


def test_a_term_with_a_level_of_zeros_says_why_it_has_no_wald_test():
    rows = samples.simulated(*samples.POISSON)
    fit = samples.fit(samples.model(*samples.POISSON, "y ~ x + g", rows.assign(y=rows["y"] * (rows["g"] != "c"))))
    with pytest.warns(ValueWarning, match=r"test of 'g' is NaN, since the data do not settle 'g\[T.c\]'"):
        table = fit.wald_test_terms().table
    assert table["pvalue"].isna().to_dict() == {"Intercept": False, "g": True, "x": False, "lam_Intercept": False}
    assert fit.lr_test_terms().loc["g", "pvalue"] < 1e-10


@pytest.mark.parametrize("structure", ["single", "slopes"])
def test_a_table_of_fits_puts_no_stars_on_random_effects(structure):
    column = summary_col([count_fit(structure)], stars=True).tables[0].iloc[:, 0]
    assert column["x"].endswith("***")
    assert not any("*" in cell for name, cell in column.items() if "|g)" in name)


def test_setting_use_t_is_as_fitting_with_it():
    model = samples.model(*samples.GEGA, "y ~ x + z", samples.simulated(*samples.GEGA, size=120))
    fit, expected = samples.fit(model), samples.fit(model, use_t=True)
    assert not np.allclose(fit.pvalues, expected.pvalues)
    fit.use_t = True
    assert_allclose(fit.pvalues, expected.pvalues)
    assert_allclose(fit.conf_int(), expected.conf_int())
    assert str(fit.summary()) == str(expected.summary())


def test_the_bootstrap_is_the_same_under_the_multiprocessing_backend():
    fit = samples.model(*samples.POISSON, "y ~ x + z", samples.simulated(*samples.POISSON, size=100)).fit()
    with joblib.parallel_config(backend="multiprocessing"):
        found = fit.conf_int(0.5, "bootstrap", bootstrap=6, rng=0, workers=2)
    assert_allclose(found, fit.conf_int(0.5, "bootstrap", bootstrap=6, rng=0))
