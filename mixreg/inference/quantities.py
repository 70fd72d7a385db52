"""What can be predicted for a row, and its standard error by the delta method."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from ..distributions import partial_means
from ..distributions.inflated import Inflated
from ..distributions.inversion import normal_score
from ..distributions.law import Law
from ..families.base import Parameter
from ..fitting.estimates.estimate import Estimate
from ..fitting.estimates.slopes import slopes
from ..fitting.problems.problem import Problem
from ..fitting.problems.rows import Block
from ..special.types import Array, Value
from .row_gradients import RowGradients
from .views import View

#: For each quantity of a law, the arguments of which it needs exactly one.
_ARGUMENTS = {
    "quantile": ["q"],
    "cdf": ["u"],
    "sf": ["u"],
    "prob": ["u"],
    "limited_mean": ["u"],
    "layer": ["u"],
    "tail_mean": ["q", "u"],
}
_PARTIAL_MEANS = "limited_mean", "layer", "tail_mean"
_PROBABILITIES = "cdf", "sf", "prob"
_MANY_ROWS, _KNOTS = 5_000, 100


@dataclass(frozen=True)
class Quantity:
    """A function of a row's predictors."""

    problem: Problem
    which: str
    #: The level of a quantile: one number, or one a row.
    level: Value = None
    #: The threshold u: one number, or one a row. For a layer, a pair of those.
    bound: Value = None
    #: The tail of a tail mean.
    side: str = "upper"

    def __post_init__(self) -> None:
        family = self.problem.family
        shapes = family.shape_names
        choices = ["mean", "conditional_mean", "linear", "variance", "quantile", *shapes, "cdf", "sf"]
        choices += ["prob"] if family.response.has_zeros else []
        choices += [] if family.response.is_discrete else _PARTIAL_MEANS
        if self.which not in choices:
            hint = " For P(y = 0), use which='prob', u=0." if self.which == "zero" and "prob" in choices else ""
            raise ValueError(f"which must be one of {choices}, not {self.which!r}.{hint}")
        given = [name for name, value in (("q", self.level), ("u", self.bound)) if value is not None]
        allowed = _ARGUMENTS.get(self.which, [])
        if len(given) != min(len(allowed), 1) or not set(given) <= set(allowed):
            takes = " or ".join(f"{name}=" for name in allowed) or "neither q= nor u="
            raise ValueError(
                f"which={self.which!r} takes {takes}. q is a probability, as in which='quantile', q=0.99, and u a "
                "value of the response, as in which='sf', u=5000."
            )
        if self.level is not None and not (np.ndim(self.level) <= 1 and np.all((self.level >= 0) & (self.level <= 1))):
            raise ValueError(f"q must be one level between 0 and 1, such as 0.99, not {self.level!r}.")
        if self.side not in ("upper", "lower"):
            raise ValueError(f"side must be 'upper' or 'lower', not {self.side!r}.")
        if self.side == "lower" and self.which != "tail_mean":
            raise ValueError("side goes with which='tail_mean' alone. For probabilities, use which='cdf' or 'sf'.")
        if self.which in _PARTIAL_MEANS and self.bound is not None:
            self._check_bound()

    def _check_bound(self) -> None:
        low, high = self.bound if self.which == "layer" else (self.bound, self.bound)
        if not self.problem.family.response.is_signed and np.any(low < 0):
            raise ValueError("u must not be negative.")
        if np.any(low > high):
            raise ValueError("A layer is u=(low, high), with low not above high. For 'b xs a', pass u=(a, a + b).")

    def _mean(self, predictors: list[Value]) -> Value:
        family = self.problem.family
        predictors = list(family.for_mean(predictors))
        law = self.problem.law_at(predictors)
        if self.which == "conditional_mean" and isinstance(law, Inflated):
            law = law.law
        return family.response.on_mean_scale(law.mean(), *family.known(predictors))

    def _of_law(self, law: Law, count: int) -> Value:
        if self.which == "variance":
            return law.var()
        if self.which == "layer":
            return partial_means.layer(law, *(end + np.zeros(count) for end in self.bound))
        bound = self.bound + np.zeros(count) if self.level is None else law.quantile(np.full(count, self.level, float))
        if self.which == "quantile":
            return bound
        if self.which == "limited_mean":
            return partial_means.limited_mean(law, bound)
        if self.which == "tail_mean":
            return partial_means.tail_mean(law, bound, upper=self.side == "upper")
        if self.which == "prob":
            is_atom = (bound >= 0) & (bound == np.round(bound)) & np.isfinite(bound) & law.is_atom(bound)
            return np.exp(law.logpdf(np.where(is_atom, bound, 0.0))) * np.where(np.isnan(bound), np.nan, is_atom)
        return np.exp(law.log_tails(bound)[0 if self.which == "cdf" else 1])

    @property
    def _is_shape(self) -> bool:
        """Whether it is one of the family's own parameters, other than the mean."""
        return self.which != "mean" and self.which in self.problem.family.index

    @property
    def is_of_one_trial(self) -> bool:
        """Whether, for successes, it describes each trial of a row and not their count."""
        return self.which in ("mean", "conditional_mean", "linear")

    @property
    def is_mean(self) -> bool:
        """Whether it is the mean, or a part of it that reaches to the end of a tail that may be long."""
        if self.which == "tail_mean":
            return self.side == "upper" or self.problem.family.response.is_signed
        if self.which in ("limited_mean", "layer"):
            return bool(np.any(np.isinf(self.bound[1] if self.which == "layer" else self.bound)))
        return self.which in ("mean", "conditional_mean")

    def __call__(self, predictors: list[Value], count: int) -> Array:
        family = self.problem.family
        with np.errstate(all="ignore"):
            if self.which == "linear":
                value = family.limiting_predictors(predictors)[0]
            elif self._is_shape:
                value = family.natural(family.index[self.which], family.limiting_predictors(predictors))
            elif self.which in ("mean", "conditional_mean"):
                value = self._mean(predictors)
            else:
                value = self._of_law(self.problem.law_at(predictors), count)
        return value + np.zeros(count)

    def at(self, block: Block, coefficients: Array) -> Array:
        """The quantity for each row of a block."""
        return self(self.problem.predictors(block, coefficients), block.y.size)

    @property
    def scale(self) -> Parameter:
        """The scale on which its estimate is nearest to normal."""
        family = self.problem.family
        if self._is_shape:
            return family.parameters[family.index[self.which]]
        if self.which == "linear":
            return Parameter(self.which, "identity")
        if self.which in _PROBABILITIES:
            return Parameter(self.which, "logit")
        return Parameter(self.which, "log" if self.which in ("variance", "layer") else family.response.link)

    @property
    def range(self) -> tuple[Value, Value]:
        """The values that its threshold leaves it, where `scale` does not know of them."""
        if self.which == "layer":
            with np.errstate(invalid="ignore"):
                return 0.0, np.nan_to_num(np.subtract(self.bound[1], self.bound[0]), nan=0.0, posinf=np.inf)
        if self.which not in _PARTIAL_MEANS or self.bound is None:
            return -np.inf, np.inf
        return (self.bound, np.inf) if self.which == "tail_mean" and self.side == "upper" else (-np.inf, self.bound)

    @property
    def fades_in_tail(self) -> bool:
        """Whether it tends to 0 or 1 as its threshold moves out."""
        return self.which in (*_PROBABILITIES, "layer")

    def require_smooth(self) -> None:
        """Raise unless the quantity has derivatives."""
        if self.which == "quantile" and self.problem.family.response.is_discrete:
            raise ValueError("A quantile of counts is a step function, with no standard error or slope. Use predict.")


def standard_errors(view: View, quantity: Quantity, block: Block) -> Array:
    """The standard error of each row's quantity; NaN where the data do not settle it."""
    estimate, problem = view.estimate, view.problem
    found = slopes(estimate, quantity, problem.predictors(block, estimate.coefficients), block.y.size)
    with np.errstate(all="ignore"):
        errors = np.sqrt(view.row_variances(block, found))
        is_loose = RowGradients(problem, block, found).involve(estimate.unsettled)
        if estimate.unsettled.size:  # so far out, the slopes round to 0
            is_loose |= (errors == 0) & _has_run_off(estimate, block)
        return np.where(is_loose, np.nan, errors)


def interval(scale: Parameter, values: Array, errors: Array, critical: Value) -> Array:
    """Wald intervals, as values × 2, that are symmetric on the link of `scale`."""
    with np.errstate(all="ignore"):
        centre = scale.predictor(values)
        half = np.where(errors == 0, 0.0, critical * errors / scale.slope(centre))
        return scale.natural(np.c_[centre - half, centre + half])


def average_gradients(view: View, quantity: Quantity, block: Block, shares: Array, groups: Array) -> Iterator[Array]:
    """For each group 0, 1, …, the gradient of Σ share·quantity over its rows, as `View.error_root` takes it."""
    predictors = view.problem.predictors(block, view.estimate.coefficients)
    found = slopes(view.estimate, quantity, predictors, block.y.size)
    order = np.argsort(groups, kind="stable")
    for rows in np.split(order, np.cumsum(np.bincount(groups))[:-1]):
        with np.errstate(all="ignore"):
            gradient = view.gradient(block.take(rows), {j: slope[rows] * shares[rows] for j, slope in found.items()})
        yield gradient


def _has_run_off(estimate: Estimate, block: Block) -> Array:
    """Which rows have a predictor that the data do not settle."""
    problem = estimate.problem
    moves = [problem.linear_parts(block, problem.to_raw @ direction) for direction in estimate.unsettled.T]
    return np.any([np.abs(x) + np.zeros(block.y.size) > 1e-3 for move in moves for x in move], axis=0)


def _score_slopes(estimate: Estimate, predictors: list[Value], count: int, level: float) -> dict[int, Array]:
    """Those of the normal score at each row's fitted quantile.

    If many rows differ in their mean alone, and the law is continuous, a spline through a few means gives the rest.
    """
    problem, (eta, *others) = estimate.problem, predictors
    law = problem.law_at(predictors)
    is_smooth = not (law.support.is_discrete or law.has_zeros or problem.family.is_mass(np.array([0.0, 1.0])).any())
    if count >= _MANY_ROWS and is_smooth and not any(map(np.ndim, others)) and 0 < np.ptp(eta) < np.inf:
        knots = np.linspace(np.min(eta), np.max(eta), _KNOTS)
        found = _score_slopes(estimate, [knots, *others], _KNOTS, level)
        if all(np.isfinite(x).all() for x in found.values()):
            return {j: CubicSpline(knots, x)(eta) for j, x in found.items()}
    fitted = law.quantile(np.full(count, level))
    return slopes(estimate, lambda moved, _: normal_score(*problem.law_at(moved).log_tails(fitted)), predictors, count)


def predictive_quantile(view: View, block: Block, level: float) -> Array:
    """A quantile of a new response, allowing for the error in the parameters.

    If the normal score z of the fitted quantile has variance v, the predictive cdf there is about Φ(z/√(1 + v)).
    """
    estimate, problem = view.estimate, view.problem
    with np.errstate(all="ignore"):
        law = problem.law(block, estimate.coefficients)
        found = _score_slopes(estimate, problem.predictors(block, estimate.coefficients), block.y.size, level)
        variance = view.row_variances(block, found)
        if estimate.unsettled.size:  # where a predictor has run off, its error is vast and says nothing
            settled = view.root - estimate.unsettled @ np.linalg.lstsq(estimate.unsettled, view.root)[0]
            of_others = replace(view, root=settled).row_variances(block, found)
            is_loose = RowGradients(problem, block, found).involve(estimate.unsettled)
            variance = np.where(_has_run_off(estimate, block), np.where(is_loose, 0.0, of_others), variance)
        z = special.ndtri(level) * np.sqrt(1 + np.where(np.isfinite(variance), variance, 0.0))
        return law.quantile(special.ndtr(-np.abs(z)), upper=level > 0.5)
