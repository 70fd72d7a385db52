"""Exponential families with density ∝ exp(η·T(x)) and no closed-form normaliser: those of variational messages.

All integrals are over u, which is log x or arcsinh x. Each family finds where the density of u turns. Between two
such points it is monotone, so a quadrature from the higher end cannot miss a peak, however narrow.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from ..special.quadrature import log_quadrature
from ..special.stirling import digamma_deficit, log_gamma_excess
from ..special.types import Array, RandomSource, Value
from .law import Law
from .supports import Support

_LAST = 700.0  # the greatest |u| at which x is evaluated
_FAR = 1e12  # where integrals over u end
_WIDTHS = 4.0 ** -np.arange(22)

#: The log of a factor of an integrand, given a column of row numbers and a matrix of u.
LogFactor = Callable[[Array, Array], Value]


@dataclass(frozen=True)
class NaturalLaw(Law):
    """The law with density ∝ exp(`natural`·`statistics`(x)). Make one with `of`."""

    natural: tuple[Value, ...]
    #: Rising values of u that include every one at which its density turns.
    turns: tuple[Value, ...]
    log_norm: Value

    @classmethod
    def of(cls, *natural: Value) -> Self:
        turns = cls.turning_points(*natural)
        law = cls(natural, turns, 0.0)
        log_norm = law._log_integral(-_FAR, _FAR)
        return replace(law, log_norm=log_norm if np.ndim(turns[0]) else log_norm[0])

    @staticmethod
    @abstractmethod
    def statistics(x: Array) -> Array:
        """The sufficient statistics, along the first axis."""

    @staticmethod
    @abstractmethod
    def turning_points(*natural: Value) -> tuple[Value, ...]:
        """The `turns` at these natural parameters."""

    @property
    def support(self) -> Support:
        return Support.POSITIVE

    @property
    def tail_slope(self) -> Value:
        """The slope of the log-density of u far out in a power tail, if there is one: negative on the right."""
        return 0.0

    def logpdf(self, y: Array) -> Value:
        terms = (np.where(eta == 0, 0.0, eta * t) for eta, t in zip(self.natural, self.statistics(y), strict=True))
        total = sum(terms)
        # Two terms overflow only far out in a light tail.
        return np.where(np.isnan(total) & ~np.isnan(y), -np.inf, total - self.log_norm)

    def _log_height(self, u: Array) -> Array:
        """The log-density of u."""
        line, near = self.support.line, np.clip(u, -_LAST, _LAST)
        return self.logpdf(line.back(near)) + line.log_slope(near) + self.tail_slope * (u - near)

    def _width(self, u: Array) -> Array:
        """For each row, a distance of at most 1 within which the log-density of u stays within 1 of that at `u`."""
        here = self._log_height(u)
        change = np.maximum(*(np.abs(self._log_height(u + side * _WIDTHS[:, None]) - here) for side in (-1, 1)))
        return np.max(np.where(change <= 1, _WIDTHS[:, None], _WIDTHS[-1]), axis=0)

    def _log_integral(self, low: Value, high: Value, log_factor: LogFactor = lambda rows, u: 0.0) -> Array:
        """log E[factor; `low` < u < `high`], for each row."""
        ends = np.broadcast_arrays(*(np.atleast_1d(np.clip(u, low, high)) for u in (low, *self.turns, high)))
        total = np.full(ends[0].size, -np.inf)
        for left, right in pairwise(ends):
            if (rows := np.flatnonzero(left < right)).size:
                total[rows] = np.logaddexp(total[rows], self._log_piece(rows, left[rows], right[rows], log_factor))
        return total

    def _log_piece(self, rows: Array, left: Array, right: Array, log_factor: LogFactor) -> Array:
        """`_log_integral` of some rows, between ends with no turn between them."""
        law = self.take(rows)
        falls = (right == _FAR) | ((left > -_FAR) & (law._log_height(left) > law._log_height(right)))
        top = np.where(falls, left, right)

        def integrand(which: Array, d: Array) -> Array:
            u = top[which] + d
            return law.take(which)._log_height(u) + log_factor(rows[which], u)

        return log_quadrature(integrand, law._width(top), top - left, right - top)

    def log_tail(self, y: Array, upper: Array) -> Array:
        u = self.support.line.forward(y)
        return np.minimum(self._log_integral(np.where(upper, u, -_FAR), np.where(upper, _FAR, u)), 0.0)

    def _peak(self) -> Array:
        """For each row, the u of highest density."""
        turns = np.reshape(self.turns, (len(self.turns), -1))
        return np.take_along_axis(turns, self._log_height(turns).argmax(axis=0)[None], axis=0)[0]

    def locate(self) -> tuple[Value, Value]:
        peak = self._peak()
        spread = self._width(peak) * (np.cosh(peak) if self.support is Support.REAL else 1.0)
        centre = self.support.line.back(np.clip(peak, -_LAST, _LAST))
        return (centre[0], spread[0]) if self.is_single else (centre, spread)

    def landmarks(self) -> list[Value]:
        return [self.support.line.back(u) for u in self.turns]

    def draw(self, rng: RandomSource, size: int) -> Array:
        return self.at_scores(rng.standard_normal(size))

    def _moment_about(self, centre: Array, order: int) -> Array:
        """E[(x - `centre`)^order], for each row."""
        split = self.support.line.forward(centre)

        def log_power(rows: Array, u: Array) -> Array:
            if self.support is Support.REAL:
                return order * np.log(np.abs(np.sinh(u) - centre[rows]))
            return order * (np.maximum(u, split[rows]) + np.log(-np.expm1(-np.abs(u - split[rows]))))

        below = self._log_integral(-_FAR, np.maximum(split, -_FAR), log_power)
        above = self._log_integral(np.maximum(split, -_FAR), _FAR, log_power)
        is_infinite = (self.tail_slope < 0) & (self.tail_slope + order >= 0)
        return np.where(is_infinite, np.inf, np.exp(above) + (-1) ** order * np.exp(below))

    def moment(self, order: int) -> Value:
        return self._moment_about(np.zeros(np.size(self.log_norm)), order)

    def mean(self) -> Value:
        # About the peak, so that the error is small beside the spread, however narrow the law.
        centre = self.support.line.back(self._peak())
        return centre + self._moment_about(centre, 1)

    def var(self) -> Value:
        return self._moment_about(self.mean(), 2)


@dataclass(frozen=True)
class InverseSqrtNadarajahLaw(NaturalLaw):
    """Statistics log x, 1/√x and 1/x."""

    @staticmethod
    def statistics(x: Array) -> Array:
        return np.array([np.log(x), x**-0.5, 1 / x])

    @staticmethod
    def inverse_root_mode(k: Value, linear: Value, square: Value) -> Value:
        """The v = 1/√x at which 2k log v + `linear`·v + `square`·v² is highest."""
        radical = np.sqrt(linear * linear - 16 * k * square)
        return np.where(linear > 0, (radical + linear) / (-4 * square), 4 * k / (radical - linear))

    @staticmethod
    def turning_points(*natural: Value) -> tuple[Value, ...]:
        return (-2 * np.log(InverseSqrtNadarajahLaw.inverse_root_mode(-natural[0] - 1, *natural[1:])),)

    @property
    def tail_slope(self) -> Value:
        return self.natural[0] + 1


@dataclass(frozen=True)
class MoonRockLaw(NaturalLaw):
    """Statistics x log x - log Γ(x), x and log x."""

    @staticmethod
    def statistics(x: Array) -> Array:
        return np.array([x - log_gamma_excess(x), x, np.log(x)])

    @staticmethod
    def turning_points(*natural: Value) -> tuple[Value, ...]:
        # The slope in u is η1·x(log x - ψ(x)) + (η1 + η2)x + η3 + 1, which only falls. Bisect for its root.
        first, second, third = np.broadcast_arrays(*natural)
        low, high = np.full(first.shape, -_LAST), np.full(first.shape, _LAST)
        for _ in range(60):
            middle = (low + high) / 2
            x = np.exp(middle)
            rises = first * (x * digamma_deficit(x)) + (first + second) * x + third + 1 > 0
            low, high = np.where(rises, middle, low), np.where(rises, high, middle)
        return (low[()],)

    @property
    def tail_slope(self) -> Value:
        return self.natural[0] + self.natural[2] + 1


@dataclass(frozen=True)
class SeaSpongeLaw(NaturalLaw):
    """Statistics log(1 + x²), x², x√(1 + x²) and x. It can have several modes."""

    @property
    def support(self) -> Support:
        return Support.REAL

    @staticmethod
    def statistics(x: Array) -> Array:
        return np.array([np.log1p(x * x), x * x, x * np.hypot(1, x), x])

    @staticmethod
    def turning_points(*natural: Value) -> tuple[Value, ...]:
        # The slope in u is (2η1 + 1) tanh u + η2 sinh 2u + η3 cosh 2u + η4 cosh u. Times 2w²(w² + 1), it is a
        # polynomial in w = e^u, whose roots are its companion's eigenvalues. Those that are no turn do no harm.
        first, second, third, fourth = np.broadcast_arrays(*natural)
        lead, last, bend = second + third, third - second, 4 * first + 2
        companion = np.zeros((*first.shape, 6, 6)) + np.eye(6, k=-1)
        companion[..., 0, :] = np.stack([fourth, lead + bend, 2 * fourth, last - bend, fourth, last] / -lead, axis=-1)
        return tuple(np.sort(np.log(np.abs(np.linalg.eigvals(companion)))).T)
