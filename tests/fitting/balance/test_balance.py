"""Fits whose mean adds up, against statsmodels' GLMs and a sandwich built from scipy's densities."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
import samples
import stacked
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special
from statsmodels.tools.sm_exceptions import ValueWarning

import mixreg

CASES = {
    "gega": ("invgamma", stacked.beta_prime, sm.families.Gamma(sm.families.links.Log())),
    "poisson": ("gamma", stacked.negative_binomial, sm.families.Poisson()),
    "pig": (None, stacked.bessel, sm.families.Binomial()),
}
MEDICAL = "med ~ lc + physlim + ndisease + health + linc + age + sex"
kernels = pytest.mark.parametrize("kernel", CASES)
kinds = pytest.mark.parametrize("kind", ["total", "glm"])


@functools.cache
def rows(kernel):
    """Rows from a law that is not the one fitted."""
    frame = samples.simulated(kernel, "invgauss" if CASES[kernel][0] else None, 500, seed=3)
    if kernel == "pig":
        frame["y"] = frame["y"] ** 1.5
    return frame.assign(o=frame["z"] / 3, firm=frame.index % 25)


def model(kernel, formula="y ~ x", frame=None, **options):
    return samples.model(kernel, CASES[kernel][0], formula, rows(kernel) if frame is None else frame, **options)


def independent_covariance(kernel, kind, fit, weights=1.0, groups=None):
    """For y ~ x with the offset o, and z in the first shape."""
    frame, density = rows(kernel), CASES[kernel][1]
    y, x, z, offset = (frame[name].to_numpy() for name in ("y", "x", "z", "o"))
    design = np.c_[np.ones(y.size), x]

    def scores(point):
        return stacked.derivatives(lambda p: density(y, design @ p[:2] + offset, p[2] + p[3] * z, *p[4:]), point)

    def mean(point):
        return (special.expit if kernel == "pig" else np.exp)(design @ point[:2] + offset)

    def glm_equations(point):
        residual = (y - mean(point)) / (mean(point) if kernel == "gega" else 1)
        return np.c_[design * residual[:, None], scores(point)[:, 2:]]

    final, size = fit.params.to_numpy(), len(fit.params)
    if kind == "glm":
        return stacked.sandwich(glm_equations, final, weights, groups)

    # The point is the plain fit, then the new intercept, then the new shapes.
    places = [size, 1, *range(size + 1, 2 * size - 1)]

    def total_equations(point):
        return np.c_[scores(point[:size]), y - mean(point[places]), scores(point[places])[:, 2:]]

    point = np.r_[fit.model.fit().params, final[0], final[2:]]
    return stacked.sandwich(total_equations, point, weights, groups)[np.ix_(places, places)]


@kernels
@kinds
@pytest.mark.parametrize("errors", ["independent", "clustered", "sampled", "sampled in clusters"])
def test_the_covariance_is_the_sandwich_of_the_stacked_stages(kernel, kind, errors):
    frame, is_sampled, is_clustered = rows(kernel), "sampled" in errors, "cluster" in errors
    made = model(
        kernel, offset="o", submodels={samples.SHAPE[kernel]: "~ z"}, sampling_weights="w" if is_sampled else None
    )
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": "firm", "use_correction": False}}
    fit = made.fit(balance=kind, **(clusters if is_clustered else {}))
    expected = independent_covariance(
        kernel, kind, fit, frame["w"] if is_sampled else 1.0, frame["firm"] if is_clustered else None
    )
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert_allclose(fit.cov_params() / scale, expected / scale, atol=1e-5)


@kernels
def test_glm_is_statsmodels_glm(kernel):
    fit = model(kernel, "y ~ x + g", offset="o").fit(balance="glm")
    frame = rows(kernel)
    glm = smf.glm("y ~ x + g", frame, family=CASES[kernel][2], offset=frame["o"]).fit(cov_type="HC0", tol=1e-13)
    assert_allclose(fit.params[:4], glm.params, atol=1e-8)
    assert_allclose(fit.bse[:4], glm.bse, rtol=1e-6)


@pytest.mark.parametrize(("kernel", "link"), [("pig", "Probit"), ("gega", "Sqrt"), ("poisson", "Sqrt")])
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
def test_other_links(kernel, link):
    link = getattr(sm.families.links, link)()
    made = model(kernel, "y ~ z", link=link)
    glm = smf.glm("y ~ z", rows(kernel), family=type(CASES[kernel][2])(link, check_link=False)).fit(tol=1e-13)
    assert_allclose(made.fit(balance="glm").params[:2], glm.params, atol=1e-7)
    assert_allclose(made.fit(balance="total").predict().sum(), rows(kernel)["y"].sum(), rtol=1e-10)


@pytest.mark.parametrize(
    ("kernel", "mixing"),
    samples.studies_except(
        [one for one in samples.FAMILIES if one[0] in CASES], samples.GEGA, samples.PIG, samples.POISSON
    ),
)
def test_total_keeps_the_slopes_and_adds_up(kernel, mixing):
    frame = rows(kernel)
    made = samples.model(kernel, mixing, "y ~ x + g", frame, offset="o")
    plain, fit = samples.fit(made), samples.fit(made, balance="total")
    assert_allclose(fit.params[1:4], plain.params[1:4], rtol=1e-10)
    assert_allclose(fit.bse[1:4], samples.fit(made, cov_type="HC0").bse[1:4], rtol=1e-6)
    assert_allclose(fit.predict().sum(), frame["y"].sum(), rtol=1e-10)
    held = ", ".join(f"{name} = {value:.17f}" for name, value in fit.params[:4].items())
    assert_allclose(fit.llf, samples.fit(made, constraints=held).llf, atol=1e-6, rtol=0)


@pytest.mark.parametrize("kernel", samples.studies_except(CASES, "gega"))
def test_many_rows_take_the_short_way_to_the_same_shapes(kernel):
    made = samples.model(kernel, CASES[kernel][0], "y ~ x", samples.simulated(kernel, CASES[kernel][0], 60_000))
    fit = made.fit(balance="total")
    held = made.fit_constrained((np.eye(len(fit.params))[:2], fit.params[:2]))
    assert_allclose(fit.params, held.params, atol=1e-6)
    by_row = made.fit(balance="total", cov_type="cluster", cov_kwds={"groups": np.arange(60_000)})
    assert_allclose(fit.bse, by_row.bse, rtol=1e-4)


@kinds
def test_frequencies_are_repeated_rows(kind):
    frame = rows("gega")
    repeated = frame.loc[frame.index.repeat(frame["w"])].reset_index(drop=True)
    samples.assert_same_fit(
        model("gega", freq_weights="w").fit(balance=kind), model("gega", frame=repeated).fit(balance=kind), 1e-6
    )


@settings(max_examples=10)
@given(unit=st.floats(1e-6, 1e6), seed=st.integers(0, 1000), kind=st.sampled_from(["total", "glm"]))
def test_the_unit_of_the_response_moves_the_intercept_alone(unit, seed, kind):
    frame = samples.simulated("gega", "invgauss", 150, seed)
    one, other = (samples.fit(model("gega", frame=x), balance=kind) for x in (frame, frame.assign(y=frame["y"] * unit)))
    assert_allclose(other.params[:2], one.params[:2] + np.array([np.log(unit), 0]), atol=1e-6)
    assert_allclose(other.bse[:2], one.bse[:2], rtol=1e-4)


@kinds
def test_an_infinite_mean_becomes_finite(kind):
    frame = samples.real("ggplot2/msleep")
    made = mixreg.GeGaModel.from_formula("bodywt ~ sleep_total", frame)
    assert samples.fit(made).params["Intercept"] == np.inf
    fit = samples.fit(made, balance=kind)
    assert np.isfinite(fit.get_prediction().summary_frame()).all(axis=None)
    assert np.isfinite(fit.bse[:2]).all()
    if kind == "total":
        assert_allclose(fit.predict().sum(), frame["bodywt"].sum())


def test_at_the_limit_of_no_mixing_the_slopes_are_the_gamma_glms():
    frame = rows("gega").assign(y=lambda f: np.exp(f["x"]) * np.random.default_rng(0).uniform(1, 2, 500))
    with pytest.warns(mixreg.LimitWarning):
        fit = model("gega", frame=frame).fit(balance="total")
    glm = smf.glm("y ~ x", frame, family=CASES["gega"][2]).fit(cov_type="HC0", tol=1e-13)
    assert_allclose([fit.params["x"], fit.bse["x"]], [glm.params["x"], glm.bse["x"]], rtol=1e-6)


@kernels
def test_total_with_point_masses(kernel):
    frame = rows(kernel).assign(y=lambda f: f["y"].mask(f.index % 4 == 0, 0))
    masses = {"zero": "~ z"}
    if kernel == "pig":
        frame["y"], masses["one"] = frame["y"].mask(frame.index % 9 == 1, 1), "~ 1"
    made = model(kernel, frame=frame, submodels=masses)
    plain, fit = made.fit(cov_type="HC0"), made.fit(balance="total")
    kept = [name for name in fit.params.index if name.startswith(("x", "zero", "one"))]
    assert_allclose(fit.predict().sum(), frame["y"].sum(), rtol=1e-10)
    assert_allclose(fit.params[kept], plain.params[kept], atol=1e-9)
    assert_allclose(fit.bse[kept], plain.bse[kept], rtol=1e-6)


def test_the_mean_of_a_hurdle_without_covariates_has_the_error_of_an_average():
    y = rows("gega")["y"].mask(lambda y: y.index % 4 == 0, 0)
    found = model("gega", "y ~ 1", y.to_frame(), submodels={"zero": "~ 1"}).fit(balance="total").get_prediction()
    assert_allclose([found.predicted[0], found.se[0]], [y.mean(), y.std(ddof=0) / np.sqrt(y.size)], rtol=1e-6)


@kinds
def test_a_constraint_on_a_slope_is_an_offset(kind):
    held = model("gega", "y ~ x + z").fit(constraints="z = 0.25", balance=kind)
    offset = model("gega", "y ~ x + offset(z / 4)").fit(balance=kind)
    assert_allclose(held.params.drop("z"), offset.params, atol=1e-6)
    assert_allclose(held.bse.drop("z"), offset.bse, rtol=1e-5)


@kinds
@pytest.mark.parametrize("has_rows", [True, False])
def test_saving(kind, has_rows):
    fit, new = model("gega").fit(balance=kind), rows("gega").head()
    expected = str(fit.summary()), fit.get_prediction(new).summary_frame()
    if not has_rows:
        fit.remove_data()
    opened = pickle.loads(pickle.dumps(fit))
    assert opened.balance == kind
    assert str(opened.summary()) == expected[0]
    pd.testing.assert_frame_equal(opened.get_prediction(new).summary_frame(), expected[1])


@kinds
def test_nothing_is_shown_as_if_it_were_a_maximum(kind):
    fit = model("gega").fit(balance=kind)
    text = str(fit.summary())
    assert not any(word in text for word in ("AIC", "BIC", "LLR", "Pseudo", "Log-Likelihood"))
    assert "Balance" in text
    assert np.isnan([fit.aic, fit.bic]).all()
    with pytest.raises(ValueError, match="maximum"):
        fit.lr_test("Intercept = 0")


def test_likelihood_ratios_of_slopes_are_the_plain_fits():
    made = model("gega", "y ~ x + z")
    plain, fit = made.fit(), made.fit(balance="total")
    assert_allclose(fit.lr_test("z = 0").statistic, plain.lr_test("z = 0").statistic)
    assert_allclose(fit.conf_int(method="profile").loc["z"], plain.conf_int(method="profile").loc["z"])


REFUSED = {
    "censoring": (lambda: model("gega", censoring=rows("gega")["y"] > 5), "total", "do not add up"),
    "truncation": (lambda: model("gega", truncation=(1e-9, None)), "glm", "do not add up"),
    "a location": (lambda: samples.model("skewt", None, "y ~ x", rows("gega")), "total", "location"),
    "no intercept": (lambda: model("gega", "y ~ 0 + x"), "total", "intercept"),
    "masses": (lambda: model("poisson", submodels={"zero": "~ 1"}), "glm", "point masses"),
    "an unknown kind": (lambda: model("gega"), True, "'total', 'glm' or None"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_has_no_meaning_is_refused(case):
    make, kind, reason = REFUSED[case]
    with pytest.raises(ValueError, match=reason):
        make().fit(balance=kind)


@pytest.mark.parametrize(
    ("kind", "ratio", "log_score"), [(None, 1.720, -5.821), ("total", 1.000, -5.824), ("glm", 1.044, -5.835)]
)
def test_held_out_medical_bills(kind, ratio, log_score):
    frame = samples.real("Ecdat/MedExp").query("med > 0")
    expected = score = 0.0
    for fold in range(5):
        is_held = np.arange(len(frame)) % 5 == fold
        found = mixreg.GeGaModel.from_formula(MEDICAL, frame[~is_held]).fit(balance=kind).evaluate(frame[is_held])
        expected += found["mean_ratio"] * frame["med"][is_held].sum()
        score += found["log_score"] * is_held.sum()
    assert_allclose([expected / frame["med"].sum(), score / len(frame)], [ratio, log_score], atol=1e-3)


def test_a_sandwich_on_a_small_rating_table_warns():
    table = samples.real("MASS/Insurance")
    made = samples.model(*samples.POISSON, "Claims ~ C(District) + Group + Age", table, exposure="Holders")
    with pytest.warns(ValueWarning, match="64 rows for 10 coefficients"):
        samples.fit(made, balance="total")
