"""Sums over the number of events behind an amount, on which a Tweedie law's density and tails rest.

There are N ~ Poisson(r) events, each gamma with shape k, and a latent scale τ multiplies them all. Given N = n, their
total is Ge-Ga with shape nk. With x the log of the amount over the mean event, each sum is

    Σ Poisson(n; r) · G(n, x),    n = 1, 2, ...

for G the density of the total's log, or one of its tails. Which terms matter follows from Chernoff's bound. With
E(d) = e^d - 1 - d, a term is at most about e^L, and within a power of n of that:

    L(n) = -n·E(log r - log n) - min over u of [nk·E(x - log n - u) + the fall in the log-density of log τ at u]

The *window* is the n at which L is within 36 of its largest value, so the terms left out are e^-36 of the sum. In a
wide window they are a smooth function of n, with a standard deviation of at least s. Then every hth term, times h,
has the same sum to a share of exp(-2π²s²/h²), by Poisson's summation formula. So a few dozen terms serve any r and x.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ..special import jet
from ..special.gig import GIG
from ..special.jet import Jet, value_of
from ..special.stirling import log_gamma_excess
from ..special.tiles import Tiles
from ..special.types import Array, Value
from .kernels import Gamma, Poisson
from .mixture import Mixture

_DEPTH, _DEPTH_SHARE = 36.0, 1e-11  # of a window; and the share of a vast L that is added, to stay above its rounding
_STRIDES_AN_SD = 1.3  # which makes the error e^-33
_PROBES = 17  # values of n at which L is taken, in each round of narrowing
_MOST_ROUNDS = 24
_MOST_TERMS = 20_000  # of one sum, beyond which it is NaN
_TERMS_AT_A_TIME = 24_000
_LONG_STRIDE = 8  # from which the terms move with r
_MOST_EVENTS = 1e300

_MANY_ROWS = 200  # from which to try tiles
_TOLERANCES = 2e-10, 2e-9, 2e-8  # of a tile's log-density, its slopes and its second derivatives
_TAIL_TOLERANCE = 2e-11

#: What is summed: the density, the upper tail or the lower tail.
DENSITY, UPPER, LOWER = 0, 1, -1


class Window(NamedTuple):
    """Each row's sum: so many `terms`, at n = first, first + stride, ..."""

    first: Array
    stride: Array
    terms: Array
    #: An n near the largest term.
    peak: Array


class _Terms(NamedTuple):
    """The terms of some rows, one after another."""

    rows: Array
    #: Where each row's terms begin, and the place in `rows` of each term's row.
    starts: Array
    owners: Array
    #: The log of each term's Poisson probability, times its stride.
    log_weights: Value
    #: The laws of the terms' totals. If terms share those, each one's place among them; or else None.
    totals: Gamma | Mixture
    places: Array | None

    def logs(self, what: int) -> Value:
        """The log of each term."""
        one = np.ones(self.owners.size if self.places is None else self.places.max() + 1)
        found = self.totals.logpdf(one) if what == DENSITY else self.totals.log_tail(one, one * what > 0)
        return self.log_weights + (found if self.places is None else jet.taken(found, self.places))

    def added(self, values: Array) -> Array:
        return np.add.reduceat(np.broadcast_to(values, self.owners.shape), self.starts)

    def log_sum(self, logs: Value) -> Value:
        """Jets are taken about the largest term's, or else the variance of their slopes would cancel."""
        plain = np.nan_to_num(value_of(logs), nan=-np.inf, neginf=-np.inf)
        top = np.maximum.reduceat(plain, self.starts)
        if not isinstance(logs, Jet):
            return np.where(top > -np.inf, top + np.log(self.added(np.exp(plain - top[self.owners]))), top)
        largest = np.maximum.reduceat(np.arange(plain.size) * (plain == top[self.owners]), self.starts)
        centre = Jet(top, jet.taken(logs, largest).grad, {})
        return centre + jet.log(jet.summed(jet.exp(logs - jet.taken(centre, self.owners)), self.added))


@dataclass(frozen=True)
class EventSeries:
    """The sums of some rows. `x` has a value for each, and every field may hold jets."""

    log_rate: Value
    x: Value
    shape: Value
    #: None for τ = 1.
    tau: GIG | None

    @property
    def size(self) -> int:
        return np.size(value_of(self.x))

    def _mapped(self, function: Callable[[Value], Value]) -> EventSeries:
        tau = None if self.tau is None else GIG(function(self.tau.mode), function(self.tau.up), function(self.tau.down))
        return EventSeries(function(self.log_rate), function(self.x), function(self.shape), tau)

    def take(self, rows: Array) -> EventSeries:
        return self._mapped(partial(jet.taken, rows=rows))

    def total(self, n: Value) -> Gamma | Mixture:
        """The law of the total of n events, in units of the amount. So the amount itself is 1."""
        kernel = Gamma(jet.log(n) - self.x, n * self.shape)
        return kernel if self.tau is None else Mixture(kernel, self.tau)

    # Which terms matter. These take plain values.

    def _bound(self, n: Array, what: int) -> Array:
        """L, for probes × rows. A tail that takes in the bulk of a total is bounded by 1."""
        log_n = np.log(n)
        gap = self.x - log_n
        if self.tau is None:
            fall = n * self.shape * jet.exp_excess(gap)
        else:
            u = self.posterior(n).mode
            fall = n * self.shape * jet.exp_excess(gap - u) + self.tau.drop(u)
        if what != DENSITY:
            fall = np.where(what * (gap - (0.0 if self.tau is None else self.tau.mode)) > 0, fall, 0.0)
        return np.fmax(-n * jet.exp_excess(self.log_rate - log_n) - fall, -np.inf)

    def posterior(self, n: Array) -> GIG:
        """The law of τ, given the amount and its number of events."""
        assert self.tau is not None
        p, a, b = self.tau.natural()
        return GIG.from_natural(p - n * self.shape, a, b + 2 * self.shape * np.exp(self.x))

    def _widest(self, what: int) -> tuple[Array, Array]:
        """Ends beyond which the Poisson probability alone makes a term negligible."""
        rate, needed = np.broadcast_arrays(np.exp(self.log_rate), np.exp(self.x))
        guesses = np.clip(np.round([rate, np.sqrt(rate) * np.sqrt(needed), needed]), 1, _MOST_EVENTS)
        known = self._bound(guesses, what).max(axis=0)
        depth = np.minimum(_depth(known) - known, _MOST_EVENTS)
        reach = np.sqrt(2 * rate) * np.sqrt(depth)
        return np.maximum(np.floor(rate - reach), 1), np.ceil(rate + reach + depth / 3 + 1)

    def _narrowed(self, low: Array, high: Array, what: int) -> tuple[Array, Array, Array, Array]:
        """New ends, and the highest probe with its L.

        L can have two peaks, if τ can be near 0. A probe above both its neighbours may stand beside a narrow one,
        which by concavity is no more above the probe than that is above the lower of them.
        """
        steps, columns = np.arange(_PROBES)[:, None], np.arange(low.size)
        n = np.maximum(np.round(low * np.exp(np.log(high / low) / (_PROBES - 1) * steps)), low + steps)
        bounds = self._bound(n, what)
        best = bounds.argmax(axis=0)
        top, hopes = bounds[best, columns], bounds.copy()
        if self.tau is not None:
            before, here, after = bounds[:-2], bounds[1:-1], bounds[2:]
            hopes[1:-1] = np.where((here > before) & (here > after), 2 * here - np.minimum(before, after), here)
        matters = hopes > top - _depth(top)
        first, last = matters.argmax(axis=0), _PROBES - 1 - matters[::-1].argmax(axis=0)
        low = np.where(first > 0, n[first - 1, columns] + 1, low)
        high = np.where(last < _PROBES - 1, n[(last + 1) % _PROBES, columns] - 1, n[-1])
        return low, np.where(top > -np.inf, high, low), n[best, columns], top

    def _spread(self, n: Array) -> Array:
        """s, from the curvature of L at n. A latent scale takes up some of the gamma's."""
        share = 1.0
        if self.tau is not None:
            posterior = self.posterior(n)
            share = np.fmax(1 - n * self.shape / (posterior.up + posterior.down), 0)
        return np.sqrt(n / (1 + self.shape * share))

    def window(self, what: int = DENSITY) -> Window:
        """Narrow the widest window, for as long as that halves one that is wide enough to be worth it."""
        series = self._mapped(value_of)
        low, high = series._widest(what)
        peak, top, rows = np.empty(low.size), np.empty(low.size), np.arange(low.size)
        for _ in range(_MOST_ROUNDS):
            width = high[rows] - low[rows]
            low[rows], high[rows], peak[rows], top[rows] = series.take(rows)._narrowed(low[rows], high[rows], what)
            left = high[rows] - low[rows]
            rows = rows[(left < width / 2) & (left > _PROBES)]
            if not rows.size:
                break
        stride = np.fmax(np.floor(series._spread(low) * np.sqrt(_depth(top) / _DEPTH) / _STRIDES_AN_SD), 1)
        count = np.floor((high - low) / stride) + 1
        is_known = (count <= _MOST_TERMS) & ~np.isnan(series.log_rate + series.x + series.shape)
        return Window(np.where(is_known, low, np.nan), stride, np.where(is_known, count, 1).astype(np.intp), peak)

    # The sums

    def _terms(self, window: Window, is_grid: bool = False) -> Iterator[_Terms]:
        """On a tile's grid, rows differ in r and x alone, and many have one x. They then share their totals."""
        pieces = np.cumsum(window.terms) // _TERMS_AT_A_TIME
        for rows in np.split(np.arange(pieces.size), np.flatnonzero(np.diff(pieces)) + 1):
            count = window.terms[rows]
            starts, owners = np.cumsum(count) - count, np.repeat(np.arange(rows.size), count)
            of_terms, stride = self.take(rows[owners]), window.stride[rows][owners]
            n = np.nan_to_num(window.first[rows], nan=1.0)[owners] + stride * (np.arange(owners.size) - starts[owners])
            log_rate = of_terms.log_rate
            if isinstance(log_rate, Jet) and stride.max() >= _LONG_STRIDE:
                # The sum is then an integral over n. Unless its nodes move with r, Louis's terms are vast and cancel.
                move = (log_rate - log_rate.value) * (1.0 * (stride >= _LONG_STRIDE))
                log_n, n = np.log(n) + move, n * jet.exp(move)
                log_chance = move - n * jet.exp_excess(log_rate - log_n) - log_gamma_excess(n) - log_n
            else:
                log_chance = Poisson(log_rate).logpdf(n)
            places = None
            if is_grid and stride.max() < _LONG_STRIDE:
                labels = np.unique(value_of(self.x)[rows], return_inverse=True)[1][owners] + rows.size * n
                _, distinct, places = np.unique(labels, return_index=True, return_inverse=True)
                of_terms, n = of_terms.take(distinct), n[distinct]
            yield _Terms(rows, starts, owners, log_chance + np.log(stride), of_terms.total(n), places)

    def _log_sum(self, what: int, is_grid: bool = False) -> Value:
        window = self.window(what)
        sums = [terms.log_sum(terms.logs(what)) for terms in self._terms(window, is_grid)]
        return jet.joined(sums) + 0 * window.first

    def log_density(self) -> Value:
        """The log-density of the amount's log. It takes jets."""
        shapes = [self.shape] if self.tau is None else [self.shape, self.tau.up, self.tau.down]
        if self.size < _MANY_ROWS or not all(jet.is_scalar(value_of(x)) for x in shapes):
            return self._log_sum(DENSITY)
        # With no mixing, the law asks about its own mean, where x is log r.
        place = [self.log_rate] if self.tau is None else [self.log_rate, self.x - self.tau.mode]
        if self.tau is None and self.x is not self.log_rate:
            return self._log_sum(DENSITY)
        moving = tuple(j for j, x in enumerate(place + shapes) if isinstance(x, Jet))
        tiles = _density_tiles(tuple(float(value_of(x)) for x in shapes), moving)
        outputs = tiles(*np.broadcast_arrays(*map(value_of, place)))
        inputs = [(place + shapes)[j] if j < len(place) else jet.log((place + shapes)[j]) for j in moving]
        return _composed(inputs, outputs)

    def log_tail(self, upper: bool) -> Array:
        """log P(total > amount), or log P(0 < total ≤ amount)."""
        what = UPPER if upper else LOWER
        # Differences in the predictors give a few shapes, each for many rows.
        distinct = np.unique(self.shape) if self.size >= _MANY_ROWS and self.tau is None else np.empty(0)
        if not 0 < distinct.size <= 3 or np.isnan(distinct).any():
            return self._log_sum(what)
        result = np.empty(self.size)
        log_rate, x, shape = np.broadcast_arrays(self.log_rate, self.x, self.shape)
        for value in distinct:
            rows = np.flatnonzero(shape == value)
            result[rows] = _tail_tiles(float(value), what)(log_rate[rows], x[rows])[0]
        return result

    def scale_means(self) -> Array:
        """E[log τ], E[τ] and E[1/τ] given the amount: 3 × rows."""
        result = np.empty((3, self.size))
        for terms in self._terms(self.window()):
            assert isinstance(terms.totals, Mixture)
            one, logs = np.ones(terms.owners.size), terms.logs(DENSITY)
            chances = np.exp(logs - terms.log_sum(logs)[terms.owners])
            result[:, terms.rows] = [terms.added(chances * x) for x in terms.totals.posterior(one).expectations()]
        return result


def _depth(top: Array) -> Array:
    return _DEPTH + _DEPTH_SHARE * np.abs(top)


@lru_cache(maxsize=8)
def _tail_tiles(shape: float, what: int) -> Tiles:
    def tail(log_rate: Array, x: Array) -> Array:
        return EventSeries(log_rate, x, shape, None)._log_sum(what, is_grid=True)[None]

    return Tiles(tail, (16, 18), _TAIL_TOLERANCE, width=1.0, halvings=3)


@lru_cache(maxsize=8)
def _density_tiles(shapes: tuple[float, ...], moving: tuple[int, ...]) -> Tiles:
    """Tiles in log r and x, at these values of k and of τ's two rates; or in log r alone, at k alone.

    Of the variables, which are those coordinates and then the logs of the shapes, some are `moving`. The outputs are
    the log-density, its slopes in those, and its second derivatives.
    """
    pairs = list(combinations_with_replacement(moving, 2))

    def density(*place: Array) -> Array:
        coordinates = [Jet.variable(x, j) if j in moving else x for j, x in enumerate(place)]
        shape, *rates = (Jet(x, {j: x}, {(j, j): x}) if j in moving else x for j, x in enumerate(shapes, len(place)))
        found = EventSeries(coordinates[0], coordinates[-1], shape, GIG(0.0, *rates) if rates else None)
        logs = found._log_sum(DENSITY, is_grid=True)
        if not moving:
            return logs[None]
        return np.array([logs.value, *(logs.grad[j] for j in moving), *(logs.hess[pair] for pair in pairs)])

    tolerances = np.repeat(_TOLERANCES, [1, len(moving), len(pairs)])
    return Tiles(density, (12, 14) if len(shapes) > 1 else (14,), tolerances, width=1.0, halvings=3)


def _composed(inputs: list[Value], outputs: Array) -> Value:
    """The jet of a function of some jets, from the outputs of `_density_tiles`."""
    count = len(inputs)
    if not count:
        return outputs[0]
    upper = dict(zip(combinations_with_replacement(range(count), 2), outputs[1 + count :], strict=True))
    second = [[upper[min(i, j), max(i, j)] for j in range(count)] for i in range(count)]
    return jet.compose(inputs, outputs[0], list(outputs[1 : 1 + count]), second)
