"""Any family, averaged over the random effects in its predictors. It serves predictions, and is never fitted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..distributions.averaged import Averaged, log_normal_mean
from ..distributions.inflated import Inflated
from ..distributions.law import Law
from ..special.types import Array, Value
from .base import Limit, MeanLink, Parameter
from .wrapper import Wrapper


@dataclass(frozen=True)
class OverEffects(Wrapper):
    """`base`, with a further predictor for each of `shifted`: the standard deviation of a normal effect on that one.

    The effects are independent. The mean's acts on the scale of the user's `link`, so this family applies that itself.
    """

    link: MeanLink | None
    shifted: tuple[int, ...]

    @property
    def title(self) -> str:
        return self.inner.title

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        names = [f"{self.base.parameters[j].name}_effect_sd" if j else "effect_sd" for j in self.shifted]
        return (*self.base.parameters, *(Parameter(name, "identity", has_unit=True) for name in names))

    def _sds(self, predictors: Sequence[Value]) -> dict[int, Value]:
        """The standard deviation in each predictor that plays a part."""
        sds = {}
        for j, sd in zip(self.shifted, predictors[self._count :], strict=False):
            is_one_number = np.ndim(sd) and sd.size and np.ptp(sd) <= 1e-14 * np.abs(sd[0])  # which opens faster paths
            if j in self.inner.active:
                sds[j] = np.abs(sd[0] if is_one_number else sd)
        return sds

    def _whole_law(self, predictors: Sequence[Value]) -> Law:
        eta, *shapes = predictors
        return self.inner.law([eta if self.link is None else self.link.to_default(eta), *shapes])

    def _law_without_masses(self, averaged: Sequence[int], values: Sequence[Value]) -> Law:
        """Averaged over the effects in some predictors. `values` are what `inner` takes, then those effects' sds."""
        if not averaged:
            law = self._whole_law(values)
            return law.law if isinstance(law, Inflated) else law
        link = self.base.parameters[0].predictor if self.link is None else self.link.of_mean
        return Averaged(
            law_at=partial(self._law_without_masses, averaged[:-1]),
            link=link,
            lives_on=self.response.support,
            is_shift=self.link is None and self.is_shift,
            predictors=tuple(values[:-1]),
            shifted=averaged[-1],
            sd=values[-1],
        )

    def law(self, predictors: Sequence[Value]) -> Law:
        """A mass's effect moves nothing but its share, so that is averaged by itself."""
        own, sds = self.of_base(predictors), self._sds(predictors)
        of_masses = {j: sd for j, sd in sds.items() if self.base.parameters[j].is_mass}
        others = sorted(sds.keys() - of_masses.keys(), reverse=True)  # the mean's average is the outermost
        law = self._law_without_masses(others, [*own, *(sds[j] for j in others)])
        if not isinstance(whole := self._whole_law(own), Inflated):
            return law
        if not of_masses:
            return Inflated(law, whole.zero, whole.one)
        zero, rest, one = (log_normal_mean(partial(self._log_share, k), own, of_masses) for k in range(3))
        return Inflated(law, zero - rest, one - rest)

    def _log_share(self, part: int, predictors: Sequence[Value]) -> Value:
        law = self._whole_law(predictors)
        assert isinstance(law, Inflated)
        return law.log_shares()[part]

    def natural(self, j: int, predictors: Sequence[Value]) -> Value:
        """A parameter's mean over the effects."""
        if j >= self._count:
            return np.abs(predictors[j])
        own, sds = self.of_base(predictors), self._sds(predictors)
        parameters = self.base.parameters
        sds = {k: sd for k, sd in sds.items() if k == j or (parameters[k].is_mass and parameters[j].is_mass)}
        if not sds or parameters[j].link == "identity":
            return self.inner.natural(j, own)
        return np.exp(log_normal_mean(lambda values: np.log(self.inner.natural(j, values)), own, sds))

    def is_mass(self, y: Array) -> Array:
        return self.inner.is_mass(y)

    def limits(self) -> tuple[Limit, ...]:
        return ()

    def starts(self, y: Array, eta: Array, weights: Array, *known: Value) -> list[list[float]]:
        return [[*levels, *[0.0] * len(self.shifted)] for levels in self.inner.starts(y, eta, weights, *known)]
