"""Sandwich covariances from stacked estimating equations, by scipy's densities and finite differences alone."""

import numpy as np
import pandas as pd
from scipy import special, stats


def beta_prime(y, eta, log_alpha, log_excess):
    alpha, lam = np.exp(log_alpha), 1 + np.exp(log_excess)
    return stats.betaprime.logpdf(y, alpha, lam, scale=np.exp(eta) * (lam - 1) / alpha)


def negative_binomial(y, eta, log_lam):
    return stats.nbinom.logpmf(y, np.exp(log_lam), special.expit(log_lam - eta))


def bessel(y, eta, log_phi):
    mu, phi = special.expit(eta), np.exp(log_phi)
    r = np.sqrt(1 + (y - mu) ** 2 / (y * (1 - y)))
    return np.log(mu * (1 - mu) * phi * special.k1e(phi * r) / (np.pi * r * (y * (1 - y)) ** 1.5)) + phi * (1 - r)


def derivatives(function, point, step=2e-3):
    """A five-point derivative in each coordinate, along a new last axis."""
    moves = step * np.eye(len(point))
    return np.stack(
        [
            (8 * (function(point + h) - function(point - h)) - function(point + 2 * h) + function(point - 2 * h))
            / (12 * step)
            for h in moves
        ],
        axis=-1,
    )


def sandwich(equations, point, weights=1.0, groups=None):
    """The covariance of the root of Σ w·equations, which has a row for each observation."""
    weights = np.reshape(weights, (-1, 1))
    terms = weights * equations(point)
    np.testing.assert_array_less(np.abs(terms.sum(axis=0)), 1e-4 * np.linalg.norm(terms, axis=0))
    if groups is not None:
        terms = pd.DataFrame(terms).groupby(np.asarray(groups)).sum().to_numpy()
    bread = np.linalg.inv(derivatives(lambda x: (weights * equations(x)).sum(axis=0), point))
    return bread @ terms.T @ terms @ bread.T
