"""The skew-t family, for real responses."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..distributions.skew_t_law import SkewT
from ..special import jet
from ..special.stirling import trigamma_excess
from ..special.types import Array, Value
from .base import EMTerms, Family, Limit, Parameter
from .moments import describe, resolution
from .responses import REAL, Response
from .traits import BARRIERS, FEW_ROWS, SHARPEST_BLUR, AdditiveResidual, HardEdge, SoftEdge, Spikes, Traits

_PARAMETERS = (
    Parameter("mean", "identity", has_unit=True),
    Parameter("sigma"),
    Parameter("slant", "identity", grows=True),
    Parameter("nu"),
)
_NORMAL = Limit("normal tails", "nu", +1, "the tails are no heavier than a normal's")
_HALVES = (
    Limit("right half", "slant", +1, "every response lies above its location", smooth=False),
    Limit("left half", "slant", -1, "every response lies below its location", smooth=False),
)
_SPIKE_ADVICE = "Use fewer terms, or NEFModel, which has a maximum unless about half the rows are tied."


def _rows_beyond(side: int, levels: Sequence[float], nobs: float) -> float:
    """How many rows are expected on the side of their location that the half law on `side` forbids."""
    return nobs * np.arctan2(1, side * levels[2]) / np.pi


def _edge_width(levels: Sequence[float]) -> float:
    """The short tail falls off on the scale σ/|slant|."""
    return 3 * np.exp(levels[1]) / abs(levels[2])


@dataclass(frozen=True)
class SkewTFamily(Family):
    """y ~ skew-t(ξ, σ, slant, ν)."""

    #: The spread of the responses, beside which a spike's σ is negligible.
    spread: float = field(default=0.0, compare=False)
    barrier: float = field(default=BARRIERS[-1], compare=False)
    #: Whether a half law is taken as a skew-t whose slant is the inverse of the barrier's weight.
    is_blurred: bool = field(default=False, compare=False)

    nonsmooth_note = (
        "The location rests on the edge of the data, so its estimates are far from normal and the chi-square law "
        "does not hold for them. The standard errors, from the outer product of scores, are a rough guide. Use the "
        "bootstrap for tests and intervals."
    )

    @property
    def title(self) -> str:
        tails = "normal" if _NORMAL in self.reached else "t"
        return f"half-{tails}" if self._half else f"skew-{tails}"

    @property
    def response(self) -> Response:
        return REAL

    @property
    def predicts_mean(self) -> bool:
        return False

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return _PARAMETERS

    @property
    def _half(self) -> int:
        """+1 for the right half law, -1 for the left one, and 0 for a finite slant."""
        return sum(limit.side for limit in self.reached if limit in _HALVES)

    @cached_property
    def traits(self) -> Traits[Family]:
        return Traits(
            residual=AdditiveResidual(),
            spikes=None if _NORMAL in self.reached else Spikes(FEW_ROWS, _SPIKE_ADVICE, self._is_unbounded),
            hard_edge=HardEdge(self._half, self._with_barrier, self._blurred) if self._half else None,
            soft_edge=None if self._half else SoftEdge("slant", _rows_beyond, _edge_width),
        )

    def _with_barrier(self, weight: float) -> Family:
        return replace(self, barrier=weight)

    def _blurred(self) -> Family:
        return replace(self, is_blurred=True)

    def _is_unbounded(self, predictors: Sequence[Value]) -> bool:
        # With the location on k rows, the likelihood grows without end as σ → 0 if ν < k/(n - k).
        tiny = np.exp(predictors[1]) < 1e-7 * self.spread
        return bool(np.any(tiny & (predictors[3] < 0)))

    def adapted(self, y: Array, weights: Array, columns: int, *known: Value) -> Self:
        return replace(self, spread=resolution(y))

    def law(self, predictors: Sequence[Value]) -> SkewT:
        location, log_sigma, slant, log_nu = predictors
        nu = np.inf if _NORMAL in self.reached else jet.exp(jet.at_most(log_nu, 30.0))
        if self._half:
            slant = self._half * (1 / max(self.barrier, SHARPEST_BLUR) if self.is_blurred else np.inf)
        return SkewT(location, log_sigma, slant, nu, self.barrier)

    def limits(self) -> tuple[Limit, ...]:
        tails = () if _NORMAL in self.reached else (_NORMAL,)
        return tails if self._half else (*tails, *_HALVES)

    def may_hold_mode(self, limit: Limit, levels: Sequence[float], nobs: float, columns: int) -> bool:
        if limit not in _HALVES:
            return nobs < 100
        # Light tails can mean that the data have sharp edges, which suit a half-normal whatever the slant.
        return _NORMAL in self.reached or _rows_beyond(limit.side, levels, nobs) < 15 + 3 * columns

    def starts(self, y: Array, eta: Array, weights: Array, *known: Value) -> list[list[float]]:
        seen = describe(y - eta, weights)
        lower, upper = np.quantile(y - eta, [0.05, 0.95], weights=weights, method="inverted_cdf")
        lean = (upper + lower - 2 * seen.median) / max(upper - lower, 1e-300)
        # Slant 0 is a stationary point, so start to one side of it; with few rows, on both.
        slant = np.copysign(np.clip(10 * abs(lean), 0.7, 4), lean)
        nu = np.clip(2 + 0.5 / max((upper - lower) / (3.3 * seen.spread) - 1, 0.01), 2, 12)
        shapes = [(slant, nu)]
        if y.size < 1000 or abs(lean) <= 0.05:
            shapes.append((-np.sign(slant), nu))
        if y.size < 100:
            shapes.append((slant / 2, 1.0))
        if self._half:
            shapes = [(1e3 * self._half, nu)]
        points = []
        for slant, nu in shapes:
            loading = np.sin(np.arctan(slant))
            sigma = seen.spread / np.sqrt(1 - 0.6 * loading**2) / (1 + 0.6 / nu)
            points.append([seen.median - 0.72 * loading * sigma, np.log(sigma), slant, np.log(nu)])
        return points

    def em_terms(self, y: Array, predictors: Sequence[Value]) -> EMTerms:
        # The information of the complete data, in which y is normal given a half-normal and a latent scale.
        law = self.law(predictors)
        square = 0.0 if self._half else law.slant**2
        weights = {(0, 0): (1 + square) * law.scale_moment(y, -1) * np.exp(-2 * law.log_sigma), (1, 1): 2 + square}
        if not self._half:
            weights |= {(1, 2): -law.slant / (1 + square), (2, 2): (1 + 2 * square) / (1 + square) ** 2}
        if _NORMAL not in self.reached:
            shape = 0.5 * law.nu
            weights[3, 3] = shape**2 * trigamma_excess(shape)
        return EMTerms(weights, {})
