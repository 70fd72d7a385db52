"""The likelihood of random effects against brute force, and its derivatives against differences."""

import grouped
import numpy as np
import pandas as pd
import pytest
import samples
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime

from mixreg.special.panels import log_totals, resolved_panels

MIXING_SHAPES = {None: [], "gig": [0.3, -1.2]}
KERNEL_SHAPES = {"gega": [0.8], "pig": [1.5], "nef": [0.5, 0.2], "poisson": [], "skewt": [0.1, 1.2, 1.4]}


def plain_params(kernel, mixing):
    return [0.4, 0.3, *KERNEL_SHAPES[kernel], *MIXING_SHAPES.get(mixing, [1.1])]


def small(kernel, mixing):
    """Groups of 1 to 5 rows, in no order."""
    return grouped.frame(kernel, mixing, groups=7, size=5).sample(24, random_state=0)


def assert_derivatives(made, params, tolerance=2e-4):
    score, hessian = made.score(params), made.hessian(params)
    assert_allclose(score, approx_fprime(params, made.loglike, 1e-4, centered=True), rtol=tolerance, atol=tolerance)
    differences = approx_fprime(params, made.score, 1e-3, centered=True)
    assert_allclose(hessian, differences, atol=5 * tolerance * np.abs(hessian).max())


@pytest.mark.parametrize(("kernel", "mixing"), samples.FAMILIES)
def test_quadrature_is_the_integral(kernel, mixing):
    rows, params = small(kernel, mixing), [*plain_params(kernel, mixing), 0.8]
    made = samples.model(kernel, mixing, "y ~ x + (1 | g)", rows)
    assert made.loglike(params) == pytest.approx(
        grouped.by_brute_force(kernel, mixing, rows, params, nodes=601), abs=1e-5
    )


@pytest.mark.parametrize(("kernel", "mixing"), samples.FAMILIES)
def test_louis_gives_the_derivatives_of_the_integral(kernel, mixing):
    made = samples.model(kernel, mixing, "y ~ x + (1 | g)", small(kernel, mixing))
    assert_derivatives(made, np.array([*plain_params(kernel, mixing), 0.8]))


def test_a_random_slope_alone_is_integrated_too():
    rows, params = small(*samples.GEGA), [*plain_params(*samples.GEGA), 0.5]
    made = samples.model(*samples.GEGA, "y ~ x + (0 + z | g)", rows.assign(z=3 * rows["z"]))
    expected = grouped.by_brute_force(*samples.GEGA, rows, params, column=3 * rows["z"].to_numpy(), nodes=601)
    assert made.loglike(params) == pytest.approx(expected, abs=1e-6)
    assert_derivatives(made, np.array(params))


def with_zeros(rows):
    return rows.assign(y=rows["y"].where(rows["z"] < 0.5, 0))


#: The family, a change to the rows, the model's keywords, and the coefficients that those add.
PAIRS = {
    "submodel": (samples.PIG, None, {"submodels": {"phi": "~ z"}}, [0.3]),
    "frequencies": (samples.POISSON, None, {"freq_weights": "w"}, []),
    "exposure": (samples.POISSON, None, {"exposure": "w"}, []),
    "mass": (samples.GEGA, with_zeros, {"submodels": {"zero": "~ z"}}, [-1.0, 0.5]),
    "inflation": (samples.POISSON, with_zeros, {"submodels": {"zero": "~ 1"}}, [-1.0]),
    "hurdle": (samples.POISSON, with_zeros, {"submodels": {"hurdle": "~ 1"}}, [-1.0]),
    "censoring": (samples.GEGA, lambda x: x.assign(c=1 * (x["y"] > 2), y=x["y"].clip(upper=2)), {"censoring": "c"}, []),
    "truncation": (samples.POISSON, lambda x: x.assign(y=x["y"] + 1), {"truncation": (1, None)}, []),
    "link": (samples.PIG, None, {"link": sm.families.links.Probit()}, []),
}


@pytest.mark.parametrize("name", PAIRS)
def test_the_integral_holds_with(name):
    family, change, options, extra = PAIRS[name]
    rows, params = (change or pd.DataFrame.copy)(small(*family)), [*plain_params(*family), *extra, 0.45]
    made = samples.model(*family, "y ~ x + (1 | g)", rows, **options)
    assert made.loglike(params) == pytest.approx(
        grouped.by_brute_force(*family, rows, params, nodes=301, **options), abs=1e-5
    )
    assert_derivatives(made, np.array(params))


def test_groups_with_several_modes_are_integrated_whole():
    """Each group is two tight clusters, far apart, so that no rule about one mode sees the other."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"g": np.repeat(np.arange(4), 16), "x": rng.normal(size=64)})
    rows["y"] = np.tile(np.repeat([-15.0, 15.0], 8), 4) + rng.normal(size=64)
    params = [0.0, 0.0, 0.0, 0.0, np.log(3), 20.0]
    expected = grouped.by_brute_force(*samples.SKEW_T, rows, params, nodes=3001)
    assert samples.model(*samples.SKEW_T, "y ~ x + (1 | g)", rows).loglike(params) == pytest.approx(expected, abs=1e-5)


def test_the_information_of_vast_groups_does_not_cancel():
    """The normal limit has a closed form, and here 99.999% of the complete data's information is missing."""
    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(12), 100)
    rows = pd.DataFrame({"g": g, "y": 30 * rng.normal(size=12)[g] + rng.normal(size=g.size)})
    made = samples.model("skewt", None, "y ~ 1 + (1 | g)", rows)
    hessian = made.hessian([0.0, 0.0, 0.0, np.inf, 30.0])
    assert hessian[0, 0] == pytest.approx(-12 / (30**2 + 1 / 100), rel=1e-6)


def laplace_by_hand(family, rows, plain, loadings, **options):
    """From the likelihood of independent rows, with scipy's optimiser and a dense Hessian by differences."""
    width = loadings.shape[1]
    columns = {f"a{k}": loadings[:, k] + 1e-9 * np.random.default_rng(k).normal(size=len(rows)) for k in range(width)}
    made = samples.model(*family, "y ~ x + " + " + ".join(columns), rows.assign(**columns), **options)
    own = slice(2, 2 + width)

    def point(u):
        return np.r_[plain[:2], u, plain[2:]]

    mode = optimize.root(lambda u: made.score(point(u))[own] - u, np.zeros(width), tol=1e-12).x
    log_det = np.linalg.slogdet(np.eye(width) - made.hessian(point(mode))[own, own])[1]
    return made.loglike(point(mode)) - mode @ mode / 2 - log_det / 2


def indicators(labels):
    return pd.get_dummies(labels).to_numpy(float)


def crossed(family):
    rows = grouped.frame(*family, groups=6, size=12)
    return rows.assign(inner=rows["z"] > 0, h=rows["h"] % 3)


@pytest.mark.parametrize("family", samples.KERNELS)
def test_laplace_on_crossed_groupings_is_that_of_a_dense_matrix(family):
    rows, plain = crossed(family), plain_params(*family)
    made = samples.model(*family, "y ~ x + (1 | g) + (0 + z | h)", rows)
    loadings = np.hstack([0.7 * indicators(rows["g"]), 0.4 * indicators(rows["h"]) * rows[["z"]].to_numpy()])
    assert made.loglike([*plain, 0.7, 0.4]) == pytest.approx(laplace_by_hand(family, rows, plain, loadings), abs=1e-6)


def test_laplace_on_nested_groupings_is_that_of_a_dense_matrix():
    rows, plain = crossed(samples.POISSON), plain_params(*samples.POISSON)
    made = samples.model(*samples.POISSON, "y ~ x + (1 | g/inner)", rows)
    loadings = np.hstack([0.7 * indicators(rows["g"]), 0.4 * indicators(2 * rows["g"] + rows["inner"])])
    expected = laplace_by_hand(samples.POISSON, rows, plain, loadings)
    assert made.loglike([*plain, 0.7, 0.4]) == pytest.approx(expected, abs=1e-6)


def test_laplace_is_exact_for_normal_rows_with_correlated_slopes():
    rows = grouped.frame(*samples.NEF, groups=15, size=6, slope_sd=0.7)
    fit = samples.fit(
        samples.model(*samples.SKEW_T, "y ~ x + (1 + x | g)", rows),
        constraints="slant_Intercept = 0, nu_Intercept = 29",
    )
    first, second, correlation = fit.variance_components["estimate"]
    covariance = np.outer([first, second], [first, second]) * [[1, correlation], [correlation, 1]]
    columns, same = np.c_[np.ones(len(rows)), rows["x"]], rows[["g"]].to_numpy() == rows["g"].to_numpy()
    whole = columns @ covariance @ columns.T * same + fit.shapes.loc["sigma", "estimate"] ** 2 * np.eye(len(rows))
    assert fit.llf == pytest.approx(
        stats.multivariate_normal(columns @ fit.params.iloc[:2], whole).logpdf(rows["y"]), abs=1e-6
    )


@pytest.mark.parametrize(("kernel", "mixing"), samples.FAMILIES)
def test_the_score_of_laplace_is_its_gradient(kernel, mixing):
    made = samples.model(kernel, mixing, "y ~ x + (1 + z | g) + (1 | h)", crossed((kernel, mixing)))
    params = np.array([*plain_params(kernel, mixing), 0.7, 0.2, 0.3, 0.4])
    assert_allclose(made.score(params), approx_fprime(params, made.loglike, 1e-4, centered=True), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", samples.studies_except(PAIRS, "submodel", "frequencies", "inflation"))
def test_the_derivatives_of_laplace_hold_with(name):
    family, change, options, extra = PAIRS[name]
    made = samples.model(
        *family, "y ~ x + (1 + z | g/inner)", (change or pd.DataFrame.copy)(crossed(family)), **options
    )
    assert_derivatives(made, np.array([*plain_params(*family), *extra, 0.6, 0.1, 0.3, 0.4, -0.1, 0.2]), 1e-3)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(-3, 3), st.floats(0, 4))
def test_panels_find_a_cliff_anywhere(place, log_steepness):
    """∫ φ(u) Φ(k(u - c)) du = Φ(-kc/√(1 + k²))."""
    steepness = 10**log_steepness

    def log_integrand(_, u):
        return stats.norm.logpdf(u) + stats.norm.logcdf(steepness * (u - place))

    with np.errstate(all="ignore"):
        panels = resolved_panels(log_integrand, np.array([[-9.0, 0, 9]]), 1e-6)
    expected = stats.norm.logcdf(-steepness * place / np.hypot(1, steepness))
    assert log_totals(panels.owners, panels.log_terms, 1)[0] == pytest.approx(expected, abs=2e-6)
