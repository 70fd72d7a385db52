"""The classical regressions: each mixture's kernel alone, and the other baselines of a comparison."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..distributions.binomial import Binomial
from ..distributions.classical import Beta, LogNormal
from ..distributions.kernels import Gamma, Normal, Poisson
from ..distributions.law import Law
from ..special import jet
from ..special.types import Array, Value
from .base import Family, Limit, Parameter
from .responses import COUNT, POSITIVE, PROPORTION, REAL, SUCCESSES, Response
from .traits import AdditiveResidual, LogResidual, Traits


class _Kind(NamedTuple):
    response: Response
    parameters: tuple[Parameter, ...]
    law: Callable[..., Law]
    #: The shapes' predictors, from the variance of the working residuals.
    start: Callable[[float], list[float]]
    traits: Traits[Family]


def _gamma(log_mean: Value, log_alpha: Value) -> Law:
    return Gamma(log_mean, jet.exp(log_alpha))


def _normal(mean: Value, log_variance: Value) -> Law:
    return Normal(mean, 0.0, log_variance)


KINDS = {
    "gamma": _Kind(
        POSITIVE,
        (Parameter("mean"), Parameter("alpha")),
        _gamma,
        lambda variance: [-np.log(variance)],
        Traits(residual=LogResidual()),
    ),
    "lognormal": _Kind(
        POSITIVE,
        (Parameter("mean"), Parameter("sigma2")),
        LogNormal,
        lambda variance: [np.log(variance)],
        Traits(residual=LogResidual()),
    ),
    "beta": _Kind(
        PROPORTION,
        (Parameter("mean", "logit"), Parameter("phi")),
        Beta,
        lambda variance: [np.log(4 / variance)],
        Traits(),
    ),
    "normal": _Kind(
        REAL,
        (Parameter("mean", "identity", has_unit=True), Parameter("sigma2")),
        _normal,
        lambda variance: [np.log(variance)],
        Traits(residual=AdditiveResidual()),
    ),
    "Poisson": _Kind(COUNT, (Parameter("mean"),), Poisson, lambda _: [], Traits(has_count_table=True, is_tilted=True)),
    "binomial": _Kind(SUCCESSES, (Parameter("mean", "logit"),), Binomial, lambda _: [], Traits()),
}


@dataclass(frozen=True)
class Classical(Family):
    """One of `KINDS`. The lognormal's predictor is the mean of log y."""

    name: str
    #: Whether it stands beside mixtures in a comparison. A gamma then treats averages as they do.
    is_baseline: bool = field(default=False, compare=False)

    @property
    def title(self) -> str:
        return self.name

    @property
    def response(self) -> Response:
        return KINDS[self.name].response

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return KINDS[self.name].parameters

    def law(self, predictors: Sequence[Value]) -> Law:
        return KINDS[self.name].law(*predictors)

    @cached_property
    def traits(self) -> Traits[Family]:
        return KINDS[self.name].traits

    @property
    def predicts_mean(self) -> bool:
        return self.name != "lognormal"

    @property
    def has_latent_scale(self) -> bool:
        return False

    @property
    def powers_of_count(self) -> Mapping[int, int]:
        return {"gamma": {} if self.is_baseline else {1: +1}, "normal": {1: -1}}.get(self.name, {})

    def limits(self) -> tuple[Limit, ...]:
        return ()

    def starts(self, y: Array, eta: Array, weights: Array, *known: Value) -> list[list[float]]:
        variance = np.average((self.working_response(y, *known) - eta) ** 2, weights=weights)
        return [[0.0, *KINDS[self.name].start(max(variance, 1e-280))]]
