"""Mixing laws. Each is one short class, and works with every kernel."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..distributions import scales
from ..special import jet
from ..special.gig import GIG
from ..special.roots import gamma_shape
from ..special.types import Value
from .base import Limit, Parameter


@dataclass(frozen=True, kw_only=True)
class Edge(Limit):
    """A limit of a mixing law. `law` gives what remains of τ from the predictors; None is τ = 1."""

    law: Callable[..., GIG] | None


def _no_mixing(side: int) -> Edge:
    return Edge("no mixing", "lam", side, "the data show no mixing", always=True, law=None)


def _no_mean(order: float) -> Edge:
    """The limit where τ, rescaled, is inverse gamma with a shape `order` ≤ 1."""
    meaning = "the tail is too heavy for a mean to exist"
    return Edge("no mean", "lam", -1, meaning, smooth=False, rescales=True, law=lambda _: GIG(0.0, 0.0, order))


class Mixing(ABC):
    """A law of mean 1 for the latent scale τ."""

    name: ClassVar[str]
    #: The law in words.
    noun: ClassVar[str]
    shapes: ClassVar[tuple[Parameter, ...]]
    edges: ClassVar[tuple[Edge, ...]]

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
    edges = (_no_mixing(+1), _no_mean(1.0))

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
    edges = (_no_mixing(+1), _no_mean(0.5))

    def law(self, *predictors: Value) -> GIG:
        return scales.invgauss_scale(jet.exp(predictors[0]))

    def start(self, precision: float) -> list[float]:
        return [np.log(precision**2 / (precision + 1.5))]

    def em_update(self, means: Mapping[str, float], current: float) -> float:
        return -np.log(means["tau"] + means["inverse"] - 2)


class ReciprocalInverseGaussian(Mixing):
    name = "recipinvgauss"
    noun = "reciprocal inverse Gaussian"
    shapes = (Parameter("lam", floor=1.0),)
    edges = (
        _no_mixing(-1),
        Edge(
            "chi-square",
            "lam",
            +1,
            "the latent scale is as spread as this mixing law allows (chi-square with 1 degree of freedom)",
            law=lambda _: scales.gamma_scale(0.5),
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


MIXINGS: dict[str, Mixing] = {
    mixing.name: mixing for mixing in (InverseGamma(), InverseGaussian(), ReciprocalInverseGaussian())
}


def mixing_named(name: str) -> Mixing:
    """The mixing law that a user asks for."""
    if not isinstance(name, str) or name not in MIXINGS:
        raise ValueError(f"mixing must be one of {list(MIXINGS)}, not {name!r}.")
    return MIXINGS[name]
