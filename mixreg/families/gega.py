"""The gamma kernel: Ge-Ga families for positive responses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..distributions.gig_law import ScaledGIG
from ..distributions.kernels import Gamma
from ..special import jet
from ..special.gig import GIG
from ..special.roots import gamma_shape
from ..special.stirling import digamma_deficit
from ..special.types import Array, Value
from .base import EMTerms, Family, Limit, Parameter
from .mixture import ConjugateMixture
from .responses import POSITIVE, Response
from .traits import LogResidual, Rescaling, Traits


def log_precision(log_variance: float) -> float:
    """About the gamma shape whose log has this variance: ψ'(α) ≈ 1/α + 1/(2α²)."""
    return (1 + np.sqrt(1 + 2 * log_variance)) / (2 * log_variance)


def gamma_kernel(log_mean: Value, log_alpha: Value, tau: GIG | None) -> Gamma:
    """One 1e9 times as precise as τ is a point to nine digits, and past that rounding would swamp the information."""
    if tau is not None:
        log_alpha = jet.at_most(log_alpha, np.log(1e9 * (1 + jet.value_of(tau.up) + jet.value_of(tau.down))))
    return Gamma(log_mean, jet.exp(log_alpha))


@dataclass(frozen=True)
class GeGa(ConjugateMixture):
    """y | τ ~ Gamma(shape α, mean μτ)."""

    kernel_name = "gamma"
    kernel_parameters = (Parameter("mean"), Parameter("alpha"))
    noiseless = Limit("no noise", "alpha", +1, "the latent scale explains all the spread", always=True)

    @property
    def title(self) -> str:
        if self.unmixed:
            return "gamma"
        if self.edge is None and self.noiseless in self.reached:
            return self.mixing.noun
        return "Ge-Ga"

    @property
    def response(self) -> Response:
        return POSITIVE

    def kernel(self, predictors: Sequence[Value], tau: GIG | None) -> Gamma:
        return gamma_kernel(predictors[0], predictors[1], tau)

    def noiseless_law(self, predictors: Sequence[Value], tau: GIG) -> ScaledGIG:
        return ScaledGIG(predictors[0], tau)

    @cached_property
    def traits(self) -> Traits[Family]:
        return Traits(
            residual=LogResidual(),
            rescaling=Rescaling(shifted=(0,), log_scale=self.log_scale),
            exchangeable=(1, 2) if self.mixing.name == "gamma" else None,  # a product of two gamma variables
        )

    def starts(self, y: Array, eta: Array, weights: Array, *known: Value) -> list[list[float]]:
        residual = np.log(y) - eta
        total = weights.sum()
        centre = weights @ residual / total
        variance = max(weights @ (residual - centre) ** 2 / total, 1e-28)
        if self.unmixed or self.noiseless in self.reached:
            shares = [(1.0, 1.0)]
        elif self.reached:
            shares = [(0.5, 0.5)]
        else:  # the likelihood can have two modes, with the spread in α or in λ: start on both sides
            shares = [(0.8, 0.2), (0.2, 0.8)]
        points = []
        for kernel_share, mixing_share in shares:
            alpha = log_precision(kernel_share * variance)
            point = [centre, np.log(alpha), *self.mixing.start(log_precision(mixing_share * variance))]
            if self.noiseless not in self.reached:
                point[0] += digamma_deficit(alpha)
            if (tau := self.tau(point)) is not None:
                point[0] -= tau.mean_log()
            points.append(point)
        return points

    def kernel_em_terms(self, y: Array, predictors: Sequence[Value], moments: dict[str, Value]) -> EMTerms:
        residual = np.log(y) - predictors[0]
        deficit = moments["inverse"] * np.exp(residual) + moments["log"] - residual - 1
        return EMTerms({(0, 0): np.exp(predictors[1]) * moments["inverse"]}, {"deficit": deficit})

    def em_shapes(self, means: Mapping[str, float], levels: Sequence[float]) -> dict[str, float]:
        alpha = gamma_shape(means["deficit"], np.exp(levels[1]))
        return super().em_shapes(means, levels) | {"alpha": np.log(alpha)}
