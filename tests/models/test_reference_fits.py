"""Maxima on real data, found by R's VGAM and bbreg and polished, or by a multi-start general optimiser."""

import numpy as np
import pytest
import samples
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import mixreg

WAGES = "wage ~ education + experience + I(experience ** 2) + C(gender) + C(union)"
MEDICAL = "med ~ lc + C(physlim) + ndisease + C(health) + linc + age + C(sex)"
LEUKAEMIA = "time ~ np.log(wbc) + C(ag)"
GEGA = [
    ("AER/CPS1985", WAGES, "invgamma", -1410.89529653831, None),
    ("AER/CPS1985", WAGES, "invgauss", -1413.936257388114, None),
    ("AER/CPS1985", WAGES, "recipinvgauss", -1414.1483414991146, None),
    ("Ecdat/MedExp", MEDICAL, "invgamma", -24906.1311347682, None),
    ("Ecdat/MedExp", MEDICAL, "invgauss", -24937.62959550802, None),
    ("MASS/leuk", LEUKAEMIA, "invgamma", -146.237224669092, None),
    ("MASS/leuk", LEUKAEMIA, "invgauss", -145.44269002850558, "alpha -> inf"),
    ("MASS/leuk", LEUKAEMIA, "recipinvgauss", -145.48483524438632, "alpha -> inf"),
    ("engel", "foodexp ~ np.log(income)", "invgamma", -1356.02722146744, "lam -> inf"),
    ("engel", "foodexp ~ np.log(income)", "recipinvgauss", -1356.02722146744, "lam -> 1"),
    ("strikes", "duration ~ iprod", "invgauss", -289.722648609646, "no mixing"),
    ("strikes", "duration ~ iprod", "recipinvgauss", -288.9361395446423, "alpha -> inf"),
    ("datasets/trees", "Volume ~ np.log(Girth) + np.log(Height)", "invgauss", -65.950671470417, "no mixing"),
    ("datasets/airquality", "Ozone ~ Wind + Temp", "invgamma", -488.304406108354, "no mixing"),
    ("ggplot2/msleep", "bodywt ~ sleep_total", "invgamma", -273.089984889593, "too heavy"),
    ("ggplot2/msleep", "bodywt ~ sleep_total", "invgauss", -270.37130017655505, None),
    ("MASS/mammals", "body ~ 1", "invgamma", -247.676616920812, "too heavy"),
    ("MASS/mammals", "body ~ 1", "recipinvgauss", -247.7869832722902, None),
]


@pytest.mark.parametrize(("name", "formula", "mixing", "llf", "limit"), GEGA)
def test_gega_maximum(name, formula, mixing, llf, limit):
    frame = samples.real(name)
    made = mixreg.GeGaModel.from_formula(formula, frame.query("med > 0") if "med" in frame else frame, mixing=mixing)
    if limit is None:
        result = made.fit()
        assert result.limit is None
    else:
        with pytest.warns(mixreg.LimitWarning, match=limit) as caught:
            result = made.fit()
        assert len(caught) == 1
        assert limit in " ".join(str(result.summary()).split())
    assert result.converged
    assert_allclose(result.llf, llf, atol=1e-7, rtol=0)
    assert np.all(np.diff(result.mle_retvals["llf_history"]) >= 0)


def test_gega_estimates_and_errors():
    result = mixreg.GeGaModel.from_formula("wbc ~ C(ag)", samples.real("MASS/leuk")).fit()
    assert_allclose(result.params[:2], [10.7118133718946, -0.213004665922043], rtol=1e-6)
    assert_allclose(result.bse[:2], [0.988382888172665, 0.479839710399312], rtol=1e-5)
    assert_allclose(result.shapes["estimate"], [1.50267570659345, 1.51887142009163], rtol=1e-6)
    assert "rests on extrapolation" in " ".join(str(result.summary()).split())


@pytest.mark.parametrize(
    ("name", "formula", "phi", "llf"),
    [
        ("betareg/FoodExpenditure", "I(food / income) ~ income + persons", "~ 1", 44.5119218664259),
        ("betareg/FoodExpenditure", "I(food / income) ~ income + persons", "~ persons", 48.5609002608253),
        ("betareg/GasolineYield", "Q('yield') ~ C(batch) + temp", "~ temp", 87.1490424469854),
        ("betareg/ReadingSkills", "accuracy ~ C(dyslexia) * iq", "~ C(dyslexia) + iq", 69.6297492699152),
        ("datasets/swiss", "I(Agriculture / 100) ~ Examination + Education", "~ 1", 26.508783189298),
    ],
)
def test_pig_maximum(engine, name, formula, phi, llf):
    result = mixreg.PIGModel.from_formula(formula, samples.real(name), submodels={"phi": phi}).fit()
    assert_allclose(result.llf, llf, atol=1e-7, rtol=0)


def test_pig_estimates_and_errors():
    result = mixreg.PIGModel.from_formula("anxiety ~ stress", samples.real("betareg/StressAnxiety")).fit()
    assert_allclose(result.params, [-3.29827110356094, 3.19993440060828, 1.5431169071794], rtol=1e-6)
    assert_allclose(result.bse, [0.139186202736859, 0.335583859580808, 0.20382058846912], rtol=1e-5)


def test_no_mixing_is_the_gamma_glm():
    frame = samples.real("engel")
    result = samples.fit(mixreg.GeGaModel.from_formula("foodexp ~ np.log(income)", frame))
    glm = sm.GLM.from_formula("foodexp ~ np.log(income)", frame, family=sm.families.Gamma(sm.families.links.Log()))
    glm = glm.fit(method="newton", scale=1 / result.shapes.loc["alpha", "estimate"])
    assert_allclose(result.params[:2], glm.params, rtol=1e-8)
    assert_allclose(result.bse[:2], glm.bse, rtol=1e-7)
    assert_allclose(result.predict(), glm.predict(), rtol=1e-8)
    assert result.shapes.loc["lam", "estimate"] == np.inf
    assert_allclose(result.model.loglike(result.params), result.llf)
    assert tuple(result.lr_test_mixing()) == (0, 1, 1)


def test_a_tail_without_a_mean_keeps_its_slopes():
    frame = samples.real("ggplot2/msleep")
    result = samples.fit(mixreg.GeGaModel.from_formula("bodywt ~ sleep_total", frame))
    scaled = frame["bodywt"] / np.exp(result.params["sleep_total"] * frame["sleep_total"])
    alpha = stats.betaprime.fit(scaled, 0.5, fb=1, floc=0, scale=500)[0]
    assert_allclose(result.shapes["estimate"], [alpha, 1], rtol=1e-4)
    assert result.params["Intercept"] == np.inf
    with pytest.warns(mixreg.MeanWarning, match="infinite"):
        assert np.isinf(result.predict()).all()
    assert np.isnan(result.t_test("Intercept = 0").pvalue)
    assert_allclose(result.wald_test("sleep_total = 0").statistic, result.tvalues["sleep_total"] ** 2)
    assert_allclose(result.lr_test("sleep_total = 0").statistic, result.llr)
    with pytest.raises(ValueError, match="lr_test"):
        result.wald_test("lam_Intercept = 0")
