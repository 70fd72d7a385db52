"""The exact posterior of a skew-t regression.

A point is the coefficients, then a log scale, asinh(slant) and log ν. Its location and scale are roughly the mean and
standard deviation of y, since ξ and σ lie on a curved ridge with the slant. The logs of the blocks' standard
deviations are kept apart. Points are the rows of an array.
"""

from dataclasses import dataclass

import numpy as np

from ..distributions.skew_t_law import SkewT
from ..special import jet
from ..special.jet import Jet
from ..special.types import Array, Value
from .priors import Regression

_CELLS = 40_000  # points × rows at a time


def _shapes(log_scale: Value, angle: Value, log_nu: Value) -> tuple[Value, Value, Value, Value]:
    """How far the centre lies above ξ; log σ, the slant and ν."""
    pull = 0.8 * jet.tanh(angle)
    log_sigma = log_scale - 0.5 * jet.log1p(-jet.square(pull))
    return pull * jet.exp(log_sigma), log_sigma, 0.5 * (jet.exp(angle) - jet.exp(-angle)), jet.exp(log_nu)


def _half_cauchy(log_sd: Value, scale: float) -> Value:
    return log_sd - jet.softplus(2 * (log_sd - np.log(scale)))


@dataclass(frozen=True)
class Exact:
    """The log of the posterior density, up to a constant."""

    data: Regression

    def natural(self, points: Array) -> Array:
        """The coefficients of ξ, then σ, the slant and ν."""
        shift, log_sigma, slant, nu = _shapes(*np.moveaxis(points[..., -3:, None], -2, 0))
        return np.concatenate([points[..., :-3] - shift * self.data.level, np.exp(log_sigma), slant, nu], axis=-1)

    def point(self, theta: Array, sigma: float, slant: float, nu: float) -> Array:
        """The inverse of `natural`."""
        shift, excess, *_ = _shapes(0.0, np.arcsinh(slant), 0.0)
        log_scale = np.log(sigma) - excess
        return np.r_[theta + shift * np.exp(log_scale) * self.data.level, log_scale, np.arcsinh(slant), np.log(nu)]

    def _pull(self, points: Array) -> tuple[Array, Array]:
        """The gap between the first coefficients and their prior mean, and minus the prior's gradient there."""
        gap = self.natural(points)[:, self.data.fixed] - self.data.prior_mean
        return gap, gap @ self.data.prior_precision

    def _terms(self, points: Array, indices: list[int] | None) -> tuple[Value, Value]:
        """Each row's log-likelihood and the log prior; as jets, if the variables are given numbers."""
        data = self.data
        gap, pull = self._pull(points)
        values = [points[:, :-3] @ data.design.T, *np.clip(points.T[-3:, :, None], -30, 30)]
        centre, log_scale, angle, log_nu = values if indices is None else map(Jet.variable, values, indices)
        shift, log_sigma, slant, nu = _shapes(log_scale, angle, log_nu)
        prior = _half_cauchy(log_sigma, data.sigma_scale) + data.prior.nu_shape * log_nu - data.prior.nu_rate * nu
        prior = prior + jet.log_cosh(angle) - 0.5 * jet.square((slant - data.prior.slant_mean) / data.prior.slant_sd)
        # The shapes reach the coefficients' prior through the shift. This term has no value, only that slope.
        prior = prior + (shift - jet.value_of(shift)) * (pull @ data.level[data.fixed, None])
        rows = SkewT(centre - shift if data.level.any() else centre, log_sigma, slant, nu).logpdf(data.y)
        return rows, prior - 0.5 * np.sum(gap * pull, axis=1, keepdims=True)

    def _total(self, points: Array, rows: Array, prior: Array) -> Array:
        total = rows @ self.data.weights + prior[:, 0]
        return np.where(np.isnan(total) | (np.abs(points[:, -3:]).max(axis=1) > 30), -np.inf, total)

    def unpenalised(self, points: Array) -> Array:
        """All but the blocks' priors."""
        parts = np.array_split(points, min(len(points), 1 + len(points) * self.data.y.size // _CELLS))
        return np.concatenate([self._total(part, *self._terms(part, None)) for part in parts])

    def _gradient(self, points: Array, rows: Jet, prior: Jet, indices: list[int]) -> Array:
        data = self.data
        shapes = [rows.grad[k] @ data.weights + prior.grad[k][:, 0] for k in indices[1:]]
        gradient = np.column_stack([rows.grad[indices[0]] * data.weights @ data.design, *shapes])
        gradient[:, data.fixed] -= self._pull(points)[1]
        return gradient

    def slope(self, points: Array) -> tuple[Array, Array]:
        """`unpenalised`, with its gradient."""
        indices = [-4, -3, -2, -1]  # jets leave negative variables out of the Hessian
        rows, prior = self._terms(points, indices)
        return self._total(points, rows.value, prior.value), self._gradient(points, rows, prior, indices)

    def quadratic(self, points: Array) -> tuple[Array, Array]:
        """The gradient of `unpenalised` and minus its Hessian, each averaged over the points."""
        data, indices = self.data, [0, 1, 2, 3]
        rows, prior = self._terms(points, indices)
        places = [slice(0, data.size), *(slice(data.size + k, data.size + k + 1) for k in range(3))]
        ones = np.ones((data.y.size, 1))
        designs = [data.design, ones, ones, ones]
        result = np.zeros((data.size + 3, data.size + 3))
        for (i, j), curvature in rows.hess.items():
            from_rows = designs[i].T * (curvature.mean(axis=0) * data.weights) @ designs[j]
            part = from_rows + np.mean(prior.hess.get((i, j), 0))
            result[places[i], places[j]], result[places[j], places[i]] = -part, -part.T
        result[data.fixed, data.fixed] += data.prior_precision
        return self._gradient(points, rows, prior, indices).mean(axis=0), result

    def precisions(self, log_sds: Array) -> Array:
        """What the blocks' priors add to the diagonal of the information."""
        result = np.zeros((*log_sds.shape[:-1], self.data.size + 3))
        for k, block in enumerate(self.data.blocks):
            result[..., block] = np.exp(-2 * log_sds[..., k, None])
        return result

    def penalty(self, points: Array, log_sds: Array) -> Array:
        """The blocks' priors, and those of their standard deviations."""
        sizes = np.array([block.stop - block.start for block in self.data.blocks])
        own = np.sum(_half_cauchy(log_sds, self.data.penalty_scale) - sizes * log_sds, axis=-1)
        return own - 0.5 * np.sum(self.precisions(log_sds) * points**2, axis=-1)
