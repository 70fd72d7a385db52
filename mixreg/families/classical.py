"""The classical regressions as families, so that a comparison fits them to the same rows by the same rules."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ..distributions.classical import Beta, LogNormal
from ..distributions.kernels import Gamma, Normal, Poisson
from ..distributions.law import Law, Support
from ..special import jet
from ..special.types import Array, Value
from .base import Family, Limit, Parameter


class _Kind(NamedTuple):
    support: Support
    parameters: tuple[Parameter, ...]
    law: Callable[..., Law]
    working_response: Callable[[Array], Array]
    #: The shapes' predictors, from the variance of the working residuals.
    start: Callable[[float], list[float]]


_MEAN = Parameter("mean")
KINDS = {
    "gamma": _Kind(
        "positive", (_MEAN, Parameter("alpha")), lambda eta, a: Gamma(eta, jet.exp(a)), np.log, lambda v: [-np.log(v)]
    ),
    "lognormal": _Kind("positive", (_MEAN, Parameter("sigma2")), LogNormal, np.log, lambda v: [np.log(v)]),
    "beta": _Kind(
        "unit", (Parameter("mean", "logit"), Parameter("phi")), Beta, special.logit, lambda v: [np.log(4 / v)]
    ),
    "normal": _Kind(
        "real",
        (Parameter("mean", "identity", has_unit=True), Parameter("sigma2")),
        lambda eta, log_variance: Normal(eta, 0.0, log_variance),
        np.asarray,
        lambda v: [np.log(v)],
    ),
    "Poisson": _Kind("count", (_MEAN,), Poisson, lambda y: np.log(y + 0.5), lambda v: []),
}


@dataclass(frozen=True)
class Classical(Family):
    """One of `KINDS`. The lognormal's predictor is the mean of log y."""

    name: str

    @property
    def title(self) -> str:
        return self.name

    @property
    def support(self) -> Support:
        return KINDS[self.name].support

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return KINDS[self.name].parameters

    def law(self, predictors: Sequence[Value]) -> Law:
        return KINDS[self.name].law(*predictors)

    @property
    def predicts_mean(self) -> bool:
        return super().predicts_mean and self.name != "lognormal"

    def limits(self) -> tuple[Limit, ...]:
        return ()

    def working_response(self, y: Array) -> Array:
        return KINDS[self.name].working_response(y)

    def starts(self, y: Array, eta: Array, weights: Array) -> list[list[float]]:
        variance = np.average((self.working_response(y) - eta) ** 2, weights=weights)
        return [[0.0, *KINDS[self.name].start(max(variance, 1e-280))]]
