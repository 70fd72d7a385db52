"""The named distributions."""

import numpy as np

from ..special.gig import GIG
from ..special.types import Array, Value
from . import scales
from .faces import Domain
from .gig_law import ScaledGIG
from .kernels import Gamma, Normal, Poisson
from .law import Law
from .maximum import Fittable, FittableAmounts, FittableCounts, Start, spread_of
from .mixture import Mixture
from .pig_law import PIG
from .skew_t_law import SkewT
from .supports import Support
from .tweedie import Tweedie


def _log_summary(y: Array) -> tuple[float, float]:
    """The geometric mean, and roughly the shape of a gamma law whose log is as spread as that of y."""
    return np.exp(np.log(y).mean()), 1 / np.log(y).var() + 0.5


def _edge(y: Array) -> float:
    """A place just outside the shorter tail, where a one-sided law could begin."""
    gap = spread_of(y) / y.size
    return y.min() - gap if y.mean() > np.median(y) else y.max() + gap


class _GammaMixture(Fittable):
    """Gamma(shape α, mean μτ). A subclass gives the law of τ."""

    lives_on = Support.POSITIVE

    def _tau(self, lam: Value) -> GIG:
        raise NotImplementedError

    def _lam_at(self, precision: float) -> float:
        """The λ at which τ has roughly this precision."""
        raise NotImplementedError

    def law(self, *shapes: Value) -> Law:
        alpha, mu, lam = shapes
        return Mixture(Gamma(np.log(mu), alpha), self._tau(lam))

    def starts(self, y: Array) -> list[Start]:
        """Most of the spread given to the kernel, or to the latent scale."""
        typical, precision = _log_summary(y)
        return [Start((precision / share, typical, self._lam_at(precision / (1 - share)))) for share in (0.8, 0.2)]


class _NormalMixture(Fittable):
    """N(drift·τ, sigma2·τ). A subclass gives the law of τ."""

    domains = (Domain("drift", -np.inf, power=1), Domain("sigma2", power=2), Domain("lam"))
    lives_on = Support.REAL

    def _tau(self, lam: Value) -> GIG:
        raise NotImplementedError

    def law(self, *shapes: Value) -> Law:
        drift, sigma2, lam = shapes
        return Mixture(Normal(0.0, drift, np.log(sigma2)), self._tau(lam))

    def starts(self, y: Array) -> list[Start]:
        """A symmetric law, one skewed either way, a nearly one-sided one, and one that drifts from 0 to the data."""
        centre, spread, edge = float(np.median(y)), spread_of(y), _edge(y)
        skewed = [Start((side * spread, spread**2 / 2, 4.0), centre - side * spread) for side in (-1, 1)]
        one_sided = Start((centre - edge, (0.05 * spread) ** 2, 1.5), edge, is_long_shot=True)
        drifting = Start((centre, spread**2, 2 + (centre / spread) ** 2))
        return [Start((0.0, spread**2, 2.0), centre), *skewed, one_sided, drifting]


class _Gig(Fittable):
    """The generalized inverse Gaussian law.

    ``gig(p, a, b)`` has density proportional to x^(p-1) exp(-(a x + b/x)/2) on x > 0, for a, b > 0. Its
    edges are the gamma law (b = 0, p > 0) and the inverse gamma law (a = 0, p < 0).
    """

    domains = (Domain("p", -np.inf), Domain("a", closed=True, power=-1), Domain("b", closed=True, power=1))
    lives_on = Support.POSITIVE

    def _argcheck(self, *shapes: Array) -> Array:
        p, a, b = shapes
        return super()._argcheck(*shapes) & ((a > 0) | (p < 0)) & ((b > 0) | (p > 0))

    def law(self, *shapes: Value) -> Law:
        return ScaledGIG(0.0, GIG.from_natural(*shapes))

    def starts(self, y: Array) -> list[Start]:
        typical, precision = _log_summary(y)
        return [
            Start((p * precision, (1 + p) * precision / typical, (1 - p) * precision * typical)) for p in (-0.7, 0.7)
        ]


class _IGaGa(_GammaMixture):
    """A gamma law whose mean has an inverse gamma factor: the beta prime law, by its mean.

    ``iga_ga(alpha, mu, lam)`` is Gamma(shape α, mean μτ) with τ ~ GIG(-λ, 0, 2(λ-1)), for λ > 1.
    """

    domains = (Domain("alpha"), Domain("mu", power=1), Domain("lam", 1.0))

    def _tau(self, lam: Value) -> GIG:
        return scales.invgamma_scale(lam - 1)

    def _lam_at(self, precision: float) -> float:
        return 1 + precision


class _IGauGa(_GammaMixture):
    """A gamma law whose mean has an inverse Gaussian factor.

    ``igau_ga(alpha, mu, lam)`` is Gamma(shape α, mean μτ) with τ ~ GIG(-1/2, λ, λ).
    """

    domains = (Domain("alpha"), Domain("mu", power=1), Domain("lam"))

    def _tau(self, lam: Value) -> GIG:
        return scales.invgauss_scale(lam)

    def _lam_at(self, precision: float) -> float:
        return precision


class _RIGauGa(_GammaMixture):
    """A gamma law whose mean has a reciprocal inverse Gaussian factor.

    ``rigau_ga(alpha, mu, lam)`` is Gamma(shape α, mean μτ) with τ ~ GIG(1/2, λ/(λ-1), 1/(λ(λ-1))), for λ > 1.
    """

    domains = _IGaGa.domains

    def _tau(self, lam: Value) -> GIG:
        return scales.recipinvgauss_scale(lam - 1)

    def _lam_at(self, precision: float) -> float:
        return 1 + 1 / precision


class _Pig(Fittable):
    """The proportional inverse Gaussian law on (0, 1). It is not the Poisson-inverse Gaussian.

    ``pig(mu, phi)`` has density μ(1-μ) φ e^φ K_1(φr) / (π r (x(1-x))^1.5), with r² = 1 + (x-μ)²/(x(1-x)).
    """

    domains = (Domain("mu", high=1.0), Domain("phi"))
    lives_on = Support.UNIT

    def law(self, *shapes: Value) -> Law:
        mu, phi = shapes
        return PIG(np.log(mu) - np.log1p(-mu), np.log(phi))

    def starts(self, y: Array) -> list[Start]:
        return [Start((y.mean(), y.mean() * (1 - y.mean()) / y.var()))]


class _Nig(_NormalMixture):
    """The normal inverse Gaussian law.

    ``nig(drift, sigma2, lam)`` is N(drift·τ, sigma2·τ) with τ ~ GIG(-1/2, λ, λ).
    """

    def _tau(self, lam: Value) -> GIG:
        return scales.invgauss_scale(lam)


class _NormalGamma(_NormalMixture):
    """The normal-gamma, or variance-gamma, law.

    ``normal_gamma(drift, sigma2, lam)`` is N(drift·τ, sigma2·τ) with τ gamma of shape λ and mean 1. Its
    density is infinite at 0 for λ ≤ 1/2.
    """

    def _tau(self, lam: Value) -> GIG:
        return scales.gamma_scale(lam)


class _PoissonIG(FittableCounts):
    """The Poisson-inverse Gaussian law.

    ``poisson_ig(mu, lam)`` is Poisson(μτ) with τ ~ GIG(-1/2, λ, λ).
    """

    domains = (Domain("mu"), Domain("lam"))
    lives_on = Support.COUNT

    def law(self, *shapes: Value) -> Law:
        mu, lam = shapes
        return Mixture(Poisson(np.log(mu)), scales.invgauss_scale(lam))

    def starts(self, y: Array) -> list[Start]:
        mean = y.mean()
        return [Start((mean, lam)) for lam in (1.0, mean**2 / max(y.var() - mean, 0.1 * mean))]


class _Tweedie(FittableAmounts):
    """Tweedie's compound Poisson-gamma law, which has a mass at 0 and a density above it.

    ``tweedie(mu, phi, power)`` has the mean μ and the variance φμ^power, for a power between 1 and 2. At 0, `pdf`
    gives the probability of 0.
    """

    domains: tuple[Domain, ...] = (Domain("mu"), Domain("phi"), Domain("power", 1.0, high=2.0))
    lives_on = Support.POSITIVE

    def _tau(self, *lam: Value) -> GIG | None:
        return None

    def law(self, *shapes: Value) -> Law:
        mu, phi, power, *lam = shapes
        return Tweedie(np.log(mu), np.log(phi), (2 - power) / (power - 1), self._tau(*lam))

    def starts(self, y: Array) -> list[Start]:
        """At a power of 1.5, with φ from the share of zeros, or else from the variance."""
        mean, zeros = y.mean(), np.mean(y == 0)
        phi = -2 * np.sqrt(mean) / np.log(zeros) if zeros else y.var() / mean**1.5
        return [Start((mean, phi, 1.5, 3.0)[: len(self.domains)])]


class _IGaTweedie(_Tweedie):
    """A Tweedie law times an inverse gamma factor, which gives it a power tail.

    ``iga_tweedie(mu, phi, power, lam)`` is τ times ``tweedie(mu, phi, power)``, with τ ~ GIG(-λ, 0, 2(λ-1)), for λ > 1.
    """

    domains = (*_Tweedie.domains, Domain("lam", 1.0))

    def _tau(self, *lam: Value) -> GIG:
        return scales.invgamma_scale(lam[0] - 1)


class _IGauTweedie(_Tweedie):
    """A Tweedie law times an inverse Gaussian factor.

    ``igau_tweedie(mu, phi, power, lam)`` is τ times ``tweedie(mu, phi, power)``, with τ ~ GIG(-1/2, λ, λ).
    """

    domains = (*_Tweedie.domains, Domain("lam"))

    def _tau(self, *lam: Value) -> GIG:
        return scales.invgauss_scale(lam[0])


class _SkewT(Fittable):
    """Azzalini and Capitanio's skew-t law.

    ``skew_t(slant, nu)`` has density 2 t_ν(x) T_(ν+1)(slant·x·√((ν+1)/(ν+x²))).
    """

    domains = (Domain("slant", -np.inf), Domain("nu"))
    lives_on = Support.REAL

    def law(self, *shapes: Value) -> Law:
        return SkewT(0.0, 0.0, *shapes)

    def starts(self, y: Array) -> list[Start]:
        centre, spread, edge = np.median(y), spread_of(y), _edge(y)
        half = Start((np.sign(centre - edge) * 10 * y.size, 5.0), edge, 1.4 * abs(centre - edge), is_long_shot=True)
        return [*(Start((slant, 5.0), centre - 0.25 * slant * spread, spread) for slant in (-3.0, 0.3, 3.0)), half]


gig = _Gig(name="gig")
iga_ga = _IGaGa(name="iga_ga")
igau_ga = _IGauGa(name="igau_ga")
rigau_ga = _RIGauGa(name="rigau_ga")
pig = _Pig(name="pig")
nig = _Nig(name="nig")
normal_gamma = _NormalGamma(name="normal_gamma")
poisson_ig = _PoissonIG(name="poisson_ig")
skew_t = _SkewT(name="skew_t")
tweedie = _Tweedie(name="tweedie")
iga_tweedie = _IGaTweedie(name="iga_tweedie")
igau_tweedie = _IGauTweedie(name="igau_tweedie")
