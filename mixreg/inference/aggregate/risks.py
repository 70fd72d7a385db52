"""The rows of a book: what each pays, the mean and variance of that, and classes of rows that are alike."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...distributions import partial_means
from ...distributions.law import Law
from ...families.base import Family
from ...special.types import Array, Value

_NARROW = 2e-4  # the variance of the predictors within the classes, from which there is no need of more
_FEW = 64  # classes, up to which rows that differ at all are kept apart
_AT_ONCE = 200_000  # tails
_AIM = 1e-7  # their relative error, which is below that of the cells that they fill


class Cover(NamedTuple):
    """A loss y pays min(max(y - deductible, 0), limit)."""

    deductible: float = 0.0
    limit: float = np.inf

    @property
    def pays_all(self) -> bool:
        return self == Cover()

    def paid(self, y: Array) -> Array:
        return np.clip(y - self.deductible, 0.0, self.limit)


@dataclass(frozen=True)
class Laws:
    """Those of some rows. A row's loss is its response times the number of values that it is the average of."""

    family: Family
    #: On the default link, and then any known data.
    predictors: list[Value]
    multipliers: Array

    @property
    def count(self) -> int:
        return self.multipliers.size

    @cached_property
    def law(self) -> Law:
        return self.family.law(self.predictors)

    def mapped(self, function: Callable[[Array, bool], Array]) -> Laws:
        """With `function` of each array, which is told whether that is known data, and so not on a log scale."""
        first_known = len(self.predictors) - len(self.family.response.known)
        predictors = [function(x, j >= first_known) if np.ndim(x) else x for j, x in enumerate(self.predictors)]
        return Laws(self.family, predictors, function(self.multipliers, True))

    def take(self, rows: Array) -> Laws:
        return self.mapped(lambda values, _: values[rows])

    @property
    def features(self) -> list[Array]:
        """What tells the rows apart, on the log scale."""
        found: list[Array] = []

        def note(values: Array, is_known: bool) -> Array:
            if np.ptp(values) > 0:
                found.append(np.log(np.maximum(values, 1e-3 * values.mean())) if is_known else values)
            return values

        self.mapped(note)
        return found

    def tails(self, losses: Array) -> Array:
        """P(loss > each of some values): values × rows."""
        found = np.empty((losses.size, self.count))
        step = max(_AT_ONCE // self.count, 1)
        for start in range(0, losses.size, step):
            some = losses[start : start + step]
            law = self.law.take(np.tile(np.arange(self.count), some.size))
            logs = law.log_tails((some[:, None] / self.multipliers).ravel(), _AIM)[1]
            found[start : start + step] = np.exp(logs).reshape(some.size, -1)
        return found

    def means(self, cover: Cover) -> Array:
        """Those of the payments."""
        if cover.pays_all:
            return self.law.mean() * self.multipliers
        low, high = cover.deductible, cover.deductible + cover.limit
        if not self.law.support.is_discrete:
            return self.multipliers * partial_means.layer(self.law, low / self.multipliers, high / self.multipliers)
        if np.isinf(high):
            return np.maximum(self.law.mean() - self._summed_tails(0.0, low), 0.0)
        return self._summed_tails(low, high)

    def _summed_tails(self, low: float, high: float) -> Array:
        total, step = np.zeros(self.count), max(_AT_ONCE // self.count, 1)
        while low < high:
            tails = self.tails(np.arange(low, min(low + step, high)))
            total, low = total + tails.sum(axis=0), low + step
            if np.all(tails[-1] <= 1e-17 * total):
                break
        return total


@dataclass(frozen=True)
class Risks:
    """Independent rows. Each pays for one loss, or for as many as it has `claims`."""

    losses: Laws
    claims: Laws | None
    #: How many rows each stands for, which need not be whole.
    copies: Array
    cover: Cover

    @property
    def is_whole(self) -> bool:
        return self.losses.family.response.is_discrete

    @cached_property
    def means(self) -> Array:
        """What one copy of each row pays."""
        return self.losses.means(self.cover) * (1.0 if self.claims is None else self.claims.means(Cover()))

    @property
    def mean(self) -> float:
        return float(self.copies @ self.means)

    def variance(self, of_payments: Value) -> float:
        """That of the total, from that of each row's single payment."""
        if self.claims is None:
            return float(self.copies @ (of_payments + np.zeros(self.copies.size)))
        counts = self.claims.law
        return float(self.copies @ (counts.mean() * of_payments + counts.var() * self.losses.means(self.cover) ** 2))

    def in_classes(self, most: int) -> Risks:
        """At most so many rows with nearly the same total, and exactly the same mean.

        A class takes the log of the mean of exp(predictor), weighted by what its rows pay, and as many copies as make
        up their mean. For rows that differ only in a mean with a log link, that keeps the variance too.
        """
        is_finite = np.isfinite(self.mean) and self.mean > 0
        weights = self.copies * (np.maximum(self.means, 1e-12 * self.means.mean()) if is_finite else 1.0)
        features = self.losses.features + ([] if self.claims is None else self.claims.features)
        codes, is_alike = _classes(np.reshape(features, (len(features), weights.size)), weights / weights.sum(), most)
        shares, firsts = weights / np.bincount(codes, weights)[codes], np.unique(codes, return_index=True)[1]

        def typical(values: Array, is_known: bool) -> Array:
            if is_known:
                return np.where(is_alike, values[firsts], np.bincount(codes, shares * values))
            gaps = np.nan_to_num(values - values[firsts][codes])
            return values[firsts] + np.where(is_alike, 0.0, np.log(np.bincount(codes, shares * np.exp(gaps))))

        def of_classes(laws: Laws) -> Laws:
            is_discrete = laws.family.response.is_discrete  # whose known data are trials
            return laws.mapped(
                lambda x, known: np.round(typical(x, True)) if known and is_discrete else typical(x, known)
            )

        claims = None if self.claims is None else of_classes(self.claims)
        classes = Risks(of_classes(self.losses), claims, np.bincount(codes, self.copies), self.cover)
        if not is_finite:
            return classes
        matched = np.bincount(codes, self.copies * self.means) / classes.means
        return replace(classes, copies=np.where(is_alike | ~np.isfinite(matched), classes.copies, matched))


def _classes(features: Array, weights: Array, most: int) -> tuple[Array, Array]:
    """Each row's class, and whether the rows of each class are all alike. The most spread class is halved in turn."""

    def entry(rows: Array) -> tuple[float, int, Array, Array | None]:
        own, shares = features[:, rows], weights[rows]
        centres = own @ shares / shares.sum()
        spreads = (own - centres[:, None]) ** 2 @ shares * (np.ptp(own, axis=1) > 0)
        if not spreads.sum() > 0:
            return 0.0, int(rows[0]), rows, None
        widest = own[np.argmax(spreads)]
        is_low = widest <= np.clip(centres[np.argmax(spreads)], widest.min(), np.nextafter(widest.max(), -np.inf))
        return -float(spreads.sum()), int(rows[0]), rows, is_low

    heap = [entry(np.arange(weights.size))]
    while len(heap) < most and heap[0][3] is not None and (len(heap) < _FEW or -sum(x[0] for x in heap) > _NARROW):
        _, _, rows, is_low = heapq.heappop(heap)
        assert is_low is not None
        for half in (rows[is_low], rows[~is_low]):
            heapq.heappush(heap, entry(half))
    codes = np.empty(weights.size, np.intp)
    for code, (_, _, rows, _) in enumerate(heap):
        codes[rows] = code
    return codes, np.array([x[3] is None for x in heap])
