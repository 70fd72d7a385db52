"""A GIG variable as a response."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..special import jet
from ..special.gig import GIG
from ..special.types import Array, RandomSource, Value
from .gig_sampling import log_gig_draws
from .gig_tails import log_gig_tail
from .law import LatentGIGs, Law
from .supports import Support

_FIXED_SCALE = (
    "At this limit the response fixes the latent scale, which so has no density. latent_scale() gives its value."
)


@dataclass(frozen=True)
class ScaledGIG(Law):
    """y = e^log_scale · τ, with τ ~ `tau`."""

    log_scale: Value
    tau: GIG

    @property
    def support(self) -> Support:
        return Support.POSITIVE

    def logpdf(self, y: Array) -> Value:
        log_y = np.log(y)
        return self.tau.log_density(log_y - self.log_scale) - log_y

    def log_tail(self, y: Array, upper: Array) -> Array:
        return log_gig_tail(self.tau, np.log(y) - self.log_scale, upper)

    def locate(self) -> tuple[Value, Value]:
        return np.exp(self.log_scale + self.tau.mode), self.tau.spread()

    def unshifted(self) -> tuple[ScaledGIG, Value]:
        return ScaledGIG(0.0, self.tau), self.log_scale

    def draw(self, rng: RandomSource, size: int) -> Array:
        return np.exp(self.log_scale + log_gig_draws(rng, self.tau, size))

    def moment(self, order: int) -> Value:
        return np.exp(order * self.log_scale) * self.tau.moment(order)

    def var(self) -> Value:
        return np.exp(2 * self.log_scale) * self.tau.variance()

    def latent_scale(self, y: Array) -> Value:
        return y * np.exp(-self.log_scale)

    def latent_gigs(self, y: Array) -> LatentGIGs:
        raise ValueError(_FIXED_SCALE)


@dataclass(frozen=True)
class ShiftedGIG(Law):
    """y = location + factor·τ, with τ ~ `tau` and a factor of either sign."""

    location: Value
    factor: Value
    tau: GIG

    @property
    def support(self) -> Support:
        return Support.REAL

    def logpdf(self, y: Array) -> Value:
        side = np.sign(jet.value_of(self.factor))
        log_gap = jet.log((y - self.location) * side)
        value = self.tau.log_density(log_gap - jet.log(self.factor * side)) - log_gap
        return value if isinstance(value, jet.Jet) else np.where(self.latent_scale(y) > 0, value, -np.inf)

    def log_tail(self, y: Array, upper: Array) -> Array:
        scale, outer = self.latent_scale(y), upper == (self.factor > 0)
        tail = log_gig_tail(self.tau, np.log(np.where(scale > 0, scale, 1.0)), outer)
        return np.where(scale > 0, tail, np.where(outer, 0.0, -np.inf))

    def locate(self) -> tuple[Value, Value]:
        typical = self.factor * np.exp(self.tau.mode)
        return self.location + typical, np.abs(typical) * np.minimum(self.tau.spread(), 1)

    def unshifted(self) -> tuple[ShiftedGIG, Value]:
        return replace(self, location=0.0), self.location

    def draw(self, rng: RandomSource, size: int) -> Array:
        return self.location + self.factor * np.exp(log_gig_draws(rng, self.tau, size))

    def moment(self, order: int) -> Value:
        return self.factor**order * self.tau.moment(order)

    def var(self) -> Value:
        return self.factor**2 * self.tau.variance()

    def latent_scale(self, y: Array) -> Value:
        return (y - self.location) / self.factor

    def latent_gigs(self, y: Array) -> LatentGIGs:
        raise ValueError(_FIXED_SCALE)
