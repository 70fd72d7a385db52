"""The textbook formulas in mpmath, written without any of the package's code."""

import mpmath as mp

mp.mp.dps = 40
HALF = mp.mpf(1) / 2


def log_z(p, a, b):
    p, a, b = mp.mpf(p), mp.mpf(a), mp.mpf(b)
    if b == 0:
        return mp.loggamma(p) + p * mp.log(2 / a)
    if a == 0:
        return mp.loggamma(-p) + p * mp.log(b / 2)
    return mp.log(2) + p / 2 * mp.log(b / a) + log_bessel_k(p, mp.sqrt(a * b))


def log_bessel_k(p, z):
    p, z = abs(mp.mpf(p)), mp.mpf(z)
    if p < 300:
        return mp.log(mp.besselk(p, z))
    # mpmath's series stalls at large orders: integrate exp(p t - z cosh t)/2 about its peak.
    peak, width = mp.asinh(p / z), (p * p + z * z) ** -0.25
    top = p * peak - z * mp.cosh(peak)
    points = [peak + k * width for k in (-30, -10, -3, 0, 3, 10, 30)]
    return top + mp.log(mp.quad(lambda t: mp.exp(p * t - z * mp.cosh(t) - top), points) / 2)


def mixing_law(name, lam, p=None):
    lam = mp.mpf(lam)
    if name == "gig":
        ratio = mp.besselk(p + 1, lam) / mp.besselk(p, lam)
        return p, lam * ratio, lam / ratio
    if name == "recipinvgauss":
        return HALF, lam / (lam - 1), 1 / (lam * (lam - 1))
    return {"invgamma": (-lam, 0, 2 * (lam - 1)), "invgauss": (-HALF, lam, lam), "gamma": (lam, 2 * lam, 0)}[name]


def _mixture(constant, increment, prior):
    return constant + log_z(*(x + dx for x, dx in zip(prior, increment, strict=True))) - log_z(*prior)


def gega(y, mu, alpha, prior):
    y, mu, alpha = map(mp.mpf, (y, mu, alpha))
    constant = alpha * mp.log(alpha * y / mu) - mp.log(y) - mp.loggamma(alpha)
    return _mixture(constant, (-alpha, 0, 2 * alpha * y / mu), prior)


def pig(y, mu, phi):
    y, mu, phi = map(mp.mpf, (y, mu, phi))
    r2 = 1 + (y - mu) ** 2 / (y * (1 - y))
    return mp.log(mu * (1 - mu) * phi**2 / (2 * mp.pi)) + phi - 1.5 * mp.log(y * (1 - y)) + log_z(-1, 1, phi**2 * r2)


def row_loglike(kernel, mixing, y, eta):
    """One row's log-likelihood, from its linear predictors on the default links."""
    if kernel == "pig":
        return pig(y, 1 / (1 + mp.exp(-eta[0])), mp.exp(eta[1]))
    shapes = eta[-2:] if mixing == "gig" else eta[-1:]
    prior = mixing_law(mixing, mp.exp(shapes[0]) + (mixing in ("invgamma", "recipinvgauss")), *shapes[1:])
    return gega(y, mp.exp(eta[0]), mp.exp(eta[1]), prior)
