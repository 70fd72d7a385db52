"""The Poisson kernel: mixed Poisson families for counts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..distributions.kernels import Poisson
from ..special.gig import GIG
from ..special.types import Array, Value
from .base import EMTerms, Family, Parameter
from .mixture import ConjugateMixture
from .responses import COUNT, Response
from .traits import Rescaling, Traits


@dataclass(frozen=True)
class MixedPoisson(ConjugateMixture):
    """y | τ ~ Poisson(μτ)."""

    kernel_name = "Poisson"
    kernel_parameters = (Parameter("mean"),)

    @property
    def title(self) -> str:
        return "Poisson" if self.unmixed else "mixed Poisson"

    @property
    def response(self) -> Response:
        return COUNT

    def kernel(self, predictors: Sequence[Value], tau: GIG | None) -> Poisson:
        return Poisson(predictors[0])

    @cached_property
    def traits(self) -> Traits[Family]:
        is_tilted = self.unmixed or (self.mixing.name == "gamma" and not self.reached)
        rescaling = Rescaling(shifted=(0,), log_scale=self.log_scale)
        return Traits(rescaling=rescaling, has_count_table=True, is_tilted=is_tilted)

    def starts(self, y: Array, eta: Array, weights: Array, *known: Value) -> list[list[float]]:
        ratio = max(weights @ y, 0.5) / (weights @ np.exp(eta))
        mean = ratio * np.exp(eta)
        excess = weights @ ((y - mean) ** 2 - y) / (weights @ mean**2)
        variance = max(excess, 0.1 / (1 + np.average(mean, weights=weights)))
        return [[np.log(ratio), *self.mixing.start(1 / np.log1p(variance))]]

    def kernel_em_terms(self, y: Array, predictors: Sequence[Value], moments: dict[str, Value]) -> EMTerms:
        return EMTerms({(0, 0): moments["tau"] * np.exp(predictors[0])}, {})
