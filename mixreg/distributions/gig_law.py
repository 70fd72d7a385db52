"""A GIG variable as a response."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..special.gig import GIG
from ..special.types import Array, Value
from .gig_sampling import log_gig_draws
from .gig_tails import log_gig_tail
from .law import Law, Support


@dataclass(frozen=True)
class ScaledGIG(Law):
    """y = e^log_scale · τ, with τ ~ `tau`."""

    log_scale: Value
    tau: GIG

    @property
    def support(self) -> Support:
        return "positive"

    def logpdf(self, y: Array) -> Value:
        log_y = np.log(y)
        return self.tau.log_density(log_y - self.log_scale) - log_y

    def log_tail(self, y: Array, upper: Array) -> Array:
        return log_gig_tail(self.tau, np.log(y) - self.log_scale, upper)

    def locate(self) -> tuple[Value, Value]:
        return np.exp(self.log_scale + self.tau.mode), self.tau.spread()

    def unshifted(self) -> tuple[ScaledGIG, Value]:
        return ScaledGIG(0.0, self.tau), self.log_scale

    def draw(self, rng: Any, size: int) -> Array:
        return np.exp(self.log_scale + log_gig_draws(rng, self.tau, size))

    def moment(self, order: int) -> Value:
        return np.exp(order * self.log_scale) * self.tau.moment(order)

    def var(self) -> Value:
        return np.exp(2 * self.log_scale) * self.tau.variance()

    def latent_scale(self, y: Array) -> Value:
        return y * np.exp(-self.log_scale)
