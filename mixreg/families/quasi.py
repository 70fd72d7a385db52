"""The quasi-likelihoods of the matching GLMs, as families with a mean and no shape."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..distributions.classical import Bernoulli
from ..distributions.kernels import Gamma, Poisson
from ..distributions.law import Law, Support
from ..special.types import Array, Value
from .base import Family, Limit, Parameter

_TITLES = {"positive": "gamma", "count": "Poisson", "unit": "binomial"}


@dataclass(frozen=True)
class Quasi(Family):
    """Its score is (y - μ)·μ'/V(μ), with V = μ², μ or μ(1 - μ). That has mean 0 whatever the law of y."""

    lives_on: Support

    @property
    def title(self) -> str:
        return _TITLES[self.lives_on]

    @property
    def support(self) -> Support:
        return self.lives_on

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (Parameter("mean", "logit" if self.lives_on == "unit" else "log"),)

    def law(self, predictors: Sequence[Value]) -> Law:
        if self.lives_on == "positive":
            return Gamma(predictors[0], 1.0)
        return Poisson(predictors[0]) if self.lives_on == "count" else Bernoulli(predictors[0])

    def limits(self) -> tuple[Limit, ...]:
        return ()

    def working_response(self, y: Array) -> Array:
        return self.parameters[0].predictor(y + 0.5 if self.lives_on == "count" else y)

    def starts(self, y: Array, eta: Array, weights: Array) -> list[list[float]]:
        if self.lives_on == "unit":
            return [[0.0]]
        return [[np.log(max(weights @ y, 1e-300) / (weights @ np.exp(eta)))]]

    def slope_over_variance(self, eta: Value) -> Value:
        """μ'/V(μ), for the default link."""
        return np.exp(-eta) if self.lives_on == "positive" else 1.0
