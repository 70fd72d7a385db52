"""Profile likelihoods, and the intervals that invert the likelihood-ratio test."""

from dataclasses import dataclass, field

import numpy as np
from scipy import optimize, special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..exceptions import SpikeError, warn
from ..fitting.design import row_lengths
from ..fitting.estimate import Estimate
from ..fitting.problem import Constraints, Problem
from .likelihood_ratio import refit, restrict, supremum

_FAR = 24.0  # a predictor this far out, on a log or logit scale, is at its limit
_DOUBLINGS = 24


@dataclass
class Profile:
    """The likelihood-ratio statistic as a function of one coefficient."""

    problem: Problem
    estimate: Estimate
    place: int
    _known: dict[float, float] = field(default_factory=dict)

    def statistic(self, value: float) -> float:
        """Twice the fall in log-likelihood when the coefficient is held at `value`."""
        if value not in self._known:
            held = Constraints(np.eye(self.problem.size)[[self.place]], np.array([value]))
            try:
                llf = supremum(refit(restrict(self.problem, held)[0], self.estimate))
            except SpikeError:
                raise
            except ValueError:  # no parameters give the data a positive likelihood
                llf = -np.inf
            self._known[value] = max(0.0, 2 * (self.estimate.llf - llf))
        return self._known[value]

    @property
    def unit(self) -> float:
        """The change in the coefficient that moves its predictor by 1, in RMS, once the others adjust."""
        return float(row_lengths(self.problem.to_raw[[self.place]])[0])

    def origin(self) -> tuple[float, float]:
        """The estimate, or a finite value far along the way to it; and a first step away."""
        estimate, pick = self.estimate, np.eye(self.problem.size)[[self.place]]
        value, limiting = estimate.coefficients[self.place], estimate.limiting_coefficients()[self.place]
        if np.isinf(limiting) and self.problem.mask(lambda j: self.problem.family.parameters[j].grows)[self.place]:
            values = np.sign(limiting) * 4.0 ** np.arange(1, 8)
            value = next((x for x in values if self.statistic(x) < 1), values[-1])
            return value, abs(value) / 4
        if np.isinf(limiting):
            stretched = not self.problem.unitless[self.place]
            return (1e4 * value, 1e3 * abs(value)) if stretched else (value + np.sign(limiting) * 12, 2.0)
        if not estimate.estimable(pick)[0]:
            return value, self.unit
        error = float(np.linalg.norm(pick @ self.problem.to_raw @ estimate.root))
        return value, min(error, self.unit) if self.problem.unitless[self.place] else error

    def _open_at(self, side: int, critical: float) -> bool:
        """Whether a limit of the family on this side is itself inside the interval."""
        problem = self.problem
        for limit, limiting in problem.limit_problems.items():
            if limit.side == side and problem.lone_shapes.get(problem.family.index[limit.shape]) == self.place:
                try:
                    if 2 * (self.estimate.llf - supremum(refit(limiting))) <= critical:
                        return True
                except ValueError:
                    continue
        return False

    def _end(self, side: int, critical: float) -> float:
        limiting = self.estimate.limiting_coefficients()[self.place]
        if np.isnan(limiting) or limiting == side * np.inf or self._open_at(side, critical):
            return side * np.inf

        def excess(value: float) -> float:  # nearly linear, where the statistic is nearly quadratic
            return min(np.sqrt(self.statistic(value)), 1e3) - np.sqrt(critical)

        start, step = self.origin()
        if np.isfinite(limiting):
            self._known[start] = 0.0
        inside, reach = start, step * np.sqrt(critical)
        if excess(inside) > 0:  # even this far along the way to the limit is rejected
            return float(limiting)
        for _ in range(_DOUBLINGS):
            outside = start + side * reach
            try:
                rejected = excess(outside) > 0
            except SpikeError:  # the end may lie short of the spike
                if reach - abs(inside - start) < 0.05 * step:
                    raise
                reach = (reach + abs(inside - start)) / 2
                continue
            if rejected:
                return float(optimize.brentq(excess, inside, outside, xtol=1e-6 * step))
            if (self.problem.unitless[self.place] and reach > 2 * _FAR * self.unit) or reach > 1e4 * step:
                break
            inside, reach = outside, 2 * reach
        return side * np.inf

    def interval(self, alpha: float) -> tuple[float, float]:
        """The values that a test of level `alpha` does not reject. An end is infinite where it is open."""
        if self.problem.is_held(np.eye(self.problem.size)[[self.place]])[0]:
            return (float(self.estimate.coefficients[self.place]),) * 2
        ends = []
        for side in (-1, 1):
            try:
                ends.append(self._end(side, float(special.chdtri(1, alpha))))
            except SpikeError:
                message = "A profile interval has a NaN end, because the likelihood becomes unbounded on that side."
                warn(message, ConvergenceWarning)
                ends.append(np.nan)
        return ends[0], ends[1]
