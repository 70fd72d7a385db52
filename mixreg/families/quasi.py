"""The quasi-likelihoods of the matching GLMs, as families with a mean and no shape."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..distributions.law import Law
from ..special.types import Array, Value
from .base import Family, Limit, Parameter
from .responses import Response


@dataclass(frozen=True)
class Quasi(Family):
    """Its score is (y - μ)·μ'/V(μ), for the response's variance function V. That has mean 0 whatever the law of y."""

    kind: Response

    @property
    def title(self) -> str:
        return self.kind.glm_title

    @property
    def response(self) -> Response:
        return self.kind

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (Parameter("mean", self.kind.link, has_unit=self.kind.is_signed),)

    def law(self, predictors: Sequence[Value]) -> Law:
        return self.kind.glm_law(*predictors)

    def limits(self) -> tuple[Limit, ...]:
        return ()

    def starts(self, y: Array, eta: Array, weights: Array, *known: Value) -> list[list[float]]:
        if not self.kind.is_multiplicative:
            return [[0.0]]
        return [[np.log(max(weights @ y, 1e-300) / (weights @ np.exp(eta)))]]
