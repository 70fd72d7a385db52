"""What every law offers, whether it serves a regression's rows or a scipy distribution."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np
from scipy import special

from ..special import jet
from ..special.quadrature import log_complement
from ..special.table import Table
from ..special.types import Array, RandomSource, Value
from .inversion import least_count, normal_score, solve_scores

Support = Literal["positive", "unit", "real", "count"]

BOUNDS = {"positive": (0.0, np.inf), "unit": (0.0, 1.0), "real": (-np.inf, np.inf), "count": (0.0, np.inf)}
_CHUNK = 32_768  # rows at a time, which bounds the memory


class _Line(NamedTuple):
    """A map of a support onto the whole line."""

    forward: Callable[[Value], Value]
    back: Callable[[Value], Value]
    #: log dy/dx
    log_slope: Callable[[Value], Value]


LINES = {
    "positive": _Line(np.log, np.exp, lambda x: x),
    "unit": _Line(special.logit, special.expit, lambda x: x - 2 * jet.softplus(x)),
    "real": _Line(np.arcsinh, np.sinh, lambda x: np.logaddexp(x, -x) - np.log(2)),
}


def _mapped(node: Value, function: Callable[[Array], Value]) -> Value:
    """A law, or one of its fields, with `function` applied to every array in it."""
    if is_dataclass(node) and not isinstance(node, type):
        return replace(node, **{field.name: _mapped(getattr(node, field.name), function) for field in fields(node)})
    return function(node) if isinstance(node, np.ndarray) and node.ndim else node


def _sizes(node: object) -> Iterator[int]:
    if is_dataclass(node):
        for field in fields(node):
            yield from _sizes(getattr(node, field.name))
    elif isinstance(node, np.ndarray) and node.ndim:
        yield node.size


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

    def mean(self) -> Value:
        return self.moment(1) + (self.unshifted()[1] if self.support == "real" else 0.0)

    def var(self) -> Value:
        second = self.moment(2)
        return np.where(np.isinf(second), np.inf, second - self.moment(1) ** 2)

    def latent_scale(self, y: Array) -> Value:
        """E[τ | y], which is 1 for a law without a latent scale."""
        return 1.0

    def is_atom(self, y: Array) -> Array:
        """Which values have a probability of their own."""
        return np.full(y.size, self.support == "count")

    def unshifted(self) -> tuple[Self, Value]:
        """A law and a shift that together make this one: of y if it is real, of log y if it is positive."""
        return self, 0.0

    def take(self, index: Array | slice) -> Self:
        """The laws of some rows."""
        return _mapped(self, lambda values: values if values.size == 1 else values[index])

    @property
    def is_single(self) -> bool:
        """Whether every row has the same law."""
        return all(size == 1 for size in _sizes(self))

    def _moved(self, y: Value, shift: Value) -> Value:
        return y * np.exp(shift) if self.support == "positive" else y + shift

    def log_tails(self, y: Array) -> tuple[Array, Array]:
        """log P(Y ≤ y) and log P(Y > y), for one y a row, inside the support or not."""
        low, high = BOUNDS[self.support]
        y = np.floor(y) if self.support == "count" else y
        inside = ((y >= low) if self.support == "count" else (y > low)) & (y < high)
        odds = np.where(y >= high, np.inf, np.where(np.isnan(y), np.nan, -np.inf))  # log(cdf/sf)
        rows = np.flatnonzero(inside)
        law, shift = self.unshifted()
        tabulate = rows.size > _CHUNK and self.support != "count" and law.is_single
        if tabulate:
            x = LINES[self.support].forward(self._moved(y, -shift)[rows])
            table = law._odds_table(x)
        for start in range(0, rows.size, _CHUNK):
            part = rows[start : start + _CHUNK]
            odds[part] = table(x[start : start + _CHUNK])[0] if tabulate else self.take(part)._log_odds(y[part])
        return -jet.softplus(-odds), -jet.softplus(odds)

    def _log_odds(self, y: Array) -> Array:
        """log(cdf/sf), from the smaller tail: the larger one is its complement, without loss."""
        upper = y >= self.locate()[0]
        tail = self.log_tail(y, upper)
        if (wrong := np.flatnonzero(tail > -0.02)).size:
            upper[wrong] ^= True
            tail[wrong] = self.take(wrong).log_tail(y[wrong], upper[wrong])
        return np.where(upper, -1, 1) * (tail - log_complement(tail))

    def _odds_table(self, x: Array) -> Table:
        back = LINES[self.support].back
        low, high = np.quantile(x[:: x.size // 4096], [0.001, 0.999])
        return Table(lambda x: self._log_odds(back(x))[None], low, high, 1024, np.array([10.0]), tolerance=1e-11)

    def quantile(self, q: Array, upper: bool = False) -> Array:
        """The least y with P(Y ≤ y) ≥ q, or with P(Y > y) ≤ q if `upper`; one q in [0, 1] a row."""
        law, shift = self.unshifted()
        if law.is_single:
            levels, inverse = np.unique(q, return_inverse=True)
            return self._moved(law._quantiles(levels, upper)[inverse], shift)
        return self._moved(law._quantiles(q, upper), shift)

    def _quantiles(self, q: Array, upper: bool) -> Array:
        low, high = BOUNDS[self.support]
        result = np.where(q == float(upper), low, np.where(q == float(not upper), high, np.nan))
        rows = np.flatnonzero((q > 0) & (q < 1))
        solve = Law._count_quantile if self.support == "count" else Law._continuous_quantile
        for start in range(0, rows.size, _CHUNK):
            part = rows[start : start + _CHUNK]
            result[part] = solve(self.take(part), q[part], upper)
        return result

    def _continuous_quantile(self, q: Array, upper: bool) -> Array:
        line, (centre, spread) = LINES[self.support], self.locate()
        target = special.ndtri(q) * (-1 if upper else 1)
        if self.support == "real":  # about 0, where a spike may be, and in units that reach any tail
            unit, start = spread + 0 * q, np.arcsinh(centre / spread + target)
            stride = 2 / np.hypot(1, centre / spread)
        else:
            unit, start, stride = np.ones(q.size), line.forward(centre) + spread * target, 2 * spread

        def score(rows: Array, x: Array) -> tuple[Array, Array]:
            law, y = self.take(rows), unit[rows] * line.back(x)
            return normal_score(*law.log_tails(y)), law.logpdf(y) + line.log_slope(x) + np.log(unit[rows])

        return unit * line.back(solve_scores(score, target, start, stride, 708.0))

    def _count_quantile(self, q: Array, upper: bool) -> Array:
        log_q = np.log(q)
        slack = 1e-11 * np.abs(log_q) + 2e-16  # so that ppf(cdf(k)) is k in spite of rounding

        def reaches(rows: Array, k: Array) -> Array:
            log_cdf, log_sf = self.take(rows).log_tails(k)
            return log_sf <= (log_q + slack)[rows] if upper else log_cdf >= (log_q - slack)[rows]

        return least_count(reaches, self.locate()[0] + 0 * q)
