"""Azzalini and Capitanio's skew-t law."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..special import jet
from ..special.incomplete import log_skew_t_tail
from ..special.student import log_t_cdf, log_t_peak
from ..special.types import Array, RandomSource, Value
from .gig_sampling import log_gig_draws
from .law import LatentGIGs, Law
from .scales import gamma_scale
from .supports import Support


@dataclass(frozen=True)
class SkewT(Law):
    """With z = (y - location)/σ, f = (2/σ) t_ν(z) T_(ν+1)(slant·z·√((ν + 1)/(ν + z²)))."""

    location: Value
    log_sigma: Value
    slant: Value
    nu: Value
    #: An infinite slant gives the half-t law, whose derivatives see a log barrier of this weight at its edge.
    barrier: float = 0.0

    @property
    def support(self) -> Support:
        return Support.REAL

    def _parts(self, y: Array) -> tuple[Value, Value, Value]:
        """z, the symmetric law's log-density there, and z·√((ν + 1)/(ν + z²))."""
        z = (y - self.location) * jet.exp(-self.log_sigma)
        if self._is_normal:
            return z, -0.5 * (jet.square(z) + np.log(2 * np.pi)), z
        angle, df = jet.arcsinh(z / jet.sqrt(self.nu)), self.nu + 1
        return z, log_t_peak(self.nu) - df * jet.log_cosh(angle), jet.sqrt(df) * jet.tanh(angle)

    @property
    def _is_normal(self) -> bool:
        return bool(np.all(np.isinf(jet.value_of(self.nu))))

    @property
    def _is_half(self) -> bool:
        return bool(np.all(np.isinf(jet.value_of(self.slant))))

    def logpdf(self, y: Array) -> Value:
        z, density, bounded = self._parts(y)
        if not self._is_half:
            pull = self.slant * bounded
            side = jet.log_ndtr(pull) if self._is_normal else log_t_cdf(pull, self.nu + 1)
        elif isinstance(z, jet.Jet):
            inside = z * np.sign(self.slant)
            side = (jet.log(inside) - jet.log(inside + self.barrier)) * self.barrier
        else:
            side = np.where(z * np.sign(self.slant) > -1e-9, 0.0, -np.inf)  # rounding must not evict a row
        return density + side + (np.log(2) - self.log_sigma)

    def scale_moment(self, y: Array, order: int) -> Value:
        """E[τ^order | y], for τ ~ InvGamma(ν/2, ν/2) and an order of ±1."""
        if self._is_normal:
            return np.ones(y.size)
        z, _, bounded = self._parts(y)
        df = self.nu + 1
        moment = df / (self.nu + z * z) if order < 0 else np.where(df > 2, (self.nu + z * z) / (df - 2), np.inf)
        if self._is_half:
            return moment
        pull, tilted = self.slant * bounded, np.maximum(df - 2 * order, 1e-3)
        return moment * np.exp(log_t_cdf(pull * np.sqrt(tilted / df), tilted) - log_t_cdf(pull, df))

    def latent_scale(self, y: Array) -> Value:
        return self.scale_moment(y, 1)

    def log_tail(self, y: Array, upper: Array) -> Array:
        z, slant, nu = np.broadcast_arrays((y - self.location) * np.exp(-self.log_sigma), self.slant, self.nu)
        return log_skew_t_tail(np.abs(z), np.where(z < 0, -slant, slant), nu, upper == (z < 0))

    def locate(self) -> tuple[Value, Value]:
        sigma = np.exp(self.log_sigma)
        return self.location + 0.7 * sigma * self._loadings()[0], sigma

    def unshifted(self) -> tuple[SkewT, Value]:
        return replace(self, location=0.0), self.location

    def _loadings(self) -> tuple[Value, Value]:
        """The skew-normal is the first of these times |U| plus the second times V, for standard normals."""
        return np.sin(np.arctan(self.slant)), 1 / np.hypot(1, self.slant)

    def draw(self, rng: RandomSource, size: int) -> Array:
        folded, plain = self._loadings()
        z = folded * np.abs(rng.standard_normal(size)) + plain * rng.standard_normal(size)
        log_precision = 0.0 if self._is_normal else log_gig_draws(rng, gamma_scale(self.nu / 2), size)
        return self.location + z * np.exp(self.log_sigma - 0.5 * log_precision)

    def _standard_moment(self, order: int) -> Value:
        folded, plain = self._loadings()

        def absolute(k: int) -> float:
            return 2 ** (k / 2) * special.gamma((k + 1) / 2) / np.sqrt(np.pi)

        skew_normal = sum(
            special.comb(order, k) * plain**k * absolute(k) * folded ** (order - k) * absolute(order - k)
            for k in range(0, order + 1, 2)
        )
        half = self.nu / 2
        widening = np.where(np.isinf(half), 1.0, half ** (order / 2) / special.poch(half - order / 2, order / 2))
        return np.where(self.nu > order, skew_normal * widening, np.nan if order % 2 else np.inf)

    def moment(self, order: int) -> Value:
        return np.exp(order * self.log_sigma) * self._standard_moment(order)

    def latent_gigs(self, y: Array) -> LatentGIGs:
        if not np.all(np.isfinite(self.nu)):
            return super().latent_gigs(y)
        if not np.all((self.slant == 0) | np.isinf(self.slant)):
            raise ValueError(
                "A skew-t's latent scale is GIG only at a slant of 0 or infinity. latent_scale() gives its mean."
            )
        z = (y - self.location) * np.exp(-self.log_sigma)
        return (-self.nu / 2, 0.0, self.nu), (-(self.nu + 1) / 2, 0.0, self.nu + z * z)
