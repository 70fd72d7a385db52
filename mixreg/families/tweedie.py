"""Tweedie families, for amounts with exact zeros: the kernel alone, and its mixtures.

The predictors are log μ, log φ, the power's unless that is held, and the mixing law's. The known datum is the weight
that divides φ.

Near a power of 1 an event's size hardly varies, so the density has a tooth at each multiple of it. With rounded amounts
the likelihood then grows without bound, and with any others it has spurious maxima. So an estimated power has a floor,
which is higher if the amounts are heaped on a few values. A power that runs to its floor is a limit like any other.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Self

import numpy as np

from ..distributions.gig_law import ScaledGIG
from ..distributions.inflated import Inflated
from ..distributions.law import Law
from ..distributions.mixture import Mixture
from ..distributions.tweedie import Tweedie
from ..special import jet
from ..special.gig import GIG
from ..special.types import Array, Value
from .base import EMTerms, Family, Limit, Parameter
from .gega import gamma_kernel, log_precision
from .mixing import Mixing
from .mixture import MixtureFamily
from .responses import AMOUNT, USUAL_POWER, Amount
from .traits import Rescaling, Traits

_LEAST_POWER, _LEAST_POWER_OF_HEAPS = 1.01, 1.15  # at the second, the teeth add nothing to a count's probability
_HEAP_ROWS, _HEAP_SHARE, _HEAP_BESIDE_ZEROS = 5, 0.02, 0.2
_NEAREST_TWO = 20.0  # the power's predictor beyond which the law is a gamma to nine digits
_TELLING_ZEROS = 0.02  # the share of zeros from which they are the best guide to φ

_POWER_TWO = Limit("power 2", "power", +1, "the amounts need no mass at 0, and spread as gamma values do")
_POWER_ONE = Limit(
    "power 1",
    "power",
    -1,
    "the power runs to 1, as if every event had one size, and is stopped before the density breaks into spikes",
)
_POWER_ONE_OF_HEAPS = replace(
    _POWER_ONE,
    meaning=(
        "the power runs to 1, where rounded or tied amounts give the likelihood spikes, and is stopped before those "
        "(for counts, use MixedPoissonModel; to choose a power, pass power=)"
    ),
)


def _is_heaped(amounts: Array, weights: Array) -> bool:
    """Whether one positive value is as common as the first multiple of a unit of rounding would be."""
    is_positive = amounts > 0
    values = np.unique(np.round(np.log(amounts[is_positive]), 9), return_inverse=True)[1]
    commonest = np.bincount(values, weights[is_positive]).max(initial=0)
    positives, zeros = weights @ is_positive, weights @ ~is_positive
    return bool(commonest >= max(_HEAP_ROWS, _HEAP_SHARE * positives, _HEAP_BESIDE_ZEROS * min(zeros, positives)))


@dataclass(frozen=True, kw_only=True)
class TweedieKernel(Family):
    """y has the mean μ and the variance φμ^p / w."""

    #: The power p, if it is held.
    power: float | None = None
    is_heaped: bool = field(default=False, compare=False)
    #: The kind of response, in the unit of the data.
    amounts: Amount = field(default=AMOUNT, compare=False)

    @property
    def title(self) -> str:
        return "gamma" if _POWER_TWO in self.reached else "Tweedie"

    @property
    def response(self) -> Amount:
        return self.amounts

    @property
    def kernel_parameters(self) -> tuple[Parameter, ...]:
        floor = _LEAST_POWER_OF_HEAPS if self.is_heaped else _LEAST_POWER
        power = [Parameter("power", "logit", floor, ceiling=2.0)] if self.power is None else []
        return Parameter("mean"), Parameter("phi"), *power

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.kernel_parameters

    @property
    def has_latent_scale(self) -> bool:
        return False

    def with_mixing(self, mixing: Mixing | None) -> "TweedieKernel":
        """The same kernel under a mixing law, or alone."""
        if mixing is None:
            return TweedieKernel(power=self.power, is_heaped=self.is_heaped, amounts=self.amounts)
        return MixedTweedie(mixing, power=self.power, is_heaped=self.is_heaped, amounts=self.amounts)

    def adapted(self, y: Array, weights: Array, columns: int, *known: Value) -> Self:
        """A rate is heaped if its total is."""
        amounts = Amount(self.power or USUAL_POWER).with_unit_of(y)
        return replace(self, is_heaped=_is_heaped(y, weights) or _is_heaped(y * known[0], weights), amounts=amounts)

    def limits(self) -> tuple[Limit, ...]:
        if self.power is not None or self.index["power"] not in self.active:
            return ()
        return _POWER_ONE_OF_HEAPS if self.is_heaped else _POWER_ONE, _POWER_TWO

    def contains(self, other: Family) -> bool:
        if self.power is None and isinstance(other, TweedieKernel) and other.power is not None:
            return other.power > self.parameters[2].floor and self.contains(replace(other, power=None))
        return super().contains(other)

    def _short_of_two(self, predictors: Sequence[Value]) -> Value:
        """2 - p."""
        if self.power is not None:
            return 2 - self.power
        if _POWER_TWO in self.reached:
            return 0.0
        widest = 2 - self.parameters[2].floor
        return widest * jet.expit(-jet.at_most(predictors[2], _NEAREST_TWO)) if 2 in self.active else widest

    def _law_given(self, predictors: Sequence[Value], tau: GIG | None) -> Law:
        (weights,) = self.known(predictors)
        log_mean, log_dispersion = predictors[:2]
        if np.any(weights != 1):
            log_dispersion = log_dispersion - np.log(weights)
        if _POWER_TWO in self.reached:
            kernel = gamma_kernel(log_mean, -log_dispersion, tau)
            return _never_zero(kernel if tau is None else Mixture(kernel, tau))
        short = self._short_of_two(predictors)
        return Tweedie(log_mean, log_dispersion, short / (1 - short), tau)

    def law(self, predictors: Sequence[Value]) -> Law:
        return self._law_given(predictors, None)

    def _kernel_start(
        self, y: Array, eta: Array, weights: Array, known: Array, share: float
    ) -> tuple[list[float], float]:
        """A start that gives the kernel this share of the variance of log(y/μ) among the positive y; and that variance.

        Where zeros are common, their share gives the rate of events, and that variance an event's shape k.
        """
        is_positive = y > 0
        shift = np.log((weights * known) @ np.maximum(y, 1e-6 * self.amounts.least) / ((weights * known) @ np.exp(eta)))
        variance = 1.0
        if is_positive.sum() > 2:
            variance = max(float(np.cov((np.log(y) - eta)[is_positive], ddof=0, aweights=weights[is_positive])), 1e-20)
        precision = log_precision(share * variance)
        zeros = np.average(~is_positive, weights=weights)
        rate = -np.log(min(zeros, 1 - 1e-6)) if zeros > _TELLING_ZEROS else None
        shape = 1.0 if rate is None else np.clip(precision / max(rate, 1), 0.1, 4)
        short = shape / (1 + shape) if self.power is None else 2 - self.power
        levels = [shift, 0.0] if self.power is not None else [shift, 0.0, self.parameters[2].predictor(2 - short)]
        short = self._short_of_two(levels)
        log_size = np.average(short * (eta + shift) + np.log(known), weights=weights)
        levels[1] = log_size - np.log(precision if rate is None or not short else rate * short)
        return levels, variance

    def starts(self, y: Array, eta: Array, weights: Array, *known: Value) -> list[list[float]]:
        return [self._kernel_start(y, eta, weights, known[0], 1.0)[0]]

    def em_terms(self, y: Array, predictors: Sequence[Value]) -> EMTerms:
        """The missing data are the number of events and τ. The mean's weight is the curvature of their likelihood:

            (2 - p)·μ^(2-p)/φ + (p - 1)·y·μ^(1-p)·E[1/τ | y]/φ

        The shapes have no such form. They are weighted by the products of their scores. The mixing law's stand apart
        from the kernel's, as in that likelihood, since `lam` takes an update of its own.
        """
        law = self.law(predictors)
        if not isinstance(law, Tweedie):
            return super().em_terms(y, predictors)
        scores = self.law(self.variables(predictors)).logpdf(y).grad
        count, pairs = len(self.kernel_parameters), combinations_with_replacement(self.active[1:], 2)
        weights = {(i, j): scores[i] * scores[j] for i, j in pairs if (i < count) == (j < count)}
        moments = {} if law.tau is None else dict(zip(("log", "tau", "inverse"), law.scale_means(y), strict=True))
        short = law.shape / (1 + law.shape)
        pull = np.where(y > 0, y * np.exp(-law.log_mean) * moments.get("inverse", 1.0), 0.0)
        weights[0, 0] = np.exp(short * law.log_mean - law.log_dispersion) * (short + (1 - short) * pull)
        return EMTerms(weights, moments)


def _never_zero(law: Law) -> Law:
    """A law of positive values, as one that gives 0 a probability of 0."""
    return Inflated(law, -np.inf, -np.inf)


@dataclass(frozen=True)
class MixedTweedie(TweedieKernel, MixtureFamily):
    """y = τ·T, where T is Tweedie."""

    @property
    def title(self) -> str:
        if self.unmixed:
            return super().title
        if self.edge is None and self.noiseless in self.reached:
            return self.mixing.noun
        return "Ge-Ga" if _POWER_TWO in self.reached else "mixed Tweedie"

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return *self.kernel_parameters, *self.mixing.shapes

    @property
    def has_latent_scale(self) -> bool:
        return True

    @property
    def without_mixing(self) -> Family:
        return self.with_mixing(None)

    @property
    def noiseless(self) -> Limit:
        idle = ("power",) if self.power is None else ()
        return Limit("no noise", "phi", -1, "the latent scale explains all the spread", always=True, idle=idle)

    @cached_property
    def traits(self) -> Traits[Family]:
        """c·T is Tweedie with the mean cμ and the dispersion c^(2-p)·φ."""
        steady = (2,) if self.power is None and 2 in self.active else ()
        shifted = (0,) if _POWER_TWO in self.reached else (0, 1)
        return Traits(rescaling=Rescaling(shifted, (), self.log_scale, self._multiple_of_scale, steady))

    def _multiple_of_scale(self, predictor: int, levels: Sequence[Value]) -> Value:
        return self._short_of_two(levels) if predictor else 1.0

    def limits(self) -> tuple[Limit, ...]:
        of_mixing = MixtureFamily.limits(self)
        if any(limit.shape == "power" for limit in self.reached):  # with no noise, the power plays no part
            of_mixing = tuple(limit for limit in of_mixing if limit != self.noiseless)
        return *of_mixing, *TweedieKernel.limits(self)

    def law(self, predictors: Sequence[Value]) -> Law:
        tau = self.tau(predictors)
        if tau is not None and self.noiseless in self.reached:
            return _never_zero(ScaledGIG(predictors[0], tau))
        return self._law_given(predictors, tau)

    def starts(self, y: Array, eta: Array, weights: Array, *known: Value) -> list[list[float]]:
        """The likelihood can have two modes, with the spread in the events or in τ: start on both sides."""
        if self.unmixed:
            shares = [(1.0, 1.0)]
        elif self.reached:
            shares = [(0.5, 1.0 if self.noiseless in self.reached else 0.5)]
        else:
            shares = [(0.8, 0.2), (0.3, 0.7)]
        points = []
        for kernel_share, mixing_share in shares:
            levels, variance = self._kernel_start(y, eta, weights, known[0], kernel_share)
            points.append([*levels, *self.mixing.start(log_precision(mixing_share * variance))])
        return points
