"""Log-densities, as functions of the linear predictors on their default links.

A mixture's density is c·Z(posterior)/Z(prior), where Z(p, a, b) = ∫ t^(p-1) exp(-(at + b/t)/2) dt and both laws are
GIG. `eta` maps "mean" and the name of each shape and mass to its predictor. An infinite predictor gives the law at
that limit.
"""

import numpy as np
from scipy import special, stats

#: Debye's polynomials u_k(t)/t^k, in t² from the highest power down (DLMF 10.41.10).
_DEBYE = [
    np.array([-5, 3]) / 24,
    np.array([385, -462, 81]) / 1152,
    np.array([-425425, 765765, -369603, 30375]) / 414720,
    np.array([185910725, -446185740, 349922430, -94121676, 4465125]) / 39813120,
]
_TINY = 1e-300


def log_kve(order, z):
    """log(K(z)·exp(z)). scipy's overflows at a large order and fails at a large z, so those take Debye's expansion."""
    order, z = np.broadcast_arrays(np.abs(order), np.atleast_1d(z))
    radius = np.hypot(order, z)
    result = np.empty(z.shape)
    far = radius > 50
    if far.any():
        p, x, r = order[far], z[far], radius[far]
        series = 0.0
        for polynomial in reversed(_DEBYE):
            series = -(series + np.polyval(polynomial, (p / r) ** 2)) / r
        result[far] = 0.5 * np.log(np.pi / (2 * r)) - p * p / (r + x) + p * np.arcsinh(p / x) + np.log1p(series)
    p, x = order[~far], z[~far]
    near = np.log(special.kve(p, x))
    if (overflows := near == np.inf).any():
        p, x = p[overflows], x[overflows]
        near[overflows] = special.gammaln(p) + p * np.log(2 / x) - np.log(2)
    result[~far] = near
    return result


def _log_z_scaled(p, a, b):
    """log Z + √(ab)."""
    if not np.any(b):
        return np.where(p > 0, special.gammaln(p) + p * np.log(2 / a), np.inf)
    if not np.any(a):
        return np.where(p < 0, special.gammaln(-p) + p * np.log(b / 2), np.inf)
    a, b = np.maximum(a, _TINY), np.maximum(b, _TINY)
    return np.log(2) + p / 2 * (np.log(b) - np.log(a)) + log_kve(p, np.sqrt(a) * np.sqrt(b))


def _log_z(p, a, b):
    return _log_z_scaled(p, a, b) - np.sqrt(a * b)


def has_no_mean(mixing, eta):
    """Whether the mixing law is at a limit where τ has no mean, and so no scale of its own."""
    if mixing is None or not np.all(eta["lam"] == -np.inf):
        return False
    return mixing in ("invgamma", "invgauss") or (mixing == "gig" and bool(np.all((eta["p"] >= -1) & (eta["p"] < 0))))


def mixing_law(mixing, eta):
    """The (p, a, b) of τ, or None for τ = 1."""
    lam = np.exp(eta["lam"])  # for two of the laws, this is λ - 1
    if np.all(lam == (0 if mixing == "recipinvgauss" else np.inf)):
        return None
    if has_no_mean(mixing, eta):
        return {"invgamma": -1.0, "invgauss": -0.5}.get(mixing, eta.get("p")), 0.0, 2.0
    if mixing == "invgamma":
        return -1 - lam, 0.0, 2 * lam
    if mixing == "invgauss":
        return -0.5, lam, lam
    if mixing == "gamma":
        return lam, 2 * lam, 0.0
    if mixing == "recipinvgauss":
        return 0.5, 1 + 1 / lam, 1 / (lam * (1 + lam))
    p = eta["p"]
    if not np.any(lam):
        return p, np.maximum(2 * p, 0), np.maximum(-2 * (p + 1), 0)
    ratio = np.exp(log_kve(p + 1, lam) - log_kve(p, lam))
    return p, lam * ratio, lam / ratio


def _log_gig(t, p, a, b):
    inside = np.where(t > 0, t, 1.0)
    exponent = -((np.sqrt(a * inside) - np.sqrt(b / inside)) ** 2) / 2
    return np.where(t > 0, (p - 1) * np.log(inside) + exponent - _log_z_scaled(p, a, b), -np.inf)


def _gega(y, eta, mixing):
    prior = mixing_law(mixing, eta)
    alpha = np.exp(eta["alpha"])
    ratio = y * np.exp(-eta["mean"])
    if np.all(alpha == np.inf):
        return _log_gig(ratio, *prior) - eta["mean"]
    constant = alpha * np.log(alpha * ratio) - np.log(y) - special.gammaln(alpha)
    if prior is None:
        return constant - alpha * ratio
    p, a, b = prior
    return constant + _log_z(p - alpha, a, b + 2 * alpha * ratio) - _log_z(p, a, b)


def _poisson(y, eta, mixing):
    prior = mixing_law(mixing, eta)
    constant = y * eta["mean"] - special.gammaln(y + 1)
    if prior is None:
        return constant - np.exp(eta["mean"])
    p, a, b = prior
    return constant + _log_z(p + y, a + 2 * np.exp(eta["mean"]), b) - _log_z(p, a, b)


def _nef(y, eta, mixing):
    prior = mixing_law(mixing, eta)
    error = y - eta["mean"]
    sigma = np.exp(eta["sigma2"] / 2)
    if prior is None:
        return stats.norm.logpdf(error, eta["drift"], sigma)
    if not np.any(sigma):
        return _log_gig(error / eta["drift"], *prior) - np.log(np.abs(eta["drift"]))
    p, a, b = prior
    e, d = error / sigma, eta["drift"] / sigma
    # The exponent de - √((a + d²)(b + e²)) cancels as σ falls to 0, so for de > 0 it is written as a quotient.
    root = np.sqrt((a + d * d) * (b + e * e))
    exponent = np.where(d * e > 0, -(a * b + a * e * e + b * d * d) / (root + d * e), d * e - root)
    posterior = _log_z_scaled(p - 0.5, a + d * d, b + e * e)
    return exponent + posterior - _log_z(p, a, b) - np.log(sigma) - np.log(2 * np.pi) / 2


def _pig(y, eta, _):
    phi = np.maximum(np.exp(eta["phi"]), 1e-100)
    square = (y - special.expit(eta["mean"])) ** 2 / (y * (1 - y))
    r = np.sqrt(1 + square)
    constant = special.log_expit(eta["mean"]) + special.log_expit(-eta["mean"]) - 1.5 * np.log(y * (1 - y))
    return constant + np.log(phi * special.k1e(phi * r) / (np.pi * r)) - phi * square / (r + 1)


def _skew_t(y, eta, _):
    z = (y - eta["mean"]) * np.exp(-eta["sigma"])
    nu = np.exp(eta["nu"])
    if np.all(nu == np.inf):
        symmetric = -(z * z + np.log(2 * np.pi)) / 2
        skewing = special.log_ndtr(eta["slant"] * z)
    else:
        symmetric = -special.betaln(nu / 2, 0.5) - np.log(nu) / 2 - (nu + 1) / 2 * np.log1p(z * z / nu)
        skewing = np.log(special.stdtr(nu + 1, eta["slant"] * z * np.sqrt((nu + 1) / (nu + z * z))))
    return np.log(2) + symmetric + skewing - eta["sigma"]


KERNELS = {"gega": _gega, "poisson": _poisson, "nef": _nef, "pig": _pig, "skewt": _skew_t}


def log_density(kernel, mixing, y, eta):
    """With any point masses, whose predictors are their log-odds against a draw from the kernel's mixture."""
    law = KERNELS[kernel]
    masses = [name for name in ("zero", "one", "hurdle") if name in eta]
    if not masses:
        return law(y, eta, mixing)
    if kernel == "poisson" and "zero" in eta:
        counted = law(y, eta, mixing)
        return np.where(y == 0, np.logaddexp(eta["zero"], counted), counted) - np.logaddexp(0, eta["zero"])
    if "hurdle" in eta:
        result = law(y, eta, mixing) - _log_chance_positive(eta, mixing)
    else:
        result = law(np.where((y == 0) | ((y == 1) & ("one" in eta)), 0.5, y), eta, mixing)
    total = 0.0
    for name in masses:
        result = np.where(y == (name == "one"), eta[name], result)
        total = np.logaddexp(total, eta[name])
    return result - total


def _log_chance_positive(eta, mixing):
    """log(1 - P(0)) of a count; NaN where rounding in P(0) would spoil it."""
    chance = -np.expm1(_poisson(0.0, eta, mixing))
    prior = mixing_law(mixing, eta)
    rounding = 0.0 if prior is None else 1e-15 * (1 + np.abs(prior[0]) + np.abs(_log_z(*prior)))
    return np.log(np.where(chance > 1e6 * rounding, chance, np.nan))
