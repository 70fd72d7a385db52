"""Kernels: laws of y given a latent scale τ. On its own, a kernel is its law at τ = 1."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from ..special import jet
from ..special.gig import Local
from ..special.jet import value_of
from ..special.types import Array, Value
from .law import Law
from .scales import gamma_scale


@dataclass(frozen=True)
class Kernel(Law):
    """A law of y given τ that is conjugate to the GIG."""

    @abstractmethod
    def increment(self, y: Array) -> tuple[Value, Value, Value]:
        """What seeing y adds to the (p, a, b) of τ, as plain values."""

    @abstractmethod
    def local(self, y: Array, anchor: Value) -> Local:
        """log f(y | τ), expanded about log τ = `anchor`."""

    @abstractmethod
    def mixed_mean(self, tau_mean: Value) -> Value:
        """E[y], given the mean of τ."""

    @abstractmethod
    def mixed_var(self, tau_mean: Value, tau_var: Value) -> Value:
        """Var y, given the mean and variance of τ."""

    def mean(self) -> Value:
        return self.mixed_mean(1.0)

    def var(self) -> Value:
        return self.mixed_var(1.0, 0.0)


@dataclass(frozen=True)
class Gamma(Kernel):
    """Gamma with shape `alpha` and mean τ·e^log_mean."""

    log_mean: Value
    alpha: Value

    def logpdf(self, y: Array) -> Value:
        log_y = np.log(y)
        return gamma_scale(self.alpha).log_density(log_y - self.log_mean) - log_y

    def increment(self, y: Array) -> tuple[Value, Value, Value]:
        alpha = value_of(self.alpha)
        return -alpha, 0.0, 2 * alpha * np.exp(np.log(y) - value_of(self.log_mean))

    def local(self, y: Array, anchor: Value) -> Local:
        log_y = np.log(y)
        residual = log_y - self.log_mean - anchor
        value = gamma_scale(self.alpha).log_density(residual) - log_y
        return Local(value, self.alpha * jet.expm1(residual), 0.0, self.alpha * jet.exp(residual))

    def mixed_mean(self, tau_mean: Value) -> Value:
        return np.exp(self.log_mean) * tau_mean

    def mixed_var(self, tau_mean: Value, tau_var: Value) -> Value:
        return np.exp(2 * self.log_mean) * (tau_var + (tau_var + tau_mean**2) / self.alpha)
