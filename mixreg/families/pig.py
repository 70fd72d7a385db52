"""The proportional inverse Gaussian family, for responses in (0, 1)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..distributions.pig_law import PIG
from ..special.types import Array, Value
from .base import EMTerms, Family, Limit, Parameter
from .responses import PROPORTION, Response

_DISPERSED = Limit("no precision", "phi", -1, "the data are more dispersed than any PIG law with phi > 0")
_PARAMETERS = (Parameter("mean", "logit"), Parameter("phi"))


@dataclass(frozen=True)
class PIGFamily(Family):
    """y ~ PIG(μ, φ)."""

    @property
    def title(self) -> str:
        return "PIG"

    @property
    def response(self) -> Response:
        return PROPORTION

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return _PARAMETERS

    def law(self, predictors: Sequence[Value]) -> PIG:
        return PIG(predictors[0], -np.inf if self.reached else predictors[1])

    def limits(self) -> tuple[Limit, ...]:
        return () if self.reached else (_DISPERSED,)

    def starts(self, y: Array, eta: Array, weights: Array, *known: Value) -> list[list[float]]:
        # For large φ, the distance w is normal with variance 1/φ.
        spread = np.average(PIG(eta, 0.0).distance(y) ** 2, weights=weights)
        return [[0.0, -np.log(max(spread, 1e-28))]]

    def em_terms(self, y: Array, predictors: Sequence[Value]) -> EMTerms:
        if self.reached:
            return super().em_terms(y, predictors)
        law, phi = self.law(predictors), np.exp(predictors[1])
        inverse = law.inverse_scale_mean(y)
        spread = law.mean() * special.expit(-predictors[0])
        scaled = inverse * (1 + law.distance(y) ** 2)
        mean_weight = 2 * spread + phi**2 * inverse * spread**2 / (y * (1 - y))
        return EMTerms({(0, 0): mean_weight, (1, 1): 2 + phi**2 * scaled}, {"scaled": scaled})

    def em_shapes(self, means: Mapping[str, float], levels: Sequence[float]) -> dict[str, float]:
        return {"phi": np.log((1 + np.sqrt(1 + 8 * means["scaled"])) / (2 * means["scaled"]))}
