"""The normal kernel: normal-exponential-family (NEF) laws for real responses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..distributions.gig_law import ShiftedGIG
from ..distributions.kernels import Normal
from ..special.gig import GIG
from ..special.jet import Jet, logaddexp, value_of
from ..special.types import Array, Value
from .base import EMTerms, Family, Limit, Parameter
from .mixture import ConjugateMixture
from .moments import describe, resolution
from .responses import REAL, Response
from .traits import FEW_ROWS, AdditiveResidual, Cusp, Rescaling, Spikes, Traits

_SPIKE_CAUSE = (
    "The residuals have a sharper peak or heavier tails than this mixing law can give with a finite density, so the "
    "likelihood rises all the way to a law that is infinite at its location."
)
_SPIKE_ADVICE = 'Use mixing="invgauss", which has a maximum unless about half the rows are tied.'


@dataclass(frozen=True)
class NEF(ConjugateMixture):
    """y | τ ~ N(ξ + γτ, σ²τ)."""

    #: Whether ξ is estimated. If it is, it can sit on a data point, where the density may be infinite.
    has_location: bool = True
    #: The spread of the responses, beside which a spike's width is negligible.
    spread: float = field(default=0.0, compare=False)

    nonsmooth_note = (
        "The fitted density is not smooth at its location, so Louis's information is unreliable. The standard "
        "errors come from the outer product of scores."
    )
    kernel_name = "normal"
    kernel_parameters = (
        Parameter("mean", "identity", has_unit=True),
        Parameter("drift", "identity", has_unit=True),
        Parameter("sigma2"),
    )
    noiseless = Limit("no noise", "sigma2", -1, "the latent scale explains all the spread", always=True)

    @property
    def title(self) -> str:
        if self.unmixed:
            return "normal"
        return f"shifted {self.mixing.noun}" if self.reached == (self.noiseless,) else "NEF"

    @property
    def response(self) -> Response:
        return REAL

    @property
    def predicts_mean(self) -> bool:
        return False

    @property
    def powers_of_count(self) -> Mapping[int, int]:
        """The values of an average share one τ."""
        return {self.index["sigma2"]: -1}

    @cached_property
    def traits(self) -> Traits[Family]:
        rescaling = Rescaling(shifted=(2,), multiplied=(1,), log_scale=self.log_scale)
        if self.unmixed:
            return Traits(residual=AdditiveResidual(), rescaling=rescaling, absorbed=self.index["drift"])
        return Traits(
            residual=AdditiveResidual(),
            rescaling=rescaling,
            spikes=self._spikes,
            cusp=Cusp(self._is_nonsmooth, is_rounded=self.mixing.reaches_zero),
        )

    @property
    def _spikes(self) -> Spikes:
        if not self.mixing.reaches_zero:
            return Spikes(FEW_ROWS, "Use fewer terms.", self._is_unbounded)
        shape = self.index["lam"] if self.mixing.towards_zero else None
        return Spikes(_SPIKE_CAUSE, _SPIKE_ADVICE, self._is_unbounded, shape, self.mixing.towards_zero)

    def adapted(self, y: Array, weights: Array, columns: int, *known: Value) -> Self:
        return replace(self, has_location=columns > 0, spread=resolution(y))

    def kernel(self, predictors: Sequence[Value], tau: GIG | None) -> Normal:
        location, drift, log_variance = predictors[:3]
        if tau is None:
            return Normal(location, drift, log_variance)
        # Noise of 1e-4 times the spread of γτ is none to eight digits, and past that rounding would swamp the score.
        precision = 1 + value_of(tau.up) + value_of(tau.down)
        least = 2 * np.log(np.abs(value_of(drift)) + 1e-300) - np.log(1e8 * precision) + value_of(tau.mode)
        if np.any(value_of(log_variance) < least + 15):
            log_variance = 0.5 * logaddexp(2 * log_variance, 2 * least)  # a floor with no kink to hold a run
        if not isinstance(log_variance, Jet):
            return Normal(location, drift, log_variance)
        # Where the density has a cusp, its curvature at a residual of 0 is infinite. Derivatives are
        # therefore taken with the tip rounded off, over a millionth of σ.
        rounding = 0.0
        if self.mixing.reaches_zero:
            rounding = 1e-12 if self.has_location else 1e-100
        return Normal(location, drift, log_variance, rounding * min(1.0, np.min(np.exp(value_of(tau.mode)))))

    def noiseless_law(self, predictors: Sequence[Value], tau: GIG) -> ShiftedGIG:
        return ShiftedGIG(predictors[0], predictors[1], tau)

    def _smoothness(self, predictors: Sequence[Value], tip: float) -> float:
        """s, where the density holds a term in |y - ξ|^(2s) or, with no noise, |y - ξ|^s.

        A τ that is cut off below `tip`, relative to its bulk, counts as reaching 0.
        """
        tau = self.tau(predictors)
        if tau is None or not self.has_location:
            return np.inf
        shape = np.min(np.where((tau.down < tip) & (tau.up > 0), tau.up - tau.down, np.inf))
        return float(shape - (1.0 if self.noiseless in self.reached else 0.5))

    def _is_unbounded(self, predictors: Sequence[Value]) -> bool:
        if self.mixing.reaches_zero and self._smoothness(predictors, 1e-8) <= 1e-9:
            return True
        # With most rows tied, even a law that is finite everywhere can close in on them.
        return bool(np.any(self.law(predictors).locate()[1] < 1e-10 * self.spread))

    def _is_nonsmooth(self, predictors: Sequence[Value]) -> bool:
        return self._smoothness(predictors, 1e-5) <= 1

    def starts(self, y: Array, eta: Array, weights: Array, *known: Value) -> list[list[float]]:
        residual = y - eta
        seen = describe(residual, weights)
        if self.unmixed:
            return [[seen.mean, 0.0, 2 * np.log(seen.sd), *self.mixing.start(1.0)]]
        if not self.has_location:  # the drift is the mean
            shapes = self.mixing.start(2.0)
            drift = seen.mean if abs(seen.mean) < 3 * seen.spread + abs(seen.median) else seen.median
            return [[0.0, drift, 2 * np.log(seen.spread), *shapes]]
        side = 1.0 if seen.skew >= 0 else -1.0
        if self.noiseless in self.reached:
            return [self._noiseless_start(residual, side, 9 / np.clip(seen.skew**2, 1e-4, 9), seen.sd)]
        symmetric = [seen.median, 0.0, 2 * np.log(seen.spread), *self.mixing.start(2.5)]
        location, drift = seen.median - 1.2 * side * seen.spread, 1.5 * side * seen.spread
        skewed = [location, drift, 2 * np.log(seen.spread / 2), *self.mixing.start(4.0)]
        return [symmetric, skewed]

    def _noiseless_start(self, residual: Array, side: float, precision: float, sd: float) -> list[float]:
        """Match the mean, variance and skewness, with every residual inside the support."""
        edge = np.min(side * residual) - 0.2 * sd
        location = min(side * residual.mean() - sd * np.sqrt(precision), edge)
        gaps = side * residual - location
        shapes = self.mixing.start(max(1 / np.var(np.log(gaps)), 1.5))
        drift = np.exp(np.log(gaps).mean() - self.log_scale([0.0, 0.0, 0.0, *shapes]))
        return [side * location, side * drift, 0.0, *shapes]

    def kernel_em_terms(self, y: Array, predictors: Sequence[Value], moments: dict[str, Value]) -> EMTerms:
        # The surrogate is quadratic in (ξ, γ), so one joint weighted least-squares fit maximises it.
        error, drift, precision = y - predictors[0], predictors[1], np.exp(-predictors[2])
        weights = {(0, 0): moments["inverse"] * precision, (0, 1): precision, (1, 1): moments["tau"] * precision}
        square = moments["inverse"] * error**2 - 2 * drift * error + drift**2 * moments["tau"]
        return EMTerms(weights, {"square": square})

    def em_shapes(self, means: Mapping[str, float], levels: Sequence[float]) -> dict[str, float]:
        return super().em_shapes(means, levels) | {"sigma2": np.log(means["square"])}
