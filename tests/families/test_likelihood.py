"""Every family's likelihood and derivatives, against the textbook formulas in high precision."""

import itertools

import mpmath as mp
import numpy as np
import oracle
import pytest
import samples
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import mixreg

links = sm.families.links


def differences(function, point, step=mp.mpf(10) ** -10):  # noqa: B008
    """A function with its central-difference gradient and Hessian."""
    point, size = [mp.mpf(x) for x in point], len(point)

    def at(*moves):
        return function([x + step * sum(sign for j, sign in moves if j == i) for i, x in enumerate(point)])

    centre, ups, downs = at(), [at((i, 1)) for i in range(size)], [at((i, -1)) for i in range(size)]
    bends = [up + down - 2 * centre for up, down in zip(ups, downs, strict=True)]
    hessian = np.diag([float(bend / step**2) for bend in bends])
    for i, j in itertools.combinations(range(size), 2):
        both = at((i, 1), (j, 1)) + at((i, -1), (j, -1)) - 2 * centre
        hessian[i, j] = hessian[j, i] = float((both - bends[i] - bends[j]) / (2 * step**2))
    return float(centre), np.array([float((u - d) / (2 * step)) for u, d in zip(ups, downs, strict=True)]), hessian


def check_rows(kernel, mixing, made, design, params, rows, to_default=lambda eta: eta, tolerance=1e-9):
    """Compare the first rows of a model, in which every predictor has `design`, with the oracle."""
    width = design.shape[1]
    loglikes, scores, total = made.loglikeobs(params), made.score_obs(params), 0
    for i in range(rows):
        value, slope, bend = differences(
            lambda eta, i=i: oracle.row_loglike(kernel, mixing, made.endog[i], [to_default(eta[0]), *eta[1:]]),
            params.reshape(-1, width) @ design[i],
        )
        weight = made.freq_weights[i]
        assert_allclose(loglikes[i], weight * value, rtol=1e-11, atol=1e-11)
        assert_allclose(scores[i], weight * np.kron(slope, design[i]), rtol=tolerance, atol=tolerance * weight)
        total = total + weight * np.kron(bend, np.outer(design[i], design[i]))
    assert_allclose(made.score(params), scores.sum(axis=0), rtol=1e-11, atol=1e-9)
    assert_allclose(made.hessian(params), total, rtol=tolerance, atol=30 * tolerance)


def with_all_submodels(kernel, mixing, rows, **options):
    frame = samples.simulated(kernel, mixing, rows, seed=3).assign(w=lambda frame: frame["w"] + 4)
    shapes = [
        name.removesuffix("_Intercept")
        for name in samples.model(kernel, mixing, "y ~ 1", frame, freq_weights="w").exog_names[1:]
    ]
    made = samples.model(
        kernel, mixing, "y ~ z", frame, submodels=dict.fromkeys(shapes, "~ z"), freq_weights="w", **options
    )
    return made, made.exog


@pytest.mark.parametrize(("kernel", "mixing"), samples.FAMILIES)
def test_score_and_hessian_at_random_parameters(kernel, mixing):
    made, design = with_all_submodels(kernel, mixing, 4)
    params = np.random.default_rng(1).normal(0.5, 1, len(made.exog_names))
    # The t cdf's derivatives in nu are differences, of fourth order with a step of 0.01.
    check_rows(kernel, mixing, made, design, params, 4, tolerance=1e-8 if kernel == "skewt" else 1e-9)


@pytest.mark.parametrize("mixing", samples.MIXINGS[:3])
@pytest.mark.parametrize(("log_alpha", "log_lam"), [(11, 0), (0, 14), (0, -14), (-4, -4)])
def test_accuracy_where_the_textbook_terms_cancel(mixing, log_alpha, log_lam):
    made, design = with_all_submodels("gega", mixing, 3)
    check_rows("gega", mixing, made, design, np.array([0.4, 0.2, log_alpha, 0.1, log_lam, 0.1]), 3)


@pytest.mark.parametrize("log_phi", [-12, 5.5, 9])
def test_pig_at_extreme_precision(log_phi):
    made, design = with_all_submodels("pig", None, 3)
    check_rows("pig", None, made, design, np.array([0.4, 0.2, log_phi, 0.1]), 3)


@pytest.mark.parametrize(
    ("kernel", "mixing", "link", "to_default"),
    [
        ("gega", "invgauss", links.Identity(), mp.log),
        ("gega", "invgamma", links.InversePower(), lambda eta: -mp.log(eta)),
        ("pig", None, links.Probit(), lambda eta: mp.log(mp.ncdf(eta) / mp.ncdf(-eta))),
        ("pig", None, links.CLogLog(), lambda eta: mp.log(mp.expm1(mp.exp(eta)))),
    ],
)
def test_other_links(kernel, mixing, link, to_default):
    made, design = with_all_submodels(kernel, mixing, 3, link=link)
    check_rows(kernel, mixing, made, design, np.resize([0.9, 0.2], len(made.exog_names)), 3, to_default)


@given(st.floats(-5, 5), st.floats(-3, 5), st.floats(-3, 5))
def test_inverse_gamma_mixing_is_beta_prime(log_mean, log_alpha, log_excess):
    y = np.array([1e-3, 0.5, 2.0, 1e4])
    mean, alpha, excess = np.exp([log_mean, log_alpha, log_excess])
    expected = stats.betaprime.logpdf(y, alpha, excess + 1, scale=mean * excess / alpha)
    assert_allclose(mixreg.GeGaModel(y).loglikeobs([log_mean, log_alpha, log_excess]), expected, rtol=1e-9, atol=1e-9)
