"""The named distributions. Their `fit` is scipy's generic one; the model classes do that job better."""

import numpy as np

from ..special.gig import GIG
from ..special.types import Array, Value
from . import scales
from .faces import Continuous, Discrete, Domain
from .gig_law import ScaledGIG
from .kernels import Gamma, Normal, Poisson
from .law import Law
from .mixture import Mixture
from .pig_law import PIG
from .skew_t_law import SkewT


class _Gig(Continuous):
    """The generalized inverse Gaussian law.

    ``gig(p, a, b)`` has density proportional to x^(p-1) exp(-(a x + b/x)/2) on x > 0, for a, b > 0. Its
    edges are the gamma law (b = 0, p > 0) and the inverse gamma law (a = 0, p < 0).
    """

    domains = (Domain("p", -np.inf), Domain("a", closed=True), Domain("b", closed=True))
    lives_on = "positive"

    def _argcheck(self, *shapes: Array) -> Array:
        p, a, b = shapes
        return super()._argcheck(*shapes) & ((a > 0) | (p < 0)) & ((b > 0) | (p > 0))

    def law(self, *shapes: Value) -> Law:
        return ScaledGIG(0.0, GIG.from_natural(*shapes))


class _IGaGa(Continuous):
    """A gamma law whose mean has an inverse gamma factor: the beta prime law, by its mean.

    ``iga_ga(alpha, mu, lam)`` is Gamma(shape α, mean μτ) with τ ~ GIG(-λ, 0, 2(λ-1)), for λ > 1.
    """

    domains = (Domain("alpha"), Domain("mu"), Domain("lam", 1.0))
    lives_on = "positive"

    def law(self, *shapes: Value) -> Law:
        alpha, mu, lam = shapes
        return Mixture(Gamma(np.log(mu), alpha), scales.invgamma_scale(lam - 1))


class _IGauGa(Continuous):
    """A gamma law whose mean has an inverse Gaussian factor.

    ``igau_ga(alpha, mu, lam)`` is Gamma(shape α, mean μτ) with τ ~ GIG(-1/2, λ, λ).
    """

    domains = (Domain("alpha"), Domain("mu"), Domain("lam"))
    lives_on = "positive"

    def law(self, *shapes: Value) -> Law:
        alpha, mu, lam = shapes
        return Mixture(Gamma(np.log(mu), alpha), scales.invgauss_scale(lam))


class _RIGauGa(Continuous):
    """A gamma law whose mean has a reciprocal inverse Gaussian factor.

    ``rigau_ga(alpha, mu, lam)`` is Gamma(shape α, mean μτ) with τ ~ GIG(1/2, λ/(λ-1), 1/(λ(λ-1))), for λ > 1.
    """

    domains = _IGaGa.domains
    lives_on = "positive"

    def law(self, *shapes: Value) -> Law:
        alpha, mu, lam = shapes
        return Mixture(Gamma(np.log(mu), alpha), scales.recipinvgauss_scale(lam - 1))


class _Pig(Continuous):
    """The proportional inverse Gaussian law on (0, 1). It is not the Poisson-inverse Gaussian.

    ``pig(mu, phi)`` has density μ(1-μ) φ e^φ K_1(φr) / (π r (x(1-x))^1.5), with r² = 1 + (x-μ)²/(x(1-x)).
    """

    domains = (Domain("mu"), Domain("phi"))
    lives_on = "unit"

    def _argcheck(self, *shapes: Array) -> Array:
        return super()._argcheck(*shapes) & (shapes[0] < 1)

    def law(self, *shapes: Value) -> Law:
        mu, phi = shapes
        return PIG(np.log(mu) - np.log1p(-mu), np.log(phi))


class _Nig(Continuous):
    """The normal inverse Gaussian law.

    ``nig(drift, sigma2, lam)`` is N(drift·τ, sigma2·τ) with τ ~ GIG(-1/2, λ, λ).
    """

    domains = (Domain("drift", -np.inf), Domain("sigma2"), Domain("lam"))
    lives_on = "real"

    def law(self, *shapes: Value) -> Law:
        drift, sigma2, lam = shapes
        return Mixture(Normal(0.0, drift, np.log(sigma2)), scales.invgauss_scale(lam))


class _NormalGamma(Continuous):
    """The normal-gamma, or variance-gamma, law.

    ``normal_gamma(drift, sigma2, lam)`` is N(drift·τ, sigma2·τ) with τ gamma of shape λ and mean 1. Its
    density is infinite at 0 for λ ≤ 1/2.
    """

    domains = _Nig.domains
    lives_on = "real"

    def law(self, *shapes: Value) -> Law:
        drift, sigma2, lam = shapes
        return Mixture(Normal(0.0, drift, np.log(sigma2)), scales.gamma_scale(lam))


class _PoissonIG(Discrete):
    """The Poisson-inverse Gaussian law.

    ``poisson_ig(mu, lam)`` is Poisson(μτ) with τ ~ GIG(-1/2, λ, λ).
    """

    domains = (Domain("mu"), Domain("lam"))
    lives_on = "count"

    def law(self, *shapes: Value) -> Law:
        mu, lam = shapes
        return Mixture(Poisson(np.log(mu)), scales.invgauss_scale(lam))


class _SkewT(Continuous):
    """Azzalini and Capitanio's skew-t law.

    ``skew_t(slant, nu)`` has density 2 t_ν(x) T_(ν+1)(slant·x·√((ν+1)/(ν+x²))).
    """

    domains = (Domain("slant", -np.inf), Domain("nu"))
    lives_on = "real"

    def law(self, *shapes: Value) -> Law:
        return SkewT(0.0, 0.0, *shapes)


gig = _Gig(name="gig")
iga_ga = _IGaGa(name="iga_ga")
igau_ga = _IGauGa(name="igau_ga")
rigau_ga = _RIGauGa(name="rigau_ga")
pig = _Pig(name="pig")
nig = _Nig(name="nig")
normal_gamma = _NormalGamma(name="normal_gamma")
poisson_ig = _PoissonIG(name="poisson_ig")
skew_t = _SkewT(name="skew_t")
