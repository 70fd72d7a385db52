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
    if p < 30:
        return mp.log(mp.besselk(p, z))
    # mpmath's series stalls at large orders: integrate exp(p t - z cosh t)/2 about its peak.
    peak, width = mp.asinh(p / z), (p * p + z * z) ** -0.25
    top = p * peak - z * mp.cosh(peak)
    step = width / 3
    total = mp.fsum(mp.exp(p * (t := peak + k * step) - z * mp.cosh(t) - top) for k in range(-80, 50))
    return top + mp.log(step * total / 2)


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
    if kernel == "skewt":
        return skew_t((y - eta[0]) / mp.exp(eta[1]), eta[2], mp.exp(eta[3])) - eta[1]
    shapes = eta[-2:] if mixing == "gig" else eta[-1:]
    prior = mixing_law(mixing, mp.exp(shapes[0]) + (mixing in ("invgamma", "recipinvgauss")), *shapes[1:])
    if kernel == "nef":
        return nef(mp.mpf(y) - eta[0], eta[1], mp.exp(eta[2]), prior)
    if kernel == "poisson":
        return mixed_poisson(float(y), mp.exp(eta[0]), prior)
    return gega(y, mp.exp(eta[0]), mp.exp(eta[1]), prior)


def nef(e, drift, sigma2, prior):
    e, drift, sigma2 = map(mp.mpf, (e, drift, sigma2))
    constant = drift * e / sigma2 - mp.log(2 * mp.pi * sigma2) / 2
    return _mixture(constant, (-HALF, drift**2 / sigma2, e**2 / sigma2), prior)


def mixed_poisson(y, mu, prior):
    y, mu = mp.mpf(y), mp.mpf(mu)
    return _mixture(y * mp.log(mu) - mp.loggamma(y + 1), (y, 2 * mu, 0), prior)


def log_t_cdf(x, nu):
    if nu < 300:
        outer = mp.betainc(nu / 2, HALF, 0, nu / (nu + x * x), regularized=True) / 2
    else:
        top, rate = log_t_pdf(x, nu), 1 + abs(x) * nu / (nu + x * x)
        points = [abs(x) + k / rate for k in (0, 1, 4, 15, 50, 200)]
        outer = mp.exp(top) * mp.quad(lambda t: mp.exp(log_t_pdf(t, nu) - top), points)
    return mp.log(outer if x < 0 else 1 - outer)


def log_t_pdf(x, nu):
    return (
        mp.loggamma((nu + 1) / 2) - mp.loggamma(nu / 2) - mp.log(nu * mp.pi) / 2 - (nu + 1) / 2 * mp.log1p(x * x / nu)
    )


def skew_t(z, slant, nu):
    z, slant, nu = map(mp.mpf, (z, slant, nu))
    return mp.log(2) + log_t_pdf(z, nu) + log_t_cdf(slant * z * mp.sqrt((nu + 1) / (nu + z * z)), nu + 1)


def log_density(name, y, shapes):
    """The log-density of a named distribution."""
    y, shapes = mp.mpf(y), [mp.mpf(shape) for shape in shapes]
    if name == "gig":
        p, a, b = shapes
        return (p - 1) * mp.log(y) - (a * y + b / y) / 2 - log_z(p, a, b)
    if name in ("pig", "skew_t"):
        return {"pig": pig, "skew_t": skew_t}[name](y, *shapes)
    mixing = {"iga_ga": "invgamma", "rigau_ga": "recipinvgauss", "normal_gamma": "gamma"}.get(name, "invgauss")
    prior = mixing_law(mixing, shapes[-1])
    if name.endswith("_ga"):
        return gega(y, shapes[1], shapes[0], prior)
    return (mixed_poisson if name == "poisson_ig" else nef)(y, *shapes[:-1], prior)
