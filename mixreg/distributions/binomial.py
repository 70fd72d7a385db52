"""Successes out of trials: the binomial law, and its mixture over a beta law of the probability."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..special import jet
from ..special.incomplete import log_beta_tail
from ..special.jet import Jet, value_of
from ..special.quadrature import log_quadrature
from ..special.stirling import log_factorial_excess, log_gamma_excess
from ..special.types import Array, RandomSource, Value
from .law import LatentGIGs, Law
from .supports import Support

_NEGLIGIBLE = 45.0  # how far below its peak the log of an integrand is negligible


@dataclass(frozen=True)
class Successes(Law):
    """The number of successes in `size` trials, each of which has the chance μ = expit(`logit_mean`) on average."""

    logit_mean: Value
    size: Value

    @property
    def support(self) -> Support:
        return Support.COUNT

    @property
    def trials(self) -> Value:
        return self.size

    @abstractmethod
    def chance_moment(self, order: int) -> Value:
        """E[p^order], for the row's own chance p."""

    @abstractmethod
    def drawn_chances(self, rng: RandomSource, size: int) -> Value:
        """A draw of p for each row."""

    @abstractmethod
    def after_success(self) -> Successes:
        """The law of the successes in the other trials, given that the first was one."""

    @property
    def inflation(self) -> Value:
        """The variance, over that of a binomial law of the same mean."""
        return 1.0

    def locate(self) -> tuple[Value, Value]:
        information = self.size * special.expit(self.logit_mean) * special.expit(-self.logit_mean)
        return self.mean(), np.sqrt(self.inflation / information)

    def draw(self, rng: RandomSource, size: int) -> Array:
        chances, trials = np.broadcast_arrays(self.drawn_chances(rng, size), self.size + np.zeros(size))
        is_known = ~np.isnan(chances + trials)
        draws = np.full(size, np.nan)
        draws[is_known] = rng.binomial(trials[is_known].astype(np.int64), chances[is_known])
        return draws

    def moment(self, order: int) -> Value:
        """From the factorial moments, E[Y(Y - 1)…(Y - k + 1)] = n(n - 1)…(n - k + 1)·E[p^k]."""
        total, falling = 0.0, 1.0
        for k in range(1, order + 1):
            falling = falling * (self.size - (k - 1))
            total = total + special.stirling2(order, k) * falling * self.chance_moment(k)
        return total

    def var(self) -> Value:
        return self.size * special.expit(self.logit_mean) * special.expit(-self.logit_mean) * self.inflation


@dataclass(frozen=True)
class Binomial(Successes):
    """Every trial has the same chance."""

    def logpdf(self, y: Array) -> Value:
        if np.all(self.size == 1) and not np.any(y > 1):
            return _log_bernoulli(y, self.logit_mean)
        eta, successes = value_of(self.logit_mean), np.minimum(y, self.size)
        failures = self.size - successes
        value = np.where(y > self.size, -np.inf, _log_binomial(successes, failures, eta))
        if not isinstance(self.logit_mean, Jet):
            return value
        chance, complement = special.expit(eta), special.expit(-eta)
        score = successes * complement - failures * chance
        return self.logit_mean.chain(value, score, -self.size * chance * complement)

    def log_tail(self, y: Array, upper: Array) -> Array:
        """Y > k if the (k + 1)th least of n uniform values, which is Beta(k + 1, n - k), lies below μ."""
        return log_beta_tail(y + 1, self.size - y, self.logit_mean, ~upper)

    def chance_moment(self, order: int) -> Value:
        return special.expit(self.logit_mean) ** order

    def drawn_chances(self, rng: RandomSource, size: int) -> Value:
        return special.expit(self.logit_mean)

    def after_success(self) -> Binomial:
        return Binomial(self.logit_mean, self.size - 1)


def _log_bernoulli(y: Array, logit: Value) -> Value:
    """That of a 0 or a 1. One exponential serves the value and its derivatives, which is most of their cost."""
    side = 2 * y - 1
    log_odds = side * value_of(logit)  # of what happened
    small = np.exp(-np.abs(log_odds))
    value = np.minimum(log_odds, 0) - np.log1p(small)
    if not isinstance(logit, Jet):
        return value
    larger = 1 / (1 + small)
    return logit.chain(value, side * larger * np.maximum(small, log_odds < 0), -small * larger * larger)


def _log_binomial(successes: Array, failures: Array, logit: Value) -> Array:
    """The binomial log-probability, without the cancellation of its usual form in many trials.

    With c(k) = log k! + k - k·log k, it is c(n) - c(y) - c(n - y), less half the deviance of each of the two counts.
    """
    trials = successes + failures
    total = log_factorial_excess(trials) - log_factorial_excess(successes) - log_factorial_excess(failures)
    for count, log_chance in ((successes, -jet.softplus(-logit)), (failures, -jet.softplus(logit))):
        log_expected = np.log(trials) + log_chance
        half_deviance = count * jet.exp_excess(log_expected - np.log(np.maximum(count, 1)))
        total = total - np.where(count > 0, half_deviance, np.exp(log_expected))
    return total


@dataclass(frozen=True)
class BetaBinomial(Successes):
    """The row's chance is Beta(a, b), with a = μφ and b = (1 - μ)φ."""

    log_phi: Value

    @property
    def shapes(self) -> tuple[Value, Value]:
        """a and b."""
        a = jet.exp(self.log_phi - jet.softplus(-self.logit_mean))
        b = jet.exp(self.log_phi - jet.softplus(self.logit_mean))
        return a, b

    @property
    def inflation(self) -> Value:
        return 1 + (self.size - 1) / (np.exp(self.log_phi) + 1)

    def logpdf(self, y: Array) -> Value:
        """The binomial probability times R(a, y)·R(b, n - y)/R(φ, n), where R(x, k) = x(x + 1)…(x + k - 1)/x^k."""
        a, b = self.shapes
        successes = np.minimum(y, self.size)
        mixing = _log_rise(a, successes) + _log_rise(b, self.size - successes)
        mixing = mixing - _log_rise(jet.exp(self.log_phi), self.size)
        return Binomial(self.logit_mean, self.size).logpdf(y) + mixing

    def log_tail(self, y: Array, upper: Array) -> Array:
        """Y > k if the chance lies above U ~ Beta(k + 1, n - k). So average the chance's tail over logit U."""
        a, b, first, second = np.broadcast_arrays(*self.shapes, y + 1, self.size - y)
        mode, log_norm = np.log(first / second), special.betaln(first, second)
        # The integrand turns sharply, and a far tail's peaks, where the posterior of the chance does.
        posterior_a, posterior_b = a + first - 0.5, b + second - 0.5
        centre = np.log(posterior_a / posterior_b)

        def integrand(rows: Array, distance: Array) -> Array:
            logit = centre[rows] + distance
            log_density = -first[rows] * jet.softplus(-logit) - second[rows] * jet.softplus(logit) - log_norm[rows]
            return log_density + log_beta_tail(a[rows], b[rows], logit, upper[rows])

        # It lies under the density of logit U, whose log falls by at least 1 for each unit away from its mode.
        depth = _NEGLIGIBLE - integrand(np.arange(y.size), np.zeros(1))
        reach = np.abs(centre - mode) + np.minimum(depth, 700) + np.log(first + second)
        return np.minimum(log_quadrature(integrand, np.sqrt(1 / posterior_a + 1 / posterior_b), reach, reach), 0.0)

    def chance_moment(self, order: int) -> Value:
        a, b = self.shapes
        return np.prod([(a + k) / (a + b + k) for k in range(order)], axis=0)

    def drawn_chances(self, rng: RandomSource, size: int) -> Value:
        a, b = (np.maximum(shape, 1e-300) for shape in self.shapes)
        is_known = ~np.isnan(a + b)
        return np.where(is_known, rng.beta(np.where(is_known, a, 1.0), np.where(is_known, b, 1.0), size), np.nan)

    def after_success(self) -> BetaBinomial:
        a, b = self.shapes
        return BetaBinomial(np.log((a + 1) / b), self.size - 1, np.log(a + b + 1))

    def latent_scale(self, y: Array) -> Value:
        """E[p | y]/μ: the row's own chance, as a multiple of the mean."""
        a, b = self.shapes
        return (a + y) / (a + b + self.size) / special.expit(self.logit_mean)

    def latent_gigs(self, y: Array) -> LatentGIGs:
        raise ValueError("A beta-binomial row has a latent chance, whose law is a beta, and no latent scale.")


def _log_rise(x: Value, count: Value) -> Value:
    """log Γ(x + k) - log Γ(x) - k·log x, which nears 0 as x grows, while each of its terms does not. It takes jets."""
    return (x + count) * jet.log1p(count / x) - count + (log_gamma_excess(x + count) - log_gamma_excess(x))
