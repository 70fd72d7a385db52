"""A law of counts, given that the count is not 0."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..special import jet
from ..special.gig import GIG
from ..special.jet import value_of
from ..special.patches import patched
from ..special.types import Array, RandomSource, Value
from .binomial import Successes
from .bulk import AIM, MANY_ROWS
from .kernels import Poisson
from .law import LatentGIGs, Law
from .mixture import Mixture
from .supports import Support

_RARE = 1e-4  # a chance of a positive count below which 1 - P(0) has lost too many digits
_NARROW = 1e-3  # a variance below which a difference of moments has lost too many digits
_DROP = 36.0  # how far below its peak an integrand is negligible
_AIM = 2e-12  # the relative error of a tabulated chance
_SPACING, _MOST_NODES = 0.35, 2000


def _some_event(log_rate: Array) -> Array:
    return np.where(log_rate < -36, log_rate, np.log(-np.expm1(-np.exp(log_rate))))


def _some_event_derivatives(log_rate: Array, _: Array) -> tuple[Array, Array]:
    rate = np.exp(np.clip(log_rate, -300, 6.5))
    first = rate / np.expm1(rate)
    return first, first * (1 - rate - first)


#: log(1 - exp(-rate)), from log rate
_log_some_event = jet.elementary(_some_event, _some_event_derivatives)


def log_chance_positive(law: Law) -> Value:
    """log P(Y > 0) of a law of counts, to full precision however small. It takes jets."""
    if isinstance(law, Poisson):
        return _log_some_event(law.log_mean)
    if isinstance(law, Successes):
        return jet.log_complement(law.logpdf(np.zeros(np.size(law.size))))
    if not isinstance(law, Mixture):  # such as a law averaged over random effects
        return law.log_tails(np.zeros(np.size(law.locate()[0])))[1]
    assert isinstance(law.kernel, Poisson)
    log_mean, tau = law.kernel.log_mean, law.tau
    if tau.is_gamma:  # P(0) = (1 + μ/λ)^-λ
        log_shape = jet.log(tau.up)
        return _log_some_event(log_shape + jet.log(jet.softplus(log_mean + tau.mode - log_shape)))
    count = max(np.size(value_of(x)) for x in (log_mean, tau.mode, tau.up, tau.down))
    result = jet.log_complement(law.logpdf(np.zeros(count)))
    is_rare = ~(value_of(result) > np.log(_RARE))
    if not is_rare.any():
        return result
    rows = np.flatnonzero(is_rare)
    part = GIG(*(jet.taken(x, rows) for x in (tau.mode, tau.up, tau.down)))
    averaged = _averaged(jet.taken(log_mean, rows), part, rows.size)
    return jet.where(is_rare, jet.spread(averaged, rows, count), result)


def _tabulated_chance(law: Law) -> Value:
    """`log_chance_positive` of plain values. For many rows, its logit is tabulated, which keeps the digits of P(0)."""
    pencil = law.pencil()
    if pencil is None or isinstance(law, Poisson) or np.size(pencil.predictor) < MANY_ROWS:
        return log_chance_positive(law)

    def sampler(log_mean: Array) -> tuple[Array, Array]:
        laws = pencil.at(log_mean)
        logit = log_chance_positive(laws) - laws.logpdf(np.zeros(log_mean.size))
        return logit, _AIM * np.maximum(np.abs(logit) / 20, 1)

    result = -jet.softplus(-patched(sampler, [pencil.predictor]))
    if (rows := np.flatnonzero(np.isnan(result))).size:
        result[rows] = log_chance_positive(law.take(rows))
    return result


def _averaged(log_mean: Value, tau: GIG, count: int) -> Value:
    """log E[1 - exp(-μτ)], by the trapezoid rule in log τ, in which the integrand is smooth and log-concave."""
    plain = GIG(*(value_of(x) for x in (tau.mode, tau.up, tau.down)))
    # The integrand is near min(1, μτ) times the density, so it peaks between the modes of those two parts.
    peak = np.fmin(np.maximum(-value_of(log_mean), plain.mode), plain.tilted(1).mode) + np.zeros(count)
    spacing = _SPACING * np.minimum(plain.spread(), 1.0)

    def height(u: Array) -> Array:
        return _some_event(value_of(log_mean) + u) - plain.drop(u)

    top, ends = height(peak), []
    for side in (-1, 1):
        reach = 8 * spacing + np.zeros(count)
        for _ in range(20):
            reach = np.where(height(peak + side * reach) > top - _DROP, 1.4 * reach, reach)
        ends.append(peak + side * reach)
    width = ends[1] - ends[0]
    intervals = int(min(np.nan_to_num(np.max(width / spacing), nan=2), _MOST_NODES))
    nodes = np.linspace(ends[0], ends[1], intervals + 1)
    terms = jet.exp(_log_some_event(log_mean + nodes) - tau.drop(nodes) - top)
    total = jet.summed(terms, lambda x: x.sum(axis=0))
    return jet.log(total) + (top + np.log(width / intervals)) - tau.log_norm()


def _size_biased(law: Law) -> Law:
    """The law of Y*, where Y* + 1 is k with a probability in proportion to k·P(Y = k)."""
    if isinstance(law, Mixture):
        return Mixture(law.kernel, law.tau.tilted(1))
    return law.after_success() if isinstance(law, Successes) else law


def _narrow_variance(law: Law, count: int) -> Array:
    """Var[Y | Y > 0] where nearly every positive count is 1, from terms that are all as small as the answer.

    It is E[Y]·E[Y*]/P(Y > 0) - e(1 + e), where e = E[Y - 1 | Y > 0] = (E[Y]·P(Y* > 0) - P(Y > 1))/P(Y > 0).
    """
    biased, log_chance = _size_biased(law), log_chance_positive(law)
    ratio = law.mean() / np.exp(log_chance)
    excess = ratio * np.exp(log_chance_positive(biased)) - np.exp(law.log_tails(np.ones(count))[1] - log_chance)
    return ratio * biased.mean() - excess * (1 + excess)


@dataclass(frozen=True)
class ZeroTruncated(Law):
    """A draw from `law`, repeated until it is positive."""

    law: Law

    @property
    def support(self) -> Support:
        return Support.COUNT

    @property
    def has_zeros(self) -> bool:
        return False

    @property
    def trials(self) -> Value:
        return self.law.trials

    def logpdf(self, y: Array) -> Value:
        return jet.where(y > 0, self.law.logpdf(y) - log_chance_positive(self.law), -np.inf)

    def log_tails(self, y: Array, aim: float = AIM) -> tuple[Array, Array]:
        above = np.where(y < 1, 0.0, np.minimum(self.law.log_tails(y, aim)[1] - _tabulated_chance(self.law), 0.0))
        below = jet.log_complement(above)
        if (rows := np.flatnonzero((y >= 1) & (below < -10))).size:  # far below a large mean
            law = self.law.take(rows)
            at_most, zero = law.log_tails(y[rows])[0], law.logpdf(np.zeros(rows.size))
            below[rows] = at_most + jet.log_complement(zero - at_most) - log_chance_positive(law)
        return below, above

    def log_tail(self, y: Array, upper: Array) -> Array:
        below, above = self.log_tails(y)
        return np.where(upper, above, below)

    def quantile(self, q: Array, upper: bool = False) -> Array:
        beyond = (q if upper else 1 - q) * np.exp(log_chance_positive(self.law))
        return np.maximum(self.law.quantile(np.where(q == float(upper), 1.0, beyond), upper=True), 1)

    def locate(self) -> tuple[Value, Value]:
        centre, spread = self.law.locate()
        return np.maximum(centre, 1), spread

    def draw(self, rng: RandomSource, size: int) -> Array:
        draws = self.law.draw(rng, size)
        if (rows := np.flatnonzero(draws == 0)).size:
            draws[rows] = self.take(rows).quantile(1 - rng.random(rows.size), upper=True)
        return draws

    def moment(self, order: int) -> Value:
        return self.law.moment(order) * np.exp(-_tabulated_chance(self.law))

    def var(self) -> Value:
        """v/P - m²(1 - P), where m is the mean, v the variance of `law` and P its chance of a positive count."""
        log_chance = log_chance_positive(self.law)
        chance = np.exp(log_chance)
        mean = np.atleast_1d(self.law.mean() / chance)
        result = np.where(np.isinf(mean), np.inf, self.law.var() / chance + mean**2 * np.expm1(log_chance))
        if (rows := np.flatnonzero((result < _NARROW) & (mean < 1.5))).size:
            result[rows] = _narrow_variance(self.law.take(rows), rows.size)
        return result.reshape(np.shape(log_chance))

    def latent_scale(self, y: Array) -> Value:
        return self.law.latent_scale(y)

    def latent_gigs(self, y: Array) -> LatentGIGs:
        """Which rows are kept depends on y alone."""
        return self.law.latent_gigs(y)
