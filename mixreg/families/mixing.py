"""Mixing laws. Each is one short class, and works with every kernel."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar

import numpy as np

from ..distributions import scales
from ..special import jet
from ..special.gig import GIG
from ..special.roots import gamma_shape
from ..special.types import Value
from .base import NO_MIXING, Limit, Parameter


@dataclass(frozen=True, kw_only=True)
class Edge(Limit):
    """A limit of a mixing law. `law` gives what remains of τ from the predictors; None is τ = 1."""

    law: Callable[..., GIG] | None = field(compare=False)
    #: The values of the shape p that lead to it, for a law that has one.
    orders: tuple[float, float] = (-np.inf, np.inf)


def _no_mixing(side: int, *idle: str) -> Edge:
    return Edge(NO_MIXING, "lam", side, "the data show no mixing", always=True, idle=idle, law=None)


def _inverse_gamma_of_order(order: float, _: Value) -> GIG:
    return GIG(0.0, 0.0, order)


def _chi_square(_: Value) -> GIG:
    return scales.gamma_scale(0.5)


def _no_mean(law: Callable[..., GIG], orders: tuple[float, float] = Edge.orders) -> Edge:
    """The limit where τ, rescaled to have its log's mode at 0, is inverse gamma with a shape of at most 1."""
    meaning = "the tail is too heavy for a mean to exist"
    return Edge("no mean", "lam", -1, meaning, smooth=False, rescales=True, law=law, orders=orders)


@dataclass(frozen=True)
class Mixing(ABC):
    """A law of mean 1 for the latent scale τ."""

    name: ClassVar[str]
    #: The law in words.
    noun: ClassVar[str]
    shapes: ClassVar[tuple[Parameter, ...]]
    edges: ClassVar[tuple[Edge, ...]]
    #: Whether the law, or a limit of it, has a density that does not vanish fast at τ = 0.
    reaches_zero: ClassVar[bool] = False
    #: For such a law with one shape: values of its predictor that put more and more of τ near 0.
    towards_zero: ClassVar[tuple[float, ...]] = ()

    @abstractmethod
    def law(self, *predictors: Value) -> GIG:
        """The law of τ at the predictors of `shapes`."""

    @abstractmethod
    def start(self, precision: float) -> list[float]:
        """Predictors at which log τ is about as spread as the log of a gamma with shape `precision`."""

    def em_update(self, means: Mapping[str, float], current: float) -> float | None:
        """The M-step for the predictor of λ, from the means of "tau", "inverse" and "log"."""
        return None


class InverseGamma(Mixing):
    name = "invgamma"
    noun = "inverse gamma"
    shapes = (Parameter("lam", floor=1.0),)
    edges = (_no_mixing(+1), _no_mean(partial(_inverse_gamma_of_order, 1.0)))

    def law(self, *predictors: Value) -> GIG:
        return scales.invgamma_scale(jet.exp(predictors[0]))

    def start(self, precision: float) -> list[float]:
        return [np.log(max(precision - 1, 0.3))]

    def em_update(self, means: Mapping[str, float], current: float) -> float:
        return np.log(gamma_shape(means["inverse"] + means["log"] - 1, np.exp(current)))


class InverseGaussian(Mixing):
    name = "invgauss"
    noun = "inverse Gaussian"
    shapes = (Parameter("lam"),)
    edges = (_no_mixing(+1), _no_mean(partial(_inverse_gamma_of_order, 0.5)))

    def law(self, *predictors: Value) -> GIG:
        return scales.invgauss_scale(jet.exp(predictors[0]))

    def start(self, precision: float) -> list[float]:
        return [np.log(precision**2 / (precision + 1.5))]

    def em_update(self, means: Mapping[str, float], current: float) -> float:
        return -np.log(means["tau"] + means["inverse"] - 2)


class ReciprocalInverseGaussian(Mixing):
    name = "recipinvgauss"
    noun = "reciprocal inverse Gaussian"
    reaches_zero = True
    towards_zero = (-1.0, 0.0, 1.0, 2.0, 3.5, 5.0)
    shapes = (Parameter("lam", floor=1.0),)
    edges = (
        _no_mixing(-1),
        Edge(
            "chi-square",
            "lam",
            +1,
            "the latent scale is as spread as this mixing law allows (chi-square with 1 degree of freedom)",
            law=_chi_square,
        ),
    )

    def law(self, *predictors: Value) -> GIG:
        return scales.recipinvgauss_scale(jet.exp(predictors[0]))

    def start(self, precision: float) -> list[float]:
        return [np.log((precision + 1.5) / precision**2)]

    def em_update(self, means: Mapping[str, float], current: float) -> float:
        room, linear = 3 - means["tau"], 1 + 2 * means["inverse"]
        if room <= 0:
            return np.inf
        return np.log((linear + np.sqrt(linear**2 - 4 * means["inverse"] * room)) / (2 * room) - 1)


class GammaMixing(Mixing):
    name = "gamma"
    noun = "gamma"
    shapes = (Parameter("lam"),)
    edges = (_no_mixing(+1),)
    reaches_zero = True
    towards_zero = tuple(np.log([4, 2.5, 1.5, 1.2, 0.95, 0.8, 0.7, 0.6]))

    def law(self, *predictors: Value) -> GIG:
        return scales.gamma_scale(jet.exp(predictors[0]))

    def start(self, precision: float) -> list[float]:
        return [np.log(precision)]

    def em_update(self, means: Mapping[str, float], current: float) -> float:
        return np.log(gamma_shape(means["tau"] - means["log"] - 1, np.exp(current)))


def _gamma_edge(_: Value, p: Value) -> GIG:
    return scales.gamma_scale(p)


def _inverse_gamma_edge(_: Value, p: Value) -> GIG:
    return scales.invgamma_scale(-p - 1)


def _heavy_edge(_: Value, p: Value) -> GIG:
    """Inverse gamma with shape -p; NaN below p = -1, where a mean exists and the limit is another one."""
    return GIG(0.0, 0.0, -p * np.where(jet.value_of(p) >= -1, 1.0, np.nan)[()])


class GeneralizedInverseGaussian(Mixing):
    name = "gig"
    noun = "GIG"
    shapes = (Parameter("lam"), Parameter("p", "identity"))
    edges = (
        _no_mixing(+1, "p"),
        Edge(
            "gamma",
            "lam",
            -1,
            "the mixing law is gamma with shape p",
            smooth=False,
            law=_gamma_edge,
            orders=(0, np.inf),
        ),
        Edge(
            "invgamma",
            "lam",
            -1,
            "the mixing law is inverse gamma with shape -p",
            smooth=False,
            law=_inverse_gamma_edge,
            orders=(-np.inf, -1),
        ),
        _no_mean(_heavy_edge, orders=(-1, 0)),
    )
    reaches_zero = True

    def law(self, *predictors: Value) -> GIG:
        return scales.gig_scale(jet.exp(predictors[0]), predictors[1])

    def start(self, precision: float) -> list[float]:
        return [*InverseGaussian().start(precision), -0.5]


MIXINGS: dict[str, Mixing] = {
    law.name: law()
    for law in (InverseGamma, InverseGaussian, ReciprocalInverseGaussian, GammaMixing, GeneralizedInverseGaussian)
}
