"""Tails and quantiles of many rows whose laws differ in their mean alone.

Such a law is a single law that is shifted or scaled, or else one of a pencil of laws along the mean's predictor. So a
tail is a smooth function of y and at most that predictor, and a quantile is one of the level and the predictor. That
holds for counts too, since a Poisson tail is a gamma tail of shape k + 1, which need not be whole.

Each function here gives NaN for the rows that it leaves to be computed one by one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np
from scipy import special

from ..special.patches import patched
from ..special.types import Array, Value
from .inversion import normal_score, solve_scores
from .supports import Support

#: The fewest rows for which to try a table.
MANY_ROWS = 1_000

#: The relative error of a tail, unless the caller can do with more.
AIM = 2e-11

_COUNT_TAIL_AIM = 3e-12  # that for counts, within the slack by which ppf(cdf(k)) is k
_ROUNDING = 1e-13  # the relative error that the tabulated values have themselves
_SMALL_COUNTS = 48  # below this, each count has a table of its own
_COUNT_AIM, _COUNT_MARGIN = 1e-5, 30  # the error of a quantile between counts; and the multiple that leaves no doubt
_NARROW = 0.1  # a range of normal scores over which a quantile is nearly straight
_LARGEST_LOG = 700.0


class Tabulable(Protocol):
    """What a table asks of a law."""

    @property
    def support(self) -> Support: ...

    def logpdf(self, y: Array) -> Value: ...

    def locate(self) -> tuple[Value, Value]: ...

    def log_odds(self, y: Array) -> Array: ...

    def at_scores(self, target: Array) -> Array: ...


L = TypeVar("L", bound=Tabulable, covariant=True)


@dataclass(frozen=True)
class Pencil(Generic[L]):
    """Laws that differ in one predictor at most."""

    #: Each row's predictor; 0 if all the rows have the same law.
    predictor: Value
    #: The laws at any values of it.
    at: Callable[[Array], L]

    def tabulate(
        self, sampler: Callable[[L, Array], tuple[Array, Value]], x: Array, groups: Array | None = None
    ) -> Array:
        """A function of each row's law and its x. `sampler` gives its values, and the error that each can bear."""
        if not np.ndim(self.predictor):
            return patched(lambda x: sampler(self.at(x), x), [x], groups)
        return patched(lambda eta, x: sampler(self.at(eta), x), [self.predictor, x], groups)

    def tabulate_response(self, sampler: Callable[[L, Array], tuple[Array, Value]], x: Array) -> Array:
        """`tabulate`, for an x on the scale of the predictor. If it follows that, the residual has the smaller box."""
        if not np.ndim(self.predictor) or not np.ptp(x - self.predictor) < np.ptp(x):
            return self.tabulate(sampler, x)
        return patched(lambda eta, gap: sampler(self.at(eta), eta + gap), [self.predictor, x - self.predictor])


def _scores(law: Tabulable, y: Array) -> Array:
    odds = law.log_odds(y)
    return normal_score(-np.logaddexp(0, -odds), -np.logaddexp(0, odds))


def _bearable(z: Array, aim: float = AIM) -> Array:
    """The error in a normal score that changes its tail by the share `aim`."""
    return np.maximum(aim / np.maximum(np.abs(z), 1), _ROUNDING * np.abs(z))


def _unit(law: Tabulable) -> Value:
    """The unit of y that puts the bend of a real law's line at the scale of its bulk."""
    return law.locate()[1] if law.support is Support.REAL else 1.0


def scores(pencil: Pencil[Tabulable], law: Tabulable, y: Array, aim: float) -> Array:
    """The normal score of P(Y ≤ y), for y inside the support. It is far nearer to linear than the log-odds are."""
    line, unit = law.support.line, _unit(law)
    origin, aim = (-1.0, _COUNT_TAIL_AIM) if law.support.is_discrete else (0.0, aim)

    def sampler(laws: Tabulable, x: Array) -> tuple[Array, Array]:
        z = _scores(laws, origin + unit * line.back(x))
        return z, _bearable(z, aim)

    x = line.forward((y - origin) / unit)
    x[np.abs(x) > _LARGEST_LOG] = np.nan
    if law.support.is_discrete:
        return pencil.tabulate(sampler, x, np.minimum(y, _SMALL_COUNTS))
    return pencil.tabulate_response(sampler, x)


def continuous_quantiles(pencil: Pencil[Tabulable], law: Tabulable, target: Array) -> Array:
    """The y with these normal scores. Its error is small both beside y and in the probability beyond it."""
    line, unit = law.support.line, _unit(law)

    def sampler(laws: Tabulable, z: Array) -> tuple[Array, Array]:
        y = laws.at_scores(z)
        x = line.forward(y / unit)
        slope = np.exp(-0.5 * z * z - laws.logpdf(y) - line.log_slope(x)) / (unit * np.sqrt(2 * np.pi))  # dx/dz
        return x, np.maximum(np.minimum(_bearable(z) * slope, AIM), 0.1 * _ROUNDING * np.abs(x))

    return unit * line.back(pencil.tabulate(sampler, target))


def _between_counts(laws: Callable[[Array], Tabulable], eta: Array, target: Array) -> Array:
    """k + 1, for the real k > -1 at which the cdf has the normal score `target`."""
    step = 1e-6

    def score(rows: Array, x: Array) -> tuple[Array, Array]:
        both = np.maximum(np.r_[x, x + step], -20.0)
        z, further = np.split(_scores(laws(np.tile(eta[rows], 2)), np.expm1(both)), 2)
        return z, np.log((further - z) / (step * np.sqrt(2 * np.pi))) - 0.5 * z * z

    centre, spread = laws(eta).locate()
    spread = np.minimum(spread, 1.0)
    return np.exp(solve_scores(score, target, np.log(centre + 0.5) + spread * target, 2 * spread, _LARGEST_LOG))


def _count_error(k: Array) -> Array:
    return np.maximum(_COUNT_AIM, AIM * k)


def count_quantiles(pencil: Pencil[Tabulable], target: Array) -> Array:
    """The least count whose cdf has a normal score of at least `target`: the real k that has it, rounded up.

    A row is left out if its real k is so near a whole number that the table's error could decide. If the scores
    differ widely, all are left out, since a search among tabulated tails is then the quicker.
    """
    if not np.ptp(target) < _NARROW:
        return np.full(target.size, np.nan)

    def sampler(eta: Array, z: Array) -> tuple[Array, Array]:
        found = _between_counts(pencil.at, eta, z)
        return found, _count_error(found)

    k = patched(sampler, np.broadcast_arrays(pencil.predictor, target), nodes=(17, 5)) - 1
    is_clear = np.abs(k - np.maximum(np.round(k), 0)) > _COUNT_MARGIN * _count_error(k)
    return np.where(is_clear, np.where(k > 0, np.ceil(k), 0.0), np.nan)


def odds_of_scores(z: Array) -> Array:
    """log(Φ(z)/Φ(-z))."""
    tail = special.log_ndtr(-np.abs(z))
    return np.copysign(np.log1p(-np.exp(tail)) - tail, z)
