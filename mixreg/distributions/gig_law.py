"""A GIG variable as a response."""

from dataclasses import dataclass

import numpy as np

from ..special.gig import GIG
from ..special.types import Array, Value
from .law import Law


@dataclass(frozen=True)
class ScaledGIG(Law):
    """y = e^log_scale · τ, with τ ~ `tau`."""

    log_scale: Value
    tau: GIG

    def logpdf(self, y: Array) -> Value:
        log_y = np.log(y)
        return self.tau.log_density(log_y - self.log_scale) - log_y

    def mean(self) -> Value:
        return np.exp(self.log_scale) * self.tau.expectations()[1]

    def var(self) -> Value:
        return np.exp(2 * self.log_scale) * self.tau.variance()

    def latent_scale(self, y: Array) -> Value:
        return y * np.exp(-self.log_scale)
