"""A law averaged over a normal effect on one predictor: that of a row from a group that is not known.

Each quantity is ∫ g(η + sd·z) φ(z) dz, by the trapezoid rule. If the law is narrow beside an effect on its mean, g
has a step or a peak of width w at some z₀. So the rule is taken in t, where z = z₀ + A·asinh(ε·sinh t) and ε = w/A. Its
nodes crowd round z₀, and are evenly spaced elsewhere. A continuous law can also have a sharp edge or a spike away from
its centre, so its nodes are doubled until every other one gives the same answer.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from ..special.types import Array, RandomSource, Value
from . import bulk
from .law import Law
from .summaries import raw_moment
from .supports import Line, Support

_REACH = 8.5  # standard deviations
_STEP, _STRETCH = 0.25, 2.0  # the spacing in t; and A
_EVEN_STEP, _EVEN_UP_TO = 0.3, 2.0  # in a predictor; and the largest sd for which even nodes are few enough
_ROWS = 4_096  # at a time, which bounds the memory
_AGREEMENT, _MOST_DOUBLINGS = 1e-4, 4  # between a rule and its half; the rule's own error is far less
_NEGLIGIBLE = -25.0  # the log of an average whose integrand may reach past the last node, where doubling cannot help


def _rule(centre: Array, width: Array, reach: float, doublings: int = 0) -> tuple[Array, Array]:
    """The nodes z and the logs of their weights, nodes × rows."""
    centre = np.clip(np.nan_to_num(centre), -reach, reach)
    ratio = np.clip(np.nan_to_num(width, nan=0.2) / _STRETCH, 1e-9, 1)
    low, high = (np.arcsinh(np.sinh((end - centre) / _STRETCH) / ratio) for end in (-reach, reach))
    count = int((2 * reach / _STRETCH - 2 * np.log(ratio.min())) / _STEP) + 2
    t = np.linspace(low, high, count * 2**doublings)
    inner = ratio * np.sinh(t)
    z = centre + _STRETCH * np.arcsinh(inner)
    log_weights = np.log(ratio * np.cosh(t) / np.hypot(1, inner)) - z**2 / 2
    return z, log_weights - special.logsumexp(log_weights, axis=0)


def _even_rule(count: int, width: float, reach: float) -> tuple[Array, Array]:
    """`_rule` for so many rows that all bend over at least this width, and so can share their nodes."""
    nodes = np.arange(0, reach, min(_EVEN_STEP * width, 0.6))
    nodes = np.r_[-nodes[:0:-1], nodes][:, None]
    return np.broadcast_to(nodes, (nodes.size, count)), special.log_softmax(-(nodes**2) / 2)


def log_normal_mean(
    log_term: Callable[[list[Value]], Value], predictors: Sequence[Value], axes: Sequence[Mapping[int, Value]]
) -> Value:
    """log E[exp(log_term)] over independent standard normals. An axis gives what one of those adds to some predictors.

    The term is to bend over about a unit of each, as a logit's chance does, and to grow no faster than its exponential.
    """
    if not axes:
        return log_term(list(predictors))
    axis, *others = axes
    widest = float(np.clip(max(np.nanmax(np.abs(x), initial=0.0) for x in axis.values()), 1, 30))
    nodes = np.arange(0, _REACH + widest, 2 * _STEP / widest)
    nodes = np.r_[-nodes[:0:-1], nodes]
    total = -np.inf
    for z, log_weight in zip(nodes, special.log_softmax(-(nodes**2) / 2), strict=True):
        moved = [x + axis[j] * z if j in axis else x for j, x in enumerate(predictors)]
        total = np.logaddexp(total, log_weight + log_normal_mean(log_term, moved, others))
    return total


def _moment(law: Law, order: int) -> Value:
    """E[y^order]; from the mean and variance if they will do, since those have closed forms more often."""
    if order == 1:
        return law.mean()
    if order == 2:
        variance = law.var()
        return np.where(np.isinf(variance), np.inf, variance + law.mean() ** 2)
    return raw_moment(law, order)


@dataclass(frozen=True)
class Averaged(Law):
    """The law ``law_at(predictors)``, with sd·z added to the one that is `shifted`, for a standard normal z."""

    law_at: Callable[[list[Value]], Law]
    #: The link, which takes a value of the response to the scale of the mean's predictor.
    link: Callable[[Value], Value]
    lives_on: Support
    #: Whether the mean's predictor only adds to y, or to log y.
    is_shift: bool
    predictors: tuple[Value, ...]
    shifted: int
    sd: Value
    #: For correlated effects: other predictors that z moves, each with the place in `predictors` of its loading.
    drags: tuple[tuple[int, int], ...] = ()
    #: The log of a further weight for z, from the predictors that it gives: the chance of being at no point mass.
    tilt: Callable[[list[Value]], Value] | None = None

    @property
    def centre(self) -> Value:
        """The predictor that has the effect, at an effect of 0."""
        return self.predictors[self.shifted]

    @property
    def support(self) -> Support:
        return self.lives_on

    @property
    def trials(self) -> Value:
        return self.given(0.0).trials

    @property
    def has_zeros(self) -> bool:
        return self.given(0.0).has_zeros

    def given(self, z: Value) -> Law:
        """The laws at some effects. For nodes × rows, it has the rows of each node in turn."""
        return self.law_at(self._moved_by(z))

    def _moved_by(self, z: Value) -> list[Value]:
        values = list(self.predictors)
        if np.ndim(z) == 2:
            values = [x if np.size(x) == 1 else np.tile(x, len(z)) for x in values]
        for j, loading in [(self.shifted, self.sd), *((j, self.predictors[place]) for j, place in self.drags)]:
            moved = self.predictors[j] + loading * z
            values[j] = moved.ravel() if np.ndim(z) == 2 else moved
        return values

    def _tilted(self, z: Array, log_weights: Array) -> Array:
        """The logs of a rule's weights, with any tilt."""
        if self.tilt is None:
            return log_weights
        return special.log_softmax(log_weights + np.reshape(self.tilt(self._moved_by(z)), z.shape), axis=0)

    def _as_mean(self, y: Value) -> Value:
        """A value of the response in the unit of the mean, and for a count kept off the ends of the mean's range."""
        if not self.support.is_discrete:
            return y
        return y + 0.5 if self.trials is None else (y + 0.5) / (self.trials + 1)

    def _bulk(self, predictor: Value) -> tuple[Value, Value]:
        """`locate` of the law at a value of the mean's predictor, in the unit of the mean."""
        law = self.law_at([predictor, *self.predictors[1:]])
        centre, spread = law.locate()
        return centre if law.trials is None else centre / law.trials, spread

    @property
    def _line(self) -> Line:
        """The scale on which `locate` measures a spread."""
        if self.support is Support.REAL:
            return Line(np.asarray, np.asarray, np.zeros_like)
        return self.support.line if self.trials is None else Support.UNIT.line

    def _bend(self, y: Array) -> tuple[Array, Array]:
        """z₀, the effect that centres the law on y; and w. In a shape, the law changes over about a unit."""
        if self.shifted:
            return np.zeros(y.size), np.zeros(y.size) + 1 / self.sd
        mean = self._as_mean(y)
        guess = self.link(mean)
        centre, spread = self._bulk(guess)
        step = spread if self.support is Support.REAL else np.minimum(spread, 1)
        beside = self._line.back(self._line.forward(mean) + step)
        effect = (2 * guess - self.link(centre) - self.centre) / self.sd
        width = np.abs(self.link(beside) - guess) / self.sd / 2
        return effect, width

    def _log_average(self, y: Array, log_term: Callable[[Law, Array, Array], Array]) -> Array:
        """The log of the mean of a term that bends where the law is centred on y."""
        result, unresolved = np.empty(y.size), np.arange(y.size)
        for doublings in range(1 if self.support.is_discrete else _MOST_DOUBLINGS + 1):
            is_unresolved, size = np.zeros(y.size, dtype=bool), _ROWS // 2**doublings
            for start in range(0, unresolved.size, size):
                rows = unresolved[start : start + size]
                law = self.take(rows)
                z, log_weights = _rule(*law._bend(y[rows]), _REACH, doublings)
                terms = log_term(law.given(z), np.tile(y[rows], len(z)), rows).reshape(z.shape)
                terms = np.where(np.isnan(terms), -np.inf, terms) + law._tilted(z, log_weights)
                result[rows] = special.logsumexp(terms, axis=0)
                is_unresolved[rows] = np.abs(2 * np.exp(terms[::2] - result[rows]).sum(axis=0) - 1) > _AGREEMENT
            unresolved = np.flatnonzero(is_unresolved & (result > _NEGLIGIBLE))
        return np.where(np.isnan(y + self.centre + self.sd), np.nan, result)

    def logpdf(self, y: Array) -> Value:
        return self._log_average(y, lambda law, y, _: law.logpdf(y))

    def log_tail(self, y: Array, upper: Array) -> Array:
        def tail(law: Law, y: Array, rows: Array) -> Array:
            below, above = law.log_tails(y)
            return np.where(np.resize(upper[rows], y.size), above, below)

        return np.minimum(self._log_average(y, tail), 0.0)

    def locate(self) -> tuple[Value, Value]:
        centre, spread = self.given(0.0).locate()
        if self.shifted:
            return centre, spread
        here, above = (self._line.forward(self._bulk(x)[0]) for x in (self.centre, self.centre + self.sd))
        return centre, np.hypot(spread, above - here)

    def draw(self, rng: RandomSource, size: int) -> Array:
        if self.tilt is not None:
            return self.quantile(rng.uniform(size=size))
        return self.given(rng.standard_normal(size)).draw(rng, size)

    def _lognormal_mean(self) -> Value | None:
        """The mean if the effect only multiplies it, as it does that of counts under the log link."""
        if self.shifted or self.drags or self.support is Support.REAL or self.trials is not None:
            return None
        mean = self.given(0.0).mean()
        for z in (-_REACH, _REACH):
            if np.any(np.abs(self.given(z).mean() / (mean * np.exp(z * self.sd)) - 1) > 1e-12):
                return None
        return mean * np.exp(self.sd**2 / 2)

    def moment(self, order: int) -> Value:
        only_shifts = self.is_shift and not self.shifted
        if only_shifts and self.support is Support.POSITIVE:
            return self.given(0.0).moment(order) * np.exp((order * self.sd) ** 2 / 2)
        if order == 1 and (mean := self._lognormal_mean()) is not None:
            return mean
        law = self.unshifted()[0] if self.support is Support.REAL else self  # moments are about the location
        shape = np.broadcast_shapes(*map(np.shape, (law.sd, *law.predictors)))
        result = np.empty(shape or 1)
        for start in range(0, result.size, _ROWS):
            rows = slice(start, start + _ROWS)
            part, zeros = law.take(rows), np.zeros(result[rows].size)
            # A power of a mean moves the integrand out, and the mean of a proportion has a step at a predictor of 0.
            if only_shifts:
                reach, width = _REACH, 2.0
            else:
                reach = _REACH + order * min(float(np.nanmax(part.sd, initial=0.0)), 10)
                width = 1 / part.sd
            if np.all(width >= 1 / _EVEN_UP_TO):
                z, log_weights = _even_rule(zeros.size, float(np.min(width)), reach)
            else:
                z, log_weights = _rule(zeros - part.centre / part.sd, zeros + width, reach)
            moments = _moment(part.given(z), order) + np.zeros(z.size)
            result[rows] = np.sum(moments.reshape(z.shape) * np.exp(part._tilted(z, log_weights)), axis=0)
        return result.reshape(shape)[()]

    def unshifted(self) -> tuple[Self, Value]:
        mean, *others = self.predictors
        return (replace(self, predictors=(0.0, *others)), mean) if self.is_shift else (self, 0.0)

    def pencil(self) -> bulk.Pencil[Self] | None:
        # Only then is the number of nodes the same for every y, as a table needs.
        return super().pencil() if self.is_shift and self.is_single else None
