"""A law with point masses at 0 and 1."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..special import jet
from ..special.types import Array, RandomSource, Value
from .bulk import AIM
from .law import LatentGIGs, Law
from .supports import Support


@dataclass(frozen=True)
class Inflated(Law):
    """y is 0, 1 or a draw from `law`, with log-odds `zero` and `one` against the last; -∞ for no mass."""

    law: Law
    zero: Value
    one: Value

    @property
    def support(self) -> Support:
        return self.law.support

    @property
    def trials(self) -> Value:
        return self.law.trials

    def log_shares(self) -> tuple[Value, Value, Value]:
        """The log-probabilities of 0, of `law` and of 1."""
        return self.shares_at(self.zero, self.one)

    @staticmethod
    def shares_at(zero: Value, one: Value) -> tuple[Value, Value, Value]:
        """`log_shares` at these log-odds."""
        partial = jet.softplus(zero)
        total = partial + jet.softplus(one - partial)
        return zero - total, -total, one - total

    def _shares(self) -> tuple[Value, ...]:
        return tuple(map(np.exp, self.log_shares()))

    @property
    def has_zeros(self) -> bool:
        return True

    def _is_mass(self, y: Array) -> Array:
        return (y == 0) | ((y == 1) & (self.support is Support.UNIT))

    def is_shared_zero(self, y: Array) -> Array:
        """Which values could have come from the mass or from `law`."""
        return (y == 0) & (self.zero > -np.inf) & self.law.has_zeros

    def is_atom(self, y: Array) -> Array:
        return self.law.is_atom(y) | self._is_mass(y)

    def inside(self, y: Array) -> Array:
        """y, with a harmless value wherever `law` cannot give it."""
        if self.law.has_zeros:
            return y
        return np.where(self._is_mass(y), 1.0 if self.support.is_discrete else 0.5, y)

    def logpdf(self, y: Array) -> Value:
        zero, rest, one = self.log_shares()
        body = rest + self.law.logpdf(self.inside(y))
        if self.law.has_zeros:
            return jet.where(y == 0, jet.logaddexp(zero, body), body)
        return jet.where(y == 0, zero, jet.where(self._is_mass(y), one, body))

    def from_law(self, y: Array) -> Array:
        """The probability that y was drawn from `law`."""
        if not self.law.has_zeros:
            return 1.0 - self._is_mass(y)
        return np.exp(self.log_shares()[1] + self.law.logpdf(y) - self.logpdf(y))

    def log_tails(self, y: Array, aim: float = AIM) -> tuple[Array, Array]:
        zero, rest, one = self.log_shares()
        cdf, sf = self.law.log_tails(y, aim)
        below = np.logaddexp(np.where(y >= 0, zero, -np.inf), np.where(y >= 1, one, -np.inf))
        above = np.logaddexp(np.where(y < 0, zero, -np.inf), np.where(y < 1, one, -np.inf))
        return np.minimum(np.logaddexp(below, rest + cdf), 0), np.minimum(np.logaddexp(above, rest + sf), 0)

    def log_tail(self, y: Array, upper: Array) -> Array:
        below, above = self.log_tails(y)
        return np.where(upper, above, below)

    def quantile(self, q: Array, upper: bool = False) -> Array:
        zero, rest, one = self._shares()
        level = (q - (one if upper else zero)) / rest
        found = self.law.quantile(np.clip(level, 0, 1), upper)
        return np.where((level >= 1 if upper else level <= 0) & (zero > 0), 0.0, found)

    def locate(self) -> tuple[Value, Value]:
        return self.law.locate()

    def draw(self, rng: RandomSource, size: int) -> Array:
        zero, _, one = self._shares()
        level = rng.random(size)
        return np.where(level < zero, 0.0, np.where(level >= 1 - one, 1.0, self.law.draw(rng, size)))

    def moment(self, order: int) -> Value:
        _, rest, one = self._shares()
        return rest * self.law.moment(order) + one

    def mean(self) -> Value:
        if np.all(self.one == -np.inf):
            return self.law.mean() / (1 + np.exp(self.zero))
        _, rest, one = self._shares()
        return rest * self.law.mean() + one

    def var(self) -> Value:
        zero, rest, one = self._shares()
        inner = self.law.mean()
        between = rest * (zero * inner**2 + one * (1 - inner) ** 2) + zero * one
        return np.where(np.isinf(inner), np.inf, rest * self.law.var() + between)

    def latent_scale(self, y: Array) -> Value:
        share = self.from_law(y)  # a row that came from a point mass says nothing of τ, whose mean is 1
        return np.where(share > 0, share * self.law.latent_scale(self.inside(y)), 0.0) + (1 - share)

    def latent_gigs(self, y: Array) -> LatentGIGs:
        """A point mass says nothing of τ. A zero that may have come from either part mixes two laws, and has NaN."""
        prior, posterior = self.law.latent_gigs(self.inside(y))
        is_in_doubt, from_law = self.is_shared_zero(y), self.from_law(y) > 0
        pairs = zip(prior, posterior, strict=True)
        return prior, tuple(np.where(is_in_doubt, np.nan, np.where(from_law, new, old)) for old, new in pairs)
