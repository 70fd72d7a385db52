"""Any family, averaged over the random effects in its predictors. It serves predictions, and is never fitted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations
from typing import TypeAlias

import numpy as np

from ..distributions.averaged import Averaged, log_normal_mean
from ..distributions.bulk import MANY_ROWS
from ..distributions.inflated import Inflated
from ..distributions.law import Law
from ..special.patches import patched
from ..special.types import Array, Value
from .base import Limit, MeanLink, Parameter
from .wrapper import Wrapper

_LEAST_LEFT = 1e-12  # of a variance, once the earlier effects are known
_AIM = 1e-13  # the error of tabulated log-odds
#: The predictors that one standard normal moves, each with the place of its loading among some values.
_Axis: TypeAlias = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class OverEffects(Wrapper):
    """`base`, with a further predictor for each of `shifted`: the standard deviation of a normal effect on that one.

    If they are correlated, a predictor for each of `pairs` follows. Cholesky's factor then gives independent axes, the
    first of which is the mean's effect, and drags the others along. The mean's effect acts on the scale of the user's
    `link`, so this family applies that itself.
    """

    link: MeanLink | None
    shifted: tuple[int, ...]
    is_correlated: bool = False

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return list(combinations(self.shifted, 2)) if self.is_correlated else []

    @property
    def title(self) -> str:
        return self.inner.title

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        names = [f"{self.base.parameters[j].name}_effect_sd" if j else "effect_sd" for j in self.shifted]
        sds = [Parameter(name, "identity", has_unit=True) for name in names]
        correlations = [Parameter(f"effect_corr_{j}_{k}", "identity") for j, k in self.pairs]
        return (*self.base.parameters, *sds, *correlations)

    def _sds(self, predictors: Sequence[Value]) -> dict[int, Value]:
        """The standard deviation in each predictor that plays a part."""
        sds = {}
        for j, sd in zip(self.shifted, predictors[self._count :], strict=False):
            is_one_number = np.ndim(sd) and sd.size and np.ptp(sd) <= 1e-14 * np.abs(sd[0])  # which opens faster paths
            if j in self.inner.active:
                sds[j] = np.abs(sd[0] if is_one_number else sd)
        return sds

    def _axes(self, predictors: Sequence[Value], sds: dict[int, Value]) -> list[dict[int, Value]]:
        """The columns of Cholesky's factor of some effects' covariance. Point masses come last, as in the family."""
        left = dict(zip(self.pairs, predictors[self._count + len(self.shifted) :], strict=False))
        left = {pair: np.clip(x, -1, 1) for pair, x in left.items() if set(pair) <= sds.keys()}
        left |= {(j, j): 1.0 for j in sds}
        axes = []
        for j in sds:
            root = np.sqrt(np.maximum(left[j, j], _LEAST_LEFT))
            column = {j: root} | {k: left[j, k] / root for k in sds if k > j and (j, k) in left}
            left = {(a, b): x - column.get(a, 0.0) * column.get(b, 0.0) for (a, b), x in left.items()}
            axes.append({k: sds[k] * x for k, x in column.items()})
        return axes

    def _whole_law(self, values: Sequence[Value]) -> Law:
        """At what `inner` takes, which any loadings follow."""
        eta, *shapes = values[: self._count + len(self.response.known)]
        return self.inner.law([eta if self.link is None else self.link.to_default(eta), *shapes])

    def _log_chance_of_no_mass(self, axes: Sequence[_Axis], values: Sequence[Value]) -> Value:
        of_masses = [{j: values[place] for j, place in axis if self.base.parameters[j].is_mass} for axis in axes]
        return log_normal_mean(partial(self._log_share, 1), values, [axis for axis in of_masses if axis])

    def _law_without_masses(self, axes: Sequence[_Axis], values: Sequence[Value]) -> Law:
        """Averaged along some axes. One that drags a mass weighs each effect by the chance of being at no mass."""
        parameters = self.base.parameters
        if not axes or parameters[axes[0][0][0]].is_mass:
            law = self._whole_law(values)
            return law.law if isinstance(law, Inflated) else law
        ((shifted, place), *drags), *others = axes
        drags_mass = any(parameters[j].is_mass for j, _ in drags)
        return Averaged(
            law_at=partial(self._law_without_masses, others),
            link=parameters[0].predictor if self.link is None else self.link.of_mean,
            lives_on=self.response.support,
            is_shift=self.link is None and self.is_shift and not self.is_correlated,
            predictors=tuple(values),
            shifted=shifted,
            sd=values[place],
            drags=tuple(drags),
            tilt=partial(self._log_chance_of_no_mass, others) if drags_mass else None,
        )

    def law(self, predictors: Sequence[Value]) -> Law:
        """The masses' shares depend on their own effects alone, so they are averaged by themselves."""
        own, sds = self.of_base(predictors), self._sds(predictors)
        values, axes = list(own), []
        for axis in self._axes(predictors, sds):
            axes.append(tuple((j, place) for place, j in enumerate(axis, len(values))))
            values += axis.values()
        law = self._law_without_masses(axes, values)
        if not isinstance(whole := self._whole_law(own), Inflated):
            return law
        if not (of_masses := self._axes(predictors, {j: x for j, x in sds.items() if self.base.parameters[j].is_mass})):
            return Inflated(law, whole.zero, whole.one)
        return Inflated(law, *(self._averaged_log_odds(name, own, of_masses) for name in ("zero", "one")))

    def _averaged_log_odds(self, name: str, own: Sequence[Value], axes: Sequence[dict[int, Value]]) -> Value:
        """Those of the mass at "zero" or "one". If many rows differ only in one mass's predictor, a table serves."""
        if np.all(getattr(self._whole_law(own), name) == -np.inf):
            return -np.inf

        def log_odds(values: Sequence[Value]) -> Value:
            shares = (partial(self._log_share, part) for part in (0 if name == "zero" else 2, 1))
            mass, rest = (log_normal_mean(share, values, axes) for share in shares)
            return mass - rest

        masses = [j for j, parameter in enumerate(self.base.parameters) if parameter.is_mass]
        varying = [j for j in masses if np.ndim(own[j])]
        has_one_spread = not any(np.ndim(x) for axis in axes for x in axis.values())
        if len(varying) == 1 and np.size(own[varying[0]]) >= MANY_ROWS and has_one_spread:
            (j,), first = varying, [np.ravel(x)[0] for x in own]
            found = patched(lambda eta: (log_odds([*first[:j], eta, *first[j + 1 :]]), _AIM), [own[j]])
            if not np.isnan(found).any():
                return found
        return log_odds(own)

    def _log_share(self, part: int, predictors: Sequence[Value]) -> Value:
        law = self._whole_law(predictors)
        assert isinstance(law, Inflated)
        return law.log_shares()[part]

    def natural(self, j: int, predictors: Sequence[Value]) -> Value:
        """A parameter's mean over the effects."""
        if j >= self._count:
            return np.abs(predictors[j]) if self.parameters[j].has_unit else predictors[j]
        own, sds = self.of_base(predictors), self._sds(predictors)
        parameters = self.base.parameters
        sds = {k: sd for k, sd in sds.items() if k == j or (parameters[k].is_mass and parameters[j].is_mass)}
        if not sds or parameters[j].link == "identity":
            return self.inner.natural(j, own)
        axes = self._axes(predictors, sds)
        return np.exp(log_normal_mean(lambda values: np.log(self.inner.natural(j, values)), own, axes))

    def is_mass(self, y: Array) -> Array:
        return self.inner.is_mass(y)

    def limits(self) -> tuple[Limit, ...]:
        return ()

    def starts(self, y: Array, eta: Array, weights: Array, *known: Value) -> list[list[float]]:
        return [
            [*levels, *[0.0] * (len(self.shifted) + len(self.pairs))]
            for levels in self.inner.starts(y, eta, weights, *known)
        ]
