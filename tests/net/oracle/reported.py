"""The oracle's log-likelihood at the estimates that a fit reports."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from . import integrals
from .densities import has_no_mean
from .likelihood import Likelihood

#: Beyond this, in the log of a shape, a row's law is the limiting one to more digits than rounding would leave.
_LARGEST_SHAPE = 18.0


class Estimates(NamedTuple):
    """What a fit reports, as arrays."""

    #: The coefficients of the mean, the shapes and the masses, in that order.
    coefficients: np.ndarray
    #: The design of each predictor that has a smooth, since its coefficients mean nothing without their basis.
    smooth_designs: dict[str, np.ndarray]
    #: For each random term: the covariance of a level's effects, and the most likely ones, as levels × columns.
    covariances: list[np.ndarray]
    modes: list[np.ndarray]


def llf_at(case, estimates, is_exact=False):
    """The log-likelihood, and whether it is on a spike. A random slope takes Laplace's, unless it `is_exact`.

    At a limit with no mean, the coefficients that carry the scale are reported as infinite. Those are fitted here.
    """
    with np.errstate(all="ignore"):
        likelihood = Likelihood(case)
        designs = likelihood.designs | estimates.smooth_designs
        ends = np.cumsum([design.shape[1] for design in designs.values()])
        assert ends[-1] == estimates.coefficients.size, "the fit has other coefficients than its case"
        coefficients = dict(zip(designs, np.split(estimates.coefficients, ends[:-1]), strict=True))
        eta = {name: _predictor(name, designs[name], coefficients[name]) for name in designs}
        if has_no_mean(case.mixing, eta):
            eta = _with_best_scale(likelihood, designs, coefficients, eta, estimates, is_exact)
        at_modes = eta["mean"].copy()
        for (levels, columns), modes in zip(likelihood.effects, estimates.modes, strict=True):
            at_modes += np.sum(columns * modes[levels], axis=1)
        return float(_llf(likelihood, eta, estimates, is_exact)), likelihood.is_spike(eta | {"mean": at_modes})


def _predictor(name, design, coefficients):
    """An infinite intercept puts every row at that limit. A coefficient that plays no part there is NaN."""
    if np.isinf(coefficients[0]):
        return coefficients[:1]
    values = design @ np.nan_to_num(coefficients)
    return np.minimum(values, _LARGEST_SHAPE) if name in ("alpha", "lam") else values


def _llf(likelihood, eta, estimates, is_exact):
    if not any(covariance.any() for covariance in estimates.covariances):
        return likelihood.rows(eta).sum()
    rows = likelihood.shifted_rows(eta)
    if likelihood.has_one_intercept:
        return integrals.by_quadrature(rows, likelihood.effects[0][0], np.sqrt(estimates.covariances[0].item()))
    factors = [_root(covariance) for covariance in estimates.covariances]
    if is_exact:
        ((levels, columns),) = likelihood.effects
        return integrals.in_the_plane(rows, levels, columns @ factors[0])
    loadings = likelihood.loadings(factors)
    # The effects can have several modes, so the search for one starts at the fit's.
    start = [modes @ np.linalg.pinv(factor).T for modes, factor in zip(estimates.modes, factors, strict=True)]
    return integrals.by_laplace(rows, loadings, np.concatenate(start, axis=None), likelihood.step)[0]


def _root(covariance):
    """A factor of a covariance, which may be singular and whose columns may have very different units."""
    sds = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(np.nan_to_num(covariance / sds / sds[:, None]))
    return sds[:, None] * vectors * np.sqrt(np.where(values > 1e-14, values, 0))


def _with_best_scale(likelihood, designs, coefficients, eta, estimates, is_exact):
    """The predictors, with the infinite intercepts of the mean, the drift and σ² at their best finite values."""
    free = [name for name in ("mean", "drift") if name in eta and np.isinf(eta[name]).all()]
    free += ["sigma2"] if np.all(eta.get("sigma2") == np.inf) else []
    slopes = {name: designs[name][:, 1:] @ np.nan_to_num(coefficients[name][1:]) for name in free}

    def predictors(x):
        moved = {}
        for name, value in zip(free, x, strict=True):
            if name == "mean":
                moved[name] = slopes[name] + np.median(likelihood.working - slopes[name][likelihood.inside]) + value
            elif name == "sigma2":
                moved[name] = slopes[name] - slopes[name].mean() + 2 * np.log(likelihood.spread) + value
            else:
                moved[name] = np.sign(eta[name]) * likelihood.spread * np.exp(value - 2)
        return eta | moved

    def cost(x):
        return np.nan_to_num(-_llf(likelihood, predictors(x), estimates, is_exact), nan=np.inf)

    simplex = np.vstack([np.zeros(len(free)), -np.eye(len(free))])
    options = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-5}
    return predictors(optimize.minimize(cost, simplex[0], method="Nelder-Mead", options=options).x)
