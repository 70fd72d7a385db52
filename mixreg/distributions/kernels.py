"""Kernels: laws of y given a latent scale τ. On its own, a kernel is its law at τ = 1."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..special import jet
from ..special.gig import GIG
from ..special.incomplete import log_gamma_tail
from ..special.jet import Jet, value_of
from ..special.local import Local
from ..special.stirling import log_factorial_excess
from ..special.types import Array, RandomSource, Value
from .gig_sampling import log_gig_draws
from .law import Law
from .scales import gamma_scale
from .supports import Support

_HUGE_COUNT = 1e4


@dataclass(frozen=True)
class Kernel(Law):
    """A law of y given τ that is conjugate to the GIG."""

    @abstractmethod
    def increment(self, y: Array) -> tuple[Value, Value, Value]:
        """What seeing y adds to the (p, a, b) of τ, as plain values."""

    def anchor(self, y: Array, mode: Value, tau: GIG) -> Value:
        """The log τ to integrate about: the posterior's `mode`, with any derivatives that keep rounding small."""
        return mode

    @abstractmethod
    def local(self, y: Array, anchor: Value) -> Local:
        """log f(y | τ), expanded about log τ = `anchor`."""

    @abstractmethod
    def given(self, log_tau: Value) -> Kernel:
        """The law of y at another τ."""

    @abstractmethod
    def mixed_moment(self, order: int, tau_moment: Callable[[int], Value]) -> Value:
        """E[y^order], given the moments of τ. A location is left out."""

    @abstractmethod
    def mixed_var(self, tau_mean: Value, tau_var: Value) -> Value:
        """Var y, given the mean and variance of τ."""

    def widened(self, spread: Value) -> Value:
        """The spread of `locate`, once log τ has this spread."""
        return np.hypot(self.locate()[1], spread)

    def moment(self, order: int) -> Value:
        return self.mixed_moment(order, lambda _: 1.0)

    def var(self) -> Value:
        return self.mixed_var(1.0, 0.0)


@dataclass(frozen=True)
class Gamma(Kernel):
    """Gamma with shape `alpha` and mean τ·e^log_mean."""

    log_mean: Value
    alpha: Value

    @property
    def support(self) -> Support:
        return Support.POSITIVE

    def logpdf(self, y: Array) -> Value:
        log_y = np.log(y)
        return gamma_scale(self.alpha).log_density(log_y - self.log_mean) - log_y

    def increment(self, y: Array) -> tuple[Value, Value, Value]:
        alpha = value_of(self.alpha)
        return -alpha, 0.0, 2 * alpha * np.exp(np.log(y) - value_of(self.log_mean))

    def local(self, y: Array, anchor: Value) -> Local:
        log_y = np.log(y)
        local = gamma_scale(self.alpha).local((log_y - self.log_mean) - anchor).mirrored()
        return local._replace(value=local.value - log_y)

    def given(self, log_tau: Value) -> Gamma:
        return Gamma(self.log_mean + log_tau, self.alpha)

    def log_tail(self, y: Array, upper: Array) -> Array:
        return log_gamma_tail(self.alpha, np.log(y) - self.log_mean, upper)

    def locate(self) -> tuple[Value, Value]:
        return np.exp(self.log_mean), self.alpha**-0.5

    def unshifted(self) -> tuple[Gamma, Value]:
        return Gamma(0.0, self.alpha), self.log_mean

    def draw(self, rng: RandomSource, size: int) -> Array:
        if np.all(self.alpha > 0.1):
            return np.exp(self.log_mean) * (rng.standard_gamma(self.alpha, size) / self.alpha)
        return np.exp(self.log_mean + log_gig_draws(rng, gamma_scale(self.alpha), size))

    def mixed_moment(self, order: int, tau_moment: Callable[[int], Value]) -> Value:
        widening = np.prod([1 + k / self.alpha for k in range(order)], axis=0)
        return np.exp(order * self.log_mean) * widening * tau_moment(order)

    def mixed_var(self, tau_mean: Value, tau_var: Value) -> Value:
        return np.exp(2 * self.log_mean) * (tau_var + (tau_var + tau_mean**2) / self.alpha)


def _times(factor: Value, moment: Value) -> Value:
    """A product in which a zero factor cancels an infinite moment."""
    return np.where(factor == 0, 0.0, factor * moment)


@dataclass(frozen=True)
class Normal(Kernel):
    """Normal with mean location + drift·τ and variance τ·e^log_variance."""

    location: Value
    drift: Value
    log_variance: Value
    #: Added to the squared standardised residual in `increment` and `local`, to round off a cusp.
    rounding: float = 0.0

    @property
    def support(self) -> Support:
        return Support.REAL

    def logpdf(self, y: Array) -> Value:
        square = jet.square(y - self.location - self.drift) * jet.exp(-self.log_variance)
        return -0.5 * (square + self.log_variance + np.log(2 * np.pi))

    def increment(self, y: Array) -> tuple[Value, Value, Value]:
        inverse_sd = np.exp(-0.5 * value_of(self.log_variance))
        error = (y - value_of(self.location)) * inverse_sd
        return -0.5, (value_of(self.drift) * inverse_sd) ** 2, error * error + self.rounding

    def local(self, y: Array, anchor: Value) -> Local:
        root = np.exp(0.5 * anchor)
        inverse_sd = jet.exp(-0.5 * self.log_variance) * np.sqrt(0.5)
        error, pull = (y - self.location) * inverse_sd * (1 / root), self.drift * inverse_sd * root
        gap = error - pull
        value = -jet.square(gap) - 0.5 * (self.log_variance + (anchor + np.log(2 * np.pi)))
        local = Local(value, gap * (error + pull) - 0.5, jet.square(pull), jet.square(error))
        if not self.rounding:
            return local
        extra = 0.5 * self.rounding / (root * root)
        return local + Local(-extra, extra, 0.0, extra)

    def given(self, log_tau: Value) -> Normal:
        log_tau = np.clip(log_tau, -1400, 700)
        return Normal(self.location, self.drift * np.exp(log_tau), self.log_variance + log_tau)

    def log_tail(self, y: Array, upper: Array) -> Array:
        z = (y - self.location - self.drift) * np.exp(-0.5 * self.log_variance)
        return special.log_ndtr(np.where(upper, -z, z))

    def locate(self) -> tuple[Value, Value]:
        return self.location + self.drift, np.exp(0.5 * self.log_variance)

    def widened(self, spread: Value) -> Value:
        return np.hypot(self.locate()[1], self.drift * np.minimum(spread, 1))

    def unshifted(self) -> tuple[Normal, Value]:
        return replace(self, location=0.0), self.location

    def draw(self, rng: RandomSource, size: int) -> Array:
        return self.location + (self.drift + np.exp(0.5 * self.log_variance) * rng.standard_normal(size))

    def mixed_moment(self, order: int, tau_moment: Callable[[int], Value]) -> Value:
        return sum(
            _times(self.drift ** (order - 2 * k) * np.exp(k * self.log_variance), tau_moment(order - k))
            * (special.perm(order, 2 * k) / (2**k * special.factorial(k)))
            for k in range(order // 2 + 1)
        )

    def mixed_var(self, tau_mean: Value, tau_var: Value) -> Value:
        return np.exp(self.log_variance) * tau_mean + _times(self.drift**2, tau_var)


@dataclass(frozen=True)
class Poisson(Kernel):
    """Poisson with mean τ·e^log_mean."""

    log_mean: Value

    @property
    def support(self) -> Support:
        return Support.COUNT

    @property
    def has_smooth_tails(self) -> bool:
        return True

    def logpdf(self, y: Array) -> Value:
        return _log_poisson(y, self.log_mean, np.exp(value_of(self.log_mean)))

    def increment(self, y: Array) -> tuple[Value, Value, Value]:
        return y, 2 * np.exp(value_of(self.log_mean)), 0.0

    def anchor(self, y: Array, mode: Value, tau: GIG) -> Value:
        """A huge count pins μτ down, so hold that as μ moves. With τ held, Louis's two terms are huge and cancel."""
        if not isinstance(self.log_mean, Jet) or not np.any(y > _HUGE_COUNT):
            return mode
        is_pinned = (y > _HUGE_COUNT) & (y > value_of(tau.up) + value_of(tau.down))
        return mode - (self.log_mean - self.log_mean.value) * (1.0 * is_pinned)

    def local(self, y: Array, anchor: Value) -> Local:
        log_rate = self.log_mean + anchor
        rate = jet.exp(log_rate)
        return Local(_log_poisson(y, log_rate, value_of(rate)), y - rate, rate)

    def given(self, log_tau: Value) -> Poisson:
        return Poisson(self.log_mean + log_tau)

    def log_tail(self, y: Array, upper: Array) -> Array:
        return log_gamma_tail(y + 1, self.log_mean - np.log(y + 1), ~upper)

    def locate(self) -> tuple[Value, Value]:
        return np.exp(self.log_mean), np.exp(-0.5 * self.log_mean)

    def draw(self, rng: RandomSource, size: int) -> Array:
        mean = np.exp(self.log_mean) + np.zeros(size)
        # NumPy's sampler loses accuracy at huge means, where the normal law is exact to rounding.
        draws = rng.poisson(np.where(mean < 1e12, mean, 0)).astype(float)
        huge = ~(mean < 1e12)
        draws[huge] = np.round(mean[huge] * (1 + rng.standard_normal(huge.sum()) / np.sqrt(mean[huge])))
        return draws

    def mixed_moment(self, order: int, tau_moment: Callable[[int], Value]) -> Value:
        return sum(special.stirling2(order, k) * np.exp(k * self.log_mean) * tau_moment(k) for k in range(1, order + 1))

    def mixed_var(self, tau_mean: Value, tau_var: Value) -> Value:
        mean = np.exp(self.log_mean)
        return mean * (tau_mean + mean * tau_var)


def _log_poisson(y: Array, log_rate: Value, rate: Value) -> Value:
    """y log μ - μ - log y!, without its cancellation at large counts. `rate` is the plain μ."""
    positive = np.maximum(y, 1)
    value = -positive * jet.exp_excess(value_of(log_rate) - np.log(positive)) - log_factorial_excess(positive)
    value = np.where(y > 0, value, -rate)
    return log_rate.chain(value, y - rate, -rate) if isinstance(log_rate, Jet) else value
