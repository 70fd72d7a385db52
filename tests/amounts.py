"""Tweedie amounts: draws from NumPy, and their density by mpmath."""

import mpmath as mp
import numpy as np
import pandas as pd


def draws(rng, mean, phi, power):
    events = rng.poisson(mean ** (2 - power) / (phi * (2 - power)))
    return rng.gamma(events * (2 - power) / (power - 1), phi * (power - 1) * mean ** (power - 1))


def frame(size=400, seed=0, phi=2.5, power=1.4, lam=None):
    """y has the predictor 0.5 + 0.4 x, and `rate` is the same over some `years`. `lam` is an inverse Gaussian's."""
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"x": rng.normal(size=size), "years": rng.uniform(0.1, 3, size)})
    mean, tau = np.exp(0.5 + 0.4 * rows["x"]), 1.0 if lam is None else rng.wald(1, lam, size)
    return rows.assign(y=tau * draws(rng, mean, phi, power), rate=tau * draws(rng, mean, phi / rows["years"], power))


def _log_z(p, a, b):
    if a == 0 or b == 0:
        return mp.loggamma(abs(p)) + abs(p) * mp.log(2 / (a + b))
    return mp.log(2 * mp.besselk(p, mp.sqrt(a * b), maxprec=20_000)) + p / 2 * mp.log(b / a)


def _log_term(y, mean, phi, power, prior):
    """The log of the series' nth term, for τ ~ GIG(*prior), or τ = 1."""
    y, mean, phi, power = map(mp.mpf, (y, mean, phi, power))
    rate, shape = mean ** (2 - power) / (phi * (2 - power)), (2 - power) / (power - 1)
    q = y / (phi * (power - 1) * mean ** (power - 1))

    def term(n):
        plain = n * mp.log(rate) - rate - mp.loggamma(n + 1) + n * shape * mp.log(q) - mp.loggamma(n * shape)
        if prior is None:
            return plain - q - mp.log(y)
        p, a, b = map(mp.mpf, prior)
        return plain + _log_z(p - n * shape, a, b + 2 * q) - _log_z(p, a, b) - mp.log(y)

    return term, shape


@mp.workdps(30)
def log_density(y, mean, phi, power, prior=None):
    """Summed outwards from the one largest term, at a quarter of the least standard deviation that the terms have."""
    term, shape = _log_term(y, mean, phi, power, prior)
    low, high = 1, 2
    while term(high + 1) > term(high):
        low, high = high, 2 * high
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if term(middle + 1) > term(middle) else (low, middle)
    top, total, stride = term(low), 1, max(1, int(mp.sqrt(low / (1 + shape)) / 4))
    for step in (stride, -stride):
        n = low + step
        while n >= 1 and (fall := term(n) - top) > -45:
            total, n = total + mp.exp(fall), n + step
    return float(top + mp.log(total * stride))


@mp.workdps(30)
def log_density_of_all_terms(y, mean, phi, power, prior, last):
    term = _log_term(y, mean, phi, power, prior)[0]
    return float(mp.log(mp.fsum(mp.exp(term(n)) for n in range(1, last))))
