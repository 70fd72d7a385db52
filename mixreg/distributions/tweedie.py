"""Tweedie's compound Poisson-gamma law, times a latent scale: an amount that can be exactly 0."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import comb

import numpy as np

from ..special import jet
from ..special.gig import GIG
from ..special.types import Array, RandomSource, Value
from .event_series import EventSeries
from .gig_sampling import log_gig_draws
from .kernels import Gamma, Poisson
from .law import LatentGIGs, Law
from .mixture import averaged_tail
from .supports import Support

# Logs of numbers of events. Beyond the first the series is at its asymptote, and beyond the second a total is τμ.
_ASYMPTOTE, _MOST_LOG_RATE = 23.0, 30.0
# The shape k from which the plain tail is a staircase, so that each term's one step is quicker to average over τ.
_TOOTHED = 12.0


@dataclass(frozen=True)
class Tweedie(Law):
    """y = τ·T, where T has the mean μ and the variance φμ^p, for a power p between 1 and 2.

    T is the total of N ~ Poisson(r) gamma events of shape k, so P(y = 0) = e^-r:

        k = (2 - p)/(p - 1),    r = μ^(2-p) / (φ(2 - p))
    """

    log_mean: Value
    #: log φ.
    log_dispersion: Value
    #: k.
    shape: Value
    #: None for τ = 1.
    tau: GIG | None = None

    @property
    def support(self) -> Support:
        return Support.POSITIVE

    @property
    def has_zeros(self) -> bool:
        return True

    @property
    def _exponent(self) -> Value:
        """2 - p."""
        return self.shape / (1 + self.shape)

    def _log_rate_at(self, log_mean: Value) -> Value:
        return self._exponent * log_mean - (self.log_dispersion + jet.log(self._exponent))

    @property
    def log_rate(self) -> Value:
        """log r."""
        return self._log_rate_at(self.log_mean)

    def _series(self, y: Array) -> EventSeries:
        log_rate = jet.at_most(self.log_rate, _MOST_LOG_RATE)
        return EventSeries(log_rate, np.log(y) - self.log_mean + log_rate, self.shape, self.tau)

    def _of_rows(self, rows: Array) -> Tweedie:
        """`take`, for jets too."""
        log_mean, log_dispersion, shape = (jet.taken(x, rows) for x in (self.log_mean, self.log_dispersion, self.shape))
        return Tweedie(log_mean, log_dispersion, shape, None if self.tau is None else self.tau.take(rows))

    def logpdf(self, y: Array) -> Value:
        """At 0 it is the log of a probability."""
        at_zero = -jet.exp(self.log_rate) + np.zeros(y.size)
        if not (rows := np.flatnonzero(y > 0)).size:
            return at_zero
        law, log_y = self._of_rows(rows), np.log(y[rows])
        of_log = law._plain_log_density(log_y) if self.tau is None else law._series(y[rows]).log_density()
        return jet.replaced(at_zero, rows, of_log - log_y)

    def _plain_log_density(self, log_y: Array) -> Value:
        """That of log y: its value under a mean of y itself, less half the deviance. So μ is outside the series.

        With m the rate at that mean and ρ = log(y/μ), half the deviance is m·[E((p - 2)ρ) + k·E((p - 1)ρ)].
        """
        log_events, log_ratio = self._log_rate_at(log_y), log_y - self.log_mean
        towards = self._exponent * log_ratio
        half_deviance = jet.exp(log_events) * (
            jet.exp_excess(-towards) + self.shape * jet.exp_excess(towards / self.shape)
        )
        capped = jet.at_most(log_events, _ASYMPTOTE)
        saturated = EventSeries(capped, capped, self.shape, None).log_density()
        return (
            saturated - half_deviance if capped is log_events else saturated + (log_events - capped) / 2 - half_deviance
        )

    def log_tail(self, y: Array, upper: Array) -> Array:
        series = self._series(y)
        if self.tau is None or np.all(self.shape > _TOOTHED):
            return _both_tails(series, upper)

        def given_scale(rows: Array, u: Array) -> Array:
            rows, u = np.broadcast_arrays(rows, u)
            own = replace(series, tau=None).take(rows.ravel())
            return _both_tails(replace(own, x=own.x - u.ravel()), upper[rows.ravel()]).reshape(u.shape)

        return np.minimum(averaged_tail(given_scale, self.tau, series.posterior(series.window().peak)), 0.0)

    def locate(self) -> tuple[Value, Value]:
        """Those of the positive values."""
        rate = np.exp(self.log_rate)
        centre = self.log_mean - np.where(rate > 1e-17, np.log(-np.expm1(-rate)), self.log_rate)
        spread = np.sqrt((1 / self.shape + np.minimum(rate, 1)) / np.maximum(rate, 1))
        if self.tau is None:
            return np.exp(centre), spread
        return np.exp(centre + self.tau.mode), np.hypot(spread, self.tau.spread())

    def landmarks(self) -> list[Value]:
        """Near a power of 1, the totals of a few events are modes of their own."""
        event = np.exp(self.log_mean - self.log_rate + (0.0 if self.tau is None else self.tau.mode))
        return [n * event for n in range(1, int(min(np.max(self.shape, initial=0) / 4, 25)) + 1)]

    def unshifted(self) -> tuple[Tweedie, Value]:
        return Tweedie(0.0, self.log_dispersion - self._exponent * self.log_mean, self.shape, self.tau), self.log_mean

    def draw(self, rng: RandomSource, size: int) -> Array:
        events = Poisson(self.log_rate).draw(rng, size)
        some = np.fmax(events, 1)
        log_scale = 0.0 if self.tau is None else log_gig_draws(rng, self.tau, size)
        totals = Gamma(self.log_mean - self.log_rate + np.log(some) + log_scale, some * self.shape).draw(rng, size)
        return np.where(events == 0, 0.0, np.maximum(totals, np.finfo(float).tiny) + 0 * events)

    def moment(self, order: int) -> Value:
        """From the cumulants of T/μ, of which the jth is r^(1-j) times the jth moment of an event of mean 1."""
        cumulants, moments = [0.0, 1.0], [1.0]
        for j in range(1, order):
            cumulants.append(cumulants[j] * (1 + j / self.shape) * np.exp(-self.log_rate))
        for j in range(1, order + 1):
            moments.append(sum(comb(j - 1, i - 1) * cumulants[i] * moments[j - i] for i in range(1, j + 1)))
        return np.exp(order * self.log_mean) * moments[order] * (1.0 if self.tau is None else self.tau.moment(order))

    def var(self) -> Value:
        """φμ^p·E[τ²] + μ²·Var τ."""
        mean, variance = (1.0, 0.0) if self.tau is None else (self.tau.expectations()[1], self.tau.variance())
        relative = np.exp(self.log_dispersion - self._exponent * self.log_mean)
        return np.exp(2 * self.log_mean) * (variance + (variance + mean**2) * relative)

    def scale_means(self, y: Array) -> Array:
        """E[log τ], E[τ] and E[1/τ] given y: 3 × rows. A 0 says nothing of τ."""
        assert self.tau is not None
        means = np.array([x + np.zeros(y.size) for x in self.tau.expectations()])
        if (rows := np.flatnonzero(y > 0)).size:
            means[:, rows] = self.take(rows)._series(y[rows]).scale_means()
        return means

    def latent_scale(self, y: Array) -> Value:
        return 1.0 if self.tau is None else self.scale_means(y)[1]

    def latent_gigs(self, y: Array) -> LatentGIGs:
        if self.tau is None:
            return super().latent_gigs(y)
        raise ValueError(
            "Given an amount, the latent scale has another GIG law for each number of events behind it, and so no "
            "single one. latent_scale() gives its mean."
        )


def _both_tails(series: EventSeries, upper: Array) -> Array:
    """Each row's upper tail, or else its lower one with the mass at 0."""
    result = np.empty(upper.size)
    for is_upper in (True, False):
        if (rows := np.flatnonzero(upper == is_upper)).size:
            own = series.take(rows)
            tail = own.log_tail(is_upper)
            result[rows] = tail if is_upper else np.logaddexp(tail, -np.exp(own.log_rate))
    return np.minimum(result, 0.0)
