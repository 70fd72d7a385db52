"""Censoring and truncation, as a wrapper round the log-density of any family."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..distributions.zero_truncated import log_chance_positive
from ..special import jet
from ..special.jet import value_of
from ..special.types import Array, Value
from .base import Family
from .masses import WithMasses
from .tail_odds import log_odds

_MOST_TERMS = 64  # the largest count up to which a cdf is a sum of probabilities
_RARE = np.log(1e-5)  # the upper tail below which 1 less that sum has lost too many digits


class Observation(NamedTuple):
    """How some rows were seen. Each part is None or has one value a row."""

    #: 1 where the true response is y or more, -1 where it is y or less, and 0 where it is y.
    censoring: Array | None
    #: A row is in the data only because its response lies between these, ends included.
    lower: Array | None
    upper: Array | None

    @property
    def is_truncated(self) -> bool:
        return self.lower is not None or self.upper is not None

    def window(self, count: int) -> tuple[Array, Array]:
        """The interval in which a row could have been seen."""
        lower = np.full(count, -np.inf) if self.lower is None else self.lower
        upper = np.full(count, np.inf) if self.upper is None else self.upper
        return lower, upper

    def interval(self, y: Array) -> tuple[Array, Array]:
        """The interval in which each response is known to lie."""
        lower, upper = self.window(y.size)
        sides = 0 if self.censoring is None else self.censoring
        return np.where(sides < 0, lower, y), np.where(sides > 0, upper, y)

    def log_likelihood(self, family: Family, predictors: Sequence[Value], y: Array, exact: Value) -> Value:
        """Each row's log-likelihood, given the one that it would have if it were `exact`. It takes jets."""
        if self.censoring is not None and (rows := np.flatnonzero(self.censoring)).size:
            low, high = self.interval(y)
            part = log_probability(family, [jet.taken(x, rows) for x in predictors], low[rows], high[rows])
            exact = jet.where(self.censoring != 0, jet.spread(part, rows, y.size), exact)
        if not self.is_truncated:
            return exact
        return exact - log_probability(family, predictors, *self.window(y.size))


def log_probability(family: Family, predictors: Sequence[Value], low: Array, high: Array) -> Value:
    """log P(low ≤ y ≤ high) for each row. It takes jets."""
    if isinstance(family, WithMasses):
        return _log_probability_with_masses(family, predictors, low, high)
    # F(high) - F(low) is F(high)·S(low)·(1 - odds(low)/odds(high)), which cancels in neither tail.
    if not family.response.is_discrete:
        below = log_odds(family, predictors, np.where(low <= 0, -np.inf, low) if family.atoms else low)
        above = log_odds(family, predictors, high)
    elif np.all((low > 0) & (low <= 1) & (high == np.inf)):
        return log_chance_positive(family.law(predictors)) + np.zeros(low.size)
    else:
        below, above = (_count_log_odds(family, predictors, end) for end in (np.ceil(low) - 1, np.floor(high)))
    gap = jet.where(value_of(below) < value_of(above), below - above, 0.0)
    return jet.log_complement(gap) - jet.softplus(-above) - jet.softplus(below)


def _log_probability_with_masses(family: WithMasses, predictors: Sequence[Value], low: Array, high: Array) -> Value:
    """The inner family's share of the interval, plus the masses that lie in it."""
    zero, rest, one = family.law(predictors).log_shares()
    inner, own = family.inner, family.of_base(predictors)
    if family.is_hurdle:
        inside = log_probability(inner, own, np.maximum(low, 1), high) - log_chance_positive(inner.law(own))
        total = jet.where(high >= 1, rest + inside, -np.inf)
    else:
        total = rest + log_probability(inner, own, low, high)
    for index, share in ((0, zero), (1, one)):
        total = jet.logaddexp(total, jet.where((low <= index) & (index <= high), share, -np.inf))
    return total


def _count_log_odds(family: Family, predictors: Sequence[Value], bounds: Array) -> Value:
    """log(F/S) at whole numbers. For small ones F is a sum, which has exact derivatives."""
    odds: Value = np.where(bounds < 0, -np.inf, np.inf)
    left = (bounds >= 0) & (bounds < np.inf)
    if (rows := np.flatnonzero(left & (bounds <= _MOST_TERMS))).size:
        own = [jet.taken(x, rows) for x in predictors]
        below = _log_sum_up_to(family, own, bounds[rows].astype(int))
        above = jet.log_complement(below)
        if (is_zero := bounds[rows] == 0).any():
            above = jet.where(is_zero, log_chance_positive(family.law(own)), above)
        is_done = np.zeros(bounds.size, dtype=bool)
        is_done[rows] = is_zero | (value_of(above) > _RARE)
        odds = jet.where(is_done, jet.spread(below - above, rows, bounds.size), odds)
        left = left & ~is_done
    if left.any():
        odds = jet.where(left, log_odds(family, predictors, np.where(left, bounds, np.inf)), odds)
    return odds


def _log_sum_up_to(family: Family, predictors: Sequence[Value], last: Array) -> Value:
    """log Σ P(k), for k from 0 to each row's `last`."""
    rows = np.repeat(np.arange(last.size), last + 1)
    starts = np.cumsum(last + 1) - (last + 1)
    k = (np.arange(rows.size) - starts[rows]).astype(float)
    terms = family.law([jet.taken(x, rows) for x in predictors]).logpdf(k)
    top = np.maximum.reduceat(value_of(terms), starts)
    sums = jet.summed(jet.exp(terms - top[rows]), lambda values: np.add.reduceat(values, starts))
    return top + jet.log(sums)
