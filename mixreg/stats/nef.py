"""Barreto-Souza, Oliveira and Silva's results on NEF laws and mixed Poisson random sums.

Throughout, `mixing` is "invgauss" or "gamma": the latent τ has that law, with mean 1 and variance 1/`lam`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special, stats

from ..distributions import scales
from ..distributions.gig_law import ScaledGIG
from ..distributions.kernels import Poisson
from ..distributions.mixture import Mixture
from ..exceptions import whole_number
from ..inputs.frames.columns import as_vector
from ..special.gig import GIG
from ..special.types import Array, Seed, Value


class _Latent(NamedTuple):
    law: Callable[[Value], GIG]
    #: λ² times the third cumulant, and λ³ times the fourth.
    third: float
    fourth: float
    #: log E[exp(sτ)], for complex s with no positive real part.
    log_mgf: Callable[[Value, Value], Value]


_LATENT = {
    "invgauss": _Latent(scales.invgauss_scale, 3, 15, lambda s, lam: 2 * s / (1 + np.sqrt(1 - 2 * s / lam))),
    "gamma": _Latent(scales.gamma_scale, 2, 6, lambda s, lam: -lam * special.log1p(-s / lam)),
}
#: The index and skew of the stable laws that scipy has under names of their own.
_STABLE = {"cauchy": (1.0, 0.0), "levy": (0.5, 1.0), "levy_l": (0.5, -1.0)}


def _latent(mixing: str, **positive: ArrayLike) -> _Latent:
    if mixing not in _LATENT:
        raise ValueError(f"mixing must be one of {list(_LATENT)}, not {mixing!r}.")
    for name, value in positive.items():
        if not np.all(np.isfinite(value) & np.greater(value, 0)):
            raise ValueError(f"{name} must be positive and finite, not {value!r}.")
    return _LATENT[mixing]


def nef_cumulants(drift: Value, sigma2: Value, lam: Value, mixing: str = "invgauss", loc: Value = 0.0) -> Array:
    """The first four cumulants of loc + drift·τ + √(sigma2·τ)·N(0, 1), along the first axis.

    This is a normal-exponential-family (NEF) law. τ has mean 1 and variance 1/`lam`, and its law is `mixing`:
    "invgauss" or "gamma".
    """
    latent = _latent(mixing, sigma2=sigma2, lam=lam)
    drift, sigma2, lam, loc = np.broadcast_arrays(*(np.asarray(x, dtype=float) for x in (drift, sigma2, lam, loc)))
    second, third, fourth = 1 / lam, latent.third / lam**2, latent.fourth / lam**3
    return np.array(
        [
            loc + drift,
            sigma2 + drift**2 * second,
            drift**3 * third + 3 * drift * sigma2 * second,
            drift**4 * fourth + 6 * drift**2 * sigma2 * third + 3 * sigma2**2 * second,
        ]
    )


def nef_cf(t: ArrayLike, drift: Value, sigma2: Value, lam: Value, mixing: str = "invgauss", loc: Value = 0.0) -> Value:
    """The characteristic function at `t` of loc + drift·τ + √(sigma2·τ)·N(0, 1), with τ as in `nef_cumulants`."""
    t = np.asarray(t, dtype=float)
    latent = _latent(mixing, sigma2=sigma2, lam=lam)
    return np.exp(1j * t * loc + latent.log_mgf(1j * t * drift - t * t * sigma2 / 2, lam))


def nef_method_of_moments(x: ArrayLike, mixing: str = "invgauss") -> pd.Series:
    """The `drift`, `sigma2` and `lam` whose NEF law, with no location, has the sample's first three moments.

    `nef_cumulants` defines the law. ``NEFModel.from_formula("y ~ 0", data)`` is more precise.

    Raises
    ------
    ValueError
        If no such law exists.
    """
    third, values = _latent(mixing).third, as_vector(x, "x")
    if values.size < 3 or not np.isfinite(values).all() or np.ptp(values) == 0:
        raise ValueError("x needs at least three values, all finite and not all equal.")
    mean, sd = values.mean(), values.std()
    drift, skew = mean / sd, np.mean(((values - mean) / sd) ** 3)
    with np.errstate(all="ignore"):
        # In v = 1/λ: (third - 3) γ³ v² + 3γ v = skew. The other root has σ² < 0.
        variance = 2 * skew / (3 * drift * (1 + np.sqrt(1 + 4 * (third - 3) * drift * skew / 9)))
    if not (variance > 0 and drift**2 * variance < 1):
        raise ValueError(
            f"The moment equations have no admissible root: with mean/sd = {drift:.3g}, the skewness {skew:.3g} would "
            f"have to lie between 0 and {third / drift if drift else 0:.3g}. Fit NEFModel instead."
        )
    return pd.Series({"drift": mean, "sigma2": sd**2 * (1 - drift**2 * variance), "lam": 1 / variance})


def _normalisation(summand: stats.distributions.rv_frozen, rate: float) -> tuple[float, float, float]:
    """The α, δ and d with which m^(-1/α) Σ (X_i - δ) + dN/m has a limit."""
    if np.isfinite(summand.var()):
        return 2.0, summand.mean(), summand.mean()
    family = getattr(summand, "dist", None)
    if family is None or not (isinstance(family, type(stats.levy_stable)) or family.name in _STABLE):
        raise ValueError(
            "summand must have a finite variance, or be stable: a frozen levy_stable, cauchy, levy or levy_l of "
            "scipy.stats."
        )
    given = dict(zip([*(["alpha", "beta"] if family.shapes else []), "loc", "scale"], summand.args, strict=False))
    given = {"loc": 0.0, "scale": 1.0} | given | summand.kwds
    index, skew = _STABLE.get(family.name) or (given["alpha"], given["beta"])
    loc, scale = given["loc"], given["scale"]
    _check_stable(index, skew)
    if getattr(family, "parameterization", "S1") == "S0":
        loc = loc - skew * scale * (2 / np.pi * np.log(scale) if index == 1 else np.tan(np.pi * index / 2))
    drift = loc - 2 / np.pi * skew * scale * np.log(rate) if index == 1 else loc
    return index, loc, drift


def random_sums(
    summand: stats.distributions.rv_frozen,
    rate: float,
    lam: float,
    size: int,
    mixing: str = "invgauss",
    rng: Seed = None,
) -> Array:
    """Draws of a normalised sum of N ~ Poisson(rate·τ) independent summands.

    `summand` is a frozen scipy.stats distribution. With m = `rate`, the sum is m^(-1/α) Σ (X_i - δ) + δN/m.

    If `summand` has a finite variance σ², then α is 2 and δ is its mean. As m grows the sum tends to the NEF law with
    drift δ, sigma2 σ² and `lam`.

    If it is stable (`levy_stable`, `cauchy`, `levy` or `levy_l`), then α is its index and δ its location in Nolan's S1
    parameters. At α = 1, (2/π)·skew·scale·log(m)·N/m is taken off too. The sum tends to the law of
    `mixed_poisson_stable_cf`, with the summand's index, skew, location and scale.
    """
    tau = _latent(mixing, rate=rate, lam=lam).law(np.float64(lam))
    rng = np.random.default_rng(rng)
    index, centre, drift = _normalisation(summand, rate)
    with np.errstate(all="ignore"):
        counts = Mixture(Poisson(np.log(rate)), tau).draw(rng, whole_number(size, "size"))
    ends, sums = np.cumsum(counts), np.zeros(counts.size)
    for start in range(0, int(ends[-1]), 2**20):  # a million summands at a time
        owners = np.searchsorted(ends, np.arange(start, min(start + 2**20, ends[-1])), side="right")
        sums += np.bincount(owners, summand.rvs(size=owners.size, random_state=rng), counts.size)
    return (sums - counts * centre) * rate ** (-1 / index) + drift * counts / rate


def _check_stable(index: float, skew: float) -> None:
    if not (0 < index <= 2 and -1 <= skew <= 1):
        raise ValueError(f"index must lie in (0, 2] and skew in [-1, 1], but they are {index} and {skew}.")


def mixed_poisson_stable_cf(
    t: ArrayLike, index: float, skew: float, lam: float, mixing: str = "invgauss", loc: float = 0.0, scale: float = 1.0
) -> Value:
    """E[Ψ(t)^τ], where Ψ is the characteristic function of a stable law in Nolan's S1 parameters.

    It is that of the limit of `random_sums` with stable summands. τ is as in `nef_cumulants`.
    """
    latent, t = _latent(mixing, lam=lam, scale=scale), np.asarray(t, dtype=float)
    _check_stable(index, skew)
    size = np.abs(t)
    twist = -2 / np.pi * np.log(np.where(size > 0, size, 1)) if index == 1 else np.tan(np.pi * index / 2)
    return np.exp(latent.log_mgf(1j * t * loc - (scale * size) ** index * (1 - 1j * skew * np.sign(t) * twist), lam))


def mixed_poisson_stable_rvs(
    index: float,
    skew: float,
    lam: float,
    size: int,
    mixing: str = "invgauss",
    loc: float = 0.0,
    scale: float = 1.0,
    rng: Seed = None,
) -> Array:
    """Draws from the law of `mixed_poisson_stable_cf`: stable, with scale·τ^(1/index) and loc·τ."""
    latent, rng = _latent(mixing, lam=lam, scale=scale), np.random.default_rng(rng)
    _check_stable(index, skew)
    with np.errstate(all="ignore"):
        tau = ScaledGIG(0.0, latent.law(np.float64(lam))).draw(rng, whole_number(size, "size"))
    stable = type(stats.levy_stable)(name="stable")  # our own, since users can switch scipy's away from S1
    width = scale * tau ** (1 / index)
    shift = 2 / np.pi * skew * special.xlogy(width, width) if index == 1 else 0.0
    return loc * tau + width * stable.rvs(index, skew, size=tau.size, random_state=rng) + shift
