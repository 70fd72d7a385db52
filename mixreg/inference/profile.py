"""Profile likelihoods, and the intervals that invert the likelihood-ratio test.

Only a full search over modes and limits finds the maximum with a coefficient held, but a run from the nearest known
maximum nearly always ends there too, at a small share of the cost. So a profile is followed by such runs, and then
searched at a few values. If a search finds more than the run did, every value is searched.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import optimize, special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..exceptions import SpikeError, warn
from ..fitting.estimates.estimate import Estimate
from ..fitting.objectives.restricted import OTHER_MEANS
from ..fitting.problems.problem import Constraints, Problem
from ..fitting.solvers.barriers import followed
from ..fitting.solvers.runs import Settings
from ..linalg.design import dense, row_lengths
from ..special.types import Array
from .likelihood_ratio import refit, restrict, supremum

_FAR = 24.0  # a predictor this far out, on a log or logit scale, is at its limit
_DOUBLINGS = 24
_SAME = 1e-6  # statistics this close come from the same maximum
_JUMP = 1e-3  # a miss by the root of the statistic, at an interval's end, that shows a jump there
_CHECKS = 4  # the values of a curve, evenly spaced from end to end, that are searched


def has_profiles(problem: Problem) -> Array:
    """Which coefficients mean something alone: all but those of a smooth's curve or a Cholesky factor, and angles."""
    mask = ~problem.penalised & ~problem.is_monotone
    for prior, parameters in zip(problem.effects.priors, problem.effects.term_parameters, strict=True):
        mask[problem.effect_slice][parameters] = prior.width == 1
    return mask & (problem.is_spread | ~problem.is_effect)


@dataclass
class Profile:
    """The likelihood-ratio statistic as a function of one coefficient."""

    problem: Problem
    estimate: Estimate
    index: int
    _known: dict[float, float] = field(default_factory=dict)
    #: The statistic and the maximum at each value that a run has reached.
    _followed: dict[float, tuple[float, Array]] = field(default_factory=dict)
    #: Whether no search has yet shown the runs to be wrong.
    _trusts_runs: bool = True

    def __post_init__(self) -> None:
        self.problem.rows.require("A profile likelihood")
        if self.problem.is_restricted and self.index < self.problem.slices[0].stop:
            raise ValueError(OTHER_MEANS)

    @property
    def floor(self) -> float:
        """The least value that the coefficient can have: 0 for the standard deviation of a random effect."""
        return 0.0 if self.index >= self.problem.effect_slice.start else -np.inf

    @property
    def _pick(self) -> Array:
        """The contrast that picks the coefficient, as a matrix of one row."""
        return np.eye(self.problem.size)[[self.index]]

    def _held_at(self, value: float) -> Problem:
        return restrict(self.problem, Constraints(self._pick, np.array([value])))[0]

    def statistic(self, value: float) -> float:
        """Twice the fall in log-likelihood when the coefficient is held at `value`."""
        if value not in self._known:
            try:
                llf = supremum(refit(self._held_at(value), self.estimate))
            except SpikeError:
                raise
            except ValueError:  # no parameters give the data a positive likelihood
                llf = -np.inf
            self._known[value] = max(0.0, 2 * (self.estimate.llf - llf))
        return self._known[value]

    def _start(self, value: float) -> Array:
        """The nearest known maximum, moved to `value` as the quadratic model of the likelihood would move it."""
        estimate, contrast = self.estimate, dense(self.problem.to_raw[[self.index]])[0]
        known = [estimate.theta, *(theta for _, theta in self._followed.values())]
        theta = min(known, key=lambda theta: abs(contrast @ theta - value))
        loadings = contrast @ estimate.root
        return theta + estimate.root @ loadings * (value - contrast @ theta) / (loadings @ loadings)

    def _follow(self, value: float) -> None:
        """Maximise at `value`, and keep the end if it is a smooth maximum at the same limits as the estimate."""
        if not self.estimate.converged or not self.estimate.estimable(self._pick)[0]:
            return
        try:
            problem = self._held_at(value).at(self.estimate.problem.family.reached)
            end = None if problem is None else followed(problem, self._start(value), Settings())
        except ValueError:  # the search will meet it too, and knows what it means
            return
        if end is not None:
            self._followed[value] = max(0.0, 2 * (self.estimate.llf - supremum(end))), end.theta

    def _upper_bound(self, value: float) -> float:
        """`statistic`, from a run if one will do. A run that misses the maximum makes it too large."""
        if self._trusts_runs and value not in self._followed and value not in self._known:
            self._follow(value)
        if self._trusts_runs and value in self._followed:
            return self._followed[value][0]
        return self.statistic(value)

    def _is_confirmed(self, value: float) -> bool:
        """Whether a search finds no more at `value` than any run there did. If it does, runs are given up."""
        if self._trusts_runs and value in self._followed:
            try:
                self._trusts_runs = self.statistic(value) > self._followed[value][0] - _SAME
            except SpikeError:
                self._trusts_runs = False
            return self._trusts_runs
        return True

    def curve(self, values: Array) -> Array:
        """The statistic at each of some values, which are in order."""
        for value in sorted(values, key=lambda value: abs(value - self.estimate.coefficients[self.index])):
            self._upper_bound(value)
        for value in values[np.linspace(0, values.size - 1, _CHECKS).astype(int)]:
            self._is_confirmed(value)
        return np.array([self._upper_bound(value) for value in values])

    @property
    def unit(self) -> float:
        """The change in the coefficient that moves its predictor by 1, in RMS, once the others adjust."""
        return float(row_lengths(self.problem.to_raw[[self.index]])[0])

    def origin(self) -> tuple[float, float]:
        """The estimate, or a finite value far along the way to it; and a first step away."""
        estimate, pick = self.estimate, self._pick
        value = estimate.coefficients[self.index]
        limiting = estimate.limiting_coefficients()[self.index]
        if np.isinf(limiting) and self.problem.mask(lambda j: self.problem.family.parameters[j].grows)[self.index]:
            values = np.sign(limiting) * 4.0 ** np.arange(1, 8)
            value = next((x for x in values if self.statistic(x) < 1), values[-1])
            return value, abs(value) / 4
        if np.isinf(limiting):
            if self.problem.unitless[self.index]:
                return value + np.sign(limiting) * 12, 2.0
            return 1e4 * value, 1e3 * abs(value)
        if estimate.vanished[self.index]:
            return value, self.unit * float(np.linalg.norm(estimate.root[self.problem.slices[0]])) or self.unit
        if not estimate.estimable(pick)[0]:
            return value, self.unit
        error = float(np.linalg.norm(pick @ self.problem.to_raw @ estimate.root))
        return value, min(error, self.unit) if self.problem.unitless[self.index] else error

    def _open_at(self, side: int, critical: float) -> bool:
        """Whether a limit of the family on this side is itself inside the interval."""
        problem = self.problem
        for limit, limiting in problem.limit_problems.items():
            if limit.side == side and problem.scalar_shapes.get(problem.family.index[limit.shape]) == self.index:
                try:
                    if 2 * (self.estimate.llf - supremum(refit(limiting))) <= critical:
                        return True
                except ValueError:
                    continue
        return False

    def _end(self, side: int, critical: float) -> float:
        """One end of the interval: step outwards, doubling, until a value is rejected, and then find the crossing.

        If the runs turn out to be wrong, it starts again with searches alone.
        """
        limiting = self.estimate.limiting_coefficients()[self.index]
        if np.isnan(limiting) or limiting == side * np.inf or self._open_at(side, critical):
            return side * np.inf

        def excess(value: float) -> float:  # nearly linear, where the statistic is nearly quadratic
            return min(np.sqrt(self._upper_bound(value)), 1e3) - np.sqrt(critical)

        start, step = self.origin()
        if np.isfinite(limiting):
            self._known[start] = 0.0
        # A coefficient that has run off, as under separation, must first come back.
        way_back = max(-side * start, 0.0) + (0.0 if self.estimate.estimable(self._pick)[0] else _FAR * self.unit)
        farthest = _FAR * self.unit + way_back if self.problem.unitless[self.index] else np.inf
        inside, reach = start, step * np.sqrt(critical)
        if excess(inside) > 0:  # even this far along the way to the limit is rejected
            return float(limiting)
        for _ in range(_DOUBLINGS):
            outside = max(start + side * reach, self.floor)
            try:
                rejected = excess(outside) > 0
            except SpikeError:  # the end may lie short of the spike
                if reach - abs(inside - start) < 0.05 * step:
                    raise
                reach = (reach + abs(inside - start)) / 2
                continue
            if rejected:
                end = float(optimize.brentq(excess, inside, outside, xtol=1e-6 * step))
                if self._trusts_runs and self._followed and abs(excess(end)) > _JUMP:
                    self._trusts_runs = False  # runs on one side and searches on the other found different maxima
                    return self._end(side, critical)
                return end if self._is_confirmed(end) else self._end(side, critical)
            if outside == self.floor:
                return outside
            if reach >= farthest or reach > 1e4 * step:
                break
            inside, reach = outside, min(2 * reach, farthest)
        return side * np.inf if self._is_confirmed(outside) else self._end(side, critical)

    def interval(self, alpha: float) -> tuple[float, float]:
        """The values that a test of level `alpha` does not reject. An end is infinite where it is open."""
        if self.problem.is_held(self._pick)[0]:
            return (float(self.estimate.coefficients[self.index]),) * 2
        ends = []
        for side in (-1, 1):
            try:
                ends.append(self._end(side, float(special.chdtri(1, alpha))))
            except SpikeError:
                message = "A profile interval has a NaN end, because the likelihood becomes unbounded on that side."
                warn(message, ConvergenceWarning)
                ends.append(np.nan)
        return ends[0], ends[1]
