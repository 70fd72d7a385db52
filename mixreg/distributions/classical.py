"""The lognormal and beta laws, which serve as baselines, and the Bernoulli law."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..special import jet
from ..special.stirling import log_gamma_excess
from ..special.types import Array, RandomSource, Value
from .kernels import Normal
from .law import Law
from .supports import Support


@dataclass(frozen=True)
class LogNormal(Law):
    """The law of y when log y is normal."""

    log_median: Value
    log_variance: Value

    @property
    def support(self) -> Support:
        return Support.POSITIVE

    @property
    def _logged(self) -> Normal:
        return Normal(self.log_median, 0.0, self.log_variance)

    def logpdf(self, y: Array) -> Value:
        return self._logged.logpdf(np.log(y)) - np.log(y)

    def log_tail(self, y: Array, upper: Array) -> Array:
        return self._logged.log_tail(np.log(y), upper)

    def locate(self) -> tuple[Value, Value]:
        return np.exp(self.log_median), np.exp(0.5 * self.log_variance)

    def unshifted(self) -> tuple[LogNormal, Value]:
        return replace(self, log_median=0.0), self.log_median

    def draw(self, rng: RandomSource, size: int) -> Array:
        return np.exp(self._logged.draw(rng, size))

    def moment(self, order: int) -> Value:
        return np.exp(order * self.log_median + 0.5 * order**2 * np.exp(self.log_variance))

    def var(self) -> Value:
        return self.moment(1) ** 2 * np.expm1(np.exp(self.log_variance))


@dataclass(frozen=True)
class Beta(Law):
    """Beta(μφ, (1 - μ)φ)."""

    logit_mean: Value
    log_phi: Value

    @property
    def support(self) -> Support:
        return Support.UNIT

    def _log_shares(self) -> tuple[Value, Value]:
        return -jet.softplus(-self.logit_mean), -jet.softplus(self.logit_mean)

    def _shapes(self) -> tuple[Value, ...]:
        return tuple(jet.exp(self.log_phi + share) for share in self._log_shares())

    def logpdf(self, y: Array) -> Value:
        # With the large terms of the three log Γ cancelled by hand.
        total = log_gamma_excess(jet.exp(self.log_phi))
        for shape, share, log_y in zip(self._shapes(), self._log_shares(), (np.log(y), np.log1p(-y)), strict=True):
            total = total - shape * jet.exp_excess(log_y - share) - log_gamma_excess(shape) - log_y
        return total

    def log_tail(self, y: Array, upper: Array) -> Array:
        return np.log(np.where(upper, special.betaincc(*self._shapes(), y), special.betainc(*self._shapes(), y)))

    def locate(self) -> tuple[Value, Value]:
        return self.moment(1), np.sqrt(sum(1 / shape for shape in self._shapes()))

    def draw(self, rng: RandomSource, size: int) -> Array:
        first, second = self._shapes()
        return np.clip(rng.beta(first, second, size), 1e-300, 1 - 2**-53)

    def moment(self, order: int) -> Value:
        first, second = self._shapes()
        return np.prod([(first + k) / (first + second + k) for k in range(order)], axis=0)

    def var(self) -> Value:
        return np.exp(sum(self._log_shares())) / (1 + np.exp(self.log_phi))


@dataclass(frozen=True)
class Bernoulli(Law):
    """0 or 1. Its log-probability, taken at a proportion, is the binomial quasi-likelihood."""

    logit_mean: Value

    @property
    def support(self) -> Support:
        return Support.UNIT

    def logpdf(self, y: Array) -> Value:
        return self.logit_mean * y - jet.softplus(self.logit_mean)

    def log_tail(self, y: Array, upper: Array) -> Array:
        return -jet.softplus(np.where(upper, -self.logit_mean, self.logit_mean))

    def locate(self) -> tuple[Value, Value]:
        return self.moment(1), 1.0

    def draw(self, rng: RandomSource, size: int) -> Array:
        return 1.0 * (rng.random(size) < self.moment(1))

    def moment(self, order: int) -> Value:
        return special.expit(self.logit_mean)
