"""Any family, averaged over the random effects in its mean. It serves predictions, and is never fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..distributions.averaged import Averaged
from ..distributions.inflated import Inflated
from ..distributions.law import Law
from ..special.types import Array, Value
from .base import Limit, MeanLink, Parameter
from .wrapper import Wrapper


@dataclass(frozen=True)
class OverEffects(Wrapper):
    """`base`, with one more predictor: the standard deviation of a normal effect on the mean's.

    The effect acts on the scale of the user's `link`, so this family applies that itself.
    """

    link: MeanLink | None

    @property
    def title(self) -> str:
        return self.inner.title

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*self.base.parameters, Parameter("effect_sd", "identity", has_unit=True))

    def _whole_law(self, predictors: Sequence[Value]) -> Law:
        eta, *shapes = predictors
        return self.inner.law([eta if self.link is None else self.link.to_default(eta), *shapes])

    def _law_without_masses(self, predictors: Sequence[Value]) -> Law:
        law = self._whole_law(predictors)
        return law.law if isinstance(law, Inflated) else law

    def law(self, predictors: Sequence[Value]) -> Law:
        eta, *shapes = self.of_base(predictors)
        sd = predictors[self._count]
        if np.ndim(sd) and sd.size and np.ptp(sd) <= 1e-14 * np.abs(sd[0]):  # one number opens faster paths
            sd = sd[0]
        link = self.base.parameters[0].predictor if self.link is None else self.link.of_mean
        is_shift, support = self.link is None and self.is_shift, self.response.support
        averaged = Averaged(self._law_without_masses, link, support, is_shift, eta, np.abs(sd), tuple(shapes))
        whole = self._whole_law([eta, *shapes])
        return replace(whole, law=averaged) if isinstance(whole, Inflated) else averaged

    def natural(self, j: int, predictors: Sequence[Value]) -> Value:
        return self.inner.natural(j, self.of_base(predictors)) if j < self._count else np.abs(predictors[j])

    def is_mass(self, y: Array) -> Array:
        return self.inner.is_mass(y)

    def limits(self) -> tuple[Limit, ...]:
        return ()

    def starts(self, y: Array, eta: Array, weights: Array, *known: Value) -> list[list[float]]:
        return [[*levels, 0.0] for levels in self.inner.starts(y, eta, weights, *known)]
