"""The law of the total that some rows pay."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import ValueWarning

from ...distributions.supports import Support
from ...exceptions import warn
from ...inference.aggregate import dependence
from ...inference.aggregate.dependence import Book, Source
from ...inference.aggregate.inversion import IndependentTotal
from ...inference.aggregate.risks import Cover
from ...inference.aggregate.survival import Survival
from ...inference.quantities import Quantity
from ...inference.views import View
from ...inputs.frames.columns import count_of_rows
from ...inputs.other_rows.new_rows import NewRows
from ...special.types import Array, Seed
from ...storage.formats import State
from ...storage.pickling import Saved, Scope
from ..checks.tails import check_tail
from ..fitted import Fit

_FIRST_DEPTH = 1e-3  # the tail down to which a table is made before anything asks for more
_UNSURE = 0.05  # an error, as a share of a quantile, that is worth a warning
_SHOWN = (0.5, 0.95, 0.995)


class Total(Saved, kind="total"):
    """The law of the sum that some rows pay. Its methods are those of a frozen scipy distribution, and take arrays.

    Attributes
    ----------
    uncertain : bool
        Whether the law includes the uncertainty in the fit's parameters. If not, it takes them as known.
    method : str
        How it was computed: "transform", "simulation", or "transform and simulation".
    """

    def __init__(
        self,
        table: Survival,
        mean: float,
        variance: float,
        uncertain: bool,
        method: str,
        deeper: Callable[[], Survival] | None = None,
    ) -> None:
        self._table, self._mean, self._variance = table, mean, variance
        self.uncertain, self.method = uncertain, method
        self._deeper = deeper

    def _state(self, scope: Scope) -> State:
        table = self._whole()
        return {
            "points": table.x,
            "tails": table.tails,
            "slack": table.slack,
            "is_whole": table.is_whole,
            "mean": self._mean,
            "variance": self._variance,
            "uncertain": self.uncertain,
            "method": self.method,
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        table = Survival(state["points"], state["tails"], state["slack"], state["is_whole"])
        return cls(table, state["mean"], state["variance"], state["uncertain"], state["method"])

    def _whole(self) -> Survival:
        if self._deeper is not None:
            with np.errstate(all="ignore"):
                self._table, self._deeper = self._deeper(), None
        return self._table

    def _reaching(self, tails: Array) -> Survival:
        return self._whole() if np.any(tails <= 2 * self._table.tails[-1]) else self._table

    def mean(self) -> float:
        """It is infinite if any row's is."""
        return self._mean

    def var(self) -> float:
        """It is infinite if any row's is."""
        return self._variance

    def std(self) -> float:
        """It is infinite if any row's is."""
        return self._variance**0.5

    def sf(self, x: ArrayLike) -> Array:
        """P(total > x). Below about 1e-10 the tail goes on as the power law that it has there."""
        x = np.asarray(x, float)
        return (self._whole() if np.any(x >= self._table.x[-1]) else self._table).sf(x)[()]

    def cdf(self, x: ArrayLike) -> Array:
        """P(total ≤ x)."""
        return 1 - self.sf(x)

    def isf(self, q: ArrayLike) -> Array:
        """The total that is exceeded with probability `q`. It warns beyond the table, or of an `error` over 5%."""
        tails = _probabilities(q)
        table = self._reaching(tails)
        found = np.where((tails == 0) & (table.tails[-1] > 0), np.inf, table.isf(tails))
        is_far_off = ~(table.error(tails) <= np.maximum(_UNSURE * found, table.is_whole))
        is_unsure = (tails > 0) & (tails < 0.5) & (is_far_off | (tails < table.tails[-1]))
        if is_unsure.any():
            warn(
                f"A tail of {tails[is_unsure].max():.2g} is beyond what the {self.method} resolves, so this quantile "
                "may be far off. See error(q).",
                ValueWarning,
            )
        return found[()]

    def ppf(self, q: ArrayLike) -> Array:
        """The least total that is not exceeded with probability `q`: the value at risk. It warns as `isf` does."""
        return self.isf(1 - _probabilities(q))

    def error(self, q: ArrayLike) -> Array:
        """The numerical error of ``ppf(q)``: the change from half the resolution, or two standard errors of draws.

        With "transform and simulation" it also has an estimate of the error in joining the two. It says nothing of
        whether the model is right.
        """
        tails = 1 - _probabilities(q)
        return self._reaching(tails).error(tails)[()]

    def tail_mean(self, q: ArrayLike) -> Array:
        """The mean of the worst 1 - `q` of the outcomes: the tail value at risk, or expected shortfall."""
        tails = 1 - _probabilities(q)
        if np.any(tails == 0):
            raise ValueError("tail_mean needs a q below 1.")
        table, quantiles = self._whole(), np.asarray(self.isf(tails))
        return (quantiles + table.excess(quantiles, self._mean) / tails)[()]

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Seed = None, *, rng: Seed = None) -> Array:
        """Draws, which `rng` or scipy's `random_state` makes reproducible."""
        levels = np.random.default_rng(random_state if rng is None else rng).random(size)
        return self._whole().isf(1 - np.asarray(levels))[()]

    def __repr__(self) -> str:
        tails = 1 - np.array(_SHOWN)
        rows = [f"  {name:<7}{_with_commas(x):>14}" for name, x in (("mean", self.mean()), ("std", self.std()))]
        for level, value, error in zip(_SHOWN, self._table.isf(tails), self._table.error(tails), strict=True):
            rows.append(f"  {f'{100 * level:g}%':<7}{_with_commas(value):>14} ± {_with_commas(error, 1)}")
        parameters = "with the parameters' uncertainty" if self.uncertain else "at known parameters"
        return "\n".join([f"The law of the total, {parameters}, by {self.method}:", *rows])


def _with_commas(value: float, digits: int = 6) -> str:
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 1e3 <= rounded < 1e15 else f"{rounded:g}"


def _probabilities(q: ArrayLike) -> Array:
    levels = np.asarray(q, float)
    if np.any((levels < 0) | (levels > 1)):
        raise ValueError(f"q must lie between 0 and 1, such as 0.995, not {q!r}.")
    return levels


def read_cover(fit: Fit, deductible: float, limit: float | None) -> Cover:
    """The user's deductible and limit, on the response of this fit."""
    support, limit = fit.problem.family.response.support, np.inf if limit is None else limit
    if support not in (Support.POSITIVE, Support.COUNT):
        raise ValueError(
            "A total is of amounts or counts, but this response is a proportion or can be negative. Add up the "
            "columns of simulate(size=...)."
        )
    if not (isinstance(deductible, Real) and isinstance(limit, Real) and 0 <= deductible < np.inf and limit > 0):
        raise ValueError(
            f"deductible must be one number, 0 or more, and limit one above 0, not {deductible!r} and {limit!r}."
        )
    if support.is_discrete and (deductible % 1 or (np.isfinite(limit) and limit % 1)):
        raise ValueError("For counts, deductible and limit must be whole numbers.")
    return Cover(float(deductible), float(limit))


def source_of(fit: Fit, view: View, rows: NewRows, is_uncertain: bool) -> Source:
    """The rows for a total, all of which must be complete."""
    if is_uncertain:
        fit.require_errors("uncertain=True")
    known = [values for values in rows.block.known(fit.problem.family) if values is not None]
    lacking = rows.lookup.count - rows.block.y.size + np.count_nonzero(np.isnan(sum(known, np.zeros(1))))
    if lacking:
        raise ValueError(
            f"A total needs every row, but a missing value or var_weights of 0 leave {count_of_rows(int(lacking))} "
            "with no law. Fill or drop those."
        )
    if not rows.block.y.size:
        raise ValueError("A total needs some rows, but data has none.")
    fit.specification.weighting.require_law(rows.block)
    view.problem.require_known(view.problem.predictors(rows.block.take(slice(1)), fit.estimate.coefficients))
    return Source(view, rows.block)


def check_losses(fit: Fit, source: Source, cover: Cover) -> None:
    """Warn as `predict` does, if the fit's own rows contradict the mean or the tail on which a total rests."""
    if np.isinf(cover.limit):
        fit.check_mean(source.view)
    problem, ends = source.view.problem, (cover.deductible, cover.deductible + cover.limit)
    if not problem.family.response.is_discrete and not cover.pays_all:
        check_tail(fit, [Quantity(problem, "layer", bound=ends)], source.block)
    elif cover.pays_all:  # a book's bad year is made of the losses that are largest among so many
        level = 1 - np.clip(1 / source.block.y.size, 1e-4, 5e-3)
        check_tail(fit, [Quantity(problem, "quantile", level)], source.block)


def total_of(book: Book, rng: Seed) -> Total:
    """Without a seed, the draws are still the same on every call."""
    with np.errstate(all="ignore"):
        if book.has_effects or book.is_uncertain:
            return _of_dependent_rows(book, np.random.default_rng(0 if rng is None else rng))
        law = IndependentTotal(book.pooled(np.random.default_rng(0)))
        return Total(law.survival(_FIRST_DEPTH), law.risks.mean, law.variance(), False, "transform", law.survival)


def _of_dependent_rows(book: Book, rng: np.random.Generator) -> Total:
    is_whole, mean = book.marginal.is_whole, book.marginal.mean * book.errors[0]
    highest = np.inf if book.claims is not None else book.cover.limit * book.copies.sum()
    if not mean < np.inf:
        table = dependence.of_draws(book.simulated(rng), None, is_whole, highest)
        return Total(table, np.inf, np.inf, book.is_uncertain, "simulation")
    noise, (factors, worth) = IndependentTotal(book.pooled(rng)), book.factors(rng)
    variance = noise.variance() + mean**2 * float(factors.var())
    if noise.has_few_payments and not book.is_small and mean > 0:
        survival = partial(dependence.repeated, noise.classes, mean / noise.risks.mean * factors, worth)
        return Total(survival(_FIRST_DEPTH), mean, variance, book.is_uncertain, "transform and simulation", survival)
    scales = factors ** book.growth(noise.classes)
    scales /= np.sqrt(np.mean(scales**2))
    table = dependence.mixed(noise.survival(), noise.risks.mean, mean * factors, scales, worth)
    if not book.is_small:
        return Total(table, mean, variance, book.is_uncertain, "transform and simulation")
    table = dependence.of_draws(book.simulated(rng), table, is_whole, highest)
    return Total(table, mean, variance, book.is_uncertain, "simulation")
