"""Azzalini and Capitanio's skew-t law."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from ..special import jet
from ..special.gig import GIG
from ..special.incomplete import log_skew_t_tail, log_t_cdf
from ..special.stirling import log_gamma_excess
from ..special.types import Array, Value
from .gig_sampling import log_gig_draws
from .law import Law, Support


@dataclass(frozen=True)
class SkewT(Law):
    """With z = (y - location)/σ, f = (2/σ) t_ν(z) T_(ν+1)(slant·z·√((ν + 1)/(ν + z²)))."""

    location: Value
    log_sigma: Value
    slant: Value
    nu: Value

    @property
    def support(self) -> Support:
        return "real"

    def logpdf(self, y: Array) -> Value:
        z, nu = (y - self.location) * jet.exp(-self.log_sigma), self.nu
        radius = np.hypot(np.sqrt(nu), z)
        log_ratio = np.where(np.abs(z) < 1e100, np.log1p(z * z / nu), 2 * np.log(radius) - np.log(nu))
        # log Γ((ν+1)/2) - log Γ(ν/2) - log √(νπ), without its cancellation
        constant = log_gamma_excess((nu + 1) / 2) - log_gamma_excess(nu / 2) + (nu + 1) / 2 * np.log1p(1 / nu)
        density = constant - 0.5 * np.log(2 * np.pi * np.e) - (nu + 1) / 2 * log_ratio
        return np.log(2) - self.log_sigma + density + log_t_cdf(self.slant * np.sqrt(nu + 1) * (z / radius), nu + 1)

    def log_tail(self, y: Array, upper: Array) -> Array:
        z, slant, nu = np.broadcast_arrays((y - self.location) * np.exp(-self.log_sigma), self.slant, self.nu)
        return log_skew_t_tail(np.abs(z), np.where(z < 0, -slant, slant), nu, upper == (z < 0))

    def locate(self) -> tuple[Value, Value]:
        sigma = np.exp(self.log_sigma)
        return self.location + 0.7 * sigma * np.sin(np.arctan(self.slant)), sigma

    def unshifted(self) -> tuple[SkewT, Value]:
        return replace(self, location=0.0), self.location

    def _loadings(self) -> tuple[Value, Value]:
        """The skew-normal is the first of these times |U| plus the second times V, for standard normals."""
        return np.sin(np.arctan(self.slant)), 1 / np.hypot(1, self.slant)

    def draw(self, rng: Any, size: int) -> Array:
        folded, plain = self._loadings()
        z = folded * np.abs(rng.standard_normal(size)) + plain * rng.standard_normal(size)
        log_precision = 0.0 if np.all(np.isinf(self.nu)) else log_gig_draws(rng, GIG(0.0, self.nu / 2, 0.0), size)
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
