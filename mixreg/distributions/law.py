"""What every law offers, whether it serves a regression's rows or a scipy distribution.

Words used in this package
--------------------------
bulk
    Where most of a law's probability lies; see `Law.locate`. The module `bulk` is for many rows at once.
line
    A map of a support onto the whole real line: log, logit or arcsinh.
normal score
    The z at which Φ(z) equals a cdf.
pencil
    Laws that differ in the mean's predictor alone, so that one table can serve them all.
plain
    Of a value: a number or an array, and not a jet.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from ..special import jet
from ..special.quadrature import log_complement
from ..special.types import Array, RandomSource, Value
from . import bulk
from .inversion import least_count, normal_score, solve_scores
from .supports import Support

CHUNK = 32_768  # rows at a time, which bounds the memory
_CLOSE = 1e-9  # a relative gap between two log-probabilities that is far above the error of a table
#: The fields that a mean moves, if it does more than shift or scale its law.
_PREDICTORS = "log_mean", "logit_mean", "log_dispersion"


def _mapped(node: Value, function: Callable[[Array], Value]) -> Value:
    """A law, or one of its fields, with `function` applied to every array in it."""
    if is_dataclass(node) and not isinstance(node, type):
        return replace(node, **{field.name: _mapped(getattr(node, field.name), function) for field in fields(node)})
    if isinstance(node, tuple):
        return tuple(_mapped(part, function) for part in node)
    return function(node) if isinstance(node, np.ndarray) and node.ndim else node


def _varying(node: object, name: str = "") -> Iterator[tuple[str, Array]]:
    """The fields that have a value for each row, with their names."""
    if is_dataclass(node):
        for field in fields(node):
            yield from _varying(getattr(node, field.name), field.name)
    elif isinstance(node, tuple):
        for part in node:
            yield from _varying(part, name)
    elif isinstance(node, np.ndarray) and node.size != 1:
        yield name, node


def _count_threshold(q: Array, upper: bool) -> Array:
    """log q, with the slack that makes ppf(cdf(k)) equal k in spite of rounding."""
    log_q = np.log(q)
    return log_q + (1 if upper else -1) * (1e-11 * np.abs(log_q) + 2e-16)


LatentGIGs = tuple[tuple[Value, ...], tuple[Value, ...]]


@dataclass(frozen=True)
class Law(ABC):
    """A law for each row. Fields are scalars or 1-d arrays; `logpdf` also takes them as jets.

    Callers switch floating-point warnings off: overflow and log 0 are part of the arithmetic here.
    """

    @property
    @abstractmethod
    def support(self) -> Support:
        """Where y lives."""

    @abstractmethod
    def logpdf(self, y: Array) -> Value:
        """The log-density, or log-probability, of values inside the support."""

    @abstractmethod
    def log_tail(self, y: Array, upper: Array) -> Array:
        """log P(Y > y) where `upper`, else log P(Y ≤ y), inside the support."""

    @abstractmethod
    def locate(self) -> tuple[Value, Value]:
        """A value in the bulk, and a rough spread: of log y or logit y where y is bounded."""

    @abstractmethod
    def draw(self, rng: RandomSource, size: int) -> Array:
        """One draw for each row, or `size` draws of a single law."""

    @abstractmethod
    def moment(self, order: int) -> Value:
        """E[y^order], about the location for a real y."""

    @property
    def trials(self) -> Value:
        """The number of trials that a count is out of, and so cannot exceed; None if it has no such bound."""
        return None

    @property
    def bounds(self) -> tuple[Value, Value]:
        """The ends of each row's support."""
        low, high = self.support.bounds
        return low, high if self.trials is None else self.trials

    @property
    def has_zeros(self) -> bool:
        """Whether y can be exactly 0, at the end of its support."""
        return self.support.is_discrete

    @property
    def has_smooth_tails(self) -> bool:
        """Whether `log_tail` takes any real y, and is smooth in it. Tables need that. A law of counts must say so."""
        return not self.support.is_discrete

    def mean(self) -> Value:
        return self.moment(1) + (self.unshifted()[1] if self.support is Support.REAL else 0.0)

    def var(self) -> Value:
        second = self.moment(2)
        return np.where(np.isinf(second), np.inf, second - self.moment(1) ** 2)

    def latent_scale(self, y: Array) -> Value:
        """E[τ | y], which is 1 for a law without a latent scale."""
        return 1.0

    def latent_gigs(self, y: Array) -> LatentGIGs:
        """The (p, a, b) of τ before y is seen, and after; or an error that says why it has none."""
        raise ValueError(
            "The latent scale is 1 in every row, so it has no density: the model has no mixing, or its maximum lies at "
            "a limit without any. See the fit's `limit`."
        )

    def landmarks(self) -> list[Value]:
        """Values that a quadrature must look at besides the bulk, such as further modes."""
        return []

    def is_atom(self, y: Array) -> Array:
        """Which values have a probability of their own."""
        return ((y == 0) & self.has_zeros) | self.support.is_discrete

    def unshifted(self) -> tuple[Self, Value]:
        """A law and a shift that together make this one: of y if it is real, of log y if it is positive."""
        return self, 0.0

    def take(self, index: Array | slice) -> Self:
        """The laws of some rows."""
        return _mapped(self, lambda values: values if values.size == 1 else values[index])

    @property
    def is_single(self) -> bool:
        """Whether every row has the same law."""
        return not any(_varying(self))

    def pencil(self) -> bulk.Pencil[Self] | None:
        """The laws along the mean's predictor; None if anything else differs between rows."""
        if not self.has_smooth_tails:
            return None
        match list(_varying(self)):
            case []:
                return bulk.Pencil(0.0, lambda _: self)
            case [(name, predictor)] if name in _PREDICTORS:
                return bulk.Pencil(predictor, lambda eta: _mapped(self, lambda x: eta if x is predictor else x))
        return None

    def _moved(self, y: Value, shift: Value) -> Value:
        return y * np.exp(shift) if self.support is Support.POSITIVE else y + shift

    def log_tails(self, y: Array, aim: float = bulk.AIM) -> tuple[Array, Array]:
        """log P(Y ≤ y) and log P(Y > y), for one y a row, inside the support or not.

        A continuous law's table, if many rows call for one, has the relative error `aim`.
        """
        return self._log_tails(y, tabulate=True, aim=aim)

    def _log_tails(self, y: Array, tabulate: bool, aim: float = bulk.AIM) -> tuple[Array, Array]:
        low, high = self.bounds
        if self.support.is_discrete:
            y = np.floor(y)
            inside = (y >= low) & (y < high)
        else:
            inside = (y > low) & (y < high)
        odds = np.where(y >= high, np.inf, np.where(np.isnan(y) | np.isnan(high), np.nan, -np.inf))  # log(cdf/sf)
        if self.has_zeros and not self.support.is_discrete and (rows := np.flatnonzero(y == 0)).size:
            log_zero = self.take(rows).logpdf(y[rows])
            odds[rows] = log_zero - log_complement(log_zero)
        rows = np.flatnonzero(inside)
        if tabulate and rows.size >= bulk.MANY_ROWS:
            odds[rows] = self.take(rows)._tabulated_odds(y[rows], aim)
            rows = rows[np.isnan(odds[rows])]
        for start in range(0, rows.size, CHUNK):
            part = rows[start : start + CHUNK]
            odds[part] = self.take(part).log_odds(y[part])
        return -jet.softplus(-odds), -jet.softplus(odds)

    def _tabulated_odds(self, y: Array, aim: float) -> Value:
        """`log_odds`, or NaN for the rows that no table serves."""
        law, shift = self.unshifted()
        if (pencil := law.pencil()) is None:
            return np.nan
        return bulk.odds_of_scores(bulk.scores(pencil, law, self._moved(y, -shift), aim))

    def log_odds(self, y: Array) -> Array:
        """log(cdf/sf), from the smaller tail: the larger one is its complement, without loss."""
        upper = y >= self.locate()[0]
        tail = self.log_tail(y, upper)
        if (wrong := np.flatnonzero(tail > -0.02)).size:
            upper[wrong] ^= True
            tail[wrong] = self.take(wrong).log_tail(y[wrong], upper[wrong])
        return np.where(upper, -1, 1) * (tail - log_complement(tail))

    def quantile(self, q: Array, upper: bool = False) -> Array:
        """The least y with P(Y ≤ y) ≥ q, or with P(Y > y) ≤ q if `upper`; one q in [0, 1] a row."""
        law, shift = self.unshifted()
        if law.is_single and q.size and np.all(q == q[0]):
            return self._moved(np.repeat(law._quantiles(q[:1], upper), q.size), shift)
        if law.is_single:
            levels, inverse = np.unique(q, return_inverse=True)
            return self._moved(law._quantiles(levels, upper)[inverse], shift)
        return self._moved(law._quantiles(q, upper), shift)

    def _quantiles(self, q: Array, upper: bool) -> Array:
        low, high = self.bounds
        at_zero, at_one = (high, low) if upper else (low, high)
        result = np.where(q == 0, at_zero, np.where(q == 1, at_one, np.nan))
        rows = np.flatnonzero((q > 0) & (q < 1) & ~np.isnan(high))
        if self.has_zeros and not self.support.is_discrete:
            at_zero = self.take(rows).log_tails(np.zeros(rows.size))[int(upper)]
            threshold = _count_threshold(q[rows], upper)
            is_zero = at_zero <= threshold if upper else at_zero >= threshold
            result[rows[is_zero]], rows = 0.0, rows[~is_zero]
        if rows.size >= bulk.MANY_ROWS:
            result[rows] = self.take(rows)._tabulated_quantiles(q[rows], upper)
            rows = rows[np.isnan(result[rows])]
        solve = Law._count_quantile if self.support.is_discrete else Law._continuous_quantile
        for start in range(0, rows.size, CHUNK):
            part = rows[start : start + CHUNK]
            result[part] = solve(self.take(part), q[part], upper)
        return result

    def _tabulated_quantiles(self, q: Array, upper: bool) -> Value:
        """The quantiles, or NaN for the rows that no table serves."""
        if (pencil := self.pencil()) is None:
            return np.nan
        side = -1 if upper else 1
        if self.support.is_discrete:
            return bulk.count_quantiles(pencil, side * special.ndtri_exp(_count_threshold(q, upper)))
        return bulk.continuous_quantiles(pencil, self, side * special.ndtri(q))

    def _continuous_quantile(self, q: Array, upper: bool) -> Array:
        return self.at_scores(special.ndtri(q) * (-1 if upper else 1))

    def at_scores(self, target: Array) -> Array:
        """The quantiles of a continuous law at the levels Φ(`target`), each solved for by itself."""
        line = self.support.line
        centre, spread = self.locate()
        if self.support is Support.REAL:  # about 0, where a spike may be, and in units that reach any tail
            unit = spread + 0 * target
            start = np.arcsinh(centre / spread + target)
            stride = 2 / np.hypot(1, centre / spread)
        else:
            unit = np.ones(target.size)
            start = line.forward(centre) + spread * target
            stride = 2 * spread

        def score(rows: Array, x: Array) -> tuple[Array, Array]:
            law, y = self.take(rows), unit[rows] * line.back(x)
            z = normal_score(*law._log_tails(y, tabulate=False))
            return z, law.logpdf(y) + line.log_slope(x) + np.log(unit[rows])

        return unit * line.back(solve_scores(score, target, start, stride, 708.0))

    def _count_quantile(self, q: Array, upper: bool) -> Array:
        threshold = _count_threshold(q, upper)

        def reaches(rows: Array, k: Array) -> Array:
            law, wanted = self.take(rows), threshold[rows]
            tail = law.log_tails(k)[int(upper)]
            if rows.size >= bulk.MANY_ROWS and law.pencil() is not None:  # no table may decide a close call
                close = np.flatnonzero(np.abs(tail - wanted) <= _CLOSE * np.abs(wanted))
                tail[close] = law.take(close)._log_tails(k[close], tabulate=False)[int(upper)]
            return tail <= wanted if upper else tail >= wanted

        return least_count(reaches, self.locate()[0] + 0 * q)
