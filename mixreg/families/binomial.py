"""Families for successes out of trials."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..distributions.binomial import BetaBinomial, Binomial
from ..distributions.law import Law
from ..special import jet
from ..special.types import Array, Value
from .base import NO_MIXING, Family, Limit, Parameter
from .classical import Classical
from .responses import SUCCESSES, Response

_PARAMETERS = (Parameter("mean", "logit"), Parameter("phi"))
_BINOMIAL = Limit(NO_MIXING, "phi", +1, "the data vary no more than binomial counts do", always=True)
_LARGEST_LOG_PHI = 45.0  # beyond which the law is binomial to within rounding
_LEAST_CORRELATION, _MOST_CORRELATION = 0.1, 0.8  # to start from; the first is divided by the usual number of trials


@dataclass(frozen=True)
class BetaBinomialFamily(Family):
    """y | p ~ Binomial(trials, p), and p ~ Beta(μφ, (1 - μ)φ)."""

    @property
    def title(self) -> str:
        return "binomial" if self.reached else "beta-binomial"

    @property
    def response(self) -> Response:
        return SUCCESSES

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return _PARAMETERS

    @property
    def without_mixing(self) -> Family:
        return Classical("binomial")

    @property
    def has_latent_scale(self) -> bool:
        return False

    def law(self, predictors: Sequence[Value]) -> Law:
        logit_mean, log_phi, trials = predictors
        if self.reached:
            return Binomial(logit_mean, trials)
        return BetaBinomial(logit_mean, trials, jet.at_most(log_phi, _LARGEST_LOG_PHI))

    def limits(self) -> tuple[Limit, ...]:
        return () if self.reached else (_BINOMIAL,)

    def starts(self, y: Array, eta: Array, weights: Array, *known: Value) -> list[list[float]]:
        """By moments. With ρ = 1/(φ + 1), a squared Pearson residual has the mean 1 + (n - 1)ρ."""
        (trials,) = known
        chance = special.expit(eta)
        squares = (y - trials * chance) ** 2 / (trials * chance * special.expit(-eta))
        extra_trials = max(np.average(trials - 1, weights=weights), 1.0)
        correlation = np.average(squares - 1, weights=weights) / extra_trials
        correlation = np.clip(correlation, _LEAST_CORRELATION / extra_trials, _MOST_CORRELATION)
        return [[0.0, np.log(1 / correlation - 1)]]
